"""These checks decide whether a priced cell can be booked: why it fails, or what doubt goes into its message."""

from typing import NamedTuple

import numpy as np

from riskbatch.numerics.arrays import Flags, Floats
from riskbatch.remarks import Doubt, Remark

_WILDEST_ERROR = 0.25  # of notional, as are the next two
_WIDEST_GAP = 25e-4
_WIDEST_MISS = 25e-4
_WIDEST_DUALITY_GAP = 15e-4  # of notional
_WIDEST_SHARE = 0.1  # of the time value
_NARROWEST_GAP = 0.25e-4  # of notional: less is never a doubt, however little the option is worth
_GAP_ERRORS = 3.0
_MISS_ERRORS = 6.0
_WIDEST_LADDER_GAP = 0.05  # of the buckets' gross
_NARROWEST_LADDER_GAP = 1e-6  # of notional
_PLAUSIBLE_DECAY = 0.05  # either way
FAR_FROM_THE_MARKET = "the model values the trade's"
ASSUMED_CORRELATION = "its price hangs on an assumed correlation: see corr"


class Figures(NamedTuple):
    """A cell is judged on these figures, in its currency. The basket's miss is a fraction of its bonds' value."""

    notional: float
    has_european: bool
    error: float
    sampling_error: float  # the part of it that more paths would lower
    vanilla_gap: float
    gap_error: float
    time_value: float
    basket_miss: float
    basket_error: float
    duality_gap: float


def _is_far(gaps: Floats | float, errors: float, time_values: Floats | float, notionals: Floats | float) -> Flags:
    in_proportion = np.maximum(_WIDEST_SHARE * time_values, _NARROWEST_GAP * notionals) + _GAP_ERRORS * errors
    return np.abs(gaps) > np.fmin(in_proportion, _WIDEST_GAP * notionals)


def is_notable(notionals: Floats, errors: Floats, gaps: Floats, time_values: Floats, basket_misses: Floats) -> Flags:
    """Return False for the cells of which there is surely nothing to say."""
    return (errors != 0) | _is_far(gaps, 0.0, time_values, notionals) | (basket_misses != 0)


def hangs_on_decay(slopes: Floats, notionals: Floats) -> Flags:
    """Return True where a plausible change in the correlation's decay would move the price too far to ignore."""
    return _PLAUSIBLE_DECAY * slopes > _WIDEST_GAP * notionals


def ladder_is_off(gaps: Floats, errors: Floats, gross: Floats, notionals: Floats) -> Flags:
    """Return True where the sum of a ladder's buckets is too far from the parallel figure to hedge with."""
    return gaps > _WIDEST_LADDER_GAP * gross + _NARROWEST_LADDER_GAP * notionals + _MISS_ERRORS * errors


def ladder_doubt(measure: str) -> Doubt:
    return Doubt(f"its {measure}_ladder does not add up to its {measure}, so one of them is no guide to a hedge")


def failure(figures: Figures) -> str | None:
    """Return why a cell's price cannot be used, or None if it can."""
    if figures.error > _WILDEST_ERROR * figures.notional:
        return "a few exploding paths decide the price; lower the volatility"
    if abs(figures.basket_miss) > _WIDEST_MISS + _MISS_ERRORS * figures.basket_error:
        return (
            f"the model's paths miss today's value of the last bonds that the trade reads, by "
            f"{1e4 * figures.basket_miss:,.0f} bp; take more steps a year, or a displacement"
        )
    return None


def _far_from_the_market(figures: Figures) -> str:
    gap, what = abs(figures.vanilla_gap), "nearest European" if figures.has_european else "legs"
    size, side = 1e4 * gap / figures.notional, "above" if figures.vanilla_gap > 0 else "below"
    message = f"{FAR_FROM_THE_MARKET} {what} {size:,.{int(size < 10)}f} bp of notional {side} the market"
    if gap > 10 * figures.time_value:
        return f"{message}, which gives it almost no time value"
    return f"{message}, or {gap / figures.time_value:.0%} of the time value" if figures.time_value > 0 else message


def notes(figures: Figures, target: float | None) -> list[Remark]:
    notional, remarks = figures.notional, list[Remark]()
    if _is_far(figures.vanilla_gap, figures.gap_error, figures.time_value, notional):
        remarks.append(Doubt(_far_from_the_market(figures)))
    if figures.duality_gap > _WIDEST_DUALITY_GAP * notional:
        remarks.append(
            Doubt(
                "its duality gap says that a better exercise rule could gain the holder up to "
                f"{1e4 * figures.duality_gap / notional:,.0f} bp of notional"
            )
        )
    if target is not None and figures.error > target * notional * (1 + 1e-9):
        remarks.append(
            "it reached max_paths before its target error"
            if figures.sampling_error > target * notional / 2
            else "the noise of its calibration or exercise rule keeps it above its target error"
        )
    return remarks
