"""A trade's analytics are its par levels, accrued interest, implied volatility and life, or NaN where it has none."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from riskbatch.market.conventions.dates import years
from riskbatch.market.curves.discount import Curves
from riskbatch.market.rates import ForwardRates
from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.options import bachelier, black
from riskbatch.pricing.bond_prices import BuyersFlows
from riskbatch.pricing.flows.flows import Flows, LegFlows
from riskbatch.pricing.flows.par import is_fixed, level, par_levels, whole_leg
from riskbatch.products.accrued import coupons_so_far, elapsed_shares
from riskbatch.products.booking.leg_terms import Booking
from riskbatch.products.booking.trade_types import SECURITIES
from riskbatch.products.delivery import PAR
from riskbatch.products.product import Product
from riskbatch.products.rights import par_yield_annuity, par_yield_leg

_HIGHEST_NORMAL, _HIGHEST_BLACK = 0.5, 20.0
_LEAST_TIME_VALUE = 1e-9  # of the annuity; with less, a price says nothing of the volatility


class Analytics(NamedTuple):
    par_rate: float = np.nan
    par_spread: float = np.nan
    accrued: float = np.nan
    clean: float = np.nan
    normal_vol: float = np.nan
    black_vol: float = np.nan
    exercise_probability: float = np.nan
    expected_life: float = np.nan
    clean_price: float = np.nan
    dirty_price: float = np.nan
    bond_yield: float = np.nan
    discount_spread: float = np.nan


class _Options(NamedTuple):
    """A strip of options on rates has one value, from which one volatility is implied."""

    annuities: Floats
    forwards: Floats
    strikes: Floats
    times: Floats
    sign: float
    value: float

    def _implied(self, formula: Callable[..., Floats], highest: float) -> float:
        from scipy.optimize import brentq  # only here, as it would add to every run's start

        def miss(volatility: float) -> float:
            prices = formula(self.forwards, self.strikes, volatility * np.sqrt(self.times), self.sign)
            return float((self.annuities @ prices - self.value) / self.annuities.sum())

        return (
            float(brentq(miss, 0.0, highest, xtol=1e-12))
            if miss(0.0) < -_LEAST_TIME_VALUE < 0 < miss(highest)
            else np.nan
        )

    def volatilities(self) -> tuple[float, float]:
        is_positive = min(self.forwards.min(), self.strikes.min()) > 0
        return self._implied(bachelier, _HIGHEST_NORMAL), self._implied(
            black, _HIGHEST_BLACK
        ) if is_positive else np.nan


def _swaption(product: Product, flows: Flows, curves: Curves, value: float) -> _Options | None:
    exercise, fixed = product.exercise, whole_leg(list(filter(is_fixed, flows.legs)))
    par_rate = level(fixed, sum(float(each.coupons @ each.annuities) for each in flows.legs))  # as a simple rate
    if not (exercise and len(exercise.dates) == 1 and product.has_linear_legs and np.isfinite(par_rate)) or len(
        fixed
    ) == len(flows.legs):
        return None
    if exercise.cancels or exercise.straddle or exercise.fees or exercise.dates[0] <= curves.as_of:
        return None
    annuity, strike = sum(float(each.annuities.sum()) for each in fixed), level(fixed, 0.0)
    if exercise.par_yield:
        leg = par_yield_leg(product.legs)
        annuity = exercise.position * float(
            par_yield_annuity(leg, leg.standard.rate + np.array([par_rate - strike]))[0]
        )
        annuity *= float(leg.discounts(curves, int(leg.start[0])))
    value -= 0.0 if product.premium is None else product.premium.value(curves)
    annuities, forwards, strikes = np.array([[abs(annuity)], [par_rate], [strike]])
    sign = -float(np.sign(annuity)) * exercise.position
    return _Options(annuities, forwards, strikes, years(exercise.dates - curves.as_of), sign, exercise.position * value)


def _caplets(product: Product, flows: Flows, curves: Curves) -> _Options | None:
    """Return the caplets or floorlets still to fix, if the product is a cap or a floor on a term or overnight rate."""
    options = [each for each in flows.legs if not each.leg.is_cash]
    if len(options) != 1 or product.exercise or product.ending:
        return None
    (leg_flows,), leg = options, options[0].leg
    if not leg.is_standard:
        return None
    rate, gearing, rates, floor, cap, within, memory = leg.standard
    is_option = (floor == 0) + (cap == 0) == 1 and np.isinf([floor, cap]).any()
    if not (isinstance(rates, ForwardRates) and is_option and within is None and not memory):
        return None
    if not (live := np.isnan(rates.known)).any():
        return None
    way = 1.0 if floor == 0 else -1.0
    strikes = -np.broadcast_to(rate, len(leg)) / gearing
    columns = (
        way * abs(gearing) * leg_flows.annuities,
        rates.forwards(curves),
        strikes,
        rates.variance_times(curves.as_of),
    )
    annuities, forwards, strikes, times = (column[live] for column in columns)
    return _Options(
        annuities, forwards, strikes, times, way * float(np.sign(gearing)), float(leg_flows.values[live].sum())
    )


def _accruing_coupons(flows: LegFlows, can_end: bool) -> Floats:
    """Return each coupon as far as it has fixed, or else its mean. One that is known may have been cut by an ending."""
    is_cut, so_far = flows.is_known & (flows.annuities != 0) & can_end, coupons_so_far(flows.leg)
    return np.divide(flows.values, flows.annuities, out=np.where(np.isnan(so_far), flows.coupons, so_far), where=is_cut)


def _accrued(booking: Booking, product: Product, flows: Flows, curves: Curves) -> float:
    if product.exercise is not None and not product.exercise.cancels:
        return 0.0
    accrued = 0.0
    for each in flows.legs:
        if (shares := elapsed_shares(booking, each.leg, curves.as_of)).any():
            coupons = _accruing_coupons(each, product.ending is not None and each is flows.legs[0])
            notionals = each.leg.notionals(curves) * each.leg.fx_rate(curves)
            accrued += float((notionals * each.leg.accrual * shares) @ coupons)
    return accrued


def _life(product: Product, flows: Flows, as_of: int) -> float:
    exercise, end = product.exercise, max(int(each.leg.pay[-1]) for each in flows.paid)
    if exercise is None and product.ending is None:
        return float(years(end - as_of))
    end = int(exercise.dates[-1]) if exercise is not None and not exercise.cancels else end
    dates = np.append(exercise.dates if exercise else [], product.legs[0].pay if product.ending else [])
    chances = np.append(flows.exercises, flows.last_periods)
    return float(years(chances @ (dates - as_of) + (1 - chances.sum()) * (end - as_of)))


def _prices(booking: Booking, product: Product, flows: Flows, curves: Curves) -> dict[str, float]:
    """Return a bond's prices, yield and spread, or a future's price and rate."""
    legs, coupons = [each.leg for each in flows.legs], [each.coupons for each in flows.legs]
    if product.delivery is not None:
        return BuyersFlows.of(product.delivery, legs, coupons, curves).figures()._asdict()
    if not legs[0].is_margined:
        return {}
    rate = float(coupons[0][0]) - booking.legs[0].rate.values[0]
    return {"par_rate": rate, "clean_price": PAR * (1 - rate)}


def analytics_of(
    kind: str, booking: Booking, product: Product, flows: Flows, curves: Curves, value: float
) -> Analytics:
    accrued = _accrued(booking, product, flows, curves)
    if kind in SECURITIES:
        figures = Analytics(accrued=accrued, clean=value - accrued, expected_life=_life(product, flows, curves.as_of))
        return figures._replace(**_prices(booking, product, flows, curves))
    par_rate, par_spread = par_levels(kind, booking, product, flows)
    if (options := _caplets(product, flows, curves)) is not None:
        par_rate = float(options.annuities @ options.forwards / options.annuities.sum())
    options = options or _swaption(product, flows, curves, value)
    normal, lognormal = (np.nan, np.nan) if options is None else options.volatilities()
    early = flows.last_periods if product.target_left is None else flows.last_periods[:-1]
    chance = flows.exercises.sum() + early.sum() if product.exercise or product.ending else np.nan
    life = _life(product, flows, curves.as_of)
    return Analytics(par_rate, par_spread, accrued, value - accrued, normal, lognormal, float(chance), life)
