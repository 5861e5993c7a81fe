"""The order of the steps' tasks, for any runner: this process, or a Dask cluster."""
