"""The job key `caveats` fails or doubts the trades that read a part of the market, or that are of some kind."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import model_validator

from riskbatch.market.conventions.indices import canonical_name
from riskbatch.market.quotes import Part
from riskbatch.market.rates import ForwardRates, SpreadRates, SwapRates
from riskbatch.market.suspects.search import Unread
from riskbatch.models.units import Section
from riskbatch.products.legs import Leg
from riskbatch.products.product import Product
from riskbatch.products.trade import Trade
from riskbatch.readers.context import Reach
from riskbatch.remarks import Doubt


def _exercises(product: Product) -> int:
    return 0 if product.exercise is None else len(product.exercise.dates)


def _has_option_on(product: Product, kind: type) -> bool:
    return any(isinstance(rates, kind) for leg in product.legs if not leg.is_linear for rates in leg.observed_rates())


def _is_even(leg: Leg) -> bool:
    """Return whether a leg keeps one notional, and one rate or spread."""
    return not np.ptp(leg.notional) and leg.is_standard and not np.ptp(leg.standard.rate)


def _is_american(trade: Trade) -> bool:
    return "american" in (trade.text.get("exercise_style") or trade.text.get("rows", "")).lower()


_KINDS: dict[str, Callable[[Trade, Product], bool]] = {
    "trades": lambda trade, product: True,
    "europeans": lambda trade, product: _exercises(product) == 1,
    "bermudans": lambda trade, product: _exercises(product) > 1 and not _is_american(trade),
    "americans": lambda trade, product: _exercises(product) > 1 and _is_american(trade),
    "uneven_rights": lambda trade, product: _exercises(product) > 1 and not all(map(_is_even, product.legs)),
    "fx_forwards": lambda trade, product: trade.terms is not None and trade.terms.type in ("fx_forward", "fx_swap"),
    "expiring": lambda trade, product: _exercises(product) > 0,  # and `covers` checks the date
    "caps": lambda trade, product: _has_option_on(product, ForwardRates),
    "swap_rates": lambda trade, product: any(isinstance(x, SwapRates | SpreadRates) for x in product.observed_rates()),
    "spread_options": lambda trade, product: _has_option_on(product, SpreadRates),
}


class Caveat(Section):
    of: Literal[
        "curve", "swaption", "cap",
        "trades", "europeans", "bermudans", "americans", "uneven_rights", "expiring",
        "fx_forwards", "caps", "swap_rates", "spread_options",
    ]  # fmt: skip
    currency: str = ""
    name: str = ""  # of the curve, or of an index
    doubt: str = ""
    fails: str = ""

    @model_validator(mode="after")
    def _says_one_thing(self) -> "Caveat":
        if bool(self.doubt) == bool(self.fails):
            raise ValueError("give the reason under doubt or under fails")
        if self.of not in _KINDS and not self.currency:
            raise ValueError("a caveat of a curve or a surface needs its currency")
        return self

    @property
    def reach(self) -> Reach | None:
        """The reach is the part of the market that it is about, or None if it is about trades."""
        return None if self.of in _KINDS else Reach(self.currency.upper(), (self.of,), canonical_name(self.name))

    def covers(self, trade: Trade, as_of: int) -> bool:
        if isinstance(product := trade.product, str) or trade.terms is None or not _KINDS[self.of](trade, product):
            return False
        if self.of == "expiring" and product.exercise and product.exercise.dates[0] != as_of:
            return False
        currencies = {"", trade.currency, *(leg.currency for leg in product.legs)}
        return self.currency.upper() in currencies and canonical_name(self.name) in ("", *trade.terms.index_names)


def with_doubts_of_parts(unread: Unread, currency: str, caveats: Sequence[Caveat]) -> Unread:
    own = [(x.reach, x.doubt) for x in caveats if x.doubt and x.reach and x.reach.currency == currency]
    return unread._replace(of_parts=[*unread.of_parts, *((Part(x.kinds[0], x.name), why) for x, why in own)])


def _under(trade: Trade, caveats: Sequence[Caveat]) -> Trade:
    if failure := next((each.fails for each in caveats if each.fails), None):
        return replace(trade, product=failure)
    return replace(trade, doubts=(*trade.doubts, *(Doubt(each.doubt) for each in caveats))) if caveats else trade


def with_caveats(trades: list[Trade], caveats: Sequence[Caveat], as_of: int) -> list[Trade]:
    of_trades = [each for each in caveats if each.reach is None]
    return [_under(x, [each for each in of_trades if each.covers(x, as_of)]) for x in trades] if of_trades else trades
