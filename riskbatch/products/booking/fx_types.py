"""Each named type in two currencies turns one row into the rows of its legs and payments."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from riskbatch.market.conventions.dates import Tenor, iso
from riskbatch.market.conventions.indices import Index
from riskbatch.products.booking.columns import DATE_RULES, FX_FIXING, OVERNIGHT_RULES, Values
from riskbatch.products.booking.leg_terms import Steps, steps_of

_SAME_RATE = 1e-4  # the share by which a stated rate may miss the ratio of two amounts that were rounded
_BOTH_LEGS = "start", "end", "calendar", "roll", "end_of_month", "stub", "payment_lag", "exchanges", *DATE_RULES
_FIRST_LEG = "spread", "day_count", "coupon_index", "coupon_gearing", "coupon_floor", "coupon_cap"
_SECOND_LEG = "basis_rate", "basis_spread", "basis_frequency", "basis_day_count"


def _picked(values: Values, *names: str) -> Values:
    return {name: values[name] for name in names if name in values}


def _amounts(values: Values, rate_column: str, other_column: str) -> dict[str, float]:
    """Return what the book receives by currency, if it buys the notional at this rate or for this amount."""
    (base, quote), notional, rate = values["index"], values["notional"], values.get(rate_column)
    own = values.get("currency", base)
    if own not in (base, quote):
        raise ValueError(f"its currency, {own}, is not one of the pair {base}{quote}")
    if isinstance(notional, Steps):
        raise ValueError(f"an {values['type']} has one notional")
    if rate is None and other_column not in values:
        raise ValueError(f"it needs {rate_column} or {other_column}")
    at_rate = None if rate is None else notional * rate if own == base else notional / rate
    other = values.get(other_column, at_rate)
    if at_rate is not None and abs(other / at_rate - 1) > _SAME_RATE:
        raise ValueError(f"{other_column} is {other:,.2f}, and {rate_column} makes it {at_rate:,.2f}")
    position = values.get("position", 1)
    return {own: position * notional, quote if own == base else base: -position * other}


def _payments(when: str, date: int, amounts: Mapping[str, float]) -> Iterator[Values]:
    for currency, amount in amounts.items():
        cash = {"side": 1 if amount > 0 else -1, "amounts": (abs(amount),), "payment_dates": (date,)}
        yield {"type": "payment", "leg": f"{when}{currency}", "currency": currency} | cash


def _fx_forward(values: Values, indices: Mapping[str, Index]) -> Iterator[Values]:
    """A forward that is settled in one currency converts the other's amount at a fixing."""
    settled_in, amounts = values.get("settlement_currency"), _amounts(values, "fx_rate", "other_notional")
    if settled_in is None and (fixing := _picked(values, *FX_FIXING)):
        raise ValueError(f"{next(iter(fixing))} is for a forward with a settlement_currency")
    if settled_in not in (None, *amounts):
        raise ValueError(f"its settlement_currency, {settled_in}, is not one of its pair")
    for row in _payments("", values["end"], amounts):
        if settled_in not in (None, row["currency"]):
            row |= {"currency": settled_in, "resets_to": row["currency"], "reset_amounts": row.pop("amounts")}
            row |= _picked(values, *FX_FIXING)
        yield row


def _fx_swap(values: Values, indices: Mapping[str, Index]) -> Iterator[Values]:
    if values["end"] <= values["start"]:
        raise ValueError(f"its end is not after its start, {iso(values['start'])}")
    yield from _payments("near ", values["start"], _amounts(values, "fx_rate", "other_notional"))
    far = _amounts(values, "far_fx_rate", "far_other_notional")
    yield from _payments("far ", values["end"], {currency: -amount for currency, amount in far.items()})


def _swap_leg(values: Values, index: Index, own: Values) -> Values:
    """A leg follows the market's basis swaps: an overnight rate is paid quarterly, and with no lag."""
    leg = {"leg": index.currency, "index": index.name, "currency": index.currency, "payment_lag": 0}
    leg |= _picked(values, *_BOTH_LEGS)
    if "rate" in own:
        fixed = {name: values[f"fixed_{name}"] for name in ("frequency", "day_count") if f"fixed_{name}" in values}
        return {"type": "fixed_leg"} | leg | fixed | own
    frequency = values.get("frequency", Tenor(3) if index.is_overnight else index.frequency)
    daily = _picked(values, *OVERNIGHT_RULES) if index.is_overnight and "coupon_index" not in own else {}
    return {"type": "floating_leg", "frequency": frequency} | leg | daily | own


def _resetting(leg: Values, other: Values, values: Values) -> Values:
    """The notional of a leg that resets is its first period's. With none, that period resets too."""
    first = {"notional": steps_of(leg["notional"]).values[0]} if "notional" in leg else {}
    reset = {"resets_to": other["currency"], "reset_notional": other["notional"]} | _picked(values, *FX_FIXING)
    return leg | first | reset


def _check_used(values: Values, legs: list[Values]) -> None:
    kinds = {leg["type"] for leg in legs}
    unused = [] if "fixed_leg" in kinds else ["fixed_frequency", "fixed_day_count"]
    unused += [] if "floating_leg" in kinds else ["frequency"]
    unused += [name for name in (*OVERNIGHT_RULES, *FX_FIXING) if not any(name in leg for leg in legs)]
    if stated := [name for name in unused if values.get(name)]:
        raise ValueError(f"neither of its legs takes {', '.join(stated)}")


def _xccy_swap(values: Values, indices: Mapping[str, Index]) -> Iterator[Values]:
    first, second, notional = indices[values["index"]], indices[values["basis_index"]], steps_of(values["notional"])
    if first.currency == second.currency:
        raise ValueError(f"both its indices are in {first.currency}; that is a swap or a basis_swap")
    if (resets := values.get("resets")) not in (None, first.currency, second.currency):
        raise ValueError(f"resets is {resets}, and its legs are in {first.currency} and {second.currency}")
    if "other_notional" not in values and resets != second.currency:
        raise ValueError("it needs other_notional, unless that leg resets")
    if (len(notional.values) > 1 and not notional.dates) or not notional.values[0]:
        raise ValueError("a schedule of its notionals starts above 0 and has dates, as in 10m; 2028-03-16: 8m")
    usual = {"roll": first.roll, "end_of_month": first.end_of_month, "exchanges": ("initial", "interim", "final")}
    own = _picked(values, "side", "notional", "rate", *_FIRST_LEG)
    other = {name.removeprefix("basis_"): values[name] for name in _SECOND_LEG if name in values}
    if "other_notional" in values:  # it amortises in step
        sizes = tuple(values["other_notional"] * (each / notional.values[0]) for each in notional.values)
        other["notional"] = Steps(sizes, notional.dates)
    legs = [_swap_leg(usual | values, first, own), _swap_leg(usual | values, second, other | {"side": -own["side"]})]
    legs = [_resetting(x, y, values) if x["currency"] == resets else x for x, y in (legs, legs[::-1])]
    _check_used(values, legs)
    yield from legs


class FxType(NamedTuple):
    rows: Callable[[Values, Mapping[str, Index]], Iterator[Values]]
    required: tuple[str, ...]
    optional: tuple[str, ...]


_OUTRIGHT = "position", "fx_rate", "other_notional"
_SWAP = (
    "other_notional", "rate", "resets", "frequency", "fixed_frequency", "fixed_day_count", *_BOTH_LEGS, *_FIRST_LEG,
    *_SECOND_LEG, *OVERNIGHT_RULES, *FX_FIXING,
)  # fmt: skip
FX_TYPES = {
    "fx_forward": FxType(_fx_forward, (), (*_OUTRIGHT, "start", "settlement_currency", *FX_FIXING)),
    "ndf": FxType(_fx_forward, ("settlement_currency",), (*_OUTRIGHT, "start", *FX_FIXING)),
    "fx_swap": FxType(_fx_swap, ("start",), (*_OUTRIGHT, "far_fx_rate", "far_other_notional")),
    "xccy_swap": FxType(_xccy_swap, ("start", "side", "basis_index"), _SWAP),
}
