"""One set of (a, c, κ, ν, ρ) for the smiles of all expiries, with a scaling for each that is exact at the money.

As in Kaisajuntti and Kennedy, "Stochastic Volatility for Interest Rate Derivatives", 9.2, the misses are the
scalings' distances from 1, and those of the other strikes once the scalings are in.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from riskbatch.market.market import Market
from riskbatch.market.market_data import surface_for
from riskbatch.models.calibration.followed_fit import FollowedFit, solve_roughly
from riskbatch.models.calibration.options import options_on, quoted_swaptions, standard_caplets
from riskbatch.models.calibration.smile_options import SmileOptions
from riskbatch.models.cheyette.calibration import cev_levels, thinned
from riskbatch.models.sabr_mr.european import Conditional, Parameters
from riskbatch.models.sabr_mr.parameters import SabrMrParameters
from riskbatch.numerics.arrays import Floats

_PATHS = 2048
_PULL = 0.01
_SCALING_WEIGHT = 0.3  # the level is put right later, and the smile's shape is not
# With less reversion the variance's mean runs away over a long trade, and a term structure cannot be simulated.
_LOWEST_REVERSION, _HIGHEST_REVERSION = 0.04, 0.8
_USUAL = np.array([0.0, 0.5, -2.0, -1.5, 0.0])
_recent: dict[bytes, FollowedFit] = {}  # trades calibrate one by one, and all need this same fit


@dataclass(frozen=True)
class DriverFit:
    parameters: Parameters
    smile: SmileOptions
    skews: Floats
    scalings: Floats
    volatilities: Floats  # the driver's own normal volatilities for the smile's options
    level: float
    solution: FollowedFit | None


def driver_smile(settings: SabrMrParameters, market: Market, index: str, like: SmileOptions | None) -> SmileOptions:
    """For each quoted expiry the swaption nearest to the tenor; or caplets, in a market that has only those."""
    if settings.calibrate_to == "caplets" or (
        surface_for(index, market.caplet_surfaces) and not surface_for(index, market.cubes)
    ):
        dates = market.caplets(index).dates.astype(np.int64)
        smile = SmileOptions.around_the_money(
            market, thinned(standard_caplets(market, index, dates[dates > market.as_of]))
        )
        return smile if like is None else smile.with_weights(like.weights)
    rates = quoted_swaptions(market, index)[0]
    order = np.lexsort((np.abs(rates.swaps.tenors - settings.tenor.years), rates.fixing))
    chosen = order[np.unique(rates.fixing[order], return_index=True)[1]]
    smile = SmileOptions.quoted(market, index, like=like, chosen=chosen)
    return smile if smile.offsets.shape[1] >= 3 else SmileOptions.around_the_money(market, rates.take(chosen))


def skews_of(settings: SabrMrParameters, market: Market, smile: SmileOptions) -> Floats:
    options = smile.options
    if not settings.beta:
        return np.zeros(len(options))
    return settings.beta / cev_levels(market, options.rates, options.forwards, settings.shift)


def fit_driver(settings: SabrMrParameters, market: Market, index: str, base: DriverFit | None) -> DriverFit:
    smile = driver_smile(settings, market, index, base.smile if base else None)
    # One set of parameters cannot follow every wing, and those of the shortest options are worth next to nothing.
    smile = smile.with_weights(
        base.smile.weights if base else smile.weights * smile.price_weights(smile.options.volatilities)
    )
    options, skews = smile.options, skews_of(settings, market, smile)
    at_the_money = options_on(market, options.rates)
    values, level = at_the_money.time_values(), base.level if base else float(at_the_money.volatilities.mean())

    def unpack(x: Floats) -> Parameters:
        kappa = _LOWEST_REVERSION + (_HIGHEST_REVERSION - _LOWEST_REVERSION) * expit(x[2])
        return Parameters(level * np.exp(x[0]), 0.1 * x[1], kappa, 0.02 + 1.5 * expit(x[3]), 0.9 * np.tanh(x[4]))

    def priced(own: Parameters) -> tuple[Floats, Floats]:
        paths, scalings = Conditional.of(own, options.times, _PATHS), np.ones(len(options))
        for _ in range(6 if skews.any() else 1):
            scalings = scalings * values / paths.scaled(scalings).time_values(np.zeros((len(options), 1)), skews)[:, 0]
        return scalings, smile.volatilities_of(paths.scaled(scalings).time_values(smile.offsets, skews))[0]

    def residuals(x: Floats) -> Floats:
        scalings, volatilities = priced(unpack(x))
        misses = smile.weights * (volatilities - options.volatilities)
        return np.concatenate([misses.ravel(), _SCALING_WEIGHT * np.log(scalings), _PULL * (x - _USUAL)])

    if settings.driver is not None:
        given = Parameters(**settings.driver.model_dump())
        return DriverFit(given, smile, skews, *priced(given), level, None)
    if base is not None and base.solution is not None:
        own = unpack(base.solution.follow(residuals))
        return replace(base, parameters=own)
    key = b"".join(
        each.tobytes() for each in (options.times, smile.offsets, options.volatilities, smile.weights, skews, values)
    )
    if (solution := _recent.get(key)) is None:
        if len(_recent) > 16:
            _recent.clear()
        solution = _recent[key] = FollowedFit.at(residuals, solve_roughly(residuals, _USUAL, 15))
    return DriverFit(unpack(solution.x), smile, skews, *priced(unpack(solution.x)), level, solution)
