"""The annuity map m(S) = P(pay) / annuity moves a payoff on the rate S from its annuity's measure to its date's.

Andersen and Andreasen, "Yield Curve Modelling with Skews and Stochastic Volatility", section 8, take it from the
bonds of a one-factor model,

    D(T) = exp(−B(T) x − ½ B(T)² y),   B(T) = (1 − exp(−κ (T − t))) / κ,

with y set by the rate's variance. Here it is tabulated in x, linear in S between the nodes, and flat outside.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from riskbatch.market.baskets import Baskets
from riskbatch.market.conventions.dates import years
from riskbatch.market.curves.discount import Curves
from riskbatch.market.rates import SingleRates
from riskbatch.market.volatility.smiles import Smiles
from riskbatch.numerics.arrays import Floats, Ints

_NODES = np.sinh(np.linspace(-1.5, 1.5, 41)) / np.sinh(1.5)  # closer near the money
_RATE_BOUNDS = -0.5, 20.0
_LOWEST_BLACK_LEVEL = 1e-3  # as a share of the forward
_LEAST_DEVIATION = 1e-6


class AnnuityMap(NamedTuple):
    """The map is tabulated by (observation, node). Rates ascend, and weights are positive and of any scale."""

    rates: Floats
    weights: Floats


def deviations_of(smiles: Smiles) -> Floats:
    return np.maximum(smiles.normal_volatilities(smiles.forwards) * np.sqrt(smiles.times), _LEAST_DEVIATION)


def node_rates(smiles: Smiles, deviations: Floats, reach: float, nodes: Floats = _NODES) -> Floats:
    """Return the rates at nodes from −1 to 1, which span ±`reach` deviations (in the logarithm, for Black quotes)."""
    forwards, width = smiles.forwards[:, None], reach * deviations[:, None]
    bounds = np.where(nodes < 0, *_RATE_BOUNDS)
    if smiles.shifts is None:
        return forwards + nodes * np.minimum(width, np.abs(bounds - forwards))
    level = forwards + smiles.shifts[:, None]
    widest = np.where(nodes < 0, -np.log(_LOWEST_BLACK_LEVEL), np.log1p((_RATE_BOUNDS[1] - forwards) / level))
    return forwards + level * np.expm1(nodes * np.minimum(width / level, widest))


def _without_chord_bias(rates: Floats, weights: Floats) -> Floats:
    """Return the weights less the bias of linear interpolation.

    A chord lies above a convex map by a twelfth of its curvature times the step squared, on average.
    """
    steps = np.diff(rates)
    bias = np.diff(np.diff(weights) / steps) * steps[:, 1:] * steps[:, :-1] / (6 * (steps[:, 1:] + steps[:, :-1]))
    return weights * np.exp(-np.pad(np.tanh(bias / weights[:, 1:-1]), ((0, 0), (1, 1))))


def annuity_map(
    curves: Curves, rates: SingleRates, pay: Ints, smiles: Smiles, mean_reversion: float, reach: float
) -> AnnuityMap:
    floating, annuity = rates.ratio(curves)
    payment = Baskets.single(rates.fixing, pay, annuity.today())

    def value(baskets: Baskets, x: Floats, y: Floats) -> Floats:
        owner = baskets.owner
        terms = years(baskets.maturities - baskets.dates[owner])
        loadings = (terms * exprel(-mean_reversion * terms))[:, None]
        bonds = np.exp(-loadings * (x[owner] + 0.5 * loadings * y[owner]))
        return np.add.reduceat(baskets.weights[:, None] * bonds, baskets.offsets[:-1])

    def rate_and_slope(x: Floats, y: Floats) -> tuple[Floats, Floats]:
        both = x + np.array([-1e-4, 1e-4])
        low, high = np.hsplit(value(floating, both, y) / value(annuity, both, y), 2)
        return (low + high) / 2, (high - low) / 2e-4

    forwards = smiles.forwards[:, None]
    deviations = deviations_of(smiles)
    x = np.zeros_like(forwards)
    y = (deviations[:, None] / rate_and_slope(x, x)[1]) ** 2
    for _ in range(3):
        rate, slope = rate_and_slope(x, y)
        x = x - (rate - forwards) / slope
    # The nodes need only be near their rates, so the x for each is that of an annual yield.
    x = x + (1 + forwards) / slope * np.log1p((node_rates(smiles, deviations, reach) - forwards) / (1 + forwards))
    annuities = value(annuity, x, y)
    nodes = value(floating, x, y) / annuities
    # Far down the rate stops falling with x, and two nodes must not meet.
    apart = 1e-10 * np.arange(len(_NODES))
    nodes = np.maximum.accumulate(nodes - apart, axis=1) + apart
    return AnnuityMap(nodes, _without_chord_bias(nodes, value(payment, x, y) / annuities))
