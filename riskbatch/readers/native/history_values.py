"""This module aligns a history's values with the quotes of the job's own market."""

from collections.abc import Iterator, Mapping

import numpy as np

from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.readers.histories import HistoryDay


def _places(day: HistoryDay, places: Mapping[str, int], kinds: Mapping[str, str], relative: bool) -> Ints:
    """Return the place of each of a day's quotes among the job's, or -1.

    Normal and Black volatilities share their labels, but not their moves.
    """
    pairs = list(zip(day.labels, day.kinds, strict=True))
    alike = {label for label, kind in pairs if kinds.get(label) == kind}
    for label, kind in pairs:
        if label in kinds and label not in alike and not relative:
            raise ValueError(
                f"it has {label} as a {kind}, and the market as a {kinds[label]}; convert it, or set "
                "volatilities: relative"
            )
    is_used = [kinds.get(label) == kind or label not in alike for label, kind in pairs]
    return np.where(is_used, [places.get(label, -1) for label in day.labels], -1).astype(np.int64)


def aligned_days(
    days: Mapping[int, HistoryDay], kinds: Mapping[str, str], relative: bool
) -> Iterator[tuple[int, Floats]]:
    """Yield each date with its values of the job's quotes, in the job's order and with one spare at the end.

    A quote that the day lacks is NaN.
    """
    labels, rows, places = None, np.zeros(0, np.int64), {label: n for n, label in enumerate(kinds)}
    for date, day in sorted(days.items()):
        if day.labels is not labels:
            labels, rows = day.labels, _places(day, places, kinds, relative)
        values = np.full(len(places) + 1, np.nan)
        values[rows] = day.values
        values[-1] = np.nan
        yield date, values
