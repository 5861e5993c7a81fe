"""This module prints the summary that ends a run: totals, calibration errors and failures."""

from collections.abc import Sequence

from rich.console import Console

from riskbatch.analysis.caveats import IN_DOUBT, Caveat
from riskbatch.analysis.run_summary import MOST_REASONS, ModelTotal, PrimaryPrices, RunSummary
from riskbatch.report.terminal import money, say, table, with_error

_MOST_NAMED = 5


def currency_label(name: str) -> str:
    return name.replace("*", "all in ")


def print_prices(console: Console, base: PrimaryPrices) -> None:
    """Print every trade's value under each model, side by side, in as many tables as the width needs."""
    trades, currencies, prices = base
    rows = [[trade, currencies[n], *(money(values[n]) for values in prices.values())] for n, trade in enumerate(trades)]
    console.print(table("Present values", ["trade", "", *prices], rows, 2))


def print_caveats(console: Console, caveats: Sequence[Caveat], rest: str) -> None:
    """Print the first few caveats. `rest` tells the user how to see them all."""
    for caveat in caveats[:MOST_REASONS]:
        say(console, caveat.text(_MOST_NAMED), "yellow" if caveat.kind.startswith(IN_DOUBT) else "red")
    if len(caveats) > MOST_REASONS or any(len(caveat.trades) > _MOST_NAMED for caveat in caveats):
        more = f"There are {len(caveats) - MOST_REASONS:,} more reasons. " * (len(caveats) > MOST_REASONS)
        say(console, f"{more}For every trade and reason: {rest}")


def print_failures(console: Console, failures: dict[str, list[str]], verb: str) -> None:
    for message, cells in list(failures.items())[:MOST_REASONS]:
        more = f" and {len(cells) - 3} more" if len(cells) > 3 else ""
        say(console, f"{verb}: {', '.join(cells[:3])}{more}: {message}", "red")
    if len(failures) > MOST_REASONS:
        console.print("There are more reasons than these; a store's status and message variables have them all.")


def _total_row(total: ModelTotal) -> list[str]:
    count, value = f"{total.trades} of {total.trades + total.missing}", with_error(total.pv, total.pv_stderr)
    return [currency_label(total.currency), total.model, count, value, *map(money, total.risks)]


def print_summary(console: Console, run: RunSummary, seconds: float) -> None:
    console.print(table("Totals", ["currency", "model", "trades", "pv", *run.risks], map(_total_row, run.totals), 2))
    if run.fits:
        rows = [
            [fit.model, fit.calibrations, fit.quotes, f"{1e4 * fit.root_mean_square:.2f}", f"{1e4 * fit.worst:.2f}"]
            for fit in run.fits
        ]
        columns = ["model", "calibrations", "quotes", "RMS", "worst"]
        console.print(table("Calibration errors, in bp of normal volatility", columns, rows))
    print_failures(console, run.cells.failures, "failed")
    if run.other_doubts:
        say(console, "Under models that the primary totals do not use:")
        print_caveats(console, run.other_doubts, f"riskbatch query {run.store} --doubts --model '*'")
    say(
        console,
        "In the primary totals:" if run.caveats else "The primary totals have every trade, and none is in doubt.",
    )
    print_caveats(console, run.caveats, f"riskbatch query {run.store} --doubts")
    if run.reused:
        say(console, f"Reused {run.reused[0]:,} cells from {run.reused[1]}")
    tally = ", ".join(f"{count:,} {name}" for name, count in run.cells.by_status.items())
    say(console, f"Cells: {tally}. Took {seconds:.1f} s. Results for {run.as_of} are in {run.store}")
