"""This module defines the keys of `markov_functional` and `markov_functional_parametric` in a job."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from riskbatch.market.market import Market
from riskbatch.market.rates import SingleRates
from riskbatch.models.contract import Ability, CalibrationBasket
from riskbatch.models.lmm.parameters import CorrelationMatrix, CorrelationSettings, ForwardRateParameters, named_lmm
from riskbatch.models.lmm.settings import LmmSettings
from riskbatch.models.units import Rate

_NUMERAIRE_DAYS = 5 * 365  # ends are rounded up to this, so that trades share models


class FunctionalParameters(ForwardRateParameters):
    abilities = ForwardRateParameters.abilities | {Ability.QUICK_FIXINGS}
    calibration_cost: ClassVar[float] = 0.5

    marginal: Literal["displaced", "black", "modified_displaced", "smile"] = Field(
        "displaced", description="each rate's distribution at its fixing; `smile` is the market's caplet smile"
    )
    softness: Rate = Field(0.1, gt=0, le=1, description="ν of `modified_displaced`, which keeps rates off 0")
    match_lmm: bool | Annotated[LmmSettings, BeforeValidator(named_lmm)] = Field(
        False, description="match the terminal correlations of an LMM with these settings, or with the ones given"
    )
    terminal_correlations: CorrelationMatrix | None = Field(
        None, description="or match this matrix, for the rates that fix from the first tenor date on"
    )

    @model_validator(mode="before")
    @classmethod
    def _follow_the_marginal(cls, given: Any) -> Any:
        implied: dict[str, dict[str, Any]] = {"black": {"displacement": 0}, "smile": {"calibrate_to": "caplets"}}
        return implied.get(str(given.get("marginal")), {}) | given if isinstance(given, dict) else given

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.marginal == "black" and self.displacement != 0:
            raise ValueError("marginal: black has no displacement")
        if self.marginal == "smile" and self.calibrate_to != "caplets":
            raise ValueError("marginal: smile calibrates to caplets")
        if self.terminal_correlations is not None and self.match_lmm:
            raise ValueError("give match_lmm or terminal_correlations, not both")
        return self

    def reads(self, market: Market, scope: CalibrationBasket) -> tuple[list[SingleRates], bool] | None:
        return None if isinstance(self.match_lmm, LmmSettings) else super().reads(market, scope)

    @property
    def reads_correlations(self) -> bool:
        other = self.match_lmm.reads_correlations if isinstance(self.match_lmm, LmmSettings) else True
        return super().reads_correlations and other and self.terminal_correlations is None

    def assumed_decay(self, is_quoted: bool) -> float | None:
        if isinstance(self.match_lmm, LmmSettings):
            return self.match_lmm.assumed_decay(is_quoted and self.reads_correlations)
        return super().assumed_decay(is_quoted) if self.terminal_correlations is None else None

    def with_correlation(self, correlation: CorrelationSettings) -> Self:
        given = super().with_correlation(correlation)
        if isinstance(self.match_lmm, LmmSettings) and self.reads_correlations:
            return given.model_copy(update={"match_lmm": self.match_lmm.with_correlation(correlation)})
        return given

    def without_decay_shift(self) -> tuple[Self, float]:
        unshifted, shift = super().without_decay_shift()
        if shift and isinstance(self.match_lmm, LmmSettings):
            return unshifted.model_copy(update={"match_lmm": self.match_lmm.without_decay_shift()[0]}), shift
        return unshifted, shift

    def with_decay_shift(self, shift: float) -> Self:
        shifted = super().with_decay_shift(shift)
        if isinstance(self.match_lmm, LmmSettings):
            return shifted.model_copy(update={"match_lmm": self.match_lmm.with_decay_shift(shift)})
        return shifted


class ParametricParameters(ForwardRateParameters):
    calibration_cost: ClassVar[float] = 0.25
    path_cost: ClassVar[float] = 3e-7

    order: int | None = Field(
        None, ge=1, le=16, description="products of up to this many rates are exact; by default what 512 terms allow"
    )

    def scope(self, exposure: CalibrationBasket) -> CalibrationBasket:
        last = max(exposure.end, exposure.reach) + 14
        return CalibrationBasket(exposure.index, end=-(-last // _NUMERAIRE_DAYS) * _NUMERAIRE_DAYS)
