"""A ladder's bucket may be unable to move a calibration or a trade. Where it cannot, nothing is revalued."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from riskbatch.market.curves.discount import Curves
from riskbatch.market.curves.interpolation import intervals_reached
from riskbatch.market.market import Market
from riskbatch.market.rates import SingleRates, SwapRates, components
from riskbatch.numerics.arrays import Floats
from riskbatch.products.product import Product

_ROUNDING = 1e-13
_PROBES = np.array([-0.02, -0.005, 0.0, 0.005, 0.02])
_LAG_DAYS = 14  # an instrument's last payment can lie a little past its end


def first_moves(base: Curves, bumped: Curves) -> dict[str, int]:
    """Return, for each curve that moved, the last date up to which it did not."""
    moves = {}
    for name, curve in base.solved.items():
        if name not in bumped.solved:
            moves[name] = base.as_of
        elif (moved := bumped.solved[name].log_discounts != curve.log_discounts).any():
            reach = intervals_reached(curve.interpolation, len(curve.dates))
            moves[name] = int(curve.dates[max(int(moved.argmax()) - reach, 0)])
    spreads = [(name, x) for name, curve in base.solved.items() for x in (curve.spread_over, *dict(curve.times)) if x]
    for name, other in spreads * len(spreads):
        if other in moves:
            moves[name] = min(moves[other], moves.get(name, moves[other]))
    return moves


def _smiles(market: Market, options: Sequence[SingleRates], expiries: Mapping[str, int]) -> Floats:
    """Return probes of the smiles that these options and expiries read, as one array to compare between markets."""
    smiles = [market.smiles(rates) for rates in options]
    for index, expiry in expiries.items():
        cube = market.cube(index)
        tenors = np.unique(cube.quotes.swaps.tenors)
        smiles.append(cube.smiles(np.full(len(tenors), expiry), tenors, np.full(len(tenors), 0.05)))
    # A price reads a smile through these alone. A Black mid-curve smile has its level in its shift.
    volatilities = (each.interpolated(each.forwards[:, None] + _PROBES).ravel() for each in smiles)
    return np.concatenate([np.zeros(0), *volatilities, *(each.shifts for each in smiles if each.shifts is not None)])


@dataclass(frozen=True)
class Footprint:
    """A footprint says how far along each curve a trade or a calibration reads, and which smiles."""

    base: Market
    last_dates: Mapping[str, int]
    options: Sequence[SingleRates]
    expiries: Mapping[str, int]  # of swaptions of any tenor, by index
    smiles: Floats

    @classmethod
    def of_options(cls, base: Market, options: Sequence[SingleRates], is_local: bool) -> "Footprint":
        """Return the footprint of a calibration to these options. Unless it is local, it reads its curves whole."""
        ends = [int((each.swaps.end if isinstance(each, SwapRates) else each.end).max()) for each in options]
        last = max(ends, default=0) + _LAG_DAYS if is_local else 1 << 40
        indices = [base.curves.discount_index, *(each.index for each in options)]
        return cls(base, dict.fromkeys(indices, last), options, {}, _smiles(base, options, {}))

    @classmethod
    def of_product(cls, base: Market, product: Product, reads_smiles: bool) -> "Footprint":
        last = product.last_dates(base.curves.links, base.curves.discount_index)
        options: list[SingleRates] = []
        for leg in product.legs if reads_smiles else ():
            singles = [single for rates in leg.observed_rates() for _, single in components(rates) if not leg.is_linear]
            options += [
                each.take(np.flatnonzero(np.isnan(each.known))) for each in singles if np.isnan(each.known).any()
            ]
        expiries = {product.index: int(product.exercise.dates[0])} if reads_smiles and product.exercise else {}
        return cls(base, last, options, expiries, _smiles(base, options, expiries))

    def is_moved(self, bumped: Market, moves: Mapping[str, int]) -> bool:
        """Return whether the bumped market differs anywhere in the footprint. `moves` comes from `first_moves`."""
        if any(self.last_dates.get(name, 0) > date for name, date in moves.items()):
            return True
        shared = [bumped.surface(each) is self.base.surface(each) for each in self.options]
        if all(shared) and all(bumped.cube(index) is self.base.cube(index) for index in self.expiries):
            return False
        return not np.abs(_smiles(bumped, self.options, self.expiries) - self.smiles).max() < _ROUNDING
