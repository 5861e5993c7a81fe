"""This module reads a history's quotes, day by day.

Most histories list the same quotes every day, each line with its date first and its value last. Of such a day only
the numbers are read, and no more than one day's rows are ever held. Any doubt about that leads to a full reading.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from operator import methodcaller
from typing import NamedTuple

import numpy as np

from riskbatch.errors import InputError
from riskbatch.files.sources import Source
from riskbatch.files.triples import triples
from riskbatch.market.curves.instruments import as_rate
from riskbatch.market.quotes import CURVE_KINDS, Quote
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.readers.context import QuoteChoices, Reading
from riskbatch.readers.dated_files import by_date
from riskbatch.readers.markets import read_market_files
from riskbatch.readers.native.quotes import VOCABULARY, quote_table
from riskbatch.readers.quote_checks import unit_mistake

_DAY = re.compile(r"^(\d{4}-\d\d-\d\d|\d{8})[ \t,;|].*\n?(?:\1[ \t,;|].*\n?)*+", re.MULTILINE)
_LAST_CELL = re.compile(r"([ \t,;|])[^ \t,;|\n]*$", re.MULTILINE)
_PLAIN_NUMBERS = re.compile(r"[-+.0-9eE\r]*")
_NOTHING = re.compile(r"(\s*#.*\n?)*\s*")
_USUAL_RATES = 0.1  # none that is below this counts as an outlier


class HistoryDay(NamedTuple):
    labels: Sequence[str]  # days with the same quotes share them
    kinds: Sequence[str]
    values: Floats  # with curve quotes as rates
    curve_quotes: Sequence[Quote]  # of the first day that has them

    @classmethod
    def of(cls, quotes: Sequence[Quote], date: int) -> "HistoryDay":
        values = np.array([as_rate(quote, date) for quote in quotes])
        labels, kinds = [quote.label for quote in quotes], [quote.kind for quote in quotes]
        return cls(labels, kinds, values, [quote for quote in quotes if quote.kind in CURVE_KINDS])


class _DayText(NamedTuple):
    date: int
    written: str  # that date
    head: str  # all that stands above the file's first day
    lines: str

    def parts(self) -> tuple[tuple[str, ...], Floats] | None:
        """Return the day's lines without their dates and values, and then the values.

        Return None unless each line ends in a plain number.
        """
        lines, delimiter = self.lines.replace(self.written, "").rstrip("\n").split("\n"), _LAST_CELL.search(self.lines)
        keys, _, values = zip(*map(methodcaller("rpartition", delimiter[1] if delimiter else " "), lines), strict=True)
        if self.lines.count(self.written) == len(lines) and _PLAIN_NUMBERS.fullmatch("".join(values)):
            with suppress(ValueError):
                return (self.head, *keys), np.array(list(map(float, values)))
        return None


@dataclass(frozen=True)
class _Pattern:
    """A pattern is a day that was read in full, with the line that gave each of its quotes."""

    keys: tuple[str, ...]
    first: HistoryDay
    lines: Ints
    kinds: list[tuple[Quote, Ints]]  # one quote of each kind, and the places of them all

    @classmethod
    def of(cls, text: _DayText, quotes: Sequence[Quote], first: HistoryDay) -> "_Pattern | None":
        """Return a day's pattern, or None if the date or a value itself affects how a line is read."""
        is_dated = (
            quote.kind == "discount_factor" or (quote.strike and isinstance(quote.expiry, int)) for quote in quotes
        )
        if (parts := text.parts()) is None or not quotes or any(is_dated):
            return None
        keys, values = parts
        lines = np.array([(quote.place.line or 0) - 1 - text.head.count("\n") for quote in quotes])
        if lines.min() < 0 or values[lines].tolist() != [quote.value for quote in quotes]:
            return None
        if np.isin(np.delete(values, lines), np.append(values[lines], 0.0)).any():  # left out as a repeat, or as a 0
            return None
        kinds = np.array([quote.kind for quote in quotes])
        places = [np.flatnonzero(kinds == kind) for kind in np.unique(kinds)]
        return cls(keys, first, lines, [(quotes[of_kind[0]], of_kind) for of_kind in places])

    def day(self, text: _DayText) -> HistoryDay | None:
        if (parts := text.parts()) is None or parts[0] != self.keys:
            return None
        values = parts[1][self.lines]
        for quote, places in self.kinds:
            ends = float(values[places].min()), float(values[places].max())
            is_rate = quote.kind in CURVE_KINDS and quote.kind not in ("future", "ratio_swap", "fx_forward")
            if not np.isfinite(ends).all() or any(
                unit_mistake(replace(quote, value=end), text.date) or (is_rate and abs(end) > _USUAL_RATES)
                for end in ends
            ):
                return None
            if quote.kind == "future":
                values[places] = 1 - values[places] / 100
        return self.first._replace(values=values)


def _day_texts(source: Source, reading: Reading) -> Iterator[_DayText]:
    """Yield each day's text. Raise ValueError unless the lines below the header all start with their date."""
    text, head, end = source.text or "", None, 0
    for run in _DAY.finditer(text):
        if head is None:
            head, end = text[: run.start()], run.start()
            first = replace(source, text=text[: run.end()])
            is_native = triples(first, VOCABULARY, reading.stated, []) is None
            table = quote_table(first, replace(reading, problems=[], guesses=[])) if is_native else None
            if _NOTHING.fullmatch(head) is None and not (table and table.header.line == head.count("\n")):
                raise ValueError("rows may stand above the first that starts with a date")
            if table and table.columns[0] != "date":
                raise ValueError("its first column is another date")
        if not _NOTHING.fullmatch(text, end, run.start()):
            raise ValueError("some lines start with no date")
        end = run.end()
        yield _DayText(reading.spelling.date(run[1]), run[1], head, run[0])
    if head is None or not _NOTHING.fullmatch(text, end):
        raise ValueError("some lines start with no date")


def _day_by_day(sources: Sequence[Source], reading: Reading, choices: QuoteChoices) -> dict[int, HistoryDay]:
    """Read a history quickly, by reusing each day's pattern.

    Raise ValueError or InputError where it takes a full reading to say what is wrong, and on which line.
    """
    days, guesses = dict[int, HistoryDay](), list[str]()
    pattern: _Pattern | None = None
    for source in sources:
        for text in _day_texts(source, reading):
            if text.date in days:
                raise ValueError("a day's lines lie apart")
            if (day := None if pattern is None else pattern.day(text)) is None:
                day_reading = Reading(text.date, reading.files, reading.indices, [], in_use=reading.in_use)
                quotes = read_market_files([replace(source, text=text.head + text.lines)], day_reading, choices)
                if day_reading.problems:
                    raise InputError(day_reading.problems)
                day, guesses = HistoryDay.of(quotes, text.date), list(dict.fromkeys([*guesses, *day_reading.guesses]))
                pattern = _Pattern.of(text, quotes, day)
            days[text.date] = day
    reading.guesses.extend(guesses)
    return days


def _in_full(sources: Sequence[Source], reading: Reading, choices: QuoteChoices) -> dict[int, HistoryDay]:
    parts: dict[int, list[Source]] = {}
    for source in sources:
        for date, part in by_date(source, reading).items():
            parts.setdefault(date, []).append(part)
    days = {}
    for date, files in parts.items():
        day_reading = Reading(date, reading.files.once_read(), reading.indices, reading.problems, in_use=reading.in_use)
        days[date] = HistoryDay.of(read_market_files(files, day_reading, choices), date)
    return days


def read_days(sources: Sequence[Source], reading: Reading, choices: QuoteChoices) -> dict[int, HistoryDay]:
    choices = replace(choices, keeps_bad=False)  # a curve that a day had lost would seem to stand still
    with suppress(ValueError, InputError):
        return _day_by_day(sources, reading, choices)
    return _in_full(sources, reading, choices)
