"""What a run ends with: totals, calibration errors and failures."""

from rich.console import Console

from riskbatch.analysis.run_summary import MOST_REASONS, BasePrices, ModelTotal, RunSummary
from riskbatch.report.terminal import money, printable, table, with_error


def currency_label(name: str) -> str:
    return name.replace("*", "all in ")


def print_prices(console: Console, base: BasePrices) -> None:
    """Every trade's value under each model, side by side, in as many tables as the width needs."""
    trades, currencies, prices = base
    room = console.width - max(map(len, trades)) - 10
    pages: list[list[str]] = [[]]
    for model in prices:
        if pages[-1] and sum(max(len(name), 11) + 3 for name in (*pages[-1], model)) > room:
            pages.append([])
        pages[-1].append(model)
    for page in pages:
        rows = [[trade, currencies[n], *(money(prices[model][n]) for model in page)] for n, trade in enumerate(trades)]
        console.print(table("Present values", ["trade", "", *page], rows, 2))


def print_failures(console: Console, failures: dict[str, list[str]], verb: str) -> None:
    for message, cells in list(failures.items())[:MOST_REASONS]:
        more = f" and {len(cells) - 3} more" if len(cells) > 3 else ""
        console.print(printable(f"{verb}: {', '.join(cells[:3])}{more}: {message}"), style="red", soft_wrap=True)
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
    if run.doubts:
        named = ", ".join(f"{doubt.trade} ({doubt.model})" for doubt in run.doubts[:3]) + ", ..." * (
            len(run.doubts) > 3
        )
        line = f"{len(run.doubts):,} of the base's cells carry a doubt in their message: {named}"
        console.print(printable(line), style="yellow", soft_wrap=True)
    tally = ", ".join(f"{count:,} {name}" for name, count in run.cells.by_status.items())
    console.print(f"Cells: {tally}. Took {seconds:.1f} s. Results for {run.as_of} are in {run.store}", soft_wrap=True)
