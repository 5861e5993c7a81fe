"""A LIBOR market model's tenor dates and time steps come from the market, never from the book."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from riskbatch.errors import PricingError
from riskbatch.market.conventions.dates import Tenor, add_months, iso, years
from riskbatch.numerics.arrays import Floats, Ints, ragged_range

_MOST_RATES = 480
_EARLY_STEPS = (1, 3)  # months; without them the shortest options would all share one volatility


@dataclass(frozen=True)
class TenorGrid:
    """Rate i runs from `dates[i]` to `dates[i + 1]`, and step k from `steps[k]` to `steps[k + 1]`.

    On a later day the dates and steps stay where they were laid out, and any that have passed shrink to a day.
    """

    as_of: int
    months: int
    rates: int
    steps_per_year: int
    extra_steps: tuple[int, ...] = ()
    elapsed: int = 0  # the days since it was laid out

    @classmethod
    def reaching(cls, as_of: int, tenor: Tenor, horizon: int, steps_per_year: int) -> "TenorGrid":
        if not tenor.months:
            raise PricingError(f"the model's tenor must be whole months, not {tenor}")
        rates = max(int(np.ceil((horizon - as_of) / 365.25 / tenor.years - 0.01)), 2)
        if rates > _MOST_RATES:
            raise PricingError(
                f"{rates} rates is over the limit of {_MOST_RATES}; set a longer tenor or a nearer horizon"
            )
        return cls(as_of, tenor.months, rates, steps_per_year)

    def on(self, as_of: int) -> "TenorGrid":
        return self if as_of == self.as_of else replace(self, as_of=as_of, elapsed=self.elapsed + as_of - self.as_of)

    def with_steps(self, dates: Ints) -> "TenorGrid":
        inside = dates[(dates > self.as_of) & (dates < self.dates[-1])]
        return replace(self, extra_steps=tuple(sorted({*self.extra_steps, *inside.tolist()})))

    @cached_property
    def nominal(self) -> "TenorGrid":
        """The nominal grid is this one on its first day. It gives each draw its meaning, so theta shares the paths."""
        return self if self.extra_steps else self.on(self.as_of - self.elapsed)

    @cached_property
    def _regular(self) -> tuple[Ints, Ints]:
        """The regular grid is the tenor dates, and the steps without the extra ones."""
        origin, parts = self.as_of - self.elapsed, -(-self.months * self.steps_per_year // 12)
        dates = add_months(origin, self.months * np.arange(self.rates + 1))
        period, part = ragged_range(np.full(self.rates, parts))
        even = dates[period] + np.diff(dates)[period] * part // parts
        early = add_months(origin, np.array(_EARLY_STEPS))
        early = early[(np.abs(early[:, None] - even).min(axis=1) > 7) & (early < dates[-1])]
        steps = np.unique(np.concatenate([even, early, dates[-1:]]))
        squeezed = np.maximum(steps, self.as_of + np.arange(len(steps)))
        return squeezed[np.searchsorted(steps, dates)], squeezed

    @cached_property
    def dates(self) -> Ints:
        return self._regular[0]

    @cached_property
    def times(self) -> Floats:
        return years(self.dates - self.as_of)

    @cached_property
    def steps(self) -> Ints:
        return np.union1d(self._regular[1], np.array(self.extra_steps, np.int64))

    @cached_property
    def step_times(self) -> Floats:
        return years(self.steps - self.as_of)

    @cached_property
    def periods(self) -> Ints:
        """A step's period is the number of the rate whose accrual period contains it."""
        return np.searchsorted(self.dates, self.steps[:-1], side="right") - 1

    def locate(self, maturities: Ints) -> tuple[Ints, Floats]:
        """Return the period that each date ends or lies in, and how far through it the date is."""
        period = np.maximum(np.searchsorted(self.dates, maturities) - 1, 0)
        return period, (maturities - self.dates[period]) / (self.dates[period + 1] - self.dates[period])

    def check_horizon(self, last_maturity: int) -> None:
        if last_maturity > self.dates[-1]:
            raise PricingError(
                f"the trade needs rates to {iso(last_maturity)}, and the model's end on {iso(self.dates[-1])}; "
                "raise the model's horizon"
            )
