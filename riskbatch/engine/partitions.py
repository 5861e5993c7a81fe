"""Cutting a plan into partitions of about equal cost. No choice made here changes a number."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

from riskbatch.engine.plan import CellKey, Plan
from riskbatch.models.contract import Ability, Exposure, ModelSettings
from riskbatch.pricing.cell import Cell
from riskbatch.pricing.methods import Method
from riskbatch.scenarios.bumps import Risks

TASK_SECONDS = 1.0  # of CPU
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

    def sample_tasks(self, samples: int) -> int:
        """How many tasks share a round of paths."""
        return min(max(round(self.cost / TASK_SECONDS), 2), samples)


def partition_of(
    model: str | None, currency: str, cells: Sequence[Cell], settings: ModelSettings | None, risks: Risks, paths: int
) -> Partition:
    cost, rungs = sum(cell.cost for cell in cells), sum(bump.is_rung for bump in risks.bumps)
    # Most of a ladder's rungs miss any one trade, and some models do them all in one pass.
    at_once = settings is None or (Ability.NEARBY_MARKETS in settings.abilities and cells[0].method is Method.GRID)
    states = 1 + len(risks.bumps) - rungs * (0.99 if at_once else 0.75)
    scopes = len({scope for cell in cells for scope in cell.scopes or [None]})
    if settings is not None and cells[0].simulated:
        length = max(int(leg.pay[-1] - leg.start[0]) for cell in cells for leg in cell.product.legs) / 365 + 1
        cost = paths * (cost + scopes * settings.path_cost * length * (1 + length / 10))
    fitting = scopes * settings.calibration_cost * (1 + _BUMPED_CALIBRATION * (states - 1)) if settings else 0.0
    return Partition(model, currency, tuple(cells), states * cost + fitting)


def partitions(
    plan: Plan,
    models: Mapping[str, ModelSettings],
    risks: Mapping[str, Risks],
    paths: int,
    size: int | None,
    done: Collection[CellKey] = (),
) -> Iterator[Partition]:
    """Simulated partitions come first, as they take longest."""
    for (model, currency, simulated), cells in sorted(plan.cells.items(), key=lambda item: not item[0].simulated):
        settings = None if model is None else models[model]
        # Trades that share a calibration stay together, and among them those of like length share paths.
        rank = {scope: n for n, scope in enumerate(dict.fromkeys(cell.scope for cell in cells))}
        todo = [cell for cell in cells if CellKey(model, cell.trade) not in done]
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
