"""A stub is not as long as its index, so its rate is interpolated or named."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from riskbatch.market.conventions.dates import Tenor, iso
from riskbatch.market.conventions.further_indices import other_tenors
from riskbatch.market.conventions.indices import Index
from riskbatch.market.fixings import Fixings
from riskbatch.market.rates import BlendedRates, ForwardRates, term_rates
from riskbatch.numerics.arrays import Flags, Floats, Ints

_REGULAR_DAYS = 10  # by which holidays and IMM dates can change a whole period's length
_SAME_DAYS = 4


def is_stub(index: Index, start: Ints, end: Ints) -> Flags:
    return np.abs(index.tenor.after(start) - end) > min(_REGULAR_DAYS, 200 * index.tenor.years)


def _interpolated(index: Index, fixings: Fixings, fixing: int, start: int, end: int) -> float | None:
    """Return a stub's fixing, interpolated in calendar days between the nearest tenors that have one."""
    names = [name for name in (index.name, *other_tenors(index.name)) if fixings.has(name, fixing)]
    by_gap = {int(index.deposit_end(start, Tenor.parse(name.rpartition("-")[2]))) - end: name for name in names}
    below, above = [gap for gap in by_gap if gap <= 0], [gap for gap in by_gap if gap >= 0]
    gaps = [max(below), min(above)] if below and above else [gap for gap in by_gap if abs(gap) <= _SAME_DAYS][:1]
    rates = [fixings.known(by_gap[gap], np.array([fixing]))[0] for gap in gaps]
    return float(np.interp(0, gaps, rates)) if gaps else None


def with_stub_fixings(
    index: Index, fixings: Fixings, fixing: Ints, start: Ints, end: Ints, doubts: list[str]
) -> Fixings:
    """A stub that has fixed takes a rate between two tenors. Failing that it takes its index's, with a doubt."""
    if fixing[0] > fixings.as_of or not other_tenors(index.name):
        return fixings
    agreed = dict(fixings.agreed or {})
    for n in np.flatnonzero((fixing <= fixings.as_of) & is_stub(index, start, end)).tolist():
        if (date := int(fixing[n])) in agreed:
            continue
        if (rate := _interpolated(index, fixings, date, int(start[n]), int(end[n]))) is not None:
            agreed[date] = rate
        elif fixings.has(index.name, date):
            doubts.append(
                f"its stub from {iso(start[n])} takes the {index.name} fixing, for want of the tenors on both sides of "
                "it; add their fixings, or name its rate in front_stub or back_stub"
            )
    return replace(fixings, agreed=agreed) if agreed else fixings


def blended(
    whole: ForwardRates, parts: Sequence[tuple[Floats, ForwardRates]], discounted: Floats | None = None
) -> ForwardRates:
    """Return a weighted sum of rates on the dates of `whole`. Rates that have all fixed need no curve."""
    known = np.sum([weights * part.known for weights, part in parts], axis=0)
    whole = replace(whole, known=known if discounted is None else known / (1 + discounted * known))
    return BlendedRates(**vars(whole), parts=tuple(parts), discounted=discounted) if np.isnan(known).any() else whole


def named_stub(
    index: Index, names: Sequence[str], indices: Mapping[str, Index], fixings: Fixings, fixing: Ints, end: Ints
) -> ForwardRates:
    """Return a stub's rate from one index, or from two that are interpolated in calendar days to its end."""
    whole = term_rates(index, fixing, Fixings(int(fixing.min()) - 1, {}), end)
    parts = [term_rates(indices[name], fixing, fixings) for name in names]
    ends = [indices[name].deposit_end(whole.start) for name in names]
    if len(parts) == 1 or (ends[0] == ends[1]).any():
        return blended(whole, [(np.ones(len(end)), parts[0])])
    share = (end - ends[0]) / (ends[1] - ends[0])
    return blended(whole, [(1 - share, parts[0]), (share, parts[1])])
