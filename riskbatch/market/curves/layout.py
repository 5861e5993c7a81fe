"""This module turns one index's quotes into its curve's nodes and instruments."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from riskbatch.errors import InputError, PricingError, Problem
from riskbatch.market.conventions.dates import iso
from riskbatch.market.conventions.indices import Index
from riskbatch.market.curves.discount import Curve
from riskbatch.market.curves.futures import FuturesConvexity
from riskbatch.market.curves.instruments import (
    BasisLegs,
    CurveInstruments,
    Instrument,
    date_after,
    future_instrument,
    par_instrument,
)
from riskbatch.market.curves.settings import CurveSettings
from riskbatch.market.fixings import Fixings
from riskbatch.market.quotes import CURVE_KINDS, NODE_KINDS, Quote
from riskbatch.market.swaps import join_swaps
from riskbatch.numerics.arrays import Ints

_CROWDED_DAYS = 10
_USUAL_VOLATILITY, _LARGEST_OMISSION = 0.01, 3e-4


class _Candidate(NamedTuple):
    row: int
    quote: Quote
    instrument: Instrument | None  # None for a zero rate or a discount factor
    reads_to: int  # the end of its last rate
    last_date: int  # with any payment lag


def _candidate(
    row: int,
    quote: Quote,
    market: Sequence[Quote],
    indices: Mapping[str, Index],
    fixings: Fixings,
    settings: CurveSettings,
) -> _Candidate:
    if quote.kind in NODE_KINDS:
        instrument, reads_to = None, date_after(quote.tenor, fixings.as_of)
        last = reads_to
    else:
        if quote.kind == "future":
            instrument = future_instrument(quote, indices[quote.index], fixings, settings.futures, market)
        else:
            instrument = par_instrument(quote, indices, fixings)
        swap = instrument.swap
        reads_to = int(swap.float_end[-1])
        # A rate that is quoted up to a date, such as a central bank's meeting, steps on that date.
        is_dated = indices[quote.index].is_overnight and isinstance(quote.tenor, int)
        last = reads_to if is_dated else int(max(reads_to, swap.float_pay[-1], swap.fixed_pay[-1]))
    if reads_to <= fixings.as_of:
        raise ValueError("its date is not after the valuation date")
    return _Candidate(row, quote, instrument, reads_to, last)


def _clash(new: _Candidate, old: _Candidate, as_of: int) -> str | None:
    """Return why the two quotes cannot both set a node, or None if they can."""
    rival = f"{old.quote.label} ({old.quote.place})"
    if new.reads_to == old.reads_to or (new.last_date == old.last_date > as_of + 14):
        return f"it ends on {iso(new.reads_to)}, as {rival} does"
    is_crowded = new.quote.kind == "future" != old.quote.kind and abs(new.reads_to - old.reads_to) < _CROWDED_DAYS
    if is_crowded and new.quote.optional and old.quote.kind in ("ois", "swap", "basis_swap"):
        return f"it ends within days of {rival}"
    return None


def _chosen(
    quotes: Sequence[tuple[int, Quote]], candidate: Callable[[int, Quote], _Candidate], as_of: int
) -> tuple[list[_Candidate], list[str]]:
    """Return the quotes that set nodes, and notes on those left out. Of two that clash, the longer kind stays."""
    chosen, left_out, problems = list[_Candidate](), list[str](), list[Problem]()
    for row, quote in sorted(quotes, key=lambda item: -CURVE_KINDS.index(item[1].kind)):
        can_go = quote.optional
        try:
            new = candidate(row, quote)
            for old in chosen:
                if why := _clash(new, old, as_of):
                    # A deposit beside the swap for the same night is no mistake, in any file.
                    can_go |= quote.kind != old.quote.kind and new.last_date != old.last_date
                    raise ValueError(why)
            chosen.append(new)
        except (ValueError, PricingError) as error:
            problems.append(Problem(quote.place, f"{quote.label}: {error}"))
            left_out += [f"left out {quote.label}: {error}"] * can_go
    if len(problems) > len(left_out) or not chosen:
        raise InputError(problems)
    return sorted(chosen, key=lambda each: each.reads_to), left_out


def _nodes(chosen: Sequence[_Candidate]) -> Ints:
    """Put a node at each quote's last date, unless a payment lag would reach into the next quote's nights."""
    reads_to, last = np.array([each.reads_to for each in chosen]), np.array([each.last_date for each in chosen])
    return np.where(last < np.append(reads_to[1:], last[-1] + 1), last, reads_to)


def _convexity_guesses(index: Index, par: Sequence[Instrument]) -> tuple[str, ...]:
    if not (volatilities := [instrument.volatility for instrument in par if instrument.volatility is not None]):
        return ()
    low, high = 1e4 * min(volatilities), 1e4 * max(volatilities)
    how = f"Ho and Lee's convexity, at the market's volatilities of {low:.0f} to {high:.0f} bp"
    how = how if high else "no convexity, since the market has no volatilities"
    return (f"the {len(volatilities)} {index.name} futures take {how} (job key futures_convexity)",)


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


def lay_out_curve(
    quotes: Sequence[tuple[int, Quote]],
    market: Sequence[Quote],
    indices: Mapping[str, Index],
    fixings: Fixings,
    settings: CurveSettings,
) -> CurveInstruments:
    """Lay out one index's curve. `quotes` are its curve quotes, each with its row in the `market`."""
    index, as_of = indices[quotes[0][1].index], fixings.as_of
    chosen, left_out = _chosen(
        quotes, lambda row, quote: _candidate(row, quote, market, indices, fixings, settings), as_of
    )
    nodes = _nodes(chosen)
    placed = {place: each.instrument for place, each in enumerate(chosen) if each.instrument is not None}
    par = list(placed.values())
    others = [(place, each.other) for place, each in enumerate(par) if each.other is not None]
    basis = tuple(
        BasisLegs(
            np.array([place for place, swap in others if swap.index == name]),
            join_swaps([swap for _, swap in others if swap.index == name]),
        )
        for name in sorted({swap.index for _, swap in others})
    )
    starts = [
        each.quote.expiry for each in chosen if each.quote.kind == "future" and isinstance(each.quote.expiry, int)
    ]
    return CurveInstruments(
        index=index.name,
        rows=np.array([each.row for each in chosen]),
        nodes=nodes,
        par=np.array(list(placed), np.int64),
        swaps=join_swaps([each.swap for each in par]) if par else None,
        scale=np.array([each.scale for each in par]),
        offset=np.array([each.offset for each in par]),
        basis=basis,
        left_out=tuple(left_out),
        labels=tuple(each.quote.label for each in chosen),
        moves=np.array(
            [
                (each.quote.kind != "basis_swap") * (each.instrument.unfixed if each.instrument else 1.0)
                for each in chosen
            ]
        ),
        blank=Curve(
            np.append(as_of, nodes), np.zeros(len(nodes) + 1), settings.is_smooth, settings.turns_of(index, as_of)
        ),
        guesses=_convexity_guesses(index, par),
        unadjusted=_first_unadjusted(par, as_of),
        first_fixing=min((start for start in starts if start < as_of), default=None),
    )
