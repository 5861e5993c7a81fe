"""The registered `cheyette_2f` model."""

from typing import Any

from riskbatch.market.market import Market
from riskbatch.models.cheyette_2f import calibration
from riskbatch.models.cheyette_2f.parameters import TwoFactorParameters
from riskbatch.models.contract import Exposure, Model


class TwoFactorSettings(TwoFactorParameters):
    """Two factors that share one local volatility and one mean-reverting variance."""

    def calibrate(self, market: Market, scope: Exposure, base: Any = None) -> Model:
        return calibration.calibrate(self, market, scope, base)
