"""This module tabulates the whole book's profit and loss in each scenario."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from riskbatch.analysis.profit_and_loss import tail_losses
from riskbatch.labels import ALL_BOOKS

_MOST_ROWS = 20
_LEVELS = 0.95, 0.99


class SweepGrid(NamedTuple):
    sweep: str
    currency: str
    pnl: pd.DataFrame  # along the sweep's two axes


class SweepList(NamedTuple):
    sweep: str
    pnl: pd.DataFrame  # by scenario and currency; of a long sweep, only the worst
    scenarios: int


class History(NamedTuple):
    """A history holds the P&L of each past day.

    It has no tail figures if a day has no P&L, since that day could be the worst.
    """

    currency: str
    pnl: pd.Series
    tails: dict[float, tuple[float, float]]  # value at risk and expected shortfall, by level


def _pnl(totals: xr.Dataset) -> xr.DataArray:
    whole = totals[["pv", "missing"]].sel(book=ALL_BOOKS).load()
    base = whole.isel(scenario=0, drop=True)
    return (whole.pv - base.pv).where(whole.missing == base.missing)


def _shown_currencies(pnl: xr.DataArray) -> list[str]:
    return [label for label in pnl.currency.values if label[0] == "*"] or list(pnl.currency.values)


def histories(totals: xr.Dataset) -> Iterator[History]:
    pnl = _pnl(totals).isel(scenario=totals.sweep.values == "history")
    for currency in _shown_currencies(pnl) if pnl.size else ():
        days = pnl.sel(currency=currency).to_series()
        yield History(
            currency, days, {} if days.isna().any() else {level: tail_losses(days, level) for level in _LEVELS}
        )


def sweeps(totals: xr.Dataset) -> Iterator[SweepGrid | SweepList]:
    pnl = _pnl(totals)
    currencies = _shown_currencies(pnl)
    places = pd.DataFrame({name: axis.values for name, axis in pnl.coords.items() if axis.dims == ("scenario",)})[1:]
    for sweep, rows in places.groupby("sweep", sort=False):
        axes = [str(name) for name in rows if rows[name].dtype.kind == "f" and rows[name].nunique() > 1]
        values = pnl.isel(scenario=rows.index.to_numpy())
        if len(axes) == 2 and not rows.duplicated(axes).any():
            for currency in currencies:
                table = rows.assign(pnl=values.sel(currency=currency).values).pivot(
                    index=axes[0], columns=axes[1], values="pnl"
                )
                yield SweepGrid(str(sweep), currency, table)
            continue
        worst = np.argsort(
            np.nan_to_num(values.sel(currency=currencies).values, nan=-np.inf).min(axis=1), kind="stable"
        )
        shown = values.isel(scenario=worst[:_MOST_ROWS]) if len(worst) > _MOST_ROWS else values
        table = pd.DataFrame(shown.sel(currency=currencies).values, list(shown.scenario.values), currencies)
        yield SweepList(str(sweep), table, len(worst))
