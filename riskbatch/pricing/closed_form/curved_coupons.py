"""A continuous function f of one rate is replicated by options on that rate.

With m the rate's mean, and O(K) the option that is out of the money at K,

    E f = f(m) + ∫ f″(K) O(K) dK.

The options are priced at a few strikes, and a spline carries them to the many on which a kink of f may lie.
"""

import numpy as np

from riskbatch.market.market import Market
from riskbatch.market.rates import SingleRates
from riskbatch.models.contract import CouponFormulas
from riskbatch.numerics.arrays import Floats
from riskbatch.products.coupons.exact import AtPoints
from riskbatch.products.legs import Leg

# Strikes lie at sinh(u) deviations from the mean, out to 74. Doubling either count moves a coupon by under 0.01 bp.
_PRICED, _FINE = np.linspace(0.0, 5.0, 41), np.linspace(0.0, 5.0, 2001)
_NARROWEST = 1e-7


def curved_coupons(leg: Leg, rates: SingleRates, model: CouponFormulas, market: Market) -> Floats:
    """Return the mean coupons of a leg that reads one rate a period, and has no step and no past."""
    from scipy.interpolate import CubicSpline  # only here, as it would add to every run's start

    coupons, unfixed = leg.known_coupons(), np.flatnonzero(np.isnan(rates.known))
    law = model.distribution(market, rates.take(unfixed), leg.pay[unfixed])
    means = law.means()
    deviations = np.maximum(np.sqrt(2 * np.pi) * law.options(means, 1.0), _NARROWEST)
    puts, calls = (
        CubicSpline(_PRICED, [law.options(means + side * deviations * x, side) for x in np.sinh(_PRICED)])(_FINE)
        for side in (-1.0, 1.0)
    )
    strikes = means + deviations * np.sinh(np.append(-_FINE[:0:-1], _FINE))[:, None]
    values = leg.coupon.evaluate(AtPoints({id(rates): strikes}, unfixed))
    bends = np.diff(np.diff(values, axis=0) / np.diff(strikes, axis=0), axis=0)
    coupons[unfixed] = values[len(_FINE) - 1] + (bends * np.vstack([puts[-2:0:-1], calls[:-1]])).sum(axis=0)
    return coupons
