"""This module measures how a swaption matrix moves from week to week, in a model or in a history.

It is the test of dynamics in Rebonato and Kainth, "A Two-Regime, Stochastic-Volatility Extension of the LIBOR Market
Model", 4.2.
"""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import cast

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy import stats

from riskbatch.errors import InputError, PricingError
from riskbatch.job.load import JobInput, load_job
from riskbatch.market.conventions.indices import canonical_name
from riskbatch.market.market import build_market
from riskbatch.models.contract import CalibrationBasket
from riskbatch.models.stochastic_lmm.model import DrivenLmm
from riskbatch.models.stochastic_lmm.parameters import DrivenParameters
from riskbatch.models.stochastic_lmm.weekly_matrices import weekly_matrices


def simulate_matrices(
    job: JobInput,
    index: str,
    *,
    weeks: int = 520,
    expiries: Sequence[float] = (0.5, 1, 2, 3, 5, 10),
    tenors: Sequence[float] = (1, 2, 3, 5, 7, 10),
) -> xr.DataArray:
    """At-the-money normal volatilities by (model, week, expiry, tenor), along one path of each model's volatility.

    The job needs no `portfolio`. Its models are calibrated to its market, and must be `lmm_sv`,
    `lmm_stochastic_abcd` or `lmm_two_regime`. The path comes from the job's seed. Each week's matrix is
    priced from that week's state, on today's curve. Expiries and tenors are in years.
    """
    terms = (
        [*expiries, *tenors] if np.ndim(expiries) == np.ndim(tenors) == 1 and len(expiries) * len(tenors) else [None]
    )
    if not (
        isinstance(weeks, Integral)
        and weeks > 0
        and all(isinstance(each, Real) and 1 / 12 <= each <= 100 for each in terms)
    ):
        raise ValueError("expected a whole number of weeks, and lists of expiries and tenors in years, from 1/12 on")
    index = canonical_name(index)
    loaded, matrices = load_job(job, index), []
    for name, settings in loaded.models.items():
        if not isinstance(settings, DrivenParameters):
            raise InputError.at("the job", f"models.{name}: a {settings.type} is not an LMM with a random volatility")
        try:
            if not loaded.markets:
                raise PricingError(f"the market has no curve for {index}")
            market = build_market(next(iter(loaded.markets.values())))
            model, seed = (
                cast(DrivenLmm, settings.calibrate(market, CalibrationBasket(index))),
                loaded.settings.monte_carlo.seed,
            )
            matrices.append(weekly_matrices(model, market, np.array(expiries), np.array(tenors), weeks, seed))
        except PricingError as error:
            raise InputError.at("the job", f"models.{name}: {error}") from None
    coords = {"model": list(loaded.models), "week": np.arange(weeks), "expiry": list(expiries), "tenor": list(tenors)}
    return xr.DataArray(np.array(matrices), coords, tuple(coords), "volatility", {"units": "rate per root year"})


def matrix_dynamics(matrices: xr.DataArray | pd.DataFrame | ArrayLike) -> xr.Dataset:
    """The principal components, skew and kurtosis of the changes in a series of volatility matrices.

    Time is the axis week, date or time, or else the first. Give `simulate_matrices(...).sel(model=...)`, an
    array, or a DataFrame with a column for each swaption. `weight` is each component's share of the total
    variance, and `loading` its unit vector, with a positive sum. `kurtosis` is 3 for a Gaussian.
    """
    series = matrices if isinstance(matrices, xr.DataArray) else xr.DataArray(matrices)
    if "model" in series.dims:
        raise ValueError("select one model first, as in matrices.sel(model=...)")
    series = series.transpose(*[each for each in ("week", "date", "time") if each in series.dims][:1], ...)
    values = np.asarray(series.values, np.float64)
    if values.ndim < 2 or len(values) < 5:
        raise ValueError("expected at least five matrices, with time on the first axis")
    if not np.isfinite(values).all():
        raise ValueError(f"{np.sum(~np.isfinite(values))} volatilities are missing; drop those dates or swaptions")
    changes = np.diff(values.reshape(len(values), -1), axis=0)
    _, sizes, loadings = np.linalg.svd(changes - changes.mean(axis=0), full_matrices=False)
    if not sizes[0] > 0:
        raise ValueError("the matrices never change")
    loadings *= np.where(loadings.sum(axis=1, keepdims=True) < 0, -1, 1)
    matrix = series.isel({series.dims[0]: 0}, drop=True)
    by_swaption = {
        "deviation": changes.std(axis=0, ddof=1),
        "skew": stats.skew(changes),
        "kurtosis": stats.kurtosis(changes, fisher=False),
    }
    variables = {name: (matrix.dims, each.reshape(matrix.shape)) for name, each in by_swaption.items()}
    variables["weight"] = ("component",), sizes**2 / np.sum(sizes**2)
    variables["loading"] = ("component", *matrix.dims), loadings.reshape(-1, *matrix.shape)
    return xr.Dataset(variables, {**matrix.coords, "component": np.arange(1, len(sizes) + 1)})
