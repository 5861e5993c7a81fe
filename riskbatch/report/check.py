"""This module prints the output of `riskbatch check`."""

from rich.console import Console

from riskbatch.analysis.inspection import Check
from riskbatch.market.conventions.dates import iso
from riskbatch.report.summary import print_failures
from riskbatch.report.terminal import say, table

_KINDS = ("curve", "closed_form", "grid", "monte_carlo", "matured", "unsupported", "failed")


def print_check(console: Console, check: Check) -> None:
    for label, lines in (("guess", check.guesses), ("note", check.notes)):
        for line in lines:
            say(console, f"{label}: {line}")
    curves = [[curve.name, "discounts" * curve.discounts, curve.quotes, iso(curve.last_node)] for curve in check.curves]
    console.print(table("Curves", ["index", "", "quotes", "last node"], curves, 2))
    rows = [[name, *(counts[kind] for kind in _KINDS)] for name, counts in check.methods.items()]
    console.print(table("Trades by method", ["model", *_KINDS], rows))
    print_failures(console, check.failures, "would fail")
    verdict = (
        f"{check.failing:,} of them would fail" if check.failing else "nothing is wrong that shows before calibration"
    )
    console.print(f"The job is valid: {check.trades:,} trades as of {iso(check.as_of)}; {verdict}.")
