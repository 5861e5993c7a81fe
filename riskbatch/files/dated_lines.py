"""Lines that start with a date and end in a number are read here in bulk, where every day has the same lines."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

DATE = r"\d{4}-\d\d-\d\d|\d{8}"
_DATE, _DATES = re.compile(DATE, re.ASCII), re.compile(f"(?=({DATE}))")
_DELIMITER = re.compile(r"([ \t,;|])[^ \t,;|\n]*$", re.MULTILINE)
_IN_NUMBERS = b"-+.0123456789eE\r\n"
_WITH_EXPONENT = re.compile(rb"-?\d+(\.\d+)?[eE][-+]?\d\d?\r?")
_WIDEST_NUMBER = 32  # characters
_MOST_CHARACTERS = 2**20  # at a time, so that they stay in cache


class Days(NamedTuple):
    dates: list[str]  # as they are written
    values: NDArray[np.float64]  # by day and line
    end: int  # in the text


def _numbers(lines: bytes) -> NDArray[np.float64]:
    """Return the number on each line. Raise ValueError unless each is a plain one."""
    if lines.translate(None, _IN_NUMBERS):
        raise ValueError("some line has no plain number")
    cells = lines[:-1].split(b"\n")
    with_exponents = (cell for cell in cells if b"e" in cell.lower()) if b"e" in lines or b"E" in lines else ()
    if not all(map(_WITH_EXPONENT.fullmatch, with_exponents)):
        raise ValueError("some line has an odd exponent")
    return np.fromiter(map(float, cells), np.float64, len(cells))


@dataclass(frozen=True)
class DayForm:
    """A day's form is all that stands on its lines between the date and the number, which is the last cell."""

    pieces: list[bytes]  # an empty one and then each line's, so that a date joins them
    widths: NDArray[np.int64]  # of each line before its number
    date_width: int
    dates_within: frozenset[str]  # on such a day, a line could mean something else

    @classmethod
    def of(cls, lines: str, date: str) -> "DayForm":
        """Return the form of these lines, which all start with this date."""
        delimiter = found[1] if (found := _DELIMITER.search(lines)) else " "
        keys = [line[len(date) :].rpartition(delimiter)[0] + delimiter for line in lines.rstrip("\n").split("\n")]
        pieces = [key.encode(errors="surrogatepass") for key in keys]
        widths = len(date) + np.array(list(map(len, pieces)))
        return cls([b"", *pieces], widths, len(date), frozenset(_DATES.findall("\n".join(keys))))

    def read(self, text: str, start: int, count: int) -> Days | None:
        """Read up to `count` whole days from this place in the text. Return None unless all have this form."""
        longest = int(self.widths.sum()) + _WIDEST_NUMBER * len(self.widths)
        part = text[start : start + longest * min(count, max(_MOST_CHARACTERS // longest, 1))]
        is_cut_short = start + len(part) == len(text) and not part.endswith("\n")
        content = part.encode(errors="surrogatepass") + b"\n" * is_cut_short
        codes = np.frombuffer(content, np.uint8)
        ends = np.flatnonzero(codes == ord("\n")) + 1
        count = min(count, len(ends) // len(self.widths))
        ends, widths = ends[: count * len(self.widths)], np.tile(self.widths, count)
        starts = np.append(0, ends[:-1])
        if not count or (number_widths := ends - starts - widths).min() < 2:
            return None
        written = [content[first : first + self.date_width] for first in starts[:: len(self.widths)].tolist()]
        dates, codes = [date.decode("latin-1") for date in written], codes[: ends[-1]]
        end = start + int(ends[-1] if part.isascii() else len(content[: ends[-1]].decode(errors="surrogatepass")))
        if len(set(dates) - self.dates_within) < count or not all(map(_DATE.fullmatch, dates)):
            return None
        is_key = np.repeat(np.tile([True, False], len(ends)), np.column_stack([widths, number_widths]).ravel())
        if text.startswith(dates[-1], end) or codes[is_key].tobytes() != b"".join(x.join(self.pieces) for x in written):
            return None
        try:
            return Days(dates, _numbers(codes[~is_key].tobytes()).reshape(count, -1), min(end, len(text)))
        except ValueError:
            return None
