"""A calibrated Cheyette model simulates paths, and has a grid that checks itself."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

from riskbatch.market.market import Market
from riskbatch.models.calibration.corrected_fit import Solution
from riskbatch.models.calibration.smile_options import SmileOptions
from riskbatch.models.cheyette.adi import AdiLattice
from riskbatch.models.cheyette.grid_check import Known, first_good_level, known_bond, known_options
from riskbatch.models.cheyette.paths import CheyetteSimulator
from riskbatch.models.contract import CalibrationNoise, Fit, Model


class CalibrationRecord(Protocol):
    """A calibration record says how a model was fitted."""

    @property
    def smile(self) -> SmileOptions: ...

    @property
    def solution(self) -> Solution: ...

    def noise(self, model: "Cheyette") -> CalibrationNoise: ...

    def report(self, model: "Cheyette") -> Fit: ...


@dataclass(frozen=True)
class Cheyette(CheyetteSimulator, Model):
    calibration: CalibrationRecord | None = None

    def lattice(self, last_maturity: int) -> AdiLattice:
        return AdiLattice(self, last_maturity)

    def known_claims(self, last_maturity: int) -> list[Known]:
        """Return the claims that the model's grid must reprice."""
        record = self.calibration
        options = [] if record is None else known_options(self, record.smile, record.solution, last_maturity)
        return [known_bond(self, last_maturity), *options]

    @cached_property
    def _refinements(self) -> dict[int, int]:
        return {}

    def refinement(self, last_maturity: int) -> int:
        if self.origin is not None:
            return self.origin.refinement(last_maturity)
        if last_maturity <= self.as_of:
            return 0
        if last_maturity not in self._refinements:
            self._refinements[last_maturity] = first_good_level(self, last_maturity, self.known_claims(last_maturity))
        return self._refinements[last_maturity]

    def noise(self) -> CalibrationNoise:
        return CalibrationNoise() if self.calibration is None else self.calibration.noise(self)

    def fit(self, market: Market) -> Fit | None:
        return None if self.calibration is None else self.calibration.report(self)
