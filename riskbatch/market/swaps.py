"""Sets of par swaps on an index's own conventions are held as flat arrays.

Curve quotes, swaption quotes, swap-rate fixings and calibration baskets are all such sets. A deposit or
a caplet is a swap of one period.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from riskbatch.market.baskets import Baskets, floating_entries
from riskbatch.market.conventions.dates import DayCount, Tenor, year_fraction, years
from riskbatch.market.conventions.indices import Index
from riskbatch.market.conventions.schedule import Periods, make_periods
from riskbatch.market.curves.discount import Curves
from riskbatch.numerics.arrays import Flags, Floats, Ints, sum_by


@dataclass(frozen=True)
class Swaps:
    index: str
    start: Ints
    end: Ints
    fixed_owner: Ints
    fixed_pay: Ints
    fixed_accrual: Floats
    float_owner: Ints
    float_start: Ints  # the period over which the rate is projected
    float_end: Ints
    float_pay: Ints
    float_scale: Floats  # the coupon's accrual over that period's
    float_resets: Floats | None = None  # of an averaged rate: as many equal ones would compound as little
    float_known: Floats | None = None  # the excess growth that a published fixing gives, and NaN elsewhere

    def __len__(self) -> int:
        return len(self.start)

    @property
    def tenors(self) -> Floats:
        """The tenors are lengths in years, to the nearest month, as swaption quotes are labelled."""
        return np.maximum(np.round((self.end - self.start) * 12 / 365.25), 1) / 12

    def annuities(self, curves: Curves) -> Floats:
        return sum_by(self.fixed_owner, self.fixed_accrual * curves.discount(self.fixed_pay, self.index), len(self))

    def floating_values(self, curves: Curves) -> Floats:
        excess, value = self._floating(curves)
        return sum_by(self.float_owner, excess * value, len(self))

    def par_rates(self, curves: Curves) -> Floats:
        return self.floating_values(curves) / self.annuities(curves)

    def leg_measures(self, curves: Curves, discount: Callable[[Ints], Floats] | None = None) -> Floats:
        """Return four rows: the floating legs, the annuities, and what each gains from a parallel rise in rates.

        `discount` takes the place of the market's own discounting.
        """
        discount = discount or partial(curves.discount, index=self.index)
        excess, value = self._excess(curves), self.float_scale * discount(self.float_pay)
        coupons, units = excess * value, self.fixed_accrual * discount(self.fixed_pay)
        gains = (value + coupons) * years(self.float_end - self.float_start)
        gains -= coupons * years(self.float_pay - curves.as_of)
        parts = coupons, units, gains, -units * years(self.fixed_pay - curves.as_of)
        owners = 2 * (self.float_owner, self.fixed_owner)
        return np.array([sum_by(owner, part, len(self)) for owner, part in zip(owners, parts, strict=True)])

    def baskets(self, curves: Curves, dates: Ints) -> tuple[Baskets, Baskets]:
        """Return each swap's floating leg and annuity, as seen on its date."""
        floating = floating_entries(
            self.float_owner, self.float_start, self.float_end, self.float_pay, *self._floating(curves)
        )
        annuity = self.fixed_accrual * curves.discount(self.fixed_pay, self.index)
        return Baskets.collect(dates, *floating), Baskets.collect(dates, self.fixed_owner, self.fixed_pay, annuity)

    def take(self, rows: Ints) -> "Swaps":
        """Return the swaps in these rows, which must ascend."""
        place = np.full(len(self), -1)
        place[rows] = np.arange(len(rows))
        parts: dict[str, Any] = {}
        for leg in ("fixed", "float"):
            owner = place[getattr(self, f"{leg}_owner")]
            names = [field.name for field in fields(self) if field.name.startswith(leg)]
            names = [name for name in names if getattr(self, name) is not None]
            parts |= {name: getattr(self, name)[owner >= 0] for name in names}
            parts[f"{leg}_owner"] = owner[owner >= 0]
        return Swaps(self.index, self.start[rows], self.end[rows], **parts)

    def _excess(self, curves: Curves) -> Floats:
        excess = curves.projection(self.index).excess_growth(self.float_start, self.float_end)
        if self.float_resets is not None:
            excess = self.float_resets * np.expm1(np.log1p(excess) / self.float_resets)
        return excess if self.float_known is None else np.where(np.isnan(self.float_known), excess, self.float_known)

    def coupons(self, curves: Curves) -> Floats:
        """Return each floating payment at its forward, undiscounted."""
        return self._excess(curves) * self.float_scale

    def _floating(self, curves: Curves) -> tuple[Floats, Floats]:
        return self._excess(curves), self.float_scale * curves.discount(self.float_pay, self.index)


def join_swaps(parts: Sequence[Swaps]) -> Swaps:
    firsts = np.cumsum([0, *map(len, parts)])
    joined = {}
    for name, usual in (("float_resets", 1.0), ("float_known", np.nan)):
        if any(getattr(part, name) is not None for part in parts):
            own = (np.full(len(x.float_pay), usual) if getattr(x, name) is None else getattr(x, name) for x in parts)
            joined[name] = np.concatenate(list(own))
    for field in fields(Swaps)[1:-2]:
        columns = [getattr(part, field.name) for part in parts]
        if field.name.endswith("owner"):
            columns = [column + first for column, first in zip(columns, firsts, strict=False)]
        joined[field.name] = np.concatenate(columns)
    return Swaps(parts[0].index, **joined)


def index_periods(index: Index, starts: ArrayLike, ends: ArrayLike, frequency: Tenor) -> Periods:
    return make_periods(starts, ends, frequency, index.calendar, index.roll, end_of_month=index.end_of_month)


def projection_period(index: Index, start: Ints, end: Ints, frequency: Tenor) -> tuple[Ints, Ints]:
    """Return the dates over which a coupon's rate is read off the curve.

    Where a term rate resets at its own tenor, it runs to the next period's value date. A stub then takes
    the forward over its own length, and a whole leg telescopes.
    """
    if index.is_overnight:
        return start, end
    first = index.value_date(index.fixing_date(start))
    if frequency != index.tenor:
        return first, index.deposit_end(first)
    return first, np.maximum(index.value_date(index.fixing_date(end)), first + 1)


def _periods_by_length(index: Index, start: Ints, end: Ints, is_short: Flags, short: Tenor, long: Tenor) -> Periods:
    """Return the periods of legs that pay at one frequency if their swap is short, and else at another."""
    if short == long or not is_short.any():
        return index_periods(index, start, end, long)
    if is_short.all():
        return index_periods(index, start, end, short)
    parts = []
    for rows, frequency in ((np.flatnonzero(is_short), short), (np.flatnonzero(~is_short), long)):
        periods = index_periods(index, start[rows], end[rows], frequency)
        parts.append(periods._replace(owner=rows[periods.owner]))
    columns = [np.concatenate(pair) for pair in zip(*parts, strict=True)]
    order = np.argsort(columns[0], kind="stable")
    return Periods(*(column[order] for column in columns))


def standard_swaps(
    index: Index, starts: ArrayLike, ends: ArrayLike, fixed_leg: tuple[Tenor, DayCount] | None = None
) -> Swaps:
    """Build swaps between unadjusted dates. `fixed_leg` replaces the index's frequency and day count."""
    start, end = np.broadcast_arrays(np.atleast_1d(starts), np.atleast_1d(ends))
    short, is_short = index.for_short_swaps(), index.is_short(start, end)
    fixed_frequencies = (fixed_leg[0],) * 2 if fixed_leg else (short.fixed_frequency, index.fixed_frequency)
    fixed_day_count = fixed_leg[1] if fixed_leg else index.fixed_day_count
    fixed = floating = _periods_by_length(index, start, end, is_short, *fixed_frequencies)
    if (short.frequency, index.frequency) != fixed_frequencies:
        floating = _periods_by_length(index, start, end, is_short, short.frequency, index.frequency)
    first, last = projection_period(index, floating.start, floating.end, index.frequency)
    if short.frequency != index.frequency:
        short_last = projection_period(index, floating.start, floating.end, short.frequency)[1]
        last = np.where(is_short[floating.owner], short_last, last)
    accrual = year_fraction(index.day_count, floating.start, floating.end)
    return Swaps(
        index.name,
        index.calendar.adjust(start, index.roll),
        index.calendar.adjust(end, index.roll),
        fixed.owner,
        index.calendar.advance(fixed.end, index.payment_lag),
        year_fraction(fixed_day_count, fixed.start, fixed.end),
        floating.owner,
        first,
        last,
        index.calendar.advance(floating.end, index.payment_lag),
        accrual / year_fraction(index.day_count, first, last),
    )


def single_periods(index: Index, start: Ints, end: Ints) -> Swaps:
    """Build swaps whose par rates are the index's forward rates between these business days."""
    owner, accrual = np.arange(len(start)), year_fraction(index.day_count, start, end)
    return Swaps(index.name, start, end, owner, end, accrual, owner, start, end, end, np.ones(len(start)))
