"""This module defines the keys of `cheyette_2f` in a job."""

from dataclasses import dataclass, replace
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from riskbatch.market.conventions.dates import Tenor
from riskbatch.market.market import Market
from riskbatch.market.rates import SingleRates
from riskbatch.models.cheyette.parameters import (
    GIVEN,
    Skews,
    Volatilities,
    VolsOfVariance,
    check_normal_volatility,
    values_of,
)
from riskbatch.models.cheyette.scopes import shared, whole_horizon
from riskbatch.models.contract import Ability, CalibrationBasket
from riskbatch.models.lmm.parameters import MultiFactorParameters
from riskbatch.models.units import AS_WRITTEN, ByTenor, Rate, TenorSetting, number_or_by_tenor

_GIVEN_TOGETHER = (
    "second_volatility",
    "factor_correlation",
    "skew",
    "vol_of_variance",
    "mean_reversion",
    "second_mean_reversion",
)


@dataclass(frozen=True)
class SpreadScope(CalibrationBasket):
    """A spread scope has options on a spread and on its two rates, at the usual expiries up to `end`."""

    tenors: tuple[int, int] = (0, 0)  # in months


class TwoFactorParameters(MultiFactorParameters):
    abilities = frozenset({Ability.SIMULATION, Ability.LATER_DATES})
    calibration_cost: ClassVar[float] = 0.25
    path_cost: ClassVar[float] = 1.2e-7

    mean_reversion: Literal["fit"] | Annotated[Rate, Field(ge=-0.1, le=2)] = Field("fit", description="κ₁")
    second_mean_reversion: Literal["fit"] | Annotated[Rate, Field(ge=-0.1, le=5)] = Field("fit", description="κ₂")
    volatility: Volatilities = Field(
        None, description="fixes σ₁, so that nothing is calibrated; one value, or one up to each tenor"
    )
    second_volatility: Volatilities = Field(
        None, description="σ₂, in the same way; 0 alone turns the second factor off"
    )
    factor_correlation: Annotated[float | ByTenor | None, number_or_by_tenor(-0.999, 0.999), AS_WRITTEN] = Field(
        None, description="ρ, with those two"
    )
    skew: Skews = Field(None, description="fixes ∂ln(volatility)/∂rate; by default it is calibrated")
    vol_of_variance: VolsOfVariance = Field(None, description="fixes ε; by default it is calibrated")
    variance_reversion: Rate = Field(0.2, ge=0.001, le=10, description="the speed at which the variance returns to 1")
    local_tenor: TenorSetting = Field(Tenor(120), description="of the zero rate that the volatility depends on")
    volatility_ceiling: Rate | None = Field(None, gt=0, le=1, description="with a given σ₁; as for `cheyette_sv`")
    steps_per_year: int = Field(8, ge=1, le=365, description="of a simulation, with more in the first two years")
    calibration_paths: int = Field(65536, ge=1024, le=2**20, description="on which the full model is matched")

    @model_validator(mode="after")
    def _given_in_full(self) -> Self:
        if self.correlation.long_run is not None or isinstance(self.correlation.decay, ByTenor):
            raise ValueError("two factors can follow one correlation.decay, and no more of its shape")
        if self.volatility is None:
            if self.second_volatility or self.factor_correlation is not None or self.volatility_ceiling:
                raise ValueError(
                    "second_volatility, factor_correlation and volatility_ceiling go with a given volatility"
                )
            return self
        unused = ("factor_correlation", "second_mean_reversion") * self.is_one_factor
        if missing := [name for name in _GIVEN_TOGETHER if getattr(self, name) in (None, "fit") and name not in unused]:
            raise ValueError(f"with a given volatility nothing is calibrated, so give {', '.join(missing)} too")
        if self.calibrate_to or self.correlation.decay is not None:
            raise ValueError("with a given volatility nothing is calibrated, so leave out calibrate_to and correlation")
        check_normal_volatility("volatility", self.volatility)
        check_normal_volatility("second_volatility", self.second_volatility or 0.0, may_be_zero=True)
        return self

    @property
    def is_one_factor(self) -> bool:
        return self.second_volatility is not None and not any(values_of(self.second_volatility))

    @property
    def reads_correlations(self) -> bool:
        return super().reads_correlations and self.volatility is None

    def assumed_decay(self, is_quoted: bool) -> float | None:
        return super().assumed_decay(is_quoted) if self.volatility is None else None

    def with_decay_shift(self, shift: float) -> Self:
        return self if self.volatility is not None or self.is_one_factor else super().with_decay_shift(shift)

    def scope(self, exposure: CalibrationBasket) -> CalibrationBasket:
        if self.volatility is not None:
            return whole_horizon(exposure)
        if exposure.pair is not None and not self.is_one_factor:
            return SpreadScope(exposure.index, end=whole_horizon(replace(exposure, reach=0)).end, tenors=exposure.pair)
        return shared(exposure.at_the_money())

    @property
    def fits_without_a_trade(self) -> bool:
        return True

    def caveat(self, exposure: CalibrationBasket, has_swaptions: bool, has_caps: bool) -> str | None:
        return super().caveat(exposure, has_swaptions, has_caps) if self.volatility is None else GIVEN

    def reads(self, market: Market, scope: CalibrationBasket) -> tuple[list[SingleRates], bool] | None:
        if self.volatility is not None:
            return [], True
        return None if self.calibrate_to == "caplets" or not market.cubes else super().reads(market, scope)
