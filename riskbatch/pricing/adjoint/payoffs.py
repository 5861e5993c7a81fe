"""The reverse step of each kind of payoff."""

import numpy as np

from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.pricing.adjoint.coupons import Reversal
from riskbatch.pricing.adjoint.ending import reverse_ending
from riskbatch.pricing.closed_form.quoted_swaption import par_yield_cash
from riskbatch.pricing.exercise.callable_payoff import CallablePayoff
from riskbatch.pricing.paths.payoffs import EndingPayoff, EuropeanPayoff, LegsPayoff, Payoff

_NUDGE = 1e-6  # of a swap rate


def _reverse_european(payoff: EuropeanPayoff, reversal: Reversal) -> None:
    observed, adjoints = reversal.observed, reversal.adjoints
    if (leg := payoff.cash_leg) is None:
        adjoints[0] += payoff.slopes(observed[0])
        return
    inverse = np.divide(1, observed[1], out=np.zeros_like(observed[1]), where=np.abs(observed[1]) > 1e-100)
    margins = observed[0] * inverse
    cash = par_yield_cash(leg, margins)
    taken = payoff.slopes(cash * observed[2])
    rises = (par_yield_cash(leg, margins + _NUDGE) - par_yield_cash(leg, margins - _NUDGE)) / (2 * _NUDGE)
    by_gain = taken * rises * observed[2] * inverse
    adjoints[:3] += by_gain, -by_gain * margins, taken * cash


def reverse_payoff(payoff: Payoff, reversal: Reversal) -> None:
    if isinstance(payoff, EndingPayoff):
        reverse_ending(payoff, reversal)
    elif isinstance(payoff, EuropeanPayoff):
        _reverse_european(payoff, reversal)
    else:
        assert isinstance(payoff, LegsPayoff)
        for rows in payoff.linear:
            reversal.adjoints[rows] += 1.0
        for plan in payoff.coupon_legs:
            reversal.flows(plan, 1.0)


def reverse_callable(payoff: CallablePayoff, reversal: Reversal, stops: Ints, instead_of: Ints | None = None) -> None:
    """With these exercise dates held. Given others, it is of the difference that the first ones make."""
    dates = np.arange(len(payoff.dates))[:, None]
    taken: Floats = payoff.position * (stops == dates).astype(float)
    held = float(payoff.linear_underlying is not None)
    if instead_of is not None:
        taken, held = taken - payoff.position * (instead_of == dates), 0.0
    reversal.adjoints[payoff.linear_gains] += taken
    entered = np.vstack([np.zeros(len(stops)), payoff.entered_sign * taken.cumsum(axis=0)]) + held
    for plan, first in payoff.legs:
        reversal.flows(plan, entered[np.searchsorted(first, np.arange(len(plan.leg)), side="right")])
