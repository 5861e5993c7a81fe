"""What a job will take, from the planner's rough costs."""

from dataclasses import dataclass

import numpy as np

from riskbatch.engine.columns import Columns
from riskbatch.engine.partitions import Partition
from riskbatch.engine.valuations import ScenarioPlanner, ValuationKey
from riskbatch.job.job import Job

_WORKER_BYTES, _DRIVER_BYTES, _TRADE_BYTES = 450e6, 350e6, 11e3
_KEPT_BYTES = 750e6  # the draws and the spare arrays that a simulating worker keeps
_ARRAYS_OF_PATHS = 4  # the draws, the states, and what a trade sees of them
_RATES = 2  # a year


@dataclass(frozen=True)
class Estimate:
    tasks: int
    seconds: dict[str, float]  # of CPU, by model
    worker_bytes: float
    driver_bytes: float
    store_bytes: float


def _path_bytes(job: Job, partition: Partition) -> float:
    """For the longest trade, under a model of many rates."""
    length = max(max(cell.product.last_dates().values()) for cell in partition.cells) - job.settings.as_of
    seen = max(sum(len(rates.known) for rates in cell.product.observed_rates()) for cell in partition.cells)
    rows = _ARRAYS_OF_PATHS * (0.5 * (_RATES * length / 365) ** 2 + seen)
    return _KEPT_BYTES + 8.0 * rows * job.settings.monte_carlo.sampling.block_size


def estimate(job: Job) -> Estimate:
    """The last scenario stands for all but the base. A target error is counted at its first round of paths."""
    planner, others, sampling = ScenarioPlanner(job), len(job.scenarios) - 1, job.settings.monte_carlo.sampling
    tasks, seconds, largest = 0, dict.fromkeys(["curves", *job.models], 0.0), 0.0
    counted = [(valuation, 1) for valuation in planner.valuations(0).all]
    counted += [(valuation, others) for valuation in planner.valuations(others).all] if others else []
    for valuation, repeats in counted:
        # A task whose result stays on its worker has a second one, which reports its time.
        tasks += repeats * 2 * len(valuation.markets)
        for partition in planner.partitions(valuation):
            pricing = 3 + partition.sample_tasks(len(sampling.next_samples(0))) if partition.simulated else 1
            tasks += repeats * (pricing + 2 * bool(partition.model)) + (valuation.key == ValuationKey(0))
            seconds[partition.model or "curves"] += repeats * partition.cost
            largest = max(largest, _path_bytes(job, partition) if partition.simulated else 0.0)
    cells, rungs = len(job.trades) * len(job.models), sum(map(len, Columns.of(job).rungs.values()))
    with_risk = len(job.scenarios) if job.settings.risk_scenarios == "all" else 1
    # Errors of 0, NaNs and text compress to almost nothing, and values hardly at all.
    figures = len(job.scenarios) * 2 + with_risk * (1.5 * len(job.settings.risk) + 0.3 * rungs)
    held = int(np.clip(len(job.scenarios), 1, 32)) * 40 + 4 * rungs
    driver = _DRIVER_BYTES + _TRADE_BYTES * len(job.trades) + 8.0 * cells * held
    return Estimate(tasks, seconds, _WORKER_BYTES + largest, driver, 2e5 + 60 * len(job.trades) + 8.0 * cells * figures)
