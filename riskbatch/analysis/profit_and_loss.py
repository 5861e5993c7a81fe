"""This module computes scenario P&L, and value at risk over scenarios that are the days of a history."""

from dataclasses import replace

import numpy as np
import pandas as pd

from riskbatch.analysis.query import Query
from riskbatch.errors import InputError

_NOT_KEYS = ("scenario", "status", "message")


def _keys(table: pd.DataFrame) -> list[str]:
    return [str(name) for name in table if table[name].dtype.kind not in "fi" and name not in _NOT_KEYS]


def scenario_pnl(query: Query) -> pd.DataFrame:
    """Return each scenario's value less the base's.

    A sum has no P&L if its count of missing trades differs from the base's.
    """
    table = replace(query, measures=("pv",), scenarios=("base", *query.scenarios)).table()
    keys, is_base = _keys(table), table.scenario == "base"
    base = table.loc[is_base, [*keys, *(name for name in ("pv", "missing") if name in table)]]
    table = table[~is_base].merge(base, on=keys, suffixes=("", "_base"), how="left")
    if table.empty:
        raise InputError.at(query.store, "there is no scenario but the base to compare it with")
    table["pnl"] = table.pv - table.pv_base
    if "missing" in table:
        table["pnl"] = table.pnl.where(table.missing == table.missing_base)
    return table[
        [name for name in ("scenario", *keys, "pv", "pnl", "trades", "missing", "status", "message") if name in table]
    ]


def tail_losses(pnl: pd.Series, level: float) -> tuple[float, float]:
    """Return the value at risk and the expected shortfall.

    With m = (1 − level) × the count, they are the ⌈m⌉-th worst loss and the mean of the worst m.
    """
    losses = np.sort(-pnl.to_numpy(np.float64))[::-1]
    tail = round((1 - level) * len(losses), 9)
    weights = np.clip(tail - np.arange(len(losses)), 0, 1)
    return float(losses[max(int(np.ceil(tail)), 1) - 1]), float(weights @ losses / tail)


def value_at_risk(query: Query, level: float) -> pd.DataFrame:
    """Return the value at risk and the expected shortfall of each group, with losses positive.

    A scenario with no P&L could be the worst, so its group gets no figure.
    """
    table, rows = scenario_pnl(query), []
    keys = _keys(table)
    for labels, group in table.groupby(keys, sort=False):
        lost = int(group.pnl.isna().sum())
        figures = (np.nan, np.nan) if lost else tail_losses(group.pnl, level)
        rows.append([*labels, *figures, len(group), lost, int(group.missing.min()) if "missing" in group else 0])
    return pd.DataFrame(rows, columns=[*keys, "var", "expected_shortfall", "scenarios", "failed_scenarios", "missing"])
