"""The `lmm` model's keys in a job, and those that every model of forward rates shares."""

from dataclasses import replace
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from riskbatch.market.market import Market
from riskbatch.market.rates import SingleRates
from riskbatch.models.calibration.options import available_target, quoted_swaptions, standard_caplets
from riskbatch.models.contract import Ability, CalibratedSettings, Exposure
from riskbatch.models.units import Rate, Section, TenorSetting

LONG_TRADE_DAYS = 50 * 365  # a trade whose rates span more gets a model that reaches as far
_LONG_ROUNDING = 5 * 365


class CorrelationSettings(Section):
    decay: Rate = Field(0.05, ge=0, le=5)


class ForwardRateParameters(CalibratedSettings):
    """What every model of a strip of correlated forward rates takes."""

    abilities = frozenset({Ability.SIMULATION, Ability.LATER_DATES})
    calibration_cost: ClassVar[float] = 0.1
    path_cost: ClassVar[float] = 2e-7

    calibrate_to: Literal["caplets", "swaptions"] | None = Field(
        None, description="by default `swaptions`, or `caplets` in a market that has only those"
    )
    volatility: Literal["flat", "abcd"] = Field("abcd", description="each rate's shape in its time to fixing")
    factors: Literal["full"] | Annotated[int, Field(ge=1, le=100, strict=True)] = Field(
        "full", description="or the number of principal components to keep"
    )
    correlation: CorrelationSettings = Field(
        CorrelationSettings(), description="`decay` is β in exp(−β × the years between two fixings)"
    )
    displacement: Literal["auto", "forward"] | Annotated[Rate, Field(ge=0, lt=12)] = Field(
        "auto", description="a rate; `forward` for each rate's own; `auto` for a Black quote's shift, or else 10%"
    )
    tenor: TenorSetting | None = Field(None, description="of the rates; by default the caplets', or 6M for swaptions")
    horizon: TenorSetting | None = Field(
        None,
        description="by default a year past the last curve node or swaption, or as far as a trade of over 50 years",
    )

    @property
    def is_one_factor(self) -> bool:
        return self.factors == 1

    def scope(self, exposure: Exposure) -> Exposure:
        is_long = (
            self.horizon is None and exposure.reach - min(exposure.expiries, default=exposure.reach) > LONG_TRADE_DAYS
        )
        return Exposure(exposure.index, end=-(-(exposure.reach + 14) // _LONG_ROUNDING) * _LONG_ROUNDING * is_long)

    def caveat(self, exposure: Exposure, has_swaptions: bool, has_caps: bool) -> str | None:
        on_swaptions = has_swaptions if self.calibrate_to is None else self.calibrate_to == "swaptions"
        if has_swaptions and has_caps and on_swaptions != exposure.on_swaps:
            used, unused = ("swaption", "cap") if on_swaptions else ("cap", "swaption")
            return f"the model is calibrated to the {used} quotes, and need not match the {unused} quotes"
        return None

    def reads(self, market: Market, scope: Exposure) -> tuple[list[SingleRates], bool] | None:
        if (self.calibrate_to or available_target(market, scope.index, "swaptions", "caplets")) == "swaptions":
            return [quoted_swaptions(market, scope.index)[0]], False
        dates = market.caplets(scope.index).dates.astype(np.int64)
        return [standard_caplets(market, scope.index, np.maximum(dates, market.as_of + 1))], False

    def with_decay_shift(self, shift: float) -> Self:
        decay = self.correlation.decay + shift
        if decay < -1e-15:
            raise ValueError(f"correlation.decay is {self.correlation.decay:g}, so it cannot fall by {-shift:g}")
        return self.model_copy(update={"correlation": CorrelationSettings(decay=max(decay, 0.0))})


class LmmParameters(ForwardRateParameters):
    steps_per_year: int = Field(2, ge=1, le=52, description="at least; every tenor date is a step too")
    measure: Literal["spot", "terminal"] = Field(
        "spot", description="`terminal` takes a bond just past the trade's end"
    )
    scheme: Literal["predictor_corrector", "glasserman_zhao"] = Field(
        "predictor_corrector", description="the second keeps bonds exact martingales, and is slower"
    )

    def scope(self, exposure: Exposure) -> Exposure:
        # Rounded up, so that trades with near ends share a model and its paths.
        end, shared = -(-(exposure.end + 14) // 730) * 730, super().scope(exposure)
        return replace(shared, end=max(end, shared.end)) if self.measure == "terminal" else shared
