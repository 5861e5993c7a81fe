"""This module shows a query's answer on the terminal or in a file, with the caveats of its totals."""

from pathlib import Path

from riskbatch.analysis.answers import Answer
from riskbatch.report.exports import show
from riskbatch.report.summary import print_caveats
from riskbatch.report.terminal import make_console, say

_BRIEF_FLOWS = [
    "as_of",
    "date",
    "trade",
    "currency",
    "event",
    "leg",
    "rate",
    "is_known",
    "amount",
    "probability",
    "expected",
]
_OF_BONDS = "clean_price", "dirty_price", "bond_yield", "discount_spread"


def show_answer(answer: Answer, title: str, out: Path | None, kind: str | None, rest: str) -> None:
    """Print or write the table, and then print its caveats.

    With a file or a format, the caveats go to standard error. `rest` tells the user how to see them all.
    """
    table, is_printed = answer.table, out is None and kind is None
    if is_printed and "event" in table:
        table = table[[name for name in _BRIEF_FLOWS if name in table]]
        if (is_fx := (table.event == "fixing") & table.leg.str.startswith("FX-")).any():  # these are not percentages
            table = table.assign(rate=table.rate.mask(is_fx), fx_rate=table.rate.where(is_fx))
    if is_printed and "unexplained" in table:
        idle = [name for name in table.loc[:, "time":"dropped"] if (table[name].fillna(0) == 0).all()]
        table = table.drop(columns=idle + [name for name in ("predicted", "missed") if table[name].isna().all()])
    if is_printed and "clean_price" in table:
        table = table.drop(columns=[name for name in _OF_BONDS if table[name].isna().all()])
    show(table, title, out, kind)
    console = make_console(stderr=not is_printed)
    print_caveats(console, answer.caveats, rest)
    for note in answer.notes:
        say(console, f"note: {note}")
