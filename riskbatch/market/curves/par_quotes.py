"""A deposit, a FRA or a swap that is quoted at par is laid out on its index's conventions, or on its own."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from riskbatch.market.conventions.dates import DayCount, Tenor, iso, year_fraction
from riskbatch.market.conventions.indices import Index
from riskbatch.market.curves.instruments import Instrument, date_after
from riskbatch.market.fixings import Fixings
from riskbatch.market.quotes import Quote
from riskbatch.market.swaps import Swaps, single_periods, standard_swaps
from riskbatch.numerics.arrays import ragged_range, sum_by

_RATIO_FREQUENCY = Tenor(3)
_ROLLED_DAYS = 5


def _start(quote: Quote, index: Index, as_of: int) -> int:
    """Return an instrument's start date. A start in days is a lag from today; one in months counts from spot."""
    index = index.for_deposits() if quote.kind in ("deposit", "fra") else index
    if quote.expiry is None:
        overnight_deposit = quote.kind == "deposit" and quote.tenor in (None, index.tenor) and index.is_overnight
        index = replace(index, spot_days=0) if overnight_deposit else index
    elif not isinstance(quote.expiry, Tenor):
        return quote.expiry
    elif quote.expiry.months or quote.expiry.days >= 7:
        return int(index.deposit_end(index.spot(as_of), quote.expiry))
    elif quote.conventions.spot_days is None or quote.kind == "deposit":
        index = replace(index, spot_days=quote.expiry.days)
    return int(index.spot(as_of))


def _averaged_nights(swap: Swaps, index: Index, lockout: int) -> Swaps:
    """Return an overnight leg with its rates averaged.

    A period is read off the curve at its two ends. That is exact while its forward is level, and a step of 25 bp within
    a quarter moves its rate by 0.0001 bp. The days of a lockout are one more entry, at the rate of the night before.
    """
    calendar, start, end = index.fixing_calendar, swap.float_start, swap.float_end
    first, last = calendar.count_before(start + 1) - 1, calendar.count_before(end)
    last = np.maximum(last - lockout, first + 1)
    cut = np.minimum(calendar.nth(last), end)
    period, night = ragged_range(last - first)
    opens, closes = (calendar.nth(first[period] + night + n).clip(start[period], cut[period]) for n in (0, 1))
    resets = (cut - start) ** 2 / sum_by(period, (closes - opens) ** 2.0, len(start))
    locked, before = cut < end, calendar.nth(last - 1)
    return replace(
        swap,
        float_owner=np.append(swap.float_owner, swap.float_owner[locked]),
        float_start=np.append(start, before[locked]),
        float_end=np.append(cut, cut[locked]),
        float_pay=np.append(swap.float_pay, swap.float_pay[locked]),
        float_scale=np.append(swap.float_scale, (swap.float_scale * (end - cut) / (cut - before))[locked]),
        float_resets=np.append(resets, np.ones(locked.sum())),
    )


def quoted_swap(
    index: Index,
    own: Index,
    dates: tuple[int, int],
    compounding: str | None,
    lockout: int | None,
    fixed_leg: tuple[Tenor, DayCount] | None = None,
) -> Swaps:
    """Build a swap on an `index` with a quote's conventions. `own` is that index as it is published."""
    has_resets = not index.is_overnight and index.frequency.years > index.tenor.years
    has_resets &= index.frequency != own.frequency or compounding is not None
    # Resets that compound, telescope to one rate over the whole period.
    swap = standard_swaps(replace(index, tenor=index.frequency) if has_resets else index, *dates, fixed_leg)
    if index.day_count != own.day_count:
        stated, published = (year_fraction(each.day_count, swap.float_start, swap.float_end) for each in (index, own))
        swap = replace(swap, float_scale=swap.float_scale * stated / published)
    if compounding != "average":
        return swap
    if index.is_overnight:
        return _averaged_nights(swap, index, lockout or 0)
    resets = (swap.float_end - swap.float_start) / (365.25 * index.tenor.years)
    return replace(swap, float_resets=np.maximum(resets, 1.0)) if has_resets else swap


def _two_legs(quote: Quote, indices: Mapping[str, Index], dates: tuple[int, int]) -> Instrument:
    """Build a basis swap, whose quote is a spread on one leg; or a ratio swap, whose quote multiplies the other leg."""
    stated, published = quote.conventions, (indices[quote.index], indices[quote.basis_index or ""])
    if quote.kind == "ratio_swap":
        stated = stated._replace(
            frequency=stated.frequency or _RATIO_FREQUENCY,
            basis_frequency=stated.basis_frequency or stated.frequency or _RATIO_FREQUENCY,
            compounding=stated.compounding or "average",
        )
    legs = [stated.applied_to(published[0]), stated.applied_to(published[1], is_own_leg=False)]
    names = [each.name for each in legs]
    if stated.spread_on not in (None, *names):
        raise ValueError(f"its spread_on is {stated.spread_on}, and its legs are on {' and '.join(names)}")
    payer = names.index(stated.spread_on) if stated.spread_on else int(legs[1].tenor.years < legs[0].tenor.years)
    annuity = (legs[0].fixed_frequency, legs[0].fixed_day_count)
    if is_on_a_leg := "two_swaps" not in (each.basis_style for each in legs):
        for n, frequency in enumerate((stated.frequency, stated.basis_frequency)):
            if legs[n].is_overnight and frequency is None:  # it pays as often as the other leg
                legs[n] = legs[n].with_conventions(frequency=legs[1 - n].frequency)
        annuity = (legs[payer].frequency, legs[payer].day_count)
    own = quoted_swap(legs[0], published[0], dates, stated.compounding, stated.lockout, annuity)
    other = quoted_swap(legs[1], published[1], dates, stated.basis_compounding, stated.lockout, annuity)
    if payer and is_on_a_leg:  # the spread accrues on that leg's calendar
        own = replace(own, fixed_owner=other.fixed_owner, fixed_pay=other.fixed_pay, fixed_accrual=other.fixed_accrual)
    return Instrument(own, 1.0 if payer or quote.kind == "ratio_swap" else -1.0, 0.0, other)


def with_fixing(swap: Swaps, index: Index, fixings: Fixings, sets_node: bool) -> Swaps:
    """Return a leg with its first rate known, if that is published. SIFMA's holds only up to the next Thursday.

    The only period of a leg that `sets_node` is left to the curve, which nothing else would pin there.
    """
    start, end = swap.float_start[:1], swap.float_end[:1]
    if index.name.startswith("USD-SIFMA") and swap.float_resets is not None:
        fixing = index.fixing_calendar.adjust(start - start % 7 - 1, "following")  # day 0 was a Thursday
        cut = start - start % 7 + 7
    elif end[0] > index.deposit_end(start[0]) + _ROLLED_DAYS:  # the first of several resets
        fixing, cut = index.fixing_date(start), index.deposit_end(start)
    elif len(swap.float_start) > sets_node:
        fixing, cut = index.fixing_date(start), end
    else:
        return swap
    if index.is_overnight or cut[0] > end[0] or not fixings.has(index.name, int(fixing[0])):
        return swap
    known = np.full(len(swap.float_start), np.nan)
    known[:1] = fixings.known(index.name, fixing) * year_fraction(index.day_count, start, cut)
    if cut[0] == end[0]:
        return replace(swap, float_known=known)
    names = "float_owner", "float_start", "float_end", "float_pay", "float_scale", "float_resets"
    columns = {name: column for name in names if (column := getattr(swap, name)) is not None}
    split: dict[str, Any] = {name: np.append(column[0], column) for name, column in columns.items()}
    if swap.float_resets is None:  # the rest compounds on it
        split["float_scale"][1] *= 1 + known[0]
    else:
        split["float_resets"][1] = max(swap.float_resets[0] * (end[0] - cut[0]) / (end[0] - start[0]), 1.0)
    split["float_end"][0] = split["float_start"][1] = cut[0]
    return replace(swap, float_known=np.insert(known, 1, np.nan), **split)


def with_fixings(instrument: Instrument, indices: Mapping[str, Index], fixings: Fixings) -> Instrument:
    own, other = instrument.swap, instrument.other
    own = with_fixing(own, indices[own.index], fixings, True)
    return instrument._replace(swap=own, other=other and with_fixing(other, indices[other.index], fixings, False))


def par_instrument(quote: Quote, indices: Mapping[str, Index], as_of: int) -> Instrument:
    stated = quote.conventions
    index = stated.applied_to(indices[quote.index])
    if quote.kind == "ratio_swap" and stated.spot_days is None:  # it is dealt as the other leg's swaps are
        index = replace(index, spot_days=indices[quote.basis_index or ""].spot_days)
    start = _start(quote, index, as_of)
    term = index.tenor if quote.tenor is None else quote.tenor
    simple = quote.kind in ("deposit", "fra")
    end = int(index.deposit_end(start, term)) if simple and isinstance(term, Tenor) else date_after(term, start)
    if start < as_of and not quote.is_rolled:
        raise ValueError(f"it starts on {iso(start)}, before the valuation date")
    if start < as_of:  # its rate holds for what is left
        start = int(index.calendar.adjust(as_of, "following") if index.is_overnight else as_of)
    if index.calendar.adjust(end, index.roll) <= index.calendar.adjust(start, index.roll):
        raise ValueError(f"it ends on {iso(end)}, which is not after its start on {iso(start)}")
    if stated.lockout and "average" not in (stated.compounding, stated.basis_compounding):
        raise ValueError("only an averaged leg takes a lockout")
    if simple:
        return Instrument(single_periods(index, np.array([start]), np.array([end])))
    if quote.basis_index is not None:
        return _two_legs(quote, indices, (start, end))
    return Instrument(quoted_swap(index, indices[quote.index], (start, end), stated.compounding, stated.lockout))
