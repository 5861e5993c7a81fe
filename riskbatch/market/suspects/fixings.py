"""A fixing is suspect if it stands out from those before and after it. A step, as a central bank makes, is not."""

from itertools import pairwise

import numpy as np

from riskbatch.market.conventions.dates import iso, month_of, years
from riskbatch.numerics.arrays import Floats, Ints

_NEIGHBOURS = 3  # on each side; their median ignores one more bad fixing
_LEAST, _PER_ROOT_YEAR = 35e-4, 0.02
_AT_A_MONTHS_END = 2.5  # times as much, since overnight rates spike then
_AT_AN_END = 0.015  # where a step cannot be told from a spike
_FRESH_DAYS = 10
_BREAK, _LONGEST_BLOCK = 0.008, 60
_FX_LEAST, _FX_PER_ROOT_YEAR = 0.04, 0.4  # of the logarithm; the second is about four deviations


def _rough_spikes(values: Floats) -> Ints:
    """Return the places that are worth a closer look: the ends, and wherever the rate moves."""
    moves = np.abs(np.diff(values, prepend=np.inf, append=np.inf)) > _LEAST
    return np.flatnonzero(np.convolve(moves, np.ones(2 * _NEIGHBOURS), "full")[_NEIGHBOURS : len(values) + _NEIGHBOURS])


def _usual(moves: Floats) -> float:
    """Return the largest move that is no surprise in a series like this. A few bad fixings must not set it."""
    if len(moves) > 60:
        return 3 * float(np.quantile(moves, 0.92))
    return 6 * float(np.median(moves)) if len(moves) > 8 else 0.0


def _blocks(name: str, dates: Ints, values: Floats) -> dict[int, str]:
    """Flag by date the runs that a large jump opens and its reverse closes, and a first run in another unit."""
    moves = np.diff(values)
    breaks = np.flatnonzero(
        np.abs(moves) > np.maximum(_BREAK + _PER_ROOT_YEAR * np.sqrt(years(np.diff(dates))), _usual(np.abs(moves)))
    )
    runs = [
        (first + 1, last + 1)
        for first, last in pairwise(breaks.tolist())
        if _NEIGHBOURS // 2 < last - first <= _LONGEST_BLOCK
        and abs(moves[first] + moves[last]) < 0.3 * abs(moves[first])
    ]
    if len(breaks) and breaks[0] > 0 and not runs:
        small, large = sorted(np.abs(values[breaks[0] : breaks[0] + 2]))
        is_lasting = breaks[0] + _NEIGHBOURS < np.append(breaks[1:], len(moves))[0]
        runs = [(0, int(breaks[0]) + 1)] * bool(is_lasting and large > max(8 * small, _AT_AN_END))
    return {
        date: f"the {name} fixings from {iso(dates[first])} to {iso(dates[after - 1])} are near "
        f"{np.median(values[first:after]):.2%}, and then jump to {values[after]:.2%}"
        for first, after in runs
        for date in dates[first:after].tolist()
    }


def contradicted_fx_fixings(name: str, dates: Ints, values: Floats) -> dict[int, str]:
    """Return the reason for each date whose FX rate is far from most of the nearest four, as an inverted one is."""
    suspects, levels = {}, np.log(values)
    jumps = np.flatnonzero(np.abs(np.diff(levels)) > _FX_LEAST)
    for n in np.union1d(jumps, jumps + 1).tolist():
        near = np.array([other for other in range(max(n - 2, 0), min(n + 3, len(dates))) if other != n])
        allowed = _FX_LEAST + _FX_PER_ROOT_YEAR * np.sqrt(years(np.abs(dates[near] - dates[n])))
        if 2 * np.count_nonzero(np.abs(levels[near] - levels[n]) > allowed) > len(near):
            suspects[int(dates[n])] = (
                f"the {name} fixing of {iso(dates[n])} is {values[n]:.6g}, "
                f"where its neighbours are near {np.median(values[near]):.6g}"
            )
    return suspects


def contradicted_fixings(name: str, dates: Ints, values: Floats, as_of: int, today: float | None) -> dict[int, str]:
    """Return the reason for each suspect date. `today` is the rate that the curve gives now."""
    suspects, is_fresh = {}, today is not None and as_of - int(dates[-1]) <= _FRESH_DAYS
    moves = np.abs(np.diff(values))
    for n in _rough_spikes(values).tolist():
        before, after = values[max(n - _NEIGHBOURS, 0) : n], values[n + 1 : n + 1 + _NEIGHBOURS]
        after = np.append(after, [today] * (is_fresh and len(after) < _NEIGHBOURS))
        # Of two neighbours, either may be the bad one.
        levels = [level for side in (before, after) for level in ([np.median(side)] if len(side) > 2 else side)]
        if not levels:
            continue
        gap = int(np.diff(dates[max(n - 1, 0) : n + 2]).max(initial=1))
        allowed = max(_LEAST + _PER_ROOT_YEAR * (max(gap - 4, 0) / 365) ** 0.5, _usual(moves[max(n - 60, 0) : n + 60]))
        allowed *= _AT_A_MONTHS_END if month_of(dates[n] - 1) != month_of(dates[n] + 3) else 1.0
        allowed = allowed if len(before) and len(after) else max(allowed, _AT_AN_END)
        nearest = np.clip(values[n], min(levels), max(levels))
        if abs(values[n] - nearest) > allowed:
            suspects[int(dates[n])] = (
                f"the {name} fixing of {iso(dates[n])} is {values[n]:.4%}, where its neighbours are near {nearest:.2%}"
            )
    suspects |= _blocks(name, dates, values)
    recent = float(np.median(values[-_NEIGHBOURS:]))
    if (
        today is not None
        and is_fresh
        and abs(recent - today) > _AT_AN_END
        and len(values) > 1
        and not suspects.keys() & set(dates[-2:].tolist())
    ):
        why = (
            f"the {name} fixings up to {iso(dates[-1])} are near {recent:.2%} and its curve starts at {today:.2%}, "
            "so check their unit"
        )
        return dict.fromkeys(dates.tolist(), why) | suspects
    return suspects
