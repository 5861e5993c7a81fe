"""A market's curves from a seed: its own currency's, those of one to three others, and the quotes that link them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from riskbatch.market.conventions.calendars import calendar
from riskbatch.market.conventions.dates import Tenor, iso
from validation.chance import Random, pick
from validation.cross_swaps import CrossSwap, Row, Side, floating_side
from validation.economy import Economy
from validation.instruments import CurveQuote, Forward, ParCrossSwap, ParSwap, forward_end
from validation.world import Collateral, Curve, Link, Pair, World, index_named


class Currency(NamedTuple):
    holidays: str
    value: float  # in dollars, roughly
    indices: tuple[str, ...]  # the first discounts


# The more usual collateral comes first.
CURRENCIES = {
    "USD": Currency("US-FED", 1.0, ("USD-SOFR", "USD-LIBOR-3M")),
    "EUR": Currency("TARGET", 1.1, ("EUR-ESTR", "EUR-EURIBOR-3M", "EUR-EURIBOR-6M")),
    "GBP": Currency("UK", 1.3, ("GBP-SONIA",)),
    "JPY": Currency("JP", 0.007, ("JPY-TONA", "JPY-TIBOR-3M")),
    "CHF": Currency("CH", 1.15, ("CHF-SARON",)),
    "CAD": Currency("CA", 0.74, ("CAD-CORRA",)),
    "SEK": Currency("SE", 0.1, ("SEK-STIBOR-3M",)),
    "ZAR": Currency("ZA", 0.055, ("ZAR-JIBAR-3M",)),
}
FUNDING, NETTING_SET, COUNTERPARTY = "FUNDING", "SET_A", "ACME"
_FORWARD_TENORS = "1W", "1M", "2M", "3M", "6M", "9M", "1Y"


class Rates(NamedTuple):
    """A currency's indices each have a spread over its economy's curve. The first discounts."""

    economy: Economy
    spreads: Mapping[str, float]
    basis_swaps: Mapping[str, str]  # by index: the one that it is quoted against


@dataclass(frozen=True)
class LinkedMarket:
    world: World
    quotes: Sequence[CurveQuote]
    spots: Sequence[tuple[str, str]]
    job_keys: Row
    funding: Collateral  # what the curve `FUNDING` is
    agreements: Mapping[str, Collateral]  # of the netting set and the counterparty

    @property
    def currencies(self) -> list[str]:
        """The market's own comes first."""
        return list(self.world.discounts)

    def indices(self, currency: str) -> list[str]:
        return [name for name in CURRENCIES[currency].indices if name in self.world.curves]

    def rows(
        self, move: Callable[[CurveQuote], float] = lambda _: 0.0, fx: Mapping[str, float] | None = None
    ) -> Iterator[Row]:
        """Yield the market file's rows, with each quote moved and each currency's value multiplied."""
        world, fx = self.world, fx or {}
        yield from (quote.row(world, move(quote), fx) for quote in self.quotes)
        for base, terms in self.spots:
            spot = world.fx(base, terms, world.pair(base, terms).spot(world.as_of)) * fx.get(base, 1) / fx.get(terms, 1)
            yield {"type": "fx_spot", "index": base + terms, "value": f"{spot:.15g}"}


def by_seniority(*currencies: str) -> list[str]:
    return sorted(currencies, key=list(CURRENCIES).index)


def written(collateral: Collateral) -> str:
    """Return a collateral as its column has it, where a spread is on its index's day count."""
    if not collateral.spread:
        return collateral.curve
    spread = collateral.spread * (360 / 365 if index_named(collateral.curve).day_count == "ACT/360" else 1)
    return f"{collateral.curve} {'+' if spread > 0 else '-'} {1e4 * abs(spread):.11f}bp"


def _own_quotes(rates: Rates, as_of: int, tenors: Sequence[str]) -> Iterator[CurveQuote]:
    for name in rates.spreads:
        index, against = index_named(name), rates.basis_swaps.get(name)
        if not index.is_overnight:
            cells = {"type": "deposit", "index": name, "tenor": str(index.tenor)}
            yield CurveQuote(name, cells, ParSwap.deposit(name, as_of))
        cells = {"type": "ois" if index.is_overnight else "swap", "index": name}
        cells |= {"type": "basis_swap", "basis_index": against} if against else {}
        for tenor in ("1W", "1M", "3M", "6M") * index.is_overnight + tuple(tenors):
            yield CurveQuote(name, cells | {"tenor": tenor}, ParSwap.from_spot(name, as_of, tenor, against))


def _forwards(random: Random, curve: str, ends: Sequence[str], pair: Pair, as_of: int) -> Iterator[CurveQuote]:
    (base, terms), spot = random.permutation(ends).tolist(), int(pair.spot(as_of))
    factor = pick(random, (None, 100.0 if terms == "JPY" else 10_000.0))
    cells = {"type": "fx_forward", "index": base + terms} | ({"points_factor": f"{factor:g}"} if factor else {})
    if factor and pair.calendar.is_open(as_of) and random.random() < 0.6:
        for lag in range(pair.spot_days + 1):
            start, end = (int(pair.calendar.advance(as_of, lag + n)) for n in (0, 1))
            term = {"tenor": "1D"} | ({"expiry": f"{lag}D"} if lag < pair.spot_days else {})
            yield CurveQuote(curve, cells | term, Forward(base, terms, start, end, factor))
    for tenor in _FORWARD_TENORS:
        end = forward_end(pair, spot, tenor)
        term = {"tenor": iso(end) if random.random() < 0.1 else tenor}
        yield CurveQuote(curve, cells | term, Forward(base, terms, spot, end, factor))


def _swap_terms(random: Random, indices: Sequence[str], holidays: str) -> tuple[CrossSwap, Row]:
    """Return a quoted swap with no dates, and the conventions that its rows state."""
    quoted, flat = (floating_side(name, 1e7) for name in indices)
    swap = CrossSwap(quoted, flat, 0, 0, holidays, resets=flat.currency)
    if random.random() < 0.4:
        return swap, {}
    quoted, flat = (floating_side(name, 1e7, pick(random, (3, 6, 12))) for name in indices)
    resets, lag = pick(random, (None, quoted.currency, flat.currency)), pick(random, (0, 0, 2))
    swap = CrossSwap(quoted, flat, 0, 0, holidays, bool(random.random() < 0.5), lag, resets)
    stated = {"resets": resets or "none", "end_of_month": str(swap.end_of_month), "payment_lag": str(lag)}
    stated |= {"calendar": holidays, "basis_frequency": f"{flat.months}M"}
    if random.random() < 0.7:
        return swap, stated | {"frequency": f"{quoted.months}M"}
    fixed = Side(quoted.index, pick(random, (6, 12)), pick(random, ("30/360", "ACT/365F")), 1e7, is_fixed=True)
    stated |= {"fixed_frequency": f"{fixed.months}M", "fixed_day_count": fixed.day_count}
    return swap._replace(first=fixed), stated | {"type": "xccy_swap", "index": quoted.currency + flat.currency}


def _cross_swaps(
    random: Random, curve: str, indices: Sequence[str], pair: Pair, collateral: str, as_of: int, tenors: Sequence[str]
) -> Iterator[CurveQuote]:
    swap, stated = _swap_terms(random, indices, pair.holidays)
    cells, start = {"type": "xccy_basis_swap", "index": indices[0], "basis_index": indices[1]}, int(pair.spot(as_of))
    for tenor in tenors:
        dated = swap._replace(start=start, end=int(Tenor.parse(tenor).after(start)))
        instrument = ParCrossSwap(dated, Collateral(collateral), not stated)
        yield CurveQuote(curve, cells | stated | {"tenor": tenor}, instrument)


def joint_holidays(indices: Sequence[str]) -> str:
    return "+".join(index_named(name).calendar.name for name in indices)


def _other_rates(random: Random, currency: str, home: Economy) -> Rates:
    discount, *others = CURRENCIES[currency].indices
    levels = random.uniform(-0.005, 0.055), random.uniform(0.005, 0.05)
    economy = home.with_curve(*levels, random.uniform(0.15, 0.5))
    terms = [pick(random, others)] if others and random.random() < 0.6 else []
    return Rates(economy, {discount: 0.0} | {name: random.uniform(0.001, 0.003) for name in terms}, {})


def _pairs(random: Random, rates: Mapping[str, Rates]) -> tuple[dict[frozenset[str], Pair], Row]:
    """Return every pair's conventions, and those that the job states."""
    pairs, stated = {}, {}
    for ends in combinations(rates, 2):
        pair = Pair(1 if set(ends) == {"USD", "CAD"} else 2, "+".join(CURRENCIES[name].holidays for name in ends))
        if random.random() < 0.3:
            holidays = joint_holidays([name for currency in ends for name in rates[currency].spreads])
            pair = Pair(pick(random, (1, 2)), holidays + pick(random, ("", "+US-FED")))
            stated["".join(random.permutation(ends))] = {"spot_days": pair.spot_days, "calendar": pair.holidays}
        pairs[frozenset(ends)] = pair
    return pairs, stated


def _true_curve(currency: str, economy: Economy, spread: float, quotes: Sequence[CurveQuote], as_of: int) -> Curve:
    days = np.array(sorted({as_of, *(quote.instrument.last_date for quote in quotes)}))
    return Curve(currency, tuple(days.tolist()), tuple(np.log(economy.discount((days - as_of) / 365, spread)).tolist()))


def _valuation_date(random: Random, day: int, index: str, pair: Pair) -> int:
    """It is open in the market's own currency, and in one case of three its FX spot is the month's last."""
    days = day + np.arange(70)
    days = days[calendar(joint_holidays([index])).is_open(days)]
    return int(days[np.argmax(pair.calendar.is_month_end(pair.spot(days))) if random.random() < 1 / 3 else 0])


def single_currency(home: Rates, as_of: int, tenors: Sequence[str]) -> LinkedMarket:
    """Return true curves with no quotes, for trades that are priced on a real market."""
    quotes, discount = list(_own_quotes(home, as_of, tenors)), next(iter(home.spreads))
    curves = {name: _true_curve(name[:3], home.economy, spread, quotes, as_of) for name, spread in home.spreads.items()}
    world = World(as_of, curves, {discount[:3]: discount}, {}, {discount[:3]: 1.0}, {})
    return LinkedMarket(world, [], [], {}, Collateral(discount), {})


def draw_linked_market(random: Random, home: Rates, day: int, tenors: Sequence[str], count: int) -> LinkedMarket:
    """Draw a market in this many currencies, on about this day. Each is linked with one that came before it."""
    own = next(iter(home.spreads))[:3]
    others = random.permutation([name for name in CURRENCIES if name != own]).tolist()[: count - 1]
    others[0] = "USD" if "USD" not in (own, *others) and random.random() < 0.6 else others[0]
    rates = {own: home} | {name: _other_rates(random, name, home.economy) for name in others}
    discounts = {name: next(iter(each.spreads)) for name, each in rates.items()}
    pairs, stated_pairs = _pairs(random, rates)
    as_of = _valuation_date(random, day, list(home.spreads)[-1], pairs[frozenset((own, others[0]))])
    quotes = [quote for each in rates.values() for quote in _own_quotes(each, as_of, tenors)]
    spreads = {name: (name[:3], spread) for each in rates.values() for name, spread in each.spreads.items()}

    # The market's own quotes put each currency under a more senior one. Any other order takes the job's curves.
    order = by_seniority(*rates) if random.random() < 0.75 else random.permutation(list(rates)).tolist()
    links, spots, defined = {}, [], {}
    for n, currency in enumerate(order[1:], 1):
        other = pick(random, order[:n])
        curve = usual = "-IN-".join(by_seniority(currency, other)[::-1])
        if not usual.startswith(currency) or random.random() < 0.15:
            curve = f"{currency}-UNDER-{other}"
            defined[curve] = {"currency": currency, "discount": discounts[other], "quotes": [f"{usual} *"]}
        links[currency], pair = Link(curve, other), pairs[frozenset((currency, other))]
        spreads[curve] = currency, spreads[discounts[currency]][1] + random.uniform(-0.006, 0.003)
        # A forward's spot may come through a third currency, if every spot is delivered on one day.
        is_one_day = len({int(each.spot(as_of)) for each in pairs.values()}) == 1
        spots.append(tuple(random.permutation([currency, pick(random, order[:n]) if is_one_day else other]).tolist()))
        has_forwards = random.random() < 0.8
        quotes += _forwards(random, curve, (currency, other), pair, as_of) if has_forwards else ()
        indices = [pick(random, list(rates[name].spreads)) for name in (currency, other)]
        indices = indices[:: pick(random, (1, 1, -1))]
        if not {currency + other, other + currency} & stated_pairs.keys():
            pair = pair._replace(holidays=joint_holidays(indices))
        quotes += _cross_swaps(random, curve, indices, pair, discounts[other], as_of, tenors[int(has_forwards) :])

    curves = {
        name: _true_curve(currency, rates[currency].economy, spread, [x for x in quotes if x.curve == name], as_of)
        for name, (currency, spread) in spreads.items()
    }
    values = {name: CURRENCIES[name].value * random.uniform(0.8, 1.25) for name in rates}
    world = World(as_of, curves, discounts, links, values, pairs)
    funding = Collateral(discounts[own], round(random.uniform(0.003, 0.012), 5))
    agreements = {NETTING_SET: Collateral(discounts[others[0]], random.uniform(-0.003, 0.005)), COUNTERPARTY: funding}
    keys = {
        "discount": discounts,
        "curves": defined | {FUNDING: {"spread_over": funding.curve, "spread": f"{1e4 * funding.spread:g}bp"}},
        "collateral": {
            "netting_sets": {NETTING_SET: written(agreements[NETTING_SET])},
            "counterparties": {COUNTERPARTY: FUNDING},
        },
    } | ({"fx": {"pairs": stated_pairs}} if stated_pairs else {})
    priced = [quote._replace(value=quote.instrument.quote(replace(world, has_past=False))) for quote in quotes]
    return LinkedMarket(world, priced, spots, keys, funding, agreements)
