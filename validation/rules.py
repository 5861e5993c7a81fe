"""The rules, and how far each may miss.

A tolerance is a share of the trade's time value: what at-the-money options on its dates are worth. So 1% is
about 1 bp of normal volatility, whether the trade runs for a week or for 60 years. Standard errors come on top.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np

STANDARD_ERRORS = 4.5  # Student's t on 16 blocks passes this once in 2,400 times
_SMALLEST = 0.05e-4  # of notional: less than any bid-offer spread
LARGEST = 25e-4  # of notional: past this the product owes a doubt
_FORMULA_SHARE = 0.1  # of the tolerance, where no grid or path takes part


class Noise(Enum):
    """How the figures' standard errors add up to that of their sum."""

    NONE = "the figures share their paths exactly"
    INDEPENDENT = "in quadrature, which is an upper bound for figures that move together"
    OPPOSED = "added, as the figures may move against each other"
    # A bump of a sixteenth of a deviation changes about that share of the paths' decisions, and √(1/16) = 1/4.
    COMMON = "in quadrature, at a quarter, as the runs share their random numbers"
    GREEK = "the Greek's alone: a small shock's P&L must be as steady as that, and not as noisy as two prices"

    def covers(self, variable: str) -> bool:
        return not variable.endswith("_stderr") and (self is not Noise.GREEK or variable != "pv")

    def of(self, errors: Sequence[float]) -> float:
        quadrature = float(np.linalg.norm(errors))
        return {"NONE": 0.0, "OPPOSED": sum(errors), "COMMON": quadrature / 4}.get(self.name, quadrature)


@dataclass(frozen=True)
class Rule:
    name: str
    share: float  # of the time value
    noise: Noise
    why: str
    exact_in_formulas: bool = False
    smallest: float = _SMALLEST

    def tolerance(self, notional: float, time_value: float, errors: Sequence[float], by_formula: bool) -> float:
        """`time_value` is for a notional of 1, and `errors` are the figures' own, times their weights."""
        bias = min(self.smallest + self.share * time_value, LARGEST) * notional
        if by_formula and self.exact_in_formulas:
            bias *= _FORMULA_SHARE
        return bias + STANDARD_ERRORS * self.noise.of(errors)


_ONE_FIT = "one model prices every side, so only its method's error is left"
_TWO_FITS = "two calibrations or methods may each be 0.75 bp of volatility out"

MIRROR = Rule("mirror", 1e-4, Noise.NONE, "the other side has the same paths and grid", True, smallest=1e-7)
PARITY = Rule("parity", 0.005, Noise.OPPOSED, _ONE_FIT)
MONOTONY = Rule("monotony", 0.001, Noise.INDEPENDENT, "it holds on every path and node", True, smallest=1e-6)
CONVEXITY = Rule("convexity", 0.001, Noise.INDEPENDENT, "it holds on every path and node", True, smallest=1e-6)
RIGHTS = Rule("rights", 0.015, Noise.INDEPENDENT, _TWO_FITS)
PARTS = Rule("parts", 0.015, Noise.INDEPENDENT, _TWO_FITS)
SAME_LEGS = Rule("same_legs", 0.015, Noise.INDEPENDENT, _TWO_FITS)
SAME_PAYMENTS = Rule("same_payments", 0.005, Noise.INDEPENDENT, _ONE_FIT)
REPLICATION = Rule("replication", 0.015, Noise.OPPOSED, _TWO_FITS)
FORMULA_PARTS = Rule(
    "formula_parts",
    0.1,
    Noise.OPPOSED,
    "a model of one strike fits one of each formula's, and owes a doubt from this gap",
)
GRID_AND_PATHS = Rule("grid_and_paths", 0.015, Noise.INDEPENDENT, _TWO_FITS)
FINER_STEP = Rule("finer_step", 0.015, Noise.INDEPENDENT, _TWO_FITS)
BUMP_AND_SHOCK = Rule("bump_and_shock", 0.005, Noise.COMMON, "about a tenth of what the bumps do to an option")
CORRELATION = Rule("correlation", 0.005, Noise.INDEPENDENT, "a sixth of what the shock does to an option at the money")
THETA_AND_DAYS = Rule("theta_and_days", 3e-4, Noise.INDEPENDENT, "a fifth of a one-year option's theta", smallest=1e-5)
STEADY_THETA = Rule("steady_theta", 7e-4, Noise.INDEPENDENT, "half of a one-year option's theta", smallest=2.5e-5)
BETWEEN_QUOTES = Rule("between_quotes", 0.05, Noise.INDEPENDENT, "half of the gap at which a price carries a doubt")
CORR_OF_EUROPEAN = Rule("corr_of_european", 3e-4, Noise.INDEPENDENT, "0.03 bp of volatility", smallest=1e-6)
PNL_AND_GREEKS = Rule("pnl_and_greeks", 1e-3, Noise.GREEK, "a tenth of what 1 bp does to an option", smallest=1e-6)

_EXACT = 1e-7  # of notional
_TRUE_CURVES = "the true curves are log-linear on the product's own nodes"
REPRICING = Rule("repricing", 0, Noise.NONE, "a quote and a trade have the same payments", smallest=_EXACT)
FAIR_FORWARD = Rule("fair_forward", 0, Noise.NONE, _TRUE_CURVES, smallest=_EXACT)
TRUE_VALUE = Rule("true_value", 0, Noise.NONE, _TRUE_CURVES, smallest=_EXACT)
REBOOKING = Rule("rebooking", 0, Noise.NONE, "no model takes part", smallest=_EXACT)
SAME_COLLATERAL = Rule("same_collateral", 1e-4, Noise.NONE, "both have the same paths and grid", True, smallest=_EXACT)
SAME_FIXING = Rule("same_fixing", 1e-4, Noise.INDEPENDENT, "only the payment's weight differs", True, smallest=_EXACT)
LADDER_AND_BUMP = Rule("ladder_and_bump", 1e-4, Noise.GREEK, "1% of an option's largest bucket", smallest=_EXACT)
SHOCK_AND_FILE = Rule("shock_and_file", 0.001, Noise.COMMON, "both are fitted to the same quotes", smallest=_EXACT)

RULES = tuple(rule for rule in list(globals().values()) if isinstance(rule, Rule))
