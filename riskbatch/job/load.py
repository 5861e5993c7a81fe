"""From a job file or mapping to a validated job. Every problem is gathered before any is raised."""

import hashlib
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from riskbatch.errors import InputError, Place, Problem, suggestion
from riskbatch.job import limits
from riskbatch.job.book import Trade, build_book, row_currency
from riskbatch.job.fixings_file import FixingsReader
from riskbatch.job.markets import fx_rates, lay_out_markets, read_days, read_market_files
from riskbatch.job.model_sets import read_models
from riskbatch.job.primary import primary_models
from riskbatch.job.schema import IndexConventions, JobSettings
from riskbatch.job.sources import Source, is_source, open_source
from riskbatch.job.sweeps import SweepReader
from riskbatch.job.text import decode, read_bytes
from riskbatch.job.trade_file import TradeRow, read_trades
from riskbatch.job.validation import validate
from riskbatch.job.yaml_file import Document, parse_yaml
from riskbatch.market.dates import iso
from riskbatch.market.fixings import Fixings
from riskbatch.market.indices import BUILT_IN, Index, canonical_name, make_index
from riskbatch.market.market_data import MarketData
from riskbatch.market.quotes import Quote
from riskbatch.models.contract import ModelSettings
from riskbatch.scenarios.shocks import Scenario

JobInput = str | os.PathLike[str] | Mapping[str, Any]
_STAND_INS = {"as_of": "2000-01-03", "market": "", "portfolio": ""}


@dataclass(frozen=True)
class Job:
    settings: JobSettings
    models: dict[str, ModelSettings]
    indices: Mapping[str, Index]
    quotes: list[Quote]
    markets: dict[str, MarketData]
    fixings: Fixings
    trades: list[Trade]
    fx: dict[str, float]  # to the reporting currency; empty if there is none
    files: list[tuple[str, str, str]]  # role, name and hash
    notes: list[str]
    scenarios: Sequence[Scenario]
    primary_models: list[str]

    def resolved(self) -> dict[str, Any]:
        """The job with every default filled in, and its files by name alone."""
        settings = self.settings.model_dump(
            mode="json", exclude={"market", "portfolio", "fixings", "models", "scenarios"}
        )
        settings["indices"] = {
            name: conventions.model_dump(mode="json", exclude_none=True)
            for name, conventions in self.settings.indices.items()
        }
        files = {
            role: [name for kind, name, _ in self.files if kind == role] for role in ("market", "portfolio", "fixings")
        }
        models = {name: each.model_dump(mode="json", exclude=each.unwritten_keys) for name, each in self.models.items()}
        return settings | files | {"models": models}


class _Indices(Mapping[str, Index]):
    """The job's indices and the built-in ones, whose calendars load only if they are used."""

    def __init__(self, defined: dict[str, Index]) -> None:
        self._made = defined
        self._names = list(dict.fromkeys([*defined, *BUILT_IN]))

    def __getitem__(self, name: str) -> Index:
        if name not in self._made and name in BUILT_IN:
            self._made[name] = make_index(name)
        return self._made[name]

    def __contains__(self, name: object) -> bool:
        return name in self._made or name in BUILT_IN

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


@contextmanager
def _gathering(problems: list[Problem]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        problems += error.problems


def open_job(job: JobInput) -> tuple[Document, Path, list[tuple[str, str, str]]]:
    if isinstance(job, Mapping):
        return Document("the job", dict(job)), Path(), []
    path = Path(job)
    content = read_bytes(path, limits.JOB_FILE_BYTES)
    document = parse_yaml(decode(content, str(path)), str(path))
    if not isinstance(document.content, dict):
        raise InputError.at(str(path), "a job is keys and values, starting with as_of, market and portfolio")
    return document, path.parent, [("job", path.name, hashlib.sha256(content).hexdigest())]


def _settings(document: Document, problems: list[Problem]) -> tuple[JobSettings, set[str]]:
    """The settings, and the keys that were bad. Those take stand-ins, so that the files are checked too."""
    settings = validate(JobSettings, document.content, document, (), problems)
    if settings is not None:
        return settings, set()
    good = {
        key: value
        for key, value in document.content.items()
        if validate(JobSettings, _STAND_INS | {key: value}, document, (), []) is not None
    }
    return JobSettings.model_validate(_STAND_INS | good), {*document.content, *_STAND_INS} - set(good)


def _define_indices(
    given: Mapping[str, IndexConventions], document: Document, problems: list[Problem]
) -> dict[str, Index]:
    defined = {}
    for name, conventions in given.items():
        try:
            overrides = {key: value for key, value in conventions if value is not None}
            defined[canonical_name(name)] = make_index(canonical_name(name), **overrides)
        except ValueError as error:
            problems.append(Problem(document.place("indices", name), f"indices.{name}: {error}"))
    return defined


def load_job(job: JobInput, index: str | None = None, scenarios: Any = None) -> Job:
    """Raises InputError with every problem that it finds. With an index, it loads that market and no trades."""
    document, folder, files = open_job(job)
    if scenarios is not None:
        places = {path: place for path, place in document.places.items() if path[:1] != ("scenarios",)}
        document = Document(document.name, document.content | {"scenarios": scenarios}, places)
    if index is not None:
        document = replace(
            document, content=document.content | {"portfolio": "", "risk": [], "scenarios": None, "primary": {}}
        )
    problems: list[Problem] = []
    notes: list[str] = []
    settings, bad = _settings(document, problems)

    models: dict[str, ModelSettings] = {}
    with _gathering(problems):
        models = read_models(settings.models, document, folder, problems)
    for name, model in models.items() if "corr" in settings.risk else ():
        try:
            model.with_decay_shift(-settings.bumps.correlation_decay)
        except ValueError as error:
            problems.append(Problem(document.place("models", name), f"models.{name}: {error}; leave corr out of risk"))

    defined = _define_indices(settings.indices, document, problems)
    if "indices" in bad or len(defined) < len(settings.indices):
        raise InputError(problems)  # every row on such an index would only repeat the problem
    indices = _Indices(defined)

    def sources(role: str, listed: Any = None) -> list[Source]:
        opened = []
        listed = getattr(settings, role) if listed is None else listed
        for n, given in enumerate([] if role in bad else listed if isinstance(listed, list) else [listed]):
            if not is_source(given):
                problems.append(Problem(document.place(role), f"{role}: expected a file's path or a DataFrame"))
                continue
            with _gathering(problems):
                opened.append(open_source(given, folder, role, document.place(role, n), settings.files.encoding, notes))
                files.append((role, Path(opened[-1].name).name, opened[-1].sha256))
        return opened

    year = int(iso(settings.as_of)[:4])
    rows: list[TradeRow] = []
    for source in sources("portfolio") if index is None else ():
        with _gathering(problems):
            rows += read_trades(source, settings.files, year, indices, problems, notes)
    reader = FixingsReader(settings.files, indices, problems, notes)
    for source in sources("fixings"):
        with _gathering(problems):
            reader.read(source, year)
    fixings = reader.fixings(settings.as_of)
    trades = build_book(rows, indices, fixings, settings.on_bad_trade == "fail", problems)

    currencies = {row_currency(row, indices) for row in rows} - {""}
    if index is not None:
        if index not in indices:
            raise InputError.at(document.name, f"unknown index '{index}'{suggestion(index, indices)}")
        currencies = {indices[index].currency}
    market_sources, known_problems = sources("market"), len(problems)
    if "as_of" in bad:
        raise InputError(problems)
    quotes = read_market_files(market_sources, settings, indices, currencies, problems, notes)
    if not quotes and currencies and market_sources and len(problems) == known_problems:
        problems.append(
            Problem(document.place("market"), f"market: it has no quotes in {', '.join(sorted(currencies))}")
        )
    markets = lay_out_markets(quotes, settings, document, indices, fixings, currencies, problems, notes)
    fx: dict[str, float] = {}
    if settings.reporting_currency is not None:
        with _gathering(problems):
            fx = fx_rates(quotes, settings.reporting_currency, markets, document.place("reporting_currency"))
    sweeps = SweepReader(
        folder,
        settings.files,
        models,
        markets,
        lambda given: sources("scenarios", given),
        lambda found: read_days(found, settings, indices, currencies, problems),
        problems,
        notes,
    ).read(settings.scenarios, document)
    if len(rows) * len(models) * len(sweeps) > limits.RESULT_CELLS:
        problems.append(
            Problem(Place(document.name), f"the results would be over the limit of {limits.RESULT_CELLS:,} cells")
        )
    primary = (
        primary_models(trades, [row.place for row in rows], settings.primary, models, document, problems)
        if models
        else []
    )
    if problems:
        raise InputError(
            sorted(
                dict.fromkeys(problems),
                key=lambda each: (each.place.file != document.name, each.place.file, each.place.line or 0),
            )
        )
    return Job(
        settings,
        models,
        indices,
        quotes,
        markets,
        fixings,
        trades,
        fx,
        files,
        list(dict.fromkeys(notes)),
        sweeps,
        primary,
    )
