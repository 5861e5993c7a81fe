"""The paths of references' models on one block are kept for the next trade that needs the same model."""

from typing import Any, Protocol, TypeVar, cast

from riskbatch.market.baskets import Baskets
from riskbatch.numerics.draws import Draws

_MOST_KEPT = 3  # where each trade has models of its own, more would only fill memory

Simulated = TypeVar("Simulated", covariant=True)


class PathSource(Protocol[Simulated]):
    def simulate(self, draws: Draws, last_date: int, last_maturity: int) -> Simulated: ...


class KeptPaths:
    """Kept paths serve any trade that they reach far enough for, since a simulation's limits change no bit."""

    def __init__(self, draws: Draws) -> None:
        self.draws = draws
        self._kept: list[tuple[object, int, int, Any]] = []

    def of(self, source: PathSource[Simulated], baskets: Baskets) -> Simulated:
        last_date, last_maturity = int(baskets.dates.max()), int(baskets.maturities.max())
        for other, date, maturity, paths in self._kept:
            if other is source and date >= last_date and maturity >= last_maturity:
                return cast(Simulated, paths)
        self._kept = [each for each in self._kept if each[0] is not source][1 - _MOST_KEPT :]
        paths = source.simulate(self.draws, last_date, last_maturity)
        self._kept.append((source, last_date, last_maturity, paths))
        return paths
