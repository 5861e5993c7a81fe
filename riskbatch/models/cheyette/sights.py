"""This module places baskets among a Cheyette model's time steps, once for all the bumps and blocks that ask."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from riskbatch.market.baskets import Baskets
from riskbatch.market.conventions.dates import years
from riskbatch.models.cheyette.dynamics import CheyetteDynamics
from riskbatch.models.cheyette.observe import Entries, SeenDates, Sight
from riskbatch.models.cheyette.series import Runs
from riskbatch.models.cheyette.steps import exposures_of, factor_loadings
from riskbatch.numerics.arrays import Flags, Floats, Ints, Singles
from riskbatch.numerics.draws import Draws
from riskbatch.numerics.off_grid import OffGrid

_NO_NOISE = np.empty((0, 0), np.float32)
_FEWEST_IN_SERIES, _LONGEST_RUN = 6, 3833  # entries of a basket, and days


@dataclass(frozen=True)
class Placed:
    """Placed baskets are the part of a `Sight` that no weight and no draw moves.

    The entries that are valued bond by bond come first, and then those in runs.
    """

    seen: OffGrid
    dates: SeenDates
    order: Ints  # each entry's place among the baskets' own
    terms: Floats  # from the middle of the step
    empty: Ints  # the baskets with no entry
    singly: tuple[Ints, Flags, Flags]  # the first fields of `Entries`
    in_runs: tuple[Ints, Ints]  # the first fields of `Runs`

    @classmethod
    def of(cls, model: CheyetteDynamics, draws: Draws, baskets: Baskets, takes_series: bool = True) -> "Placed":
        layout = model.step_dates, baskets.dates, baskets.offsets, baskets.maturities
        key = tuple(each.astype(np.int64, copy=False).tobytes() for each in layout)
        takes_series &= len(model.reversions) == 1
        return draws.remember(("placed", takes_series, key), lambda: _placed(takes_series, *key))

    @cached_property
    def _loaded(self) -> dict[tuple[float, ...], tuple[Singles, Floats, Floats]]:
        return {}

    def exposures(self, reversions: tuple[float, ...]) -> Floats:
        """Return the exposures of the entries that are valued bond by bond."""
        return exposures_of(factor_loadings(reversions, self.terms[: len(self.singly[0])]))

    def _loadings(self, reversions: tuple[float, ...]) -> tuple[Singles, Floats, Floats]:
        """Return the `gaps` of `Entries`, the `shapes` of `Runs`, and the place of each entry in its run."""
        if (found := self._loaded.get(reversions)) is None:
            exposures, ends, (firsts, lasts) = self.exposures(reversions), self.dates.ends, self.in_runs[1].T[2:]
            gaps, starts = np.diff(exposures, axis=0, prepend=0.0), ends[ends < len(exposures)]
            gaps[starts] = exposures[starts]
            loadings = factor_loadings(reversions, self.terms[len(exposures) :])[:, 0]
            low, high = loadings[firsts], loadings[lasts - 1]
            centres, widths = (low + high) / 2, np.maximum((high - low) / 2, 1e-6)
            places = (loadings - centres.repeat(lasts - firsts)) / widths.repeat(lasts - firsts)
            if len(self._loaded) > 3:
                self._loaded.clear()
            found = gaps.astype(np.float32, order="C"), np.column_stack([centres, widths]), places
            self._loaded[reversions] = found
        return found

    def sight(self, model: CheyetteDynamics, draws: Draws, weights: Floats) -> Sight:
        seen, motions, between = self.seen, len(model.reversions), self.seen.spread.nonzero()[0]
        noise, noise_rows = _NO_NOISE, np.zeros((len(seen.dates), motions), np.int64)
        if len(between):
            dimensions = seen.dimensions(between[:, None], np.arange(motions)).ravel()
            noise, rows = draws.shared_singles(dimensions, seen.dates[between].repeat(motions))
            noise_rows[between] = rows.reshape(-1, motions)
        (gaps, shapes, places), weights = self._loadings(model.reversions), weights[self.order]
        runs = Runs(*self.in_runs, shapes, np.array([places, weights[len(gaps) :]]))
        return Sight(self.dates, Entries(*self.singly, gaps, weights[: len(gaps)]), runs, noise, noise_rows)


def _runs(owners: Ints, maturities: Ints) -> Ints:
    """Cut baskets, whose entries are sorted, into runs of equal length. Return those as in `Runs`."""
    firsts = np.flatnonzero(is_first := np.diff(owners, prepend=-1) != 0)
    counts = np.diff(firsts, append=len(owners))
    starts, lengths = maturities[firsts], maturities[firsts + counts - 1] - maturities[firsts] + 1
    parts = (
        (maturities - starts.repeat(counts)) * (-(-lengths // _LONGEST_RUN)).repeat(counts) // lengths.repeat(counts)
    )
    firsts = np.flatnonzero(is_first | (np.diff(parts, prepend=-1) != 0))
    return np.column_stack([owners[firsts], is_first[firsts], firsts, firsts + np.diff(firsts, append=len(owners))])


@lru_cache(maxsize=32)
def _placed(takes_series: bool, *layout: bytes) -> Placed:
    steps, dates, offsets, maturities = (np.frombuffer(each, np.int64) for each in layout)
    seen, counts = OffGrid.locate(steps, dates), np.diff(offsets)
    start, end, owner = steps[seen.step], steps[seen.step + 1], np.arange(len(dates)).repeat(counts)
    place, is_long = seen.place[owner], (takes_series & (counts >= _FEWEST_IN_SERIES)).repeat(counts)
    short, long, bonds = np.flatnonzero(~is_long), np.flatnonzero(is_long), (place << 32) + maturities
    short = short[np.argsort(bonds[short], kind="stable")]
    long = long[np.argsort(((place[long] * len(dates) + owner[long]) << 20) + maturities[long], kind="stable")]
    owners, firsts, runs = owner[short], np.empty(len(dates), np.int64), _runs(owner[long], maturities[long])
    firsts[owners[::-1]] = np.arange(len(short))[::-1]
    singly = owners, firsts[owners] == np.arange(len(short)), np.diff(bonds[short], append=-1) == 0
    ends, run_ends = (np.cumsum(np.bincount(seen.place[each], minlength=len(start))) for each in (owners, runs[:, 0]))
    kept, elapsed = (1 - seen.share) * (seen.ordinal > 0), (seen.dates - start) / (end - start)
    seen_dates, order = SeenDates(seen.step, kept, seen.share, seen.spread, elapsed, ends), np.append(short, long)
    terms = years(maturities[order] - ((start + end) / 2)[place[order]])
    return Placed(seen, seen_dates, order, terms, np.flatnonzero(counts == 0), singly, (run_ends, runs))
