"""A trade of the book is its row, and the product that it is on one date."""

from dataclasses import dataclass

from riskbatch.market.market_data import MarketKey
from riskbatch.products.booking.terms import Terms
from riskbatch.products.product import Product
from riskbatch.remarks import Remark


@dataclass(frozen=True, slots=True)
class Trade:
    id: str
    currency: str  # empty for a bad row that names no known index
    text: dict[str, str]
    terms: Terms | None
    product: Product | str  # or why there is none
    doubts: tuple[Remark, ...] = ()  # of its row, with any note on its calendars
    is_unsupported: bool = False  # it has no product because it is of a kind that we do not price
    key: MarketKey | None = None  # of its market, if that is not just its currency's

    @property
    def market(self) -> str:
        return self.currency if self.key is None else self.key.name

    @property
    def book(self) -> str:
        return self.text.get("book", "")
