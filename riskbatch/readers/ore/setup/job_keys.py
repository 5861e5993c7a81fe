"""A whole set-up is put together here as the keys of a job. Nothing in them depends on the portfolio."""

import os
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import combinations
from typing import NamedTuple

from riskbatch import limits
from riskbatch.errors import InputError
from riskbatch.files.xml_file import Element
from riskbatch.market.conventions.currency_pairs import by_seniority
from riskbatch.market.conventions.dates import iso
from riskbatch.readers.ore import words
from riskbatch.readers.ore.setup.adjustments import calendar_keys, collateral_indices, fallback_keys
from riskbatch.readers.ore.setup.caveats import Caveats, Keys
from riskbatch.readers.ore.setup.conventions import Conventions, as_keys, currency, days
from riskbatch.readers.ore.setup.engines import model_defaults
from riskbatch.readers.ore.setup.files import NOT_HONOURED, RunFile, place_of, reading_at
from riskbatch.readers.ore.setup.surfaces import Surfaces
from riskbatch.readers.ore.setup.todays_market import configurations, curve_id, todays_market
from riskbatch.readers.ore.setup.yield_curves import YieldCurves

_READ = (
    "asofDate", "inputPath", "marketDataFile", "fixingDataFile", "portfolioFile", "curveConfigFile", "conventionsFile",
    "marketConfigFile", "pricingEnginesFile", "calendarAdjustment", "iborFallbackConfig", "implyTodaysFixings",
    "baseCurrency", "includeTodaysCashFlows", "includeReferenceDateEvents",
)  # fmt: skip
# These are for ORE's own running and reports, or for products and analytics that are not priced here.
_IDLE = re.compile(
    r"outputPath|log\w+|(structured|progress)Log\w+|csv\w+|report\w+|nThreads|observationModel|lazyMarketBuilding"
    r"|continueOnError|buildFailedTrades|dryRun|entireMarket|allFixings|eomInflationFixings|useMarketDataFixings"
    r"|referenceData(File|Override)|scriptLibrary|counterpartyFile|currencyConfiguration|dividendDataFile|useAnalytics"
    r"|baselTrafficLightConfig|allowModelBuilderFallbacks|enableScenarioInformation|includePastCashflows|fixingCut\w+"
    r"|pricingEnginesFileScenario|accrualDate|date(Calendar|Convention)|defaultMappingToIdentity"
    r"|inputPath(Market|Portfolio)|portfolioRecurseIntoSubDirectories|marketDataLoaderOutput"
)
_USUAL = {"useAtParCouponsCurves": True, "useAtParCouponsTrades": True, "enrichIndexFixings": False}
_OUR_KEYS = {"sensitivity": "risk", "stress": "scenarios", "historicalSimulationVar": "scenarios"}
_LIKE_ORES_FILES = {"duplicate_quotes": "first", "forwards": "ore"}
_SECTIONS = {"curve": "YieldCurves", "swaption": "SwaptionVolatilities", "cap": "CapFloorVolatilities"}


class SetUp(NamedTuple):
    keys: Keys
    notes: list[str]


def _by_id(root: Element, section: str) -> dict[str, Element]:
    return {name.text: each for part in root.all(section) for each in part.children for name in each.all("CurveId")}


@dataclass
class _Translator:
    run: RunFile
    as_of: int
    configuration: str
    caveats: Caveats = field(default_factory=Caveats)
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if "marketConfigFile" not in self.run.setup:
            raise InputError.at(self.run.place, "it names no marketConfigFile, so it defines no market")
        self.conventions = Conventions(self._tree("conventionsFile", "Conventions"))
        self.configured, root = self._tree("curveConfigFile", "CurveConfiguration"), self._tree_of_market()
        with reading_at(place_of(root)):
            self.market = todays_market(root, self.configuration)
            in_own_currency = todays_market(root, "inccy" if "inccy" in configurations(root) else "default")
        self.forwarding = self._forwarding()
        root = self._tree("iborFallbackConfig", "IborFallbackConfig")
        with reading_at(place_of(root)):
            self.fallbacks = fallback_keys(root, self.conventions, self.forwarding, self.caveats)
        self.curves = YieldCurves(
            _by_id(self.configured, _SECTIONS["curve"]),
            self.conventions,
            self.forwarding,
            in_own_currency.discounting,
            {name: terms["spread"] for name, terms in self.fallbacks.items() if isinstance(terms, Mapping)},
            self.as_of,
            self.caveats,
        )

    def _tree(self, parameter: str, root: str) -> Element:
        return self.run.tree(self.run.setup.get(parameter), root)

    def _tree_of_market(self) -> Element:
        root = self._tree("marketConfigFile", "TodaysMarket")
        if self.configuration == self.run.markets.get("pricing") and self.configuration not in configurations(root):
            why = f"today's market has no Configuration '{self.configuration[:60]}', so the default one prices"
            self.caveats.doubt("trades", why)
            self.configuration = "default"
        return root

    def _forwarding(self) -> dict[str, str]:
        """Return each index's curve. One that cannot be defined is left out, and its trades are refused by name."""
        curves, unknown = {}, []
        for written, specification in self.market.forwarding.items():
            try:
                curves[self.conventions.index(written).name] = curve_id(specification)
            except NOT_HONOURED:
                unknown.append(written[:60])
        if unknown:
            self.notes.append(f"these indices of the set-up cannot be defined: {', '.join(unknown)}")
        return curves

    def _curves_by_currency(self, specifications: Mapping[str, str]) -> dict[str, str]:
        names = {}
        for code, specification in specifications.items():
            with suppress(*NOT_HONOURED):  # a currency with no curve fails its trades
                names[code] = self.curves.name(curve_id(specification), currency(code))
        return names

    def _named_curves(self) -> dict[str, str]:
        """Return our name for each curve that a trade or a swap rate can name, by ORE's."""
        names = {}
        for written, specification in self.market.named.items():
            with suppress(*NOT_HONOURED):
                names[written] = self.curves.named_in(specification)
        for written in self.market.forwarding:
            with suppress(*NOT_HONOURED):
                index = self.conventions.index(written)
                names[written] = self.curves.name(self.forwarding[index.name], index.currency)
        return names

    def _swap_rates(self, quoted: Mapping[str, str]) -> dict[str, str]:
        """Return our name for each swap rate, and give its index the conventions of its fixed leg."""
        names, legs = {}, dict[str, object]()
        for written in dict.fromkeys([*quoted.values(), *self.market.swap_rates]):
            try:
                index, fixed = self.conventions.swap_rate(written)
                tenor = words.period(written.rpartition("-")[2])[0]
            except NOT_HONOURED as error:
                self.caveats.doubt("swap_rates", f"the swap rate {written[:60]} is not read: {error}", _code(written))
                continue
            names[written] = f"{index.name}-CMS{tenor}"
            if legs.setdefault(index.name, fixed) == fixed:
                every = {"frequency": fixed["fixed_frequency"]} if index.is_overnight else {}
                self.conventions.state(index.name, **fixed, **every)
            else:
                why = f"{written[:60]} takes the fixed leg of the other swap rates on {index.name}"
                self.caveats.doubt("swap_rates", why, index.currency, index.name)
        return names

    def _market_discounting(self, quoted: Mapping[str, str], named: Mapping[str, str]) -> dict[str, str]:
        """Return, by currency, the curve that discounts its swap rates. That of its quoted swaptions comes first."""
        curves: dict[str, str] = {}
        for written in dict.fromkeys([*quoted.values(), *self.market.swap_rates]):
            name, code = named.get(theirs := self.market.swap_rates.get(written, "")), written[:3]
            if name is not None and self.curves.keys[name]["currency"] == code and not self.curves.has_failed(name):
                curves.setdefault(code, name)
            if theirs and curves.get(code, "") != name:
                why = f"the swap rate {written[:60]} is not discounted on its own curve, {theirs[:60]}"
                self.caveats.doubt("swap_rates", why, _code(written))
        return curves

    def _doubt_model_times(self) -> None:
        for code, specification in self.market.discounting.items():
            with suppress(*NOT_HONOURED):  # the curve itself then fails
                element = self.curves.configured.get(curve_id(specification))
                if element and element.get("YieldCurveDayCounter", words.day_count) == "ACT/360":
                    why = "its model's times are on ACT/365F, and ORE's on the YieldCurveDayCounter, ACT/360"
                    for of in ("bermudans", "americans"):
                        self.caveats.doubt(of, why, currency(code))

    def _spot_dates(self, currencies: Collection[str]) -> Keys:
        """Return the conventions of each pair of these currencies, and of the FX indices that have their own."""
        pairs = {"".join(x): self.conventions.fx_pairs.get(frozenset(x)) for x in combinations(currencies, 2)}
        indices = {name.upper(): given for name, given in self.conventions.fx_indices.items()}
        keys: dict[str, Keys] = {"pairs": {}, "indices": {}}
        for name, given in (pairs | indices).items():
            key = "indices" if name in indices else "pairs"
            try:
                if given is not None:
                    holidays = given.get("AdvanceCalendar", words.calendar_name) or "none"
                    keys[key][name] = {"spot_days": given.value("SpotDays", days), "calendar": holidays}
            except NOT_HONOURED as error:
                junior = by_seniority(name[-3:], name[-7:-4] if key == "indices" else name[:3])[1]
                self.caveats.doubt("trades", f"the spot date of {name} is the usual one: {error}", junior)
        return keys

    def _netting_sets(self, are_applied: bool, named: Mapping[str, str]) -> Keys:
        files = [each["csaFile"] for each in self.run.analytics.values() if "csaFile" in each]
        if are_applied and not files:
            raise InputError.at(self.run.place, "ore.netting_sets: no analytic of the run file names a csaFile")
        try:
            root = self.run.tree(files[0] if files else None, "NettingSetDefinitions")
            with reading_at(place_of(root)):
                indices = collateral_indices(root)
        except InputError as error:
            if are_applied:
                raise
            self.notes.append(f"the netting sets are not read: {error.problems[0]}")
            return {}
        if indices and not are_applied:
            self.notes.append(
                f"as in ORE, the CSAs of {', '.join(list(indices)[:5])} do not choose their trades' discounting; "
                "the job key ore.netting_sets makes them"
            )
        if are_applied and (bare := [name for name, index in indices.items() if not index]):
            raise InputError.at(place_of(root), f"ore.netting_sets: the active CSA of {bare[0]} names no Index")
        return {name: named.get(index, index) for name, index in indices.items() if are_applied}

    def market_keys(self, with_netting_sets: bool) -> Keys:
        discounting, named = self._curves_by_currency(self.market.discounting), self._named_curves()
        sections = {
            kind: _by_id(self.configured, tag) for kind, tag in (_SECTIONS | {"correlation": "Correlations"}).items()
        }
        surfaces = Surfaces(sections, self.conventions, self.market, list(self.forwarding), self.caveats)
        surfaces.translate()
        swap_rates = self._swap_rates(surfaces.swap_rates)
        self.curves.translate()
        if len(self.curves.keys) > limits.SET_UP_CURVES:
            raise InputError.at(self.run.place, f"its yield curves are over the limit of {limits.SET_UP_CURVES:,}")
        self._doubt_model_times()
        for code in sorted({keys["currency"] for keys in self.curves.keys.values() if "currency" in keys}):
            if code not in discounting:
                self.caveats.fail("trades", f"today's market has no DiscountingCurve for {code}", code)
        for name in self.conventions.unlike_published:
            why = f"{name} has ORE's day count and fixing days, and not its publisher's (job key indices)"
            self.caveats.doubt("trades", why, name=name)
        self.caveats.doubt("expiring", "it may be exercised today, and ORE may count such a right as gone")
        some = {keys["currency"]: name for name, keys in reversed(self.curves.keys.items()) if "currency" in keys}
        discount = some | discounting | self._market_discounting(surfaces.swap_rates, named)
        across = {name[-3:]: curve for name, curve in named.items() if name == f"__XCCY__-{name[-3:]}"}
        for code in (code for code, name in across.items() if name != discounting.get(code)):
            why = f"it is discounted on {across[code]}, which ORE keeps for plain cross-currency swaps"
            self.caveats.doubt("fx_forwards", why, code)
        renamed = {
            theirs: ours for theirs, ours in named.items() if theirs in self.market.named and theirs.upper() != ours
        }
        collateral = {
            "default": {code: name for code, name in discounting.items() if name != discount[code]},
            "netting_sets": self._netting_sets(with_netting_sets, named),
        }
        return {
            "indices": {name: as_keys(keys) for name, keys in self.conventions.index_keys.items()},
            "fallbacks": self.fallbacks,
            "curves": {name: {key: x for key, x in keys.items() if x != []} for name, keys in self.curves.keys.items()},
            "surfaces": surfaces.keys,
            "smile_interpolation": "sabr" if surfaces.smiles == {"Hagan2002NormalZeroBeta"} else None,
            "discount": discount,
            "collateral": {key: value for key, value in collateral.items() if value},
            "fx": {"curves": discounting | across} | self._spot_dates(discount),
            "files": _LIKE_ORES_FILES | {"values": {"index": swap_rates, "collateral": renamed}},
        }

    def _calendars(self) -> Keys:
        if (name := self.run.setup.get("calendarAdjustment")) and not os.path.lexists(self.run.path_of(name)):
            self.caveats.doubt(
                "trades", f"the calendar adjustments, {name[:80]}, are not there; ORE goes on without too"
            )
            return {}
        root = self._tree("calendarAdjustment", "CalendarAdjustments")
        with reading_at(place_of(root)):
            return calendar_keys(root, self.caveats)

    def run_keys(self) -> Keys:
        run = self.run
        for name, text in run.setup.items():
            is_usual = name in _USUAL and run.get(name, words.flag) == _USUAL[name]
            if not (name in _READ or _IDLE.fullmatch(name) or is_usual):
                self.caveats.doubt("trades", f"the run file's {name[:60]}, {text[:60]}, is not applied")
        with reading_at(run.place):
            active = [name for name, given in run.analytics.items() if words.flag(given.get("active", "false"))]
            base = run.analytics.get("npv", {}).get("baseCurrency") or run.setup.get("baseCurrency")
            base = base and currency(base)
        if others := [name[:60] for name in active if name not in ("npv", "cashflow")]:
            hints = [f"{name} (see the job key {_OUR_KEYS[name]})" if name in _OUR_KEYS else name for name in others]
            self.notes.append(f"these analytics of the set-up are not run: {', '.join(hints)}")
        counts_today = run.get("includeTodaysCashFlows", words.flag)
        if counts_today is None:
            counts_today = run.get("includeReferenceDateEvents", words.flag)
        return {
            "as_of": iso(self.as_of),
            "market": run.paths("marketDataFile"),
            "fixings": run.paths("fixingDataFile"),
            "portfolio": run.paths("portfolioFile"),
            "reporting_currency": base,
            "outputs": ["cash_flows"] * ("cashflow" in active),
            "on_bad_trade": "fail",
            "on_bad_quote": "fail",
            "fallback_forecast": "par",
            "unlisted_quotes": "skip",
            "todays_fixings": "project" if run.get("implyTodaysFixings", words.flag) else None,
            "todays_payments": "count" if counts_today else None,
            "futures_convexity": {"volatility": 0},
            "calendars": self._calendars(),
        }


def _code(name: str) -> str:
    return name[:3] if re.match("[A-Z]{3}", name) else ""


def read_set_up(run: RunFile, as_of: int | None, configuration: str | None, with_netting_sets: bool) -> SetUp:
    """Translate a set-up. A date or a configuration that is given replaces the run file's."""
    if as_of is None and (as_of := run.get("asofDate", words.date)) is None:
        raise InputError.at(run.place, "it has no asofDate")
    translator = _Translator(run, as_of, configuration or run.markets.get("pricing", "default"))
    keys = translator.run_keys() | translator.market_keys(with_netting_sets)
    root = run.tree(run.setup.get("pricingEnginesFile"), "PricingEngines")
    with reading_at(place_of(root)):
        keys["model_defaults"] = model_defaults(root, translator.caveats)
    keys["caveats"] = list(translator.caveats)
    return SetUp({key: value for key, value in keys.items() if value}, run.notes + translator.notes)
