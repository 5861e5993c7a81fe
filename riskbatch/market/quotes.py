"""A quote is held here as a market file gives it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from riskbatch.errors import Place
from riskbatch.market.conventions.dates import Tenor, iso, years

PAR_KINDS = ("deposit", "fra", "future", "ois", "swap", "basis_swap")
NODE_KINDS = ("discount_factor", "zero_rate")
CURVE_KINDS = PAR_KINDS + NODE_KINDS
VOLATILITY_KINDS = tuple(
    f"{option}_{kind}_vol" for option in ("swaption", "caplet", "cap") for kind in ("normal", "black")
)
SPREAD_OPTION_KINDS = ("spread_normal_vol", "spread_option_price", "spread_cap_price")
SPREAD_KINDS = ("correlation", *SPREAD_OPTION_KINDS)  # each is of two swap rates
KINDS = (*CURVE_KINDS, *VOLATILITY_KINDS, *SPREAD_KINDS, "fx_spot")

When = Tenor | int  # a tenor, or a date


class Strike(NamedTuple):
    value: float
    relative: bool  # to the forward

    def __str__(self) -> str:
        if not self.relative:
            return f"{self.value * 100:g}%"
        return f"ATM{self.value * 1e4:+g}bp" if self.value else "ATM"


ATM = Strike(0.0, True)


def when_text(when: When | None) -> str:
    return "" if when is None else str(when) if isinstance(when, Tenor) else iso(when)


def years_to(when: When | None, as_of: int) -> float:
    return float("nan") if when is None else when.years if isinstance(when, Tenor) else float(years(when - as_of))


@dataclass(frozen=True)
class Quote:
    kind: str
    index: str  # for an FX spot, the currency pair
    expiry: When | None
    tenor: When | None
    strike: Strike | None
    value: float
    shift: float = 0.0
    convexity: float | None = None
    basis_index: str | None = None
    is_averaged: bool = False  # of an overnight future; otherwise it compounds
    second_tenor: Tenor | None = None  # of the shorter swap rate in a spread
    offset: float = field(default=0.0, compare=False)  # a spread's strike less its mean, once that is known
    is_arbitrage: bool = field(default=False, compare=False)  # of a spread's quote, with those of other strikes
    error: float = field(default=0.0, compare=False)  # the sampling error of a correlation that is an estimate
    place: Place = field(default=Place("market"), compare=False)
    # From a file that lists more instruments than one curve can take; one that does not fit is left out.
    optional: bool = field(default=False, compare=False)

    @property
    def is_normal(self) -> bool:
        return self.kind.endswith("normal_vol")

    @property
    def instrument(self) -> str:
        """The instrument is the kind of quote, without how its volatility is quoted."""
        return self.kind.split("_")[0] if self.kind in VOLATILITY_KINDS else self.kind

    @cached_property
    def bucket(self) -> str:
        """The bucket is the label without the strike, which all the quotes of one smile share."""
        lag = self.kind in ("deposit", "ois", "swap") and isinstance(self.expiry, Tenor) and not self.expiry.months
        # A start lag tells one-day deposits apart; on anything longer it is only a convention.
        expiry = None if lag and self.tenor != Tenor(days=1) else self.expiry
        term = "x".join(when_text(when) for when in (expiry, self.tenor) if when is not None)
        term += "" if self.second_tenor is None else f"-{self.second_tenor}"
        return f"{self.index} {self.instrument} {term}".strip()

    @property
    def label(self) -> str:
        return self.bucket if self.strike is None else f"{self.bucket} {self.strike}"
