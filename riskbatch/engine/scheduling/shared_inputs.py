"""The tasks that partitions share: a scenario's markets and calibrations, and what a whole sweep keeps."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any, Protocol

from riskbatch.engine.calibrating.bumped_markets import build_bumped_markets
from riskbatch.engine.calibrating.calibrations import calibrate, calibrate_shocked, calibrate_unshocked
from riskbatch.engine.calibrating.shocked_markets import shocked_states, unshocked_market
from riskbatch.engine.planning.partitions import Partition
from riskbatch.engine.planning.scenarios import ScenarioWithRisk, Sweep, SweptScenario
from riskbatch.engine.valuing.tasks import KeptCells, keep, prepare_anchors, run_task
from riskbatch.models.contract import CalibrationBasket, ModelSettings
from riskbatch.pricing.paths.sampling import Sampling

Handle = Any  # stands for a task's result, as an argument of later tasks
Handles = dict[Hashable, Handle]


class TaskRunner(Protocol):
    def submit(self, stage: str, function: Callable[..., Any], *arguments: Any) -> Handle:
        """`stage` is what its time counts towards."""

    def is_lost(self, handle: Handle) -> bool:
        """Whether its task will never finish."""


class InProcess:
    """A `TaskRunner` whose handles are the results themselves."""

    def submit(self, stage: str, function: Callable[..., Any], *arguments: Any) -> Handle:
        return run_task(function, *arguments)

    def is_lost(self, handle: Handle) -> bool:
        return False


def _once(runner: TaskRunner, handles: Handles, key: Hashable, submit: Callable[[], Handle]) -> Handle:
    if key not in handles or runner.is_lost(handles[key]):
        handles[key] = submit()
    return handles[key]


def _calibrated(
    runner: TaskRunner, handles: Handles, partition: Partition, submit: Callable[[list[CalibrationBasket]], Handle]
) -> list[Handle]:
    """Of the partition's scopes. Those that no task has yet go to one."""
    keys = {scope: (partition.model, partition.currency, scope) for scope in partition.scopes}
    if new := [scope for scope, key in keys.items() if key not in handles or runner.is_lost(handles[key])]:
        handles.update(dict.fromkeys((keys[scope] for scope in new), submit(new)))
    return list({id(handles[key]): handles[key] for key in keys.values()}.values())


def kept_cells(runner: TaskRunner, kept: Handles | None, partition: Partition) -> Handle:
    if kept is None:
        return KeptCells(partition.cells)
    key = "cells", partition.model, *(cell.trade for cell in partition.cells)
    return _once(runner, kept, key, lambda: runner.submit("price", keep, KeptCells(partition.cells)))


def kept_market(runner: TaskRunner, sweep: Sweep, currency: str) -> Handle:
    """Its `Unshocked`."""
    kept = {} if sweep.book.kept is None else sweep.book.kept
    return _once(runner, kept, currency, lambda: runner.submit("market", unshocked_market, sweep.markets[currency]))


def kept_calibrations(
    runner: TaskRunner, sweep: Sweep, members: Sequence[SweptScenario], partition: Partition
) -> list[Handle]:
    """The base's, if any of these scenarios starts from them."""
    name = partition.model
    if name is None or not any(member.starts_from(name, sweep.base_models[name]) for member in members):
        return []
    return _base_calibrations(runner, sweep, name, partition)


def _base_calibrations(runner: TaskRunner, sweep: Sweep, name: str, partition: Partition) -> list[Handle]:
    def submit(scopes: list[CalibrationBasket]) -> Handle:
        market = kept_market(runner, sweep, partition.currency)
        return runner.submit("calibrate", calibrate_unshocked, name, sweep.base_models[name], scopes, market)

    return _calibrated(runner, {} if sweep.book.kept is None else sweep.book.kept, partition, submit)


def kept_anchors(
    runner: TaskRunner, sweep: Sweep, members: Sequence[SweptScenario], partition: Partition, sampling: Sampling
) -> Handle:
    """What the partition's callables do in the base scenario, if any of these scenarios may be near it; or None."""
    name, trades = partition.model, [cell.trade for cell in partition.cells if cell.simulated and cell.needs_rule]
    if name is None or not trades or not any(member.may_be_near(name, sweep.base_models[name]) for member in members):
        return None

    def submit() -> Handle:
        cells, market = kept_cells(runner, sweep.book.kept, partition), kept_market(runner, sweep, partition.currency)
        bases = _base_calibrations(runner, sweep, name, partition)
        return runner.submit("price", prepare_anchors, sweep.base_models[name], cells, sampling, market, *bases)

    return _once(runner, {} if sweep.book.kept is None else sweep.book.kept, ("anchors", name, *trades), submit)


class SharedInputs(ABC):
    """Of one scenario. Its tasks are released with it."""

    def __init__(self, kept: Handles | None, models: Mapping[str, ModelSettings]) -> None:
        self._kept, self.models, self._handles = kept, models, Handles()

    @abstractmethod
    def _states(self, runner: TaskRunner, currency: str) -> Handle: ...

    @abstractmethod
    def _calibrate(
        self, runner: TaskRunner, model: str, partition: Partition, scopes: list[CalibrationBasket]
    ) -> Handle: ...

    def cells(self, runner: TaskRunner, partition: Partition) -> Handle:
        return kept_cells(runner, self._kept, partition)

    def anchors(self, runner: TaskRunner, partition: Partition, sampling: Sampling) -> Handle:
        return None

    def market_states(self, runner: TaskRunner, currency: str) -> Handle:
        return _once(runner, self._handles, currency, partial(self._states, runner, currency))

    def has_lost_its_market(self, runner: TaskRunner, currency: str) -> bool:
        return runner.is_lost(self._handles[currency])

    def calibrated(self, runner: TaskRunner, model: str, partition: Partition) -> list[Handle]:
        return _calibrated(runner, self._handles, partition, partial(self._calibrate, runner, model, partition))


class BumpedInputs(SharedInputs):
    def __init__(self, valuation: ScenarioWithRisk) -> None:
        super().__init__(valuation.book.kept, valuation.models)
        self._valuation = valuation

    def anchors(self, runner: TaskRunner, partition: Partition, sampling: Sampling) -> Handle:
        sweep = self._valuation.shocked_from
        return sweep and kept_anchors(runner, sweep, sweep.members, partition, sampling)

    def _states(self, runner: TaskRunner, currency: str) -> Handle:
        valuation = self._valuation
        earlier = (valuation.earlier_markets or {}).get(currency)
        return runner.submit(
            "market", build_bumped_markets, valuation.markets[currency], valuation.risks[currency], earlier
        )

    def _calibrate(
        self, runner: TaskRunner, model: str, partition: Partition, scopes: list[CalibrationBasket]
    ) -> Handle:
        states = self.market_states(runner, partition.currency)
        return runner.submit("calibrate", calibrate, model, self.models[model], scopes, states)


class ShockedInputs(SharedInputs):
    """A member of a sweep, for the partitions whose tasks take one scenario each."""

    def __init__(self, sweep: Sweep, member: SweptScenario) -> None:
        super().__init__(sweep.book.kept, member.models)
        self._sweep, self._member = sweep, member

    def anchors(self, runner: TaskRunner, partition: Partition, sampling: Sampling) -> Handle:
        return kept_anchors(runner, self._sweep, [self._member], partition, sampling)

    def _states(self, runner: TaskRunner, currency: str) -> Handle:
        return runner.submit(
            "market", shocked_states, kept_market(runner, self._sweep, currency), self._member.scenario
        )

    def _calibrate(
        self, runner: TaskRunner, model: str, partition: Partition, scopes: list[CalibrationBasket]
    ) -> Handle:
        states, bases = (
            self.market_states(runner, partition.currency),
            kept_calibrations(runner, self._sweep, [self._member], partition),
        )
        return runner.submit("calibrate", calibrate_shocked, model, self.models[model], scopes, states, *bases)
