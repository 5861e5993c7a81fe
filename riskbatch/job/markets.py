"""From a job's market files to each currency's laid-out market, and the FX rates for its totals."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from fnmatch import fnmatchcase

from riskbatch.errors import InputError, Place, Problem, suggestion
from riskbatch.job.dated_files import by_date
from riskbatch.job.market_file import read_quotes
from riskbatch.job.ore_file import OreReader
from riskbatch.job.quote_checks import distinct_quotes, outliers
from riskbatch.job.schema import JobSettings
from riskbatch.job.sources import Source
from riskbatch.job.triples import triples
from riskbatch.job.yaml_file import Document
from riskbatch.market.curve_instruments import as_rate
from riskbatch.market.dates import iso
from riskbatch.market.fixings import Fixings
from riskbatch.market.indices import Index, canonical_name
from riskbatch.market.market_data import MarketData, lay_out_market
from riskbatch.market.quotes import CURVE_KINDS, Quote
from riskbatch.market.swaption_cube import SmileSettings


def read_market_files(
    sources: Sequence[Source],
    job: JobSettings,
    indices: Mapping[str, Index],
    currencies: Collection[str],
    problems: list[Problem],
    notes: list[str],
) -> list[Quote]:
    quotes: list[Quote] = []
    year = int(iso(job.as_of)[:4])
    for source in sources:
        skipped: Counter[str] = Counter()
        try:
            if (table := triples(source, frozenset({"type", "index", "value"}))) is not None:
                reader = OreReader(job, indices, problems, skipped)
                found = reader.read(table, year, currencies)
                notes += sorted(reader.notes)
            else:
                found = read_quotes(source, job.files, job.as_of, year, indices, problems)
        except InputError as error:
            problems += error.problems
            continue
        patterns = [pattern.upper() for pattern in job.ignore_quotes]
        kept = [quote for quote in found if not any(fnmatchcase(quote.label.upper(), each) for each in patterns)]
        skipped["named in ignore_quotes"] += len(found) - len(kept)
        quotes += kept
        if skipped := +skipped:
            reasons = "; ".join(f"{count} {why}" for why, count in skipped.most_common())
            notes.append(f"{source.name}: skipped {skipped.total()} quotes: {reasons}")
    quotes, overruled = distinct_quotes(quotes, job.files.duplicate_quotes == "first", problems)
    problems += outliers(quotes)
    if overruled:
        notes.append(f"{overruled} quotes conflict with an earlier one, which is kept")
    return quotes


def read_days(
    sources: Sequence[Source],
    job: JobSettings,
    indices: Mapping[str, Index],
    currencies: Collection[str],
    problems: list[Problem],
) -> dict[int, dict[str, float]]:
    """A history's quotes by date and label, with curve quotes as rates."""
    parts: dict[int, list[Source]] = {}
    for source in sources:
        for date, part in by_date(source, job.files, problems).items():
            parts.setdefault(date, []).append(part)
    days = {}
    for date, own in parts.items():
        quotes = read_market_files(own, job.model_copy(update={"as_of": date}), indices, currencies, problems, [])
        days[date] = {quote.label: as_rate(quote, date) for quote in quotes}
    return days


def _discount_index(currency: str, curves: list[str], job: JobSettings, indices: Mapping[str, Index]) -> str:
    if currency in job.discount:
        name = canonical_name(job.discount[currency])
        if name not in curves:
            raise ValueError(f"the market has no {currency} curve for '{name}'{suggestion(name, curves)}")
        return name
    candidates = [name for name in curves if indices[name].is_overnight] or curves
    if len(candidates) > 1:
        raise ValueError(f"say which curve discounts {currency}: one of {', '.join(candidates)}")
    return candidates[0]


def lay_out_markets(
    quotes: Sequence[Quote],
    job: JobSettings,
    document: Document,
    indices: Mapping[str, Index],
    fixings: Fixings,
    currencies: Collection[str],
    problems: list[Problem],
    notes: list[str],
) -> dict[str, MarketData]:
    """A currency with no curve is left out, and its trades fail."""
    markets = {}
    for currency, name in job.discount.items():
        index = indices.get(canonical_name(name))
        if currency not in currencies and (index is None or index.currency != currency):
            problems.append(
                Problem(document.place("discount", currency), f"discount: '{name}' is no index in {currency}")
            )
    for currency in sorted(currencies):
        own = [quote for quote in quotes if quote.kind != "fx_spot" and indices[quote.index].currency == currency]
        curves = sorted({quote.index for quote in own if quote.kind in CURVE_KINDS})
        if not curves:
            continue
        try:
            markets[currency] = data = lay_out_market(
                currency,
                own,
                indices,
                fixings,
                discount_index=_discount_index(currency, curves, job, indices),
                smile=SmileSettings(job.smile_interpolation, **job.sabr.model_dump()),
                futures=job.futures_model,
            )
        except InputError as error:
            problems += error.problems
        except ValueError as error:
            problems.append(Problem(document.place("discount", currency), f"discount: {error}"))
        else:
            notes += [note for curve in data.curves for note in curve.left_out]
            if "delta" in job.risk and job.bumps.basis is None and any(curve.basis for curve in data.curves):
                notes.append(
                    f"delta bumps the {currency} basis swap quotes too, so a curve built on them moves by both "
                    "bumps; set the job key bumps.basis to 0 to hold the spreads"
                )
    return markets


def fx_rates(quotes: Sequence[Quote], target: str, currencies: Collection[str], place: Place) -> dict[str, float]:
    """What one unit of each currency is worth in the target, by the fewest quoted spots."""
    spots = sorted((quote.index[:3], quote.index[3:], quote.value) for quote in quotes if quote.kind == "fx_spot")
    for first, second, spot in spots:
        if any((a, b) == (second, first) and abs(spot * other - 1) > 1e-3 for a, b, other in spots):
            raise InputError.at(place, f"the FX spots {first}{second} and {second}{first} conflict; keep one")
    rates = {target: 1.0}
    for _ in spots:
        reached = dict(rates)
        for first, second, spot in spots:
            if second in reached:
                rates.setdefault(first, spot * reached[second])
            if first in reached:
                rates.setdefault(second, reached[first] / spot)
    if missing := sorted(set(currencies) - set(rates)):
        raise InputError.at(place, f"reporting_currency: no FX spot converts {', '.join(missing)} to {target}")
    return {currency: rates[currency] for currency in sorted(currencies)}
