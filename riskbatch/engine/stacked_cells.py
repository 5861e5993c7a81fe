"""The cells that take a block of scenarios as arrays. Whatever fails here is left to be priced in each alone."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from riskbatch.engine.calibrations import calibration_name
from riskbatch.engine.outcomes import OUTPUTS, Remarks, StackedOutcome, outputs_of
from riskbatch.engine.tasks import KeptCells
from riskbatch.market.curves.discount import Curves
from riskbatch.market.market import Market
from riskbatch.market.questions import Asking, answered_together
from riskbatch.market.stack import MarketStack
from riskbatch.models.contract import Ability, Exposure, Fit, Model, ModelSettings, StackCalibration
from riskbatch.numerics.arrays import Floats
from riskbatch.pricing.cell import Cell
from riskbatch.pricing.stacked import stacked_value, suits_stacks
from riskbatch.scenarios.bumps import Risks


def is_sound(market: Market) -> bool:
    """One that is not would spoil a stack for all."""
    return not market.curves.failures and market.has_positive_volatilities


def stacked_off_curves(cells: KeptCells, markets: Sequence[Market]) -> StackedOutcome:
    values = cells.linear_book.values(Curves.stack([market.curves for market in markets]))
    return StackedOutcome(None, [cell.trade for cell in cells], values.T[None])


def _calibrated(
    settings: ModelSettings, scopes: Sequence[Exposure], stack: MarketStack
) -> dict[Exposure, tuple[Model | None, Fit | None]]:
    if Ability.QUOTED_SWAPTIONS in settings.abilities:
        return dict.fromkeys(scopes, (None, None))
    askings = [cast(StackCalibration, settings).calibrate_stack(stack.as_one, scope) for scope in scopes]
    return {
        scopes[n]: (model, fit)
        for n, (model, fit) in answered_together(askings, stack.markets).items()
        if np.abs(fit.model - fit.market).max() <= settings.error_limit
    }


def _outputs(cell: Cell, model: Model | None, market: Market) -> Asking[Floats]:
    found = yield from stacked_value(cell.product, model, market)
    values, gaps = found.value[:, None], found.vanilla_gap[:, None]
    outputs = outputs_of(values, Risks(), found.underlying, vanilla_gaps=gaps, time_value=found.time_value)
    if cell.product.premium is not None:
        premiums = cell.product.premium.values(market.curves)
        outputs += outputs_of(premiums[:, None], Risks(), premiums, 0.0)
    return outputs


def stacked_directly(
    name: str, settings: ModelSettings, cells: Sequence[Cell], markets: Sequence[Market]
) -> StackedOutcome:
    stack, cells = MarketStack.of(markets), [cell for cell in cells if suits_stacks(cell, settings, markets[0].as_of)]
    calibrated = _calibrated(settings, list(dict.fromkeys(cell.scopes[0] for cell in cells)), stack) if cells else {}
    cells = [cell for cell in cells if cell.scope in calibrated]
    found = answered_together([_outputs(cell, calibrated[cell.scopes[0]][0], stack.as_one) for cell in cells], markets)
    priced, remarks = sorted(found), Remarks()
    for cell in (cells[n] for n in priced):
        if (fit := calibrated[cell.scopes[0]][1]) is not None:
            remarks.calibrations[cell.trade] = own = calibration_name(name, cell.scopes[0])
            remarks.fits[own] = fit
    outputs = np.reshape([found[n] for n in priced], (len(priced), len(markets), len(OUTPUTS))).T
    return StackedOutcome(name, [cells[n].trade for n in priced], outputs, remarks)
