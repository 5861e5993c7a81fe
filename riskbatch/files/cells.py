"""Single cells are parsed as people write them: numbers, dates and words.

Whether a comma is a decimal mark, and whether the day comes first, is settled from the rest of the file. Where nothing
settles it the cell is refused, with the job key that would.
"""

import datetime
import math
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from itertools import product
from numbers import Real
from typing import Any, Literal, TypeVar

from riskbatch import limits
from riskbatch.errors import suggestion
from riskbatch.numerics.units import split_unit

Cell = Any  # text, or a workbook's or frame's own number, date, flag or list
Choice = TypeVar("Choice")
DateOrder = Literal["day_first", "month_first"]

_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{2})*(,\d{3})+(\.\d*)?")
_GAPS, _MARKS = re.compile(r"[\s\-]+"), re.compile(r"[\W_]+")
_SWAPPED = str.maketrans(",.", ".,")
_SPACED = re.compile(r"(?<=\d)[ '’\u00a0\u202f\u2009](?=\d{3}(?!\d))")
_MONTHS = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
]
_TIME = re.compile(r"[ T]\d{1,2}:\d{2}(:\d{2}(\.\d+)?)?\s*([AaPp][Mm])?\s*(Z|UTC|[-+]\d{2}:?\d{2})?$")
_NUMERIC_DATE = re.compile(r"(\d{1,2}) ?([-/.]) ?(\d{1,2}) ?\2 ?(\d{4}|\d{2})")
_DATE_FILLERS = re.compile(r"(?<=\d)(st|nd|rd|th)\b|\b([a-z]+day|mon|tues?|wed|thu(rs?)?|fri|sat|sun|of)\b")
_MISSING = frozenset(("", "na", "nana", "nan", "nd", "nv", "null", "none"))  # once squeezed
_EXCEL_EPOCH = datetime.date(1899, 12, 30)
_FIRST_DAY = datetime.date(1970, 1, 1).toordinal()


class Scaled(float):
    """A scaled number has already had its unit applied, which a header or a cell's format gave."""

    @classmethod
    def of(cls, number: float, power: int) -> "Scaled":
        return cls(Decimal(str(number)).scaleb(power))


class NoValue(str):
    """A spreadsheet's error, such as `#REF!`, stands in this cell where a value should."""

    @property
    def why(self) -> str:
        return f"'{self}' is a spreadsheet's error, and no value; mend the formula that gave it"


class Uncalculated(NoValue):
    """This cell is a formula whose saved value is missing or cannot be trusted."""

    @property
    def why(self) -> str:
        return (
            f"{self} cannot be read; recalculate the workbook in full (Ctrl+Alt+F9 in Excel, Ctrl+Shift+F9 in "
            "LibreOffice) and save it, or write values in place of formulas"
        )


def text_of(cell: Cell) -> str:
    """Return a cell as text. A whole number keeps no `.0`."""
    if type(cell) is str:
        return cell
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e18:
        return str(int(cell))
    if isinstance(cell, datetime.datetime):
        return cell.date().isoformat()
    return ";".join(map(text_of, cell)) if isinstance(cell, list) else str(cell)


def items_of(cell: Cell) -> list[Cell]:
    if isinstance(cell, str):
        return [item.strip() for item in re.split(r"[;|\n]|(?<=\d{4}-\d\d-\d\d)[, ](?= ?\d{4}-)", cell) if item.strip()]
    return cell if isinstance(cell, list) else [cell]


def _bare(text: str) -> tuple[str, int]:
    """Return the digits and marks of a number, and the power of ten of its unit."""
    if _PLAIN.fullmatch(text):
        return text, 0
    text = text.replace("\u2212", "-").replace("\u2013", "-")
    digits, power = split_unit(text)
    if digits.startswith("(") and digits.endswith(")"):
        digits, inner = split_unit("-" + digits[1:-1].strip())
        power += inner
    return _SPACED.sub("", "-" + digits[:-1] if digits.endswith("-") else digits), power


def _reading(digits: str, decimal: str) -> str | None:
    digits = digits.translate(_SWAPPED) if decimal == "," else digits
    if _PLAIN.fullmatch(digits):
        return digits
    return digits.replace(",", "") if _GROUPED.fullmatch(digits) else None


def decimal_mark(rates: Iterable[Cell], amounts: Iterable[Cell]) -> str | None:
    """Return the decimal mark that most of a file's numbers need. `1,250` fits either, unless it is a rate."""
    votes = {".": 0.0, ",": 0.0}
    for cells, is_rate in ((rates, True), (amounts, False)):
        for text in {cell for cell in cells if isinstance(cell, str)}:
            for item in items_of(text):
                digits = _bare(item)[0]
                fits = [mark for mark in votes if _reading(digits, mark)]
                if len(fits) == 1:
                    votes[fits[0]] += 1
                elif is_rate:
                    votes = {mark: count + 1e-9 * (mark in digits) for mark, count in votes.items()}
    return None if not any(votes.values()) else max(votes, key=lambda mark: votes[mark])


def is_ambiguous(cell: Cell) -> bool:
    texts = items_of(cell) if isinstance(cell, str) else []
    return any(len({_reading(_bare(text)[0], mark) for mark in ".,"} - {None}) > 1 for text in texts)


def date_order(cells: Iterable[Cell]) -> DateOrder | None:
    """Return the order of day and month that these cells show, or None if they show neither or both."""
    orders: set[DateOrder] = set()
    for text in {cell for cell in cells if isinstance(cell, str) and cell[4:5] != "-"}:
        for item in items_of(text):
            match = _NUMERIC_DATE.fullmatch(_TIME.sub("", item))
            if match and min(int(match[1]), int(match[3])) <= 12 < max(int(match[1]), int(match[3])) <= 31:
                orders.add("day_first" if int(match[1]) > 12 else "month_first")
    return orders.pop() if len(orders) == 1 else None


@dataclass(frozen=True)
class Spelling:
    """A spelling says how one column writes numbers and dates."""

    decimal: str | None = "."
    order: DateOrder | None = None
    year: int = 2000  # a two-digit year lies from 30 years before this one to 69 after

    def number(self, cell: Cell) -> float:
        if isinstance(cell, Real | Decimal) and not isinstance(cell, bool):
            value = float(cell)
        else:
            digits, power = _bare(str(cell))
            readings = {_reading(digits, mark) for mark in self.decimal or ".,"} - {None}
            if len(readings) > 1:
                raise ValueError(
                    f"'{cell}' may have a decimal mark or a thousands separator, and nothing else in the file "
                    "settles it; set the job key files.decimal to '.' or ','"
                )
            if not readings and isinstance(cell, NoValue):
                raise ValueError(cell.why)
            if not readings:
                other = _reading(digits, "," if self.decimal == "." else ".")
                hint = f" in a file whose decimal mark is '{self.decimal}'" if other else ""
                raise ValueError(f"'{cell}' is not a number{hint}")
            value = float(Decimal(str(readings.pop())).scaleb(power))
        if not math.isfinite(value):
            raise ValueError(f"'{cell}' is not a finite number")
        return value

    def whole(self, cell: Cell, most: int = 366) -> int:
        value = self.number(re.sub(r"(?i)\s*b?d$", "", cell) if isinstance(cell, str) else cell)
        if not value.is_integer() or not 0 <= value <= most:
            raise ValueError(f"'{text_of(cell)}' is not a whole number from 0 to {most}")
        return int(value)

    def date(self, cell: Cell) -> int:
        """Parse a date, as days from 1970-01-01."""
        date = cell if isinstance(cell, datetime.date) else _date(text_of(cell), self.order, self.year)
        if not limits.FIRST_YEAR <= date.year <= limits.LAST_YEAR:
            raise ValueError(f"'{text_of(cell)}' is outside the years {limits.FIRST_YEAR} to {limits.LAST_YEAR}")
        return date.toordinal() - _FIRST_DAY


def date_in(text: str, stated: Spelling) -> set[int]:
    """Return the days that a title or a file's name may mean. `03/04/2027` gives two, unless the order is stated."""
    forms = (
        r"\d{4}[-/._]?\d\d[-/._]?\d\d|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)|"
        r"\d\d?(?:st|nd|rd|th)?[- ]?[a-z]{3,9}[- ]?(?:\d{4}|\d\d)"
        r"|[a-z]{3,9} \d\d?,? \d{4}"
    )
    orders: list[DateOrder] = [stated.order] if stated.order else ["day_first", "month_first"]
    days, text = set(), re.sub(r"(?<!\d)([0-3]\d)([0-3]\d)(20[2-9]\d)(?!\d)", r"\1/\2/\3", text)
    for written, order in product(
        re.findall(rf"(?<!\d)(?:{forms})(?=(?:\d{{4}}|\d{{6}})?(?!\d))", text.lower()), orders
    ):
        with suppress(ValueError):
            days.add(Spelling(order=order).date(written.replace("_", "-")))
    return days


def is_date(cell: Cell) -> bool:
    """Return whether a cell is written as a date, even if its order is ambiguous or the calendar has no such day."""
    if isinstance(cell, datetime.date):
        return True
    text = _TIME.sub("", text_of(cell))
    return bool(re.fullmatch(r"\d{5}([.,]0*)?", text) or _NUMERIC_DATE.fullmatch(text) or _date_parts(text, None))


def is_number(cell: Cell) -> bool:
    """Return whether a cell is written as a number, with either decimal mark."""
    digits = _bare(text_of(cell))[0]
    return any(_reading(digits, mark) for mark in ".,")


def is_missing(cell: Cell) -> bool:
    """Return whether a cell says that there is no value, as `NA`, `#N/A` and `-` do."""
    return cell is None or (isinstance(cell, str) and len(cell) < 9 and squeezed(cell) in _MISSING and cell != "%")


def has_unit(cell: Cell) -> bool:
    return isinstance(cell, Scaled) or (isinstance(cell, str) and _bare(cell)[1] != 0)


def _date_parts(text: str, order: DateOrder | None) -> tuple[str, int, int] | None:
    if match := re.fullmatch(r"(\d{4})[-/.](\d{1,2})[-/.](\d{1,2})", text) or re.fullmatch(
        r"(\d{4})(\d\d)(\d\d)", text
    ):
        return match[1], int(match[2]), int(match[3])
    if match := _NUMERIC_DATE.fullmatch(text):
        first, second = int(match[1]), int(match[3])
        if match[2] == "-" and len(match[4]) == 2:
            raise ValueError(f"'{text}' may have its year first or last; write the year in full")
        # Dates with dots put the day first wherever they are written.
        if order is None and match[2] != "." and first != second and max(first, second) <= 12:
            raise ValueError(
                f"'{text}' may put the day or the month first, and nothing else in the file settles it; "
                "set the job key files.date_order to day_first or month_first"
            )
        month_first = order == "month_first" or (order is None and second > 12)
        return (match[4], first, second) if month_first else (match[4], second, first)
    words = re.findall(r"[a-z]+|\d+", _DATE_FILLERS.sub("", text.lower()))
    months = [n + 1 for word in words for n, name in enumerate(_MONTHS) if len(word) > 2 and name.startswith(word)]
    numbers = [word for word in words if word.isdigit()]
    if len(months) != 1 or len(numbers) != 2 or len(words) != 3:
        return None
    day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
    return year, months[0], int(day)


@lru_cache(maxsize=65536)
def _date(text: str, order: DateOrder | None, this_year: int) -> datetime.date:
    if re.fullmatch(r"\d{5}([.,]0*)?", text):
        return _EXCEL_EPOCH + datetime.timedelta(int(text[:5]))
    parts = _date_parts(_TIME.sub("", text), order)
    if parts is None:
        raise ValueError(f"'{text}' is not a date; write it as 2027-03-04")
    year = int(parts[0])
    if len(parts[0]) <= 2:
        year = this_year - 30 + (year - this_year + 30) % 100
    try:
        return datetime.date(year, *parts[1:])
    except (ValueError, OverflowError):
        read = f", read {order.replace('_', ' ')}" if order and _NUMERIC_DATE.match(text) else ""
        raise ValueError(f"'{text}' is not a day of the calendar{read}") from None


def word_of(cell: Cell) -> str:
    """Return a cell in lower case, with spaces and hyphens as underscores, to compare headers and keywords."""
    return _GAPS.sub("_", text_of(cell).strip().lower())


def squeezed(cell: Cell) -> str:
    """Return only a cell's letters and digits, in lower case, to compare other people's names for a thing."""
    return _MARKS.sub("", text_of(cell).lower())


def choice(cell: Cell, choices: Mapping[str, Choice]) -> Choice:
    if (word := word_of(cell)) in choices:
        return choices[word]
    if (loose := squeezed(cell)) and "-" not in text_of(cell)[:1]:
        for name, value in choices.items():
            if loose == name.replace("_", ""):
                return value
    raise ValueError(f"'{text_of(cell)}' is not known here{suggestion(word, choices)}")


def one_of(cell: Cell, words: Iterable[str]) -> str:
    return choice(cell, {word: word for word in words})


def flag(cell: Cell) -> bool:
    yes, no = ("yes", "true", "y", "1"), ("no", "false", "n", "0")
    return choice(cell, dict.fromkeys(yes, True) | dict.fromkeys(no, False))
