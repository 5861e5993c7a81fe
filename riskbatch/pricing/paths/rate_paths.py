"""This module says which baskets to ask a model for, and reads simulated rates off them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np

from riskbatch.errors import PricingError
from riskbatch.market.baskets import Baskets
from riskbatch.market.curves.discount import Curves
from riskbatch.market.rates import ForwardRates, Rates, SingleRates, components
from riskbatch.models.contract import Paths
from riskbatch.numerics.arrays import Floats, Ints, end_to_end, offsets_of
from riskbatch.numerics.jit import kernel
from riskbatch.numerics.lanes import LANES, double, load, store, whole_lanes

_SHORTEST_SPLIT = 5  # days; a shorter compounding period is taken as fixed at its start


def observe(paths: Paths, baskets: Baskets) -> Floats:
    """Return the baskets' values on the paths, and raise PricingError if any is not finite.

    A comparison with NaN is false, so a barrier or an exercise rule would hide one in a plausible price.
    """
    observed = np.ascontiguousarray(paths.observe(baskets), np.float64)
    if not np.isfinite(np.vdot(observed, observed)):
        raise PricingError("the model gave a path that is not finite")
    return observed


class Request:
    """A request gathers everything that one trade observes, so that the model sees it in one call."""

    def __init__(self) -> None:
        self._parts: list[Baskets] = []
        self._count = 0

    def add(self, baskets: Baskets) -> slice:
        """Add the baskets, and return the rows of the model's answer that will hold them."""
        self._parts.append(baskets)
        self._count += len(baskets)
        return slice(self._count - len(baskets), self._count)

    @property
    def last_maturity(self) -> int:
        return max(int(part.maturities.max(initial=0)) for part in self._parts)

    def baskets(self) -> Baskets:
        return Baskets.stack(self._parts)


class Ratios(NamedTuple):
    """Observation n is its constant plus scale × top / bottom, over the terms `offsets[n]:offsets[n + 1]`."""

    constants: Floats
    offsets: Ints
    scales: Floats
    tops: Ints  # the rows of the baskets
    bottoms: Ints

    @classmethod
    def joined(cls, parts: Sequence["Ratios"]) -> "Ratios":
        if len(parts) == 1:
            return parts[0]
        constants, _, *terms = map(np.concatenate, zip(*parts, strict=True))
        return cls(constants, offsets_of(np.concatenate([np.diff(part.offsets) for part in parts])), *terms)


@kernel
def fill_rate(out: Floats, row: int, ratios: Ratios, n: int, observed: Floats) -> None:
    """Write observation n to a row of `out`."""
    constant, first, last = ratios.constants[n], ratios.offsets[n], ratios.offsets[n + 1]
    for p in range(0, whole_lanes(observed.shape[1]) * (first == last), LANES):
        store(out, row, p, constant)
    for term in range(first, last):
        scale, top, bottom = ratios.scales[term], ratios.tops[term], ratios.bottoms[term]
        for p in range(0, observed.shape[1], LANES):
            # On a path whose rates have exploded both bonds underflow, and so does all that it pays.
            ratio = load(observed, top, p) / (load(observed, bottom, p) + 1e-300)
            store(out, row, p, scale * ratio + (double(constant) if term == first else load(out, row, p)))


@kernel
def _fill_rates(out: Floats, ratios: Ratios, observed: Floats) -> None:
    for n in range(len(out)):
        fill_rate(out, n, ratios, n, observed)


@dataclass(frozen=True)
class RatePaths:
    """Each observation is a constant plus some ratios of baskets, and is settled by its date."""

    ratios: Ratios
    dates: Ints
    forwards: Floats

    @classmethod
    def plan(cls, rates: Rates, curves: Curves, request: Request) -> "RatePaths":
        constants, dates = np.zeros(len(rates.known)), np.full(len(rates.known), curves.as_of)
        none = np.zeros(0, np.int64)
        terms: list[tuple[Ints, Floats, Ints, Ints]] = [(none, np.zeros(0), none, none)]
        for sign, single in components(rates):
            constants += sign * np.nan_to_num(single.known)
            rows = np.flatnonzero(np.isnan(single.known))
            if len(rows):
                parts, settled = _plan_single(single.take(rows), curves)
                for within, scales, top, bottom in parts:
                    places = np.arange(len(within))
                    terms.append(
                        (
                            rows[within],
                            sign * scales,
                            request.add(top).start + places,
                            request.add(bottom).start + places,
                        )
                    )
                dates[rows] = np.maximum(dates[rows], settled)
        owner, scales, tops, bottoms = (cast(Any, end_to_end(*each)) for each in zip(*terms, strict=True))
        order, offsets = np.argsort(owner, kind="stable"), offsets_of(np.bincount(owner, minlength=len(dates)))
        return cls(
            Ratios(constants, offsets, scales[..., order], tops[order], bottoms[order]), dates, rates.forwards(curves)
        )

    def fill(self, rates: Floats, observed: Floats) -> None:
        """Write the rates, by (observation, path)."""
        _fill_rates(rates, self.ratios, observed)


def _plan_single(rates: SingleRates, curves: Curves) -> tuple[list[tuple[Ints, Floats, Baskets, Baskets]], Ints]:
    """Return a rate's ratios of baskets, and the dates by which it is settled.

    A compounded rate goes on moving through its period, and is seen twice.
    It is its forward at the start, plus two thirds of the move, up to three quarters of the way through,
    in the forward for the last quarter. That keeps its mean exactly. For a rate with constant volatility
    it also gives daily compounding's variance (a third of the period's) and its covariance with all
    later rates (a half).
    """
    dates = np.maximum(rates.fixing, curves.as_of)
    parts = [(np.arange(len(dates)), np.ones(len(dates)), *rates.ratio(curves, dates))]
    if not (isinstance(rates, ForwardRates) and rates.compounded):
        return parts, dates
    split = np.flatnonzero(rates.end - rates.start >= _SHORTEST_SPLIT)
    start, end = rates.start[split], rates.end[split]
    middle = start + 3 * (end - start) // 4
    slopes = rates.slope(rates.excess_growth(curves))[..., split]
    scales = slopes / rates.accrual[split] * 2 / 3 * (end - start) / (end - middle)
    ones = np.ones(len(split))
    for sign, seen in ((1.0, middle), (-1.0, dates[split])) if len(split) else ():
        parts.append((split, sign * scales, Baskets.single(seen, middle, ones), Baskets.single(seen, end, ones)))
    dates = dates.copy()
    dates[split] = middle
    return parts, dates
