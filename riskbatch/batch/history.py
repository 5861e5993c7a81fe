"""Calibrating models to each of a series of daily markets, across a cluster."""

import os
import pickle
import warnings
from itertools import islice
from typing import Any

import xarray as xr
from distributed import Client, as_completed

from riskbatch.batch.cluster import connector
from riskbatch.batch.packing import Packed, timed
from riskbatch.engine.daily_fits import calibrate_day, fits_by_day
from riskbatch.errors import InputError, RunError
from riskbatch.job.daily_jobs import daily_jobs
from riskbatch.job.load import JobInput, open_job
from riskbatch.market.conventions.dates import iso
from riskbatch.market.conventions.indices import canonical_name
from riskbatch.models.contract import Fit
from riskbatch.readers.native.model_sets import read_models

_DAYS_IN_FLIGHT = 4  # for each worker thread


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
    written to the new Zarr store `out`, if that is given. A day that cannot be read or fitted fails alone.
    """
    connect, index, jobs = connector(client, workers), canonical_name(index), daily_jobs(job)
    document, folder, _ = open_job(job)
    problems: list[Any] = []
    models = read_models(document.content.get("models", "lmm_two_regime"), document, folder, problems)
    if problems:
        raise InputError(problems)
    for name, settings in models.items():
        if settings.needs_a_trade:
            raise InputError.at(document.name, f"models.{name}: it calibrates to a trade; set calibrate_to: swaptions")
    if out is not None and "://" not in os.fspath(out) and os.path.exists(out):
        raise InputError.at(os.fspath(out), "it already exists")

    days: dict[int, list[Fit | str]] = {}
    with connect() as cluster:
        waiting, dates, running = iter(jobs), {}, as_completed(loop=cluster.loop)

        def submit(count: int) -> None:
            for date in islice(waiting, count):
                packed = Packed(pickle.dumps(jobs[date] | {"models": "market"}))
                future = cluster.submit(timed, calibrate_day, packed, index, models, pure=False)
                dates[future.key] = date
                running.add(future)

        submit(_DAYS_IN_FLIGHT * max(sum(cluster.nthreads().values()), 1))
        for future in running:
            try:
                days[dates[future.key]] = future.result().value
            except Exception as error:
                raise RunError(f"the cluster could not calibrate {iso(dates[future.key])}: {error}") from error
            submit(1)
    results = fits_by_day(days, list(models)).assign_attrs(index=index)
    if out is not None:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Consolidated metadata")
            results.to_zarr(os.fspath(out), mode="w-", zarr_format=3)
    return results
