"""This module reads fixings: one on each row, one column for each index, or a central bank's download."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from riskbatch.errors import InputError, Place, Problem
from riskbatch.files.cells import Spelling, is_date, is_missing, is_number, squeezed, text_of
from riskbatch.files.header_line import has_header
from riskbatch.files.headings import Heading, Vocabulary, in_unit
from riskbatch.files.sources import Source
from riskbatch.files.tables import Row, Table, find_table, parse_row
from riskbatch.files.triples import triples
from riskbatch.market.conventions.dates import Tenor, iso
from riskbatch.market.conventions.further_indices import other_tenors
from riskbatch.market.fixings import Fixings
from riskbatch.market.fx_fixings import FxIndex, fx_index_named
from riskbatch.market.rates import swap_rate_name
from riskbatch.readers.context import Reading
from riskbatch.readers.index_names import SWAP_RATE_INDICES
from riskbatch.readers.other_columns import sort_out_columns
from riskbatch.readers.quote_checks import conflict
from riskbatch.readers.terms import currency_pair, fx_index_in, fx_rate, rate

_ECB_SERIES = {"EST.B.EU000A2X2A25.WT": "EUR-ESTR", "EON.D.EONIA_TO.RATE": "EUR-EONIA"}  # both in percent
_HEADINGS = {
    "date": "fixing_date effective_date observation_date reference_date rate_date",
    "index": "index_name rate_type key series series_key fixing_id name benchmark",
    "value": "rate fixing fixing_rate fixing_value obs_value close",
}
_SYNONYMS = {squeezed(word): name for name, words in _HEADINGS.items() for word in words.split()}
_LAST_RESORTS = {"timeperiod": "date", "period": "date"}
_LONG = Vocabulary("fixings", tuple(_HEADINGS), tuple(_HEADINGS), "value".__eq__, _SYNONYMS, _LAST_RESORTS)
_NEW_YORK_FED = {"date": "Effective Date", "index": "Rate Type", "value": "Rate (%)"}
_PARSERS: dict[str, Any] = {"date": Spelling.date, "value": rate}
_FX_PARSERS = _PARSERS | {"value": fx_rate}
_RECENT_DAYS = 40
_is_a_date = lru_cache(maxsize=65536)(is_date)


def _ecb_series(text: str) -> str | None:
    return next((name for key, name in _ECB_SERIES.items() if key in text.upper()), None)


def _with_tenor(row: Row, column: str) -> Row:
    if not row.cells.keys() >= {"index", column}:
        return row
    index, tenor = (text_of(row.cells[name]) for name in ("index", column))
    return (
        row
        if squeezed(tenor) in ("overnight", squeezed(index)[-len(tenor) :])
        else replace(row, cells=row.cells | {"index": f"{index} {tenor}"})
    )


def _is_a_fixing(row: Row) -> bool:
    return "date" in row.cells and _is_a_date(text_of(row.cells["date"]))


def _holds_words(table: Table, name: str) -> bool:
    cells = list(table.column(name))
    return not all(map(is_missing, cells)) and not any(is_number(cell) or is_date(cell) for cell in cells)


def _with_values(table: Table) -> list[Row]:
    """Return the rows without the gaps. A day with `NA` has no fixing, and a trade that needs it will say so."""
    rows, gaps = list[Row](), list[Row]()
    for row in table.rows:
        is_gap = not row.flaw and "index" in row.cells and is_missing(row.cells.get("value")) and _is_a_fixing(row)
        (gaps if is_gap else rows).append(row)
    if gaps:
        table.guess(f"{len(gaps)} rows have no fixing, the first on line {gaps[0].place.line}")
    return rows


def _is_from_new_york(table: Table) -> bool:
    return all(table.headings[name].written == written for name, written in _NEW_YORK_FED.items())


@dataclass
class FixingsReader:
    reading: Reading
    _fixings: dict[str, dict[int, tuple[float, Place]]] = field(default_factory=dict)
    _overruled: int = 0

    def _series(self, written: str) -> str | None:
        if written.upper() in self._fixings:
            return written.upper()
        if swap := re.fullmatch(r"(.+)-CMS-?(\d+[YM])", written.upper()):
            index = SWAP_RATE_INDICES.get(swap[1]) or self.reading.index_name(swap[1])
            return swap_rate_name(index, Tenor.parse(swap[2]).months) if index else None
        return _ecb_series(written) or self._fx_series(written) or self.reading.index_name(written)

    @cached_property
    def _fx_in_use(self) -> list[FxIndex]:
        return [index for index in map(fx_index_named, self.reading.in_use) if index]

    def _fx_series(self, written: str) -> str | None:
        """Return the name of an FX series. Six letters are taken as a pair only if a trade may read that."""
        if (index := fx_index_in(written)) is None or not currency_pair(written):
            return index and index.name
        is_meant = any(each.may_read(index) for each in self._fx_in_use) and not self.reading.index_name(written)
        return index.name if is_meant else None

    def _is_idle(self, series: str) -> bool:
        """Return whether the job has no use for a series. A stub may need the other tenors of an index in use."""
        if fx_index := fx_index_named(series):
            return not any(each.may_read(fx_index) for each in self._fx_in_use)
        index = series.partition("-CMS")[0]
        is_idle = self.reading.passes_over(index) and index not in self.reading.with_futures
        return is_idle and self.reading.in_use.isdisjoint(other_tenors(index))

    def _from_columns(self, source: Source) -> Table | None:
        """Reshape a table with a column for each index to one with a row for each fixing.

        Return None if the file has another layout.
        """
        dates = {word: name for word, name in _SYNONYMS.items() if name == "date"}
        vocabulary = Vocabulary("fixings", ["date"], ["date"], "date".__ne__, dates, _LAST_RESORTS, self._series)
        guesses: list[str] = []
        if not has_header(source, vocabulary, self.reading.stated):
            return None
        try:
            table = find_table(source, vocabulary, self.reading.stated, guesses).without_summaries(_is_a_fixing)
        except InputError:
            if triples(source, _LONG, self.reading.stated, []) is None:
                raise
            return None
        series = {name: heading for name, heading in table.headings.items() if self._series(name) == name}
        if not series:
            return None
        # A column of numbers is another index's. One of words may say what the fixings are in.
        words = {
            name: heading
            for name, heading in table.headings.items()
            if name not in ("date", *series) and _holds_words(table, name)
        }
        sort_out_columns(replace(table, headings=words), _LONG, self.reading.problems, as_tags=False)
        self.reading.guesses.extend(guesses)
        unit = self.reading.stated.unit("fixings", "value")
        rates = [name for name in series if not fx_index_named(name)]
        self.reading.problems.extend(() if unit else table.units_left_open(("%", "bp"), *rates))
        if others := [heading.written for name, heading in table.headings.items() if name not in ("date", *series)]:
            self.reading.notes.append(
                f"{source.name}: skipped the columns of no defined index ({', '.join(others[:5])})"
            )
        rows = [
            replace(
                row,
                cells={key: row.cells[key] for key in row.cells.keys() & {"date"}}
                | {
                    "index": index,
                    "value": in_unit(row.cells[name], unit) if unit and name in rates else row.cells[name],
                },
            )
            for row in table.rows
            for name, heading in series.items()
            if not is_missing(row.cells.get(name))
            for index in [heading.written if _ecb_series(heading.written) else name]
        ]
        return replace(
            table, headings={name: Heading(name, name) for name in _HEADINGS}, rows=rows, guesses=self.reading.guesses
        )

    def _is_ores(self, table: Table) -> bool:
        """Return whether a table of triples is an ORE fixings file.

        Under a header, the words between dates and numbers may be weekdays or sources, and no index at all.
        """
        keys = set(map(text_of, table.column("key")))
        return table.rows[0].place.line == 1 or any("-" in key or self._series(key) for key in keys)

    def _table(self, source: Source) -> Table:
        """Return the file with a row for each fixing. Only a file with no header that we know is taken for ORE's."""
        if not has_header(source, _LONG, self.reading.stated):
            if (table := self._from_columns(source)) is not None:
                return table
            table = triples(source, _LONG, self.reading.stated, self.reading.guesses)
            if table is not None and self._is_ores(table):
                return table.renamed({"key": "index"})
        table = self.reading.table(source, _LONG).without_summaries(_is_a_fixing)
        if _is_from_new_york(table) or table.headings["value"].written.upper() == "OBS_VALUE":
            return replace(table, rows=[row for row in table.rows if row.flaw or "value" in row.cells])
        self.reading.problems.extend(table.units_left_open(("%", "bp"), "value"))
        if tenors := next((name for name in ("tenor", "term") if name in table.headings), None):
            table = replace(table, rows=[_with_tenor(row, tenors) for row in table.rows]).renamed({tenors: None})
        return sort_out_columns(table, _LONG, self.reading.problems, as_tags=False)

    def _add(self, name: str, date: int, value: float, place: Place) -> None:
        by_date, keep = self._fixings.setdefault(name, {}), self.reading.files.duplicate_quotes
        first, other = by_date.setdefault(date, (value, place))
        self._overruled += first != value
        if keep == "last":
            by_date[date] = value, place
        elif first != value and keep == "error":
            self.reading.problems.append(conflict(f"{name} on {iso(date)}", value, place, first, other))

    def _keep_if_recent(self, name: str, row: Row, spellings: Mapping[str, Spelling]) -> None:
        """Keep a recent fixing of an unused index.

        An attribution needs it for the last payment of a trade that has just left the book.
        """
        values, _ = parse_row(row, _FX_PARSERS if (is_fx := fx_index_named(name)) else _PARSERS, spellings)
        is_repeat = is_fx and values.get("date") in self._fixings.get(name, ())  # no trade reads it, so it is let be
        if len(values) == 2 and 0 <= self.reading.as_of - values["date"] < _RECENT_DAYS and not is_repeat:
            self._add(name, values["date"], values["value"], row.place)

    def read(self, source: Source) -> None:
        table, stated, unknown = self._table(source), self.reading.spelling, set()
        if _is_from_new_york(table) and any("/" in text_of(cell) for cell in table.column("date")):
            stated = replace(stated, order="month_first")
            table.guess("it is the New York Fed's download, whose dates are month first")
        spellings = table.spellings(stated, rates=["value"], dates=["date"])
        for row in _with_values(table):
            written = text_of(row.cells.get("index", ""))
            name = self._series(written)
            if written and (name is None or self._is_idle(name)) and not row.flaw:
                unknown.add(written)
                if name is not None and not _ecb_series(written):
                    self._keep_if_recent(name, row, spellings)
                continue
            if _ecb_series(written) and "value" in row.cells:
                row = replace(row, cells=row.cells | {"value": in_unit(row.cells["value"], "%")})
                table.guess(f"it is the ECB's download of {name}, in %")
            values, problems = parse_row(row, _FX_PARSERS if name and fx_index_named(name) else _PARSERS, spellings)
            empty = [column for column in _HEADINGS if column not in row.cells and not row.flaw]
            self.reading.problems.extend(
                problems + [Problem(row.place.at(column), "this cell is empty") for column in empty]
            )
            if name is not None and len(values) == 2:
                self._add(name, values["date"], values["value"], row.place)
        if unknown:
            some = ", ".join(sorted(unknown)[:5]) + ", ..." * (len(unknown) > 5)
            self.reading.notes.append(
                f"{source.name}: skipped the fixings of {len(unknown)} undefined or unused indices ({some})"
            )

    def fixings(self) -> Fixings:
        """Return the fixings up to the valuation date. Later ones were not known on it."""
        as_of, series = self.reading.as_of, {}
        if self._overruled:
            keep = self.reading.files.duplicate_quotes
            self.reading.notes.append(f"{self._overruled} fixings conflict with another, and the {keep} is kept")
        for name, by_date in sorted(self._fixings.items()):
            if dates := sorted(date for date in by_date if date <= as_of):
                series[name] = np.array(dates), np.array([by_date[date][0] for date in dates])
        return Fixings(as_of, series)
