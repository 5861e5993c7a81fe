"""This module parses a trade from one row of cells, or from the several that share an id."""

import json
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

from riskbatch.errors import Place, Problem, Unsupported, suggestion
from riskbatch.files.cells import Cell, Spelling, has_unit, items_of, text_of
from riskbatch.files.tables import Row, parse_row
from riskbatch.market.conventions.dates import Tenor
from riskbatch.market.conventions.indices import Index, canonical_name
from riskbatch.products.booking.columns import EVENTS, FORMULAS, Values
from riskbatch.products.booking.fx_types import FX_TYPES
from riskbatch.products.booking.leg_rows import one_value, terms_across_currencies, terms_of_rows
from riskbatch.products.booking.leg_terms import PROJECTED, Steps
from riskbatch.products.booking.row_rules import conflicts
from riskbatch.products.booking.terms import NO_EVENTS, LifeEvents, Terms
from riskbatch.products.booking.trade_types import SECURITIES, USUAL_VALUES
from riskbatch.products.delivery import PAR
from riskbatch.products.rate_names import RateName, Underlying
from riskbatch.readers.context import Reading
from riskbatch.readers.index_names import find_index
from riskbatch.readers.native import trade_words
from riskbatch.readers.native.fx_rows import broken_fx_rules, why_fx_unsupported, with_fx_rate
from riskbatch.readers.native.security_rows import contract_terms, why_unsupported, with_month_as_text, with_size
from riskbatch.readers.native.trade_columns import AMOUNTS, PARSERS
from riskbatch.readers.native.trade_rules import broken_rules
from riskbatch.readers.terms import currency_code, currency_marks, currency_pair, is_in, written_tenor

NO_CURRENCY = "XXX"  # ISO 4217's code for that
_APART = {"id", "target_paid", "clean_price", "discount_spread", *EVENTS}  # what a trade is does not depend on these
_PLAIN = Spelling()
_CALENDARS = "calendar", "payment_calendar"


@dataclass(frozen=True, slots=True)
class TradeRow:
    """A trade row holds a trade as text, with its terms or else what is wrong with it."""

    place: Place
    text: dict[str, str]
    terms: Terms | None
    problems: Sequence[Problem]
    currency: str = ""  # empty if it names no known index
    has_bare_rate: bool = False  # with no unit
    refusal: tuple[str, str] | None = None  # the status and the reason of a trade that is kept, and not priced
    doubts: tuple[str, ...] = ()
    fails_alone: bool = False  # whatever the job says of bad trades
    spelling: Spelling = _PLAIN  # of its text


class _Quanto(ValueError):
    """A coupon names a rate of another currency than its own."""


def _reference(text: str, trade_index: Index, indices: Mapping[str, Index]) -> RateName | None:
    if text == "RMS":
        return RateName(trade_index.name, to_maturity=True)
    if swap_rate := re.fullmatch(r"(?:(.+)-)?CMS-?(\d+[YM])", text):
        name = canonical_name(swap_rate[1]) if swap_rate[1] else trade_index.name
        return RateName(name, Tenor.parse(swap_rate[2])) if name in indices and int(swap_rate[2][:-1]) else None
    return RateName(known) if (known := find_index(text, indices)) else None


def _is_non_deliverable(values: Values, index: Index | None, paid_in: str) -> bool:
    """Return whether a plain floating leg accrues in its index's currency, and is converted to be paid in another."""
    has_option = any(name.startswith(("coupon_", "range_")) and name != "coupon_gearing" for name in values)
    is_converted = (
        index is not None and values.get("resets_to") == index.currency and paid_in not in ("", index.currency)
    )
    return is_converted and values.get("type") == "floating_leg" and not has_option


def _underlying(written: str, trade_index: Index, indices: Mapping[str, Index]) -> Underlying:
    """Parse an index, `CMS10Y`, `RMS`, or one less another. Index names have hyphens too, so each split is tried."""
    text = written.upper().replace(" ", "")
    splits = [(text,)] + [(text[:n], text[n + 1 :]) for n, mark in enumerate(text) if mark == "-"]
    for parts in splits:
        references = [reference for part in parts if (reference := _reference(part, trade_index, indices))]
        if len(references) == len(parts):
            if any(indices[reference.index].currency != trade_index.currency for reference in references):
                raise _Quanto(f"'{written}' is not in {trade_index.currency}, and quanto coupons are not priced")
            return (references[0],) if len(references) == 1 else (references[0], references[1])
    raise ValueError(f"'{written}' is not an index, a swap rate such as CMS10Y, or a spread such as CMS10Y-CMS2Y")


def _with_collateral_label(text: dict[str, str]) -> dict[str, str]:
    """The collateral is a label of the store too."""
    if "collateral" in text:
        text.setdefault("tag_collateral", text["collateral"])
    return text


def _labels(rows: Sequence[Row], problems: list[Problem]) -> dict[str, str]:
    labels: dict[str, str] = {}
    for place, name, cell in (
        (row.place, name, cell) for row in rows for name, cell in row.cells.items() if name not in PARSERS
    ):
        if labels.setdefault(name, text_of(cell)) != text_of(cell) and name != "currency":
            problems.append(Problem(place.at(name), f"another row of this trade has '{labels[name]}'"))
    return _with_collateral_label(labels)


@dataclass(frozen=True)
class TradeParser:
    reading: Reading
    spellings: Mapping[str, Spelling]
    marks: Mapping[str, str] = field(default_factory=dict)  # the currency in each column's heading

    @cached_property
    def _spelling(self) -> Spelling:
        """The spelling is the same for a whole file."""
        return self.spellings.get("type", _PLAIN)

    def _text(self, name: str, cell: Cell) -> str:
        """Return a cell as text.

        A workbook's number takes the file's decimal mark, so that the text can be read again.
        """
        has_comma = self._spelling.decimal == "," and name in PARSERS and name != "id" and isinstance(cell, float)
        return text_of(cell).replace(".", ",") if has_comma else text_of(cell)

    def _other_currencies(
        self, row: Row, currency: str, whose: str, columns: Sequence[str] = ("currency", *AMOUNTS)
    ) -> Iterator[Problem]:
        """Yield a problem wherever these columns of the row name a currency other than `currency`."""
        marks = [("currency", text_of(row.cells["currency"]))] if "currency" in row.cells.keys() & columns else []
        for name in (name for name in columns if name in row.cells and name != "currency"):
            cell = row.cells[name]
            if not (isinstance(cell, str) and cell.isdigit()):
                marks += [
                    (name, mark)
                    for item in items_of(cell)
                    for mark in currency_marks(text_of(item).rpartition(":")[2].strip())
                ]
            marks += [(name, self.marks[name])] if name in self.marks else []
        for name, mark in marks:
            if not is_in(mark, currency):
                yield Problem(row.place.at(name), f"it is in {mark.upper()}, and {whose} is in {currency}")

    def _index(self, written: str, like: Index | None = None) -> str:
        if (name := self.reading.index_name(written)) is None:
            hint = suggestion(canonical_name(written), self.reading.indices)
            raise ValueError(f"unknown index '{written}' (the job key indices defines more){hint}")
        if like is not None and self.reading.indices[name].currency != like.currency:
            raise ValueError(f"{name} is not in {like.currency}")
        return name

    def _formula_rate(self, index: Index, written: str) -> RateName:
        if written == "index":
            return RateName(index.name)
        indices = self.reading.indices
        if (
            reference := _reference(
                written.upper().replace(" ", "").replace(f"{index.name}-RMS", "RMS"), index, indices
            )
        ) is None:
            hint = suggestion(canonical_name(written), indices)
            raise ValueError(f"'{written[:60]}' is not an index, or a swap rate such as CMS10Y{hint}")
        if indices[reference.index].currency != index.currency:
            raise _Quanto(f"'{written}' is not in {index.currency}, and quanto coupons are not priced")
        return reference

    def _rate_names(self, name: str, value: Any, index: Index | None) -> Any:
        if name == "index":
            return self._index(value)
        if index is None:
            raise ValueError("it needs the row's index")
        if name in FORMULAS:
            return value.resolved(self.reading.formulas, partial(self._formula_rate, index), name == "ends_when")
        if name.endswith("stub"):
            if len(value) > 2:
                raise ValueError("name one index, or two to interpolate between")
            return value if value == (PROJECTED,) else tuple(self._index(each, index) for each in value)
        return self._index(value, index) if name == "basis_index" else _underlying(value, index, self.reading.indices)

    def _values(self, row: Row, quantos: list[str] | None = None) -> tuple[Values, Index | None, list[Problem]]:
        """Parse a row. A rate of another currency than the row's is a problem, unless `quantos` is there to list it."""
        values, problems = parse_row(row, PARSERS, self.spellings)
        is_future = values.get("type") == "future"
        if isinstance(length := values.get("end"), Tenor) and not is_future:
            del values["end"]
            values |= {"end": int(length.after(values["start"]))} if "start" in values else {}
        index = None
        for name in ("index", "coupon_index", "range_index", "basis_index", "front_stub", "back_stub", *FORMULAS):
            if name in values:
                try:
                    values[name] = self._rate_names(name, values[name], index)
                except ValueError as error:
                    if quantos is not None and isinstance(error, _Quanto):
                        quantos.append(str(error))
                    problems += (
                        [Problem(row.place.at(name), str(error))]
                        if index or name == "index" or "index" not in row.cells
                        else []
                    )
                    del values[name]
                else:
                    index = index or self.reading.indices[values[name]]
        if index is not None and not _is_non_deliverable(values, index, text_of(row.cells.get("currency", "")).upper()):
            problems += self._other_currencies(row, index.currency, index.name)
        if "discount_curve" in values:  # a curve need not be an index's
            values["discount_curve"] = canonical_name(values["discount_curve"])
        return self._with_contract(row, values, index, problems) if is_future else (values, index, problems)

    def _with_contract(
        self, row: Row, values: Values, index: Index | None, problems: list[Problem]
    ) -> tuple[Values, Index | None, list[Problem]]:
        """A future's start may be a month, which is no date."""
        problems, period = [each for each in problems if each.place.column != "start"], {}
        if index is not None and "start" in row.cells and "end" in values:
            try:
                period = contract_terms(row, values, index, self.spellings["start"])
            except ValueError as error:
                problems.append(Problem(row.place.at("start"), str(error)))
        if "compounding" in values:
            problems.append(Problem(row.place.at("compounding"), "a future does not take this column"))
        return {name: value for name, value in values.items() if name not in ("start", "end")} | period, index, problems

    def _set_calendars(self, rows: Sequence[Values]) -> None:
        """Give the calendars that a trade's rows name the job's changes, and its indices' extra holidays."""
        if named := [(row, column) for row in rows for column in _CALENDARS if column in row]:
            names = {row[column] for row in rows for column in ("index", "basis_index") if column in row}
            calendars = self.reading.calendars.with_index_holidays(
                self.reading.indices[name].holidays for name in names
            )
            for row, column in named:
                row[column] = calendars.named(row[column].name)

    def _fx_values(self, row: Row, kind: str, quantos: list[str]) -> tuple[Values, str, list[Problem]]:
        """Parse the row of a named type in two currencies, and return the currency of its notional too."""
        apart = "basis_index" if kind == "xccy_swap" else "index"
        rest = replace(row, cells={name: cell for name, cell in row.cells.items() if name != apart})
        values, index, problems = self._values(rest, quantos)
        currencies = [index.currency] if index else []
        try:
            if kind == "xccy_swap" and apart in row.cells:
                values[apart] = self._index(text_of(row.cells[apart]))
                other = self.reading.indices[values[apart]]
                currencies += [other.currency] if index else []
                values.setdefault(
                    "calendar", self.reading.calendars.named(f"{(index or other).calendar.name}+{other.calendar.name}")
                )
            elif apart in row.cells:
                if (pair := currency_pair(text_of(row.cells[apart]))) is None:
                    raise ValueError(f"'{text_of(row.cells[apart])[:60]}' is not a pair of currencies, such as EURUSD")
                values |= {apart: pair, "currency": currency_code(row.cells.get("currency", pair[0]))}
                if "end" in values and written_tenor(row.cells["end"]):
                    values["end"] = int(
                        self.reading.pairs.of(*pair).calendar.adjust(values["end"], "modified_following")
                    )
                currencies = sorted(pair, key=values["currency"].__ne__)
                problems += self._other_currencies(row, values["currency"], "its notional", ["notional"])
        except ValueError as error:
            problems.append(Problem(row.place.at(apart), str(error)))
        if len(currencies) == 2:
            others = "other_notional", "far_other_notional"
            problems += self._other_currencies(row, currencies[1], "its other leg", others)
        return values, next(iter(currencies), ""), problems

    def _fx_row(self, row: Row, kind: str, text: dict[str, str]) -> TradeRow:
        quantos: list[str] = []
        row, indices = with_fx_rate(row, kind), self.reading.indices
        parser = replace(self, spellings=dict.fromkeys(row.cells, self._spelling))
        values, currency, problems = parser._fx_values(row, kind, quantos)
        trade = TradeRow(
            row.place, text, None, (), values.get("settlement_currency", currency), spelling=self._spelling
        )
        if why := why_fx_unsupported(kind, row.cells) or next(iter(quantos), None):
            return replace(trade, currency=currency or NO_CURRENCY, refusal=("unsupported", why))
        broken = () if row.flaw else broken_fx_rules(values, row.cells)
        if problems := problems + [Problem(row.place.at(name), cause) for name, cause in broken]:
            return replace(trade, problems=problems)
        self._set_calendars([values] if kind == "xccy_swap" else [])
        try:
            rows = list(FX_TYPES[kind].rows(values, indices))
            for cause in (cause for each in rows for cause in conflicts(each, indices)):
                raise ValueError(cause)
            rows[0] |= {name: values[name] for name in ("pv_currency",) if name in values}
            terms = self._across_currencies(values["id"], rows)
            terms = replace(terms, type=kind, events=_events([values]))
        except ValueError as error:
            return replace(trade, problems=[Problem(row.place, str(error))])
        if problems := list(self._other_currencies(row, terms.currency, "its pv", ["unwind_amount"])):
            return replace(trade, problems=problems)
        return replace(trade, terms=terms, currency=terms.currency)

    def _across_currencies(self, trade_id: str, rows: Sequence[Values]) -> Terms:
        try:
            return terms_across_currencies(trade_id, rows, self.reading.indices, self.reading.pairs)
        except IndexError:
            raise ValueError("its dates run outside the calendars, which cover 1950 to 2199") from None

    def one_row(self, row: Row) -> TradeRow:
        kind = trade_words.type_in(text_of(row.cells.get("type", "")))
        if kind == "future" and not isinstance(row.cells.get("start"), str):
            row = with_month_as_text(row, self.reading.guesses)
        text = {
            name: sys.intern(self._text(name, cell)) if name != "id" else text_of(cell)
            for name, cell in row.cells.items()
        }
        _with_collateral_label(text)
        try:
            if (cells := trade_words.with_side_apart(row.cells)) is not row.cells:
                row = replace(row, cells=cells)
        except ValueError as error:
            row = replace(row, flaw=str(error))
        if kind is not None and (kind in FX_TYPES or kind == "fx_option"):
            return self._fx_row(row, kind, text)
        values, index, problems = self._values(row)
        self._set_calendars([values])
        if values.get("type") in trade_words.REFUSAL_TYPES:
            refusal = values["type"], values.get("reason", "its row gives no reason")
            return TradeRow(row.place, text, None, (), text.get("currency", NO_CURRENCY).upper(), refusal=refusal)
        stepped = [name for name, value in values.items() if type(value) is Steps]
        if not row.flaw:
            firsts = (
                values
                | {name: max(values[name].values) if name == "notional" else values[name].values[0] for name in stepped}
                if stepped
                else values
            )
            problems += [
                Problem(row.place.at(name), cause)
                for name, cause in broken_rules(firsts, row.cells, index, self.reading.indices)
            ]
        currency, terms = index.currency if index else "", None
        if not problems and index and values["type"] in SECURITIES and (why := why_unsupported(values, index)):
            return TradeRow(row.place, text, None, (), currency, refusal=("unsupported", why), spelling=self._spelling)
        if not problems:
            try:
                terms = _terms(values, currency)
            except ValueError as error:
                problems.append(Problem(row.place, str(error)))
        return TradeRow(
            row.place,
            text,
            terms,
            problems or (),
            currency,
            terms is not None and not stepped and not has_unit(row.cells.get("rate")),
            spelling=self._spelling,
        )

    def _currency_problems(
        self, row: Row, values: Values, index: Index | None, named: Sequence[str]
    ) -> Iterator[Problem]:
        """Give a row its currency, which is the trade's unless that has several, and yield what contradicts it."""
        stated = text_of(row.cells.get("currency", "")).upper()
        index = None if _is_non_deliverable(values, index, stated) else index
        if not (currency := index.currency if index else stated or (named[0] if len(named) == 1 else "")):
            if len(named) > 1 and values.get("type") != "exercise" and "index" not in row.cells:
                yield Problem(row.place.at("currency"), f"its trade is in {' and '.join(named)}, so it needs this")
            currency = next(iter(named), "")
        elif index is None:
            yield from self._other_currencies(row, currency, "the trade" if len(named) == 1 else "its row")
        if "resets_to" in values:
            yield from self._other_currencies(
                row, values["resets_to"], "its reset", ("reset_notional", "reset_amounts")
            )
        values["currency"] = currency

    def several_rows(self, rows: Sequence[Row]) -> TradeRow:
        quantos, place, indices = list[str](), rows[0].place, self.reading.indices
        parsed = [self._values(row, quantos) for row in rows]
        self._set_calendars(every := [values for values, _, _ in parsed])
        problems = [problem for _, _, row_problems in parsed for problem in row_problems]
        text = {"id": text_of(rows[0].cells.get("id", "")), "type": "swap"} | _labels(rows, problems)
        stated = [text_of(row.cells.get("currency", "")).upper() for row in rows]
        of_indices = [
            index.currency if index and not _is_non_deliverable(values, index, own) else ""
            for (values, index, _), own in zip(parsed, stated, strict=True)
        ]
        named = list(dict.fromkeys(filter(None, [x or y for x, y in zip(of_indices, stated, strict=True)])))
        for row, (values, index, row_problems), own in zip(rows, parsed, stated, strict=True):
            problems += [] if row_problems else [Problem(row.place, cause) for cause in conflicts(values, indices)]
            problems += self._currency_problems(row, values, index, named)
            is_other = index and own not in ("", index.currency) and not _is_non_deliverable(values, index, own)
            if index and is_other and values.get("type") == "floating_leg":
                quantos.append(f"it pays {index.name} in {own}, and quanto coupons are not priced")
        if not problems and not (named and all(re.fullmatch("[A-Z]{3}", each) for each in named) and text["id"]):
            cause = "its rows need an id, and a currency from their indices or the column currency"
            problems.append(Problem(place, f"{cause}; they have {', '.join(named) or 'none'}"))
        if not problems and len(named) > 1 and not any(stated) and not any(x.get("exchanges") for x in every):
            cause = f"its indices are in {' and '.join(named)}, and it exchanges no notional"
            problems.append(Problem(place, f"{cause}; give its rows one currency, or name each one's in that column"))
        currency, terms, refusal = next(iter(named), ""), None, None
        is_across = len(named) > 1 or any("resets_to" in values or "pv_currency" in values for values in every)
        if quantos and len({x or y for x, y in zip(stated, of_indices, strict=True)} - {""}) > 1:
            problems, refusal = [], ("unsupported", quantos[0])
        elif not problems:
            try:
                terms = (
                    self._across_currencies(text["id"], every)
                    if is_across
                    else terms_of_rows(text["id"], currency, every, indices)
                )
                terms = replace(terms, events=_events(every))
                text["type"], currency = terms.type, terms.currency
            except Unsupported as error:
                text["type"], refusal = "xccy_swap", ("unsupported", str(error))
            except ValueError as error:
                terms, problems = None, [Problem(place, str(error))]
        kept = [{name: cell for name, cell in row.cells.items() if name in PARSERS and name != "id"} for row in rows]
        if len({*stated, *of_indices} - {""}) > 1 or is_across:
            kept = [cells | {"currency": own} if own else cells for cells, own in zip(kept, stated, strict=True)]
            text.pop("currency", None)  # it would be read back as every row's
        text["rows"] = json.dumps([{name: self._text(name, cell) for name, cell in cells.items()} for cells in kept])
        doubts = tuple(values["doubt"] for values in every if "doubt" in values)
        return TradeRow(place, text, terms, problems, currency, refusal=refusal, doubts=doubts, spelling=self._spelling)


def _events(rows: Sequence[Values]) -> LifeEvents:
    """Return the rows' life events. Raise ValueError if they do not fit together."""
    exercised_on, unwound_on, amount, paid = events = [one_value(rows, name) for name in EVENTS]
    if unwound_on is None and (amount is not None or paid is not None):
        raise ValueError("unwind_amount and unwind_payment_date need unwound_on")
    if unwound_on is not None and (paid or unwound_on) < unwound_on:
        raise ValueError("unwind_payment_date is before unwound_on")
    if unwound_on is not None and unwound_on < (exercised_on or unwound_on):
        raise ValueError("unwound_on is before exercised_on")
    return LifeEvents(*events)


def _terms(values: Values, currency: str) -> Terms:
    values = with_size(values)
    events = NO_EVENTS if values.keys().isdisjoint(EVENTS) else _events([values])
    row = {name: value for name, value in values.items() if name not in _APART and value != USUAL_VALUES.get(name)}
    if "previous_coupon" in values and not values.keys().isdisjoint(FORMULAS):
        row["previous_coupon"] = values["previous_coupon"]  # there 0 is not the same as none
    if "lookback" not in row:
        row.pop("observation_shift", None)
    notional, rate = row.get("notionals") or row["notional"], row.get("rate", 0.0)
    if type(notional) is not float:
        notional = next(filter(None, notional.values if isinstance(notional, Steps) else notional))
    labels = values["id"], row["type"], row["index"], currency, row["start"], row["end"], notional
    terms = Terms(*labels, rate.values[0] if type(rate) is Steps else rate, row, events, values.get("target_paid"))
    if terms.type not in SECURITIES:
        return terms
    if terms.type == "future":
        return replace(terms, rate=1 - row["price"] / PAR)
    return replace(terms, clean_price=values.get("clean_price"), discount_spread=values.get("discount_spread"))
