"""Running the engine on a cluster: the executor, faults, the journal and resume. Only this knows Dask."""
