"""This module finds the trades whose prices depend most on the model, or on a parameter that no quote pins."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

_MOST_ROWS = 20


class ModelRange(NamedTuple):
    trade: str
    currency: str
    lowest: str
    highest: str
    low: float
    high: float
    width: float
    error: float
    share: float  # of notional


class ParameterRange(NamedTuple):
    """A parameter range is measured under the trade's primary model.

    Its ends are named as in `parameter_end`. An end is empty if it is at the model's own settings.
    """

    trade: str
    currency: str
    model: str
    lowest: str
    highest: str
    width: float
    error: float
    share: float  # of notional
    model_range: float


def model_ranges(results: xr.Dataset) -> Iterator[ModelRange]:
    """Yield the widest model ranges, ranked as a share of notional."""
    base = results[["pv", "model_low", "model_high", "model_range", "model_range_stderr"]].isel(scenario=0).load()
    shares = np.nan_to_num((base.model_range / abs(base.notional)).values, posinf=0.0)
    for n in (n for n in np.argsort(-shares, kind="stable")[:_MOST_ROWS] if shares[n] > 0):
        trade = base.isel(trade=n)
        yield ModelRange(
            trade=base.trade.values[n],
            currency=base.currency.values[n],
            lowest=base.model.values[np.nanargmin(trade.pv.values)],
            highest=base.model.values[np.nanargmax(trade.pv.values)],
            low=float(trade.model_low),
            high=float(trade.model_high),
            width=float(trade.model_range),
            error=float(trade.model_range_stderr),
            share=shares[n],
        )


def parameter_ranges(results: xr.Dataset) -> Iterator[ParameterRange]:
    """Yield the widest parameter ranges, ranked as a share of notional."""
    if "parameter_range" not in results.attrs["risk"]:
        return
    base, places = results.isel(scenario=0), {name: n for n, name in enumerate(results.model.values)}
    models = np.array([places[name] for name in results.primary_model.values])
    widths = base.parameter_range.values[models, np.arange(len(models))]
    with np.errstate(all="ignore"):
        shares = np.nan_to_num(widths / np.abs(base.notional.values), posinf=0.0)
    for n in (n for n in np.argsort(-shares, kind="stable")[:_MOST_ROWS] if shares[n] > 0):
        cell = base.isel(trade=n, model=models[n])
        moves, ends = np.append(0.0, cell.parameter_moves.values), ["", *base.parameter_end.values]
        yield ParameterRange(
            trade=base.trade.values[n],
            currency=base.currency.values[n],
            model=base.primary_model.values[n],
            lowest=ends[moves.argmin()],
            highest=ends[moves.argmax()],
            width=widths[n],
            error=float(cell.parameter_range_stderr),
            share=shares[n],
            model_range=float(cell.model_range),
        )
