"""How the two-factor model answers each rung of a ladder.

Its own parameters cannot move one quote and hold the rest. So a rung scales the volatilities of the rates on a tenor
grid, as for a LIBOR market model, by the least that reprices every quote at the money. A curve's rung does so
smoothly first.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from riskbatch.market.conventions.dates import Tenor
from riskbatch.market.rates import SwapRates
from riskbatch.market.stack import MarketStack
from riskbatch.models.calibration.nearby_options import at_the_money_values
from riskbatch.models.calibration.options import options_on
from riskbatch.models.cheyette_2f.model import TwoFactor
from riskbatch.models.cheyette_2f.parameters import TwoFactorParameters
from riskbatch.models.lmm.cell_changes import CellChanges
from riskbatch.models.lmm.grid import TenorGrid
from riskbatch.models.lmm.model import Solution
from riskbatch.models.lmm.rescaled_paths import RescaledResponse
from riskbatch.models.lmm.scalings import KNOTS
from riskbatch.models.lmm.smooth_fit import Basis
from riskbatch.models.lmm.strip import Strip
from riskbatch.numerics.arrays import Floats

_TENOR, _LONGEST_SWAP_DAYS = Tenor(6), 30 * 366
_LAST_PERIOD_DAYS = 366  # a trade reads no volatility this long after its last option


def _loadings(model: TwoFactor, grid: TenorGrid) -> Floats:
    """Of each rate's part of a bond's return, on two independent motions: by (step, rate, motion)."""
    middles = (grid.step_times[1:] + grid.step_times[:-1]) / 2
    piece, terms = model.pieces(middles), np.maximum(grid.times - middles[:, None], -_TENOR.years)
    first, second = np.moveaxis(np.diff(model.loadings(terms), axis=1), -1, 0)
    first, second = first * model.volatilities[piece, None], second * model.second_volatilities[piece, None]
    correlations = model.factor_correlations[piece, None]
    return np.stack([first + correlations * second, np.sqrt(1 - correlations**2) * second], axis=-1)


def respond(settings: TwoFactorParameters, ladder: MarketStack, index: str, origin: TwoFactor) -> RescaledResponse:
    market, coarse = ladder.markets[0], TenorGrid.reaching(origin.as_of, _TENOR, origin.horizon + _LONGEST_SWAP_DAYS, 2)
    # Every rate has a duration of 1 here, so that the exposures are to its part of a bond's return.
    strip = Strip(index, "swaptions", coarse, *(np.full(coarse.rates, each) for each in (1.0, 0.0, 1.0)))
    rates = settings.quoted_rates(market, index)
    ends = rates.swaps.end if isinstance(rates, SwapRates) else rates.end
    last = rates.fixing[rates.fixing >= origin.expiries[-1] + _LAST_PERIOD_DAYS].min(initial=rates.fixing.max())
    options = options_on(market, rates.take(np.flatnonzero((ends < coarse.dates[-2]) & (rates.fixing <= last))))
    grid = coarse.with_steps(origin.as_of + np.round(365 * options.times).astype(np.int64))
    floating, annuity = options.rates.ratio(ladder.curves)
    gains, loadings = strip.gains(floating, annuity), _loadings(origin, grid)
    exposures = [strip.exposures_of(replace(gains, weights=own))[0] for own in gains.weights]
    here, lengths = exposures[ladder.rows[0]], np.diff(grid.step_times)
    spans = np.clip(options.times[:, None] - grid.step_times[:-1], 0.0, lengths)
    risks = np.einsum("ni,kif->nkf", here, loadings, optimize=True)
    weighted = risks * (spans / np.einsum("nk,nkf->n", spans, risks**2)[:, None])[..., None]
    jacobian = sparse.vstack(
        [
            sparse.csr_array((np.einsum("kf,kif->ki", own, loadings) * each).reshape(1, -1))
            for own, each in zip(weighted, here, strict=True)
        ],
        "csr",
    )
    by_exposure = np.einsum("nkf,kif->ni", weighted, loadings, optimize=True)
    formula = np.array([np.einsum("ni,ni->n", by_exposure, each) for each in exposures])
    opened = (
        np.log(at_the_money_values(ladder, options.rates, floating.today() / annuity.today())) - formula[ladder.rows]
    )

    reach = grid.times[np.flatnonzero(here.any(axis=0))[-1]]
    knots = Solution(np.zeros(0), KNOTS[reach >= KNOTS], KNOTS[options.times.max() + 0.1 > KNOTS])
    basis, gaps = Basis.of(grid, knots, None, True), opened[1:] - opened[0]
    slopes = basis.of_options(jacobian)
    numbers = np.linalg.solve(slopes.T @ slopes + basis.pulls, (gaps @ slopes).T).T
    changes = np.zeros((len(gaps), grid.rates)), numbers, gaps - numbers @ slopes.T
    smooth = CellChanges(grid, loadings, np.ones((grid.rates, grid.rates)), basis, *changes)
    cells = smooth.repricing(jacobian) if len(exposures) > 1 else smooth.localised(jacobian)
    return RescaledResponse(origin, coarse, 0, np.zeros(0), cells)
