"""This module defines the `hull_white` model's keys in a job."""

from typing import Literal

from pydantic import Field

from riskbatch.market.market import Market
from riskbatch.market.rates import SingleRates
from riskbatch.models.calibration.options import Target, rates_for
from riskbatch.models.contract import Ability, CalibratedSettings, CalibrationBasket
from riskbatch.models.units import Rate


class HullWhiteParameters(CalibratedSettings):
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
    calibration_strike: Literal["trade", "at_the_money", "at_the_money_if_amortising"] = Field(
        "trade", description="of `coterminals` or `caplets`"
    )

    def scope(self, exposure: CalibrationBasket) -> CalibrationBasket:
        if self.calibration_strike != "trade" and (self.calibration_strike == "at_the_money" or exposure.amortises):
            exposure = exposure.at_the_money()
        return CalibrationBasket(exposure.index) if self.calibrate_to == "swaptions" else exposure

    def reads(self, market: Market, scope: CalibrationBasket) -> tuple[list[SingleRates], bool]:
        return [rates_for(market, scope, self.calibrate_to)], True
