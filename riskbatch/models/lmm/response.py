"""How a LIBOR market model's calibration answers each rung of a ladder.

A rung opens a gap between each option's quoted deviation and the formula's. For a curve's rung, the smooth fit closes
what it can by one Newton step. That would smear a swaption's rung, which `Projection` closes instead. A correlation
that is fitted to the market's follows in `CorrelationChanges`. The smile's parameters are held.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.special import logit

from riskbatch.market.baskets import Baskets
from riskbatch.market.stack import MarketStack
from riskbatch.models.adjoint import Slopes
from riskbatch.models.calibration.nearby_options import at_the_money_values
from riskbatch.models.lmm.calibration import Form, caplet_volatilities, quoted_rates
from riskbatch.models.lmm.cell_changes import CellChanges
from riskbatch.models.lmm.correlation_changes import CorrelationChanges, Nudged
from riskbatch.models.lmm.factors import Correlation
from riskbatch.models.lmm.grid import TenorGrid
from riskbatch.models.lmm.model import Correlated, Lmm, quoted_options
from riskbatch.models.lmm.parameters import ForwardRateParameters
from riskbatch.models.lmm.paths import LmmPaths
from riskbatch.models.lmm.rebonato import FrozenOptions
from riskbatch.models.lmm.rescaled_paths import Changes, RescaledPaths
from riskbatch.models.lmm.smooth_fit import Basis, summed
from riskbatch.models.lmm.strip import Strip
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.numerics.draws import Draws


class _Gaps(NamedTuple):
    """In the logarithms of the options' deviations."""

    frozen: FrozenOptions
    table: Floats  # the origin's volatilities, by cell
    basis: Basis
    counted: Floats  # 1 for each option that the smooth fit sees
    misses: Floats  # the smooth fit's, at the origin
    opened: Floats  # by (market, option): the quote less the formula, but for a constant
    gradients: Floats  # by (market, number): of the origin's misses, at each market's exposures


def _caplet_gaps(
    ladder: MarketStack, strips: list[Strip], origin: Lmm, basis_on: Callable[[TenorGrid], Basis]
) -> _Gaps:
    frozen = FrozenOptions.caplets(origin.strip, origin.correlation)
    basis, counted = basis_on(frozen.grid), quoted_rates(ladder.markets[0], origin.strip)
    by_market = zip(ladder.markets, ladder.rows, strict=True)
    opened = np.log([caplet_volatilities(market, strips[row]) for market, row in by_market])
    misses, gradients = -np.log(origin.volatility.by_rate) * counted, np.zeros((len(opened), len(basis.heads)))
    return _Gaps(frozen, origin.volatility.table(frozen.grid), basis, counted.astype(float), misses, opened, gradients)


def _swaption_gaps(
    ladder: MarketStack, strips: list[Strip], origin: Lmm, basis_on: Callable[[TenorGrid], Basis]
) -> _Gaps:
    options = quoted_options(ladder.markets[0], origin.strip)
    frozen, matrix = FrozenOptions.of(options, origin.strip, origin.correlation), origin.correlation.matrix()
    basis, table = basis_on(frozen.grid), origin.volatility.table(frozen.grid)
    assert origin.solution is not None
    misses = np.log(
        origin.solution.ratios * frozen.deviations(origin.volatility) / frozen.matching(options.time_values())
    )
    floating, annuity = options.rates.ratio(ladder.curves)
    gains = origin.strip.gains(floating, annuity)
    opened = at_the_money_values(ladder, options.rates, floating.today() / annuity.today())
    by_rate, exposures = summed(frozen.cell_slopes(table), *table.shape)[1], frozen.exposures
    by_exposure, gradients = np.divide(by_rate, exposures, out=np.zeros_like(by_rate), where=exposures != 0), []
    for row, strip in enumerate(strips):
        moved, own = frozen.moved(replace(gains, weights=gains.weights[row]), strip, matrix), ladder.rows == row
        opened[own] = np.log(moved.matching(opened[own])) - np.einsum("ni,ni->n", by_exposure, moved.exposures)
        gradients.append(basis.gradient(moved, table, misses))
    return _Gaps(frozen, table, basis, np.ones(len(misses)), misses, opened, np.array(gradients)[ladder.rows])


def _nudged(gaps: _Gaps, origin: Lmm, turned: list[Correlation]) -> tuple[Floats, Floats]:
    """What each nudge to the correlation adds to the gaps, and to the gradient."""
    nearby = [replace(gaps.frozen, correlation=each) for each in turned]
    opened = -np.log([each.deviations(origin.volatility) for each in nearby])
    gradients = np.array([gaps.basis.gradient(each, gaps.table, gaps.misses) for each in nearby])
    return opened[1:] - opened[0], gradients[1:] - gradients[0]


def _smooth_changes(
    ladder: MarketStack, strips: list[Strip], origin: Lmm, form: Form, shaped_by: Lmm | None, turned: list[Correlation]
) -> tuple[CellChanges, Nudged]:
    solution, shaping = origin.solution, (shaped_by or origin).solution
    assert solution is not None
    assert shaping is not None
    logits, on_caplets = logit([strip.durations for strip in strips])[ladder.rows], origin.strip.target == "caplets"
    free, has_level = shaping.numbers[:4] if shaped_by or form == "abcd" else None, not on_caplets and form != "abcd"
    frozen, table, basis, counted, misses, opened, gradients = found = (_caplet_gaps if on_caplets else _swaption_gaps)(
        ladder, strips, origin, lambda grid: Basis.of(grid, solution, free, has_level)
    )
    jacobian, gaps = frozen.cell_slopes(table), opened[1:] - opened[0]
    slopes = basis.of_options(jacobian)
    hessian = slopes.T * counted @ slopes + basis.curvature(frozen, table, misses)
    pushes = gaps * counted @ slopes - (gradients[1:] - gradients[0])
    pushes += np.outer(gaps @ counted / counted.sum(), basis.pulls @ basis.usual_slopes)
    more_gaps, more_gradients = _nudged(found, origin, turned or [origin.correlation])
    pushes = np.vstack([pushes, more_gaps * counted @ slopes - more_gradients])
    if shaped_by is not None:
        shaped, nudged = _smooth_changes(ladder, strips, shaped_by, "abcd", None, turned)
        hessian[:4], pushes[:, :4] = np.eye(4, len(hessian)), np.vstack([shaped.numbers, nudged.numbers])[:, :4]
    numbers, more = np.split(np.linalg.solve(hessian, pushes.T).T, [len(gaps)])
    moves = logits[1:] - logits[0], numbers, gaps - numbers @ slopes.T
    changes = CellChanges(frozen.grid, table[..., None], origin.correlation.matrix(), basis, *moves, on_caplets)
    nudged = Nudged(more, more_gaps - more @ slopes.T)
    return changes if on_caplets or len(strips) > 1 else changes.localised(jacobian), nudged


@dataclass(frozen=True)
class LmmResponse:
    model: Lmm
    changes: CellChanges | CorrelationChanges
    keeps_paths: ClassVar[bool] = True

    @classmethod
    def of(
        cls,
        ladder: MarketStack,
        base: Correlated,
        origin: Lmm,
        settings: ForwardRateParameters,
        form: Form,
        shaped_by: Lmm | None = None,
    ) -> "LmmResponse":
        """A shape that the origin's fit keeps may be that of another fit, which moves it."""
        strips = [origin.strip.nearby(ladder.markets[n], settings) for n in np.unique(ladder.rows, True)[1]]
        fitted = base.spreads.solution if base.spreads else None
        turned = fitted.turned(settings, origin.strip) if fitted else []
        held, nudged = _smooth_changes(ladder, strips, origin, form, shaped_by, turned)
        return cls(
            origin,
            CorrelationChanges.of(ladder, strips, origin, held, fitted, settings, turned, nudged) if fitted else held,
        )

    def simulate(self, draws: Draws, last_date: int, last_maturity: int) -> "_Paths":
        model = self.model
        paths, mixed = model.simulate(draws, last_date, last_maturity), None
        if self.changes.moves_correlations:
            mixed = RescaledPaths(paths, model.grid, model.terminal, model.strip.durations, self.changes)
        return _Paths(paths, self.changes, mixed)


class _Paths(NamedTuple):
    paths: LmmPaths
    changes: Changes
    mixed: RescaledPaths | None  # the same, seen on every step too, for the slopes in correlation

    def observe(self, baskets: Baskets) -> Floats:
        return (self.mixed or self.paths).observe(baskets)

    def reverse(self, baskets: Baskets, adjoints: Floats) -> Slopes:
        weights, slopes = self.paths.slopes(baskets, adjoints)
        if self.mixed is not None:
            slopes = slopes._replace(mixes=self.mixed.slopes(baskets, adjoints)[1].mixes)
        return Slopes(weights, self.changes(slopes))

    def factors(self, dates: Ints) -> list[Floats]:
        return self.paths.factors(dates)
