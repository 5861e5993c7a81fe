"""A plan is cut into partitions of about equal cost. No choice made here changes a number."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import compress
from typing import TypeVar

from riskbatch import limits
from riskbatch.engine.planning.plan import CellGroup, Plan
from riskbatch.models.adjoint import Quoted, responds
from riskbatch.models.contract import CalibrationBasket, ModelSettings
from riskbatch.pricing.cell import Cell
from riskbatch.pricing.methods import Method
from riskbatch.pricing.valuation import takes_stacks
from riskbatch.scenarios.bumps import Risks

TASK_SECONDS = 1.0  # of CPU
_BUMPED_CALIBRATION = 0.25  # of the base's cost, from which it starts
_MOST_CELLS = 2000
_MOST_OFF_CURVES = 10_000  # they share their curves, and their dates' discount factors
_MOST_SIMULATED_CELLS = 40
_STACK, _MOST_SIMULATED_SCENARIOS = 32, 8  # in one task
_STACKED_SECONDS = {Method.CURVE: 1e-7, Method.CLOSED_FORM: 1e-4, Method.GRID: 1e-3}  # of a cell in one scenario
_MOST_REPEATED = 0.25  # of a partition's cost may go on calibrations that others make too
_BOUNDED_MODELS = "riskbatch.models.quoted.settings", "riskbatch.models.hull_white.settings"
_COSTLY_CALIBRATION, _LONGEST_BLOCK = 0.01, 4  # in seconds, and in tasks' seconds


Item = TypeVar("Item")


def in_parts(items: Sequence[Item], count: int) -> list[Sequence[Item]]:
    """Split the items into at most `count` consecutive parts of about equal length."""
    count = min(count, len(items))
    return [items[n * len(items) // count : (n + 1) * len(items) // count] for n in range(count)]


@dataclass(frozen=True)
class Partition:
    """A partition is a set of cells, of one model and one market, that are priced together.

    `model` is None for trades priced off the curves, whose one value serves every model.
    """

    model: str | None
    market: str
    cells: tuple[Cell, ...]
    cost: float  # CPU seconds in one scenario
    task_seconds: float = TASK_SECONDS
    block: int = 0  # the most scenarios that one task takes whole; 0 if each has tasks of its own
    is_bounded: bool = False  # whether its cells run only the code that `_is_bounded` accepts

    @property
    def currency(self) -> str:
        """A market's name starts with the currency whose curve its models drive."""
        return self.market[:3]

    @property
    def simulated(self) -> bool:
        return self.cells[0].simulated

    @cached_property
    def scopes(self) -> list[CalibrationBasket]:
        return list(dict.fromkeys(scope for cell in self.cells for scope in cell.scopes)) if self.model else []

    @cached_property
    def trades(self) -> tuple[int, ...]:
        return tuple(cell.trade for cell in self.cells)

    def narrowed(self, cells: Sequence[Cell]) -> "Partition":
        """Return a partition of only these cells, with its cost in proportion."""
        return replace(self, cells=tuple(cells), cost=self.cost * len(cells) / len(self.cells))

    def sample_tasks(self, samples: int) -> int:
        """Return how many tasks share a round of this many samples."""
        return min(max(round(self.cost / self.task_seconds), 2), samples)


def _is_bounded(cells: Sequence[Cell], settings: ModelSettings | None) -> bool:
    """Return whether these cells take only our own formulas and Hull-White's grid.

    Those have loops of fixed length and small arrays, whatever the trade. A plug-in's subclass has another module.
    """
    return settings is None or (type(settings).__module__ in _BOUNDED_MODELS and not cells[0].simulated)


def partition_of(
    model: str | None,
    market: str,
    cells: Sequence[Cell],
    settings: ModelSettings | None,
    risks: Risks,
    paths: int,
    quoted: Quoted | None = None,
) -> Partition:
    """Return the cells as one partition, with the estimated cost of calibrating and pricing them under every bump."""
    cost, buckets = sum(cell.cost for cell in cells), sum(bump.is_bucket for bump in risks.bumps)
    # Most of a ladder's buckets miss any one trade, and some models do them all in one pass.
    at_once = settings is None or (settings.takes_nearby_markets and cells[0].method is Method.GRID)
    valuations = 1 + len(risks.bumps) - buckets * (0.99 if at_once or responds(settings, quoted) else 0.75)
    scopes = len({scope for cell in cells for scope in cell.scopes or [None]})
    if settings is not None and cells[0].simulated:
        length = max(int(leg.pay[-1] - leg.start[0]) for cell in cells for leg in cell.product.legs) / 365 + 1
        cost = paths * (cost + scopes * settings.path_cost * length * (1 + length / 10))
    fitting = scopes * settings.calibration_cost * (1 + _BUMPED_CALIBRATION * (valuations - 1)) if settings else 0.0
    return Partition(model, market, tuple(cells), valuations * cost + fitting, is_bounded=_is_bounded(cells, settings))


def _cut(cells: Sequence[Cell], size: int | None, wanted: int) -> list[Sequence[Cell]]:
    """Split the cells into parts of at most `size`. With no size, aim at `wanted` parts.

    Trades that share a calibration stay together, and among them those of like length share paths.
    """
    rank, simulated = (
        {scope: n for n, scope in enumerate(dict.fromkeys(cell.scope for cell in cells))},
        cells[0].simulated,
    )
    cells = sorted(cells, key=lambda cell: (rank[cell.scope], -cell.product.end))
    most = _MOST_SIMULATED_CELLS if simulated else _MOST_OFF_CURVES if cells[0].method is Method.CURVE else _MOST_CELLS
    count = -(-len(cells) // (size or most))
    if size is None:
        # Trades under different calibrations share no paths, so nothing is lost by parting them.
        count = max(count, min(wanted, len(rank) if simulated else len(cells)))
    return in_parts(cells, count)


def _longest_first(plan: Plan) -> list[tuple[CellGroup, list[Cell]]]:
    """Return the plan's groups of cells with the simulated ones first, since they take longest."""
    return sorted(plan.cells.items(), key=lambda item: not item[0].simulated)


def partitions(
    plan: Plan,
    models: Mapping[str, ModelSettings],
    risks: Mapping[str, Risks],
    paths: int,
    size: int | None,
    quoted: Mapping[str, Quoted] | None = None,
) -> Iterator[Partition]:
    """Yield the partitions for one scenario and its risk."""
    for (model, market, _), cells in _longest_first(plan):
        as_partition = partial(
            partition_of,
            model,
            market,
            settings=models[model] if model else None,
            risks=risks[market],
            paths=paths,
            quoted=(quoted or {}).get(market),
        )
        yield from map(as_partition, _cut(cells, size, round(as_partition(cells).cost / TASK_SECONDS)))


def _swept(
    group: CellGroup, settings: ModelSettings | None, as_of: int, paths: int, cells: Sequence[Cell]
) -> Partition:
    """Return the cells as one partition, with their cost in one scenario of a sweep."""
    if settings is None:
        return Partition(None, group.market, tuple(cells), len(cells) * _STACKED_SECONDS[Method.CURVE], is_bounded=True)
    is_stacked = [takes_stacks(cell, settings, as_of) for cell in cells]
    singly = [cell for cell, stacked in zip(cells, is_stacked, strict=True) if not stacked]
    cost = sum(_STACKED_SECONDS[cell.method] for cell in compress(cells, is_stacked))
    cost += partition_of(group.model, group.market, singly, settings, Risks(), paths).cost if singly else 0.0
    return Partition(group.model, group.market, tuple(cells), cost, is_bounded=_is_bounded(cells, settings))


def swept_partitions(
    plan: Plan, models: Mapping[str, ModelSettings], as_of: int, paths: int, size: int | None, task_seconds: float
) -> Iterator[Partition]:
    """Yield the partitions for a sweep, each with the size of the block of scenarios that one task takes.

    A partition takes no block if it is slow to simulate, or would repeat much of the others' calibration.
    """
    for group, cells in _longest_first(plan):
        settings = models[group.model] if group.model else None
        as_partition = partial(_swept, group, settings, as_of, paths)
        most = limits.SCENARIOS if settings is None else _MOST_SIMULATED_SCENARIOS if group.simulated else _STACK
        wanted = 1 if settings is None else round(as_partition(cells).cost * most / task_seconds)
        parts = list(map(as_partition, _cut(cells, size, wanted)))
        users = Counter(scope for part in parts for scope in part.scopes)
        fitting = (
            0.0 if settings is None or settings.calibration_cost <= _COSTLY_CALIBRATION else settings.calibration_cost
        )
        for part in parts:
            repeats_calibration = (
                fitting * sum(1 - 1 / users[scope] for scope in part.scopes) > _MOST_REPEATED * part.cost
            )
            is_long = group.simulated and part.cost > _LONGEST_BLOCK * task_seconds
            block = 0 if repeats_calibration or is_long else max(min(round(1.5 * task_seconds / part.cost), most), 1)
            yield replace(part, task_seconds=task_seconds, block=block)
