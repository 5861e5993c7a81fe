"""This module compares a measure between two runs."""

from dataclasses import replace

import numpy as np
import pandas as pd

from riskbatch.analysis.query import Query
from riskbatch.errors import InputError
from riskbatch.scenarios.bumps import LADDERS

_ERRORS = 3.0  # standard errors within which a move is noise
_ROUNDING = 1e-10  # of a figure; a swap at par is the difference of far larger ones


def differences(before: Query, store: str) -> tuple[pd.DataFrame, int]:
    """Return the rows that differ, and the count of those that do not.

    Rows with no measurable change, such as new trades, come first. The largest changes follow.
    """
    measure, error = before.measures[0], f"{before.measures[0]}_stderr"
    first, second = before.table(), replace(before, store=store).table()
    keys = [name for name in ("scenario", "model", "trade", *LADDERS.values()) if name in first]
    if len(keys) > 3 or error not in first:
        raise InputError.at(store, f"{measure} cannot be compared; choose a measure such as pv or delta")
    both = first.merge(second, on=keys, how="outer", suffixes=("_a", "_b"), indicator="sides", sort=False)
    a, b = both[f"{measure}_a"], both[f"{measure}_b"]
    table = both[keys].assign(
        currency=both.currency_b.fillna(both.currency_a),
        before=a,
        after=b,
        change=(b - a).where(both.currency_a == both.currency_b),
        stderr=np.hypot(both[f"{error}_a"], both[f"{error}_b"]),
    )
    verdicts = {
        "new": both.sides == "right_only",
        "dropped": both.sides == "left_only",
        "": (a.isna() & b.isna()) | (table.change == 0),
        "no longer priced": b.isna(),
        "now priced": a.isna(),
        "other currency": table.change.isna(),
        "within rounding": table.change.abs() <= _ROUNDING * np.maximum(a.abs(), 1e2),
        "within Monte Carlo error": table.change.abs() <= _ERRORS * table.stderr,
    }
    table["verdict"] = np.select(list(verdicts.values()), list(verdicts), "moved")
    if "priced_by_a" in both:
        switched = (both.sides == "both") & (both.priced_by_a != both.priced_by_b) & (table.verdict != "")
        table.loc[switched, "verdict"] += "; from " + both.priced_by_a[switched] + " to " + both.priced_by_b[switched]
    moved = table[table.verdict != ""].sort_values(
        "change", key=np.abs, ascending=False, na_position="first", kind="stable"
    )
    return moved, len(table) - len(moved)
