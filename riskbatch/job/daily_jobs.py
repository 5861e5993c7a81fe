"""A series of daily markets becomes one job for each date, which needs no file."""

from collections.abc import Mapping
from typing import Any

from riskbatch.errors import InputError, Place, Problem
from riskbatch.files.cells import Spelling
from riskbatch.files.sources import Source, open_source
from riskbatch.files.validation import validate
from riskbatch.job.load import JobInput, open_job
from riskbatch.job.ore import with_set_up
from riskbatch.market.conventions.dates import iso
from riskbatch.readers.context import FileSettings, Reading
from riskbatch.readers.dated_files import by_date


def daily_jobs(job: JobInput) -> dict[int, dict[str, Any]]:
    """Return a job for each date. The job's `market` is files that hold many dates, or maps each date to its files."""
    document, folder, _ = open_job(job)
    document = with_set_up(document, folder).document
    content: dict[str, Any] = document.content
    problems: list[Problem] = []
    settings = validate(FileSettings, content.get("files", {}), document, ("files",), problems) or FileSettings()

    def opened(given: Any, role: str) -> list[Source]:
        listed = given if isinstance(given, list | tuple) else [] if given is None else [given]
        return [open_source(each, folder, role, document.place(role), settings.encoding, []) for each in listed]

    markets: dict[int, list[Source]] = {}
    if isinstance(content.get("market"), Mapping):
        for date, given in content["market"].items():
            try:
                markets.setdefault(Spelling().date(date), []).extend(opened(given, "market"))
            except ValueError as error:
                problems.append(Problem(document.place("market"), f"market: {error}"))
    else:
        for source in opened(content.get("market"), "market"):
            for date, part in by_date(source, Reading(0, settings, {}, problems)).items():
                markets.setdefault(date, []).append(part)
    if problems or not markets:
        raise InputError(problems or [Problem(Place(document.name), "market: it has no dated quotes")])
    shared = content | {"fixings": opened(content.get("fixings"), "fixings")}
    return {date: shared | {"as_of": iso(date), "market": markets[date]} for date in sorted(markets)}
