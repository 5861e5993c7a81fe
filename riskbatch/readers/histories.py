"""This module reads a history's quotes, day by day.

Most histories list the same quotes every day, each line with its date first and its value last. Of such a day only
the numbers are read, many days at a time. Any doubt about that leads to a full reading.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple, cast

import numpy as np

from riskbatch.errors import InputError
from riskbatch.files.dated_lines import DATE, DayForm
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

_DAY_START = re.compile(rf"^({DATE})[ \t,;|]", re.MULTILINE)
_DAY = re.compile(rf"{_DAY_START.pattern}.*\n?(?:\1[ \t,;|].*\n?)*+", re.MULTILINE)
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


def _has_usual_values(quote: Quote, values: Floats, date: int) -> bool:
    """Return whether quotes of this one's kind could have these values with no question asked."""
    ends = float(values.min()), float(values.max())
    is_rate = quote.kind in CURVE_KINDS and quote.kind not in ("future", "ratio_swap", "fx_forward")
    return bool(np.isfinite(ends).all()) and not any(
        unit_mistake(replace(quote, value=end), date) or (is_rate and abs(end) > _USUAL_RATES) for end in ends
    )


@dataclass(frozen=True)
class _Pattern:
    """A pattern is a day that was read in full, with the line that gave each of its quotes."""

    head: str
    form: DayForm
    first: HistoryDay
    lines: Ints
    kinds: list[tuple[Quote, Ints]]  # one quote of each kind, and the places of them all

    @classmethod
    def of(cls, text: _DayText, quotes: Sequence[Quote], first: HistoryDay) -> "_Pattern | None":
        """Return a day's pattern, or None if the date or a value itself affects how a line is read."""
        is_dated = (
            quote.kind == "discount_factor" or (quote.strike and isinstance(quote.expiry, int)) for quote in quotes
        )
        form = DayForm.of(text.lines, text.written)
        if not quotes or any(is_dated) or (own := form.read(text.lines, 0, 1)) is None:
            return None
        values = own.values[0]
        lines = np.array([(quote.place.line or 0) - 1 - text.head.count("\n") for quote in quotes])
        if lines.min() < 0 or values[lines].tolist() != [quote.value for quote in quotes]:
            return None
        if np.isin(np.delete(values, lines), np.append(values[lines], 0.0)).any():  # left out as a repeat, or as a 0
            return None
        kinds = np.array([quote.kind for quote in quotes])
        places = [np.flatnonzero(kinds == kind) for kind in np.unique(kinds)]
        return cls(text.head, form, first, lines, [(quotes[of_kind[0]], of_kind) for of_kind in places])

    def days(self, text: str, start: int, count: int, reading: Reading) -> tuple[list[tuple[int, HistoryDay]], int]:
        """Return up to `count` days from this place in the text, and their end. There are none unless all fit."""
        if (found := self.form.read(text, start, count)) is None:
            return [], start
        values, dates = found.values.take(self.lines, axis=1), list(map(reading.spelling.date, found.dates))
        for quote, places in self.kinds:
            if not _has_usual_values(quote, own := values.take(places, axis=1), dates[0]):
                return [], start
            if quote.kind == "future":
                values[:, places] = 1 - own / 100
        return [(date, self.first._replace(values=own)) for date, own in zip(dates, values, strict=True)], found.end


def _head(source: Source, reading: Reading) -> str:
    """Return all that stands above a file's first day. Raise ValueError if that may hold quotes."""
    if (run := _DAY.search(text := source.text or "")) is None:
        raise ValueError("no line starts with a date")
    head, first = text[: run.start()], replace(source, text=text[: run.end()])
    is_native = triples(first, VOCABULARY, reading.stated, []) is None
    table = quote_table(first, replace(reading, problems=[], guesses=[])) if is_native else None
    if _NOTHING.fullmatch(head) is None and not (table and table.header.line == head.count("\n")):
        raise ValueError("rows may stand above the first that starts with a date")
    if table and table.columns[0] != "date":
        raise ValueError("its first column is another date")
    return head


@dataclass
class _QuickReader:
    """This reader takes days by the pattern of the last one that it had to read in full, ever more at a time."""

    reading: Reading
    choices: QuoteChoices
    guesses: list[str] = field(default_factory=list)
    pattern: _Pattern | None = None

    def _in_full(self, source: Source, text: _DayText) -> HistoryDay:
        first = replace(source, text=text.head + text.lines.partition("\n")[0])
        if _NOTHING.fullmatch(text.head) and triples(first, VOCABULARY, self.reading.stated, []) is None:
            raise ValueError("with no header, this day's first line would be taken for a title")
        reading = Reading(text.date, self.reading.files, self.reading.indices, [], in_use=self.reading.in_use)
        quotes = read_market_files([replace(source, text=text.head + text.lines)], reading, self.choices)
        if reading.problems:
            raise InputError(reading.problems)
        day, self.guesses = HistoryDay.of(quotes, text.date), list(dict.fromkeys([*self.guesses, *reading.guesses]))
        self.pattern = _Pattern.of(text, quotes, day)
        return day

    def days(self, source: Source) -> Iterator[tuple[int, HistoryDay]]:
        """Yield each date with its day. Raise ValueError unless the lines below the header all start with a date."""
        text, head, count = source.text or "", _head(source, self.reading), 1
        end = len(head)
        while run := _DAY_START.search(text, end):
            if not _NOTHING.fullmatch(text, end, start := run.start()):
                break
            pattern, days = self.pattern, list[tuple[int, HistoryDay]]()
            if pattern is not None and pattern.head == head:
                days, end = pattern.days(text, start, count, self.reading)
            if not days and count == 1:
                lines, date = cast(re.Match[str], _DAY.match(text, start))[0], self.reading.spelling.date(run[1])
                yield date, self._in_full(source, _DayText(date, run[1], head, lines))
                end = start + len(lines)
            yield from days
            count = 2 * len(days) or 1
        if not _NOTHING.fullmatch(text, end):
            raise ValueError("some lines start with no date")


def _day_by_day(sources: Sequence[Source], reading: Reading, choices: QuoteChoices) -> dict[int, HistoryDay]:
    """Read a history quickly, by reusing each day's pattern.

    Raise ValueError or InputError where it takes a full reading to say what is wrong, and on which line.
    """
    days, reader = dict[int, HistoryDay](), _QuickReader(reading, choices)
    for source in sources:
        for date, day in reader.days(source):
            if days.setdefault(date, day) is not day:
                raise ValueError("a day's lines lie apart")
    reading.guesses.extend(reader.guesses)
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
