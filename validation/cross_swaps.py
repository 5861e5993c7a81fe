"""A cross-currency swap as the true curves value it, and as a trade file has it."""

from typing import Any, NamedTuple

import numpy as np

from riskbatch.market.conventions.calendars import calendar
from riskbatch.market.conventions.dates import DayCount, iso
from validation.world import FX_SOURCE, Collateral, Leg, Reset, World, index_named, period_dates

Row = dict[str, Any]


def percent(rate: float) -> str:
    return f"{100 * rate:.13f}%"


class Side(NamedTuple):
    """One leg's terms. The book receives it if its notional is positive, and `rate` is a spread unless it is fixed."""

    index: str
    months: int
    day_count: DayCount
    notional: float
    rate: float = 0.0
    is_fixed: bool = False

    @property
    def currency(self) -> str:
        return self.index[:3]


class CrossSwap(NamedTuple):
    first: Side
    second: Side
    start: int
    end: int
    holidays: str
    end_of_month: bool = False
    payment_lag: int = 0
    resets: str | None = None
    fx_fixing_days: int | None = None
    has_source: bool = False
    agrees_first_rate: bool = True
    step: tuple[int, float] | None = None  # from this date on, each notional is this share of its first

    def reversed(self) -> "CrossSwap":
        return self._replace(first=self.second, second=self.first)

    def dates(self, side: Side) -> tuple[int, ...]:
        return period_dates(self.start, self.end, side.months, calendar(self.holidays), self.end_of_month)

    def leg(self, side: Side) -> Leg:
        """Return one side as a leg that does not reset."""
        dates = self.dates(side)
        pay = tuple(calendar(self.holidays).advance(dates[1:], self.payment_lag).tolist())
        date, share = self.step or (0, 1.0)
        notionals = tuple(side.notional * np.where(np.less(dates[:-1], date), 1, share))
        index = None if side.is_fixed else side.index
        return Leg(side.currency, dates, pay, side.day_count, index, side.rate, notionals, exchanges=True)

    def value(self, world: World, collateral: Collateral) -> float:
        """Return its value in the first leg's currency."""
        total = 0.0
        for own, other in (self[:2], self.reversed()[:2]):
            leg = self.leg(own)
            if own.currency == self.resets:
                days = self.fx_fixing_days or world.pair(own.currency, other.currency).spot_days
                first_rate = -own.notional / other.notional if self.agrees_first_rate else None
                leg = self.leg(own._replace(notional=-other.notional))
                leg = leg._replace(reset=Reset(other.currency, days, first_rate, self.has_source))
            total += world.value(leg, collateral) * float(world.fx(own.currency, self.first.currency))
        return total

    def _notional(self, side: Side) -> str:
        size = abs(side.notional)
        return f"{size:.6f}" + (f"; {iso(self.step[0])}: {size * self.step[1]:.6f}" if self.step else "")

    @property
    def _schedule(self) -> Row:
        rules = {"calendar": self.holidays, "end_of_month": self.end_of_month, "payment_lag": self.payment_lag}
        return {"start": self.start, "end": self.end} | rules

    @property
    def _fixing(self) -> Row:
        source = f"FX-{FX_SOURCE}-{self.first.currency}-{self.second.currency}" if self.has_source else None
        return {"fx_index": source, "fx_fixing_days": self.fx_fixing_days}

    def usual_row(self) -> Row:
        """Return it as an `xccy_swap` that leaves every convention to the product."""
        first, second = self.first, self.second
        has_other = self.agrees_first_rate or self.resets != second.currency
        return {
            "index": first.index,
            "basis_index": second.index,
            "side": "receive" if first.notional > 0 else "pay",
            "start": self.start,
            "end": self.end,
            "notional": self._notional(first),
            "other_notional": f"{abs(second.notional):.6f}" if has_other else None,
            "rate" if first.is_fixed else "spread": percent(first.rate),
            "basis_rate" if second.is_fixed else "basis_spread": percent(second.rate),
            "resets": self.resets,
        }

    def row(self) -> Row:
        prefixes = ("fixed_" * self.first.is_fixed, self.first), ("basis_", self.second)
        frequencies = {f"{prefix}frequency": f"{side.months}M" for prefix, side in prefixes}
        day_counts = {f"{prefix}day_count": side.day_count for prefix, side in prefixes}
        return self.usual_row() | self._schedule | frequencies | day_counts | self._fixing

    def leg_rows(self) -> list[Row]:
        rows = []
        for own, other in (self[:2], self.reversed()[:2]):
            row = self._schedule | {
                "type": "fixed_leg" if own.is_fixed else "floating_leg",
                "index": own.index,
                "currency": own.currency,
                "side": "receive" if own.notional > 0 else "pay",
                "notional": self._notional(own),
                "rate" if own.is_fixed else "spread": percent(own.rate),
                "frequency": f"{own.months}M",
                "day_count": own.day_count,
                "exchanges": "initial;interim;final",
            }
            if own.currency == self.resets:
                row |= {"resets_to": other.currency, "reset_notional": self._notional(other)} | self._fixing
                row["notional"] = f"{abs(own.notional):.6f}" if self.agrees_first_rate else None
            rows.append({name: cell for name, cell in row.items() if cell is not None})
        return rows


def floating_side(index: str, notional: float, months: int = 3) -> Side:
    """A term rate is paid at its own tenor."""
    own = index_named(index)
    return Side(index, months if own.is_overnight else own.tenor.months, own.day_count, notional)
