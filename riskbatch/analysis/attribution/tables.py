"""This module lays out an attribution as a table, by trade or summed."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from riskbatch.analysis.caveat_tables import caveat_rows
from riskbatch.analysis.selection import NO_BOOK, Selection

LADDER_COLUMNS = "predicted", "missed"


def _by_trade(results: xr.Dataset, selection: Selection) -> pd.DataFrame:
    chosen = results.isel(trade=selection.trades_of(results))
    table = pd.DataFrame({name: each.values for name, each in chosen.coords.items() if each.dims == ("trade",)})
    table["change"] = chosen.change.values
    table[list(chosen.cause.values)] = chosen.pnl.values
    table["cash"], has_ladder = chosen.cash.values, results.predicted.notnull().any("trade").values
    for name in LADDER_COLUMNS:
        table[name] = chosen[name].values[:, has_ladder].sum(axis=1) if has_ladder.any() else np.nan
    return table.assign(**{name: chosen[name].values for name in ("status", "message", "doubts") if name in chosen})


def attribution_table(
    results: xr.Dataset, selection: Selection, by: Sequence[str] | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the attribution's table and its caveat rows.

    Currencies are never added together. A sum has no cash or ladder figure if one of its priced trades lacks it.
    """
    results = selection.with_tags(results, by)
    table = _by_trade(results, selection)
    for name in by or ():
        selection.known("label", name, selection.labels_of(results))
    figures = [name for name in table if table[name].dtype.kind == "f"]
    if by is None or "trade" in by:
        labels = ["trade", "book", "currency", "booking", *(by or ())]
        return table[[*dict.fromkeys(labels), *figures, "status", "message"]], _caveats(table)
    table, keys = table.assign(book=table.book.replace("", NO_BOOK)), list(dict.fromkeys([*by, "currency"]))
    is_priced, groups = table.change.notna(), [table[key] for key in keys]
    sums = table[figures].groupby(groups, sort=False).sum(min_count=1)
    whole = ["cash", *LADDER_COLUMNS]  # a cause that is missing is already in `unexplained`
    sums[whole] = sums[whole].mask(table[whole].isna().mul(is_priced, axis=0).groupby(groups, sort=False).any())
    counts = pd.DataFrame({"trades": is_priced, "missing": ~is_priced}).groupby(groups, sort=False).sum()
    return sums.join(counts).reset_index(), _caveats(table)


def _caveats(table: pd.DataFrame) -> pd.DataFrame:
    return caveat_rows(table.select_dtypes(exclude="number").assign(is_priced=table.change.notna()))
