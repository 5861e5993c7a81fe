"""A job's cash flows and analytics are worked out once its prices are in the store."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from riskbatch.batch.dispatch import Dispatcher
from riskbatch.batch.reuse import EarlierRun
from riskbatch.batch.work import PIECES, OneTask, Run, Work
from riskbatch.engine.planning.partitions import Partition, in_parts
from riskbatch.engine.scheduling.flow_plan import BasePrices, FlowPlan
from riskbatch.engine.scheduling.shared_inputs import TaskRunner
from riskbatch.engine.valuing.flow_tasks import Standing, TakenApart
from riskbatch.job.job import Job
from riskbatch.pricing.flows.events import event_table
from riskbatch.storage.location import Location
from riskbatch.storage.schema import ANALYTICS, CASH_FLOWS
from riskbatch.storage.tables import Arrays


@dataclass(eq=False)
class _CashFlowWork(Work):
    plan: FlowPlan
    partition: Partition

    @property
    def cost(self) -> float:
        return self.partition.cost

    @property
    def is_safe_in_driver(self) -> bool:
        return self.partition.model is None  # a model's flows may take paths where its price does not

    def start(self, runner: TaskRunner) -> Run:
        return OneTask(self.plan.submit(runner, self.partition))

    def pieces(self, run: Run) -> Sequence[Work]:
        parts = in_parts(self.partition.cells, PIECES)
        return [replace(self, partition=self.partition.narrowed(part)) for part in parts] if len(parts) > 1 else ()

    def lost(self, why: str, runner: TaskRunner) -> TakenApart:
        return TakenApart({self.partition.cells[0].trade: Standing("failed", why)}, event_table([]))


def output_tables(
    job: Job, store: Location, dispatcher: Dispatcher, earlier: EarlierRun | None, stop: threading.Event
) -> tuple[dict[str, dict[str, Any]], float]:
    """Return the tables of cash flows and analytics, by group, and the CPU seconds that they took."""
    arrays = Arrays(store)
    plan = FlowPlan(job, BasePrices.of(job, {name: arrays.read(name, 0) for name in ("pv", "status", "message")}))
    results = [plan.reused(earlier.table(ANALYTICS), earlier.table(CASH_FLOWS))] if earlier else []
    work = (_CashFlowWork(plan, partition) for partition in plan.partitions(results[0].standings if results else ()))
    finished = list(dispatcher.run(work, stop))
    seconds = sum(sum(each.seconds.values()) for each in finished)
    return plan.tables([*results, *(each.result for each in finished)]), seconds
