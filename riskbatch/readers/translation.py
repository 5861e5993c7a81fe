"""This module helps the readers of other systems' trades to write each trade as the rows of our own table.

A converted file therefore gives the same prices. Dates are written out in full, by each format's own rules.
"""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from riskbatch.errors import Place, Unsupported
from riskbatch.files.cells import text_of
from riskbatch.market.conventions.calendars import Calendars, IndexHolidays
from riskbatch.market.conventions.dates import iso
from riskbatch.market.conventions.indices import Index
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.readers.context import Reading
from riskbatch.readers.index_names import SWAP_RATE_INDICES
from riskbatch.readers.native.trade_columns import DATES, RATES
from riskbatch.readers.native.trade_rows import NO_CURRENCY

Cells = dict[str, Any]  # by our column: text, numbers, and dates as day numbers
_ONE_OF_EACH = "amounts", "reset_amounts", *DATES


def number(text: str) -> float:
    if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?", text):
        raise ValueError(f"'{text[:40]}' is not a number")
    return float(text)


def whole(text: str) -> int:
    if not re.fullmatch(r"[-+]?\d{1,4}", text):
        raise ValueError(f"'{text[:40]}' is not a whole number below 10,000")
    return int(text)


def honoured(choices: dict[str, Any], what: str) -> Callable[[str], Any]:
    """Return a parser of a format's words, in any case. Any other word raises Unsupported, as it is no mistake."""
    by_word = {word.lower(): meaning for word, meaning in choices.items()}

    def parse(text: str) -> Any:
        if text.lower() not in by_word:
            raise Unsupported(f"the {what} '{text[:60]}' is not supported")
        return by_word[text.lower()]

    return parse


def checked_currency(currency: str, element: str) -> str:
    if not re.fullmatch("[A-Z]{3}", currency):
        raise ValueError(f"{element}: '{currency[:20]}' is not a currency")
    return currency


def check_reversal(near: int, bought: dict[str, float], far: int, sold: dict[str, float]) -> None:
    """Raise ValueError unless an FX swap's far exchange is later than its near one, and the other way."""
    if far <= near or any(amount * sold.get(currency, 0.0) >= 0 for currency, amount in bought.items()):
        raise ValueError("its far leg must come after its near leg, and exchange the same currencies back")


def side(is_received: bool) -> str:
    return "receive" if is_received else "pay"


def percent(value: float) -> str:
    return f"{Decimal(repr(float(value))).scaleb(2):f}%"


def _item(column: str, value: Any) -> str:
    if isinstance(value, str | bool):
        return value if isinstance(value, str) else "yes" if value else "no"
    if column in DATES:
        return iso(value)
    if column in (*RATES, "fixings"):
        return percent(value) if math.isfinite(value) else "none"
    return text_of(value) if isinstance(value, float) else str(value)


def _text(column: str, value: Any) -> str:
    if isinstance(value, dict):
        return ";".join(f"{iso(date)}: {_item(column, rate)}" for date, rate in value.items())
    items = (
        value.tolist() if isinstance(value, np.ndarray) else list(value) if isinstance(value, list | tuple) else [value]
    )
    while column not in _ONE_OF_EACH and len(items) > 1 and items[-1] == items[-2]:
        items.pop()
    return ";".join(_item(column, item) for item in items)


class Message(NamedTuple):
    """A message record holds what ties a trade to other messages about it."""

    references: frozenset[str]  # its trade ids and correlation ids, each with its scheme
    sequence: tuple[str, int] | None = None  # its correlation id, and its number among the messages with that id
    change: str = ""  # what it is, if it withdraws or replaces what earlier messages said
    origins: frozenset[str] = frozenset()  # the ids of the trades that ended to make this one


@dataclass
class Translation:
    """A translation builds up one trade's rows. Its currency, of the pv, is that of the first thing that has one."""

    place: Place
    id: str
    reading: Reading
    labels: dict[str, str] = field(default_factory=dict)
    currency: str = ""
    parts: list[Cells] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    refusal: tuple[str, str] | None = None
    message: Message | None = None
    is_read_once: bool = False  # its format passes over an exact repeat within a file
    calendars: Calendars = field(init=False)
    _leg_currency: str = ""  # of the leg that is being read
    _index_holidays: set[IndexHolidays] = field(default_factory=set)  # of the indices that it has named so far

    def __post_init__(self) -> None:
        self.calendars = self.reading.calendars

    def tag(self, name: str, value: str) -> None:
        word = re.sub(r"[\W_]+", "_", re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name), flags=re.ASCII).strip("_").lower()[:90]
        if word and value:
            self.labels["book" if word == "book" else f"tag_{word}"] = " ".join(value.split())

    @property
    def leg_currency(self) -> str:
        return self._leg_currency or self.currency

    def in_currency(self, currency: str, element: str) -> None:
        """Check that something is in the currency of the leg that is being read, or else of the trade."""
        checked_currency(currency, element)
        self.currency = self.currency or currency
        if self._leg_currency not in ("", currency):
            raise Unsupported(
                f"{element} is in {currency} and its leg in {self._leg_currency}; quanto coupons are not priced"
            )
        if currency != self.leg_currency:
            raise Unsupported(
                f"{element} is in {currency} and the rest in {self.currency}; "
                "this kind of trade is not priced cross-currency"
            )

    @contextmanager
    def paying_in(self, currency: str, element: str) -> Iterator[None]:
        """Put the rows that are added meanwhile in this currency, which need not be the trade's."""
        self.currency = self.currency or checked_currency(currency, element)
        outer, first, self._leg_currency = self._leg_currency, len(self.parts), checked_currency(currency, element)
        try:
            yield
        finally:
            self._leg_currency = outer
        for part in self.parts[first:]:
            part.setdefault("currency", currency)

    def exchange_currencies(
        self, name: str, dates: Sequence[int], amounts: dict[str, float], fixing: Cells | None = None
    ) -> None:
        """Add an FX forward's two amounts, by currency, each on its date.

        With a `fixing`, both are settled in the `currency` among its columns.
        """
        if len(amounts) != 2 or not min(amounts.values()) < 0 < max(amounts.values()):
            raise ValueError("it must pay an amount of one currency, and receive an amount of another")
        if fixing is not None and fixing["currency"] not in amounts:
            raise Unsupported(f"settlement in a third currency, {fixing['currency'][:20]}, is not supported")
        self.currency = self.currency or (fixing["currency"] if fixing else "")
        for date, (currency, amount) in zip(dates, amounts.items(), strict=True):
            with self.paying_in(currency, "its amount"):
                self.pay(f"{name} {currency}".strip(), [date], [amount])
            if fixing is not None:
                self.settle_last(fixing)

    def settle_last(self, fixing: Cells) -> None:
        """Have the payments that were added last converted at a fixing, into the `currency` among its columns."""
        if (last := self.parts[-1])["currency"] != fixing["currency"]:
            last |= fixing | {"resets_to": last["currency"], "reset_amounts": last.pop("amounts")}

    def renamed(self, index: str) -> str:
        return self.reading.renamed(index)

    def index(self, written: str, element: str) -> Index:
        if (name := self.reading.index_name(written)) is None:
            raise Unsupported(
                f"{element}: the index '{written[:60]}' is not known; the job keys indices and files.values define more"
            )
        self.in_currency(self.reading.indices[name].currency, f"{element} {written}")
        self._index_holidays.add(self.reading.indices[name].holidays)
        return self.reading.indices[name]

    def swap_rate(self, currency: str, tenor: str, written: str) -> str:
        """Return a swap rate's name on the currency's usual index, as our column `coupon_index` has it."""
        if currency not in SWAP_RATE_INDICES:
            raise Unsupported(f"the swap rate '{written}' does not say its index; the job key files.values.index can")
        name = f"{SWAP_RATE_INDICES[currency]}-CMS{tenor}"
        self.reading.guesses.append(f"the swap rate '{written}' is {name} (job key files.values)")
        return name

    def pay(
        self,
        name: str,
        dates: Iterable[int],
        amounts: Iterable[float],
        kind: str = "payment",
        starts: Ints | None = None,
    ) -> None:
        """Add payments, which are positive where we receive them.

        If they are for periods, `starts` says from when, and they are in order.
        """
        amounts = list(amounts)
        if flows := sorted((int(date), float(amount)) for date, amount in zip(dates, amounts, strict=True) if amount):
            days, values = zip(*flows, strict=True)
            sign = math.copysign(1, values[0])
            taken = sum(str(part.get("leg")).startswith(name) for part in self.parts)
            self.parts.append(
                {
                    "type": kind,
                    "leg": f"{name} {taken + 1}" if taken else name,
                    "side": side(sign > 0),
                    "payment_dates": days,
                    "entry_dates": None if starts is None else starts[np.flatnonzero(amounts)],
                    "amounts": [sign * value for value in values],
                }
            )

    def pay_converted(self, name: str, dates: Ints, amounts: Floats, fixing: Ints, reset: Cells) -> None:
        """Add payments, in order, of amounts of the currency that `reset` names, at the FX rates of these days."""
        if (made := amounts != 0).any():
            self.pay(name, dates[made], np.abs(amounts[made]) * np.sign(amounts[made][0]))  # for its name and side
            signed = (amounts[made] * np.sign(amounts[made][0])).tolist()
            agreed = {date: rate for date, rate in reset.get("fx_fixings", {}).items() if date in fixing[made]}
            self.parts[-1] |= reset | {"amounts": None, "reset_amounts": signed, "fx_fixing_dates": fixing[made]}
            self.parts[-1]["fx_fixings"] = agreed

    def exchange_resetting(self, leg: Cells, sign: int, dates: Ints, initial: bool, interim: bool, final: bool) -> None:
        """Add the exchanges of a leg whose notional resets: each period lends it, and repays it at the same rate.

        `sign` is positive where we receive the coupons. The dates are each period's start, and the end.
        """
        foreign, fixing, name = sign * leg["reset_notional"], leg["fx_fixing_dates"], leg["leg"]
        paid = np.array([initial, *[interim] * (len(foreign) - 1), final])
        lent, repaid = -foreign * paid[:-1], foreign * paid[1:]
        if (first := leg.get("notional")) is not None:
            self.pay(f"{name} first notional", dates[:2], sign * first * paid[:2] * [-1, 1])
            lent[0] = repaid[0] = 0.0
        reset: Cells = {column: leg[column] for column in ("resets_to", "fx_index", "fx_fixings") if column in leg}
        self.pay_converted(f"{name} notional", dates[:-1], lent, fixing, reset)
        self.pay_converted(f"{name} notional repaid", dates[1:], repaid, fixing, reset)

    def exchange_of(self, leg: Cells, sign: int, dates: Ints, initial: bool, interim: bool, final: bool) -> None:
        """Add the exchanges of a leg, whether or not its notional resets."""
        if "resets_to" in leg:
            self.exchange_resetting(leg, sign, dates, initial, interim, final)
        else:
            self.exchange(leg["leg"], sign * leg["notional"], dates, initial, interim, final)

    def exchange(self, name: str, notionals: Floats, dates: Ints, initial: bool, interim: bool, final: bool) -> None:
        """Add the notional exchanges.

        `notionals` are positive where we receive the coupons. The dates are each period's start, and the end.
        """
        paid = np.array([initial, *[interim] * (len(notionals) - 1), final])
        self.pay(f"{name} notional", dates[paid], -np.diff(notionals, prepend=0.0, append=0.0)[paid])

    def _attempt(self, translate: Callable[["Translation"], Iterable[str]]) -> None:
        try:
            if unread := list(dict.fromkeys(translate(self))):
                raise Unsupported(f"{', '.join(unread[:5])} may change a payment, and is not supported")
            if not self.parts:
                raise ValueError("it has no legs and no payments")
        except Unsupported as error:
            self.refusal = "unsupported", str(error)
        except ValueError as error:
            self.refusal = "failed", str(error)
        except (IndexError, OverflowError):
            self.refusal = "failed", "its dates run outside the calendars, which cover 1950 to 2199"

    def fill(
        self, translate: Callable[["Translation"], Iterable[str]], currencies: Callable[[], Iterable[str]]
    ) -> "Translation":
        """Run `translate`, which returns the names of whatever it has not read.

        Anything unread or wrong becomes this trade's refusal, and costs no other trade.
        """
        before = self.parts[:], self.doubts[:], self.refusal
        self._attempt(translate)
        # A file gives dates before it names their index, so an index's extra holidays take another pass.
        while (calendars := self.calendars.with_index_holidays(self._index_holidays)) != self.calendars:
            self.calendars, self.parts, self.doubts, self.refusal = calendars, before[0][:], before[1][:], before[2]
            self._attempt(translate)
        self.currency = self.currency or next(
            (code for code in currencies() if re.fullmatch("[A-Z]{3}", code)), NO_CURRENCY
        )
        return self

    def rows(self) -> list[dict[str, str]]:
        common = {"id": self.id, "currency": self.currency}
        if self.refusal is not None:
            return [common | {"type": self.refusal[0], "reason": " ".join(self.refusal[1].split())} | self.labels]
        rows = [
            common
            | {column: text for column, value in part.items() if value is not None and (text := _text(column, value))}
            for part in self.parts
        ]
        if len({row[column] for row in rows for column in ("currency", "resets_to") if column in row}) > 1:
            rows[0]["pv_currency"] = self.currency
        doubts = ", and ".join(dict.fromkeys([*filter(None, [rows[0].get("doubt")]), *self.doubts]))
        return [rows[0] | self.labels | ({"doubt": doubts} if doubts else {}), *rows[1:]]


def stepped(first: float, steps: Sequence[tuple[int, float]], starts: Ints) -> Floats:
    """Return a value for each period. Each step holds for the periods that start on or after its date."""
    dates = [date for date, _ in steps]
    if dates != sorted(set(dates)):
        raise ValueError("the dates of a schedule's steps are out of order")
    return np.array([first, *(value for _, value in steps)])[np.searchsorted(dates, starts, side="right")]


def option_legs(leg: Cells, kind: str, strikes: Floats, is_long: bool) -> Iterator[Cells]:
    """Yield the legs that make a cap or a floor on a floating leg's coupon."""
    name, sign = f"{leg['leg']} {kind}", 1.0 if kind == "cap" else -1.0
    if leg.get("daily_bounds") or leg.get("compounding") == "straight":
        # The strike cannot be folded into a spread that compounds, so it is the gap between two legs.
        is_received = is_long == (kind == "floor")
        yield leg | {"leg": f"{name}, with it", "side": side(is_received), f"coupon_{kind}": strikes}
        yield leg | {"leg": f"{name}, without it", "side": side(not is_received), "daily_bounds": None}
    else:
        gearing, spread = leg.get("coupon_gearing", 1.0), leg.get("spread", 0.0)
        yield leg | {
            "leg": name,
            "side": side(is_long),
            "coupon_gearing": sign * gearing,
            "spread": np.round(sign * (spread - strikes), 15),
            "coupon_floor": 0.0,
        }
