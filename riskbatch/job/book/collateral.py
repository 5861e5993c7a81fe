"""A trade's collateral is in its own column, or else is its netting set's, its counterparty's or the default."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from operator import itemgetter
from typing import NamedTuple

from riskbatch.errors import Problem, suggestion
from riskbatch.files.yaml_file import Document
from riskbatch.job.fx import curve_named
from riskbatch.job.schema import CollateralSettings, CollateralValue
from riskbatch.market.conventions.currency_pairs import currencies_of_cross_curve
from riskbatch.market.conventions.dates import iso
from riskbatch.market.conventions.indices import Index
from riskbatch.models.units import parse_rate
from riskbatch.products.booking.terms import Terms
from riskbatch.products.booking.trade_types import SECURITIES
from riskbatch.products.collateral import Collateral
from riskbatch.readers.defined_curves import DefinedCurve

_WITH_SPREAD = re.compile(
    r"(.*?\S)\s*(?:([+\u2212]|(?<=\s)-|-(?=[\d.]+\s*(?:bps?|%)$))\s*([\d.]+\s*(?:bps?|%)?))", re.I
)
_WIDEST_SPREAD = 0.1
_TABLES = {"netting_sets": ("tag_netting_set_id", "tag_netting_set"), "counterparties": ("tag_counterparty",)}
_AKIN = {"netting_sets": re.compile("netting"), "counterparties": re.compile("counter_?party|cpty|client|customer")}
_WIDEST_BARE_SPREAD = 0.03  # beyond which one with no unit is likelier a percentage


class Agreed(NamedTuple):
    collateral: Collateral | None = None
    doubts: tuple[str, ...] = ()


_NONE = Agreed()


def _key(name: str) -> str:
    return name.strip().upper()


def _loosely(name: str) -> str:
    return re.sub(r"[\W_]", "", name.upper()).lstrip("0")


@dataclass(frozen=True)
class JobCollateral:
    settings: CollateralSettings
    indices: Mapping[str, Index]
    curves: Mapping[str, DefinedCurve]
    _parsed: dict[str, Agreed] = field(default_factory=dict)

    def _parse(self, text: str) -> Agreed:
        """Return what a name with an optional spread means, or raise ValueError."""
        name, spread = text.strip(), 0.0
        if parts := _WITH_SPREAD.fullmatch(name):
            name, spread = parts[1], parse_rate(parts[3].lower().removesuffix("s")) * (1 if parts[2] == "+" else -1)
        # An index is found by its words, so a number that is no spread must not be passed over.
        found = None if re.search(r"[+%]", name) else curve_named(name, self.indices, self.curves)
        if found is None:
            raise ValueError(f"'{text}' names no index or curve{suggestion(name, [*self.curves, *self.indices])}")
        if abs(spread) > (_WIDEST_BARE_SPREAD if parts and parts[3][-1].isdigit() else _WIDEST_SPREAD):
            raise ValueError(f"the spread of '{text}' is {spread:.0%}; rates are decimals unless they carry a unit")
        if (index := self.indices.get(found[0])) is None:
            return Agreed(Collateral(found[0], spread))
        doubts = []
        if (fallback := index.fallback) is not None and not fallback.is_switched_off:
            doubts = [f"its collateral earns {index.name}, which has ceased from {iso(fallback.date)}"]
            if index.is_overnight and fallback.replacement is not None:
                index, spread = fallback.replacement, spread + fallback.spread
                doubts[0] += f", and is taken as {index.name} + {1e4 * fallback.spread:g} bp"
        # A spread is paid on its index's day count, and is held on Act/365F.
        per_year = 365 / 360 if index.day_count == "ACT/360" else 1.0
        return Agreed(Collateral(index.name, spread * per_year), tuple(doubts))

    def _meaning(self, text: str) -> Agreed:
        if text not in self._parsed:
            try:
                self._parsed[text] = self._parse(text)
            except ValueError as error:
                self._parsed[text] = Agreed(None, (f"its collateral is only a label, since {error}",))
        return self._parsed[text]

    def _values(self) -> Iterator[tuple[tuple[str, ...], str]]:
        tables = {(table, name): each for table in _TABLES for name, each in getattr(self.settings, table).items()}
        for path, value in ({("default",): self.settings.default or {}} | tables).items():
            by_currency = {(): value} if isinstance(value, str) else {(name,): text for name, text in value.items()}
            yield from (((*path, *currency), text) for currency, text in by_currency.items())

    def check(self, document: Document, problems: list[Problem]) -> None:
        for path, text in self._values():
            try:
                self._parse(text)
            except ValueError as error:
                problems.append(Problem(document.place("collateral", *path), f"collateral.{'.'.join(path)}: {error}"))

    def currencies_of(self, curve: str) -> set[str]:
        """Return the currency of a collateral's curve, and the other one if it is a cross-currency curve."""
        if curve in self.curves:
            return {self.curves[curve].currency, self.curves[curve].other_currency} - {""}
        return set(currencies_of_cross_curve(curve) or [self.indices[curve].currency])

    def unused(self, labels: list[Mapping[str, str]]) -> Iterator[str]:
        """Yield a note for each table with names that no trade has, since a misspelt one would do nothing."""
        for table, tags in _TABLES.items():
            if names := getattr(self.settings, table):
                used = {_key(text.get(tag, "")) for text in labels for tag in tags}
                if idle := [name for name in names if _key(name) not in used]:
                    some = ", ".join(idle[:5]) + " and others" * (len(idle) > 5)
                    yield f"no trade's {tags[0]} is {some} (job key collateral)"

    @cached_property
    def _tables(self) -> dict[str, dict[str, CollateralValue]]:
        return {x: {_key(name): each for name, each in getattr(self.settings, x).items()} for x in _TABLES}

    @cached_property
    def _loose_names(self) -> dict[str, dict[str, str]]:
        return {table: {_loosely(name): name for name in getattr(self.settings, table)} for table in _TABLES}

    def _near_misses(self, table: str, labels: Mapping[str, str]) -> Iterator[str]:
        """Yield a doubt for each label that has a table's name but for its spelling, or but for its column."""
        for tag, text in labels.items():
            if _AKIN[table].search(tag) and _loosely(text) and (name := self._loose_names[table].get(_loosely(text))):
                yield f"its {tag} is '{text}', but collateral.{table} applies only if {_TABLES[table][0]} is '{name}'"

    def _from_the_job(self, terms: Terms, labels: Mapping[str, str]) -> Agreed:
        doubts: list[str] = []

        def agreed(value: CollateralValue) -> Agreed | None:
            # Curves by currency are no one collateral, and would give a trade in several its own FX forwards.
            if text := value if isinstance(value, str) else not terms.other_currencies and value.get(terms.currency):
                meant = self._meaning(text)
                return meant._replace(doubts=(*doubts, *meant.doubts))
            return None

        for table, entries in filter(itemgetter(1), self._tables.items()):
            names = [name for tag in _TABLES[table] if _key(name := labels.get(tag, "")) in entries]
            doubts += [] if names else self._near_misses(table, labels)
            for name in names:
                if found := agreed(entries[_key(name)]):
                    return found
                kind = "several currencies" if terms.other_currencies else terms.currency
                doubts.append(f"collateral.{table}.{name} is passed over, since it has no curve for a trade in {kind}")
        return agreed(self.settings.default or {}) or Agreed(None, tuple(doubts))

    @property
    def curves_named(self) -> set[str]:
        """The named curves are the collateral curves of the trades that `of` has seen so far."""
        return {agreed.collateral.curve for agreed in self._parsed.values() if agreed.collateral}

    def of(self, terms: Terms, labels: Mapping[str, str]) -> Agreed:
        if not ((own := labels.get("collateral")) or self.settings.is_given):
            return _NONE
        if terms.type in SECURITIES:
            return Agreed(None, (f"a {terms.type} has no collateral, so {own} is only a label",) if own else ())
        agreed = self._meaning(own) if own else Agreed()
        if agreed.collateral is None and self.settings.is_given:
            return Agreed((other := self._from_the_job(terms, labels)).collateral, agreed.doubts + other.doubts)
        return agreed
