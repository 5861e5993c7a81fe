"""This module formats tables and numbers for a terminal or a log. Nothing from a user's files is read as markup."""

import math
import os
import re
import textwrap
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from rich import box
from rich.cells import cell_len
from rich.console import Console, ConsoleOptions, RenderableType
from rich.table import Table
from rich.text import Text

_GAP, _LONGEST_WORD = 2, 24
_FIGURE = re.compile(r"\W*\d[\d,.-]*\W*")


def make_console(stderr: bool = False) -> Console:
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not (console.is_terminal or "COLUMNS" in os.environ):
        console.width = 200  # a log has no edge to wrap at
    return console


def printable(text: object) -> str:
    """Replace control characters with spaces, since they could move the cursor or forge a log line."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", str(text))


def money(value: float) -> str:
    if math.isnan(value):
        return "-"
    return f"{value + 0.0:,.0f}" if abs(value) >= 100 else "0" if abs(value) < 0.005 else f"{value:,.2f}"


def with_error(value: float, error: float) -> str:
    return f"{money(value)} ± {money(error)}" if error >= 0.005 else money(value)


def percent(rate: float) -> str:
    return "-" if math.isnan(rate) else f"{100 * rate:.4f}%"


def say(console: Console, text: str, style: str | None = None) -> None:
    """Print a message.

    On a terminal it wraps between words, so that no figure or path is split. In a log it stays on one line.
    """
    for line in _wrapped(printable(text), console.width) if console.is_terminal else [printable(text)]:
        console.print(line, style=style, soft_wrap=True)


def _wrapped(text: str, width: int) -> list[str]:
    return textwrap.wrap(text, width, break_long_words=False, break_on_hyphens=False) or [""]


@dataclass(frozen=True)
class _Column:
    name: str
    cells: list[str]
    is_text: bool

    @cached_property
    def widths(self) -> tuple[int, int]:
        """The widths are the least and the most that the column can take.

        Text breaks between words, and within a very long word that is not a figure.
        """
        most = max(map(cell_len, [self.name, *self.cells]))
        if not self.is_text:
            return most, most
        words = {word for cell in (self.name, *self.cells) for word in cell.split()}
        least = max(
            (cell_len(word) if _FIGURE.fullmatch(word) else min(cell_len(word), _LONGEST_WORD) for word in words),
            default=1,
        )
        return max(least, min(most, _LONGEST_WORD)), max(most, 1)


@dataclass(frozen=True)
class PagedTable:
    """A paged table that is too wide goes on in further tables, each of which repeats the first columns."""

    title: str
    columns: list[_Column]
    keys: int

    def _pages(self, width: int) -> Iterator[list[_Column]]:
        def fits(columns: Sequence[_Column]) -> bool:
            return sum(column.widths[0] + _GAP for column in columns) <= width

        widest = max(self.columns[self.keys :] or self.columns, key=lambda column: column.widths[0])
        count = next((n for n in range(self.keys, 0, -1) if fits([*self.columns[:n], widest])), 0)
        page = keys = self.columns[:count]
        for column in self.columns[count:]:
            if len(page) > count and not fits([*page, column]):
                yield page
                page = keys
            page = [*page, column]
        yield page

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> Iterator[RenderableType]:
        yield from (Text(line, "bold") for line in _wrapped(self.title, options.max_width))
        for page in self._pages(options.max_width):
            made = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
            spare = options.max_width - sum(column.widths[0] + _GAP for column in page)
            for column in page:
                least, most = column.widths
                extra, justify = max(min(most - least, spare), 0), "left" if column.is_text else "right"
                made.add_column(Text(column.name), justify=justify, overflow="fold", width=least + extra)  # type: ignore[arg-type]
                spare -= extra
            for row in zip(*(column.cells for column in page), strict=True):
                made.add_row(*map(Text, row))
            yield from (made, Text())


def table(
    title: str,
    columns: Sequence[str],
    rows: Iterable[Sequence[Any]],
    text_columns: int = 1,
    prose: Collection[str] = (),
) -> PagedTable:
    """Build a table whose first `text_columns` columns, and those in `prose`, are words.

    The rest are numbers, which are never split or cut.
    """
    cells = [list(map(printable, row)) for row in rows]
    made = [
        _Column(printable(name), [row[n] for row in cells], n < text_columns or name in prose)
        for n, name in enumerate(columns)
    ]
    return PagedTable(printable(title), made, min(text_columns, len(made)))
