"""Partitions share some tasks: a scenario's markets and calibrations, and what the workers keep for a whole sweep."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any, Protocol

from riskbatch.engine.calibrating.bumped_markets import build_bumped_markets
from riskbatch.engine.calibrating.calibrations import calibrate, calibrate_shocked, calibrate_unshocked
from riskbatch.engine.calibrating.shocked_markets import shocked_market, unshocked_market
from riskbatch.engine.planning.partitions import Partition
from riskbatch.engine.planning.scenarios import ScenarioWithRisk, Sweep, SweptScenario
from riskbatch.engine.valuing.tasks import KeptCells, KeptScenarios, keep, prepare_anchors, run_task
from riskbatch.models.contract import CalibrationBasket, ModelSettings
from riskbatch.pricing.paths.sampling import Sampling

Handle = Any  # stands for a task's result, as an argument of later tasks
Handles = dict[Hashable, Handle]


class TaskRunner(Protocol):
    """A runner runs tasks, in this process or on a cluster. On Dask, a handle stands for a future."""

    def submit(self, stage: str, function: Callable[..., Any], *arguments: Any) -> Handle:
        """Start a task and return its handle. Its time counts towards `stage`."""

    def is_lost(self, handle: Handle) -> bool:
        """Return whether the handle's task will never finish."""


class InProcess:
    """This `TaskRunner` runs each task at once, so its handles are the results themselves."""

    def submit(self, stage: str, function: Callable[..., Any], *arguments: Any) -> Handle:
        return run_task(function, *arguments)

    def is_lost(self, handle: Handle) -> bool:
        return False


def _once(runner: TaskRunner, handles: Handles, key: Hashable, submit: Callable[[], Handle]) -> Handle:
    """Return the handle under this key, and submit its task only if there is none or it is lost."""
    if key not in handles or runner.is_lost(handles[key]):
        handles[key] = submit()
    return handles[key]


def _calibrated(
    runner: TaskRunner, handles: Handles, partition: Partition, submit: Callable[[list[CalibrationBasket]], Handle]
) -> list[Handle]:
    """Return the handles of the partition's calibrations. The scopes that no task has yet go to one new task."""
    keys = {scope: (partition.model, partition.market, scope) for scope in partition.scopes}
    if new := [scope for scope, key in keys.items() if key not in handles or runner.is_lost(handles[key])]:
        handles.update(dict.fromkeys((keys[scope] for scope in new), submit(new)))
    return list({id(handles[key]): handles[key] for key in keys.values()}.values())


def kept_cells(runner: TaskRunner, kept: Handles | None, partition: Partition) -> Handle:
    """Return a handle to the partition's cells, which are sent to the workers only once if there is a `kept`."""
    if kept is None:
        return KeptCells(partition.cells)
    key = "cells", partition.model, partition.trades
    return _once(runner, kept, key, lambda: runner.submit("price", keep, KeptCells(partition.cells)))


def kept_scenarios(runner: TaskRunner, sweep: Sweep, members: Sequence[SweptScenario]) -> Handle:
    """Return a handle to scenarios that include these. A history's are large, so they are sent once for all tasks."""
    if not any(swept.scenario.moves for swept in members):
        return KeptScenarios(members)
    return _once(runner, sweep.kept, "scenarios", lambda: runner.submit("price", keep, KeptScenarios(sweep.members)))


def kept_market(runner: TaskRunner, sweep: Sweep, name: str) -> Handle:
    """Return a handle to the `Unshocked` market."""
    kept = {} if sweep.book.kept is None else sweep.book.kept
    return _once(runner, kept, name, lambda: runner.submit("market", unshocked_market, sweep.markets[name]))


def kept_calibrations(
    runner: TaskRunner, sweep: Sweep, scenarios: Sequence[SweptScenario], partition: Partition
) -> list[Handle]:
    """Return the handles of the base scenario's calibrations, if any of these scenarios starts from them."""
    name = partition.model
    if name is None or not any(swept.starts_from(name, sweep.base_models[name]) for swept in scenarios):
        return []
    return _base_calibrations(runner, sweep, name, partition)


def _base_calibrations(runner: TaskRunner, sweep: Sweep, name: str, partition: Partition) -> list[Handle]:
    def submit(scopes: list[CalibrationBasket]) -> Handle:
        market = kept_market(runner, sweep, partition.market)
        return runner.submit("calibrate", calibrate_unshocked, name, sweep.base_models[name], scopes, market)

    return _calibrated(runner, {} if sweep.book.kept is None else sweep.book.kept, partition, submit)


def kept_anchors(
    runner: TaskRunner, sweep: Sweep, scenarios: Sequence[SweptScenario], partition: Partition, sampling: Sampling
) -> Handle:
    """Return a handle to the base scenario's exercise decisions for the partition's callables.

    Return None if it has no simulated callables, or none of these scenarios may be near the base.
    """
    name, trades = (
        partition.model,
        [cell.trade for cell in partition.cells if cell.needs_rule] if partition.simulated else [],
    )
    if name is None or not trades or not any(swept.may_be_near(name, sweep.base_models[name]) for swept in scenarios):
        return None

    def submit() -> Handle:
        cells, market = kept_cells(runner, sweep.book.kept, partition), kept_market(runner, sweep, partition.market)
        bases = _base_calibrations(runner, sweep, name, partition)
        return runner.submit("price", prepare_anchors, sweep.base_models[name], cells, sampling, market, *bases)

    return _once(runner, {} if sweep.book.kept is None else sweep.book.kept, ("anchors", name, *trades), submit)


class SharedInputs(ABC):
    """Shared inputs are the markets and calibrations that one scenario's partitions have in common.

    Each task is submitted on first use, and released with this object.
    """

    def __init__(self, kept: Handles | None, models: Mapping[str, ModelSettings]) -> None:
        self._kept, self.models, self._handles = kept, models, Handles()

    @abstractmethod
    def _submit_markets(self, runner: TaskRunner, name: str) -> Handle: ...

    @abstractmethod
    def _submit_calibrations(
        self, runner: TaskRunner, model: str, partition: Partition, scopes: list[CalibrationBasket]
    ) -> Handle: ...

    def cells(self, runner: TaskRunner, partition: Partition) -> Handle:
        return kept_cells(runner, self._kept, partition)

    def anchors(self, runner: TaskRunner, partition: Partition, sampling: Sampling) -> Handle:
        return None

    def bumped_markets(self, runner: TaskRunner, name: str) -> Handle:
        return _once(runner, self._handles, name, partial(self._submit_markets, runner, name))

    def has_lost_its_market(self, runner: TaskRunner, name: str) -> bool:
        return runner.is_lost(self._handles[name])

    def calibrated(self, runner: TaskRunner, model: str, partition: Partition) -> list[Handle]:
        return _calibrated(
            runner, self._handles, partition, partial(self._submit_calibrations, runner, model, partition)
        )


class BumpedInputs(SharedInputs):
    """A scenario with risk shares its bumped markets, and the calibrations in them."""

    def __init__(self, scenario: ScenarioWithRisk) -> None:
        super().__init__(scenario.book.kept, scenario.models)
        self._scenario = scenario

    def anchors(self, runner: TaskRunner, partition: Partition, sampling: Sampling) -> Handle:
        sweep = self._scenario.shocked_from
        return sweep and kept_anchors(runner, sweep, sweep.members, partition, sampling)

    def _submit_markets(self, runner: TaskRunner, name: str) -> Handle:
        scenario = self._scenario
        earlier = (scenario.earlier_markets or {}).get(name)
        return runner.submit("market", build_bumped_markets, scenario.markets[name], scenario.risks[name], earlier)

    def _submit_calibrations(
        self, runner: TaskRunner, model: str, partition: Partition, scopes: list[CalibrationBasket]
    ) -> Handle:
        bumped = self.bumped_markets(runner, partition.market)
        return runner.submit("calibrate", calibrate, model, self.models[model], scopes, bumped)


class ShockedInputs(SharedInputs):
    """A swept scenario shares its shocked market and calibrations among the partitions that take no block."""

    def __init__(self, sweep: Sweep, swept: SweptScenario) -> None:
        super().__init__(sweep.book.kept, swept.models)
        self._sweep, self._swept = sweep, swept

    def anchors(self, runner: TaskRunner, partition: Partition, sampling: Sampling) -> Handle:
        return kept_anchors(runner, self._sweep, [self._swept], partition, sampling)

    def _submit_markets(self, runner: TaskRunner, name: str) -> Handle:
        return runner.submit("market", shocked_market, kept_market(runner, self._sweep, name), self._swept.scenario)

    def _submit_calibrations(
        self, runner: TaskRunner, model: str, partition: Partition, scopes: list[CalibrationBasket]
    ) -> Handle:
        bumped, bases = (
            self.bumped_markets(runner, partition.market),
            kept_calibrations(runner, self._sweep, [self._swept], partition),
        )
        return runner.submit("calibrate", calibrate_shocked, model, self.models[model], scopes, bumped, *bases)
