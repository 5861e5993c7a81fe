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
from riskbatch.market.curves.settings import CurveSettings
from riskbatch.market.fixings import Fixings
from riskbatch.market.quotes import CURVE_KINDS, SPREAD_KINDS, VOLATILITY_KINDS, Quote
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
    discount_index: str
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


def lay_out_market(
    currency: str,
    quotes: Sequence[Quote],
    indices: Mapping[str, Index],
    fixings: Fixings,
    *,
    discount_index: str,
    smile: SmileSettings | None = None,
    settings: CurveSettings | None = None,
) -> MarketData:
    """Lay out a currency's instruments. Raise InputError with every quote that makes no instrument."""
    as_of, settings = fixings.as_of, settings or CurveSettings()
    problems: list[Problem] = []

    def lay_out(instruments: Sequence[str], make: Callable[[Rows, Index], Layout]) -> dict[str, Layout]:
        by_index: dict[str, Rows] = {}
        for row, quote in enumerate(quotes):
            if quote.instrument in instruments:
                by_index.setdefault(quote.index, []).append((row, quote))
        layouts = {}
        for name, rows in sorted(by_index.items()):
            try:
                if instruments not in (CURVE_KINDS, SPREAD_KINDS) and (mixed := _mixed_quoting(rows)):
                    raise InputError(mixed)
                layouts[name] = make(rows, indices[name])
            except InputError as error:
                problems.extend(error.problems)
        return layouts

    curves = lay_out(CURVE_KINDS, lambda rows, _: lay_out_curve(rows, quotes, indices, fixings, settings))
    swaptions = lay_out(["swaption"], lambda rows, index: SwaptionQuotes.lay_out(rows, index, as_of))
    caps = lay_out(["cap", "caplet"], lambda rows, index: CapQuotes.lay_out(rows, index, as_of))
    spreads = lay_out(SPREAD_KINDS, lambda rows, index: SpreadQuotes.lay_out(rows, index, as_of))
    if problems:
        raise InputError(problems)
    return MarketData(
        as_of,
        currency,
        {name: indices[name] for name in sorted({quote.index for quote in quotes})},
        discount_index,
        tuple(quotes),
        np.array([as_rate(quote, as_of) for quote in quotes], np.float64),
        tuple(curves.values()),
        swaptions,
        caps,
        smile or SmileSettings(),
        settings,
        spreads=spreads,
    )
