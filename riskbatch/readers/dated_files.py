"""Market files that hold many dates."""

from riskbatch.errors import Problem
from riskbatch.files.sources import Line, Source
from riskbatch.files.tables import find_table
from riskbatch.files.triples import triples
from riskbatch.market.conventions.dates import iso
from riskbatch.readers.context import FileSettings
from riskbatch.readers.native.quotes import REQUIRED_QUOTE_COLUMNS

_YEAR = 2000  # so that a two-digit year lies from 1970 to 2069


def by_date(source: Source, settings: FileSettings, problems: list[Problem]) -> dict[int, Source]:
    """An ORE file, or a native one with a `date` column. Each part keeps its line numbers."""
    table = triples(source, frozenset(REQUIRED_QUOTE_COLUMNS))
    is_native = table is None
    table = table or find_table(source, ("date", *REQUIRED_QUOTE_COLUMNS))
    spelling = table.spellings(settings.spelling(_YEAR), rates=["value"], dates=["date"])["date"]
    columns = [name for name in table.columns if name != "date" or not is_native]
    days: dict[int, list[Line]] = {}
    for row in table.rows:
        try:
            if row.flaw or "date" not in row.cells:
                raise ValueError(row.flaw or "the date is empty")
            date = spelling.date(row.cells["date"])
        except ValueError as error:
            problems.append(Problem(row.place, str(error)))
            continue
        lines = days.setdefault(date, [(0, list(columns))] if is_native else [])
        lines.append((row.place.line or 0, [iso(date) if name == "date" else row.cells.get(name) for name in columns]))
    return {date: Source(source.name, source.sha256, sheets={"": lines}) for date, lines in days.items()}
