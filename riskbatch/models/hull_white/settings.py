"""This module defines the registered `hull_white` model."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from riskbatch.market.market import Market
from riskbatch.market.questions import Asking
from riskbatch.market.stack import MarketStack
from riskbatch.models.adjoint import RespondsNearby, Response
from riskbatch.models.contract import CalibrationBasket, Fit, Model, Shortcut
from riskbatch.models.hull_white import calibration, reverse
from riskbatch.models.hull_white.parameters import HullWhiteParameters


class HullWhiteSettings(HullWhiteParameters, RespondsNearby):
    """One Gaussian factor with piecewise constant volatility."""

    shortcuts: ClassVar = frozenset(
        {Shortcut.STACKS, Shortcut.NEARBY_MARKETS, Shortcut.WHOLE_LADDERS, Shortcut.NEARBY_ADJOINT}
    )

    def calibrate(self, market: Market, scope: CalibrationBasket, base: Any = None) -> Model:
        return calibration.calibrate(self, market, scope, base)

    def calibrate_stack(self, market: Market, scope: CalibrationBasket) -> Asking[tuple[Model, Fit]]:
        return calibration.calibrate_stack(self, market, scope)

    def calibrate_nearby(
        self, stack: MarketStack, scopes: Sequence[CalibrationBasket], origins: Sequence[Any]
    ) -> Sequence[Mapping[int, Model]]:
        return calibration.calibrate_nearby(self, stack, scopes, origins)

    def calibrate_ladder(
        self, stack: MarketStack, scopes: Sequence[CalibrationBasket], bases: Sequence[Any]
    ) -> Sequence[Mapping[int, Model]]:
        return calibration.calibrate_nearby(self, stack, scopes, bases)

    def respond_nearby(self, origin: Any, buckets: Sequence[Any]) -> Response:
        return reverse.HullWhiteResponse.of(origin, buckets)
