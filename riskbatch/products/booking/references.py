"""A coupon names the rates that it looks at."""

from dataclasses import dataclass

from riskbatch.market.conventions.dates import Tenor


@dataclass(frozen=True)
class RateName:
    """A rate's name is an index, or a swap rate on it."""

    index: str
    swap_tenor: Tenor | None = None
    to_maturity: bool = False  # the rate of the swap that ends with the trade

    @property
    def is_swap_rate(self) -> bool:
        return bool(self.swap_tenor or self.to_maturity)


Underlying = tuple[RateName] | tuple[RateName, RateName]  # one rate, or the first less the second
