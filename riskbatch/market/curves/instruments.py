"""The instruments behind one curve's quotes, laid out once as arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from riskbatch.errors import InputError, PricingError, Problem
from riskbatch.market.conventions.dates import Tenor, add_months, iso, third_wednesday, years
from riskbatch.market.conventions.indices import Index
from riskbatch.market.curves.discount import Curves
from riskbatch.market.fixings import Fixings
from riskbatch.market.quotes import CURVE_KINDS, NODE_KINDS, Quote, When
from riskbatch.market.rates import compounded_rates
from riskbatch.market.swaps import Swaps, join_swaps, single_periods, standard_swaps
from riskbatch.numerics.arrays import Floats, Ints


class FuturesConvexity(NamedTuple):
    """Hull-White parameters from which a future's convexity adjustment follows."""

    volatility: float
    mean_reversion: float

    def adjustment(self, start: float, end: float, compounded: bool) -> float:
        """The futures rate less the forward, as the covariance of the rate with the bank account."""
        speed = max(self.mean_reversion, 1e-9)
        nodes, weights = np.polynomial.legendre.leggauss(16)
        total = 0.0
        # A compounded rate goes on moving until its period ends.
        for low, high in [(0.0, start), (start, end)][: 1 + compounded]:
            times = low + (high - low) * (nodes + 1) / 2
            to_end = -np.expm1(-speed * (end - times)) / speed
            to_start = -np.expm1(-speed * np.maximum(start - times, 0.0)) / speed
            total += (high - low) / 2 * float(weights @ (to_end * (to_end - to_start)))
        return self.volatility**2 * total / (end - start)


class BasisLegs(NamedTuple):
    """The other floating legs of some basis swaps."""

    places: Ints
    swaps: Swaps


@dataclass(frozen=True)
class CurveInstruments:
    """Each quote sets one node. Every quote is held as a rate, so that a shock simply adds to it.

    A par quote is `offset + scale × (floating leg − other floating leg) / annuity`.
    """

    index: str
    rows: Ints  # of the market's quotes, in node order
    nodes: Ints
    par: Ints  # the places of the par quotes; the rest are zero rates
    swaps: Swaps | None
    scale: Floats
    offset: Floats
    basis: tuple[BasisLegs, ...]
    left_out: tuple[str, ...]

    @property
    def needs(self) -> set[str]:
        return {legs.swaps.index for legs in self.basis}

    def implied(self, curves: Curves) -> Floats:
        """The quotes that these curves reproduce."""
        rates = -curves.projection(self.index).log_discount(self.nodes) / years(self.nodes - curves.as_of)
        if self.swaps is not None:
            floating = self.swaps.floating_values(curves)
            for legs in self.basis:
                floating[..., legs.places] -= legs.swaps.floating_values(curves)
            rates[..., self.par] = self.offset + self.scale * floating / self.swaps.annuities(curves)
        return rates


def future_end(index: Index, start: int, term: When | None) -> int:
    """A term future ends with its deposit, and a quarterly overnight one on the next IMM date."""
    if isinstance(term, int):
        return term
    if not index.is_overnight:
        return int(index.deposit_end(start, term))
    if term not in (None, Tenor(3)):
        raise ValueError("only three-month overnight futures are taken; one-month ones average and do not compound")
    return third_wednesday(int(add_months(start, 3)))


def as_rate(quote: Quote, as_of: int) -> float:
    """A curve quote as a rate; zero rates are continuously compounded on Act/365 Fixed."""
    if quote.kind == "future":
        return 1 - quote.value / 100
    if quote.kind == "discount_factor":
        return float(-np.log(quote.value) / years(max(_date(quote.tenor, as_of) - as_of, 1)))
    return quote.value


def _date(when: When | None, base: int) -> int:
    assert when is not None
    return int(when.after(base)) if isinstance(when, Tenor) else when


class _Instrument(NamedTuple):
    swap: Swaps
    scale: float = 1.0
    offset: float = 0.0
    other: Swaps | None = None


def _start(quote: Quote, index: Index, as_of: int) -> int:
    """A start in days is a lag from today; one in months counts from spot."""
    if quote.expiry is None:
        overnight_deposit = quote.kind == "deposit" and quote.tenor in (None, index.tenor) and index.is_overnight
        index = replace(index, spot_days=0) if overnight_deposit else index
    elif not isinstance(quote.expiry, Tenor):
        return quote.expiry
    elif quote.expiry.months or quote.expiry.days >= 7:
        return int(index.deposit_end(index.spot(as_of), quote.expiry))
    else:
        index = replace(index, spot_days=quote.expiry.days)
    return int(index.spot(as_of))


def _future(quote: Quote, index: Index, fixings: Fixings, model: FuturesConvexity | None) -> _Instrument:
    assert isinstance(quote.expiry, int)
    assert isinstance(quote.tenor, int)
    start, end = np.array([quote.expiry]), np.array([quote.tenor])
    as_of = fixings.as_of
    if quote.tenor <= as_of or (not index.is_overnight and index.fixing_date(start)[0] < as_of):
        raise ValueError("this future has expired")
    scale, offset = 1.0, 0.0
    if quote.expiry < as_of:
        whole = compounded_rates(index, start, end, fixings)
        if not np.isnan(whole.known[0]):
            raise ValueError("this future's rate is already fixed")
        start = whole.start
        remaining = single_periods(index, start, end).fixed_accrual[0]
        scale = whole.realised[0] * remaining / whole.accrual[0]
        offset = (whole.realised[0] - 1) / whole.accrual[0]
    if quote.convexity is not None:
        offset += quote.convexity
    elif model is not None:
        times = float(years(start[0] - as_of)), float(years(end[0] - as_of))
        offset += scale * model.adjustment(*times, index.is_overnight)
    else:
        raise ValueError(
            "a future needs a convexity adjustment: fill the convexity column (0 for none), "
            "or set the job key futures_convexity"
        )
    return _Instrument(single_periods(index, start, end), scale, offset)


def _basis_swap(index: Index, other: Index, start: int, end: int) -> _Instrument:
    """The quote is the spread over the index of shorter tenor."""
    short = min(index, other, key=lambda each: each.tenor.years)
    annuity = (index.fixed_frequency, index.fixed_day_count)
    if "two_swaps" not in (index.basis_style, other.basis_style):
        # The spread is paid on the shorter leg, and an overnight leg pays as often as the term leg.
        longer = other if short is index else index
        frequency = longer.frequency if short.is_overnight else short.frequency
        short = replace(short, frequency=frequency)
        index, other = (short, other) if short.name == index.name else (index, short)
        annuity = (frequency, short.day_count)
    sign = -1.0 if short.name == index.name else 1.0
    return _Instrument(standard_swaps(index, start, end, annuity), sign, 0.0, standard_swaps(other, start, end))


def _instrument(
    quote: Quote, indices: Mapping[str, Index], fixings: Fixings, model: FuturesConvexity | None
) -> _Instrument:
    index = indices[quote.index]
    if quote.kind == "future":
        return _future(quote, index, fixings, model)
    start = _start(quote, index, fixings.as_of)
    term = index.tenor if quote.tenor is None else quote.tenor
    simple = quote.kind in ("deposit", "fra")
    end = int(index.deposit_end(start, term)) if simple and isinstance(term, Tenor) else _date(term, start)
    if start < fixings.as_of:
        raise ValueError(f"it starts on {iso(start)}, before the valuation date")
    if index.calendar.adjust(end, index.roll) <= index.calendar.adjust(start, index.roll):
        raise ValueError(f"it ends on {iso(end)}, which is not after its start on {iso(start)}")
    if simple:
        return _Instrument(single_periods(index, np.array([start]), np.array([end])))
    if quote.basis_index is not None:
        return _basis_swap(index, indices[quote.basis_index], start, end)
    return _Instrument(standard_swaps(index, start, end))


def lay_out_curve(
    quotes: Sequence[tuple[int, Quote]],
    indices: Mapping[str, Index],
    fixings: Fixings,
    futures: FuturesConvexity | None = None,
) -> CurveInstruments:
    """`quotes` are one index's curve quotes, each with its row in the market."""
    problems: list[Problem] = []
    by_node: dict[int, tuple[int, Quote, _Instrument | None]] = {}
    left_out: list[str] = []
    # Where two optional quotes end together, the longer kind of instrument has the node.
    for row, quote in sorted(quotes, key=lambda item: -CURVE_KINDS.index(item[1].kind)):
        try:
            instrument = None if quote.kind in NODE_KINDS else _instrument(quote, indices, fixings, futures)
            node = _date(quote.tenor, fixings.as_of) if instrument is None else _last_date(instrument.swap)
            if node <= fixings.as_of:
                raise ValueError("its date is not after the valuation date")
            if node in by_node:
                rival = by_node[node][1]
                raise ValueError(f"it ends on {iso(node)}, as {rival.label} ({rival.place}) does")
            by_node[node] = row, quote, instrument
        except (ValueError, PricingError) as error:
            problems.append(Problem(quote.place, f"{quote.label}: {error}"))
            left_out += [f"left out {quote.label}: {error}"] * quote.optional
    if len(problems) > len(left_out) or not by_node:
        raise InputError(problems)

    nodes = sorted(by_node)
    placed = [(place, found) for place, node in enumerate(nodes) if (found := by_node[node][2]) is not None]
    par = [instrument for _, instrument in placed]
    others = [(place, each.other) for place, each in enumerate(par) if each.other is not None]
    basis = tuple(
        BasisLegs(
            np.array([place for place, swap in others if swap.index == name]),
            join_swaps([swap for _, swap in others if swap.index == name]),
        )
        for name in sorted({swap.index for _, swap in others})
    )
    return CurveInstruments(
        quotes[0][1].index,
        np.array([by_node[node][0] for node in nodes]),
        np.array(nodes),
        np.array([place for place, _ in placed], np.int64),
        join_swaps([each.swap for each in par]) if par else None,
        np.array([each.scale for each in par]),
        np.array([each.offset for each in par]),
        basis,
        tuple(left_out),
    )


def _last_date(swap: Swaps) -> int:
    return int(max(swap.float_end[-1], swap.float_pay[-1], swap.fixed_pay[-1]))
