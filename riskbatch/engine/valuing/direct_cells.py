"""A cell that needs no paths is priced directly, by a formula or on a grid."""

from collections.abc import Mapping
from typing import cast

import numpy as np

from riskbatch.engine.calibrating.bumped_markets import BumpedMarkets
from riskbatch.engine.calibrating.cell_models import CellModels
from riskbatch.engine.valuing.outcomes import DIRECTIONS, FIRST_TWIN, outputs_of
from riskbatch.market.questions import answered
from riskbatch.models.adjoint import LatticeResponse, Response
from riskbatch.models.contract import Ability, CalibrationBasket, ModelSettings
from riskbatch.numerics.arrays import Floats
from riskbatch.pricing.adjoint.buckets import Buckets
from riskbatch.pricing.cell import Cell
from riskbatch.pricing.valuation import Valuation, cell_value, has_nearby_values, nearby_changes
from riskbatch.pricing.vanilla import asking_gap


def _by_state(priced: dict[int, float], origins: list[int]) -> Floats:
    """Return a figure for every state. A state that was not priced takes its origin's, or else the base's."""
    return np.array([priced.get(state, priced.get(origin, priced[0])) for state, origin in enumerate(origins)])


def _shifts(cell: Cell, settings: ModelSettings, models: CellModels, bumped: BumpedMarkets) -> Floats | None:
    """Return how far each twin moves the outputs, by (direction, output), or None if the calibrations have no twins."""
    if not models.twin_count:
        return None
    changes, underlyings = np.zeros((DIRECTIONS, len(bumped.markets))), np.zeros(DIRECTIONS)
    quick, market = models.on_quicker_grids(), bumped.markets[0]
    twins = [quick.twin(n) for n in range(models.twin_count)]
    base, *others = (cell_value(cell, settings, by_scope, market) for by_scope in (quick.in_state(0), *twins))
    for direction, twin in enumerate(others, FIRST_TWIN):
        changes[direction], underlyings[direction] = twin.value - base.value, twin.legs - base.legs
    return outputs_of(
        changes, bumped.risks, underlyings, 0.0, vanilla_gaps=np.broadcast_to(underlyings[:, None], changes.shape)
    )


def _grid_changes(
    cell: Cell,
    settings: ModelSettings,
    models: CellModels,
    bumped: BumpedMarkets,
    buckets: Buckets,
    responses: Mapping[CalibrationBasket, Response],
) -> Floats:
    """Return the change in value for each bucket of a ladder, by the grid's adjoint.

    What the adjoint has no slope in is bumped and repriced, on quicker grids.
    """
    from riskbatch.pricing.adjoint.grid import GridLadder  # compiled code loads on first use

    assert models.levels is not None
    on_grids = cast(Mapping[CalibrationBasket, LatticeResponse], responses)
    origin = buckets.origin_state
    changes = GridLadder(buckets, on_grids, models.levels, models.in_state(origin)).changes(cell)
    if repriced := on_grids[cell.scopes[0]].repriced:
        quick, market = models.on_quicker_grids(), bumped.markets[origin]
        at_origin = cell_value(cell, settings, quick.in_state(origin), market).value
        for n, (_, amounts) in enumerate(repriced):
            stepped = quick.refined({scope: response.repriced[n][0] for scope, response in on_grids.items()})
            changes += amounts * (cell_value(cell, settings, stepped, market).value - at_origin)
    return changes


def _vanilla_gaps(
    cell: Cell, settings: ModelSettings, models: CellModels, bumped: BumpedMarkets, priced: dict[int, Valuation]
) -> tuple[Floats | None, float]:
    """Return the gaps to the `market` model by state, and the time value that they are measured against."""
    if bumped.earlier is not None or Ability.QUOTED_SWAPTIONS in settings.abilities:
        return None, 0.0
    gaps = {}
    for state in bumped.risks.vanilla_states(list(priced)):
        market, model = bumped.markets[state], models.in_state(state)[cell.scopes[0]]
        gaps[state] = answered(asking_gap(cell.product, priced[state], settings, model, market), market)
    return _by_state({state: each.gap for state, each in gaps.items()}, bumped.risks.origins), gaps[0].time_value


def direct_outputs(
    cell: Cell, settings: ModelSettings, models: CellModels, bumped: BumpedMarkets, moved: list[int]
) -> tuple[Floats, Floats | None]:
    """Return a cell's outputs, and their shifts by direction if any of its models was calibrated on paths."""
    assert cell.scope is not None
    models = models.on_checked_grids(cell, settings)
    singly, by_origin = bumped.split(moved) if has_nearby_values(cell, settings) else (moved, {})
    origins = {*by_origin, *(buckets.origin_state for buckets, _ in models.ladders())}
    singly = [state for state in singly if state == 0 or state not in origins]  # a ladder's origin cancels out
    priced = {state: cell_value(cell, settings, models.in_state(state), bumped.markets[state]) for state in singly}
    values = _by_state({state: direct.value for state, direct in priced.items()}, bumped.risks.origins)
    for origin, buckets in by_origin.items():
        ladder = [origin, *buckets]
        nearby = [models.in_state(state)[cell.scope] for state in ladder]
        values[ladder] += nearby_changes(cell.product, nearby, bumped.stack.take(ladder))
    for steps, responses in models.ladders():
        values[steps.states] += _grid_changes(cell, settings, models, bumped, steps, responses)
    gaps, time_value = _vanilla_gaps(cell, settings, models, bumped, priced)
    outputs = outputs_of(values, bumped.risks, priced[0].legs, vanilla_gaps=gaps, time_value=time_value)
    return outputs, _shifts(cell, settings, models, bumped)
