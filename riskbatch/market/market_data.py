"""Market data holds a currency's quotes with their instruments laid out, to be solved for any quote values.

It also holds the curves of any other currency that its trades read, so that it can be bumped and shocked alone.
"""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from riskbatch.errors import InputError, Problem
from riskbatch.market.conventions.indices import Index
from riskbatch.market.curves.bootstrap import solve_curves
from riskbatch.market.curves.cross_quotes import forward_rates, points_to_spot
from riskbatch.market.curves.discount import Curves
from riskbatch.market.curves.instruments import CurveInstruments, as_rate
from riskbatch.market.curves.layout import lay_out_curve
from riskbatch.market.curves.links import NO_LINKS, Links
from riskbatch.market.curves.settings import CurveSettings
from riskbatch.market.curves.shifts import Shift
from riskbatch.market.fixings import Fixings
from riskbatch.market.quotes import CROSS_KINDS, VOLATILITY_KINDS, Part, Quote, spots_among
from riskbatch.market.suspects.kinds import Suspect
from riskbatch.market.volatility.caplet_surface import CapQuotes
from riskbatch.market.volatility.correlations import Correlations, SpreadQuotes
from riskbatch.market.volatility.swaption_cube import SmileSettings, SwaptionQuotes
from riskbatch.numerics.arrays import Floats, Ints

Layout = TypeVar("Layout")
Rows = list[tuple[int, Quote]]


class MarketKey(NamedTuple):
    """A key says which market a trade is priced in. It follows from the trade and the job, and from no other trade."""

    currency: str  # whose curve a model drives
    others: tuple[str, ...] = ()  # that the trade pays, or has its collateral in
    converts: bool = False  # whether it reads FX spots
    optional: tuple[str, ...] = ()  # those of the others whose volatilities it reads

    @property
    def name(self) -> str:
        others = (f"{'&' if name in self.optional else '+'}{name}" for name in self.others)
        return "".join([self.currency, *others, " fx" * self.converts])


@dataclass(frozen=True)
class MarketData:
    as_of: int
    key: MarketKey
    indices: Mapping[str, Index]
    discount_index: str  # the name of the curve that discounts trades
    quotes: tuple[Quote, ...]
    values: Floats  # curve quotes as rates, volatilities as quoted, and spread options as correlations
    curves: tuple[CurveInstruments, ...]
    swaptions: Mapping[str, SwaptionQuotes]
    caps: Mapping[str, CapQuotes]
    smile: SmileSettings
    curve_settings: CurveSettings
    suspects: tuple[Suspect, ...] = ()
    spreads: Mapping[str, SpreadQuotes] = field(default_factory=dict)
    estimated_from: str = ""  # the history that its correlations come from, if they are not quotes
    unshocked: Floats | None = (
        None  # the values whose curves place the smiles, if a shock leaves those at their strikes
    )
    lost: Mapping[Part, str] = field(default_factory=dict)  # why; a part with no name stands for all of its kind
    links: Links = NO_LINKS

    @property
    def currency(self) -> str:
        return self.key.currency

    def currency_of(self, name: str) -> str:
        """Return the currency of a curve or an index."""
        return self.indices[name].currency if name in self.indices else self.links.currencies.get(name, self.currency)

    @cached_property
    def own_curves(self) -> list[CurveInstruments]:
        return [layout for layout in self.curves if self.currency_of(layout.name) == self.currency]

    @cached_property
    def own_quotes(self) -> list[Quote]:
        return [quote for quote in self.quotes if quote.currency(self.indices) == self.currency]

    def surfaces_for(self, index: str, surfaces: Mapping[str, Layout]) -> Mapping[str, Layout]:
        return in_currency_of(index, surfaces, self.indices) if self.key.optional else surfaces

    @cached_property
    def spot_rows(self) -> Ints:
        """The rows are those of the spots that convert, in the order of the links' pairs."""
        rows = {quote.index: row for row, quote in enumerate(self.quotes) if quote.kind == "fx_spot"}
        return np.array([rows[pair] for pair in self.links.deliveries], np.int64)

    def linked(self, curves: Curves, values: Floats) -> Curves:
        """Return solved curves with the market's links, and with the spots among these values."""
        if not self.links.currencies:
            return curves
        return replace(curves, links=self.links, spots=values[..., self.spot_rows] if self.key.converts else None)

    @cached_property
    def curve_by_name(self) -> dict[str, CurveInstruments]:
        """The curves are held here by their names, and by the indices that they project."""
        return {name: layout for layout in self.curves for name in layout.names}

    @cached_property
    def last_quoted(self) -> dict[str, tuple[str, int]]:
        """By name, this holds the curve whose quotes end first, of its own and those that it is built on, and when.

        A spread in zero rates is meant to run on.
        """
        ends = {x.name: (x.name, int(x.nodes[-1])) for x in self.curves if not x.zero_rates.is_spread.all()}
        for layout in self.curves * len(self.curves):
            if known := [ends[name] for name in (layout.name, *sorted(layout.bases)) if name in ends]:
                ends[layout.name] = min(known, key=lambda end: end[1])
        return {name: ends[layout.name] for name, layout in self.curve_by_name.items() if layout.name in ends}

    @cached_property
    def cash_index(self) -> str:
        """Payments that name no index take this one's conventions. It is projected by the discount curve, if any is."""
        projecting = (layout for layout in self.own_curves if layout.definition.projects)
        nearest = min(
            projecting, key=lambda layout: self.discount_index not in (layout.name, *layout.needs), default=None
        )
        own = self.curve_by_name.get(self.discount_index)
        return next(
            (each.definition.projects[0] for each in (own, nearest) if each and each.definition.projects), self.currency
        )

    def with_values(self, values: Floats) -> "MarketData":
        """Return the market with other values of its quotes. What is cached does not depend on them, and is kept."""
        moved = copy(self)
        object.__setattr__(moved, "values", values)
        return moved

    def with_shifts(self, shifts: Mapping[str, Shift]) -> "MarketData":
        """Return the market with these shapes added to its curves, in place of any that it has."""
        curves = tuple(replace(each, blank=replace(each.blank, shift=shifts.get(each.name))) for each in self.curves)
        return replace(self, curves=curves, curve_settings=replace(self.curve_settings, shifts=shifts))

    @cached_property
    def labels(self) -> list[str]:
        return [quote.label for quote in self.quotes]

    @cached_property
    def volatility_rows(self) -> Ints:
        """Another currency's volatilities are left out, if they are there only for its futures' convexity."""
        read = self.currency, *self.key.optional
        return np.flatnonzero([x.kind in VOLATILITY_KINDS and self.currency_of(x.index) in read for x in self.quotes])

    @cached_property
    def spread_rows(self) -> Ints:
        """The rows of the spread quotes run index by index, and then by pair, expiry and strike."""
        return np.concatenate([np.zeros(0, np.int64), *(each.rows for each in self.spreads.values())])

    def correlations(self, index: str) -> Correlations | None:
        source = surface_for(index, self.surfaces_for(index, self.spreads))
        return None if source is None else Correlations(self.spreads[source], self.values[self.spreads[source].rows])

    def solved_curves(self) -> Curves:
        return self.linked(solve_curves(self.curves, self.values, self.as_of, self.discount_index)[0], self.values)

    def shocked_from(self, before: "MarketData") -> "MarketData":
        """Return this market with its smiles at the strikes that they had `before`, if the job holds them so."""
        moved = (self.values[curve.rows] != before.values[curve.rows] for curve in self.curves)
        if self.smile.sticky == "forward" or not any(each.any() for each in moved):
            return self
        return replace(self, unshocked=before.values if before.unshocked is None else before.unshocked)


def surface_for(index: str, surfaces: Mapping[str, object]) -> str | None:
    """Return the index whose volatilities serve this one: its own, or else the currency's only surface."""
    if index in surfaces:
        return index
    return next(iter(surfaces)) if len(surfaces) == 1 else None


def in_currency_of(index: str, surfaces: Mapping[str, Layout], indices: Mapping[str, Index]) -> Mapping[str, Layout]:
    """Return the surfaces in an index's currency, which are all of them unless the market has two currencies'."""
    currency_of = {name: indices[name].currency if name in indices else name[:3] for name in (index, *surfaces)}
    own = [name for name in surfaces if currency_of[name] == currency_of[index]]
    return surfaces if len(own) == len(surfaces) else {name: surfaces[name] for name in own}


def _mixed_quoting(rows: Rows) -> list[Problem]:
    first = rows[0][1]
    by_node: dict[str, Quote] = {}
    for _, quote in rows:
        rival = by_node.setdefault(quote.bucket, quote) if quote.instrument == "swaption" else first
        if quote.kind != first.kind:
            return [Problem(quote.place, f"{quote.index} has {first.kind} quotes ({first.place}); use one kind")]
        if quote.shift != rival.shift:
            return [Problem(quote.place, f"its shift differs from that of {rival.label} ({rival.place})")]
    return []


def _without_dependents(curves: dict[str, CurveInstruments], lost: dict[Part, str], settings: CurveSettings) -> None:
    """Move each curve that is built on a lost one to the lost. The indices that a lost curve projects are lost too."""
    for _ in range(len(curves)):
        for name, layout in list(curves.items()):
            if reasons := [lost[part] for each in sorted(layout.needs) if (part := Part("curve", each)) in lost]:
                lost[Part("curve", name)] = reasons[0]
                del curves[name]
    for name, definition in settings.defined.items():
        if (why := lost.get(Part("curve", name))) is not None:
            lost |= {Part("curve", index): why for index in definition.projects}


def why_lost(part: object, problem: Problem) -> str:
    return f"the {part} cannot be built: {problem}"


def quoted_values(quotes: Sequence[Quote], settings: CurveSettings, as_of: int) -> Floats:
    """Return the values that a market holds for its quotes. An FX forward needs its spot among them."""
    spots, pairs = spots_among(quotes), settings.pairs

    def gap(quote: Quote) -> Floats:
        to_spot = points_to_spot(quote, quotes, pairs, as_of)
        return np.nan_to_num(forward_rates(quote, quote.value, spots, pairs, as_of, to_spot))

    return np.array([gap(x) if x.kind == "fx_forward" else as_rate(x, as_of) for x in quotes], np.float64)


def default_discount(quotes: Sequence[Quote], indices: Mapping[str, Index], discounts: Mapping[str, str]) -> str:
    """Return the curve that discounts one curve's quotes by default. That of a currency with none is its code."""
    crossed = next((quote for quote in quotes if quote.kind in CROSS_KINDS), None)
    currency = quotes[0].currency(indices)
    currency = currency if crossed is None else next(name for name in crossed.pair if name != currency)
    return discounts.get(currency, currency)


def lay_out_market(
    key: MarketKey,
    quotes: Sequence[Quote],
    indices: Mapping[str, Index],
    fixings: Fixings,
    *,
    discount_index: str,
    smile: SmileSettings | None = None,
    settings: CurveSettings | None = None,
    lost: Mapping[Part, str] | None = None,
    can_lose: Callable[[Part], bool] = lambda part: False,
    links: Links = NO_LINKS,
) -> MarketData:
    """Lay out a market's instruments, but for the parts that are `lost`.

    Raise InputError with every quote that makes no instrument, unless the market `can_lose` its part.
    """
    as_of, settings, lost = fixings.as_of, settings or CurveSettings(), dict(lost or {})
    problems: list[Problem] = []
    by_part: dict[Part, Rows] = {}
    by_currency: dict[str, list[Quote]] = {}
    for row, quote in enumerate(quotes):
        currency = "" if quote.kind == "fx_spot" else quote.currency(indices)
        by_currency.setdefault(currency, []).append(quote)
        if quote.part.kind == "curve" or currency in (key.currency, *key.optional):
            by_part.setdefault(quote.part, []).append((row, quote))

    def lay_out(kind: str, make: Callable[[Rows], Layout]) -> dict[str, Layout]:
        layouts = {}
        for part, rows in sorted(item for item in by_part.items() if item[0].kind == kind and item[0] not in lost):
            try:
                if kind in ("swaption", "cap") and (mixed := _mixed_quoting(rows)):
                    raise InputError(mixed)
                layouts[part.name] = make(rows)
            except InputError as error:
                lost[part] = why_lost(part, error.problems[0])
                problems.extend(() if can_lose(part) else error.problems)
        return layouts

    def curve(rows: Rows) -> CurveInstruments:
        own = [quote for _, quote in rows]
        usual = default_discount(own, indices, {**links.discounts, key.currency: discount_index})
        beside = by_currency[own[0].currency(indices)] + by_currency.get("", [])
        layout = lay_out_curve(rows, settings.definition(own, usual), beside, indices, fixings, settings)
        wanted = layout.cross.other_currency if layout.cross else own[0].currency(indices)
        if (layout.cross or layout.swaps) and links.currencies.get(
            name := layout.definition.discount, wanted
        ) != wanted:
            raise InputError.at(own[0].place, f"{own[0].label}: a curve in {wanted} must discount it, and not {name}")
        return layout

    curves = lay_out("curve", curve)
    swaptions = lay_out("swaption", lambda rows: SwaptionQuotes.lay_out(rows, indices[rows[0][1].index], as_of))
    caps = lay_out("cap", lambda rows: CapQuotes.lay_out(rows, indices[rows[0][1].index], as_of))
    spreads = lay_out("correlation", lambda rows: SpreadQuotes.lay_out(rows, indices[rows[0][1].index], as_of))
    if problems:
        raise InputError(problems)
    _without_dependents(curves, lost, settings)
    projected = {name for layout in curves.values() for name in layout.definition.projects}
    if links.deliveries:
        deliveries = {pair: int(settings.pairs.of(pair[:3], pair[3:]).spot(as_of)) for pair in links.deliveries}
        links = replace(links, deliveries=deliveries)
    return MarketData(
        as_of,
        key,
        {name: indices[name] for name in sorted({quote.index for quote in quotes} | projected) if name in indices},
        discount_index,
        tuple(quotes),
        quoted_values(quotes, settings, as_of),
        tuple(curves.values()),
        swaptions,
        caps,
        smile or SmileSettings(),
        settings,
        spreads=spreads,
        lost=lost,
        links=links,
    )
