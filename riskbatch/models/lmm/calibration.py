"""This module calibrates the volatility σ(t, i) = shape(Ti − t) × rate scaling(Ti) × scaling(t, Ti − t).

The shape is fitted first, so that as much as can be is the same at all times. To caplets, each rate's scaling then
matches its caplet exactly. To swaptions, both scalings are fitted through Rebonato's approximation, as smooth as the
quotes allow. So the fit has one answer, and moves smoothly with the market. A flat one has only the rate scaling.
"""

from dataclasses import dataclass
from typing import Any, Literal, cast

import numpy as np

from riskbatch.market.market import Market
from riskbatch.models.calibration.options import options_on
from riskbatch.models.calibration.reporting import Parameters, constants
from riskbatch.models.contract import CalibrationBasket
from riskbatch.models.lmm.abcd import Abcd, usual_abcd
from riskbatch.models.lmm.between_quotes import fitted_swaptions
from riskbatch.models.lmm.factors import Correlation, Shape
from riskbatch.models.lmm.model import Lmm, OptimiserState
from riskbatch.models.lmm.parameters import ForwardRateParameters, LmmParameters
from riskbatch.models.lmm.rebonato import FrozenOptions, matching_deviations
from riskbatch.models.lmm.scalings import KNOTS, RATE_KNOTS, TERM_KNOTS, TIME_KNOTS
from riskbatch.models.lmm.smooth_fit import SHAPE_PULL, VolatilityBasis, scaled, shape_slopes
from riskbatch.models.lmm.strip import Strip
from riskbatch.models.lmm.volatility import FLAT, Volatility
from riskbatch.models.units import ByTenor
from riskbatch.numerics.arrays import Flags, Floats
from riskbatch.numerics.interpolation import Scatter
from riskbatch.numerics.least_squares import solve_least_squares

Fitted = tuple[Volatility, Parameters, OptimiserState]
Form = Literal["flat", "abcd"] | Abcd  # a shape to fit, or one to keep and scale


def abcd_parameters(shape: Abcd, prefix: str = "") -> Parameters:
    return constants(**{prefix + name: value for name, value in shape._asdict().items()})


def caplet_volatilities(market: Market, strip: Strip) -> Floats:
    """Return the volatility of ln(L + δ) that matches each rate's at-the-money caplet."""
    times = np.maximum(strip.grid.times[:-1], 1 / 365)
    smiles = market.caplets(strip.index).smiles(strip.grid.dates[:-1], times, strip.forwards)
    return matching_deviations(smiles.values(strip.forwards), strip.levels) / np.sqrt(times)


def quoted_rates(market: Market, strip: Strip) -> Flags:
    return strip.grid.dates[:-1] <= market.caplets(strip.index).dates[-1] + 14


def reachable(frozen: FrozenOptions, values: Floats, quoted: int) -> Floats:
    """Return the values, with those of the options after the quoted ones capped at what the formula can give.

    A Black volatility that the market extrapolates flat can be more.
    """
    return np.append(values[:quoted], np.minimum(values, frozen.highest_values())[quoted:])


def _at_knots(setting: float | ByTenor) -> tuple[tuple[float, ...], tuple[float, ...]]:
    return (setting.values, tuple(setting.years)) if isinstance(setting, ByTenor) else ((setting,), (0.0,))


def correlation_of(settings: ForwardRateParameters, strip: Strip) -> Correlation:
    given = settings.with_assumed_correlation().correlation
    shape = Shape(*_at_knots(cast(float | ByTenor, given.decay)), *_at_knots(given.long_run or 0.0))
    return Correlation.of(strip.grid, shape, None if settings.factors == "full" else settings.factors)


@dataclass(frozen=True)
class Targets:
    """The targets are the at-the-money options that the volatilities are fitted to, with their matching deviations."""

    strip: Strip
    frozen: FrozenOptions
    deviations: Floats
    weights: Floats
    quoted: int  # the options after these lie between or beyond the swaptions' quotes

    @classmethod
    def of(cls, market: Market, strip: Strip, correlation: Correlation) -> "Targets":
        if strip.target == "caplets":
            frozen = FrozenOptions.caplets(strip, correlation)
            deviations = caplet_volatilities(market, strip) * np.sqrt(frozen.times)
            return cls(strip, frozen, deviations, quoted_rates(market, strip).astype(np.float64), len(deviations))
        rates, weights, quoted = fitted_swaptions(market, strip)
        options = options_on(market, rates)
        frozen, values = FrozenOptions.of(options, strip, correlation), options.time_values()
        weights[quoted:] *= np.clip(5 * (1 - values / frozen.highest_values()), 0.0, 1.0)[quoted:]
        return cls(strip, frozen, frozen.matching(reachable(frozen, values, quoted)), weights, quoted)

    def fit_shape(self, start: Floats | None) -> Floats:
        """Return the unbounded parameters of the one abcd curve that fits best."""
        frozen, weights = self.frozen, self.weights
        usual = usual_abcd(float(np.average(self.deviations / np.sqrt(frozen.times), weights=weights**2)))
        pull = SHAPE_PULL * np.linalg.norm(weights)

        def residuals(x: Floats) -> Floats:
            misses = np.log(frozen.deviations(Volatility(Abcd.from_free(x))) / self.deviations)
            return np.append(weights * misses, pull * (x - usual))

        def jacobian(x: Floats) -> Floats:
            by_cell = shape_slopes(frozen.grid, x, frozen.extent).reshape(4, -1).T
            slopes = frozen.cell_slopes(frozen.table(Volatility(Abcd.from_free(x)))) @ by_cell
            return np.vstack([weights[:, None] * slopes, pull * np.eye(4)])

        first = usual if start is None else start
        return solve_least_squares(residuals, first, jacobian, extrapolates=True, must_converge="the abcd curve")

    def _unscaled(self, shape: Abcd, is_flat: bool, deviations: Floats, cell_factors: Floats | float) -> OptimiserState:
        frozen = self.frozen
        rate_knots = KNOTS if is_flat else RATE_KNOTS
        rate_knots = rate_knots[: np.searchsorted(rate_knots, frozen.grid.times[frozen.extent[1]] + 0.1)]
        time_knots = TIME_KNOTS[: 0 if is_flat else np.searchsorted(TIME_KNOTS, 1.05 * frozen.times.max())]
        longest = (frozen.grid.times[frozen.spans[:, 1]] - frozen.times).max()
        term_knots = TERM_KNOTS[: 1 if is_flat else np.searchsorted(TERM_KNOTS, longest + 1)]
        misses = np.log(deviations / frozen.table_deviations(cell_factors * frozen.table(Volatility(shape))))
        numbers = np.pad([misses.mean()], (0, len(rate_knots) + len(time_knots) * len(term_knots)))
        return OptimiserState(numbers, rate_knots, time_knots, term_knots)

    def _fit_scalings(
        self, shape: Abcd, start: OptimiserState, deviations: Floats, cell_factors: Floats | float
    ) -> OptimiserState:
        frozen, weights = self.frozen, self.weights
        basis = VolatilityBasis.of(frozen.grid, start, None, True, frozen.extent)
        # The level is free, so it has no row.
        costs = np.pad(np.linalg.cholesky(basis.pulls[1:, 1:]).T, ((0, 0), (1, 0)))

        def volatility(x: Floats) -> Volatility:
            return scaled(shape, frozen.grid, start._replace(numbers=x))

        def residuals(x: Floats) -> Floats:
            misses = np.log(frozen.table_deviations(cell_factors * frozen.table(volatility(x))) / deviations)
            return np.append(weights * misses, costs @ x)

        def jacobian(x: Floats) -> Floats:
            here = volatility(x)
            slopes = basis.at(here).of_options(frozen.cell_slopes(cell_factors * frozen.table(here)))
            return np.vstack([weights[:, None] * slopes, costs])

        x = solve_least_squares(residuals, start.numbers, jacobian, extrapolates=True, must_converge="the volatilities")
        return start._replace(numbers=x)

    def fit(
        self, form: Form, start: OptimiserState | None, ratios: Floats | float = 1.0, cell_factors: Floats | float = 1.0
    ) -> Fitted:
        """Fit the volatility's shape and scalings, and return it with its report's parameters and the solution.

        The formula takes the volatilities times `cell_factors`, by step and rate. `ratios` are each option's deviation
        in the full model over that in the formula. The shape's fit sees neither.
        """
        free = self.fit_shape(start.shape if start else None) if form == "abcd" else None
        shape = Abcd.from_free(free) if free is not None else form if isinstance(form, Abcd) else FLAT
        frozen, deviations, none = self.frozen, self.deviations / ratios, np.zeros(0)
        if self.strip.target == "caplets":
            scalings = deviations / frozen.table_deviations(cell_factors * frozen.table(Volatility(shape)))
            volatility, solution = Volatility(shape, scalings), OptimiserState(none, none, none)
            parameters = {"rate_scaling": (frozen.grid.times[:-1], scalings)}
        else:
            start = start or self._unscaled(shape, form == "flat", deviations, cell_factors)
            solution = self._fit_scalings(shape, start, deviations, cell_factors)
            volatility = scaled(shape, frozen.grid, solution)
            parameters = _scaling_parameters(volatility, solution)
        parameters = (
            {"volatility": parameters["rate_scaling"]} if form == "flat" else abcd_parameters(shape) | parameters
        )
        return volatility, parameters, solution._replace(shape=free, ratios=ratios, cell_factors=cell_factors)


def _scaling_parameters(volatility: Volatility, solution: OptimiserState) -> Parameters:
    """Return the scalings for the report.

    The scaling by time and term is given as its geometric mean over the terms, and each term's over that.
    """
    level, times, shared = solution.numbers[0], volatility.time_knots, volatility.logs.mean(axis=1)
    by_term = zip(volatility.term_knots, volatility.logs.T - shared, strict=True)
    return {
        "rate_scaling": (solution.rate_knots, np.exp(level + solution.numbers[1 : 1 + len(solution.rate_knots)])),
        "time_scaling": (times, np.exp(shared)),
    } | {f"term_scaling_{term:g}Y": (times, np.exp(logs)) for term, logs in by_term}


@dataclass(frozen=True)
class Corrections:
    """A correction is a quoted option's volatility in some other model over that in the formula.

    Corrections come from the convexity of the rates up to their fixings. So under a bump, their logarithms grow with
    the mean variance of all the options.
    """

    places: Floats  # by (option, axis): the logarithms of its expiry and of its count of rates
    ratios: Floats
    variances: Floats  # of the options' quotes, for a year

    @staticmethod
    def _places(frozen: FrozenOptions) -> Floats:
        return np.log(np.column_stack([frozen.times, np.diff(frozen.spans)]))

    @classmethod
    def of(cls, targets: Targets, ratios: Floats) -> "Corrections":
        variances = (targets.deviations * targets.frozen.levels) ** 2 / targets.frozen.times
        return cls(cls._places(targets.frozen)[: targets.quoted], ratios, variances[: targets.quoted])

    def on(self, targets: Targets) -> Floats:
        """Return the correction of each target. The unquoted ones are interpolated.

        If a later day has lost a quote, each that is left takes the nearest option's correction.
        """
        now, rows = self.of(targets, self.ratios), np.arange(len(self.ratios))
        if len(now.places) != len(rows):
            rows = np.abs(now.places[:, None] - self.places).sum(axis=2).argmin(axis=1)
        times, others = targets.frozen.times[: targets.quoted], self._places(targets.frozen)[targets.quoted :]
        ratios = self.ratios[rows] ** (now.variances @ times / (self.variances[rows] @ times))
        return np.append(ratios, Scatter.through(now.places[:, 0], now.places[:, 1], ratios[:, None]).at(*others.T))


class _Plain(LmmParameters):
    def calibrate(self, market: Market, scope: CalibrationBasket, base: Any = None) -> Lmm:
        return calibrate(self, market, scope, base)


def plain_settings(settings: ForwardRateParameters) -> LmmParameters:
    """Return the settings of the `lmm` that has the same rates."""
    shared = {name: getattr(settings, name) for name in ForwardRateParameters.model_fields}
    return _Plain(**shared | ({"displacement": "auto"} if shared["displacement"] == "swaptions" else {}))


def calibrate(
    settings: LmmParameters,
    market: Market,
    scope: CalibrationBasket,
    base: Lmm | None,
    corrections: Corrections | None = None,
) -> Lmm:
    """Calibrate the volatility at the settings' correlation. A terminal numeraire matures at the scope's end."""
    strip = Strip.of(settings, market, scope, settings.steps_per_year, base.strip if base else None)
    correlation = correlation_of(settings, strip)
    targets = Targets.of(market, strip, correlation)
    ratios = corrections.on(targets) if corrections else 1.0
    fitted = targets.fit(settings.volatility, base.solution if base else None, ratios)
    terminal = min(int(np.searchsorted(strip.grid.dates, scope.end)), strip.grid.rates) * (
        settings.measure == "terminal"
    )
    return Lmm(strip, correlation, *fitted, terminal=terminal, is_arbitrage_free=settings.scheme == "glasserman_zhao")
