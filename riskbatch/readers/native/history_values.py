"""This module aligns a history's values with the quotes of the job's own market."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from riskbatch.market.conventions.currency_pairs import CurrencyPairs
from riskbatch.market.conventions.dates import iso
from riskbatch.market.curves.cross_quotes import WIDEST_GAP, forward_rates
from riskbatch.market.curves.links import spot_rate
from riskbatch.market.quotes import Quote
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.readers.histories import HistoryDay


def _places(day: HistoryDay, places: Mapping[str, int], kinds: Mapping[str, str], relative: bool) -> Ints:
    """Return the place of each of a day's quotes among the job's, or -1.

    Normal and Black volatilities share their labels, but not their moves.
    """
    pairs = list(zip(day.labels, day.kinds, strict=True))
    alike = {label for label, kind in pairs if kinds.get(label) == kind}
    for label, kind in pairs:
        if label in kinds and label not in alike and not relative:
            raise ValueError(
                f"it has {label} as a {kind}, and the market as a {kinds[label]}; convert it, or set "
                "volatilities: relative"
            )
    is_used = [kinds.get(label) == kind or label not in alike for label, kind in pairs]
    return np.where(is_used, [places.get(label, -1) for label in day.labels], -1).astype(np.int64)


def aligned_days(
    days: Mapping[int, HistoryDay], kinds: Mapping[str, str], relative: bool
) -> Iterator[tuple[int, Floats]]:
    """Yield each date with its values of the job's quotes, in the job's order and with one spare at the end.

    A quote that the day lacks is NaN.
    """
    labels, rows, places = None, np.zeros(0, np.int64), {label: n for n, label in enumerate(kinds)}
    for date, day in sorted(days.items()):
        if day.labels is not labels:
            labels, rows = day.labels, _places(day, places, kinds, relative)
        values = np.full(len(places) + 1, np.nan)
        values[rows] = day.values
        values[-1] = np.nan
        yield date, values


def _spots_by_day(days: Sequence[HistoryDay]) -> dict[str, Floats]:
    """Return each pair's spots, with NaN on the days that have none."""
    spots, labels, places = dict[str, Floats](), None, dict[str, int]()
    for n, day in enumerate(days):
        if day.labels is not labels:
            labels = day.labels
            places = {labels[place][:6]: place for place, kind in enumerate(day.kinds) if kind == "fx_spot"}
        for pair, place in places.items():
            spots.setdefault(pair, np.full(len(days), np.nan))[n] = day.values[place]
    return spots


def with_fx_as_held(
    aligned: list[tuple[int, Floats]], days: Mapping[int, HistoryDay], quotes: Sequence[Quote], pairs: CurrencyPairs
) -> list[tuple[int, Floats]]:
    """Return aligned days with each spot the job's way round, and each FX forward as the gap in rates that it implies.

    Raise ValueError for a forward that is not believable beside its day's spot.
    """
    by_label = {quote.label: quote for quote in quotes}
    if not (aligned and any(quote.kind == "fx_spot" for quote in by_label.values())):
        return aligned
    dates, values = [date for date, _ in aligned], np.array([day for _, day in aligned])
    spots = _spots_by_day([days[date] for date in dates])
    lists = {id(days[date].curve_quotes): days[date].curve_quotes for date in dates}  # most days share theirs
    forwards = {x.label: x for listed in lists.values() for x in listed if x.kind == "fx_forward"}
    for place, quote in enumerate(by_label.values()):
        if quote.kind == "fx_spot":
            values[:, place] = spot_rate(spots, *quote.pair)
        elif quote.kind == "fx_forward":
            rates = forward_rates(forwards.get(quote.label, quote), values[:, place], spots, pairs, dates)
            if (is_wild := np.abs(rates) > WIDEST_GAP).any():
                raise ValueError(
                    f"its {quote.label} of {iso(dates[is_wild.argmax()])} is not believable beside its spot"
                )
            values[:, place] = rates
    return list(zip(dates, values, strict=True))
