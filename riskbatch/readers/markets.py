"""This module reads a job's market files, in whichever format each has."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

from riskbatch.errors import InputError, Problem, gathering
from riskbatch.files.sources import Source
from riskbatch.files.triples import triples
from riskbatch.market.conventions.indices import Index
from riskbatch.market.quotes import NODE_KINDS, PAR_KINDS, Quote
from riskbatch.readers.bad_quotes import reaches_of_file, set_aside, without_lost
from riskbatch.readers.context import QuoteChoices, Reading
from riskbatch.readers.defined_curves import with_defined_curves
from riskbatch.readers.native.quotes import VOCABULARY, quote_table, quotes_in
from riskbatch.readers.native.volatility_grid import Grid, find_grid, grid_table
from riskbatch.readers.ore.quotes import OreReader
from riskbatch.readers.quote_checks import distinct_quotes, outliers, with_distinct_shifts


def _read_file(
    source: Source, reading: Reading, choices: QuoteChoices, grids: list[Grid], defined: list[Quote]
) -> list[Quote]:
    """Return a file's quotes.

    A volatility grid goes to `grids` instead, since it may need the other files to say which index it is for.
    A quote whose key one of the job's curves lists goes to `defined`.
    """
    skipped: Counter[str] = Counter()
    if (table := triples(source, VOCABULARY, reading.stated, reading.guesses)) is not None:
        reader = OreReader(reading, choices, skipped)
        reader.read(with_distinct_shifts(table, reading, choices))
        defined += reader.defined
        return _kept(reader.quotes, source.name, reading, choices, skipped)
    try:
        table = quote_table(source, reading)
    except InputError:
        if (grid := find_grid(source)) is None:
            raise
        grids.append(grid)
        return []
    if not table.rows:
        problem = Problem(table.header, "there are no quotes under this header")
        reading.may_lack.extend((reach, problem) for reach in reaches_of_file(source.name, reading))
    return _kept(quotes_in(table, reading, choices), source.name, reading, choices, skipped)


def _kept(
    quotes: list[Quote], name: str, reading: Reading, choices: QuoteChoices, skipped: Counter[str]
) -> list[Quote]:
    kept = [quote for quote in quotes if not choices.ignores(quote.label)]
    skipped["named in ignore_quotes"] += len(quotes) - len(kept)
    if skipped := +skipped:
        reasons = "; ".join(f"{count} {why}" for why, count in skipped.most_common())
        reading.notes.append(f"{name}: skipped {skipped.total()} quotes: {reasons}")
    return kept


def swap_index(quotes: Sequence[Quote], indices: Mapping[str, Index], currency: str) -> str | None:
    """Return the currency's index with the most swaption quotes, or else the one with the most curve quotes."""
    for instruments in (("swaption",), PAR_KINDS + NODE_KINDS):
        counts = Counter(quote.index for quote in quotes if quote.instrument in instruments)
        if names := sorted(name for name in counts if indices[name].currency == currency):
            return max(names, key=counts.__getitem__)
    return None


def _with_swap_indices(quotes: list[Quote], reading: Reading, choices: QuoteChoices) -> list[Quote]:
    """Give the currency's swap index to each correlation quote that names only a currency."""
    bare = {quote.index for quote in quotes if quote.second_tenor and quote.index not in reading.indices}
    for currency in sorted(bare):
        name = choices.swap_indices.get(currency) or swap_index(quotes, reading.indices, currency)
        correlations = [replace(quote, index=name) for quote in quotes if quote.index == currency and name]
        quotes = [quote for quote in quotes if quote.index != currency]
        quotes += _kept(correlations, f"the {currency} correlations", reading, choices, Counter())
        if len({quote.index for quote in quotes if quote.instrument == "swaption" and quote.index[:3] == currency}) > 1:
            reading.guesses.append(f"the correlations of {currency}-CMS rates are those of swaps on {name}")
    return quotes


def _on_their_curves(quotes: Sequence[Quote], reading: Reading, choices: QuoteChoices) -> list[Quote]:
    left = Counter[str]()
    placed = with_defined_curves(quotes, choices.curves, reading.indices, reading.matched, left)
    reading.notes.extend(
        f"{count} {index} quotes are not used, since the job's curve for it does not list them"
        for index, count in (+left).items()
    )
    return placed


def read_market_files(sources: Sequence[Source], reading: Reading, choices: QuoteChoices) -> list[Quote]:
    """Return the files' quotes, without those of any curve or surface that a bad quote has cost."""
    problems, known = reading.problems, len(reading.problems)
    quotes, defined, grids = list[Quote](), list[Quote](), list[Grid]()
    for source in sources:
        with gathering(problems):
            quotes += _read_file(source, reading, choices, grids, defined)
    curves = list(dict.fromkeys(x.index for x in (*quotes, *defined) if x.kind in PAR_KINDS + NODE_KINDS))
    for grid in grids:
        with gathering(problems):
            in_grid = quotes_in(grid_table(grid, reading, curves), reading, choices)
            quotes += _kept(in_grid, grid.header.file, reading, choices, Counter())
    if choices.curves:
        quotes = _kept(_on_their_curves(quotes, reading, choices) + defined, "curves", reading, choices, Counter())
    read = _with_swap_indices(quotes, reading, choices)
    bad = {(problem.place.file, problem.place.line) for problem in problems[known:]}
    good = (quote for quote in read if (quote.place.file, quote.place.line) not in bad)
    quotes, overruled = distinct_quotes(good, reading.files.duplicate_quotes, problems)
    found, problems[known:] = problems[known:] + outliers(quotes), []
    set_aside(found, read, reading, choices)
    if overruled and reading.files.duplicate_quotes != "error":
        reading.notes.append(
            f"{overruled} quotes conflict with another, and the {reading.files.duplicate_quotes} is kept"
        )
    return without_lost(quotes, read, reading)
