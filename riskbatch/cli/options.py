"""This module defines the arguments and options that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

JobFile = Annotated[Path, typer.Argument(help="The job's YAML file, or ORE's run file.", show_default=False)]
Workers = Annotated[
    int | None, typer.Option(min=1, help="Processes that price; by default one a core, or this one for a small job.")
]
Out = Annotated[str, typer.Option(help="The store to write: a path or an fsspec URL.", show_default=False)]
Scheduler = Annotated[str | None, typer.Option(help="The address of a running Dask scheduler to use.")]
LogJson = Annotated[bool, typer.Option("--log-json", help="Log one JSON object on each line, and print no tables.")]
Resume = Annotated[bool, typer.Option("--resume", help="Finish an unfinished store.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an existing riskbatch store.")]
AsOf = Annotated[str | None, typer.Option(help="The valuation date, or today. It fills {as_of} in file names.")]
Reuse = Annotated[str | None, typer.Option(help="A store from which to take the cells whose inputs are the same.")]

Store = Annotated[str, typer.Argument(help="A store's path or URL.", show_default=False)]
Stores = Annotated[list[str], typer.Argument(help="A store's path or URL, or those of many dates.", show_default=False)]
Scenarios = Annotated[list[str] | None, typer.Option("--scenario", help="A name or a pattern; by default base.")]
Models = Annotated[list[str] | None, typer.Option("--model", help="The same; by default each trade's primary.")]
Books = Annotated[list[str] | None, typer.Option("--book", help="A name or a pattern.")]
Trades = Annotated[list[str] | None, typer.Option("--trade", help="An id or a pattern.")]
Currencies = Annotated[list[str] | None, typer.Option("--currency", help="A currency.")]
Tags = Annotated[list[str] | None, typer.Option("--tag", help="A tag's value, as in desk=London.")]
By = Annotated[list[str] | None, typer.Option(help="Sum by book, currency, trade_type or a tag such as tag_desk.")]
Top = Annotated[int | None, typer.Option(min=1, help="Keep this many rows, largest first.")]
TableFile = Annotated[Path | None, typer.Option(help="Write a .csv, .json, .parquet or .xlsx file.")]
Format = Annotated[str | None, typer.Option("--format", help="Print csv or json.")]
Incomplete = Annotated[bool, typer.Option("--allow-incomplete", help="Read an unfinished store too.")]


def split(given: list[str] | None) -> list[str]:
    return [name.strip() for each in given or () for name in each.split(",") if name.strip()]


def label_filters(
    books: list[str] | None, currencies: list[str] | None, tags: list[str] | None
) -> dict[str, list[str]]:
    """Return the patterns of --book, --currency and --tag, by the coordinate that they filter."""
    labels = {"book": books or [], "currency": currencies or []}
    for tag in tags or ():
        name, equals, value = tag.partition("=")
        if not equals:
            raise typer.BadParameter("--tag takes a name and a value, as in desk=London")
        labels.setdefault(f"tag_{name.lower().removeprefix('tag_')}", []).append(value)
    return labels
