"""A cell is priced with one calibrated model for each of its scopes, in each state."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

from riskbatch.engine.calibrating.bumped_markets import BumpedMarkets
from riskbatch.engine.calibrating.calibrations import Calibration, Calibrations, for_paths
from riskbatch.engine.planning.correlation_notes import fitted_doubts
from riskbatch.engine.valuing.failures import reason
from riskbatch.engine.valuing.outcomes import TWINS, Remarks
from riskbatch.errors import PricingError
from riskbatch.models.adjoint import RespondsNearby, Response, responds_nearby
from riskbatch.models.contract import Ability, CalibrationBasket, CheckedLattice, Model, ModelSettings
from riskbatch.pricing.adjoint.buckets import Buckets
from riskbatch.pricing.cell import Cell
from riskbatch.pricing.grid.backward import last_payment
from riskbatch.pricing.methods import Method
from riskbatch.remarks import Doubt
from riskbatch.scenarios.dependence import Footprint

QUICK_GRID = -1


@dataclass(frozen=True)
class CellModels:
    """A cell's models are looked up by state, and come back by scope: the cell's own, and those of its references."""

    calibrations: Mapping[CalibrationBasket, Calibration]
    origins: Sequence[int]
    levels: Mapping[CalibrationBasket, int] | None = None  # of each grid's refinement

    @classmethod
    def of(
        cls, cell: Cell, calibrations: Mapping[CalibrationBasket, Calibration], origins: Sequence[int]
    ) -> "CellModels":
        """Pick out the cell's calibrations. Raise PricingError if any has failed."""
        needed = {scope: calibrations[scope] for scope in cell.scopes}
        for calibration in needed.values():
            if calibration.failure:
                raise PricingError(calibration.failure)
        return cls(needed, origins)

    @property
    def states(self) -> set[int]:
        """The states are those in which some calibration has a model of its own."""
        return {state for calibration in self.calibrations.values() for state in calibration.models}

    @property
    def twin_count(self) -> int:
        return min(max(len(calibration.noise.twins) for calibration in self.calibrations.values()), TWINS)

    @property
    def risk_share(self) -> float:
        return max(calibration.noise.risk_share for calibration in self.calibrations.values())

    def on_checked_grids(self, cell: Cell, settings: ModelSettings) -> "CellModels":
        """Return the models with each grid's level of refinement chosen.

        The base model chooses for every bump and for the next day, so that no difference sees a grid change.
        """
        if cell.method is not Method.GRID or Ability.CHECKED_LATTICE not in settings.abilities:
            return self
        last_maturity = last_payment(cell.product)
        bases = {
            scope: calibration.earlier or calibration.models[0] for scope, calibration in self.calibrations.items()
        }
        levels = {scope: cast(CheckedLattice, base).refinement(last_maturity) for scope, base in bases.items()}
        return replace(self, levels=levels)

    def on_quicker_grids(self) -> "CellModels":
        levels = self.levels and {scope: max(level - 1, QUICK_GRID) for scope, level in self.levels.items()}
        return replace(self, levels=levels)

    def refined(self, models: dict[CalibrationBasket, Model]) -> dict[CalibrationBasket, Model]:
        if self.levels is None:
            return models
        return {scope: cast(CheckedLattice, model).refined(self.levels[scope]) for scope, model in models.items()}

    def in_state(self, state: int) -> dict[CalibrationBasket, Model]:
        """Return each scope's model in a state. If the state has none of its own, take its origin's or the base's."""
        choices = state, self.origins[state], 0
        return self.refined(
            {
                scope: next(calibration.models[n] for n in choices if n in calibration.models)
                for scope, calibration in self.calibrations.items()
            }
        )

    def ladders(self) -> list[tuple[Buckets, dict[CalibrationBasket, Response]]]:
        """Return the ladders that come from an adjoint, each as its buckets and every scope's response to them."""
        first = next(iter(self.calibrations.values()))
        return [
            (buckets, {scope: calibration.ladders[n][1] for scope, calibration in self.calibrations.items()})
            for n, (buckets, _) in enumerate(first.ladders)
        ]

    def with_earlier_increments(self) -> "CellModels":
        calibrations = {
            scope: replace(calibration, models={0: calibration.models[0].with_earlier_increments()})
            for scope, calibration in self.calibrations.items()
        }
        return replace(self, calibrations=calibrations)

    def on_the_earlier_day(self) -> dict[CalibrationBasket, Model]:
        return {scope: calibration.earlier for scope, calibration in self.calibrations.items() if calibration.earlier}

    def twin(self, number: int) -> dict[CalibrationBasket, Model]:
        """Return each scope's twin of this number, or its base model if it has no such twin."""
        return self.refined(
            {
                scope: calibration.noise.twins[number]
                if number < len(calibration.noise.twins)
                else calibration.models[0]
                for scope, calibration in self.calibrations.items()
            }
        )


def _moved_states(
    cell: Cell, settings: ModelSettings, models: CellModels, bumped: BumpedMarkets, moving: list[int]
) -> list[int]:
    """Return the base state, and the states that move the cell's models or what its product reads."""
    reads_smiles, calibrated = Ability.QUOTED_SWAPTIONS in settings.abilities, models.states
    footprint = partial(Footprint.of_product, product=cell.product, reads_smiles=reads_smiles)
    return sorted({0, *calibrated, *bumped.moved([state for state in moving if state not in calibrated], footprint)})


def _rounding_doubts(cell: Cell, settings: ModelSettings, bumped: BumpedMarkets) -> list[Doubt]:
    """Doubt the bumps that are too small for paths. A model with a checked grid is calibrated on paths."""
    if not (cell.simulated or Ability.CHECKED_LATTICE in settings.abilities):
        return []
    return [Doubt(f"{why}, so numerical noise can swamp the risk that it gives") for why in bumped.risks.too_small]


def for_each_cell(
    work: Callable[[int, CellModels, list[int]], None],
    settings: ModelSettings,
    cells: Sequence[Cell],
    bumped: BumpedMarkets,
    calibrated: Iterable[Calibrations],
) -> Remarks:
    """Call `work` with each cell's row, its models and the states that move it, and return the cells' remarks.

    An error in `work` fails that cell alone.
    """
    calibrations = {scope: calibration for batch in calibrated for scope, calibration in batch.items()}
    on_paths = any(cell.simulated for cell in cells)
    if on_paths and responds_nearby(settings):
        ladders, responsive = bumped.adjoint_ladders(settings, on_paths), cast(RespondsNearby, settings)
        needs = {scope for cell in cells for scope in cell.scopes}
        calibrations = {scope: for_paths(calibrations[scope], responsive, bumped, ladders) for scope in needs}
    moving, remarks = bumped.repriced_states(settings, on_paths), Remarks()
    for row, cell in enumerate(cells):
        needed = [calibrations[scope] for scope in cell.scopes]
        if needed[0].fit is not None:
            remarks.calibrations[cell.trade] = needed[0].name
        remarks.fits.update({calibration.name: calibration.fit for calibration in needed if calibration.fit})
        try:
            models = CellModels.of(cell, calibrations, bumped.risks.origins)
            doubts = dict.fromkeys(Doubt(each.fit.doubt) for each in needed if each.fit and each.fit.doubt)
            if notes := (
                *fitted_doubts(cell.product, needed[0].fit),
                *doubts,
                *_rounding_doubts(cell, settings, bumped),
            ):
                remarks.notes[cell.trade] = notes
            moved = _moved_states(cell, settings, models, bumped, moving)
            if models.risk_share:
                remarks.risk_shares[cell.trade] = models.risk_share
            work(row, models, moved)
        except Exception as error:
            remarks.failures[cell.trade] = reason(error)
    return remarks
