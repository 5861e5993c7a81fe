"""`run` and `submit` price a job from Python."""

import logging
import os
import tempfile
import threading
from concurrent.futures import Future
from typing import Any

import xarray as xr

from riskbatch.batch.connections import GivenClient, connector
from riskbatch.batch.progress import LogProgress
from riskbatch.batch.runner import run_job
from riskbatch.job.load import JobInput
from riskbatch.job.valuation_date import AsOf
from riskbatch.storage.reading import open_results

Target = str | os.PathLike[str] | None


def _run_and_open(job: JobInput, out: Target, *arguments: Any, **options: Any) -> xr.Dataset:
    if out is not None:
        return open_results(run_job(job, out, *arguments, **options).url)
    with tempfile.TemporaryDirectory() as scratch:
        return open_results(run_job(job, os.path.join(scratch, "results.zarr"), *arguments, **options).url).load()


def run(
    job: JobInput,
    out: Target = None,
    client: GivenClient = None,
    *,
    scenarios: Any = None,
    workers: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    as_of: AsOf = None,
    reuse: Target = None,
) -> xr.Dataset:
    """Price a job and return its results.

    `job` is a job file's path, or its keys as a mapping, in which `market`, `portfolio` and `fixings` may
    be DataFrames. `scenarios` and `as_of` replace the job's keys of those names. The results go to the store
    `out`; without one they are returned in memory. Cells whose inputs are those of the store `reuse` are taken
    from it. The work runs on `client`, or else on a local cluster of `workers` processes that lasts for this
    call; a small job runs in this process, unless `workers` is 2 or more. Progress goes to the logger `riskbatch`.

    Raises InputError for bad input, with nothing written, and RunError if the run cannot finish. A trade
    that cannot be priced raises nothing: see the variables `status` and `message`.
    """
    progress = LogProgress(logging.getLogger("riskbatch").info)
    connect = connector(client, workers)
    return _run_and_open(
        job, out, connect, progress, scenarios=scenarios, resume=resume, overwrite=overwrite, as_of=as_of, reuse=reuse
    )


class Submission:
    """A submission is a job that runs on a background thread of this process."""

    def __init__(self, job: JobInput, out: Target, client: GivenClient, workers: int | None, **options: Any) -> None:
        self._progress = LogProgress(logging.getLogger("riskbatch").info)
        self._stop = threading.Event()
        self._result: Future[xr.Dataset] = Future()
        connect = connector(client, workers)

        def work() -> None:
            try:
                self._result.set_result(_run_and_open(job, out, connect, self._progress, stop=self._stop, **options))
            except BaseException as error:
                self._result.set_exception(error)

        threading.Thread(target=work, name="riskbatch", daemon=True).start()

    @property
    def progress(self) -> float:
        """Progress is the fraction of the work that is done. It is 1 only when the results are ready."""
        return 1.0 if self.done() and self._result.exception() is None else min(self._progress.fraction_done, 0.99)

    def done(self) -> bool:
        """Return whether the run has finished, failed or been cancelled."""
        return self._result.done()

    def cancel(self) -> None:
        """Stop the run, and wait until it has released its store. What is finished is kept, for `resume`."""
        self._stop.set()
        self._result.exception()

    def result(self, timeout: float | None = None) -> xr.Dataset:
        """Wait for the results. Raises what `run` would, RunError if cancelled, or TimeoutError."""
        return self._result.result(timeout)


def submit(
    job: JobInput,
    out: Target = None,
    client: GivenClient = None,
    *,
    scenarios: Any = None,
    workers: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    as_of: AsOf = None,
    reuse: Target = None,
) -> Submission:
    """Like `run`, but it returns at once. This process drives the job, so it must stay alive."""
    return Submission(
        job, out, client, workers, scenarios=scenarios, resume=resume, overwrite=overwrite, as_of=as_of, reuse=reuse
    )
