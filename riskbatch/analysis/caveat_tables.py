"""This module lays out caveats as rows, and sets them beside the totals that they affect."""

import pandas as pd

from riskbatch.analysis.caveats import IN_DOUBT, Caveat, grouped, reasons_of

_MOST_NAMED = 20
_NOT_KEYS = "kind", "reason", "trade"


def caveat_rows(cells: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each reason. The cells have `is_priced`, `message` and any `doubts`, and keep their labels."""
    doubts = cells.doubts.tolist() if "doubts" in cells else [""] * len(cells)
    texts = zip(cells.is_priced.tolist(), doubts, cells.message.tolist(), strict=True)
    reasons = [(row, *reason) for row, cell in enumerate(texts) for reason in reasons_of(*cell)]
    rows = pd.DataFrame(reasons, columns=["row", "kind", "reason"])
    labels = cells.drop(columns=["is_priced", "message", "doubts", "status"], errors="ignore").iloc[
        rows.row.to_numpy(int)
    ]
    return labels.reset_index(drop=True).join(rows[["kind", "reason"]])


def caveats_of(rows: pd.DataFrame) -> list[Caveat]:
    return grouped(rows[["trade", "kind", "reason"]].drop_duplicates().itertuples(index=False, name=None))


def with_caveats(totals: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """Add to each total the count of its trades that are `doubtful`, and its `caveats` in words."""
    keys = [name for name in totals if name in rows and name not in _NOT_KEYS]
    converted = [label for label in totals.currency.unique() if label.startswith("*")]
    by_labels = {}
    for labels, group in pd.concat([rows, *(rows.assign(currency=label) for label in converted)]).groupby(
        keys, sort=False
    ):
        text = " | ".join(caveat.text(_MOST_NAMED) for caveat in caveats_of(group))
        by_labels[labels] = group.trade[group.kind == IN_DOUBT].nunique(), text
    by_total = [by_labels.get(labels, (0, "")) for labels in totals[keys].itertuples(index=False, name=None)]
    return totals.assign(doubtful=[count for count, _ in by_total], caveats=[text for _, text in by_total])
