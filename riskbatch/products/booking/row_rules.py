"""The rows of a trade's legs, payments and right must keep these rules. A value that would be ignored is an error."""

from collections.abc import Iterator, Mapping
from itertools import pairwise

from riskbatch import limits
from riskbatch.market.conventions.indices import Index
from riskbatch.products.booking.columns import (
    AMORTISATION,
    DAILY_RULES,
    DATE_RULES,
    EVENTS,
    FIXING_RULES,
    FORMULAS,
    FX_FIXING,
    OVERNIGHT_RULES,
    RANGE,
    RIGHT_RULES,
    Values,
    before_reset,
    coupon_rates,
    formula_rates,
    overnight_rates,
)
from riskbatch.products.booking.leg_terms import Steps, steps_of
from riskbatch.products.rate_names import RateName

_ANY = "id", "type", "leg", "index", "doubt", "break_date", "currency", "pv_currency", *EVENTS
_RULES = "stub", "end_of_month", "roll_day", "first_regular", "last_regular"
_LEG = (
    "start", "end", "frequency", "day_count", "calendar", "roll", "payment_lag", "dates", "follows", "payment_dates",
    "exchanges", "compounding", "reset_frequency", "reset_dates", *_RULES, *DATE_RULES, *AMORTISATION, *RANGE,
    "previous_coupon", *FORMULAS, "resets_to", "reset_notional", *FX_FIXING,
)  # fmt: skip
_COUPON = "spread", "coupon_index", "coupon_gearing", "coupon_floor", "coupon_cap"
_FLOATING = *_COUPON, "in_arrears", "fixing_dates", "discounting", "forecast"
_NOT_WITH_FORMULAS = "daily_bounds", "discounting", "front_stub", "back_stub", "reset_frequency", "reset_dates"
_PAYMENT = "side", "amounts", "payment_dates"
_RIGHT = "position", "call_right", "exercise_dates", "notice_days", "first_exercise", "settlement", "settlement_date"
# By the row's type: the columns that it needs, and the others that it takes.
_COLUMNS = {
    "fixed_leg": (("side", "notional", "rate"), {*_ANY, *_LEG}),
    "floating_leg": (("side", "notional", "index"), {*_ANY, *_LEG, *_FLOATING, *FIXING_RULES, *DAILY_RULES}),
    "payment": (_PAYMENT, {*_ANY, "entry_dates", "resets_to", "reset_amounts", *FX_FIXING}),
    "premium": (_PAYMENT, {*_ANY, "resets_to", "reset_amounts", *FX_FIXING}),
    "exercise": ((), {*_ANY, *_RIGHT, *RIGHT_RULES}),
}
_IN_PLACE_OF = {"rate": "coupon_formula", "notional": "reset_notional", "amounts": "reset_amounts"}


def _rate_conflicts(row: Values, indices: Mapping[str, Index]) -> Iterator[str]:
    references = coupon_rates(row)
    is_overnight = any(compounded := overnight_rates(row, indices, with_range=False))
    is_term = not is_overnight and len(references) == 1 and not references[0].is_swap_rate
    compounding, has_resets = row.get("compounding"), "reset_frequency" in row or "reset_dates" in row
    has_bounds, has_range = "coupon_floor" in row or "coupon_cap" in row, "range_lower" in row or "range_upper" in row
    for name in () if is_overnight else filter(row.get, DAILY_RULES):
        if not (name in OVERNIGHT_RULES and any(overnight_rates(row, indices))):
            yield f"{name} is for an overnight index"
    if not is_term:
        yield from (
            f"{name} is for a term rate"
            for name in ("front_stub", "back_stub", "reset_frequency", "reset_dates")
            if name in row
        )
    if "fixings" in row and (len(set(references)) > 1 or set(formula_rates(row)) - {RateName(row["index"])}):
        yield "fixings are of one rate, and its coupon reads another; put them in the job's fixings"
    if all(compounded) and not has_range:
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
    if compounding == "flat" and set(steps_of(row.get("coupon_gearing", 1.0)).values) - {0.0, 1.0}:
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


def _formula_conflicts(row: Values, indices: Mapping[str, Index]) -> Iterator[str]:
    if "coupon_formula" in row:
        for name in (name for name in ("rate", *_COUPON, *RANGE[:3]) if name in row):
            yield f"coupon_formula is the whole coupon, so it takes no {name}; write that in the formula"
    for name in (name for name in _NOT_WITH_FORMULAS if row.get(name, "none") not in ("none", False)):
        yield f"a leg with a formula takes no {name}"
    if row.get("compounding", "average") != "average":
        yield "a leg with a formula takes no compounding, unless that is average, of an overnight rate"
    if row.get("amortisation") == "annuity" and "coupon_formula" in row and not row.get("follows"):
        yield "an annuity needs a fixed rate; with a formula its notionals are not known"
    for rate in (rate for rate in formula_rates(row) if rate.at_end):
        if indices[rate.index].is_overnight and not rate.is_swap_rate:
            yield f"arrears() is for a term or swap rate, and {rate.index} is compounded through its period"
        if "fixing_dates" in row:
            yield "fixing_dates leaves no date for arrears()"
    if set(FORMULAS) <= row.keys():
        largest = max(each.size() for each in row["coupon_formula"].formulas)
        try:
            for each in row["ends_when"].formulas:
                each.size(largest)
        except ValueError as error:
            yield f"ends_when, with its coupon, {error}"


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
    notionals = steps_of(row["notional"]).values
    if max(map(abs, notionals)) >= 1e18 or (min(notionals) < 0 and max(notionals) <= 0):
        yield "a notional must be positive; side gives the direction"
    has_formula = not row.keys().isdisjoint(FORMULAS)
    yield from _formula_conflicts(row, indices) if has_formula else ()
    if "previous_coupon" in row and not has_formula:
        yield "previous_coupon is for a leg with a formula"
    observes = "range_index" in row or ("range_frequency" in row and not has_formula)
    if observes and not row.keys() & {"range_lower", "range_upper"}:
        yield "a range needs range_lower, range_upper or both"
    if row.keys() & RANGE and not row.keys() & {"index", "range_index"}:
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


def _reset_conflicts(row: Values) -> Iterator[str]:
    size = "reset_amounts" if row["type"] in ("payment", "premium") else "reset_notional"
    if not {"resets_to", size} <= row.keys():
        yield f"an FX reset needs both resets_to and {size}"
    if {"fx_fixing_days", "fx_fixing_dates"} <= row.keys():
        yield "fx_fixing_dates replaces fx_fixing_days; give one"
    if "fx_fixings" in row and "fx_index" not in row:
        yield "fx_fixings needs fx_index, which says which way round they are"
    if size == "reset_amounts":
        yield from (f"reset_amounts takes no {name}" for name in ("amounts", "entry_dates") if name in row)
    elif "notional" in row and (isinstance(row["notional"], Steps) or row["notional"] <= 0):
        yield "where it resets, notional is that of the first period alone, and is positive"
    elif "notional" in row and size in row and steps_of(row[size]).values[0] <= 0:
        yield "a first notional needs a first reset_notional that is positive"
    if row.get("exchanges") and "interim" not in row["exchanges"]:
        yield "a notional that resets and is exchanged needs interim among its exchanges"


def conflicts(row: Values, indices: Mapping[str, Index]) -> Iterator[str]:
    needs, takes = _COLUMNS[row["type"]]
    if missing := [name for name in needs if name not in row and _IN_PLACE_OF.get(name) not in row]:
        yield f"a {row['type']} needs {', '.join(missing)}"
    elif others := [name for name, value in row.items() if not (name in takes or name in needs or value is False)]:
        yield f"a {row['type']} does not take {', '.join(others)}"
    elif not row.keys().isdisjoint(("resets_to", "reset_notional", "reset_amounts", *FX_FIXING)):
        yield from list(_reset_conflicts(row)) or _term_conflicts(before_reset(row), indices)
    else:
        yield from _term_conflicts(row, indices)


def _term_conflicts(row: Values, indices: Mapping[str, Index]) -> Iterator[str]:
    if row["type"] == "exercise":
        yield from _right_conflicts(row)
    elif row["type"].endswith("leg"):
        yield from _leg_conflicts(row, indices)
    elif {len(row["payment_dates"]), len(row.get("entry_dates") or row["amounts"])} != {len(row["amounts"])} or max(
        map(abs, row["amounts"])
    ) >= 1e18:
        yield "it needs one amount for each of its payment_dates and entry_dates"
