"""The trade file: one row for each trade."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, get_args

from riskbatch.errors import Place, Problem, suggestion
from riskbatch.files import cells
from riskbatch.files.cells import Cell, Spelling, items_of, text_of
from riskbatch.files.sources import Source
from riskbatch.files.tables import Row, find_table, parse_row
from riskbatch.market.conventions.calendars import Roll, calendar
from riskbatch.market.conventions.dates import Tenor
from riskbatch.market.conventions.indices import Index, canonical_name
from riskbatch.market.conventions.schedule import Stub
from riskbatch.products.terms import Reference, Terms, Underlying
from riskbatch.products.trade_types import TRADE_TYPES
from riskbatch.readers.context import Reading
from riskbatch.readers.native.trade_rules import REQUIRED_COLUMNS, broken_rules
from riskbatch.readers.terms import day_count, rate, tenor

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
    "type": _one_of(*TRADE_TYPES),
    "index": _words(lambda cell: canonical_name(text_of(cell))),
    "side": _words(lambda cell: cells.choice(cell, {"pay": -1, "receive": 1, "payer": -1, "receiver": 1})),
    **dict.fromkeys(("position", "call_right"), _words(lambda cell: cells.choice(cell, {"long": 1, "short": -1}))),
    "notionals": lambda spelling, cell: tuple(map(spelling.number, items_of(cell))),
    "exercise_dates": _exercise_dates,
    "calendar": _words(lambda cell: calendar(text_of(cell))),
    "roll": _one_of(*get_args(Roll)),
    "stub": _one_of(*get_args(Stub)),
    "settlement": _one_of("physical", "cash", "par_yield"),
    "range_frequency": _words(lambda cell: "period" if cells.word_of(cell) == "period" else tenor(cell)),
    **dict.fromkeys(("start", "end", "first_exercise"), Spelling.date),
    **dict.fromkeys(_RATES, rate),
    "spread": lambda spelling, cell: rate(spelling, cell, 0.05),
    **dict.fromkeys(_TARGETS, lambda spelling, cell: rate(spelling, cell, 1.0)),
    **dict.fromkeys(("notional", *_GEARINGS), Spelling.number),
    **dict.fromkeys(("frequency", "fixed_frequency", "funding_frequency"), _words(tenor)),
    **dict.fromkeys(("day_count", "fixed_day_count"), _words(day_count)),
    **dict.fromkeys(("payment_lag", "lookback", "lockout"), lambda spelling, cell: spelling.whole(cell, 30)),
    "notice_days": lambda spelling, cell: spelling.whole(cell, 260),
    **dict.fromkeys(
        ("end_of_month", "in_arrears", "observation_shift", "accreting", "target_guaranteed"), _words(cells.flag)
    ),
    **dict.fromkeys(("coupon_index", "range_index"), _words(text_of)),
}


@dataclass(frozen=True)
class TradeRow:
    """A row as text, with its terms or else what is wrong with it."""

    place: Place
    text: dict[str, str]
    terms: Terms | None
    problems: list[Problem]


def _reference(text: str, own: Index, indices: Mapping[str, Index]) -> Reference | None:
    if text == "RMS":
        return Reference(own.name, to_maturity=True)
    if found := re.fullmatch(r"(?:(.+)-)?CMS-?(\d+[YM])", text):
        name = canonical_name(found[1]) if found[1] else own.name
        return Reference(name, Tenor.parse(found[2])) if name in indices and int(found[2][:-1]) else None
    return Reference(canonical_name(text)) if canonical_name(text) in indices else None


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


def _read_row(row: Row, spellings: Mapping[str, Spelling], indices: Mapping[str, Index]) -> TradeRow:
    text = {name: text_of(cell) for name, cell in row.cells.items()}
    values, problems = parse_row(row, PARSERS, spellings)
    index = indices.get(values.get("index", ""))
    if "index" in values and index is None:
        cause = (
            f"unknown index '{text['index']}' (the job key indices defines more){suggestion(values['index'], indices)}"
        )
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
    if problems:
        return TradeRow(row.place, text, None, problems)
    notional = values.pop("notional", None)
    values.setdefault("notionals", (notional,))
    return TradeRow(row.place, text, Terms(**values), [])


def read_trades(source: Source, reading: Reading) -> list[TradeRow]:
    """Problems with the file go to the reading's; those with one row stay with it."""
    problems, notes = reading.problems, reading.notes
    table = find_table(source, REQUIRED_COLUMNS)
    problems += table.unknown_columns([*PARSERS, "book", "model"], "tag_")
    problems += [
        Problem(table.header.at(name), "a tag's name may hold only letters, digits and underscores")
        for name in table.columns
        if name.startswith("tag_") and not re.fullmatch(r"\w{5,100}", name)
    ]
    if lines := table.commented_out:
        notes.append(f"{source.name}: left out {len(lines)} trades that start with #, from line {lines[0]}")
    if not table.rows:
        problems.append(Problem(table.header, "there are no trades under this header"))
    spellings = table.spellings(
        reading.spelling,
        rates=_RATES + _TARGETS + _GEARINGS,
        amounts=("notional", "notionals"),
        dates=("start", "end", "first_exercise", "exercise_dates"),
    )
    return [_read_row(row, spellings, reading.indices) for row in table.rows]
