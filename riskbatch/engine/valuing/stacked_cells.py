"""Some cells price a block of scenarios as arrays. Whatever fails here is left to be priced one scenario at a time."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from riskbatch.engine.calibrating.calibrations import calibration_name
from riskbatch.engine.valuing.outcomes import OUTPUTS, Remarks, StackedOutcome, outputs_of
from riskbatch.engine.valuing.tasks import KeptCells
from riskbatch.market.curves.discount import Curves
from riskbatch.market.market import Market
from riskbatch.market.questions import Asking, answered_together
from riskbatch.market.stack import MarketStack
from riskbatch.models.contract import Ability, CalibrationBasket, Fit, Model, ModelSettings, StackCalibration
from riskbatch.numerics.arrays import Floats
from riskbatch.pricing.cell import Cell
from riskbatch.pricing.valuation import asking_cell_value, takes_stacks
from riskbatch.pricing.vanilla import asking_gap
from riskbatch.scenarios.bumps import Risks


def is_sound(market: Market) -> bool:
    """Return whether a market can join a stack. A failed curve or a volatility of 0 or less would spoil it for all."""
    return not market.curves.failures and market.has_positive_volatilities


def stacked_off_curves(cells: KeptCells, markets: Sequence[Market]) -> StackedOutcome:
    values = cells.linear_book.values(Curves.stack([market.curves for market in markets]))
    return StackedOutcome(None, [cell.trade for cell in cells], values.T[None])


def _calibrated(
    settings: ModelSettings, scopes: Sequence[CalibrationBasket], stack: MarketStack
) -> dict[CalibrationBasket, tuple[Model, Fit | None]]:
    """Calibrate to each scope in a whole stack, and leave out the scopes that fail or miss the error limit."""
    if Ability.QUOTED_SWAPTIONS in settings.abilities:
        return {scope: (settings.calibrate(stack.as_one, scope), None) for scope in scopes}
    askings = [cast(StackCalibration, settings).calibrate_stack(stack.as_one, scope) for scope in scopes]
    return {
        scopes[n]: (model, fit)
        for n, (model, fit) in answered_together(askings, stack.markets).items()
        if np.abs(fit.model - fit.market).max() <= settings.error_limit
    }


def _outputs(cell: Cell, settings: ModelSettings, model: Model, market: Market) -> Asking[Floats]:
    valuation = yield from asking_cell_value(cell, settings, {cell.scopes[0]: model}, market)
    gap, time_value = yield from asking_gap(cell.product, valuation, settings, model, market)
    gaps = np.broadcast_to(gap, valuation.value.shape)[:, None]
    return outputs_of(valuation.value[:, None], Risks(), valuation.legs, vanilla_gaps=gaps, time_value=time_value)


def stacked_directly(
    name: str, settings: ModelSettings, cells: Sequence[Cell], markets: Sequence[Market]
) -> StackedOutcome:
    """Price by formula or on a grid, in all these markets at once, the cells that can take a stack."""
    stack, cells = MarketStack.of(markets), [cell for cell in cells if takes_stacks(cell, settings, markets[0].as_of)]
    calibrated = _calibrated(settings, list(dict.fromkeys(cell.scopes[0] for cell in cells)), stack) if cells else {}
    cells = [cell for cell in cells if cell.scope in calibrated]
    askings = [_outputs(cell, settings, calibrated[cell.scopes[0]][0], stack.as_one) for cell in cells]
    answers = answered_together(askings, markets)
    priced, remarks = sorted(answers), Remarks()
    for cell in (cells[n] for n in priced):
        if (fit := calibrated[cell.scopes[0]][1]) is not None:
            remarks.calibrations[cell.trade] = calibration_id = calibration_name(name, cell.scopes[0])
            remarks.fits[calibration_id] = fit
    outputs = np.reshape([answers[n] for n in priced], (len(priced), len(markets), len(OUTPUTS))).T
    return StackedOutcome(name, [cells[n].trade for n in priced], outputs, remarks)
