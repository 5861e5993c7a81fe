"""This module estimates SABR's beta from past smiles, and tests whether SABR or Heston moves its smile as they did.

See Kaisajuntti and Kennedy, "Stochastic Volatility for Interest Rate Derivatives", section 4.
"""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from riskbatch.models.stochastic_volatility.european import RateDynamics
from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.options import implied_black_deviation
from riskbatch.numerics.sabr import sabr_volatility

# From (ln of the volatility, correlation, ln of its volatility) by day, and forwards, to three Black volatilities.
Smile = Callable[[Floats, Floats], Floats]
_COLUMNS = ("forward", "below", "at_the_money", "above")
_HESTON_REVERSION = 0.01


def _sabr(beta: float, expiry: float, offsets: Floats) -> Smile:
    def smile(x: Floats, forwards: Floats) -> Floats:
        forward, level, rho, nu = forwards[:, None], x[:, :1], 0.999 * np.tanh(x[:, 1:2]), np.exp(x[:, 2:])
        alpha = np.exp(level) * forward ** (1 - beta)
        return sabr_volatility(forward, forward + offsets, np.array(expiry), alpha, beta, rho, nu, False)

    return smile


def _heston(expiry: float, offsets: Floats) -> Smile:
    def smile(x: Floats, forwards: Floats) -> Floats:
        values = []
        for (level, rho, nu), forward in zip(x, forwards, strict=True):
            parameters = np.array([expiry, np.exp(level) * forward, 1 / forward, 0.3 * np.exp(nu - level)]).reshape(
                4, 1, 1
            )
            dynamics = RateDynamics(
                parameters[0],
                parameters[1],
                parameters[2],
                parameters[3],
                _HESTON_REVERSION,
                0.99 * float(np.tanh(rho)),
            )
            values.append(dynamics.time_values(offsets[None])[0])
        column = forwards[:, None]
        return implied_black_deviation(np.maximum(values, 1e-14), column, column + offsets) / np.sqrt(expiry)

    return smile


def _solve(smile: Smile, x: Floats, forwards: Floats, quotes: Floats, free: list[int], matched: list[int]) -> Floats:
    """Fit the `free` parameters to the `matched` quotes by Newton's method, for every day at once.

    A day that cannot be fitted is NaN.
    """
    x, open_days = x.copy(), np.flatnonzero(np.isfinite(x).all(axis=1))
    for _ in range(30):
        if not len(open_days):
            break
        parameters, levels = x[open_days], forwards[open_days]
        here = smile(parameters, levels)[:, matched]
        misses = here - quotes[open_days][:, matched]
        slopes = (
            np.stack([smile(parameters + 1e-6 * np.eye(3)[q], levels)[:, matched] - here for q in free], axis=-1) / 1e-6
        )
        step = (np.linalg.pinv(np.nan_to_num(slopes)) @ np.nan_to_num(misses)[:, :, None])[:, :, 0]
        x[open_days[:, None], free] -= step / np.maximum(2 * np.abs(step).max(axis=1, keepdims=True), 1.0)
        open_days = open_days[~(np.abs(misses).max(axis=1) < 1e-9)]
    x[open_days] = np.nan
    return x


def _shape(forwards: Floats, smiles: Floats, offset: float) -> Floats:
    """Return the smile's scaled slope and curvature, which are the paper's (20) and (21)."""
    down, up = np.log1p(-offset / forwards), np.log1p(offset / forwards)
    below, middle, above = smiles.T
    return np.array([2 * (above - below) / (up - down), 2 * middle * (above + below - 2 * middle) / (up**2 + down**2)])


def _predicted(smile: Smile, forwards: Floats, quotes: Floats, offset: float) -> Floats:
    """Return each day's change in shape, if the model fits the day before and then only its volatility is refitted."""
    start = np.column_stack([np.log(quotes[:-1, 1]), np.tile([0.0, -1.0], (len(quotes) - 1, 1))])
    fitted = _solve(smile, start, forwards[:-1], quotes[:-1], [0, 1, 2], [0, 1, 2])
    moved = _solve(smile, fitted, forwards[1:], quotes[1:], [0], [1])
    good, smiles = np.isfinite(moved).all(axis=1), np.full(moved.shape, np.nan)
    if good.any():
        smiles[good] = smile(moved[good], forwards[1:][good])
    return _shape(forwards[1:], smiles, offset) - _shape(forwards[:-1], quotes[:-1], offset)


def _slope(x: Floats, y: Floats) -> float:
    good = np.isfinite(y)
    return float(stats.linregress(x[good], y[good]).slope) if good.sum() > 2 else np.nan


def smile_dynamics(
    history: pd.DataFrame,
    expiry: float,
    *,
    offset: float = 0.01,
    shift: float = 0.0,
    betas: Sequence[float] = (0, 0.5, 1),
) -> xr.Dataset:
    """Estimate SABR's beta from one swaption's smiles, and compare models' smile dynamics with them.

    `history` has a row for each day in order, with the `forward` and the Black volatilities `below`,
    `at_the_money` and `above`, at strikes `offset` apart. `expiry` is in years, and `shift` is the quotes'.

    `beta_raw` is 1 plus the regression of changes in the smile's slope on changes at the money. `beta` is the
    beta at which SABR itself would show that regression. `change` is each day's move in slope and curvature,
    in the market and in each model; `response` regresses a model's on the market's, and is 1 for a good model.
    """
    if missing := [name for name in _COLUMNS if name not in history.columns]:
        raise ValueError(f"the history has no column {', '.join(missing)}")
    table = history[list(_COLUMNS)].to_numpy(np.float64)
    forwards, quotes, offsets = table[:, 0] + shift, table[:, 1:], np.array([-offset, 0, offset])
    if len(table) < 5 or not np.isfinite(table).all() or not np.ptp(quotes[:, 1]):
        raise ValueError("the history needs at least five days, no missing value, and a volatility that moves")
    if not (
        expiry > 0 and 0 < offset < forwards.min() and forwards.max() < 0.5 and quotes.min() > 0 and quotes.max() < 5
    ):
        raise ValueError("expected a positive expiry, rates and volatilities as decimals, and shifted strikes above 0")

    market, moves = np.diff(_shape(forwards, quotes, offset)), np.diff(quotes[:, 1])
    regression = stats.linregress(moves, market[0])
    with np.errstate(all="ignore"):
        beta = 1 + regression.slope
        for _ in range(4):
            beta += (
                regression.slope - _slope(moves, _predicted(_sabr(beta, expiry, offsets), forwards, quotes, offset)[0])
                if np.isfinite(beta)
                else 0.0
            )
        models = {f"sabr {each:g}": _sabr(each, expiry, offsets) for each in betas} | {
            "heston": _heston(expiry, offsets)
        }
        changes = np.array([market, *(_predicted(smile, forwards, quotes, offset) for smile in models.values())])
    responses = [
        [_slope(observed, predicted) for observed, predicted in zip(market, each, strict=True)] for each in changes
    ]
    variables = {
        "beta": beta,
        "beta_raw": 1 + regression.slope,
        "beta_stderr": regression.stderr,
        "r_squared": regression.rvalue**2,
        "change": (("model", "measure", "day"), changes),
        "response": (("model", "measure"), responses),
        "days_not_fitted": ("model", np.isnan(changes[:, 0]).sum(axis=1)),
    }
    coords = {"model": ["market", *models], "measure": ["slope", "curvature"], "day": np.asarray(history.index[1:])}
    return xr.Dataset(variables, coords)
