"""This module fits the stochastic abcd coefficients, and the displacement, to the smiles' shapes.

See Rebonato and Kainth, "A Two-Regime, Stochastic-Volatility Extension of the LIBOR Market Model", section 2.
"""

import numpy as np
from scipy.special import expit, logit

from riskbatch.market.market import Market
from riskbatch.market.stack import MarketStack
from riskbatch.models.lmm.abcd import Abcd
from riskbatch.models.lmm.factors import Correlation
from riskbatch.models.lmm.model import quoted_options
from riskbatch.models.lmm.rebonato import FrozenOptions
from riskbatch.models.lmm.strip import Strip
from riskbatch.models.lmm.volatility import Volatility
from riskbatch.models.stochastic_lmm.at_the_money import displaced, lowest_rates, some_smiles
from riskbatch.models.stochastic_lmm.drivers import CurveDriver
from riskbatch.models.stochastic_lmm.formulas import variances_on_paths
from riskbatch.models.stochastic_lmm.parameters import AbcdParameters, CoefficientSettings, Speeds
from riskbatch.models.stochastic_lmm.smile_fit import LmmSmileProblem, SmileInputs, SmileRow, nearby_smiles, table_of
from riskbatch.models.stochastic_volatility.european import skewed_time_values
from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.draws import Draws

_NAMES = "abcd"
_HIGHEST = np.array([2.0, 1.0, 1.0, 1.0, 5.0, 5.0, 5.0, 5.0])  # the volatilities, and then the speeds
_PULL = 0.03  # what a distance of 1 costs, as a relative miss of one quote
_SEED, _PATHS = 20032, 256


def _coefficients(x: Floats) -> CoefficientSettings:
    sizes, speeds = (dict(zip(_NAMES, each.tolist(), strict=True)) for each in np.split(_HIGHEST * expit(x[1:]), 2))
    return CoefficientSettings(**sizes, reversion=Speeds(**speeds))


class CoefficientProblem(LmmSmileProblem):
    """`shape` is fitted at the money with the coefficients held, and each smile is scaled to its own quote there."""

    def __init__(
        self, settings: AbcdParameters, market: Market, strip: Strip, correlation: Correlation, shape: Abcd
    ) -> None:
        self.strip, self.shape, self.fits_skew = strip, shape, settings.displacement == "auto"
        self.quotes, given = quoted_options(market, strip), settings.coefficients
        smile = some_smiles(market, self.quotes)
        self.options, self.frozen = smile.options, FrozenOptions.of(smile.options, strip, correlation)
        start = np.array([getattr(each, name) for each in (given, given.speeds) for name in _NAMES])
        self.usual = np.append(0.0, logit(np.clip(start / _HIGHEST, 0.002, 0.9)))
        self.inputs = SmileInputs((table_of(smile.options, smile.weights),), 100 * strip.forwards.min(keepdims=True))

    def unpack(self, numbers: Floats) -> tuple[Strip, CoefficientSettings]:
        strip = displaced(self.strip, numbers[-1], numbers[0]) if self.fits_skew else self.strip
        return strip, _coefficients(numbers[:-1])

    def misses(self, x: Floats, inputs: SmileInputs) -> list[Floats]:
        (strip, coefficients), row = self.unpack(np.append(x, inputs.shared)), SmileRow.of(inputs.tables[0])
        driver, frozen = CurveDriver((self.shape,), coefficients=coefficients), self.frozen
        variances = variances_on_paths(driver, frozen, strip.grid, Draws(_SEED, 0, _PATHS))
        deviations = np.sqrt(variances(Volatility(self.shape)))
        deviations *= row.at_the_money * np.sqrt(frozen.times)[:, None] / deviations.mean(axis=1, keepdims=True)
        levels = frozen.levels * (frozen.exposures @ (strip.levels / self.strip.levels))
        skews = 1 / (levels + row.forwards[:, 0] - self.options.forwards)[:, None, None]
        values = skewed_time_values(row.offsets[:, :, None], deviations[:, None], skews).mean(axis=2)
        return [row.shape_misses(values, frozen.times), _PULL * (x - self.usual)]

    def nearby(self, ladder: MarketStack) -> SmileInputs:
        return SmileInputs((nearby_smiles(ladder, self.options),), lowest_rates(ladder, self.strip))
