"""The past fixings that a set of trades needs."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from riskbatch.market.conventions.calendars import Calendar
from riskbatch.market.conventions.dates import iso
from riskbatch.market.conventions.further_indices import other_tenors
from riskbatch.market.rates import swap_rate_name
from riskbatch.numerics.arrays import Ints
from validation.cross_swaps import percent
from validation.markets import Market, Row
from validation.world import FX_SOURCE, index_named

_LEAD_DAYS = 21  # covers the spot lag and a lookback
_OBSERVED = ("coupon_index", "range_index", "coupon_formula", "ends_when")


def _open_days(holidays: Calendar, first: int, as_of: int) -> Ints:
    days = np.arange(first - _LEAD_DAYS, as_of)
    return days[holidays.is_open(days)]


def _needed(market: Market, trade: Row) -> Iterator[tuple[int, int]]:
    """Each day, with a swap rate's length in months."""
    observed = " ".join(str(trade.get(column, "")) for column in ("type", *_OBSERVED)).upper()
    lengths = [12 * int(years) for years in re.findall(r"CMS(\d+)Y", observed)]
    if not (lengths or "RMS" in observed):
        return
    for day in _open_days(market.index.fixing_calendar, trade["start"], market.as_of).tolist():
        left = round((trade["end"] - day) * 12 / 365.25)
        remaining = range(max(left - 1, 1), left + 2) if "RMS" in observed else ()
        yield from ((day, months) for months in (*lengths, *remaining))


def _swap_rates(market: Market, trades: Sequence[Row]) -> Iterator[Row]:
    spans = {(trade.get("start"), trade["end"], trade["type"], *map(trade.get, _OBSERVED)): trade for trade in trades}
    needed = sorted({fixing for trade in spans.values() for fixing in _needed(market, trade)})
    today = {months: market.economy.swap_rate(0, months / 12) for months in {months for _, months in needed}}
    for day, months in needed:
        rate = today[months] + 0.5 * market.economy.long_vol * np.sin((day - market.as_of) / 90)
        # The last digit keeps a fixing off every strike, where digitals above and below would not add up.
        yield {"date": iso(day), "index": swap_rate_name(market.kind.index, months), "value": f"{100 * rate:.3f}3%"}


def _first_days(trades: Sequence[Row], names: Callable[[Row], Iterable[str | None]]) -> dict[str, int]:
    first: dict[str, int] = {}
    for row in (row for trade in trades for row in trade.get("rows", [trade])):
        for day in (*row.get("fx_fixing_dates", ()), *([row["start"]] if "start" in row else ())):
            first |= {name: min(day, first.get(name, day)) for name in names(row) if name}
    return first


def _index_rates(market: Market, trades: Sequence[Row]) -> Iterator[Row]:
    world = market.linked.world
    for name, first in _first_days(trades, lambda row: (row.get("index"), row.get("basis_index"))).items():
        if name in world.curves:
            days = _open_days(index_named(name).fixing_calendar, first, market.as_of)
            for_stubs = other_tenors(name) if name == market.kind.index else ()
            names = [name, *(other for other in for_stubs if other not in world.curves)]
            for day, rate in zip(days.tolist(), world.fixings(name, days), strict=True):
                yield from ({"date": iso(day), "index": each, "value": percent(rate)} for each in names)


def _fixed_pair(row: Row) -> list[str]:
    if "resets_to" in row or "resets" in row:
        legs = (row["currency"], row["resets_to"]) if "resets_to" in row else (row["index"], row["basis_index"])
        return ["".join(sorted(name[:3] for name in legs))]
    return ["".join(sorted((row["index"][:3], row["index"][3:])))] if "settlement_currency" in row else []


def _fx_rates(market: Market, trades: Sequence[Row]) -> Iterator[Row]:
    world = market.linked.world
    for name, first in _first_days(trades, _fixed_pair).items():
        base, terms = name[:3], name[3:]
        days = _open_days(world.pair(base, terms).calendar, first, market.as_of)
        for has_source, index in ((False, name), (True, f"FX-{FX_SOURCE}-{base}-{terms}")):
            for day, rate in zip(days.tolist(), world.fx_fixings(base, terms, days, has_source), strict=True):
                yield {"date": iso(day), "index": index, "value": f"{rate:.15g}"}


def past_fixings(market: Market, trades: Sequence[Row]) -> list[Row]:
    """A value depends on its day alone, so a trade has the same past in any job."""
    return [row for rows in (_index_rates, _swap_rates, _fx_rates) for row in rows(market, trades)]
