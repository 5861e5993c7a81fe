"""These checks decide whether the values that a workbook saved beside its formulas can be believed.

A library that writes a formula cannot calculate it, and saves 0 or nothing in its place. The attributes are those of
ECMA-376's `calcPr`, and the records those of Microsoft's [MS-XLS].
"""

import ast
import datetime
import io
import operator
import re
import struct
import zipfile
from collections.abc import Callable, Iterator, Mapping
from enum import Enum, auto
from typing import Any

from riskbatch.files.cells import Cell, Uncalculated

Position = tuple[int, int]  # a row and a column, from 0
_FORMULA, _UNCALCED, _BOUND_SHEET, _RECALC_ID, _BEGIN = 0x0006, 0x005E, 0x0085, 0x01C1, 0x0809
_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv,
    ast.USub: operator.neg, ast.UAdd: operator.pos,
}  # fmt: skip
_ARITHMETIC = re.compile(r"=[-+*/(). \d$A-Z%]{1,200}")

_HAS_A_RESULT = re.compile(rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f\b[^<>]*/>)\s*<(?:\w+:)?v\b[^<>]*>(?!0(?:\.0*)?<)")


class Saved(Enum):
    CALCULATED = auto()
    SUPPLIED = auto()  # by the program that wrote the file, where it gave any but 0
    STALE = auto()  # the file has changed since they were calculated


def is_placeholder(value: Cell) -> bool:
    """Return whether a value is empty, or is 0 in any format. As a date, 0 reads as midnight."""
    return not value or value == datetime.time() or (isinstance(value, str) and not value.strip("0"))


def believed(saved: Saved, value: Cell, formula: str) -> Cell:
    """Return the formula's saved value, or an `Uncalculated` if that cannot be believed."""
    if saved is Saved.STALE:
        return Uncalculated(f"{formula} (a formula whose saved value is out of date)")
    if saved is Saved.SUPPLIED and is_placeholder(value):
        return Uncalculated(f"{formula} (a formula with no saved value)")
    return value


def saved_in_xlsx(archive: zipfile.ZipFile, workbook: str) -> Saved:
    """Return how a workbook's saved values came about, from its own XML.

    openpyxl is not asked, since it reports `fullCalcOnLoad` where a file does not have it.
    """
    element = re.search(rb"<(?:\w+:)?calcPr\b[^>]*", archive.read(workbook))
    flags = {
        name: word in (b"1", b"true", b"on")
        for name, word in re.findall(rb"""(\w+)\s*=\s*["'](\w+)""", element[0] if element else b"")
    }
    was_calculated = any(name.endswith("calcChain.xml") for name in archive.namelist())  # by Excel, at some time
    if not flags.get(b"calcCompleted", True) or (flags.get(b"fullCalcOnLoad") and was_calculated):
        return Saved.STALE
    if flags.get(b"fullCalcOnLoad") or not (flags.get(b"calcOnSave", True) or was_calculated):
        return Saved.SUPPLIED
    return Saved.CALCULATED


def _value(node: ast.expr, number_at: Callable[[str], Any]) -> float:
    if isinstance(node, ast.BinOp):
        return _OPERATORS[type(node.op)](_value(node.left, number_at), _value(node.right, number_at))
    if isinstance(node, ast.UnaryOp):
        return _OPERATORS[type(node.op)](_value(node.operand, number_at))
    if isinstance(node, ast.Name | ast.Constant):
        return float(number_at(node.id) if isinstance(node, ast.Name) else node.value)  # type: ignore[arg-type]
    raise ValueError("it is more than arithmetic")


def shows_calculation(archive: zipfile.ZipFile) -> bool:
    """Return whether Excel has calculated the workbook, or any formula in it has a value other than 0."""
    names = archive.namelist()
    sheets = (archive.read(name) for name in names if "worksheets/" in name and name.endswith(".xml"))
    return any(name.endswith("calcChain.xml") for name in names) or any(map(_HAS_A_RESULT.search, sheets))


def is_zero(formula: str, number_at: Callable[[str], Any]) -> bool | None:
    """Return whether a formula comes to 0, or None unless it is simple arithmetic.

    This is needed because LibreOffice saves a library's zeros as if it had calculated them.
    """
    if not _ARITHMETIC.fullmatch(formula):
        return None
    try:
        tree = ast.parse(re.sub(r"([\d.]+)%", r"(\1/100)", formula[1:].replace("$", "")).strip(), mode="eval")
        return abs(_value(tree.body, number_at)) <= 1e-6  # a spreadsheet rounds a difference of near equals to 0
    except (SyntaxError, ValueError, TypeError, LookupError, ArithmeticError):
        return None


def _records(content: bytes) -> Iterator[tuple[int, int, bytes]]:
    """Yield the offset, the type and the first bytes of each record of an .xls workbook."""
    from xlrd.compdoc import CompDoc

    document = CompDoc(content, logfile=io.StringIO())
    stream, offset = document.get_named_stream("Workbook") or document.get_named_stream("Book"), 0
    while offset + 4 <= len(stream):
        kind, length = struct.unpack_from("<HH", stream, offset)
        yield offset, kind, stream[offset + 4 : offset + 4 + min(length, 14)]
        offset += 4 + length


def formulas_in_xls(content: bytes) -> Mapping[int, Mapping[Position, Saved]]:
    """Return each formula's position and how its value was saved, by the number of the worksheet.

    xlrd gives a formula's saved value, and does not say that the cell is a formula.
    """
    numbers, formulas, stale = dict[int, int](), dict[int, list[Position]](), set[int]()
    sheet, saved = 0, Saved.SUPPLIED
    for offset, kind, data in _records(content):
        if kind == _BOUND_SHEET and data[5] == 0:  # a worksheet, and not a chart or a module
            numbers[int.from_bytes(data[:4], "little")] = len(numbers)
        elif kind == _BEGIN:
            sheet = numbers.get(offset, sheet if data[2] == 0x20 else -1)  # a chart lies within its sheet
        elif kind == _UNCALCED:
            stale.add(sheet)
        elif kind == _RECALC_ID:  # it names the engine that calculated the workbook
            saved = Saved.CALCULATED
        elif kind == _FORMULA:
            formulas.setdefault(sheet, []).append(struct.unpack_from("<HH", data))
    return {n: dict.fromkeys(positions, Saved.STALE if n in stale else saved) for n, positions in formulas.items()}
