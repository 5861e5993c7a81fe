"""These errors describe how a job, a run or a single cell can go wrong."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from difflib import get_close_matches

_MOST_CHOICES = 50


@dataclass(frozen=True)
class Place:
    """A place is a position in the input. A table's column is given by its header."""

    file: str
    line: int | None = None
    column: int | str | None = None

    def at(self, column: int | str) -> "Place":
        return Place(self.file, self.line, column)

    def __str__(self) -> str:
        line = "" if self.line is None else f", line {self.line}"
        column = "" if self.column is None else f", column {self.column}"
        return f"{self.file}{line}{column}"


@dataclass(frozen=True)
class Problem:
    place: Place
    cause: str

    def __str__(self) -> str:
        return f"{self.place}: {self.cause}"


class InputError(ValueError):
    """The input is bad, and nothing was written. `problems` lists all that was found."""

    def __init__(self, problems: Iterable[Problem]) -> None:
        self.problems = tuple(problems)
        super().__init__(self.problems)

    @classmethod
    def at(cls, place: Place | str, cause: str) -> "InputError":
        return cls([Problem(Place(place) if isinstance(place, str) else place, cause)])

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


@contextmanager
def gathering(problems: list[Problem]) -> Iterator[None]:
    """Add any InputError's problems to `problems` instead of raising it, so that one run lists them all."""
    try:
        yield
    except InputError as error:
        problems += error.problems


class RunError(RuntimeError):
    """The run could not finish, or the store is that of a run which did not."""


class PricingError(Exception):
    """The cells that depend on the failed step are stored as `failed`, with the message as the reason."""


class Unsupported(Exception):
    """The model cannot price this product honestly; the cell is stored as `unsupported`."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return the end of a message about an unknown word, which gives its nearest match or else the choices."""
    choices = {name.lower(): name for name in known}
    near = get_close_matches(word.lower(), choices, n=1)
    if near:
        return f"; did you mean '{choices[near[0]]}'?"
    listed = ", ".join(list(choices.values())[:_MOST_CHOICES]) + ", ..." * (len(choices) > _MOST_CHOICES)
    return f"; expected one of {listed}" if choices else ""
