"""The command line gives its local cluster a head start.

One process imports what a worker needs while the driver does its own imports, and each worker is forked from it. It
ends with the driver. A program that calls riskbatch keeps its own way of starting processes.
"""

import os
import sys


def give_workers_a_head_start() -> None:
    """Start the fork server, on Linux only: Windows has no fork, and on macOS one is not safe."""
    if sys.platform == "linux" and "DASK_DISTRIBUTED__WORKER__MULTIPROCESSING_METHOD" not in os.environ:
        from multiprocessing import forkserver

        os.environ["DASK_DISTRIBUTED__WORKER__MULTIPROCESSING_METHOD"] = "forkserver"
        if "dask" in sys.modules:  # which has read the environment already
            sys.modules["dask"].config.set({"distributed.worker.multiprocessing-method": "forkserver"})
        os.environ["PYTHONSAFEPATH"] = "1"  # or it would import from the current folder first
        forkserver.set_forkserver_preload(["riskbatch.batch.warm_up"])
        forkserver.ensure_running()
