"""A one-row trade with a schedule or another of the legs' columns, as the several rows that it stands for."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from riskbatch.market.conventions.dates import add_months
from riskbatch.market.conventions.indices import Index
from riskbatch.products.leg_terms import Steps
from riskbatch.products.references import Reference
from riskbatch.products.trade_types import TRADE_TYPES

Values = dict[str, Any]

WHOLE_COUPON_TYPES = "tarn", "snowball"  # each coupon depends on those before, so only the rate can step
AMORTISATION = "amortisation", "amortisation_size", "amortisation_start", "amortisation_frequency"
DATE_RULES = "roll_day", "first_regular", "last_regular", "payment_roll", "payment_calendar"
FIXING_RULES = (
    "compounding",
    "reset_frequency",
    "fixing_days",
    "fixings",
    "rounding",
    "front_stub",
    "back_stub",
    "daily_bounds",
)
RIGHT_RULES = "entry_dates", "exercise_style", "mid_period", "exercise_fee", "fee_dates", "straddle"
_BOTH_LEGS = (
    "index",
    "start",
    "end",
    "notional",
    "calendar",
    "roll",
    "end_of_month",
    "stub",
    "payment_lag",
    "exchanges",
    *DATE_RULES,
    *AMORTISATION,
)
_OVERNIGHT = "lookback", "lockout", "observation_shift"
_COUPON = "frequency", "day_count", "in_arrears", "coupon_index", *_OVERNIGHT, *FIXING_RULES
_BOUNDS = "coupon_gearing", "coupon_floor", "coupon_cap"
_RANGE = "range_index", "range_lower", "range_upper", "range_frequency"
_RIGHT = "exercise_dates", "notice_days", "first_exercise", "call_right", "settlement", "settlement_date", *RIGHT_RULES
_SWAPTIONS = "swaption", "bermudan"


def further_columns(kind: str) -> tuple[str, ...]:
    if kind in WHOLE_COUPON_TYPES:
        return ()
    optional = TRADE_TYPES[kind].optional
    return (
        *(*DATE_RULES, *AMORTISATION, *FIXING_RULES, "premium", "premium_date"),
        *(RIGHT_RULES if "exercise_dates" in optional else ()),
        *(("exchanges",) if "side" in TRADE_TYPES[kind].required else ()),
        *(("fixed_compounding",) if "fixed_frequency" in optional else ()),
        *(("settlement_date",) if kind in _SWAPTIONS else ()),
    )


def _picked(values: Values, *names: str) -> Values:
    return {name: values[name] for name in names if name in values}


def _mapped(value: float | Steps, change: Callable[[float], float]) -> float | Steps:
    return value._replace(values=tuple(map(change, value.values))) if isinstance(value, Steps) else change(value)


def _floating(values: Values, side: int, *names: str) -> Values:
    return _picked(values, *_BOTH_LEGS, *_COUPON, *names) | {"type": "floating_leg", "leg": "floating", "side": side}


def _swap(values: Values, index: Index) -> Iterator[Values]:
    own = {name.removeprefix("fixed_"): value for name, value in values.items() if name.startswith("fixed_")}
    yield _picked(values, *_BOTH_LEGS, "side", "rate") | own | {"type": "fixed_leg", "leg": "fixed"}
    yield _floating(values, -values["side"], "spread", *_BOUNDS)


def _option(values: Values, index: Index, name: str, strike: float | Steps, position: int) -> Values:
    sign, spread = 1.0 if name == "cap" else -1.0, values.get("spread", 0.0)
    if isinstance(spread, Steps) or values.get("daily_bounds") or values.get("compounding") == "straight":
        raise ValueError(
            "an option with a spread that steps or compounds, or on daily rates, is booked as floating_leg rows"
        )
    terms = {
        "leg": name,
        "spread": _mapped(strike, lambda rate: -sign * (rate - spread)),
        "coupon_gearing": sign,
        "coupon_floor": 0.0,
    }
    return {"frequency": index.cap_frequency} | _floating(values, position) | terms


def _options(values: Values, index: Index) -> Iterator[Values]:
    position, kind = values.get("position", 1), values["type"].removeprefix("cms_")
    if kind == "collar":
        yield _option(values, index, "cap", values["coupon_cap"], position)
        yield _option(values, index, "floor", values["coupon_floor"], -position)
    else:
        yield _option(values, index, kind, values["rate"], position)


def _digital(values: Values, index: Index) -> Iterator[Values]:
    bound, beyond = ("range_lower", np.inf) if values["type"] == "digital_cap" else ("range_upper", -np.inf)
    leg = {"frequency": index.cap_frequency} | _floating(values, values.get("position", 1))
    observed = {"range_index": leg.pop("coupon_index")} if "coupon_index" in leg else {}
    strike = _mapped(values["rate"], lambda rate: float(np.nextafter(rate, beyond)))
    yield (
        leg
        | observed
        | {
            "leg": "option",
            "spread": values["payout"],
            "coupon_gearing": 0.0,
            bound: strike,
            "range_frequency": "period",
        }
    )


def _structured(values: Values, index: Index) -> Iterator[Values]:
    kind = values["type"]
    usual: Values = {"coupon_gearing": -1.0 if kind == "inverse_floater" else float("coupon_index" in values)}
    usual |= {"coupon_floor": 0.0} if kind in ("inverse_floater", "steepener") else {}
    usual |= {"range_index": (Reference(index.name, to_maturity=True),)} if kind == "rms_range_accrual" else {}
    funding_only = (
        "front_stub",
        "back_stub",
        "compounding",
        "reset_frequency",
        *(("fixings",) if "coupon_index" in values else ()),
    )
    leg = {
        name: value
        for name, value in _floating(values, values["side"], *_BOUNDS, *_RANGE).items()
        if name not in funding_only
    }
    overnight = index.is_overnight and "coupon_index" not in values
    yield (
        usual
        | {name: value for name, value in leg.items() if overnight or name not in _OVERNIGHT}
        | {"leg": "structured", "spread": values["rate"]}
    )
    frequency = (
        values.get("funding_frequency") or (values.get("frequency") if index.is_overnight else None) or index.frequency
    )
    funding = _picked(values, *_BOTH_LEGS, *_OVERNIGHT, *funding_only, "fixings", "fixing_days", "spread")
    yield funding | {
        "type": "floating_leg",
        "leg": "funding",
        "side": -values["side"],
        "frequency": frequency,
        "coupon_gearing": values.get("funding_gearing", 1.0),
    }


def _fra(values: Values, index: Index) -> Iterator[Values]:
    usual = "none" if index.is_overnight else "afma" if index.currency in ("AUD", "NZD") else "isda"
    terms = {
        "leg": "fra",
        "spread": _mapped(values["rate"], float.__neg__),
        "discounting": values.get("discounting", usual),
    }
    if "frequency" in values:
        raise ValueError("a fra has one period, and takes no frequency")
    yield _floating(values, -values["side"]) | terms | {"last_regular": values["start"], "frequency": index.frequency}


def _basis_swap(values: Values, index: Index) -> Iterator[Values]:
    """Overnight terms go to whichever leg is overnight."""
    own = {
        name: value
        for name, value in _floating(values, values["side"], "spread").items()
        if index.is_overnight or name not in _OVERNIGHT
    }
    yield own | {"leg": index.name}
    other = _picked(values, *_BOTH_LEGS, *(() if index.is_overnight else _OVERNIGHT)) | (
        {"frequency": values["funding_frequency"]} if "funding_frequency" in values else {}
    )
    usual = {"calendar": index.calendar, "roll": index.roll}
    yield (
        usual
        | other
        | {
            "type": "floating_leg",
            "leg": f"flat {values['basis_index']}",
            "side": -values["side"],
            "index": values["basis_index"],
        }
    )


_LEGS_OF = {
    **dict.fromkeys(("swap", "cms_swap", *_SWAPTIONS), _swap),
    **dict.fromkeys(("cap", "floor", "cms_cap", "cms_floor", "collar"), _options),
    **dict.fromkeys(("digital_cap", "digital_floor"), _digital),
    "fra": _fra,
    "basis_swap": _basis_swap,
}


def rows_of(values: Values, indices: Mapping[str, Index]) -> list[Values]:
    """Raises ValueError for columns that do not fit together."""
    kind, values = values["type"], dict(values)
    if values.get("accreting"):
        raise ValueError("accreting takes no schedule and none of the legs' columns; give the notional as a schedule")
    if ("premium" in values) != ("premium_date" in values):
        raise ValueError("premium and premium_date go together")
    if yearly := values.get("notionals"):
        if isinstance(values.get("notional"), Steps):
            raise ValueError("give notionals or a schedule in notional, and not both")
        values["notional"] = Steps(yearly, tuple(add_months(values["start"], 12 * np.arange(1, len(yearly))).tolist()))
    rows = list(_LEGS_OF.get(kind, _structured)(values, indices[values["index"]]))
    if len(rows) > 1 and kind != "collar" and isinstance(notional := values["notional"], Steps) and not notional.dates:
        rows[1] |= {"follows": True}
    for row in rows[1:] if "amortisation" in values else ():
        row["follows"] = True
    right = _picked(values, *_RIGHT)
    if kind in _SWAPTIONS:
        rows.append(
            {
                "type": "exercise",
                "position": values.get("position", 1),
                "exercise_style": "european" if kind == "swaption" else "bermudan",
            }
            | right
        )
    elif right.keys() - {"settlement"}:
        rows.append({"type": "exercise"} | {name: value for name, value in right.items() if name != "settlement"})
    if "premium" in values:
        rows.append(
            {
                "type": "premium",
                "side": -values.get("position", 1),
                "amounts": (values["premium"],),
                "payment_dates": (values["premium_date"],),
            }
        )
    return rows
