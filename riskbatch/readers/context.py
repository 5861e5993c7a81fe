"""What the readers are told of a job, and where they leave what they find."""

import codecs
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from riskbatch.errors import Problem
from riskbatch.files.cells import DateOrder, Spelling
from riskbatch.market.conventions.dates import iso
from riskbatch.market.conventions.indices import Index
from riskbatch.models.units import Section


def _encoding(value: Any) -> str:
    try:
        b"".decode(codecs.lookup(str(value)).name)
        "a".encode(str(value))
    except LookupError:
        raise ValueError(f"unknown encoding '{value}'") from None
    return str(value)


class FileSettings(Section):
    date_order: DateOrder | None = None
    decimal: Literal[".", ","] | None = None
    encoding: Annotated[str, BeforeValidator(_encoding)] | None = None
    duplicate_quotes: Literal["error", "first"] = "error"

    def spelling(self, year: int = 2000) -> Spelling:
        """What the job states of every file. Two-digit years are read as near this one."""
        return Spelling(self.decimal, self.date_order, year)


@dataclass(frozen=True)
class Reading:
    as_of: int
    files: FileSettings
    indices: Mapping[str, Index]
    problems: list[Problem]
    notes: list[str]

    @property
    def spelling(self) -> Spelling:
        return self.files.spelling(int(iso(self.as_of)[:4]))


@dataclass(frozen=True)
class QuoteChoices:
    """Which of a market file's quotes the job wants."""

    currencies: Collection[str]
    ignored: Sequence[str]  # patterns of labels or keys
    with_futures: bool
    with_fx: bool
    own_spot_days: Collection[str]  # the indices whose spot lag the job sets

    def ignores(self, label: str) -> bool:
        return any(fnmatchcase(label.upper(), pattern.upper()) for pattern in self.ignored)
