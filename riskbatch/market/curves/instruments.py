"""The instruments behind one curve's quotes are laid out once as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from riskbatch.market.conventions.dates import Tenor, year_fraction, years
from riskbatch.market.conventions.indices import Index
from riskbatch.market.curves.cross_instruments import CrossQuotes
from riskbatch.market.curves.discount import Curve, Curves
from riskbatch.market.curves.futures import FuturesConvexity, short_rate_volatility
from riskbatch.market.curves.links import NO_LINKS
from riskbatch.market.curves.settings import CurveDefinition
from riskbatch.market.fixings import Fixings
from riskbatch.market.quotes import Quote, When
from riskbatch.market.rates import compounded_rates
from riskbatch.market.swaps import Swaps, single_periods
from riskbatch.numerics.arrays import Flags, Floats, Ints

_JUST_SETTLED = 5  # days, for which an exchange's file may still list a contract


class Settled(ValueError):
    """A future has just had its last fixing. It says no more of the curve, and is no mistake."""


class BasisLegs(NamedTuple):
    """Basis legs are the other floating legs of some basis swaps."""

    places: Ints
    swaps: Swaps


class ZeroRates(NamedTuple):
    """These say, by node, how a zero rate is quoted there."""

    times: Floats
    periods: Floats | None  # over which it compounds in that time, and 0 if it is continuous
    is_spread: Flags

    def of(self, curve: Curve, nodes: Ints) -> Floats:
        growth = -curve.log_discount(nodes)
        if curve.base is not None:
            growth = growth + self.is_spread * curve.log_of_base(nodes)
        if self.periods is not None:
            simple = self.periods * np.expm1(growth / np.where(self.periods > 0, self.periods, 1.0))
            growth = np.where(self.periods > 0, simple, growth)
        return growth / self.times


@dataclass(frozen=True)
class CurveInstruments:
    """Each quote sets one node. Every quote is held as a rate, so that a shock simply adds to it.

    A par quote is `offset + scale × (floating leg − other floating leg) / annuity`, or else the ratio of those legs.
    """

    definition: CurveDefinition
    rows: Ints  # of the market's quotes, in node order
    nodes: Ints
    par: Ints  # the places of the par quotes; the rest are zero rates, or are `cross`
    zero_rates: ZeroRates
    swaps: Swaps | None
    scale: Floats
    offset: Floats
    basis: tuple[BasisLegs, ...]
    is_ratio: Flags  # by node
    left_out: tuple[str, ...]
    labels: tuple[str, ...]
    moves: Floats  # when rates rise by 1: a running future's share that is still to fix, and 0 for a spread
    blank: Curve  # with its nodes and shape, and no rates
    guesses: tuple[str, ...] = ()
    unadjusted: int | None = None  # the start of the first future that has no convexity, and needs some
    first_fixing: int | None = None  # that a running future has used
    cross: CrossQuotes | None = None

    @property
    def name(self) -> str:
        return self.definition.name

    @property
    def names(self) -> tuple[str, ...]:
        """The names are its own and those of the indices that it projects."""
        return tuple(dict.fromkeys((self.name, *self.definition.projects)))

    @property
    def is_basis(self) -> Flags:
        """Which quotes are basis spreads. A product of curves has none, since it moves with its parts."""
        return np.asarray((self.moves == 0) & (not self.definition.times))

    @property
    def bases(self) -> set[str]:
        """The bases are the curves that its quotes are a spread over, or a multiple of."""
        names = {self.definition.spread_over, *dict(self.definition.times), *(legs.swaps.index for legs in self.basis)}
        if self.cross is not None:
            names |= {self.definition.discount, *(legs.periods.index for legs in self.cross.legs)}
        return names - {"", self.name}

    @property
    def needs(self) -> set[str]:
        return self.bases | ({self.definition.discount} if self.swaps else set())

    def implied(self, curves: Curves) -> Floats:
        """Return the quotes that these curves reproduce."""
        rates = self.zero_rates.of(curves.projection(self.name), self.nodes)
        if self.cross is not None:
            self.cross.set_implied(rates, curves, *map(curves.projection, (self.name, self.definition.discount)))
        if self.swaps is None:
            return rates
        discount = self.definition.discount if self.cross is None else self.name
        if curves.discount_index != discount or curves.links.discounts:
            curves = replace(curves, discount_index=discount, links=NO_LINKS)
        floating, per_unit = self.swaps.floating_values(curves), self.swaps.annuities(curves)
        if self.basis:
            other = np.zeros_like(floating)
            for legs in self.basis:
                other[..., legs.places] = legs.swaps.floating_values(curves)
            is_ratio = self.is_ratio[self.par]
            floating, per_unit = np.where(is_ratio, floating, floating - other), np.where(is_ratio, other, per_unit)
        rates[..., self.par] = self.offset + self.scale * floating / per_unit
        return rates


def as_rate(quote: Quote, as_of: int) -> float:
    """Return a curve quote as a rate. That of a discount factor is continuously compounded on Act/365 Fixed."""
    if quote.kind == "future":
        return 1 - quote.value / 100
    if quote.kind == "discount_factor":
        return float(-np.log(quote.value) / years(max(date_after(quote.tenor, as_of) - as_of, 1)))
    return quote.value


def date_after(when: When | None, base: int) -> int:
    assert when is not None
    return int(when.after(base)) if isinstance(when, Tenor) else when


class Instrument(NamedTuple):
    swap: Swaps
    scale: float = 1.0
    offset: float = 0.0
    other: Swaps | None = None
    unfixed: float = 1.0
    volatility: float | None = None  # behind a convexity that the job left open; 0 if the market has none


def _compounded(index: Index, start: int, end: int, fixings: Fixings) -> Instrument:
    starts, ends = np.array([start]), np.array([end])
    if start >= fixings.as_of:
        return Instrument(single_periods(index, starts, ends))
    whole = compounded_rates(index, starts, ends, fixings)
    if not np.isnan(whole.known[0]):
        raise Settled("this future's rate is already fixed")
    rest = single_periods(index, whole.start, ends)
    scale = whole.realised[0] * rest.fixed_accrual[0] / whole.accrual[0]
    return Instrument(rest, scale, (whole.realised[0] - 1) / whole.accrual[0])


def _averaged(index: Index, start: int, end: int, fixings: Fixings) -> Instrument:
    """Build an averaged future. Each night's rate counts for its days within the period, and all are paid at once."""
    calendar = index.fixing_calendar
    days = calendar.nth(np.arange(int(calendar.count_before(start + 1)) - 1, int(calendar.count_before(end)) + 1))
    weights = np.diff(np.clip(days, start, end)).astype(np.float64) / (end - start)
    published = fixings.known(index.name, days[:-1])
    if not (future := np.isnan(published)).any():
        raise Settled("this future's rate is already fixed")
    first, last = days[:-1][future], days[1:][future]
    swap = replace(
        single_periods(index, first[:1], np.array([end])),
        fixed_accrual=np.ones(1),
        float_owner=0 * first,
        float_start=first,
        float_end=last,
        float_pay=0 * first + end,
        float_scale=weights[future] / year_fraction(index.day_count, first, last),
    )
    return Instrument(swap, offset=float(weights[~future] @ published[~future]))


def future_instrument(
    quote: Quote, index: Index, fixings: Fixings, model: FuturesConvexity | None, others: Sequence[Quote]
) -> Instrument:
    assert isinstance(quote.expiry, int)
    assert isinstance(quote.tenor, int)
    start, end, as_of = quote.expiry, quote.tenor, fixings.as_of
    last_day = end - 1 if index.is_overnight else int(index.fixing_date(start))
    if quote.is_rolled and not index.is_overnight and last_day < as_of < end:
        start = max(start, as_of)  # its rate holds for what is left, or the forwards there would jump
    elif last_day < as_of:
        raise (Settled if as_of - last_day <= _JUST_SETTLED else ValueError)("this future has expired")
    future = (_averaged if quote.is_averaged else _compounded)(index, start, end, fixings)
    future = future._replace(unfixed=min((end - int(future.swap.start[0])) / (end - start), 1.0))
    if quote.convexity is not None:
        return future._replace(offset=future.offset + quote.convexity)
    first, last = float(years(future.swap.start[0] - as_of)), float(years(end - as_of))
    if model is None:
        volatility = short_rate_volatility(others, index.name, first, as_rate(quote, as_of), as_of) or 0.0
        model, future = FuturesConvexity(volatility, 0.0), future._replace(volatility=volatility)
    scale = future.unfixed if quote.is_averaged else future.scale
    return future._replace(
        offset=future.offset + scale * model.adjustment(first, last, index.is_overnight, quote.is_averaged)
    )
