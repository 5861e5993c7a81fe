"""This module defines the keys of `lmm_sv`, `lmm_stochastic_abcd` and `lmm_two_regime` in a job."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from riskbatch.models.lmm.parameters import ForwardRateParameters
from riskbatch.models.units import Rate, Section


class AbcdCurveSettings(Section):
    """(a + b u) exp(−c u) + d, the volatility of ln(L + δ) at u years from a rate's fixing."""

    a: Rate
    b: Rate
    c: Rate = Field(gt=0)
    d: Rate = Field(gt=0)

    @model_validator(mode="after")
    def _starts_positive(self) -> Self:
        if self.a + self.d <= 0:
            raise ValueError("a + d, the volatility at a rate's fixing, must be positive")
        return self


class Speeds(Section):
    a: Rate = Field(0.3, ge=0, le=20)
    b: Rate = Field(0.3, ge=0, le=20)
    c: Rate = Field(0.3, ge=0, le=20)
    d: Rate = Field(0.3, ge=0, le=20)


class CoefficientSettings(Section):
    """The volatilities of a / d, b / d, ln c and ln d, and the speeds at which they return to today's."""

    a: Rate = Field(0.3, ge=0, le=5)
    b: Rate = Field(0.1, ge=0, le=5)
    c: Rate = Field(0.2, ge=0, le=5)
    d: Rate = Field(0.2, ge=0, le=2)
    reversion: Speeds | Annotated[Rate, Field(ge=0, le=20)] = 0.3

    @property
    def speeds(self) -> Speeds:
        own = self.reversion
        return own if isinstance(own, Speeds) else Speeds(a=own, b=own, c=own, d=own)


class DrivenParameters(ForwardRateParameters):
    calibration_cost: ClassVar[float] = 0.8
    path_cost: ClassVar[float] = 3e-7

    steps_per_year: int = Field(2, ge=1, le=52, description="at least; every tenor date is a step too")


class VarianceParameters(DrivenParameters):
    skew: Literal["displaced", "cev"] = Field("displaced", description="`displaced` fits a displacement left at `auto`")
    cev_power: Rate | None = Field(None, ge=0, le=1, description="fixes it; by default it is calibrated")
    variance_reversion: Rate = Field(0.2, ge=0.001, le=10, description="the speed at which the variance returns to 1")
    vol_of_variance: Rate | None = Field(None, ge=0, le=10, description="fixes it; by default it is calibrated")
    variance_power: Rate = Field(0.5, ge=0.5, le=1, description="0.5 has an exact transform, and others an expansion")

    @model_validator(mode="after")
    def _power_needs_cev(self) -> Self:
        if self.cev_power is not None and self.skew != "cev":
            raise ValueError("cev_power needs skew: cev")
        return self


class AbcdParameters(DrivenParameters):
    volatility: Literal["abcd"] = Field("abcd", description="the only shape that this model has")
    coefficients: CoefficientSettings = Field(
        CoefficientSettings(),
        description="the volatilities of `a` / d, `b` / d, ln `c` and ln `d`, and one `reversion` or four",
    )
    fit: Literal["none", "smile"] = Field(
        "none", description="`smile` fits those eight from there, and a displacement left at `auto`"
    )


class RegimeParameters(DrivenParameters):
    volatility: Literal["abcd"] = Field("abcd", description="the only shape that this model has")
    fit: Literal["matrix", "cube", "smile", "none"] = Field(
        "cube",
        description="`matrix` fits ten parameters at the money, and `cube` to the smiles too; `smile` fits the curves' "
        "levels and the jump rates; `none` takes them as given",
    )
    scalings: bool = Field(True, description="then scale the volatilities by rate and time, as `lmm` does")
    normal: AbcdCurveSettings | None = Field(None, description="`a`, `b`, `c` and `d`; under `fit: smile` only a shape")
    excited: AbcdCurveSettings | None = Field(None, description="the same")
    jumps_to_excited: Rate = Field(1.0, ge=0, le=200, description="a year; where a fit starts")
    jumps_to_normal: Rate = Field(20.0, ge=0, le=200, description="the same")
    excited_today: Rate | None = Field(None, ge=0, le=1, description="fixes the probability; 0 for `smile` and `none`")
    coefficients: CoefficientSettings | None = Field(None, description="as for `lmm_stochastic_abcd`; none are fixed")
    formula: Literal["dirac", "taylor", "simulation"] = Field("dirac", description="for the reported `formula`")

    _start: float | None = None

    def with_regime(self, excited: float) -> Self:
        moved = self.model_copy()
        moved._start = excited
        return moved

    @model_validator(mode="after")
    def _curves_suit_the_fit(self) -> Self:
        given = [self.normal is not None, self.excited is not None]
        if any(given) != all(given) or (self.fit == "none" and not all(given)):
            raise ValueError("give both the normal and the excited curve")
        if self.fit not in ("none", "smile") and any(given):
            raise ValueError("this fit finds both curves; to use yours, set fit to none or smile")
        return self
