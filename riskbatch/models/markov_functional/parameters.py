"""The keys of `markov_functional` and `markov_functional_parametric` in a job."""

from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from riskbatch.market.market import Market
from riskbatch.market.rates import SingleRates
from riskbatch.models.contract import Exposure
from riskbatch.models.lmm.parameters import ForwardRateParameters
from riskbatch.models.lmm.settings import LmmSettings
from riskbatch.models.units import Rate

_NUMERAIRE_DAYS = 5 * 365  # ends are rounded up to this, so that trades share models


def _lmm(given: Any) -> Any:
    return {"type": "lmm"} | given if isinstance(given, dict) else given


class FunctionalParameters(ForwardRateParameters):
    calibration_cost: ClassVar[float] = 1.5

    marginal: Literal["displaced", "black", "modified_displaced", "smile"] = Field(
        "displaced", description="each rate's distribution at its fixing; `smile` is the market's caplet smile"
    )
    softness: Rate = Field(0.1, gt=0, le=1, description="ν of `modified_displaced`, which keeps rates off 0")
    match_lmm: bool | Annotated[LmmSettings, BeforeValidator(_lmm)] = Field(
        False, description="match the terminal correlations of an LMM with these settings, or with the ones given"
    )
    terminal_correlations: tuple[tuple[float, ...], ...] | None = Field(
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
        if (rows := self.terminal_correlations) is not None:
            if self.match_lmm:
                raise ValueError("give match_lmm or terminal_correlations, not both")
            matrix = np.array(rows) if rows and all(len(row) == len(rows) for row in rows) else np.zeros((1, 1))
            is_symmetric = np.allclose(matrix, matrix.T) and np.allclose(np.diag(matrix), 1)
            if not is_symmetric or np.linalg.eigvalsh(matrix)[0] < -1e-6:
                raise ValueError("terminal_correlations must be square, symmetric, 1 on the diagonal, and semidefinite")
        return self

    def reads(self, market: Market, scope: Exposure) -> tuple[list[SingleRates], bool] | None:
        return None if isinstance(self.match_lmm, LmmSettings) else super().reads(market, scope)

    def with_decay_shift(self, shift: float) -> Self:
        shifted = super().with_decay_shift(shift)
        if isinstance(self.match_lmm, LmmSettings):
            return shifted.model_copy(update={"match_lmm": self.match_lmm.with_decay_shift(shift)})
        return shifted


class ParametricParameters(ForwardRateParameters):
    calibration_cost: ClassVar[float] = 0.5
    path_cost: ClassVar[float] = 5e-7

    order: int | None = Field(
        None, ge=1, le=16, description="products of up to this many rates are exact; by default what 512 terms allow"
    )

    def scope(self, exposure: Exposure) -> Exposure:
        last = max(exposure.end, exposure.reach) + 14
        return Exposure(exposure.index, end=-(-last // _NUMERAIRE_DAYS) * _NUMERAIRE_DAYS)
