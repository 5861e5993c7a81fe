"""This module reads the curve quotes of an ORE file: for the curves that list their keys, and for the default ones."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from riskbatch.errors import Place
from riskbatch.files.cells import Spelling
from riskbatch.market.conventions.dates import Tenor, add_months, month_of, third_wednesday
from riskbatch.market.conventions.indices import OVERNIGHT, Index, canonical_name
from riskbatch.market.conventions.quoting import NO_CONVENTIONS, QuoteConventions
from riskbatch.market.curves.futures import quoted_period
from riskbatch.market.quotes import CURVE_KINDS, NODE_KINDS, Quote, years_to
from riskbatch.readers import terms
from riskbatch.readers.defined_curves import DefinedCurve, QuoteGroup, with_legs_swapped
from riskbatch.readers.index_names import SWAP_RATE_INDICES
from riskbatch.readers.ore.quote_keys import KeyReader, Line, Skip

_PAR_TYPES = ("MM/RATE", "FRA/RATE", "IR_SWAP/RATE", "MM_FUTURE/PRICE", "OI_FUTURE/PRICE")
_BASIS, _RATIO, _SPREAD = "BASIS_SWAP/BASIS_SPREAD", "BMA_SWAP/RATIO", "ZERO/YIELD_SPREAD"
CURVE_TYPES = (*_PAR_TYPES, _BASIS, _RATIO, "ZERO/RATE", "DISCOUNT/RATE", _SPREAD)
# These are read only for a curve that lists them, since their keys leave too much to the conventions.
_CROSS_TYPES = ("FXFWD/RATE", "FXFWD/PRICE", "CC_BASIS_SWAP/BASIS_SPREAD", "CC_FIX_FLOAT_SWAP/RATE")
_LISTED_TYPES = (*CURVE_TYPES, "IMM_FRA/RATE", *_CROSS_TYPES)
_SHORT_FORWARDS = {"ON": Tenor(), "TN": Tenor(days=1), "SN": None}  # each runs for a day, from this start or from spot
_SWAPS = ("swap", "ois", "basis_swap")
# ORE takes a swap's start from its conventions, not from the key, and ships this one with a lag of 1.
_ORE_SPOT_DAYS = {"EUR-ESTR": 1}
_FUTURES_CONTRACTS = {
    **dict.fromkeys(("SRA", "SR1", "SR3", "SER", "SFR", "SF1", "SF3"), "SOFR"),
    **dict.fromkeys(("FF", "ZQ"), "FEDFUNDS"),
}
_QUARTER, _SIFMA = Tenor(3), "USD-SIFMA-1W"
_SAME_END = 0.03  # years


def _by_type(line: Line) -> int:
    return _LISTED_TYPES.index(line.type)


def _basis_conventions(first: Index, second: Index) -> QuoteConventions:
    """Return a basis swap's conventions as ORE's examples configure them, where they are not the indices' own."""
    if first.is_overnight and second.is_overnight:
        spread_on = "USD-SOFR" if "USD-SOFR" in (first.name, second.name) else second.name
        return QuoteConventions(frequency=_QUARTER, basis_frequency=_QUARTER, spread_on=spread_on)
    for own, other in ((first, second), (second, first)):
        stated = NO_CONVENTIONS
        if own.name in ("USD-FEDFUNDS", "USD-PRIME"):
            stated = QuoteConventions(compounding="average", lockout=2)
        elif own.name.startswith("USD-LIBOR") and own.tenor.years < other.tenor.years:
            stated = QuoteConventions(frequency=other.tenor, compounding="straight")
        if stated != NO_CONVENTIONS and not other.is_overnight:
            return stated if own is first else stated.with_legs_swapped()
    return NO_CONVENTIONS


@dataclass(frozen=True)
class _Keys:
    """The keys are read for the default curves, or for one that the job defines, whose indices then come first."""

    reader: KeyReader
    curve: DefinedCurve | None = None
    group: QuoteGroup = field(default_factory=lambda: QuoteGroup(()))

    def _own(self) -> list[Index]:
        projects = self.curve.definition.projects if self.curve else ()
        return [self.reader.reading.indices[name] for name in ((self.group.index,) if self.group.index else projects)]

    def _home(self) -> Index | None:
        return self.curve and self.reader.reading.indices[self.group.index or self.curve.definition.index]

    def _index(self, currency: str, name: str | None, tenor: Tenor, is_any_tenor: bool = False) -> Index:
        if name is None and (fitting := [index for index in self._own() if index.tenor == tenor]):
            return fitting[0]
        if (home := self._home()) is not None and (self.group.index or (is_any_tenor and name is None)):
            return home
        return self.reader.index(currency, name, tenor)

    def quote(self, line: Line) -> Quote:
        by_type = {_BASIS: self.basis, _RATIO: self._ratio, _SPREAD: self._spread, "IMM_FRA/RATE": self._imm_fra}
        by_type |= dict(zip(_CROSS_TYPES, [self._fx_forward] * 2 + [self._cross_swap] * 2, strict=True))
        if line.type not in _PAR_TYPES:
            return by_type.get(line.type, self._node)(line)
        return self._future(line) if line.tokens[0].endswith("FUTURE") else self._rate(line)

    def _rate(self, line: Line) -> Quote:
        instrument, (currency, *rest) = line.tokens[0], line.tokens[2:]
        name = rest.pop(0) if len(rest) == (4 if instrument == "IR_SWAP" else 3) else None
        if instrument == "IR_SWAP" and rest[0][-1].isdigit():  # between two dates, such as a central bank's meetings
            index = self._index(currency, name, Tenor.parse(rest[1]))
            first, last = (Spelling().date(date) for date in rest[::2])
            return line.quote("ois" if index.is_overnight else "swap", index.name, first, last)
        if instrument != "IR_SWAP":
            start, tenor = map(Tenor.parse, rest)
            index = self._index(currency, name, tenor, is_any_tenor=True)
            return line.quote("deposit" if instrument == "MM" else "fra", index.name, start, tenor)
        start, tenor, term = map(Tenor.parse, rest)
        index = self._index(currency, name, tenor)
        if not start.months and self.group.conventions.spot_days is None:
            if index.name in self.reader.choices.own_spot_days:
                start = Tenor(days=index.spot_days)
            elif _ORE_SPOT_DAYS.get(index.name, start.days) != start.days:
                start = Tenor(days=_ORE_SPOT_DAYS[index.name])
                self.reader.reading.guesses.append(
                    f"{index.name} swap quotes start {start} from today, as in ORE's own conventions, whatever their "
                    f"keys say; the job key indices.{index.name}.spot_days changes that"
                )
        return line.quote("ois" if index.is_overnight else "swap", index.name, start, term)

    def _imm_fra(self, line: Line) -> Quote:
        """Return a FRA between two quarterly IMM dates, which its key counts from 1 after the spot date."""
        currency, first, last = line.tokens[2:]
        index, counts = self._index(currency, None, _QUARTER, is_any_tenor=True), [int(first), int(last)]
        spot = int(index.for_deposits().spot(self.reader.reading.as_of))
        months = [int(add_months(spot, n)) for n in range(3 * min(max(counts), 400) + 4)]
        dates = [day for month in months if month_of(month) % 3 == 2 and (day := third_wednesday(month)) > spot]
        if min(counts) < 1:
            raise ValueError("IMM dates count from 1")
        start, end = (int(index.fixing_calendar.adjust(dates[n - 1], "following")) for n in counts)
        return line.quote("fra", index.name, start, end)

    def _fx_forward(self, line: Line) -> Quote:
        first, second, term = line.tokens[2:]
        if line.tokens[1] == "RATE" and not self.group.conventions.over(self.curve.conventions).points_factor:  # type: ignore[union-attr]
            raise Skip("in points, whose conventions need a points_factor")
        if term in _SHORT_FORWARDS:
            return line.quote("fx_forward", first + second, _SHORT_FORWARDS[term], OVERNIGHT)
        return line.quote(
            "fx_forward", first + second, None, Tenor.parse(term) if term[-1].isalpha() else Spelling().date(term)
        )

    def _cross_swap(self, line: Line) -> Quote:
        """Return a basis swap, whose key has its flat leg first; or a swap whose key has its fixed leg second."""
        flat, flat_tenor, other, other_tenor, term = line.tokens[2:]
        floating = self.group.basis_index or self.reader.index(flat, None, Tenor.parse(flat_tenor)).name
        if line.tokens[0] == "CC_FIX_FLOAT_SWAP":
            quote = line.quote("xccy_swap", flat + other, None, Tenor.parse(term))
        else:
            index = self.group.index or self.reader.index(other, None, Tenor.parse(other_tenor)).name
            quote = line.quote("xccy_basis_swap", index, None, Tenor.parse(term))
        return replace(quote, basis_index=floating)

    def _overnight_index(self, currency: str, contract: str) -> Index:
        name = _FUTURES_CONTRACTS.get(contract.rpartition(":")[2])
        if name is None and self.curve is None:
            return self.reader.largest_curve(currency, lambda index: index.is_overnight, "EUR-ESTR")
        return self._index(currency, name, OVERNIGHT)

    def _future(self, line: Line) -> Quote:
        currency, when, contract, length = line.tokens[2:]
        term, by_month = Tenor.parse(length), len(when) == len("2026-03")
        is_overnight, reading, choices = line.tokens[0] == "OI_FUTURE", self.reader.reading, self.reader.choices
        index = self._overnight_index(currency, contract) if is_overnight else self._index(currency, None, term)
        start = third_wednesday(Spelling().date(f"{when}-01")) if by_month else Spelling().date(when)
        if is_overnight and (term.months > 1 or not by_month):
            end, stated = choices.futures_month == "end", choices.futures_month is not None
            (reading.notes if stated else reading.guesses).append(
                f"the month in an OI_FUTURE key is taken as the {'end' if end else 'start'} of the contract's period, "
                f"as {'ORE after 1.8.17' if end else 'ORE 1.8.17'} reads it (job key futures_month)"
            )
            if end:
                start = int(add_months(start, -term.months))
                start = third_wednesday(start) if term.months > 1 else start
        start, last, is_averaged = quoted_period(index, start, term, by_month, reading.guessed_futures)
        return replace(line.quote("future", index.name, start, last), is_averaged=is_averaged)

    def _basis_indices(self, currency: str, tenors: Sequence[Tenor], label: str | None) -> tuple[Index, Index]:
        if self.group.basis_index and (home := self._home()):
            return home, self.reader.reading.indices[self.group.basis_index]
        if label is None:
            own = {index.tenor: index for index in self._own()[::-1]}
            first, second = (own.get(tenor) or self.reader.index(currency, None, tenor) for tenor in tenors)
            return first, second
        names = label.split("_")
        try:
            first, second = (self.reader.index(currency, *pair) for pair in zip(names, tenors, strict=True))
        except Skip:
            first, second = (self.reader.index(currency, *pair) for pair in zip(names[::-1], tenors, strict=True))
        return first, second

    def basis(self, line: Line) -> Quote:
        flat, other, currency, *label, term = line.tokens[2:]
        (name,) = label or [""]
        first, second = self._basis_indices(currency, [Tenor.parse(flat), Tenor.parse(other)], name or None)
        if first.name == second.name:
            raise Skip("basis swaps whose key does not name two indices", "")
        quote = line.quote("basis_swap", first.name, None, Tenor.parse(term))
        return replace(quote, basis_index=second.name, conventions=_basis_conventions(first, second))

    def _ratio(self, line: Line) -> Quote:
        currency, tenor, term = line.tokens[2:]
        other = self.group.basis_index or self.reader.index(currency, None, Tenor.parse(tenor)).name
        swaps = self.reader.curve_sizes(*_SWAPS)
        if not self.group.basis_index and other not in swaps and "USD-SOFR" in swaps:
            other = "USD-SOFR"
            self.reader.reading.guesses.append("the BMA_SWAP ratios are of USD-SOFR (job key curves)")
        if currency != "USD" and self.curve is None:
            raise Skip("for an index that is not defined")
        quote = line.quote(
            "ratio_swap", (self._home() or self.reader.reading.indices[_SIFMA]).name, None, Tenor.parse(term)
        )
        return replace(quote, basis_index=other, conventions=QuoteConventions(basis_frequency=Tenor.parse(tenor)))

    def _curve_index(self, currency: str, name: str) -> Index:
        """Return the index of a curve that is named after one, or as ORE's examples name theirs, such as EUR6M."""
        if (home := self._home()) is not None:
            return home
        if usual := re.fullmatch(rf"{currency}(\d+[DWMY])", name):
            index = self.reader.index(currency, None, Tenor.parse(usual[1]))
            self.reader.reading.guesses.append(f"the curve {name} is that of {index.name} (job key curves)")
            return index
        if (found := self.reader.reading.index_name(name)) is None or canonical_name(name) == currency:
            raise Skip("of a curve that is not named after an index, and that the job key curves does not list")
        return self.reader.reading.indices[found]

    def _dated(self, line: Line, kind: str, index: Index) -> Quote:
        *day_count, when = line.tokens[4:]
        quote = line.quote(kind, index.name, None, Tenor.parse(when) if when[-1].isalpha() else Spelling().date(when))
        if len(day_count) != (kind != "discount_factor"):
            raise ValueError("a zero rate has a day count, and a discount factor has none")
        if not day_count or (stated := terms.day_count(day_count[0])) == "ACT/365F":
            return quote
        return replace(quote, conventions=QuoteConventions(day_count=stated))

    def _node(self, line: Line) -> Quote:
        kind = "zero_rate" if line.tokens[0] == "ZERO" else "discount_factor"
        return self._dated(line, kind, self._curve_index(*line.tokens[2:4]))

    def _spread(self, line: Line) -> Quote:
        if (home := self._home()) is not None:
            return self._dated(line, "zero_spread", home)
        if not (names := re.fullmatch(r"([^_]+)_([^_]+)_SPREAD", line.tokens[3])):
            raise Skip("of a curve that is not named after an index, and that the job key curves does not list")
        own, base = (self.reader.index(line.currency, name, OVERNIGHT) for name in names.groups())
        return replace(self._dated(line, "zero_spread", own), basis_index=base.name)


@dataclass
class CurveQuotes:
    reader: KeyReader

    def unclaimed(self, lines: Sequence[Line]) -> list[Line]:
        """Give each line to the curves that list its key, and return those that the default curves may still use.

        A curve that projects an index says what a key with no index name is for. A wildcard keeps to its currency.
        """
        reader, taken = self.reader, set[Place]()
        curves = [each for each in reader.choices.curves.values() if each.currency in reader.choices.currencies]
        for line in sorted((each for each in lines if each.type in _LISTED_TYPES), key=_by_type):
            key, currencies = line.key, line.tokens[2:6] if line.type in _CROSS_TYPES else [line.currency]
            for curve in curves:
                is_open = curve.currency in currencies or any(key in group.whole for group in curve.groups)
                if is_open and (group := curve.group_of(key, reader.reading.matched)) is not None:
                    if (quote := self._claimed(line, curve, group)) is not None:
                        reader.defined.append(reader.check(line, curve.taken(quote, group)))
                    if curve.definition.projects or line.type not in CURVE_TYPES or not reader.choices.reads_unlisted:
                        taken.add(line.place)
        return [line for line in lines if line.place not in taken]

    def _claimed(self, line: Line, curve: DefinedCurve, group: QuoteGroup) -> Quote | None:
        try:
            quote = _Keys(self.reader, curve, group).quote(line)
        except (Skip, ValueError, IndexError) as error:
            why = f"it is one {error}" if isinstance(error, Skip) else "its key has a form that is not read"
            self.reader.refuse(line, f"the curve {curve.definition.name} lists it, but {why}", curve)
            return None
        return quote

    def _parsed(self, lines: Sequence[Line], wanted: Callable[[Line], bool]) -> list[tuple[Line, Quote]]:
        keys = _Keys(self.reader)
        return [(line, quote) for line in lines if wanted(line) and (quote := self.reader.parsed(line, keys.quote))]

    def _keep(self, line: Line, quote: Quote, builds: bool) -> None:
        if builds:
            self.reader.quotes.append(self.reader.check(line, quote))
        else:
            self.reader.skipped["that other quotes cover, and that only check the curves"] += 1
            self.reader.reading.spares.append(quote)

    def _ends(self) -> dict[str, float]:
        """Return the length of each index's longest swap."""
        ends: dict[str, float] = {}
        for quote in (each for each in (*self.reader.quotes, *self.reader.defined) if each.kind in _SWAPS):
            ends[quote.index] = max(ends.get(quote.index, 0.0), years_to(quote.tenor, self.reader.reading.as_of))
        return ends

    def _add_basis(self, quotes: Sequence[tuple[Line, Quote]]) -> None:
        """Add the basis swaps. Each builds the one of its curves that has no swaps, or that ends first."""
        pairs: dict[tuple[str, str], list[tuple[Line, Quote]]] = {}
        for line, quote in quotes:
            pairs.setdefault((quote.index, quote.basis_index or ""), []).append((line, quote))
        while pairs:
            ends = self._ends()
            # A pair with one curve that is still to build comes first, and then a pair with both built.
            pair = max(pairs, key=lambda names: ((0, 2, 1)[sum(name in ends for name in names)], len(pairs[names])))
            shorter = min(pair, key=lambda name: ends.get(name, -1.0))
            lesser = pair[pair[0] in SWAP_RATE_INDICES.values()]  # is doubted, if a spare quote disagrees
            for line, quote in pairs.pop(pair):
                if ends.keys().isdisjoint(pair):
                    self.reader.skip(line, Skip("basis swaps between two curves that have no swaps", *pair))
                else:
                    is_later = years_to(quote.tenor, 0) > ends.get(shorter, -1.0) + _SAME_END
                    own = shorter if is_later else lesser
                    self._keep(line, quote if own == quote.index else with_legs_swapped(quote), is_later)

    def _add_nodes(self, quotes: Sequence[tuple[Line, Quote]]) -> None:
        """Add zero rates, discount factors and spreads, for the curves that have no more than deposits."""
        reader = self.reader
        from_par = reader.curve_sizes(*(kind for kind in CURVE_KINDS if kind not in ("deposit", *NODE_KINDS)))
        outright = {quote.index for _, quote in quotes if quote.kind != "zero_spread"}
        built = {quote.index for _, quote in quotes} - from_par.keys()
        reader.reading.spares.extend(quote for quote in reader.quotes if quote.index in built)
        reader.quotes[:] = [quote for quote in reader.quotes if quote.index not in built]
        for line, quote in quotes:
            builds = quote.index in built and (quote.kind != "zero_spread" or quote.index not in outright)
            self._keep(line, quote, builds)
            # ORE's own examples are continuous on Act/365, and some are simple on Act/360.
            if builds and (day_count := quote.conventions.day_count):
                why = f"the {quote.index} zero rates on {day_count} are taken to be continuous (job key curves)"
                reader.reading.guessed_zero_rates[quote.index] = why

    def read(self, lines: Sequence[Line]) -> None:
        lines = sorted(lines, key=_by_type)
        self.reader.add([line for line in lines if line.type in _PAR_TYPES[:-1]], _Keys(self.reader).quote)
        # An overnight future of an unknown contract is for the fullest curve, so those come first.
        self.reader.add([line for line in lines if line.type == _PAR_TYPES[-1]], _Keys(self.reader).quote)
        self._add_basis(self._parsed(lines, lambda line: line.type == _BASIS))
        self.reader.add([line for line in lines if line.type == _RATIO], _Keys(self.reader).quote)
        self._add_nodes(self._parsed(lines, lambda line: line.tokens[0] in ("ZERO", "DISCOUNT")))
