"""Caplet volatilities, by fixing date and strike, are quoted or are stripped from flat cap volatilities."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from riskbatch.errors import InputError, PricingError
from riskbatch.market.conventions.dates import Tenor, iso, years
from riskbatch.market.conventions.indices import Index
from riskbatch.market.conventions.schedule import make_periods
from riskbatch.market.curves.discount import Curves
from riskbatch.market.fixings import Fixings
from riskbatch.market.quotes import Quote
from riskbatch.market.rates import ForwardRates, compounded_rates, term_rates
from riskbatch.market.swaps import projection_period
from riskbatch.market.volatility.smiles import Knots, Smiles, quoted_values, repair_notes
from riskbatch.numerics.arrays import Flags, Floats, Ints
from riskbatch.numerics.interpolation import bracket, interpolate_each, interpolate_rows
from riskbatch.numerics.options import out_of_the_money

_STRIP_RANGE = np.log(20.0)  # a stripped volatility lies within this factor of the flat one
_NEAREST_STRIKES = 5e-4  # closer than this, two quotes' difference would be read as a steep skew


def caplet_rates(index: Index, fixing: Ints, as_of: int) -> ForwardRates:
    """Return the rates of standard caplets whose first fixing is on these days."""
    nothing_fixed = Fixings(as_of, {})
    if index.is_overnight:
        return compounded_rates(index, fixing, index.deposit_end(fixing, index.cap_frequency), nothing_fixed)
    return term_rates(index, fixing, nothing_fixed)


class _Row(NamedTuple):
    """A row holds the quotes of one caplet expiry, or of one cap term, and the caplets that they cover."""

    caplets: ForwardRates
    rows: Ints
    strikes: Floats
    relative: Flags
    labels: tuple[str, ...]

    def forward(self, curves: Curves) -> float:
        weights = self.caplets.accrual * curves.discount(self.caplets.end, self.caplets.index)
        return float((weights * self.caplets.forwards(curves)).sum() / weights.sum())


@dataclass(frozen=True)
class CapQuotes:
    terms: tuple[_Row, ...]
    flat: bool  # quotes for whole caps, which have to be stripped
    shift: float | None
    is_linear: bool = False  # whether stripped volatilities run in a line from one term's last caplet to the next's

    @cached_property
    def rows(self) -> Ints:
        return np.concatenate([term.rows for term in self.terms])

    @classmethod
    def lay_out(cls, quotes: Sequence[tuple[int, Quote]], index: Index, as_of: int) -> "CapQuotes":
        first = quotes[0][1]
        flat = first.instrument == "cap"
        groups: dict[Tenor | int | None, list[tuple[int, Quote]]] = {}
        for row, quote in quotes:
            groups.setdefault(quote.tenor if flat else quote.expiry, []).append((row, quote))
        terms: dict[int, _Row] = {}
        for when, group in groups.items():
            assert when is not None
            quote = group[0][1]
            if flat:
                assert isinstance(when, Tenor)
                caplets = _cap_rates(index, when, as_of)
            else:
                expiry = index.option_expiry(as_of, when) if isinstance(when, Tenor) else when
                caplets = caplet_rates(index, index.fixing_calendar.adjust([expiry], "following"), as_of)
            if not len(caplets.fixing) or int(caplets.fixing[-1]) in terms:
                raise InputError.at(quote.place, f"{quote.label}: it covers no caplet that a shorter quote does not")
            strikes = np.array([quote.strike for _, quote in group], np.float64)
            rows, labels = np.array([row for row, _ in group]), tuple(quote.label for _, quote in group)
            terms[int(caplets.fixing[-1])] = _Row(caplets, rows, strikes[:, 0], strikes[:, 1] > 0, labels)
        ordered, shift = tuple(terms[last] for last in sorted(terms)), None if first.is_normal else first.shift
        return cls(ordered, flat, shift, first.conventions.stripping == "linear")


def _cap_rates(index: Index, term: Tenor, as_of: int) -> ForwardRates:
    """Return a quoted cap's rates. It starts at spot, and on a term rate leaves out the period that fixes today."""
    spot = index.spot(as_of)
    periods = make_periods(spot, term.after(spot), index.cap_frequency, index.calendar, index.roll, stub="short_back")
    if index.is_overnight:
        return compounded_rates(index, periods.start, periods.end, Fixings(as_of - 7, {}))
    start, end = periods.start[1:], periods.end[1:]
    _, last = projection_period(index, start, end, index.cap_frequency)
    return term_rates(index, index.fixing_date(start), Fixings(as_of, {}), last)


class _Slice(NamedTuple):
    date: int
    time: float
    forward: float
    strikes: Floats
    volatilities: Floats
    rows: Ints  # of its quotes
    relative: Flags


@dataclass(frozen=True)
class CapletSurface:
    """The surface is linear in the first fixing date and the strike, and flat outside. `Smiles` removes arbitrage."""

    as_of: int
    dates: Floats
    strikes: Floats
    table: Floats
    shift: float | None
    quoted: Floats  # like the table: 1 where a date has a quote at that strike
    times: Floats  # of each date's own caplet
    forwards: Floats
    index: str
    rejected: dict[int, tuple[str, str]]
    near: frozenset[tuple[int, int]]  # pairs of quotes on neighbouring dates, which make one knot between those dates
    joined: Ints  # by pair: the earlier date, and the two strikes' columns

    @property
    def notes(self) -> list[str]:
        by_reason: dict[str, list[str]] = {}
        for label, why in self.rejected.values():
            by_reason.setdefault(why, []).append(label)
        notes = [
            f"left out {len(labels)} cap quotes, because {why}; the strikes beside them serve: {', '.join(labels)}"
            for why, labels in by_reason.items()
        ]
        # A Black smile on a negative forward has no prices, and fails the trades that read it.
        rows = np.flatnonzero(self.forwards + (np.inf if self.shift is None else self.shift) > 0)
        if len(rows):
            dates = self.dates[rows].astype(np.int64)
            labels = [f"the {self.index} caplet of {iso(date)}" for date in dates]
            notes += repair_notes(self.smiles(dates, self.times[rows], self.forwards[rows]), labels, "caplet smiles")
        return notes

    def smiles(self, fixing: Ints, times: Floats, forwards: Floats) -> Smiles:
        lower, upper, weight = bracket(self.dates, fixing.astype(np.float64))
        rows = self.table[lower] + weight[:, None] * (self.table[upper] - self.table[lower])
        shifts = None if self.shift is None else np.full(len(fixing), self.shift)
        if self.quoted.sum(axis=1).max() <= 1:
            return Smiles(forwards, times, shifts, lambda strikes: interpolate_rows(self.strikes, rows, strikes))
        shares = self.quoted[lower] + weight[:, None] * (self.quoted[upper] - self.quoted[lower])
        knots = Knots(np.tile(self.strikes, (len(fixing), 1)), np.where(shares > 0, shares, -1.0))
        joined_smiles, places, heights = self._join(knots, rows, lower, weight)

        def interpolated(strikes: Floats) -> Floats:
            volatilities = interpolate_rows(self.strikes, rows, strikes)
            if len(joined_smiles):
                volatilities[joined_smiles] = interpolate_each(strikes[joined_smiles], places, heights)
            return volatilities

        return Smiles(forwards, times, shifts, interpolated, knots)

    def _join(self, knots: Knots, rows: Floats, lower: Ints, weight: Floats) -> tuple[Ints, Floats, Floats]:
        """Make one knot of each near pair, in place. Return the smiles that have one, their knots and their values.

        The slope between two knots that nearly meet sets the repair on both sides, and jumps as a bump swaps them.
        """
        smile, pair = np.nonzero((lower[:, None] == self.joined[:, 0]) & (weight[:, None] > 0))
        if not len(smile):
            return smile, rows[:0], rows[:0]
        (date, first, second), share, heights = self.joined[pair].T, weight[smile], rows.copy()
        knots.strikes[smile, first] += share * (self.strikes[second] - self.strikes[first])
        heights[smile, first] = (1 - share) * self.table[date, first] + share * self.table[date + 1, second]
        knots.weights[smile, first], knots.weights[smile, second] = 1.0, -1.0
        joined_smiles = np.unique(smile)
        order = np.argsort(
            np.where(knots.weights[joined_smiles] > 0, knots.strikes[joined_smiles], np.inf), axis=1, kind="stable"
        )
        for table in (knots.strikes, knots.weights, heights):
            table[joined_smiles] = np.take_along_axis(table[joined_smiles], order, 1)
        is_knot = knots.weights[joined_smiles] > 0
        used = slice(is_knot.sum(axis=1).max())
        return (
            joined_smiles,
            np.where(is_knot, knots.strikes[joined_smiles], np.inf)[:, used],
            heights[joined_smiles, used],
        )


def _near_pairs(slices: list[_Slice], base: CapletSurface | None) -> Iterator[tuple[int, int, int]]:
    """Yield a slice, and a quote's place in it and in the next. A bumped surface keeps the pairs of its `base`."""
    for n, (one, other) in enumerate(pairwise(slices)):
        if one.rows[0] == other.rows[0] or not (one.relative.any() or other.relative.any()):
            continue
        gaps = np.abs(one.strikes[:, None] - other.strikes)
        is_nearest = (gaps == gaps.min(axis=0)) & (gaps == gaps.min(axis=1, keepdims=True))
        is_near = is_nearest & (one.relative[:, None] | other.relative)
        for i, j in np.argwhere(is_near if base else is_near & (gaps < _NEAREST_STRIKES)).tolist():
            if base is None or (one.rows[i], other.rows[j]) in base.near:
                yield n, i, j


def _surface(
    slices: list[_Slice],
    index: str,
    as_of: int,
    shift: float | None,
    rejected: dict[int, tuple[str, str]],
    base: CapletSurface | None,
) -> CapletSurface:
    strikes = np.unique(np.concatenate([each.strikes for each in slices]))
    table = np.array([np.interp(strikes, each.strikes, each.volatilities) for each in slices])
    quoted = np.zeros(table.shape)
    for row, each in zip(quoted, slices, strict=True):
        row[np.searchsorted(strikes, each.strikes)] = 1.0
    dates, times, forwards = np.array([(each.date, each.time, each.forward) for each in slices]).T.copy()
    near, joined = set(), []
    for n, i, j in _near_pairs(slices, base):
        near.add((int(slices[n].rows[i]), int(slices[n + 1].rows[j])))
        first, second = np.searchsorted(strikes, [slices[n].strikes[i], slices[n + 1].strikes[j]]).tolist()
        joined += [(n, first, second)] * (first != second)
    pairs = frozenset(near), np.array(joined, np.int64).reshape(-1, 3)
    return CapletSurface(as_of, dates, strikes, table, shift, quoted, times, forwards, index, rejected, *pairs)


def _strip(
    term: _Row, strikes: Floats, flat: Floats, curves: Curves, earlier: CapletSurface | None, quotes: CapQuotes
) -> tuple[Floats, Flags]:
    """Return, for each quote, the volatility of the term's last caplet that reprices it, and whether any does."""
    caplets, shift = term.caplets, quotes.shift
    forwards, times = caplets.forwards(curves), caplets.variance_times(curves.as_of)
    weights = (caplets.accrual * curves.discount(caplets.end, caplets.index))[:, None]
    table = np.broadcast_to(strikes, (len(forwards), len(strikes)))
    signs = out_of_the_money(forwards[:, None], table)
    new = caplets.fixing > (-np.inf if earlier is None else earlier.dates[-1])

    def time_values(volatilities: Floats, part: Flags, times: Floats = times) -> Floats:
        deviations = volatilities * np.sqrt(times[part, None])
        values = quoted_values(forwards[part, None], table[part], deviations, shift, signs[part])
        return (weights[part] * values).sum(axis=0)

    # The shorter caplets count as they will be priced, so that their repairs do not carry into this cap.
    known = np.zeros(len(strikes))
    if earlier is not None and not new.all():
        smiles = earlier.smiles(caplets.fixing[~new], times[~new], forwards[~new])
        known = (weights[~new] * smiles.values(table[~new], signs[~new])).sum(axis=0)
    # A flat quote runs in full to each caplet's last fixing, also where the rate is compounded.
    whole = time_values(flat, new | ~new, years(caplets.last_fixing - curves.as_of))
    worthless = whole < 1e-200  # such a quote says nothing, and its own volatility serves
    target = np.log(np.maximum(whole - known, 1e-300))
    x, shares, held = np.zeros(len(strikes)), np.ones((1, 1)), np.zeros(1)
    if quotes.is_linear and earlier is not None:
        shares = ((caplets.fixing[new] - earlier.dates[-1]) / (caplets.fixing[-1] - earlier.dates[-1]))[:, None]
        held = (1 - shares) * np.interp(strikes, earlier.strikes, earlier.table[-1])
    for _ in range(40):
        value, bumped = (
            np.log(np.maximum(time_values(held + shares * flat * np.exp(x + h), new), 1e-300)) for h in (0.0, 1e-6)
        )
        step = np.where(worthless, 0.0, (target - value) / np.maximum((bumped - value) / 1e-6, 1e-3))
        x, before = np.clip(x + np.clip(step, -1, 1), -_STRIP_RANGE, _STRIP_RANGE), x
        if np.abs(x - before).max() < 1e-12:
            break
    return flat * np.exp(x), (np.abs(x) < _STRIP_RANGE) & (worthless | (target > np.log(1e-300)))


def build_caplets(
    quotes: CapQuotes, values: Floats, curves: Curves, base: CapletSurface | None = None
) -> CapletSurface:
    """Flat quotes are stripped term by term, with one volatility for a term's new caplets at each strike.

    A bumped surface leaves out the quotes that its `base` did.
    """
    slices: list[_Slice] = []
    rejected = {} if base is None else dict(base.rejected)
    for term in quotes.terms:
        caplets = term.caplets
        strikes, vols = term.strikes + term.forward(curves) * term.relative, values[term.rows]
        matched = np.ones(len(vols), np.bool_)
        if quotes.flat:
            earlier = _surface(slices, caplets.index, curves.as_of, quotes.shift, {}, base) if slices else None
            vols, matched = _strip(term, strikes, vols, curves, earlier, quotes)
        if base is None:
            gaps = np.abs(strikes[:, None] - strikes[~term.relative]).min(axis=1, initial=np.inf)
            for place in np.flatnonzero(term.relative & (gaps < _NEAREST_STRIKES)):
                rejected[term.rows[place]] = term.labels[place], "a fixed strike is within 5 bp"
            for place in np.flatnonzero(~matched):
                rejected[term.rows[place]] = term.labels[place], "the shorter caps leave no caplet volatility that fits"
        kept = np.flatnonzero(~np.isin(term.rows, list(rejected)))
        if len(kept):
            kept = kept[np.argsort(strikes[kept])]
            new = np.flatnonzero(caplets.fixing > (slices[-1].date if slices else -np.inf))
            times, forwards = caplets.variance_times(curves.as_of), caplets.forwards(curves)
            smile = strikes[kept], vols[kept], term.rows[kept], term.relative[kept]
            ends = {new[-1]} if quotes.is_linear and slices else {new[0], new[-1]}
            slices += [_Slice(caplets.fixing[n], times[n], forwards[n], *smile) for n in sorted(ends)]
    if not slices:
        raise PricingError("none of the cap quotes can be used")
    return _surface(slices, caplets.index, curves.as_of, quotes.shift, rejected, base)
