"""Plain swaps are most of a large book, so they skip the builder and are built many at a time, to its bits."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import compress, pairwise
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from riskbatch.errors import PricingError
from riskbatch.market.conventions.calendars import Calendar, Roll
from riskbatch.market.conventions.dates import DayCount, Tenor, year_fraction
from riskbatch.market.conventions.indices import Index
from riskbatch.market.conventions.schedule import Periods, Stub, make_periods, meant_ends
from riskbatch.market.fixings import Fixings
from riskbatch.market.rates import ForwardRates, compounded_rates, term_rates
from riskbatch.market.swaps import projection_period
from riskbatch.numerics.arrays import Flags, Floats, Ints, offsets_of
from riskbatch.products.booking.columns import Values
from riskbatch.products.booking.stubs import is_stub
from riskbatch.products.booking.terms import NO_EVENTS, Terms
from riskbatch.products.collateral import Collateral
from riskbatch.products.coupons.nodes import Linear
from riskbatch.products.legs import NO_PAST, Leg
from riskbatch.products.product import Product

_AT_ONCE, _FEWEST = 4096, 8
_CONVENTIONS = (
    "index", "calendar", "roll", "end_of_month", "stub", "payment_lag", "frequency", "day_count", "fixed_frequency",
    "fixed_day_count",
)  # fmt: skip
_COLUMNS = frozenset({"type", "side", "notional", "start", "end", "rate", "spread", *_CONVENTIONS})
_Group = list[tuple[int, Values]]  # rows with the same conventions, each with its place in the book


class ScheduleRules(NamedTuple):
    """The schedule rules are what a plain swap's two legs share."""

    calendar: Calendar
    roll: Roll
    end_of_month: bool
    stub: Stub
    payment_lag: int

    @classmethod
    def of(cls, row: Values, index: Index) -> "ScheduleRules":
        usual = index.calendar, index.roll, index.end_of_month, "short_front", index.payment_lag
        return cls._make(map(row.get, cls._fields, usual))

    def periods(self, starts: ArrayLike, ends: ArrayLike, frequency: Tenor) -> tuple[Periods, Ints]:
        """Return the legs' periods, and their unadjusted ends."""
        meant, roll_days = np.atleast_1d(ends), None
        if frequency.months and self.stub.endswith("front"):
            meant, roll_days = meant_ends(starts, ends, self.calendar, self.roll)
        rules: dict[str, Any] = {"end_of_month": self.end_of_month, "stub": self.stub, "roll_days": roll_days}
        return make_periods(starts, meant, frequency, self.calendar, self.roll, **rules), meant


class _Unpaid(NamedTuple):
    """The unpaid periods of many legs lie end to end. Leg n has the rows `offsets[n]:offsets[n + 1]`."""

    offsets: Ints
    start: Ints
    end: Ints
    pay: Ints
    accrual: Floats
    maturities: Ints  # by leg, unadjusted

    @classmethod
    def of(cls, rules: ScheduleRules, dates: Ints, frequency: Tenor, day_count: DayCount, paid: int) -> "_Unpaid":
        (owner, start, end, _), maturities = rules.periods(dates[:, 0], dates[:, 1], frequency)
        pay = rules.calendar.advance(end, rules.payment_lag)
        owner, start, end, pay = (column[pay > paid] for column in (owner, start, end, pay))
        offsets = offsets_of(np.bincount(owner, minlength=len(dates)))
        return cls(offsets, start, end, pay, year_fraction(day_count, start, end), maturities)

    def each(self) -> Iterator[tuple[Ints, Ints, Ints, Floats]]:
        for first, last in pairwise(self.offsets.tolist()):
            yield self.start[first:last], self.end[first:last], self.pay[first:last], self.accrual[first:last]

    def is_unusual(self, periods: Flags | bool = False) -> Flags:
        """Return which legs have no period left, one that does not accrue, or one of these."""
        counts = np.diff(offsets_of(((self.accrual == 0) | periods).astype(np.int64))[self.offsets])
        return (counts > 0) | (np.diff(self.offsets) == 0)


def _plain_row(terms: Terms | None) -> Values | None:
    """Return the row of a swap that has no column but those which the shortcut knows, and no schedule in any."""
    if terms is None or terms.type != "swap" or terms.events != NO_EVENTS or not isinstance(row := terms.booked, dict):
        return None
    is_level = type(row.get("notional")) is type(row["rate"]) is type(row.get("spread", 0.0)) is float
    return row if is_level and _COLUMNS.issuperset(row) else None


def _rates(index: Index, periods: _Unpaid, frequency: Tenor, fixings: Fixings) -> tuple[Iterator[ForwardRates], Flags]:
    """Return each leg's rates, and whether each period is one for the builder, such as a stub that has fixed."""
    distinct, place = np.unique((periods.start << 32) + (periods.end - periods.start), return_inverse=True)
    start = distinct >> 32
    end = start + (distinct & 0xFFFFFFFF)
    if index.is_overnight:
        rates = compounded_rates(index, start, end, fixings)
    else:
        rates = term_rates(index, index.fixing_date(start), fixings, projection_period(index, start, end, frequency)[1])
    is_odd = (rates.fixing <= fixings.as_of) & is_stub(index, start, end) & (not index.is_overnight)
    # A term rate's three fixing dates are one array, and are kept so.
    columns = list(vars(rates).values())[2:-2]
    gathered = {id(column): column[place] for column in columns}
    arrays, order = list(gathered.values()), [list(gathered).index(id(column)) for column in columns]

    so_far = None if rates.so_far is None else rates.so_far[place]
    begun = offsets_of(((periods.start < fixings.as_of) & (fixings.as_of < periods.end)).astype(np.int64)).tolist()

    def each() -> Iterator[ForwardRates]:
        for first, last in pairwise(periods.offsets.tolist()):
            views = [array[first:last] for array in arrays]
            own = so_far[first:last] if so_far is not None and begun[last] > begun[first] else None
            columns: list[Any] = [*[views[n] for n in order], None, own]
            yield ForwardRates(rates.index, rates.compounded, *columns)

    return each(), is_odd[place] | (rates.last_fixing[place] > periods.pay)


def _built(
    rows: Sequence[Values], index: Index, fixings: Fixings, collaterals: Sequence[Collateral | None]
) -> Iterator[Product | None]:
    """Yield the products of rows with the same conventions. Swaps with the same dates share their arrays."""
    dates, place = np.unique([(row["start"], row["end"]) for row in rows], axis=0, return_inverse=True)
    like, rules, currency = rows[0], ScheduleRules.of(rows[0], index), index.currency
    fixed_rule = like.get("fixed_frequency", index.fixed_frequency), like.get("fixed_day_count", index.fixed_day_count)
    floating_rule = like.get("frequency", index.frequency), like.get("day_count", index.day_count)
    fixed = floating = _Unpaid.of(rules, dates, *fixed_rule, fixings.last_paid)
    if floating_rule != fixed_rule:
        floating = _Unpaid.of(rules, dates, *floating_rule, fixings.last_paid)
    rates, is_odd = _rates(index, floating, floating_rule[0], watched := fixings.watched())
    if watched.suspects_read:
        raise PricingError("each must say which suspect fixings it reads")
    fixed_legs, ends = list(fixed.each()), np.maximum(fixed.maturities, floating.maturities).tolist()
    is_unusual = (fixed.is_unusual() | floating.is_unusual(is_odd)).tolist()
    legs = list(zip(fixed_legs, fixed_legs if floating is fixed else floating.each(), rates, ends, strict=True))
    for row, n, collateral in zip(rows, place.ravel().tolist(), collaterals, strict=True):
        if is_unusual[n]:
            yield None
            continue
        fixed_dates, floating_dates, own_rates, end = legs[n]
        notionals = np.empty(len(fixed_dates[0])), np.empty(len(floating_dates[0]))
        notionals[0].fill(row["side"] * row["notional"])
        notionals[1].fill(-row["side"] * row["notional"])
        discounting = (NO_PAST, *collateral) if collateral else ()
        fixed_leg = Leg("fixed", currency, *fixed_dates, notionals[0], Linear(row["rate"]), "fixed", *discounting)
        coupon = Linear(row.get("spread", 0.0), 1.0, own_rates)
        floating_leg = Leg("floating", currency, *floating_dates, notionals[1], coupon, "floating", *discounting)
        yield Product(index.name, end, (fixed_leg, floating_leg))


def _is_regular(row: Values, index: Index) -> bool:
    """A term rate that is paid at another frequency is left to the builder, unless both are whole months."""
    frequency = row.get("frequency", index.frequency)
    is_monthly = 0 < index.tenor.months <= 6 and 0 < frequency.months <= 12
    return index.is_overnight or frequency == index.tenor or is_monthly


def _by_length(group: _Group, indices: Mapping[str, Index]) -> list[tuple[Index, _Group]]:
    """Part an index's short swaps from the rest, where they pay at other frequencies."""
    index = indices[group[0][1]["index"]]
    if index.short_swaps is None:
        return [(index, group)]
    is_short = index.is_short([row["start"] for _, row in group], [row["end"] for _, row in group])
    return [(index.for_short_swaps(), list(compress(group, is_short))), (index, list(compress(group, ~is_short)))]


def plain_swaps(book: Sequence[Terms | None], indices: Mapping[str, Index], fixings: Fixings) -> dict[int, Product]:
    """Return products by their place in the book. The rest are for `build_product`, which also says what is wrong."""
    groups: defaultdict[tuple[object, ...], _Group] = defaultdict(list)
    for number, terms in enumerate(book):
        if (row := _plain_row(terms)) is not None:
            groups[tuple(map(row.get, _CONVENTIONS))].append((number, row))
    products: dict[int, Product] = {}
    for index, group in (part for whole in groups.values() for part in _by_length(whole, indices)):
        if len(group) < _FEWEST or not _is_regular(group[0][1], index):
            continue
        if index.fallback is not None:
            continue
        group.sort(key=lambda swap: (swap[1]["start"], swap[1]["end"]))
        for first in range(0, len(group), _AT_ONCE):
            numbers, rows = zip(*group[first : first + _AT_ONCE], strict=True)
            with suppress(PricingError, ValueError, IndexError):
                collaterals = [cast(Terms, book[number]).collateral for number in numbers]
                built = zip(numbers, _built(rows, index, fixings, collaterals), strict=True)
                products |= {number: product for number, product in built if product is not None}
    return products
