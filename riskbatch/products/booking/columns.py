"""A row's columns come in groups, which several kinds of row share."""

from collections.abc import Mapping
from typing import Any

from riskbatch.market.conventions.indices import Index
from riskbatch.products.rate_names import RateName

Values = dict[str, Any]  # one row, parsed

AMORTISATION = "amortisation", "amortisation_size", "amortisation_start", "amortisation_frequency"
DATE_RULES = "roll_day", "first_regular", "last_regular", "payment_roll", "payment_calendar"
FIXING_RULES = (
    "compounding", "reset_frequency", "fixing_days", "fixings", "rounding", "front_stub", "back_stub", "daily_bounds"
)  # fmt: skip
OVERNIGHT_RULES = "lookback", "lockout", "observation_shift"
DAILY_RULES = *OVERNIGHT_RULES, "observation_starts", "observation_ends", "daily_bounds"
RANGE = "range_index", "range_lower", "range_upper", "range_frequency"
RIGHT_RULES = "entry_dates", "exercise_style", "mid_period", "exercise_fee", "fee_dates", "straddle"
FORMULAS = "coupon_formula", "ends_when"
FX_FIXING = "fx_index", "fx_fixing_days", "fx_fixing_dates", "fx_fixings"
EVENTS = "exercised_on", "unwound_on", "unwind_amount", "unwind_payment_date"


def before_reset(row: Values) -> Values:
    """Return a row with the notional or the amounts that an FX reset converts, in place of its own."""
    return row | {name: row[f"reset_{name}"] for name in ("notional", "amounts") if f"reset_{name}" in row}


def formula_rates(row: Values) -> tuple[RateName, ...]:
    return tuple(dict.fromkeys(rate for name in FORMULAS if name in row for rate in row[name].rates))


def coupon_rates(row: Values) -> tuple[RateName, ...]:
    """Return the rates that a row's coupon and ending name, or else its index."""
    named = row.get("coupon_index", () if "coupon_formula" in row else (RateName(row["index"]),))
    return named + formula_rates(row) or (RateName(row["index"]),)


def overnight_rates(row: Values, indices: Mapping[str, Index], with_range: bool = True) -> list[bool]:
    """Return whether each rate that a leg's row reads once a period is compounded overnight."""
    if row["type"] != "floating_leg":
        return []
    own = (RateName(row["index"]),)
    references = coupon_rates(row)
    references += row.get("range_index", own) if with_range and row.get("range_frequency") == "period" else ()
    return [indices[each.index].is_overnight and not each.is_swap_rate for each in references]
