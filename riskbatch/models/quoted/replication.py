"""Static replication prices a payoff on one rate, paid on any date.

Options on a rate S are quoted under its annuity measure. Paying on another date weights the payoff by the
annuity map m(S), scaled to a mean of 1. That map is linear between its nodes, so for a call C above the forward

    E[m(S) (S − K)⁺] = m(K) C(K) + 2 ∫ m′ C dS + Σ (jump in m′) (S − K) C(S),

over the rates and the nodes beyond K. Puts below the forward mirror it, and parity gives the other side. The
integral is cut at every kink of the smile. It is then exact enough that a positive density stays positive.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from riskbatch.market.volatility.smiles import Smiles
from riskbatch.models.contract import RateDistribution
from riskbatch.models.quoted.annuity_map import AnnuityMap
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.numerics.options import out_of_the_money
from riskbatch.numerics.quadrature import gauss_legendre

_GAUSS_POINTS = 3


class _Cells(NamedTuple):
    """The cells cut each observation's strikes so that the map is linear and the smile smooth between edges."""

    edges: Floats
    integrals: Floats  # of m′ × the out-of-the-money option over each cell
    slopes: Floats  # m′ before each node, and after the last
    holdings: Floats  # at each node, the jump in m′ times the out-of-the-money option


def _at(table: Floats, columns: Ints) -> Floats:
    return np.take_along_axis(table, columns[:, None], 1)[:, 0]


def by_call_spread(law: RateDistribution, strikes: Floats, deviations: Floats, widest: float) -> Floats:
    """Price a digital by a call spread.

    See Hoorens, "On the Cheyette short rate model with stochastic volatility", 7.1.
    """
    half = np.clip(0.1 * deviations, 1e-9, widest)  # narrower for a rate about to fix
    return np.clip((law.options(strikes - half, 1.0) - law.options(strikes + half, 1.0)) / (2 * half), 0.0, 1.0)


@dataclass(frozen=True)
class Replication:
    smiles: Smiles
    map: AnnuityMap | None  # None for a rate that is paid at its own end
    call_spread: float
    stated_means: Floats | None = None  # in place of the replicated ones

    def _time_values(self, strikes: Floats) -> Floats:
        forwards = self.smiles.forwards.reshape(-1, *[1] * (strikes.ndim - 1))
        return self.smiles.values(strikes, out_of_the_money(forwards, strikes))

    def _integrals(self, starts: Floats, ends: Floats) -> Floats:
        nodes, weights = gauss_legendre(_GAUSS_POINTS)
        widths = ends - starts
        return np.abs(widths) * (weights * self._time_values(starts[..., None] + widths[..., None] * nodes)).sum(
            axis=-1
        )

    @cached_property
    def _cells(self) -> _Cells:
        assert self.map is not None
        nodes, weights = self.map
        slopes = np.pad(np.diff(weights) / np.diff(nodes), ((0, 0), (1, 1)))
        edges = np.hstack([nodes, self.smiles.forwards[:, None], self.smiles.kinks()])
        order = np.argsort(edges, axis=1, kind="stable")
        edges, passed = np.take_along_axis(edges, order, 1), np.cumsum(order < nodes.shape[1], axis=1)
        integrals = np.take_along_axis(slopes, passed[:, :-1], 1) * self._integrals(edges[:, :-1], edges[:, 1:])
        return _Cells(edges, integrals, slopes, np.diff(slopes) * self._time_values(nodes))

    def _map_at(self, strikes: Floats) -> tuple[Floats, Floats]:
        """Return the annuity map m and its derivative m′ at the strikes."""
        assert self.map is not None
        passed = (self.map.rates <= strikes[:, None]).sum(axis=1)
        node, slopes = np.maximum(passed - 1, 0), _at(self._cells.slopes, passed)
        return _at(self.map.weights, node) + slopes * (strikes - _at(self.map.rates, node)), slopes

    @cached_property
    def _mean_weight(self) -> Floats:
        return self._map_at(self.smiles.forwards)[0] + self._cells.holdings.sum(axis=1)

    def _out_of_the_money(self, strikes: Floats, sides: Floats) -> Floats:
        assert self.map is not None
        edges, integrals, _, holdings = self._cells
        column, side = strikes[:, None], sides[:, None]
        beyond = np.where(side > 0, edges[:, :-1] > column, edges[:, 1:] <= column)
        next_edge = np.clip((edges <= column).sum(axis=1) - (sides < 0), 0, edges.shape[1] - 1)
        weights, slopes = self._map_at(strikes)
        integral = slopes * self._integrals(strikes, _at(edges, next_edge)) + (integrals * beyond).sum(axis=1)
        held = (holdings * np.maximum(side * (self.map.rates - column), 0.0)).sum(axis=1)
        return (weights * self._time_values(strikes) + 2 * sides * integral + held) / self._mean_weight

    @cached_property
    def _means(self) -> Floats:
        forwards = self.smiles.forwards
        if self.map is None:
            return forwards
        if self.stated_means is not None:
            return self.stated_means
        ones = np.ones(len(forwards))
        return forwards + self._out_of_the_money(forwards, ones) - self._out_of_the_money(forwards, -ones)

    def means(self) -> Floats:
        return self._means

    def options(self, strikes: Floats, sign: float) -> Floats:
        if self.map is None:
            return self.smiles.values(strikes, sign)
        sides = out_of_the_money(self.smiles.forwards, strikes)
        values = np.maximum(self._out_of_the_money(strikes, sides), 0.0)
        return values + np.where(sides == sign, 0.0, sign * (self._means - strikes))

    def above(self, strikes: Floats) -> Floats:
        smiles = self.smiles
        deviations = smiles.normal_volatilities(smiles.forwards) * np.sqrt(smiles.times)
        return by_call_spread(self, strikes, deviations, self.call_spread)
