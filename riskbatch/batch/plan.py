"""Cutting a book into partitions of about equal cost. No choice made here changes a number."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from riskbatch.errors import Unsupported
from riskbatch.job.book import Trade
from riskbatch.market.dates import iso
from riskbatch.market.market_data import MarketData, surface_for
from riskbatch.market.rates import ForwardRates, components
from riskbatch.models.contract import Ability, Exposure, ModelSettings
from riskbatch.pricing.cell import Cell
from riskbatch.pricing.exposure import exposure_of
from riskbatch.pricing.methods import Method, choose_method
from riskbatch.pricing.references import carried_to, references_of
from riskbatch.pricing.thinning import is_thinned
from riskbatch.products.product import Product
from riskbatch.scenarios.bumps import Risks

# Rough CPU seconds. They only size the tasks and weigh the progress bar.
TASK_SECONDS = 1.0
_CURVE_SECONDS, _FORMULA_SECONDS = 3e-5, 5e-4
_OBSERVATION_SECONDS = 4e-8  # of one rate on one path
_BUMPED_CALIBRATION = 0.25  # of the base's cost, from which it starts
_MOST_CELLS = 2000
_MOST_SIMULATED_CELLS = 40


@dataclass(frozen=True)
class Partition:
    """`model` is None for trades priced off the curves, whose one value serves every model."""

    model: str | None
    currency: str
    cells: tuple[Cell, ...]
    cost: float

    @property
    def simulated(self) -> bool:
        return self.cells[0].simulated

    @property
    def scopes(self) -> list[Exposure]:
        return list(dict.fromkeys(scope for cell in self.cells for scope in cell.scopes))


@dataclass(frozen=True)
class Assignment:
    """What becomes of one (model, trade) cell, as far as that is known before pricing."""

    status: str
    method: Method | None
    message: str
    exercisable: bool = False


_OFF_THE_CURVES = Assignment("pending", Method.CURVE, "")
_NOT_PRIMARY = Assignment("unsupported", None, "the job prices each trade under its primary model only")


@dataclass
class Plan:
    assignments: dict[str, list[Assignment]]
    cells: dict[tuple[str | None, str, bool], list[Cell]] = field(default_factory=dict)


def _curve_notes(last: Mapping[str, int], product: Product, data: MarketData) -> list[str]:
    notes = []
    for curve in data.curves:
        discounts = curve.index == data.discount_index
        end = max(leg.pay.item(-1) for leg in product.legs) if discounts else last.get(curve.index, 0)
        if end > curve.nodes.item(-1) + 31:
            notes.append(f"the {curve.index} curve is extrapolated from {iso(curve.nodes[-1])} to {iso(end)}")
    return notes


def _volatility_notes(product: Product, settings: ModelSettings, data: MarketData) -> list[str]:
    singles = [single for rates in product.observed_rates() for _, single in components(rates)]
    needs: list[tuple[str, str, Mapping[str, object]]] = []
    if Ability.QUOTED_SWAPTIONS not in settings.abilities:
        own = product.index in data.swaptions or product.index in data.caps
        needs += [] if own else [(product.index, "swaption", data.swaptions), (product.index, "cap", data.caps)]
    elif product.exercise is not None:
        needs.append((product.index, "swaption", data.swaptions))
    else:
        needs += [
            (each.index, "cap", data.caps)
            if isinstance(each, ForwardRates)
            else (each.index, "swaption", data.swaptions)
            for each in singles
        ]
    return [
        f"{index} has no {options} volatilities, and takes those of {source}"
        for index, options, surfaces in dict.fromkeys((*need[:2], tuple(need[2])) for need in needs)
        if (source := surface_for(index, dict.fromkeys(surfaces))) not in (index, None)
    ]


def _before_pricing(
    trade: Trade, markets: Mapping[str, MarketData], broken: Mapping[str, str]
) -> Assignment | list[str]:
    """The outcome for a trade that no model needs to see, or else the notes that every model's cell has."""
    product, data = trade.product, markets.get(trade.currency)
    if isinstance(product, str):
        return Assignment("failed", None, product)
    if not product.legs:
        return Assignment("ok", None, "; ".join(product.notes))
    if trade.currency in broken:
        return Assignment("failed", None, broken[trade.currency])
    last = product.last_dates()
    missing = last.keys() - [curve.index for curve in (data.curves if data else ())]
    if missing or data is None:
        return Assignment("failed", None, f"the market has no curve quotes for {' or '.join(sorted(missing))}")
    return [*product.notes, *_curve_notes(last, product, data)]


def _cost(product: Product, method: Method, settings: ModelSettings, as_of: int) -> float:
    observations = sum(len(rates.known) for rates in product.observed_rates())
    if method is Method.MONTE_CARLO:
        exercises = 0 if product.exercise is None else len(product.exercise.dates)
        sampled = sum(len(leg.range.owner) for leg in product.legs if leg.range and is_thinned(product, leg, as_of))
        return _OBSERVATION_SECONDS * (observations - 0.8 * sampled + 5 * exercises + 1)
    return (_FORMULA_SECONDS if method is Method.CLOSED_FORM else settings.grid_cost) * (1 + observations / 100)


def make_plan(
    trades: Sequence[Trade],
    models: Mapping[str, ModelSettings],
    markets: Mapping[str, MarketData],
    only: Sequence[str] | None = None,
    broken: Mapping[str, str] | None = None,
    refused: Mapping[str, str] | None = None,
    earlier: Plan | None = None,
) -> Plan:
    """`only` names the one model for each trade. `broken` currencies and `refused` models come with a reason.

    For theta, a model that can follow its calibrations to a later date keeps those of the `earlier` plan.
    """
    followed = {
        (name, cell.trade): cell
        for (name, _, _), cells in (earlier.cells if earlier else {}).items()
        if name is not None and Ability.LATER_DATES in models[name].abilities
        for cell in cells
    }
    plan = Plan({name: [] for name in models})
    for number, trade in enumerate(trades):
        if isinstance(notes := _before_pricing(trade, markets, broken or {}), Assignment):
            for name in models:
                plan.assignments[name].append(notes if only is None or only[number] == name else _NOT_PRIMARY)
            continue
        product, data = trade.product, markets[trade.currency]
        assert isinstance(product, Product)
        exposure, off_curve = None, None
        for name, settings in models.items():
            if only is not None and only[number] != name:
                plan.assignments[name].append(_NOT_PRIMARY)
                continue
            try:
                method = choose_method(product, settings)
            except Unsupported as why:
                plan.assignments[name].append(Assignment("unsupported", None, str(why)))
                continue
            if method is Method.CURVE:
                if off_curve is None:
                    off_curve = Assignment("pending", method, "; ".join(notes)) if notes else _OFF_THE_CURVES
                    cell = Cell(number, product, method, None, _CURVE_SECONDS)
                    plan.cells.setdefault((None, trade.currency, False), []).append(cell)
                plan.assignments[name].append(off_curve)
                continue
            if refused and name in refused:
                plan.assignments[name].append(Assignment("failed", None, refused[name]))
                continue
            exposure = exposure or exposure_of(product, data.as_of)
            caveat = settings.caveat(exposure, bool(data.swaptions), bool(data.caps))
            message = "; ".join(notes + _volatility_notes(product, settings, data) + ([caveat] if caveat else []))
            plan.assignments[name].append(Assignment("pending", method, message, product.exercise is not None))
            scope = settings.scope(exposure)
            if (before := followed.get((name, number))) is not None and before.scope is not None:
                scope, references = before.scope, carried_to(before.references, product)
            else:
                references = references_of(product, settings, scope, data.as_of)
            cost = _cost(product, method, settings, data.as_of) * (2 if references else 1)
            keeps_exercise = before and before.simulated and method is Method.MONTE_CARLO and product.exercise
            cell = Cell(number, product, method, scope, cost, references, before if keeps_exercise else None)
            plan.cells.setdefault((name, trade.currency, method is Method.MONTE_CARLO), []).append(cell)
    return plan


def partition_of(
    model: str | None, currency: str, cells: Sequence[Cell], settings: ModelSettings | None, risks: Risks, paths: int
) -> Partition:
    cost, rungs = sum(cell.cost for cell in cells), sum(bump.is_rung for bump in risks.bumps)
    # Most of a ladder's rungs miss any one trade, and some models do them all in one pass.
    at_once = settings is None or (Ability.NEARBY_MARKETS in settings.abilities and cells[0].method is Method.GRID)
    states = 1 + len(risks.bumps) - rungs * (0.99 if at_once else 0.75)
    scopes = len({scope for cell in cells for scope in cell.scopes or [None]})
    if settings is not None and cells[0].simulated:
        length = max(int(cell.product.legs[0].pay[-1] - cell.product.legs[0].start[0]) for cell in cells) / 365 + 1
        cost = paths * (cost + scopes * settings.path_cost * length * (1 + length / 10))
    fitting = scopes * settings.calibration_cost * (1 + _BUMPED_CALIBRATION * (states - 1)) if settings else 0.0
    return Partition(model, currency, tuple(cells), states * cost + fitting)


def partitions(
    plan: Plan,
    models: Mapping[str, ModelSettings],
    risks: Mapping[str, Risks],
    paths: int,
    size: int | None,
    done: Collection[tuple[str | None, int]] = (),
) -> Iterator[Partition]:
    """Simulated partitions come first, as they take longest."""
    for (model, currency, simulated), cells in sorted(plan.cells.items(), key=lambda item: not item[0][2]):
        settings = None if model is None else models[model]
        # Trades that share a calibration stay together, and among them those of like length share paths.
        rank = {scope: n for n, scope in enumerate(dict.fromkeys(cell.scope for cell in cells))}
        todo = [cell for cell in cells if (model, cell.trade) not in done]
        todo.sort(key=lambda cell: (rank[cell.scope], -cell.product.end))
        if not todo:
            continue
        whole = partition_of(model, currency, todo, settings, risks[currency], paths)
        count = -(-len(todo) // (size or (_MOST_SIMULATED_CELLS if simulated else _MOST_CELLS)))
        if size is None:
            # Trades under different calibrations share no paths, so nothing is lost by parting them.
            count = max(
                count,
                min(round(whole.cost / TASK_SECONDS), len({cell.scope for cell in todo}) if simulated else len(todo)),
            )
        for n in range(count):
            part = todo[n * len(todo) // count : (n + 1) * len(todo) // count]
            yield partition_of(model, currency, part, settings, risks[currency], paths)
