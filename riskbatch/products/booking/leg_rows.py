"""A trade's rows become its booking, in which every convention is filled in."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from riskbatch import limits
from riskbatch.market.conventions.calendars import Calendar, Roll, calendar
from riskbatch.market.conventions.currency_pairs import CurrencyPairs
from riskbatch.market.conventions.date_rules import DateRule
from riskbatch.market.conventions.dates import TERM
from riskbatch.market.conventions.indices import Index
from riskbatch.market.conventions.schedule import meant_ends
from riskbatch.products.booking.columns import AMORTISATION, DAILY_RULES, FIXING_RULES, FORMULAS, Values, before_reset
from riskbatch.products.booking.currencies import check_supported, currencies_of, currency_doubts, fx_reset
from riskbatch.products.booking.formula_legs import with_formulas_worked_out
from riskbatch.products.booking.leg_periods import leg_dates, leg_periods
from riskbatch.products.booking.leg_terms import ONE, Amortisation, Booking, LegTerms, Payments, RightTerms, steps_of
from riskbatch.products.booking.row_rules import conflicts
from riskbatch.products.booking.terms import Terms
from riskbatch.products.booking.trade_types import BONDS, rows_of
from riskbatch.products.delivery import PAR
from riskbatch.products.rate_names import RateName

_SAME_NAMES = frozenset({
    "payment_dates", "dates", "exchanges", "in_arrears", "fixing_dates", "reset_dates", "discounting",
    "range_frequency", "previous_coupon", *FORMULAS, *FIXING_RULES, *DAILY_RULES,
})  # fmt: skip
_SCHEDULES = {
    "rate": "rate", "spread": "rate", "coupon_gearing": "gearing", "coupon_floor": "floor", "coupon_cap": "cap",
    "range_lower": "range_lower", "range_upper": "range_upper", "notional": "notional",
}  # fmt: skip


@lru_cache(maxsize=4096)  # both legs of a trade ask, and many trades have the same dates
def _meant_end(start: int, end: int, holidays: Calendar, roll: Roll) -> tuple[int, int]:
    ends, days = meant_ends(start, end, holidays, roll)
    return int(ends[0]), int(days[0])


def _date_rule(row: Values, index: Index | None) -> DateRule:
    holidays, roll = (
        row.get("calendar") or (index.calendar if index else calendar("none")),
        row.get("roll") or (index.roll if index else "modified_following"),
    )
    if dates := row.get("dates"):
        return DateRule(
            row.get("start", dates[0]), row.get("end", dates[-1]), row.get("frequency", TERM), holidays, roll
        )
    usual = index and index.for_swap(row["start"], row["end"])
    frequency = row.get("frequency") or (
        usual and (usual.frequency if row["type"] == "floating_leg" else usual.fixed_frequency)
    )
    assert frequency
    start, end, stub, roll_day = row["start"], row["end"], row.get("stub", "short_front"), row.get("roll_day")
    if not 0 < end - start <= (limits.TRADE_YEARS + 0.1) * 365.25:
        raise ValueError(f"the end must be after the start, by at most {limits.TRADE_YEARS} years")
    if roll_day is None:
        anchor = row.get("first_regular", row.get("last_regular", start if stub.endswith("back") else None))
        if anchor is None and frequency.months:
            end, roll_day = _meant_end(start, end, holidays, roll)
        if row.get("end_of_month", index and index.end_of_month) and holidays.is_month_end(
            end if anchor is None else anchor
        ):
            roll_day = 31
    return DateRule(
        start, end, frequency, holidays, roll, stub, roll_day, row.get("first_regular"), row.get("last_regular")
    )


def _leg(row: Values, name: str, index: Index | None, first: LegTerms | None, further: Values) -> LegTerms:
    rule, floats = _date_rule(row, index), row["type"] == "floating_leg"
    terms: dict[str, Any] = {name: row[name] for name in _SAME_NAMES & row.keys()} | further
    terms |= {"gearing": ONE} if floats else {}
    terms |= {ours: steps_of(row[column]) for column, ours in _SCHEDULES.items() if column in row}
    own = index and (RateName(index.name),)
    terms |= {"underlying": row.get("coupon_index", own)} if floats else {}
    terms |= {"range_index": row.get("range_index", own)} if row.keys() & {"range_lower", "range_upper"} else {}
    if row.get("follows"):
        terms |= {"notional": ONE, "notional_of": first}
    elif "amortisation" in row:
        terms["amortisation"] = Amortisation(*map(row.get, AMORTISATION))  # type: ignore[arg-type]
    return LegTerms(
        name,
        row["side"],
        rule,
        row.get("day_count") or (index and (index.day_count if floats else index.fixed_day_count)),  # type: ignore[arg-type]
        payment_calendar=row.get("payment_calendar", rule.calendar),
        payment_roll=row.get("payment_roll", "following" if rule.roll == "unadjusted" else rule.roll),
        payment_lag=row.get("payment_lag", index.payment_lag if index else 0),
        **terms,
    )


def _on_one_fixing(leg: LegTerms) -> LegTerms:
    """A FRA settles on one fixing of its index, whatever its length, unless it names other rates."""
    if leg.front_stub or leg.back_stub or leg.compounding or not leg.underlying or len(leg_dates(leg)) > 2:
        return leg
    return replace(leg, front_stub=(leg.underlying[0].index,))


def _principal(leg: LegTerms, redemption: float) -> Payments:
    """A bond repays each fall in its notional with that period's coupon, and the last at its redemption price."""
    periods = leg_periods(leg)[0]
    amounts = -np.diff(periods.notional, append=0.0)
    if (leg.side * amounts < 0).any():
        raise ValueError("a bond's notional cannot rise")
    amounts[np.flatnonzero(amounts)[-1]] *= redemption / PAR
    return Payments("principal", tuple(periods.pay.tolist()), tuple(amounts.tolist()))


def _right(row: Values) -> RightTerms:
    style = row.get("exercise_style", "bermudan")
    return RightTerms(
        row.get("position") or row["call_right"],
        "call_right" in row,
        row.get("exercise_dates", ()),
        style=style,
        mid_period=row.get("mid_period", style == "american"),
        straddle=row.get("straddle", False),
        fees=steps_of(row["exercise_fee"]) if "exercise_fee" in row else None,
        **{
            name: row[name]
            for name in ("entry_dates", "notice_days", "first_exercise", "fee_dates", "settlement", "settlement_date")
            if name in row
        },
    )


def _type_of(booking: Booking) -> str:
    """Return the named type that a booking is most like, as its label."""
    floating, right = [leg for leg in booking.legs if leg.underlying], booking.right
    if right and not right.cancels:
        return "swaption" if right.style == "european" or len(right.dates) == 1 else "bermudan"
    prefix = "cms_" * any(reference.is_swap_rate for leg in floating for reference in leg.underlying or ())
    if any(leg.range_index or leg.formulas for leg in booking.legs):
        return "structured_swap"
    if floating and len(floating) == len(booking.legs):
        if all(leg.floor.values == (0.0,) and leg.name.endswith(("cap", "floor")) for leg in floating):
            return "collar" if len(floating) > 1 else prefix + ("cap" if floating[0].name.endswith("cap") else "floor")
        if floating[0].name == "fra" or floating[0].discounting != "none":
            return "fra"
        if not prefix and len({leg.underlying for leg in floating}) > 1:
            return "basis_swap"
    return prefix + "swap"


def booking_from(rows: Sequence[Values], indices: Mapping[str, Index], further: Values | None = None) -> Booking:
    """Return the booking of rows that have no conflicts. `further` terms are the first leg's. Raises ValueError."""
    legs: list[LegTerms] = []
    payments, rights = list[Payments](), [_right(row) for row in rows if row["type"] == "exercise"]
    names = [row.get("leg", f"{row['type'].removesuffix('_leg')} {n}") for n, row in enumerate(rows, 1)]
    for name, row in zip(names, rows, strict=True):
        if row["type"].endswith("leg"):
            index = indices.get(row.get("index", ""))
            leg = _leg(row, name, index, legs[0], {}) if legs else _leg(row, name, index, None, further or {})
            legs.append(leg if leg.discounting == "none" else _on_one_fixing(leg))
        elif row["type"] != "exercise":
            amounts, is_premium = tuple(row["side"] * amount for amount in row["amounts"]), row["type"] == "premium"
            payments.append(Payments(name, row["payment_dates"], amounts, is_premium, row.get("entry_dates", ())))
    if len(set(names)) < len(names) or any(row in rows[:n] for n, row in enumerate(rows)):
        raise ValueError(
            "two of its rows are the same, or have one name; if both are meant, name each in the column leg"
        )
    if len(rights) > bool(legs) or len(legs) > limits.TRADE_LEGS:
        raise ValueError(f"a trade has at most {limits.TRADE_LEGS} legs, and one exercise row, which needs a leg")
    if (endings := sum(leg.ends_when is not None for leg in legs)) > 1:
        raise ValueError("ends_when ends the whole trade, so it stands on one of its legs")
    if endings and any(leg.exchanges for leg in legs):
        raise ValueError("ends_when takes no exchanges of notional, since nothing is paid after the last period")
    return Booking(tuple(legs), tuple(payments), rights[0] if rights else None, one_value(rows, "break_date"))


def one_value(rows: Sequence[Values], column: str) -> Any:
    """Return the value of a column that may stand on any of a trade's rows, or None."""
    if len(values := {row[column] for row in rows if column in row}) > 1:
        raise ValueError(f"its rows have different {'amounts' if 'amount' in column else 'dates'} in {column}")
    return min(values, default=None)


def booking_as_written(terms: Terms, indices: Mapping[str, Index]) -> Booking:
    """Return a trade's booking. A named type takes its conventions from these indices. Raises ValueError."""
    if isinstance(terms.booked, Booking):
        return terms.booked
    rows, further = rows_of(terms.booked, indices)
    for cause in (cause for row in rows for cause in conflicts(row, indices)):
        raise ValueError(cause)
    booking = booking_from(rows, indices, further)
    if terms.type == "fra" and not indices[terms.index].is_overnight:
        return replace(booking, legs=tuple(map(_on_one_fixing, booking.legs)))
    if terms.type in BONDS:
        return replace(booking, payments=(_principal(booking.legs[0], terms.booked.get("redemption", PAR)),))
    return booking


def booking_of(terms: Terms, indices: Mapping[str, Index]) -> Booking:
    """Return the booking that a trade is built from. Raises ValueError, or PricingError for a division by 0."""
    return with_formulas_worked_out(booking_as_written(terms, indices))


def _in_currencies(booking: Booking, rows: Sequence[Values], pairs: CurrencyPairs) -> Booking:
    """Return a booking with the currency of each of its rows, and with their FX resets."""
    legs, payments = [], []
    for leg, row in zip(booking.legs, (row for row in rows if row["type"].endswith("leg")), strict=True):
        first_rate = row["notional"] / leg.notional.values[0] if {"notional", "resets_to"} <= row.keys() else None
        reset = fx_reset(row, leg_dates(leg)[:-1], pairs, first_rate) if "resets_to" in row else None
        legs.append(replace(leg, currency=row["currency"], reset=reset))
    for each, row in zip(booking.payments, (row for row in rows if row["type"] in ("payment", "premium")), strict=True):
        reset = fx_reset(row, np.array(each.dates), pairs) if "resets_to" in row else None
        payments.append(each._replace(currency=row["currency"], reset=reset))
    booking = replace(booking, legs=tuple(legs), payments=tuple(payments))
    return replace(booking, doubts=tuple(currency_doubts(booking)))


def _type_across_currencies(booking: Booking) -> str:
    if booking.legs:
        return "xccy_swap"
    return "fx_swap" if len({date for each in booking.payments for date in each.dates}) > 1 else "fx_forward"


def terms_across_currencies(
    trade_id: str, rows: Sequence[Values], indices: Mapping[str, Index], pairs: CurrencyPairs
) -> Terms:
    """Return the terms of rows that have no conflicts, and each a currency. Raises ValueError or Unsupported."""
    named = currencies_of(rows)
    if (currency := next((row["pv_currency"] for row in rows if "pv_currency" in row), named[0])) not in named:
        raise ValueError(f"its pv_currency, {currency}, is none of those that it pays or resets to")
    if any(row.get("pv_currency", currency) != currency for row in rows):
        raise ValueError("its rows have different currencies in pv_currency")
    unwinding = {row["currency"] for row in rows if "unwind_amount" in row}
    if unwinding and currency not in unwinding and any(row["currency"] == currency for row in rows):
        raise ValueError(f"unwind_amount is in the currency of its pv, so it stands on a row in {currency}")
    check_supported(rows, currency)
    booking = _in_currencies(booking_from(list(map(before_reset, rows)), indices), rows, pairs)
    own = [row for row in rows if row["currency"] == currency and "resets_to" not in row]
    terms = _labelled(trade_id, currency, [row for row in rows if row["currency"] == currency], booking)
    sizes = [abs(size) for row in own for size in row.get("amounts") or steps_of(row.get("notional", 0.0)).values]
    sizes = [x["notional"] for x in rows if {"notional", "resets_to"} <= x.keys() and x["currency"] == currency] + sizes
    is_across = len(currencies_of([row for row in rows if row["type"] != "premium"])) > 1
    return replace(
        terms,
        type=_type_across_currencies(booking) if is_across else terms.type,
        notional=next(filter(None, sizes), terms.notional) if is_across else terms.notional,
        rate=next((x.rate.values[0] for x in booking.legs if x.underlying is None and x.currency == currency), 0.0),
        other_currencies=tuple(name for name in named if name != currency),
    )


def terms_of_rows(trade_id: str, currency: str, rows: Sequence[Values], indices: Mapping[str, Index]) -> Terms:
    """Return the terms of rows in one currency that have no conflicts."""
    return _labelled(trade_id, currency, rows, booking_from(rows, indices))


def _labelled(trade_id: str, currency: str, rows: Sequence[Values], booking: Booking) -> Terms:
    """Return a booking's terms, with the labels that its legs give. With no index on these rows, theirs is empty."""
    legs, payments = booking.legs, booking.payments
    dates = [date for leg in legs for date in (leg.rule.start, leg.rule.end)]
    dates = dates or [date for each in payments for date in each.dates]
    sizes = [value for leg in legs for value in leg.notional.values]
    sizes = sizes or [value for each in payments for value in each.amounts]
    notional = next((abs(size) for size in sizes if size), 0.0)
    rate = next((leg.rate.values[0] for leg in legs if leg.underlying is None), 0.0)
    indexed = sorted((row for row in rows if "index" in row), key=lambda row: row["type"] != "floating_leg")
    index = indexed[0]["index"] if indexed else ""
    return Terms(trade_id, _type_of(booking), index, currency, min(dates), max(dates), notional, rate, booking)
