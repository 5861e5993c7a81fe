"""A European option on linear legs is priced off the market's swaption cube.

What exercise enters is a sum of spot-starting swaps, one to each date on which the floating notional steps, and a
rest of fixed payments. Their rates are taken to move together. With the Δ and u of `market.mid_curve`,

    annuity × normal volatility = Δ ū + Σ step × Δ_swap (u_swap − ū),

where ū is the mean u of the swaps that are held the trade's way round. The option is a sum of options on those
swaps, all struck the same number of deviations from the money. A plain swaption is its own one term.
The swaps are discounted as the trade is, so it keeps its quoted volatility under any collateral.
"""

from functools import lru_cache, partial

import numpy as np

from riskbatch.errors import PricingError
from riskbatch.market.conventions.dates import years
from riskbatch.market.conventions.indices import Index
from riskbatch.market.curves.discount import Curves
from riskbatch.market.market import Market
from riskbatch.market.questions import Asking, Question, at_the_money, option_values
from riskbatch.market.rates import ForwardRates
from riskbatch.market.swaps import Swaps, standard_swaps
from riskbatch.market.volatility.mid_curve import MOVE_BOUNDS, months_between, par_measures
from riskbatch.numerics.arrays import Flags, Floats, Ints, end_to_end, sum_by, total
from riskbatch.products.coupons.nodes import Linear
from riskbatch.products.legs import Leg
from riskbatch.products.product import Product
from riskbatch.products.rights import par_yield_annuity, par_yield_leg

# Floating notionals that net to less than this share leave an option on a basis or on the curve's slope.
_LEAST_NET_NOTIONAL = 0.05


def par_yield_cash(fixed: Leg, margins: Floats) -> Floats:
    """Return the cash that is settled for swaps whose fixed rate is these margins above par."""
    return margins * par_yield_annuity(fixed, fixed.standard.rate - margins)


def _floats(leg: Leg) -> Flags:
    if not isinstance(coupon := leg.coupon, Linear) or coupon.rates is None or not coupon.gearing:
        return np.zeros(len(leg), np.bool_)
    return np.isnan(coupon.rates.known)


def _fixedness(leg: Leg) -> tuple[bool, bool, float]:
    return (
        not leg.is_cash,
        not _floats(leg).any(),
        abs(float(np.mean(leg.standard.rate) * (leg.notional @ leg.accrual))),
    )


def _gain_and_delta(legs: list[Leg], curves: Curves) -> tuple[Floats, Floats]:
    """Return the legs' value, and what they gain from a parallel rise in rates."""
    gain = delta = np.zeros(())
    for leg in legs:
        units = leg.unit_values(curves)
        payments = units * leg.forward_coupons(curves)
        gain = gain + total(payments)
        delta = delta - total(payments * years(leg.pay - curves.as_of))
        if isinstance(rates := leg.standard.rates, ForwardRates):
            rises = rates.slope(rates.excess_growth(curves)) * years(rates.end - rates.start) / rates.accrual
            delta = delta + leg.standard.gearing * total(units * (rises * _floats(leg)))
    return gain, delta


def _notional_steps(legs: list[Leg], spot: int) -> tuple[int, Ints, Floats]:
    """Return the swaps' common start, their ends, and their floating notionals. Dates within one month are one."""
    periods = [(leg, floats) for leg in legs if (floats := _floats(leg)).any()]
    starts = np.concatenate([leg.start[floats] for leg, floats in periods])
    ends = np.concatenate([leg.end[floats] for leg, floats in periods])
    notionals = np.concatenate([leg.standard.gearing * leg.notional[floats] for leg, floats in periods])
    start = spot if months_between(spot, starts.min()) else int(starts.min())
    if start == starts[0] and (starts[1:] == ends[:-1]).all() and (notionals == notionals[0]).all():
        return start, ends[-1:], notionals[:1]
    dates, place = np.unique(np.append(starts, ends), return_inverse=True)
    steps = sum_by(place, np.append(-notionals, notionals), len(dates))
    net = -np.cumsum(steps)[:-1] * np.diff(dates)
    if abs(net.sum()) <= max(0.5 * np.abs(net).sum(), _LEAST_NET_NOTIONAL * np.abs(notionals) @ (ends - starts)):
        raise PricingError("the floating legs largely cancel, so no quoted swaption gives this option's volatility")
    kept = (np.abs(steps) > 1e-9 * np.abs(notionals).max()) & (dates > start)
    dates, steps = dates[kept], steps[kept]
    months = np.maximum(months_between(start, dates), 1)
    _, group, counts = np.unique(months, return_inverse=True, return_counts=True)
    return start, dates[np.cumsum(counts) - 1], sum_by(group, steps, len(counts))


@lru_cache(maxsize=1024)
def _spot_swaps(index: Index, start: int, ends: tuple[int, ...]) -> Swaps:
    return standard_swaps(index, start, ends)


def asking_swaption_value(product: Product, market: Market) -> Asking[Floats]:
    """Give the long position's value. The legs must hold only the periods that exercise enters."""
    exercise, curves = product.exercise, market.curves
    if exercise is None or len(exercise.dates) != 1 or exercise.cancels or not product.has_linear_legs:
        raise PricingError("the quoted swaptions price only an option to enter linear legs on one date")
    if exercise.straddle:
        one, other = product.one_way_options()
        return (yield from asking_swaption_value(one, market)) + (yield from asking_swaption_value(other, market))
    legs, expiry = [leg for leg in product.legs if len(leg)], int(exercise.dates[0])
    if any(exercise.first_periods(leg)[0] for leg in legs):
        raise PricingError("a leg holds periods that exercise does not enter")
    gain, delta = _gain_and_delta(legs + ([exercise.fees] if exercise.fees else []), curves)
    if expiry <= market.as_of:
        if exercise.par_yield:
            cash = par_yield_cash(par_yield_leg(legs), gain / total(legs[0].unit_values(curves)))
            gain = cash * legs[0].discounts(curves, max(int(legs[0].start[0]), market.as_of))
        return np.maximum(gain, 0.0)
    if not any(_floats(leg).any() for leg in legs):
        raise PricingError("no leg floats, so no quoted swaption gives this option's volatility")

    # The rate that the option is on is the gain over the annuity of the leg that is most nearly fixed.
    fixed = max(legs, key=_fixedness)
    parts = [leg for leg in legs if leg is fixed or (leg.part_of and leg.part_of == fixed.part_of)]
    units = end_to_end(*(leg.unit_values(curves) for leg in parts))
    annuity, times = total(units), years(np.concatenate([leg.pay for leg in parts]) - curves.as_of)
    if not annuity.all():
        raise PricingError("the fixed leg has no annuity")
    rate_delta = delta + gain * total(units * times) / annuity

    index = market.indices[product.index]
    start, ends, steps = _notional_steps(legs, int(index.spot(expiry)))
    # A schedule is counted back from the unadjusted end.
    swaps = _spot_swaps(index, start, tuple(np.where(np.abs(ends - product.end) < 7, product.end, ends).tolist()))
    forwards, annuities, swap_deltas = par_measures(swaps.leg_measures(curves, partial(fixed.discounts, curves)))
    question = Question(True, product.index, np.full(len(ends), expiry), swaps.tenors, forwards, None, at_the_money)
    (volatilities,) = yield question

    sign = np.sign(rate_delta)[..., None]  # +1 for a payer
    held, moves = sign * steps * swap_deltas, volatilities * annuities / swap_deltas
    shares = np.maximum(held, 0.0)
    if not shares.any(axis=-1).all():
        raise PricingError("the fixed payments outweigh the floating legs, so no quoted swaption is like this option")
    mean_move = total(shares * moves) / total(shares)
    multiple = np.clip(1 + total(held * (moves / mean_move[..., None] - 1)) / abs(rate_delta), *MOVE_BOUNDS)
    volatility = multiple * mean_move * abs(rate_delta)  # of the gain
    strikes = forwards - sign * (gain / volatility)[..., None] * volatilities
    (options,) = yield question._replace(read=option_values, given=(strikes, sign))
    value = volatility * total(shares * moves * (options / volatilities)) / total(shares * moves)
    if exercise.par_yield:
        yield_annuity = par_yield_annuity(fixed, par_yield_leg(legs).standard.rate - gain / annuity)
        value = value * (yield_annuity * fixed.discounts(curves, fixed.start[:1])[..., 0] / annuity)
    return value
