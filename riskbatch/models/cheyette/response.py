"""Each bucket of a ladder moves a Cheyette model's calibration by a few small bumps of its parameters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from riskbatch.market.stack import MarketStack
from riskbatch.models.calibration.fit_slopes import parameter_moves
from riskbatch.models.calibration.nearby_options import nearby_readings
from riskbatch.models.calibration.smile_options import laid_out
from riskbatch.models.cheyette.adi_reverse import ReversibleAdi
from riskbatch.models.cheyette.dynamics import CheyetteDynamics
from riskbatch.models.cheyette.model import Cheyette
from riskbatch.models.cheyette.path_response import PathResponse
from riskbatch.models.cheyette.projection import rate_at
from riskbatch.models.cheyette.record import Record
from riskbatch.models.cheyette.steps import INVERSE_WIDEST, VOLATILITY, Steps
from riskbatch.numerics.arrays import Floats

NUDGE = 1e-3  # of an unknown


def followed(ladder: MarketStack, record: Record, origin: Cheyette) -> tuple[list[Cheyette], Floats]:
    """Return the origin with each unknown bumped, and each bucket's multiple of that bump. `record` is the origin's.

    A curve moves the model's volatilities as it moves the slope of their rates in x. It moves the parameters so
    little that the simulated ratio need not follow them.
    """
    smile, unknowns, x = record.smile, record.unknowns, record.solution.x
    (floating, annuity), zero = smile.options.rates.ratio(ladder.curves), np.zeros(len(smile.options))
    read = partial(laid_out, strikes=smile.strikes)
    layouts = nearby_readings(ladder, smile.options.rates, floating.today() / annuity.today(), read)
    options = replace(smile.options, floating=floating, annuity=annuity)
    up, down = (rate_at(options, origin.mean_reversion, origin.as_of, zero + each, zero) for each in (1e-3, -1e-3))
    slopes, problem_for = (up - down)[ladder.rows], partial(unknowns.problem, start=record.start)
    growths, simulates = (slopes[1:] / slopes[0] - 1)[..., None], not ladder.rows.any()
    moves = parameter_moves(problem_for, smile, record.solution, layouts, growths, simulates)
    return [unknowns.applied_to(origin, x + each) for each in NUDGE * np.eye(len(x))], moves / NUDGE


@dataclass(frozen=True)
class CheyetteResponse(PathResponse):
    model: Cheyette
    nudged: Sequence[Cheyette]

    def _steps_of(self, nudged: CheyetteDynamics) -> Steps:
        """Return a nudged model's steps, in which the ceiling moves in proportion to σ, as a calibration moves it."""
        steps, own = super()._steps_of(nudged), self._steps.scalars
        steps.scalars[:, INVERSE_WIDEST] = own[:, INVERSE_WIDEST] * own[:, VOLATILITY] / steps.scalars[:, VOLATILITY]
        return steps

    def lattice(self, level: int, last_maturity: int) -> ReversibleAdi:
        kept = [n for n in range(len(self.nudged)) if n not in self.turned]
        return ReversibleAdi(
            self.model.refined(level), last_maturity, [self.nudged[n] for n in kept], self.amounts[:, kept]
        )

    @property
    def repriced(self) -> list[tuple[Cheyette, Floats]]:
        return [(self.nudged[n], self.amounts[:, n]) for n in self.turned]
