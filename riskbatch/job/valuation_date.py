"""A valuation date can be given apart from the job, and file names can hold it."""

import datetime
import os
import re
from typing import Any

from riskbatch.errors import InputError
from riskbatch.files.cells import Spelling
from riskbatch.market.conventions.dates import iso

AsOf = str | datetime.date | None
_PLACEHOLDER = re.compile(r"\{as_of(?::([^{}]+))?\}")


def parse_as_of(given: str | datetime.date) -> str:
    try:
        return iso(Spelling().date(datetime.date.today() if given == "today" else given))
    except ValueError as error:
        raise InputError.at("as_of", f"{str(error).split('; set the job key')[0]}; write it as 2026-06-15") from None


def has_date(name: Any) -> bool:
    return isinstance(name, str | os.PathLike) and bool(_PLACEHOLDER.search(os.fspath(name)))


def with_date(name: Any, as_of: int) -> Any:
    """Return a file name with `{as_of}` or `{as_of:%Y%m%d}` filled in. Anything else comes back as it is."""
    if not has_date(name):
        return name
    date = datetime.date.fromisoformat(iso(as_of))
    return _PLACEHOLDER.sub(lambda match: date.strftime(match[1] or "%Y-%m-%d"), os.fspath(name))
