"""Where a trade stands: its par levels, accrued interest, implied volatility and life. NaN where it has none."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from riskbatch.market.conventions.dates import years
from riskbatch.market.curves.discount import Curves
from riskbatch.market.rates import ForwardRates
from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.options import bachelier, black
from riskbatch.pricing.flows.flows import Flows, LegFlows
from riskbatch.pricing.flows.par import is_fixed, level, par_levels, whole_leg
from riskbatch.products.product import Product
from riskbatch.products.rights import par_yield_annuity, par_yield_leg
from riskbatch.products.terms import Terms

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


class _Options(NamedTuple):
    """On rates, which one volatility is to price."""

    annuities: Floats
    forwards: Floats
    strikes: Floats
    times: Floats
    sign: float
    value: float

    def _implied(self, formula: Callable[..., Floats], highest: float) -> float:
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
        annuity = exercise.position * float(par_yield_annuity(leg, leg.rate + np.array([par_rate - strike]))[0])
        annuity *= float(curves.discount(leg.start[0]))
    value -= 0.0 if product.premium is None else product.premium.value(curves)
    annuities, forwards, strikes = np.array([[abs(annuity)], [par_rate], [strike]])
    sign = -float(np.sign(annuity)) * exercise.position
    return _Options(annuities, forwards, strikes, years(exercise.dates - curves.as_of), sign, exercise.position * value)


def _caplets(product: Product, flows: Flows, curves: Curves) -> _Options | None:
    """Of a cap or a floor on a term or overnight rate, those that are still to fix."""
    options = [each for each in flows.legs if not each.leg.is_cash]
    if len(options) != 1 or product.exercise or product.target:
        return None
    (own,), leg = options, options[0].leg
    rates, is_option = leg.rates, (leg.floor == 0) + (leg.cap == 0) == 1 and np.isinf([leg.floor, leg.cap]).any()
    if not (isinstance(rates, ForwardRates) and is_option and leg.range is None and not leg.memory):
        return None
    if not (live := np.isnan(rates.known)).any():
        return None
    way = 1.0 if leg.floor == 0 else -1.0
    strikes = -np.broadcast_to(leg.rate, len(leg)) / leg.gearing
    columns = (
        way * abs(leg.gearing) * own.annuities,
        rates.forwards(curves),
        strikes,
        rates.variance_times(curves.as_of),
    )
    annuities, forwards, strikes, times = (column[live] for column in columns)
    return _Options(
        annuities, forwards, strikes, times, way * float(np.sign(leg.gearing)), float(own.values[live].sum())
    )


def _coupons_so_far(flows: LegFlows) -> Floats:
    """A rate that compounds, and a range, count as far as they have fixed. Other coupons count at their mean."""
    leg, rates = flows.leg, flows.leg.rates
    coupons = np.divide(
        flows.values, flows.annuities, out=flows.coupons.copy(), where=flows.is_known & (flows.annuities != 0)
    )
    if isinstance(rates, ForwardRates) and rates.compounded and not leg.memory and leg.range is None:
        begun = np.isnan(rates.known) & (rates.unfixed < 1)
        index = (rates.realised - 1) / np.where(begun, rates.accrual * (1 - rates.unfixed), 1.0)
        return np.where(begun, leg.clipped(leg.rate + leg.gearing * index), coupons)
    if (bounds := leg.range) is not None and not leg.memory:
        seen, inside = (
            bounds.shares(1.0 - np.isnan(bounds.rates.known)),
            bounds.shares(bounds.contains(bounds.rates.known)),
        )
        levels = replace(leg, range=None).known_coupons()
        return np.where((seen > 0) & ~np.isnan(levels), levels * inside / np.where(seen > 0, seen, 1.0), coupons)
    return coupons


def _accrued(product: Product, flows: Flows, elapsed: Sequence[Floats]) -> float:
    if product.exercise is not None and not product.exercise.cancels:
        return 0.0
    return sum(
        float((each.leg.notional * each.leg.accrual * shares) @ _coupons_so_far(each))
        for each, shares in zip(flows.legs, elapsed, strict=True)
        if shares.any()
    )


def _life(product: Product, flows: Flows, as_of: int) -> float:
    exercise, end = product.exercise, max(int(each.leg.pay[-1]) for each in flows.paid)
    if exercise is None and product.target is None:
        return float(years(end - as_of))
    dates = product.legs[0].pay if exercise is None else exercise.dates
    end = int(dates[-1]) if exercise is not None and not exercise.cancels else end
    return float(years(flows.endings @ (dates - as_of) + (1 - flows.endings.sum()) * (end - as_of)))


def analytics_of(
    terms: Terms, product: Product, flows: Flows, curves: Curves, value: float, elapsed: Sequence[Floats]
) -> Analytics:
    """`elapsed` is the share of each period that has passed, by leg."""
    (par_rate, par_spread), accrued = par_levels(terms, product, flows), _accrued(product, flows, elapsed)
    if (options := _caplets(product, flows, curves)) is not None:
        par_rate = float(options.annuities @ options.forwards / options.annuities.sum())
    options = options or _swaption(product, flows, curves, value)
    normal, lognormal = (np.nan, np.nan) if options is None else options.volatilities()
    chance = flows.endings.sum() if product.exercise else flows.endings[:-1].sum() if product.target else np.nan
    life = _life(product, flows, curves.as_of)
    return Analytics(par_rate, par_spread, accrued, value - accrued, normal, lognormal, float(chance), life)
