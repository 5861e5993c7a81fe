"""This module defines the Cheyette models' keys in a job."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from riskbatch.market.conventions.dates import Tenor
from riskbatch.market.market import Market
from riskbatch.market.rates import SingleRates
from riskbatch.models.calibration.options import Target
from riskbatch.models.cheyette.scopes import calibration_rates, shared, whole_horizon
from riskbatch.models.contract import Ability, CalibratedSettings, CalibrationBasket
from riskbatch.models.lmm.settings import LmmSettings
from riskbatch.models.stochastic_volatility.parameters import Formula
from riskbatch.models.units import AS_WRITTEN, ByTenor, Rate, Section, TenorSetting, number_or_by_tenor

_FEWEST = {"x": 41, "y": 8, "variance": 10, "steps_per_year": 2}
_HIGHEST_VOLATILITY = 0.1
GIVEN = "the model's parameters are the job's, so it need not match the market's quotes"


class GridSettings(Section):
    """Nodes in the rate, its accumulated variance and the stochastic variance, and time steps."""

    x: int = Field(81, ge=11, le=1001)
    y: int = Field(12, ge=5, le=101)
    variance: int = Field(16, ge=12, le=101)
    steps_per_year: int = Field(8, ge=1, le=365)

    def refined(self, level: int) -> Self:
        """Return the sizes at this level. Each level has half as many again on every axis, and level −1 about half."""
        scale = 1.5**level if level >= 0 else 0.55
        sizes = {name: max(round(size * scale), min(size, _FEWEST[name])) for name, size in self}
        return self.model_copy(update=sizes)


Volatilities = Annotated[float | ByTenor | None, number_or_by_tenor(0, 5), AS_WRITTEN]
Skews = Annotated[float | ByTenor | None, number_or_by_tenor(-200, 200), AS_WRITTEN]
VolsOfVariance = Annotated[float | ByTenor | None, number_or_by_tenor(0, 10), AS_WRITTEN]


def values_of(setting: float | ByTenor) -> tuple[float, ...]:
    return setting.values if isinstance(setting, ByTenor) else (setting,)


def check_normal_volatility(name: str, setting: float | ByTenor, may_be_zero: bool = False) -> None:
    if max(values_of(setting)) > _HIGHEST_VOLATILITY or (min(values_of(setting)) <= 0 and not may_be_zero):
        raise ValueError(f"{name} is a normal volatility such as 80bp, above 0 and up to {_HIGHEST_VOLATILITY:g}")


class CheyetteParameters(CalibratedSettings):
    abilities = frozenset({Ability.LATTICE, Ability.CHECKED_LATTICE, Ability.SIMULATION, Ability.LATER_DATES})
    calibration_cost: ClassVar[float] = 0.05
    path_cost: ClassVar[float] = 4e-8
    grid_cost: ClassVar[float] = 0.02

    mean_reversion: Literal["lmm"] | Annotated[Rate, Field(ge=-0.1, le=2)] = Field(
        0.03, description="or `lmm`, to fit it to the swap rates' correlations across time in a calibrated LMM"
    )
    lmm: LmmSettings = Field(LmmSettings(type="lmm"), description="that LMM's settings")
    local_volatility: Literal["swap_rate", "short_rate"] = Field("swap_rate", description="the rate that it depends on")
    calibrate_to: Target | None = Field(None, description="as for `hull_white`, with each option's smile")
    volatility: Volatilities = Field(
        None, description="fixes σ, so that nothing is calibrated; one value, or one up to each tenor"
    )
    skew: Skews = Field(None, description="fixes ∂ln(volatility)/∂rate, in the same way; by default it is calibrated")
    local_tenor: TenorSetting = Field(
        Tenor(120), description="with a given σ, `swap_rate` is the zero rate of this tenor"
    )
    reference_rate: Rate | None = Field(
        None, gt=0, le=1, description="R₀: a given σ and skew are then Hoorens's σ and γ, in σ (γ r + (1 − γ) R₀)"
    )
    volatility_ceiling: Rate | None = Field(
        None, gt=0, le=1, description="with a given σ; by default five times its highest"
    )
    steps_per_year: int = Field(8, ge=1, le=365, description="of a simulation, with more in the first two years")
    calibration_paths: int = Field(16384, ge=1024, le=2**20, description="on which the full model is matched")
    grid: GridSettings = Field(
        GridSettings(), description="`x`, `y`, `variance` and `steps_per_year` of the ADI solver"
    )

    @model_validator(mode="before")
    @classmethod
    def _name_the_lmm(cls, given: Any) -> Any:
        if isinstance(given, dict) and isinstance(given.get("lmm"), dict):
            return given | {"lmm": {"type": "lmm"} | given["lmm"]}
        return given

    @model_validator(mode="after")
    def _given_in_full(self) -> Self:
        if self.volatility is None:
            if self.reference_rate is not None or self.volatility_ceiling is not None:
                raise ValueError("reference_rate and volatility_ceiling go with a given volatility")
            return self
        if missing := [name for name in ("skew", "vol_of_variance") if getattr(self, name, 0) is None]:
            raise ValueError(f"with a given volatility nothing is calibrated, so give {' and '.join(missing)} too")
        if self.calibrate_to or self.mean_reversion == "lmm":
            raise ValueError(
                "with a given volatility nothing is calibrated, so leave out calibrate_to and any fit to an LMM"
            )
        if self.reference_rate is None:
            check_normal_volatility("volatility", self.volatility)
        elif self.local_volatility != "short_rate" or hasattr(self, "shift") or min(values_of(self.volatility)) <= 0:
            raise ValueError(
                "reference_rate needs a linear model, local_volatility: short_rate, and a positive volatility"
            )
        return self

    @property
    def reads_correlations(self) -> bool:
        return self.mean_reversion == "lmm" and self.lmm.reads_correlations

    def assumed_decay(self, is_quoted: bool) -> float | None:
        return self.lmm.assumed_decay(is_quoted) if self.mean_reversion == "lmm" else None

    def caveat(self, exposure: CalibrationBasket, has_swaptions: bool, has_caps: bool) -> str | None:
        return None if self.volatility is None else GIVEN

    def scope(self, exposure: CalibrationBasket) -> CalibrationBasket:
        if self.volatility is not None:
            return whole_horizon(exposure)
        return (
            CalibrationBasket(exposure.index) if self.calibrate_to == "swaptions" else shared(exposure.at_the_money())
        )

    def with_decay_shift(self, shift: float) -> Self:
        return (
            self.model_copy(update={"lmm": self.lmm.with_decay_shift(shift)}) if self.mean_reversion == "lmm" else self
        )

    @property
    def given_reads_curves(self) -> bool:
        """This flag is true if parameters that the job gives still depend on today's rates."""
        return bool(self.reference_rate) or hasattr(self, "shift")

    def reads(self, market: Market, scope: CalibrationBasket) -> tuple[list[SingleRates], bool] | None:
        if self.volatility is not None:
            return None if self.given_reads_curves else ([], True)
        return None if self.mean_reversion == "lmm" else ([calibration_rates(market, scope, self.calibrate_to)], True)


class CevParameters(CheyetteParameters):
    shift: Rate | None = Field(None, ge=0, le=1, description="by default a Black quote's shift, or else 3%")


class StochasticParameters(CheyetteParameters):
    calibration_cost: ClassVar[float] = 0.17
    path_cost: ClassVar[float] = 8e-8
    grid_cost: ClassVar[float] = 0.1

    variance_reversion: Rate = Field(0.2, ge=0.001, le=10, description="the speed at which the variance returns to 1")
    vol_of_variance: VolsOfVariance = Field(None, description="fixes ε, as for σ; by default it is calibrated")
    variance_power: Rate = Field(
        0.5, ge=0.5, le=1, description="0.5 is simulated by QE, and others by the lognormal scheme"
    )
    correlation: Rate = Field(0.0, ge=-0.95, le=0.95, description="between the rate and its variance")
    formula: Formula = Field(
        "transform", description="or `averaged` or `expansion`: the fast formula that steers the fit"
    )
    calibration_paths: int = Field(65536, ge=1024, le=2**20, description="on which the full model is matched")

    @model_validator(mode="after")
    def _expansion_is_uncorrelated(self) -> Self:
        if self.correlation and self.formula == "expansion":
            raise ValueError("the expansion needs a correlation of 0")
        return self
