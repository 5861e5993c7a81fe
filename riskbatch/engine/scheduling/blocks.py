"""One task prices a partition in a whole block of scenarios, shocks and calibrations included."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from riskbatch.engine.calibrating.bumped_markets import BumpedMarkets
from riskbatch.engine.calibrating.calibrations import Calibrations, calibrate_shocked
from riskbatch.engine.calibrating.shocked_markets import Unshocked
from riskbatch.engine.planning.partitions import Partition
from riskbatch.engine.planning.scenarios import SweptScenario
from riskbatch.engine.scheduling.rounds import PartitionRun
from riskbatch.engine.scheduling.shared_inputs import Handle, InProcess, SharedInputs, TaskRunner
from riskbatch.engine.valuing.outcomes import Priced
from riskbatch.engine.valuing.stacked_cells import is_sound, stacked_directly, stacked_off_curves
from riskbatch.engine.valuing.tasks import KeptCells, KeptScenarios, simulate
from riskbatch.market.market import Market
from riskbatch.models.contract import CalibrationBasket, ModelSettings
from riskbatch.pricing.paths.sampling import Sampling


class ScenarioBlock(NamedTuple):
    """A block names the scenarios that one task prices. `partition` comes without its cells, which the worker has."""

    partition: Partition
    numbers: Sequence[int]
    base_models: Mapping[str, ModelSettings]
    sampling: Sampling


class _OneMarket(SharedInputs):
    """Inside a block's task, a scenario's inputs are the values themselves, since its market is already built."""

    def __init__(
        self, swept: SweptScenario, bumped: BumpedMarkets, bases: Sequence[Calibrations], anchors: Handle
    ) -> None:
        super().__init__(None, swept.models)
        self._bumped, self._bases, self._anchors = bumped, bases, anchors

    def anchors(self, runner: TaskRunner, partition: Partition, sampling: Sampling) -> Handle:
        return self._anchors

    def _submit_markets(self, runner: TaskRunner, name: str) -> BumpedMarkets:
        return self._bumped

    def _submit_calibrations(
        self, runner: TaskRunner, model: str, partition: Partition, scopes: list[CalibrationBasket]
    ) -> Calibrations:
        return calibrate_shocked(model, self.models[model], scopes, self._bumped, *self._bases)


class _DeferredPaths(NamedTuple):
    """A call of `simulate` is put off, so that all the scenarios can make it on the same draws."""

    prepared: Any
    samples: range
    trades: Sequence[int]


class _PuttingOffPaths(InProcess):
    """This runner runs every task at once, except that it defers `simulate`."""

    def submit(self, stage: str, function: Callable[..., Any], *arguments: Any) -> Handle:
        return _DeferredPaths(*arguments) if function is simulate else function(*arguments)


def _simulated(runs: Sequence[PartitionRun]) -> list[list[Any]]:
    """Simulate the runs' deferred paths together, and return what each run awaits. All are in the same round."""
    results = [list(run.awaited) for run in runs]
    for place, first in enumerate(results[0]):
        if isinstance(first, _DeferredPaths):
            from riskbatch.engine.valuing.simulated_cells import simulate_together  # compiled code loads on first use

            parts = [(awaited[place].prepared, awaited[place].trades) for awaited in results]
            for awaited, sampled in zip(results, simulate_together(parts, first.samples), strict=True):
                awaited[place] = sampled
    return results


def _in_step(runs: dict[int, PartitionRun]) -> Iterator[Priced]:
    """Advance the runs, which are by scenario, one round at a time, and yield their trades as they finish."""
    while runs:
        for (number, run), results in zip(runs.items(), _simulated(list(runs.values())), strict=True):
            if (finished := run.advance(results)) is not None:
                yield Priced((number,), finished)
        runs = {number: run for number, run in runs.items() if run.awaited}


def _stacked(
    name: str | None, members: Sequence[SweptScenario], cells: KeptCells, markets: Mapping[int, Market]
) -> Iterator[Priced]:
    """Yield what can be priced as arrays. Scenarios are stacked together where the model has the same settings."""
    waiting = [swept for swept in members if is_sound(markets[swept.number])]
    while waiting and (name is None or waiting[0].models[name].prices_stacks):
        settings = waiting[0].models[name] if name else None
        numbers = tuple(swept.number for swept in waiting if name is None or swept.models[name] == settings)
        waiting, stack = [swept for swept in waiting if swept.number not in numbers], [markets[n] for n in numbers]
        with suppress(Exception):
            outcome = (
                stacked_directly(name, settings, cells, stack)
                if name and settings
                else stacked_off_curves(cells, stack)
            )
            if outcome.trades:
                yield Priced(numbers, outcome)


def price_scenarios(
    block: ScenarioBlock,
    scenarios: KeptScenarios,
    cells: KeptCells,
    unshocked: Unshocked,
    anchors: Handle,
    *bases: Calibrations,
) -> list[Priced]:
    """Price a partition in each scenario of a block.

    It prices as arrays where it can. The rest, and whatever fails there, go one scenario at a time, to the same bits.
    """
    by_number, name = {swept.number: swept for swept in scenarios.members}, block.partition.model
    members = [by_number[number] for number in block.numbers]
    markets = dict(zip(block.numbers, unshocked.shocked([swept.scenario for swept in members]), strict=True))
    priced, left, runs = (
        list(_stacked(name, members, cells, markets)),
        dict[int, KeptCells](),
        dict[int, PartitionRun](),
    )
    for stacked in priced:
        done = set(stacked.outcome.trades)
        left |= dict.fromkeys(stacked.scenarios, KeptCells(cell for cell in cells if cell.trade not in done))
    for swept in members:
        if unpriced := left.get(swept.number, cells):
            starts = bases if name and swept.starts_from(name, block.base_models[name]) else ()
            near = anchors if name and swept.may_be_near(name, block.base_models[name]) else None
            inputs = _OneMarket(swept, unshocked.without_bumps(markets[swept.number]), starts, near)
            runs[swept.number] = PartitionRun(
                _PuttingOffPaths(), inputs, replace(block.partition, cells=unpriced), block.sampling
            )
    return [*priced, *_in_step(runs)]
