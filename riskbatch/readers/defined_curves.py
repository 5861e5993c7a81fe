"""The curves that a job defines take their quotes from the market files. Every other index keeps a curve of its own."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import cached_property
from typing import NamedTuple

from riskbatch.market.conventions.indices import Index
from riskbatch.market.conventions.quoting import NO_CONVENTIONS, QuoteConventions
from riskbatch.market.curves.settings import CurveDefinition
from riskbatch.market.quotes import CROSS_KINDS, CURVE_KINDS, PAIR_KINDS, Quote


@dataclass(frozen=True)
class QuoteGroup:
    """A group is some of a curve's quotes that share conventions."""

    patterns: tuple[str, ...]  # of labels, or of ORE's keys, which have a slash
    index: str = ""
    basis_index: str = ""
    conventions: QuoteConventions = NO_CONVENTIONS
    is_optional: bool = False  # whether a pattern may match no quote

    @cached_property
    def whole(self) -> dict[str, str]:
        """These are the patterns that have no wildcard, by their text in capitals."""
        return {pattern.upper(): pattern for pattern in self.patterns if not set(pattern) & set("*?[")}

    @cached_property
    def _wild(self) -> list[str]:
        return [pattern for pattern in self.patterns if self.whole.get(pattern.upper()) != pattern]

    def matching(self, text: str) -> list[str]:
        same_kind = (pattern for pattern in self._wild if ("/" in pattern) == ("/" in text))
        found = [pattern for pattern in same_kind if fnmatchcase(text.upper(), pattern.upper())]
        return [*found, self.whole[text.upper()]] if text.upper() in self.whole else found


class DefinedCurve(NamedTuple):
    definition: CurveDefinition
    currency: str
    groups: tuple[QuoteGroup, ...]  # with none, it takes the quotes that would have built its first index's curve
    conventions: QuoteConventions  # for all its quotes, under each group's
    spread: float | None = None  # over another curve, in place of quotes
    other_currency: str = ""  # of its collateral, if it is a cross-currency curve

    @property
    def patterns(self) -> list[str]:
        return [pattern for group in self.groups for pattern in group.patterns]

    def takes_unlisted(self, quote: Quote) -> bool:
        """Return whether a quote is this curve's with no pattern: by naming it, or since the curve lists none."""
        name, projects = self.definition.name, self.definition.projects
        own = (name,) if quote.kind in CROSS_KINDS else projects[:1]
        takes_all = not self.groups and self.spread is None and quote.curve_name in own
        return takes_all or (quote.curve == name and name not in projects)

    def group_of(self, text: str, matched: set[tuple[str, str]]) -> QuoteGroup | None:
        """Return the first group that lists a label or a key, and add the patterns that match it to `matched`."""
        found = [(group, pattern) for group in self.groups for pattern in group.matching(text)]
        matched.update((self.definition.name, pattern) for _, pattern in found)
        return found[0][0] if found else None

    def taken(self, quote: Quote, group: QuoteGroup | None) -> Quote:
        """Return a quote as this curve's. Conventions that it already has come before the job's."""
        group, name = group or QuoteGroup(()), self.definition.name
        own = (group.index,) if group.index else self.definition.projects
        if quote.kind == "basis_swap" and quote.basis_index in own and quote.index not in own:
            quote = with_legs_swapped(quote)
        stated = group.conventions.over(self.conventions).suited_to(quote.kind)
        index = quote.index if quote.kind in PAIR_KINDS else group.index or quote.index
        return replace(
            quote,
            index=index,
            basis_index=quote.basis_index and (group.basis_index or quote.basis_index),
            curve=name * (name != index or quote.kind in CROSS_KINDS),
            curve_currency=self.currency * (quote.kind in CROSS_KINDS),
            # An ORE key states no conventions, so the reader's are only defaults.
            conventions=stated.over(quote.conventions) if quote.optional else quote.conventions.over(stated),
        )


def with_legs_swapped(quote: Quote) -> Quote:
    """Return the same basis swap as a quote of its other index's curve."""
    assert quote.basis_index is not None
    return replace(
        quote, index=quote.basis_index, basis_index=quote.index, conventions=quote.conventions.with_legs_swapped()
    )


def _has_default_curve(quote: Quote, curves: Sequence[DefinedCurve]) -> bool:
    return not any(quote.curve_name in (each.definition.name, *each.definition.projects) for each in curves)


def curves_that_may_take(quote: Quote, curves: Sequence[DefinedCurve]) -> list[str]:
    """Return the curves that a quote may build, of which only the index and the kind are known."""

    def may_match(pattern: str) -> bool:
        """Some tenor completes a match if a start of the pattern matches the label up to there."""
        known = f"{quote.curve_name} {quote.kind} ".upper()
        return any(fnmatchcase(known, pattern[: end + 1].upper()) for end in range(len(pattern)))

    listing = (x for x in curves if x.takes_unlisted(quote) or any(map(may_match, x.patterns)))
    return [each.definition.name for each in listing] + [quote.curve_name] * _has_default_curve(quote, curves)


def _by_curve(quote: Quote, curves: Sequence[DefinedCurve], matched: set[tuple[str, str]]) -> Iterator[Quote]:
    is_taken = False
    for curve in curves:
        if (group := curve.group_of(quote.label, matched)) is not None or curve.takes_unlisted(quote):
            is_taken = True
            yield curve.taken(quote, group)
    if _has_default_curve(quote, curves) and not (is_taken and quote.kind in CROSS_KINDS):
        yield quote


def with_defined_curves(
    quotes: Sequence[Quote],
    curves: Mapping[str, DefinedCurve],
    indices: Mapping[str, Index],
    matched: set[tuple[str, str]],
    left: Counter[str],
) -> list[Quote]:
    """Return each curve quote once for each curve that it builds, and count by index those that are `left` out."""
    placed = [quote for quote in quotes if quote.kind not in CURVE_KINDS]
    for quote in (quote for quote in quotes if quote.kind in CURVE_KINDS):
        currencies = quote.pair if quote.kind in CROSS_KINDS else (quote.currency(indices),)
        in_currency = [each for each in curves.values() if each.currency in currencies]
        placed += (own := list(_by_curve(quote, in_currency, matched)))
        left[quote.index] += not own
    return placed
