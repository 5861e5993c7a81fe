"""The tasks that price a partition. Each is pure, and a bad trade or calibration is a value, not an error."""

import pickle
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np

from riskbatch.batch.calibrations import Calibration
from riskbatch.batch.failures import each_or_together, reason
from riskbatch.batch.outcomes import Outcome
from riskbatch.batch.states import States
from riskbatch.batch.threads import single_threaded
from riskbatch.errors import PricingError
from riskbatch.models.contract import Ability, Exposure, Model, ModelSettings
from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.memory import keep_freed_memory
from riskbatch.pricing.cell import Cell
from riskbatch.pricing.formulas import direct_values, has_nearby_values, nearby_changes
from riskbatch.pricing.linear import linear_values
from riskbatch.pricing.sampling import Sampling
from riskbatch.scenarios.bumps import Risks
from riskbatch.scenarios.dependence import Footprint

if TYPE_CHECKING:
    from riskbatch.numerics.draws import Draws
    from riskbatch.pricing.monte_carlo import SimulatedTrade

Result = TypeVar("Result")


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


@dataclass(frozen=True)
class Prepared:
    """A partition, priced or ready to simulate. `outcome` has its failures so far."""

    outcome: Outcome
    sampling: Sampling
    risks: Risks
    groups: tuple[tuple[tuple[Model, ...], dict[int, "SimulatedTrade"]], ...] = ()  # trades by row, for each model


def _outputs(values: Floats, underlying: Floats, gap: Floats, risks: Risks) -> Floats:
    """From the values in every state to the base value, the EXERCISE_OUTPUTS and the risk figures."""
    first = np.stack([values[..., 0], underlying, values[..., 0] - underlying, gap], axis=-1)
    return np.concatenate([first, risks.figures(values - values[..., :1])], axis=-1)


def _model_in(state: int, models: dict[int, Model], origins: Sequence[int]) -> Model:
    return models.get(state) or models.get(origins[state]) or models[0]


def _fit_rules(
    trades: dict[int, "SimulatedTrade"], model: Model, state: int, sampling: Sampling, outcome: Outcome
) -> None:
    from riskbatch.pricing.monte_carlo import with_exercise_rules

    def fit(rows: list[int]) -> None:
        trades.update(
            zip(rows, with_exercise_rules([trades[row] for row in rows], model, sampling, state), strict=True)
        )

    def drop(row: int, why: str) -> None:
        outcome.failures[outcome.trades[row]] = why
        del trades[row]

    each_or_together(fit, list(trades), drop)


def _states_of(
    cell: Cell, settings: ModelSettings, models: dict[int, Model], states: States, moving: list[int]
) -> list[int]:
    """The base, and the states that move the cell's model or what its product reads."""
    reads_smiles = Ability.QUOTED_SWAPTIONS in settings.abilities
    footprint = partial(Footprint.of_product, product=cell.product, reads_smiles=reads_smiles)
    return sorted({0, *models, *states.moved([each for each in moving if each not in models], footprint)})


def _direct_row(
    cell: Cell, settings: ModelSettings, models: dict[int, Model], states: States, moved: list[int]
) -> Floats:
    """The value in every state, and then the underlying's in the base."""
    origins = states.risks.origins
    singly, by_origin = states.split(moved) if has_nearby_values(cell.product, settings) else (moved, {})
    singly = [state for state in singly if state == 0 or state not in by_origin]  # a ladder's origin cancels out
    values = [direct_values(cell.product, settings, _model_in(n, models, origins), states.markets[n]) for n in singly]
    totals = np.full(len(origins), values[0][0])
    totals[singly] = own = [total for total, _ in values]
    totals = totals[origins]
    totals[singly] = own
    for origin, rungs in by_origin.items():
        ladder = [origin, *rungs]
        nearby = [_model_in(state, models, origins) for state in ladder]
        totals[ladder] += nearby_changes(cell.product, nearby, states.stack.take(ladder))
    return np.append(totals, values[0][1])


def _off_the_curves(cells: Sequence[Cell], states: States, table: Floats, outcome: Outcome) -> None:
    def price(rows: list[int]) -> None:
        values = linear_values([cells[row].product for row in rows], states.stack.curves)
        table[rows] = values[:, np.append(states.stack.rows, 0)]

    each_or_together(
        price, list(range(len(cells))), lambda row, why: outcome.failures.setdefault(cells[row].trade, why)
    )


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
    moving, markets, risks = states.moving(settings), states.markets, states.risks
    table = np.full((len(cells), len(markets) + 1), np.nan)
    outcome = Outcome(name, [cell.trade for cell in cells], table[:, None])
    groups: dict[Exposure, dict[int, SimulatedTrade]] = {}
    if settings is None:
        _off_the_curves(cells, states, table, outcome)
    for row, cell in enumerate(cells if settings else ()):
        assert settings is not None
        assert cell.scope is not None
        try:
            calibration = calibrations[cell.scope]
            if calibration.fit is not None:
                outcome.calibrations[cell.trade] = calibration.name
                outcome.fits[calibration.name] = calibration.fit
            if calibration.failure:
                raise PricingError(calibration.failure)
            models = calibration.models
            moved = _states_of(cell, settings, models, states, moving)
            if not cell.simulated:
                table[row] = _direct_row(cell, settings, models, states, moved)
                continue
            from riskbatch.pricing import monte_carlo  # compiled code loads on first use

            own = {each: markets[each] for each in moved}
            trade = monte_carlo.SimulatedTrade.prepare(cell.product, models[0], own, sampling.gap_paths > 0)
            groups.setdefault(cell.scope, {})[row] = trade
        except Exception as error:
            outcome.failures[cell.trade] = reason(error)
    simulated = []
    for scope, trades in groups.items():
        models = calibrations[scope].models
        for state in (0, *(n + 1 for n, bump in enumerate(risks.bumps) if bump.redecides)):
            _fit_rules(trades, models.get(state, models[0]), state, sampling, outcome)
        if trades:
            simulated.append((tuple(_model_in(state, models, risks.origins) for state in range(len(markets))), trades))
    samples = _outputs(table[:, :-1], table[:, -1], np.full(len(cells), np.nan), risks)
    return Prepared(replace(outcome, samples=samples[:, None]), sampling, risks, tuple(simulated))


def report(prepared: Prepared) -> Outcome:
    """What the driver needs of a prepared partition, without its models and payoffs."""
    return prepared.outcome


def simulate(prepared: Prepared, samples: range, only: list[int] | None = None) -> Outcome:
    """Some samples of the partition's trades, or of `only` these."""
    from riskbatch.pricing.monte_carlo import mean_gap, price_block

    ids, sampling = prepared.outcome.trades, prepared.sampling
    sums = np.zeros((len(ids), len(samples), len(prepared.risks.bumps) + 2))
    gaps = np.full(sums.shape[:2], np.nan)
    failures: dict[int, str] = {}
    origins, wanted = prepared.risks.origins, [row for row, trade in enumerate(ids) if only is None or trade in only]

    def price(
        models: tuple[Model, ...], trades: dict[int, "SimulatedTrade"], column: int, draws: "Draws", rows: list[int]
    ) -> None:
        values = price_block([trades[row] for row in rows], models, draws, origins)
        if draws.block % sampling.blocks_per_sample == 0:
            gaps[rows, column] = [mean_gap(trades[row], models[0], sampling, samples[column]) for row in rows]
        sums[rows, column] += values

    for column, sample in enumerate(samples):
        for draws in sampling.blocks(sample):
            for models, trades in prepared.groups:
                work = partial(price, models, trades, column, draws)
                rows = [row for row in trades if row in wanted]
                each_or_together(work, rows, lambda row, why: failures.setdefault(ids[row], why))
                draws.forget()
    means = sums / sampling.blocks_per_sample
    values = _outputs(means[..., :-1], means[..., -1], gaps, prepared.risks)
    return Outcome(prepared.outcome.model, [ids[row] for row in wanted], values[wanted], failures)
