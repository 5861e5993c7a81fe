"""The curve that discounts a currency is the job's choice, or else follows from the market's quotes alone."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from riskbatch.errors import suggestion
from riskbatch.job.schema import JobSettings
from riskbatch.market.conventions.indices import FURTHER, Index, canonical_name
from riskbatch.market.curves.settings import CurveSettings
from riskbatch.market.quotes import BASIS_KINDS, Quote, years_to


class _Rank(NamedTuple):
    """The curve of the highest rank discounts. The last three tell apart those that a whole market's file holds."""

    projects: bool
    is_no_spread: bool
    is_long: bool
    is_overnight: bool
    is_outright: bool
    is_main: bool


class Discounting(NamedTuple):
    curve: str
    is_a_choice: bool = False  # whether the market has other curves
    rivals: tuple[str, ...] = ()  # that have as good a claim


def _rank(quotes: Sequence[Quote], job: JobSettings, settings: CurveSettings, indices: Mapping[str, Index]) -> _Rank:
    definition = settings.definition(quotes, "")
    is_chosen = definition.name in settings.defined or not all(quote.optional for quote in quotes)
    return _Rank(
        bool(definition.projects),
        not definition.spread_over,
        is_chosen or any(quote.kind != "deposit" and years_to(quote.tenor, job.as_of) >= 1 for quote in quotes),
        any(indices[name].is_overnight for name in definition.projects),
        is_chosen or any(quote.kind not in ("deposit", "fra", *BASIS_KINDS) for quote in quotes),
        is_chosen or definition.name not in FURTHER or definition.name in map(canonical_name, job.indices),
    )


def discounting(
    currency: str, quotes: Sequence[Quote], job: JobSettings, settings: CurveSettings, indices: Mapping[str, Index]
) -> Discounting:
    """Choose among the curves that these quotes build. Raise ValueError if the job must say, or names none of them."""
    curves: dict[str, list[Quote]] = {}
    for quote in quotes:
        curves.setdefault(quote.curve_name, []).append(quote)
    if currency in job.discount:
        if (name := settings.curve_of(canonical_name(job.discount[currency]))) not in curves:
            raise ValueError(f"the market has no {currency} curve for '{name}'{suggestion(name, sorted(curves))}")
        return Discounting(name)
    ranks = {name: _rank(curves[name], job, settings, indices) for name in sorted(curves)}
    best = [name for name, rank in ranks.items() if rank == max(ranks.values())]
    if len(best) > 1 and ranks[best[0]].is_main:
        raise ValueError(f"say which curve discounts {currency}: one of {', '.join(best)}")
    fullest = max(best, key=lambda name: len(curves[name]))
    return Discounting(fullest, len(curves) > 1, tuple(name for name in best if name != fullest))
