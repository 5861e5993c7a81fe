"""This module builds a Cheyette model from the job's parameters. Each holds up to its tenor, and the last runs on."""

from typing import cast

import numpy as np

from riskbatch.errors import PricingError
from riskbatch.market.conventions.dates import Tenor, add_months, years
from riskbatch.market.market import Market
from riskbatch.models.cheyette.dynamics import LocalRates, bond_loadings
from riskbatch.models.cheyette.model import Cheyette
from riskbatch.models.cheyette.parameters import CevParameters, CheyetteParameters
from riskbatch.models.contract import CalibrationBasket
from riskbatch.models.units import ByTenor
from riskbatch.numerics.arrays import Floats, Ints

CEV_SHIFT = 0.03  # where no Black quote gives one
CEILING = 5.0  # times the highest volatility
LEANING_DAYS = 16 * 365  # a shorter model's bonds are tame as they are


def piece_ends(as_of: int, *settings: float | ByTenor | None) -> Ints:
    tenors = [tenor for setting in settings if isinstance(setting, ByTenor) for tenor in setting.tenors]
    return np.unique([tenor.after(as_of) for tenor in tenors or [Tenor(12)]])


def by_piece(setting: float | ByTenor | None, as_of: int, ends: Ints) -> Floats:
    """Return the setting's value in the middle of each piece."""
    if not isinstance(setting, ByTenor):
        return np.full(len(ends), cast(float, setting))
    middles = ends - np.diff(ends, prepend=as_of) / 2
    places = np.searchsorted([tenor.after(as_of) for tenor in setting.tenors], middles)
    return np.array(setting.values)[np.minimum(places, len(setting.values) - 1)]


def far_bond(as_of: int, last_maturity: int) -> int:
    return last_maturity if last_maturity > as_of + LEANING_DAYS else 0


def given_model(
    settings: CheyetteParameters, market: Market, scope: CalibrationBasket, base: Cheyette | None
) -> Cheyette:
    """Build the model that the job gives, without its variance. A later day keeps the dates of `base`."""
    as_of, speed = base.as_of if base else market.as_of, cast(float, settings.mean_reversion)
    epsilon = getattr(settings, "vol_of_variance", None)
    ends = piece_ends(as_of, settings.volatility, settings.skew, epsilon)
    if settings.reference_rate is not None or isinstance(settings, CevParameters):  # they follow today's forward rates
        quarters = add_months(as_of, 3 * np.arange(1, (scope.end - as_of) // 91 + 2))
        ends = np.union1d(ends, quarters[np.abs(quarters[:, None] - ends).min(axis=1) > 20])
    volatilities, skews = by_piece(settings.volatility, as_of, ends), by_piece(settings.skew, as_of, ends)
    tenor = settings.local_tenor.years if settings.local_volatility == "swap_rate" else 1e-9
    starts = np.maximum(ends - np.diff(ends, prepend=as_of), market.as_of)
    spans = np.maximum(np.maximum(ends - starts, round(365 * tenor)), 1)
    rates = np.log1p(market.curves.projection(scope.index).excess_growth(starts, starts + spans)) / years(spans)
    levels = None
    if settings.reference_rate is not None:
        levels = skews * rates + (1 - skews) * settings.reference_rate
    elif isinstance(settings, CevParameters):
        levels = rates + (CEV_SHIFT if settings.shift is None else settings.shift)
    if levels is not None and levels.min() <= 0:
        raise PricingError(f"its volatility is in proportion to a level of {levels.min():.4%} at today's forward rates")
    if levels is not None and settings.reference_rate is not None:
        volatilities, skews, levels = volatilities * levels, skews / levels, None
    loading = np.full(len(ends), bond_loadings(speed, np.array(tenor)))
    model = Cheyette(
        as_of,
        max(scope.end + 31, int(ends[-1])),
        speed,
        ends,
        volatilities,
        skews,
        LocalRates(loading / tenor, loading**2 / (2 * tenor), False, levels),
        vols_of_variance=by_piece(epsilon, as_of, ends) if epsilon else None,
        steps_per_year=settings.steps_per_year,
        grid=settings.grid,
        ceiling=settings.volatility_ceiling or CEILING * float(volatilities.max()),
        far_bond=far_bond(as_of, scope.end),
    )
    return model if base is None or market.as_of == as_of else model.on_later_date(market.as_of, base)
