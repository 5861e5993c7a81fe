"""Whether a priced cell can be booked: why it fails, or what doubt goes into its message."""

from typing import NamedTuple

from riskbatch.errors import DOUBT
from riskbatch.products.product import Product

_WILDEST_ERROR = 0.25  # of notional, as are the next two
_WIDEST_GAP = 25e-4
_WIDEST_MISS = 25e-4
_MISS_ERRORS = 6.0


class Figures(NamedTuple):
    """What is judged of a cell, in its currency. The basket's miss is a share of its bonds."""

    error: float
    sampling_error: float  # the part of it that more paths would lower
    vanilla_gap: float
    basket_miss: float
    basket_error: float


def failure(product: Product, figures: Figures) -> str | None:
    if figures.error > _WILDEST_ERROR * product.largest_notional:
        return "a few exploding paths decide the price; lower the volatility"
    if abs(figures.basket_miss) > _WIDEST_MISS + _MISS_ERRORS * figures.basket_error:
        return (
            f"the model's paths miss today's value of the last bonds that the trade reads, by "
            f"{1e4 * figures.basket_miss:,.0f} bp; take more steps a year, or a displacement"
        )
    return None


def notes(product: Product, figures: Figures, target: float | None) -> list[str]:
    notional, said = product.largest_notional, []
    if abs(figures.vanilla_gap) > _WIDEST_GAP * notional:
        what = "nearest European" if product.exercise and product.has_linear_legs else "legs"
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
