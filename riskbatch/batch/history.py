"""`calibrate_history` calibrates models to each of a series of daily markets, across a cluster."""

import os
import warnings
from typing import Any, cast

import xarray as xr
from distributed import Client
from zarr.storage import MemoryStore

from riskbatch.batch.connections import connector
from riskbatch.batch.executor import Executor
from riskbatch.batch.work import Call
from riskbatch.engine.calibrating.daily_fits import calibrate_day, fits_by_day
from riskbatch.engine.scheduling.shared_inputs import TaskRunner
from riskbatch.errors import InputError
from riskbatch.files.validation import validate
from riskbatch.job.daily_jobs import daily_jobs
from riskbatch.job.load import JobInput, open_job
from riskbatch.job.schema import BatchSettings
from riskbatch.market.conventions.indices import canonical_name
from riskbatch.readers.native.model_sets import read_models
from riskbatch.storage.location import Location


class _DailyCalibration(Call):
    @property
    def cost(self) -> float:
        return sum(settings.calibration_cost for settings in self.arguments[-1].values())

    @property
    def is_safe_in_driver(self) -> bool:
        return False

    def lost(self, why: str, runner: TaskRunner) -> list[str]:
        return [why] * len(self.arguments[-1])


def calibrate_history(
    job: JobInput,
    index: str,
    out: str | os.PathLike[str] | None = None,
    client: Client | None = None,
    *,
    workers: int | None = None,
) -> xr.Dataset:
    """Calibrate the job's models to one index's market on each of many dates.

    The job needs no `as_of` and no `portfolio`. Its `market` is files that hold many dates (ORE's, or native
    ones with a `date` column), or a mapping from each date to its files. The result has `parameters`, each
    quote's `market` volatility and `error`, `rms_error`, `status` and `message`, by date and model. It is also
    written to the new Zarr store `out`, if that is given. A day that cannot be read or fitted fails alone, as
    does one that crashes its worker or runs past the job's `batch.task_timeout`.
    """
    connect, index, jobs = connector(client, workers), canonical_name(index), daily_jobs(job)
    document, folder, _ = open_job(job)
    problems: list[Any] = []
    models = read_models(document.content.get("models", "lmm_two_regime"), document, folder, problems)
    batch = validate(BatchSettings, document.content.get("batch", {}), document, ("batch",), problems)
    if problems or batch is None:
        raise InputError(problems)
    for name, settings in models.items():
        if not settings.fits_without_a_trade:
            raise InputError.at(document.name, f"models.{name}: it calibrates to a trade; set calibrate_to: swaptions")
    if (location := None if out is None else Location.of(out)) is not None:
        location.check_is_new()

    calls = (
        _DailyCalibration("calibrate", calibrate_day, (daily_job | {"models": "market"}, index, models), date)
        for date, daily_job in jobs.items()
    )
    with connect() as cluster:
        executor = Executor(cluster, batch)
        executor.require(models.values())
        days = {cast(Call, call).key: fits for call, fits, _ in executor.run(calls)}
    results = fits_by_day(days, list(models)).assign_attrs(index=index)
    if location is not None:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Consolidated metadata")
            results.to_zarr(MemoryStore(files := dict[str, Any]()), zarr_format=3)
        location.create({name: content.to_bytes() for name, content in files.items()})
    return results
