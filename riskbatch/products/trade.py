"""A trade of the book: its row, and the product that it is on one date."""

from dataclasses import dataclass

from riskbatch.products.product import Product
from riskbatch.products.terms import Terms


@dataclass(frozen=True)
class Trade:
    id: str
    currency: str  # empty for a bad row that names no known index
    text: dict[str, str]
    terms: Terms | None
    product: Product | str  # or why there is none
    doubts: tuple[str, ...] = ()  # of its row

    @property
    def book(self) -> str:
        return self.text.get("book", "")
