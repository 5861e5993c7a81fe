"""Risk needs one currency's market in every state: the base, and each bump."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from riskbatch.engine.valuing.threads import single_threaded
from riskbatch.job.job import Job
from riskbatch.market.curves.bootstrap import solve_nearby
from riskbatch.market.curves.discount import Curves
from riskbatch.market.market import Market, build_market
from riskbatch.market.market_data import MarketData
from riskbatch.market.stack import MarketStack
from riskbatch.models.adjoint import Quoted, responds, responds_nearby
from riskbatch.models.contract import ModelSettings
from riskbatch.numerics.arrays import Floats
from riskbatch.scenarios.bumps import Risks
from riskbatch.scenarios.dependence import Footprint, first_moves


@dataclass(frozen=True)
class BumpedMarkets:
    """The bumped markets are one currency's base market and one market for each bump.

    A state is an index into `markets`: 0 is the base, and n + 1 is bump n of `risks`.
    """

    risks: Risks
    markets: tuple[Market, ...]
    moves: tuple[dict[str, int], ...]  # where each state's curves start to differ from its origin's
    earlier: Market | None = None  # the base market of the day that this one is rolled from, for theta
    is_unshocked: bool = False  # whether a sweep's scenario moves none of this currency's quotes
    quoted: Quoted = Quoted()  # noqa: RUF009 (it is a tuple)

    @cached_property
    def stack(self) -> MarketStack:
        return MarketStack.of(self.markets)

    def moving_states(self, settings: ModelSettings | None) -> list[int]:
        """Return the bumped states in which a value under this model can move."""
        return [n + 1 for n, bump in enumerate(self.risks.bumps) if bump.affects(settings)]

    def split(self, states: Sequence[int]) -> tuple[list[int], dict[int, list[int]]]:
        """Split the states into those that are not a ladder's buckets, and the buckets by their origin."""
        whole: list[int] = []
        buckets: dict[int, list[int]] = {}
        for state in states:
            bump = self.risks.bumps[state - 1] if state else None
            (buckets.setdefault(bump.origin, []) if bump and bump.is_bucket else whole).append(state)
        return whole, buckets

    def adjoint_ladders(self, settings: ModelSettings, on_paths: bool = False) -> list[list[int]]:
        """Return the ladders that come from the model's adjoint, each as its origin's state and then its buckets'."""
        ladders: dict[str, list[int]] = {}
        has_any = responds(settings, self.quoted) or (on_paths and responds_nearby(settings))
        for state in self.moving_states(settings) if has_any else ():
            if (bump := self.risks.bumps[state - 1]).ladder:
                ladders.setdefault(bump.ladder, [bump.origin]).append(state)
        return list(ladders.values())

    def repriced_states(self, settings: ModelSettings, on_paths: bool = False) -> list[int]:
        """Return the moving states that no adjoint covers, and that must be bumped and repriced."""
        by_adjoint = {state for ladder in self.adjoint_ladders(settings, on_paths) for state in ladder[1:]}
        return [state for state in self.moving_states(settings) if state not in by_adjoint]

    def moved(self, states: Sequence[int], footprint: Callable[[Market], Footprint | None]) -> list[int]:
        """Return these states without the buckets that miss the footprint. A footprint of None reads every quote."""
        moved, by_origin = self.split(states)
        for origin, buckets in by_origin.items():
            reads = footprint(self.markets[origin])
            moved += [
                bucket
                for bucket in buckets
                if reads is None or reads.is_moved(self.markets[bucket], self.moves[bucket])
            ]
        return sorted(moved)


def base_markets(job: Job) -> dict[str, Market]:
    with single_threaded():
        return {currency: build_market(data) for currency, data in job.markets.items()}


def all_notes(job: Job, markets: dict[str, Market], with_surfaces: bool = True) -> list[str]:
    """Return the job's notes and its markets'. Those on volatility surfaces take building them, and compiled code."""
    read = (x if with_surfaces else replace(x, cubes={}, caplet_surfaces={}) for x in markets.values())
    return job.notes + [note for market in read for note in market.notes]


def _bucket_curves(
    data: MarketData, risks: Risks, values: Sequence[Floats], origin_state: int, origin: Market
) -> dict[int, Curves]:
    """Solve together the curves of the buckets whose origin is state `origin_state`, and return them by state."""
    buckets = [
        n + 1
        for n, bump in enumerate(risks.bumps)
        if bump.is_bucket and bump.moves_curves and bump.origin == origin_state
    ]
    quotes = np.array([values[state] for state in (origin_state, *buckets)])
    stack = solve_nearby(data.curves, quotes, origin.curves, origin.solutions) if buckets else None
    return {state: stack.take(row + 1) for row, state in enumerate(buckets)} if stack else {}


def quoted_in(data: MarketData) -> Quoted:
    has_black = not all(data.quotes[row].is_normal for row in data.volatility_rows)
    return Quoted(bool(data.spreads), has_black)


def build_bumped_markets(data: MarketData, risks: Risks, earlier: MarketData | None = None) -> BumpedMarkets:
    """Build the base market and each bump's. For theta, `earlier` is the market that `data` was rolled from."""
    values = [data.values, *(data.values if bump.quotes is None else data.values + bump.quotes for bump in risks.bumps)]
    markets, solved = [build_market(data)], dict[int, dict[int, Curves]]()
    for state, bump in enumerate(risks.bumps, 1):
        origin = markets[bump.origin]
        if bump.origin not in solved:
            solved[bump.origin] = _bucket_curves(data, risks, values, bump.origin, origin)
        before, curves = replace(data, values=values[bump.origin]), solved[bump.origin].get(state)
        markets.append(origin if bump.quotes is None else build_market(before, values[state], origin, curves))
    moves = (
        first_moves(markets[origin].curves, market.curves)
        for origin, market in zip(risks.origins, markets, strict=True)
    )
    earlier_market = None if earlier is None else build_market(earlier)
    return BumpedMarkets(risks, tuple(markets), tuple(moves), earlier_market, quoted=quoted_in(data))
