"""This module reads market files in the format of Open Source Risk Engine (ORE).

Whatever it leaves out is counted, by reason. A key that may be for a curve or a surface, and is not read, is a doubt.
"""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

from riskbatch.errors import Place, Problem
from riskbatch.files.cells import Spelling, has_unit, text_of
from riskbatch.files.tables import Table
from riskbatch.market.conventions.dates import Tenor
from riskbatch.market.conventions.fallbacks import cessation_of
from riskbatch.market.conventions.indices import FURTHER, OVERNIGHT, Index, canonical_name
from riskbatch.market.conventions.quoting import NO_CONVENTIONS, QuoteConventions
from riskbatch.market.quotes import ATM, Quote, Strike
from riskbatch.readers.context import Reach
from riskbatch.readers.index_names import SWAP_RATE_INDICES
from riskbatch.readers.market_day import no_quotes_today
from riskbatch.readers.ore.curve_quotes import CURVE_TYPES, CurveQuotes
from riskbatch.readers.ore.listed_surfaces import ListedSurface
from riskbatch.readers.ore.quote_keys import KeyReader, Line, Skip

_VOLATILITY_TYPES = ("RATE_NVOL", "RATE_SLNVOL", "RATE_LNVOL")  # where a surface has several, the first is taken
_SWAP_RATE = re.compile(r"(?P<family>(?P<currency>[A-Z]{3})-CMS-(?:(?P<name>\w+)-)?)(?P<tenor>\d+[YM])")
# The other types of ORE's, which build none of one currency's rate curves or surfaces; and options' premiums.
_OF_OTHER_MARKETS = re.compile(
    r"(CC_\w+_SWAP|(INDEX_)?CDS\w*|FX\w*|HAZARD_RATE|(ASSUMED_)?RECOVERY_RATE|EQUITY\w*|BOND\w*|(ZC|YY)_INFLATION\w+"
    r"|SEASONALITY|COMMODITY\w*|CPR|RATING|SHAPE_PROFILE)/.*|(SWAPTION|CAPFLOOR)/PRICE"
)


@dataclass
class OreReader(KeyReader):
    def read(self, table: Table) -> None:
        by_type: dict[str, list[Line]] = {}
        curves = CurveQuotes(self)
        for line in self._without_surfaces(curves.unclaimed(list(self._lines(table)))):
            if line.type != "FX/RATE" and not self.choices.reads_unlisted:
                self.skipped["that no curve or surface in use lists"] += 1
                continue
            by_type.setdefault(line.type, []).append(line)

        def take(*types: str) -> list[Line]:
            lines = [line for name in types for line in by_type.pop(name, [])]
            for line in (line for line in lines if not line.currency):
                self.skip(line, Skip("with no currency", ""))
            lines = [line for line in lines if line.currency]
            used = [line for line in lines if line.currency in self.choices.currencies]
            self.skipped["in a currency that no trade is in"] += len(lines) - len(used)
            return used

        curves.read(take(*CURVE_TYPES))
        self.add(by_type.pop("FX/RATE", []), self._fx_spot)
        for instrument in ("SWAPTION", "CAPFLOOR"):
            shifts = {tuple(line.tokens[2:]): line.value for line in take(f"{instrument}/SHIFT")}
            for name in _VOLATILITY_TYPES:
                self._add_volatilities(take(f"{instrument}/{name}"), shifts)
        self.add([*by_type.pop("CORRELATION/RATE", []), *by_type.pop("CORRELATION/PRICE", [])], self._correlation)
        for name, lines in by_type.items():
            may_matter = [""] * (_OF_OTHER_MARKETS.fullmatch(name) is None)
            for line in lines:
                self.skip(line, Skip(f"of the unused type {name.split('/')[0]}", *may_matter))

    def _without_surfaces(self, lines: list[Line]) -> list[Line]:
        """Give each of the job's surfaces the lines that it lists, and return the rest."""
        taken = set[Place]()
        for surface in self.choices.surfaces:
            name = self.reading.index_name(surface.index)
            if name is None or (index := self.reading.indices[name]).currency not in self.choices.currencies:
                continue
            own = [line for line in lines if line.part == surface.part and surface.lists(line.tokens)]
            taken.update(line.place for line in own)
            shifts = {tuple(line.tokens[2:]): line.value for line in own if line.tokens[1] == "SHIFT"}
            if surface.part == "correlation":
                self.add(own, partial(self._correlation, index=name))
            else:
                self._add_volatilities([x for x in own if x.tokens[1] != "SHIFT"], shifts, index, surface)
        return [line for line in lines if line.place not in taken]

    def _lines(self, table: Table) -> Iterator[Line]:
        spellings = table.spellings(self.reading.spelling, rates=["value"], dates=["date"])
        dates: set[int] = set()
        for row in table.rows:
            column, line = (
                "date",
                Line(row.place, text_of(row.cells.get("key", "")).upper().split("/"), math.nan, False),
            )
            try:
                if row.flaw:
                    raise ValueError(row.flaw)
                dates.add(date := spellings["date"].date(row.cells["date"]))
                column = "value"
                if date != self.reading.as_of:
                    self.skipped["of another date"] += 1
                elif self.choices.ignores(line.key):
                    self.skipped["named in ignore_quotes"] += 1
                else:
                    cell = row.cells["value"]
                    yield Line(row.place, line.tokens, spellings["value"].number(cell), has_unit(cell))
            except ValueError as error:
                self.reading.problems.append(Problem(row.place if row.flaw else row.place.at(column), str(error)))
                self.reading.reaches[row.place.file, row.place.line] = [self._reach_of(line)]
                yield line  # so that it is known which curve or surface has lost a quote
        if dates and self.reading.as_of not in dates:
            self.reading.problems.append(no_quotes_today(table.header, dates, self.reading.as_of))

    def _reach_of(self, line: Line) -> Reach:
        """Return what a bad line may belong to, if it makes no quote."""
        if _OF_OTHER_MARKETS.fullmatch(line.type) or not self.choices.reads_unlisted:
            return Reach(kinds=())
        return Reach(line.currency, (line.part,)) if len(line.tokens) > 2 else Reach()

    def _fx_spot(self, line: Line) -> Quote:
        first, second = line.tokens[2:]
        if not self.choices.with_fx:
            raise Skip("FX spots, as the job has no reporting_currency")
        return line.quote("fx_spot", first + second, None, None)

    def _correlation(self, line: Line, index: str = "") -> Quote:
        """Return a correlation or a spread cap's price.

        Unless the key names an index, the quote has its currency in place of one, since another file may hold the
        curves.
        """
        *names, expiry, level = line.tokens[2:]
        first, second = (_SWAP_RATE.fullmatch(name) for name in names)
        if not (first and second and first["family"] == second["family"]):
            raise Skip("correlations of other things than two swap rates of one index")
        if (currency := first["currency"]) not in self.choices.currencies:
            raise Skip("in a currency that no trade is in")
        long, short = Tenor.parse(first["tenor"]), Tenor.parse(second["tenor"])
        strike = ATM if level == "ATM" else Strike(float(level), False)
        if long.months < short.months:
            long, short, strike = short, long, Strike(0.0 - strike.value, strike.relative)
            if line.tokens[1] == "PRICE" and strike != ATM:
                raise Skip("prices of caps on the shorter swap rate less the longer")
        when = Tenor.parse(expiry) if expiry[-1].isalpha() else Spelling().date(expiry)
        if long == short or not (when > self.reading.as_of if isinstance(when, int) else when.years):
            raise Skip("correlations that have expired, or are of a rate with itself")
        named = index or canonical_name(f"{currency}-{first['name']}")
        kind = "correlation" if line.tokens[1] == "RATE" else "spread_cap_price"
        quote = line.quote(kind, named if named in self.reading.indices else currency, when, long)
        return replace(quote, strike=strike, second_tenor=short)

    def _has_given_way(self, name: str) -> bool:
        """Return whether a further index has ceased, and the file has a curve for the one that replaced it."""
        cessation = cessation_of(name) if name in FURTHER else None
        is_replaced = cessation and cessation.replacement in self.curve_sizes("ois")
        return bool(cessation and is_replaced and cessation.date <= self.reading.as_of)

    def _add_volatilities(
        self,
        lines: list[Line],
        shifts: Mapping[tuple[str, ...], float],
        listed_for: Index | None = None,
        surface: ListedSurface | None = None,
    ) -> None:
        surfaces = {(quote.index, quote.instrument) for quote in self.quotes}
        are_caplets = surface is not None and surface.caplets
        is_linear = surface is not None and surface.stripping == "linear"
        stated = QuoteConventions(stripping="linear") if is_linear else NO_CONVENTIONS
        index_by_key: dict[tuple[str, str | None, str | None], Index] = {}

        def index_of(currency: str, name: str | None, tenor: str | None) -> Index:
            if name is not None:
                named = canonical_name(f"{currency}-{name}") in self.reading.indices
                return self.index(currency, name, OVERNIGHT if named and not tenor else Tenor.parse(tenor or "6M"))
            if tenor is None:  # swaptions with no name are on the currency's usual swaps
                live = (name for name in self.curve_sizes("swap", "basis_swap") if not self._has_given_way(name))
                with_swaps = map(self.reading.indices.__getitem__, live)
                has_term = any(index.currency == currency and not index.is_overnight for index in with_swaps)
                usual = SWAP_RATE_INDICES.get(currency, "") * has_term
                return self.largest_curve(currency, lambda index: index.is_overnight != has_term, usual)
            return self.largest_curve(currency, lambda index: index.tenor == Tenor.parse(tenor), "EUR-ESTR")

        def has_shifts(currency: str) -> bool:
            return any(
                key[0] == currency for key in shifts
            )  # with none, the surface is read in another way or not at all

        def quote_of(line: Line) -> Quote:
            currency, *rest = line.tokens[2:]
            name = None if re.fullmatch(r"(\d+[YMWD])+", rest[0]) else rest.pop(0)
            is_cap = line.tokens[0] == "CAPFLOOR"
            key = currency, name, rest[1] if is_cap else None
            index = index_by_key[key] = index_by_key.get(key) or listed_for or index_of(*key)
            instrument = "cap" if is_cap else "swaption"
            if (index.name, instrument) in surfaces:
                raise Skip("volatilities of a surface that is also quoted in a preferred way")
            if is_cap:
                term, tenor, at_the_money, relative, level = rest
                strike = (
                    ATM
                    if at_the_money in ("1", "Y", "TRUE") and not float(level)
                    else Strike(float(level), relative in ("1", "Y", "TRUE"))
                )
                expiry = None
            else:
                term = tenor = rest[1]
                strike = ATM if rest[2:] == ["ATM"] else Strike(float(dict([rest[2:]]).get("SMILE", "")), True)
                expiry = Tenor.parse(rest[0])
            if line.value == 0:
                raise Skip("volatilities of 0")
            length = Tenor.parse(term)
            has_options = length.months or (listed_for and is_cap)
            if not are_caplets and (not has_options or (is_cap and length.years <= index.tenor.years)):
                raise Skip("volatilities for a term that holds no option")
            shift = 0.0
            if line.tokens[1] == "RATE_SLNVOL":
                keys = [(currency, name or "", tenor), (currency, tenor)]
                shift = next((shifts[each] for each in keys if each in shifts), -1.0)
                if shift < 0:
                    raise Skip("shifted Black volatilities with no SHIFT quote", *[index.name] * has_shifts(currency))
            kind = f"{instrument}_{'normal' if line.tokens[1] == 'RATE_NVOL' else 'black'}_vol"
            if are_caplets and is_cap:
                return replace(
                    line.quote(kind.replace("cap", "caplet"), index.name, length, None), strike=strike, shift=shift
                )
            return replace(line.quote(kind, index.name, expiry, length), strike=strike, shift=shift, conventions=stated)

        self.add(lines, quote_of)
