"""The task that prices one partition in a whole block of scenarios, shocks and calibrations included."""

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
from riskbatch.engine.valuing.tasks import KeptCells, simulate
from riskbatch.market.market import Market
from riskbatch.models.contract import CalibrationBasket, ModelSettings
from riskbatch.pricing.paths.sampling import Sampling


class ScenarioBlock(NamedTuple):
    """`partition` comes without its cells, which the worker already has."""

    partition: Partition
    members: Sequence[SweptScenario]
    base_models: Mapping[str, ModelSettings]
    sampling: Sampling


class _OneMarket(SharedInputs):
    def __init__(
        self, member: SweptScenario, states: BumpedMarkets, bases: Sequence[Calibrations], anchors: Handle
    ) -> None:
        super().__init__(None, member.models)
        self._own, self._bases, self._anchors = states, bases, anchors

    def anchors(self, runner: TaskRunner, partition: Partition, sampling: Sampling) -> Handle:
        return self._anchors

    def _states(self, runner: TaskRunner, currency: str) -> BumpedMarkets:
        return self._own

    def _calibrate(
        self, runner: TaskRunner, model: str, partition: Partition, scopes: list[CalibrationBasket]
    ) -> Calibrations:
        return calibrate_shocked(model, self.models[model], scopes, self._own, *self._bases)


class _DeferredPaths(NamedTuple):
    """A share of a round that is put off, so that all the scenarios can take it on the same draws."""

    prepared: Any
    samples: range
    trades: Sequence[int]


class _PuttingOffPaths(InProcess):
    def submit(self, stage: str, function: Callable[..., Any], *arguments: Any) -> Handle:
        return _DeferredPaths(*arguments) if function is simulate else function(*arguments)


def _simulated(runs: Sequence[PartitionRun]) -> list[list[Any]]:
    """What each run awaits. They are all in the same round."""
    results = [list(run.awaited) for run in runs]
    for place, first in enumerate(results[0]):
        if isinstance(first, _DeferredPaths):
            from riskbatch.engine.valuing.simulated_cells import simulate_together  # compiled code loads on first use

            parts = [(own[place].prepared, own[place].trades) for own in results]
            for own, sampled in zip(results, simulate_together(parts, first.samples), strict=True):
                own[place] = sampled
    return results


def _in_step(runs: dict[int, PartitionRun]) -> Iterator[Priced]:
    while runs:
        for (number, run), results in zip(runs.items(), _simulated(list(runs.values())), strict=True):
            if (finished := run.advance(results)) is not None:
                yield Priced((number,), finished)
        runs = {number: run for number, run in runs.items() if run.awaited}


def _stacked(block: ScenarioBlock, cells: KeptCells, markets: Mapping[int, Market]) -> Iterator[Priced]:
    """Scenarios go together where the model has the same settings."""
    name, waiting = block.partition.model, [member for member in block.members if is_sound(markets[member.number])]
    while waiting and (name is None or waiting[0].models[name].prices_stacks):
        settings = waiting[0].models[name] if name else None
        numbers = tuple(member.number for member in waiting if name is None or member.models[name] == settings)
        waiting, own = [member for member in waiting if member.number not in numbers], [markets[n] for n in numbers]
        with suppress(Exception):
            outcome = (
                stacked_directly(name, settings, cells, own) if name and settings else stacked_off_curves(cells, own)
            )
            if outcome.trades:
                yield Priced(numbers, outcome)


def price_scenarios(
    block: ScenarioBlock, cells: KeptCells, unshocked: Unshocked, anchors: Handle, *bases: Calibrations
) -> list[Priced]:
    """As arrays where it can; the rest, and whatever fails there, one scenario at a time and to the same bits."""
    numbers, name = [member.number for member in block.members], block.partition.model
    markets = dict(zip(numbers, unshocked.shocked([member.scenario for member in block.members]), strict=True))
    priced, left, runs = list(_stacked(block, cells, markets)), dict[int, KeptCells](), dict[int, PartitionRun]()
    for each in priced:
        done = set(each.outcome.trades)
        left |= dict.fromkeys(each.scenarios, KeptCells(cell for cell in cells if cell.trade not in done))
    for member in block.members:
        if own := left.get(member.number, cells):
            starts = bases if name and member.starts_from(name, block.base_models[name]) else ()
            near = anchors if name and member.may_be_near(name, block.base_models[name]) else None
            upstream = _OneMarket(member, unshocked.states(markets[member.number]), starts, near)
            runs[member.number] = PartitionRun(
                _PuttingOffPaths(), upstream, replace(block.partition, cells=own), block.sampling
            )
    return [*priced, *_in_step(runs)]
