"""A plug-in model that misbehaves on demand, and a real cluster to run it on."""

import sys
from contextlib import contextmanager

from distributed import Client
from support import install_model, job, price, trade

from benchmarks.processes import Processes, wait_for
from riskbatch.models import registry

DATES = "2027-06-17", "2037-06-17"
SOUND, CRASHES, CRASHES_ON_A_BAD_HOST, NEEDS_A_LIBRARY = 0.02, 0.011, 0.012, 0.013
STOPS_ONCE, WAITS, FREEZES, FILLS_MEMORY = 0.014, 0.015, 0.016, 0.017
NEEDS_A_FILE, COMPILES = 0.018, 0.019
UNRULY = f"""
import ctypes, os, pathlib, signal, time
from riskbatch.models.hull_white.settings import HullWhiteSettings

HERE = pathlib.Path(__file__).parent

class Unruly(HullWhiteSettings):
    def calibrate(self, market, scope, base=None):
        if scope.strike == {CRASHES} or (scope.strike == {CRASHES_ON_A_BAD_HOST} and "BAD_HOST" in os.environ):
            os.abort()
        if scope.strike == {NEEDS_A_LIBRARY}:
            import unruly_library
        if scope.strike == {NEEDS_A_FILE}:
            (HERE / "no such table").read_text()
        if scope.strike == {COMPILES}:
            from numba.core.compiler_lock import global_compiler_lock
            with global_compiler_lock:
                time.sleep(5)
        if scope.strike == {STOPS_ONCE} and not (HERE / "stopped").exists():
            (HERE / "stopped").write_text(str(os.getpid()))
            os.kill(os.getpid(), signal.SIGSTOP)
        if scope.strike == {WAITS}:
            (HERE / f"waiting in {{os.getpid()}}").touch()
            while not (HERE / "go").exists():
                time.sleep(0.05)
        if scope.strike == {FREEZES}:
            ctypes.PyDLL(None).sleep(1000)  # it keeps the interpreter's lock, so no heartbeat goes out
        if scope.strike == {FILLS_MEMORY}:
            held = b"x" * 2_200_000_000
            time.sleep(1000)
        return super().calibrate(market, scope, base)
"""


def swaptions(*strikes, models="unruly", **batch):
    return job([trade("swaption", *DATES, strike) for strike in strikes], models=models, batch=batch)


def undisturbed(*strikes):
    """Priced in this process, under the model that the plug-in copies."""
    return price(swaptions(*strikes, models="hull_white")).pv.values.ravel().tolist()


class FaultyCluster(Processes):
    """Its processes have the plug-in, unless they are given another PYTHONPATH."""

    client: Client

    def join(self, *workers):
        """Each worker is given as its options and its environment. It returns their processes."""
        expected = len(self.client.nthreads()) + len(workers)
        started = [self.worker(*options, **environment) for options, environment in workers]
        wait_for(lambda: len(self.client.nthreads()) >= expected)
        return started

    def address_of(self, name):
        workers = self.client.scheduler_info(n_workers=-1)["workers"]
        return next(address for address, worker in workers.items() if worker["name"] == name)


@contextmanager
def faulty_cluster(folder, monkeypatch):
    """Dask gives up on a task at its first death, which makes the tests quick and false blame likelier."""
    install_model(folder, "unruly", "Unruly", UNRULY)
    monkeypatch.syspath_prepend(folder)
    registry._entries.cache_clear()
    path = f"{folder}:{':'.join(sys.path[1:])}"
    try:
        with FaultyCluster(folder, PYTHONPATH=path, DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES="0") as cluster:
            cluster.path_without_plug_in = path.partition(":")[2]
            cluster.scheduler_process = cluster.scheduler()
            with Client(cluster.address, set_as_default=False) as cluster.client:
                yield cluster
    finally:
        sys.modules.pop("unruly", None)
        registry._entries.cache_clear()
