"""This module defines the registered Markov-functional models."""

from typing import Any, ClassVar

from riskbatch.market.market import Market
from riskbatch.market.stack import MarketStack
from riskbatch.models.adjoint import Responds, Response
from riskbatch.models.contract import CalibrationBasket, Model, Shortcut, StartsFromBase
from riskbatch.models.markov_functional import calibration, parametric_fit, spot_fit
from riskbatch.models.markov_functional.parameters import FunctionalParameters, ParametricParameters


class FunctionalSettings(FunctionalParameters, StartsFromBase, Responds):
    """Functional forms fitted numerically to caplets' distributions, in the spot measure."""

    shortcuts: ClassVar = frozenset({Shortcut.WARM_START, Shortcut.ADJOINT})

    def calibrate(self, market: Market, scope: CalibrationBasket, base: Any = None) -> Model:
        return spot_fit.calibrate(self, market, scope, base)

    def calibrate_from(self, market: Market, scope: CalibrationBasket, start: Any) -> Model:
        return spot_fit.calibrate(self, market, scope, None, start.first_drivers)

    def respond(self, ladder: MarketStack, scope: CalibrationBasket, base: Any, origin: Any) -> Response:
        return calibration.respond(self, ladder, origin)


class ParametricSettings(ParametricParameters, StartsFromBase, Responds):
    """Displaced exponential functional forms, in the terminal measure of a bond just past the trade's dates."""

    shortcuts: ClassVar = frozenset({Shortcut.WARM_START, Shortcut.ADJOINT})

    def calibrate(self, market: Market, scope: CalibrationBasket, base: Any = None) -> Model:
        return parametric_fit.calibrate(self, market, scope, base)

    def calibrate_from(self, market: Market, scope: CalibrationBasket, start: Any) -> Model:
        return parametric_fit.calibrate(self, market, scope, None, start.first_drivers)

    def respond(self, ladder: MarketStack, scope: CalibrationBasket, base: Any, origin: Any) -> Response:
        return calibration.respond(self, ladder, origin)
