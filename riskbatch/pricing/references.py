"""A leg has one value under a model, whatever else the trade holds.

A model that is calibrated to each trade takes co-terminal swaptions for a call right, and one strike at a time
if it has no smile. Neither may change what the coupons are worth. So a leg's value comes from references: the
same model, calibrated to that leg alone, or to each of its strikes.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from riskbatch.market.rates import SpreadRates
from riskbatch.models.contract import Exposure, ModelSettings
from riskbatch.pricing.exposure import leg_exposure
from riskbatch.pricing.methods import has_formula
from riskbatch.products.legs import Leg
from riskbatch.products.product import Product


@dataclass(frozen=True)
class Reference:
    """One term of the sum that is a leg's value. It has that leg's name. A linear one needs no calibration."""

    sign: float
    leg: Leg
    scope: Exposure | None


def _parts(leg: Leg) -> list[tuple[float, Leg]]:
    """Legs on one rate and with at most one strike, whose coupons add up to this one's."""
    bounds, rates = leg.range, leg.rates
    if leg.is_plain and isinstance(rates, SpreadRates):
        return [(1.0, replace(leg, rates=rates.long)), (-1.0, replace(leg, rates=rates.short, rate=0.0))]
    if bounds is None and np.isfinite([leg.floor, leg.cap]).all():
        plain = replace(leg, floor=-np.inf, cap=np.inf)
        return [(1.0, replace(leg, cap=np.inf)), (1.0, replace(leg, floor=-np.inf)), (-1.0, plain)]
    if bounds is not None and np.isfinite([bounds.lower, bounds.upper]).all():
        above, below = replace(bounds, upper=np.inf), replace(bounds, lower=-np.inf)
        return [(1.0, replace(leg, range=above)), (1.0, replace(leg, range=below)), (-1.0, replace(leg, range=None))]
    return [(1.0, leg)]


def _scope(settings: ModelSettings, product: Product, leg: Leg, as_of: int) -> Exposure | None:
    if leg.is_linear:
        return None
    exposure, rates = leg_exposure(product, leg, as_of), leg.observed_rates()[0]
    return settings.scope(exposure if isinstance(rates, SpreadRates) else replace(exposure, index=rates.index))


def references_of(product: Product, settings: ModelSettings, scope: Exposure, as_of: int) -> tuple[Reference, ...]:
    """For each leg that the calibration to `scope` is not the right one for."""
    references: list[Reference] = []
    for leg in (leg for leg in product.legs if not leg.is_linear and settings.needs_a_trade):
        terms = [Reference(1.0, leg, _scope(settings, product, leg, as_of))]
        if leg.is_plain or has_formula(leg, settings.abilities):
            split = [Reference(sign, part, _scope(settings, product, part, as_of)) for sign, part in _parts(leg)]
            terms = split if split[0].scope != split[:2][-1].scope else terms
        references += terms if len(terms) > 1 or terms[0].scope != scope else []
    return tuple(references)


def carried_to(references: Sequence[Reference], later: Product) -> tuple[Reference, ...]:
    """The same calibrations, for what is left of the legs on a later date."""
    carried: list[Reference] = []
    for leg in (leg for leg in later.legs if not leg.is_linear):
        terms = [each for each in references if each.leg.name == leg.name]
        parts = _parts(leg) if len(terms) > 1 else [(1.0, leg)]
        carried += [replace(term, leg=part) for term, (_, part) in zip(terms, parts, strict=False)]
    return tuple(carried)
