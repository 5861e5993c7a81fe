"""One currency's market in each of a block of scenarios. Their curves are solved together, from the base's."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from riskbatch.engine.calibrating.bumped_markets import BumpedMarkets
from riskbatch.errors import PricingError
from riskbatch.market.curves.bootstrap import solve_shocked
from riskbatch.market.curves.discount import Curves
from riskbatch.market.market import Market, build_market
from riskbatch.market.market_data import MarketData
from riskbatch.scenarios.bumps import Risks
from riskbatch.scenarios.shocks import Scenario


@dataclass(frozen=True)
class Unshocked:
    data: MarketData
    market: Market

    def states(self, market: Market) -> BumpedMarkets:
        """Of one of the markets that it has shocked."""
        return BumpedMarkets(Risks(), (market,), ({},), is_unshocked=market is self.market)

    def _lost(self, why: str) -> Market:
        """No curve, so every trade fails with the reason."""
        curves = Curves(self.data.as_of, self.data.discount_index, {}, dict.fromkeys(self.market.indices, why))
        return build_market(self.data, solved=curves)

    def shocked(self, scenarios: Sequence[Scenario]) -> list[Market]:
        """One that moves no quote has this very market."""
        markets, moved = [self.market] * len(scenarios), dict[int, MarketData]()
        for n, scenario in enumerate(scenarios):
            try:
                if not np.array_equal((data := scenario.market(self.data)).values, self.data.values):
                    moved[n] = data
            except PricingError as error:
                markets[n] = self._lost(str(error))
        if moved:
            values = np.array([self.data.values, *(data.values for data in moved.values())])
            curves, is_solved = solve_shocked(self.data.curves, values, self.market.curves, self.market.solutions)
            for row, (n, data) in enumerate(moved.items()):
                markets[n] = build_market(data, solved=curves.take(row) if is_solved[row] else None)
        return markets


def unshocked_market(data: MarketData) -> Unshocked:
    return Unshocked(data, build_market(data))


def shocked_states(unshocked: Unshocked, scenario: Scenario) -> BumpedMarkets:
    return unshocked.states(unshocked.shocked([scenario])[0])
