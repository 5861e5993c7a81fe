"""The yield curves that an ORE set-up uses become entries of the job key `curves`."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from riskbatch import limits
from riskbatch.errors import Unsupported
from riskbatch.files.xml_file import Element
from riskbatch.market.conventions.currency_pairs import currencies_of_cross_curve
from riskbatch.market.conventions.dates import year_fraction, years
from riskbatch.market.conventions.fallbacks import cessation_of
from riskbatch.market.conventions.indices import BUILT_IN, FURTHER, Index, canonical_name
from riskbatch.readers.ore import words
from riskbatch.readers.ore.setup.caveats import Caveats, Keys
from riskbatch.readers.ore.setup.conventions import Conventions, currency, day_count
from riskbatch.readers.ore.setup.files import NOT_HONOURED, check_is_read
from riskbatch.readers.ore.setup.segments import Segment
from riskbatch.readers.ore.setup.todays_market import curve_id
from riskbatch.readers.translation import number, whole

_SAME = {
    ("Discount", "LogLinear"): "log_linear", ("Forward", "BackwardFlat"): "log_linear",
    ("Discount", "Linear"): "linear_discount", ("Zero", "Linear"): "linear_zero",
    ("Discount", "CubicSpline"): "cubic_discount", ("Zero", "CubicSpline"): "cubic_zero",
    ("Discount", "LogCubicSpline"): "log_cubic",
}  # fmt: skip
# ORE's other methods are local cubics, or have a monotone filter. Ours that is nearest to each stands in, with a doubt.
_CURVED = (
    "NaturalCubic", "FinancialCubic", "ConvexMonotone", "Quadratic", "LogQuadratic", "Hermite", "LogNaturalCubic",
    "LogFinancialCubic", "MonotonicLogCubicSpline", "DefaultLogMixedLinearCubic", "MonotonicLogMixedLinearCubic",
    "KrugerLogMixedLinearCubic", "LogMixedLinearCubicNaturalSpline", "CubicSpline", "LogCubicSpline", "Linear",
)  # fmt: skip
_NEAREST = {("Zero", "LogLinear"): "linear_zero", ("Forward", "LogLinear"): "smooth"} | {
    (variable, method): "smooth" for variable in ("Discount", "Zero", "Forward") for method in _CURVED
}
_NODES = {"LastRelevantDate": "last_payment", "LastRelevantPillarDate": "last_payment"} | dict.fromkeys(
    ("MaturityDate", "MaturityPillarDate"), "maturity"
)
_OTHER_PILLARS = "NoPillar", "StartDate", "StartDateAndMaturityDate", "StartDateAndLastRelevantDate"
_ALONE = "Zero", "Discount", "Zero Spread", "Ibor Fallback", "Discount Ratio", "Weighted Average"


def _interpolation(element: Element, doubts: list[str]) -> str:
    variable = element.get("InterpolationVariable", str) or "Discount"
    method = element.get("InterpolationMethod", str) or ("Linear" if variable == "Zero" else "LogLinear")
    if (ours := _SAME.get((variable, method))) is None:
        if (ours := _NEAREST.get((variable, method))) is None:
            raise Unsupported(f"the InterpolationMethod {method[:60]} in {variable[:60]} is not supported")
        doubts.append(f"{ours} stands in for its InterpolationMethod, {method} in {variable}")
    if (variable, method) == ("Forward", "BackwardFlat"):
        doubts.append("it reprices its quotes, which ORE's does not with BackwardFlat in Forward")
    if ours != "log_linear" and element.get("ExtrapolationMethod", str) not in (None, "ContinuousForward"):
        doubts.append("its last instantaneous forward runs on, whatever its ExtrapolationMethod")
    if element.get("ExcludeT0FromInterpolation", words.flag):
        doubts.append("its ExcludeT0FromInterpolation is not applied")
    if not (element.get("YieldCurveDayCounter", words.day_count) or "ACT").startswith("ACT"):
        doubts.append("it is interpolated in actual days, whatever its YieldCurveDayCounter")
    return ours


def _placing(segment: Element, order: int | None, doubts: list[str]) -> Keys:
    """Return the conventions that put a segment's nodes where ORE has its pillars, and settle overlaps."""
    choice, policy = segment.get("PillarChoice", str) or "LastRelevantDate", segment.get("DuplicatePillarPolicy", str)
    if choice in _OTHER_PILLARS:
        doubts.append(f"its nodes are at its quotes' last dates, in place of the PillarChoice {choice}")
    elif choice not in _NODES:
        raise Unsupported(f"the PillarChoice {choice[:60]} is not supported")
    if policy not in (None, "KeepLast", "ThrowError"):
        doubts.append("its DuplicatePillarPolicy is not applied")
    ranks = {"segment": order, "priority": segment.get("Priority", whole) or 0}
    ranks["min_distance"] = 1 if (distance := segment.get("MinDistance", whole)) is None else distance
    return {"node": _NODES.get(choice, "last_payment")} | ({} if order is None else ranks)


@dataclass
class YieldCurves:
    """A curve is translated when it is first named, so those that the pricing configuration does not reach are not."""

    configured: Mapping[str, Element]  # by id
    conventions: Conventions
    forwarding: Mapping[str, str]  # the id of each index's curve
    in_own_currency: Mapping[str, str]  # the specification of each currency's curve under its own collateral
    spreads: Mapping[str, float]  # of the fallbacks that the set-up states, by index
    as_of: int
    caveats: Caveats
    keys: dict[str, Keys] = field(default_factory=dict)
    _names: dict[tuple[str, str], str] = field(default_factory=dict)
    _waiting: list[tuple[str, str]] = field(default_factory=list)

    def _is_free(self, name: str, curve: str, code: str) -> bool:
        """A curve that has an index's name projects it, so only that index's own curve may have it."""
        is_index = name in BUILT_IN or name in FURTHER or name in self.conventions.index_keys
        if (pair := currencies_of_cross_curve(name)) and pair[0] != code:
            return False
        return name not in self.keys and (not is_index or self.forwarding.get(name) == curve)

    def name(self, curve: str, code: str) -> str:
        """Return our name for the curve of this id and currency."""
        if (curve, code) not in self._names:
            name = canonical_name(re.sub(r"[^\w.:&-]", "_", curve.upper(), flags=re.ASCII)[:80] or code)
            while not self._is_free(name, curve, code):
                name += "-CURVE"
            self._names[curve, code], self.keys[name] = name, {"currency": code}
            self.conventions.any_index(code)
            self.keys[name]["projects"] = [x for x, own in self.forwarding.items() if own == curve and x[:3] == code]
            self._waiting.append((curve, code))
        return self._names[curve, code]

    def named_in(self, specification: str) -> str:
        """Return our name for the curve of a specification such as Yield/EUR/EUR1D."""
        if not (parts := re.fullmatch(r"Yield/([A-Z]{3})/(.+)", specification)):
            raise ValueError(f"'{specification[:80]}' is not a yield curve, such as Yield/EUR/EUR1D")
        return self.name(parts[2], parts[1])

    def read_off(self, index: Index, curve: str) -> Index:
        name = self.name(curve, index.currency)
        if index.name not in (projects := self.keys[name]["projects"]):
            index = self.conventions.copy_of(index, name)
            projects += [index.name] * (index.name not in projects)
        return index

    def in_currency(self, code: str) -> str:
        if code not in self.in_own_currency:
            raise ValueError(f"it names no DiscountCurve for {code}, and today's market has none")
        return curve_id(self.in_own_currency[code])

    def add_helper(self, name: str, keys: Keys) -> None:
        if name in self.keys:
            raise Unsupported("more than one Average OIS segment is not supported")
        self.keys[name] = keys

    def _fallback(self, segment: Element, code: str) -> Keys:
        """Return a curve that is the replacement's, with the fallback spread made continuous over the index's tenor."""
        index, spread = segment.value("IborIndex", self.conventions.index), segment.get("Spread", number)
        if spread is None:
            spread = self.spreads.get(index.name, (known := cessation_of(index.name)) and known.spread)
        if spread is None or not abs(spread) <= 0.03:
            raise ValueError(f"no fallback spread within 3% is known for {index.name}")
        segment.skip("RfrIndex")
        start, end = np.array([self.as_of]), index.tenor.after([self.as_of])
        growth = math.log1p(spread * year_fraction(index.day_count, start, end)[0])
        base = self.name(curve_id(segment.value("RfrCurve", str)), code)
        return {"spread_over": base, "spread": growth / float(years(end[0] - self.as_of))}

    def _ratio(self, segment: Element, code: str) -> Keys:
        *above, under = (
            (each.text, currency(each.attributes.get("currency", "")))
            for each in map(segment.need, ("BaseCurve", "NumeratorCurve", "DenominatorCurve"))
        )
        own, other = sorted(above, key=lambda curve: curve[1] != code)
        if own[1] != code or other[1] != under[1]:
            raise Unsupported(f"a Discount Ratio whose currencies do not cancel to {code} is not supported")
        segment.skip("Conventions")
        times = {} if other == under else {self.name(*other): 1, self.name(*under): -1}
        return {"spread_over": self.name(*own), "spread": 0.0, "times": times}

    def _weighted(self, segment: Element, code: str) -> Keys:
        first, second = (self.name(segment.value(f"ReferenceCurve{n}", str), code) for n in (1, 2))
        weights = [segment.value(f"Weight{n}", number) for n in (1, 2)]
        if not all(abs(weight) < 10 for weight in weights):
            raise ValueError("a Weight is beyond 10")
        times = {first: weights[0] - 1}
        return {"spread_over": first, "spread": 0.0, "times": times | {second: times.get(second, 0) + weights[1]}}

    def _spreads(self, groups: list[Keys], base: str, code: str) -> Keys:
        """ORE adds zero spreads on their base curve's day count, whatever their conventions say."""
        element = self.configured.get(base)
        stated = {"day_count": (element and element.get("YieldCurveDayCounter", day_count)) or "ACT/365F"}
        return {"spread_over": self.name(base, code), "quotes": [group | {"conventions": stated} for group in groups]}

    def _from_quotes(self, segments: list[Element], curve: str, code: str, discount: str, doubts: list[str]) -> Keys:
        # An order also says that no future or forward gives way to a swap that ends near it, as it would by default.
        is_ranked = len({each.get("Priority", whole) or 0 for each in segments}) > 1
        is_ranked |= any(each.get("Type", str) in ("Future", "FX Forward") for each in segments)
        parts = [
            Segment(each, self, curve, code, discount, doubts, _placing(each, n if is_ranked else None, doubts))
            for n, each in enumerate(segments)
        ]
        if not (groups := [group for part in parts for group in part.groups()]):
            raise ValueError("it lists no quotes")
        others = {part.other_discount for part in parts} - {""}
        if len(others) > 1 or (others and discount != self.name(curve, code)):
            raise Unsupported("cross-currency segments that are discounted on several curves are not supported")
        return {"quotes": groups, "discount": min(others, default=discount)}

    def _translated(self, curve: str, code: str, doubts: list[str]) -> Keys:
        if (element := self.configured.get(curve)) is None or element.value("Currency", str) != code:
            raise ValueError(f"the curve configuration has no {code} YieldCurve '{curve[:60]}'")
        segments = element.need("Segments").all(*(each.tag for each in element.need("Segments").children))
        kind = segments[0].value("Type", str) if segments else ""
        if kind in _ALONE and len(segments) > 1:
            raise Unsupported(f"a {kind} segment cannot be one of several")
        from_curves = {
            "Ibor Fallback": self._fallback,
            "Discount Ratio": self._ratio,
            "Weighted Average": self._weighted,
        }
        if kind in from_curves:
            keys = from_curves[kind](segments[0], code)
            _placing(segments[0], None, [])
        else:
            discount = self.name((kind not in _ALONE and element.get("DiscountCurve", str)) or curve, code)
            keys = self._from_quotes(segments, curve, code, discount, doubts)
            if kind == "Zero Spread":
                keys |= self._spreads(keys["quotes"], segments[0].value("ReferenceCurve", str), code)
            else:
                keys["interpolation"] = _interpolation(element, doubts)
        if element.within("BootstrapConfig").get("SmoothnessLambda", number):
            doubts.append("it reprices its quotes, and is not smoothed by its SmoothnessLambda")
        element.skip("CurveDescription", "Tolerance", "Extrapolation", "BootstrapConfig", "Report", "DiscountCurve")
        element.skip("InterpolationVariable", "InterpolationMethod", "MixedInterpolationCutoff", "YieldCurveDayCounter")
        element.skip("ExtrapolationMethod", "ExcludeT0FromInterpolation")
        check_is_read(element)
        self._check_parts(self.name(curve, code), keys)
        return keys

    def _check_parts(self, name: str, keys: Keys) -> None:
        """Refuse a curve that is made from itself. Those that are already translated hold no such circle."""
        waiting, seen = [keys], set[str]()
        while waiting:
            parts = {(made := waiting.pop()).get("spread_over", ""), *made.get("times", ())} - {""}
            if name in parts:
                raise ValueError("it is made from itself")
            waiting += [self.keys[part] for part in parts - seen]
            seen |= parts

    def translate(self) -> None:
        """Translate the curves that have been named, and those that they name in turn."""
        while self._waiting:
            curve, code = self._waiting.pop(0)
            name, doubts = self.name(curve, code), list[str]()
            try:
                self.keys[name] |= self._translated(curve, code, doubts)
            except NOT_HONOURED as error:
                self.caveats.fail("curve", error, code, name)
            else:
                for why in doubts:
                    self.caveats.doubt("curve", f"the {name} curve is not quite ORE's: {why}", code, name)
        for name in [name for name in self.keys if self._is_too_nested(name)]:
            keys = self.keys[name] = {key: self.keys[name][key] for key in ("currency", "projects")}
            self.caveats.fail("curve", f"it is made from over {limits.CURVE_PARTS} curves", keys["currency"], name)

    def _is_too_nested(self, name: str) -> bool:
        """Return whether a curve is made from too many others. Each use counts, since each is worked out anew."""
        waiting = [name]
        for _ in range(limits.CURVE_PARTS + 1):
            if not waiting:
                return False
            keys = self.keys[waiting.pop()]
            waiting += [part for part in (keys.get("spread_over"), *keys.get("times", ())) if part]
        return bool(waiting)

    def has_failed(self, name: str) -> bool:
        return any(each["of"] == "curve" and each.get("name") == name and "fails" in each for each in self.caveats)
