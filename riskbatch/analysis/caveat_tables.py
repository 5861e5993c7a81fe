"""Caveats as rows, and beside the totals that they are about."""

import pandas as pd

from riskbatch.analysis.caveats import IN_DOUBT, Caveat, grouped, reasons_of

_MOST_NAMED = 20
_NOT_KEYS = "kind", "reason", "trade"


def caveat_rows(cells: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each reason. The cells have `is_priced`, `message` and any `doubts`, and keep their labels."""
    doubts = cells.doubts.tolist() if "doubts" in cells else [""] * len(cells)
    texts = zip(cells.is_priced.tolist(), doubts, cells.message.tolist(), strict=True)
    found = [(row, *reason) for row, own in enumerate(texts) for reason in reasons_of(*own)]
    rows = pd.DataFrame(found, columns=["row", "kind", "reason"])
    labels = cells.drop(columns=["is_priced", "message", "doubts", "status"], errors="ignore").iloc[
        rows.row.to_numpy(int)
    ]
    return labels.reset_index(drop=True).join(rows[["kind", "reason"]])


def caveats_of(rows: pd.DataFrame) -> list[Caveat]:
    return grouped(rows[["trade", "kind", "reason"]].drop_duplicates().itertuples(index=False, name=None))


def with_caveats(totals: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """Each total gets the count of its trades that are `doubtful`, and its `caveats` in words."""
    keys = [name for name in totals if name in rows and name not in _NOT_KEYS]
    converted = [label for label in totals.currency.unique() if label.startswith("*")]
    said = {}
    for labels, own in pd.concat([rows, *(rows.assign(currency=label) for label in converted)]).groupby(
        keys, sort=False
    ):
        text = " | ".join(caveat.text(_MOST_NAMED) for caveat in caveats_of(own))
        said[labels] = own.trade[own.kind == IN_DOUBT].nunique(), text
    found = [said.get(labels, (0, "")) for labels in totals[keys].itertuples(index=False, name=None)]
    return totals.assign(doubtful=[count for count, _ in found], caveats=[text for _, text in found])
