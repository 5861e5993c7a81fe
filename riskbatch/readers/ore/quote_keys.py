"""ORE's keys do not say which index a quote is for; its configuration does. These rules stand in for that."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from difflib import get_close_matches

from riskbatch.errors import Place, Problem
from riskbatch.market.conventions.dates import Tenor
from riskbatch.market.conventions.further_indices import OTHER_NAMES
from riskbatch.market.conventions.indices import BUILT_IN, FURTHER, OVERNIGHT, Index, canonical_name
from riskbatch.market.quotes import CURVE_KINDS, Quote
from riskbatch.readers.context import QuoteChoices, Reach, Reading
from riskbatch.readers.defined_curves import DefinedCurve
from riskbatch.readers.quote_checks import unit_mistake

# What a key with no index name means by an overnight rate.
_UNNAMED_OVERNIGHT = {
    "EUR": "EUR-EONIA", "GBP": "GBP-SONIA", "JPY": "JPY-TONA", "CHF": "CHF-SARON", "USD": "USD-FEDFUNDS",
    "AUD": "AUD-AONIA", "CAD": "CAD-CORRA",
}  # fmt: skip
_WITH_TWO_FAMILIES = ("JPY", "SGD")  # of term rates that swaps have been quoted on
_SLIP = 0.88  # how like an index's name another must be, to be taken as a slip of the pen


class Skip(Exception):
    """A quote is left out, for the reason in the message. It casts a doubt on the `indices` that it may be for."""

    def __init__(self, why: str, *indices: str) -> None:
        super().__init__(why)
        self.indices = indices


@dataclass(frozen=True)
class Line:
    place: Place
    tokens: list[str]
    value: float  # NaN if its cell is bad
    has_unit: bool

    @property
    def key(self) -> str:
        return "/".join(self.tokens)

    @property
    def type(self) -> str:
        return "/".join(self.tokens[:2])

    @property
    def currency(self) -> str:
        return next((token for token in self.tokens[2:5] if len(token) == 3 and token.isalpha()), "")

    @property
    def part(self) -> str:
        return {"SWAPTION": "swaption", "CAPFLOOR": "cap", "CORRELATION": "correlation"}.get(self.tokens[0], "curve")

    def quote(self, kind: str, index: str, expiry: Tenor | int | None, tenor: Tenor | int | None) -> Quote:
        return Quote(kind, index, expiry, tenor, None, self.value, place=self.place, optional=True)


@dataclass
class KeyReader:
    """A key reader gathers one file's quotes, and counts what it leaves out."""

    reading: Reading
    choices: QuoteChoices
    skipped: Counter[str]
    quotes: list[Quote] = field(default_factory=list)
    defined: list[Quote] = field(default_factory=list)  # of the curves that list their keys

    def skip(self, line: Line, skip: Skip) -> None:
        self.skipped[str(skip)] += 1
        for name in skip.indices:
            self.reading.skips.setdefault(Reach(line.currency, (line.part,), name), []).append(line.key)

    def refuse(self, line: Line, why: str, curve: DefinedCurve) -> None:
        self.reading.problems.append(Problem(line.place, f"{line.key}: {why}"))
        self.reading.reaches[line.place.file, line.place.line] = [
            Reach(curve.currency, ("curve",), curve.definition.name)
        ]

    def parsed(self, line: Line, quote_of: Callable[[Line], Quote]) -> Quote | None:
        try:
            if "" in line.tokens:
                raise ValueError("a field is empty")
            return quote_of(line)
        except Skip as skip:
            self.skip(line, skip)
        except (ValueError, IndexError):
            self.skip(line, Skip(f"with a form of {line.tokens[0]} key that is not read", ""))
        return None

    def check(self, line: Line, quote: Quote) -> Quote:
        if not math.isnan(line.value) and (mistake := unit_mistake(quote, self.reading.as_of, line.has_unit)):
            self.reading.problems.append(Problem(line.place.at("value"), f"{line.key}: {mistake}"))
        return quote

    def add(self, lines: Iterable[Line], quote_of: Callable[[Line], Quote]) -> None:
        self.quotes += [self.check(line, quote) for line in lines if (quote := self.parsed(line, quote_of))]

    def curve_sizes(self, *kinds: str) -> Counter[str]:
        return Counter(quote.index for quote in (*self.quotes, *self.defined) if quote.kind in kinds)

    def index(self, currency: str, name: str | None, tenor: Tenor) -> Index:
        if name is not None:
            names = [f"{currency}-{name}-{tenor}", f"{currency}-{name}", name]
        else:
            names = [candidate for candidate in self.choices.defined if candidate not in BUILT_IN]
            names += (
                [_UNNAMED_OVERNIGHT.get(currency, "")]
                if tenor == OVERNIGHT
                else [candidate for candidate in (*BUILT_IN, *FURTHER) if candidate[:3] == currency]
            )
        for candidate in map(canonical_name, names):
            candidate = candidate if candidate in self.reading.indices else OTHER_NAMES.get(candidate, candidate)
            index = self.reading.indices.get(candidate)
            if index is not None and (index.currency, index.tenor) == (currency, tenor):
                if (
                    name is None
                    and currency in _WITH_TWO_FAMILIES
                    and not index.is_overnight
                    and tenor.months in (3, 6)
                ):
                    self.reading.guesses.append(f"the {currency} {tenor} keys are for {index.name} (job key curves)")
                return index
        known = [each for each in self.reading.indices if each[:3] == currency and each not in names] if name else []
        like = get_close_matches(names[tenor == OVERNIGHT], known, 1, _SLIP) if known else []
        raise Skip("for an index that is not defined", *(x for x in like if self.reading.indices[x].tenor == tenor))

    def largest_curve(self, currency: str, suits: Callable[[Index], bool], usual: str) -> Index:
        """Return the `usual` index if it has a curve; or else, of the main or the job's own indices, the fullest."""
        sizes, outright = self.curve_sizes(*CURVE_KINDS), self.curve_sizes("swap", "ois")
        candidates = [self.reading.indices[name] for name in sizes if self.reading.indices[name].currency == currency]
        if not (candidates := [index for index in candidates if suits(index)]):
            raise Skip("for an index with no curve")

        def rank(index: Index) -> tuple[bool, bool, bool, int]:
            is_main = index.name not in FURTHER or index.name in self.choices.defined
            return index.name == usual and sizes[usual] > 1, is_main, index.name in outright, sizes[index.name]

        return max(candidates, key=rank)
