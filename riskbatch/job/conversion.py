"""Other systems' trades are converted into riskbatch's own trade table."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from riskbatch.errors import InputError, Place, Problem, gathering
from riskbatch.files.outputs import check_is_new, write_output
from riskbatch.files.sources import open_source
from riskbatch.files.spreadsheet_text import marked_as_text
from riskbatch.job.book import flaws_of
from riskbatch.job.indices import JobIndices, define_indices
from riskbatch.job.load import job_settings, open_job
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


def convert(files: Sequence[Path], out: Path, parties: Sequence[str] = (), job: Path | None = None) -> Converted:
    """Write the trades in these files to `out` as one CSV table.

    A job lends its `indices`, `files` and `party`. On bad input, raise InputError and write nothing.
    """
    check_is_new(out)
    check_is_outside_stores(out)
    problems: list[Problem] = []
    document = open_job(job or {"as_of": "2000-01-03", "market": "", "portfolio": ""})[0]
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
    write_output(out, written.getvalue().encode())
    return Converted(len(ids), refusals, list(dict.fromkeys(reading.guesses)))
