"""The workers' tasks run one after another in this process: for profiling, and for tests of numbers."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from riskbatch.batch import tasks
from riskbatch.batch.calibrations import calibrate
from riskbatch.batch.outcomes import Outcome
from riskbatch.batch.plan import Partition, partitions
from riskbatch.batch.reduction import Arrays, Columns, reduce_scenario
from riskbatch.batch.states import States, build_states
from riskbatch.batch.totals import Groups
from riskbatch.batch.worlds import World, Worlds
from riskbatch.job.load import Job
from riskbatch.models.contract import ModelSettings
from riskbatch.pricing.sampling import Sampling


def finished_outcomes(
    part: Partition, model: ModelSettings | None, sampling: Sampling, states: States, calibrated: Sequence[Any]
) -> Iterator[Outcome]:
    """One partition's trades as they finish, round after round of paths."""
    prepared = tasks.run_task(tasks.prepare, part.model, model, part.cells, sampling, states, *calibrated)
    going: Outcome | None = prepared.value.outcome
    earlier: list[Outcome] = []
    while going is not None:
        samples = sampling.next_samples(going.samples.shape[1] if earlier else 0)
        blocks = [tasks.run_task(tasks.simulate, prepared, samples, going.trades).value] if part.simulated else []
        finished, going = going.with_blocks([*earlier, *blocks]).split(part.cells, sampling)
        yield from [finished] if finished else []
        earlier = [going] if going else []


def _outcomes(job: Job, world: World, calibrator: Callable[..., Any]) -> list[Outcome]:
    sampling, run = job.settings.monte_carlo.sampling, tasks.run_task
    states = {
        currency: run(build_states, data, world.risks[currency], world.earlier.get(currency)).value
        for currency, data in world.markets.items()
    }
    outcomes: list[Outcome] = []
    size = job.settings.batch.partition_size or len(job.trades)
    for part in partitions(world.plan, world.models, world.risks, sampling.paths, size):
        model, own = world.models.get(part.model or ""), states[part.currency]
        calibrated = [run(calibrator, part.model, model, part.scopes, own)] if model else []
        outcomes += finished_outcomes(part, model, sampling, own, calibrated)
    return outcomes


def price_in_process(
    job: Job, scenario: int = 0, calibrator: Callable[..., Any] = calibrate
) -> tuple[Arrays, Arrays, Arrays]:
    """One scenario's cells and totals, with the bits that a cluster gives. `calibrator` can keep calibrations."""
    worlds, groups = Worlds(job).of(scenario), Groups.of(job.trades, job.fx, job.settings.reporting_currency)
    return reduce_scenario(job, worlds, [_outcomes(job, each, calibrator) for each in worlds], Columns.of(job), groups)
