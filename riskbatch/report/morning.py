"""One self-contained HTML page of a run: failures and doubts, then totals, ladders, scenarios, models and smiles."""

from collections.abc import Iterator
from itertools import cycle

import numpy as np
import pandas as pd
import xarray as xr

from riskbatch.job.book import ALL_BOOKS
from riskbatch.report import drawing
from riskbatch.report.drawing import grid, heat_map, panels, tag
from riskbatch.report.summary import cell_counts, currency_label, doubts, scalar_risks
from riskbatch.report.terminal import money, with_error
from riskbatch.scenarios.shocks import IN_BP
from riskbatch.storage.location import Location
from riskbatch.storage.reading import open_results
from riskbatch.storage.schema import TOTALS

_MOST_ROWS = 20
_MOST_DOUBTS = 50
_MOST_SMILES = 8


def _failures(store: str) -> str:
    counts, failures = cell_counts(Location.of(store))
    tally = tag("p", ", ".join(f"{count:,} {name}" for name, count in counts.items()) + " cells.", "small")
    if not (counts["failed"] or counts.get("pending")):
        return tag("p", "Nothing failed.", "good") + tally
    rows = [
        [", ".join(cells[:5]) + f" and {len(cells) - 5} more" * (len(cells) > 5), why]
        for why, cells in failures.items()
    ]
    headline = f"{counts['failed']:,} cells failed" + " and the run is unfinished" * ("pending" in counts)
    return tag("p", f"{headline}. The totals leave them out.", "bad") + grid(["trade (model)", "why"], rows, 2) + tally


def _doubts(store: str, results: xr.Dataset) -> str:
    """Those in the totals come first."""
    primary = dict(zip(results.trade.values, results.primary_model.values, strict=True))
    rows = sorted(doubts(Location.of(store)), key=lambda row: primary[row[0]] != row[1])
    if not rows:
        return tag("p", "No price carries a doubt.", "good")
    more = f" The first {_MOST_DOUBTS} are here, and the store's messages have them all." * (len(rows) > _MOST_DOUBTS)
    headline = tag("p", f"{len(rows):,} prices should be read before they are booked.{more}", "bad")
    return headline + grid(["trade", "model", "why"], [list(row) for row in rows[:_MOST_DOUBTS]], 3)


def _totals(totals: xr.Dataset, risks: list[str]) -> str:
    base, rows = (
        totals[["pv", "pv_stderr", "trades", "missing", *risks, *(f"{each}_stderr" for each in risks)]]
        .isel(scenario=0)
        .load(),
        [],
    )
    for currency in base.currency.values:
        for book in base.book.values:
            row = base.sel(currency=currency, book=book)
            if row.trades + row.missing > 0:
                value = with_error(float(row.pv), float(row.pv_stderr))
                name = "all books" if book == ALL_BOOKS else book
                rows.append(
                    [
                        currency_label(currency),
                        name,
                        int(row.trades),
                        int(row.missing),
                        value,
                        *(with_error(float(row[each]), float(row[f"{each}_stderr"])) for each in risks),
                    ]
                )
    return grid(["currency", "book", "trades", "missing", "pv", *risks], rows, 2)


def _years(time: float) -> str:
    return "" if not time else f"{round(12 * time)}M" if time < 1.9 and time > 0.07 else f"{time:.2g}Y"


def _ladders(totals: xr.Dataset) -> Iterator[tuple[str, str]]:
    own = totals.isel(scenario=0).sel(
        book=ALL_BOOKS, currency=[each for each in totals.currency.values if each[0] != "*"]
    )
    deltas, vegas = (own[name].to_dataframe().reset_index() for name in ("delta_ladder", "vega_ladder"))
    for (currency, curve), rows in deltas[deltas.delta_ladder.abs() >= 0.005].groupby(
        ["currency", "curve"], sort=False
    ):
        labels = [label.removeprefix(curve).strip() for label in rows.curve_quote]
        yield f"Delta: {curve}, in {currency}", drawing.bars(labels, rows.delta_ladder.to_numpy())
    for (currency, surface), rows in vegas[vegas.vega_ladder.abs() >= 0.005].groupby(
        ["currency", "vol_surface"], sort=False
    ):
        table = rows.fillna({"vol_tenor": 0}).pivot_table("vega_ladder", "vol_expiry", "vol_tenor", "sum")
        axes = list(map(_years, table.index)), list(map(_years, table.columns.to_numpy()))
        yield f"Vega: {surface}, in {currency}", heat_map("expiry", *axes, table.to_numpy())


def _scenarios(totals: xr.Dataset) -> Iterator[tuple[str, str]]:
    whole = totals[["pv", "missing"]].sel(book=ALL_BOOKS).load()
    pnl = (whole.pv - whole.pv.isel(scenario=0, drop=True)).where(
        whole.missing == whole.missing.isel(scenario=0, drop=True)
    )
    currencies = [each for each in pnl.currency.values if each[0] == "*"] or list(pnl.currency.values)
    places = pd.DataFrame({name: each.values for name, each in pnl.coords.items() if each.dims == ("scenario",)})[1:]
    for sweep, rows in places.groupby("sweep", sort=False):
        axes = [str(name) for name in rows if rows[name].dtype.kind == "f" and rows[name].nunique() > 1]
        values = pnl.isel(scenario=rows.index.to_numpy())
        if len(axes) == 2 and not rows.duplicated(axes).any():
            for currency in currencies:
                table = rows.assign(pnl=values.sel(currency=currency).values).pivot(
                    index=axes[0], columns=axes[1], values="pnl"
                )
                labels = (
                    [f"{1e4 * each:+.4g}bp" if name in IN_BP else f"{each:g}" for each in own]
                    for name, own in zip(axes, table.axes, strict=True)
                )
                yield (
                    f"{sweep}, {currency_label(currency)}",
                    heat_map(" \\ ".join(axes), next(labels), next(labels), table.to_numpy()),
                )
            continue
        worst = np.argsort(
            np.nan_to_num(values.sel(currency=currencies).values, nan=-np.inf).min(axis=1), kind="stable"
        )
        shown = values.isel(scenario=worst[:_MOST_ROWS]) if len(worst) > _MOST_ROWS else values
        title = f"{sweep}: the worst {_MOST_ROWS} of {len(worst)}" if len(worst) > _MOST_ROWS else str(sweep)
        yield (
            title,
            heat_map("", list(shown.scenario.values), list(map(currency_label, pnl.currency.values)), shown.values),
        )


def _model_ranges(results: xr.Dataset) -> str:
    base = results[["pv", "model_low", "model_high", "model_range", "model_range_stderr"]].isel(scenario=0).load()
    sizes, rows = np.nan_to_num((base.model_range / abs(base.notional)).values, posinf=0.0), []
    for n in (n for n in np.argsort(-sizes, kind="stable")[:_MOST_ROWS] if sizes[n] > 0):
        own = base.isel(trade=n)
        low, high = (base.model.values[pick(own.pv.values)] for pick in (np.nanargmin, np.nanargmax))
        ends = money(float(own.model_low)), money(float(own.model_high))
        spread = with_error(float(own.model_range), float(own.model_range_stderr))
        rows.append([base.trade.values[n], base.currency.values[n], low, high, *ends, spread, f"{1e4 * sizes[n]:.1f}"])
    columns = ["trade", "currency", "lowest", "highest", "low", "high", "range ± Monte Carlo", "bp of notional"]
    return grid(columns, rows, 4) if rows else tag("p", "No trade has two different prices.")


def _smiles(quotes: xr.Dataset) -> str:
    count = int((np.asarray(quotes.scenario_name.values, object) == "base").sum())
    table = (
        quotes.isel(row=slice(count))
        .to_dataframe()
        .rename(columns={"model_name": "model"})
        .dropna(subset=["market_vol", "model_vol"])
    )
    if table.empty:
        return tag("p", "No model was calibrated.")
    errors = (1e4 * table.error.abs()).groupby(table.model, sort=False)
    rows = [[model, len(own), f"{np.sqrt(np.mean(own**2)):.2f}", f"{own.max():.2f}"] for model, own in errors]
    colours = dict(zip(table.model.unique(), cycle(drawing.COLOURS)))
    # The smiles that the most models were fitted to, with the worst fits first among equals.
    rank = table.assign(
        miss=table.error.abs(), smile=table.groupby(["instrument", "calibration_id"]).strike.transform("size") > 1
    )
    rank = rank.groupby(["currency", "instrument"]).agg(
        smile=("smile", "any"), models=("model", "nunique"), miss=("miss", "max")
    )
    charts = []
    for currency, instrument in rank.sort_values(["smile", "models", "miss"], ascending=False).index[:_MOST_SMILES]:
        own = table[(table.currency == currency) & (table.instrument == instrument)].sort_values("strike")
        fits = own[own.calibration_id == own.groupby("model").calibration_id.transform("first")]
        lines = [
            (colours[model], fit.strike.to_numpy(), fit.model_vol.to_numpy()) for model, fit in fits.groupby("model")
        ]
        charts.append(
            (f"{currency} {instrument}", drawing.smiles(fits.strike.to_numpy(), fits.market_vol.to_numpy(), lines))
        )
    note = tag("p", "Normal volatility in bp by strike. Dots are the market.", "small")
    return grid(["model", "quotes", "RMS error, bp", "worst"], rows) + note + drawing.legend(colours) + panels(charts)


def morning_page(store: str, allow_incomplete: bool = False) -> str:
    results, totals, quotes = (
        open_results(store, group=group, allow_incomplete=allow_incomplete)
        for group in (None, TOTALS, "calibration/quotes")
    )
    attributes = results.attrs
    ladders, scenarios = list(_ladders(totals)), list(_scenarios(totals))
    sections = {
        "Failures": _failures(store),
        "Doubts": _doubts(store, results),
        "Book totals": _totals(totals, scalar_risks(attributes)),
        "Ladders": panels(ladders) if ladders else tag("p", "The job asked for no ladder."),
        "Scenario P&L": panels(scenarios) if scenarios else tag("p", "The job had no scenario."),
        "Model ranges": _model_ranges(results),
        "Market against models": _smiles(quotes),
        "Notes": "".join(tag("p", note, "small") for note in attributes["notes"] or ["None."]),
    }
    title = f"riskbatch: {attributes['as_of']}"
    sizes = ", ".join(
        f"{results.sizes[dim]:,} {dim}{'s' * (results.sizes[dim] != 1)}" for dim in ("trade", "model", "scenario")
    )
    about = f"{sizes}. Finished {attributes.get('finished', 'not yet')}. Sums use each trade's primary model."
    body = "".join(f"<section>{tag('h2', name)}{content}</section>" for name, content in sections.items())
    policy = "default-src 'none'; style-src 'unsafe-inline'"
    return (
        f'<!doctype html><html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
        f'<meta name="viewport" content="width=device-width">{tag("title", title)}<style>{drawing.STYLE}</style></head>'
        f"<body>{tag('h1', title)}{tag('p', about, 'small')}{body}</body></html>\n"
    )
