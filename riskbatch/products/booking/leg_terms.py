"""A trade's booking holds the terms of each leg, of its payments, and of its right."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Literal, NamedTuple

import numpy as np

from riskbatch.market.conventions.calendars import Calendar, Roll
from riskbatch.market.conventions.date_rules import DateRule
from riskbatch.market.conventions.dates import DayCount, Tenor, iso
from riskbatch.market.conventions.indices import OVERNIGHT
from riskbatch.market.fx_fixings import FxIndex
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.products.formulas.algebra import Sum
from riskbatch.products.formulas.formula import Formula
from riskbatch.products.rate_names import RateName, Underlying

Compounding = Literal["straight", "flat", "spread_exclusive", "annual", "average", "equal_average"]
AmortisationKind = Literal["amount", "share", "share_of_previous", "annuity"]
PROJECTED = "projected"  # a stub that is forecast over its own length, and fixes at its index's tenor
_SLACK = 7  # days by which rolling may put a period's start before the date of its step


class Steps(NamedTuple):
    """A schedule has a value for each period, of which the last runs on; or a first value, and one from each date."""

    values: tuple[float, ...]
    dates: tuple[int, ...] = ()

    def at(self, start: Ints, end: Ints) -> Floats:
        if self.dates:
            if self.dates[-1] >= end[-1]:
                raise ValueError(f"a schedule steps on {iso(self.dates[-1])}, when no period is left")
            return np.array(self.values)[
                np.searchsorted(self.dates, start + np.minimum(_SLACK, (end - start) // 2), "right")
            ]
        if len(self.values) > len(start):
            raise ValueError(f"a schedule has {len(self.values)} values for {len(start)} periods")
        return np.array(self.values)[np.minimum(np.arange(len(start)), len(self.values) - 1)]


def steps_of(value: float | Steps) -> Steps:
    return value if isinstance(value, Steps) else Steps((value,))


ZERO, ONE, NO_FLOOR, NO_CAP = map(steps_of, (0.0, 1.0, -np.inf, np.inf))


class FormulaSteps(NamedTuple):
    """A column of formulas has one, or several with a schedule of which one holds."""

    formulas: tuple[Formula, ...]
    places: Steps

    def at(self, start: Ints, end: Ints) -> list[Formula]:
        return [self.formulas[int(place)] for place in self.places.at(start, end)]

    @property
    def rates(self) -> tuple[RateName, ...]:
        return tuple(dict.fromkeys(rate for formula in self.formulas for rate in formula.rates))


class PeriodSums(NamedTuple):
    """These are what a leg's formulas come to in each of its periods, where they are no standard coupon."""

    coupons: Sequence[Sum]
    endings: Sequence[Sum]
    surfaces: Sequence[list[Sum]]  # at which it jumps

    @property
    def reads_state(self) -> bool:
        return any(each.reads_state for each in (*self.coupons, *self.endings))

    @property
    def can_end(self) -> bool:
        return any(each != Sum() for each in self.endings)

    def without_endings(self) -> "PeriodSums":
        return self._replace(endings=[Sum()] * len(self.endings))


class Amortisation(NamedTuple):
    kind: AmortisationKind
    size: float
    start: int | None = None
    frequency: Tenor | None = None  # by default the leg's


class FxReset(NamedTuple):
    """A reset converts each notional or amount from its index's base currency, at a fixing or at an agreed rate."""

    fx_index: FxIndex
    fixing: tuple[int, ...]
    delivery: tuple[int, ...]
    agreed: tuple[float | None, ...]

    def take(self, kept: Sequence[bool]) -> "FxReset":
        fixing, delivery = (tuple(compress(dates, kept)) for dates in (self.fixing, self.delivery))
        return FxReset(self.fx_index, fixing, delivery, tuple(compress(self.agreed, kept)))


@dataclass(frozen=True, slots=True)
class LegTerms:
    """A leg's terms have every convention filled in. `rate` is the fixed rate, or the spread."""

    name: str
    side: int  # +1 receives
    rule: DateRule
    day_count: DayCount
    notional: Steps
    payment_calendar: Calendar
    payment_roll: Roll
    payment_lag: int = 0
    dates: tuple[int, ...] = ()  # in place of the rule's, and not rolled again
    payment_dates: tuple[int, ...] = ()
    amortisation: Amortisation | None = None
    notional_of: "LegTerms | None" = None  # a leg whose amortising notional this one follows
    accreting: bool = False  # the notional grows by each fixed coupon, as in a zero-coupon swap
    exchanges: tuple[str, ...] = ()
    currency: str = ""  # in a trade that has several
    reset: FxReset | None = None  # where `notional` is in another currency

    rate: Steps = ZERO
    gearing: Steps = ZERO
    underlying: Underlying | None = None
    floor: Steps = NO_FLOOR
    cap: Steps = NO_CAP
    daily_bounds: bool = False
    discounting: str = "none"
    forecast: str = "exact"  # or par: a term rate is read over its accrual period, and no rate has a timing adjustment

    in_arrears: bool = False
    fixing_days: int | None = None
    fixing_dates: tuple[int, ...] = ()  # one for each reset
    fixings: tuple[tuple[int, float], ...] = ()
    rounding: int | None = None  # decimal places of a rate that has fixed
    front_stub: tuple[str, ...] = ()
    back_stub: tuple[str, ...] = ()

    compounding: Compounding | None = None
    reset_frequency: Tenor | None = None
    reset_dates: tuple[int, ...] = ()
    lookback: int = 0
    lockout: int = 0
    observation_shift: bool = False
    observation_starts: tuple[int, ...] = ()
    observation_ends: tuple[int, ...] = ()

    range_index: Underlying | None = None  # None if there is no range
    range_lower: Steps = NO_FLOOR
    range_upper: Steps = NO_CAP
    range_frequency: Tenor | str = OVERNIGHT

    memory: float = 0.0  # the weight of the coupon before
    previous_coupon: float | None = None  # before the first period
    target: float | None = None
    target_guaranteed: bool = False

    coupon_formula: FormulaSteps | None = None
    ends_when: FormulaSteps | None = None
    sums: PeriodSums | None = None  # once those are worked out

    @property
    def formulas(self) -> list[Formula]:
        return [each for steps in (self.coupon_formula, self.ends_when) if steps for each in steps.formulas]

    @property
    def reads_its_past(self) -> bool:
        if self.sums is not None:
            return self.sums.reads_state or self.sums.can_end
        return bool(self.memory) or self.target is not None


class Payments(NamedTuple):
    name: str
    dates: tuple[int, ...]
    amounts: tuple[float, ...]  # received
    is_premium: bool = False  # it is paid whatever is exercised
    starts: tuple[int, ...] = ()  # where each is for a period; by default its own date
    currency: str = ""  # in a trade that has several
    reset: FxReset | None = None  # where the amounts are in another currency


@dataclass(frozen=True)
class RightTerms:
    position: int
    cancels: bool
    dates: tuple[int, ...] = ()  # by default each start of the first leg, less the notice
    entry_dates: tuple[int, ...] = ()
    notice_days: int | None = None
    first_exercise: int | None = None
    style: str = "bermudan"
    mid_period: bool = False
    fees: Steps | None = None  # that the holder pays
    fee_dates: tuple[int, ...] = ()
    settlement: str = "physical"
    settlement_date: int | None = None
    straddle: bool = False


@dataclass(frozen=True)
class Booking:
    legs: tuple[LegTerms, ...]
    payments: tuple[Payments, ...] = ()
    right: RightTerms | None = None
    break_date: int | None = None  # on which it must end, for its market value
    doubts: tuple[str, ...] = ()

    @property
    def fx_indices(self) -> list[FxIndex]:
        resets = [leg.reset for leg in self.legs] + [each.reset for each in self.payments]
        return [reset.fx_index for reset in resets if reset is not None]
