"""Calibrating the volatility σ(t, i) = shape(Ti − t) × rate scaling(Ti) × time scaling(t).

To caplets, the shape is fitted first, and then each rate's scaling matches its caplet exactly. To
swaptions, all three are fitted together through Rebonato's approximation. The scalings are then
log-linear between a few knots and are pulled gently to 1, so the fit has one answer and moves smoothly
with the market. A flat volatility has no shape and no time scaling.
"""

from dataclasses import dataclass
from typing import Any, Literal, cast

import numpy as np

from riskbatch.market.market import Market
from riskbatch.models.calibration.reporting import Parameters, constants
from riskbatch.models.contract import Exposure
from riskbatch.models.lmm.abcd import Abcd, usual_abcd
from riskbatch.models.lmm.factors import Correlation, Shape
from riskbatch.models.lmm.grid import TenorGrid
from riskbatch.models.lmm.model import Lmm, Solution, quoted_options
from riskbatch.models.lmm.parameters import ForwardRateParameters, LmmParameters
from riskbatch.models.lmm.rebonato import FrozenOptions, matching_deviations
from riskbatch.models.lmm.strip import Strip
from riskbatch.models.lmm.volatility import FLAT, Volatility
from riskbatch.models.units import ByTenor
from riskbatch.numerics.arrays import Flags, Floats
from riskbatch.numerics.least_squares import solve_least_squares

KNOTS = np.array([0, 0.25, 0.5, 1, 2, 3, 4, 5, 7, 10, 15, 20, 25, 30, 40, 50])
# A parameter that is 1 from its usual value costs as much as this relative miss of one quote.
SHAPE_PULL = 0.02
SCALING_PULL = 0.05

Fitted = tuple[Volatility, Parameters, Solution]
Form = Literal["flat", "abcd"] | Abcd  # a shape to fit, or one to keep and scale


def hats(knots: Floats, points: Floats) -> Floats:
    """The weights of linear interpolation, by (point, knot)."""
    return np.column_stack([np.interp(points, knots, unit) for unit in np.eye(len(knots))])


def abcd_parameters(shape: Abcd, prefix: str = "") -> Parameters:
    return constants(**{prefix + name: value for name, value in shape._asdict().items()})


def caplet_volatilities(market: Market, strip: Strip) -> Floats:
    """The volatility of ln(L + δ) that matches each rate's at-the-money caplet."""
    times = np.maximum(strip.grid.times[:-1], 1 / 365)
    smiles = market.caplets(strip.index).smiles(strip.grid.dates[:-1], times, strip.forwards)
    return matching_deviations(smiles.values(strip.forwards), strip.levels) / np.sqrt(times)


def average_to_fixing(grid: TenorGrid, shape: Abcd) -> Floats:
    """Each rate's root mean square volatility up to its fixing; for the first, over the first step."""
    before = grid.periods[:, None] < np.arange(grid.rates)
    before[0, 0] = True
    variances = Volatility(shape).variances(grid, grid.steps[:-1], grid.steps[1:], grid.rates)
    return np.sqrt((before * variances).sum(axis=0) / np.maximum(grid.times[:-1], grid.step_times[1]))


def quoted_rates(market: Market, strip: Strip) -> Flags:
    return strip.grid.dates[:-1] <= market.caplets(strip.index).dates[-1] + 14


def fit_caplets(market: Market, strip: Strip, quoted: Floats, form: Form, start: Solution | None) -> Fitted:
    """`quoted` are the volatilities that the rates should have."""
    grid, none = strip.grid, np.zeros(0)
    if form == "flat":
        return Volatility(FLAT, quoted), {"volatility": (grid.times[:-1], quoted)}, Solution(none, none, none)
    within = quoted_rates(market, strip)
    usual = usual_abcd(float(quoted[within].mean()))

    def residuals(x: Floats) -> Floats:
        misses = np.log(average_to_fixing(grid, Abcd.from_free(x)) / quoted)
        return np.concatenate([misses[within], SHAPE_PULL * (x - usual)])

    x = usual if isinstance(form, Abcd) else solve_least_squares(residuals, start.numbers if start else usual)
    shape = form if isinstance(form, Abcd) else Abcd.from_free(x)
    scalings = quoted / average_to_fixing(grid, shape)
    parameters = abcd_parameters(shape) | {"rate_scaling": (grid.times[:-1], scalings)}
    return Volatility(shape, scalings), parameters, Solution(x, none, none)


def _knots(frozen: FrozenOptions, form: Form) -> tuple[Floats, Floats]:
    by_rate = KNOTS[(frozen.grid.times[frozen.extent[1]] >= KNOTS) & (KNOTS != 0.25)]
    return by_rate, KNOTS[: 0 if form == "flat" else np.searchsorted(KNOTS, frozen.times.max() + 0.1)]


def fit_swaptions(frozen: FrozenOptions, quoted: Floats, form: Form, start: Solution | None) -> Fitted:
    """`quoted` are the deviations that the options should have."""
    grid, (steps, rates), flat = frozen.grid, frozen.extent, form == "flat"
    kept = form if isinstance(form, Abcd) else FLAT
    rate_knots, time_knots = start[1:3] if start else _knots(frozen, form)
    by_rate, edges = hats(rate_knots, grid.times[:-1]), (grid.steps[:steps], grid.steps[1 : steps + 1])
    nodes = Volatility(kept).quadrature(grid, *edges)[0]
    by_time = np.zeros((*nodes.shape, 0)) if flat else hats(time_knots, nodes.ravel()).reshape(*nodes.shape, -1)
    to_fixing = grid.times[:rates, None] - nodes[:, None]

    level = float(np.mean(quoted / np.sqrt(frozen.times)))
    head = usual_abcd(level) if form == "abcd" else np.log([np.mean(quoted / frozen.deviations(Volatility(kept)))])
    usual = np.concatenate([head, np.zeros(len(rate_knots) + len(time_knots))])
    pull = np.where(np.arange(len(usual)) < len(head), SHAPE_PULL, SCALING_PULL)
    parts = [len(head), len(head) + len(rate_knots)]
    basis = np.ones((steps, rates, len(usual)))
    basis[:, :, parts[0] : parts[1]] = by_rate[:rates]

    def volatility(x: Floats) -> Volatility:
        own, rate, time = np.split(x, parts)
        shape, rate = (Abcd.from_free(own), rate) if form == "abcd" else (kept, own + rate)
        return Volatility(shape, np.exp(by_rate @ rate), *(() if flat else (time_knots, time)))

    def residuals(x: Floats) -> Floats:
        return np.concatenate([np.log(frozen.deviations(volatility(x)) / quoted), pull * (x - usual)])

    def jacobian(x: Floats) -> Floats:
        here = volatility(x)
        for q, nudge in enumerate(1e-5 * np.eye(len(x))[: 4 * (form == "abcd")]):
            basis[:, :, q] = np.log(frozen.table(volatility(x + nudge)) / frozen.table(volatility(x - nudge))) / 2e-5
        by_node = here.shape.at(to_fixing) ** 2 * here.quadrature(grid, *edges)[1][:, None]
        basis[:, :, parts[1] :] = by_node @ by_time / by_node.sum(axis=2, keepdims=True)
        by_step, slopes = frozen.step_variances(here, basis)
        return np.vstack([0.5 * slopes / by_step.sum(axis=1, keepdims=True), np.diag(pull)])

    x = solve_least_squares(residuals, start.numbers if start else usual, jacobian, extrapolates=True)
    (own, rate, time), fitted, solution = np.split(x, parts), volatility(x), Solution(x, rate_knots, time_knots)
    rate_scaling = rate_knots, np.exp(rate if form == "abcd" else own + rate)
    if flat:
        return fitted, {"volatility": rate_scaling}, solution
    scalings = {"rate_scaling": rate_scaling, "time_scaling": (time_knots, np.exp(time))}
    return fitted, abcd_parameters(fitted.shape) | scalings, solution


def _at_knots(setting: float | ByTenor) -> tuple[tuple[float, ...], tuple[float, ...]]:
    return (setting.values, tuple(setting.years)) if isinstance(setting, ByTenor) else ((setting,), (0.0,))


def correlation_of(settings: ForwardRateParameters, strip: Strip) -> Correlation:
    given = settings.with_assumed_correlation().correlation
    shape = Shape(*_at_knots(cast(float | ByTenor, given.decay)), *_at_knots(given.long_run or 0.0))
    return Correlation.of(strip.grid, shape, None if settings.factors == "full" else settings.factors)


@dataclass(frozen=True)
class Targets:
    """The at-the-money options that the volatilities are fitted to, and the deviations that match them."""

    market: Market
    strip: Strip
    frozen: FrozenOptions
    deviations: Floats

    @classmethod
    def of(cls, market: Market, strip: Strip, correlation: Correlation) -> "Targets":
        if strip.target == "caplets":
            frozen = FrozenOptions.caplets(strip, correlation)
            return cls(market, strip, frozen, caplet_volatilities(market, strip) * np.sqrt(frozen.times))
        options = quoted_options(market, strip)
        frozen = FrozenOptions.of(options, strip, correlation)
        return cls(market, strip, frozen, frozen.matching(options.time_values()))

    def fit(self, form: Form, start: Solution | None, ratios: Floats | float = 1.0) -> Fitted:
        """`ratios` are each option's deviation in the full model over that in Rebonato's formula."""
        deviations = self.deviations / ratios
        if self.strip.target == "caplets":
            return fit_caplets(self.market, self.strip, deviations / np.sqrt(self.frozen.times), form, start)
        volatility, parameters, solution = fit_swaptions(self.frozen, deviations, form, start)
        return volatility, parameters, solution._replace(ratios=ratios)


@dataclass(frozen=True)
class Corrections:
    """Each quoted option's volatility in some other model over that in the formula.

    They come from the convexity of the rates up to their fixings. So under a bump, their logarithms grow with the
    mean variance of all the options.
    """

    places: Floats  # by (option, axis): the logarithms of its expiry and of its count of rates
    ratios: Floats
    variances: Floats  # of the options' quotes, for a year

    @classmethod
    def of(cls, targets: Targets, ratios: Floats) -> "Corrections":
        times, spans = targets.frozen.times, targets.frozen.spans
        variances = (targets.deviations * targets.frozen.levels) ** 2 / times
        return cls(np.log(np.column_stack([times, np.diff(spans)])), ratios, variances)

    def on(self, targets: Targets) -> Floats:
        """If a later day has lost a quote, each that is left takes the nearest option's."""
        now, rows = self.of(targets, self.ratios), np.arange(len(self.ratios))
        if len(now.places) != len(rows):
            rows = np.abs(now.places[:, None] - self.places).sum(axis=2).argmin(axis=1)
        times = targets.frozen.times
        return np.asarray(self.ratios[rows] ** (now.variances @ times / (self.variances[rows] @ times)), np.float64)


class _Plain(LmmParameters):
    def calibrate(self, market: Market, scope: Exposure, base: Any = None) -> Lmm:
        return calibrate(self, market, scope, base)


def plain_settings(settings: ForwardRateParameters) -> LmmParameters:
    """Those of the `lmm` that has the same rates."""
    shared = {name: getattr(settings, name) for name in ForwardRateParameters.model_fields}
    return _Plain(**shared | ({"displacement": "auto"} if shared["displacement"] == "swaptions" else {}))


def calibrate(
    settings: LmmParameters, market: Market, scope: Exposure, base: Lmm | None, corrections: Corrections | None = None
) -> Lmm:
    """The volatility, at the settings' correlation. The terminal measure's numeraire matures at the scope's end."""
    strip = Strip.of(settings, market, scope, settings.steps_per_year, base.strip if base else None)
    correlation = correlation_of(settings, strip)
    targets = Targets.of(market, strip, correlation)
    ratios = corrections.on(targets) if corrections else 1.0
    fitted = targets.fit(settings.volatility, base.solution if base else None, ratios)
    terminal = min(int(np.searchsorted(strip.grid.dates, scope.end)), strip.grid.rates) * (
        settings.measure == "terminal"
    )
    return Lmm(strip, correlation, *fitted, terminal=terminal, is_arbitrage_free=settings.scheme == "glasserman_zhao")
