"""A figure is translated to the reporting currency at its own scenario's FX spots.

A currency's rise changes what a trade is worth in the reporting currency even where its own value stays as it is, so
the translated `fx_delta` has that too.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from riskbatch.engine.reducing.columns import COLUMN, Columns
from riskbatch.job.job import Job
from riskbatch.market.curves.links import spot_route
from riskbatch.market.quotes import spots_among
from riskbatch.numerics.arrays import Floats, Ints


class _FxBucket(NamedTuple):
    """The translated bucket is `own` × the trade's bucket + `of_value` × its value. Both are by currency."""

    column: int
    own: Floats
    of_value: Floats


@dataclass(frozen=True)
class Translation:
    """A translation holds each currency's rate to the reporting one, and a last entry for trades with no currency."""

    rates: Floats  # in the base scenario
    moves: Floats  # by scenario first: the factors on those
    buckets: Sequence[_FxBucket]

    @classmethod
    def of(cls, job: Job, currencies: Sequence[str], columns: Columns) -> "Translation | None":
        if (target := job.settings.reporting_currency) is None:
            return None
        spots, places = spots_among(job.quotes), columns.places(True)
        moves = np.ones((len(job.scenarios), len(currencies) + 1))
        for n, currency in enumerate(currencies):
            for pair, power in spot_route(spots, currency, target) or ():
                moves[:, n] *= np.array([scenario.spot_factor(pair) for scenario in job.scenarios]) ** power
        buckets, sides = [], job.settings.bumps.fx_sides
        for rising in columns.buckets["fx_delta"]:
            powers = np.array([(name == rising) - (target == rising) for name in (*currencies, target)])
            own = np.mean([factor**powers for factor, _ in sides], axis=0)
            of_value = np.sum([weight * (factor**powers - 1) for factor, weight in sides], axis=0)
            buckets.append(_FxBucket(places["fx_delta", rising], own, of_value))
        return cls(np.array([*(job.fx.get(name, 0.0) for name in currencies), 0.0]), moves, buckets)

    def moved(self, figures: Floats, scenarios: Sequence[int], currencies: Ints) -> Floats:
        """Adjust figures by (column, scenario, trade) for FX moves, so that the base's rates then convert them."""
        buckets = [bucket for bucket in self.buckets if bucket.column < len(figures)]
        if not buckets and (self.moves[list(scenarios)] == 1).all():
            return figures
        moved = figures * self.moves[list(scenarios)][:, currencies]
        for column, own, of_value in buckets:
            moved[column] = own[currencies] * moved[column] + of_value[currencies] * moved[COLUMN["pv"]]
        return moved
