"""This module estimates swap rate correlations from a history of curves, and returns them as a dataset."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from riskbatch.errors import InputError, Place, PricingError, Problem, suggestion
from riskbatch.files.sources import open_source
from riskbatch.files.validation import validate
from riskbatch.files.yaml_file import Document
from riskbatch.job.market.correlation_history import estimate
from riskbatch.job.market.indices import JobIndices
from riskbatch.job.schema import JobSettings
from riskbatch.market.conventions.dates import iso
from riskbatch.market.conventions.indices import canonical_name
from riskbatch.readers.context import Reading
from riskbatch.readers.histories import read_days

_NAME = "estimate_correlations"
_LATEST = "2099-12-31"


def estimate_correlations(
    history: Any,
    index: str,
    *,
    as_of: Any = None,
    window: str = "2Y",
    step: int = 5,
    tenors: Sequence[str] = ("2Y", "5Y", "10Y", "30Y"),
    expiries: Sequence[str] = ("1Y", "5Y", "10Y"),
) -> xr.Dataset:
    """Estimate the correlation of each pair of an index's swap rates, as they will fix at each expiry.

    `history` is files or DataFrames of daily curve quotes, as a sweep takes them. The window ends on its last day up
    to `as_of`, and each change spans `step` days of it. The result has `correlation` and its sampling error
    `correlation_stderr`, by `pair` and `expiry`. It is what the job key `correlation_history` uses.
    """
    keys = {"history": history, "window": window, "step": step, "tenors": tenors, "expiries": expiries}
    content = {"as_of": as_of or _LATEST, "market": "", "portfolio": "", "correlation_history": keys}
    problems, indices, index = list[Problem](), JobIndices({}), canonical_name(index)
    job = validate(JobSettings, content, Document(_NAME, content), (), problems)
    if job is None or job.correlation_history is None:
        raise InputError(problems)
    if index not in indices:
        raise InputError.at(_NAME, f"unknown index '{index}'{suggestion(index, indices)}")
    reading = Reading(job.as_of if as_of else 0, job.files, indices, problems, in_use={index})
    sources = [open_source(each, Path(), "history", Place(_NAME), None, []) for each in job.correlation_history.history]
    days = read_days(sources, reading, job.quote_choices([indices[index].currency]))
    if problems:
        raise InputError(problems)
    try:
        estimated = estimate(days, indices[index], indices, job.correlation_history, job.as_of)
    except PricingError as error:
        raise InputError.at(sources[0].name, str(error)) from None
    rows = [(str(pair), str(expiry), value, error) for pair, expiry, value, error in estimated.estimates]
    table = pd.DataFrame(rows, columns=["pair", "expiry", "correlation", "correlation_stderr"])
    results = (
        table.set_index(["pair", "expiry"])
        .to_xarray()
        .sel(pair=list(table.pair.unique()), expiry=list(table.expiry.unique()))
    )
    return results.assign_attrs(
        index=estimated.curve,
        first=iso(estimated.dates[0]),
        last=iso(estimated.dates[-1]),
        days=len(estimated.dates),
        step=step,
        spikes=[iso(day) for day in estimated.spikes],
    )
