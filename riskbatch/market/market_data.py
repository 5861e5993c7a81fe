"""Market data holds one currency's quotes with their instruments laid out, to be solved for any quote values."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from riskbatch.errors import InputError, Problem
from riskbatch.market.conventions.indices import Index
from riskbatch.market.curves.bootstrap import solve_curves
from riskbatch.market.curves.discount import Curves
from riskbatch.market.curves.instruments import CurveInstruments, as_rate
from riskbatch.market.curves.layout import lay_out_curve
from riskbatch.market.curves.links import NO_LINKS, Links
from riskbatch.market.curves.settings import CurveSettings
from riskbatch.market.curves.shifts import Shift
from riskbatch.market.fixings import Fixings
from riskbatch.market.quotes import VOLATILITY_KINDS, Part, Quote
from riskbatch.market.suspects.kinds import Suspect
from riskbatch.market.volatility.caplet_surface import CapQuotes
from riskbatch.market.volatility.correlations import Correlations, SpreadQuotes
from riskbatch.market.volatility.swaption_cube import SmileSettings, SwaptionQuotes
from riskbatch.numerics.arrays import Floats, Ints

Layout = TypeVar("Layout")
Rows = list[tuple[int, Quote]]


@dataclass(frozen=True)
class MarketData:
    as_of: int
    currency: str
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
        projecting = (layout for layout in self.curves if layout.definition.projects)
        nearest = min(
            projecting, key=lambda layout: self.discount_index not in (layout.name, *layout.needs), default=None
        )
        own = self.curve_by_name.get(self.discount_index)
        return next(
            (each.definition.projects[0] for each in (own, nearest) if each and each.definition.projects), self.currency
        )

    def with_shifts(self, shifts: Mapping[str, Shift]) -> "MarketData":
        """Return the market with these shapes added to its curves, in place of any that it has."""
        curves = tuple(replace(each, blank=replace(each.blank, shift=shifts.get(each.name))) for each in self.curves)
        return replace(self, curves=curves, curve_settings=replace(self.curve_settings, shifts=shifts))

    @cached_property
    def labels(self) -> list[str]:
        return [quote.label for quote in self.quotes]

    @cached_property
    def volatility_rows(self) -> Ints:
        return np.flatnonzero([quote.kind in VOLATILITY_KINDS for quote in self.quotes])

    @cached_property
    def spread_rows(self) -> Ints:
        """The rows of the spread quotes run index by index, and then by pair, expiry and strike."""
        return np.concatenate([np.zeros(0, np.int64), *(each.rows for each in self.spreads.values())])

    def correlations(self, index: str) -> Correlations | None:
        source = surface_for(index, self.spreads)
        return None if source is None else Correlations(self.spreads[source], self.values[self.spreads[source].rows])

    def solved_curves(self) -> Curves:
        return solve_curves(self.curves, self.values, self.as_of, self.discount_index)[0]

    def shocked_from(self, before: "MarketData") -> "MarketData":
        """Return this market with its smiles at the strikes that they had `before`, if the job holds them so."""
        moved = self.values != before.values
        if self.smile.sticky == "forward" or not any(moved[curve.rows].any() for curve in self.curves):
            return self
        return replace(self, unshocked=before.values if before.unshocked is None else before.unshocked)


def surface_for(index: str, surfaces: Mapping[str, object]) -> str | None:
    """Return the index whose volatilities serve this one: its own, or else the currency's only surface."""
    if index in surfaces:
        return index
    return next(iter(surfaces)) if len(surfaces) == 1 else None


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


def lay_out_market(
    currency: str,
    quotes: Sequence[Quote],
    indices: Mapping[str, Index],
    fixings: Fixings,
    *,
    discount_index: str,
    smile: SmileSettings | None = None,
    settings: CurveSettings | None = None,
    lost: Mapping[Part, str] | None = None,
    can_lose: Callable[[Part], bool] = lambda part: False,
) -> MarketData:
    """Lay out a currency's instruments, but for the parts that are `lost`.

    Raise InputError with every quote that makes no instrument, unless the market `can_lose` its part.
    """
    as_of, settings, lost = fixings.as_of, settings or CurveSettings(), dict(lost or {})
    problems: list[Problem] = []
    by_part: dict[Part, Rows] = {}
    for row, quote in enumerate(quotes):
        by_part.setdefault(quote.part, []).append((row, quote))

    def lay_out(kind: str, make: Callable[[Rows, Index], Layout]) -> dict[str, Layout]:
        layouts = {}
        for part, rows in sorted(item for item in by_part.items() if item[0].kind == kind and item[0] not in lost):
            try:
                if kind in ("swaption", "cap") and (mixed := _mixed_quoting(rows)):
                    raise InputError(mixed)
                layouts[part.name] = make(rows, indices[rows[0][1].index])
            except InputError as error:
                lost[part] = why_lost(part, error.problems[0])
                problems.extend(() if can_lose(part) else error.problems)
        return layouts

    def curve(rows: Rows, _: Index) -> CurveInstruments:
        definition = settings.definition([quote for _, quote in rows], discount_index)
        return lay_out_curve(rows, definition, quotes, indices, fixings, settings)

    curves = lay_out("curve", curve)
    swaptions = lay_out("swaption", lambda rows, index: SwaptionQuotes.lay_out(rows, index, as_of))
    caps = lay_out("cap", lambda rows, index: CapQuotes.lay_out(rows, index, as_of))
    spreads = lay_out("correlation", lambda rows, index: SpreadQuotes.lay_out(rows, index, as_of))
    if problems:
        raise InputError(problems)
    _without_dependents(curves, lost, settings)
    projected = {name for layout in curves.values() for name in layout.definition.projects}
    return MarketData(
        as_of,
        currency,
        {name: indices[name] for name in sorted({quote.index for quote in quotes} | projected)},
        discount_index,
        tuple(quotes),
        np.array([as_rate(quote, as_of) for quote in quotes], np.float64),
        tuple(curves.values()),
        swaptions,
        caps,
        smile or SmileSettings(),
        settings,
        spreads=spreads,
        lost=lost,
    )
