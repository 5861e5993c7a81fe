"""What a market quotes on its curves. Each instrument knows its last date, and its quote on the true curves."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from riskbatch.market.conventions.dates import Tenor, month_end
from validation.cross_swaps import CrossSwap, Row, percent
from validation.world import Collateral, Leg, Pair, World, index_named, period_dates


class ParSwap(NamedTuple):
    """Its quote is the fixed rate, less that of a swap on the `basis` leg if there is one."""

    fixed: Leg
    floating: Leg
    basis: Leg | None = None

    @classmethod
    def from_spot(cls, name: str, as_of: int, tenor: str, basis_index: str | None = None) -> "ParSwap":
        start = int(index_named(name).spot(as_of))
        end = int(Tenor.parse(tenor).after(start))
        index = index_named(name).for_swap(start, end)

        def leg(frequency: Tenor, floats_on: str | None) -> Leg:
            dates = period_dates(start, end, frequency.months, index.calendar)
            if tenor.endswith("W"):
                dates = start, int(index.calendar.adjust(end, index.roll))
            pay = tuple(index.calendar.advance(dates[1:], index.payment_lag).tolist())
            return Leg(index.currency, dates, pay, index.day_count if floats_on else index.fixed_day_count, floats_on)

        basis = leg(index_named(basis_index).frequency, basis_index) if basis_index else None
        return cls(leg(index.fixed_frequency, None), leg(index.frequency, name), basis)

    @classmethod
    def deposit(cls, name: str, as_of: int) -> "ParSwap":
        index = index_named(name)
        dates = (start := int(index.spot(as_of))), int(index.deposit_end(start))
        fixed = Leg(index.currency, dates, dates[1:], index.day_count)
        return cls(fixed, fixed._replace(index=name))

    @property
    def last_date(self) -> int:
        return max(leg.last_date for leg in self if leg)

    def quote(self, world: World) -> float:
        own = Collateral(world.discounts[self.fixed.currency])
        floating = world.value(self.floating, own) - (world.value(self.basis, own) if self.basis else 0)
        return floating / world.value(self.fixed._replace(rate=1.0), own)


class Forward(NamedTuple):
    base: str
    terms: str  # the currency of its price
    start: int
    last_date: int
    points_factor: float | None

    def quote(self, world: World) -> float:
        near, far = world.fx(self.base, self.terms, [self.start, self.last_date]).tolist()
        return (far - near) * self.points_factor if self.points_factor else far


def forward_end(pair: Pair, spot: int, tenor: str) -> int:
    term, holidays = Tenor.parse(tenor), pair.calendar
    if not term.months:
        return int(holidays.adjust(spot + term.days, "following"))
    if holidays.is_month_end(spot):
        return int(holidays.adjust(month_end(term.after(spot)), "preceding"))
    return int(holidays.adjust(term.after(spot), "modified_following"))


class ParCrossSwap(NamedTuple):
    """Its first leg pays the quote."""

    swap: CrossSwap
    collateral: Collateral
    is_usual: bool  # it states no convention

    @property
    def last_date(self) -> int:
        return max(self.swap.leg(side).last_date for side in self.swap[:2])

    def dealt(self, world: World, rate: float) -> CrossSwap:
        first, second = self.swap[:2]
        other = -first.notional * float(world.fx(first.currency, second.currency, self.swap.start))
        return self.swap._replace(first=first._replace(rate=rate), second=second._replace(notional=other))

    def quote(self, world: World) -> float:
        flat, paying = (self.dealt(world, rate).value(world, self.collateral) for rate in (0.0, 1.0))
        return flat / (flat - paying)


Instrument = ParSwap | Forward | ParCrossSwap


class CurveQuote(NamedTuple):
    curve: str
    cells: Row
    instrument: Instrument
    value: float = 0.0

    @property
    def label(self) -> str:
        term = "x".join(self.cells[name] for name in ("expiry", "tenor") if name in self.cells)
        return f"{self.curve} {self.cells['type']} {term}"

    @property
    def rate_currency(self) -> str | None:
        """This is the currency of an outright rate. A basis has none."""
        if isinstance(own := self.instrument, ParSwap):
            return None if own.basis else own.fixed.currency
        return own.swap.first.currency if isinstance(own, ParCrossSwap) and own.swap.first.is_fixed else None

    def row(self, world: World, move: float, fx: Mapping[str, float]) -> Row:
        """Return it with its rate moved, and currencies multiplied. A forward's rate is its terms' less its base's."""
        if not isinstance(forward := self.instrument, Forward):
            return self.cells | {"value": percent(self.value + move)}
        near, far = world.fx(forward.base, forward.terms, [forward.start, forward.last_date]).tolist()
        growth = np.exp(move * (forward.last_date - forward.start) / 365)
        is_before_spot = "expiry" in self.cells
        near, far = (near / growth, far) if is_before_spot else (near, far * growth)
        value = (far - near) * forward.points_factor if forward.points_factor else far
        return self.cells | {"value": f"{value * fx.get(forward.base, 1) / fx.get(forward.terms, 1):.15g}"}
