"""A task takes priced trades apart into cash flows and analytics. A bad trade fails alone."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from riskbatch.engine.calibrating.bumped_markets import BumpedMarkets
from riskbatch.engine.calibrating.calibrations import Calibrations
from riskbatch.engine.calibrating.cell_models import CellModels, for_each_cell
from riskbatch.engine.valuing.failures import each_or_together, reason
from riskbatch.engine.valuing.tasks import prepare
from riskbatch.market.conventions.indices import Index
from riskbatch.market.curves.discount import Curves
from riskbatch.models.contract import Ability, ModelSettings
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
from riskbatch.pricing.paths.sampling import FEWEST_SAMPLES, Sampling
from riskbatch.products.booking.leg_rows import booking_of
from riskbatch.products.booking.terms import Terms
from riskbatch.remarks import Doubt

if TYPE_CHECKING:
    from riskbatch.engine.valuing.simulated_cells import PathSharers

_GAP_ERRORS, _WIDEST_GAP = 6.0, 1e-3  # the second of notional
_NO_PATHS = "its flows need paths, and the model has none"


class PricedTrade(NamedTuple):
    terms: Terms
    indices: Mapping[str, Index]  # those that it names
    value: float


class Standing(NamedTuple):
    """A standing is a trade's row of the analytics table: its status, its message and its figures."""

    status: str
    message: str = ""
    analytics: Analytics = Analytics()


class TakenApart(NamedTuple):
    standings: dict[int, Standing]  # by trade
    events: Rows


FlowsByTrade = dict[int, Flows | Standing]  # each trade's flows, or why it has none


def _on_paths(
    settings: ModelSettings,
    cells: Sequence[Cell],
    trades: Mapping[int, PricedTrade],
    sampling: Sampling,
    bumped: BumpedMarkets,
    calibrated: Sequence[Calibrations],
) -> FlowsByTrade:
    """Take cells apart with the payoffs and rules that price them, on the first block of each of the first samples."""
    from riskbatch.pricing.flows.paths import PathFlows  # compiled code loads on first use
    from riskbatch.pricing.paths.kept_paths import KeptPaths
    from riskbatch.pricing.paths.simulated_trade import paths_for

    prepared = prepare(settings, cells, replace(sampling, gap_paths=0), bumped, None, *calibrated)
    products, curves = {cell.trade: cell.product for cell in cells}, bumped.markets[0].curves
    by_trade, failures = FlowsByTrade(), dict(prepared.remarks.failures)

    def gather(group: "PathSharers", numbers: list[int]) -> None:
        gathered = {number: PathFlows.of(products[number], curves, group.trades[number]) for number in numbers}
        for draws in (next(sampling.blocks(sample)) for sample in range(FEWEST_SAMPLES)):
            paths, kept = paths_for([group.trades[n] for n in numbers], group.models[0], draws), KeptPaths(draws)
            for path_flows in gathered.values():
                path_flows.blocks.append(path_flows.block(paths, kept))
        by_trade.update(
            {number: path_flows.flows(trades[number].terms.settlement_date) for number, path_flows in gathered.items()}
        )

    for group in prepared.groups:
        each_or_together(partial(gather, group), list(group.trades), failures.setdefault)
    return by_trade | {number: Standing("failed", why) for number, why in failures.items()}


def _under_a_model(
    settings: ModelSettings,
    cells: Sequence[Cell],
    trades: Mapping[int, PricedTrade],
    sampling: Sampling,
    bumped: BumpedMarkets,
    calibrated: Sequence[Calibrations],
) -> FlowsByTrade:
    """Return each trade's flows: by formula where there is one, and otherwise on paths."""
    by_trade, market = FlowsByTrade(), bumped.markets[0]
    direct = [cell for cell in cells if has_coupon_formulas(cell) or is_european(cell)]

    def directly(row: int, models: CellModels, _: list[int]) -> None:
        cell, (terms, _indices, value) = direct[row], trades[direct[row].trade]
        if has_coupon_formulas(cell):
            by_trade[cell.trade] = coupon_flows(cell, models.in_state(0), market)
        else:
            model = models.on_checked_grids(cell, settings).in_state(0)[cell.scopes[0]]
            by_trade[cell.trade] = european_flows(cell.product, settings, model, market, value, terms.settlement_date)

    failures = for_each_cell(directly, settings, direct, bumped, calibrated).failures
    by_trade |= {number: Standing("failed", why) for number, why in failures.items()}
    if (others := [cell for cell in cells if cell.trade not in by_trade]) and Ability.SIMULATION in settings.abilities:
        return by_trade | _on_paths(settings, others, trades, sampling, bumped, calibrated)
    return by_trade | {cell.trade: Standing("unsupported", _NO_PATHS) for cell in others}


def _standing(cell: Cell, flows: Flows, priced: PricedTrade, curves: Curves) -> tuple[Standing, Flows]:
    """Return a trade's standing and its flows. Flows from a model are moved so that they add up to the price."""
    product, gap, message = cell.product, priced.value - flows.value, ""
    if not abs(gap) <= _GAP_ERRORS * flows.error + _WIDEST_GAP * product.largest_notional:
        message = str(Doubt(f"its flows were {abs(gap):,.0f} from its price, and have been moved to add up to it"))
    flows = flows if cell.method is Method.CURVE else flows.adding_up_to(priced.value)
    kind, booking = priced.terms.type, booking_of(priced.terms, priced.indices)
    return Standing("ok", message, analytics_of(kind, booking, product, flows, curves, priced.value)), flows


def take_apart(
    settings: ModelSettings | None,
    cells: Sequence[Cell],
    trades: Mapping[int, PricedTrade],
    sampling: Sampling,
    with_events: bool,
    bumped: BumpedMarkets,
    *calibrated: Calibrations,
) -> TakenApart:
    """Return the cells' analytics, and their cash flows if `with_events`. `settings` is None off the curves."""
    curves, standings, parts = bumped.markets[0].curves, dict[int, Standing](), list[tuple[int, Rows]]()
    by_trade = {} if settings is None else _under_a_model(settings, cells, trades, sampling, bumped, calibrated)
    for cell in cells:
        try:
            flows = linear_flows(cell.product, curves) if settings is None else by_trade[cell.trade]
            if isinstance(flows, Standing):
                standings[cell.trade] = flows
                continue
            standings[cell.trade], flows = _standing(cell, flows, trades[cell.trade], curves)
            parts += [(cell.trade, rows) for rows in events_of(cell.product, flows, curves)] if with_events else []
        except Exception as error:
            standings[cell.trade] = Standing("failed", reason(error))
    return TakenApart(standings, event_table(parts))
