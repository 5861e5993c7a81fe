"""A finished store gives back the job that it was made from, without its files and its scenarios."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from riskbatch.errors import InputError, Place, Problem
from riskbatch.files.cells import Spelling
from riskbatch.files.tables import Row
from riskbatch.files.validation import validate
from riskbatch.files.yaml_file import Document
from riskbatch.job.book.primary import primary_models
from riskbatch.job.book.trades import build_book
from riskbatch.job.caveats import with_caveats
from riskbatch.job.curves import define_curves
from riskbatch.job.input_tables import discounts_from, fixings_from, losses_from, quotes_from, trade_rows_from
from riskbatch.job.job import Job
from riskbatch.job.market.fallbacks import JobFallbacks
from riskbatch.job.market.indices import JobIndices, define_indices
from riskbatch.job.market.markets import MarketBuilder, MarketSource
from riskbatch.job.schema import JobSettings
from riskbatch.market.conventions.indices import Index
from riskbatch.market.quotes import Quote
from riskbatch.readers.native.model_sets import read_models
from riskbatch.readers.native.trade_rows import TradeParser
from riskbatch.scenarios.shocks import BASE, Scenario
from riskbatch.scenarios.snapshot import Snapshot
from riskbatch.storage.location import Location
from riskbatch.storage.reading import results_attributes
from riskbatch.storage.tables import Arrays

_TABLES = "trades", "spellings", "quotes", "fixings", "estimates", "curves", "lost"


def _job_keys(resolved: dict[str, Any]) -> dict[str, Any]:
    """Return a stored job's keys in a form that validates. With every default filled in, some exclude each other."""
    sampling = resolved["monte_carlo"]
    unused = "max_paths" if sampling.get("target_stderr") is None else "paths"
    sampling = {key: value for key, value in sampling.items() if key != unused}
    resolved = {"fallbacks": "off"} | resolved  # a store without the key was priced without any
    return resolved | {"monte_carlo": sampling, "correlation_history": None}


def _first_discounts(quotes: Sequence[Quote], settings: JobSettings, indices: Mapping[str, Index]) -> dict[str, str]:
    """Return the discount curves of a store that does not list its curves. It took a currency's one overnight curve."""
    overnight = (indices[quote.index] for quote in quotes if quote.part.kind == "curve" and quote.index in indices)
    return {x.currency: x.name for x in overnight if x.is_overnight and x.currency not in settings.discount}


def stored_job(location: Location) -> Job:
    """Rebuild a store's job, or raise InputError. A row that can no longer be read only becomes a failed trade."""
    results_attributes(location)
    store, arrays, problems = str(location), Arrays(location), list[Problem]()
    document = Document(f"{store}/inputs", _job_keys(arrays.nodes["inputs"]["attributes"]["job"]))
    if (settings := validate(JobSettings, document.content, document, (), problems)) is None:
        raise InputError(problems)
    models = read_models(settings.models, document, Path(), problems)
    defined = define_indices(settings, document, problems)
    reading = settings.reading(JobIndices(defined, settings.job_calendars()), problems)
    tables = {name: arrays.table(f"inputs/{name}") for name in _TABLES}
    ids, currencies = (arrays.read(name).tolist() for name in ("trade", "currency"))
    parsed = trade_rows_from(tables["trades"], tables["spellings"], reading, store)
    rows = [
        replace(row, text=row.text | {"id": name}, currency=currency)
        for row, name, currency in zip(parsed, ids, currencies, strict=True)
    ]
    quotes, fixings = quotes_from(tables["quotes"], store), fixings_from(tables["fixings"], settings.as_of)
    fixings = settings.on_its_date(fixings)
    in_use = {row.currency for row in rows if not row.refusal} - {""}
    in_use |= {str(name) for table in ("curves", "lost") for name in tables[table].get("currency", ())}
    curves = define_curves(settings.curves, reading.indices, document, problems)
    quotes = [replace(x, curve_currency=curves[x.curve].currency) if x.curve in curves else x for x in quotes]
    discounts = discounts_from(tables["curves"]) or _first_discounts(quotes, settings, reading.indices)
    builder = MarketBuilder(settings, document, reading, fixings, curves)
    linked = builder.linked_quotes(quotes, losses_from(tables["lost"], in_use), discounts)
    estimates = dict(zip(*(tables["estimates"].get(name, ()) for name in ("currency", "history")), strict=True))
    source = MarketSource(settings, linked, fixings, estimates, {})
    markets, fixings, lost = source.plain_markets(reading)
    indices, markets = JobFallbacks.of(settings, document, reading).applied(reading.indices, markets, lost)
    trades = build_book(rows, indices, fixings, markets, source, True, problems)
    trades = with_caveats(trades, settings.caveats, settings.as_of)
    book = source.with_markets_of(Snapshot(indices, fixings, markets, trades, lost), reading)
    if problems:
        raise InputError(problems)
    return Job(
        settings=settings,
        models=models,
        indices=indices,
        quotes=quotes,
        markets=dict(book.markets),
        fixings=fixings,
        trades=trades,
        fx={},
        files=[],
        notes=[],
        guesses=[],
        scenarios=[Scenario(BASE)],
        primary_models=arrays.read("primary_model").tolist(),
        lost_markets=book.lost_markets,
        source=source,
    )


def with_trades(job: Job, rows: Sequence[Mapping[str, object]]) -> Job:
    """Return the job with these rows of a trade file in place of its book."""
    problems, document = list[Problem](), Document("the job", {})
    parser = TradeParser(job.settings.reading(job.indices, problems), defaultdict(Spelling))
    parsed = [parser.one_row(Row(Place(str(row["id"])), dict(row))) for row in rows]
    assert job.source is not None
    trades = build_book(parsed, job.indices, job.fixings, job.markets, job.source, True, problems)
    job = job.with_markets_of(trades)
    places, by_type = [row.place for row in parsed], job.settings.primary
    primary = primary_models(trades, places, by_type, job.models, job.markets, document, problems)
    if problems:
        raise InputError(problems)
    return replace(job, trades=trades, primary_models=primary)
