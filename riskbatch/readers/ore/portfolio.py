"""This module reads Open Source Risk Engine's portfolio XML."""

from collections.abc import Callable, Iterator
from copy import copy
from functools import partial
from pathlib import Path

import numpy as np

from riskbatch.errors import Place, Unsupported
from riskbatch.files.xml_file import Element, top_elements
from riskbatch.market.conventions.calendars import calendar
from riskbatch.market.conventions.dates import iso
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.readers.context import Reading
from riskbatch.readers.ore import words
from riskbatch.readers.ore.floating import index_of
from riskbatch.readers.ore.fx_resets import premium_fixing
from riskbatch.readers.ore.fx_trades import fx_forward, fx_swap
from riskbatch.readers.ore.knock_out import knock_out_swap
from riskbatch.readers.ore.legs import OreLeg
from riskbatch.readers.ore.schedules import advanced, by_period, listed, read_schedule
from riskbatch.readers.translation import Cells, Translation, honoured, number, option_legs, side

_ROLLED_DAYS = 7  # a period that was rolled to just before an exercise date is still entered, if the notice allows
_NOT_PLAIN = "coupon_index", "coupon_formula", "coupon_floor", "coupon_cap", "in_arrears", "amounts"
_style = honoured({name: name.lower() for name in ("European", "Bermudan", "American")}, "Style")
_method = honoured(
    {"PhysicalOTC": "cash", "PhysicalCleared": "cash", "CollateralizedCashPrice": "cash", "ParYieldCurve": "par_yield"},
    "SettlementMethod",
)
_is_share = honoured({"": False, "Absolute": False, "Percentage": True}, "type of ExerciseFee")


def _legs(data: Element, trade: Translation) -> list[OreLeg]:
    """Add a trade's legs. Its pv is in the currency of the first that states a notional."""
    legs = [OreLeg(element, f"leg {n}", trade, may_reset=True) for n, element in enumerate(data.all("LegData"), 1)]
    for leg in sorted(legs, key=lambda leg: not leg.has_notional)[:1]:
        leg.check_currency()
    for leg in legs:
        leg.add()
    return legs


def _premiums(data: Element, trade: Translation, is_long: bool) -> None:
    premiums = [(each, "") for each in data.within("Premiums").all("Premium")] + [(data, "Premium")]
    for element, prefix in premiums:
        if amount := element.get(f"{prefix}Amount", number):
            date = element.value(f"{prefix}PayDate", words.date)
            currency = element.value(f"{prefix}Currency", str)
            with trade.paying_in(currency, "the Premium"):
                trade.pay("premium", [date], [-amount if is_long else amount], "premium")
            if not prefix and (settlement := element.one("SettlementData")):
                trade.settle_last(premium_fixing(settlement, currency, date, trade))
        element.skip(f"{prefix}Currency", f"{prefix}PayDate")


def _moved(option: Element, prefix: str, dates: Ints, direction: int, trade: Translation) -> Ints:
    holidays, roll = (
        option.get(f"{prefix}Calendar", words.calendar(trade.calendars)) or calendar("none"),
        option.get(f"{prefix}Convention", words.roll),
    )
    return advanced(dates, holidays, option.get(f"{prefix}Period", words.period), roll or "unadjusted", direction)


def _fees(option: Element, dates: Ints, entries: Ints, legs: list[OreLeg]) -> Floats | None:
    """Return the fee on each exercise date. A percentage is of the notional of the first period that is entered."""
    items = option.within("ExerciseFees").all("ExerciseFee")
    if (fees := by_period(items, dates, "type")) is None:
        return None
    kinds = [copy(item) for item in items]
    for kind in kinds:
        kind.text = str(int(_is_share(kind.attributes.get("type", ""))))
    if (shares := by_period(kinds, dates, "type")) is not None and shares.any():
        first = next((leg for leg in legs if leg.kind != "Cashflow"), None)
        if first is None:
            raise ValueError("a percentage ExerciseFee needs a leg with a notional")
        fees = fees * np.where(
            shares > 0, np.append(first.notionals, 0.0)[np.searchsorted(first.schedule.dates[:-1], entries)], 1.0
        )
    return fees


def _settlement(option: Element, dates: Ints, trade: Translation) -> Cells:
    """Return the columns of a cash settlement.

    ORE settles a plain European at the par yield unless told otherwise, and any other option at its price.
    """
    is_cash, method = option.get("Settlement", words.is_cash), option.get("SettlementMethod", _method)
    payment, paid = option.within("PaymentData"), None
    if rules := payment.one("Rules"):
        rules.skip("RelativeTo")
        paid = advanced(
            dates[-1:],
            rules.value("Calendar", words.calendar(trade.calendars)),
            rules.value("Lag", words.period),
            rules.value("Convention", words.roll),
        )[0]
    elif stated := payment.within("Dates").all("Date"):
        paid = stated[-1].parsed(words.date)
    fixed = [part for part in trade.parts if part["type"] == "fixed_leg"]
    others = [part for part in trade.parts if part["type"] not in ("fixed_leg", "premium")]
    is_plain = (
        len(dates) == len(fixed) == len(others) == 1 and not np.ptp(fixed[0]["rate"]) and not option.all("ExerciseFees")
    )
    is_plain = is_plain and not any(others[0].get(name) is not None for name in _NOT_PLAIN)
    if is_cash and method == "par_yield" and not is_plain:
        trade.doubts.append(
            "its ParYieldCurve settlement is priced as collateralised, since it is not a plain European"
        )
    method = "par_yield" if is_plain and method != "cash" else "cash"
    return {"settlement": method, "settlement_date": paid} if is_cash else {}


def _past_exercise(data: Element, dates: Ints, notices: Ints, style: str, settlement: Cells, is_long: bool) -> Cells:
    """Return the life events of an ExerciseData.

    ORE takes the first exercise date from the `Date` on. A cash `Price` is what the holder receives.
    """
    date, price = data.value("Date", words.date), data.get("Price", number)
    if date > dates[-1]:
        raise ValueError("the Date of its ExerciseData is after its last ExerciseDate")
    used = max(min(date, notices[-1]), notices[0]) if style == "american" else notices[np.searchsorted(dates, date)]
    if price is None or not settlement:
        return {"exercised_on": int(used)}
    paid = max(int(np.max(settlement.get("settlement_date") or date)), date)
    return {"unwound_on": date, "unwind_amount": price if is_long else -price, "unwind_payment_date": paid}


def _option(data: Element, trade: Translation, cancels: bool = False) -> None:
    legs, option = _legs(data, trade), data.one("OptionData") if cancels else data.need("OptionData")
    if option is None:
        return
    option.skip("OptionType", "PayOffAtExpiry", "AutomaticExercise")
    is_long, style = option.value("LongShort", words.is_long), option.get("Style", _style) or "bermudan"
    _premiums(option, trade, is_long)
    listed_dates = [date.parsed(words.date) for date in option.within("ExerciseDates").all("ExerciseDate")]
    dates = (
        read_schedule(schedule, trade.calendars).dates
        if (schedule := option.one("ExerciseSchedule"))
        else np.unique(np.array(listed_dates, np.int64))
    )
    if not len(dates) and not cancels:
        raise ValueError("OptionData has no ExerciseDate")
    if style == "american" and len(dates) == 1:
        raise Unsupported("an American Style with one ExerciseDate is not supported; give its first date too")
    notices, fee_dates = (
        _moved(option, "Notice", dates, -1, trade),
        _moved(option, "ExerciseFeeSettlement", dates, 1, trade),
    )
    mid_period = option.get("MidCouponExercise", words.flag)
    entries = dates if mid_period or style == "american" else np.maximum(notices, dates - _ROLLED_DAYS)
    settlement, fees = (
        _settlement(option, dates, trade) if len(dates) else {},
        _fees(option, dates, entries, legs) if len(dates) else None,
    )
    if style == "american" and fees is not None and np.ptp(fees):
        raise Unsupported("an ExerciseFee that changes under an American Style is not supported")
    right: Cells = {
        "type": "exercise",
        "call_right" if cancels else "position": "long" if is_long else "short",
        "exercise_dates": notices,
    }
    right |= {
        "entry_dates": None if (entries == notices).all() else np.maximum(entries, notices),
        "mid_period": mid_period,
        "exercise_style": style if style == "american" else None,
    }
    right |= {} if fees is None else {"exercise_fee": fees, "fee_dates": np.maximum(fee_dates, notices)}
    if len(dates):
        if (past := option.one("ExerciseData")) is not None:
            right |= _past_exercise(past, dates, notices, style, settlement if not cancels else {}, is_long)
        trade.parts.append(right if cancels else right | settlement)


def _swap(data: Element, trade: Translation) -> None:
    _legs(data, trade)
    data.skip("Settlement")  # it names no fixing, so cash has the value of delivery


def _cap_or_floor(data: Element, trade: Translation) -> None:
    """Translate a CapFloor. A long collar is long its cap, and short its floor."""
    leg, is_long = (
        OreLeg(data.need("LegData"), "leg 1", trade, is_optioned=True),
        data.value("LongShort", words.is_long),
    )
    leg.check_currency()
    if leg.kind not in ("Floating", "CMS", "CMSSpread", "DurationAdjustedCMS"):
        raise Unsupported(f"a CapFloor on the LegType {leg.kind} is not supported")
    rate = leg.element.need(f"{leg.kind}LegData")
    cells, (caps, floors) = leg.floating(rate), (listed(data, tag, leg.schedule.dates[:-1]) for tag in ("Cap", "Floor"))
    if leg.notionals.min() < 0:
        raise ValueError("a Notional is negative")
    rate.skip("NakedOption")
    leg.element.skip("Payer")
    leg.skip_unmade_exchanges()
    trade.parts += [] if caps is None else leg.with_duration(rate, option_legs(cells, "cap", caps, is_long))
    if floors is not None:
        trade.parts += leg.with_duration(rate, option_legs(cells, "floor", floors, is_long == (caps is None)))
    _premiums(data, trade, is_long)


def _fra(data: Element, trade: Translation) -> None:
    trade.in_currency(data.value("Currency", str), "Currency")
    index, dates = (
        index_of(data.need("Index"), trade),
        [data.value(tag, words.date) for tag in ("StartDate", "EndDate")],
    )
    if not index.is_overnight:  # ORE rolls no other date
        dates[1] = int(index.fixing_calendar.adjust(dates[1], index.roll))
    if dates[0] >= dates[1]:
        raise ValueError(f"its EndDate is not after {iso(dates[0])}")
    cells: Cells = {
        "type": "floating_leg",
        "leg": "fra",
        "index": index.name,
        "side": side(data.value("LongShort", words.is_long)),
        "dates": dates,
    }
    cells |= {"notional": data.value("Notional", number), "spread": -data.value("Strike", number), "payment_lag": 0}
    trade.parts.append(cells if index.is_overnight else cells | {"discounting": "isda", "front_stub": index.name})


_TYPES: dict[str, Callable[[Element, Translation], None]] = {
    **dict.fromkeys(("Swap", "CrossCurrencySwap", "InflationSwap"), _swap),
    "Swaption": _option,
    "CallableSwap": partial(_option, cancels=True),
    "CapFloor": _cap_or_floor,
    "KnockOutSwap": knock_out_swap,
    "ForwardRateAgreement": _fra,
    "FxForward": fx_forward,
    "FxSwap": fx_swap,
}


def _breaks(element: Element, trade: Translation) -> None:
    """Accept each Break with a doubt, and refuse any other TradeAction.

    A break ends a trade at its market value, which leaves today's value as it is.
    """
    for action in element.within("TradeActions").all("TradeAction"):
        if action.get("Type", str) == "Break":
            action.skip("Owner", "Schedule")
            trade.doubts.append("its Break among the TradeActions is taken to be at market value")
        else:
            raise Unsupported("a TradeAction other than a Break is not supported")


def _why_no_bond(data: Element) -> str:
    """ORE keeps a bond's spread or price apart from the trade, so no portfolio file holds all that prices one."""
    needs = ["its spread or price"]
    needs += [f"the credit curve {name[:60]}"] if (name := data.get("CreditCurveId", str)) else []
    needs += [] if data.all("LegData") else ["the reference data that has its legs"]
    return f"the TradeType Bond needs {' and '.join(needs)}, from outside this file; book it as a bond or floating_bond"


def _discounting(fields: Element, kind: str, trade: Translation) -> None:
    """Take the envelope's discount_curve as the collateral. Call this once the trade has its rows."""
    if curve := fields.get("discount_curve", str):
        trade.labels["collateral"] = str(
            trade.reading.files.values.get("collateral", {}).get(curve) or " ".join(curve.split())
        )
        paid_in = {part.get("resets_to") or part.get("currency") for part in trade.parts if part["type"] != "premium"}
        if len(paid_in - {None}) > 1:
            trade.doubts.append("its discount_curve is the collateral of all its currencies, which ORE may not do")
        if kind == "CapFloor":
            trade.doubts.append("it is discounted on its discount_curve, which ORE passes over for a CapFloor")
    if fields.get("pricing_product_type", str):
        trade.doubts.append("its pricing_product_type, which chooses ORE's engine, is not read")
    if fields.get("security_spread", str):
        trade.doubts.append("its security_spread, which ORE adds to its discounting, is not read")


def _translate(element: Element, trade: Translation) -> Iterator[str]:
    for envelope in element.all("Envelope"):
        for label in [*envelope.children, *envelope.within("AdditionalFields").children]:
            trade.tag(
                label.tag.replace("CounterParty", "Counterparty"),
                label.text or ";".join(each.text for each in label.all("PortfolioId")),
            )
    element.skip("Envelope")
    if element.tag != "Trade":
        raise Unsupported(f"{element.tag} is not a Trade")
    _breaks(element, trade)
    kind = element.value("TradeType", str)
    if kind == "Bond":
        raise Unsupported(_why_no_bond(element.within("BondData")))
    if kind not in _TYPES:
        raise Unsupported(f"the TradeType {kind[:60]} is not priced")
    _TYPES[kind](element.need(*dict.fromkeys([f"{kind}Data", *(["SwapData"] if _TYPES[kind] is _swap else [])])), trade)
    for envelope in element.all("Envelope"):
        _discounting(envelope.within("AdditionalFields"), kind, trade)
    return element.unread()


def _currencies(element: Element) -> Iterator[str]:
    return (each.text for each in element.descendants() if each.tag.endswith(("Currency", "Ccy")))


def ore_trades(text: str, name: str, reading: Reading) -> Iterator[Translation]:
    for element in top_elements(text, name):
        trade_id = element.attributes.get("id", "").strip() or f"{Path(name).name}:{element.line}"
        yield Translation(Place(name, element.line), trade_id, reading, is_read_once=True).fill(
            partial(_translate, element), partial(_currencies, element)
        )
