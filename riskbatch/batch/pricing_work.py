"""`Pricing` wraps one of the engine's pricing units as work for the executor. Its results are journal entries."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from riskbatch.batch.journal_entries import Entry, entry_of
from riskbatch.batch.work import PIECES, Held, OneTask, Run, Work
from riskbatch.engine.planning.partitions import in_parts
from riskbatch.engine.scheduling.blocks import price_scenarios
from riskbatch.engine.scheduling.pricing_units import BlockUnit, PricingUnit, ScenarioUnit
from riskbatch.engine.scheduling.rounds import PartitionRun
from riskbatch.engine.scheduling.shared_inputs import TaskRunner
from riskbatch.engine.valuing.outcomes import Outcome
from riskbatch.errors import RunError
from riskbatch.pricing.paths.sampling import Sampling


def price_entry(currency: str, *arguments: Any) -> Entry:
    return entry_of(price_scenarios(*arguments), currency)


class _BlockTask(OneTask):
    """A block's entry stays on its worker too, for the tasks that encode it."""

    def advance(self, results: Sequence[Any]) -> Held:
        (handle,) = self.awaited
        return Held(super().advance(results), handle)


@dataclass(eq=False)
class Pricing(Work):
    unit: PricingUnit
    sampling: Sampling

    @property
    def cost(self) -> float:
        return self.unit.partition.cost * len(self.unit.scenarios)

    @property
    def subjects(self) -> Iterable[Hashable]:
        return ((self.unit.partition.model, cell.trade) for cell in self.unit.partition.cells)

    @property
    def is_safe_in_driver(self) -> bool:
        return self.unit.partition.is_bounded

    def start(self, runner: TaskRunner) -> Run:
        if isinstance(self.unit, ScenarioUnit):
            return self.unit.start(runner, self.sampling)
        arguments = self.unit.arguments(runner, self.sampling)
        return _BlockTask(runner.submit("price", price_entry, self.unit.partition.currency, *arguments))

    def entry(self, result: Held | Outcome) -> Held:
        """Return a result as a held journal entry.

        A scenario's rounds are joined on the driver, so it is serialised here.
        """
        if isinstance(result, Held):
            return result
        assert isinstance(self.unit, ScenarioUnit)
        return Held(entry_of(self.unit.priced(result), self.unit.partition.currency))

    def pieces(self, run: Run) -> Sequence[Work]:
        """Split the unfinished work by trade, or by scenario if it has only one trade."""
        unit, partition = self.unit, self.unit.partition
        if len(partition.cells) > 1:
            unfinished = set(run.unfinished) if isinstance(run, PartitionRun) else None
            cells = [cell for cell in partition.cells if unfinished is None or cell.trade in unfinished]
            return [
                replace(self, unit=replace(unit, partition=partition.narrowed(part)))
                for part in in_parts(cells, PIECES)
            ]
        if isinstance(unit, BlockUnit) and len(unit.members) > 1:
            return [replace(self, unit=replace(unit, members=part)) for part in in_parts(unit.members, PIECES)]
        return ()

    def lost(self, why: str, runner: TaskRunner) -> Held:
        currency = self.unit.partition.currency
        if self.unit.has_lost_its_market(runner):
            raise RunError(f"the {currency} market cannot be built: {why}")
        return Held(entry_of(self.unit.failed(why), currency))
