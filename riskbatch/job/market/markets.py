"""A job's quotes give each currency's laid-out market, and those that join several."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain

from riskbatch.errors import Problem, gathering, suggestion
from riskbatch.files.yaml_file import Document
from riskbatch.job.fx import curve_named
from riskbatch.job.market.discounting import discounting
from riskbatch.job.market.linked_quotes import CurrencyQuotes, LinkedQuotes
from riskbatch.job.schema import JobSettings
from riskbatch.market.conventions.currency_pairs import currencies_of_cross_curve
from riskbatch.market.conventions.indices import canonical_name
from riskbatch.market.curves.settings import CurveSettings
from riskbatch.market.fixings import Fixings
from riskbatch.market.market_data import MarketData, MarketKey, lay_out_market, why_lost
from riskbatch.market.quotes import CROSS_KINDS, Part, Quote
from riskbatch.market.suspects.cross_curves import doubtful_cross_curves
from riskbatch.market.suspects.kinds import SuspectMarket
from riskbatch.market.suspects.search import Unread, market_suspects, with_suspects
from riskbatch.market.suspects.spots import disputed_spots, mistimed_spots
from riskbatch.market.volatility.swaption_cube import SmileSettings
from riskbatch.models.quoted.implied_correlations import with_implied_correlations
from riskbatch.readers.context import Reading
from riskbatch.readers.defined_curves import DefinedCurve
from riskbatch.scenarios.snapshot import Snapshot

Losses = Mapping[str, Mapping[Part, str]]  # why each part is lost, by currency
EVERY_CURVE = Part("curve", "")


def losses_of(reading: Reading, currencies: Collection[str]) -> dict[str, dict[Part, str]]:
    """Return the parts that bad quotes and files have cost each currency."""
    lost: dict[str, dict[Part, str]] = {currency: {} for currency in currencies}
    for reach, problem in (each for each in reading.losses if each[0].currency in lost):
        parts = [quote.part for quote in reading.lost_quotes if reading.reach_of(quote).currency == reach.currency]
        parts = [part for part in dict.fromkeys(parts) if reach.covers(reach.currency, part)]
        for kind in reach.kinds:
            own = [part for part in parts if part.kind == kind] or [Part(kind, reach.name)]
            for part in [EVERY_CURVE] if Part(kind, reach.name) == EVERY_CURVE else own:
                lost[reach.currency].setdefault(
                    part, why_lost(f"{'' if part.name else reach.currency} {part}".strip(), problem)
                )
    return lost


def unread_of(reading: Reading, currency: str, quotes: Sequence[Quote]) -> Unread:
    doubts, of_parts = list(reading.doubts.get(currency, ())), list[tuple[Part, str]]()
    for reach, problem in (*(each for each in reading.losses if not each[0].currency), *reading.may_lack):
        why = f"the market may lack quotes that it should read: {problem}"
        of_parts += [(Part(kind, reach.name), why) for kind in reach.kinds if reach.currency in ("", currency)]
    for reach, keys in (each for each in reading.skips.items() if each[0].currency in ("", currency)):
        more = f" and {len(keys) - 1} more such keys are" if len(keys) > 1 else " is"
        why = f"{keys[0]}{more} not read, and may belong to it (job keys curves and ignore_quotes)"
        of_parts.append((Part(reach.kinds[0], reach.name), why))
    for quote in quotes:
        if quote.kind == "future" and quote.index in reading.guessed_futures:
            of_parts.append((quote.part, reading.guessed_futures[quote.index]))
        if (
            quote.kind == "zero_rate"
            and quote.index in reading.guessed_zero_rates
            and not quote.conventions.compounding
        ):
            of_parts.append((quote.part, reading.guessed_zero_rates[quote.index]))
    spares = [quote for quote in reading.spares if reading.reach_of(quote).currency == currency]
    return Unread(doubts, list(dict.fromkeys(of_parts)), spares)


@dataclass(frozen=True)
class MarketBuilder:
    job: JobSettings
    document: Document
    reading: Reading
    fixings: Fixings
    curves: Mapping[str, DefinedCurve]

    def _problem(self, cause: str, *keys: str) -> None:
        self.reading.problems.append(Problem(self.document.place(*keys), f"{keys[0]}: {cause}"))

    def _check_names(self, currencies: Collection[str]) -> None:
        indices = self.reading.indices
        for currency, written in self.job.discount.items():
            if currency not in currencies and (curve_named(written, indices, self.curves) or ("", ""))[1] != currency:
                self._problem(f"'{written}' is no index in {currency}", "discount", currency)
        for name in (name for name in self.job.turns if canonical_name(name) not in indices):
            self._problem(f"unknown index '{name}'{suggestion(name, indices)}", "turns", name)
        for currency, written in self.job.fx.curves.items():
            if (curve_named(written, indices, self.curves) or ("", ""))[1] != currency:
                self._problem(f"'{written}' is no curve or index in {currency}", "fx", "curves", currency)

    def _settings(self, currency: str) -> CurveSettings:
        defined = {name: curve.definition for name, curve in self.curves.items() if curve.currency == currency}
        return replace(self.job.curve_settings(), defined=defined)

    def _discount(self, currency: str, quotes: Sequence[Quote], lost: Collection[Part]) -> str:
        """Return the discount curve's name. A lost curve counts as if it were there, so that none takes its place."""
        reading, settings = self.reading, self._settings(currency)
        quotes = [*quotes, *(each for each in reading.lost_quotes if reading.reach_of(each).currency == currency)]
        quotes = [quote for quote in quotes if quote.part.kind == "curve"]
        unseen = {name for kind, name in lost if kind == "curve"} - {quote.curve_name for quote in quotes}
        quotes += [Quote("swap", name, None, None, None, 0.0) for name in sorted(unseen)]
        if (
            currency not in self.job.discount
        ):  # a cross-currency curve discounts by default only where there is no other
            crosses = {name for name, curve in self.curves.items() if curve.other_currency}
            crosses |= {
                x.curve_name for x in quotes if x.kind in CROSS_KINDS or currencies_of_cross_curve(x.curve_name)
            }
            quotes = [quote for quote in quotes if quote.curve_name not in crosses] or quotes
        chosen = discounting(currency, quotes, self.job, settings, reading.indices)
        if chosen.is_a_choice:
            reading.guesses.append(f"{chosen.curve} discounts {currency} (job key discount)")
        if chosen.rivals:
            why = f"{chosen.curve} discounts {currency}, and {chosen.rivals[0]} might as well (job key discount)"
            reading.doubts.setdefault(currency, []).append(why)
        return chosen.curve

    def _why_no_discount_curve(self, currency: str, quotes: Sequence[Quote]) -> str | None:
        """Return the unknown file or quote that the job went on without, if the curve to discount on is not there."""
        unsure = [*(each for each in self.reading.losses if not each[0].currency), *self.reading.may_lack]
        unknown = [problem for reach, problem in unsure if reach.covers(currency, EVERY_CURVE)]
        curves = {quote.curve_name for quote in quotes if quote.part.kind == "curve"}
        named = self._settings(currency).curve_of(canonical_name(self.job.discount.get(currency, "")))
        is_missing = named not in curves if named else not curves
        return (
            why_lost(Part("curve", named or currency), unknown[0])
            if unknown and is_missing and self.job.on_bad_quote == "fail"
            else None
        )

    def linked_quotes(self, quotes: Sequence[Quote], losses: Losses, discounts: Mapping[str, str]) -> LinkedQuotes:
        """Sort out the quotes of each currency in `losses`. One with no curve is left out, and its trades fail.

        `discounts` are the discount curves that an earlier run chose.
        """
        self._check_names(losses)
        indices, by_currency, lost_markets = self.reading.indices, dict[str, CurrencyQuotes](), dict[str, str]()
        for currency, lost in sorted(losses.items()):
            own = [quote for quote in quotes if quote.currency(indices) == currency]
            if why := lost.get(EVERY_CURVE) or self._why_no_discount_curve(currency, own):
                lost_markets[currency] = why
            elif any(part.kind == "curve" for part in (*lost, *(quote.part for quote in own))):
                try:
                    discount = discounts.get(currency) or self._discount(currency, own, lost)
                    by_currency[currency] = CurrencyQuotes(own, lost, discount)
                except ValueError as error:
                    self._problem(str(error), "discount", currency)
        named = {name: curve_named(written, indices, self.curves) for name, written in self.job.fx.curves.items()}
        spots, fx_curves = [x for x in quotes if x.kind == "fx_spot"], {name: x[0] for name, x in named.items() if x}
        return LinkedQuotes(
            by_currency, lost_markets, spots, indices, self.curves, self.job.curve_settings(), fx_curves
        )


@dataclass(frozen=True)
class MarketSource:
    """A source lays out any market of a job. It notes what it finds in the reading that it is given."""

    job: JobSettings
    quotes: LinkedQuotes
    fixings: Fixings
    estimated_from: Mapping[str, str]  # by currency: the history that its correlations come from
    unread: Mapping[str, Unread]  # by currency

    def _laid_out(self, key: MarketKey, reading: Reading) -> MarketData:
        job, (quotes, lost, links, settings) = self.job, self.quotes.selection(key)
        in_whole_markets = {quote.part for quote in quotes} - {quote.part for quote in quotes if not quote.optional}

        def can_lose(part: Part) -> bool:
            return job.on_bad_quote == "fail" or (part in in_whole_markets and reading.passes_over(part.name))

        data = lay_out_market(
            key,
            quotes,
            self.quotes.indices,
            self.fixings,
            discount_index=self.quotes.by_currency[key.currency].discount,
            smile=SmileSettings(job.smile_interpolation, **job.sabr.model_dump(), sticky=job.sticky_smile),
            settings=settings,
            lost=lost,
            can_lose=can_lose,
            links=links,
        )
        reading.notes.extend(note for curve in data.curves for note in curve.left_out)
        reading.notes.extend(why for why in data.lost.values() if why not in lost.values())
        read = {data.discount_index, *(name for curve in data.curves for name in curve.needs - {curve.name})}
        for curve in (x for x in data.own_curves if not (x.definition.projects or x.cross or x.name in read)):
            reading.notes.append(f"the curve {curve.name} projects no index, so only a trade that names it reads it")
        reading.guesses.extend(guess for curve in data.curves for guess in curve.guesses)
        return replace(with_implied_correlations(data), estimated_from=self.estimated_from.get(key.currency, ""))

    def markets(self, keys: Iterable[MarketKey], reading: Reading) -> tuple[dict[str, MarketData], dict[str, str]]:
        """Return these markets by name, with no suspects yet, and the reason for each that is lost."""
        markets, lost = dict[str, MarketData](), dict[str, str]()
        for key in keys:
            named = [key.currency, *key.others]
            why = next(filter(None, map(self.quotes.lost_markets.get, named)), None)
            if why is None and (missing := [name for name in named if name not in self.quotes.by_currency]):
                why = f"the market has no curve quotes in {missing[0]}" if key.others else None
            elif why is None:
                with gathering(reading.problems):
                    data = self._laid_out(key, reading)
                    if (why := data.lost.get(Part("curve", data.discount_index))) is None:
                        markets[key.name] = data
            if why is not None:
                lost[key.name] = why
        return markets, lost

    def plain_markets(self, reading: Reading) -> tuple[dict[str, MarketData], Fixings, dict[str, str]]:
        """Return each currency's own market and the fixings, both with their suspects, and why any market is lost."""
        keys = map(MarketKey, sorted({*self.quotes.by_currency, *self.quotes.lost_markets}))
        markets, lost = self.markets(keys, reading)
        return *with_suspects(markets, self.fixings, self.quotes.indices, self.unread), lost

    def with_markets_of(self, book: Snapshot, reading: Reading) -> Snapshot:
        """Return the book with the markets that join currencies for its trades. Each has its currencies' doubts."""
        keys = {trade.key for trade in book.trades if trade.key is not None}
        keys = {key for key in keys if key.name not in book.markets and key.name not in book.lost_markets}
        markets, lost = self.markets(sorted(keys), reading)
        for name, data in markets.items():
            own = [book.markets[currency] for currency in data.links.discounts if currency in book.markets]
            inherited = [each for plain in own for each in plain.suspects if isinstance(each, SuspectMarket)]
            found = chain(
                market_suspects(data, curves := data.solved_curves(), book.fixings, self.quotes.indices, self.unread),
                disputed_spots(data, self.quotes.spots),
                mistimed_spots(data),
                doubtful_cross_curves(data, curves, self.quotes.stated_fx_curves),
            )
            markets[name] = replace(data, suspects=tuple(dict.fromkeys([*inherited, *found])))
        return replace(book, markets={**book.markets, **markets}, lost_markets={**book.lost_markets, **lost})
