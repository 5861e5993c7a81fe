"""The driver calls the scheduler with a time limit, as Dask waits for ever on a process that is stopped or cut off."""

import asyncio
import threading
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from typing import Any

from distributed import Client

from riskbatch.batch.waiting import check_not_cancelled, is_done_within
from riskbatch.errors import RunError

Request = Callable[[Client], Awaitable[Any]]  # it is called on the client's own loop, where Dask's calls do not block
_LEAST_PATIENCE = 5.0  # seconds; a loaded host can be silent for a few


class SchedulerLink:
    def __init__(self, client: Client, timeout: float) -> None:
        self.client, self.patience = client, max(timeout, _LEAST_PATIENCE)
        self.stop: threading.Event | None = None

    def check(self) -> None:
        """Raise RunError if the run was cancelled or the connection is closed."""
        check_not_cancelled(self.stop)
        if self.client.status != "running":
            raise RunError("lost the scheduler: the connection is closed")

    def send(self, request: Request) -> Future[Any]:
        """Start a request on the client's event loop, and do not wait for its answer."""

        async def answer() -> Any:
            return await request(self.client)

        return asyncio.run_coroutine_threadsafe(answer(), self.client.loop.asyncio_loop)

    def _wait(self, request: Request, seconds: float, *checks: Callable[[], object]) -> Any:
        answer = self.send(request)
        try:
            if not is_done_within(answer, seconds, self.check, *checks):
                raise RunError(f"the scheduler has not answered for {seconds:g} s (batch.worker_timeout)")
            return answer.result()
        finally:
            answer.cancel()

    def ask(self, request: Request) -> Any:
        """Return the answer to a request that the scheduler answers by itself, within `patience` seconds."""
        return self._wait(request, self.patience)

    def gather(self, futures: Any, meanwhile: Callable[[], object]) -> Any:
        """Return the futures' results, with no time limit.

        This waits on workers too, and on any result that must be made again. So `meanwhile`, which is called during the
        wait, has to bound it by raising.
        """
        return self._wait(lambda client: client.gather(futures), float("inf"), meanwhile)
