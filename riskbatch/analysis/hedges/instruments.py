"""This module writes the quoted swaps and swaptions as rows of a trade file, each struck at the money."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from riskbatch.market.conventions.dates import Tenor, iso, years
from riskbatch.market.conventions.indices import Index
from riskbatch.market.curves.discount import Curves
from riskbatch.market.curves.instruments import CurveInstruments, date_after
from riskbatch.market.fallback_rates import replacement_of
from riskbatch.market.fixings import Fixings
from riskbatch.market.market_data import MarketData, surface_for
from riskbatch.market.quotes import When, when_text, years_to
from riskbatch.market.swaps import standard_swaps


class HedgeInstrument(NamedTuple):
    """A hedge instrument is a payer swap or a payer swaption."""

    surface: str  # as the store's `curve` or `vol_surface` has it
    place: tuple[float, ...]  # in years: its end, or its expiry and its tenor
    row: dict[str, object]


def _row(kind: str, index: Index, name: str, start: int, end: int, curves: Curves) -> dict[str, object]:
    rate = float(standard_swaps(index, start, end).par_rates(curves)[0])
    terms = {"type": kind, "index": index.name, "side": "pay", "start": iso(start), "end": iso(end)}
    return {"id": f"hedge {iso(curves.as_of)} {index.name} {kind} {name}", **terms, "rate": round(rate, 8)}


def _swap(
    curve: str, index: Index, name: str, start: int, end: int, curves: Curves, node: int | None = None
) -> HedgeInstrument:
    place = float(years((node or int(index.calendar.adjust(end, index.roll))) - curves.as_of))
    return HedgeInstrument(curve, (place,), _row("swap", index, name, start, end, curves))


def _earliest_start(index: Index, fixings: Fixings) -> int:
    """Return a hedge's earliest start.

    A rate that has fixed has no risk, so once today's fixing is published a hedge starts a business day later.
    """
    today = int(index.calendar.adjust(fixings.as_of, "following"))
    first = today if index.is_overnight else int(index.spot(fixings.as_of))
    return int(index.calendar.advance(first, 1)) if fixings.has(index.name, fixings.as_of) else first


def _quoted_swaps(
    data: MarketData, layout: CurveInstruments, index: Index, curves: Curves, earliest: int
) -> Iterator[HedgeInstrument]:
    """Yield a swap over each quote's period. A future, a basis swap or a zero rate gets an outright swap too."""
    places = layout.par.tolist()
    for place, (row, node) in enumerate(zip(layout.rows.tolist(), layout.nodes.tolist(), strict=True)):
        quote, start, end = data.quotes[row], int(index.spot(data.as_of)), node
        if layout.swaps is not None and place in places:
            start, end = int(layout.swaps.start[places.index(place)]), int(layout.swaps.end[places.index(place)])
            if isinstance(quote.tenor, Tenor) and quote.tenor.months:
                end = date_after(quote.tenor, max(start, earliest))
        start = max(start, earliest)
        if index.calendar.adjust(end, index.roll) > start:
            yield _swap(
                layout.name, index, quote.label.rpartition(" ")[2] + f" to {iso(node)}", start, end, curves, node
            )


def _live(names: Iterable[str], indices: Mapping[str, Index]) -> Index | None:
    """Return the first of these indices that has not fallen back. A trade on any other reads another curve."""
    return next((indices[name] for name in names if replacement_of(indices[name]) is None), None)


def swaps_of(
    data: MarketData, tenors: Sequence[Tenor], indices: Mapping[str, Index], fixings: Fixings
) -> Iterator[HedgeInstrument]:
    """Yield the hedge swaps on each curve: these tenors from spot, or else one for each quote."""
    curves = data.solved_curves()
    for layout in (layout for layout in data.own_curves if layout.name in curves.solved):
        if all(data.quotes[row].optional and data.quotes[row].kind == "deposit" for row in layout.rows):
            continue  # a whole market's file has one for each tenor, and no swap is quoted there
        if (index := _live(layout.definition.projects, indices)) is None:
            continue
        earliest = _earliest_start(index, fixings)
        start = max(int(index.spot(data.as_of)), earliest)
        yield from (_swap(layout.name, index, str(tenor), start, int(tenor.after(start)), curves) for tenor in tenors)
        yield from () if tenors else _quoted_swaps(data, layout, index, curves, earliest)


def swaptions_of(
    data: MarketData, expiries: Sequence[Tenor], tenors: Sequence[Tenor], indices: Mapping[str, Index]
) -> Iterator[HedgeInstrument]:
    """Yield a swaption on each surface at each expiry and tenor. An empty list stands for the quoted ones."""
    curves = data.solved_curves()
    for name, surface in data.swaptions.items():
        index, quotes = (
            replacement_of(indices[name]) or indices[name],
            [data.quotes[row] for row in np.unique(surface.rows)],
        )
        if index.name not in curves.solved or surface_for(index.name, data.swaptions) != name:
            continue
        points: dict[tuple[When | None, When | None], None] = {
            (expiry, tenor): None
            for quote in quotes
            for expiry in expiries or [quote.expiry]
            for tenor in tenors or [quote.tenor]
        }
        for expiry, tenor in points:
            date = index.option_expiry(data.as_of, expiry) if isinstance(expiry, Tenor) else date_after(expiry, 0)
            start, label = int(index.spot(date)), f"{when_text(expiry)}x{when_text(tenor)}"
            row = _row("swaption", index, label, start, date_after(tenor, start), curves) | {
                "exercise_dates": iso(date)
            }
            yield HedgeInstrument(f"{name} swaption", (years_to(expiry, data.as_of), years_to(tenor, data.as_of)), row)
