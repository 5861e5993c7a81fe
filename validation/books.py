"""A seed's books: for each market, its families of trades and all that is claimed of them."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import cycle

import numpy as np

from validation.chance import Random, pick
from validation.claims import Claim
from validation.families import (
    caps,
    collateral,
    currencies,
    formulas,
    ladders,
    legs,
    methods,
    notes,
    securities,
    swaptions,
)
from validation.families.family import Family
from validation.linked_markets import FUNDING, NETTING_SET, written
from validation.markets import MARKET_KINDS, Market, Row, curves_alone, draw_market
from validation.schedules import draw_horizon

Builder = Callable[[Family], None]

_CALLABLES = tuple(partial(notes.callables, coupon_at=coupon) for coupon in notes.COUPONS)
# Each is dealt once before any comes again. A book is mostly vanillas, so those are in several times.
_DECK: tuple[Builder, ...] = (
    *(caps.caps, swaptions.europeans) * 5,
    *(caps.cms_caps, swaptions.bermudans) * 2,
    *(caps.spread_caps, swaptions.mid_curves, notes.targets, *_CALLABLES),
    *(notes.ranges, partial(notes.ranges, to_maturity=True)),
    *(formulas.formulas,) * 2,
)
# By market: a family of the longest trades is drawn from each of these.
_LONGEST: dict[str, tuple[tuple[Builder, ...], ...]] = {
    "sofr": ((caps.cms_caps,), (swaptions.europeans,)),
    "negative": ((caps.caps, swaptions.europeans), (swaptions.bermudans, notes.targets)),
}
# Each of these calibrates every model several times more, so they are dealt out among the markets.
_COSTLY = ("vega", "theta", "finer", "finer", "corr", "corr", "small_delta", "small_vega")
COSTLY_RULES = ("delta", "ladders", *dict.fromkeys(_COSTLY))
_TRADES_A_MARKET = 100  # at least, as each market costs every model a calibration
_TRADES_A_LINEAR_BOOK = 250  # of the run's, for each market of curves alone
_UNDER_COLLATERAL = 0.35  # the share of the families in one currency
_FULL_BOOK = 200  # from this many trades on, a market with long curves has trades of 35 to 60 years


@dataclass(frozen=True)
class Book:
    market: Market
    trades: dict[str, Row]
    claims: list[Claim]

    def trades_in(self, run: str) -> list[str]:
        cited = {figure.trade for claim in self.claims for figure in claim.total.weights if figure.run == run}
        return [name for name in self.trades if name in cited]


def _agreed(market: Market, random: Random) -> Row:
    """Only one other currency is drawn, since each costs every model a calibration."""
    linked = market.linked
    if not linked.agreements:
        return {}
    foreign = linked.world.discounts[linked.currencies[1]]
    choices = [{"collateral": name} for name in (foreign, FUNDING, written(linked.funding._replace(spread=-0.002)))]
    return pick(random, [*choices, {"tag_netting_set": NETTING_SET}]) if random.random() < _UNDER_COLLATERAL else {}


@dataclass
class _Families:
    market: Market
    random: Random
    drawn: list[Family] = field(default_factory=list)

    def add(self, build: Builder, horizon: float, may_have_collateral: bool = True) -> Family:
        name = f"{getattr(build, 'func', build).__name__}{len(self.drawn)}"
        agreed = _agreed(self.market, self.random) if may_have_collateral else {}
        self.drawn.append(family := Family(name, self.market, self.random.spawn(1)[0], horizon, agreed=agreed))
        build(family)
        return family

    def book(self) -> Book:
        trades = {name: row for family in self.drawn for name, row in family.trades.items()}
        return Book(self.market, trades, [claim for family in self.drawn for claim in family.claims])


def _linear_book(market: Market, random: Random) -> Book:
    families = _Families(market, random)
    add = partial(families.add, may_have_collateral=False)
    add(currencies.quoted_trades, 0)
    for build in (currencies.fx_forwards, currencies.cross_swaps) * 4:
        add(build, min(draw_horizon(random), 15))
    add(ladders.linear_risks, random.uniform(1, 6))
    return families.book()


def _book(market: Market, random: Random, size: int, deck: Iterator[Builder], costly: Collection[str]) -> Book:
    own = _Families(market, random)
    families, add = own.drawn, own.add
    if size >= _FULL_BOOK:
        for choices in _LONGEST.get(market.kind.name, ()):
            methods.on_paths(add(pick(random, choices), min(random.uniform(35, 65), market.kind.longest_trade)))
    first = len(families)
    while sum(len(family.trades) for family in families) < size:
        add(next(deck), draw_horizon(random))
    for family in families[first::4]:
        methods.on_paths(family)
    if "finer" in costly:
        for family in families[first:][:3]:
            methods.on_finer_steps(family)
        add(methods.short_expiries, 1)
    for measure in ("delta", "vega", "theta"):
        if measure in costly:
            add(partial(methods.risks, measure=measure), 5)
        if f"small_{measure}" in costly:
            add(partial(methods.small_shocks, measure=measure), 5)
    if "corr" in costly:
        add(methods.corr_of_europeans, 10)
    add(methods.between_quotes, 10)
    if market.kind.has_correlations and {"finer", "corr"}.intersection(costly):
        add(caps.correlated_spreads, random.uniform(3, 12))
    for horizon in (random.uniform(0.5, 8), random.uniform(8, 25)):
        add(caps.close_strikes, horizon)
    for build in (legs.stepped_options, legs.stepped_rights, legs.linear_legs):
        methods.on_paths(add(build, random.uniform(3, 9)))
    methods.on_paths(add(securities.securities, random.uniform(3, 9), may_have_collateral=False))
    if not market.linked.agreements:
        return own.book()
    for build in (collateral.same_collateral, collateral.one_fixing, collateral.floored_legs):
        methods.on_paths(add(build, random.uniform(3, 7), may_have_collateral=False))
    add(partial(currencies.quoted_trades, share=0.2), 0, may_have_collateral=False)
    if "ladders" in costly:
        add(ladders.option_risks, random.uniform(3, 6), may_have_collateral=False)
    return own.book()


def _shuffled_deck(random: Random) -> Iterator[Builder]:
    return cycle([_DECK[n] for n in random.permutation(len(_DECK))])


def draw_book(market: Market, random: Random, trades: int) -> Book:
    return _book(market, random, trades, _shuffled_deck(random), ())


def draw_books(seed: int, trades: int, everywhere: Collection[str] = ()) -> list[Book]:
    """At least this many trades for every model. A small run takes a few of the markets, which the seed picks.

    The costly rules that are named in `everywhere` are tried on every market.
    """
    random = np.random.default_rng(seed)
    count = min(max(trades // _TRADES_A_MARKET, 1), len(MARKET_KINDS))
    kinds = [MARKET_KINDS[(seed * count + n) % len(MARKET_KINDS)] for n in range(count)]
    deck = _shuffled_deck(random)
    costly = iter(random.permutation(_COSTLY).tolist())
    books = []
    for kind, own in zip(kinds, random.spawn(count), strict=True):
        # Only a curve that is built on another can tell a delta from a parallel shock.
        check = "delta" if kind.basis_index else next(costly)
        checks = [check, *everywhere, *["ladders"] * (len(books) == 1)]  # they take 20 runs, so one market has them
        books.append(_book(draw_market(kind, own), own, -(-trades // count), deck, checks))
    for number, own in enumerate(random.spawn(max(trades // _TRADES_A_LINEAR_BOOK, 1))):
        books.append(_linear_book(draw_market(curves_alone(number, own), own), own))
    return books
