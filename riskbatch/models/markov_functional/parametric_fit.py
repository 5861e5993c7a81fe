"""This module calibrates the forms, orders, displacement and sampling drift of `markov_functional_parametric`."""

from dataclasses import replace
from math import comb

import numpy as np
from scipy.stats import binom

from riskbatch.errors import PricingError
from riskbatch.market.conventions.dates import iso, years
from riskbatch.market.market import Market
from riskbatch.models.contract import CalibrationBasket
from riskbatch.models.lmm.model import Lmm, quoted_options
from riskbatch.models.lmm.strip import Strip, quoted_shifts
from riskbatch.models.markov_functional import subsets
from riskbatch.models.markov_functional.calibration import MOST_ROUNDS, calibrate_on_lmm, has_settled
from riskbatch.models.markov_functional.parameters import ParametricParameters
from riskbatch.models.markov_functional.parametric import FAR_DRIFT, MOST_TERMS, ParametricFunctional
from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.jit import kernel
from riskbatch.numerics.options import ROOT_TWO_PI
from riskbatch.numerics.vector_math import normal_cdf

_NEGLIGIBLE, _SMALL = 2e-6, 5e-3  # shares of a bond
_MOST_TRIALS = 200
_CORRECTION_PATHS = 131072
_SAFE_DISPLACEMENT = 0.8  # times (σ T)²; at half of this the bonds' means come from rates that no path reaches


@kernel
def _fit_backwards(forms: subsets.Forms, forwards: Floats, wanted: Floats) -> int:
    """Fill in the means, powers and sums. Return 0, or the rate whose caplet's deviation cannot be as `wanted`."""
    means, powers, sums, to_fixings, _ = forms
    count, orders = len(means), sums.shape[1]
    chances, tilted, later = np.zeros((orders, count)), np.zeros((orders, count)), np.empty(count)
    growth, spreads = np.empty(orders), np.empty(orders)
    for i in range(count - 1, -1, -1):
        weights, lower = sums[i + 1], 0.0
        for k in range(orders - 1):
            lower += weights[k]
        # The highest order has no term with this rate in it, so it only pays the strike.
        total, caplet = lower + weights[-1], 2 * normal_cdf(0.5 * wanted[i]) - 1
        strike, elasticity = (
            forwards[i] * total / lower,
            wanted[i] * np.exp(-(wanted[i] ** 2) / 8) / (ROOT_TWO_PI * caplet),
        )
        for trial in range(_MOST_TRIALS + 1):
            if trial == _MOST_TRIALS:
                return i
            for j in range(i + 1, count):
                later[j] = powers[i] * to_fixings[i, j] * powers[j]
            grown = value = 0.0
            for k in range(orders - 1):
                shift, spreads[k] = subsets.cumulants(chances[k, i + 1 :], later[i + 1 :], tilted[k, i + 1 :])
                growth[k] = np.exp(shift + 0.5 * spreads[k])
                grown += weights[k] * growth[k]
            means[i] = forwards[i] * total / grown
            if i == 0:
                break
            for k in range(orders - 1):
                forward, deviation = means[i] * growth[k], np.sqrt(powers[i] ** 2 * to_fixings[i, i] + spreads[k])
                upper = np.log(forward / strike) / deviation + 0.5 * deviation
                value += weights[k] * (forward * normal_cdf(upper) - strike * normal_cdf(upper - deviation))
            miss = np.log(caplet * forwards[i] * total / value) / elasticity
            if abs(miss) < 1e-11:
                break
            powers[i] *= np.exp(min(max(0.9 * miss, -0.5), 0.5))
        for k in range(1, orders):
            sums[i, k] = weights[k] + means[i] * weights[k - 1] * growth[k - 1]
        subsets.add_rate(chances, tilted, i, sums[i + 1], sums[i])
    return 0


def _fit_forms(model: ParametricFunctional, highest: int) -> ParametricFunctional:
    """Fit the forms backwards from the numeraire: b from the curve, and d from the at-the-money caplet.

    Under a rate's own forward measure its driver is a mixture of Gaussians, one for each order of the later rates.
    """
    count, strip = model.terminal, model.lmm.strip
    forwards = (strip.accruals * strip.levels / (1 - strip.accruals * strip.displacements))[:count]
    sums = np.zeros((count + 1, highest + 1))
    sums[:, 0], wanted = 1.0, np.sqrt(model.fixing_variances[:count]) / model.caplet_ratios
    fitted = replace(model, means=forwards.copy(), powers=np.ones(count), sums=sums)
    if failed := _fit_backwards(fitted.forms, forwards, wanted):
        raise PricingError(
            f"no exponential form fits the caplet on {iso(strip.grid.dates[failed])}; raise the displacement"
        )
    return fitted


def _fit_orders(model: ParametricFunctional) -> ParametricFunctional:
    """Return the model fitted with as many orders as it needs.

    With no volatility the orders' shares fall like Poisson's. Orders are added until they are negligible, or until they
    fall much more slowly than that and are small, or hardly fall at all.
    """
    count, mean = model.terminal, model.exposures.sum()
    if count <= model.exact_order(count):
        return _fit_forms(model, count)
    best = _fit_forms(model, min(int(binom.isf(0.02, count, mean / count)) + 1, count))
    while (highest := best.sums.shape[1]) <= count and best.top_share > _NEGLIGIBLE:
        more = _fit_forms(model, highest)
        fall = more.top_share / best.top_share
        if fall > 0.8 or (fall * highest > 2.2 * mean and best.top_share < _SMALL):
            break
        best = more
    return best


def _displacement(settings: ParametricParameters, market: Market, scope: CalibrationBasket) -> float | None:
    """Return a larger displacement than `auto` gives for normal quotes, if a numeraire so far off needs it.

    Under a normal volatility σ the logarithm of a T-year numeraire has a term of about σ² T² z² / (2 δ) in a
    standard normal z. Unless that is well below z² / 2, it has no mean.
    """
    if settings.displacement != "auto":
        return None
    strip = Strip.of(settings, market, scope, 1, None)
    if quoted_shifts(market, scope.index, strip.target) is not None:
        return None
    length = min(float(years(scope.end - market.as_of)), strip.grid.times[-1]) if scope.end else strip.grid.times[-1]
    needed = _SAFE_DISPLACEMENT * (length * quoted_options(market, strip).volatilities.mean()) ** 2
    return float(np.clip(needed, strip.displacements[0], 0.8 / strip.accruals.max()))


def _balanced_drift(model: ParametricFunctional) -> float:
    """Return the multiple of the spot measure's drift: 1, or down to ½ where a far bond would have a heavy tail."""
    both = np.triu(model.to_fixings) + np.triu(model.to_fixings, 1).T
    return 0.5 + 0.5 / (1 + float(model.exposures @ both @ model.exposures) / 4)


def _corrected_to_caplets(
    model: ParametricFunctional, market: Market, like: ParametricFunctional | None
) -> ParametricFunctional:
    """Correct d by simulation, since its formula takes the highest order as a constant. A bump keeps its rounds."""
    times, highest = model.lmm.grid.times[: model.terminal], model.sums.shape[1] - 1
    for rounds in range(1, MOST_ROUNDS + 1):
        expiries, ratios, errors = model.simulated_ratios(market, _CORRECTION_PATHS)
        before, ratios = model.caplet_ratios, model.caplet_ratios * np.interp(times, expiries, ratios)
        model = _fit_forms(replace(model, caplet_ratios=ratios, rounds=rounds), highest)
        if rounds == like.rounds if like else has_settled(ratios, before):
            break
    else:
        raise PricingError("its caplets do not settle in simulation; set a nearer horizon, or a displacement")
    model = replace(model, drift_multiple=FAR_DRIFT)
    if like is not None:
        return model
    twin = _fit_forms(replace(model, caplet_ratios=ratios + np.interp(times, expiries, errors)), highest)
    return model.with_twin(twin, errors)


def calibrate(
    settings: ParametricParameters,
    market: Market,
    scope: CalibrationBasket,
    base: ParametricFunctional | None,
    first: Lmm | None = None,
) -> ParametricFunctional:
    """Calibrate the model.

    A bump keeps its base's orders and tails, and fits the rest as a scenario does. A later day keeps all.
    """
    later = base if base and base.lmm.grid.as_of != market.as_of else None
    displacement = later.displacement if later else _displacement(settings, market, scope)
    drivers = settings if displacement is None else settings.model_copy(update={"displacement": displacement})

    def build(_own: ParametricParameters, lmm: Lmm, like: ParametricFunctional | None) -> ParametricFunctional:
        count = int(np.clip(np.searchsorted(lmm.grid.dates, scope.end or lmm.grid.dates[-1]), 2, lmm.grid.rates))
        if settings.order and sum(comb(count, k) for k in range(settings.order + 1)) > MOST_TERMS:
            raise PricingError(f"order {settings.order} on {count} rates is over {MOST_TERMS:,} terms; lower the order")
        empty = np.empty((0, count + 1))
        model = ParametricFunctional(lmm, count, empty, empty, empty, settings.order, displacement)
        if later is not None:
            kept = replace(model, caplet_ratios=later.caplet_ratios, drift_multiple=later.drift_multiple)
            return _fit_forms(kept, later.sums.shape[1] - 1)
        model = _fit_forms(model, like.sums.shape[1] - 1) if like else _fit_orders(model)
        is_light = model.top_share < 10 * _NEGLIGIBLE or model.sums.shape[1] > count
        if like.drift_multiple != FAR_DRIFT if like else is_light:
            return replace(model, drift_multiple=_balanced_drift(model))
        if lmm.strip.target != "caplets":
            return replace(model, drift_multiple=FAR_DRIFT)
        return _corrected_to_caplets(model, market, like)

    return calibrate_on_lmm(drivers, market, scope, base, build, first)
