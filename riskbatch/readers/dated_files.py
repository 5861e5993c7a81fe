"""This module splits market files that hold many dates."""

from riskbatch.errors import InputError
from riskbatch.files.grids import Line
from riskbatch.files.sources import Source
from riskbatch.files.tables import Row
from riskbatch.files.triples import triples
from riskbatch.market.conventions.dates import iso
from riskbatch.readers.context import Reading
from riskbatch.readers.market_day import rows_by_date
from riskbatch.readers.native.quotes import VOCABULARY, quote_table


def by_date(source: Source, reading: Reading) -> dict[int, Source]:
    """Split an ORE file, or a native one with a `date` column, by date. Each part keeps its line numbers."""
    table = triples(source, VOCABULARY, reading.stated, reading.guesses)
    is_native = table is None
    if table is None and "date" not in (table := quote_table(source, reading)).headings:
        raise InputError.at(table.header, "no header names the column date")
    # Two-digit years lie from 1970 to 2069.
    spelling = table.spellings(reading.files.stated().spelling, rates=["value"], dates=["date"])["date"]
    header: list[Line] = [(0, list(table.columns))] if is_native else []

    def line(date: int, row: Row) -> Line:
        return row.place.line or 0, [iso(date) if name == "date" else row.cells.get(name) for name in table.columns]

    return {
        date: Source(source.name, source.sha256, sheets={"": [*header, *(line(date, row) for row in rows)]})
        for date, rows in rows_by_date(table, spelling, reading.problems).items()
    }
