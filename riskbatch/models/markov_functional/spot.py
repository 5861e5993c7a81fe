"""`markov_functional`: each rate at its fixing is a fitted function of its own driver, in the spot measure."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from riskbatch.errors import PricingError
from riskbatch.market.market import Market
from riskbatch.models.calibration_options import CalibrationOptions
from riskbatch.models.contract import Exposure
from riskbatch.models.lmm import calibration as lmm_calibration
from riskbatch.models.lmm.model import Lmm
from riskbatch.models.markov_functional import marginals
from riskbatch.models.markov_functional.calibration import calibrate_on_lmm, with_twin
from riskbatch.models.markov_functional.drivers import Sight
from riskbatch.models.markov_functional.forms import add_form, fit_forms, form_at
from riskbatch.models.markov_functional.forward_curve import Outlook, add_forward_exponents
from riskbatch.models.markov_functional.model import Functional
from riskbatch.models.markov_functional.settings import FunctionalSettings
from riskbatch.models.markov_functional.terminal_correlation import lmm_correlations, matched, own_correlations
from riskbatch.models.smile_options import SmileOptions
from riskbatch.numerics.arrays import Floats


@dataclass(frozen=True)
class SpotFunctional(Functional):
    forms: Floats
    fits_smiles: bool = False
    correlation_miss: float | None = None
    other: Lmm | None = None  # the one that it matches, if that has its own settings

    @cached_property
    def _scales(self) -> Floats:
        """The first rate has fixed. It takes its neighbour's form, for the moves within its own period."""
        return 1 / np.sqrt(np.append(self.fixing_variances[1], self.fixing_variances[1:]))

    def _remaining(self, date: int) -> Floats:
        return np.triu(self.covariance(date, self.lmm.grid.dates[:-1])) * np.outer(self._scales, self._scales)

    def terminal_correlations(self) -> Floats:
        upper = self._remaining(self.lmm.grid.as_of)[1:, 1:]
        return upper + np.triu(upper, 1).T

    def _outlook(self, steps: int, first: int) -> Outlook:
        """After a number of steps, for the rates from `first` on."""
        grid = self.lmm.grid
        start = int(np.searchsorted(grid.dates, grid.steps[steps]))
        whole = self.remembered(
            steps, lambda: Outlook.of(self.forms[start:], self._remaining(int(grid.steps[steps]))[start:, start:])
        )
        return whole.part(first - start, grid.rates)

    def _add_forward(self, out: Floats, date: int, first: int, drivers: Floats) -> None:
        (step, shares), count = self.locate(date), len(drivers)
        outlook = self._outlook(step, first).part(0, count)
        if date > self.lmm.grid.steps[step]:
            outlook = outlook.towards(self._outlook(step + 1, first).part(0, count), shares[first : first + count])
        add_forward_exponents(out, drivers, self._scales[first:], *map(np.ascontiguousarray, outlook))

    def bonds(self, sight: Sight, fixed: Floats, drivers: Iterator[Floats]) -> Iterator[Floats]:
        grid, paths = self.lmm.grid, fixed.shape[1]
        before, after, period = np.zeros(paths), np.zeros(paths), 0
        fixing, slope = np.zeros(paths), None
        for date, m, x in zip(sight.dates.tolist(), sight.periods.tolist(), drivers, strict=True):
            while period < m:
                period, before, after, slope = period + 1, after, after.copy(), None
                fixing = fixed[period - 1]
                add_form(after, self.forms[period], fixing, self._scales[period], 0.0)
            exponents = np.empty((len(x) + 1, paths))
            exponents[0], exponents[1:] = before, after
            if date > grid.dates[m]:
                # A rate that has fixed goes on as a Gaussian, to move the bonds that mature within its period.
                if slope is None:
                    form, z = self.forms[max(m, 1)], self._scales[m] * fixing
                    slope = (form_at(form, z + 0.25) - form_at(form, z - 0.25)) * 2 * self._scales[m]
                    slope *= self._first_scale if m == 0 else 1.0
                step, shares = self.locate(date)
                variance = self.variances[step : step + 2, m] @ (1 - shares[m], shares[m]) - self.fixing_variances[m]
                exponents[0] -= slope * (x[0] - fixing - 0.5 * slope * variance)
            if len(x) > 1:
                self._add_forward(exponents[2:], date, m + 1, x[1:])
            yield np.exp(np.negative(exponents, out=exponents), out=exponents)

    @cached_property
    def _first_scale(self) -> float:
        exposures = self.lmm.strip.accruals * self.lmm.strip.levels
        return float(exposures[0] / exposures[1])

    def checked_options(self, market: Market, options: CalibrationOptions) -> CalibrationOptions:
        if self.fits_smiles:
            return SmileOptions.around_the_money(market, options.rates).options
        return super().checked_options(market, options)

    def reported(self) -> dict[str, tuple[Floats, Floats]]:
        if self.correlation_miss is None:
            return super().reported()
        return super().reported() | lmm_calibration.constants(terminal_correlation_miss=self.correlation_miss)


def _marginals(settings: FunctionalSettings, market: Market, model: SpotFunctional) -> Floats:
    strip, deviations = model.lmm.strip, np.sqrt(np.append(model.variances[1, 0], model.fixing_variances[1:]))
    if settings.marginal == "smile":
        return marginals.market_smile(market, strip, deviations)
    if settings.marginal == "modified_displaced":
        return marginals.modified_displaced(strip, deviations, settings.softness)
    return marginals.displaced(strip, deviations)


def _build(
    settings: FunctionalSettings, market: Market, scope: Exposure, lmm: Lmm, base: SpotFunctional | None
) -> SpotFunctional:
    plain = SpotFunctional(lmm, 0, np.empty(0), settings.marginal == "smile")
    rates, own = _marginals(settings, market, plain), plain.terminal_correlations()

    def fitted(target: Floats | None) -> SpotFunctional:
        model = plain if target is None else replace(plain, lmm=matched(lmm, own, target))
        reached = model.terminal_correlations()
        miss = None if target is None else float(np.abs(reached[: len(target), : len(target)] - target).max())
        return replace(model, forms=fit_forms(lmm.strip, reached, rates), correlation_miss=miss)

    if not settings.match_lmm:
        return fitted(None if settings.terminal_correlations is None else np.array(settings.terminal_correlations))
    other = lmm
    if settings.match_lmm is not True:
        other = lmm_calibration.calibrate(settings.match_lmm, market, scope, base.other if base else None)
        plain = replace(plain, other=other)
    if other.grid.months != lmm.grid.months:
        raise PricingError("the LMM to match has another tenor; give both the same")
    shared = slice(min(lmm.grid.rates, other.grid.rates) - 1)
    wanted = lmm_correlations(other)[shared, shared]
    # A forward measure lowers the drivers' correlations a little, so the target is raised by as much.
    model = fitted(wanted)
    reached = model.terminal_correlations()
    return fitted(wanted + (reached - own_correlations(lmm.grid, reached, model.forms))[shared, shared])


def calibrate(
    settings: FunctionalSettings, market: Market, scope: Exposure, base: SpotFunctional | None
) -> SpotFunctional:
    model = calibrate_on_lmm(settings, market, scope, base, partial(_build, settings, market, scope))
    if base is not None:
        return model
    # Two independent fits are √2 standard errors apart.
    again = fit_forms(model.lmm.strip, model.terminal_correlations(), _marginals(settings, market, model), stream=1)
    return with_twin(model, replace(model, forms=model.forms + (again - model.forms) / np.sqrt(2)))
