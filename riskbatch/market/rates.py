"""An index is observed as term and compounded overnight rates, swap rates, and their spreads.

Each object holds a run of observations. `known` is the rate where it is already fixed, and NaN elsewhere.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from riskbatch.market.baskets import Baskets
from riskbatch.market.conventions.accruals import accruals
from riskbatch.market.conventions.dates import Tenor, years
from riskbatch.market.conventions.indices import Index
from riskbatch.market.curves.discount import Curve, Curves
from riskbatch.market.fixings import Fixings
from riskbatch.market.swaps import Swaps, standard_swaps
from riskbatch.numerics.arrays import Flags, Floats, Ints, end_to_end, ragged_range, sum_by


class DailyRates(NamedTuple):
    """Daily rates are those within each period that are still to fix, where their product does not telescope."""

    owner: Ints
    start: Ints
    end: Ints
    scale: Floats  # the accrual that the rate is paid for, over its own
    spread: Floats | None = None  # times that accrual, where a spread compounds with the rate

    def interest(self, curve: Curve) -> Floats:
        interest = self.scale * curve.excess_growth(self.start, self.end)
        return interest if self.spread is None else interest + self.spread

    def take(self, rows: Ints) -> "DailyRates":
        keep = np.isin(self.owner, rows)
        spread = None if self.spread is None else self.spread[keep]
        return DailyRates(
            np.searchsorted(rows, self.owner[keep]), self.start[keep], self.end[keep], self.scale[keep], spread
        )


@dataclass(frozen=True)
class ForwardRates:
    """A forward rate is (realised × P(start) / P(end) − 1) / accrual: a term rate, or a compounded overnight one."""

    index: str
    compounded: bool
    first_fixing: Ints
    fixing: Ints  # of a compounded rate, the first day that is still to fix
    last_fixing: Ints
    start: Ints
    end: Ints
    accrual: Floats
    realised: Floats
    unfixed: Floats  # the share of the accrual whose rates are still to fix
    known: Floats
    daily: DailyRates | None = None
    so_far: Floats | None = None  # in a period that is running, the rate compounded up to the valuation date

    def forwards(self, curves: Curves) -> Floats:
        return np.where(np.isnan(self.known), self.excess_growth(curves) / self.accrual, self.known)

    def excess_growth(self, curves: Curves) -> Floats:
        curve = curves.projection(self.index)
        if self.daily is None:
            future = curve.excess_growth(self.start, self.end)
        else:
            days = np.log1p(self.daily.interest(curve))
            future = np.expm1(sum_by(self.daily.owner, days, len(self.known)))
        return self.realised * future + (self.realised - 1)

    def slope(self, excess: Floats) -> Floats:
        """Return the slope of the excess growth in the logarithm of P(start) / P(end)."""
        return 1 + excess

    def last_dates(self) -> dict[str, int]:
        """Return the last date that is read on each curve, by index."""
        return {self.index: int(self.end[-1] if self.daily is None else self.daily.end.max(initial=self.end[-1]))}

    def ratio(self, curves: Curves, dates: Ints | None = None) -> tuple[Baskets, Baskets]:
        """Return the baskets whose ratio is the rate's forward on these dates, by default its fixing."""
        dates = self.fixing if dates is None else dates
        rows = np.arange(len(dates))
        excess = self.excess_growth(curves)
        slope = self.slope(excess)
        weights = end_to_end(slope, (1 + excess - slope) - 1)
        top = Baskets.collect(dates, np.tile(rows, 2), np.concatenate([self.start, self.end]), weights)
        return top, Baskets.single(dates, self.end, self.accrual)

    def variance_times(self, as_of: int) -> Floats:
        """Return the time over which the rate gathers variance, if its volatility is constant."""
        to_fixing = years(np.maximum(self.fixing - as_of, 0))
        if not self.compounded:
            return to_fixing
        # Each day that fixes takes its share of the rate out of play: the integral of a square.
        return (to_fixing + years(self.last_fixing - self.fixing) / 3) * self.unfixed**2

    def take(self, rows: Ints) -> Self:
        names = ("first_fixing", "fixing", "last_fixing", "start", "end", "accrual", "realised", "unfixed", "known")
        columns = {name: getattr(self, name)[rows] for name in (*names, *("so_far",) * (self.so_far is not None))}
        return replace(self, daily=self.daily and self.daily.take(rows), **columns)


@dataclass(frozen=True)
class AveragedRates(ForwardRates):
    """The interest of the rates within each period is added, and earns none itself."""

    def excess_growth(self, curves: Curves) -> Floats:
        assert self.daily is not None
        return (
            self.realised
            - 1
            + sum_by(self.daily.owner, self.daily.interest(curves.projection(self.index)), len(self.known))
        )

    def slope(self, excess: Floats) -> Floats:
        return np.ones_like(excess)


@dataclass(frozen=True)
class RatesLessSpread(ForwardRates):
    """These rates compound with a spread, which is then taken off, so a smile is read near the index's own level."""

    spread: float | Floats = 0.0

    def excess_growth(self, curves: Curves) -> Floats:
        return super().excess_growth(curves) - self.spread * self.accrual

    def slope(self, excess: Floats) -> Floats:
        return 1 + excess + self.spread * self.accrual

    def take(self, rows: Ints) -> Self:
        return replace(super().take(rows), spread=np.broadcast_to(self.spread, len(self.known))[rows])


def plus_spread(rates: ForwardRates, spread: float | Floats) -> ForwardRates:
    """Return the rates with a spread added, which earns no interest."""
    moved = replace(rates, known=rates.known + spread, so_far=None if rates.so_far is None else rates.so_far + spread)
    if isinstance(moved, AveragedRates):
        return replace(moved, realised=moved.realised + spread * moved.accrual)
    if isinstance(moved, RatesLessSpread):
        return replace(moved, spread=moved.spread - spread)
    return RatesLessSpread(**vars(moved), spread=-spread)


@dataclass(frozen=True)
class BlendedRates(ForwardRates):
    """A blended rate is a weighted sum L of term rates, which stands for the rate over each period.

    Where it is `discounted` over an accrual τ, it is L / (1 + τ L), and is paid at the period's start.
    """

    parts: tuple[tuple[Floats, ForwardRates], ...] = ()
    discounted: Floats | None = None

    def excess_growth(self, curves: Curves) -> Floats:
        rates = np.sum([weights * part.forwards(curves) for weights, part in self.parts], axis=0)
        return self.accrual * (rates if self.discounted is None else rates / (1 + self.discounted * rates))

    def slope(self, excess: Floats) -> Floats:
        return 1 + excess if self.discounted is None else 1 - excess

    def last_dates(self) -> dict[str, int]:
        return {name: date for _, part in self.parts for name, date in part.last_dates().items()}

    def take(self, rows: Ints) -> Self:
        parts = tuple((weights[rows], part.take(rows)) for weights, part in self.parts)
        return replace(
            super().take(rows), parts=parts, discounted=None if self.discounted is None else self.discounted[rows]
        )


@dataclass(frozen=True)
class SwapRates:
    swaps: Swaps
    fixing: Ints
    known: Floats

    @property
    def index(self) -> str:
        return self.swaps.index

    @property
    def last_fixing(self) -> Ints:
        return self.fixing

    def forwards(self, curves: Curves) -> Floats:
        return np.where(np.isnan(self.known), self.swaps.par_rates(curves), self.known)

    def ratio(self, curves: Curves, dates: Ints | None = None) -> tuple[Baskets, Baskets]:
        return self.swaps.baskets(curves, self.fixing if dates is None else dates)

    def last_dates(self) -> dict[str, int]:
        return {self.index: self.swaps.float_pay.item(-1)}

    def variance_times(self, as_of: int) -> Floats:
        return years(np.maximum(self.fixing - as_of, 0))

    def take(self, rows: Ints) -> "SwapRates":
        return SwapRates(self.swaps.take(rows), self.fixing[rows], self.known[rows])


SingleRates = ForwardRates | SwapRates


@dataclass(frozen=True)
class SpreadRates:
    """A spread is one rate less another."""

    long: SingleRates
    short: SingleRates

    @property
    def fixing(self) -> Ints:
        return np.minimum(self.long.fixing, self.short.fixing)

    @property
    def last_fixing(self) -> Ints:
        return np.maximum(self.long.last_fixing, self.short.last_fixing)

    @property
    def known(self) -> Floats:
        return self.long.known - self.short.known

    def forwards(self, curves: Curves) -> Floats:
        return self.long.forwards(curves) - self.short.forwards(curves)

    def take(self, rows: Ints) -> "SpreadRates":
        return SpreadRates(self.long.take(rows), self.short.take(rows))


Rates = ForwardRates | SwapRates | SpreadRates


def components(rates: Rates) -> list[tuple[float, SingleRates]]:
    """Return the single rates that add up to this one, with their signs."""
    return [(1.0, rates.long), (-1.0, rates.short)] if isinstance(rates, SpreadRates) else [(1.0, rates)]


def paid_naturally(rates: ForwardRates, pay: Ints) -> Flags:
    """Return whether a rate is paid near enough to its own end to take no convexity adjustment.

    Three weeks covers payment lags and lookbacks, and is shorter than any term index.
    """
    is_discounted = isinstance(rates, BlendedRates) and rates.discounted is not None
    return np.abs(pay - (rates.start if is_discounted and not rates.compounded else rates.end)) <= 21


def term_rates(index: Index, fixing: Ints, fixings: Fixings, end: Ints | None = None) -> ForwardRates:
    """Return the index as it fixes on these days; for an overnight index, that one night's rate."""
    start = index.value_date(fixing)
    end = index.deposit_end(start) if end is None else end
    accrual = accruals(index.day_count, start, end, index.calendar)
    known = fixings.known(index.name, fixing)
    ones = np.ones(len(start))
    return ForwardRates(index.name, False, fixing, fixing, fixing, start, end, accrual, ones, ones, known)


def swap_rate_name(index: str, months: int) -> str:
    """Return a swap rate's name in the fixings file."""
    return f"{index}-CMS{Tenor(months)}"


def swap_rates(index: Index, fixing: Ints, ends: Tenor | int, fixings: Fixings) -> SwapRates:
    """Return the rates of the swaps that start at spot, and run for a tenor or to one unadjusted date."""
    start = index.spot(fixing)
    swaps = standard_swaps(index, start, ends.after(start) if isinstance(ends, Tenor) else ends)
    known = np.full(len(fixing), np.nan)
    months = np.round(12 * swaps.tenors).astype(np.int64)
    for length in np.unique(months if fixings.agreed else months[fixing <= fixings.as_of]):
        same = months == length
        known[same] = fixings.known(swap_rate_name(index.name, int(length)), fixing[same])
    return SwapRates(swaps, fixing, known)


class DailyTerms(NamedTuple):
    """Daily terms say how each day's rate counts. The arrays are by period."""

    is_averaged: bool = False
    is_annual: bool = False  # it grows 1 to (1 + rate) ^ accrual
    spread: Floats | None = None
    bounds: tuple[Floats, Floats] | None = None  # on the rate with that spread; they apply here only to what has fixed

    def interest(self, rates: Floats, weights: Floats, owner: Ints) -> Floats:
        rates = rates if self.spread is None else rates + self.spread[owner]
        rates = rates if self.bounds is None else rates.clip(self.bounds[0][owner], self.bounds[1][owner])
        return np.expm1(np.log1p(rates) * weights) if self.is_annual else rates * weights


_PLAIN = DailyTerms()


def _grown(owner: Ints, interest: Floats, count: int, is_averaged: bool) -> Floats:
    return 1 + sum_by(owner, interest, count) if is_averaged else np.exp(sum_by(owner, np.log1p(interest), count))


def _so_far(owner: Ints, rates: Floats, passed: Floats, is_running: Flags, terms: DailyTerms) -> Floats:
    """Return the running periods' rates, from the part of each day's or reset's accrual that has `passed`."""
    count, rows = len(is_running), (passed > 0) & is_running[owner]
    growth = _grown(owner[rows], terms.interest(rates, passed, owner)[rows], count, terms.is_averaged)
    accrued = sum_by(owner[rows], passed[rows], count)
    return np.divide(growth - 1, accrued, out=np.full(count, np.nan), where=accrued > 0)


def chained_rates(
    resets: ForwardRates, owner: Ints, start: Ints, end: Ints, weights: Floats, terms: DailyTerms, as_of: int
) -> ForwardRates:
    """Compound or average term rates over each period. Reset r accrues `weights[r]`, from `start[r]` to `end[r]`.

    A reset may itself be a compounded rate with a spread, of which a part has fixed.
    """
    count, future = int(owner[-1]) + 1, np.isnan(resets.known)
    first, last = np.searchsorted(owner, np.arange(count)), np.searchsorted(owner, np.arange(count), side="right") - 1
    realised = _grown(owner[~future], terms.interest(resets.known, weights, owner)[~future], count, terms.is_averaged)
    accrual, left = sum_by(owner, weights, count), sum_by(owner, weights * future * resets.unfixed, count)
    upcoming = np.minimum(first + np.bincount(owner[~future], minlength=count), last)
    added = (resets.realised - 1) / resets.accrual - (resets.spread if isinstance(resets, RatesLessSpread) else 0.0)
    spread = ((added if terms.spread is None else added + terms.spread[owner]) * weights)[future]
    scale = (weights * resets.realised / resets.accrual)[future]
    daily = DailyRates(owner[future], resets.start[future], resets.end[future], scale, spread if spread.any() else None)
    known = np.where(left > 0, np.nan, (realised - 1) / accrual)
    passed = weights * np.clip((as_of - start) / (end - start), 0.0, 1.0)
    running = resets.known if resets.so_far is None else np.where(future, resets.so_far, resets.known)
    so_far = _so_far(owner, running, passed, end[last] > as_of, terms) if passed.any() else None
    start, end = (resets.start, resets.end) if resets.compounded else (start, end)
    return (AveragedRates if terms.is_averaged else ForwardRates)(
        resets.index,
        True,
        resets.first_fixing[first],
        resets.fixing[upcoming],
        resets.last_fixing[last],
        start[upcoming],
        end[last],
        accrual,
        realised,
        left / accrual,
        known,
        daily,
        so_far,
    )


def compounded_rates(
    index: Index,
    start: Ints,
    end: Ints,
    fixings: Fixings,
    *,
    lookback: int = 0,
    lockout: int = 0,
    observation_shift: bool = False,
    terms: DailyTerms = _PLAIN,
) -> ForwardRates:
    """Return an overnight rate compounded daily over each period.

    With a lookback, each day takes the rate of that many business days before; with an observation shift
    it takes that day's weight too. With a lockout, the last days repeat the rate of the day before them.
    """
    calendar, today = index.fixing_calendar, fixings.as_of
    is_running = (start < today) & (today < end)
    if observation_shift and lookback:
        today = int(calendar.advance(today, -lookback)) if is_running.any() else today
        start, end, lookback = calendar.advance(start, -lookback), calendar.advance(end, -lookback), 0
    # Days are counted in business days. A period that starts on a holiday opens at the rate before it.
    first, last = calendar.count_before(start + 1) - 1, calendar.count_before(end) - 1
    last_observed = np.maximum(last - lockout, first)
    first_fixing, last_fixing = calendar.nth(first - lookback), calendar.nth(last_observed - lookback)
    telescopes = not (lookback or lockout or terms.is_averaged) and terms.spread is None and terms.bounds is None
    fraction = partial(accruals, index.day_count, calendar=calendar)

    by_day = np.flatnonzero((first_fixing <= fixings.as_of) | (not telescopes))
    place, day = ragged_range((last - first + 1)[by_day])
    owner = by_day[place]
    day += first[owner]
    opens = np.maximum(calendar.nth(day), start[owner])
    closes = np.minimum(calendar.nth(day + 1), end[owner])
    weight = fraction(opens, closes)
    observed = np.minimum(day, last_observed[owner]) - lookback
    published = fixings.known(index.name, calendar.nth(observed))
    future = np.isnan(published)

    count = len(start)
    realised = _grown(owner[~future], terms.interest(published, weight, owner)[~future], count, terms.is_averaged)
    elapsed = np.bincount(owner[~future], minlength=count)
    finished = elapsed > last - first
    accrual = fraction(start, end)
    fixing = np.minimum(calendar.nth(first + elapsed - lookback), last_fixing)
    daily = None
    if telescopes:
        window = np.where(elapsed > 0, np.minimum(calendar.nth(first + elapsed), end), start), end
    else:
        nights = calendar.nth(observed[future]), calendar.nth(observed[future] + 1)
        spread = None if terms.spread is None else (terms.spread[owner] * weight)[future]
        daily = DailyRates(owner[future], *nights, weight[future] / fraction(*nights), spread)
        window = fixing, np.maximum(calendar.nth(last + 1 - lookback), fixing)
    known = np.where(finished, (realised - 1) / accrual, np.nan)
    unfixed = 1 - sum_by(owner[~future], weight[~future], count) / accrual
    so_far = None
    if is_running.any():
        so_far = _so_far(owner, published, fraction(opens, np.clip(today, opens, closes)), is_running, terms)
    return (AveragedRates if terms.is_averaged else ForwardRates)(
        index.name, True, first_fixing, fixing, last_fixing, *window, accrual, realised, unfixed, known, daily, so_far
    )


@dataclass(frozen=True)
class RatesByPeriod:
    """This table holds an overnight index's plain `compounded_rates` for many periods, to be looked up by leg."""

    index: str
    keys: Ints  # of the periods, ascending
    dates: Ints  # by period, and then in the order of the fields of `ForwardRates`, with whether it is running last
    figures: Floats  # the same, with the rate so far last

    @classmethod
    def of(cls, index: Index, start: Ints, end: Ints, fixings: Fixings) -> "RatesByPeriod":
        keys, firsts = np.unique((start << 32) + (end - start), return_index=True)
        x = compounded_rates(index, start[firsts], end[firsts], fixings)
        is_running = (start[firsts] < fixings.as_of) & (fixings.as_of < end[firsts])
        dates = x.first_fixing, x.fixing, x.last_fixing, x.start, x.end, is_running
        figures = x.accrual, x.realised, x.unfixed, x.known, x.known * np.nan if x.so_far is None else x.so_far
        return cls(index.name, keys, np.column_stack(dates), np.column_stack(figures))

    def over(self, start: Ints, end: Ints) -> ForwardRates | None:
        """Return what `compounded_rates` would for these periods, or None unless the table has them all."""
        places = self.keys.searchsorted(keys := (start << 32) + (end - start))
        if not len(self.keys) or (self.keys.take(places, mode="clip") != keys).any():
            return None
        (*dates, is_running), (*figures, so_far) = (x.take(places, 0).T.copy() for x in (self.dates, self.figures))
        columns: list[Any] = [*dates, *figures, None, so_far if is_running.any() else None]
        return ForwardRates(self.index, True, *columns)
