"""Who is there to do a run's work. Workers may come, go and pause, but not all be away for long."""

import time
from collections.abc import Callable

from distributed import Client

from riskbatch.errors import RunError

_CENSUS_SECONDS, _START_SECONDS, _QUICKEST_CENSUS = 5.0, 60.0, 0.25


class Staff:
    def __init__(self, client: Client, timeout: float, is_ours: Callable[[object], bool]) -> None:
        self._client, self._timeout, self._is_ours = client, timeout, is_ours
        self._interval = min(_CENSUS_SECONDS, timeout / 8)
        self._threads, self._counted = 0, -float("inf")
        self._started = self._present = self._working = self._inspected = time.monotonic()
        if client.cluster is not None:  # its workers may still be starting
            self._present += max(_START_SECONDS - timeout, 0.0)

    def threads(self) -> int:
        """At least 1, since a cluster that adapts starts its first worker for a task that is waiting."""
        now = time.monotonic()
        interval = min(self._interval, (now - self._started) / 8) if self._threads else 0.0  # the first come in a rush
        if now - self._counted > max(interval, _QUICKEST_CENSUS):
            self._threads, self._counted = sum(self._client.nthreads().values()), now
            self._present = now if self._threads else self._present
        if now - self._present > self._timeout and not self._threads:
            raise RunError(f"the cluster has had no worker for {self._timeout:g} s (batch.worker_timeout)")
        return max(self._threads, 1)

    def has_finished_a_task(self) -> None:
        self._working = self._inspected = time.monotonic()

    def is_held_up(self) -> bool:
        """Whether all that is left of the run waits on workers that Dask has paused, while others could do it.

        A paused worker starts no task, so no task's time limit ends the wait. One that is still running a task counts.
        """
        if (now := time.monotonic()) - self._inspected < self._interval:
            return False
        self._inspected, workers = now, self._client.scheduler_info(n_workers=-1)["workers"]
        paused = {
            address: worker
            for address, worker in workers.items()
            if worker["status"] == "paused" and not worker["metrics"].get("task_counts", {}).get("executing")
        }
        if not paused or len(paused) < len(workers):
            self._working = now
            tasks = self._client.processing() if paused else {}
            busy = {address for address, keys in tasks.items() if any(map(self._is_ours, keys))}
            return bool(busy) and busy <= paused.keys()
        if now - self._working > self._timeout - 2 * self._interval:
            worker = next(iter(paused.values()))
            held, limit = worker["metrics"].get("memory", 0) / 1e9, (worker["memory_limit"] or 0) / 1e9
            raise RunError(
                f"Dask has paused every worker for its memory, and none went on within {self._timeout:g} s "
                f"(batch.worker_timeout). One holds {held:.2f} GB of its {limit:.2f} GB; raise that limit"
            )
        return False
