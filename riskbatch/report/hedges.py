"""This module prints the output of `riskbatch hedge`."""

from pathlib import Path

from riskbatch.analysis.hedges.solution import Hedge
from riskbatch.report.exports import show
from riskbatch.report.summary import print_caveats
from riskbatch.report.terminal import make_console, money, percent, say, table

_MOST_RUNGS = 20


def show_hedge(hedge: Hedge, out: Path | None, kind: str | None) -> None:
    """Show the hedges and the risk that is left.

    With a format and no file, everything but the trades goes to standard error.
    """
    console = make_console(stderr=kind is not None and out is None)
    if out or kind:
        show(hedge.trade_file, "", out, kind)
    if out or not kind:
        rows = [
            [
                row.id.split(" ", 2)[2],
                f"{row.position} payer" if row.position else row.side,
                f"{row.notional:,}",
                percent(row.rate),
            ]
            for row in hedge.trades.itertuples()
        ]
        console.print(table("Hedges", ["instrument", "side", "notional", "rate"], rows, 2))
    largest = hedge.rungs.loc[hedge.rungs.left.abs().nlargest(_MOST_RUNGS).index].sort_index()
    rows = [
        [row.measure, row.quote, *map(money, (row.before, row.hedge, row.left))]
        for row in largest.itertuples()
        if abs(row.left) >= 0.5
    ]
    if rows:
        console.print(table("The largest rungs that are left", ["", "quote", "before", "hedge", "left"], rows, 2))
    rows = [[*row[:2], *map(money, row[2:])] for row in hedge.sums.itertuples(index=False)]
    console.print(table("In all; each bucket is netted, and not each rung", list(hedge.sums), rows, 2))
    print_caveats(console, hedge.caveats, "riskbatch query --doubts")
    for note in hedge.notes:
        say(console, f"note: {note}")
