"""A job's market files, in whichever format each has."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from riskbatch.errors import gathering
from riskbatch.files.sources import Source
from riskbatch.files.triples import triples
from riskbatch.market.curves.instruments import as_rate
from riskbatch.market.quotes import Quote
from riskbatch.readers.context import QuoteChoices, Reading
from riskbatch.readers.dated_files import by_date
from riskbatch.readers.native.quotes import REQUIRED_QUOTE_COLUMNS, read_quotes
from riskbatch.readers.ore.quotes import OreReader
from riskbatch.readers.quote_checks import distinct_quotes, outliers


def _read_file(source: Source, reading: Reading, choices: QuoteChoices) -> list[Quote]:
    skipped: Counter[str] = Counter()
    if (table := triples(source, frozenset(REQUIRED_QUOTE_COLUMNS))) is not None:
        quotes = OreReader(reading, choices, skipped).read(table)
    else:
        quotes = read_quotes(source, reading)
    kept = [quote for quote in quotes if not choices.ignores(quote.label)]
    skipped["named in ignore_quotes"] += len(quotes) - len(kept)
    if skipped := +skipped:
        reasons = "; ".join(f"{count} {why}" for why, count in skipped.most_common())
        reading.notes.append(f"{source.name}: skipped {skipped.total()} quotes: {reasons}")
    return kept


def read_market_files(sources: Sequence[Source], reading: Reading, choices: QuoteChoices) -> list[Quote]:
    quotes: list[Quote] = []
    for source in sources:
        with gathering(reading.problems):
            quotes += _read_file(source, reading, choices)
    quotes, overruled = distinct_quotes(quotes, reading.files.duplicate_quotes == "first", reading.problems)
    reading.problems.extend(outliers(quotes))
    if overruled:
        reading.notes.append(f"{overruled} quotes conflict with an earlier one, which is kept")
    return quotes


def read_days(sources: Sequence[Source], reading: Reading, choices: QuoteChoices) -> dict[int, dict[str, float]]:
    """A history's quotes by date and label, with curve quotes as rates."""
    parts: dict[int, list[Source]] = {}
    for source in sources:
        for date, part in by_date(source, reading.files, reading.problems).items():
            parts.setdefault(date, []).append(part)
    days = {}
    for date, files in parts.items():
        quotes = read_market_files(files, replace(reading, as_of=date, notes=[]), choices)
        days[date] = {quote.label: as_rate(quote, date) for quote in quotes}
    return days
