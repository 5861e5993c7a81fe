"""A market that quotes no correlations can have them estimated from a history of curves."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from riskbatch.errors import PricingError
from riskbatch.job.schema import CorrelationHistory
from riskbatch.market.conventions.dates import Tenor, iso
from riskbatch.market.conventions.indices import Index
from riskbatch.market.curves.settings import CurveDefinition, CurveSettings
from riskbatch.market.fixings import Fixings
from riskbatch.market.market_data import MarketKey, lay_out_market
from riskbatch.market.quotes import ATM, BASIS_KINDS, CROSS_KINDS, Quote
from riskbatch.market.volatility.realised_correlations import CorrelationEstimate, realised_correlations
from riskbatch.numerics.arrays import Flags, Floats
from riskbatch.readers.histories import HistoryDay
from riskbatch.readers.markets import swap_index

_USUAL_SHARE = 0.9  # a quote is left out unless this share of the days have it
_SPIKE, _SPIKE_MOVES = 0.004, 10  # at least this far, and this many usual daily moves


class Estimated(NamedTuple):
    estimates: Sequence[CorrelationEstimate]
    curve: str  # the index in the history
    dates: Sequence[int]
    spikes: Sequence[int]  # days that are left out

    def __str__(self) -> str:
        without = f" (less {len(self.spikes)} with a spike, such as {iso(self.spikes[0])})" if self.spikes else ""
        return f"{len(self.dates)} days of {self.curve} from {iso(self.dates[0])} to {iso(self.dates[-1])}{without}"

    def quotes(self, index: str) -> list[Quote]:
        return [
            Quote("correlation", index, expiry, Tenor(long), ATM, value, second_tenor=Tenor(short), error=error)
            for (long, short), expiry, value, error in self.estimates
        ]


def _usual_quotes(days: Sequence[HistoryDay], indices: Mapping[str, Index], currency: str) -> list[Quote]:
    """Return the currency's curve quotes by tenor that most days have. A dated one is another instrument each day."""
    counts = Counter(quote.label for day in days for quote in day.curve_quotes)
    return [
        quote
        for quote in {quote.label: quote for day in days for quote in day.curve_quotes}.values()
        if quote.currency(indices) == currency
        and quote.kind not in CROSS_KINDS
        and not (isinstance(quote.expiry, int) or isinstance(quote.tenor, int))
        and counts[quote.label] >= _USUAL_SHARE * len(days)
    ]


def _overnight(quotes: Sequence[Quote], indices: Mapping[str, Index]) -> str | None:
    """Return the overnight index with the most outright quotes, if any has more than a deposit."""
    outright = (quote for quote in quotes if quote.kind not in ("deposit", *BASIS_KINDS))
    counts = Counter(sorted(quote.index for quote in outright if indices[quote.index].is_overnight))
    return max(counts, key=counts.__getitem__, default=None)


def _needed(quotes: Sequence[Quote], names: set[str], settings: CurveSettings) -> list[Quote]:
    """Return the quotes of some curves and of those that they are built on. A gap in any other then costs no day."""
    own = [quote for quote in quotes if quote.curve_name in names]
    definitions = [settings.defined[name] for name in names if name in settings.defined]
    others = [
        *(quote.basis_index for quote in own),
        *(x for each in definitions for x in (each.discount, each.spread_over)),
    ]
    needs = names | {settings.curve_of(name) for name in others if name}
    return own if needs == names else _needed(quotes, needs, settings)


def _has_spike(values: Floats) -> Flags:
    """Return, by day, whether any quote is far from its median over that day and the two on either side."""
    around = sliding_window_view(np.pad(values, ((2, 2), (0, 0)), "reflect"), 5, axis=0)
    usual = np.median(np.abs(np.diff(values, axis=0)), axis=0)
    return np.asarray(
        (np.abs(values - np.median(around, axis=-1)) > np.maximum(_SPIKE, _SPIKE_MOVES * usual)).any(axis=1)
    )


def estimate(
    history: Mapping[int, HistoryDay],
    index: Index,
    indices: Mapping[str, Index],
    keys: CorrelationHistory,
    as_of: int,
    defined: Mapping[str, CurveDefinition] | None = None,
) -> Estimated:
    """Estimate correlations from the index's own curve, or else the currency's fullest.

    Raise PricingError or InputError if the history cannot give them.
    """
    if not (dates := sorted(date for date in history if date <= as_of)):
        raise PricingError(f"it has no day up to {iso(as_of)}")
    dates = [date for date in dates if date >= keys.window.after(dates[-1], -1)]
    quotes = _usual_quotes([history[date] for date in dates], indices, index.currency)
    settings = CurveSettings(defined=defined or {})
    own = swap_index(quotes, indices, index.currency)
    if settings.curve_of(curve := index.name) not in {quote.curve_name for quote in quotes}:
        if own is None:
            raise PricingError(f"it has no {index.currency} curve that is quoted by tenor through the window")
        curve = own
    discount = settings.curve_of(curve if indices[curve].is_overnight else _overnight(quotes, indices) or curve)
    quotes = _needed(quotes, {settings.curve_of(curve), discount}, settings)
    data = lay_out_market(
        MarketKey(index.currency), quotes, indices, Fixings(dates[-1], {}), discount_index=discount, settings=settings
    )
    by_label = (dict(zip(history[date].labels, history[date].values.tolist(), strict=True)) for date in dates)
    values = np.array([[day.get(label, np.nan) for label in data.labels] for day in by_label])
    is_whole = ~np.isnan(values).any(axis=1)
    values, days = values[is_whole], np.array(dates)[is_whole]
    has_spike = _has_spike(values) if len(days) > 2 else np.zeros(len(days), np.bool_)
    estimates = realised_correlations(
        data, curve, values[~has_spike], keys.step, keys.tenors, list(dict.fromkeys(keys.expiries))
    )
    return Estimated(estimates, curve, days[~has_spike].tolist(), days[has_spike].tolist())
