"""This module reads Strata's trade table as any other is read: its totals, its units, its numbers and its dates."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

from riskbatch.files.cells import Cell, NoValue, Spelling, items_of, squeezed, text_of, word_of
from riskbatch.files.headings import Vocabulary, in_unit
from riskbatch.files.sources import Source
from riskbatch.files.tables import Row, Table, is_total
from riskbatch.market.conventions.calendars import Calendars
from riskbatch.market.conventions.dates import iso
from riskbatch.readers.context import Reading
from riskbatch.readers.other_columns import switched_rows, why_not_a_label
from riskbatch.readers.strata.fields import Fields
from riskbatch.readers.terms import amount, currency_marks, fx_index_in, is_in

TYPE = "strata_trade_type"
_LEG = r"(leg_\d+_)?"
_RATES = re.compile(_LEG + r"(fixed_rate|strike|spread|first_(regular_)?rate|(initial|final)_stub_rate)")
_AMOUNTS = re.compile(
    f"(far_)?{_LEG}" + r"((future_value_|fx_reset_initial_)?notional|(known|premium|(initial|final)_stub)_amount)"
)
_FACTORS = re.compile(_LEG + "gearing|(far_)?fx_rate")
_DATES = re.compile(
    f"(far_)?{_LEG}"
    + r"((payment_)?(first_regular_start|last_regular_end)|(override_)?start|end|trade|expiry|payment|premium"
    r"|payoff_settlement)_date|exercise_dates"
)
_TERMS = re.compile(r"(far_)?leg_\d.*|.*(index|currency|date|tenor|calendar|amount|buy_sell|long_short|capfloor)")
_KNOWN = (
    TYPE, "id", "convention", "buy_sell", "long_short", "notional", "fixed_rate", "start_date", "end_date",
    "trade_date", "period_to_start", "day_count", "date_convention", "date_calendar", "expiry_date", "capfloor",
)  # fmt: skip
_CENTURY = 2030  # as a spelling's year, it puts two-digit years from 2000 to 2099, as Strata does


def _is_numeric(name: str) -> bool:
    return bool(_RATES.fullmatch(name) or _AMOUNTS.fullmatch(name))


_VOCABULARY = Vocabulary(
    "portfolio",
    [TYPE],
    _KNOWN,
    _is_numeric,
    by_pattern=lambda text: word if _is_numeric(word := word_of(text)) else None,
)


def _is_a_trade(row: Row) -> bool:
    """Return whether a row is a trade. A total may show dates and sums, but no convention, direction or index."""
    has_terms = any(name.endswith(("convention", "buy_sell", "direction", "index")) for name in row.cells)
    return TYPE in row.cells and (has_terms or (len(row.cells) > 1 and not is_total(row)))


def _currency_of(name: str, row: Row, usual: str) -> str:
    """Return the currency that a trade's row gives an amount's column. A notional that resets is in the other one."""
    prefix = own[0] if (own := re.match(r"(far_)?leg_\d+_|premium_", name)) else ""
    currency = text_of(row.cells.get(f"{prefix}currency") or row.cells.get("currency") or usual)
    if name == f"{prefix}notional" and (index := fx_index_in(text_of(row.cells.get(f"{prefix}fx_reset_index", "")))):
        return index.base if index.quote == currency else index.quote
    return currency


@dataclass
class StrataTable:
    table: Table
    stated: Spelling

    @classmethod
    def of(cls, source: Source, reading: Reading) -> "StrataTable":
        strata = cls(reading.table(source, _VOCABULARY).without_summaries(_is_a_trade), reading.spelling)
        reading.problems.extend(strata.table.units_left_open(("k", "m", "bn"), *strata._columns(_AMOUNTS)))
        reading.problems.extend(strata.table.units_left_open(("bp",), *strata._columns(_RATES)))
        if lines := strata.table.commented_out:
            reading.notes.append(f"{source.name}: left out {len(lines)} trades that start with #, from line {lines[0]}")
        return strata

    def _columns(self, pattern: re.Pattern[str]) -> list[str]:
        return list(filter(pattern.fullmatch, self.table.columns))

    @cached_property
    def _spelling(self) -> Spelling:
        """The spelling puts the day first, as Strata does, unless the job or the file says otherwise."""
        rates = self._columns(_RATES) + self._columns(_FACTORS)
        shown = self.table.spellings(self.stated, rates, self._columns(_AMOUNTS), self._columns(_DATES))[TYPE]
        return replace(shown, order=shown.order or "day_first", year=_CENTURY)

    @cached_property
    def _kinds(self) -> dict[str, re.Pattern[str]]:
        return {name: kind for kind in (_RATES, _AMOUNTS, _FACTORS, _DATES) for name in self._columns(kind)}

    def _plain(self, name: str, cell: Cell) -> str:
        """Return a date in ISO form, or a number as a decimal with a point. A rate with no unit is in percent."""
        spelling, kind = self._spelling, self._kinds.get(name)
        if isinstance(cell, NoValue):
            raise ValueError(cell.why)
        if kind is None:
            return text_of(cell)
        if kind is _DATES:
            return "|".join(iso(spelling.date(item)) for item in items_of(cell))
        if kind is _RATES and not self.table.headings[name].unit:
            cell = in_unit(cell, "%")
        return repr(amount(spelling, cell) if kind is _AMOUNTS else spelling.number(cell))

    def fields(self, row: Row, calendars: Calendars) -> Fields:
        """Return a row's fields. A cell that cannot be read is an error only once it is asked for."""
        parsed = Fields({}, calendars=calendars)
        for name, cell in row.cells.items():
            try:
                parsed.cells[name] = self._plain(name, cell)
            except ValueError as error:
                parsed.cells[name], parsed.flaws[name] = text_of(cell), str(error)
        return parsed

    def other_currencies(self, row: Row, first: Row, usual: str) -> Iterator[tuple[str, str, str]]:
        """Yield each amount's column whose cell or heading names another currency than its own, with both.

        `first` is the trade's first row.
        """
        for name in (name for name in row.cells if self._kinds.get(name) is _AMOUNTS):
            marks = [*currency_marks(row.cells[name]), *filter(None, [self.table.headings[name].mark])]
            currency = _currency_of(name, first, usual)
            yield from ((name, mark.upper(), currency) for mark in marks if not is_in(mark, currency))

    @cached_property
    def labels(self) -> set[str]:
        """The labels are the columns that cannot change a payment, judged by their headings and their cells."""
        return {
            name
            for name in self.table.columns
            if name.startswith("tag_")
            or not (
                name in self._kinds
                or _TERMS.fullmatch(name)
                or why_not_a_label(name, list(dict.fromkeys(map(text_of, self.table.column(name)))))
            )
        }

    @cached_property
    def doubts(self) -> dict[int | None, list[str]]:
        """The doubts are listed by line, for the rows that a label turns on or off."""
        by_line: dict[int | None, list[str]] = {}
        for row, doubt in switched_rows(self.table, set(self.table.columns) - self.labels):
            by_line.setdefault(row.place.line, []).append(doubt)
        return by_line


def is_variable(row: Row) -> bool:
    return squeezed(row.cells.get(TYPE, "")) == "variable"
