"""One set of (a, c, κ, ν, ρ) is fitted to the smiles of all expiries, each scaled to be exact at the money.

As in Kaisajuntti and Kennedy, "Stochastic Volatility for Interest Rate Derivatives", 9.2, the misses are the
scalings' distances from 1, and those of the other strikes once the scalings are in.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import expit

from riskbatch.market.market import Market
from riskbatch.market.market_data import surface_for
from riskbatch.models.calibration.minimum import Minimum, minimise
from riskbatch.models.calibration.options import options_on, quoted_swaptions, standard_caplets
from riskbatch.models.calibration.recent import once_for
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


@dataclass(frozen=True)
class DriverFit:
    parameters: Parameters
    smile: SmileOptions
    skews: Floats
    scalings: Floats
    volatilities: Floats  # the driver's own normal volatilities for the smile's options
    solution: Minimum | None


def driver_smile(settings: SabrMrParameters, market: Market, index: str) -> SmileOptions:
    """Return the smiles of the swaption nearest to the tenor at each quoted expiry, or those of the caplets.

    Caplets are taken if the job asks for them, or if the market has only those.
    """
    if settings.calibrate_to == "caplets" or (
        surface_for(index, market.caplet_surfaces) and not surface_for(index, market.cubes)
    ):
        dates = market.caplets(index).dates.astype(np.int64)
        return SmileOptions.around_the_money(
            market, thinned(standard_caplets(market, index, dates[dates > market.as_of]))
        )
    rates = quoted_swaptions(market, index)[0]
    order = np.lexsort((np.abs(rates.swaps.tenors - settings.tenor.years), rates.fixing))
    chosen = order[np.unique(rates.fixing[order], return_index=True)[1]]
    smile = SmileOptions.quoted(market, index, chosen=chosen)
    return smile if smile.offsets.shape[1] >= 3 else SmileOptions.around_the_money(market, rates.take(chosen))


def skews_of(settings: SabrMrParameters, market: Market, smile: SmileOptions) -> Floats:
    options = smile.options
    if not settings.beta:
        return np.zeros(len(options))
    return settings.beta / cev_levels(market, options.rates, options.forwards, settings.shift)


@lru_cache(maxsize=4096)
def _priced(shape: tuple[float, ...], time: float, skew: float, value: float, offsets: tuple[float, ...]) -> Floats:
    """Return the a that gives one expiry its value at the money, and then its other options' values.

    The result is cached, since trades calibrate one by one to the same smiles, and a ladder's bucket moves only a few.
    """
    level, skews = value * np.sqrt(2 * np.pi / time), np.array([skew])
    paths, scale = Conditional.of(Parameters(level, *shape), np.array([time]), _PATHS), np.ones(1)
    for _ in range(6 if skew else 1):
        scale = scale * value / paths.scaled(scale).time_values(np.zeros((1, 1)), skews)[:, 0]
    return np.append(level * scale, paths.scaled(scale).time_values(np.array([offsets]), skews))


@dataclass(frozen=True)
class DriverProblem:
    smile: SmileOptions
    skews: Floats
    values: Floats  # at the money
    level: float

    @classmethod
    def of(cls, settings: SabrMrParameters, market: Market, index: str) -> "DriverProblem":
        smile = driver_smile(settings, market, index)
        # One set of parameters cannot follow every wing, and those of the shortest options are worth next to nothing.
        smile = smile.with_weights(smile.weights * smile.price_weights(smile.options.volatilities))
        options = options_on(market, smile.options.rates)
        return cls(smile, skews_of(settings, market, smile), options.time_values(), float(options.volatilities.mean()))

    def parameters(self, x: Floats) -> Parameters:
        kappa = _LOWEST_REVERSION + (_HIGHEST_REVERSION - _LOWEST_REVERSION) * expit(x[2])
        return Parameters(self.level * np.exp(x[0]), 0.1 * x[1], kappa, 0.02 + 1.5 * expit(x[3]), 0.9 * np.tanh(x[4]))

    def priced(self, parameters: Parameters) -> tuple[Floats, Floats]:
        """Return each expiry's scaling, and the normal volatilities with those scalings."""
        rows = self.smile.options.times, self.skews, self.values, map(tuple, self.smile.offsets.round(14))
        table = np.array([_priced(parameters[1:], *row) for row in zip(*rows, strict=True)])
        return table[:, 0] / parameters.a, self.smile.volatilities_of(table[:, 1:])[0]

    def residuals(self, trials: Floats) -> Floats:
        def at(x: Floats) -> Floats:
            scalings, volatilities = self.priced(self.parameters(x))
            misses = self.smile.misses(volatilities).ravel()
            return np.concatenate([misses, _SCALING_WEIGHT * np.log(scalings), _PULL * (x - _USUAL)])

        return np.array([at(x) for x in trials])


def fit_driver(settings: SabrMrParameters, market: Market, index: str, base: DriverFit | None) -> DriverFit:
    start = (base and base.solution) or Minimum(_USUAL)
    key = fit_driver, index, *(np.asarray(each).tobytes() for each in start if each is not None)
    return once_for(market, settings, key, lambda: _fit_driver(settings, market, index, start))


def _fit_driver(settings: SabrMrParameters, market: Market, index: str, start: Minimum) -> DriverFit:
    problem, solution = DriverProblem.of(settings, market, index), None
    if settings.driver is not None:
        parameters = Parameters(**settings.driver.model_dump())
    else:
        solution = minimise(problem.residuals, start, "the driver")
        parameters = problem.parameters(solution.x)
    return DriverFit(parameters, problem.smile, problem.skews, *problem.priced(parameters), solution)
