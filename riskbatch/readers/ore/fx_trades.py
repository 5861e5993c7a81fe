"""This module translates ORE's FxForward and FxSwap to our rows."""

import numpy as np

from riskbatch.files.xml_file import Element
from riskbatch.market.conventions.currency_pairs import PairConventions
from riskbatch.market.conventions.dates import Tenor, iso
from riskbatch.readers.ore import words
from riskbatch.readers.ore.fx_resets import fx_index_of
from riskbatch.readers.ore.schedules import advanced
from riskbatch.readers.translation import Translation, checked_currency, number


def _currencies(data: Element, prefix: str) -> tuple[str, str]:
    bought, sold = (checked_currency(data.value(f"{prefix}{x}Currency", str), "Currency") for x in ("Bought", "Sold"))
    return bought, sold


def _amounts(data: Element, prefix: str, bought: str, sold: str) -> dict[str, float]:
    return {bought: data.value(f"{prefix}BoughtAmount", number), sold: -data.value(f"{prefix}SoldAmount", number)}


def _by_rules(rules: Element, date: int, pair: PairConventions, trade: Translation) -> int:
    lag = rules.get("PaymentLag", words.period) or (Tenor(days=pair.spot_days), True)
    holidays = rules.get("PaymentCalendar", words.calendar(trade.calendars)) or pair.calendar
    return int(advanced(np.array([date]), holidays, lag, rules.get("PaymentConvention", words.roll) or "following")[0])


def fx_forward(data: Element, trade: Translation) -> None:
    """Translate an FxForward, whose pv is in its settlement currency, or else in the one that it sells.

    One that is settled in cash with no index has the value of one that is delivered, and is booked as that.
    """
    (bought, sold), date = _currencies(data, ""), data.value("ValueDate", words.date)
    settlement, is_cash = data.within("SettlementData"), data.get("Settlement", words.is_cash)
    if (currency := settlement.get("Currency", str) or sold) not in (bought, sold):
        raise ValueError(f"the Currency of its SettlementData is neither {bought} nor {sold}")
    trade.currency, pair, index = currency, trade.reading.pairs.of(bought, sold), settlement.one("FXIndex")
    if (paid := settlement.get("Date", words.date)) is not None or (is_cash and index is None):
        settlement.skip("Rules")
        paid = date if paid is None else paid
    else:
        paid = _by_rules(rules := settlement.within("Rules"), date, pair, trade)
        if paid != date and not (is_cash or rules.all("PaymentLag")):
            trade.doubts.append(f"it is paid on {iso(paid)} as in ORE, though ORE's guide says on its ValueDate")
    if paid < date or (is_cash and index is None and paid > date):
        raise ValueError("it is paid before its ValueDate, or after it in cash with no FXIndex")
    fixing = None
    if is_cash and index is not None:
        name = fx_index_of(index, currency).for_pair(bought if currency == sold else sold, currency).name
        fixing = {
            "currency": currency,
            "fx_index": name,
            "fx_fixing_dates": [int(pair.calendar.adjust(date, "preceding"))],
        }
    trade.exchange_currencies("", [paid] * 2, _amounts(data, "", bought, sold), fixing)


def fx_swap(data: Element, trade: Translation) -> None:
    """Translate an FxSwap, whose pv is in the currency that it buys first. It has no fixing, however it is settled."""
    bought, sold = _currencies(data, "Near")
    near, far = data.value("NearDate", words.date), data.value("FarDate", words.date)
    if far <= near:
        raise ValueError("its FarDate is not after its NearDate")
    data.get("Settlement", words.is_cash)
    trade.exchange_currencies("near", [near] * 2, _amounts(data, "Near", bought, sold))
    trade.exchange_currencies("far", [far] * 2, _amounts(data, "Far", sold, bought))
