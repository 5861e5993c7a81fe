"""This module builds calibration options in every market of a stack. A surface is read once for all the trades."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from riskbatch.market.baskets import Baskets
from riskbatch.market.market import place_on_surface, read_surface
from riskbatch.market.rates import SingleRates
from riskbatch.market.stack import MarketStack
from riskbatch.market.volatility.mid_curve import Front
from riskbatch.market.volatility.smiles import Smiles
from riskbatch.models.calibration.options import within_reach
from riskbatch.models.contract import CalibrationBasket
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.numerics.options import bachelier, out_of_the_money


@dataclass(frozen=True)
class NearbyOptions:
    """Nearby options are out of the money, by (market, option), in a stack's first market and wherever they differ."""

    markets: Ints
    times: Floats
    deviations: Floats  # the quoted normal ones
    values: Floats
    payoffs: Baskets


def _fronts(stack: MarketStack, rates: Sequence[SingleRates]) -> Floats | None:
    """Return the swaps' fronts by (curves, field, option), or None if no option is on a swap that starts late."""
    fronts = [stack.markets[0].front(each, stack.curves) for each in rates]
    if all(front is None for front in fronts):
        return None
    shape = next(len(front) for front in fronts if front is not None), len(Front._fields)
    filled = [
        np.zeros((*shape, len(each.fixing))) if front is None else front
        for each, front in zip(rates, fronts, strict=True)
    ]
    return np.concatenate(filled, axis=2)


def _smiles(stack: MarketStack, rates: Sequence[SingleRates], forwards: Floats) -> Iterator[Smiles | None]:
    """Yield each market's smiles for rates that share a surface, or None where they are the first market's."""
    places = [place_on_surface(each, stack.curves.as_of) for each in rates]
    dates, terms = (np.concatenate(part) for part in zip(*places, strict=True))
    first, fronts = stack.markets[0].surface(rates[0]), _fronts(stack, rates)
    for n, (market, row) in enumerate(zip(stack.markets, stack.rows, strict=True)):
        surface = market.surface(rates[0])
        same_front = fronts is None or np.array_equal(fronts[row], fronts[stack.rows[0]])
        if n and surface is first and same_front and np.array_equal(forwards[row], forwards[stack.rows[0]]):
            yield None
        else:
            yield read_surface(surface, dates, terms, forwards[row], None if fronts is None else fronts[row])


def _quotes(
    stack: MarketStack, rates: Sequence[SingleRates], forwards: Floats, strikes: Floats, shares: Floats
) -> Floats:
    """Return the forwards, the strikes and the normal volatilities, each by (market, option)."""
    found = np.empty((3, len(stack.markets), len(strikes)))
    for n, (smiles, row) in enumerate(zip(_smiles(stack, rates, forwards), stack.rows, strict=True)):
        if smiles is None:
            found[:, n] = found[:, 0]
        else:
            own = within_reach(smiles, np.where(np.isnan(strikes), forwards[row], strikes), shares)
            found[:, n] = forwards[row], own, smiles.normal_volatilities(own)
    return found


def _legs(stack: MarketStack, rates: SingleRates) -> tuple[Baskets, Baskets]:
    floating, annuity = rates.ratio(stack.curves)
    shape = len(floating.weights), annuity.weights.shape[-1]  # a caplet's is its accrual, whatever the curves
    return floating, replace(annuity, weights=np.broadcast_to(annuity.weights, shape))


def at_the_money_values(stack: MarketStack, rates: SingleRates, forwards: Floats) -> Floats:
    """Return undiscounted at-the-money prices by (market, option). `forwards` are by (curves, option)."""
    volatilities = nearby_volatilities(stack, rates, forwards, np.zeros((len(rates.fixing), 1)))[..., 0]
    return volatilities * np.sqrt(rates.variance_times(stack.curves.as_of) / (2 * np.pi))


def nearby_volatilities(stack: MarketStack, rates: SingleRates, forwards: Floats, offsets: Floats) -> Floats:
    """Return normal volatilities at these offsets from each market's own forwards, by (market, option, strike)."""
    return nearby_readings(
        stack, rates, forwards, lambda each: each.normal_volatilities(each.forwards[:, None] + offsets)
    )


def nearby_readings(
    stack: MarketStack, rates: SingleRates, forwards: Floats, read: Callable[[Smiles], Floats]
) -> Floats:
    """Return what `read` takes from the rates' smiles in each market."""
    found: list[Floats] = []
    for smiles in _smiles(stack, [rates], forwards):
        found.append(found[0] if smiles is None else read(smiles))
    return np.array(found)


def _options(stack: MarketStack, rates: SingleRates, legs: Sequence[Baskets], quotes: Floats) -> NearbyOptions:
    moved = (quotes != quotes[:, :1]).any(axis=(0, 2))
    for leg in legs:
        moved |= (leg.weights != leg.weights[stack.rows[0]]).any(axis=1)[stack.rows]
    markets = np.append(0, np.flatnonzero(moved))
    forwards, strikes, volatilities = quotes[:, markets]
    floating, annuity = (replace(leg, weights=leg.weights[stack.rows[markets]]) for leg in legs)
    times, signs = rates.variance_times(stack.curves.as_of), out_of_the_money(forwards, strikes)
    deviations, payoffs = volatilities * np.sqrt(times), floating.plus(annuity.scaled(-strikes))
    values = bachelier(forwards, strikes, deviations, signs)
    return NearbyOptions(markets, times, deviations, values, payoffs.scaled(signs / annuity.today()))


def nearby_options(
    stack: MarketStack, rates: Sequence[SingleRates], scopes: Sequence[CalibrationBasket]
) -> list[NearbyOptions]:
    """Return the options on each run of rates, at its scope's strike or at the money."""
    by_surface: defaultdict[tuple[type, str], list[int]] = defaultdict(list)
    for n, each in enumerate(rates):
        by_surface[type(each), each.index].append(n)
    found: dict[int, NearbyOptions] = {}
    for group in by_surface.values():
        legs = [_legs(stack, rates[n]) for n in group]
        counts = [len(floating) for floating, _ in legs]
        forwards = np.hstack([floating.today() / annuity.today() for floating, annuity in legs])
        given = np.repeat(np.array([(scopes[n].strike, scopes[n].strike_share) for n in group], np.float64), counts, 0)
        quotes = np.split(_quotes(stack, [rates[n] for n in group], forwards, *given.T), np.cumsum(counts)[:-1], axis=2)
        found |= {n: _options(stack, rates[n], own, quoted) for n, own, quoted in zip(group, legs, quotes, strict=True)}
    return [found[n] for n in range(len(rates))]
