"""This module lists every trade's figures under its primary model, with more detail for the largest."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from riskbatch.analysis.caveats import IN_DOUBT, UNPRICED, doubts_in
from riskbatch.analysis.selection import Selection
from riskbatch.numerics.arrays import Ints
from riskbatch.scenarios.bumps import LADDERS

_DETAILED, _RUNGS = 2000, 5
Details = dict[str, dict[str, float]]  # by heading and label


class TradeBook(NamedTuple):
    """A trade book lists the unpriced trades, then the doubtful, and then the rest by the size of their figures."""

    table: pd.DataFrame
    details: list[Details]  # of the first few


def _under_primary(base: xr.Dataset, name: str, trades: Ints) -> Any:
    models, values = base.primary_model.values[trades], base[name]
    primary_values = np.empty((len(trades), *values.shape[2:]), values.dtype)
    for model in dict.fromkeys(models):
        primary_values[models == model] = values.sel(model=model).isel(trade=trades[models == model]).values
    return primary_values


def _largest(labels: Any, values: Any, most: int) -> dict[str, float]:
    places = np.argsort(-np.abs(np.nan_to_num(values)), kind="stable")[:most]
    return {labels[n]: float(values[n]) for n in sorted(places) if abs(values[n]) >= 0.005}


def _details(base: xr.Dataset, trades: Ints, moves: xr.Dataset | None) -> list[Details]:
    parts: dict[str, tuple[Any, Any, int]] = {}
    if base.sizes["model"] > 1:
        parts["Value by model"] = base.model.values, base.pv.values.T[trades], base.sizes["model"]
    if moves is not None:
        causes = moves.pnl.to_pandas().reindex(base.trade.values[trades])
        parts["Change by cause"] = causes.columns, causes.to_numpy(), len(causes.columns)
    for name in (name for name in ("delta_ladder", "vega_ladder", "corr_ladder") if name in base.attrs["risk"]):
        heading = f"Largest {name.removesuffix('_ladder')} rungs"
        parts[heading] = base[LADDERS[name]].values, _under_primary(base, name, trades), _RUNGS
    if "fx_delta" in base.attrs["risk"]:
        parts["FX delta"] = base.fx_currency.values, _under_primary(base, "fx_delta", trades), _RUNGS
    by_trade = (
        {key: _largest(labels, values[n], most) for key, (labels, values, most) in parts.items()}
        for n in range(len(trades))
    )
    return [{heading: figures for heading, figures in details.items() if figures} for details in by_trade]


def trade_book(results: xr.Dataset, risks: list[str], moves: xr.Dataset | None) -> TradeBook:
    base, trades = results.isel(scenario=0), np.arange(results.sizes["trade"])
    table = pd.DataFrame({name: base[name].values for name in ["trade", *Selection.labels_of(base), "notional"]})
    for name in ("pv", "pv_stderr", *risks, "message"):
        table[name] = _under_primary(base, name, trades)
    if moves is not None:
        table["change"] = moves.change.to_series().reindex(table.trade).to_numpy()
    doubts = _under_primary(base, "doubts", trades) if "doubts" in base else [""] * len(trades)
    has_doubt = np.array([bool(doubts_in(*texts)) for texts in zip(doubts, table.message, strict=True)], bool)
    table["state"] = np.select([table.pv.isna(), has_doubt], [UNPRICED, IN_DOUBT], "ok")
    sizes = table[[name for name in ("pv", "change", *risks) if name in table]].abs()
    share = (sizes / sizes.groupby(table.currency).transform("sum")).max(axis=1).fillna(0)
    order = np.lexsort((-share, ~has_doubt, table.pv.notna()))
    return TradeBook(table.iloc[order].reset_index(drop=True), _details(base, order[:_DETAILED], moves))
