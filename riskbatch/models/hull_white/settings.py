"""The `hull_white` model's settings."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from pydantic import Field

from riskbatch.market.market import Market
from riskbatch.market.rates import SingleRates
from riskbatch.market.stack import MarketStack
from riskbatch.models.calibration_options import Target, rates_for
from riskbatch.models.contract import Ability, CalibratedSettings, Exposure
from riskbatch.models.units import Rate

if TYPE_CHECKING:
    from riskbatch.models.hull_white.model import HullWhite


class HullWhiteSettings(CalibratedSettings):
    """One Gaussian factor with piecewise constant volatility."""

    abilities = frozenset(
        {
            Ability.FORWARD_RATE_OPTIONS,
            Ability.BASKET_OPTIONS,
            Ability.NEARBY_MARKETS,
            Ability.SIMULATION,
            Ability.LATER_DATES,
        }
    )

    mean_reversion: Rate = Field(0.03, ge=-0.1, le=2, description="of the short rate")
    calibrate_to: Target | None = Field(
        None, description="by default `coterminals`, or `caplets` for a trade that depends on each period's own rate"
    )

    def scope(self, exposure: Exposure) -> Exposure:
        return Exposure(exposure.index) if self.calibrate_to == "swaptions" else exposure

    def reads(self, market: Market, scope: Exposure) -> tuple[list[SingleRates], bool]:
        return [rates_for(market, scope, self.calibrate_to)], True

    def calibrate(self, market: Market, scope: Exposure, base: Any = None) -> "HullWhite":
        from riskbatch.models.hull_white.calibration import calibrate  # compiled code loads on first use

        return calibrate(self, market, scope, base)

    def calibrate_nearby(
        self, stack: MarketStack, scopes: Sequence[Exposure], origins: Sequence["HullWhite"]
    ) -> list[dict[int, "HullWhite"]]:
        from riskbatch.models.hull_white.calibration import calibrate_nearby

        return calibrate_nearby(self, stack, scopes, origins)
