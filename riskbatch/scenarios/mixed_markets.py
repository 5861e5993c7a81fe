"""A mixed market is a step on the way from one day's quotes to another's."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from riskbatch.market.conventions.indices import Index
from riskbatch.market.fixings import Fixings
from riskbatch.market.market_data import MarketData, lay_out_market
from riskbatch.market.quotes import SPREAD_KINDS, VOLATILITY_KINDS, Quote

_Valued = list[tuple[Quote, float]]


def _valued(data: MarketData) -> _Valued:
    return list(zip(data.quotes, data.values.tolist(), strict=True))


def _laid_out(valued: _Valued, like: MarketData, indices: Mapping[str, Index], fixings: Fixings) -> MarketData:
    quotes, values = zip(*valued, strict=True)
    options: dict[str, Any] = {"smile": like.smile, "settings": like.curve_settings}
    data = lay_out_market(like.currency, quotes, indices, fixings, discount_index=like.discount_index, **options)
    return replace(data, values=np.array(values))


def with_fixings(data: MarketData, fixings: Fixings) -> MarketData:
    """Return the market laid out again on other fixings, which a future whose period has begun reads."""
    return replace(_laid_out(_valued(data), data, data.indices, fixings), estimated_from=data.estimated_from)


def mixed_market(
    old: MarketData, new: MarketData, held: Collection[str], indices: Mapping[str, Index], fixings: Fixings
) -> MarketData:
    """Return the new quotes under the old settings, except that quotes of the `held` kinds stay old.

    Both markets are on the fixings' date. The curves are the new day's throughout, though a future's convexity may come
    from the volatilities. Raise InputError if the quotes make no market.
    """
    all_new, before, after = _laid_out(_valued(new), old, indices, fixings), _valued(old), _valued(new)
    for kinds in (VOLATILITY_KINDS, SPREAD_KINDS):
        if len({frozenset(pair for pair in each if pair[0].kind in kinds) for each in (before, after)}) == 1:
            held = set(held) - set(kinds)  # so that a step which moves nothing changes no bit
    kept = [row for row, (quote, _) in enumerate(after) if quote.kind not in held]
    valued = [after[row] for row in kept] + [pair for pair in before if pair[0].kind in held]
    curves = tuple(replace(curve, rows=np.searchsorted(kept, curve.rows)) for curve in all_new.curves)
    source = old if set(held) & set(SPREAD_KINDS) else new
    return replace(_laid_out(valued, old, indices, fixings), curves=curves, estimated_from=source.estimated_from)
