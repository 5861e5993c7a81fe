"""Where two segments of a curve overlap, the one with the higher `priority` number gives way, as in ORE."""

from collections.abc import Sequence
from itertools import pairwise

from riskbatch.market.conventions.quoting import QuoteConventions


def outranked(stated: Sequence[QuoteConventions], nodes: Sequence[int]) -> set[int]:
    """Return the places of the quotes that reach into the segment before or after their own, and give way to it."""
    segments: dict[int, list[int]] = {}
    for place, conventions in enumerate(stated):
        if conventions.segment is not None:
            segments.setdefault(conventions.segment, []).append(place)
    dropped: set[int] = set()
    for (number, earlier), (next_number, later) in pairwise(sorted(segments.items())):
        first, second = stated[earlier[0]], stated[later[0]]
        gap = 1 if first.min_distance is None else first.min_distance
        if next_number != number + 1:
            continue
        if (first.priority or 0) > (second.priority or 0):
            dropped |= {place for place in earlier if nodes[place] > min(nodes[n] for n in later) - gap}
        elif (first.priority or 0) < (second.priority or 0):
            dropped |= {place for place in later if nodes[place] < max(nodes[n] for n in earlier) + gap}
    return dropped
