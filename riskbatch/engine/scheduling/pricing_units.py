"""A pricing unit is one partition in one scenario, or in a block of scenarios. Any runner can start one."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from riskbatch.engine.planning.partitions import Partition, in_parts
from riskbatch.engine.planning.scenarios import ScenarioWithRisk, Sweep, SweptScenario
from riskbatch.engine.scheduling.blocks import ScenarioBlock
from riskbatch.engine.scheduling.rounds import PartitionRun
from riskbatch.engine.scheduling.shared_inputs import (
    BumpedInputs,
    SharedInputs,
    ShockedInputs,
    TaskRunner,
    kept_anchors,
    kept_calibrations,
    kept_cells,
    kept_market,
    kept_scenarios,
)
from riskbatch.engine.valuing.outcomes import Outcome, Priced
from riskbatch.pricing.paths.sampling import Sampling
from riskbatch.scenarios.bumps import Risks

Done = Mapping[tuple[int, bool, str | None], set[int]]  # priced trades, by (scenario, is_later, model)


@dataclass(frozen=True)
class ScenarioUnit:
    """A scenario unit prices a partition in one scenario. Its tasks come in rounds, as `PartitionRun` asks for them."""

    partition: Partition
    scenario: int
    inputs: SharedInputs
    risks: Risks
    is_later: bool = False  # whether it prices theta's later date

    @property
    def scenarios(self) -> tuple[int, ...]:
        return (self.scenario,)

    def start(self, runner: TaskRunner, sampling: Sampling) -> PartitionRun:
        return PartitionRun(runner, self.inputs, self.partition, sampling)

    def priced(self, outcome: Outcome) -> list[Priced]:
        return [Priced(self.scenarios, outcome, self.is_later)]

    def has_lost_its_market(self, runner: TaskRunner) -> bool:
        """Return whether the base scenario's market task is lost. No other scenario's ends a run."""
        return self.scenario == 0 and self.inputs.has_lost_its_market(runner, self.partition.market)

    def failed(self, why: str) -> list[Priced]:
        """Return the outcome of a failed unit, which must be down to one trade."""
        return self.priced(Outcome.of_failure(self.partition.model, self.partition.cells[0].trade, self.risks, why))


@dataclass(frozen=True)
class BlockUnit:
    """A block unit prices a partition in several scenarios of a sweep, as one task."""

    partition: Partition
    sweep: Sweep
    members: Sequence[SweptScenario]

    @property
    def scenarios(self) -> tuple[int, ...]:
        return tuple(swept.number for swept in self.members)

    def arguments(self, runner: TaskRunner, sampling: Sampling) -> tuple[Any, ...]:
        """Return the arguments of `price_scenarios`, and submit any tasks that they still need."""
        partition, sweep = self.partition, self.sweep
        block = ScenarioBlock(replace(partition, cells=()), self.scenarios, sweep.base_models, sampling)
        cells, market = kept_cells(runner, sweep.book.kept, partition), kept_market(runner, sweep, partition.market)
        anchors = kept_anchors(runner, sweep, self.members, partition, sampling)
        scenarios = kept_scenarios(runner, sweep, self.members)
        return block, scenarios, cells, market, anchors, *kept_calibrations(runner, sweep, self.members, partition)

    def has_lost_its_market(self, runner: TaskRunner) -> bool:
        return runner.is_lost((self.sweep.book.kept or {})[self.partition.market])

    def failed(self, why: str) -> list[Priced]:
        """Return the outcome of a failed unit, which must be down to one trade in one scenario."""
        outcome = Outcome.of_failure(self.partition.model, self.partition.cells[0].trade, Risks(), why)
        return [Priced(self.scenarios, outcome)]


PricingUnit = ScenarioUnit | BlockUnit


def _without(partition: Partition, trades: Collection[int]) -> Partition | None:
    if not trades:
        return partition
    cells = [cell for cell in partition.cells if cell.trade not in trades]
    return partition.narrowed(cells) if cells else None


def _in_blocks(sweep: Sweep, partition: Partition, done: Done) -> Iterator[BlockUnit]:
    """Yield a partition's block units. Scenarios go together where the same trades are left to price."""
    by_done: defaultdict[frozenset[int], list[SweptScenario]] = defaultdict(list)
    for swept in sweep.members:
        priced = done.get((swept.number, False, partition.model), ())
        by_done[
            frozenset(cell.trade for cell in partition.cells if cell.trade in priced) if priced else frozenset()
        ].append(swept)
    for trades, scenarios in by_done.items():
        if left := _without(partition, trades):
            yield from (
                BlockUnit(left, sweep, block) for block in in_parts(scenarios, -(-len(scenarios) // partition.block))
            )


def pricing_units(part: ScenarioWithRisk | Sweep, partitions: Sequence[Partition], done: Done) -> Iterator[PricingUnit]:
    """Yield the units that price these partitions, without the cells that an earlier run has `done`."""
    if isinstance(part, ScenarioWithRisk):
        inputs, is_later = BumpedInputs(part), part.earlier_markets is not None
        for partition in partitions:
            if left := _without(partition, done.get((part.scenario, is_later, partition.model), ())):
                yield ScenarioUnit(left, part.scenario, inputs, part.risks[left.market], is_later)
        return
    for swept in part.members if not all(partition.block for partition in partitions) else ():
        shocked = ShockedInputs(part, swept)
        for partition in (partition for partition in partitions if not partition.block):
            if left := _without(partition, done.get((swept.number, False, partition.model), ())):
                yield ScenarioUnit(left, swept.number, shocked, Risks())
    for partition in (partition for partition in partitions if partition.block):
        yield from _in_blocks(part, partition, done)
