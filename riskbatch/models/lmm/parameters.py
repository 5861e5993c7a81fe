"""This module defines the `lmm` model's keys in a job, and those that every model of forward rates shares."""

from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal, Self, cast

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from riskbatch.errors import PricingError
from riskbatch.market.market import Market
from riskbatch.market.rates import SingleRates, SwapRates
from riskbatch.models.calibration.options import available_target, quoted_swaptions, standard_caplets
from riskbatch.models.contract import Ability, CalibratedSettings, CalibrationBasket
from riskbatch.models.units import AS_WRITTEN, ByTenor, Rate, Section, TenorSetting, number_or_by_tenor
from riskbatch.remarks import Doubt, Remark

LONG_TRADE_DAYS = 50 * 365  # a trade whose rates span more gets a model that reaches as far
_LONG_ROUNDING = 5 * 365
ASSUMED_DECAY = 0.05


class CorrelationSettings(Section):
    """Each is one number, or one at each of some times to fixing. What is left out is fitted to quotes."""

    decay: Annotated[float | ByTenor | str | None, number_or_by_tenor(0, 5, "swaptions"), AS_WRITTEN] = None
    long_run: Annotated[float | ByTenor | None, number_or_by_tenor(0, 0.999), AS_WRITTEN] = None

    def shifted(self, shift: float) -> "CorrelationSettings":
        """Return the settings with the decay, or the assumed one, shifted.

        Raise ValueError if it would fall below 0.
        """
        decay = ASSUMED_DECAY if self.decay is None else cast(float | ByTenor, self.decay)
        values = decay.values if isinstance(decay, ByTenor) else (decay,)
        if min(values) + shift < -1e-15:
            raise ValueError(f"correlation.decay is {min(values):g}, so it cannot fall by {-shift:g}")
        moved = tuple(max(value + shift, 0.0) for value in values)
        return self.model_copy(
            update={"decay": replace(decay, values=moved) if isinstance(decay, ByTenor) else moved[0]}
        )


def _a_correlation_matrix(rows: tuple[tuple[float, ...], ...]) -> tuple[tuple[float, ...], ...]:
    matrix = np.array(rows) if rows and all(len(row) == len(rows) for row in rows) else np.zeros((1, 1))
    is_symmetric = np.allclose(matrix, matrix.T) and np.allclose(np.diag(matrix), 1)
    if not is_symmetric or np.linalg.eigvalsh(matrix)[0] < -1e-6:
        raise ValueError("terminal_correlations must be square, symmetric, 1 on the diagonal, and semidefinite")
    return rows


CorrelationMatrix = Annotated[tuple[tuple[float, ...], ...], AfterValidator(_a_correlation_matrix)]


def named_lmm(given: Any) -> Any:
    return {"type": "lmm"} | given if isinstance(given, dict) else given


class MultiFactorParameters(CalibratedSettings):
    """A many-factor model calibrates once to a whole surface, with a correlation that the market may quote."""

    calibrate_to: Literal["caplets", "swaptions"] | None = Field(
        None, description="by default `swaptions`, or `caplets` in a market that has only those"
    )
    correlation: CorrelationSettings = Field(
        CorrelationSettings(),
        description="`decay` and `long_run`; by default fitted to the market's quotes, or else 0.05 and 0",
    )
    fits_one_curve: ClassVar[bool] = False
    _decay_shift: float = 0.0  # to add to a decay that the job does not give

    @property
    def reads_correlations(self) -> bool:
        return self.correlation.decay is None and not self.is_one_factor

    def assumed_decay(self, is_quoted: bool) -> float | None:
        decay = self.correlation.decay
        if self.is_one_factor or (decay is None and is_quoted) or isinstance(decay, str):
            return None
        return (
            ASSUMED_DECAY + self._decay_shift
            if decay is None
            else min(decay.values)
            if isinstance(decay, ByTenor)
            else decay
        )

    def with_decay_shift(self, shift: float) -> Self:
        if isinstance(self.correlation.decay, float | ByTenor):
            return self.model_copy(update={"correlation": self.correlation.shifted(shift)})
        moved = self.model_copy()
        moved._decay_shift += shift
        return moved

    def with_correlation(self, correlation: CorrelationSettings) -> Self:
        """Return the settings with this correlation, which must already include any shift of the decay."""
        given = self.model_copy(update={"correlation": correlation})
        given._decay_shift = 0.0
        return given

    def with_assumed_correlation(self) -> Self:
        """Return the settings with the assumed decay filled in, if the job gives none."""
        try:
            return (
                self
                if self.correlation.decay is not None
                else self.with_correlation(self.correlation.shifted(self._decay_shift))
            )
        except ValueError as error:
            raise PricingError(str(error)) from None

    def caveat(self, exposure: CalibrationBasket, has_swaptions: bool, has_caps: bool) -> str | None:
        on_swaptions = has_swaptions if self.calibrate_to is None else self.calibrate_to == "swaptions"
        if has_swaptions and has_caps and on_swaptions != exposure.on_swaps:
            used, unused = ("swaption", "cap") if on_swaptions else ("cap", "swaption")
            return f"the model is calibrated to the {used} quotes, and need not match the {unused} quotes"
        return None

    def quoted_rates(self, market: Market, index: str) -> SingleRates:
        if (self.calibrate_to or available_target(market, index, "swaptions", "caplets")) == "swaptions":
            return quoted_swaptions(market, index)[0]
        dates = market.caplets(index).dates.astype(np.int64)
        return standard_caplets(market, index, np.maximum(dates, market.as_of + 1))

    def reads(self, market: Market, scope: CalibrationBasket) -> tuple[list[SingleRates], bool] | None:
        rates = self.quoted_rates(market, scope.index)
        reads_cube_too = self.reads_correlations and market.spreads and not isinstance(rates, SwapRates)
        return None if reads_cube_too else ([rates], False)

    @model_validator(mode="after")
    def _decay_suits_the_model(self) -> Self:
        if self.correlation.decay == "swaptions" and not self.fits_one_curve:
            raise ValueError("only lmm fits its decay to the swaptions")
        return self


class ForwardRateParameters(MultiFactorParameters):
    """Every model of a strip of correlated forward rates takes these parameters."""

    abilities = frozenset({Ability.SIMULATION, Ability.LATER_DATES})
    calibration_cost: ClassVar[float] = 0.1
    path_cost: ClassVar[float] = 2e-7

    volatility: Literal["flat", "abcd"] = Field("abcd", description="each rate's shape in its time to fixing")
    factors: Literal["full"] | Annotated[int, Field(ge=1, le=100, strict=True)] = Field(
        "full", description="or the number of principal components to keep"
    )
    displacement: Literal["auto", "forward"] | Annotated[Rate, Field(ge=0, lt=12)] = Field(
        "auto", description="a rate; `forward` for each rate's own; `auto` for a Black quote's shift, or else 10%"
    )
    tenor: TenorSetting | None = Field(None, description="of the rates; by default the caplets', or 6M for swaptions")
    horizon: TenorSetting | None = Field(
        None,
        description="by default a year past the last curve node or swaption, or as far as a trade of over 50 years",
    )

    _before_shift: tuple[CorrelationSettings, float] | None = None  # a decay that the job gives, and its shift since

    @property
    def is_one_factor(self) -> bool:
        return self.factors == 1

    def with_decay_shift(self, shift: float) -> Self:
        moved, (given, earlier) = super().with_decay_shift(shift), self._before_shift or (self.correlation, 0.0)
        moved._before_shift = given, earlier + shift
        return moved

    def with_correlation(self, correlation: CorrelationSettings) -> Self:
        given = super().with_correlation(correlation)
        given._before_shift = None
        return given

    def without_decay_shift(self) -> tuple[Self, float]:
        """Return the settings before any decay shift, whose swaption prices the shift holds, and that shift."""
        if self._before_shift is None:
            return self, 0.0
        return self.with_correlation(self._before_shift[0]), self._before_shift[1]

    def with_unpinned_decay(self, decay: float, is_quoted: bool) -> Self:
        """Return the settings at an end of the decay's range. That is a new calibration, which holds no prices."""
        moved = super().with_unpinned_decay(decay, is_quoted)
        if moved is not self:
            moved._before_shift = None
        return moved

    def scope(self, exposure: CalibrationBasket) -> CalibrationBasket:
        is_long = (
            self.horizon is None and exposure.reach - min(exposure.expiries, default=exposure.reach) > LONG_TRADE_DAYS
        )
        return CalibrationBasket(
            exposure.index, end=-(-(exposure.reach + 14) // _LONG_ROUNDING) * _LONG_ROUNDING * is_long
        )


class LmmParameters(ForwardRateParameters):
    fits_one_curve: ClassVar[bool] = True

    displacement: Literal["auto", "forward", "swaptions"] | Annotated[Rate, Field(ge=0, lt=12)] = Field(  # type: ignore[assignment]
        "auto",
        description="a rate; `forward` for each rate's own; `auto` for a Black quote's shift, or else 10%; "
        "`swaptions` to fit it",
    )
    scalings: bool = Field(True, description="`false` leaves one abcd curve, with no scaling by rate or time")
    terminal_correlations: CorrelationMatrix | None = Field(
        None, description="match this matrix, for the rates that fix from the first tenor date on"
    )
    steps_per_year: int = Field(2, ge=1, le=52, description="at least; every tenor date is a step too")
    measure: Literal["spot", "terminal"] = Field(
        "spot", description="`terminal` takes a bond just past the trade's end"
    )
    scheme: Literal["predictor_corrector", "glasserman_zhao"] = Field(
        "predictor_corrector", description="the second keeps bonds exact martingales, and is slower"
    )

    @model_validator(mode="after")
    def _one_curve_is_abcd(self) -> Self:
        is_fitted = "swaptions" in (self.displacement, self.correlation.decay)
        if (is_fitted or not self.scalings) and self.volatility != "abcd":
            raise ValueError("a fit of one curve needs volatility: abcd")
        if is_fitted and self.calibrate_to == "caplets":
            raise ValueError("what is fitted to the swaptions needs calibrate_to: swaptions")
        return self

    def with_unpinned_decay(self, decay: float, is_quoted: bool) -> Self:
        if self.correlation.decay == "swaptions" and not (self.terminal_correlations or self.lmm_to_match):
            return self.with_correlation(self.correlation.model_copy(update={"decay": decay}))
        return super().with_unpinned_decay(decay, is_quoted)

    @property
    def correlation_note(self) -> Remark:
        if self.correlation.decay == "swaptions":
            return Doubt("its price hangs on a correlation that is fitted to swaptions, which hardly pin it")
        return super().correlation_note

    @property
    def lmm_to_match(self) -> "LmmParameters | None":
        return None

    def scope(self, exposure: CalibrationBasket) -> CalibrationBasket:
        # Rounded up, so that trades with near ends share a model and its paths.
        end, shared = -(-(exposure.end + 14) // 730) * 730, super().scope(exposure)
        return replace(shared, end=max(end, shared.end)) if self.measure == "terminal" else shared
