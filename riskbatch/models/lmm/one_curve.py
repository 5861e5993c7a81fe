"""This module is White and Rebonato's fit of one abcd curve, the decay and the displacement to at-the-money quotes.

See "A Swaption Volatility Model using Markov Regime Switching", 2.2 and 6.1. The chi-square is in basis points of
normal volatility.
"""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from riskbatch.errors import PricingError
from riskbatch.market.market import Market
from riskbatch.models.contract import CalibrationBasket
from riskbatch.models.lmm.abcd import Abcd, usual_abcd
from riskbatch.models.lmm.calibration import correlation_of
from riskbatch.models.lmm.model import Lmm, quoted_options
from riskbatch.models.lmm.parameters import LmmParameters
from riskbatch.models.lmm.rebonato import FrozenOptions
from riskbatch.models.lmm.strip import Strip
from riskbatch.models.lmm.volatility import Volatility
from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.least_squares import solve_least_squares

_SPREAD = 1e-4
_PULL = 0.02  # in chi, for a distance of 1. It only keeps a parameter finite that the quotes leave open.
_USUAL_DECAY, _USUAL_DISPLACEMENT = -3.0, -3.0  # as the optimiser's numbers
_LOWEST_LEVEL = 1e-3  # of a displaced rate


class OneCurve(NamedTuple):
    settings: LmmParameters  # with the decay and the displacement as numbers
    shape: Abcd
    chi_square: float
    numbers: Floats


def fit_one_curve(settings: LmmParameters, market: Market, scope: CalibrationBasket, base: Lmm | None) -> OneCurve:
    """Fit one abcd curve. Its parameters are in normal volatility, so they need not move as the displacement does."""
    fits_decay, fits_displacement = settings.correlation.decay == "swaptions", settings.displacement == "swaptions"
    first = settings.model_copy(update={"displacement": 0.5}) if fits_displacement else settings
    strip = Strip.of(first, market, scope, settings.steps_per_year, base.strip if base else None)
    if strip.target != "swaptions" and (fits_decay or fits_displacement):
        raise PricingError("the market has no swaptions to fit the decay or the displacement to")
    options = quoted_options(market, strip)
    least, most = max(_LOWEST_LEVEL - float(strip.forwards.min()), 0.0), 0.99 / float(strip.accruals.max())

    @lru_cache(maxsize=8)
    def model_at(decay: float, displacement: float) -> tuple[LmmParameters, FrozenOptions, float]:
        own, rates = settings, strip
        if fits_decay:
            own = own.with_correlation(own.correlation.model_copy(update={"decay": decay}))
        if fits_displacement:
            own = own.model_copy(update={"displacement": least + (most - least) * float(expit(displacement))})
            rates = replace(strip, displacements=np.full(strip.grid.rates, own.displacement))
        return own, FrozenOptions.of(options, rates, correlation_of(own, rates)), float(rates.levels.mean())

    def solved(start: Floats, held_decay: float | None) -> OneCurve:
        def at(x: Floats) -> tuple[LmmParameters, Abcd, Floats]:
            decay = float(expit(x[4])) if held_decay is None else held_decay
            own, frozen, level = model_at(decay * fits_decay, x[5] * fits_displacement)
            shape = Abcd.from_free(x[:4] - np.log(level) * np.array([1, 0, 0, 1]))
            values = frozen.time_values(frozen.deviations(Volatility(shape)), options.offsets)[:, 0]
            return own, shape, (options.implied(values) - options.volatilities) / _SPREAD

        x = solve_least_squares(
            lambda x: np.append(at(x)[2], _PULL * (x - usual)),
            start,
            tolerance=1e-7,
            extrapolates=True,
            must_converge="one abcd curve",
        )
        own, shape, chi = at(x)
        return OneCurve(own, shape, float(chi @ chi), x)

    usual = np.append(usual_abcd(float(options.volatilities.mean())), [_USUAL_DECAY, _USUAL_DISPLACEMENT])
    fitted = solved(usual if base is None or base.one_curve is None else base.one_curve, None)
    if fits_decay and settings._decay_shift:
        return solved(fitted.numbers, max(float(expit(fitted.numbers[4])) + settings._decay_shift, 0.0))
    return fitted
