"""This module defines the `market` model's settings."""

from typing import Any, ClassVar, Literal

from pydantic import Field

from riskbatch.market.market import Market
from riskbatch.market.rates import SingleRates
from riskbatch.models.contract import Ability, CalibrationBasket, ModelSettings
from riskbatch.models.quoted.model import QuotedModel
from riskbatch.models.units import Rate


class MarketSettings(ModelSettings):
    """Vanillas straight off the quoted curves and surfaces, and static replication over their smiles."""

    abilities = frozenset(
        {Ability.FORWARD_RATE_OPTIONS, Ability.SWAP_RATE_OPTIONS, Ability.QUOTED_SWAPTIONS, Ability.SPREAD_OPTIONS}
    )
    calibration_cost: ClassVar[float] = 0.0

    method: Literal["auto"] = "auto"
    mean_reversion: Rate = Field(0.0, ge=-0.1, le=2, description="of the annuity map for CMS and timing adjustments")
    call_spread: Rate = Field(5e-4, ge=1e-6, le=0.01, description="half the width of the spread that makes a digital")
    replication_reach: float = Field(8.0, ge=2, le=30, description="at-the-money deviations of strikes in a CMS coupon")
    spread_rates: Literal["smiles", "normal"] = Field(
        "smiles", description="the laws of the two rates in a spread option"
    )
    timing_adjustment: Literal["smile", "at_the_money"] = Field(
        "smile", description="of a rate that is paid early or late"
    )
    unquoted_correlation: Rate | None = Field(
        None, ge=-1, le=1, description="of two swap rates with no quote, with a doubt"
    )

    @property
    def assumed_correlation(self) -> float | None:
        return self.unquoted_correlation

    @property
    def prices_stacks(self) -> bool:
        return type(self) is MarketSettings  # a subclass may have laws of its own

    @property
    def reads_correlations(self) -> bool:
        return True

    def reads(self, market: Market, scope: CalibrationBasket) -> tuple[list[SingleRates], bool]:
        return [], True

    def calibrate(self, market: Market, scope: CalibrationBasket, base: Any = None) -> QuotedModel:
        return QuotedModel(
            self.mean_reversion,
            self.call_spread,
            self.replication_reach,
            self.spread_rates == "smiles",
            self.timing_adjustment == "smile",
            self.unquoted_correlation,
        )
