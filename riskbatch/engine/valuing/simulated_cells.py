"""Cells that need paths are prepared once, with their payoffs and exercise rules, and then priced sample by sample."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from riskbatch.engine.calibrating.bumped_markets import BumpedMarkets
from riskbatch.engine.calibrating.calibrations import Calibrations
from riskbatch.engine.calibrating.cell_models import CellModels, for_each_cell
from riskbatch.engine.valuing.failures import each_or_together
from riskbatch.engine.valuing.outcomes import DIRECTIONS, FIRST_TWIN, TWINS, Remarks, Sampled, output_count, outputs_of
from riskbatch.models.contract import CalibrationBasket, Model, ModelSettings
from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.draws import Draws
from riskbatch.pricing.cell import Cell
from riskbatch.pricing.exercise.anchors import anchors_of, with_anchors
from riskbatch.pricing.exercise.kept_decisions import with_base_rules, with_bumped_rules, with_probes
from riskbatch.pricing.paths.monte_carlo import Block, mean_gap, price_block
from riskbatch.pricing.paths.sampling import FEWEST_SAMPLES, RULE_REPLICATES, Sampling
from riskbatch.pricing.paths.simulated_trade import (
    Anchor,
    EarlierDay,
    SimulatedTrade,
    with_checked_rules,
    with_exercise_rules,
)
from riskbatch.scenarios.bumps import Risks

_TWIN_SAMPLES = 1


class PathSharers(NamedTuple):
    """Simulated trades with one calibration share their paths.

    `models` has the model in every state and then its twins, and `trades` is by place in the book.
    """

    models: tuple[Model, ...]
    trades: dict[int, SimulatedTrade]


def _simulated_trade(
    cell: Cell, settings: ModelSettings, models: CellModels, bumped: BumpedMarkets, moved: list[int], sampling: Sampling
) -> SimulatedTrade:
    """Prepare a cell's payoff in each state that moves it. A twin counts as one more state, in the base market."""
    assert cell.scope is not None
    # A bucket from an adjoint is a change from its origin, whose own value would cancel.
    ladders = models.ladders()
    moved = [state for state in moved if not state or all(state != buckets.origin_state for buckets, _ in ladders)]
    twins = {len(bumped.markets) + n: models.twin(n) for n in range(models.twin_count)}
    markets = {state: bumped.markets[state] for state in moved} | dict.fromkeys(twins, bumped.markets[0])
    by_state = {state: twins.get(state) or models.in_state(state) for state in markets}
    if bumped.earlier is None:
        with_gap, compared = sampling.gap_paths > 0, bumped.risks.vanilla_states(moved)
        return SimulatedTrade.prepare(cell, settings.abilities, by_state, markets, with_gap, compared, ladders)
    trade = SimulatedTrade.prepare(cell, settings.abilities, by_state, markets)
    if cell.earlier is None:
        return trade
    earlier_models, as_of = models.on_the_earlier_day(), bumped.earlier.as_of
    before = SimulatedTrade.prepare(cell.earlier, settings.abilities, {0: earlier_models}, {0: bumped.earlier})
    return trade.following(EarlierDay(before, earlier_models[cell.scope], as_of, markets[0].as_of - as_of))


def _with_rules(
    scope: CalibrationBasket,
    trades: dict[int, SimulatedTrade],
    models: CellModels,
    sampling: Sampling,
    bumped: BumpedMarkets,
    failures: dict[int, str],
) -> PathSharers:
    """Fit the trades' exercise rules, in the base market and under each bump but a ladder's buckets and origin.

    A trade whose rule cannot be fitted moves from `trades` to `failures`.
    """

    def apply(step: Callable[[list[SimulatedTrade]], list[SimulatedTrade]]) -> None:
        def fit(numbers: list[int]) -> None:
            trades.update(zip(numbers, step([trades[number] for number in numbers]), strict=True))

        def drop(number: int, why: str) -> None:
            failures[number] = why
            del trades[number]

        each_or_together(fit, list(trades), drop)

    base, risks = models.in_state(0)[scope], bumped.risks
    # A ladder's buckets are tiny steps, which a single new decision would swamp.
    bumps = {
        state: bump for state, bump in enumerate(risks.bumps, 1) if not bump.is_bucket and state not in risks.origins
    }
    apply(partial(with_base_rules, model=base, sampling=sampling))
    apply(partial(with_anchors, model=base, sampling=sampling))
    if bumped.earlier is None:
        apply(partial(with_checked_rules, model=base, sampling=sampling))
    if not all(bump.is_far for bump in bumps.values()):
        apply(partial(with_probes, base=base, sampling=sampling))
    for state, bump in bumps.items():
        model = models.in_state(state)[scope]
        # The end of a parameter's range is a valuation of its own.
        fitting = with_exercise_rules if bump.is_far else partial(with_bumped_rules, always=bump.redecides)
        apply(partial(fitting, model=model, sampling=sampling, state=state))
    by_state = [*map(models.in_state, range(len(models.origins))), *map(models.twin, range(TWINS))]
    without_probes = {number: replace(trade, probe=None) for number, trade in trades.items()}
    return PathSharers(tuple(by_scope[scope] for by_scope in by_state), without_probes)


def _block_shifts(block: Block, risks: Risks) -> Floats:
    """Return one block's part of the shifts, by (trade, direction, output)."""
    state_count = len(risks.origins)
    changes = np.zeros((len(block.values), DIRECTIONS, state_count))
    underlyings = np.zeros(changes.shape[:2])
    changes[:, :FIRST_TWIN] = block.rule_changes[..., :state_count] / (FEWEST_SAMPLES * np.sqrt(FIRST_TWIN))
    if block.values.shape[1] > state_count:
        changes[:, FIRST_TWIN:] = (block.values[:, state_count:] - block.values[:, :1])[..., None] / _TWIN_SAMPLES
        underlyings[:, FIRST_TWIN:] = (block.underlyings[:, state_count:] - block.underlyings[:, :1]) / _TWIN_SAMPLES
    return outputs_of(changes, risks, underlyings, 0.0)


@dataclass(frozen=True)
class Prepared:
    """A prepared partition has its models, payoffs and exercise rules, and is ready to price any sample."""

    sampling: Sampling
    risks: Risks
    groups: tuple[PathSharers, ...]
    remarks: Remarks

    @classmethod
    def of(
        cls,
        settings: ModelSettings,
        cells: Sequence[Cell],
        sampling: Sampling,
        bumped: BumpedMarkets,
        calibrated: Iterable[Calibrations],
        anchors: Mapping[int, Anchor],
    ) -> "Prepared":
        # By scope, and by whether they keep an earlier day's decisions.
        planned: dict[tuple[CalibrationBasket, bool], tuple[CellModels, dict[int, SimulatedTrade]]] = {}

        def plan(row: int, models: CellModels, moved: list[int]) -> None:
            cell = cells[row]
            models = models.with_earlier_increments() if cell.earlier else models
            trade = _simulated_trade(cell, settings, models, bumped, moved, sampling)
            _, sharers = planned.setdefault((cell.scopes[0], cell.earlier is not None), (models, {}))
            sharers[cell.trade] = replace(trade, anchor=anchors.get(cell.trade))

        remarks = for_each_cell(plan, settings, cells, bumped, calibrated)
        groups = [
            _with_rules(scope, trades, models, sampling, bumped, remarks.failures)
            for (scope, _), (models, trades) in planned.items()
        ]
        losses = {number: trade.loss for group in groups for number, trade in group.trades.items()}
        for cell in cells:
            if (loss := losses.get(cell.trade)) and (doubts := loss.doubts(cell.product.largest_notional)):
                remarks.notes[cell.trade] = (*remarks.notes.get(cell.trade, ()), *doubts)
        return cls(sampling, bumped.risks, tuple(group for group in groups if group.trades), remarks)

    def anchors(self) -> dict[int, Anchor]:
        """Return each callable's anchor, by trade. One that fails here has none, and its scenarios stand alone."""
        by_trade: dict[int, Anchor] = {}

        def add(group: PathSharers, numbers: list[int]) -> None:
            anchors = anchors_of([group.trades[number] for number in numbers], group.models[0], self.sampling)
            by_trade.update(zip(numbers, anchors, strict=True))

        for group in self.groups:
            each_or_together(partial(add, group), list(group.trades), lambda *_: None)
        return by_trade

    def simulate(self, samples: range, trades: Sequence[int]) -> Sampled:
        return simulate_together([(self, trades)], samples)[0]


class _Sums:
    """The sums accumulate the outputs of some of a partition's trades, block by block, over a run of samples.

    The shifts are differences on common paths, so a few blocks serve: the first of each of the first samples.
    """

    def __init__(self, prepared: Prepared, trades: Sequence[int], samples: range) -> None:
        self._prepared, self._samples, outputs = prepared, samples, output_count(prepared.risks)
        self._sums = np.zeros((len(trades), len(samples), outputs))
        self._shifts = np.zeros((len(trades), sum(sample < FEWEST_SAMPLES for sample in samples), DIRECTIONS, outputs))
        self._row_of, self._failures = {number: row for row, number in enumerate(trades)}, dict[int, str]()

    def _price(self, group: PathSharers, column: int, draws: Draws, numbers: list[int]) -> None:
        sampling, risks, state_count = self._prepared.sampling, self._prepared.risks, len(self._prepared.risks.origins)
        sample, is_first = self._samples[column], draws.block % sampling.blocks_per_sample == 0
        chosen, rows = [group.trades[number] for number in numbers], [self._row_of[number] for number in numbers]
        models = group.models if is_first and sample < _TWIN_SAMPLES else group.models[:state_count]
        replicate = sample if is_first and sample < RULE_REPLICATES else None
        block, gaps = price_block(chosen, models, draws, [*risks.origins, *[0] * TWINS], replicate), np.zeros(len(rows))
        if is_first:
            gaps += [sampling.blocks_per_sample * mean_gap(trade, models[0], sampling, sample) for trade in chosen]
        if is_first and sample < FEWEST_SAMPLES:
            self._shifts[rows, column] = _block_shifts(block, risks)
        time_values = np.array([trade.vanillas[0].time_value if trade.vanillas else np.nan for trade in chosen])
        checks = {"vanilla_gaps": block.vanilla_gaps, "time_value": time_values, "basket_miss": block.basket_misses}
        checks["anchor_shift"] = block.anchor_shifts
        self._sums[rows, column] += outputs_of(
            block.values[:, :state_count], risks, block.underlyings[:, 0], gaps, **checks
        )

    def add(self, place: int, column: int, draws: Draws) -> None:
        """Price the group at index `place`, if there is one, on a block of draws, into the sample in `column`."""
        for group in self._prepared.groups[place : place + 1]:
            wanted = [number for number in group.trades if number in self._row_of]
            each_or_together(partial(self._price, group, column, draws), wanted, self._failures.setdefault)

    def sampled(self) -> Sampled:
        return Sampled(self._sums / self._prepared.sampling.blocks_per_sample, self._shifts, self._failures)


def simulate_together(parts: Sequence[tuple[Prepared, Sequence[int]]], samples: range) -> list[Sampled]:
    """Simulate some trades of one partition in several scenarios, which share each block's draws and its bridges."""
    sums, sampling = [_Sums(prepared, trades, samples) for prepared, trades in parts], parts[0][0].sampling
    for column, sample in enumerate(samples):
        for draws in sampling.blocks(sample):
            for place in range(max(len(prepared.groups) for prepared, _ in parts)):
                for scenario_sums in sums:
                    scenario_sums.add(place, column, draws)
                draws.forget()
    return [scenario_sums.sampled() for scenario_sums in sums]
