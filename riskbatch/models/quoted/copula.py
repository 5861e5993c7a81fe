"""A Gaussian copula joins two swap rates' replicated smiles to price their spread, under the payment date's measure."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from riskbatch.market.volatility.smiles import Knots, Smiles
from riskbatch.models.quoted.annuity_map import deviations_of, node_rates
from riskbatch.models.quoted.replication import Replication, by_call_spread
from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.options import bachelier, implied_normal_deviation, out_of_the_money

_NODES = np.sinh(np.linspace(-2.5, 2.5, 161)) / np.sinh(2.5)
_REACH = 10.0  # deviations
_WINGS = np.array([0.5, 1.0, 2.0, 3.0])  # deviations past the quoted strikes
_FURTHEST_STRIKE = 4.0  # deviations; further out, a price is too small to give a volatility


def _quantiles(law: Replication) -> tuple[Floats, Floats]:
    """Return normal scores and their rates, by (observation, node). Butterflies give the probabilities."""
    smiles = law.smiles
    rates = node_rates(smiles, deviations_of(smiles), _REACH, _NODES)
    values = smiles.values(rates, out_of_the_money(smiles.forwards[:, None], rates))
    chances = np.diff(np.diff(values) / np.diff(rates), prepend=0.0, append=0.0)
    chances[:, len(_NODES) // 2] += 1  # the kink of the intrinsic value
    chances = np.maximum(chances, 1e-18)
    if law.map is not None:
        chances *= [np.interp(*row) for row in zip(rates, *law.map, strict=True)]
    chances /= chances.sum(axis=1, keepdims=True)
    below, above = np.cumsum(chances, axis=1)[:, :-1], np.cumsum(chances[:, ::-1], axis=1)[:, -2::-1]
    scores = np.where(below < above, 1.0, -1.0) * ndtri(np.minimum(below, above))
    return np.maximum.accumulate(scores, axis=1) + 1e-9 * _NODES[1:], (rates[:, 1:] + rates[:, :-1]) / 2


@dataclass(frozen=True)
class Copula:
    """A copula prices calls on a spread. Correlations, and strikes less the mean, are by (observation, strike)."""

    first: Replication
    second: Replication

    @cached_property
    def means(self) -> Floats:
        return self.first.means() - self.second.means()

    @cached_property
    def _tables(self) -> Floats:
        return np.ascontiguousarray(np.swapaxes([_quantiles(self.first), _quantiles(self.second)], 0, 1))

    def calls(self, correlations: Floats, offsets: Floats) -> Floats:
        from riskbatch.models.quoted.copula_calls import copula_calls  # compiled code loads on first use

        arrays = (np.array(each, np.float64, order="C") for each in np.broadcast_arrays(correlations, offsets))
        return np.maximum(copula_calls(*self._tables, *arrays), np.maximum(-offsets, 0.0))

    def deviations(self, correlations: Floats, offsets: Floats) -> Floats:
        """Return the calls' implied Bachelier standard deviations."""
        values = self.calls(correlations, offsets) - np.maximum(-offsets, 0.0)
        return implied_normal_deviation(np.maximum(values, 1e-16), 0.0, offsets)


class NormalCopula(Copula):
    """Each rate is normal about its replicated mean, at its at-the-money volatility, so their spread is normal too."""

    def deviations(self, correlations: Floats, offsets: Floats) -> Floats:
        first, second = (deviations_of(law.smiles)[:, None] for law in (self.first, self.second))
        return np.sqrt(np.maximum(first**2 + second**2 - 2 * correlations * first * second, 1e-16)) + 0 * offsets

    def calls(self, correlations: Floats, offsets: Floats) -> Floats:
        return bachelier(0.0, offsets, self.deviations(correlations, offsets), 1.0)


@dataclass(frozen=True)
class SpreadLaw:
    """Where the correlation depends on the strike, the spread gets a smile of its own, which is made convex."""

    copula: Copula
    offsets: Floats  # at which the correlations are given
    correlations: Floats  # by (observation, offset)
    call_spread: float

    @cached_property
    def _deviations(self) -> Floats:
        nearest = self.correlations[:, np.abs(self.offsets).argmin(), None]
        return np.maximum(self.copula.deviations(nearest, 0 * nearest)[:, 0], 1e-8)

    @cached_property
    def _smiles(self) -> Smiles:
        deviations, wings, means = self._deviations[:, None], len(_WINGS), self.copula.means
        lower, upper = self.offsets[0] - deviations * _WINGS[::-1], self.offsets[-1] + deviations * _WINGS
        offsets = np.hstack([lower, self.offsets + 0 * deviations, upper])
        within = np.clip(offsets, -_FURTHEST_STRIKE * deviations, _FURTHEST_STRIKE * deviations)
        table = self.copula.deviations(np.pad(self.correlations, ((0, 0), (wings, wings)), "edge"), within)
        strikes, weights = means[:, None] + offsets, np.pad(np.ones(self.correlations.shape), ((0, 0), (wings, wings)))
        weights[:, wings + np.abs(self.offsets).argmin()] = np.inf  # no repair moves the money

        def interpolated(asked: Floats) -> Floats:
            return np.array([np.interp(*row) for row in zip(asked, strikes, table, strict=True)])

        return Smiles(means, np.ones(len(means)), None, interpolated, Knots(strikes, weights))

    def means(self) -> Floats:
        return self.copula.means

    def options(self, strikes: Floats, sign: float) -> Floats:
        if len(self.offsets) > 1:
            return self._smiles.values(strikes, sign)
        offsets = strikes - self.copula.means
        return self.copula.calls(self.correlations, offsets[:, None])[:, 0] + (sign < 0) * offsets

    def above(self, strikes: Floats) -> Floats:
        return by_call_spread(self, strikes, self._deviations, self.call_spread)
