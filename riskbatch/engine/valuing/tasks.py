"""These tasks price a partition. Each is pure, and a bad trade or calibration is a value, not an error."""

import pickle
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np

from riskbatch.engine.calibrating.bumped_markets import BumpedMarkets
from riskbatch.engine.calibrating.calibrations import Calibrations
from riskbatch.engine.calibrating.cell_models import CellModels, for_each_cell
from riskbatch.engine.calibrating.shocked_markets import Unshocked
from riskbatch.engine.planning.scenarios import SweptScenario
from riskbatch.engine.valuing.direct_cells import direct_outputs
from riskbatch.engine.valuing.failures import each_or_together
from riskbatch.engine.valuing.outcomes import DIRECTIONS, Outcome, Remarks, Sampled, output_count, outputs_of
from riskbatch.engine.valuing.threads import single_threaded
from riskbatch.models.contract import ModelSettings
from riskbatch.numerics.memory import keep_freed_memory
from riskbatch.pricing.cell import Cell
from riskbatch.pricing.closed_form.linear import LinearBook
from riskbatch.pricing.paths.sampling import Sampling

if TYPE_CHECKING:
    from riskbatch.engine.valuing.simulated_cells import Prepared
    from riskbatch.pricing.paths.simulated_trade import Anchor

Result = TypeVar("Result")


def run_task(function: Callable[..., Result], *arguments: Any) -> Result:
    """Call a task's function in the conditions that give the same bits in any process."""
    keep_freed_memory()
    # Far paths overflow harmlessly. A result that is not finite is caught, and fails its own cell.
    with single_threaded(), np.errstate(all="ignore"):
        return function(*arguments)


class KeptCells(tuple[Cell, ...]):
    """A worker keeps a partition's cells, and their linear book, from one block of scenarios to the next."""

    @cached_property
    def linear_book(self) -> LinearBook:
        return LinearBook([cell.product for cell in self])

    def __reduce__(self) -> tuple[Any, ...]:
        # As one piece: Dask would send each of their many small arrays as a frame of its own.
        return _unpickled_cells, (pickle.dumps(tuple(self)),)


def _unpickled_cells(content: bytes) -> KeptCells:
    return KeptCells(pickle.loads(content))


@dataclass(frozen=True)
class KeptScenarios:
    """A worker keeps a sweep's scenarios as one object, which Dask does not look into."""

    members: Sequence[SweptScenario]


def keep(value: Result) -> Result:
    """Return a value unchanged, so that a worker holds it as a task's result."""
    return value


def price_off_curves(cells: Sequence[Cell], bumped: BumpedMarkets) -> Outcome:
    """Price linear trades together, on the base curves and every bump's."""
    samples, failures = np.full((len(cells), 1, output_count(bumped.risks)), np.nan), dict[int, str]()

    def price(rows: list[int]) -> None:
        is_whole = isinstance(cells, KeptCells) and len(rows) == len(cells)
        book = cast(KeptCells, cells).linear_book if is_whole else LinearBook([cells[row].product for row in rows])
        values = book.values(bumped.stack.curves)[:, bumped.stack.rows]
        samples[rows, 0] = outputs_of(values, bumped.risks, values[:, 0])

    each_or_together(price, list(range(len(cells))), lambda row, why: failures.setdefault(cells[row].trade, why))
    return Outcome(None, [cell.trade for cell in cells], samples, Remarks(failures))


def price_directly(
    name: str, settings: ModelSettings, cells: Sequence[Cell], bumped: BumpedMarkets, *calibrated: Calibrations
) -> Outcome:
    """Price cells by formula or on a grid."""
    samples = np.full((len(cells), 1, output_count(bumped.risks)), np.nan)
    shifts = np.zeros((len(cells), DIRECTIONS, samples.shape[2]))

    def price(row: int, models: CellModels, moved: list[int]) -> None:
        samples[row, 0], by_direction = direct_outputs(cells[row], settings, models, bumped, moved)
        if by_direction is not None:
            shifts[row] = by_direction

    remarks = for_each_cell(price, settings, cells, bumped, calibrated)
    return Outcome(name, [cell.trade for cell in cells], samples, remarks, shifts if shifts.any() else None)


def prepare(
    settings: ModelSettings,
    cells: Sequence[Cell],
    sampling: Sampling,
    bumped: BumpedMarkets,
    anchors: "Mapping[int, Anchor] | None",
    *calibrated: Calibrations,
) -> "Prepared":
    """Plan the payoffs of simulated cells, and fit their exercise rules."""
    from riskbatch.engine.valuing.simulated_cells import Prepared  # compiled code loads on first use

    return Prepared.of(settings, cells, sampling, bumped, calibrated, anchors or {})


def prepare_anchors(
    settings: ModelSettings, cells: Sequence[Cell], sampling: Sampling, unshocked: Unshocked, *calibrated: Calibrations
) -> "dict[int, Anchor]":
    """Find what the callables do in the base scenario, for the scenarios near it."""
    callables, bumped = [cell for cell in cells if cell.needs_rule], unshocked.without_bumps(unshocked.market)
    return prepare(settings, callables, replace(sampling, gap_paths=0), bumped, None, *calibrated).anchors()


def remarks_of(prepared: "Prepared") -> Remarks:
    """Return what the driver needs of a prepared partition, without its models and payoffs."""
    return prepared.remarks


def simulate(prepared: "Prepared", samples: range, trades: Sequence[int]) -> Sampled:
    return prepared.simulate(samples, trades)
