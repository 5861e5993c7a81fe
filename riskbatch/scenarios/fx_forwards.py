"""FX forwards follow a shock to one currency's rates by covered parity, so that the basis is held as a swap's is."""

from collections.abc import Callable

import numpy as np

from riskbatch.market.conventions.dates import years
from riskbatch.market.curves.instruments import CurveInstruments
from riskbatch.market.market_data import MarketData
from riskbatch.numerics.arrays import Flags, Floats

RateMoves = Callable[[str, Floats], Floats]  # of a curve, by its name, at these times in years


def own_moves(layout: CurveInstruments) -> Floats:
    """Return how far each quote rises with the curve's own rates. A fixed rate in another currency does not."""
    if layout.cross is None:
        return layout.moves
    moves = layout.moves.copy()
    for legs in layout.cross.legs:
        moves[legs.places] *= legs.is_own or not legs.pays_quote
    return moves


def own_side(data: MarketData, layout: CurveInstruments) -> str:
    """Return the curve of its own currency that a cross-currency curve moves with. That may be itself."""
    assert layout.cross is not None
    floating = (legs.periods.index for legs in layout.cross.legs if legs.is_own and legs.periods.float_scale.any())
    usual = data.links.discounts.get(data.currency_of(layout.name), layout.name)
    return layout.name if own_moves(layout).any() else next(floating, usual)


def _outright(data: MarketData, name: str) -> str:
    """Return the curve whose rates move a curve. One that is only a spread moves with what it is over."""
    for _ in data.curves:
        if (layout := data.curve_by_name.get(name)) is None or own_moves(layout).any():
            break
        name = (
            own_side(data, layout) if layout.cross else layout.definition.spread_over or min(layout.bases, default=name)
        )
    return data.curve_by_name[name].name if name in data.curve_by_name else name


def follow_rates(data: MarketData, layout: CurveInstruments, values: Floats, moves: RateMoves) -> None:
    """Add to the values of a curve's FX forwards the gap between the moves in their two currencies' rates.

    A swap's fixed rate in the collateral's currency takes that currency's move.
    """
    assert layout.cross is not None
    places, _, end, sign = layout.cross.forwards
    own, other = (_outright(data, name) for name in (own_side(data, layout), layout.definition.discount))
    times = years(end - data.as_of)
    values[layout.rows[places]] += sign * (moves(own, times) - moves(other, times))
    values[layout.rows] += (layout.moves - own_moves(layout)) * moves(other, years(layout.nodes - data.as_of))


def with_missing_forwards(data: MarketData, changes: Floats, is_known: Flags) -> Floats:
    """Return a day's changes in a market's quotes, where the FX forwards that it lacks follow the rates."""

    def moves(name: str, times: Floats) -> Floats:
        if (layout := data.curve_by_name.get(name)) is None or not (is_outright := layout.moves > 0).any():
            return np.zeros(len(times))
        return np.interp(times, years(layout.nodes[is_outright] - data.as_of), changes[layout.rows[is_outright]])

    followed = np.zeros(len(changes))
    for layout in (layout for layout in data.curves if layout.cross):
        follow_rates(data, layout, followed, moves)
    return np.where(is_known | (followed == 0), changes, followed)
