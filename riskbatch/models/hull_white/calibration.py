"""Hull-White's volatility is bootstrapped from European options.

A European option's price depends on the volatility only through ζ at its expiry. So each option implies
its own ζ, and the volatility between two expiries is what takes ζ from one to the next. Where the quotes
ask ζ to fall, the volatility stays at its floor and that option is overpriced; the report shows by how much.
"""

from bisect import bisect
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from riskbatch.errors import PricingError
from riskbatch.market.conventions.dates import iso
from riskbatch.market.market import Market
from riskbatch.market.questions import Asking
from riskbatch.market.stack import MarketStack
from riskbatch.models.calibration.nearby_options import NearbyOptions, nearby_options
from riskbatch.models.calibration.options import CalibrationOptions, asking_options, options_on, rates_for
from riskbatch.models.contract import CalibrationBasket, Fit
from riskbatch.models.hull_white import kernels
from riskbatch.models.hull_white.dynamics import basket_loadings, variance_per_unit
from riskbatch.models.hull_white.model import HullWhite
from riskbatch.models.hull_white.parameters import HullWhiteParameters
from riskbatch.numerics.arrays import Floats, sum_by

_LOWEST_VOLATILITY = 2e-4


def _volatilities(options: NearbyOptions, speed: float, as_of: int, guesses: Floats) -> tuple[Floats, Floats]:
    """Return the start times of the pieces, and their volatilities by (market, piece)."""
    payoffs, quoted = options.payoffs, options.deviations
    loadings = basket_loadings(speed, payoffs, as_of)
    weights, values = np.ascontiguousarray(payoffs.weights), np.ascontiguousarray(options.values)
    deviations = kernels.implied_deviations(
        payoffs.offsets, weights, loadings, values, np.ascontiguousarray(np.atleast_2d(guesses))
    )
    if np.isnan(deviations).any():
        expiry = payoffs.dates[np.isnan(deviations).any(axis=0)][0]
        raise PricingError(f"no Hull-White volatility matches the option that expires on {iso(expiry)}")
    # Options that share an expiry share one ζ: least squares in normal volatility, which is linear in √ζ.
    ends, piece = np.unique(options.times, return_inverse=True)
    slopes = quoted / deviations
    targets = (sum_by(piece, slopes * quoted, len(ends)) / sum_by(piece, slopes**2, len(ends))) ** 2
    starts = np.append(0.0, ends[:-1])
    units = variance_per_unit(speed, starts, ends)
    floors = _LOWEST_VOLATILITY**2 * np.cumsum(units)
    reached = floors + np.maximum.accumulate(np.maximum(targets - floors, 0.0), axis=1)
    return starts, np.sqrt(np.maximum(np.diff(reached, prepend=0.0) / units, _LOWEST_VOLATILITY**2))


def bootstrap(options: CalibrationOptions, mean_reversion: float, as_of: int) -> tuple[Floats, Floats]:
    """Return the start times of the pieces, and their volatilities, in one market or in a stack."""
    payoffs, quoted = options.payoffs(), options.volatilities * np.sqrt(options.times)
    loadings = basket_loadings(mean_reversion, payoffs, as_of)
    centres = options.annuity.total(basket_loadings(mean_reversion, options.annuity, as_of))
    guesses = quoted / np.abs(payoffs.total(loadings - centres[..., payoffs.owner]))
    deviations, values, weights = np.atleast_2d(quoted, options.time_values(), payoffs.weights)
    stacked = NearbyOptions(
        np.arange(len(values)), options.times, deviations, values, replace(payoffs, weights=weights)
    )
    starts, volatilities = _volatilities(stacked, mean_reversion, as_of, guesses)
    return starts, volatilities if quoted.ndim > 1 else volatilities[0]


def calibrate_stack(
    settings: HullWhiteParameters, market: Market, scope: CalibrationBasket
) -> Asking[tuple[HullWhite, Fit]]:
    options = yield from asking_options(market, rates_for(market, scope, settings.calibrate_to), scope)
    model = HullWhite(market.as_of, settings.mean_reversion, *bootstrap(options, settings.mean_reversion, market.as_of))
    return model, model.fit_to(market, options)


def calibrate(
    settings: HullWhiteParameters, market: Market, scope: CalibrationBasket, base: HullWhite | None
) -> HullWhite:
    """Bootstrap the model. On a later date than its base's, the options that have expired drop out."""
    as_of, speed = market.as_of, settings.mean_reversion
    elapsed = as_of - base.as_of if base else 0
    if base and (first := bisect(scope.expiries, as_of)):
        if first == len(scope.expiries):
            return HullWhite(as_of, speed, base.starts[:1], base.volatilities[-1:], elapsed=elapsed)
        scope = replace(scope, expiries=scope.expiries[first:], starts=scope.starts[first:])
    options = options_on(market, rates_for(market, scope, settings.calibrate_to), scope)
    return HullWhite(as_of, speed, *bootstrap(options, speed, as_of), scope, settings.calibrate_to, elapsed)


def calibrate_nearby(
    settings: HullWhiteParameters, stack: MarketStack, scopes: Sequence[CalibrationBasket], origins: Sequence[HullWhite]
) -> list[dict[int, HullWhite]]:
    """Bootstrap each scope in the first market and in those that move it. `origins` serve only as first guesses."""
    rates = [rates_for(stack.markets[0], scope, settings.calibrate_to) for scope in scopes]
    found = []
    for origin, options in zip(origins, nearby_options(stack, rates, scopes), strict=True):
        as_of, speed = origin.as_of, origin.mean_reversion
        starts, volatilities = _volatilities(options, speed, as_of, np.sqrt(origin.variance(options.times)))
        moved = zip(options.markets.tolist(), volatilities, strict=True)
        found.append({n: HullWhite(as_of, speed, starts, own) for n, own in moved})
    return found
