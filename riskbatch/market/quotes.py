"""A quote is held here as a market file gives it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from riskbatch.errors import Place
from riskbatch.market.conventions.currency_pairs import by_seniority, cross_curve_name
from riskbatch.market.conventions.dates import Tenor, iso, years
from riskbatch.market.conventions.indices import Index
from riskbatch.market.conventions.quoting import NO_CONVENTIONS, QuoteConventions

PAR_KINDS = ("deposit", "fra", "future", "ois", "swap", "basis_swap", "ratio_swap")
NODE_KINDS = ("discount_factor", "zero_rate", "zero_spread")
CROSS_KINDS = ("fx_forward", "xccy_basis_swap", "xccy_swap")  # each is between two currencies
# Each of these ties its curve to another, and is no outright rate.
BASIS_KINDS = ("basis_swap", "ratio_swap", "zero_spread", "fx_forward", "xccy_basis_swap")
CURVE_KINDS = PAR_KINDS + NODE_KINDS + CROSS_KINDS
PAIR_KINDS = ("fx_spot", "fx_forward", "xccy_swap")  # each has a currency pair in place of an index
VOLATILITY_KINDS = tuple(
    f"{option}_{kind}_vol" for option in ("swaption", "caplet", "cap") for kind in ("normal", "black")
)
SPREAD_OPTION_KINDS = ("spread_normal_vol", "spread_option_price", "spread_cap_price")
SPREAD_KINDS = ("correlation", *SPREAD_OPTION_KINDS)  # each is of two swap rates
KINDS = (*CURVE_KINDS, *VOLATILITY_KINDS, *SPREAD_KINDS, "fx_spot")

When = Tenor | int  # a tenor, or a date


class Part(NamedTuple):
    """A part of a market is one curve or surface. Its quotes stand or fall together."""

    kind: str  # curve, swaption, cap, correlation or fx_spot
    name: str  # of the curve, or of the surface's index

    def __str__(self) -> str:
        return f"{self.name} {_PART_WORDS[self.kind]}".strip()


_PART_WORDS = {
    "curve": "curve",
    "swaption": "swaption volatilities",
    "cap": "cap volatilities",
    "correlation": "correlations",
    "fx_spot": "spot",
}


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
    index: str  # or the currency pair
    expiry: When | None
    tenor: When | None
    strike: Strike | None
    value: float
    shift: float = 0.0
    convexity: float | None = None
    basis_index: str | None = None
    is_averaged: bool = False  # of an overnight future; otherwise it compounds
    second_tenor: Tenor | None = None  # of the shorter swap rate in a spread
    curve: str = ""  # that it builds, unless that is named after its index
    conventions: QuoteConventions = NO_CONVENTIONS
    curve_currency: str = field(default="", compare=False)  # where a job's curve takes a quote between two currencies
    offset: float = field(default=0.0, compare=False)  # a spread's strike less its mean, once that is known
    is_arbitrage: bool = field(default=False, compare=False)  # of a spread's quote, with those of other strikes
    error: float = field(default=0.0, compare=False)  # the sampling error of a correlation that is an estimate
    place: Place = field(default=Place("market"), compare=False)
    # From a file that lists more instruments than one curve can take; one that does not fit is left out.
    optional: bool = field(default=False, compare=False)
    is_rolled: bool = field(default=False, compare=False)  # to a later date, on which its period may have begun

    @property
    def curve_name(self) -> str:
        return self.curve or (cross_curve_name(*self.pair) if self.kind in CROSS_KINDS else self.index)

    @property
    def pair(self) -> tuple[str, str]:
        """The pair is the two currencies of a quote that is between two. An index's name starts with its currency."""
        return self.index[:3], self.index[3:] if self.kind in PAIR_KINDS else (self.basis_index or "")[:3]

    def currency(self, indices: Mapping[str, Index]) -> str:
        """Return the currency of the curve or surface that it builds. An FX spot has its pair instead."""
        if self.kind in CROSS_KINDS:
            return self.curve_currency or by_seniority(*self.pair)[1]
        return indices[self.index].currency if self.index in indices else self.index

    @property
    def part(self) -> "Part":
        if self.kind in CURVE_KINDS:
            return Part("curve", self.curve_name)
        if self.kind in SPREAD_KINDS:
            return Part("correlation", self.index)
        return Part("cap" if self.instrument == "caplet" else self.instrument, self.index)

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
        return f"{self.curve_name} {self.instrument} {term}".strip()

    @property
    def label(self) -> str:
        return self.bucket if self.strike is None else f"{self.bucket} {self.strike}"


def spots_among(quotes: Iterable[Quote]) -> dict[str, float]:
    return {quote.index: quote.value for quote in quotes if quote.kind == "fx_spot"}
