"""The task that takes priced trades apart into cash flows and analytics. A bad trade costs only its own."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

from riskbatch.engine.calibrations import Calibrations
from riskbatch.engine.cell_models import CellModels, for_each_cell
from riskbatch.engine.failures import each_or_together, reason
from riskbatch.engine.states import States
from riskbatch.errors import DOUBT
from riskbatch.market.conventions.indices import Index
from riskbatch.market.curves.discount import Curves
from riskbatch.market.market import Market
from riskbatch.models.contract import Ability, Exposure, ModelSettings
from riskbatch.pricing.cell import Cell
from riskbatch.pricing.flows.analytics import Analytics, analytics_of
from riskbatch.pricing.flows.events import Rows, event_table, events_of
from riskbatch.pricing.flows.flows import Flows
from riskbatch.pricing.flows.formulas import (
    coupon_flows,
    european_flows,
    has_coupon_formulas,
    is_european,
    linear_flows,
)
from riskbatch.pricing.methods import Method
from riskbatch.pricing.sampling import FEWEST_SAMPLES, Sampling
from riskbatch.products.booking.leg_rows import booking_of
from riskbatch.products.terms import Terms

_GAP_ERRORS, _WIDEST_GAP = 6.0, 1e-3  # the second of notional
_NO_PATHS = "its flows need paths, and the model has none"


class PricedTrade(NamedTuple):
    terms: Terms
    indices: Mapping[str, Index]  # those that it names
    value: float


class Standing(NamedTuple):
    status: str
    message: str = ""
    analytics: Analytics = Analytics()


class TakenApart(NamedTuple):
    standings: dict[int, Standing]  # by trade
    events: Rows


Found = dict[int, Flows | Standing]  # by trade; or why it has none


def _on_paths(
    sharers: Sequence[tuple[Cell, CellModels]],
    settings: ModelSettings,
    market: Market,
    sampling: Sampling,
    trades: Mapping[int, PricedTrade],
    found: Found,
) -> None:
    """Of cells with one scope, on the first block of each of the job's first samples."""
    from riskbatch.pricing.flows.paths import PathFlows  # compiled code loads on first use
    from riskbatch.pricing.kept_paths import KeptPaths
    from riskbatch.pricing.simulated_trade import SimulatedTrade, paths_for, with_exercise_rules

    model = sharers[0][1].in_state(0)[sharers[0][0].scopes[0]]
    ready = [
        SimulatedTrade.prepare(cell, settings.abilities, {0: own.in_state(0)}, {0: market}) for cell, own in sharers
    ]
    ruled = zip(sharers, with_exercise_rules(ready, model, sampling), strict=True)
    gathered = {cell.trade: PathFlows.of(cell.product, market.curves, trade) for (cell, _), trade in ruled}
    for draws in (next(sampling.blocks(sample)) for sample in range(FEWEST_SAMPLES)):
        paths, kept = paths_for(ready, model, draws), KeptPaths(draws)
        for each in gathered.values():
            each.blocks.append(each.block(paths, kept))
    found.update({number: each.flows(trades[number].terms.settlement_date) for number, each in gathered.items()})


def _under_a_model(
    settings: ModelSettings,
    cells: Sequence[Cell],
    trades: Mapping[int, PricedTrade],
    sampling: Sampling,
    states: States,
    calibrated: Sequence[Calibrations],
) -> Found:
    found, market, waiting = Found(), states.markets[0], dict[Exposure, list[tuple[Cell, CellModels]]]()

    def directly(row: int, models: CellModels, _: list[int]) -> None:
        cell, priced = cells[row], trades[cells[row].trade]
        if has_coupon_formulas(cell):
            found[cell.trade] = coupon_flows(cell, models.in_state(0), market)
        elif is_european(cell):
            if cell.method is Method.GRID and Ability.CHECKED_LATTICE in settings.abilities:
                models = models.on_checked_grids(max(int(leg.pay[-1]) for leg in cell.product.legs))
            model = models.in_state(0)[cell.scopes[0]]
            found[cell.trade] = european_flows(
                cell.product, settings, model, market, priced.value, priced.terms.settlement_date
            )
        elif Ability.SIMULATION in settings.abilities:
            waiting.setdefault(cell.scopes[0], []).append((cell, models))
        else:
            found[cell.trade] = Standing("unsupported", _NO_PATHS)

    failures = for_each_cell(directly, settings, cells, states, calibrated).failures
    simulate = partial(_on_paths, settings=settings, market=market, sampling=sampling, trades=trades, found=found)
    for sharers in waiting.values():
        each_or_together(simulate, sharers, lambda item, why: failures.setdefault(item[0].trade, why))
    return found | {number: Standing("failed", why) for number, why in failures.items()}


def _standing(cell: Cell, flows: Flows, priced: PricedTrade, curves: Curves) -> tuple[Standing, Flows]:
    product, gap, message = cell.product, priced.value - flows.value, ""
    if not abs(gap) <= _GAP_ERRORS * flows.error + _WIDEST_GAP * product.largest_notional:
        message = f"{DOUBT}its flows were {abs(gap):,.0f} from its price, and have been moved to add up to it"
    flows = flows if cell.method is Method.CURVE else flows.adding_up_to(priced.value)
    kind, booking = priced.terms.type, booking_of(priced.terms, priced.indices)
    return Standing("ok", message, analytics_of(kind, booking, product, flows, curves, priced.value)), flows


def take_apart(
    settings: ModelSettings | None,
    cells: Sequence[Cell],
    trades: Mapping[int, PricedTrade],
    sampling: Sampling,
    with_events: bool,
    states: States,
    *calibrated: Calibrations,
) -> TakenApart:
    curves, standings, parts = states.markets[0].curves, dict[int, Standing](), list[tuple[int, Rows]]()
    found = {} if settings is None else _under_a_model(settings, cells, trades, sampling, states, calibrated)
    for cell in cells:
        try:
            flows = linear_flows(cell.product, curves) if settings is None else found[cell.trade]
            if isinstance(flows, Standing):
                standings[cell.trade] = flows
                continue
            standings[cell.trade], flows = _standing(cell, flows, trades[cell.trade], curves)
            parts += [(cell.trade, rows) for rows in events_of(cell.product, flows, curves)] if with_events else []
        except Exception as error:
            standings[cell.trade] = Standing("failed", reason(error))
    return TakenApart(standings, event_table(parts))
