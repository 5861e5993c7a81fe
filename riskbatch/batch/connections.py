"""A run says here which cluster it would use. Dask is imported only when that cluster is started or reached."""

import os
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

if TYPE_CHECKING:
    from distributed import Client

GivenClient: TypeAlias = "Client | None"
Connect = Callable[[], AbstractContextManager["Client"]]


@dataclass(frozen=True)
class OwnCluster:
    """A run's own cluster has `workers` local processes, by default one for each core."""

    workers: int | None = None
    before_starting: Callable[[], None] = lambda: None

    @property
    def is_asked_for(self) -> bool:
        """One worker adds no speed to the driver's own process, so it takes two to ask for a cluster."""
        return (self.workers or 1) > 1

    @property
    def has_one_core(self) -> bool:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return (self.workers or cores) == 1

    def __call__(self) -> AbstractContextManager["Client"]:
        self.before_starting()
        from riskbatch.batch.cluster import local_client

        return local_client(self.workers)


def connector(client: GivenClient, workers: int | None) -> Connect:
    """Return a function that gives the caller's client, or else starts a local cluster when it is called."""
    if client is not None and workers is not None:
        raise ValueError("give a client or a number of workers, not both")
    if client is not None and (client.asynchronous or vars(client).get("_asynchronous")):
        raise ValueError("an asynchronous Client is not supported; give Client(client.scheduler.address) to submit")
    if workers is not None and workers < 1:
        raise ValueError(f"workers must be at least 1, not {workers}")
    return OwnCluster(workers) if client is None else lambda: nullcontext(client)


def scheduler_at(address: str, stop: threading.Event | None = None) -> AbstractContextManager["Client"]:
    from riskbatch.batch.cluster import remote_client

    return remote_client(address, stop)
