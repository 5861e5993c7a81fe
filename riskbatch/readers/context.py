"""This module holds what the readers are told of a job, and collects the problems, notes and guesses that they make."""

import codecs
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import cached_property
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BeforeValidator, Field

from riskbatch.errors import Problem
from riskbatch.files.cells import DateOrder, Spelling, text_of
from riskbatch.files.headings import Stated, Vocabulary
from riskbatch.files.sources import Source
from riskbatch.files.tables import Table, find_table
from riskbatch.market.conventions.calendars import SHIPPED, Calendars
from riskbatch.market.conventions.currency_pairs import CurrencyPairs
from riskbatch.market.conventions.dates import iso
from riskbatch.market.conventions.indices import FURTHER, Index, canonical_name
from riskbatch.market.quotes import Part, Quote
from riskbatch.models.units import Rate, Section
from riskbatch.products.formulas.formula import Definition
from riskbatch.readers.defined_curves import DefinedCurve
from riskbatch.readers.index_names import find_index
from riskbatch.readers.ore.listed_surfaces import ListedSurface

VOLATILITIES = ("swaption", "cap", "correlation")


def _encoding(value: Any) -> str:
    try:
        b"".decode(codecs.lookup(str(value)).name)
        "a".encode(str(value))
    except LookupError:
        raise ValueError(f"unknown encoding '{value}'") from None
    return str(value)


def _with_text_keys(given: Any) -> Any:
    return {text_of(key): value for key, value in given.items()} if isinstance(given, Mapping) else given


def _with_one_meaning_each(given: Any) -> Any:
    """Raise ValueError if two keys differ only in case and disagree, since a cell is looked up in any case."""
    meanings: dict[str, Any] = {}
    given = _with_text_keys(given)
    for key, ours in given.items() if isinstance(given, Mapping) else ():
        if meanings.setdefault(key.strip().lower(), ours) != ours:
            raise ValueError(f"'{key}' is given twice, since letter case does not count")
    return given


class VolatilityGridSettings(Section):
    """What a grid of swaption volatilities may leave unsaid."""

    index: str | None = None
    type: Literal["swaption_normal_vol", "swaption_black_vol"] | None = None
    unit: Literal["%", "bp", "decimal"] | None = None
    shift: Rate | None = Field(None, ge=0, le=0.25)
    down: Literal["expiry", "tenor"] | None = None


class FileSettings(Section):
    date_order: DateOrder | None = None
    decimal: Literal[".", ","] | None = None
    encoding: Annotated[str, BeforeValidator(_encoding)] | None = None
    duplicate_quotes: Literal["error", "first", "last"] = "error"
    forwards: Literal["exact", "ore"] = "exact"  # of ORE's trades, where ORE's own are only approximate
    columns: Annotated[dict[str, str], BeforeValidator(_with_text_keys)] = {}
    values: dict[str, Annotated[dict[str, Any], BeforeValidator(_with_one_meaning_each)]] = {}
    units: dict[str, Literal["%", "bp", "k", "m", "bn", "decimal"]] = {}
    grids: dict[str, VolatilityGridSettings] = {}  # by a pattern of file names

    def once_read(self) -> "FileSettings":
        """Return the settings for tables whose columns, values and units have already been translated to ours."""
        return self.model_copy(update={"columns": {}, "values": {}, "units": {}})

    def stated(self, year: int = 2000) -> Stated:
        """Return what the job states about its files. Two-digit years are read as near `year`."""
        return Stated(Spelling(self.decimal, self.date_order, year), self.columns, self.values, self.units)


class Reach(NamedTuple):
    """A reach is the parts of a market that a quote or a file may belong to. An empty currency or name is any."""

    currency: str = ""
    kinds: tuple[str, ...] = ("curve", *VOLATILITIES)
    name: str = ""

    def covers(self, currency: str, part: Part) -> bool:
        return self.currency in ("", currency) and part.kind in self.kinds and self.name in ("", part.name)


@dataclass(frozen=True)
class Reading:
    as_of: int
    files: FileSettings
    indices: Mapping[str, Index]
    problems: list[Problem]
    notes: list[str] = field(default_factory=list)
    guesses: list[str] = field(default_factory=list)  # what the files left open, and how it was taken
    doubts: dict[str, list[str]] = field(default_factory=dict)  # by currency: of its whole market
    in_use: set[str] = field(default_factory=set)  # the indices that the job and its trades name
    with_futures: set[str] = field(default_factory=set)  # the indices whose curves may read fixings
    formulas: Mapping[str, Definition] = field(default_factory=dict)  # that the job names
    calendars: Calendars = SHIPPED
    pairs: CurrencyPairs = field(default_factory=CurrencyPairs)
    reaches: dict[tuple[str, int | None], list[Reach]] = field(default_factory=dict)  # of bad quotes, by file and line
    losses: list[tuple[Reach, Problem]] = field(default_factory=list)  # problems that do not stop the job
    may_lack: list[tuple[Reach, Problem]] = field(default_factory=list)  # problems that are only doubts there
    lost_quotes: list[Quote] = field(default_factory=list)  # of the curves and surfaces that those have cost
    skips: dict[Reach, list[str]] = field(default_factory=dict)  # the keys that may matter, and are not read
    guessed_zero_rates: dict[str, str] = field(default_factory=dict)  # by index: how they are taken to compound
    guessed_futures: dict[str, str] = field(default_factory=dict)  # by index: when they are taken to start
    spares: list[Quote] = field(default_factory=list)  # that build no curve, and should agree with those that do
    matched: set[tuple[str, str]] = field(default_factory=set)  # the job's curves, with each pattern that has a quote

    def reach_of(self, quote: Quote) -> Reach:
        return Reach(quote.currency(self.indices), (quote.part.kind,), quote.part.name)

    def passes_over(self, index: str) -> bool:
        """Return whether an index is one of the further indices, and unused.

        Files of a whole market hold many of those, and a fault in their data does not stop the job.
        """
        return index in FURTHER and index not in self.in_use

    @cached_property
    def stated(self) -> Stated:
        return self.files.stated(int(iso(self.as_of)[:4]))

    @property
    def spelling(self) -> Spelling:
        return self.stated.spelling

    def table(self, source: Source, vocabulary: Vocabulary, earlier: Table | None = None) -> Table:
        return find_table(source, vocabulary, self.stated, self.guesses, earlier)

    @cached_property
    def _index_names(self) -> dict[str, str | None]:
        return {}

    @cached_property
    def _renamed(self) -> dict[str, Any]:
        return {theirs.upper(): ours for theirs, ours in self.files.values.get("index", {}).items()}

    def renamed(self, index: str) -> str:
        """Return an index's name as the job key `files.values` maps it."""
        return str(self._renamed.get(index.upper(), index))

    def index_name(self, written: str) -> str | None:
        """Return our name for the index that a file means, or None if there is no such index."""
        if written not in self._index_names:
            self._index_names[written] = name = find_index(written, self.indices)
            if name not in (None, canonical_name(written)):
                self.guesses.append(f"the index '{written}' is {name} (job key files.values)")
        return self._index_names[written]


@dataclass(frozen=True)
class QuoteChoices:
    """The choices say which of a market file's quotes the job wants."""

    currencies: Collection[str]
    ignored: Sequence[str]  # patterns of labels or keys
    futures_month: Literal["start", "end"] | None  # of a three-month overnight future, in ORE's keys
    with_fx: bool
    own_spot_days: Collection[str]  # the indices whose spot lag the job sets
    defined: Sequence[str] = ()  # the indices of the job key `indices`
    swap_indices: Mapping[str, str] = field(default_factory=dict)  # by currency: whose swap rates ORE's keys mean
    curves: Mapping[str, DefinedCurve] = field(default_factory=dict)
    keeps_bad: bool = False  # whether a bad quote costs only what it is a part of
    surfaces: Sequence[ListedSurface] = ()
    reads_unlisted: bool = True  # whether ORE's keys that no curve or surface lists build the default ones

    def ignores(self, label: str) -> bool:
        return any(fnmatchcase(label.upper(), pattern.upper()) for pattern in self.ignored)
