"""This module defines the registered Cheyette models."""

from typing import Any, ClassVar

from riskbatch.market.market import Market
from riskbatch.market.stack import MarketStack
from riskbatch.models.adjoint import Quoted, Responds, Response
from riskbatch.models.cheyette import calibration
from riskbatch.models.cheyette.parameters import CevParameters, CheyetteParameters, StochasticParameters
from riskbatch.models.contract import CalibrationBasket, Model, Shortcut


class CheyetteSettings(CheyetteParameters, Responds):
    """One factor whose volatility is linear in a rate."""

    shortcuts: ClassVar = frozenset({Shortcut.ADJOINT})

    def calibrate(self, market: Market, scope: CalibrationBasket, base: Any = None) -> Model:
        return calibration.calibrate(self, market, scope, base)

    @property
    def has_adjoint(self) -> bool:
        return self.mean_reversion != "lmm" and (self.volatility is None or not self.given_reads_curves)

    def respond(self, ladder: MarketStack, scope: CalibrationBasket, base: Any, origin: Any) -> Response:
        return calibration.respond(self, ladder, scope, base, origin)


class CevSettings(CevParameters, CheyetteSettings):
    """One factor whose volatility is a power of a shifted rate."""

    def suits(self, quoted: Quoted) -> bool:
        """Return whether the shift is of our own choice, which alone keeps the shifted rates far from 0.

        The adjoint needs that, because it holds the shifted rates fixed.
        """
        return self.shift is None and not quoted.black_volatilities


class StochasticSettings(StochasticParameters, CheyetteSettings):
    """One factor whose volatility is linear in a rate, times the root of a mean-reverting variance."""
