"""A swap that starts well after its option expires takes its smile from that expiry's spot-starting swaptions.

Such a swap is the swap to its end, less the swap to its start, and the two rates are taken to move together. With
Δ a par swap's gain from a parallel rise in rates, and u = annuity × normal volatility / Δ the rise that is quoted,

    annuity × normal volatility = Δ u_end + Δ_start (u_end − u_start).

The smile is that of the swap to the end, stretched to this volatility, so it holds no arbitrage either.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from riskbatch.market.conventions.indices import Index
from riskbatch.market.curves.discount import Curves
from riskbatch.market.rates import SwapRates
from riskbatch.market.swaps import Swaps, standard_swaps
from riskbatch.market.volatility.smiles import Smiles
from riskbatch.market.volatility.swaption_cube import SwaptionCube
from riskbatch.numerics.arrays import Floats, Ints

# A short swap far out magnifies the quotes' noise. So its u is held within these multiples of the long swap's.
MOVE_BOUNDS = 0.25, 2.5


class Front(NamedTuple):
    """The front swaps run from each expiry's spot date to the start of the swap entered.

    With none, all fields are 0.
    """

    tenors: Floats
    forwards: Floats
    annuities: Floats  # over that of the swap entered, as the rest are
    exposures: Floats  # Δ
    entered_exposures: Floats
    long_exposures: Floats  # of the two swaps as one


def months_between(spot: Ints | int, starts: Ints | int) -> Ints:
    """Return the number of months to the nearest, as the cube reads a swap's length."""
    return np.maximum(np.round(np.subtract(starts, spot) * 12 / 365.25), 0).astype(np.int64)


def par_measures(legs: Floats) -> tuple[Floats, Floats, Floats]:
    """Return par rates, annuities and Δ, from `Swaps.leg_measures`."""
    floating, annuities, floating_exposures, annuity_exposures = legs
    return floating / annuities, annuities, floating_exposures - floating / annuities * annuity_exposures


@lru_cache(maxsize=1024)
def _front_swaps(index: Index, expiries: bytes, starts: bytes) -> tuple[Ints, Swaps] | None:
    spot, ends = index.spot(np.frombuffer(expiries, np.int64)), np.frombuffer(starts, np.int64)
    rows = np.flatnonzero(months_between(spot, ends))
    return (rows, standard_swaps(index, spot[rows], ends[rows])) if len(rows) else None


def front_of(index: Index, rates: SwapRates, curves: Curves) -> Floats | None:
    """Return the fields of `Front` by (field, swap), after any stack's axis, or None if all swaps start at spot."""
    late = _front_swaps(index, *(each.astype(np.int64).tobytes() for each in (rates.fixing, rates.swaps.start)))
    if late is None:
        return None
    rows, swaps = late
    front, entered = (each.leg_measures(curves) for each in (swaps, rates.swaps.take(rows)))
    forwards, annuities, exposures = par_measures(front)
    _, unit, entered_exposures = par_measures(entered)
    sizes = annuities, exposures, entered_exposures, par_measures(front + entered)[2]
    fields = swaps.tenors, forwards, *(each / unit for each in sizes)
    table = np.zeros((*forwards.shape[:-1], len(fields), len(rates.fixing)))
    table[..., rows] = np.stack(np.broadcast_arrays(*fields), axis=-2)
    return table


def mid_curve_smiles(cube: SwaptionCube, expiries: Ints, tenors: Floats, forwards: Floats, front: Front) -> Smiles:
    """Return the smiles of forward-starting swaps. A swap with no front gets the bits that the cube gives it."""
    long_forwards = (forwards + front.annuities * front.forwards) / (1 + front.annuities)
    long = cube.smiles(expiries, tenors + front.tenors, long_forwards)
    rows = np.flatnonzero((front.tenors > 0) & (long.times > 0))
    factors = np.ones(len(forwards))
    if len(rows):
        late = Front(*(field[rows] for field in front))
        short = cube.smiles(expiries[rows], late.tenors, late.forwards)
        sensitivities = late.long_exposures / (1 + late.annuities)
        long_moves = long.normal_volatilities(long_forwards)[rows] / sensitivities
        short_moves = short.normal_volatilities(late.forwards) * late.annuities / late.exposures
        multiples = 1 + late.exposures / late.entered_exposures * (1 - short_moves / long_moves)
        factors[rows] = np.clip(multiples, *MOVE_BOUNDS) * late.entered_exposures / sensitivities
    return long.stretched(forwards, factors)
