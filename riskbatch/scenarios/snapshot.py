"""A snapshot is a book with its markets on one date. A shock or a roll turns one snapshot into another."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from riskbatch.errors import PricingError
from riskbatch.market.conventions.indices import Index
from riskbatch.market.curves.discount import Curves
from riskbatch.market.fixings import Fixings
from riskbatch.market.market_data import MarketData
from riskbatch.products.trade import Trade
from riskbatch.scenarios.shocks import Scenario


@dataclass(frozen=True)
class Snapshot:
    indices: Mapping[str, Index]
    fixings: Fixings
    markets: Mapping[str, MarketData]
    trades: Sequence[Trade]
    lost_markets: Mapping[str, str] = field(default_factory=dict)  # by name: why a shock or a roll left none

    @property
    def as_of(self) -> int:
        return self.fixings.as_of

    @cached_property
    def curves(self) -> dict[str, Curves]:
        return {name: data.solved_curves() for name, data in self.markets.items()}

    def with_suspects_of(self, scenario: Scenario) -> "Snapshot":
        """Return the snapshot with the scenario's suspect quotes marked, but with no quote moved."""
        markets = {
            name: replace(data, suspects=data.suspects + scenario.suspects.get(name, ()))
            for name, data in self.markets.items()
        }
        return replace(self, markets=markets)

    def shocked(self, scenario: Scenario) -> "Snapshot":
        markets, lost = {}, dict(self.lost_markets)
        for name, data in self.markets.items():
            try:
                markets[name] = scenario.market(data)
            except PricingError as error:
                lost[name] = str(error)
        return replace(self, markets=markets, lost_markets=lost)
