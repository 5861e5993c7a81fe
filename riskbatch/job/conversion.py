"""Other systems' trades, written as our own table."""

import csv
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from riskbatch.errors import InputError, Place, Problem, gathering
from riskbatch.files.sources import open_source
from riskbatch.job.book import flaws_of
from riskbatch.job.indices import JobIndices, define_indices
from riskbatch.job.load import job_settings, open_job
from riskbatch.readers.context import Reading
from riskbatch.readers.native.trade_rules import REQUIRED_COLUMNS
from riskbatch.readers.portfolios import Portfolios


class Converted(NamedTuple):
    trades: int
    refusals: dict[str, tuple[str, str]]  # the status and the reason, by id
    guesses: list[str]


def convert(files: Sequence[Path], out: Path, parties: Sequence[str] = (), job: Path | None = None) -> Converted:
    """A job lends its `indices`, `files` and `party`. Raises InputError, and then writes nothing."""
    problems: list[Problem] = []
    document = open_job(job or {"as_of": "2000-01-03", "market": "", "portfolio": ""})[0]
    settings = job_settings(document, problems)[0]
    indices = JobIndices(define_indices(settings.indices, document, problems))
    reading = Reading(settings.as_of, settings.files, indices, problems)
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
                labels = {
                    name: text
                    for name, text in rows[0].items()
                    if name in ("id", "currency", "book") or name.startswith("tag_")
                }
                refusal = trade.refusal or (("failed", flaws) if (flaws := flaws_of(trade, indices)) else None)
                table += [labels | {"type": refusal[0], "reason": refusal[1]}] if refusal else rows
                refusals |= {labels["id"]: refusal} if refusal else {}
                ids[labels["id"]] += 1
    problems += [
        Problem(Place(str(files[-1])), f"the trade '{name}' is there twice") for name, count in ids.items() if count > 1
    ]
    if problems:
        raise InputError(problems)
    columns = dict.fromkeys([*REQUIRED_COLUMNS[:2], "leg", *REQUIRED_COLUMNS, *(name for row in table for name in row)])
    try:
        with out.open("x", encoding="utf-8", newline="") as written:
            writer = csv.DictWriter(written, list(columns))
            writer.writeheader()
            writer.writerows(table)
    except OSError as error:
        raise InputError.at(str(out), f"cannot write it: {error.strerror}") from None
    return Converted(len(ids), refusals, list(dict.fromkeys(reading.guesses)))
