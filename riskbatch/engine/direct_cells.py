"""The outputs of a cell that needs no paths."""

import numpy as np

from riskbatch.engine.cell_models import CellModels
from riskbatch.engine.outcomes import DIRECTIONS, FIRST_TWIN, outputs_of
from riskbatch.engine.states import States
from riskbatch.models.contract import Ability, ModelSettings
from riskbatch.numerics.arrays import Floats
from riskbatch.pricing.cell import Cell
from riskbatch.pricing.direct import Direct, direct_value, vanilla_gap
from riskbatch.pricing.formulas import has_nearby_values, nearby_changes
from riskbatch.pricing.methods import Method


def _by_state(priced: dict[int, float], origins: list[int]) -> Floats:
    """A state that was not priced has its origin's figure."""
    return np.array([priced.get(state, priced.get(origin, priced[0])) for state, origin in enumerate(origins)])


def _shifts(
    cell: Cell, settings: ModelSettings, models: CellModels, states: States, priced: dict[int, Direct]
) -> Floats | None:
    noise = _by_state({state: direct.noise for state, direct in priced.items()}, states.risks.origins)
    if not (models.twins or noise.any()):
        return None
    changes, underlyings = np.zeros((DIRECTIONS, len(noise))), np.zeros(DIRECTIONS)
    changes[0] = noise
    if models.twins:
        quick, market = models.on_quicker_grids(), states.markets[0]
        twins = [quick.twin(n) for n in range(models.twins)]
        base, *others = (
            direct_value(cell, settings, by_scope, market, False) for by_scope in (quick.in_state(0), *twins)
        )
        for direction, twin in enumerate(others, FIRST_TWIN):
            changes[direction], underlyings[direction] = twin.value - base.value, twin.underlying - base.underlying
    return outputs_of(changes, states.risks, underlyings, 0.0, vanilla_gap=underlyings)


def premium_outputs(cell: Cell, states: States) -> Floats:
    """A swaption's premium is no part of its right, and is the same in every model."""
    assert cell.product.premium is not None
    values = np.array([cell.product.premium.value(market.curves) for market in states.markets])
    return outputs_of(values, states.risks, values[0], 0.0)


def direct_outputs(
    cell: Cell, settings: ModelSettings, models: CellModels, states: States, moved: list[int]
) -> tuple[Floats, Floats | None]:
    """Its outputs, and their shifts by direction if anything in it came from paths."""
    assert cell.scope is not None
    if cell.method is Method.GRID and Ability.CHECKED_LATTICE in settings.abilities:
        models = models.on_checked_grids(max(int(leg.pay[-1]) for leg in cell.product.legs))
    at_once = has_nearby_values(cell.product, settings) and not cell.references
    singly, by_origin = states.split(moved) if at_once else (moved, {})
    singly = [state for state in singly if state == 0 or state not in by_origin]  # a ladder's origin cancels out
    priced = {state: direct_value(cell, settings, models.in_state(state), states.markets[state]) for state in singly}
    values = _by_state({state: direct.value for state, direct in priced.items()}, states.risks.origins)
    for origin, rungs in by_origin.items():
        ladder = [origin, *rungs]
        nearby = [models.in_state(state)[cell.scope] for state in ladder]
        values[ladder] += nearby_changes(cell.product, nearby, states.stack.take(ladder))
    gap = np.nan
    if states.earlier is None:
        gap = vanilla_gap(cell, settings, models.in_state(0)[cell.scope], states.markets[0], priced[0])
    outputs = outputs_of(values, states.risks, priced[0].underlying, vanilla_gap=gap)
    if cell.product.premium is not None:
        outputs += premium_outputs(cell, states)
    return outputs, _shifts(cell, settings, models, states, priced)
