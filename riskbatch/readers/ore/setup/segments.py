"""Each segment of one of ORE's yield curves becomes groups of quotes, with the conventions that it names."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from riskbatch.errors import Unsupported
from riskbatch.files.xml_file import Element
from riskbatch.market.conventions.dates import Tenor
from riskbatch.market.conventions.indices import Index
from riskbatch.readers.ore import words
from riskbatch.readers.ore.setup.caveats import Keys
from riskbatch.readers.ore.setup.conventions import Conventions, as_keys, currency, day_count, days, frequency
from riskbatch.readers.ore.setup.files import check_is_read
from riskbatch.readers.translation import honoured, number

_YEAR = Tenor(12)
_is_averaged = honoured({"Compounding": False, "Averaging": True}, "coupon type")
_FUTURES_STARTS = {
    "IMM": "third_wednesday", "IMMAUD": "second_friday", "IMMNZD": "wednesday_after_ninth",
    "IMMCAD": "two_days_before_third_wednesday", "FirstDayOfMonth": "third_wednesday",
}  # fmt: skip
_STARTS_LATE = re.compile(r"IR_SWAP/RATE/\w+/(?:[^/]+/)?[1-9]\d*[WMY]/\d+[DWMY]/[^/]+")
_COMPOUNDED = "Annual", "Semiannual", "Quarterly", "Monthly", "Daily"


class Curves(Protocol):
    """A segment needs this of the set-up's other curves."""

    conventions: Conventions

    def name(self, curve: str, code: str) -> str: ...
    def read_off(self, index: Index, curve: str) -> Index: ...
    def in_currency(self, code: str) -> str: ...
    def add_helper(self, name: str, keys: Keys) -> None: ...


def groups_of(quotes: Sequence[Element], types: Sequence[str], keys: Keys) -> list[Keys]:
    """Return a group for the quotes that must be there, and one for the optional ones."""
    by_need: dict[bool, list[str]] = {False: [], True: []}
    for quote in (each for each in quotes if each.text):
        if not quote.text.startswith(tuple(f"{each}/" for each in types)):
            raise ValueError(f"the quote {quote.text[:80]} is not of the type {' or '.join(types)}")
        by_need[words.flag(quote.attributes.get("optional", "false"))].append(re.sub(r"[\[?]", r"[\g<0>]", quote.text))
    return [{"match": texts, **keys} | ({"optional": True} if x else {}) for x, texts in by_need.items() if texts]


@dataclass
class Segment:
    element: Element
    curves: Curves
    id: str  # of its curve
    currency: str
    discount: str  # the name of the curve that discounts its curve's quotes
    doubts: list[str]
    placing: dict[str, Any] = field(default_factory=dict)  # the conventions that say where its nodes are
    other_discount: str = ""  # of the other currency, in a segment across currencies

    def _conventions(self, *kinds: str) -> Element:
        self._stated = self.curves.conventions.named(self.element.value("Conventions", str), *kinds)
        return self._stated

    def _index(self, given: Element, *tags: str) -> Index:
        return given.need(*tags).parsed(self.curves.conventions.index)

    def _own(self, index: Index) -> Index:
        if index.currency != self.currency:
            raise Unsupported(f"its quotes are on {index.name}, which is in another currency")
        return index

    def _other_curve(self, *tags: str) -> str | None:
        """Return the id of the projection curve under one of these tags, unless that is the segment's own."""
        named = self.element.one(*tags)
        return None if named is None or named.text == self.id else named.text

    def _on_own_curve(self, given: Element) -> Index:
        if other := self._other_curve("ProjectionCurve"):
            raise Unsupported(f"solving for a discount curve from the ProjectionCurve {other[:60]} is not supported")
        return self._own(self._index(given, "Index"))

    def _groups(self, types: str, index: str | None, basis_index: str | None = None, **conventions: Any) -> list[Keys]:
        keys = as_keys({"index": index, "basis_index": basis_index})
        keys["conventions"] = as_keys(conventions | self.placing)
        return groups_of(self.element.within("Quotes").all("Quote"), types.split(), keys)

    def _ignoring(self, given: Element, usual: dict[str, tuple[str, ...]]) -> None:
        """Doubt each of these conventions that has another value than those that we build with."""
        for tag, values in usual.items():
            if (text := given.get(tag, str)) is not None and text.lower() not in values:
                self.doubts.append(f"the {tag} {text[:60]} of {given.value('Id', str)[:60]} is not applied")

    def _deposit(self) -> list[Keys]:
        given, conventions = self._conventions("Deposit"), self.curves.conventions
        self.element.skip("ProjectionCurve")
        given.skip("SettlementDays")  # each quote's key has its own
        if not given.value("IndexBased", words.flag):
            given.skip("Index")
            return self._groups(
                "MM/RATE",
                conventions.any_index(self.currency),
                calendar=given.value("Calendar", words.calendar_name),
                roll=given.value("Convention", words.roll),
                end_of_month=given.value("EOM", words.flag),
                day_count=given.value("DayCounter", day_count),
            )
        given.skip("Calendar", "Convention", "EOM", "DayCounter")
        family, groups = given.value("Index", str), []
        for quote in self.element.within("Quotes").all("Quote"):
            try:
                index = conventions.index(family)
            except Unsupported:
                term = quote.text.rpartition("/")[2]
                index = conventions.index(f"{family}-{'1W' if term.endswith(('D', 'W')) else '3M'}")
            stated = {"calendar": index.fixing_calendar.name, "roll": "following" if index.is_overnight else None}
            keys = {"index": self._own(index).name, "conventions": as_keys(stated | self.placing)}
            groups += groups_of([quote], ["MM/RATE"], keys)
        return groups

    def _fra(self) -> list[Keys]:
        self.element.skip("ProjectionCurve")
        index = self._own(self._index(self._conventions("FRA"), "Index"))
        return self._groups("FRA/RATE IMM_FRA/RATE", index.name)

    def _future(self) -> list[Keys]:
        given = self._conventions("Future")
        index, rule = self._own(self._index(given, "Index")), given.get("DateGenerationRule", str) or "IMM"
        if rule not in _FUTURES_STARTS:
            raise Unsupported(f"the DateGenerationRule {rule[:60]} is not supported")
        self.element.skip("ProjectionCurve")
        given.skip("Calendar", "OvernightIndexTenor")
        self.curves.conventions.state(index.name, futures_start=_FUTURES_STARTS[rule])
        is_averaged = bool(given.get("OvernightIndexFutureNettingType", _is_averaged))
        groups = self._groups("OI_FUTURE/PRICE" if index.is_overnight else "MM_FUTURE/PRICE", index.name)
        monthly = {key.endswith("/1M") for group in groups for key in group["match"]}
        if index.is_overnight and len(monthly | {is_averaged, rule == "FirstDayOfMonth"}) > 1:
            self.doubts.append("its futures are taken to average over a calendar month, or to compound over a quarter")
        return groups

    def _ois(self) -> list[Keys]:
        given = self._conventions("OIS")
        index, every = self._on_own_curve(given), given.get("FixedFrequency", frequency) or _YEAR
        given.skip("RateCutoff", "FixedPaymentConvention", "PaymentCalendar")  # ORE's helper takes no cut-off
        self._ignoring(given, {"Rule": ("backward",)})
        return self._groups(
            "IR_SWAP/RATE",
            index.name,
            spot_days=given.value("SpotLag", days),
            calendar=given.get("FixedCalendar", words.calendar_name) or index.fixing_calendar.name,
            roll=given.get("FixedConvention", words.roll) or "following",
            end_of_month=bool(given.get("EOM", words.flag)),
            payment_lag=given.get("PaymentLag", days) or 0,
            frequency=every,
            fixed_frequency=every,
            fixed_day_count=given.value("FixedDayCounter", day_count),
        )

    def _swap(self) -> list[Keys]:
        given = self._conventions("Swap")
        index, every = self._on_own_curve(given), given.get("FloatFrequency", frequency)
        is_averaged = given.get("SubPeriodsCouponType", _is_averaged)
        if index.is_overnight:
            raise Unsupported(f"a Swap segment on the overnight index {index.name} is not supported")
        return self._groups(
            "IR_SWAP/RATE",
            index.name,
            spot_days=index.fixing_days,
            takes_fixings=True,
            calendar=given.value("FixedCalendar", words.calendar_name),
            roll=given.value("FixedConvention", _swap_roll),
            frequency=every or index.tenor,
            compounding=every and ("average" if is_averaged else "straight"),
            fixed_frequency=given.value("FixedFrequency", frequency),
            fixed_day_count=given.value("FixedDayCounter", day_count),
        )

    def _average_ois(self) -> list[Keys]:
        """Return the spreads as basis swaps, against a curve of its own that the swap rates build.

        That curve's floating legs are worth the fixed legs, so the two quotes make ORE's one instrument.
        """
        given, pairs = self._conventions("AverageOIS"), self.element.within("Quotes").all("CompositeQuote")
        index, every = self._on_own_curve(given), given.value("OnTenor", frequency)
        given.skip("FixedPaymentConvention", "FixedFrequency")
        holidays, name = (
            given.value("FixedCalendar", words.calendar_name),
            f"{self.curves.name(self.id, self.currency)}-SWAPS",
        )
        dates: Keys = {"spot_days": given.value("SpotLag", days), "roll": given.value("FixedConvention", words.roll)}
        self.curves.conventions.state(
            name, currency=self.currency, tenor=every, day_count=index.day_count, calendar=holidays, fixing_days=0
        )
        fixed: Keys = {"fixed_frequency": given.value("FixedTenor", frequency)} | dates
        fixed["fixed_day_count"] = given.value("FixedDayCounter", day_count)
        rates = [pair.need("RateQuote") for pair in pairs]
        swaps = groups_of(rates, ["IR_SWAP/RATE"], {"index": name, "conventions": as_keys(fixed)})
        if swaps:
            self.curves.add_helper(name, {"quotes": swaps, "interpolation": "log_linear", "discount": self.discount})
        stated = {"calendar": holidays, "frequency": every, "basis_frequency": every, "payment_lag": 0} | dates
        stated |= {"compounding": "average", "lockout": given.value("RateCutoff", days), "spread_on": index.name}
        keys = {"index": index.name, "basis_index": name, "conventions": as_keys(stated | self.placing)}
        return groups_of([pair.need("SpreadQuote") for pair in pairs], ["BASIS_SWAP/BASIS_SPREAD"], keys)

    def _basis_legs(self, pay: Index, receive: Index) -> tuple[Index, Index, bool]:
        """Return the two indices, each on its projection curve, and whether the first is on the segment's own."""
        first = self._other_curve("ProjectionCurvePay", "ProjectionCurveLong")
        second = self._other_curve("ProjectionCurveReceive", "ProjectionCurveShort")
        if (first is None) == (second is None):
            raise Unsupported("a basis segment must have just one of its legs on its own curve")
        pay, receive = (
            self.curves.read_off(self._own(index), curve) if curve else self._own(index)
            for index, curve in ((pay, first), (receive, second))
        )
        return pay, receive, first is None

    def _tenor_basis(self) -> list[Keys]:
        given = self._conventions("TenorBasisSwap")
        named = self._index(given, "PayIndex", "LongIndex"), self._index(given, "ReceiveIndex", "ShortIndex")
        pay, receive, pays_own = self._basis_legs(*named)
        legs = [
            (index.name, stated.parsed(frequency) if stated else _YEAR if index.is_overnight else index.tenor)
            for index, stated in (
                (pay, given.one("PayFrequency", "LongPayTenor")),
                (receive, given.one("ReceiveFrequency", "ShortPayTenor")),
            )
        ]
        (own, every), (other, other_every) = legs if pays_own else legs[::-1]
        on_receive, style = given.one("SpreadOnRec", "SpreadOnShort"), given.get("SubPeriodsCouponType", _is_averaged)
        self._ignoring(given, {"IncludeSpread": ("false", "n")})
        return self._groups(
            "BASIS_SWAP/BASIS_SPREAD",
            own,
            other,
            spot_days=pay.fixing_days,
            takes_fixings=True,
            frequency=every,
            basis_frequency=other_every,
            **dict.fromkeys(("compounding", "basis_compounding"), "average" if style else "straight"),
            lockout=0,
            payment_lag=0,
            basis_style="spread",
            spread_on=(receive if on_receive is None or on_receive.parsed(words.flag) else pay).name,
        )

    def _two_swaps(self) -> list[Keys]:
        given = self._conventions("TenorBasisTwoSwap")
        long, short, is_long = self._basis_legs(self._index(given, "LongIndex"), self._index(given, "ShortIndex"))
        fixed = [
            (given.value(f"{leg}FixedFrequency", frequency), given.value(f"{leg}FixedDayCounter", day_count))
            for leg in ("Long", "Short")
        ]
        if fixed[0] != fixed[1]:
            raise Unsupported("a basis of two swaps whose fixed legs differ is not supported")
        given.skip("ShortFixedConvention")
        own, other = (long, short) if is_long else (short, long)
        return self._groups(
            "BASIS_SWAP/BASIS_SPREAD",
            own.name,
            other.name,
            calendar=given.value("Calendar", words.calendar_name),
            roll=given.value("LongFixedConvention", words.roll),
            frequency=own.frequency,
            basis_frequency=other.frequency,
            fixed_frequency=fixed[0][0],
            fixed_day_count=fixed[0][1],
            basis_style="two_swaps",
            takes_fixings=True,
            spread_on=(long if given.get("LongMinusShort", words.flag) is False else short).name,
        )

    def _bma(self) -> list[Keys]:
        given = self._conventions("BMABasisSwap")
        own, other = self._own(self._index(given, "BMAIndex")), self._own(self._index(given, "Index", "LiborIndex"))
        other = self.curves.read_off(other, self.element.value("ProjectionCurve", str))
        given.skip(*(f"{leg}Payment{what}" for leg in ("BMA", "Index") for what in ("Calendar", "Convention")))
        given.skip("IndexSettlementDays")
        self._ignoring(given, {"OvernightLockoutDays": ("0",)})
        lags = [given.get(f"{leg}PaymentLag", days) or 0 for leg in ("BMA", "Index")]
        if lags[0] != lags[1]:
            self.doubts.append("both legs of its BMA swaps are paid with the BMA leg's lag")
        every = given.get("IndexPaymentPeriod", frequency) or (None if other.is_overnight else other.tenor)
        return self._groups(
            "BMA_SWAP/RATIO",
            own.name,
            other.name,
            spot_days=own.fixing_days,
            takes_fixings=True,
            payment_lag=lags[0],
            basis_frequency=every,
        )

    def _nodes(self, types: str, takes: Sequence[str]) -> list[Keys]:
        """Return zero rates, discount factors or spreads, with those of the Zero conventions that ORE uses for them."""
        stated: dict[str, Any] = {}
        if self.element.all("Conventions"):
            given = self._conventions("Zero")
            is_by_tenor = given.get("TenorBased", words.flag)
            stated = {"day_count": given.value("DayCounter", day_count), "compounding": _compounding(given)}
            stated |= {
                "calendar": given.get("TenorCalendar", words.calendar_name),
                "spot_days": given.get("SpotLag", days) or 0,
                "roll": given.get("RollConvention", words.roll) or "following",
                "end_of_month": bool(given.get("EOM", words.flag)),
            }
            if given.get("SpotCalendar", words.calendar_name) != stated["calendar"] and stated["spot_days"]:
                self.doubts.append("its spot date is found on its TenorCalendar")
            if "calendar" not in takes and stated["compounding"] != "continuous":
                self.doubts.append("its spreads are added to continuous zero rates")
            takes = [name for name in takes if is_by_tenor or name in ("day_count", "compounding")]
        self.placing = {}
        index = self.curves.conventions.any_index(self.currency)
        return self._groups(types, index, **{name: stated.get(name) for name in takes})

    def _zero(self) -> list[Keys]:
        self.element.need("Conventions")
        return self._nodes("ZERO/RATE", ("day_count", "compounding", "calendar", "spot_days", "roll", "end_of_month"))

    def _discount(self) -> list[Keys]:
        return self._nodes("DISCOUNT/RATE", ("calendar", "roll"))

    def _zero_spread(self) -> list[Keys]:
        return self._nodes("ZERO/YIELD_SPREAD", ())

    def _across(self, currencies: set[str]) -> str:
        """Find the curve that discounts the other currency, and return its id."""
        if len(others := currencies - {self.currency}) != 1 or len(currencies) != 2:
            raise ValueError(f"its conventions are not for {self.currency} against another currency")
        self.element.skip("SpotRate")
        curve = self.element.get("DiscountCurve", str) or self.curves.in_currency(min(others))
        self.other_discount = self.curves.name(curve, min(others))
        return curve

    def _fx_forward(self) -> list[Keys]:
        given = self._conventions("FX")
        self._across({given.value(tag, currency) for tag in ("SourceCurrency", "TargetCurrency")})
        self.element.skip("ProjectionCurveDomestic", "ProjectionCurveForeign")
        lag = given.value("SpotDays", days)
        if given.get("SpotRelative", words.flag) is False and lag:
            raise Unsupported("FX forwards that are not SpotRelative are not supported")
        dates = {
            "spot_days": lag,
            "calendar": given.get("AdvanceCalendar", words.calendar_name) or "none",
            "roll": given.get("Convention", words.roll) or "following",
            "end_of_month": bool(given.get("EOM", words.flag)),
        }
        points, quotes = given.value("PointsFactor", number), self.element.within("Quotes").all("Quote")
        if not 0 < points <= 1e9:
            raise ValueError("its PointsFactor is not a positive number of points")
        outright = [quote for quote in quotes if quote.text.startswith("FXFWD/PRICE/")]
        in_points = {"conventions": as_keys(dates | self.placing | {"points_factor": points})}
        return groups_of([each for each in quotes if each not in outright], ["FXFWD/RATE"], in_points) + groups_of(
            outright, ["FXFWD/PRICE"], {"conventions": as_keys(dates | self.placing)}
        )

    def _projected(self, index: Index, other_discount: str) -> Index:
        """Return a leg's index on its projection curve. With none, ORE reads it off the curve that discounts it."""
        is_own = index.currency == self.currency
        named = self.element.get("ProjectionCurveDomestic" if is_own else "ProjectionCurveForeign", str)
        return self.curves.read_off(index, named or (self.id if is_own else other_discount))

    def _swap_dates(self, given: Element, roll: str, legs: Sequence[str]) -> dict[str, Any]:
        off = ("false", "n", "0", "0d")
        rules = "IncludeSpread", "Lookback", "RateCutoff", "IsAveraged", "FixingDays"
        self._ignoring(given, {f"{leg}{rule}": off for leg in legs for rule in rules})
        given.skip(*(f"{leg}ObservationShift" for leg in legs))  # it counts only with a lookback
        return {
            "spot_days": given.value("SettlementDays", days),
            "calendar": given.value("SettlementCalendar", words.calendar_name),
            "roll": given.value(roll, words.roll),
            "takes_fixings": True,
            "end_of_month": bool(given.get("EOM", words.flag)),
        }

    def _cross_basis(self) -> list[Keys]:
        given = self._conventions("CrossCurrencyBasis")
        named = [self._index(given, f"{leg}Index") for leg in ("Spread", "Flat")]
        other = self._across({index.currency for index in named})
        spread, flat = (self._projected(index, other) for index in named)
        every = [
            given.get(f"{leg}Tenor", frequency) or (Tenor(3) if index.is_overnight else index.tenor)
            for leg, index in (("Spread", spread), ("Flat", flat))
        ]
        lags = [given.get(f"{leg}PaymentLag", days) or 0 for leg in ("Spread", "Flat")]
        if lags[0] != lags[1]:
            self.doubts.append("both legs of its basis swaps are paid with the spread leg's lag")
        resets = spread if given.get("FlatIndexIsResettable", words.flag) is False else flat
        return self._groups(
            "CC_BASIS_SWAP/BASIS_SPREAD",
            spread.name,
            flat.name,
            **self._swap_dates(given, "RollConvention", ("Spread", "Flat")),
            frequency=every[0],
            basis_frequency=every[1],
            payment_lag=lags[0],
            resets=resets.currency if given.get("IsResettable", words.flag) else "none",
        )

    def _cross_fixed(self) -> list[Keys]:
        given = self._conventions("CrossCurrencyFixFloat")
        index, fixed = self._index(given, "Index"), given.value("FixedCurrency", currency)
        if fixed != self.currency:
            raise ValueError(f"its fixed leg is not in {self.currency}")
        index = self._projected(index, self._across({fixed, index.currency}))
        self.element.skip("ProjectionCurveDomestic")
        given.skip("FixedConvention")
        resets = fixed if given.get("FloatIndexIsResettable", words.flag) is False else index.currency
        every = given.value("FixedFrequency", frequency)
        return self._groups(
            "CC_FIX_FLOAT_SWAP/RATE",
            None,
            index.name,
            **self._swap_dates(given, "SettlementConvention", ("",)),
            basis_frequency=every if index.is_overnight else index.tenor,
            payment_lag=0,
            fixed_frequency=every,
            fixed_day_count=given.value("FixedDayCounter", day_count),
            resets=resets if given.get("IsResettable", words.flag) else "none",
        )

    def groups(self) -> list[Keys]:
        kind, self._stated = self.element.value("Type", str), Element("Conventions", {}, 0)
        if kind not in _KINDS:
            raise Unsupported(f"a segment of the Type {kind[:60]} is not supported")
        groups = _KINDS[kind](self)
        check_is_read(self._stated)
        if late := next((key for group in groups for key in group["match"] if _STARTS_LATE.fullmatch(key)), None):
            self.doubts.append(f"{late[:80]} starts when its key says, and ORE starts it at spot")
        return groups


def _swap_roll(text: str) -> str:
    """Parse a swap's roll. Keeping to the half month moves a payment by days, and the par rate by nothing."""
    return words.roll("MF" if text.upper() in ("HMMF", "HALFMONTHMODIFIEDFOLLOWING", "HALFMONTHMF") else text)


def _compounding(given: Element) -> str:
    style, often = given.get("Compounding", str) or "Continuous", given.get("CompoundingFrequency", str) or "Annual"
    if style in ("Continuous", "Simple"):
        return style.lower()
    if style != "Compounded" or often not in _COMPOUNDED:
        raise Unsupported(f"the Compounding {style[:60]}, {often[:60]}, is not supported")
    return often.lower()


_KINDS: dict[str, Callable[[Segment], list[Keys]]] = {
    "Deposit": Segment._deposit,
    "FRA": Segment._fra,
    "Future": Segment._future,
    "OIS": Segment._ois,
    "Swap": Segment._swap,
    "Average OIS": Segment._average_ois,
    "Tenor Basis Swap": Segment._tenor_basis,
    "Tenor Basis Two Swaps": Segment._two_swaps,
    "BMA Basis Swap": Segment._bma,
    "Zero": Segment._zero,
    "Discount": Segment._discount,
    "Zero Spread": Segment._zero_spread,
    "FX Forward": Segment._fx_forward,
    "Cross Currency Basis Swap": Segment._cross_basis,
    "Cross Currency Fix Float Swap": Segment._cross_fixed,
}
