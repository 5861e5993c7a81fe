"""The ADI grid is checked against known prices: bonds exactly, and calibration options from their simulation."""

from dataclasses import dataclass, replace

import numpy as np

from riskbatch.errors import PricingError
from riskbatch.market.baskets import Baskets
from riskbatch.market.conventions.dates import iso, years
from riskbatch.models.calibration.corrected_fit import Solution
from riskbatch.models.calibration.smile_options import SmileOptions
from riskbatch.models.cheyette.adi import AdiLattice
from riskbatch.models.cheyette.dynamics import CheyetteDynamics
from riskbatch.numerics.arrays import Floats
from riskbatch.numerics.options import bachelier

_FINEST = 2
_BOND_LIMIT, _BOND_YEARS = 1e-4, 30.0  # a share of a bond's value, which doubles at this maturity
_OPTION_LIMIT, _STANDARD_ERRORS = 0.0075, 3.0  # a share of its value, and the simulation's noise on top
_STEP_BIAS = 0.015  # of an option's volatility
_OVERHANG = 370  # days by which an option's bonds may outlast the grid's


@dataclass(frozen=True)
class Known:
    """A known claim has a value under the model, and a limit on how far from that a grid may be."""

    name: str
    basket: Baskets
    is_option: bool
    value: float
    limit: float
    step_bias: float = 0.0  # how much further a grid that has settled may be, as the simulation has steps of its own


def known_bond(model: CheyetteDynamics, last_maturity: int) -> Known:
    """Return the last bond, observed on the last expiry, since it is the most exposed to the grid's edges."""
    date = model.expiries[model.expiries <= last_maturity].max(initial=model.as_of)
    seen = np.array([date if date > model.as_of else last_maturity])
    limit = _BOND_LIMIT * (1 + float(years(last_maturity - model.as_of)) / _BOND_YEARS)
    basket = Baskets.single(seen, np.array([last_maturity]), np.ones(1))
    return Known(f"the bond of {iso(last_maturity)}", basket, False, 1.0, limit)


def known_options(model: CheyetteDynamics, smile: SmileOptions, solution: Solution, last_maturity: int) -> list[Known]:
    """Return the first calibration option in the grid's life at the money, and the last at its highest strike."""
    options, dates = smile.options, smile.expiry_dates(model.as_of)
    ends = options.annuity.maturities[options.annuity.offsets[1:] - 1]
    within = np.flatnonzero((ends <= last_maturity + _OVERHANG) & (dates <= last_maturity))
    if not len(within):
        return []
    first, last = within[np.argsort(dates[within], kind="stable")[[0, -1]]]
    known = []
    for at in dict.fromkeys([(first, np.abs(smile.offsets[first]).argmin()), (last, smile.offsets[last].argmax())]):
        n, row = at[0], np.array(at[:1])
        sign, volatility = (1.0 if smile.offsets[at] >= 0 else -1.0), solution.volatilities[at]
        swap = options.floating.take(row).plus(options.annuity.take(row).scaled(-options.strikes[at][None]))
        value = float(bachelier(0.0, smile.offsets[at], volatility * np.sqrt(options.times[n]), sign))
        limit = _OPTION_LIMIT * volatility + _STANDARD_ERRORS * solution.errors[at]
        vega = smile.vegas(solution.volatilities)[at]
        known.append(
            Known(
                f"the calibration option of {iso(dates[n])}",
                replace(swap.scaled(np.array([sign])), dates=dates[row]),
                True,
                value,
                float(limit * vega),
                float(_STEP_BIAS * volatility * vega),
            )
        )
    return known


def grid_values(model: CheyetteDynamics, last_maturity: int, claims: list[Known]) -> Floats:
    """Return the claims' values from one backward pass, which each claim joins on its date."""
    lattice, order = (
        AdiLattice(model, last_maturity),
        np.argsort([-each.basket.dates[0] for each in claims], kind="stable"),
    )
    carried: list[Floats] = []
    now = int(claims[order[0]].basket.dates[0])
    for claim in (claims[n] for n in order):
        date, payoff = int(claim.basket.dates[0]), lattice.value(claim.basket)
        carried = [
            *lattice.roll_back_all(carried, now, date),
            lattice.positive_part(payoff) if claim.is_option else payoff,
        ]
        now = date
    return np.array([lattice.today(each) for each in lattice.roll_back_all(carried, now, model.as_of)])[
        np.argsort(order)
    ]


def first_good_level(model: CheyetteDynamics, last_maturity: int, claims: list[Known]) -> int:
    values, limits, biases = np.array([(each.value, each.limit, each.step_bias) for each in claims]).T
    before = np.full(len(claims), np.inf)
    for level in range(_FINEST + 1):
        found = grid_values(model.refined(level), last_maturity, claims)
        misses = np.nan_to_num(np.abs(found - values), nan=np.inf)
        is_settled = np.abs(found - before) <= limits / 2
        if (misses <= limits + is_settled * biases).all():
            return level
        before = found
    worst = int((misses / limits).argmax())
    raise PricingError(
        f"even refined {_FINEST} times, the grid misses {claims[worst].name} by {misses[worst] / values[worst]:.3%} "
        f"of its value, where {limits[worst] / values[worst]:.3%} is allowed; "
        "try a finer `grid` and more `steps_per_year`"
    )
