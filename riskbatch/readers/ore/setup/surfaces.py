"""The swaption, cap and correlation surfaces that an ORE set-up uses become entries of the job key `surfaces`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise

from riskbatch.errors import Unsupported
from riskbatch.files.xml_file import Element
from riskbatch.market.conventions.dates import Tenor
from riskbatch.market.conventions.indices import Index
from riskbatch.readers.ore import words
from riskbatch.readers.ore.setup.caveats import Caveats, Keys
from riskbatch.readers.ore.setup.conventions import Conventions, frequency
from riskbatch.readers.ore.setup.files import NOT_HONOURED, check_is_read, listed
from riskbatch.readers.ore.setup.todays_market import TodaysMarket, curve_id
from riskbatch.readers.translation import honoured, number

_quote_type = honoured(
    {"Normal": "RATE_NVOL", "Lognormal": "RATE_LNVOL", "ShiftedLognormal": "RATE_SLNVOL"}, "VolatilityType"
)
_has_smile = honoured({"ATM": False, "Smile": True}, "Dimension")
_is_caplets = honoured({"TermVolatilities": False, "OptionletVolatilities": True}, "InputType")
# These change how ORE holds a surface or finds an expiry's date, and not the prices of the quoted options.
_IDLE = (
    "CurveDescription", "Report", "Calendar", "BusinessDayConvention", "ModelShift", "ParametricSmileConfiguration",
    "BootstrapConfig",
)  # fmt: skip
_WORDS = {"swaption": "swaption volatilities", "cap": "cap volatilities", "correlation": "correlations"}


@dataclass(frozen=True)
class _Surface:
    index: Index
    keys: Keys
    doubts: list[str]


def _any_of(element: Element, tag: str, parse: Callable[[str], object] = Tenor.parse) -> str | None:
    """Return the part of a pattern that matches each item of a list, or None if the list is empty."""
    if not (items := listed(element.get(tag, str) or "")) or items == ["*"]:
        return "*" if items else None
    for item in items:
        parse(item)
    return f"{{{','.join(items)}}}"


def _usual(element: Element, usual: Mapping[str, tuple[str, ...]]) -> list[str]:
    """Return a doubt for each setting that is not one of those which agree with our own interpolation."""
    stated = {tag: text for tag in usual if (text := element.get(tag, str))}
    doubts = [f"its {tag} {text[:60]} is not applied" for tag, text in stated.items() if text not in usual[tag]]
    if element.get("DayCounter", words.day_count) not in (None, "ACT/365F", "ACT/ACT"):
        doubts.append("its times are on ACT/365F, whatever its DayCounter")
    # ORE converts the quotes before it interpolates, so this sets the smile and the tails.
    if (held := element.get("OutputVolatilityType", _quote_type)) and held != element.value(
        "VolatilityType", _quote_type
    ):
        doubts.append("they are interpolated as they are quoted, whatever the OutputVolatilityType")
    if element.get("OutputShift", str):
        doubts.append("its OutputShift is not applied")
    element.skip(*_IDLE)
    return doubts


def _is_sparse(element: Element) -> bool:
    """Return whether a cap's term is over twice the one before, or two strikes are over 1% apart."""
    terms, strikes = ([x for x in listed(element.get(tag, str) or "") if x != "*"] for tag in ("Tenors", "Strikes"))
    ends = sorted([0.0, *(Tenor.parse(term).years for term in terms)])
    return any(later > 2 * max(earlier, 1) for earlier, later in pairwise(ends)) or any(
        high - low > 0.0101 for low, high in pairwise(sorted(map(number, strikes)))
    )


@dataclass
class Surfaces:
    configured: Mapping[str, Mapping[str, Element]]  # by kind and id
    conventions: Conventions
    market: TodaysMarket
    projected: list[str]  # the indices that have curves
    caveats: Caveats
    keys: list[Keys] = field(default_factory=list)
    swap_rates: dict[str, str] = field(default_factory=dict)  # ORE's name for each currency's quoted swap rate
    smiles: set[str] = field(default_factory=set)  # the ways in which the swaptions' are interpolated

    def _element(self, kind: str, specification: str) -> Element:
        if (element := self.configured[kind].get(curve_id(specification))) is None:
            raise ValueError(f"the curve configuration has no {specification[:80]}")
        return element

    def _swaption(self, element: Element) -> _Surface:
        if (proxy := element.one("ProxyConfig")) is not None:  # the same smile, about the other index's forwards
            source = self._element("swaption", proxy.need("Source").value("CurveId", str))
            if source.all("ProxyConfig"):
                raise Unsupported("a proxy of a proxy is not supported")
            index = self.conventions.swap_rate(proxy.need("Target").value("SwapIndexBase", str))[0]
            return replace(self._swaption(source), index=index)
        base = element.value("SwapIndexBase", str)
        index, tag = self.conventions.swap_rate(base)[0], element.get("QuoteTag", str)
        kind, name = element.value("VolatilityType", _quote_type), "/".join(filter(None, [index.currency, tag]))
        expiries, tenors = _any_of(element, "OptionTenors"), _any_of(element, "SwapTenors")
        quotes = [f"SWAPTION/{kind}/{name}/{expiries}/{tenors}/ATM"]
        quotes += [f"SWAPTION/SHIFT/{name}/*"] * (kind == "RATE_SLNVOL")
        smile = _any_of(element, "SmileOptionTenors") or expiries, _any_of(element, "SmileSwapTenors") or tenors
        if (spreads := _any_of(element, "SmileSpreads", number)) and element.value("Dimension", _has_smile):
            quotes.append(f"SWAPTION/{kind}/{name}/{smile[0]}/{smile[1]}/Smile/{spreads}")
        element.skip("ShortSwapIndexBase", "Dimension")
        if quotes[-1].count("/Smile/"):
            self.smiles.add(element.get("Interpolation", str) or "Linear")
        doubts = _usual(element, {"Interpolation": ("Linear",), "Extrapolation": ("Flat", "None")})
        check_is_read(element)
        self.swap_rates.setdefault(index.currency, base)
        if kind != "RATE_NVOL":
            why = "on lognormal volatilities a CMS rests on the far tail, which ORE's pricer weighs otherwise"
            self.caveats.doubt("swap_rates", why, index.currency)
        return _Surface(index, {"quotes": quotes}, doubts)

    def _cap(self, element: Element) -> _Surface:
        if (proxy := element.one("ProxyConfig")) is not None:
            source = self._element("cap", proxy.need("Source").value("CurveId", str))
            if source.all("ProxyConfig") or proxy.get("ScalingFactor", number) not in (None, 1):
                raise Unsupported("a proxy of a proxy, or with a ScalingFactor, is not supported")
            surface = self._cap(source)
            why = f"the quotes on {surface.index.name} are taken at their own strikes, which ORE's proxy moves"
            return _Surface(proxy.need("Target").value("Index", self.conventions.index), surface.keys, [why])
        written = element.need("Index", "IborIndex").text
        index, kind = self.conventions.index(written), element.value("VolatilityType", _quote_type)
        if (every := element.get("RateComputationPeriod", frequency)) and index.is_overnight:
            self.conventions.state(index.name, cap_frequency=every)
        name = index.currency + f"/{written}" * bool(element.get("QuoteIncludesIndexName", words.flag))
        terms, strikes = _any_of(element, "Tenors"), _any_of(element, "Strikes", number)
        quotes = [f"CAPFLOOR/{kind}/{name}/{terms}/{index.tenor}/0/0/{strikes}"] if strikes else []
        at_the_money = _any_of(element, "AtmTenors") or terms
        if element.get("IncludeAtm", words.flag) or not strikes:
            quotes.append(f"CAPFLOOR/{kind}/{name}/{at_the_money}/{index.tenor}/1/1/0")
        quotes += [f"CAPFLOOR/SHIFT/{name}/{index.tenor}"] * (kind == "RATE_SLNVOL")
        keys: Keys = {"quotes": quotes} | ({"caplets": True} if element.get("InputType", _is_caplets) else {})
        element.skip("OptionalQuotes", "DiscountCurve", "SettlementDays", "ONCapSettlementDays")
        element.skip("Extrapolation", "InterpolationMethod")
        is_flat = element.get("TimeInterpolation", str) == "BackwardFlat"
        keys |= {} if is_flat else {"stripping": "linear"}
        doubts = _usual(
            element,
            {
                "TimeInterpolation": ("Linear", "LinearFlat", "BackwardFlat"),
                "StrikeInterpolation": ("Linear", "LinearFlat"),
                "UseEffeciveVolatility": ("false",),
            },
        )
        for tag in ("TimeInterpolation", "StrikeInterpolation"):
            if element.get(tag, str) == "Linear":
                doubts.append(f"they are flat beyond the quotes, where its {tag}, Linear, runs on")
        if element.get("FlatFirstPeriod", words.flag) is False:
            doubts.append("they are flat up to the first term, whatever its FlatFirstPeriod")
        if (
            element.get("InterpolateOn", str) != "OptionletVolatilities"
            and "caplets" not in keys
            and _is_sparse(element)
        ):
            doubts.append("its quotes are far apart, and are stripped before they are interpolated (InterpolateOn)")
        check_is_read(element)
        return _Surface(index, keys, doubts)

    def _served(self, key: str) -> Index | None:
        """Return the index that a surface is listed under, or None if it is for a whole currency."""
        return None if len(key) == len("EUR") else self.conventions.index(key)

    def _add_volatilities(self, kind: str, uses: Mapping[str, str], read: Callable[[Element], _Surface]) -> None:
        """Add a currency's one surface, which then serves all its indices; or else a copy for each index."""
        by_currency: dict[str, dict[str, _Surface | str]] = {}
        for key, specification in uses.items():
            try:
                served = self._served(key)
            except NOT_HONOURED:
                continue  # no trade can be on that index
            surfaces = by_currency.setdefault(key[:3], {})
            try:
                surface = surfaces[served.name if served else ""] = read(self._element(kind, specification))
                if surface.index.currency != key[:3]:
                    raise Unsupported(f"its quotes are in {surface.index.currency}")
            except NOT_HONOURED as error:
                surfaces[served.name if served else ""] = str(error)
        for code, surfaces in by_currency.items():
            first, *others = surfaces.values()
            if not isinstance(first, str) and all(each == first for each in others):
                surfaces = {first.index.name: first}
            elif (usual := surfaces.pop("", None)) is not None:
                surfaces = {name: usual for name in self.projected if name[:3] == code} | surfaces
            for name, each in surfaces.items():
                self._add(kind, code, name, each)

    def _add(self, kind: str, code: str, index: str, surface: _Surface | str) -> None:
        if isinstance(surface, str):
            self.caveats.fail(kind, surface, code, index)
            return
        self.keys.append({"index": index, **surface.keys})
        borrowed = [f"they are stripped from the quotes on {surface.index.name}"] * (surface.index.name != index)
        for why in surface.doubts + borrowed * (kind == "cap"):
            self.caveats.doubt(kind, f"the {index} {_WORDS[kind]} are not quite ORE's: {why}", code, index)

    def _correlation(self, element: Element, names: list[str]) -> str:
        first, second = (element.get(tag, str) or name for tag, name in zip(("Index1", "Index2"), names, strict=True))
        if (kind := element.value("QuoteType", str).upper()) not in ("RATE", "PRICE"):
            raise Unsupported(f"the QuoteType {kind[:60]} is not supported")
        return f"CORRELATION/{kind}/{first}/{second}/{_any_of(element, 'OptionTenors')}/ATM"

    def _add_correlations(self) -> None:
        by_index: dict[str, list[str]] = {}
        for pair, specification in self.market.correlations.items():
            names = pair.replace(":", "&").split("&") if "&" not in pair else pair.split("&")
            if len(names) != 2 or not all(name.startswith(f"{pair[:3]}-CMS-") for name in names):
                continue
            try:
                index = self.conventions.swap_rate(self.swap_rates.get(pair[:3], names[0]))[0].name
                by_index.setdefault(index, []).append(
                    self._correlation(self._element("correlation", specification), names)
                )
            except NOT_HONOURED as error:
                self.caveats.doubt("spread_options", f"the correlation {pair[:60]} is not read: {error}", pair[:3])
        self.keys += [{"index": index, "quotes": quotes} for index, quotes in by_index.items()]

    def translate(self) -> None:
        self._add_volatilities("swaption", self.market.swaptions, self._swaption)
        self._add_volatilities("cap", self.market.caps, self._cap)
        self._add_correlations()
