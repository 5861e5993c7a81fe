"""This module translates Strata's trade CSV, in its convention and full forms."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import count, takewhile
from pathlib import Path

import numpy as np

from riskbatch.errors import InputError, Unsupported
from riskbatch.files.cells import squeezed, text_of
from riskbatch.files.sources import Source
from riskbatch.files.tables import Row
from riskbatch.market.conventions.dates import Tenor
from riskbatch.readers.context import Reading
from riskbatch.readers.isda_words import CURRENCY_CALENDARS, floating_rate
from riskbatch.readers.strata import fields
from riskbatch.readers.strata.conventions import in_full, relative_dates
from riskbatch.readers.strata.day_counts import accrual_cells, fixed_day_count
from riskbatch.readers.strata.fields import Fields, title
from riskbatch.readers.strata.fx import fx_ndf, fx_single, fx_swap
from riskbatch.readers.strata.legs import StrataLeg, usual_fixings
from riskbatch.readers.strata.schedules import read_stream
from riskbatch.readers.strata.table import TYPE, StrataTable, is_variable
from riskbatch.readers.streams import Adjustment
from riskbatch.readers.translation import Cells, Translation, number, option_legs, side

_LABELS = "id_scheme", "trade_date", "counterparty", "counterparty_scheme", "description", "name", "ccp"
_NO_PAYMENTS = TYPE, "id", "trade_time", "trade_zone", "settlement_date", "expiry_time", "expiry_zone"
_settlement = fields.words(
    {"physical": "physical", "cashprice": "cash", "paryield": "par_yield"}, "Payoff Settlement Type"
)
_option = fields.words({"cap": "cap", "c": "cap", "floor": "floor", "f": "floor"}, "CapFloor")
_discounting = fields.words({"isda": "isda", "afma": "afma", "none": "none"}, "FRA Discounting Method")
_ACT_365 = "GBP", "AUD", "NZD", "CAD", "JPY"
_STANDARD_DEPOSITS = "GBP", "EUR", "USD", "CHF"
_NEAR_DAYS = 7


def _swap(row: Fields, variables: Sequence[Fields], trade: Translation) -> None:
    full = in_full(row, trade) if "convention" in row.cells else row
    numbers = takewhile(lambda n: n == 1 or f"leg_{n}_direction" in full.cells, count(1))
    legs = [StrataLeg(full.of_leg(n), f"leg {n}", trade, variables) for n in numbers]
    trade.in_currency(legs[0].currency, f"the Currency of {legs[0].name}")
    usual = {fixed_day_count(leg.rate.index) for leg in legs if leg.rate}
    for leg in legs:
        against_annual = any(each.compounds_annually and each.currency == leg.currency for each in legs)
        leg.add(min(usual) if len(usual) == 1 else None, against_annual)


def _doubt_lone_calendars(row: Fields, trade: Translation, *names: str) -> None:
    """Doubt each of these dates that has a calendar and no convention, since Strata would ignore the calendar."""
    for name in names:
        if f"{name}_calendar" in row.cells and f"{name}_convention" not in row.cells:
            trade.doubts.append(
                f"its {title(f'{name}_calendar')} rolls by modified following; with no convention Strata would not roll"
            )


def _premium(row: Fields, trade: Translation) -> None:
    if amount := row.get("premium_amount", number):
        sign = 1 if row.value("premium_direction", fields.is_received) else -1
        date = row.adjusted("premium_date") or row.value("premium_date", fields.date)
        with trade.paying_in(row.value("premium_currency", str), "Premium Currency"):
            trade.pay("premium", [date], [sign * abs(amount)], "premium")
    row.skip(
        "premium_currency", "premium_direction", "premium_date", "premium_date_convention", "premium_date_calendar"
    )


def _swaption(row: Fields, variables: Sequence[Fields], trade: Translation) -> None:
    _swap(row, variables, trade)
    expiry = row.adjusted("expiry_date") or row.value("expiry_date", fields.date)
    listed = row.get("exercise_dates", lambda text: np.array([fields.date(day.strip()) for day in text.split("|")]))
    adjustment = row.adjustment("exercise_dates") or Adjustment.none()
    dates = np.array([expiry]) if listed is None else adjustment.of(listed)
    right: Cells = {
        "type": "exercise",
        "position": "long" if row.value("long_short", fields.is_long) else "short",
        "exercise_dates": dates,
    }
    settlement, paid = row.value("payoff_settlement_type", _settlement), row.get("payoff_settlement_date", fields.date)
    start = min((part["dates"][0] for part in trade.parts if "dates" in part), default=0)
    if settlement == "par_yield" and paid is not None and paid < start - _NEAR_DAYS:
        trade.doubts.append("Strata would pay its par-yield amount in full before the swap starts, with no discount")
    trade.parts.append(
        right if settlement == "physical" else right | {"settlement": settlement, "settlement_date": paid}
    )
    _doubt_lone_calendars(row, trade, "expiry_date")
    _premium(row, trade)


def _fra(row: Fields, variables: Sequence[Fields], trade: Translation) -> None:
    by_convention = "convention" in row.cells
    names = (
        [row.value("convention", str)]
        if by_convention
        else [row.value("index", str), row.get("interpolated_index", str)]
    )
    indices = [floating_rate(name, None, trade, "Index").index for name in names if name]
    index = indices[0]
    if index.is_overnight:
        raise Unsupported("a Fra on an overnight Index is not supported")
    trade.in_currency(row.get("currency", str) or index.currency, "Currency")
    spot = index.for_deposits().spot
    start, end = relative_dates(row, lambda day: int(spot(day)), index.tenor if by_convention else None)
    if (wait := row.get("period_to_start", fields.tenor)) and wait.months and "tenor" not in row.cells:
        end = int(Tenor(wait.months + index.tenor.months).after(spot(row.value("trade_date", fields.date))))
    dates = np.array([start, end])
    if by_convention and "end_date" not in row.cells:  # dates that are stated are not rolled
        dates = index.fixing_calendar.adjust(dates, "modified_following")
    fixing, dates = usual_fixings(index, dates[:1]), (row.adjustment("date") or Adjustment.none()).of(dates)
    usual = "afma" if index.currency in ("AUD", "NZD") else "isda"
    trade.parts.append(
        {
            "type": "floating_leg",
            "leg": "fra",
            "side": side(row.value("buy_sell", fields.is_long)),
            "index": index.name,
            "front_stub": [each.name for each in indices],
            "dates": dates,
            "payment_dates": [row.adjusted("payment_date") or dates[0]],
            "notional": row.value("notional", number),
            "spread": -row.value("fixed_rate", number),
            "fixing_dates": fixing,
            "discounting": row.get("fra_discounting_method", _discounting) or usual,
        }
        | (row.get("day_count", accrual_cells) or {})
    )


def _deposit(row: Fields, variables: Sequence[Fields], trade: Translation) -> None:
    """Translate a term deposit, whose buyer lends."""
    convention, adjustment, spot_days, usual = row.get("convention", str), Adjustment.none(), 0, None
    if convention is not None:
        parts = re.fullmatch(r"(?i)([A-Z]{3})-(Short)?Deposit(?:-T\+?(\d)?)?", convention)
        if not parts or parts[1] not in CURRENCY_CALENDARS:
            raise Unsupported(f"the Convention '{convention[:60]}' is not known; give the terms in full")
        trade.in_currency(parts[1], "Convention")
        if parts[1] not in _STANDARD_DEPOSITS:
            trade.doubts.append(
                f"{convention} is not one of Strata's conventions, so it takes its currency's usual terms"
            )
        adjustment = Adjustment(
            "following" if parts[2] else "modified_following", trade.calendars.named(CURRENCY_CALENDARS[parts[1]])
        )
        spot_days, usual = (
            int(parts[3] or (0 if parts[1] == "GBP" or convention.endswith("-T") else 2)),
            "ACT/365F" if parts[1] in _ACT_365 else "ACT/360",
        )
    trade.in_currency(row.get("currency", str) or trade.currency, "Currency")
    dates = np.array(relative_dates(row, lambda day: int(adjustment.holidays.advance(day, spot_days)), None))
    dates, is_lent = (row.adjustment("date") or adjustment).of(dates), row.value("buy_sell", fields.is_long)
    trade.parts.append(
        {
            "type": "fixed_leg",
            "leg": "deposit",
            "side": side(is_lent),
            "dates": dates,
            "exchanges": ["initial", "final"],
            "notional": row.value("notional", number),
            "rate": row.value("fixed_rate", number),
        }
        | (accrual_cells(usual) if usual and "day_count" not in row.cells else row.value("day_count", accrual_cells))
    )


def _cap_or_floor(row: Fields, variables: Sequence[Fields], trade: Translation) -> None:
    trade.in_currency(row.value("currency", str), "Currency")
    stream = read_stream(row, row.value("payment_frequency", fields.frequency), "none")
    index, is_overnight = (
        floating_rate(row.value("index", str), None, trade, "Index").index,
        "overnight" in squeezed(row.cells[TYPE]),
    )
    if index.is_overnight != is_overnight:
        kind, other = ("an overnight", "OvernightCapFloor") if index.is_overnight else ("a term", "CapFloor")
        raise ValueError(f"{index.name} is {kind} rate, so its Strata Trade Type must be {other}")
    _doubt_lone_calendars(row, trade, "date", "start_date", "end_date")
    leg: Cells = {
        "type": "floating_leg",
        "leg": "leg 1",
        "index": index.name,
        "notional": row.value("notional", number),
    }
    if not is_overnight:
        leg |= stream.stub_names(index) | {"fixing_dates": usual_fixings(index, stream.dates[:-1])}
    stream.group(stream.rule.frequency, None, None)
    strikes = np.array([row.value("strike", number)])
    trade.parts += option_legs(
        stream.cells(leg, stream.dates[1:], None, index),
        row.value("capfloor", _option),
        strikes,
        row.value("direction", fields.is_received),
    )
    _premium(row, trade)


def _bullet(row: Fields, variables: Sequence[Fields], trade: Translation) -> None:
    """Translate a bullet payment. With no convention of its own, it rolls to the currency's following business day."""
    trade.in_currency(row.value("currency", str), "Currency")
    usual = Adjustment("following", trade.calendars.named(CURRENCY_CALENDARS.get(trade.currency, "weekends")))
    if row.get("payment_date_convention", fields.roll) == "unadjusted":
        usual = Adjustment.none()
    date = (row.adjustment("payment_date") or usual).of_day(row.value("payment_date", fields.date))
    sign = 1 if row.value("direction", fields.is_received) else -1
    trade.pay("payment", [date], [sign * abs(row.value("notional", number))])


_TYPES = {
    "swap": _swap, "swaption": _swaption, "fra": _fra, "termdeposit": _deposit,
    "fx": fx_single, "fxsingle": fx_single, "fxswap": fx_swap, "fxndf": fx_ndf,
    **dict.fromkeys(("bullet", "bulletpayment"), _bullet),
    **dict.fromkeys(("capfloor", "iborcapfloor", "overnightcapfloor", "overnightinarrearscapfloor"), _cap_or_floor),
}  # fmt: skip


def _translate(rows: Sequence[Row], table: StrataTable, trade: Translation) -> Iterator[str]:
    first, *variables = every = [table.fields(row, trade.calendars) for row in rows]
    for name in _LABELS:
        trade.tag(name, text_of(rows[0].cells.get(name, "")))
    if flaw := next(filter(None, (row.flaw for row in rows)), None):
        raise ValueError(flaw)
    kind = first.value(TYPE, str)
    if squeezed(kind) not in _TYPES:
        raise Unsupported(f"the Strata Trade Type {kind[:60]} is not priced")
    _TYPES[squeezed(kind)](first, variables, trade)
    for name, mark, currency in (x for row in rows for x in table.other_currencies(row, rows[0], trade.currency)):
        whose = "the trade" if currency == trade.currency else "its leg"
        raise ValueError(f"{title(name)} is in {mark}, and {whose} is in {currency}")
    if collateral := first.get("collateral", str):
        trade.labels["collateral"] = collateral
    trade.doubts += table.doubts.get(rows[0].place.line, [])
    for row in every:
        row.skip(*_NO_PAYMENTS, *_LABELS)
        for name in list(row.unread()):
            if name not in table.labels:
                yield title(name)
            elif row is first:
                trade.tag(name.removeprefix("tag_"), row.cells[name])


def _currencies(row: Row) -> Iterator[str]:
    return (text_of(cell)[:3] for name, cell in row.cells.items() if name.endswith("currency") or name == "convention")


def strata_trades(source: Source, reading: Reading) -> Iterator[Translation]:
    """Yield each trade of a Strata file. A row of the type Variable belongs to the trade above it."""
    table, trades = StrataTable.of(source, reading), list[list[Row]]()
    for row in table.table.rows:
        if not is_variable(row):
            trades.append([row])
        elif trades:
            trades[-1].append(row)
        else:
            raise InputError.at(row.place, "a Variable row must follow a trade")
    for rows in trades:
        first = rows[0]
        trade_id = text_of(first.cells.get("id", f"{Path(first.place.file).name}:{first.place.line}"))
        yield Translation(first.place, trade_id, reading).fill(
            partial(_translate, rows, table), partial(_currencies, first)
        )
