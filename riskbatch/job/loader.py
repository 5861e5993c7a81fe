"""A job's data files are read here: its trades, fixings, market and scenarios."""

import os
import re
from collections.abc import Collection, Hashable, Mapping, MutableMapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from riskbatch.errors import InputError, PricingError, Problem, gathering
from riskbatch.files.sources import Source, identity_of, is_source, open_source, path_and_part
from riskbatch.files.workbooks import Watch
from riskbatch.files.yaml_file import Document
from riskbatch.input_file import InputFile
from riskbatch.job.caveats import with_doubts_of_parts
from riskbatch.job.curves import stated_spreads, unmet
from riskbatch.job.fx import fx_rates, linked_currencies
from riskbatch.job.market.correlation_history import estimate
from riskbatch.job.market.markets import MarketBuilder, MarketSource, losses_of, unread_of
from riskbatch.job.schema import JobSettings
from riskbatch.job.valuation_date import with_date
from riskbatch.market.conventions.further_indices import other_tenors
from riskbatch.market.conventions.indices import FURTHER
from riskbatch.market.curves.links import spot_route
from riskbatch.market.fixings import Fixings
from riskbatch.market.market_data import MarketData
from riskbatch.market.quotes import Quote, spots_among
from riskbatch.models.contract import ModelSettings
from riskbatch.readers.bad_quotes import loss_notes, reaches_of_file, without_lost
from riskbatch.readers.context import QuoteChoices, Reach, Reading
from riskbatch.readers.fixings import FixingsReader
from riskbatch.readers.histories import HistoryDay, read_days
from riskbatch.readers.markets import read_market_files, swap_index
from riskbatch.readers.native.sweeps import OverLimit, SweepReader
from riskbatch.readers.native.trade_rows import TradeRow
from riskbatch.readers.portfolios import Portfolios
from riskbatch.scenarios.shocks import Scenario


def _input_file(role: str, source: Source, named: Any, folder: Path) -> InputFile:
    if not isinstance(named, str | os.PathLike):
        return InputFile(role, Path(source.name).name, source.sha256)
    path, part = path_and_part(named, folder)
    name = Path(source.name).name if part is None else f"{path.name}#{part}"
    return InputFile(role, name, source.sha256, os.path.abspath(path))


class MarketInputs(NamedTuple):
    quotes: list[Quote]
    markets: dict[str, MarketData]
    fixings: Fixings
    lost_markets: dict[str, str]
    source: MarketSource


Memo = MutableMapping[Hashable, tuple[MarketInputs, Reading, list[InputFile]]]  # with each one's notes and files


@dataclass(frozen=True)
class Loader:
    """The loader reads a job's data files, step by step. `bad_keys` have stand-ins in the settings."""

    settings: JobSettings
    bad_keys: set[str]
    document: Document
    folder: Path
    reading: Reading
    files: list[InputFile]

    def _problem(self, key: str, cause: str) -> None:
        self.reading.problems.append(Problem(self.document.place(key), f"{key}: {cause}"))

    def sources(self, role: str, listed: Any = None, watch: Watch | None = None) -> list[Source]:
        opened, encoding = [], self.settings.files.encoding
        listed = getattr(self.settings, role) if listed is None else listed
        for n, given in enumerate([] if role in self.bad_keys else listed if isinstance(listed, list) else [listed]):
            if not is_source(given):
                self._problem(role, "expected a file's path or a DataFrame")
                continue
            named, place = with_date(given, self.settings.as_of), self.document.place(role, n)
            try:
                source = open_source(named, self.folder, role, place, encoding, self.reading.guesses, watch)
            except InputError as error:
                self._without_file(role, named, error.problems)
            else:
                opened.append(source)
                self.files.append(_input_file(role, source, named, self.folder))
        return opened

    def _without_file(self, role: str, named: Any, problems: Sequence[Problem]) -> None:
        """Go on without a file of quotes or fixings, if the job asks for that. A trade that needs a fixing says so."""
        if self.settings.on_bad_quote == "stop" or role not in ("market", "fixings"):
            self.reading.problems.extend(problems)
        elif role == "market":
            self.reading.losses.extend((reach, problems[0]) for reach in reaches_of_file(str(named), self.reading))
        else:
            self.reading.notes.append(f"the job goes on without some fixings: {problems[0]}")

    def trade_rows(self) -> list[TradeRow]:
        rows, portfolios = list[TradeRow](), Portfolios(self.reading, self.settings.party)
        for source in self.sources("portfolio"):
            with gathering(self.reading.problems):
                rows += portfolios.read(source)
        return portfolios.without_superseded(rows)

    def fixings(self) -> Fixings:
        reader = FixingsReader(self.reading)
        for source in self.sources("fixings"):
            if source.text is not None and re.fullmatch(r"(\s*+#.*+)*+\s*+", source.text):
                self.reading.notes.append(f"{source.name} has no fixings")
                continue
            with gathering(self.reading.problems):
                reader.read(source)
        return self.settings.on_its_date(reader.fixings())

    def quotes(self, choices: QuoteChoices) -> list[Quote]:
        sources, problems = self.sources("market"), self.reading.problems
        if "as_of" in self.bad_keys:
            raise InputError(problems)
        known = len(problems)
        self._lose_failing_parts(choices)
        quotes = read_market_files(sources, self.reading, choices)
        quotes = self._with_the_jobs_curves(quotes, choices) if len(problems) == known else quotes
        if not (quotes or self.reading.losses) and choices.currencies and sources and len(problems) == known:
            self._problem("market", f"it has no quotes in {', '.join(sorted(choices.currencies))}")
        return quotes

    def _lose_failing_parts(self, choices: QuoteChoices) -> None:
        for n, caveat in enumerate(self.settings.caveats):
            if caveat.fails and caveat.reach and caveat.reach.currency in choices.currencies:
                self.reading.losses.append((caveat.reach, Problem(self.document.place("caveats", n), caveat.fails)))

    def _with_the_jobs_curves(self, quotes: list[Quote], choices: QuoteChoices) -> list[Quote]:
        reading = self.reading
        wanted = [curve for curve in choices.curves.values() if curve.currency in choices.currencies]
        failing = {caveat.reach for caveat in self.settings.caveats if caveat.fails}
        wanted = [each for each in wanted if Reach(each.currency, ("curve",), each.definition.name) not in failing]
        self._lose_empty_surfaces(quotes, choices)
        quotes = quotes + stated_spreads(wanted, self.document.place("curves"))
        for curve, written in zip(choices.curves.values(), self.settings.curves, strict=True):
            name, place = curve.definition.name, self.document.place("curves", written)
            for why in unmet(curve, [*quotes, *reading.lost_quotes], reading.matched) if curve in wanted else ():
                if choices.keeps_bad:
                    reading.losses.append((Reach(curve.currency, ("curve",), name), Problem(place, why)))
                else:
                    reading.problems.append(Problem(place, f"curves.{written}: {why}"))
        reading.notes.extend(loss_notes(reading))
        return without_lost(quotes, quotes, reading)

    def _lose_empty_surfaces(self, quotes: Sequence[Quote], choices: QuoteChoices) -> None:
        """Lose each listed surface that has no quotes, so that no other stands in for it."""
        parts = {quote.part for quote in (*quotes, *self.reading.lost_quotes)}
        for n, surface in enumerate(choices.surfaces):
            place = self.document.place("surfaces", n)
            if (name := self.reading.index_name(surface.index)) is None:
                self.reading.problems.append(Problem(place, f"surfaces: unknown index '{surface.index}'"))
            elif (currency := self.reading.indices[name].currency) in choices.currencies and (
                surface.part,
                name,
            ) not in parts:
                problem = Problem(place, f"no quote matches '{surface.quotes[0]}'")
                self.reading.losses.append((Reach(currency, (surface.part,), name), problem))

    def estimates(self, quotes: Sequence[Quote], choices: QuoteChoices) -> dict[str, tuple[list[Quote], str]]:
        """Return correlations from a history and a note of their source, for each currency whose market quotes none."""
        if (keys := self.settings.correlation_history) is None:
            return {}
        reading, days, estimates = self.reading, dict[int, HistoryDay](), {}
        with gathering(reading.problems):
            days = read_days(self.sources("correlation_history", keys.history), reading, choices)
        quoted = {reading.indices[quote.index].currency for quote in quotes if quote.second_tenor}
        reading.notes.extend(f"{name} has correlation quotes, so its history is not used" for name in sorted(quoted))
        held = {quote.currency(reading.indices) for day in days.values() for quote in day.curve_quotes}
        if days and choices.currencies and not held & set(choices.currencies):
            self._problem("correlation_history", f"it has no curve in {', '.join(sorted(choices.currencies))}")
        defined = {name: curve.definition for name, curve in choices.curves.items()}
        for currency in sorted(held & set(choices.currencies) - quoted):
            if (index := swap_index(quotes, reading.indices, currency)) is None:
                continue
            try:
                estimated = estimate(days, reading.indices[index], reading.indices, keys, self.settings.as_of, defined)
            except (PricingError, InputError) as error:
                self._problem("correlation_history", str(error))
            else:
                estimates[currency] = estimated.quotes(index), str(estimated)
                reading.notes.append(f"the {currency} correlations are estimated from {estimated}")
        return estimates

    def market(self, choices: QuoteChoices) -> MarketInputs:
        reading, quotes = self.reading, self.quotes(choices)
        reading.with_futures.update(quote.index for quote in quotes if quote.kind == "future")
        fixings = self.fixings()
        estimates = self.estimates(quotes, choices)
        quotes += [quote for correlations, _ in estimates.values() for quote in correlations]
        builder = MarketBuilder(self.settings, self.document, reading, fixings, choices.curves)
        linked = builder.linked_quotes(quotes, losses_of(reading, choices.currencies), {})
        unread = {currency: unread_of(reading, currency, own.quotes) for currency, own in linked.by_currency.items()}
        unread = {name: with_doubts_of_parts(each, name, self.settings.caveats) for name, each in unread.items()}
        source = MarketSource(self.settings, linked, fixings, {x: why for x, (_, why) in estimates.items()}, unread)
        return MarketInputs(quotes, *source.plain_markets(reading), source)

    def with_links(self, choices: QuoteChoices, is_linked: bool) -> QuoteChoices:
        """Return the choices with the other currencies that the wanted ones are built on.

        If the job `is_linked` by its trades or their collateral, the files are first read for their FX quotes alone.
        """
        quotes = list[Quote]()
        if is_linked:
            reading = self.settings.reading(self.reading.indices, [])
            sources = replace(self, reading=reading, files=[]).sources("market")
            quotes = read_market_files(sources, reading, replace(choices, currencies=(), with_fx=True))
        currencies = linked_currencies(choices.currencies, choices.curves, quotes, self.reading.indices)
        is_linked |= any(curve.other_currency and curve.currency in currencies for curve in choices.curves.values())
        return replace(choices, currencies=currencies, with_fx=choices.with_fx or is_linked)

    def _market_key(self, choices: QuoteChoices) -> Hashable:
        settings, history = self.settings, self.settings.correlation_history
        files = [
            tuple(identity_of(with_date(given, settings.as_of), self.folder) for given in listed)
            for listed in (settings.market, settings.fixings, history.history if history else [])
        ]
        in_use = self.reading.in_use
        further = [(name in in_use, in_use.isdisjoint(other_tenors(name))) for name in FURTHER]  # which are read
        return repr([files, settings.without_files(), sorted(choices.currencies), choices.with_fx, further])

    def remembered_market(self, choices: QuoteChoices, memo: Memo) -> MarketInputs:
        """Return the market from the memo, or read it again if its files' bytes or any key of the job differ."""
        try:
            key = self._market_key(choices)
        except InputError:
            return self.market(choices)  # which names the file's place in the job
        if (entry := memo.get(key)) is None:
            loader = replace(self, reading=replace(self.reading, notes=[], guesses=[], doubts={}), files=[])
            entry = loader.market(choices), loader.reading, loader.files
            if not self.reading.problems:
                memo[key] = entry
        self.reading.notes.extend(entry[1].notes)
        self.reading.guesses.extend(entry[1].guesses)
        self.files.extend(entry[2])
        return entry[0]

    def fx(self, quotes: Sequence[Quote], currencies: Collection[str], is_needed: bool = True) -> dict[str, float]:
        """Return the rates to the reporting currency. Unless the job itself asks for one, it can do without."""
        if (target := self.settings.reporting_currency) is not None:
            with gathering(problems := self.reading.problems if is_needed else []):
                return fx_rates(quotes, target, currencies, self.document.place("reporting_currency"))
            self.reading.notes.extend(
                f"the totals are not converted: {each.cause}" for each in problems if not is_needed
            )
        return {}

    def scenarios(
        self,
        models: Mapping[str, ModelSettings],
        markets: Mapping[str, MarketData],
        choices: QuoteChoices,
        trades: int,
        quotes: Sequence[Quote],
    ) -> Sequence[Scenario]:
        named = {x.currency: swap_index(x.quotes, x.indices, x.currency) for x in markets.values() if not x.key.others}
        choices = replace(choices, swap_indices={name: index for name, index in named.items() if index})
        spots, target = spots_among(quotes), self.settings.reporting_currency
        pairs = {pair for name in markets if target for pair, _ in spot_route(spots, name[:3], target) or ()}
        reader = SweepReader(
            folder=self.folder,
            reading=self.reading,
            models=models,
            markets=markets,
            open=partial(self.sources, "scenarios"),
            read_days=lambda sources: read_days(sources, self.reading, choices),
            spots=[quote for quote in quotes if quote.index in pairs and quote.kind == "fx_spot"],
            cells=trades * len(models),
        )
        try:
            return reader.read(self.settings.scenarios, self.document)
        except OverLimit as error:
            raise InputError(in_order([*self.reading.problems, *error.problems], self.document.name)) from None


def in_order(problems: list[Problem], job_file: str) -> list[Problem]:
    """Return each problem once, by file and line, with the job file's first."""
    return sorted(
        dict.fromkeys(problems),
        key=lambda problem: (problem.place.file != job_file, problem.place.file, problem.place.line or 0),
    )
