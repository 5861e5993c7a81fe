"""This module turns one curve's quotes into its nodes and instruments."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from riskbatch.errors import InputError, PricingError, Problem
from riskbatch.market.conventions.accruals import accruals
from riskbatch.market.conventions.dates import Tenor, iso, years
from riskbatch.market.conventions.indices import Index
from riskbatch.market.conventions.quoting import NO_CONVENTIONS, TIMES_A_YEAR
from riskbatch.market.curves.cross_quotes import CrossInstrument, cross_instrument, cross_quotes, with_first_rates
from riskbatch.market.curves.discount import Curve
from riskbatch.market.curves.futures import FuturesConvexity
from riskbatch.market.curves.instruments import (
    BasisLegs,
    CurveInstruments,
    Instrument,
    Settled,
    ZeroRates,
    date_after,
    future_instrument,
)
from riskbatch.market.curves.par_quotes import par_instrument, with_fixings
from riskbatch.market.curves.priorities import outranked
from riskbatch.market.curves.settings import CurveDefinition, CurveSettings
from riskbatch.market.fixings import Fixings
from riskbatch.market.quotes import BASIS_KINDS, CROSS_KINDS, NODE_KINDS, Quote, spots_among
from riskbatch.market.swaps import join_swaps
from riskbatch.numerics.arrays import Ints

_CROWDED_DAYS = 10
_PRECEDENCE = (
    *NODE_KINDS[::-1],
    "swap",
    "ois",
    "basis_swap",
    "ratio_swap",
    "future",
    "fra",
    "deposit",
    *CROSS_KINDS[::-1],
)
_USUAL_VOLATILITY, _LARGEST_OMISSION = 0.01, 3e-4


class _Candidate(NamedTuple):
    row: int
    quote: Quote
    instrument: Instrument | None  # None for a zero rate or a discount factor
    reads_to: int  # the end of its last rate
    last_date: int  # with any payment lag
    cross: CrossInstrument | None = None


def _node_date(quote: Quote, index: Index, as_of: int) -> int:
    """Return a zero rate's or discount factor's date: from today and unadjusted, unless it states how to find it."""
    stated = quote.conventions
    if not isinstance(quote.tenor, Tenor) or stated[:4] == (None,) * 4:
        return date_after(quote.tenor, as_of)
    index = stated._replace(roll=stated.roll or "following", end_of_month=bool(stated.end_of_month)).applied_to(index)
    start = index.calendar.advance(as_of, stated.spot_days) if stated.spot_days else as_of
    return int(index.deposit_end(start, quote.tenor))


def _zero_rates(chosen: Sequence[_Candidate], nodes: Ints, indices: Mapping[str, Index], as_of: int) -> ZeroRates:
    times, periods = years(nodes - as_of), np.zeros(len(nodes))
    for place, (_, quote, instrument, *_) in enumerate(chosen):
        stated = NO_CONVENTIONS if quote.kind in CROSS_KINDS else quote.conventions
        if quote.kind == "discount_factor":
            times[place] = years(max(date_after(quote.tenor, as_of) - as_of, 1))  # as `as_rate` has it
        elif instrument is None and stated.day_count is not None:
            calendar = stated.applied_to(indices[quote.index]).calendar
            times[place] = accruals(stated.day_count, np.array([as_of]), nodes[place : place + 1], calendar)[0]
        if instrument is None and stated.compounding not in (None, "continuous"):
            periods[place] = times[place] * TIMES_A_YEAR.get(stated.compounding or "", 0) or 1.0
    is_spread = np.array([each.quote.kind == "zero_spread" for each in chosen])
    return ZeroRates(times, periods if periods.any() else None, is_spread)


def _candidate(
    row: int,
    quote: Quote,
    market: Sequence[Quote],
    indices: Mapping[str, Index],
    fixings: Fixings,
    settings: CurveSettings,
) -> _Candidate:
    if quote.kind in CROSS_KINDS:
        cross = cross_instrument(quote, spots_among(market), indices, settings.pairs, fixings.as_of)
        cross = with_first_rates(cross, indices, fixings) if quote.conventions.takes_fixings else cross
        return _Candidate(row, quote, None, cross.end, cross.last_date, cross)
    if quote.kind in NODE_KINDS:
        instrument, reads_to = None, _node_date(quote, indices[quote.index], fixings.as_of)
        last = reads_to
    else:
        if quote.kind == "future":
            instrument = future_instrument(quote, indices[quote.index], fixings, settings.futures, market)
        else:
            instrument = par_instrument(quote, indices, fixings.as_of)
            instrument = with_fixings(instrument, indices, fixings) if quote.conventions.takes_fixings else instrument
        swap = instrument.swap
        reads_to = int(swap.float_end.max() if swap.float_resets is None else max(swap.float_end.max(), swap.end[0]))
        # A rate that is quoted up to a date, such as a central bank's meeting, steps on that date.
        is_dated = indices[quote.index].is_overnight and isinstance(quote.tenor, int)
        is_at_maturity = quote.conventions.node == "maturity" if quote.conventions.node else is_dated
        last = reads_to if is_at_maturity else int(max(reads_to, swap.float_pay[-1], swap.fixed_pay[-1]))
    if reads_to <= fixings.as_of:
        raise ValueError("its date is not after the valuation date")
    return _Candidate(row, quote, instrument, reads_to, last)


def _clash(new: _Candidate, old: _Candidate, as_of: int) -> str | None:
    """Return why the two quotes cannot both set a node, or None if they can."""
    rival = f"{old.quote.label} ({old.quote.place})"
    if new.reads_to == old.reads_to or (new.last_date == old.last_date > as_of + 14):
        return f"it ends on {iso(new.reads_to)}, as {rival} does"
    is_near = new.quote.kind != old.quote.kind and abs(new.reads_to - old.reads_to) < _CROWDED_DAYS
    is_near &= new.quote.conventions.segment is None  # segments have settled their own overlaps
    if is_near and new.quote.kind == "fx_forward" and old.cross is not None:
        return f"it ends within days of {rival}"
    is_crowded = is_near and new.quote.kind == "future"
    if is_crowded and new.quote.optional and old.quote.kind in ("ois", "swap", "basis_swap"):
        return f"it ends within days of {rival}"
    return None


def _giving_way(quotes: Sequence[tuple[int, Quote]], candidate: Callable[[int, Quote], _Candidate]) -> set[int]:
    """Return the rows of the quotes that a segment of higher priority covers."""
    ranked: list[_Candidate] = []
    for row, quote in quotes if len({quote.conventions.priority for _, quote in quotes}) > 1 else ():
        with suppress(ValueError, PricingError):  # it is named when the quotes are chosen
            ranked.append(candidate(row, quote))
    places = outranked([each.quote.conventions for each in ranked], [each.last_date for each in ranked])
    return {ranked[place].row for place in places}


def _chosen(
    quotes: Sequence[tuple[int, Quote]], candidate: Callable[[int, Quote], _Candidate], as_of: int
) -> tuple[list[_Candidate], list[str]]:
    """Return the quotes that set nodes, and notes on those left out. Of two that clash, the longer kind stays."""
    chosen, left_out, problems = list[_Candidate](), list[str](), list[Problem]()
    giving_way = _giving_way(quotes, candidate)
    for row, quote in sorted(quotes, key=lambda item: _PRECEDENCE.index(item[1].kind)):
        if row in giving_way:
            continue
        can_go = quote.optional or quote.is_rolled
        try:
            new = candidate(row, quote)
            for old in chosen:
                if why := _clash(new, old, as_of):
                    # A deposit beside the swap for the same night is no mistake, in any file.
                    can_go |= quote.kind != old.quote.kind and new.last_date != old.last_date
                    can_go |= (quote.kind, old.quote.kind) == ("deposit", "future")  # nor on a contract's last day
                    can_go |= quote.kind == "fx_forward" != old.quote.kind  # nor where forwards and swaps overlap
                    raise ValueError(why)
            chosen.append(new)
        except (ValueError, PricingError) as error:
            problems.append(Problem(quote.place, f"{quote.label}: {error}"))
            left_out += [f"left out {quote.label}: {error}"] * (can_go or isinstance(error, Settled))
    if len(problems) > len(left_out) or not chosen:
        raise InputError(problems)
    return sorted(chosen, key=lambda each: each.reads_to), left_out


def _nodes(chosen: Sequence[_Candidate]) -> Ints:
    """Put a node at each quote's last date, unless a payment lag would reach into the next quote's nights."""
    reads_to, last = np.array([each.reads_to for each in chosen]), np.array([each.last_date for each in chosen])
    return np.where(last < np.append(reads_to[1:], last[-1] + 1), last, reads_to)


def _convexity_guesses(name: str, par: Sequence[Instrument]) -> tuple[str, ...]:
    if not (volatilities := [instrument.volatility for instrument in par if instrument.volatility is not None]):
        return ()
    low, high = 1e4 * min(volatilities), 1e4 * max(volatilities)
    how = f"Ho and Lee's convexity, at the market's volatilities of {low:.0f} to {high:.0f} bp"
    how = how if high else "no convexity, since the market has no volatilities"
    return (f"the {len(volatilities)} {name} futures take {how} (job key futures_convexity)",)


def _first_unadjusted(par: Sequence[Instrument], as_of: int) -> int | None:
    usual = FuturesConvexity(_USUAL_VOLATILITY, 0.0)
    periods = [(int(each.swap.start[0]), int(each.swap.end[0])) for each in par if each.volatility == 0]
    return next(
        (
            start
            for start, end in periods
            if usual.adjustment((start - as_of) / 365, (end - as_of) / 365, True) > _LARGEST_OMISSION
        ),
        None,
    )


def _check_together(quotes: Sequence[Quote], definition: CurveDefinition, settings: CurveSettings) -> None:
    """Raise InputError at a quote that cannot be one of this curve's."""
    swaps, name = [quote for quote in quotes if quote.kind in ("ois", "swap")], definition.name
    for quote in quotes:
        base, why = settings.curve_of(quote.basis_index or ""), None
        if quote.kind in CROSS_KINDS:
            if set(quote.pair) != set(pair := next(each.pair for each in quotes if each.kind in CROSS_KINDS)):
                why = f"the curve {name} has quotes between {' and '.join(pair)}"
        elif base == name:
            why = f"both of its legs are on the curve {name}"
        elif quote.kind == "zero_spread" and not definition.spread_over:
            why = f"it needs a basis_index, or the job key curves.{name}.spread_over"
        elif quote.kind == "zero_spread" and base not in ("", definition.spread_over):
            why = f"it is over {base}, and the curve {name} is a spread over {definition.spread_over}"
        elif quote.kind in ("ois", "swap") and quote.index != swaps[0].index:
            why = f"it is on {quote.index}, and the swap at {swaps[0].place} is on {swaps[0].index}"
        if why:
            raise InputError.at(quote.place, f"{quote.label}: {why}")


def _basis_legs(par: Sequence[Instrument], settings: CurveSettings) -> tuple[BasisLegs, ...]:
    others = [(place, each.other) for place, each in enumerate(par) if each.other is not None]
    return tuple(
        BasisLegs(
            np.array([place for place, swap in others if swap.index == name]),
            replace(join_swaps([swap for _, swap in others if swap.index == name]), index=settings.curve_of(name)),
        )
        for name in sorted({swap.index for _, swap in others})
    )


def lay_out_curve(
    quotes: Sequence[tuple[int, Quote]],
    definition: CurveDefinition,
    market: Sequence[Quote],
    indices: Mapping[str, Index],
    fixings: Fixings,
    settings: CurveSettings,
) -> CurveInstruments:
    """Lay out one curve from its `quotes`, each with its row. `market` is its currency's quotes and the FX spots."""
    name, as_of = definition.name, fixings.as_of
    _check_together([quote for _, quote in quotes], definition, settings)
    chosen, left_out = _chosen(
        quotes, lambda row, quote: _candidate(row, quote, market, indices, fixings, settings), as_of
    )
    nodes = _nodes(chosen)
    placed = {place: each.instrument for place, each in enumerate(chosen) if each.instrument is not None}
    par = list(placed.values())
    starts = [
        each.quote.expiry for each in chosen if each.quote.kind == "future" and isinstance(each.quote.expiry, int)
    ]
    turning = next((indices[index] for index in definition.projects if index in settings.turns), None)
    crossed, cross = {place: each.cross for place, each in enumerate(chosen) if each.cross is not None}, None
    if crossed:
        first = chosen[min(crossed)].quote
        (other,) = set(first.pair) - {first.currency(indices)}
        cross = cross_quotes(crossed, first.currency(indices), other, settings)
    assert definition.interpolation is not None
    assert definition.extrapolation is not None
    return CurveInstruments(
        definition=definition,
        rows=np.array([each.row for each in chosen]),
        nodes=nodes,
        par=np.array(list(placed), np.int64),
        zero_rates=_zero_rates(chosen, nodes, indices, as_of),
        swaps=replace(join_swaps([each.swap for each in par]), index=name) if par else None,
        scale=np.array([each.scale for each in par]),
        offset=np.array([each.offset for each in par]),
        basis=_basis_legs(par, settings),
        is_ratio=np.array([each.quote.kind == "ratio_swap" for each in chosen]),
        left_out=tuple(left_out),
        labels=tuple(each.quote.label for each in chosen),
        moves=np.array(
            [
                (each.quote.kind not in BASIS_KINDS) * (each.instrument.unfixed if each.instrument else 1.0)
                for each in chosen
            ]
        ),
        blank=Curve(
            np.append(as_of, nodes),
            np.zeros(len(nodes) + 1),
            definition.interpolation,
            definition.extrapolation,
            None if turning is None else settings.turns_of(turning, as_of),
            settings.shifts.get(name),
            definition.spread_over,
            times=definition.times,
        ),
        guesses=_convexity_guesses(name, par),
        unadjusted=_first_unadjusted(par, as_of),
        first_fixing=min((start for start in starts if start < as_of), default=None),
        cross=cross,
    )
