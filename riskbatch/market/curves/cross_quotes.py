"""An FX forward or a cross-currency swap is laid out on its pair's and its indices' conventions, or on its own."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from riskbatch.market.conventions.currency_pairs import CurrencyPairs, PairConventions, by_seniority
from riskbatch.market.conventions.dates import Tenor, iso, month_end, years
from riskbatch.market.conventions.indices import Index
from riskbatch.market.conventions.quoting import NO_RESETS
from riskbatch.market.curves.cross_instruments import CrossLegs, CrossQuotes, Forwards
from riskbatch.market.curves.instruments import date_after
from riskbatch.market.curves.links import spot_rate
from riskbatch.market.curves.par_quotes import quoted_swap, with_fixing
from riskbatch.market.curves.settings import CurveSettings
from riskbatch.market.fixings import Fixings
from riskbatch.market.quotes import Quote
from riskbatch.market.swaps import index_periods, join_swaps
from riskbatch.numerics.arrays import Floats, Ints, offsets_of

_USUAL_FREQUENCY = Tenor(3)
WIDEST_GAP = 1.0  # in rates, beyond which a forward is a mistake


class CrossInstrument(NamedTuple):
    """A forward has no legs."""

    start: int
    end: int
    last_date: int
    legs: tuple[CrossLegs, ...] = ()


def _conventions(quote: Quote, pairs: CurrencyPairs) -> PairConventions:
    stated, usual = quote.conventions, pairs.of(*quote.pair)
    return PairConventions(
        usual.spot_days if stated.spot_days is None else stated.spot_days,
        usual.calendar if stated.calendar is None else pairs.calendars.named(stated.calendar),
    )


def forward_dates(quote: Quote, pairs: CurrencyPairs, as_of: ArrayLike) -> tuple[Ints, Ints]:
    """Return the two dates between which a forward's points run, on each valuation date.

    From the last business day of a month, it runs to the last of another.
    """
    pair, stated, term = _conventions(quote, pairs), quote.conventions, quote.tenor
    calendar = pair.calendar
    start = calendar.advance(as_of, quote.expiry.days) if isinstance(quote.expiry, Tenor) else pair.spot(as_of)
    if not isinstance(term, Tenor):
        return start, np.full(np.shape(start), term)
    if term.days % 7:
        return start, calendar.advance(start, term.days)
    end = term.after(start)
    if term.months and stated.end_of_month is not False:
        end = np.where(calendar.is_month_end(start), calendar.adjust(month_end(end), "preceding"), end)
    return start, calendar.adjust(end, stated.roll or ("modified_following" if term.months else "following"))


def points_to_spot(quote: Quote, quotes: Iterable[Quote], pairs: CurrencyPairs, as_of: int) -> float:
    """Return the rise in a forward's rate from its end to the spot date. Only an overnight one has any: tom-next's."""
    if quote.expiry != Tenor(days=0) or _conventions(quote, pairs).spot_days < 2:
        return 0.0
    later = (x for x in quotes if (x.kind, x.index, x.expiry) == (quote.kind, quote.index, Tenor(days=1)))
    return next((x.value / factor for x in later if (factor := x.conventions.points_factor)), 0.0)


def forward_rates(
    quote: Quote,
    values: ArrayLike,
    spots: Mapping[str, ArrayLike],
    pairs: CurrencyPairs,
    as_of: ArrayLike,
    to_spot: float = 0.0,
) -> Floats:
    """Return the gaps in rates that a forward's quoted values imply. They are NaN where it has no spot, or no time.

    Points before the spot date are counted back from it.
    """
    first, second = quote.pair
    spot, factor = spot_rate(spots, first, second), quote.conventions.points_factor
    start, end = forward_dates(quote, pairs, as_of)
    if factor and quote.expiry is not None:
        spot = spot - (start < _conventions(quote, pairs).spot(as_of)) * (np.divide(values, factor) + to_spot)
    with np.errstate(all="ignore"):
        growth = np.log1p(np.divide(values, factor * spot)) if factor else np.log(np.divide(values, spot))
        rates = growth / years(end - start) * (1 if by_seniority(first, second)[0] == first else -1)
    return np.where(end > start, rates, np.nan)


def _forward(quote: Quote, spots: Mapping[str, float], pairs: CurrencyPairs, as_of: int) -> CrossInstrument:
    if quote.expiry is not None:
        if not (isinstance(quote.expiry, Tenor) and quote.expiry.years < 0.01 and quote.tenor == Tenor(days=1)):
            raise ValueError("only a forward of one day takes a start: 0D for overnight, and 1D for tom-next")
        if not quote.conventions.points_factor:
            raise ValueError("a forward before the spot date is quoted in points; give its points_factor")
    start, end = map(int, forward_dates(quote, pairs, as_of))
    if end <= start:
        raise ValueError(f"it ends on {iso(end)}, which is not after its spot date, {iso(start)}")
    if np.isnan(spot := spot_rate(spots, *quote.pair)):
        raise ValueError(f"the market has no FX spot for {quote.index}")
    rate = float(forward_rates(quote, quote.value, spots, pairs, as_of))
    if not (quote.is_rolled or abs(rate) < WIDEST_GAP):
        kind = (
            "in points, with that points_factor" if quote.conventions.points_factor else "outright, and not in points"
        )
        raise ValueError(f"{quote.value:g} is not believable beside a spot of {spot:g}; it must be {kind}")
    return CrossInstrument(start, end, end)


def _leg(quote: Quote, index: Index, is_flat: bool, dates: tuple[int, int], pair: PairConventions) -> CrossLegs:
    """Lay out one leg as if it paid the quote and did not reset, on the calendar of its `pair`."""
    stated = quote.conventions
    frequency = stated.basis_frequency if is_flat else stated.frequency
    frequency = frequency or (_USUAL_FREQUENCY if index.is_overnight else index.tenor)
    own = index.with_conventions(
        calendar=pair.calendar,
        roll=stated.roll or "modified_following",
        end_of_month=bool(stated.end_of_month),
        frequency=frequency,
        payment_lag=stated.payment_lag or 0,
        day_count=index.day_count if is_flat else stated.day_count or index.day_count,
    )
    compounding = stated.basis_compounding if is_flat else stated.compounding
    swaps = quoted_swap(own, index, dates, compounding, None, (frequency, own.day_count))
    periods = index_periods(own, *dates, frequency)
    members, opened = np.arange(len(periods.start)), np.full(len(periods.start), swaps.start[0])
    singles = replace(swaps, start=periods.start, end=periods.end, fixed_owner=members, float_owner=members)
    return CrossLegs(np.zeros(1, np.int64), singles, opened, members, members[:1], True, not is_flat, False)


def _fixed_leg(quote: Quote, index: Index, dates: tuple[int, int], pair: PairConventions) -> CrossLegs:
    stated = quote.conventions
    if stated.fixed_frequency is None or stated.fixed_day_count is None:
        raise ValueError("an xccy_swap needs its fixed_frequency and its fixed_day_count")
    as_floating = stated._replace(frequency=stated.fixed_frequency, day_count=stated.fixed_day_count)
    leg = _leg(replace(quote, conventions=as_floating), index, False, dates, pair)
    return leg._replace(periods=replace(leg.periods, float_scale=0 * leg.periods.float_scale))


def _swap(
    quote: Quote, currency: str, indices: Mapping[str, Index], pairs: CurrencyPairs, as_of: int
) -> CrossInstrument:
    stated, flat, pair = quote.conventions, indices[quote.basis_index or ""], _conventions(quote, pairs)
    quoted = indices[quote.index] if quote.kind == "xccy_basis_swap" else None
    if quoted and stated.calendar is None and not pairs.states_calendar(*quote.pair):
        pair = pair._replace(calendar=flat.named_calendar(f"{quoted.calendar.name}+{flat.calendar.name}"))
    start = int(pair.spot(as_of))
    dates = start, date_after(quote.tenor, start)
    if pair.calendar.adjust(dates[1], "preceding") <= start:
        raise ValueError(f"it ends on {iso(dates[1])}, which is not after its start on {iso(start)}")
    (other,) = set(quote.pair) - {flat.currency}
    resets = stated.resets or (flat.currency if quoted else NO_RESETS)
    if resets not in (NO_RESETS, *quote.pair):
        raise ValueError(f"its resets is {resets}, and its legs are in {' and '.join(quote.pair)}")
    legs = {
        other: _leg(quote, quoted, False, dates, pair) if quoted else _fixed_leg(quote, flat, dates, pair),
        flat.currency: _leg(quote, flat, True, dates, pair),
    }
    placed = tuple(leg._replace(is_own=name == currency, resets=name == resets) for name, leg in legs.items())
    end = max(int(max(leg.periods.end[-1], leg.periods.float_end[-1] if quoted else 0)) for leg in placed)
    return CrossInstrument(start, end, max(end, *(int(leg.periods.fixed_pay[-1]) for leg in placed)), placed)


def cross_instrument(
    quote: Quote, spots: Mapping[str, float], indices: Mapping[str, Index], pairs: CurrencyPairs, as_of: int
) -> CrossInstrument:
    """Return a quote's instrument, or raise ValueError."""
    if (currency := quote.currency(indices)) not in quote.pair:
        raise ValueError(f"it is between {' and '.join(quote.pair)}, and its curve is in {currency}")
    if quote.kind == "fx_forward":
        return _forward(quote, spots, pairs, as_of)
    return _swap(quote, currency, indices, pairs, as_of)


def with_first_rates(cross: CrossInstrument, indices: Mapping[str, Index], fixings: Fixings) -> CrossInstrument:
    """Return a swap whose legs start on the term rates that are already published."""
    legs = []
    for leg in cross.legs:
        periods = with_fixing(leg.periods, indices[leg.periods.index], fixings, False)
        is_split = len(periods.float_start) > len(periods)  # a first period with several resets, which stays projected
        legs.append(leg if is_split else leg._replace(periods=periods))
    return cross._replace(legs=tuple(legs))


def _joined(placed: Sequence[tuple[int, CrossLegs]], settings: CurveSettings) -> CrossLegs:
    places, legs = zip(*placed, strict=True)
    periods, opened = join_swaps([leg.periods for leg in legs]), np.concatenate([leg.opened for leg in legs])
    terms = [x for name, x in vars(periods).items() if isinstance(x, np.ndarray) and not name.endswith("owner")]
    rows = np.nan_to_num(np.column_stack([opened, *terms]), nan=np.inf)  # NaN would make each row distinct
    _, firsts, alike = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    kept = np.sort(firsts)
    return legs[0]._replace(
        places=np.array(places),
        periods=replace(periods.take(kept), index=settings.curve_of(periods.index)),
        opened=opened[kept],
        firsts=offsets_of(np.array([len(leg.opened) for leg in legs]))[:-1],
        members=np.searchsorted(kept, firsts[alike.ravel()]),
    )


def cross_quotes(
    placed: Mapping[int, CrossInstrument], currency: str, other: str, settings: CurveSettings
) -> CrossQuotes:
    """Gather the instruments of a curve in one `currency`, by their places among its quotes."""
    forwards = np.array([(place, *each[:2]) for place, each in placed.items() if not each.legs], np.int64)
    alike: dict[tuple[object, ...], list[tuple[int, CrossLegs]]] = {}
    for place, instrument in placed.items():
        for leg in instrument.legs:
            alike.setdefault((leg.periods.index, leg.is_own, leg.pays_quote, leg.resets), []).append((place, leg))
    places, start, end = forwards.reshape(-1, 3).T
    sign = 1.0 if by_seniority(currency, other)[0] == other else -1.0
    return CrossQuotes(
        other, Forwards(places, start, end, sign), tuple(_joined(legs, settings) for legs in alike.values())
    )
