"""These contexts give a Dask client of a running scheduler, or of a new local cluster."""

import logging
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib.machinery import ModuleSpec
from typing import Any
from urllib.parse import urlsplit

import dask
import psutil
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, Nanny
from distributed.system import MEMORY_LIMIT

from riskbatch.batch.waiting import check_not_cancelled, in_background, is_done_within
from riskbatch.errors import RunError

_LOOPBACK = "127.0.0.1"
_OWN_HOSTS = (_LOOPBACK, "localhost", "::1")
CONNECT_SECONDS = 20
_CLOSE_SECONDS, _DISCONNECT_SECONDS = 8.0, 2.0  # a nanny gives its worker 4 s to end
_LOCAL_SETTINGS = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.limit": "60s",
    # Dask would close a crashed worker that is slow to come back. `batch.worker_timeout` ends that wait.
    "distributed.deploy.lost-worker-timeout": "24h",
}


class _ProcessSettings:
    """This context applies the process-wide settings that a local cluster needs.

    Several clusters may overlap, so the last to end restores the old settings.
    """

    def __init__(self) -> None:
        self._lock, self._users, self._restore = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._restore.enter_context(dask.config.set(_LOCAL_SETTINGS))
                # A spawned worker runs the caller's script again unless `__main__` is named as a module. Workers
                # need nothing from it, so a script works without an `if __name__ == "__main__"` guard.
                main = sys.modules["__main__"]
                self._restore.callback(setattr, main, "__spec__", getattr(main, "__spec__", None))
                main.__spec__ = ModuleSpec("__main__", None)
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._restore.close()


_process_settings = _ProcessSettings()


def _close_cluster(cluster: LocalCluster, nannies: list[Nanny]) -> None:
    """Close the cluster, and kill its workers if that takes too long.

    Dask waits for ever on a worker that was stopped as it started, and so would Python's exit.
    """
    closing = in_background(cluster.close)
    if not is_done_within(closing, _CLOSE_SECONDS):
        for pid in filter(None, (nanny.pid for nanny in nannies)):
            with suppress(psutil.NoSuchProcess):
                psutil.Process(pid).kill()
        is_done_within(closing, _DISCONNECT_SECONDS)


def _close_client(client: Client) -> None:
    is_done_within(in_background(client.close), _DISCONNECT_SECONDS)


@contextmanager
def local_client(workers: int | None) -> Iterator[Client]:
    """Yield a client of a new cluster of single-threaded processes, by default one for each core.

    Everything listens on loopback, on any free ports.
    """
    nannies: list[Nanny] = []  # the cluster lists only those that have finished starting

    class ListedNanny(Nanny):  # type: ignore[misc]
        def __init__(self, *arguments: Any, **options: Any) -> None:
            super().__init__(*arguments, **options)
            nannies.append(self)

    with _process_settings, ExitStack() as opened:
        cluster = LocalCluster(
            n_workers=0,
            memory_limit=MEMORY_LIMIT // (workers or CPU_COUNT),
            threads_per_worker=1,
            worker_class=ListedNanny,
            host=_LOOPBACK,
            scheduler_port=0,
            dashboard_address=f"{_LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False},
            preload=["riskbatch.batch.warm_up"],
            silence_logs=logging.CRITICAL,
        )
        opened.callback(_close_cluster, cluster, nannies)
        client = Client(cluster, set_as_default=False)
        opened.callback(_close_client, client)
        cluster.scale(workers or CPU_COUNT)  # they start while the driver lays out the store
        yield client


def _quiet_client(address: str) -> Client:
    """Connect a client that seldom asks for the scheduler's state, which serves only to display it."""
    with dask.config.set({"distributed.client.scheduler-info-interval": "60s"}):
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)


@contextmanager
def remote_client(address: str, stop: threading.Event | None = None) -> Iterator[Client]:
    """Yield a client of the scheduler at `address`. Raise RunError if it cannot be reached."""
    if (
        not address.startswith("tls://")
        and urlsplit(address if "//" in address else f"//{address}").hostname not in _OWN_HOSTS
    ):
        warnings.warn(f"{address} is not a tls:// address, so anyone who reaches it can run code there", stacklevel=1)
    # Dask's own limit does not cover a scheduler that accepts the connection and then says nothing.
    connecting = in_background(_quiet_client, address)
    try:
        if not is_done_within(connecting, CONNECT_SECONDS + 1, lambda: check_not_cancelled(stop)):
            raise TimeoutError(f"it has not answered for {CONNECT_SECONDS} s")
        client = connecting.result()
    except RunError:
        raise
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise RunError(f"cannot reach the scheduler at {address}: {error}") from None
    try:
        yield client
    finally:
        _close_client(client)
