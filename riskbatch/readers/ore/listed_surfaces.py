"""The job key `surfaces` says which of ORE's keys make each index's volatilities and correlations."""

from contextlib import suppress
from fnmatch import fnmatchcase
from functools import lru_cache
from typing import Literal

from pydantic import Field, field_validator

from riskbatch.market.conventions.dates import Tenor
from riskbatch.models.units import Section

PARTS = {"SWAPTION": "swaption", "CAPFLOOR": "cap", "CORRELATION": "correlation"}


@lru_cache(maxsize=4096)
def _meaning(token: str) -> object:
    """Return a key's field in a form in which 12M is 1Y, and 0.010 is 0.01."""
    for parse in (float, Tenor.parse):
        with suppress(ValueError):
            return parse(token)
    return token


@lru_cache(maxsize=1024)
def _fields(pattern: str) -> list[frozenset[object] | str]:
    return [
        token if "*" in token else frozenset(_meaning(each.strip()) for each in token.strip("{}").split(","))
        for token in pattern.upper().split("/")
    ]


def _matches(tokens: list[str], pattern: str) -> bool:
    return len(tokens) == len(fields := _fields(pattern)) and all(
        fnmatchcase(token, field) if isinstance(field, str) else _meaning(token) in field
        for token, field in zip(tokens, fields, strict=True)
    )


class ListedSurface(Section):
    index: str
    quotes: list[str] = Field(min_length=1)  # patterns, in which a field may be * or a set such as {1Y,2Y}
    caplets: bool = False  # whether CAPFLOOR keys are each of one caplet, by its expiry
    stripping: Literal["flat", "linear"] = "flat"  # of the caplets' volatilities between two terms of caps

    @field_validator("quotes")
    @classmethod
    def _are_of_one_part(cls, patterns: list[str]) -> list[str]:
        if len(types := {pattern.upper().partition("/")[0] for pattern in patterns}) > 1 or not types <= set(PARTS):
            raise ValueError(f"the patterns of one surface all start with one of {', '.join(PARTS)}")
        return patterns

    @property
    def part(self) -> str:
        return PARTS[self.quotes[0].upper().partition("/")[0]]

    def lists(self, tokens: list[str]) -> bool:
        return any(_matches(tokens, pattern) for pattern in self.quotes)
