"""The registered LIBOR market models with a random volatility."""

from typing import Any

from riskbatch.market.market import Market
from riskbatch.models.contract import Exposure, Model, StartsFromBase
from riskbatch.models.stochastic_lmm import curve_fit, variance_fit
from riskbatch.models.stochastic_lmm.parameters import AbcdParameters, RegimeParameters, VarianceParameters


class VarianceSettings(VarianceParameters):
    """A displaced or CEV LIBOR market model, times the root of one mean-reverting variance."""

    def calibrate(self, market: Market, scope: Exposure, base: Any = None) -> Model:
        return variance_fit.calibrate(self, market, scope, base)


class AbcdSettings(AbcdParameters, StartsFromBase):
    """A LIBOR market model whose a, b, ln c and ln d follow Ornstein-Uhlenbeck processes."""

    def calibrate(self, market: Market, scope: Exposure, base: Any = None) -> Model:
        return curve_fit.calibrate_abcd(self, market, scope, base)

    def calibrate_from(self, market: Market, scope: Exposure, start: Any) -> Model:
        return curve_fit.calibrate_abcd(self, market, scope, None, start)


class RegimeSettings(RegimeParameters):
    """A LIBOR market model in which a weekly chain switches between a normal and an excited abcd curve."""

    def calibrate(self, market: Market, scope: Exposure, base: Any = None) -> Model:
        return curve_fit.calibrate_regimes(self, market, scope, base)
