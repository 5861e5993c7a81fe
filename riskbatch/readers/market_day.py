"""This module checks that a market file is for the job's valuation date."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

from riskbatch.errors import Place, Problem
from riskbatch.files.cells import Spelling, date_in, text_of
from riskbatch.files.tables import Row, Table
from riskbatch.market.conventions.dates import iso
from riskbatch.market.quotes import Quote
from riskbatch.readers.context import Reading

_SAYS_ITS_DAY = re.compile(r"(?i)^[^#]|\b(as.?of|as at|date|clos(e|ing)|cob|eod|snap(shot)?|valuation)\b")
_ANOTHER_DAY = re.compile(r"(?i)^(?!.*as.?of).*\b(generated|exported|created|printed|downloaded|run|spot|settle\w*)\b")
_LATEST_STAMP = 3  # days after the close


def no_quotes_today(place: Place, dates: Collection[int], as_of: int) -> Problem:
    held = iso(min(dates)) + (f" to {iso(max(dates))}" if len(dates) > 1 else "")
    return Problem(place, f"it has no quotes for the job's as_of, {iso(as_of)}; its quotes are for {held}")


def rows_by_date(table: Table, spelling: Spelling, problems: list[Problem]) -> dict[int, list[Row]]:
    days: dict[int, list[Row]] = {}
    for row in table.rows:
        try:
            if row.flaw or "date" not in row.cells:
                raise ValueError(row.flaw or "the date is empty")
            days.setdefault(spelling.date(row.cells["date"]), []).append(row)
        except ValueError as error:
            problems.append(Problem(row.place if row.flaw else row.place.at("date"), str(error)))
    return days


def _doubt(reading: Reading, index: str, why: str) -> None:
    if index in reading.indices and why not in (
        doubts := reading.doubts.setdefault(reading.indices[index].currency, [])
    ):
        doubts.append(why)


def rows_of_the_day(table: Table, spellings: Mapping[str, Spelling], reading: Reading) -> list[Row]:
    """Return the rows of the valuation date.

    A quote that only other days have leaves a hole in today's market, and may raise a doubt.
    """
    if "date" not in table.headings:
        return table.rows
    days = rows_by_date(table, spellings["date"], reading.problems)
    if days and reading.as_of not in days:
        reading.problems.append(no_quotes_today(table.header, days, reading.as_of))
    today = days.pop(reading.as_of, [])
    if today and days:
        reading.notes.append(f"{table.header.file}: skipped {sum(map(len, days.values()))} quotes of other dates")

    def key(row: Row) -> tuple[str, ...]:
        return tuple(text_of(row.cells.get(name, "")) for name in ("index", "type", "expiry", "tenor", "strike"))

    current, day_before = set(map(key, today)), max((date for date in days if date < reading.as_of), default=None)
    for date, rows in days.items():
        missing = [row for row in rows if key(row) not in current]
        if len(missing) < len(rows):  # a whole day, of which only the latest counts, and not its dated contracts
            missing = [row for row in missing if date == day_before and not re.search(r"\d{4}", "".join(key(row)[2:4]))]
        for row in missing[:3] if today else ():
            why = f"{' '.join(filter(None, key(row)))} is dated {iso(date)}, so the market lacks it"
            _doubt(reading, reading.index_name(key(row)[0]) or "", why)
    return today


def with_stamps_in_title(table: Table, reading: Reading) -> Table:
    """Add to the title the date in a column of time stamps, unless that is the job's day or just after it.

    The column is not otherwise read.
    """
    for name in (name for name in table.columns if name != "date" and re.search("date|time|valuation", name)):
        dates = date_in("\n".join(dict.fromkeys(map(text_of, table.column(name)))), reading.spelling)
        if dates and not any(0 <= date - reading.as_of <= _LATEST_STAMP for date in dates):
            return replace(table, title=f"{table.title}\nas of {iso(max(dates))}")
    return table


def doubt_the_day(table: Table, quotes: Iterable[Quote], reading: Reading) -> None:
    """Add a doubt if a file with no column of dates names another day in its title, or else in its file name."""
    if "date" in table.headings:
        return
    name = re.sub(r"^[^#]*/", "", table.header.file)
    lines = filter(_SAYS_ITS_DAY.search, table.title.split("\n"))
    titles = [part for line in lines for part in line.split(";") if not _ANOTHER_DAY.search(part)]
    dates = date_in("\n".join(titles), reading.spelling) or date_in(name, reading.spelling)
    if dates and reading.as_of not in dates:
        nearest = min(dates, key=lambda date: abs(date - reading.as_of))
        for index in dict.fromkeys(quote.index for quote in quotes):
            _doubt(reading, index, f"the market file {name} is dated {iso(nearest)}, and the job {iso(reading.as_of)}")
