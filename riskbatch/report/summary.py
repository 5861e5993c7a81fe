"""What a run ends with: totals, calibration errors and failures.

It reads a few arrays with Zarr alone. Importing xarray and opening whole groups would add a second to every run.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from rich.console import Console

from riskbatch.errors import DOUBT
from riskbatch.report.terminal import money, printable, table, with_error
from riskbatch.storage.location import Location
from riskbatch.storage.schema import MODEL_TOTALS, PRIMARY, TOTALS

_MOST_FAILURES = 10


def currency_label(name: str) -> str:
    return name.replace("*", "all in ")


def scalar_risks(attributes: dict[str, Any]) -> list[str]:
    return [risk for risk in attributes["risk"] if "ladder" not in risk]


def _read(location: Location, path: str, selection: Any = ...) -> Any:
    return location.array(path)[selection]


def _totals(location: Location, risks: list[str]) -> Iterator[list[str]]:
    """The base scenario and the sum of all books are the first on their axes."""
    columns = {
        name: np.vstack(
            [_read(location, f"{TOTALS}/{name}", (0, 0)), _read(location, f"{MODEL_TOTALS}/{name}", np.s_[0, :, 0])]
        )
        for name in ("pv", "pv_stderr", "trades", "missing", *risks)
    }
    models = [PRIMARY, *_read(location, "model")]
    for c, currency in enumerate(_read(location, f"{TOTALS}/currency")):
        for m, model in enumerate(models):
            row = {name: float(values[m, c]) for name, values in columns.items()}
            count = f"{row['trades']:.0f} of {row['trades'] + row['missing']:.0f}"
            figures = with_error(row["pv"], row["pv_stderr"]), *(money(row[risk]) for risk in risks)
            yield [currency_label(currency), model, count, *figures]


def _calibrations(location: Location) -> Iterator[list[object]]:
    base = slice(int((_read(location, "calibration/quotes/scenario_name") == "base").sum()))
    models, ids, misses = (
        _read(location, f"calibration/quotes/{name}", base) for name in ("model_name", "calibration_id", "error")
    )
    for model in dict.fromkeys(models):
        errors, count = 1e4 * misses[models == model], len(set(ids[models == model]))
        yield [model, count, len(errors), f"{np.sqrt(np.mean(errors**2)):.2f}", f"{np.abs(errors).max():.2f}"]


def print_prices(console: Console, location: Location) -> None:
    """Every trade's value under each model, side by side, in as many tables as the width needs."""
    trades, currencies, models = (_read(location, name).tolist() for name in ("trade", "currency", "model"))
    prices, room = dict(zip(models, _read(location, "pv", 0), strict=True)), console.width - max(map(len, trades)) - 10
    pages: list[list[str]] = [[]]
    for model in models:
        if pages[-1] and sum(max(len(name), 11) + 3 for name in (*pages[-1], model)) > room:
            pages.append([])
        pages[-1].append(model)
    for page in pages:
        rows = [[trade, currencies[n], *(money(prices[each][n]) for each in page)] for n, trade in enumerate(trades)]
        console.print(table("Present values", ["trade", "", *page], rows, 2))


def print_failures(console: Console, failures: dict[str, list[str]], verb: str) -> None:
    for message, cells in list(failures.items())[:_MOST_FAILURES]:
        more = f" and {len(cells) - 3} more" if len(cells) > 3 else ""
        console.print(printable(f"{verb}: {', '.join(cells[:3])}{more}: {message}"), style="red", soft_wrap=True)
    if len(failures) > _MOST_FAILURES:
        console.print("There are more reasons than these; a store's status and message variables have them all.")


def cell_counts(location: Location) -> tuple[dict[str, int], dict[str, list[str]]]:
    """The cells of each status, and the first few that failed, by reason."""
    is_complete, statuses = (location.attributes() or {}).get("complete"), location.array("status")
    counts = dict.fromkeys(("ok", "unsupported", "failed", *["pending"] * (not is_complete)), 0)
    failures: dict[str, list[str]] = {}
    for first in range(0, statuses.shape[0], statuses.chunks[0]):
        part = slice(first, first + statuses.chunks[0])
        status = np.asarray(statuses[part])
        counts = {name: count + int((status == name).sum()) for name, count in counts.items()}
        if len(failures) < _MOST_FAILURES and (status == "failed").any():
            messages, scenarios = _read(location, "message", part), _read(location, "scenario", part)
            models, trades = _read(location, "model"), _read(location, "trade")
            for s, m, t in np.argwhere(status == "failed")[:10000]:
                where = f"{trades[t]} ({models[m]}{'' if scenarios[s] == 'base' else ', ' + scenarios[s]})"
                failures.setdefault(messages[s, m, t], []).append(where)
    return counts, failures


def doubts(location: Location) -> list[tuple[str, str, str]]:
    """The trade, model and doubts of each cell of the base scenario that has any."""
    messages = _read(location, "message", 0)
    places = np.argwhere(np.strings.find(messages, DOUBT) >= 0)
    if not len(places):
        return []
    models, trades = _read(location, "model"), _read(location, "trade")
    return [
        (
            trades[t],
            models[m],
            "; ".join(part.removeprefix(DOUBT) for part in messages[m, t].split("; ") if DOUBT in part),
        )
        for m, t in places
    ]


def print_summary(console: Console, location: Location, seconds: float) -> int:
    """Returns the number of failed cells."""
    attributes = location.attributes() or {}
    risks = scalar_risks(attributes)
    console.print(table("Totals", ["currency", "model", "trades", "pv", *risks], _totals(location, risks), 2))
    if rows := list(_calibrations(location)):
        columns = ["model", "calibrations", "quotes", "RMS", "worst"]
        console.print(table("Calibration errors, in bp of normal volatility", columns, rows))
    counts, failures = cell_counts(location)
    print_failures(console, failures, "failed")
    if doubted := doubts(location):
        named = ", ".join(f"{trade} ({model})" for trade, model, _ in doubted[:3]) + ", ..." * (len(doubted) > 3)
        line = f"{len(doubted):,} of the base's cells carry a doubt in their message: {named}"
        console.print(printable(line), style="yellow", soft_wrap=True)
    tally = ", ".join(f"{count:,} {name}" for name, count in counts.items())
    console.print(
        f"Cells: {tally}. Took {seconds:.1f} s. Results for {attributes['as_of']} are in {location}", soft_wrap=True
    )
    return counts["failed"]
