"""The engine's tasks run one after another in this process, with the bits that a cluster gives."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from riskbatch.engine.outcomes import Outcome
from riskbatch.engine.partitions import Partition
from riskbatch.engine.plan import Plan
from riskbatch.engine.reduction import Reducer, ScenarioResults
from riskbatch.engine.rounds import Handle, PartitionRun, Upstream
from riskbatch.engine.tasks import run_task
from riskbatch.engine.valuations import ScenarioPlanner
from riskbatch.job.job import Job
from riskbatch.pricing.sampling import Sampling


class InProcess:
    """A `TaskRunner` whose handles are the results themselves."""

    def submit(self, stage: str, function: Callable[..., Any], *arguments: Any) -> Handle:
        return run_task(function, *arguments)

    def cells(self, plan: Plan, partition: Partition) -> Handle:
        return partition.cells

    def is_lost(self, handle: Handle) -> bool:
        return False

    def outcomes(self, upstream: Upstream, partitions: Iterable[Partition], sampling: Sampling) -> Iterator[Outcome]:
        for partition in partitions:
            run = PartitionRun(self, upstream, partition, sampling)
            while run.awaited:
                if (finished := run.advance(run.awaited)) is not None:
                    yield finished


def price_in_process(job: Job, scenario: int = 0, runner: InProcess | None = None) -> ScenarioResults:
    """A subclass as the `runner` can time tasks, or keep calibrations."""
    planner, sampling, runner = ScenarioPlanner(job), job.settings.monte_carlo.sampling, runner or InProcess()
    valuations = planner.valuations(scenario)
    outcomes = {
        valuation.key: list(
            runner.outcomes(Upstream(valuation), planner.partitions(valuation, size=len(job.trades)), sampling)
        )
        for valuation in valuations.all
    }
    return Reducer(job).reduce(valuations, outcomes)
