"""The calibrated models that one cell is priced with, state by state."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import cast

from riskbatch.batch.calibrations import Calibration
from riskbatch.errors import PricingError
from riskbatch.models.contract import CheckedLattice, Exposure, Model
from riskbatch.pricing.cell import Cell

TWINS = 2
QUICK_GRID = -1


@dataclass(frozen=True)
class CellModels:
    """Each answer is by scope: the cell's own, and those of its references."""

    calibrations: Mapping[Exposure, Calibration]
    origins: Sequence[int]
    levels: Mapping[Exposure, int] | None = None  # of the grids

    @classmethod
    def of(cls, cell: Cell, calibrations: Mapping[Exposure, Calibration], origins: Sequence[int]) -> "CellModels":
        own = {scope: calibrations[scope] for scope in cell.scopes}
        for calibration in own.values():
            if calibration.failure:
                raise PricingError(calibration.failure)
        return cls(own, origins)

    @property
    def states(self) -> set[int]:
        """Those in which some calibration moves."""
        return {state for each in self.calibrations.values() for state in each.models}

    @property
    def twins(self) -> int:
        return min(max(len(each.noise.twins) for each in self.calibrations.values()), TWINS)

    @property
    def risk_share(self) -> float:
        return max(each.noise.risk_share for each in self.calibrations.values())

    def on_checked_grids(self, last_maturity: int) -> "CellModels":
        """The base model chooses for every bump and for the next day, so that no difference sees a grid change."""
        bases = {scope: each.earlier or each.models[0] for scope, each in self.calibrations.items()}
        levels = {scope: cast(CheckedLattice, base).refinement(last_maturity) for scope, base in bases.items()}
        return replace(self, levels=levels)

    def on_quicker_grids(self) -> "CellModels":
        levels = self.levels and {scope: max(level - 1, QUICK_GRID) for scope, level in self.levels.items()}
        return replace(self, levels=levels)

    def _refined(self, models: dict[Exposure, Model]) -> dict[Exposure, Model]:
        if self.levels is None:
            return models
        return {scope: cast(CheckedLattice, model).refined(self.levels[scope]) for scope, model in models.items()}

    def in_state(self, state: int) -> dict[Exposure, Model]:
        choices = state, self.origins[state], 0
        return self._refined(
            {
                scope: next(each.models[n] for n in choices if n in each.models)
                for scope, each in self.calibrations.items()
            }
        )

    def with_earlier_increments(self) -> "CellModels":
        calibrations = {
            scope: replace(each, models={0: each.models[0].with_earlier_increments()})
            for scope, each in self.calibrations.items()
        }
        return replace(self, calibrations=calibrations)

    def on_the_earlier_day(self) -> dict[Exposure, Model]:
        return {scope: each.earlier for scope, each in self.calibrations.items() if each.earlier}

    def twin(self, number: int) -> dict[Exposure, Model]:
        """A calibration that has no such twin stays as it is."""
        return self._refined(
            {
                scope: each.noise.twins[number] if number < len(each.noise.twins) else each.models[0]
                for scope, each in self.calibrations.items()
            }
        )
