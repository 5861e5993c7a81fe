"""The registered Cheyette models."""

from typing import Any

from riskbatch.market.market import Market
from riskbatch.models.cheyette import calibration
from riskbatch.models.cheyette.parameters import CevParameters, CheyetteParameters, StochasticParameters
from riskbatch.models.contract import Exposure, Model


class CheyetteSettings(CheyetteParameters):
    """One factor whose volatility is linear in a rate."""

    def calibrate(self, market: Market, scope: Exposure, base: Any = None) -> Model:
        return calibration.calibrate(self, market, scope, base)


class CevSettings(CevParameters, CheyetteSettings):
    """One factor whose volatility is a power of a shifted rate."""


class StochasticSettings(StochasticParameters, CheyetteSettings):
    """One factor whose volatility is linear in a rate, times the root of a mean-reverting variance."""
