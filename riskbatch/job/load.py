"""A job file or mapping is loaded as a validated job. Every problem is gathered before any is raised."""

import hashlib
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from riskbatch import limits
from riskbatch.errors import InputError, Problem, gathering, suggestion
from riskbatch.files.cells import text_of
from riskbatch.files.text import decode, read_bytes
from riskbatch.files.validation import validate
from riskbatch.files.xml_file import is_xml
from riskbatch.files.yaml_file import Document, parse_yaml
from riskbatch.input_file import InputFile
from riskbatch.job.book.collateral import JobCollateral
from riskbatch.job.book.primary import primary_models
from riskbatch.job.book.trades import build_book, currencies_in_use, indices_in_use
from riskbatch.job.caveats import with_caveats
from riskbatch.job.curves import define_curves, indices_named
from riskbatch.job.job import Job
from riskbatch.job.loader import Loader, Memo, in_order
from riskbatch.job.market.fallbacks import JobFallbacks
from riskbatch.job.market.indices import JobIndices, define_indices
from riskbatch.job.ore import with_set_up
from riskbatch.job.schema import JobSettings
from riskbatch.job.valuation_date import AsOf, has_date, parse_as_of
from riskbatch.market.conventions.dates import iso
from riskbatch.market.conventions.indices import Index, canonical_name
from riskbatch.market.suspects.search import suspect_notes
from riskbatch.models.contract import ModelSettings
from riskbatch.readers.context import Reading
from riskbatch.readers.native.model_sets import read_models
from riskbatch.scenarios.passed_exercises import with_lapses_doubted
from riskbatch.scenarios.snapshot import Snapshot

JobInput = str | os.PathLike[str] | Mapping[str, Any]
_STAND_INS = {"as_of": "2000-01-03", "market": "", "portfolio": ""}


def open_job(job: JobInput) -> tuple[Document, Path, list[InputFile]]:
    if isinstance(job, Mapping):
        return Document("the job", dict(job)), Path(), []
    path = Path(job)
    content = read_bytes(path, limits.JOB_FILE_BYTES)
    if is_xml(text := decode(content, str(path))):  # ORE's run file stands for a job of that one key
        return Document(str(path), {"ore": os.path.abspath(path)}), path.parent, []
    document = parse_yaml(text, str(path))
    if not isinstance(document.content, dict):
        raise InputError.at(str(path), "a job is keys and values, starting with as_of, market and portfolio")
    return (
        document,
        path.parent,
        [InputFile("job", path.name, hashlib.sha256(content).hexdigest(), os.path.abspath(path))],
    )


def job_settings(document: Document, problems: list[Problem]) -> tuple[JobSettings, set[str]]:
    """Return the settings, and the keys that were bad. Those take stand-ins, so that the files are checked too."""
    settings = validate(JobSettings, document.content, document, (), problems)
    if settings is not None:
        return settings, set()
    good = {
        key: value
        for key, value in document.content.items()
        if validate(JobSettings, _STAND_INS | {key: value}, document, (), []) is not None
    }
    return JobSettings.model_validate(_STAND_INS | good), {*document.content, *_STAND_INS} - set(good)


def _with_overrides(document: Document, index: str | None, keys: Mapping[str, Any]) -> Document:
    given = {key: value for key, value in keys.items() if value is not None}
    places = {path: place for path, place in document.places.items() if not path or path[0] not in given}
    document = Document(document.name, document.content | given, places)
    if index is not None:
        no_book: dict[str, Any] = {"portfolio": "", "risk": [], "scenarios": None, "primary": {}}
        document = replace(document, content=document.content | no_book)
    return document


def _from_here(keys: Mapping[str, Any]) -> dict[str, Any]:
    """Make the paths in these keys absolute: a caller's file is found from the current folder, not from the job's."""

    def absolute(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return list(map(absolute, value))
        return os.path.abspath(os.path.expanduser(value)) if isinstance(value, str | os.PathLike) else value

    return {
        key: absolute(value) if key in ("market", "portfolio", "fixings", "ore") else value
        for key, value in keys.items()
    }


def _models(
    settings: JobSettings, document: Document, folder: Path, problems: list[Problem]
) -> dict[str, ModelSettings]:
    models: dict[str, ModelSettings] = {}
    with gathering(problems):
        models = read_models(settings.models, document, folder, problems, settings.model_defaults)
    for name, model in models.items() if "corr" in settings.risk else ():
        try:
            model.with_decay_shift(-settings.bumps.correlation_decay)
        except ValueError as error:
            problems.append(Problem(document.place("models", name), f"models.{name}: {error}; leave corr out of risk"))
    return models


def _note_undated_market(written: Any, settings: JobSettings, reading: Reading) -> None:
    """Add a note if `as_of` is overridden but the market's file names do not follow it.

    Yesterday's file under today's date would give prices that look right.
    """
    with suppress(ValueError):
        if written and reading.spelling.date(written) != settings.as_of and not any(map(has_date, settings.market)):
            reading.notes.append(
                f"the job's own as_of is {text_of(written)}, and its market's file names have no {{as_of}}; "
                f"quotes with no date of their own are taken as those of {iso(settings.as_of)}"
            )


def load_job(
    job: JobInput,
    index: str | None = None,
    scenarios: Any = None,
    spread: Callable[..., list[Any]] | None = None,
    as_of: AsOf = None,
    keys: Mapping[str, Any] | None = None,
    memo: Memo | None = None,
) -> Job:
    """Load and validate a job, or raise InputError with every problem found.

    With an `index`, load that index's market and no trades. `spread` is a `Spread` over workers, which takes the job's
    batch settings first. `scenarios`, `as_of` and any other `keys` replace the job's own.
    """
    document, folder, files = open_job(job)
    written, overrides = document.content.get("as_of"), {"scenarios": scenarios, "as_of": as_of and parse_as_of(as_of)}
    overrides |= _from_here(keys or {})
    if overrides["as_of"] == "today":  # any other date among the keys is validated with the rest of the job
        overrides["as_of"] = parse_as_of("today")
    set_up, problems = with_set_up(_with_overrides(document, index, overrides), folder), list[Problem]()
    document, files = set_up.document, files + set_up.files
    settings, bad_keys = job_settings(document, problems)
    models = _models(settings, document, folder, problems)
    defined = define_indices(settings, document, problems)
    if "indices" in bad_keys or len(defined) < len(settings.indices):
        raise InputError(problems)  # every row on such an index would only repeat the problem
    indices: Mapping[str, Index] = JobIndices(defined, settings.job_calendars())
    curves = define_curves(settings.curves, indices, document, problems)
    if "curves" in bad_keys or len(curves) < len(settings.curves):
        raise InputError(problems)
    reading = settings.reading(indices, problems)
    loader = Loader(settings, bad_keys, document, folder, reading, files)
    reading.notes.extend(set_up.notes)
    _note_undated_market(written, settings, reading)

    rows, named = (
        loader.trade_rows() if index is None else [],
        [*settings.discount.values(), *settings.turns, index or ""],
    )
    reading.in_use.update(indices_in_use(rows), defined, map(canonical_name, named), indices_named(curves))
    (collateral := JobCollateral(settings.collateral, indices, curves)).check(document, problems)
    reading.notes.extend(collateral.unused([row.text for row in rows]))
    currencies, is_linked = currencies_in_use(rows, collateral)
    reading.in_use.update(collateral.curves_named, map(canonical_name, settings.fx.curves.values()))
    fallbacks = JobFallbacks.of(settings, document, reading)
    reading.in_use.update(fallbacks.replacements(reading.in_use))
    if index is not None and index not in indices:
        raise InputError.at(document.name, f"unknown index '{index}'{suggestion(index, indices)}")
    choices = replace(settings.quote_choices(currencies if index is None else {indices[index].currency}), curves=curves)
    choices = loader.with_links(
        choices, is_linked or any("-IN-" in name.upper() for name in settings.discount.values())
    )
    inputs = loader.market(choices) if memo is None else loader.remembered_market(choices, memo)
    quotes, markets, fixings, lost, source = inputs
    indices, markets = fallbacks.applied(indices, markets, lost)
    # The limits on sweeps come before the book is built, unless its trades decide which markets are shocked.
    sweeps = () if is_linked else loader.scenarios(models, markets, choices, len(rows), quotes)
    trades = build_book(
        rows,
        indices,
        fixings,
        markets,
        source,
        settings.on_bad_trade == "fail",
        problems,
        None if spread is None or problems else partial(spread, settings.batch),
    )
    trades = with_caveats(trades, settings.caveats, settings.as_of)
    book = source.with_markets_of(Snapshot(indices, fixings, markets, trades, lost), reading)
    markets, lost = dict(book.markets), dict(book.lost_markets)
    sweeps = sweeps or loader.scenarios(models, markets, choices, len(rows), quotes)
    currencies = {trade.currency for trade in trades if trade.currency in markets or trade.key}
    fx = loader.fx(quotes, currencies, is_stated := "reporting_currency" in set_up.own_keys)
    settings = settings if fx or is_stated else settings.model_copy(update={"reporting_currency": None})
    for key, roles in (pair for pair in reading.stated.unit_roles.items() if len(pair[1]) > 1):
        cause = f"files.units: '{key}' is a column of the {' and the '.join(sorted(roles))}; write {min(roles)}.{key}"
        problems.append(Problem(document.place("files", "units", key), cause))
    places = [row.place for row in rows]
    primary = primary_models(trades, places, settings.primary, models, markets, document, problems) if models else []
    if problems:
        raise InputError(in_order(problems, document.name))
    return Job(
        settings=settings,
        models=models,
        indices=indices,
        quotes=quotes,
        markets=markets,
        fixings=fixings,
        trades=with_lapses_doubted(book),
        fx=fx,
        files=files,
        notes=list(dict.fromkeys([*reading.guesses, *reading.notes, *suspect_notes(markets, fixings)])),
        guesses=list(dict.fromkeys(reading.guesses)),
        scenarios=sweeps,
        primary_models=primary,
        spellings=[row.spelling for row in rows],
        lost_markets=lost,
        source=source,
    )
