"""Scheduling submits the steps' tasks in order to any runner: this process, or a Dask cluster."""
