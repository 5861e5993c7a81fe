"""This module lists the trade file's columns, and the parser of each."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, get_args

from riskbatch.files import cells
from riskbatch.files.cells import Cell, Spelling, items_of, squeezed, text_of
from riskbatch.files.headings import Vocabulary
from riskbatch.market.conventions.calendars import calendar
from riskbatch.market.conventions.date_rules import RollDay
from riskbatch.market.conventions.schedule import Stub
from riskbatch.products.booking.columns import FORMULAS
from riskbatch.products.booking.leg_terms import AmortisationKind, Compounding, Steps
from riskbatch.readers.native import trade_words
from riskbatch.readers.native.formula_cells import formulas
from riskbatch.readers.native.trade_rules import REQUIRED_COLUMNS
from riskbatch.readers.terms import (
    amount,
    currency_code,
    day_count,
    fx_index,
    fx_rate,
    rate,
    roll,
    tenor,
    written_tenor,
)

Parser = Callable[[Spelling, Cell], Any]

RATES = ("rate", "spread", "coupon_floor", "coupon_cap", "payout", "previous_coupon", "range_lower", "range_upper")
TARGETS = ("target", "target_paid")
GEARINGS = ("coupon_gearing", "funding_gearing")


def _words(parse: Callable[[Cell], Any]) -> Parser:
    return lambda _, cell: parse(cell)


def _one_of(*words: str) -> Parser:
    return lambda _, cell: cells.one_of(cell, words)


def _exercise_dates(spelling: Spelling, cell: Cell) -> tuple[int, ...]:
    dates = [spelling.date(item) for item in items_of(cell)]
    if len(set(dates)) < len(dates) or not dates:
        raise ValueError("each exercise date must be given once")
    return tuple(sorted(dates))


def _dates(spelling: Spelling, cell: Cell) -> tuple[int, ...]:
    dates = tuple(spelling.date(item) for item in items_of(cell))
    if dates != tuple(sorted(dates)):
        raise ValueError("the dates must be in order")
    return dates


def _dated(spelling: Spelling, item: Cell) -> tuple[int | None, Cell]:
    date, colon, value = item.rpartition(":") if isinstance(item, str) else ("", "", item)
    return (spelling.date(date.strip()), value.strip()) if colon else (None, item)


def _stepped(parse: Parser) -> Parser:
    """Return a parser of one value or a schedule.

    A schedule has a value for each period, as in `2%; 2.5%`, or one from each date, as in `2%; 2028-03-16: 2.5%`.
    """

    def steps(spelling: Spelling, cell: Cell) -> Any:
        if not isinstance(cell, list) and not (isinstance(cell, str) and (";" in cell or ":" in cell or "|" in cell)):
            return parse(spelling, cell)
        items = [_dated(spelling, item) for item in items_of(cell)]
        dates = tuple(date for date, _ in items if date is not None)
        if (
            not items
            or items[0][0] is not None
            or len(dates) not in (0, len(items) - 1)
            or dates != tuple(sorted(set(dates)))
        ):
            raise ValueError(
                "write a schedule as 2%; 2.5%, or with dates in order after its first value, as 2%; 2028-03-16: 2.5%"
            )
        return Steps(tuple(parse(spelling, value) for _, value in items), dates)

    return steps


def _bound(missing: float) -> Parser:
    return _stepped(lambda spelling, cell: missing if cell == "none" else rate(spelling, cell))


def _fixings(
    spelling: Spelling, cell: Cell, parse: Parser = rate, example: str = "3.1%"
) -> tuple[tuple[int, float], ...]:
    items = [_dated(spelling, item) for item in items_of(cell)]
    if len(fixings := {date: parse(spelling, value) for date, value in items if date is not None}) < len(items):
        raise ValueError(f"write each once, with its fixing date, as in 2026-06-15: {example}")
    return tuple(fixings.items())


def _roll_day(spelling: Spelling, cell: Cell) -> RollDay:
    if (word := squeezed(cell)) in ("imm", "eom"):
        return "imm" if word == "imm" else 31
    if not (word.isdigit() and 1 <= int(word) <= 31):
        raise ValueError(f"'{text_of(cell)}' is not a day of the month, eom or imm")
    return int(word)


def _share_or_amount(spelling: Spelling, cell: Cell) -> float:
    return spelling.number(cell) if isinstance(cell, str) and cell.endswith("%") else amount(spelling, cell)


def _exchanges(cell: Cell) -> tuple[str, ...]:
    if squeezed(cell) == "none":
        return ()
    return tuple(cells.one_of(item, ("initial", "interim", "final")) for item in items_of(cell))


def _price(lowest: float, highest: float, example: str) -> Parser:
    def price(spelling: Spelling, cell: Cell) -> float:
        value = spelling.number(cell) * (100 if cells.has_unit(cell) else 1)
        if not lowest <= value <= highest:
            raise ValueError(f"{value:g} looks like a unit mistake; this is a price per 100, such as {example}")
        return value

    return price


PARSERS: dict[str, Parser] = {
    "id": _words(text_of),
    "type": _words(trade_words.trade_type),
    "index": _words(text_of),
    "side": _words(trade_words.side),
    **dict.fromkeys(("position", "call_right"), _words(trade_words.position)),
    "notional": _stepped(amount),
    "notionals": lambda spelling, cell: tuple(amount(spelling, item) for item in items_of(cell)),
    "exercise_dates": _exercise_dates,
    "calendar": _words(lambda cell: calendar(text_of(cell))),
    "roll": _words(roll),
    "stub": _one_of(*get_args(Stub)),
    "settlement": _one_of("physical", "cash", "par_yield"),
    "range_frequency": _words(lambda cell: "period" if cells.word_of(cell) == "period" else tenor(cell)),
    **dict.fromkeys(("start", "first_exercise"), Spelling.date),
    "end": lambda spelling, cell: written_tenor(cell) or spelling.date(cell),
    "previous_coupon": rate,
    **dict.fromkeys(("rate", "payout"), _stepped(rate)),
    "spread": _stepped(lambda spelling, cell: rate(spelling, cell, 0.05)),
    **dict.fromkeys(("coupon_floor", "range_lower"), _bound(-math.inf)),
    **dict.fromkeys(("coupon_cap", "range_upper"), _bound(math.inf)),
    **dict.fromkeys(TARGETS, lambda spelling, cell: rate(spelling, cell, 1.0)),
    **dict.fromkeys(GEARINGS, _stepped(Spelling.number)),
    **dict.fromkeys(("frequency", "fixed_frequency", "funding_frequency"), _words(tenor)),
    **dict.fromkeys(("day_count", "fixed_day_count"), _words(day_count)),
    **dict.fromkeys(("payment_lag", "lookback", "lockout"), lambda spelling, cell: spelling.whole(cell, 30)),
    "notice_days": lambda spelling, cell: spelling.whole(cell, 260),
    **dict.fromkeys(
        ("end_of_month", "in_arrears", "observation_shift", "accreting", "target_guaranteed"), _words(cells.flag)
    ),
    **dict.fromkeys(("coupon_index", "range_index"), _words(text_of)),
}
_DATE_LISTS = (
    "dates",
    "payment_dates",
    "fixing_dates",
    "reset_dates",
    "observation_starts",
    "observation_ends",
    "entry_dates",
    "fee_dates",
)
_ONE_DATE = (
    "first_regular", "last_regular", "amortisation_start", "premium_date", "settlement_date", "break_date",
    "exercised_on", "unwound_on", "unwind_payment_date",
)  # fmt: skip
PARSERS |= {
    **dict.fromkeys(_DATE_LISTS, _dates),
    **dict.fromkeys(_ONE_DATE, Spelling.date),
    **dict.fromkeys(("leg", "basis_index", "reason", "doubt"), _words(text_of)),
    **dict.fromkeys(("front_stub", "back_stub"), _words(lambda cell: tuple(map(text_of, items_of(cell))))),
    **dict.fromkeys(("compounding", "fixed_compounding"), _one_of(*get_args(Compounding))),
    **dict.fromkeys(("reset_frequency", "amortisation_frequency"), _words(tenor)),
    **dict.fromkeys(("daily_bounds", "mid_period", "straddle"), _words(cells.flag)),
    **dict.fromkeys(FORMULAS, formulas),
    "roll_day": _roll_day,
    "payment_calendar": PARSERS["calendar"],
    "payment_roll": PARSERS["roll"],
    "fixing_days": PARSERS["lookback"],
    "rounding": lambda spelling, cell: spelling.whole(cell, 14),
    "fixings": _fixings,
    "amortisation": _one_of(*get_args(AmortisationKind)),
    "amortisation_size": _share_or_amount,
    "exchanges": _words(_exchanges),
    "forecast": _one_of("exact", "par"),
    "discounting": _one_of("isda", "afma", "none"),
    "amounts": PARSERS["notionals"],
    **dict.fromkeys(("premium", "unwind_amount"), amount),
    "exercise_fee": _stepped(amount),
    "exercise_style": _one_of("european", "bermudan", "american"),
}
_OF_SECURITIES: dict[str, Parser] = {
    "price": _price(50, 102, "96.25"),
    "contracts": Spelling.number,
    "contract_size": amount,
    "clean_price": _price(2, 400, "98.5"),
    "redemption": _price(10, 400, "101"),
    "discount_spread": lambda spelling, cell: rate(spelling, cell, 0.05),
    "discount_curve": _words(text_of),
    **dict.fromkeys(("settlement_days", "ex_coupon_days"), PARSERS["lookback"]),
}
_ACROSS_CURRENCIES: dict[str, Parser] = {
    **dict.fromkeys(("pv_currency", "resets_to", "resets", "settlement_currency"), _words(currency_code)),
    **dict.fromkeys(("other_notional", "far_other_notional"), amount),
    **dict.fromkeys(("fx_rate", "far_fx_rate"), fx_rate),
    **{f"basis_{name}": PARSERS[name] for name in ("rate", "spread", "frequency", "day_count")},
    **{f"reset_{name}": PARSERS[name] for name in ("notional", "amounts")},
    "fx_index": _words(fx_index),
    "fx_fixing_days": PARSERS["lookback"],
    "fx_fixing_dates": _dates,
    "fx_fixings": lambda spelling, cell: _fixings(spelling, cell, fx_rate, "1.16"),
}
FX_RATES = ("fx_rate", "far_fx_rate", "basis_rate", "basis_spread")
FX_AMOUNTS = ("other_notional", "far_other_notional", "reset_notional", "reset_amounts")
PRICES = ("price", "clean_price", "redemption")
AMOUNTS = ("notional", "notionals", "amounts", "premium", "exercise_fee", "unwind_amount", "contract_size")
DATES = ("start", "end", "first_exercise", "exercise_dates", *_DATE_LISTS, *_ONE_DATE, "fx_fixing_dates")
VOCABULARY = Vocabulary(
    role="portfolio",
    required=REQUIRED_COLUMNS,
    known=[*PARSERS, "book", "model", "currency", "collateral"],
    numeric=({*RATES, *TARGETS, *AMOUNTS} - _OF_SECURITIES.keys()).__contains__,
    synonyms=trade_words.SYNONYMS,
    last_resorts=trade_words.LAST_RESORTS,
)
# In a file with no future or bond, a column such as `price` or `contracts` may be a desk's own label.
SECURITY_VOCABULARY = replace(
    VOCABULARY,
    known=[*VOCABULARY.known, *_OF_SECURITIES],
    numeric={*RATES, *TARGETS, *AMOUNTS, "discount_spread", "clean_price", "redemption"}.__contains__,
    synonyms={**trade_words.SYNONYMS, **trade_words.SECURITY_SYNONYMS},
)
PARSERS |= _OF_SECURITIES | _ACROSS_CURRENCIES


def across_currencies(vocabulary: Vocabulary) -> Vocabulary:
    """Return a vocabulary with the columns of trades in several currencies. Elsewhere `fx_rate` may be a label."""
    return replace(
        vocabulary,
        known=[*vocabulary.known, *_ACROSS_CURRENCIES],
        numeric=lambda name: vocabulary.numeric(name) or name in ("basis_rate", "basis_spread", *FX_AMOUNTS),
        synonyms={**vocabulary.synonyms, **trade_words.FX_SYNONYMS},
    )
