"""`cheyette_2f` matches these options for one trade. They are read off the surface that gave it its shape."""

from dataclasses import replace
from typing import cast

import numpy as np

from riskbatch.market.conventions.dates import Tenor, add_months
from riskbatch.market.market import Market
from riskbatch.market.rates import SwapRates
from riskbatch.market.swaps import standard_swaps
from riskbatch.market.volatility.correlations import Pair
from riskbatch.models.calibration.options import available_target, unfixed
from riskbatch.models.calibration.smile_options import SmileOptions
from riskbatch.models.calibration.spread_options import Node, SpreadOptions, flat_correlations, quoted_nodes, shifted
from riskbatch.models.cheyette.calibration import smile_groups, thinned
from riskbatch.models.cheyette.scopes import calibration_rates
from riskbatch.models.cheyette_2f.parameters import SpreadScope, TwoFactorParameters
from riskbatch.models.cheyette_2f.shape import TwoFactorShape, assumed_decay, market_horizon
from riskbatch.models.cheyette_2f.targets import TwoFactorTargets
from riskbatch.models.contract import CalibrationBasket

_SPREAD_MONTHS = (3, 6, 12, 18, 24, 36, 48, 60, 78, 96, 120, 144, 180, 240, 300, 360, 480, 600)
_DECAYS = np.geomspace(10.0, 1e-5, 400)  # along which correlations rise
_BESIDE = 0.12  # of the time to expiry: a usual expiry gives way to a quote this near
_SHORTEST_SWAP = 12  # months; its swaptions stand for a coupon's own rate
_NEAREST_ENDS = 300  # days; two factors cannot give different volatilities to swaps that are more alike


def _spreads(settings: TwoFactorParameters, market: Market, scope: SpreadScope, shape: TwoFactorShape) -> SpreadOptions:
    """Return the options on the scope's spread.

    A pair with no quote has the decay of the nearest pair that has some, or else the assumed decay.
    """
    pair, as_of, horizon = Pair(*scope.tenors), market.as_of, market_horizon(market, scope.index)
    quoted = market.correlations(scope.index) if shape.is_quoted else None
    index = market.indices[scope.index] if quoted is None else quoted.quotes.index
    quotes = [node for node in quoted_nodes(quoted, as_of) if node.quote and node.pair == pair] if quoted else []
    dates = np.array([index.option_expiry(as_of, Tenor(months)) for months in _SPREAD_MONTHS])
    for node in quotes:
        dates = dates[np.abs(dates - node.expiry) > _BESIDE * (dates - as_of)]
    if quoted is None:
        correlations = np.full(len(dates), flat_correlations(assumed_decay(settings), pair))
    else:
        nearest = min(quoted.quotes.pairs, key=lambda each: np.abs(np.log(np.divide(each, pair))).sum())
        correlations = quoted.at(nearest, dates, 0.0 * dates)
        if nearest != pair:
            correlations = np.interp(
                correlations, flat_correlations(_DECAYS, nearest), flat_correlations(_DECAYS, pair)
            )
    nodes = [*quotes, *(Node(pair, *each) for each in zip(dates.tolist(), correlations, strict=True))]
    last = min((node.expiry for node in nodes if node.expiry >= scope.end), default=horizon)
    nodes = sorted((node for node in nodes if node.expiry <= last), key=lambda node: node.expiry)
    nodes = shifted(nodes, settings._decay_shift) if quoted and settings._decay_shift else nodes
    return SpreadOptions.of(market, index, nodes, horizon)


def _both_rates(market: Market, spreads: SpreadOptions) -> SwapRates:
    index, expiries = market.indices[spreads.long.rates.index], np.repeat(np.unique(spreads.expiries), 2)
    starts = index.spot(expiries)
    ends = add_months(starts, np.resize(spreads.nodes[0].pair, len(starts)))
    return unfixed(standard_swaps(index, starts, ends), expiries)


def _swaptions(market: Market, scope: CalibrationBasket, has_two_factors: bool) -> SmileOptions:
    """Return the trade's own swaptions with their smiles, and those of the other kind at the money.

    A trade on several dates depends on both short and co-terminal swaps.
    """
    months = scope.months if scope.on_swaps else _SHORTEST_SWAP
    own, others = (
        cast(SwapRates, thinned(calibration_rates(market, replace(scope, months=each), "coterminals")))
        for each in (months, 0 if months else _SHORTEST_SWAP)
    )
    ends_group = np.append(np.diff(smile_groups(market.as_of, own.fixing)) > 0, True)
    others = others.take(np.flatnonzero(ends_group & (np.abs(others.swaps.end - own.swaps.end) > _NEAREST_ENDS)))
    if len(own.fixing) == 1 or not has_two_factors:
        return SmileOptions.around_the_money(market, own)
    starts, ends = np.append(own.swaps.start, others.swaps.start), np.append(own.swaps.end, others.swaps.end)
    both = unfixed(standard_swaps(market.indices[scope.index], starts, ends), np.append(own.fixing, others.fixing))
    return SmileOptions.around_the_money(market, both, len(own.fixing))


def own_targets(
    settings: TwoFactorParameters, market: Market, scope: CalibrationBasket, shape: TwoFactorShape
) -> TwoFactorTargets:
    """Return the options to fit for this scope. A scope with no trade behind it takes the whole surface."""
    if isinstance(scope, SpreadScope) and shape.has_correlation:
        spreads = _spreads(settings, market, scope, shape)
        return TwoFactorTargets.of(SmileOptions.around_the_money(market, _both_rates(market, spreads)), spreads)
    if not scope.expiries:
        smiles = SmileOptions.around_the_money(market, settings.quoted_rates(market, scope.index))
    elif (settings.calibrate_to or available_target(market, scope.index, "swaptions", "caplets")) == "caplets":
        smiles = SmileOptions.around_the_money(market, thinned(calibration_rates(market, scope, "caplets")))
    else:
        smiles = _swaptions(market, scope, shape.has_correlation)
    return TwoFactorTargets.of(smiles, None)
