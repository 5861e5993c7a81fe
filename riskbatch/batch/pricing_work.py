"""A share of the pricing as work for the executor. Its results are entries for the journal."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from riskbatch.batch.journal_entries import Entry, entry_of
from riskbatch.batch.work import PIECES, OneTask, Run, Work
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


@dataclass(eq=False)
class Pricing(Work):
    share: PricingUnit
    sampling: Sampling

    @property
    def cost(self) -> float:
        return self.share.partition.cost * len(self.share.scenarios)

    @property
    def subjects(self) -> Iterable[Hashable]:
        return ((self.share.partition.model, cell.trade) for cell in self.share.partition.cells)

    def start(self, runner: TaskRunner) -> Run:
        if isinstance(self.share, ScenarioUnit):
            return self.share.start(runner, self.sampling)
        arguments = self.share.arguments(runner, self.sampling)
        return OneTask(runner.submit("price", price_entry, self.share.partition.currency, *arguments))

    def entry(self, result: Entry | Outcome) -> Entry:
        """The rounds of one scenario's paths are joined on the driver."""
        if isinstance(result, Entry):
            return result
        assert isinstance(self.share, ScenarioUnit)
        return entry_of(self.share.priced(result), self.share.partition.currency)

    def pieces(self, run: Run) -> Sequence[Work]:
        """By trade, and then by scenario."""
        share, partition = self.share, self.share.partition
        if len(partition.cells) > 1:
            unfinished = set(run.unfinished) if isinstance(run, PartitionRun) else None
            cells = [cell for cell in partition.cells if unfinished is None or cell.trade in unfinished]
            return [
                replace(self, share=replace(share, partition=partition.narrowed(part)))
                for part in in_parts(cells, PIECES)
            ]
        if isinstance(share, BlockUnit) and len(share.members) > 1:
            return [replace(self, share=replace(share, members=part)) for part in in_parts(share.members, PIECES)]
        return ()

    def lost(self, why: str, runner: TaskRunner) -> Entry:
        currency = self.share.partition.currency
        if self.share.has_lost_its_market(runner):
            raise RunError(f"the {currency} market cannot be built: {why}")
        return entry_of(self.share.failed(why), currency)
