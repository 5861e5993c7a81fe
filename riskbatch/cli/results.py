"""The commands that read a store."""

from pathlib import Path
from typing import Annotated

import typer

from riskbatch.errors import InputError

commands = typer.Typer()

Store = Annotated[str, typer.Argument(help="A store's path or URL.", show_default=False)]
Scenarios = Annotated[list[str] | None, typer.Option("--scenario", help="A name or a pattern; by default base.")]
Models = Annotated[list[str] | None, typer.Option("--model", help="The same; by default each trade's primary.")]
Books = Annotated[list[str] | None, typer.Option("--book", help="A name or a pattern.")]
Top = Annotated[int | None, typer.Option(min=1, help="Keep this many rows, largest first.")]
Out = Annotated[Path | None, typer.Option(help="Write a .csv, .json, .parquet or .xlsx file.")]
Format = Annotated[str | None, typer.Option("--format", help="Print csv or json.")]
Incomplete = Annotated[bool, typer.Option("--allow-incomplete", help="Read an unfinished store too.")]


def _split(given: list[str] | None) -> list[str]:
    return [name.strip() for each in given or () for name in each.split(",") if name.strip()]


@commands.command()
def query(
    store: Store,
    measure: Annotated[
        list[str] | None, typer.Option(help="A variable such as delta or vega_ladder; by default pv.")
    ] = None,
    scenario: Scenarios = None,
    model: Models = None,
    book: Books = None,
    trade: Annotated[list[str] | None, typer.Option(help="An id or a pattern.")] = None,
    currency: Annotated[list[str] | None, typer.Option(help="A currency.")] = None,
    tag: Annotated[list[str] | None, typer.Option(help="A tag's value, as in desk=London.")] = None,
    by: Annotated[
        list[str] | None, typer.Option(help="Sum by book, currency, trade_type or a tag such as tag_desk.")
    ] = None,
    top: Top = None,
    pnl: Annotated[bool, typer.Option("--pnl", help="Each scenario's value less the base's.")] = False,
    var: Annotated[
        float | None, typer.Option(help="Value at risk and expected shortfall at a level such as 0.99.")
    ] = None,
    out: Out = None,
    kind: Format = None,
    allow_incomplete: Incomplete = False,
) -> None:
    """Filter, group and rank a store's results. Each filter can be repeated."""
    from dataclasses import replace

    from riskbatch.analysis.profit_and_loss import scenario_pnl, value_at_risk
    from riskbatch.analysis.query import Query, ranked
    from riskbatch.report.exports import show

    if var is not None and not 0.5 <= var < 1:
        raise typer.BadParameter("--var is a level from 0.5 to below 1, such as 0.99")
    if pnl + (var is not None) + bool(measure) > 1:
        raise typer.BadParameter("give one of --measure, --pnl and --var")
    labels = {"book": book or [], "currency": currency or []}
    for each in tag or ():
        name, equals, value = each.partition("=")
        if not equals:
            raise typer.BadParameter("--tag takes a name and a value, as in desk=London")
        labels.setdefault(f"tag_{name.lower().removeprefix('tag_')}", []).append(value)
    groups = _split(by) if by else ["currency"] if (pnl or var) and not trade else None
    asked = Query(
        store,
        _split(measure) or ["pv"],
        scenario or ["base"],
        model or ["primary"],
        trade or [],
        labels,
        groups,
        allow_incomplete,
    )
    if var is not None:
        history = asked.results.scenario.values[asked.results.sweep.values == "history"]
        if not (scenario or len(history)):
            raise InputError.at(store, "it has no sweep named history; choose the scenarios with --scenario")
        table, column = value_at_risk(replace(asked, scenarios=scenario or list(history)), var), "var"
    elif pnl:
        table, column = scenario_pnl(replace(asked, scenarios=scenario or ["*"])), "pnl"
    else:
        table, column = asked.table(), asked.measures[0]
    show(ranked(table, column, top) if top else table, store, out, kind)


@commands.command()
def diff(
    before: Store,
    after: Store,
    measure: Annotated[str, typer.Option(help="The variable to compare.")] = "pv",
    scenario: Scenarios = None,
    model: Models = None,
    book: Books = None,
    top: Top = None,
    out: Out = None,
    kind: Format = None,
    allow_incomplete: Incomplete = False,
) -> None:
    """Show what moved between two runs, with new and dropped trades."""
    from riskbatch.analysis.differences import differences
    from riskbatch.analysis.query import Query
    from riskbatch.report.exports import show

    asked = Query(
        before, [measure], scenario or ["base"], model or ["primary"], [], {"book": book or []}, None, allow_incomplete
    )
    table, same = differences(asked, after)
    show(table.head(top) if top else table, f"{measure}: {len(table):,} differ, and {same:,} are the same", out, kind)


@commands.command()
def report(
    store: Store,
    out: Annotated[Path, typer.Option(help="The page to write.")] = Path("report.html"),
    allow_incomplete: Incomplete = False,
) -> None:
    """Write one self-contained HTML page of a run, for the morning."""
    from riskbatch.analysis.overview import Overview
    from riskbatch.report.morning import morning_page

    page = morning_page(Overview.of(store, allow_incomplete))
    try:
        out.write_text(page, encoding="utf-8")
    except OSError as error:
        raise InputError.at(str(out), f"cannot write here: {error.strerror}") from None
    typer.echo(f"Wrote {out}")


@commands.command()
def verify(store: Store) -> None:
    """Read every chunk of a store. Exit status: 0 if it is whole; 1 if it is unfinished or damaged."""
    from riskbatch.storage.location import Location
    from riskbatch.storage.verify import flaws

    location = Location.of(store)
    with location.failures("read"):
        found = list(flaws(location))
    typer.echo("\n".join([*found, f"{location}: {f'{len(found)} flaws' if found else 'whole'}"]))
    raise typer.Exit(1 if found else 0)
