"""This module finds volatility quotes that stand out from their neighbours in strike, expiry and tenor.

A smile can be a sharp V, and a short expiry can jump at an event. So a quote is suspect only if it stands out along
two axes, or very far along one.
"""

from collections.abc import Iterable, Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from riskbatch.market.market_data import MarketData
from riskbatch.market.suspects.kinds import SuspectVolatility
from riskbatch.numerics.arrays import Floats

_BETWEEN, _AT_AN_EDGE = np.log(1.3), np.log(1.7)  # the ratios to its neighbours that a quote may have
_ON_ONE_AXIS, _ON_ITS_ONLY_AXIS = 2.65, 1.8  # powers of those
_CLIFF = np.log(3.0)
_ROUNDS = 4


class _Point(NamedTuple):
    expiry: float
    tenor: float
    strike: float
    is_relative: bool


def _points(data: MarketData, index: str, on_swaps: bool) -> dict[_Point, int]:
    """Return each quote's row, by its point on the surface."""
    if on_swaps:
        cube = data.swaptions[index]
        nodes = np.nonzero(cube.real)[0]
        columns = cube.expiries[nodes], cube.swaps.tenors[nodes], cube.strikes[cube.real], cube.relative[cube.real]
        return dict(
            zip(map(_Point, *(column.tolist() for column in columns)), cube.rows[cube.real].tolist(), strict=True)
        )
    return {
        _Point(term.caplets.fixing[-1], 0.0, strike, is_relative): row
        for term in data.caps[index].terms
        for row, strike, is_relative in zip(
            term.rows.tolist(), term.strikes.tolist(), term.relative.tolist(), strict=True
        )
    }


def _lines(points: Iterable[_Point], axis: int) -> Iterable[list[_Point]]:
    lines: dict[tuple[float, ...], list[_Point]] = {}
    for point in sorted(points):
        lines.setdefault(point[:axis] + point[axis + 1 :], []).append(point)
    return lines.values()


def _excesses(logs: Floats) -> Floats:
    """Return how far each value is above its neighbours, or below if negative, in units of what is allowed.

    An end is compared with the next two, and with where they point.
    """
    excess = np.zeros(len(logs))
    low, high = np.minimum(logs[:-2], logs[2:]), np.maximum(logs[:-2], logs[2:])
    excess[1:-1] = (logs[1:-1] - np.clip(logs[1:-1], low, high)) / _BETWEEN
    for end, inner in ((0, logs[1:3]), (-1, logs[-2:-4:-1])):
        expected = [*inner, 2 * inner[0] - inner[-1]]
        excess[end] = (logs[end] - np.clip(logs[end], min(expected), max(expected))) / _AT_AN_EDGE
    return excess


def _between(values: Iterable[float], value: float) -> tuple[float, float]:
    others = set(values)
    return max((each for each in others if each < value), default=-np.inf), min(
        (each for each in others if each > value), default=np.inf
    )


def _standing_out(logs: Mapping[_Point, float]) -> dict[_Point, float]:
    """Score the points that stand out, negatively for the low ones. A bad point's neighbours are not blamed."""
    excesses: dict[_Point, list[float]] = {point: [] for point in logs}
    lines = [line for axis in range(3) for line in _lines(logs, axis) if len(line) > 1]
    for line in lines:
        for point, excess in zip(line, _excesses(np.array([logs[point] for point in line])).tolist(), strict=True):
            excesses[point].append(excess)
    scores = {}
    for point, by_axis in excesses.items():
        for sign in (1, -1) if any(by_axis) else ():
            largest, second = [*sorted((sign * excess for excess in by_axis), reverse=True), 0.0][:2]
            if second > 1 or largest > (_ON_ONE_AXIS if len(by_axis) > 1 else _ON_ITS_ONLY_AXIS):
                scores[point] = sign * (largest + max(second, 0.0))
    # A block has no one point that stands out, but it has a cliff for an edge.
    typical = float(np.median(list(logs.values())))
    for pair in (pair for line in lines if line[0].strike == line[-1].strike for pair in pairwise(line)):
        usual, odd = sorted(pair, key=lambda point: abs(logs[point] - typical))
        if min(abs(logs[odd] - logs[usual]), abs(logs[odd] - typical)) > _CLIFF:
            scores.setdefault(odd, (logs[odd] - typical) / _BETWEEN)
    outdone = {
        point
        for line in (lines if scores else ())
        for n, point in enumerate(line)
        for other in line[max(n - 2, 0) : n + 3]
        if scores.get(point, 0.0) * scores.get(other, 0.0) < 0 and abs(scores[other]) > abs(scores[point])
    }
    return {point: score for point, score in scores.items() if point not in outdone}


def contradicted_volatilities(data: MarketData, index: str, on_swaps: bool) -> Iterator[SuspectVolatility]:
    rows = _points(data, index, on_swaps)
    logs = dict(zip(rows, np.log(data.values[list(rows.values())]).tolist(), strict=True))
    for _ in range(_ROUNDS):
        if not (scores := _standing_out(logs)):
            return
        for point, score in scores.items():
            del logs[point]
            quote, peers = data.quotes[rows[point]], [other for other in rows if other.strike == point.strike]
            expiries = _between((peer.expiry for peer in peers), point.expiry)
            # A flat quote is stripped into its own caplets and the next cap's.
            if not on_swaps and data.caps[index].flat:
                expiries = expiries[0], _between((peer.expiry for peer in peers), expiries[1])[1]
            size = f"{1e4 * quote.value:.4g} bp" if quote.is_normal else f"{quote.value:.1%}"
            where = "smile and surface" if len(peers) < len(rows) else "surface"
            why = f"{quote.label} at {size} is too {'high' if score > 0 else 'low'} for the {where} around it"
            yield SuspectVolatility(
                why, index, on_swaps, expiries, _between((peer.tenor for peer in peers), point.tenor)
            )
