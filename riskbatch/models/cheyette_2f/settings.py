"""This module defines the registered `cheyette_2f` model."""

from typing import Any, ClassVar

from riskbatch.market.market import Market
from riskbatch.market.stack import MarketStack
from riskbatch.models.adjoint import Quoted, Responds, Response
from riskbatch.models.cheyette_2f import calibration, response
from riskbatch.models.cheyette_2f.parameters import TwoFactorParameters
from riskbatch.models.contract import CalibrationBasket, Model, Shortcut


class TwoFactorSettings(TwoFactorParameters, Responds):
    """Two factors that share one local volatility and one mean-reverting variance."""

    shortcuts: ClassVar = frozenset({Shortcut.ADJOINT})

    def suits(self, quoted: Quoted) -> bool:
        """Return False if correlation quotes are read: their buckets are whole bumps, far from linear near 1."""
        return not (quoted.correlations and self.reads_correlations)

    def calibrate(self, market: Market, scope: CalibrationBasket, base: Any = None) -> Model:
        return calibration.calibrate(self, market, scope, base)

    @property
    def has_adjoint(self) -> bool:
        return self.volatility is None

    def respond(self, ladder: MarketStack, scope: CalibrationBasket, base: Any, origin: Any) -> Response:
        return response.respond(self, ladder, scope, base, origin)
