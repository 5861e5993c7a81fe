"""A plan gives each (model, trade) cell its pricing method and calibration baskets, or says why it has none."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple, cast

from riskbatch.engine.planning.correlation_notes import lost_correlations, planned_notes
from riskbatch.engine.planning.curve_notes import extrapolations, why_no_curve
from riskbatch.engine.planning.suspect_data import SuspectData
from riskbatch.engine.planning.volatility_notes import volatility_notes
from riskbatch.errors import PricingError, Unsupported
from riskbatch.models.contract import Ability, CalibrationBasket, ModelSettings
from riskbatch.pricing.calibration_basket import calibration_basket_of
from riskbatch.pricing.cell import Cell
from riskbatch.pricing.methods import Method, choose_method, optional_spreads
from riskbatch.pricing.paths.thinning import is_thinned
from riskbatch.pricing.references import carried_to, references_of
from riskbatch.products.product import Product
from riskbatch.products.trade import Trade
from riskbatch.remarks import Remark, doubt_lines, doubts_from, message_of, remark_of
from riskbatch.scenarios.snapshot import Snapshot

# Rough CPU seconds. They only size the tasks and weigh the progress bar.
_CURVE_SECONDS, _FORMULA_SECONDS = 3e-5, 5e-4
_OBSERVATION_SECONDS = 4e-8  # of one rate on one path


@dataclass(frozen=True)
class Assignment:
    """An assignment is a cell's status, method and message, as far as they are known before pricing."""

    status: str
    method: Method | None
    message: str
    exercisable: bool = False
    assumes_correlation: bool = False  # and its message does not yet say so
    doubts: str = ""

    @classmethod
    def with_remarks(cls, status: str, method: Method | None, remarks: Sequence[Remark], **flags: bool) -> "Assignment":
        return cls(status, method, message_of(remarks), doubts=doubt_lines(remarks), **flags)


_NOT_PRIMARY = Assignment("unsupported", None, "the job prices each trade under its primary model only")


class CellKey(NamedTuple):
    model: str | None  # None off the curves, where one value serves every model
    trade: int


class CellGroup(NamedTuple):
    """Cells of the same group can share a partition."""

    model: str | None
    market: str
    simulated: bool


@dataclass
class Plan:
    """A plan holds an assignment for every cell, and the cells that are still to be priced."""

    assignments: dict[str, list[Assignment]]  # by model, and then by trade
    cells: dict[CellGroup, list[Cell]] = field(default_factory=dict)
    baskets: dict[str, list[CalibrationBasket]] = field(default_factory=dict)  # that each model was asked to scope

    @property
    def premiums(self) -> frozenset[int]:
        """These trades have a premium that is valued apart from them."""
        off_curves = (cell for group, cells in self.cells.items() if group.model is None for cell in cells)
        return frozenset(cell.trade for cell in off_curves if cell.is_premium)

    def suits(self, name: str, planned: ModelSettings, other: ModelSettings) -> bool:
        """Return whether the plan, made for a model's `planned` settings, holds for its `other` settings too."""

        def answers(settings: ModelSettings) -> list[object]:
            asked, surfaces = self.baskets.get(name, []), list(itertools.product((False, True), repeat=2))
            scopes = [(scope, scope.reach) for scope in map(settings.scope, asked)]
            caveats = [settings.caveat(basket, *has) for basket in asked for has in surfaces]
            traits = settings.abilities, settings.method, settings.is_one_factor, settings.needs_a_trade
            assumed = settings.reads_correlations, [settings.assumed_decay(has) is None for has in (False, True)]
            return [type(settings), assumed, traits, scopes, caveats]

        return planned == other or answers(planned) == answers(other)


def _without_pricing(trade: Trade) -> Assignment | None:
    """Return the assignment of a trade that is bad or has no legs left, or None if it needs pricing."""
    product = trade.product
    if isinstance(product, str):
        return Assignment("unsupported" if trade.is_unsupported else "failed", None, product)
    if not product.legs:
        return Assignment.with_remarks("ok", None, [*product.notes, *trade.doubts])
    return None


def _without_market(product: Product, settings: ModelSettings, why: str) -> Assignment:
    """Return the assignment of a trade whose market is lost: failed, unless the model does not support it anyway."""
    try:
        choose_method(product, settings)
    except Unsupported as error:
        if not (settings.reads_correlations and optional_spreads(product)):  # the market may have had those
            return Assignment("unsupported", None, str(error))
    return Assignment("failed", None, why)


@lru_cache(maxsize=256)
def _off_the_curves(remarks: tuple[Remark, ...]) -> Assignment:
    """Return the assignment of a cell priced off the curves. It is cached, since most of a large book shares one."""
    return Assignment.with_remarks("pending", Method.CURVE, remarks)


def _cost(product: Product, method: Method, settings: ModelSettings, as_of: int) -> float:
    """Return a cell's rough CPU seconds in one market, and for Monte Carlo on one path."""
    observations = sum(len(rates.known) for rates in product.observed_rates())
    if method is Method.MONTE_CARLO:
        exercises = 0 if product.exercise is None else len(product.exercise.dates)
        sampled = sum(len(leg.observations()[-1][1]) for leg in product.legs if is_thinned(product, leg, as_of))
        return _OBSERVATION_SECONDS * (observations - 0.9 * sampled + 5 * exercises + 1)
    return (_FORMULA_SECONDS if method is Method.CLOSED_FORM else settings.grid_cost) * (1 + observations / 100)


@dataclass
class _Planner:
    plan: Plan
    snapshot: Snapshot
    refused: Mapping[str, str]
    followed: Mapping[CellKey, Cell]  # for theta: the earlier day's cells, whose scopes are kept

    @cached_property
    def _suspects(self) -> dict[str, SuspectData]:
        return {market: SuspectData(data) for market, data in self.snapshot.markets.items()}

    def _cell(
        self, key: CellKey, product: Product, method: Method, settings: ModelSettings, basket: CalibrationBasket
    ) -> Cell:
        as_of, before = self.snapshot.as_of, self.followed.get(key)
        asked = self.plan.baskets.setdefault(key.model or "", [])

        def scope_of(part: CalibrationBasket) -> CalibrationBasket:
            asked.append(part)
            return settings.scope(part)

        if before is not None and before.scope is not None:
            scope, references = before.scope, carried_to(before.references, product)
        else:
            scope = scope_of(basket)
            references = references_of(product, scope_of, scope, as_of) if settings.needs_a_trade else ()
        cost = _cost(product, method, settings, as_of) * (2 if references else 1)
        keeps_exercise = before and before.simulated and method is Method.MONTE_CARLO and product.exercise
        return Cell(key.trade, product, method, scope, cost, references, before if keeps_exercise else None)

    def _add(self, model: str | None, market: str, cell: Cell) -> None:
        self.plan.cells.setdefault(CellGroup(model, market, cell.simulated), []).append(cell)

    def assign(self, number: int, trade: Trade, models: Mapping[str, ModelSettings]) -> dict[str, Assignment]:
        """Add a trade's cells to the plan, and return its assignment under each model."""
        if (verdict := _without_pricing(trade)) is not None:
            return dict.fromkeys(models, verdict)
        product, data = cast(Product, trade.product), self.snapshot.markets.get(trade.market)
        if (lost := self.snapshot.lost_markets.get(trade.market)) is not None:
            return {name: _without_market(product, settings, lost) for name, settings in models.items()}
        try:
            last_dates = product.last_dates(data.links, data.discount_index) if data else {product.index: 0}
        except PricingError as error:
            return {name: _without_market(product, settings, str(error)) for name, settings in models.items()}
        if data is None or not last_dates.keys() <= data.curve_by_name.keys():
            return dict.fromkeys(models, Assignment("failed", None, why_no_curve(last_dates, data)))
        suspects = self._suspects[trade.market]
        notes = [*product.notes, *extrapolations(last_dates, product, data), *trade.doubts]
        notes += doubts_from(suspects.on_curves(last_dates)) if data.suspects else []
        assignments, basket, is_on_curves = {}, None, False
        for name, settings in models.items():
            if data.lost and (why := lost_correlations(product, settings, data)):
                assignments[name] = Assignment("failed", None, why)
                continue
            try:
                method = choose_method(product, settings, data)
            except Unsupported as error:
                assignments[name] = Assignment("unsupported", None, str(error))
                continue
            if method is Method.CURVE:
                assignments[name], is_on_curves = _off_the_curves(tuple(notes)), True
            elif name in self.refused:
                assignments[name] = Assignment("failed", None, self.refused[name])
            else:
                basket = basket or calibration_basket_of(product, data.as_of)
                caveat = settings.caveat(basket, bool(data.swaptions), bool(data.caps))
                cell = self._cell(CellKey(name, number), product, method, settings, basket)
                remarks = notes + volatility_notes(product, settings, data) + ([remark_of(caveat)] if caveat else [])
                remarks += (on_spreads := planned_notes(product, settings, data))
                remarks += doubts_from(suspects.on_surfaces(name, settings, cell, basket))
                assumes = not on_spreads and settings.assumed_decay(bool(data.spreads)) is not None
                assignments[name] = Assignment.with_remarks(
                    "pending", method, remarks, exercisable=product.exercise is not None, assumes_correlation=assumes
                )
                self._add(name, trade.market, cell)
        if is_on_curves:
            self._add(None, trade.market, Cell(number, product, Method.CURVE, None, _CURVE_SECONDS))
        elif product.premium is not None:  # it is the same in every model, and the reduction adds it to each
            alone = Product(product.index, product.end, (product.premium,))
            self._add(None, trade.market, Cell(number, alone, Method.CURVE, None, _CURVE_SECONDS, is_premium=True))
        return assignments


def make_plan(
    snapshot: Snapshot,
    models: Mapping[str, ModelSettings],
    *,
    only: Sequence[str] | None = None,
    refused: Mapping[str, str] | None = None,
    earlier: Plan | None = None,
    stand_for: Mapping[int, int] | None = None,
) -> Plan:
    """Plan every trade under every model.

    `only` names the one model for each trade, and `refused` gives the reason why a model cannot be used.

    For theta, a model that can follow its calibrations to a later date keeps those of the `earlier` plan. `stand_for`
    maps each extra trade, which is what an exercise would leave, to the trade that it comes from.
    """
    followed = {
        CellKey(group.model, cell.trade): cell
        for group, cells in (earlier.cells if earlier else {}).items()
        if group.model is not None and Ability.LATER_DATES in models[group.model].abilities
        for cell in cells
    }
    for (number, other), name in itertools.product((stand_for or {}).items(), models):
        followed |= {CellKey(name, number): cell} if (cell := followed.get(CellKey(name, other))) else {}
    planner = _Planner(Plan({name: [] for name in models}), snapshot, refused or {}, followed)
    for number, trade in enumerate(snapshot.trades):
        only_model = None if only is None else only[(stand_for or {}).get(number, number)]
        assigned = planner.assign(number, trade, models if only_model is None else {only_model: models[only_model]})
        for name, assignments in planner.plan.assignments.items():
            assignments.append(assigned.get(name, _NOT_PRIMARY))
    return planner.plan
