"""The planner's rough costs give an estimate of a job's tasks, CPU time, memory and storage."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from riskbatch.engine.planning.partitions import Partition
from riskbatch.engine.planning.scenarios import ScenarioPlanner
from riskbatch.engine.reducing.columns import Columns
from riskbatch.engine.reducing.reduction import scenarios_per_chunk
from riskbatch.engine.scheduling.pricing_units import BlockUnit, PricingUnit, ScenarioUnit, pricing_units
from riskbatch.job.job import Job
from riskbatch.models.contract import starts_from_base
from riskbatch.pricing.paths.sampling import Sampling

_WORKER_BYTES, _DRIVER_BYTES, _TRADE_BYTES = 450e6, 350e6, 11e3
_KEPT_BYTES = 550e6  # the draws and the spare arrays that a simulating worker keeps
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
    """Return the memory that the partition's longest trade needs for paths, under a model of many rates."""
    length = max(leg.pay.item(-1) for cell in partition.cells for leg in cell.product.legs) - job.settings.as_of
    seen = max(sum(len(rates.known) for rates in cell.product.observed_rates()) for cell in partition.cells)
    rows = _ARRAYS_OF_PATHS * (0.5 * (_RATES * length / 365) ** 2 + seen)
    return _KEPT_BYTES + 8.0 * rows * job.settings.monte_carlo.sampling.block_size


def _tasks(unit: PricingUnit, sampling: Sampling) -> int:
    """Count a unit's tasks. A task whose result stays on its worker has a second one, which reports its time."""
    partition = unit.partition
    if isinstance(unit, BlockUnit):
        return 1
    pricing = 3 + partition.sample_tasks(len(sampling.next_samples(0))) if partition.simulated else 1
    return pricing + 2 * bool(partition.model)


def typical_units(planner: ScenarioPlanner, scenarios: range, chunk: int) -> Iterator[tuple[list[PricingUnit], float]]:
    """Yield typical pricing units, with how often they repeat. The last few scenarios stand for all but the base."""
    others = scenarios[1:] if 0 in scenarios else scenarios
    samples: list[tuple[Sequence[int], float]] = [([0], 1.0)] * (0 in scenarios)
    if others:
        alike = (
            others[-1:]
            if planner.has_risk(others[-1])
            else [n for n in others[-chunk:] if planner.is_like(n, others[-1])]
        )
        samples.append((alike, len(others) / len(alike)))
    for numbers, repeats in samples:
        for _, parts in planner.groups(numbers):
            for part in parts:
                yield list(pricing_units(part, planner.partitions(part), {})), repeats


def estimate(job: Job) -> Estimate:
    """Estimate what a job will take. With a target error, only the first round of paths is counted."""
    sampling, chunk, kept = (
        job.settings.monte_carlo.sampling,
        scenarios_per_chunk(job),
        set[tuple[str | None, int, int]](),
    )
    anchored = set[tuple[str | None, int, int]]()  # the partitions whose scenarios start from the base's decisions
    tasks, seconds, largest = 0.0, dict.fromkeys(["curves", *job.models], 0.0), 0.0
    for units, repeats in typical_units(ScenarioPlanner(job), range(len(job.scenarios)), chunk):
        markets = {(unit.scenarios, unit.partition.market) for unit in units if isinstance(unit, ScenarioUnit)}
        tasks += math.ceil(repeats) * (2 * len(markets) + sum(_tasks(unit, sampling) for unit in units))
        for unit in units:
            partition = unit.partition
            kept.add(key := (partition.model, partition.cells[0].trade, len(partition.cells)))
            if any(unit.scenarios) and partition.simulated and any(cell.needs_rule for cell in partition.cells):
                seconds[partition.model or "curves"] += partition.cost * (key not in anchored)
                anchored.add(key)
            seconds[partition.model or "curves"] += repeats * partition.cost * len(unit.scenarios)
            largest = max(largest, _path_bytes(job, partition) if partition.simulated else 0.0)
    if len(job.scenarios) > 1:
        warm = {model for model, *_ in kept if model and starts_from_base(job.models[model])}
        warm |= {model for model, *_ in anchored if model}
        tasks += 2 * (len(kept) + len(anchored) + len(warm) + len(job.markets) + -(-len(job.scenarios) // chunk))
    cells, buckets = len(job.trades) * len(job.models), sum(map(len, Columns.of(job).buckets.values()))
    with_risk = len(job.scenarios) if job.settings.risk_scenarios == "all" else 1
    # Errors of 0, NaNs and text compress to almost nothing, and values hardly at all.
    figures = len(job.scenarios) * 2 + with_risk * (1.5 * len(job.settings.risk) + 0.3 * buckets)
    driver = _DRIVER_BYTES + _TRADE_BYTES * len(job.trades) + 8.0 * cells * (40 + 4 * chunk + 4 * buckets)
    return Estimate(
        round(tasks), seconds, _WORKER_BYTES + largest, driver, 2e5 + 60 * len(job.trades) + 8.0 * cells * figures
    )
