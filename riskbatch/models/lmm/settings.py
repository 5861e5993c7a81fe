"""The registered `lmm` model."""

from typing import Any

from riskbatch.market.market import Market
from riskbatch.models.contract import Exposure, Model, StartsFromBase
from riskbatch.models.lmm import calibration
from riskbatch.models.lmm.parameters import LmmParameters


class LmmSettings(LmmParameters, StartsFromBase):
    """A displaced LIBOR market model with deterministic volatility."""

    def calibrate(self, market: Market, scope: Exposure, base: Any = None) -> Model:
        return calibration.calibrate(self, market, scope, base)

    def calibrate_from(self, market: Market, scope: Exposure, start: Any) -> Model:
        return calibration.calibrate(self, market, scope, start)  # under a bump too, it is a whole fit
