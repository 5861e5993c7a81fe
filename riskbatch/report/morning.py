"""One self-contained HTML page of a run: failures and doubts, then totals, ladders, scenarios, models and smiles."""

from collections.abc import Iterator
from itertools import cycle

import pandas as pd

from riskbatch.analysis.overview import ModelRange, Overview, ParameterRange, SmileFit, SweepGrid, SweepList
from riskbatch.analysis.run_summary import CellCounts, Doubt, FitErrors
from riskbatch.labels import ALL_BOOKS
from riskbatch.report import drawing
from riskbatch.report.drawing import grid, heat_map, panels, tag
from riskbatch.report.summary import currency_label
from riskbatch.report.terminal import money, with_error
from riskbatch.scenarios.shocks import IN_BP

_MOST_DOUBTS = 50


def _failures(cells: CellCounts) -> str:
    counts, failures = cells
    tally = tag("p", ", ".join(f"{count:,} {name}" for name, count in counts.items()) + " cells.", "small")
    if not (counts["failed"] or counts.get("pending")):
        return tag("p", "Nothing failed.", "good") + tally
    rows = [
        [", ".join(named[:5]) + f" and {len(named) - 5} more" * (len(named) > 5), why]
        for why, named in failures.items()
    ]
    headline = f"{counts['failed']:,} cells failed" + " and the run is unfinished" * ("pending" in counts)
    return tag("p", f"{headline}. The totals leave them out.", "bad") + grid(["trade (model)", "why"], rows, 2) + tally


def _doubts(rows: list[Doubt]) -> str:
    if not rows:
        return tag("p", "No price carries a doubt.", "good")
    more = f" The first {_MOST_DOUBTS} are here, and the store's messages have them all." * (len(rows) > _MOST_DOUBTS)
    headline = tag("p", f"{len(rows):,} prices should be read before they are booked.{more}", "bad")
    return headline + grid(["trade", "model", "why"], [list(row) for row in rows[:_MOST_DOUBTS]], 3)


def _totals(totals: pd.DataFrame, risks: list[str]) -> str:
    rows = [
        [
            currency_label(row["currency"]),
            "all books" if row["book"] == ALL_BOOKS else row["book"],
            int(row["trades"]),
            int(row["missing"]),
            *(with_error(row[measure], row[f"{measure}_stderr"]) for measure in ("pv", *risks)),
        ]
        for row in totals.to_dict("records")
    ]
    return grid(["currency", "book", "trades", "missing", "pv", *risks], rows, 2)


def _years(time: float) -> str:
    return "" if not time else f"{round(12 * time)}M" if time < 1.9 and time > 0.07 else f"{time:.2g}Y"


def _ladders(run: Overview) -> Iterator[tuple[str, str]]:
    for measure, ladders in (("Delta", run.delta_ladders), ("Correlation", run.corr_ladders)):
        for index, currency, rungs in ladders:
            labels = [label.removeprefix(index).removeprefix(" correlation").strip() for label in rungs.index]
            yield f"{measure}: {index}, in {currency}", drawing.bars(labels, rungs.to_numpy())
    for surface, currency, rungs in run.vega_ladders:
        expiries, tenors = (list(map(_years, axis)) for axis in rungs.axes)
        yield f"Vega: {surface}, in {currency}", heat_map("expiry", expiries, tenors, rungs.to_numpy())


def _sweep(sweep: SweepGrid | SweepList) -> tuple[str, str]:
    pnl = sweep.pnl
    if isinstance(sweep, SweepList):
        title = sweep.sweep + f": the worst {len(pnl)} of {sweep.scenarios}" * (len(pnl) < sweep.scenarios)
        return title, heat_map("", list(pnl.index), list(map(currency_label, pnl.columns)), pnl.to_numpy())
    down, across = (
        [f"{1e4 * size:+.4g}bp" if axis.name in IN_BP else f"{size:g}" for size in axis] for axis in pnl.axes
    )
    corner = " \\ ".join(axis.name for axis in pnl.axes)
    return f"{sweep.sweep}, {currency_label(sweep.currency)}", heat_map(corner, down, across, pnl.to_numpy())


def _model_ranges(ranges: list[ModelRange]) -> str:
    rows = [
        [
            *(row.trade, row.currency, row.lowest, row.highest),
            *(money(row.low), money(row.high), with_error(row.width, row.error), f"{1e4 * row.share:.1f}"),
        ]
        for row in ranges
    ]
    columns = ["trade", "currency", "lowest", "highest", "low", "high", "range ± Monte Carlo", "bp of notional"]
    return grid(columns, rows, 4) if rows else tag("p", "No trade has two different prices.")


def _parameter_ranges(ranges: list[ParameterRange], is_asked: bool) -> str:
    rows = [
        [
            *(row.trade, row.currency, row.model, row.lowest or "as priced", row.highest or "as priced"),
            *(with_error(row.width, row.error), f"{1e4 * row.share:.1f}", money(row.model_range)),
        ]
        for row in ranges
    ]
    columns = [
        "trade",
        "currency",
        "model",
        "lowest",
        "highest",
        "range ± Monte Carlo",
        "bp of notional",
        "model range",
    ]
    nothing = "No price moves with a parameter that no quote pins." if is_asked else "The job did not ask for them."
    return grid(columns, rows, 5) if rows else tag("p", nothing)


def _smiles(fits: list[FitErrors], smiles: list[SmileFit]) -> str:
    if not fits:
        return tag("p", "No model was calibrated.")
    rows = [[fit.model, fit.quotes, f"{1e4 * fit.root_mean_square:.2f}", f"{1e4 * fit.worst:.2f}"] for fit in fits]
    colours = dict(zip((fit.model for fit in fits), cycle(drawing.COLOURS)))
    charts = []
    for currency, instrument, quotes in smiles:
        lines = [
            (colours[model], fit.strike.to_numpy(), fit.model_vol.to_numpy()) for model, fit in quotes.groupby("model")
        ]
        chart = drawing.smiles(quotes.strike.to_numpy(), quotes.market_vol.to_numpy(), lines)
        charts.append((f"{currency} {instrument}", chart))
    note = tag("p", "Normal volatility in bp by strike. Dots are the market.", "small")
    return grid(["model", "quotes", "RMS error, bp", "worst"], rows) + note + drawing.legend(colours) + panels(charts)


def morning_page(run: Overview) -> str:
    attributes, ladders, scenarios = run.attributes, list(_ladders(run)), list(map(_sweep, run.sweeps))
    sections = {
        "Failures": _failures(run.cells),
        "Doubts": _doubts(run.doubts),
        "Book totals": _totals(run.book_totals, run.risks),
        "Ladders": panels(ladders) if ladders else tag("p", "The job asked for no ladder."),
        "Scenario P&L": panels(scenarios) if scenarios else tag("p", "The job had no scenario."),
        "Model ranges": _model_ranges(run.model_ranges),
        "Parameter ranges": _parameter_ranges(run.parameter_ranges, "parameter_range" in attributes["risk"]),
        "Market against models": _smiles(run.fits, run.smiles),
        "Notes": "".join(tag("p", note, "small") for note in attributes["notes"] or ["None."]),
    }
    title = f"riskbatch: {attributes['as_of']}"
    sizes = ", ".join(f"{size:,} {dim}{'s' * (size != 1)}" for dim, size in run.sizes.items())
    about = f"{sizes}. Finished {attributes.get('finished', 'not yet')}. Sums use each trade's primary model."
    body = "".join(f"<section>{tag('h2', name)}{content}</section>" for name, content in sections.items())
    policy = "default-src 'none'; style-src 'unsafe-inline'"
    return (
        f'<!doctype html><html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
        f'<meta name="viewport" content="width=device-width">{tag("title", title)}<style>{drawing.STYLE}</style></head>'
        f"<body>{tag('h1', title)}{tag('p', about, 'small')}{body}</body></html>\n"
    )
