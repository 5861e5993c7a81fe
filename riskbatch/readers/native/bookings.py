"""From the rows of a trade's legs, payments and right to its terms. A value that would be ignored is an error."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

from riskbatch import limits
from riskbatch.market.conventions.calendars import calendar
from riskbatch.market.conventions.date_rules import DateRule
from riskbatch.market.conventions.dates import TERM
from riskbatch.market.conventions.indices import Index
from riskbatch.market.conventions.schedule import meant_ends
from riskbatch.products.leg_periods import leg_dates
from riskbatch.products.leg_terms import ONE, Amortisation, Booking, LegTerms, Payments, RightTerms, Steps, constant
from riskbatch.products.references import Reference
from riskbatch.products.terms import Terms
from riskbatch.readers.native.shorthand import AMORTISATION, DATE_RULES, FIXING_RULES, RIGHT_RULES, Values

_ANY = "id", "type", "leg", "index", "doubt", "break_date"
_RULES = "stub", "end_of_month", "roll_day", "first_regular", "last_regular"
_RANGE = "range_index", "range_lower", "range_upper", "range_frequency"
_OVERNIGHT = "lookback", "lockout", "observation_shift", "observation_starts", "observation_ends", "daily_bounds"
_LEG = (
    *(
        "side",
        "start",
        "end",
        "notional",
        "frequency",
        "day_count",
        "calendar",
        "roll",
        "payment_lag",
        "dates",
        "follows",
    ),
    *(
        "payment_dates",
        "exchanges",
        "compounding",
        "reset_frequency",
        "reset_dates",
        *_RULES,
        *DATE_RULES,
        *AMORTISATION,
        *_RANGE,
    ),
)
_FLOATING = (
    "spread",
    "coupon_index",
    "coupon_gearing",
    "coupon_floor",
    "coupon_cap",
    "in_arrears",
    "fixing_dates",
    "discounting",
)
_PAYMENT = "side", "amounts", "payment_dates"
_RIGHT = (
    "position",
    "call_right",
    "exercise_dates",
    "notice_days",
    "first_exercise",
    "settlement",
    "settlement_date",
    *RIGHT_RULES,
)
# By the row's type: the columns that it needs, and the others that it takes.
_COLUMNS = {
    "fixed_leg": (("side", "notional", "rate"), _LEG),
    "floating_leg": (("side", "notional", "index"), (*_LEG, *_FLOATING, *FIXING_RULES, *_OVERNIGHT)),
    "payment": (_PAYMENT, ("entry_dates",)),
    "premium": (_PAYMENT, ()),
    "exercise": ((), _RIGHT),
}
_SAME_NAMES = (
    *(
        "payment_dates",
        "dates",
        "exchanges",
        "in_arrears",
        "fixing_dates",
        "reset_dates",
        "discounting",
        "range_frequency",
    ),
    *FIXING_RULES,
    *_OVERNIGHT,
)
_SCHEDULES = {
    "rate": "rate", "spread": "rate", "coupon_gearing": "gearing", "coupon_floor": "floor", "coupon_cap": "cap",
    "range_lower": "range_lower", "range_upper": "range_upper", "notional": "notional",
}  # fmt: skip


def _steps(value: float | Steps) -> Steps:
    return value if isinstance(value, Steps) else constant(value)


def _rate_conflicts(row: Values, indices: Mapping[str, Index]) -> Iterator[str]:
    references = row.get("coupon_index") or (Reference(row["index"]),)
    is_overnight = any(indices[each.index].is_overnight and not each.is_swap_rate for each in references)
    is_term = not is_overnight and len(references) == 1 and not references[0].is_swap_rate
    compounding, has_resets = row.get("compounding"), "reset_frequency" in row or "reset_dates" in row
    has_bounds, has_range = "coupon_floor" in row or "coupon_cap" in row, "range_lower" in row or "range_upper" in row
    yield from (f"{name} is for an overnight index" for name in _OVERNIGHT if row.get(name) and not is_overnight)
    if not is_term:
        yield from (
            f"{name} is for a term rate"
            for name in ("front_stub", "back_stub", "reset_frequency", "reset_dates")
            if name in row
        )
    if "fixings" in row and len(references) > 1:
        yield "fixings are of one rate, and a spread has two; put them in the job's fixings"
    if is_overnight and not has_range:
        yield from (
            f"{name} is for a term or swap rate"
            for name in ("in_arrears", "fixing_days", "fixing_dates")
            if row.get(name)
        )
    if is_overnight and (compounding in ("flat", "equal_average") or (compounding == "annual" and has_bounds)):
        yield f"an overnight rate{' with bounds' * has_bounds} does not take the compounding {compounding}"
    if not is_overnight and (bool(compounding) != has_resets or compounding == "annual"):
        yield "a term rate compounds or averages with both compounding and reset_frequency or reset_dates"
    if has_resets and (has_range or (has_bounds and not str(compounding).endswith("average"))):
        yield "a term rate that compounds takes no floor, cap or range"
    if compounding == "flat" and set(_steps(row.get("coupon_gearing", 1.0)).values) - {0.0, 1.0}:
        yield "flat compounding takes no gearing"
    if row.get("daily_bounds") and (not has_bounds or has_range or len(references) > 1):
        yield "daily_bounds needs coupon_floor or coupon_cap, on one rate and with no range"
    if row.get("discounting", "none") != "none" and (
        not is_term or has_bounds or has_range or has_resets or row.get("in_arrears")
    ):
        yield "discounting is for a plain term rate that fixes in advance"
    if row.get("observation_shift") and "lookback" not in row:
        yield "observation_shift shifts the period by the lookback, which is not given"
    if row.get("amortisation") == "annuity" and not row.get("follows"):
        yield "an annuity needs a fixed rate; on a floating one its notionals are not known"


def _leg_conflicts(row: Values, indices: Mapping[str, Index]) -> Iterator[str]:
    if "dates" in row:
        yield from (f"dates replaces {name}; give one" for name in (*_RULES, "roll") if name in row)
        if len(row["dates"]) < 2 or any(first == last for first, last in pairwise(row["dates"])):
            yield "dates needs at least two, and each once"
        yield from (
            f"{name} is not near the {place} of dates"
            for name, place, n in (("start", "first", 0), ("end", "last", -1))
            if abs(row.get(name, row["dates"][n]) - row["dates"][n]) > 7
        )
        if len(row["dates"]) > limits.TRADE_PERIODS + 1:
            yield f"the leg is over the limit of {limits.TRADE_PERIODS:,} periods"
    else:
        yield from (f"it needs {name}, or dates" for name in ("start", "end") if name not in row)
    if "index" not in row:
        needs = "day_count", *(() if "dates" in row else ("frequency", "calendar"))
        yield from (f"it needs {name}, or an index for its conventions" for name in needs if name not in row)
    if "payment_dates" in row:
        yield from (f"payment_dates replaces {name}; give one" for name in ("payment_lag",) if name in row)
    if row.keys() & AMORTISATION and not {"amortisation", "amortisation_size"} <= row.keys():
        yield "amortisation and amortisation_size go together"
    elif "amortisation" in row and (
        isinstance(row["notional"], Steps)
        or row["amortisation"].startswith("share") != (abs(row["amortisation_size"]) <= 1)
    ):
        yield "amortisation needs one notional, and a size that is a share such as 5%, or an amount, to match"
    notionals = _steps(row["notional"]).values
    if max(map(abs, notionals)) >= 1e18 or (min(notionals) < 0 and max(notionals) <= 0):
        yield "a notional must be positive; side gives the direction"
    if row.keys() & {"range_index", "range_frequency"} and not row.keys() & {"range_lower", "range_upper"}:
        yield "a range needs range_lower, range_upper or both"
    if row.keys() & _RANGE and not row.keys() & {"index", "range_index"}:
        yield "a range needs an index"
    if "reset_frequency" in row and row.keys() & {"dates", "reset_dates"}:
        yield "with dates, give reset_dates and no reset_frequency"
    if row["type"] == "floating_leg":
        yield from _rate_conflicts(row, indices)
    elif (row.get("compounding") in ("straight", "flat")) != bool(
        row.keys() & {"reset_frequency", "reset_dates"}
    ) or row.get("compounding", "annual") not in ("annual", "straight", "flat"):
        yield "a fixed rate takes the compounding annual, or else straight with reset_frequency or reset_dates"


def _right_conflicts(row: Values) -> Iterator[str]:
    count, style = len(row.get("exercise_dates", ())), row.get("exercise_style")
    if ("position" in row) == ("call_right" in row):
        yield "it needs position, for a right to enter the legs, or call_right, for one to cancel them"
    if "call_right" in row and row.keys() & {"settlement", "settlement_date"}:
        yield "a call right takes no settlement"
    if "call_right" in row and row.get("straddle"):
        yield "a call right is no straddle"
    if "settlement_date" in row and row.get("settlement", "physical") == "physical":
        yield "settlement_date is for cash settlement"
    if count and row.keys() & {"notice_days", "first_exercise"}:
        yield "exercise_dates replaces notice_days and first_exercise; give one"
    if (style == "american" and count != 2) or (style == "european" and count > 1):
        yield "a European has one exercise date, and an American its first and its last"
    if "fee_dates" in row and "exercise_fee" not in row:
        yield "fee_dates needs exercise_fee"


def conflicts(row: Values, indices: Mapping[str, Index]) -> Iterator[str]:
    needs, takes = _COLUMNS[row["type"]]
    if missing := [name for name in needs if name not in row]:
        yield f"a {row['type']} needs {', '.join(missing)}"
    elif others := [name for name, value in row.items() if name not in (*_ANY, *needs, *takes) and value is not False]:
        yield f"a {row['type']} does not take {', '.join(others)}"
    elif row["type"] == "exercise":
        yield from _right_conflicts(row)
    elif row["type"].endswith("leg"):
        yield from _leg_conflicts(row, indices)
    elif {len(row["payment_dates"]), len(row.get("entry_dates") or row["amounts"])} != {len(row["amounts"])} or max(
        map(abs, row["amounts"])
    ) >= 1e18:
        yield "it needs one amount for each of its payment_dates and entry_dates"


def _date_rule(row: Values, index: Index | None) -> DateRule:
    holidays, roll = (
        row.get("calendar") or (index.calendar if index else calendar("none")),
        row.get("roll") or (index.roll if index else "modified_following"),
    )
    if dates := row.get("dates"):
        return DateRule(
            row.get("start", dates[0]), row.get("end", dates[-1]), row.get("frequency", TERM), holidays, roll
        )
    frequency = row.get("frequency") or (
        index and (index.frequency if row["type"] == "floating_leg" else index.fixed_frequency)
    )
    assert frequency
    start, end, stub, roll_day = row["start"], row["end"], row.get("stub", "short_front"), row.get("roll_day")
    if not 0 < end - start <= (limits.TRADE_YEARS + 0.1) * 365.25:
        raise ValueError(f"the end must be after the start, by at most {limits.TRADE_YEARS} years")
    if roll_day is None:
        anchor = row.get("first_regular", row.get("last_regular", start if stub.endswith("back") else None))
        if anchor is None and frequency.months:
            end, roll_day = (int(column[0]) for column in meant_ends(start, end, holidays, roll))
        if row.get("end_of_month", index and index.end_of_month) and holidays.is_month_end(
            end if anchor is None else anchor
        ):
            roll_day = 31
    return DateRule(
        start, end, frequency, holidays, roll, stub, roll_day, row.get("first_regular"), row.get("last_regular")
    )


def _leg(row: Values, name: str, index: Index | None, first: LegTerms | None) -> LegTerms:
    rule, floats = _date_rule(row, index), row["type"] == "floating_leg"
    terms: dict[str, Any] = {name: row[name] for name in _SAME_NAMES if name in row}
    terms |= {"gearing": ONE} if floats else {}
    terms |= {ours: _steps(row[column]) for column, ours in _SCHEDULES.items() if column in row}
    own = index and (Reference(index.name),)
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


def _right(row: Values) -> RightTerms:
    style = row.get("exercise_style", "bermudan")
    return RightTerms(
        row.get("position") or row["call_right"],
        "call_right" in row,
        row.get("exercise_dates", ()),
        style=style,
        mid_period=row.get("mid_period", style == "american"),
        straddle=row.get("straddle", False),
        fees=_steps(row["exercise_fee"]) if "exercise_fee" in row else None,
        **{
            name: row[name]
            for name in ("entry_dates", "notice_days", "first_exercise", "fee_dates", "settlement", "settlement_date")
            if name in row
        },
    )


def _type_of(booking: Booking) -> str:
    """The one-row type that it is most like, as a label."""
    floating, right = [leg for leg in booking.legs if leg.underlying], booking.right
    if right and not right.cancels:
        return "swaption" if right.style == "european" or len(right.dates) == 1 else "bermudan"
    prefix = "cms_" * any(reference.is_swap_rate for leg in floating for reference in leg.underlying or ())
    if any(leg.range_index for leg in booking.legs):
        return "structured_swap"
    if floating and len(floating) == len(booking.legs):
        if all(leg.floor.values == (0.0,) and leg.name.endswith(("cap", "floor")) for leg in floating):
            return "collar" if len(floating) > 1 else prefix + ("cap" if floating[0].name.endswith("cap") else "floor")
        if floating[0].name == "fra" or floating[0].discounting != "none":
            return "fra"
        if not prefix and len({leg.underlying for leg in floating}) > 1:
            return "basis_swap"
    return prefix + "swap"


def booked_terms(trade_id: str, rows: Sequence[Values], indices: Mapping[str, Index], kind: str | None = None) -> Terms:
    """For rows without conflicts. With no index on any of them, the trade's is empty. Raises ValueError."""
    legs: list[LegTerms] = []
    payments, rights = list[Payments](), [_right(row) for row in rows if row["type"] == "exercise"]
    names = [row.get("leg", f"{row['type'].removesuffix('_leg')} {n}") for n, row in enumerate(rows, 1)]
    for name, row in zip(names, rows, strict=True):
        if row["type"].endswith("leg"):
            leg = _leg(row, name, own := indices.get(row.get("index", "")), legs[0] if legs else None)
            is_fra = leg.discounting != "none" or (kind == "fra" and own is not None and not own.is_overnight)
            legs.append(_on_one_fixing(leg) if is_fra else leg)
        elif row["type"] != "exercise":
            payments.append(
                Payments(
                    name,
                    row["payment_dates"],
                    tuple(row["side"] * amount for amount in row["amounts"]),
                    row["type"] == "premium",
                    row.get("entry_dates", ()),
                )
            )
    if len(set(names)) < len(names) or any(row in rows[:n] for n, row in enumerate(rows)):
        raise ValueError(
            "two of its rows are the same, or have one name; if both are meant, name each in the column leg"
        )
    if len(rights) > bool(legs) or len(legs) > limits.TRADE_LEGS:
        raise ValueError(f"a trade has at most {limits.TRADE_LEGS} legs, and one exercise row, which needs a leg")
    if len(breaks := {row["break_date"] for row in rows if "break_date" in row}) > 1:
        raise ValueError("its rows have different dates in break_date")
    booking = Booking(tuple(legs), tuple(payments), rights[0] if rights else None, min(breaks, default=None))
    dates = [date for leg in legs for date in (leg.rule.start, leg.rule.end)] or [
        date for each in payments for date in each.dates
    ]
    indexed = sorted((row for row in rows if "index" in row), key=lambda row: row["type"] != "floating_leg")
    sizes = [value for leg in legs for value in leg.notional.values] or [
        value for each in payments for value in each.amounts
    ]
    notional = next((abs(size) for size in sizes if size), 0.0)
    rate = next((leg.rate.values[0] for leg in legs if leg.underlying is None), 0.0)
    index = indexed[0]["index"] if indexed else ""
    return Terms(trade_id, kind or _type_of(booking), index, min(dates), max(dates), (notional,), rate, booking=booking)
