"""A job's indices get their fallbacks here, from the shipped table, the job key `fallbacks` and the market.

They are settled once, on the job's own date, so that no roll or scenario moves a trade to another curve.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace

from riskbatch.errors import Problem, suggestion
from riskbatch.files.yaml_file import Document
from riskbatch.job.schema import ALL_FALLBACKS, FallbackTerms, JobSettings
from riskbatch.market.conventions.dates import iso
from riskbatch.market.conventions.fallbacks import Cessation, Fallback, cessation_of
from riskbatch.market.conventions.indices import Index
from riskbatch.market.market_data import MarketData
from riskbatch.market.suspects.kinds import SuspectMarket
from riskbatch.readers.context import Reading
from riskbatch.readers.index_names import find_index


def _known_name(written: str, indices: Mapping[str, Index]) -> str:
    if (name := find_index(written, indices)) is None:
        raise ValueError(f"unknown index '{written}'{suggestion(written, indices)}")
    return name


def _check_replacement(index: Index, replacement: Index) -> None:
    if replacement.name == index.name or replacement.currency != index.currency:
        raise ValueError(f"its replacement must be another index in {index.currency}")
    if index.is_overnight and not replacement.is_overnight:
        raise ValueError("only an overnight index can replace an overnight index")
    is_compounded = replacement.is_overnight and not index.is_overnight
    is_converted = is_compounded and {index.day_count, replacement.day_count} <= {"ACT/360", "ACT/365F"}
    if index.day_count != replacement.day_count and not is_converted:
        raise ValueError(f"a rate on {replacement.day_count} cannot stand for one on {index.day_count}")


def _overridden(name: str, given: FallbackTerms, indices: Mapping[str, Index]) -> Cessation:
    """Return the shipped cessation with the job's terms on top. Raise ValueError if they do not make a whole one."""
    if (cessation := cessation_of(name)) is None and given.date is None:
        raise ValueError("no end is known for this index, so give its date")
    if given.date is not None:
        cessation = (cessation or Cessation(given.date))._replace(date=given.date, replaced_on=given.date)
    assert cessation is not None
    if given.index is not None:
        replacement = _known_name(given.index, indices)
        cessation = cessation._replace(replacement=replacement, replaced_on=max(cessation.replaced_on, cessation.date))
    if given.spread is not None and given.spread != cessation.spread:
        cessation = cessation._replace(spread=given.spread, stub_spreads=())
    if (cessation.replacement is None) != (cessation.spread is None):
        raise ValueError("no fallback is shipped for this index, so give both index and spread")
    if cessation.replacement is not None:
        _check_replacement(indices[name], indices[cessation.replacement])
    return cessation


@dataclass(frozen=True)
class JobFallbacks:
    as_of: int
    stated: dict[str, Cessation]
    switches: dict[str, bool]  # by index, and for all the others
    is_at_par: bool = False

    @classmethod
    def of(cls, settings: JobSettings, document: Document, reading: Reading) -> "JobFallbacks":
        """Read the job key, and add what is wrong with it to the reading's problems."""
        fallbacks, keys = cls(settings.as_of, {}, {}, settings.fallback_forecast == "par"), dict[str, str]()

        def refuse(key: str, cause: object) -> None:
            reading.problems.append(Problem(document.place("fallbacks", key), f"fallbacks.{key}: {cause}"))

        for key, given in settings.fallbacks.items():
            try:
                name = key if key == ALL_FALLBACKS else _known_name(key, reading.indices)
                if keys.setdefault(name, key) != key:
                    raise ValueError(f"{name} is given twice")
                fallbacks.switches[name] = given.enabled
                if name != ALL_FALLBACKS and given.enabled:
                    fallbacks.stated[name] = _overridden(name, given, reading.indices)
            except ValueError as error:
                refuse(key, error)
        for name, cessation in fallbacks.stated.items():
            if (date := max(cessation.date, cessation.replaced_on)) > settings.as_of:
                reading.notes.append(f"the fallback of {name} is not applied before a valuation date of {iso(date)}")
        for name in fallbacks._replaced_by_ceased(reading.indices):
            other = fallbacks._replacement(name) or ""
            refuse(keys.get(name) or keys[other], f"{other} cannot replace {name}, since it has ceased too")
        return fallbacks

    def _replaced_by_ceased(self, indices: Mapping[str, Index]) -> list[str]:
        replacements = {name: self._replacement(name) for name in (indices if self.stated else ())}
        return [name for name, other in replacements.items() if other and self._is_on(other) and self._ceased(other)]

    def _is_on(self, name: str) -> bool:
        return self.switches.get(name, self.switches.get(ALL_FALLBACKS, True))

    def _ceased(self, name: str) -> Cessation | None:
        cessation = self.stated.get(name) or cessation_of(name)
        return cessation if cessation is not None and cessation.date <= self.as_of else None

    def _replacement(self, name: str) -> str | None:
        cessation = self._ceased(name) if self._is_on(name) else None
        return cessation.replacement if cessation and cessation.replaced_on <= self.as_of else None

    def replacements(self, names: Collection[str]) -> set[str]:
        """Return the indices that stand in for any of these."""
        return set(filter(None, map(self._replacement, names)))

    def fallback(self, name: str, indices: Mapping[str, Index], curves: Collection[str]) -> Fallback | None:
        """Return how an index is read on a market with these curves, or None if it has not ceased."""
        if (cessation := self._ceased(name)) is None:
            return None
        own, other = Fallback(cessation.date, has_own_curve=name in curves), self._replacement(name)
        if not self._is_on(name):
            return replace(own, why_not="the job switches its fallback off", is_switched_off=True)
        if cessation.replacement is None:
            return replace(own, why_not="no fallback is known for it (job key fallbacks)")
        if other is None:
            return replace(own, why_not=f"it falls back only from {iso(cessation.replaced_on)} (job key fallbacks)")
        if name in curves and other not in curves:
            return replace(own, why_not=f"the market has no curve for its fallback, {other}")
        return replace(
            own,
            date=cessation.replaced_on,
            replacement=indices[other],
            spread=cessation.spread or 0.0,
            stub_spreads=cessation.stub_spreads,
            has_replacement_curve=other in curves,
            is_at_par=self.is_at_par and indices[other].is_overnight and not indices[name].is_overnight,
        )

    def applied(
        self, indices: Mapping[str, Index], markets: Mapping[str, MarketData], lost: Collection[str]
    ) -> tuple[Mapping[str, Index], dict[str, MarketData]]:
        """Return the indices with their fallbacks, and the markets with a doubt if a ceased index discounts them."""
        # A lost curve counts as there, so that its trades fail and do not move to another.
        curves = frozenset(
            name
            for data in markets.values()
            for name in (*data.curve_by_name, *(part.name for part in data.lost if part.kind == "curve"))
        )
        curves |= {name for name in indices if name[:3] in lost}
        doubted = dict(markets)
        for currency, data in markets.items():
            definition = data.curve_by_name[data.discount_index].definition
            names = () if definition.spread_over else definition.projects  # it may be the fallback's own curve
            cessations = [self._is_on(name) and self._ceased(name) for name in names]
            if names and all(cessations) and (cessation := self._ceased(name := names[0])):
                why = f"{name} discounts {currency}, though it has ceased from {iso(cessation.date)} (job key discount)"
                doubted[currency] = replace(data, suspects=(*data.suspects, SuspectMarket(why)))
        return _WithFallbacks(indices, self, curves), doubted


@dataclass(frozen=True, eq=False)
class _WithFallbacks(Mapping[str, Index]):
    """This mapping gives an index its fallback when it is first read, since most are never built."""

    indices: Mapping[str, Index]
    fallbacks: JobFallbacks
    curves: frozenset[str]
    _made: dict[str, Index] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Index:
        if name not in self._made:
            index, fallback = self.indices[name], self.fallbacks.fallback(name, self.indices, self.curves)
            self._made[name] = index if fallback is None else replace(index, fallback=fallback)
        return self._made[name]

    def __contains__(self, name: object) -> bool:
        return name in self.indices

    def __iter__(self) -> Iterator[str]:
        return iter(self.indices)

    def __len__(self) -> int:
        return len(self.indices)
