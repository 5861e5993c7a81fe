"""Other systems' trades are converted into riskbatch's own trade table, and an ORE set-up into a job."""

import csv
import io
import json
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import yaml

from riskbatch import limits
from riskbatch.errors import InputError, Place, Problem, gathering
from riskbatch.files.outputs import check_is_new, write_output, writing_to
from riskbatch.files.sources import open_source
from riskbatch.files.spreadsheet_text import marked_as_text
from riskbatch.files.text import read_bytes
from riskbatch.files.yaml_file import Document
from riskbatch.job.book.trades import flaws_of
from riskbatch.job.load import job_settings, load_job, open_job
from riskbatch.job.market.indices import JobIndices, define_indices
from riskbatch.job.ore import is_run_file, with_set_up
from riskbatch.readers.native.trade_rules import REQUIRED_COLUMNS
from riskbatch.readers.portfolios import Portfolios
from riskbatch.storage.protection import check_is_outside_stores

_NUMBER = re.compile(r"[-+]?[\d.]+(e[-+]?\d+)?%?", re.IGNORECASE)


class Converted(NamedTuple):
    trades: int
    refusals: dict[str, tuple[str, str]]  # the status and the reason, by id
    guesses: list[str]


def _is_label(column: str) -> bool:
    return column in ("id", "currency", "book", "collateral") or column.startswith("tag_")


def _as_cell(column: str, text: object) -> object:
    """Return a cell marked as text, unless it is a term that is a plain number, which a spreadsheet may work out."""
    if not isinstance(text, str) or (not _is_label(column) and _NUMBER.fullmatch(text)):
        return text
    return marked_as_text(text)


def _labels(row: dict[str, str]) -> dict[str, str]:
    return {name: text for name, text in row.items() if _is_label(name)}


def _with_refused(table: list[dict[str, str]], reasons: dict[str, str]) -> Iterator[dict[str, str]]:
    """Yield the table's rows, with one unsupported row in place of each trade that has a reason."""
    for name, group in groupby(table, lambda row: row["id"]):
        rows = list(group)
        yield from [_labels(rows[0]) | {"type": "unsupported", "reason": reasons[name]}] if name in reasons else rows


def _trade_table(files: Sequence[Path], parties: Sequence[str], document: Document) -> tuple[bytes, Converted]:
    problems: list[Problem] = []
    settings = job_settings(document, problems)[0]
    indices = JobIndices(define_indices(settings, document, problems), settings.job_calendars())
    reading = settings.reading(indices, problems)
    portfolios, table, refusals, ids = (
        Portfolios(reading, parties or settings.party),
        [],
        dict[str, tuple[str, str]](),
        Counter[str](),
    )
    for file in files:
        with gathering(problems):
            source = open_source(file, Path(), "portfolio", Place(str(file)), settings.files.encoding, reading.guesses)
            if (trades := portfolios.translated(source)) is None:
                raise InputError.at(
                    source.name, "this is not ORE's XML, FpML or Strata's CSV; a job reads any other table as it is"
                )
            for trade, rows in trades:
                labels = _labels(rows[0]) | {"currency": trade.currency}
                refusal = trade.refusal or (("failed", flaws) if (flaws := flaws_of(trade, indices)) else None)
                table += [labels | {"type": refusal[0], "reason": refusal[1]}] if refusal else rows
                refusals |= {labels["id"]: refusal} if refusal else {}
                ids[labels["id"]] += 1
    if superseded := {name: reason for name, reason in portfolios.superseded().items() if name not in refusals}:
        refusals |= {name: ("unsupported", reason) for name, reason in superseded.items()}
        table = list(_with_refused(table, superseded))
    problems += [
        Problem(Place(str(files[-1])), f"the trade '{name}' is there twice") for name, count in ids.items() if count > 1
    ]
    if problems:
        raise InputError(problems)
    columns = dict.fromkeys([*REQUIRED_COLUMNS[:2], "leg", *REQUIRED_COLUMNS, *(name for row in table for name in row)])
    writer = csv.DictWriter(written := io.StringIO(), list(columns))
    writer.writeheader()
    writer.writerows({name: _as_cell(name, text) for name, text in row.items()} for row in table)
    return written.getvalue().encode(), Converted(len(ids), refusals, list(dict.fromkeys(reading.guesses)))


def _as_native_job(run_file: Path, out: Path) -> tuple[dict[Path, bytes], Converted]:
    """Return the files of a job that needs none of a set-up's, by path. `out` is its YAML file, or a new folder."""
    loaded, document = load_job(run_file), with_set_up(*open_job(run_file)[:2]).document
    keys, is_file = dict(document.content), out.suffix.lower() in (".yaml", ".yml")
    job, stem = (out, f"{out.stem}-") if is_file else (out / "job.yaml", "")
    trades, converted = _trade_table(list(map(Path, keys["portfolio"])), (), document)
    files = {f"{stem}trades.csv": trades}
    keys |= {"portfolio": f"{stem}trades.csv", "reporting_currency": loaded.settings.reporting_currency}
    for role in ("market", "fixings"):
        paths, keys[role] = [Path(file.path) for file in loaded.files if file.role == role], []
        for n, path in enumerate(paths, 1):
            keys[role].append(name := f"{stem}{role}{f'-{n}' * (len(paths) > 1)}{''.join(path.suffixes[-2:])}")
            files[name] = read_bytes(path, limits.DATA_FILE_BYTES)
    if not keys["market"]:
        raise InputError.at(str(run_file), "none of its market files can be read")
    stated = json.loads(json.dumps({key: value for key, value in keys.items() if value is not None}))  # with no aliases
    text = yaml.safe_dump(stated, sort_keys=False, default_flow_style=None, width=120)
    if len(text) > limits.JOB_FILE_BYTES:
        raise InputError.at(str(run_file), "as a job, it would be over the limit on a job file's size")
    return {job.with_name(name): content for name, content in files.items()} | {job: text.encode()}, converted


def convert(files: Sequence[Path], out: Path, parties: Sequence[str] = (), job: Path | None = None) -> Converted:
    """Write the trades in these files to `out` as one CSV table, or the set-up of ORE's run file as a job.

    A job lends its `indices`, `files` and `party`. On bad input, raise InputError and write nothing.
    """
    check_is_new(out)
    check_is_outside_stores(out)
    if not any(map(is_run_file, files)):
        document = with_set_up(*open_job(job or {"as_of": "2000-01-03", "market": "", "portfolio": ""})[:2]).document
        trades, converted = _trade_table(files, parties, document)
        write_output(out, trades)
        return converted
    if len(files) > 1 or job is not None or out.suffix.lower() == ".csv":
        cause = "a run file is converted alone and with no --job, and --out names a new folder or a YAML file"
        raise InputError.at(str(files[0]), cause)
    contents, converted = _as_native_job(files[0], out)
    for path in contents:
        check_is_new(path)
    if out not in contents:
        with writing_to(out):
            out.mkdir()
    for path, content in contents.items():  # the job comes last, so that one which is there is whole
        write_output(path, content)
    return converted
