"""The job key `curves` defines curves by name."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, model_validator

from riskbatch import limits
from riskbatch.errors import Place, Problem, suggestion
from riskbatch.files.cells import text_of
from riskbatch.files.yaml_file import Document
from riskbatch.market.conventions.currency_pairs import currencies_of_cross_curve
from riskbatch.market.conventions.dates import Tenor
from riskbatch.market.conventions.indices import Index, canonical_name
from riskbatch.market.curves.interpolation import Extrapolation, Interpolation
from riskbatch.market.curves.settings import CurveDefinition
from riskbatch.market.quotes import Quote
from riskbatch.models.units import Rate, Section
from riskbatch.readers.defined_curves import DefinedCurve, QuoteGroup
from riskbatch.readers.index_names import find_index
from riskbatch.readers.quote_conventions import conventions_of


def _listed(value: Any) -> Any:
    return [] if value is None else value if isinstance(value, list | tuple) else [value]


def _checked_conventions(given: Any) -> Any:
    if not isinstance(given, Mapping):
        return given
    return {name: text_of(str(value)) for name, value in conventions_of(given).stated.items()}


def _as_group(given: Any) -> Any:
    return {"match": given} if isinstance(given, str) else given


Names = Annotated[list[str], BeforeValidator(_listed)]
Conventions = Annotated[dict[str, str], BeforeValidator(_checked_conventions)]


class QuoteGroupKeys(Section):
    match: Names = Field(min_length=1)
    index: str | None = None
    basis_index: str | None = None
    conventions: Conventions = {}
    optional: bool = False


class CurveKeys(Section):
    projects: Names = []
    currency: str | None = None
    quotes: Annotated[list[Annotated[QuoteGroupKeys, BeforeValidator(_as_group)]], BeforeValidator(_listed)] = []
    conventions: Conventions = {}
    interpolation: Interpolation | None = None
    extrapolation: Extrapolation | None = None
    discount: str | None = None
    spread_over: str | None = None
    spread: Rate | None = Field(None, ge=-0.1, le=0.25)
    times: dict[str, Annotated[float, Field(ge=-100, le=100)]] = {}  # the powers of curves that multiply its base

    @model_validator(mode="after")
    def _a_spread_stands_alone(self) -> "CurveKeys":
        if self.times and self.spread is None:
            raise ValueError("times needs spread_over and a spread, which may be 0")
        if self.spread is not None and (self.spread_over is None or self.quotes):
            raise ValueError("a spread needs spread_over, and takes the place of quotes")
        return self


class _Definer:
    def __init__(self, given: Mapping[str, CurveKeys], indices: Mapping[str, Index]) -> None:
        self.given, self.indices = {canonical_name(name): keys for name, keys in given.items()}, indices

    def _index(self, written: str | None) -> str:
        if written is not None and (name := find_index(written, self.indices)) is not None:
            return name
        if written is not None:
            raise ValueError(f"unknown index '{written}'{suggestion(written, self.indices)}")
        return ""

    def _curve(self, written: str | None) -> str:
        if written is None or canonical_name(written) in self.given or currencies_of_cross_curve(written.upper()):
            return canonical_name(written or "")
        if (name := find_index(written, self.indices)) is None:
            raise ValueError(f"'{written}' is no curve and no index{suggestion(written, [*self.given, *self.indices])}")
        return name

    def _projects(self, name: str) -> tuple[str, ...]:
        listed = self.given[name].projects if name in self.given else ()  # a cross-currency curve needs no definition
        return tuple(dict.fromkeys([name] * (name in self.indices) + list(map(self._index, listed))))

    def _home(self, name: str, seen: tuple[str, ...] = ()) -> str:
        """Return the index whose calendar and currency a curve has, or the currency if that has none."""
        name = self._projectors.get(name, name)
        if name in seen:
            raise ValueError(f"it is a spread over itself, through {' and '.join(seen)}")
        if len(seen) > limits.CURVE_PARTS:
            raise ValueError(f"it is made from over {limits.CURVE_PARTS} curves")
        if name not in self.given and name in self.indices:
            return name
        keys = self.given.get(name, CurveKeys())
        base = keys.spread_over and self._home(self._curve(keys.spread_over), (*seen, name))
        names = [*self._projects(name), *(self._index(group.index) for group in keys.quotes), base]
        currency = (keys.currency or name[:3]).upper()
        if keys.currency or currencies_of_cross_curve(name):  # a cross-currency swap has an index of the other too
            names = [each for each in names if each and self._currency(each) == currency]
        if home := next(filter(None, names), None):
            return home
        usual = next((each for each in self.indices if each[:3] == currency), None)
        if usual is None and not (keys.currency or currencies_of_cross_curve(name)):
            raise ValueError("say which indices it projects, or else its currency")
        return usual or currency

    def _currency(self, name: str) -> str:
        home = name if name in self.indices or (len(name) == 3 and name not in self.given) else self._home(name)
        return self.indices[home].currency if home in self.indices else home

    @cached_property
    def _projectors(self) -> dict[str, str]:
        listed = ((name, each) for name, keys in self.given.items() for each in keys.projects)
        return {index: name for name, each in listed if (index := find_index(each, self.indices))}

    def _parts(self, name: str) -> list[str]:
        keys = self.given.get(name, CurveKeys())
        named = (self._curve(each) for each in (keys.spread_over, *keys.times) if each)
        return [self._projectors.get(each, each) for each in named]

    def _check_parts(self, name: str) -> None:
        """Raise ValueError if a curve is made from itself, or from too many curves, counting each use of one."""
        parts = self._parts(name)
        for part in parts:
            if part == name:
                raise ValueError("it is made from itself")
            if len(parts) > limits.CURVE_PARTS:
                raise ValueError(f"it is made from over {limits.CURVE_PARTS} curves, where each use of one counts")
            parts += self._parts(part)

    def defined(self, name: str) -> DefinedCurve:
        keys, home = self.given[name], self._home(name)
        discount, base, projects = self._curve(keys.discount), self._curve(keys.spread_over), self._projects(name)
        groups = tuple(
            QuoteGroup(
                tuple(x.match),
                self._index(x.index),
                self._index(x.basis_index),
                conventions_of(x.conventions),
                x.optional,
            )
            for x in keys.quotes
        )
        currencies = {self._currency(x) for x in (home, *projects, base) if x} | {(keys.currency or "").upper()} - {""}
        quoted = [discount, *(index for group in groups for index in (group.index, group.basis_index))]
        by_name = None if discount or base else currencies_of_cross_curve(name)
        others = ({self._currency(x) for x in quoted if x} | {*(by_name or ())}) - currencies
        if (
            len(currencies) > 1
            or len(others) > 1
            or (others and (base or not (keys.currency or projects or "-IN-" in name)))
        ):
            raise ValueError(f"it is in one currency, and names {' and '.join(sorted(currencies | others))}")
        for other in (other for other in self.given if other != name):
            if twice := set(projects) & set(self._projects(other)):
                raise ValueError(f"{min(twice)} is projected by {other} too")
        times = tuple((self._curve(each), power) for each, power in keys.times.items())
        foreign = [(code, power) for each, power in times if (code := self._currency(each)) not in currencies]
        if len(dict(foreign)) > 1 or math.fsum(power for _, power in foreign):
            raise ValueError("times may have curves of one other currency, whose powers add up to 0")
        self._check_parts(name)
        others |= set(dict(foreign))
        definition = CurveDefinition(
            name, home, projects, keys.interpolation, keys.extrapolation, discount, base, times
        )
        return DefinedCurve(
            definition, currencies.pop(), groups, conventions_of(keys.conventions), keys.spread, min(others, default="")
        )


def define_curves(
    given: Mapping[str, CurveKeys], indices: Mapping[str, Index], document: Document, problems: list[Problem]
) -> dict[str, DefinedCurve]:
    definer, curves = _Definer(given, indices), {}
    for name in given:
        try:
            if " " in name or not name:
                raise ValueError("a curve's name is one word, since it opens its quotes' labels")
            curves[canonical_name(name)] = definer.defined(canonical_name(name))
        except ValueError as error:
            problems.append(Problem(document.place("curves", name), f"curves.{name}: {error}"))
    return curves


def indices_named(curves: Mapping[str, DefinedCurve]) -> set[str]:
    definitions = [curve.definition for curve in curves.values()]
    return {
        name for each in definitions for name in (*each.projects, each.discount, each.spread_over, *dict(each.times))
    }


def stated_spreads(curves: Sequence[DefinedCurve], place: Place) -> list[Quote]:
    """Return the quote of each curve that is one spread over another."""
    return [
        curve.taken(
            Quote("zero_spread", curve.definition.index, None, Tenor(12), None, curve.spread, place=place), None
        )
        for curve in curves
        if curve.spread is not None
    ]


def unmet(curve: DefinedCurve, quotes: Sequence[Quote], matched: Collection[tuple[str, str]]) -> Iterator[str]:
    """Yield what a curve's definition asks for and the market does not have."""
    name, known = curve.definition.name, {quote.curve_name for quote in quotes if quote.part.kind == "curve"}
    needed = [group for group in curve.groups if not group.is_optional]
    patterns = [pattern for group in needed for pattern in group.patterns if (name, pattern) not in matched]
    yield from (f"no quote matches '{pattern}'" for pattern in patterns)
    if name not in known:
        yield from ["the market has no quotes for it"] * (not patterns)
        return
    used = {key for quote in quotes if quote.curve_name == name for key in quote.conventions.stated}
    stated = [*curve.conventions.stated, *(key for group in needed for key in group.conventions.stated)]
    yield from (f"none of its quotes takes its {key}" for key in dict.fromkeys(stated) if key not in used)
