"""This module finds the mean reversion at which one factor has a calibrated LMM's correlations across time.

See Andersen and Andreasen, "Yield Curve Modelling with Skews and Stochastic Volatility", footnote 4. The
rates are the co-terminal swap rates, each at its own expiry. Under one factor two of them have the
correlation √(ζ₁ / ζ₂), where ζ is what each swaption implies for the factor's variance.
"""

import numpy as np

from riskbatch.errors import PricingError
from riskbatch.market.conventions.dates import add_months, years
from riskbatch.market.market import Market
from riskbatch.models.calibration.options import coterminal_rates, options_on
from riskbatch.models.contract import CalibrationBasket
from riskbatch.models.hull_white.dynamics import loading_gap
from riskbatch.models.lmm.correlation_fit import by_formula
from riskbatch.models.lmm.parameters import LmmParameters
from riskbatch.models.lmm.rebonato import FrozenOptions
from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.least_squares import solve_least_squares

_SHORTEST_YEARS = 4  # a shorter trade has too few dates to say anything of correlation


def implied_mean_reversion(settings: LmmParameters, market: Market, index: str, end: int) -> float:
    lmm = by_formula(settings, market, CalibrationBasket(index))
    length = min(max(round(float(years(end - market.as_of))), _SHORTEST_YEARS), int(lmm.grid.times[-1] - 0.1))
    if length < 3:
        raise PricingError("the curve is too short to fit a mean reversion to an LMM")
    *starts, last = add_months(market.as_of, 12 * np.arange(1, length + 1)).tolist()
    options = options_on(market, coterminal_rates(market, CalibrationBasket(index, tuple(starts), tuple(starts), last)))

    frozen = FrozenOptions.of(options, lmm.strip, lmm.correlation)
    table, rates = frozen.table(lmm.volatility), frozen.extent[1]
    matrices, pieces = lmm.correlation.matrices()[:, :rates, :rates], lmm.correlation.pieces(frozen.grid.steps)
    covariance = np.zeros((len(options), len(options)))
    for step in np.flatnonzero(frozen.lengths.any(axis=0)):
        risks, lengths = frozen.exposures[:, :rates] * table[step], frozen.lengths[:, step]
        covariance += np.minimum.outer(lengths, lengths) * (risks @ matrices[pieces[step]] @ risks.T)
    deviations = np.sqrt(np.diag(covariance))
    early, late = np.triu_indices(len(options), 1)
    target = covariance[early, late] / (deviations[early] * deviations[late])
    gains = options.floating.plus(options.annuity.scaled(-options.forwards))

    def residuals(x: Floats) -> Floats:
        loadings = loading_gap(0.1 * float(x[0]), 0.0, years(gains.maturities - market.as_of))
        factor = deviations * frozen.levels / np.abs(gains.total(loadings))
        return factor[early] / factor[late] - target

    return float(np.clip(0.1 * solve_least_squares(residuals, np.array([0.3]))[0], -0.1, 1.0))
