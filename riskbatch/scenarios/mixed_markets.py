"""A mixed market is a step on the way from one day's quotes to another's."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from riskbatch.market.conventions.indices import Index
from riskbatch.market.curves.links import spot_rate
from riskbatch.market.fixings import Fixings
from riskbatch.market.market_data import MarketData, lay_out_market
from riskbatch.market.quotes import SPREAD_KINDS, VOLATILITY_KINDS, Part, Quote

_Valued = list[tuple[Quote, float]]


def _valued(data: MarketData) -> _Valued:
    return list(zip(data.quotes, data.values.tolist(), strict=True))


def _laid_out(
    valued: _Valued, like: MarketData, indices: Mapping[str, Index], fixings: Fixings, lost: Mapping[Part, str]
) -> MarketData:
    quotes, values = zip(*valued, strict=True)
    options: dict[str, Any] = {"smile": like.smile, "settings": like.curve_settings, "lost": lost, "links": like.links}
    data = lay_out_market(like.key, quotes, indices, fixings, discount_index=like.discount_index, **options)
    return replace(data, values=np.array(values))


def with_fixings(data: MarketData, fixings: Fixings) -> MarketData:
    """Return the market laid out again on other fixings, which a future whose period has begun reads."""
    return replace(_laid_out(_valued(data), data, data.indices, fixings, data.lost), estimated_from=data.estimated_from)


def _with_curves_of(old: MarketData, new: MarketData) -> MarketData:
    """Return the old market with the new one's curve definitions, if the new quotes would not fit its own."""
    before, after = ({x.name: x.projects for x in each.curve_settings.defined.values()} for each in (old, new))
    if before == after:
        return old
    settings = replace(old.curve_settings, defined=new.curve_settings.defined)
    discount = settings.curve_of(old.discount_index)
    return replace(
        old, curve_settings=settings, discount_index=discount if discount in new.curve_by_name else new.discount_index
    )


def mixed_market(
    old: MarketData, new: MarketData, held: Collection[str], indices: Mapping[str, Index], fixings: Fixings
) -> MarketData:
    """Return the new quotes under the old settings, except that quotes of the `held` kinds stay old.

    Both markets are on the fixings' date. The curves are the new day's throughout, though a future's convexity may come
    from the volatilities. Raise InputError if the quotes make no market.
    """
    links = replace(
        old.links, currencies={**new.links.currencies, **old.links.currencies}, deliveries=new.links.deliveries
    )
    old = replace(_with_curves_of(old, new), links=links)
    all_new, before, after = _laid_out(_valued(new), old, indices, fixings, new.lost), _valued(old), _valued(new)
    for kinds in (VOLATILITY_KINDS, SPREAD_KINDS):
        if len({frozenset(pair for pair in each if pair[0].kind in kinds) for each in (before, after)}) == 1:
            held = set(held) - set(kinds)  # so that a step which moves nothing changes no bit
    kept = [row for row, (quote, _) in enumerate(after) if quote.kind not in held]
    valued = [after[row] for row in kept] + [pair for pair in before if pair[0].kind in held]
    curves = tuple(replace(curve, rows=np.searchsorted(kept, curve.rows)) for curve in all_new.curves)
    source = old if set(held) & set(SPREAD_KINDS) else new
    lost = {part: why for part, why in old.lost.items() if part.kind != "curve"} | dict(all_new.lost)
    return replace(_laid_out(valued, old, indices, fixings, lost), curves=curves, estimated_from=source.estimated_from)


def with_spots_of(data: MarketData, other: MarketData) -> MarketData:
    """Return a market at another's FX spots, whichever pairs that quotes."""
    spots, values = dict(zip(other.links.deliveries, other.values[other.spot_rows], strict=True)), data.values.copy()
    values[data.spot_rows] = [spot_rate(spots, pair[:3], pair[3:]) for pair in data.links.deliveries]
    return replace(data, values=np.where(np.isnan(values), data.values, values))
