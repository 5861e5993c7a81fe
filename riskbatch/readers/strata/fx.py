"""This module translates Strata's FxSingle, FxSwap and FxNdf, and the FX reset of a swap's leg."""

from collections.abc import Sequence

import numpy as np

from riskbatch.market.fx_fixings import FxIndex
from riskbatch.numerics.arrays import Ints
from riskbatch.readers.strata import fields
from riskbatch.readers.strata.fields import Fields
from riskbatch.readers.streams import Adjustment
from riskbatch.readers.terms import currency_pair, fx_index
from riskbatch.readers.translation import Translation, check_reversal, number

_FIXING_DAYS = {"CLP": 1, "COP": 0}  # before delivery, in Strata's table of FX indices; the others have 2


def index_of(row: Fields, name: str, trade: Translation) -> FxIndex | None:
    return row.get(name, lambda text: fx_index(trade.renamed(text)))


def usual_fx_fixings(index: FxIndex, days: Ints, trade: Translation) -> Ints:
    holidays = trade.reading.pairs.of(index.base, index.quote).calendar
    lag = min(_FIXING_DAYS.get(currency, 2) for currency in (index.base, index.quote))
    return holidays.advance(days, -lag) if lag else holidays.adjust(days, "preceding")


def _rate(text: str) -> float:
    if (rate := number(text)) <= 0:
        raise ValueError("an FX rate must be positive")
    return rate


def _by_convention(row: Fields, prefix: str) -> tuple[list[int], dict[str, float]]:
    """Return the dates and the amounts received. The far leg sells what the near one buys."""
    pair, currency = currency_pair(row.value("convention", str)), row.value("currency", str)
    if pair is None or currency not in pair:
        raise ValueError("its Convention is not a pair such as EUR/USD that holds its Currency")
    amount = abs(row.value("notional", number)) * (1 if row.value("buy_sell", fields.is_long) != bool(prefix) else -1)
    rate, dates = row.value(f"{prefix}fx_rate", _rate), [row.value(f"{prefix}payment_date", fields.date)] * 2
    other = {pair[1]: -amount * rate} if currency == pair[0] else {pair[0]: -amount / rate}
    return dates, {currency: amount} | other


def _signed(row: Fields, leg: str) -> tuple[str, float]:
    sign = 1 if row.value(f"{leg}direction", fields.is_received) else -1
    return row.value(f"{leg}currency", str), sign * abs(row.value(f"{leg}notional", number))


def _in_full(row: Fields, prefix: str) -> tuple[list[int], dict[str, float]]:
    row.skip("buy_sell")  # each leg has its own direction
    legs, both = [f"{prefix}leg_{n}_" for n in (1, 2)], f"{prefix}payment_date"
    row.skip(both)
    dates = [row.get(f"{leg}payment_date", fields.date) or row.value(both, fields.date) for leg in legs]
    return dates, dict(_signed(row, leg) for leg in legs)


def _exchange(row: Fields, prefix: str, name: str, trade: Translation) -> tuple[int, dict[str, float]]:
    dates, amounts = (_by_convention if "convention" in row.cells else _in_full)(row, prefix)
    adjustment = row.adjustment("payment_date") or Adjustment.none()
    trade.exchange_currencies(name, adjustment.of(np.array(dates)).tolist(), amounts)
    return dates[0], amounts


def fx_single(row: Fields, variables: Sequence[Fields], trade: Translation) -> None:
    _exchange(row, "", "", trade)


def fx_swap(row: Fields, variables: Sequence[Fields], trade: Translation) -> None:
    check_reversal(*_exchange(row, "", "near", trade), *_exchange(row, "far_", "far", trade))


def fx_ndf(row: Fields, variables: Sequence[Fields], trade: Translation) -> None:
    """Translate an FxNdf. It is settled in the one leg that has a notional, and its rate is per unit of that."""
    settled, other = sorted(("leg_1_", "leg_2_"), key=lambda leg: f"{leg}notional" not in row.cells)
    (currency, amount), reference = _signed(row, settled), row.value(f"{other}currency", str)
    if f"{other}notional" in row.cells or row.value(f"{other}direction", fields.is_received) == (amount > 0):
        raise ValueError("an FxNdf has a Notional on one of its legs, and they have opposite directions")
    index = (index_of(row, "fx_index", trade) or FxIndex("", reference, currency)).for_pair(reference, currency)
    date, amounts = (
        row.value("payment_date", fields.date),
        {currency: amount, reference: -amount * row.value("fx_rate", _rate)},
    )
    fixing = {
        "currency": currency,
        "fx_index": index.name,
        "fx_fixing_dates": usual_fx_fixings(index, np.array([date]), trade),
    }
    trade.exchange_currencies("", [date] * 2, amounts, fixing)
