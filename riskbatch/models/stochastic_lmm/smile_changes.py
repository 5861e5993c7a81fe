"""A ladder's buckets also move a value through the parameters of a stochastic volatility.

The reverse pass holds them. The buckets move them along a few directions that matter, so a model is fitted again at the
money a small step along each, and simulated on the same draws.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from riskbatch.market.baskets import Baskets
from riskbatch.market.stack import MarketStack
from riskbatch.models.adjoint import Response, ReversiblePaths, Slopes
from riskbatch.models.calibration.options import CalibrationOptions
from riskbatch.models.lmm.calibration import Targets
from riskbatch.models.lmm.model import quoted_options
from riskbatch.models.lmm.paths import LmmPaths
from riskbatch.models.lmm.response import reference_of
from riskbatch.models.stochastic_lmm.at_the_money import match_at_the_money, some_smiles
from riskbatch.models.stochastic_lmm.model import DrivenLmm
from riskbatch.models.stochastic_lmm.smile_fit import SmileRow, nearby_matrices
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.numerics.draws import Draws

_STEP = 0.003  # in the parameter that moves most
_LEAST_EFFECT = 1e-3  # of a direction on any volatility, over the most that a bucket moves a quote
_MOST_DIRECTIONS = 4
_LEFT_AT_THE_MONEY = 0.1  # about the share of a change there that scalings leave to the options that are not quoted

# The origin's model with other numbers, before it is fitted again at the money.
Moved = Callable[[Floats], DrivenLmm]


def _effects(moved: Moved, numbers: Floats, options: CalibrationOptions) -> Floats:
    """Return each parameter's effect on the smiles' log volatilities, by (parameter, option and strike)."""
    trials = numbers + _STEP * np.eye(len(numbers) + 1, len(numbers), -1)
    logs = np.log([options.implied(np.maximum(moved(each).time_values(options), 1e-14)) for each in trials])
    logs -= (1 - _LEFT_AT_THE_MONEY) * logs[:, :, logs.shape[2] // 2, None]
    return np.reshape(logs[1:] - logs[0], (len(numbers), -1)) / _STEP


def _largest_move(ladder: MarketStack, options: CalibrationOptions) -> float:
    """Return the largest move that any bucket makes in a forward or a normal volatility, over the mean volatility."""
    tables = nearby_matrices(ladder, options)
    return float(np.ptp(tables, axis=0).max() / SmileRow.of(tables[0]).volatilities.mean())


def _directions(changes: Floats, effects: Floats, least: float) -> list[tuple[Floats, Floats]]:
    """Return a few directions in the parameters, each with the buckets' multiples of it.

    The first is the sum of the buckets' changes, so that they add up.
    """
    found, whole = [], changes.sum(axis=0)
    if np.abs(effect := whole @ effects).max() > least:
        found.append((whole, changes @ effects @ effect / (effect @ effect)))
        changes = changes - np.outer(found[0][1], whole)
    left, sizes, right = np.linalg.svd(changes @ effects, full_matrices=False)
    matters = sizes * np.abs(left).max(axis=0) * np.abs(right).max(axis=1) > least
    return [*found, *((each @ changes, each) for each in left.T[matters])][:_MOST_DIRECTIONS]


@dataclass(frozen=True)
class SmileResponse:
    held: Response
    models: tuple[DrivenLmm, ...]
    multiples: Floats  # of the step to each of those, by (bucket, model)
    keeps_paths: ClassVar[bool] = True

    def simulate(self, draws: Draws, last_date: int, last_maturity: int) -> "_SmilePaths":
        stepped = [each.simulate(draws, last_date, last_maturity) for each in self.models]
        return _SmilePaths(self.held.simulate(draws, last_date, last_maturity), stepped, self.multiples)


def with_smile_changes(
    held: Response, ladder: MarketStack, moved: Moved, numbers: Floats, changes: Floats, excited: float | None = None
) -> Response:
    """Return the `held` response with the effect of the buckets' moves in the smile's parameters added.

    `changes` are in the `numbers`, by (bucket, number). `excited` is a scenario's, as in `DrivenLmm.started`.
    """
    market = ladder.markets[0]
    quoted = quoted_options(market, moved(numbers).strip)
    effects, least = _effects(moved, numbers, some_smiles(market, quoted).options), _largest_move(ladder, quoted)
    models, multiples = [], []
    for direction, shares in _directions(changes, effects, _LEAST_EFFECT * least):
        size = np.abs(direction).max() / _STEP
        model = moved(numbers + direction / size)
        targets = Targets.of(market, model.strip, reference_of(model).correlation)
        fitted = match_at_the_money(targets, model.driver, model.form, model.solution, model.power)
        models.append(replace(model, volatility=replace(fitted[0], surface=model.volatility.surface)).started(excited))
        multiples.append(size * shares)
    return SmileResponse(held, tuple(models), np.transpose(multiples)) if models else held


class _SmilePaths(NamedTuple):
    held: ReversiblePaths
    stepped: list[LmmPaths]
    multiples: Floats

    def observe(self, baskets: Baskets) -> Floats:
        return self.held.observe(baskets)

    def reverse(self, baskets: Baskets, adjoints: Floats) -> Slopes:
        slopes = self.held.reverse(baskets, adjoints)
        here = np.einsum("bp,bp->", adjoints, self.observe(baskets))
        changes = np.array([np.einsum("bp,bp->", adjoints, each.observe(baskets)) for each in self.stepped]) - here
        return slopes._replace(rungs=slopes.rungs + self.multiples @ changes)

    def factors(self, dates: Ints) -> list[Floats]:
        return self.held.factors(dates)
