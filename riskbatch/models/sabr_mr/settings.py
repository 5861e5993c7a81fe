"""This module defines the registered `sabr_mr` model."""

from typing import Any, ClassVar

from riskbatch.market.market import Market
from riskbatch.market.rates import SingleRates
from riskbatch.market.stack import MarketStack
from riskbatch.models.adjoint import Responds, Response
from riskbatch.models.contract import CalibrationBasket, Model, Shortcut
from riskbatch.models.sabr_mr import calibration, response
from riskbatch.models.sabr_mr.parameters import SabrMrParameters


class SabrMrSettings(SabrMrParameters, Responds):
    """A Cheyette model whose volatility is that of SABR with mean reversion, fitted to all expiries at once."""

    shortcuts: ClassVar = frozenset({Shortcut.ADJOINT})

    def calibrate(self, market: Market, scope: CalibrationBasket, base: Any = None) -> Model:
        return calibration.calibrate(self, market, scope, base)

    def respond(self, ladder: MarketStack, scope: CalibrationBasket, base: Any, origin: Any) -> Response:
        return response.respond(self, ladder, scope, base, origin)

    def reads(self, market: Market, scope: CalibrationBasket) -> tuple[list[SingleRates], bool]:
        return calibration.rates_read(self, market, scope), True
