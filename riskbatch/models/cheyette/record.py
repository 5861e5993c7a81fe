"""A record keeps how a Cheyette model was calibrated, for its report, its error bars and its bumped models."""

from dataclasses import dataclass, replace

import numpy as np

from riskbatch.market.conventions.dates import years
from riskbatch.market.market import Market
from riskbatch.models.calibration.corrected_fit import Solution, fit_corrected, follow_bump, follow_date
from riskbatch.models.calibration.options import options_on
from riskbatch.models.calibration.smile_options import SmileOptions
from riskbatch.models.cheyette.model import Cheyette
from riskbatch.models.cheyette.unknowns import Unknowns
from riskbatch.models.contract import CalibrationNoise, Fit
from riskbatch.models.stochastic_volatility.variance import MeanRevertingVariance
from riskbatch.numerics.arrays import Floats


@dataclass(frozen=True)
class Record:
    smile: SmileOptions
    start: Cheyette
    unknowns: Unknowns
    solution: Solution

    @classmethod
    def fitted(cls, smile: SmileOptions, start: Cheyette, unknowns: Unknowns, paths: int) -> "Record":
        return cls(smile, start, unknowns, fit_corrected(unknowns.problem(smile, start), paths))

    def model(self) -> Cheyette:
        model = self.unknowns.applied_to(self.start, self.solution.x)
        return replace(model, calibration=self, family=self.solution.x.tobytes() + repr(model.variance).encode())

    def followed(self, smile: SmileOptions, start: Cheyette, unknowns: Unknowns) -> "Record":
        """Return the fit in a bumped market."""
        return Record(smile, start, unknowns, follow_bump(unknowns.problem(smile, start), self.solution))

    def bumped_from(self, base: Cheyette) -> Cheyette:
        return replace(self.unknowns.applied_to(self.start, self.solution.x), family=base.family)

    def on_later_date(self, base: Cheyette, market: Market) -> Cheyette:
        """Return the model in a later market, with the same options, pieces and time steps.

        Expired options drop out.
        """
        start, options = self.start.on_later_date(market.as_of, base), self.smile.options
        x, live = self.solution.x, np.flatnonzero(options.rates.fixing > market.as_of)
        if len(live):
            later = options_on(market, options.rates.take(live), offsets=self.smile.offsets[live])
            problem = self.unknowns.problem(SmileOptions(later, self.smile.weights[live]), start)
            # A square-root variance has a close formula, and paths that part near 0 by more than a day's decay.
            is_square_root = isinstance(base.variance, MeanRevertingVariance) and base.variance.power == 0.5
            x = follow_date(problem, self.solution, live, simulates=not is_square_root)
        return replace(self.unknowns.applied_to(start, x), family=base.family)

    def noise(self, model: Cheyette) -> CalibrationNoise:
        twins = tuple(self.unknowns.applied_to(model, x) for x in self.solution.twins)
        return CalibrationNoise(twins, self.solution.risk_share)

    def parameters(self, model: Cheyette) -> dict[str, tuple[Floats, Floats]]:
        starts = np.append(0.0, years(model.expiries[:-1] - model.as_of))
        parameters = {
            "volatility": (starts, model.volatilities),
            "skew": (starts, model.skews),
            "mean_reversion": (np.zeros(1), np.array([model.mean_reversion])),
            "volatility_ceiling": (np.zeros(1), np.array([model.ceiling])),
        }
        if model.vols_of_variance is not None:
            parameters["vol_of_variance"] = starts, model.vols_of_variance
        if model.local.levels is not None:
            parameters["cev_power"] = starts, model.skews * model.local.levels
        return parameters

    def report(self, model: Cheyette) -> Fit:
        return self.solution.report(self.smile, self.parameters(model))
