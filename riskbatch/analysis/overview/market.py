"""This module gathers a run's curves, and compares its models with the volatilities that they were fitted to."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

_MOST_SMILES, _FEWEST_STRIKES = 6, 3


class CurveRates(NamedTuple):
    """The rates are continuously compounded, and indexed by the years to each node.

    A forward is the mean rate since the node before.
    """

    name: str
    zero: pd.Series
    forward: pd.Series


class VolatilityFit(NamedTuple):
    """A fit holds market and model volatilities: by strike for one option's smile, or else by expiry."""

    title: str
    axis: str
    market: pd.Series
    models: dict[str, pd.Series]
    joined: set[str]  # the models whose points come from one calibration, and so make a line


def curve_rates(nodes: pd.DataFrame, as_of: str) -> dict[str, list[CurveRates]]:
    """Group the curves' rates by the first part of their names, which is the currency of every built-in index."""
    curves: dict[str, list[CurveRates]] = {}
    for index, curve in nodes.groupby("index", sort=False):
        times = (pd.to_datetime(curve.date) - pd.Timestamp(as_of)).dt.days.to_numpy() / 365
        logs = -np.log(curve.discount_factor.to_numpy())
        zero, forward = (pd.Series(each, times[1:]) for each in (logs[1:] / times[1:], np.diff(logs) / np.diff(times)))
        curves.setdefault(index.split("-")[0], []).append(CurveRates(index, zero, forward))
    return curves


def _fit(title: str, axis: str, quotes: pd.DataFrame) -> VolatilityFit:
    models, joined = {}, set[str]()
    for model, model_quotes in quotes.sort_values(axis).groupby("model_name", sort=False):
        fullest = model_quotes[model_quotes.calibration_id == model_quotes.calibration_id.value_counts().idxmax()]
        if axis == "strike" and fullest.strike.nunique() >= _FEWEST_STRIKES:
            model_quotes, joined = fullest, joined | {model}
        models[model] = model_quotes.drop_duplicates([axis, "model_vol"]).set_index(axis).model_vol
    market = quotes.drop_duplicates([axis, "market_vol"]).set_index(axis).market_vol.sort_index()
    return VolatilityFit(title, axis, market, models, joined)


def volatility_fits(calibrations: xr.Dataset, count: int) -> Iterator[VolatilityFit]:
    """Yield the smiles that the most models were fitted to, and all the options of any currency with no smile.

    Only the first `count` rows are read, which are the base scenario's.
    """
    quotes = calibrations.isel(row=slice(count)).to_dataframe().dropna(subset=["market_vol", "model_vol"])
    is_smile = quotes.groupby(["instrument", "calibration_id"]).strike.transform("nunique") >= _FEWEST_STRIKES
    options = quotes.assign(smile_model=quotes.model_name.where(is_smile)).groupby(["currency", "instrument"])
    rank = options.agg(
        lines=("smile_model", "nunique"),
        models=("model_name", "nunique"),
        strikes=("strike", lambda group: group.round(4).nunique()),
    )
    smiles = rank[rank.strikes >= _FEWEST_STRIKES].sort_values(["lines", "models", "strikes"], ascending=False)
    smiles = smiles.assign(turn=smiles.groupby("currency").cumcount()).sort_values("turn", kind="stable")
    for currency, instrument in smiles.index[:_MOST_SMILES]:
        yield _fit(f"{currency} {instrument}", "strike", options.get_group((currency, instrument)))
    for currency, group in quotes.groupby("currency"):
        if currency not in smiles.index.get_level_values("currency"):
            yield _fit(
                f"{currency}: every calibration option", "expiry", group.sample(min(len(group), 300), random_state=0)
            )
