"""Fitting any model of forward rates to the market's correlations, together with its volatilities.

A plain LMM on the same rates steers the fit, with its exposures frozen. Its volatilities and its correlation are
fitted in turn. Simulation then finds the whole model's spread volatilities over that formula's, and the fit is
made again with those ratios. A bump keeps them.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar, cast

import numpy as np
from scipy.special import expit, logit

from riskbatch.errors import PricingError
from riskbatch.market.conventions.dates import Tenor
from riskbatch.market.market import Market
from riskbatch.market.stack import MarketStack
from riskbatch.market.volatility.correlations import Correlations
from riskbatch.models.calibration.nearby_options import at_the_money_values
from riskbatch.models.calibration.spread_options import SpreadOptions, SpreadRecord, quoted_nodes
from riskbatch.models.contract import Exposure, Simulator
from riskbatch.models.lmm.calibration import calibrate, correlation_of, plain_settings
from riskbatch.models.lmm.factors import Correlation
from riskbatch.models.lmm.model import Correlated, Lmm
from riskbatch.models.lmm.parameters import CorrelationSettings, ForwardRateParameters
from riskbatch.models.lmm.rebonato import FrozenOptions
from riskbatch.models.lmm.strip import Strip
from riskbatch.models.units import ByTenor
from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.draws import Draws
from riskbatch.numerics.least_squares import central_differences, response, solve_least_squares

Settings = TypeVar("Settings", bound=ForwardRateParameters)
Built = TypeVar("Built", bound=Correlated)

_KNOTS = tuple(Tenor(12 * years) for years in (1, 3, 6, 10, 15, 20, 30))
_FASTEST_DECAY, _HIGHEST_LONG_RUN = 1.0, 0.99
_USUAL = np.repeat(logit([0.1 / _FASTEST_DECAY, 0.25 / _HIGHEST_LONG_RUN]), len(_KNOTS))
_STEP_COST, _DISTANCE_COST = 0.006, 0.001  # of 1 between two knots, and from the usual, as relative misses of one quote
_PENALTY = np.kron(
    np.eye(2), np.vstack([_STEP_COST * np.diff(np.eye(len(_KNOTS)), axis=0), _DISTANCE_COST * np.eye(len(_KNOTS))])
)
_ROUNDS, _FOLLOWING_STEPS, _NUDGE, _BEND = 4, 3, 1e-4, 1e-2
_SEED, _BLOCKS, _BLOCK = 20181, 16, 1024  # calibration does not take the job's seed: a model is the same in every run


def _correlation(settings: ForwardRateParameters, x: Floats, shift: float = 0.0) -> CorrelationSettings:
    (decays, levels), given = np.split(expit(x), 2), settings.correlation.long_run
    decay = ByTenor(_KNOTS, tuple(np.maximum(_FASTEST_DECAY * decays + shift, 0.0).tolist()))
    long_run = ByTenor(_KNOTS, tuple((_HIGHEST_LONG_RUN * levels).tolist())) if given is None else given
    return CorrelationSettings(decay=decay, long_run=long_run)


class _Formula:
    """The spreads' normal volatilities at another correlation, if each rate kept the variance that it has here."""

    def __init__(self, settings: ForwardRateParameters, plain: Lmm, options: SpreadOptions) -> None:
        self.settings, self.plain, self.options = settings, plain, options
        long, short = (FrozenOptions.of(each, plain.strip, plain.correlation) for each in (options.long, options.short))
        table, (steps, self._rates) = long.table(plain.volatility), long.extent
        covariances = (long.lengths[:, None, :steps] * table.T) @ table
        a, b = ((each.exposures * each.levels[:, None])[:, : self._rates] for each in (long, short))
        terms = [first[:, :, None] * covariances * second[:, None, :] for first, second in ((a, a), (b, b), (a, b))]
        self._terms = np.reshape(terms, (3, len(options), -1))
        self._variances = self._moments(plain.correlation.matrix())[:2]

    def _moments(self, matrix: Floats) -> Floats:
        return self._terms @ matrix[: self._rates, : self._rates].ravel()

    def volatilities(self, x: Floats) -> Floats:
        correlation = correlation_of(self.settings.with_correlation(_correlation(self.settings, x)), self.plain.strip)
        (first, second, both), kept = self._moments(correlation.matrix()), self._variances
        variances = kept.sum(axis=0) - 2 * both * np.sqrt(kept.prod(axis=0) / (first * second))
        return np.sqrt(np.maximum(variances, 1e-16) / self.options.times)

    def residuals(self, x: Floats, ratios: Floats) -> Floats:
        misses = self.options.weights * (ratios * self.volatilities(x) - self.options.volatilities)
        return np.append(misses, _PENALTY @ (x - _USUAL))


@dataclass(frozen=True)
class _Problem:
    settings: ForwardRateParameters
    market: Market
    scope: Exposure

    def plain(self, x: Floats, start: Lmm | None) -> Lmm:
        alike = plain_settings(self.settings).with_correlation(_correlation(self.settings, x))
        return calibrate(alike, self.market, self.scope, start)

    def formula(self, x: Floats, start: Lmm | None) -> _Formula:
        if (quoted := self.market.correlations(self.scope.index)) is None:
            raise PricingError("they have all expired")
        plain, nodes = self.plain(x, start), quoted_nodes(quoted, self.market.as_of)
        return _Formula(self.settings, plain, SpreadOptions.of(self.market, quoted.quotes.index, nodes, plain.reach))

    def moved(self, formula: _Formula, x: Floats) -> _Formula:
        return _Formula(self.settings, self.plain(x, formula.plain), formula.options)

    def solve(self, formula: _Formula, x: Floats, ratios: Floats) -> tuple[_Formula, Floats]:
        for _ in range(_ROUNDS):
            x = solve_least_squares(
                partial(formula.residuals, ratios=ratios), x, tolerance=1e-4, iterations=30, extrapolates=True
            )
            formula = self.moved(formula, x)
        return formula, x


@dataclass(frozen=True)
class CorrelationSolution:
    x: Floats
    plain: Lmm
    options: SpreadOptions
    ratios: Floats
    residuals: Floats
    response: Floats

    def followed(self, problem: _Problem) -> Floats:
        """It keeps the base's misses. A later day that has lost a quote has nothing alike to follow."""
        try:
            formula, x = problem.formula(self.x, self.plain), self.x
        except PricingError:
            if problem.market.as_of == self.plain.grid.as_of:
                raise
            return self.x
        if formula.options.has_other_correlations_than(self.options):
            return problem.solve(formula, x, self.ratios)[1]
        for step in range(_FOLLOWING_STEPS if len(formula.options) == len(self.ratios) else 0):
            formula = problem.moved(formula, x) if step else formula
            x = x + self.response @ (formula.residuals(x, self.ratios) - self.residuals)
        return x

    def turned(self, settings: ForwardRateParameters, strip: Strip) -> list[Correlation]:
        """Its correlation, and then that with each number nudged."""
        trials = self.x + _NUDGE * np.eye(len(self.x) + 1, len(self.x), -1)
        given = (_correlation(settings, x, settings._decay_shift) for x in trials)
        return [correlation_of(settings.with_correlation(each), strip) for each in given]

    def quoted(self, ladder: MarketStack, index: str) -> Floats:
        """The spreads' volatilities, by market. Most rungs move neither of their rates, and are not worked out."""
        both = (each.rates for each in (self.options.long, self.options.short))
        legs = [at_the_money_values(ladder, rates, rates.forwards(ladder.curves)) for rates in both]
        found: dict[tuple[int, bytes], Floats] = {}
        volatilities = []
        for market, row, *values in zip(ladder.markets, ladder.rows, *legs, strict=True):
            quoted = cast(Correlations, market.correlations(index))
            if (key := (row, np.concatenate([quoted.values, *values]).tobytes())) not in found:
                nodes = quoted_nodes(quoted, market.as_of)
                found[key] = SpreadOptions.of(market, quoted.quotes.index, nodes, self.plain.reach).volatilities
            volatilities.append(found[key])
        return np.array(volatilities)

    def curvature(self, settings: ForwardRateParameters) -> Floats:
        """What the misses add to `response` times the Jacobian. It counts where quotes hardly pin the numbers."""
        jacobian = central_differences(
            partial(_Formula(settings, self.plain, self.options).residuals, ratios=self.ratios)
        )
        here = jacobian(self.x)
        bends = np.array([self.residuals @ (jacobian(self.x + _BEND * each) - here) for each in np.eye(len(self.x))])
        return np.asarray(-np.linalg.solve(here.T @ here, bends.T / _BEND), np.float64)

    def multiples(self, quoted: Floats, by_rung: Floats, by_nudge: Floats, curvature: Floats | float) -> Floats:
        """Of the nudges in `turned`, by (rung, number), that keep its misses.

        `by_rung` and `by_nudge` are what each does to the logarithms of the model's spread volatilities.
        """
        options, count = self.options, len(self.options)
        scales = options.weights * quoted[0] + self.residuals[:count]
        opened = scales * by_rung - options.weights * (quoted[1:] - quoted[0])
        slopes = self.response @ np.vstack([(scales * by_nudge).T, _NUDGE * _PENALTY]) + _NUDGE * curvature
        return np.asarray(-np.linalg.solve(slopes, self.response[:, :count] @ opened.T).T, np.float64)


def _simulated(model: Correlated, options: SpreadOptions) -> tuple[Floats, Floats]:
    """The spreads' volatilities, and their standard errors. NaN for those past the model's reach."""
    rows = np.flatnonzero(options.ends <= model.reach)
    if not len(rows):
        return np.full(len(options), np.nan), np.full(len(options), np.nan)
    groups, limits = options.by_expiry(rows), (int(options.expiries[rows].max()), int(options.ends[rows].max()))
    blocks = (cast(Simulator, model).simulate(Draws(_SEED, block, _BLOCK), *limits) for block in range(_BLOCKS))
    values = np.array([options.time_values(paths, groups) for paths in blocks])
    if not np.isfinite(values[:, rows]).all():
        raise PricingError("its paths for them are not finite")
    volatilities = options.implied(values.mean(axis=0))
    return volatilities, options.implied(values.mean(axis=0) + values.std(axis=0, ddof=1) / _BLOCKS**0.5) - volatilities


def _fitted(settings: Settings, problem: _Problem, build: Callable[[Settings, Built | None], Built]) -> Built:
    def at(x: Floats, like: Built | None, shift: float = settings._decay_shift) -> Built:
        return build(settings.with_correlation(_correlation(settings, x, shift)), like)

    formula = problem.formula(_USUAL, None)
    formula, x = problem.solve(formula, _USUAL, np.ones(len(formula.options)))
    simulated, errors = _simulated(at(x, None, 0.0), formula.options)
    ratios, errors = np.nan_to_num(simulated / formula.volatilities(x), nan=1.0), np.nan_to_num(errors / simulated)
    formula, x = problem.solve(formula, x, ratios)
    fit = formula.options.report(ratios * formula.volatilities(x), formula.volatilities(x))
    residuals = formula.residuals(x, ratios)
    moving = response(central_differences(partial(formula.residuals, ratios=ratios))(x))
    model = replace(
        at(x, None),
        spreads=SpreadRecord(
            fit, solution=CorrelationSolution(x, formula.plain, formula.options, ratios, residuals, moving)
        ),
    )
    return model.with_twin(at(x + moving @ (formula.residuals(x, ratios * (1 - errors)) - residuals), model), errors)


def with_market_correlation(
    settings: Settings,
    market: Market,
    scope: Exposure,
    base: Built | None,
    build: Callable[[Settings, Built | None], Built],
) -> Built:
    """`build` calibrates the whole model at a given correlation, afresh or as a bump of another."""
    problem, solution = _Problem(settings, market, scope), base.spreads.solution if base and base.spreads else None
    if solution is not None:
        return build(
            settings.with_correlation(_correlation(settings, solution.followed(problem), settings._decay_shift)), base
        )
    if base is not None or not settings.reads_correlations or market.correlations(scope.index) is None:
        return build(settings.with_assumed_correlation(), base)
    try:
        return _fitted(settings, problem, build)
    except PricingError as error:
        return replace(build(settings.with_assumed_correlation(), None), spreads=SpreadRecord(refusal=str(error)))


def by_formula(settings: ForwardRateParameters, market: Market, scope: Exposure) -> Lmm:
    """A plain LMM at the market's correlation, with no simulation. Raises PricingError if it cannot be fitted."""
    if not settings.reads_correlations or market.correlations(scope.index) is None:
        return calibrate(plain_settings(settings.with_assumed_correlation()), market, scope, None)
    problem = _Problem(settings, market, scope)
    formula = problem.formula(_USUAL, None)
    formula, x = problem.solve(formula, _USUAL, np.ones(len(formula.options)))
    given = settings.with_correlation(_correlation(settings, x, settings._decay_shift))
    return calibrate(plain_settings(given), market, scope, formula.plain)
