"""The trade file: one row for each trade."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, get_args

from riskbatch.errors import Place, Problem, suggestion
from riskbatch.files import cells
from riskbatch.files.cells import Cell, Spelling, has_unit, items_of, squeezed, text_of
from riskbatch.files.headings import Vocabulary
from riskbatch.files.sources import Source
from riskbatch.files.tables import Row, Table, parse_row, sounds_like_a_footer
from riskbatch.market.conventions.calendars import calendar
from riskbatch.market.conventions.dates import Tenor
from riskbatch.market.conventions.indices import Index, canonical_name
from riskbatch.market.conventions.schedule import Stub
from riskbatch.products.terms import Reference, Terms, Underlying
from riskbatch.readers.context import Reading
from riskbatch.readers.index_names import find_index
from riskbatch.readers.native import trade_words
from riskbatch.readers.native.trade_rules import REQUIRED_COLUMNS, broken_rules
from riskbatch.readers.other_columns import sort_out_columns
from riskbatch.readers.terms import amount, currency_marks, day_count, is_in, rate, roll, tenor, written_tenor

Parser = Callable[[Spelling, Cell], Any]

_RATES = ("rate", "spread", "coupon_floor", "coupon_cap", "payout", "previous_coupon", "range_lower", "range_upper")
_TARGETS = ("target", "target_paid")
_GEARINGS = ("coupon_gearing", "funding_gearing")


def _words(parse: Callable[[Cell], Any]) -> Parser:
    return lambda _, cell: parse(cell)


def _one_of(*words: str) -> Parser:
    return lambda _, cell: cells.one_of(cell, words)


def _exercise_dates(spelling: Spelling, cell: Cell) -> tuple[int, ...]:
    dates = [spelling.date(item) for item in items_of(cell)]
    if len(set(dates)) < len(dates) or not dates:
        raise ValueError("each exercise date must be given once")
    return tuple(sorted(dates))


PARSERS: dict[str, Parser] = {
    "id": _words(text_of),
    "type": _words(trade_words.trade_type),
    "index": _words(text_of),
    "side": _words(trade_words.side),
    **dict.fromkeys(("position", "call_right"), _words(trade_words.position)),
    "notional": amount,
    "notionals": lambda spelling, cell: tuple(amount(spelling, item) for item in items_of(cell)),
    "exercise_dates": _exercise_dates,
    "calendar": _words(lambda cell: calendar(text_of(cell))),
    "roll": _words(roll),
    "stub": _one_of(*get_args(Stub)),
    "settlement": _one_of("physical", "cash", "par_yield"),
    "range_frequency": _words(lambda cell: "period" if cells.word_of(cell) == "period" else tenor(cell)),
    **dict.fromkeys(("start", "first_exercise"), Spelling.date),
    "end": lambda spelling, cell: written_tenor(cell) or spelling.date(cell),
    **dict.fromkeys(_RATES, rate),
    "spread": lambda spelling, cell: rate(spelling, cell, 0.05),
    **dict.fromkeys(_TARGETS, lambda spelling, cell: rate(spelling, cell, 1.0)),
    **dict.fromkeys(_GEARINGS, Spelling.number),
    **dict.fromkeys(("frequency", "fixed_frequency", "funding_frequency"), _words(tenor)),
    **dict.fromkeys(("day_count", "fixed_day_count"), _words(day_count)),
    **dict.fromkeys(("payment_lag", "lookback", "lockout"), lambda spelling, cell: spelling.whole(cell, 30)),
    "notice_days": lambda spelling, cell: spelling.whole(cell, 260),
    **dict.fromkeys(
        ("end_of_month", "in_arrears", "observation_shift", "accreting", "target_guaranteed"), _words(cells.flag)
    ),
    **dict.fromkeys(("coupon_index", "range_index"), _words(text_of)),
}
_AMOUNTS = ("notional", "notionals")
_DATES = ("start", "end", "first_exercise", "exercise_dates")
VOCABULARY = Vocabulary(
    role="portfolio",
    required=REQUIRED_COLUMNS,
    known=[*PARSERS, "book", "model", "currency"],
    numeric={*_RATES, *_TARGETS, *_AMOUNTS}.__contains__,
    synonyms=trade_words.SYNONYMS,
    last_resorts=trade_words.LAST_RESORTS,
)


@dataclass(frozen=True)
class TradeRow:
    """A row as text, with its terms or else what is wrong with it."""

    place: Place
    text: dict[str, str]
    terms: Terms | None
    problems: list[Problem]
    currency: str = ""  # empty if it names no known index
    has_bare_rate: bool = False  # with no unit


def _reference(text: str, own: Index, indices: Mapping[str, Index]) -> Reference | None:
    if text == "RMS":
        return Reference(own.name, to_maturity=True)
    if found := re.fullmatch(r"(?:(.+)-)?CMS-?(\d+[YM])", text):
        name = canonical_name(found[1]) if found[1] else own.name
        return Reference(name, Tenor.parse(found[2])) if name in indices and int(found[2][:-1]) else None
    return Reference(known) if (known := find_index(text, indices)) else None


def _underlying(written: str, own: Index, indices: Mapping[str, Index]) -> Underlying:
    """An index, `CMS10Y`, `RMS`, or one less another. Index names have hyphens too, so each is tried."""
    text = written.upper().replace(" ", "")
    splits = [(text,)] + [(text[:n], text[n + 1 :]) for n, mark in enumerate(text) if mark == "-"]
    for parts in splits:
        found = [reference for part in parts if (reference := _reference(part, own, indices))]
        if len(found) == len(parts):
            if any(indices[reference.index].currency != own.currency for reference in found):
                raise ValueError(f"'{written}' is not in {own.currency}, and quanto coupons are not priced")
            return (found[0],) if len(found) == 1 else (found[0], found[1])
    raise ValueError(f"'{written}' is not an index, a swap rate such as CMS10Y, or a spread such as CMS10Y-CMS2Y")


def _other_currencies(row: Row, table: Table, index: Index) -> Iterator[Problem]:
    """Wherever the row names a currency, it must be the index's."""
    marks = [("currency", text_of(row.cells["currency"]))] if "currency" in row.cells else []
    for name in (name for name in _AMOUNTS if name in row.cells):
        marks += [(name, mark) for item in items_of(row.cells[name]) for mark in currency_marks(item)]
        marks += [(name, mark) for mark in [table.headings[name].mark] if mark]
    for name, mark in marks:
        if not is_in(mark, index.currency):
            yield Problem(row.place.at(name), f"it is in {mark.upper()}, and {index.name} is in {index.currency}")


def _read_row(row: Row, table: Table, spellings: Mapping[str, Spelling], reading: Reading) -> TradeRow:
    text, indices = {name: text_of(cell) for name, cell in row.cells.items()}, reading.indices
    try:
        row = replace(row, cells=trade_words.with_side_apart(row.cells))
    except ValueError as error:
        row = replace(row, flaw=str(error))
    values, problems = parse_row(row, PARSERS, spellings)
    if isinstance(length := values.get("end"), Tenor):
        del values["end"]
        values |= {"end": int(length.after(values["start"]))} if "start" in values else {}
    index = indices.get(reading.index_name(text.get("index", "")) or "")
    if index is not None:
        values["index"] = index.name
        problems += _other_currencies(row, table, index)
    elif "index" in values:
        hint = suggestion(canonical_name(text["index"]), indices)
        cause = f"unknown index '{text['index']}' (the job key indices defines more){hint}"
        problems.append(Problem(row.place.at("index"), cause))
    for name in ("coupon_index", "range_index"):
        if name in values and index is not None:
            try:
                values[name] = _underlying(values[name], index, indices)
            except ValueError as error:
                problems.append(Problem(row.place.at(name), str(error)))
                del values[name]
    if not row.flaw:
        problems += [
            Problem(row.place.at(name), cause) for name, cause in broken_rules(values, row.cells, index, indices)
        ]
    currency = index.currency if index else ""
    if problems:
        return TradeRow(row.place, text, None, problems, currency)
    notional = values.pop("notional", None)
    values.setdefault("notionals", (notional,))
    return TradeRow(row.place, text, Terms(**values), [], currency, not has_unit(row.cells.get("rate")))


def _is_footer(row: Row) -> bool:
    return sounds_like_a_footer(row) and len(row.cells.keys() & {"type", "index", "start", "end"}) < 2


def _note_words(table: Table) -> None:
    """Each word that was taken for another."""
    signs = {"side": {1: "receive", -1: "pay"}, "position": {1: "long", -1: "short"}}
    for name in ("type", "side", "position", "roll"):
        for written in dict.fromkeys(map(text_of, table.column(name))):
            with suppress(ValueError):
                value = PARSERS[name](Spelling(), written)
                if squeezed(written) != squeezed(ours := signs.get(name, {}).get(value, value)):
                    table.guess(f"the {name} '{written}' is {ours}", "files.values")


def read_trades(source: Source, reading: Reading) -> list[TradeRow]:
    """Problems with the file go to the reading's; those with one row stay with it."""
    problems, notes = reading.problems, reading.notes
    table = sort_out_columns(
        reading.table(source, VOCABULARY).without_footer(_is_footer), VOCABULARY, problems, as_tags=True
    )
    _note_words(table)
    problems += [
        *table.units_left_open(("%", "bp"), "rate", "spread"),
        *table.units_left_open(("k", "m", "bn"), *_AMOUNTS),
    ]
    problems += [
        Problem(table.header.at(name), "a tag's name may hold only letters, digits and underscores")
        for name in table.columns
        if name.startswith("tag_") and not re.fullmatch(r"\w{5,100}", name)
    ]
    if lines := table.commented_out:
        notes.append(f"{source.name}: left out {len(lines)} trades that start with #, from line {lines[0]}")
    if not table.rows:
        problems.append(Problem(table.header, "there are no trades under this header"))
    spellings = table.spellings(reading.spelling, rates=_RATES + _TARGETS + _GEARINGS, amounts=_AMOUNTS, dates=_DATES)
    spellings = {"side": reading.spelling} | spellings
    return [_read_row(row, table, spellings, reading) for row in table.rows]
