"""A scenario near the base starts from the base's exercise decisions, so that its P&L is what the Greeks say.

`kept_decisions` says how they are used.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain, islice
from typing import cast

import numpy as np

from riskbatch.models.contract import Model
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.numerics.draws import Draws
from riskbatch.pricing.exercise.kept_decisions import nearness, with_probes
from riskbatch.pricing.paths.sampling import Sampling
from riskbatch.pricing.paths.simulated_trade import Anchor, SimulatedTrade, paths_for

_KEPT_PATHS = 2**15  # whose decisions are worked out once for a sweep; the others' are for each block of scenarios


def _stops(trades: Sequence[SimulatedTrade], model: Model, draws: Draws) -> list[Ints]:
    paths = paths_for(trades, model, draws)
    return [trade.rules[0].stopping_dates(trade.exercise_states(0, paths, draws), rules=1)[0] for trade in trades]


def anchors_of(trades: Sequence[SimulatedTrade], model: Model, sampling: Sampling) -> list[Anchor]:
    """Return each trade's anchor. The trades are callables in the base scenario, with their rules fitted."""
    blocks = chain.from_iterable(map(sampling.blocks, range(sampling.samples)))
    stops = [
        [each.astype(np.int16) for each in _stops(trades, model, draws)]
        for draws in islice(blocks, _KEPT_PATHS // sampling.block_size)
    ]
    has_more = sampling.paths > _KEPT_PATHS
    return [
        Anchor(cast(Floats, trade.probe), trade.loss, trade_stops, (trade, model) if has_more else None)
        for trade, trade_stops in zip(with_probes(trades, model, sampling), zip(*stops, strict=True), strict=True)
    ]


def with_anchors(trades: Sequence[SimulatedTrade], model: Model, sampling: Sampling) -> list[SimulatedTrade]:
    """Drop each anchor that is far. A trade that is very near its own needs no new test of its rule."""
    weighed, rows = list(trades), [n for n, trade in enumerate(trades) if trade.anchor]
    for n, trade in zip(rows, with_probes([trades[n] for n in rows], model, sampling), strict=True):
        anchor = cast(Anchor, trade.anchor)
        weight = nearness(anchor.probe, cast(Floats, trade.probe))
        loss = anchor.loss if weight == 1 else None
        weighed[n] = replace(trade, anchor=anchor if weight else None, nearness={0: weight}, loss=loss)
    return weighed


def anchored_stops(trades: Sequence[SimulatedTrade], draws: Draws) -> Mapping[int, Ints]:
    """Return where the base scenario exercises on this block, for each trade that has an anchor."""
    anchors = {n: trade.anchor for n, trade in enumerate(trades) if trade.anchor}
    bases = {n: anchor.base for n, anchor in anchors.items() if anchor.base and draws.block >= len(anchor.stops)}
    if not bases:
        return {n: anchor.stops[draws.block].astype(np.int64) for n, anchor in anchors.items()}
    base_trades, models = zip(*bases.values(), strict=True)
    stops = draws.remember(("anchored", *map(id, base_trades)), lambda: _stops(base_trades, models[0], draws))
    return dict(zip(bases, stops, strict=True))
