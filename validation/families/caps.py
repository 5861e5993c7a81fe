"""Caps, floors and digitals, on the index, on a swap rate or on a spread; and the swaps that they make up."""

import numpy as np

from validation import rules
from validation.chance import pick
from validation.claims import NOTHING
from validation.families.family import UNREACHABLE, Family
from validation.markets import LONGEST_CMS, OFFSETS_BP

_PAYOUT = 0.02


def _options(family: Family, coupon_index: str | None, strikes: list[float]) -> None:
    trade, prefix = family.trade, "cms_" if coupon_index else ""
    on = {"coupon_index": coupon_index}
    day_count = family.columns.get("day_count", family.market.index.day_count)
    payer = on | {"side": "pay", "fixed_frequency": family.columns["frequency"], "fixed_day_count": day_count}
    caps = [trade(f"{prefix}cap", rate=strike, **on) for strike in strikes]
    floors = [trade(f"{prefix}floor", rate=strike, **on) for strike in strikes]
    swaps = [trade(f"{prefix}swap", rate=strike, **payer) for strike in strikes]
    family.option_ladder("cap or floor", strikes, caps, floors)
    for cap, floor, swap in zip(caps, floors, swaps, strict=True):
        family.equal(rules.PARITY, "a cap less a floor is a swap", cap - floor, swap)

    middle = len(strikes) // 2
    strike, cap, swap = strikes[middle], caps[middle], swaps[middle]
    family.probe(cap, floors[middle - 1], *([swap] if coupon_index else []))
    if family.is_long:
        return
    short = trade(f"{prefix}cap", rate=strike, position="short", **on)
    family.equal(rules.MIRROR, "short is minus long", short, -cap)
    over_a_spread = trade(f"{prefix}cap", rate=strike + 0.004, spread=0.004, **on)
    family.equal(rules.SAME_PAYMENTS, "a spread moves a cap's strike", over_a_spread, cap)
    as_a_coupon = {"side": "receive", "rate": -strike, "coupon_gearing": 1, "coupon_floor": 0, "funding_gearing": 0}
    family.equal(rules.SAME_PAYMENTS, "a cap is a floored coupon", trade("structured_swap", **as_a_coupon, **on), cap)
    unbound = trade("swap", rate=strike, coupon_floor=-UNREACHABLE, coupon_cap=UNREACHABLE, **payer)
    family.equal(rules.SAME_PAYMENTS, "bounds out of reach change nothing", unbound, swap)
    if strikes[middle - 1] < strikes[middle + 1]:
        collar = trade("swap", rate=strike, coupon_floor=strikes[middle - 1], coupon_cap=strikes[middle + 1], **payer)
        parts = swap + floors[middle - 1] - caps[middle + 1]
        family.equal(rules.REPLICATION, "a collared swap is a swap and a floor, less a cap", collar, parts)
    note = on | {"side": "receive", "rate": strike}
    inverse, unfloored = trade("inverse_floater", **note), trade("structured_swap", coupon_gearing=-1, **note)
    family.equal(rules.REPLICATION, "an inverse floater is a swap and a cap", inverse, unfloored + cap)


def _digitals(family: Family, coupon_index: str | None, strikes: list[float]) -> None:
    trade, terms = family.trade, {"payout": _PAYOUT, "coupon_index": coupon_index}
    family.time_value = family.digital_value(_PAYOUT)
    coupons = {"side": "receive", "rate": _PAYOUT, "funding_gearing": 0}
    payouts = trade("structured_swap", **coupons)
    above = [trade("digital_cap", rate=strike, **terms) for strike in strikes]
    below = [trade("digital_floor", rate=strike, **terms) for strike in strikes]
    family.falling("a probability lies from 0 to 1, and falls with the strike", [payouts, *above, NOTHING])
    family.falling("a probability lies from 0 to 1, and rises with the strike", [payouts, *below[::-1], NOTHING])
    for cap, floor in zip(above, below, strict=True):
        family.equal(rules.PARITY, "digitals above and below pay for certain", cap + floor, payouts)
    in_range = trade(
        "range_accrual", range_lower=strikes[1], range_index=coupon_index, range_frequency="period", **coupons
    )
    family.equal(rules.SAME_PAYMENTS, "a digital is a range that is seen once", in_range, above[1])
    family.probe(above[1])


def _strip(family: Family, coupon_index: str | None, strikes: list[float]) -> None:
    _options(family, coupon_index, strikes)
    middle = len(strikes) // 2
    if family.horizon < 7:
        _digitals(family, coupon_index, [strikes[0], strikes[middle], strikes[middle + 1]])


def caps(family: Family) -> None:
    family.coupon_schedule(family.random.uniform(0.3, 0.6) * family.horizon if family.horizon < 0.6 else None)
    _strip(family, None, family.strikes(family.deviations(family.width), family.period))


def cms_caps(family: Family) -> None:
    family.coupon_schedule(family.random.uniform(0.3, 0.6) * family.horizon if family.horizon < 0.6 else None)
    tenor = pick(family.random, (2, 5, LONGEST_CMS, LONGEST_CMS, *([30] if family.horizon < 10 else [])))
    _strip(family, f"CMS{tenor}Y", family.strikes(family.deviations(family.width), tenor))


def spread_strikes(family: Family, deviations: list[float]) -> list[float]:
    """On the 10-year swap rate less the 2-year one, which moves about half as much as either."""
    economy, time = family.market.economy, sum(family.life) / 2
    forward = economy.swap_rate(time, 10) - economy.swap_rate(time, 2)
    return (forward + 0.5 * economy.deviation(time, 10) * np.array(deviations)).round(5).tolist()


def spread_caps(family: Family) -> None:
    family.coupon_schedule(family.random.uniform(0.3, 0.6) * family.horizon if family.horizon < 0.6 else None)
    _strip(family, "CMS10Y-CMS2Y", spread_strikes(family, family.deviations(3)))


def correlated_spreads(family: Family) -> None:
    """Options on a spread, and again with every correlation quote higher."""
    family.coupon_schedule(family.random.uniform(0.2, 0.5) * family.horizon)
    on = {"coupon_index": "CMS10Y-CMS2Y"}
    low, middle, high = spread_strikes(family, [-0.7, 0.0, 0.7])
    options = [
        family.trade(name, rate=strike, **on)
        for name, strike in (("cms_floor", low), ("cms_cap", middle), ("cms_cap", high))
    ]
    for option in (*options, family.trade("steepener", side="receive", rate=-2 * middle, coupon_gearing=2, **on)):
        fall = option - option.read(run="correlated")
        family.at_least(rules.MONOTONY, "an option on a spread falls as correlation rises", fall)
        family.equal(rules.CORRELATION, "it falls as far as under the copula", fall, fall.read(model="market"))


def close_strikes(family: Family) -> None:
    """One period at strikes close enough to show a negative density, under the models with formulas."""
    family.coupon_schedule(family.horizon - 0.25, arrears=0)
    tenor = pick(family.random, (None, 2, LONGEST_CMS))
    on = {"coupon_index": tenor and f"CMS{tenor}Y"}
    strikes = family.strikes(np.linspace(-5, 5, 15).tolist(), tenor or family.period)
    # They are closest where the quoted smile ends and its wings begin.
    edges = strikes[7] + np.add.outer(OFFSETS_BP[[0, -1]], np.arange(-32, 33, 8)) / 1e4
    strikes = sorted({*strikes, *edges.round(5).ravel().tolist()})
    caps = [family.trade("cms_cap" if tenor else "cap", rate=strike, **on).read(run="formulas") for strike in strikes]
    family.falling("a cap falls with its strike", caps)
    family.convex("a cap is convex in its strike", strikes, caps)
    family.time_value = family.digital_value(_PAYOUT)
    digitals = [
        family.trade("digital_cap", rate=strike, payout=_PAYOUT, **on).read(run="formulas") for strike in strikes
    ]
    family.falling("a probability falls with the strike, and stays above 0", [*digitals, NOTHING])
