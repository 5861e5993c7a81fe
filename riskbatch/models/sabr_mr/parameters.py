"""This module defines the `sabr_mr` model's keys in a job."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from riskbatch.market.conventions.dates import Tenor
from riskbatch.models.calibration.options import Target
from riskbatch.models.cheyette.parameters import GridSettings
from riskbatch.models.contract import Ability, CalibratedSettings, CalibrationBasket
from riskbatch.models.units import Rate, Section, TenorSetting


class DriverSettings(Section):
    """dS = a exp(−c (T − t) + U) dW, with dU = −κ U dt + ν dZ and dW dZ = ρ dt."""

    a: Rate = Field(gt=0, le=0.1)
    c: Rate = Field(ge=-0.1, le=2)
    kappa: Rate = Field(ge=0, le=1)
    nu: Rate = Field(ge=0.01, le=3)
    rho: Rate = Field(ge=-0.95, le=0.95)


class SabrMrParameters(CalibratedSettings):
    abilities = frozenset({Ability.LATTICE, Ability.CHECKED_LATTICE, Ability.SIMULATION, Ability.LATER_DATES})
    calibration_cost: ClassVar[float] = 0.3
    path_cost: ClassVar[float] = 8e-8
    grid_cost: ClassVar[float] = 0.12

    beta: Rate = Field(0.0, ge=0, le=1, description="as a displacement with CEV's slope at the shifted forward")
    shift: Rate | None = Field(None, ge=0, le=1, description="for `beta`; by default a Black quote's shift, or else 3%")
    tenor: TenorSetting = Field(Tenor(120), description="of the swaptions that the driver is fitted to")
    driver: DriverSettings | None = Field(
        None, description="fixes `a` (a normal volatility), `c`, `kappa`, `nu` and `rho`"
    )
    mean_reversion: Literal["driver"] | Annotated[Rate, Field(ge=-0.1, le=2)] = Field(
        0.03, description="of the rates; or `driver`, for its c"
    )
    calibrate_to: Target | None = Field(None, description="as for `hull_white`: what is matched at the money")
    terminal_swap_rate: bool = Field(
        False, description="also fit the terminal swap rate model, and store its parameters"
    )
    steps_per_year: int = Field(8, ge=1, le=365, description="of a simulation, with more in the first two years")
    calibration_paths: int = Field(65536, ge=1024, le=2**20, description="on which the full model is matched")
    grid: GridSettings = Field(GridSettings(), description="as for `cheyette_sv`")

    def scope(self, exposure: CalibrationBasket) -> CalibrationBasket:
        return CalibrationBasket(exposure.index) if self.calibrate_to == "swaptions" else exposure.at_the_money()
