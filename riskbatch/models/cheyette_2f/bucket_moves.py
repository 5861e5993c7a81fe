"""Each bucket of a ladder moves the two fits of `cheyette_2f`: first its shape, and then the trade's own fit."""

import weakref
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from riskbatch.market.conventions.dates import years
from riskbatch.market.rates import SingleRates
from riskbatch.market.stack import MarketStack
from riskbatch.models.calibration.corrected_fit import Round, SmileProblem
from riskbatch.models.calibration.fit_slopes import parameter_moves
from riskbatch.models.calibration.nearby_options import nearby_readings, nearby_volatilities
from riskbatch.models.calibration.smile_options import SmileOptions, laid_out
from riskbatch.models.cheyette.response import NUDGE
from riskbatch.models.cheyette_2f.calibration import TwoFactorRecord
from riskbatch.models.cheyette_2f.model import TwoFactor
from riskbatch.models.cheyette_2f.parameters import TwoFactorParameters
from riskbatch.models.cheyette_2f.shape import ShapeProblem, TwoFactorShape, shape_problem
from riskbatch.models.cheyette_2f.targets import TwoFactorTargets
from riskbatch.numerics.arrays import Floats

_recent: list[tuple[weakref.ref[MarketStack], str, Floats]] = []  # every trade's calibration needs the same shape's


def _forwards_and_exposures(ladder: MarketStack, rates: SingleRates, model: TwoFactor) -> tuple[Floats, Floats]:
    """Return the rates by (curves, option), and their slopes in the two factors by (factor, curves, option)."""
    (floating, annuity), times = rates.ratio(ladder.curves), rates.variance_times(model.as_of)
    top, bottom = (
        [each.total(own) for own in model.loadings(years(each.maturities - model.as_of) - times[each.owner]).T]
        for each in (floating, annuity)
    )
    forwards = floating.today() / annuity.today()
    return forwards, np.array(
        [(forwards * below - above) / annuity.today() for above, below in zip(top, bottom, strict=True)]
    )


def _in_each_market(ladder: MarketStack, targets: TwoFactorTargets, model: TwoFactor) -> tuple[Floats, Floats]:
    """Return the layouts and growths of `parameter_moves`. A spread's volatility moves as that of two normal rates."""
    rates, spreads = targets.smiles.options.rates, targets.spreads
    forwards, exposures = _forwards_and_exposures(ladder, rates, model)
    layouts = nearby_readings(ladder, rates, forwards, partial(laid_out, strikes=targets.smiles.strikes))
    if spreads is not None:
        both, money = (spreads.long.rates, spreads.short.rates), np.zeros((len(spreads), 1))
        levels, slopes = zip(*(_forwards_and_exposures(ladder, each, model) for each in both), strict=True)
        long, short = (nearby_volatilities(ladder, *each, money) for each in zip(both, levels, strict=True))
        variances = long**2 + short**2 - 2 * np.array([[node.correlation] for node in spreads.nodes]) * long * short
        scales, rows = np.sqrt((variances + 1e-12) / (variances[0] + 1e-12)), slice(len(rates.fixing), None)
        own = (
            0 * scales + targets.offsets[rows],
            scales * targets.options.volatilities[rows],
            targets.weights[rows] / scales,
        )
        layouts = np.concatenate([layouts, np.stack(own, axis=1)], axis=2)
        exposures = np.concatenate([exposures, slopes[0] - slopes[1]], axis=2)
    (a, b), y = exposures[:, ladder.rows], model.covariances(targets.options.times)
    variances = a * a * y[0] + 2 * a * b * y[1] + b * b * y[2]
    return layouts, np.sqrt(variances[1:] / variances[0])[..., None] - 1


def _shape_moves(ladder: MarketStack, problem: ShapeProblem, shape: TwoFactorShape, key: str) -> Floats:
    for stack, known, moves in tuple(_recent):
        if stack() is ladder and known == key:
            return moves
    ones = np.ones(problem.targets.weights.shape)
    layouts, growths = _in_each_market(ladder, problem.targets, shape.model)
    moves = parameter_moves(problem.on, problem.targets, Round(shape.minimum, ones, ones, 0.0), layouts, growths, False)
    _recent[:] = [*_recent[-3:], (weakref.ref(ladder), key, moves)]
    return moves


def followed(
    settings: TwoFactorParameters, ladder: MarketStack, index: str, record: TwoFactorRecord
) -> tuple[list[TwoFactor], Floats]:
    """Return the model with each unknown of the two fits bumped, and each bucket's multiple of that bump."""
    shape, set_up, x = record.shape, record.set_up, record.solution.x
    problem = shape_problem(settings, ladder.markets[0], index, shape.is_quoted)
    by_shape = _shape_moves(ladder, problem, shape, repr((settings, index))) / NUDGE
    shapes = (
        replace(shape, model=problem.model(shape.minimum.x + each)) for each in NUDGE * np.eye(len(shape.minimum.x))
    )
    reshaped = [replace(set_up, start=each.on_pieces_of(set_up.start)) for each in shapes]
    layouts, growths = _in_each_market(ladder, set_up.targets, set_up.model(x))

    def problem_for(targets: SmileOptions) -> SmileProblem:
        return replace(set_up, targets=cast(TwoFactorTargets, targets)).problem

    others, simulates = [each.problem for each in reshaped], not ladder.rows.any()
    moves = parameter_moves(problem_for, set_up.targets, record.solution, layouts, growths, simulates, others)
    moves = moves[: len(growths)] + by_shape @ moves[len(growths) :]
    nudged = [*(set_up.model(x + each) for each in NUDGE * np.eye(len(x))), *(each.model(x) for each in reshaped)]
    return nudged, np.hstack([moves / NUDGE, by_shape])
