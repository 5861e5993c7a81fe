"""This module groups, by reason, the trades that a total leaves out or holds in doubt."""

import re
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

from riskbatch.remarks import DOUBT

UNPRICED, IN_DOUBT = "unpriced", "in doubt"
_FIGURE = re.compile(r"((?<![\w.-])-?\d[\d,.-]*\b(?![.,]\d))")  # a number or a date, and no part of a name


class Caveat(NamedTuple):
    kind: str
    reason: str  # with the range of each figure that differs among its trades
    trades: list[str]

    def text(self, most: int) -> str:
        count = len(self.trades)
        named = ", ".join(self.trades[:most]) + f" and {count - most:,} more" * (count > most)
        return f"{count:,} {self.kind} ({named}): {self.reason}"


def doubts_in(doubts: str, message: str) -> list[str]:
    """Return the reasons in a cell's `doubts`. A store that has no such variable holds them only in its message."""
    if doubts or DOUBT not in message:
        return doubts.splitlines()
    return [part.removeprefix(DOUBT) for part in message.split("; ") if part.startswith(DOUBT)]


def reasons_of(is_priced: bool, doubts: str, message: str) -> Iterator[tuple[str, str]]:
    """Yield the kind and the reason of each of a cell's caveats."""
    if is_priced:
        yield from ((IN_DOUBT, why) for why in doubts_in(doubts, message))
    else:
        yield UNPRICED, message or "the run has not reached it"


def _size(figure: str) -> tuple[float, str]:
    """Return a key that puts numbers in order, and dates too."""
    try:
        return float(figure.replace(",", "")), ""
    except ValueError:
        return 0.0, figure


def _span(figures: set[str]) -> str:
    return " to ".join(dict.fromkeys([min(figures, key=_size), max(figures, key=_size)]))


def grouped(rows: Iterable[tuple[str, str, str]]) -> list[Caveat]:
    """Group rows of (trade, kind, reason) whose reasons differ only in their figures.

    The unpriced come first, and then the largest groups.
    """
    alike: dict[tuple[str, ...], tuple[list[set[str]], dict[str, None]]] = {}
    split = lru_cache(maxsize=None)(_FIGURE.split)
    for trade, kind, reason in rows:
        parts = split(reason)
        figures, trades = alike.setdefault((kind, *parts[::2]), ([set() for _ in parts[1::2]], {}))
        for seen, figure in zip(figures, parts[1::2], strict=True):
            seen.add(figure)
        trades[trade] = None
    caveats = [
        Caveat(kind, "".join(map(str.__add__, words, [*map(_span, figures), ""])), list(trades))
        for (kind, *words), (figures, trades) in alike.items()
    ]
    return sorted(caveats, key=lambda caveat: (caveat.kind != UNPRICED, -len(caveat.trades)))
