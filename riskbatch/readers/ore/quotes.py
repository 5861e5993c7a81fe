"""This module reads market files in the format of Open Source Risk Engine (ORE).

ORE's keys do not say which curve a quote belongs to; its configuration does. The rules here stand in for
that configuration. Whatever they leave out is counted, by reason.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace

from riskbatch.errors import Place, Problem
from riskbatch.files.cells import Spelling, has_unit, text_of
from riskbatch.files.tables import Table
from riskbatch.market.conventions.dates import Tenor, add_months, third_wednesday
from riskbatch.market.conventions.further_indices import OTHER_NAMES
from riskbatch.market.conventions.indices import BUILT_IN, FURTHER, OVERNIGHT, Index, canonical_name
from riskbatch.market.curves.futures import future_period
from riskbatch.market.quotes import ATM, CURVE_KINDS, NODE_KINDS, Quote, Strike
from riskbatch.readers.context import QuoteChoices, Reading
from riskbatch.readers.market_day import no_quotes_today
from riskbatch.readers.quote_checks import unit_mistake

# What a key with no index name means by an overnight rate.
_UNNAMED_OVERNIGHT = {
    "EUR": "EUR-EONIA", "GBP": "GBP-SONIA", "JPY": "JPY-TONA", "CHF": "CHF-SARON", "USD": "USD-FEDFUNDS",
    "AUD": "AUD-AONIA", "CAD": "CAD-CORRA",
}  # fmt: skip
# ORE takes a swap's start from its conventions, not from the key, and ships this one with a lag of 1.
_ORE_SPOT_DAYS = {"EUR-ESTR": 1}
_FUTURES_CONTRACTS = {
    **dict.fromkeys(("SRA", "SR1", "SR3", "SER", "SFR", "SF1", "SF3"), "SOFR"),
    **dict.fromkeys(("FF", "ZQ"), "FEDFUNDS"),
}
_VOLATILITY_TYPES = ("RATE_NVOL", "RATE_SLNVOL", "RATE_LNVOL")  # where a surface has several, the first is taken
_CURVE_TYPES = ("MM/RATE", "FRA/RATE", "IR_SWAP/RATE", "MM_FUTURE/PRICE", "OI_FUTURE/PRICE")
_NODE_TYPES = ("ZERO/RATE", "DISCOUNT/RATE")
_SWAP_RATE = re.compile(r"(?P<family>(?P<currency>[A-Z]{3})-CMS-(?:(?P<name>\w+)-)?)(?P<tenor>\d+[YM])")


class _Skip(Exception):
    """A quote is left out, for the reason in the message."""


@dataclass(frozen=True)
class _Line:
    place: Place
    tokens: list[str]
    value: float
    has_unit: bool

    @property
    def type(self) -> str:
        return "/".join(self.tokens[:2])

    @property
    def currency(self) -> str:
        return self.tokens[4 if self.tokens[0] == "BASIS_SWAP" else 2]

    def quote(self, kind: str, index: str, expiry: Tenor | int | None, tenor: Tenor | int | None) -> Quote:
        return Quote(kind, index, expiry, tenor, None, self.value, place=self.place, optional=True)


@dataclass
class OreReader:
    reading: Reading
    choices: QuoteChoices
    skipped: Counter[str]
    _quotes: list[Quote] = field(default_factory=list)

    def read(self, table: Table) -> list[Quote]:
        by_type: dict[str, list[_Line]] = {}
        for line in self._lines(table):
            by_type.setdefault(line.type, []).append(line)

        def take(*types: str) -> list[_Line]:
            lines = [line for name in types for line in by_type.pop(name, [])]
            used = [
                line
                for line in lines
                if len(line.tokens) > 4 - ("SHIFT" in line.type) and line.currency in self.choices.currencies
            ]
            self.skipped["in a currency that no trade is in"] += len(lines) - len(used)
            return used

        self._add(take(*_CURVE_TYPES), self._curve_quote)
        self._add_basis(take("BASIS_SWAP/BASIS_SPREAD"))
        from_par = set(self._curve_sizes(*CURVE_KINDS))
        self._add(take(*_NODE_TYPES), lambda line: self._node_quote(line, from_par))
        self._add(by_type.pop("FX/RATE", []), self._fx_spot)
        for instrument in ("SWAPTION", "CAPFLOOR"):
            shifts = {tuple(line.tokens[2:]): line.value for line in take(f"{instrument}/SHIFT")}
            for name in _VOLATILITY_TYPES:
                self._add_volatilities(take(f"{instrument}/{name}"), shifts)
        self._add([*by_type.pop("CORRELATION/RATE", []), *by_type.pop("CORRELATION/PRICE", [])], self._correlation)
        for name, lines in by_type.items():
            self.skipped[f"of the unused type {name.split('/')[0]}"] += len(lines)
        return self._quotes

    def _lines(self, table: Table) -> Iterator[_Line]:
        spellings = table.spellings(self.reading.spelling, rates=["value"], dates=["date"])
        dates: set[int] = set()
        for row in table.rows:
            column = "date"
            try:
                if row.flaw:
                    raise ValueError(row.flaw)
                key, date = text_of(row.cells["key"]), spellings["date"].date(row.cells["date"])
                dates.add(date)
                column = "value"
                if date != self.reading.as_of:
                    self.skipped["of another date"] += 1
                elif self.choices.ignores(key):
                    self.skipped["named in ignore_quotes"] += 1
                else:
                    cell = row.cells["value"]
                    yield _Line(row.place, key.upper().split("/"), spellings["value"].number(cell), has_unit(cell))
            except ValueError as error:
                self.reading.problems.append(Problem(row.place if row.flaw else row.place.at(column), str(error)))
        if dates and self.reading.as_of not in dates:
            self.reading.problems.append(no_quotes_today(table.header, dates, self.reading.as_of))

    def _add(self, lines: list[_Line], quote_of: Callable[[_Line], Quote]) -> None:
        for line in lines:
            try:
                quote = quote_of(line)
            except _Skip as skip:
                self.skipped[str(skip)] += 1
            except (ValueError, IndexError):
                self.skipped[f"with a form of {line.tokens[0]} key that is not read"] += 1
            else:
                if mistake := unit_mistake(quote, self.reading.as_of, line.has_unit):
                    self.reading.problems.append(Problem(line.place.at("value"), f"{'/'.join(line.tokens)}: {mistake}"))
                else:
                    self._quotes.append(quote)

    def _curve_sizes(self, *kinds: str) -> Counter[str]:
        return Counter(quote.index for quote in self._quotes if quote.kind in kinds)

    def _index(self, currency: str, name: str | None, tenor: Tenor) -> Index:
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
            index = None if self.reading.passes_over(candidate) else self.reading.indices.get(candidate)
            if index is not None and (index.currency, index.tenor) == (currency, tenor):
                return index
        raise _Skip("for an index that is not defined or not used")

    def _curve_quote(self, line: _Line) -> Quote:
        instrument, (currency, *rest) = line.tokens[0], line.tokens[2:]
        if instrument.endswith("FUTURE"):
            return self._future(line)
        name = rest.pop(0) if len(rest) == (4 if instrument == "IR_SWAP" else 3) else None
        if instrument == "IR_SWAP" and rest[0][-1].isdigit():  # between two dates, such as a central bank's meetings
            index = self._index(currency, name, Tenor.parse(rest[1]))
            first, last = (Spelling().date(date) for date in rest[::2])
            return line.quote("ois" if index.is_overnight else "swap", index.name, first, last)
        start, tenor, *term = map(Tenor.parse, rest)
        index = self._index(currency, name, tenor)
        if instrument != "IR_SWAP":
            return line.quote("deposit" if instrument == "MM" else "fra", index.name, start, tenor)
        if not start.months:
            if index.name in self.choices.own_spot_days:
                start = Tenor(days=index.spot_days)
            elif _ORE_SPOT_DAYS.get(index.name, start.days) != start.days:
                start = Tenor(days=_ORE_SPOT_DAYS[index.name])
                self.reading.guesses.append(
                    f"{index.name} swap quotes start {start} from today, as in ORE's own conventions, whatever their "
                    f"keys say; the job key indices.{index.name}.spot_days changes that"
                )
        return line.quote("ois" if index.is_overnight else "swap", index.name, start, term[0])

    def _overnight_index(self, currency: str, contract: str) -> Index:
        name = _FUTURES_CONTRACTS.get(contract.rpartition(":")[2])
        if name is None:
            return self._largest_curve(currency, lambda index: index.is_overnight, "EUR-ESTR")
        return self._index(currency, name, OVERNIGHT)

    def _future(self, line: _Line) -> Quote:
        currency, when, contract, length = line.tokens[2:]
        term, by_month = Tenor.parse(length), len(when) == len("2026-03")
        is_overnight = line.tokens[0] == "OI_FUTURE"
        index = self._overnight_index(currency, contract) if is_overnight else self._index(currency, None, term)
        start = third_wednesday(Spelling().date(f"{when}-01")) if by_month else Spelling().date(when)
        if is_overnight and (term.months > 1 or not by_month):
            end, stated = self.choices.futures_month == "end", self.choices.futures_month is not None
            (self.reading.notes if stated else self.reading.guesses).append(
                f"the month in an OI_FUTURE key is taken as the {'end' if end else 'start'} of the contract's period, "
                f"as {'ORE after 1.8.17' if end else 'ORE 1.8.17'} reads it (job key futures_month)"
            )
            if end:
                start = int(add_months(start, -term.months))
                start = third_wednesday(start) if term.months > 1 else start
        start, last, is_averaged = future_period(index, start, term, by_month)
        return replace(line.quote("future", index.name, start, last), is_averaged=is_averaged)

    def _add_basis(self, lines: list[_Line]) -> None:
        """Add the basis swaps. Each builds whichever of its two curves has no swaps yet, once the other has."""
        pairs: dict[tuple[str, ...], list[_Line]] = {}
        for line in lines:
            pairs.setdefault(tuple(line.tokens[2:-1]), []).append(line)
        for _ in range(len(pairs)):
            for key, group in sorted(pairs.items(), key=lambda pair: -len(pair[1])):
                try:
                    *tenors, currency = key
                    first, second = (self._index(currency, None, Tenor.parse(tenor)).name for tenor in tenors)
                except (_Skip, ValueError):
                    continue
                built = self._curve_sizes("swap", "ois", "basis_swap")
                if (first in built) != (second in built):
                    old, new = (first, second) if first in built else (second, first)

                    def quote_of(line: _Line, old: str = old, new: str = new) -> Quote:
                        return replace(
                            line.quote("basis_swap", new, None, Tenor.parse(line.tokens[-1])), basis_index=old
                        )

                    self._add(group, quote_of)
                    del pairs[key]
        self.skipped["basis swaps that build no curve"] += sum(map(len, pairs.values()))

    def _node_quote(self, line: _Line, from_par: set[str]) -> Quote:
        name, *day_count, when = line.tokens[3:]
        index = canonical_name(name)
        if index not in self.reading.indices or index in from_par or self.reading.passes_over(index):
            raise _Skip("zero rates or discount factors of a curve that is not needed")
        if day_count not in ([], ["A365"], ["A365F"]):
            raise _Skip("zero rates that are not on Act/365")
        term = Tenor.parse(when) if when[-1].isalpha() else Spelling().date(when)
        return line.quote(NODE_KINDS[bool(day_count)], canonical_name(name), None, term)

    def _fx_spot(self, line: _Line) -> Quote:
        first, second = line.tokens[2:]
        if not self.choices.with_fx:
            raise _Skip("FX spots, as the job has no reporting_currency")
        return line.quote("fx_spot", first + second, None, None)

    def _correlation(self, line: _Line) -> Quote:
        """Return a correlation or a spread cap's price.

        Unless the key names an index, the quote has its currency in place of one, since another file may hold the
        curves.
        """
        *names, expiry, level = line.tokens[2:]
        first, second = (_SWAP_RATE.fullmatch(name) for name in names)
        if not (first and second and first["family"] == second["family"]):
            raise _Skip("correlations of other things than two swap rates of one index")
        if (currency := first["currency"]) not in self.choices.currencies:
            raise _Skip("in a currency that no trade is in")
        long, short = Tenor.parse(first["tenor"]), Tenor.parse(second["tenor"])
        strike = ATM if level == "ATM" else Strike(float(level), False)
        if long.months < short.months:
            long, short, strike = short, long, Strike(0.0 - strike.value, strike.relative)
            if line.tokens[1] == "PRICE" and strike != ATM:
                raise _Skip("prices of caps on the shorter swap rate less the longer")
        when = Tenor.parse(expiry) if expiry[-1].isalpha() else Spelling().date(expiry)
        if long == short or not (when > self.reading.as_of if isinstance(when, int) else when.years):
            raise _Skip("correlations that have expired, or are of a rate with itself")
        named = canonical_name(f"{currency}-{first['name']}")
        kind = "correlation" if line.tokens[1] == "RATE" else "spread_cap_price"
        quote = line.quote(kind, named if named in self.reading.indices else currency, when, long)
        return replace(quote, strike=strike, second_tenor=short)

    def _largest_curve(self, currency: str, suits: Callable[[Index], bool], usual: str) -> Index:
        sizes = self._curve_sizes(*CURVE_KINDS)
        candidates = [self.reading.indices[name] for name in sizes if self.reading.indices[name].currency == currency]
        if not (candidates := [index for index in candidates if suits(index)]):
            raise _Skip("for an index with no curve")
        return max(candidates, key=lambda index: (index.name == usual and sizes[usual] > 1, sizes[index.name]))

    def _add_volatilities(self, lines: list[_Line], shifts: Mapping[tuple[str, ...], float]) -> None:
        surfaces = {(quote.index, quote.instrument) for quote in self._quotes}
        index_by_key: dict[tuple[str, str | None, str | None], Index] = {}

        def index_of(currency: str, name: str | None, tenor: str | None) -> Index:
            if name is not None:
                named = canonical_name(f"{currency}-{name}") in self.reading.indices
                return self._index(currency, name, OVERNIGHT if named and not tenor else Tenor.parse(tenor or "6M"))
            if tenor is None:  # swaptions with no name are on the currency's usual swaps
                has_term = any(
                    self.reading.indices[each].currency == currency for each in self._curve_sizes("swap", "basis_swap")
                )
                return self._largest_curve(currency, lambda index: index.is_overnight != has_term, "EUR-EURIBOR-6M")
            return self._largest_curve(currency, lambda index: index.tenor == Tenor.parse(tenor), "EUR-ESTR")

        def quote_of(line: _Line) -> Quote:
            currency, *rest = line.tokens[2:]
            name = None if re.fullmatch(r"(\d+[YMWD])+", rest[0]) else rest.pop(0)
            is_cap = line.tokens[0] == "CAPFLOOR"
            key = currency, name, rest[1] if is_cap else None
            index = index_by_key[key] = index_by_key.get(key) or index_of(*key)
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
            instrument = "cap" if is_cap else "swaption"
            if (index.name, instrument) in surfaces:
                raise _Skip("volatilities of a surface that is also quoted in a preferred way")
            if line.value == 0:
                raise _Skip("volatilities of 0")
            if not Tenor.parse(term).months or (is_cap and Tenor.parse(term) <= index.tenor):
                raise _Skip("volatilities for a term that holds no option")
            shift = 0.0
            if line.tokens[1] == "RATE_SLNVOL":
                keys = [(currency, name or "", tenor), (currency, tenor)]
                shift = next((shifts[each] for each in keys if each in shifts), -1.0)
                if shift < 0:
                    raise _Skip("shifted Black volatilities with no SHIFT quote")
            kind = f"{instrument}_{'normal' if line.tokens[1] == 'RATE_NVOL' else 'black'}_vol"
            return replace(line.quote(kind, index.name, expiry, Tenor.parse(term)), strike=strike, shift=shift)

        self._add(lines, quote_of)
