"""A marginal is a rate's distribution at its fixing, under its own forward measure, as L(u) for a standard normal u.

See Kaisajuntti and Kennedy, "An n-Dimensional Markov-Functional Interest Rate Model", 3.3.
"""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import ndtr

from riskbatch.errors import PricingError
from riskbatch.market.market import Market
from riskbatch.models.lmm.strip import Strip
from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.options import black, normal_pdf

SCORES = np.linspace(-10.0, 10.0, 2001)
WEIGHTS = normal_pdf(SCORES) / normal_pdf(SCORES).sum()
_SMOOTHING = 0.2
_CELLS = np.linspace(-4.5, 4.5, 91)


def _lognormal(means: Floats, deviations: Floats, scores: Floats = SCORES) -> Floats:
    return means[:, None] * np.exp(deviations[:, None] * (scores - 0.5 * deviations[:, None]))


def displaced(strip: Strip, deviations: Floats) -> Floats:
    return _lognormal(strip.levels, deviations) - strip.displacements[:, None]


def modified_displaced(strip: Strip, deviations: Floats, softness: float) -> Floats:
    """Return marginals that are a call on the lognormal, struck at the displacement, and so never negative.

    They keep the forward and the at-the-money caplet of the displaced rate.
    """
    forwards = strip.forwards
    caplets = black(strip.levels, strip.levels, deviations)
    if (caplets >= 0.8 * forwards).any():
        worst = int(np.argmax(caplets - 0.8 * forwards))
        raise PricingError(
            f"a modified displaced rate is never negative, so it cannot have a forward of {forwards[worst]:.4%} "
            "with the quoted volatility; use marginal: displaced"
        )

    def rates(x: Floats) -> Floats:
        grown = _lognormal(strip.levels * np.exp(x[:, 0] * deviations), deviations * np.exp(x[:, 1]))
        return black(grown, strip.displacements[:, None], softness)

    def misses(x: Floats) -> Floats:
        table = rates(x)
        return np.column_stack(
            [table @ WEIGHTS - forwards, np.maximum(table - forwards[:, None], 0) @ WEIGHTS - caplets]
        )

    x = np.zeros((len(forwards), 2))
    for _ in range(40):
        here = misses(x)
        if np.abs(here).max() < 1e-13:
            return rates(x)
        slopes = np.stack([misses(x + nudge) - here for nudge in 1e-6 * np.eye(2)], axis=-1) / 1e-6
        step = np.linalg.solve(slopes, here[:, :, None])[:, :, 0]
        x -= step / np.maximum(2 * np.abs(step).max(axis=1, keepdims=True), 1.0)
    raise PricingError("no modified displaced rate fits the forwards and caplets; lower the softness or displacement")


def market_smile(market: Market, strip: Strip, deviations: Floats) -> Floats:
    """Return the marginals that the market's caplet smiles imply.

    The integral of a quantile function is the Legendre transform of the put price in the strike.

    The transform sees only the convex hull of the prices, which removes any butterfly arbitrage.
    """
    times = np.maximum(strip.grid.times[:-1], 1 / 365)
    smiles = market.caplets(strip.index).smiles(strip.grid.dates[:-1], times, strip.forwards)
    strikes = (
        _lognormal(strip.levels, deviations, 1.5 * np.sinh(np.linspace(-3.2, 3.2, 1501))) - strip.displacements[:, None]
    )
    puts, calls = smiles.values(strikes, -1.0), smiles.values(strikes, 1.0)
    below = ndtr(_CELLS)
    centres = -np.diff(normal_pdf(_CELLS)) / np.diff(below)
    rates = np.empty((len(times), len(SCORES)))
    for i, forward in enumerate(strip.forwards):
        low = (below[:, None] * strikes[i] - puts[i]).max(axis=1)
        high = forward - (ndtr(-_CELLS)[:, None] * strikes[i] + calls[i]).min(axis=1)
        cells = np.diff(np.where(_CELLS < 0, low, high)) / np.diff(below)
        # Past the cells the tails go on straight, and downwards they stop at the lowest strike.
        tails = np.where(SCORES < 0, cells[5] - cells[0], cells[-1] - cells[-6]) / (centres[5] - centres[0])
        beyond = SCORES - np.clip(SCORES, centres[0], centres[-1])
        rates[i] = np.maximum(np.interp(SCORES, centres, cells) + tails * beyond, strikes[i, 0])
    # Where the hull is straight the rate jumps, which would make risk noisy. So it is smoothed, and then
    # stretched back to its forward and its option at the money.
    moves = gaussian_filter1d(rates, _SMOOTHING / (SCORES[1] - SCORES[0]), axis=1, mode="nearest")
    moves -= (moves @ WEIGHTS)[:, None]
    wanted = np.maximum(rates - (rates @ WEIGHTS)[:, None], 0) @ WEIGHTS
    return strip.forwards[:, None] + moves * (wanted / (np.maximum(moves, 0) @ WEIGHTS))[:, None]
