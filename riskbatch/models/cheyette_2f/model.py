"""This module defines the two-factor Cheyette model that is ready to price."""

from dataclasses import dataclass, field
from typing import Any

from riskbatch.market.market import Market
from riskbatch.models.cheyette.paths import CheyetteSimulator
from riskbatch.models.cheyette_2f.dynamics import TwoFactorDynamics
from riskbatch.models.contract import CalibrationNoise, Fit, Model


@dataclass(frozen=True, kw_only=True)
class TwoFactor(TwoFactorDynamics, CheyetteSimulator, Model):
    report: Fit | None = None
    doubt: CalibrationNoise = field(default=CalibrationNoise())
    record: Any = None  # what a bumped or later calibration follows

    def fit(self, market: Market) -> Fit | None:
        return self.report

    def noise(self) -> CalibrationNoise:
        return self.doubt
