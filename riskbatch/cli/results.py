"""This module defines the commands that read a store."""

from pathlib import Path
from typing import Annotated

import typer

from riskbatch.cli.options import (
    Books,
    By,
    Currencies,
    Format,
    Incomplete,
    Models,
    Scenarios,
    Store,
    Stores,
    TableFile,
    Tags,
    Top,
    Trades,
    label_filters,
    split,
)

commands = typer.Typer()


@commands.command()
def query(
    stores: Stores,
    measure: Annotated[
        list[str] | None, typer.Option(help="A variable such as delta or vega_ladder; by default pv.")
    ] = None,
    scenario: Scenarios = None,
    model: Models = None,
    book: Books = None,
    trade: Trades = None,
    currency: Currencies = None,
    tag: Tags = None,
    by: By = None,
    top: Top = None,
    pnl: Annotated[bool, typer.Option("--pnl", help="Each scenario's value less the base's.")] = False,
    var: Annotated[
        float | None, typer.Option(help="Value at risk and expected shortfall at a level such as 0.99.")
    ] = None,
    cash_flows: Annotated[bool, typer.Option("--cash-flows", help="Payments, fixings and exercise dates.")] = False,
    first: Annotated[str | None, typer.Option("--from", help="Of cash flows: a date, or a tenor such as 1W.")] = None,
    last: Annotated[str | None, typer.Option("--to", help="The same; the last day that counts.")] = None,
    analytics: Annotated[bool, typer.Option("--analytics", help="Par rates, accrued, volatilities and lives.")] = False,
    doubts: Annotated[bool, typer.Option("--doubts", help="Each trade that is unpriced or in doubt.")] = False,
    out: TableFile = None,
    kind: Format = None,
    allow_incomplete: Incomplete = False,
) -> None:
    """Filter, group and rank the results of a run, of an attribution, or of many days. Each filter can be repeated."""
    from riskbatch.analysis.answers import QueryRequest, Topic
    from riskbatch.analysis.query import Query
    from riskbatch.report.answers import show_answer
    from riskbatch.storage.protection import check_output

    check_output(out, stores)
    flags: dict[Topic, object] = {"measures": measure, "pnl": pnl, "var": var is not None}
    flags |= {"cash_flows": cash_flows, "analytics": analytics, "doubts": doubts}
    topic, *others = [name for name, given in flags.items() if given] or ["measures"]
    if var is not None and not 0.5 <= var < 1:
        raise typer.BadParameter("--var is a level from 0.5 to below 1, such as 0.99")
    if others:
        raise typer.BadParameter("give one of --measure, --pnl, --var, --cash-flows, --analytics and --doubts")
    if (first or last) and not cash_flows:
        raise typer.BadParameter("--from and --to choose among --cash-flows")
    if by and (analytics or doubts):
        raise typer.BadParameter("--analytics and --doubts are by trade, and take no --by")
    groups = split(by) if by else ["currency"] if (pnl or var) and not trade else None
    labels, measures = label_filters(book, currency, tag), split(measure) or ["pv"]
    asked = Query("", measures, scenario or [], model or ["primary"], trade or [], labels, groups, allow_incomplete)
    answer = QueryRequest(asked, topic, var or 0.0, (first, last)).answer(stores)
    title = stores[0] if len(stores) == 1 else f"{len(stores)} stores"
    show_answer(answer.ranked(top), title, out, kind, "the same command with --doubts, and without --by")


@commands.command()
def diff(
    before: Store,
    after: Store,
    measure: Annotated[str, typer.Option(help="The variable to compare.")] = "pv",
    scenario: Scenarios = None,
    model: Models = None,
    book: Books = None,
    top: Top = None,
    out: TableFile = None,
    kind: Format = None,
    allow_incomplete: Incomplete = False,
) -> None:
    """Show what moved between two runs, with new and dropped trades."""
    from riskbatch.analysis.differences import differences
    from riskbatch.analysis.query import Query
    from riskbatch.report.exports import show
    from riskbatch.storage.protection import check_output

    check_output(out, [before, after])
    asked = Query(
        before, [measure], scenario or ["base"], model or ["primary"], [], {"book": book or []}, None, allow_incomplete
    )
    table, same = differences(asked, after)
    show(table.head(top) if top else table, f"{measure}: {len(table):,} differ, and {same:,} are the same", out, kind)


@commands.command()
def export(
    stores: Stores,
    out: Annotated[Path, typer.Option(help="The folder to write, which must be new.", show_default=False)],
) -> None:
    """Write whole stores as Parquet, with a folder for each table, partitioned by date and model."""
    from riskbatch.analysis.long_tables import long_tables
    from riskbatch.report.parquet import write_parquet
    from riskbatch.storage.protection import check_is_outside_stores
    from riskbatch.storage.reading import by_date

    check_is_outside_stores(out)
    locations = by_date(stores, allow_incomplete=False).values()
    rows = write_parquet((part for location in locations for part in long_tables(location)), out)
    typer.echo("\n".join(f"{out / table}: {count:,} rows" for table, count in rows.items()))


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
