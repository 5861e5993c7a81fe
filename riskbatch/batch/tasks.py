"""The tasks that price a partition. Each is pure, and a bad trade or calibration is a value, not an error."""

import pickle
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

import numpy as np

from riskbatch.batch.calibrations import Calibration
from riskbatch.batch.cell_models import TWINS, CellModels
from riskbatch.batch.direct_cells import direct_outputs
from riskbatch.batch.failures import each_or_together, reason
from riskbatch.batch.outcomes import DIRECTIONS, FIRST_TWIN, OUTPUTS, Outcome, outputs_of
from riskbatch.batch.states import States
from riskbatch.batch.threads import single_threaded
from riskbatch.models.contract import Ability, Exposure, Model, ModelSettings
from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.memory import keep_freed_memory
from riskbatch.pricing.cell import Cell
from riskbatch.pricing.linear import linear_values
from riskbatch.pricing.sampling import FEWEST_SAMPLES, Sampling
from riskbatch.scenarios.bumps import Risks
from riskbatch.scenarios.dependence import Footprint

if TYPE_CHECKING:
    from riskbatch.numerics.draws import Draws
    from riskbatch.pricing.monte_carlo import Block
    from riskbatch.pricing.simulated_trade import SimulatedTrade

Result = TypeVar("Result")
_TWIN_SAMPLES = 1


@dataclass(frozen=True)
class Timed(Generic[Result]):
    value: Result
    seconds: float


@dataclass(frozen=True)
class Packed:
    """An argument as bytes, which the scheduler passes on without opening."""

    content: bytes


def seconds_of(timed: Timed[Any]) -> float:
    return timed.seconds


def kept(value: Packed) -> Packed:
    return value


def run_task(function: Callable[..., Result], *arguments: Any) -> Timed[Result]:
    start = time.thread_time()
    keep_freed_memory()
    opened = [
        pickle.loads(each.content) if isinstance(each, Packed) else each.value if isinstance(each, Timed) else each
        for each in arguments
    ]
    # Far paths overflow harmlessly. A result that is not finite is caught, and fails its own cell.
    with single_threaded(), np.errstate(all="ignore"):
        return Timed(function(*opened), time.thread_time() - start)


class Group(NamedTuple):
    """Simulated trades, by row, that share one model: in every state, and then its twins."""

    models: tuple[Model, ...]
    trades: dict[int, "SimulatedTrade"]


@dataclass(frozen=True)
class Prepared:
    """A partition, priced or ready to simulate. `outcome` has its failures so far."""

    outcome: Outcome
    sampling: Sampling
    risks: Risks
    groups: tuple[Group, ...] = ()


def _fit_rules(
    trades: dict[int, "SimulatedTrade"], fitting: Callable[..., list["SimulatedTrade"]], outcome: Outcome
) -> None:
    def fit(rows: list[int]) -> None:
        trades.update(zip(rows, fitting([trades[row] for row in rows]), strict=True))

    def drop(row: int, why: str) -> None:
        outcome.failures[outcome.trades[row]] = why
        del trades[row]

    each_or_together(fit, list(trades), drop)


def _states_of(cell: Cell, settings: ModelSettings, models: CellModels, states: States, moving: list[int]) -> list[int]:
    """The base, and the states that move the cell's models or what its product reads."""
    reads_smiles, calibrated = Ability.QUOTED_SWAPTIONS in settings.abilities, models.states
    footprint = partial(Footprint.of_product, product=cell.product, reads_smiles=reads_smiles)
    return sorted({0, *calibrated, *states.moved([each for each in moving if each not in calibrated], footprint)})


def _off_the_curves(cells: Sequence[Cell], states: States, outcome: Outcome) -> None:
    def price(rows: list[int]) -> None:
        values = linear_values([cells[row].product for row in rows], states.stack.curves)[:, states.stack.rows]
        outcome.samples[rows, 0] = outputs_of(values, states.risks, values[:, 0])

    each_or_together(
        price, list(range(len(cells))), lambda row, why: outcome.failures.setdefault(cells[row].trade, why)
    )


def _simulated_trade(
    cell: Cell, settings: ModelSettings, models: CellModels, states: States, moved: list[int], sampling: Sampling
) -> "SimulatedTrade":
    """A twin counts as one more state, in the base market."""
    from riskbatch.pricing.simulated_trade import EarlierDay, SimulatedTrade  # compiled code loads on first use

    assert cell.scope is not None
    twins = {len(states.markets) + n: models.twin(n) for n in range(models.twins)}
    markets = {state: states.markets[state] for state in moved} | dict.fromkeys(twins, states.markets[0])
    by_state = {state: twins.get(state) or models.in_state(state) for state in markets}
    if states.earlier is None:
        with_gap = sampling.gap_paths > 0
        return SimulatedTrade.prepare(cell, settings.abilities, by_state, markets, with_gap, with_vanilla=True)
    trade = SimulatedTrade.prepare(cell, settings.abilities, by_state, markets)
    if cell.earlier is None:
        return trade
    then, as_of = models.on_the_earlier_day(), states.earlier.as_of
    before = SimulatedTrade.prepare(cell.earlier, settings.abilities, {0: then}, {0: states.earlier})
    return trade.following(EarlierDay(before, then[cell.scope], as_of, markets[0].as_of - as_of))


def _group(scope: Exposure, trades: dict[int, "SimulatedTrade"], models: CellModels, prepared: Prepared) -> Group:
    from riskbatch.pricing.kept_decisions import with_base_rules, with_rules_if_far
    from riskbatch.pricing.simulated_trade import with_exercise_rules

    base, sampling, risks = models.in_state(0)[scope], prepared.sampling, prepared.risks
    _fit_rules(trades, partial(with_base_rules, model=base, sampling=sampling), prepared.outcome)
    for state, bump in enumerate(risks.bumps, 1):
        # A ladder's rungs are tiny steps, which a single new decision would swamp.
        if not bump.is_rung and state not in risks.origins:
            fitting = with_exercise_rules if bump.redecides else partial(with_rules_if_far, base=base)
            model = models.in_state(state)[scope]
            _fit_rules(trades, partial(fitting, model=model, sampling=sampling, state=state), prepared.outcome)
    by_state = [*map(models.in_state, range(len(models.origins))), *map(models.twin, range(TWINS))]
    return Group(tuple(each[scope] for each in by_state), trades)


def prepare(
    name: str | None,
    settings: ModelSettings | None,
    cells: Sequence[Cell],
    sampling: Sampling,
    states: States,
    *calibrated: dict[Exposure, Calibration],
) -> Prepared:
    """Price the cells that need no paths. For those that do, plan the payoffs and fit the exercise rules."""
    calibrations = {scope: each for batch in calibrated for scope, each in batch.items()}
    moving, risks = states.moving(settings), states.risks
    width = len(OUTPUTS) + len(risks.columns)
    outcome = Outcome(name, [cell.trade for cell in cells], np.full((len(cells), 1, width), np.nan))
    if settings is None:
        _off_the_curves(cells, states, outcome)
        return Prepared(outcome, sampling, risks)
    # By scope, and by whether they keep an earlier day's decisions.
    simulated: dict[tuple[Exposure, bool], tuple[CellModels, dict[int, SimulatedTrade]]] = {}
    shifts = np.zeros((len(cells), 1, DIRECTIONS, width))
    for row, cell in enumerate(cells):
        assert cell.scope is not None
        if calibrations[cell.scope].fit is not None:
            outcome.calibrations[cell.trade] = calibrations[cell.scope].name
        outcome.fits.update({each.name: each.fit for each in map(calibrations.__getitem__, cell.scopes) if each.fit})
        try:
            models = CellModels.of(cell, calibrations, risks.origins)
            moved = _states_of(cell, settings, models, states, moving)
            if models.risk_share:
                outcome.risk_shares[cell.trade] = models.risk_share
            if cell.simulated:
                models = models.with_earlier_increments() if cell.earlier else models
                trade = _simulated_trade(cell, settings, models, states, moved, sampling)
                simulated.setdefault((cell.scope, cell.earlier is not None), (models, {}))[1][row] = trade
            else:
                outcome.samples[row, 0], own = direct_outputs(cell, settings, models, states, moved)
                if own is not None:
                    shifts[row, 0] = own
        except Exception as error:
            outcome.failures[cell.trade] = reason(error)
    prepared = Prepared(replace(outcome, shifts=shifts if shifts.any() else None), sampling, risks)
    groups = (_group(scope, trades, models, prepared) for (scope, _), (models, trades) in simulated.items())
    return replace(prepared, groups=tuple(group for group in groups if group.trades))


def report(prepared: Prepared) -> Outcome:
    """What the driver needs of a prepared partition, without its models and payoffs."""
    return prepared.outcome


def _block_shifts(block: "Block", risks: Risks) -> Floats:
    """One block's part of each direction, by (trade, direction, output)."""
    states = len(risks.origins)
    changes = np.zeros((len(block.values), DIRECTIONS, states))
    underlyings = np.zeros(changes.shape[:2])
    changes[:, :FIRST_TWIN] = block.rule_changes[..., :states] / (FEWEST_SAMPLES * np.sqrt(FIRST_TWIN))
    if block.values.shape[1] > states:
        changes[:, FIRST_TWIN:] = (block.values[:, states:] - block.values[:, :1])[..., None] / _TWIN_SAMPLES
        underlyings[:, FIRST_TWIN:] = (block.underlyings[:, states:] - block.underlyings[:, :1]) / _TWIN_SAMPLES
    return outputs_of(changes, risks, underlyings, 0.0)


def simulate(prepared: Prepared, samples: range, only: list[int] | None = None) -> Outcome:
    """Some samples of the partition's trades, or of `only` these.

    The shifts are differences on common paths, so a few blocks serve: the first of each of the first samples.
    """
    from riskbatch.pricing.monte_carlo import mean_gap, price_block

    ids, sampling, risks = prepared.outcome.trades, prepared.sampling, prepared.risks
    width, states = len(OUTPUTS) + len(risks.columns), len(risks.origins)
    sums = np.zeros((len(ids), len(samples), width))
    shifts = np.zeros((len(ids), sum(each < FEWEST_SAMPLES for each in samples), DIRECTIONS, width))
    failures: dict[int, str] = {}
    wanted = [row for row, trade in enumerate(ids) if only is None or trade in only]

    def price(group: Group, column: int, draws: "Draws", rows: list[int]) -> None:
        sample, is_first = samples[column], draws.block % sampling.blocks_per_sample == 0
        trades, gaps = [group.trades[row] for row in rows], np.zeros(len(rows))
        models = group.models if is_first and sample < _TWIN_SAMPLES else group.models[:states]
        block = price_block(trades, models, draws, [*risks.origins, *[0] * TWINS])
        if is_first:
            gaps += [sampling.blocks_per_sample * mean_gap(each, models[0], sampling, sample) for each in trades]
        if is_first and sample < FEWEST_SAMPLES:
            shifts[rows, column] = _block_shifts(block, risks)
        checks = {"vanilla_gap": block.vanilla_gaps, "basket_miss": block.basket_misses}
        sums[rows, column] += outputs_of(block.values[:, :states], risks, block.underlyings[:, 0], gaps, **checks)

    for column, sample in enumerate(samples):
        for draws in sampling.blocks(sample):
            for group in prepared.groups:
                rows = [row for row in group.trades if row in wanted]
                work = partial(price, group, column, draws)
                each_or_together(work, rows, lambda row, why: failures.setdefault(ids[row], why))
                draws.forget()
    means = sums[wanted] / sampling.blocks_per_sample
    return Outcome(prepared.outcome.model, [ids[row] for row in wanted], means, failures, shifts=shifts[wanted])
