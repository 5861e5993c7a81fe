"""This module places baskets among a Cheyette model's time steps, once for all the bumps and blocks that ask."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from riskbatch.market.baskets import Baskets
from riskbatch.market.conventions.dates import years
from riskbatch.models.cheyette.dynamics import CheyetteDynamics
from riskbatch.models.cheyette.observe import Entries, SeenDates, Sight
from riskbatch.models.cheyette.steps import exposures_of, factor_loadings
from riskbatch.numerics.arrays import Flags, Floats, Ints, Singles
from riskbatch.numerics.draws import Draws
from riskbatch.numerics.off_grid import OffGrid

_NO_NOISE = np.empty((0, 0), np.float32)


@dataclass(frozen=True)
class Placed:
    """Placed baskets are the part of a `Sight` that no weight and no draw moves."""

    seen: OffGrid
    dates: SeenDates
    order: Ints  # each entry's place among the baskets' own
    owners: Ints
    opens: Flags
    is_paired: Flags
    empty: Ints  # the baskets with no entry
    terms: Floats  # from the middle of the step

    @classmethod
    def of(cls, model: CheyetteDynamics, draws: Draws, baskets: Baskets) -> "Placed":
        layout = model.step_dates, baskets.dates, baskets.offsets, baskets.maturities
        key = tuple(each.astype(np.int64, copy=False).tobytes() for each in layout)
        return draws.remember((cls, key), lambda: _placed(*key))

    @cached_property
    def _gaps(self) -> dict[tuple[float, ...], Singles]:
        return {}

    def exposures(self, reversions: tuple[float, ...]) -> Floats:
        return exposures_of(factor_loadings(reversions, self.terms))

    def gaps(self, reversions: tuple[float, ...]) -> Singles:
        if (gaps := self._gaps.get(reversions)) is None:
            exposures, firsts = self.exposures(reversions), self.dates.ends[self.dates.ends < len(self.terms)]
            gaps = np.diff(exposures, axis=0, prepend=0.0).astype(np.float32, order="C")
            gaps[firsts] = exposures[firsts]
            if len(self._gaps) > 3:
                self._gaps.clear()
            self._gaps[reversions] = gaps
        return gaps

    def sight(self, model: CheyetteDynamics, draws: Draws, weights: Floats) -> Sight:
        seen, motions, between = self.seen, len(model.reversions), self.seen.spread.nonzero()[0]
        noise, noise_rows = _NO_NOISE, np.zeros((len(seen.dates), motions), np.int64)
        if len(between):
            dimensions = seen.dimensions(between[:, None], np.arange(motions)).ravel()
            noise, rows = draws.shared_singles(dimensions, seen.dates[between].repeat(motions))
            noise_rows[between] = rows.reshape(-1, motions)
        entries = Entries(self.owners, self.opens, self.is_paired, self.gaps(model.reversions), weights[self.order])
        return Sight(self.dates, entries, noise, noise_rows)


@lru_cache(maxsize=64)
def _placed(*layout: bytes) -> Placed:
    steps, dates, offsets, maturities = (np.frombuffer(each, np.int64) for each in layout)
    seen, counts = OffGrid.locate(steps, dates), np.diff(offsets)
    start, end, owner = steps[seen.step], steps[seen.step + 1], np.arange(len(dates)).repeat(counts)
    order = np.argsort(bonds := (seen.place[owner] << 32) + maturities, kind="stable")
    is_paired = np.diff(bonds[order], append=-1) == 0
    owners, firsts = owner[order], np.empty(len(dates), np.int64)
    firsts[owners[::-1]] = np.arange(len(order))[::-1]
    opens, places = firsts[owners] == np.arange(len(order)), seen.place[owners]
    kept, ends = (1 - seen.share) * (seen.ordinal > 0), np.cumsum(np.bincount(places, minlength=len(start)))
    seen_dates = SeenDates(seen.step, kept, seen.share, seen.spread, (seen.dates - start) / (end - start), ends)
    terms = years(maturities[order] - ((start + end) / 2)[places])
    return Placed(seen, seen_dates, order, owners, opens, is_paired, np.flatnonzero(counts == 0), terms)
