"""This module fits the drivers' volatilities as an LMM's, and then moves that fit for what simulation finds.

The first fit depends on no numeraire, so the parametric model's numeraires share it. Simulation corrects its targets by
a few percent, which hardly changes its Jacobian. So the later fits are Gauss-Newton's steps on that one Jacobian.
"""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np

from riskbatch.errors import PricingError
from riskbatch.market.market import Market
from riskbatch.models.contract import CalibrationBasket
from riskbatch.models.lmm.abcd import Abcd
from riskbatch.models.lmm.calibration import Corrections, Form, Targets, calibrate, plain_settings
from riskbatch.models.lmm.model import Lmm, OptimiserState
from riskbatch.models.lmm.parameters import ForwardRateParameters, LmmParameters
from riskbatch.models.lmm.smooth_fit import VolatilityBasis, scaled
from riskbatch.models.lmm.strip import Strip
from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.least_squares import fixed_point

_SETTLED = 1e-8  # in the optimiser's numbers, as in the first fit


@dataclass(frozen=True)
class _NearbyTargets(Targets):
    first: Lmm

    @cached_property
    def _steps(self) -> tuple[Floats, Floats]:
        """These are the matrices from the options' misses, and from the fit's numbers, to a step in those numbers."""
        frozen, volatility = self.frozen, self.first.volatility
        assert self.first.solution is not None
        basis = VolatilityBasis.of(frozen.grid, self.first.solution, None, True, frozen.extent)
        slopes = self.weights[:, None] * basis.at(volatility).of_options(frozen.cell_slopes(frozen.table(volatility)))
        inverse = np.linalg.inv(slopes.T @ slopes + basis.pulls)
        return -inverse @ slopes.T * self.weights, -inverse @ basis.pulls

    def _fit_scalings(
        self, shape: Abcd, start: OptimiserState, deviations: Floats, cell_factors: Floats | float
    ) -> OptimiserState:
        frozen, (by_miss, by_number) = self.frozen, self._steps

        def stepped(x: Floats) -> Floats:
            table = cell_factors * frozen.table(scaled(shape, frozen.grid, start._replace(numbers=x)))
            return np.asarray(x + by_miss @ np.log(frozen.table_deviations(table) / deviations) + by_number @ x)

        with suppress(PricingError):  # a correction that is too large for those steps gets the full fit
            return start._replace(numbers=fixed_point(stepped, start.numbers, _SETTLED, "the volatilities"))
        return super()._fit_scalings(shape, start, deviations, cell_factors)


@dataclass(frozen=True)
class _Problem:
    """Two problems are equal if they give the same fit. The market is held, so that its identity stays its own."""

    key: tuple[object, ...]
    settings: LmmParameters = field(compare=False)
    market: Market = field(compare=False)
    scope: CalibrationBasket = field(compare=False)
    start: Lmm | None = field(compare=False)


@dataclass(frozen=True)
class DriversFit:
    first: Lmm
    market: Market
    is_flat: bool

    @classmethod
    def of(
        cls, settings: ForwardRateParameters, market: Market, scope: CalibrationBasket, start: Lmm | None
    ) -> "DriversFit":
        plain = plain_settings(settings)
        grid = Strip.of(plain, market, scope, plain.steps_per_year, start.strip if start else None).grid
        numbers = (
            tuple(np.asarray(each).tobytes() for each in start.solution if each is not None)
            if start and start.solution
            else None
        )
        return _first_fit(_Problem((id(market), repr(plain), scope.index, grid, numbers), plain, market, scope, start))

    @cached_property
    def targets(self) -> _NearbyTargets:
        return _NearbyTargets(
            **vars(Targets.of(self.market, self.first.strip, self.first.correlation)), first=self.first
        )

    def corrected(self, corrections: Corrections | None) -> Lmm:
        first = self.first
        if corrections is None or first.solution is None:
            return first
        form: Form = "flat" if self.is_flat else first.volatility.shape
        volatility, parameters, solution = self.targets.fit(form, first.solution, corrections.on(self.targets))
        return replace(
            first, volatility=volatility, parameters=parameters, solution=solution._replace(shape=first.solution.shape)
        )


@lru_cache(maxsize=8)
def _first_fit(problem: _Problem) -> DriversFit:
    first = calibrate(problem.settings, problem.market, problem.scope, problem.start)
    return DriversFit(first, problem.market, problem.settings.volatility == "flat")
