"""This module defines the commands that reprice a store's trades or show it whole: attribute, hedge and report."""

import tempfile
from pathlib import Path
from typing import Annotated

import typer

from riskbatch.batch.head_start import give_workers_a_head_start
from riskbatch.cli.options import (
    Books,
    By,
    Currencies,
    Format,
    Incomplete,
    Overwrite,
    Scheduler,
    Store,
    TableFile,
    Tags,
    Top,
    Trades,
    Workers,
    label_filters,
    split,
)

commands = typer.Typer()


def _attribute(
    old: str, new: str, out: str, workers: int | None, scheduler: str | None, overwrite: bool = False
) -> None:
    if scheduler is None and (workers or 1) > 1:
        give_workers_a_head_start()
    from riskbatch.analysis.attribution.api import attribute_into
    from riskbatch.cli.running import connection, stopping_on_signals

    with stopping_on_signals() as stop:
        attribute_into(old, new, out, connection(workers, scheduler, stop), overwrite, stop)


@commands.command()
def attribute(
    old: Store,
    new: Store,
    out: Annotated[str | None, typer.Option(help="Keep the attribution in this store, for query and report.")] = None,
    by: By = None,
    top: Top = None,
    kind: Format = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
) -> None:
    """Split each trade's change between two runs into its causes, by pricing it again after each.

    It prints the sums by book; --by trade gives each trade. Exit status: 0; 1 if it could not finish; 2 for bad
    input; 3 if some trade has failed in one of the runs, and so has no change.
    """
    with tempfile.TemporaryDirectory() as scratch:
        store, groups = out or str(Path(scratch, "attribution.zarr")), split(by) or ["book"]
        _attribute(old, new, store, workers, scheduler, overwrite)
        from riskbatch.analysis.answers import QueryRequest
        from riskbatch.analysis.query import Query
        from riskbatch.report.answers import show_answer
        from riskbatch.storage.reading import open_results

        answer, results = QueryRequest(Query("", scenarios=[], by=groups)).answer([store]), open_results(store)
        title = f"From {results.attrs['old_as_of']} to {results.attrs['as_of']}: the change, its causes, and cash apart"
        show_answer(answer.ranked(top), title, None, kind, f"riskbatch query {out} --doubts" if out else "--by trade")
        raise typer.Exit(3 if (results.status == "failed").any() else 0)


@commands.command()
def hedge(
    store: Store,
    swaps: Annotated[list[str] | None, typer.Option(help="Tenors, as in 2Y,5Y,10Y; by default each quote.")] = None,
    expiries: Annotated[list[str] | None, typer.Option(help="Of the swaptions; by default each quoted one.")] = None,
    tenors: Annotated[list[str] | None, typer.Option(help="Of the swaptions' swaps; the same.")] = None,
    delta_only: Annotated[bool, typer.Option("--delta-only", help="Use no swaptions.")] = False,
    book: Books = None,
    trade: Trades = None,
    currency: Currencies = None,
    tag: Tags = None,
    out: TableFile = None,
    kind: Format = None,
) -> None:
    """Turn the ladders into swaps and swaptions at the money, and show the risk that is left.

    --out writes the hedges as a trade file.
    """
    from riskbatch.analysis.hedges.solution import HedgeBuckets, hedge_of
    from riskbatch.analysis.query import Query
    from riskbatch.report.hedges import show_hedge
    from riskbatch.storage.protection import check_output

    check_output(out, [store])
    query = Query(store, trades=trade or [], labels=label_filters(book, currency, tag))
    hedges = hedge_of(query, HedgeBuckets.of(split(swaps), split(expiries), split(tenors), delta_only))
    show_hedge(hedges, out, kind)


def write_report(store: str, out: Path, attribution: str | None = None, allow_incomplete: bool = False) -> None:
    from riskbatch.analysis.overview.overview import Overview
    from riskbatch.files.outputs import write_output
    from riskbatch.report.page.morning import morning_page
    from riskbatch.storage.protection import check_output

    check_output(out, filter(None, [store, attribution]))
    write_output(out, morning_page(Overview.of(store, attribution, allow_incomplete)).encode())


@commands.command()
def report(
    store: Store,
    out: Annotated[Path, typer.Option(help="The page to write.")] = Path("report.html"),
    since: Annotated[str | None, typer.Option(help="An earlier run's store, or the attribution from it.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    allow_incomplete: Incomplete = False,
) -> None:
    """Write one self-contained HTML page of a run, for the morning."""
    from riskbatch.storage.location import Location
    from riskbatch.storage.reading import checked_attributes
    from riskbatch.storage.schema import ATTRIBUTION

    with tempfile.TemporaryDirectory() as scratch:
        if since is not None and checked_attributes(Location.of(since), False).get("kind") != ATTRIBUTION:
            _attribute(since, store, since := str(Path(scratch, "attribution.zarr")), workers, scheduler)
        write_report(store, out, since, allow_incomplete)
    typer.echo(f"Wrote {out}")
