"""Whether a priced cell can be booked: why it fails, or what doubt goes into its message."""

from typing import NamedTuple

import numpy as np

from riskbatch.errors import DOUBT
from riskbatch.numerics.arrays import Flags, Floats

_WILDEST_ERROR = 0.25  # of notional, as are the next two
_WIDEST_GAP = 25e-4
_WIDEST_MISS = 25e-4
_MISS_ERRORS = 6.0
_PLAUSIBLE_DECAY = 0.05  # either way
ASSUMED_CORRELATION = "its price hangs on an assumed correlation: see corr"


class Figures(NamedTuple):
    """What is judged of a cell, in its currency. The basket's miss is a share of its bonds."""

    notional: float
    has_european: bool
    error: float
    sampling_error: float  # the part of it that more paths would lower
    vanilla_gap: float
    basket_miss: float
    basket_error: float


def is_notable(notionals: Floats, errors: Floats, vanilla_gaps: Floats, basket_misses: Floats) -> Flags:
    """False for cells of which there is surely nothing to say."""
    return (errors != 0) | (np.abs(vanilla_gaps) > _WIDEST_GAP * notionals) | (basket_misses != 0)


def hangs_on_decay(slopes: Floats, notionals: Floats) -> Flags:
    return _PLAUSIBLE_DECAY * slopes > _WIDEST_GAP * notionals


def failure(figures: Figures) -> str | None:
    if figures.error > _WILDEST_ERROR * figures.notional:
        return "a few exploding paths decide the price; lower the volatility"
    if abs(figures.basket_miss) > _WIDEST_MISS + _MISS_ERRORS * figures.basket_error:
        return (
            f"the model's paths miss today's value of the last bonds that the trade reads, by "
            f"{1e4 * figures.basket_miss:,.0f} bp; take more steps a year, or a displacement"
        )
    return None


def notes(figures: Figures, target: float | None) -> list[str]:
    notional, said = figures.notional, []
    if abs(figures.vanilla_gap) > _WIDEST_GAP * notional:
        what = "nearest European" if figures.has_european else "legs"
        said.append(
            f"{DOUBT}the model values the trade's {what} {1e4 * abs(figures.vanilla_gap) / notional:,.0f} bp of "
            f"notional {'above' if figures.vanilla_gap > 0 else 'below'} the market"
        )
    if target is not None and figures.error > target * notional * (1 + 1e-9):
        said.append(
            "it reached max_paths before its target error"
            if figures.sampling_error > target * notional / 2
            else "the noise of its calibration or exercise rule keeps it above its target error"
        )
    return said
