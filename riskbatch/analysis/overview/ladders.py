"""This module splits the whole book's ladders by curve and surface."""

from typing import NamedTuple

import pandas as pd
import xarray as xr

from riskbatch.labels import ALL_BOOKS

_SMALLEST_RUNG = 0.005
_FAMILIES = {"delta": ("curve_quote", "curve"), "vega": ("vol_quote", "vol_surface"), "corr": ("corr_quote", "index")}


class Ladder(NamedTuple):
    name: str  # of its curve or surface
    currency: str
    by_quote: pd.Series
    surface: pd.DataFrame | None  # of swaptions' vega, by expiry and tenor in years


def ladders_of(totals: xr.Dataset, measure: str) -> list[Ladder]:
    name, (axis, family) = f"{measure}_ladder", _FAMILIES[measure]
    if name not in totals or not totals[name].size:
        return []
    currencies = [currency for currency in totals.currency.values if currency[0] != "*"]
    rungs = totals[name].isel(scenario=0).sel(book=ALL_BOOKS, currency=currencies).to_dataframe().reset_index()
    ladders = []
    for (currency, label), rows in rungs.assign(index=rungs[axis].str.split().str[0]).groupby(
        ["currency", family], sort=False
    ):
        if (rows[name].abs() >= _SMALLEST_RUNG).any():
            has_tenors = measure == "vega" and rows.vol_tenor.notna().all()
            surface = rows.pivot_table(name, "vol_expiry", "vol_tenor", "sum") if has_tenors else None
            ladders.append(Ladder(label, currency, rows.set_index(axis)[name], surface))
    return ladders
