"""This module reads a table of named scenarios, with one shock on each row."""

import math
import re
from contextlib import suppress
from dataclasses import replace
from functools import partial
from statistics import fmean

from riskbatch.errors import InputError, Problem
from riskbatch.files.cells import Cell, NoValue, has_unit, is_date, text_of, word_of
from riskbatch.files.header_line import cells_under
from riskbatch.files.headings import Vocabulary
from riskbatch.files.sources import Source
from riskbatch.files.tables import Row, Table, sounds_like_a_footer
from riskbatch.files.workbooks import Sheets
from riskbatch.readers.context import Reading
from riskbatch.readers.other_columns import sort_out_columns
from riskbatch.scenarios.shocks import Shock

FILTERS = ("currency", "index", "expiries", "tenors")
_WORDS = ("scenario", *FILTERS)
_TOTAL = re.compile(
    r"(?i)(((grand|sub)[ -]?)?totals?|.* sub-?totals?|sum|count|(zwischen|gesamt)?summe|gesamt)\s*(:|\(.*\))?"
)
_STATISTIC = re.compile(r"(?i)(average|mean|max(imum)?|min(imum)?)\s*(:|\(.*\))?")  # may name a scenario too
_SUMS = re.compile(r"(?i)\b(totals?|sum|totaal|totale|somme|gesamtergebnis)\b")
_TITLE_LINES, _FOOTER_ROWS = 50, 50


def _by_pattern(text: str) -> str | None:
    """Return the shock key for a heading such as `rates_10Y`, a bare tenor, or the path of a model's setting."""
    word = word_of(text)
    if tenor := re.fullmatch(r"(?:rates?[_.]?)?((?:\d+[ymwd])+)", word):
        return f"rates.{tenor[1]}"
    if currency := re.fullmatch(r"fx[_.]?([a-z]{3}|[a-z]{6})", word):
        return f"fx.{currency[1].upper()}"
    return word if re.fullmatch(r"(models|zero_rates)\.[\w.]+", word) else None


_VOCABULARY = Vocabulary(
    role="scenarios",
    required=["scenario"],
    known=["scenario", *Shock.model_fields],
    numeric=lambda name: name not in _WORDS,
    synonyms={"scenarioname": "scenario", "scenarioid": "scenario", "parallelshift": "parallel", "ccy": "currency"},
    last_resorts={"name": "scenario"},
    by_pattern=_by_pattern,
)


def _name(row: Row) -> str:
    return text_of(row.cells.get("scenario", ""))


def _is_stray(row: Row) -> bool:
    """Return whether a row is a total, or has no shock and words that are plainly not a name."""
    sizes = (text_of(cell) for name, cell in row.cells.items() if name not in _WORDS and not is_date(cell))
    has_shock = any(re.match(r"\W*\d", size) for size in sizes)  # even a mistyped one
    is_remark = not has_shock and (sounds_like_a_footer(row) or (len(row.cells) == 1 and _name(row).endswith(":")))
    return bool(_TOTAL.fullmatch(_name(row))) or (is_remark and not _may_move(row))


def _may_move(row: Row) -> bool:
    """Return whether a row may hold a shock that is not written as a number.

    A model's setting may be a word, and a formula may be a number once it is calculated.
    """
    return any(name.startswith("models.") or isinstance(cell, NoValue) for name, cell in row.cells.items())


def _is_a_statistic(row: Row, table: Table, reading: Reading) -> bool:
    """Return whether a row is named as a statistic of the others, and no number contradicts that.

    The name alone is not enough, since `Max` may be the largest shock that a desk tries.
    """
    if not _STATISTIC.fullmatch(_name(row)):
        return False
    statistic = {"max": max, "min": min}.get(_name(row)[:3].lower(), fmean)
    rows = [each for each in table.rows if not (_STATISTIC.fullmatch(_name(each)) or _is_stray(each))]
    sizes = [name for name in row.cells if name not in _WORDS]
    spellings = replace(table, guesses=[]).spellings(reading.spelling, rates=sizes)
    for name in sizes:
        with suppress(ValueError):
            stated, *others = (spellings[name].number(each.cells[name]) for each in (row, *rows) if name in each.cells)
            rounding = 0.01 * max(map(abs, others), default=0) if statistic is fmean else 0
            if not math.isclose(stated, statistic(others or [0.0]), abs_tol=rounding):
                return False
    return True


def _is_footer(table: Table, reading: Reading, row: Row) -> bool:
    """Return whether a row is a total, a statistic, or a remark with no shock.

    A short name with no shock is a scenario that moves nothing.
    """
    is_remark = len(_name(row).split()) > 3 or ":" in _name(row)
    return _is_stray(row) or _is_a_statistic(row, table, reading) or (len(row.cells) == 1 and is_remark)


def _adds_up(rows: list[Row], sizes: list[str]) -> bool:
    """Return whether the last row is named as a sum, as `Net total` is, and its numbers bear that out."""
    if len(rows) < 3 or rows[-1].flaw or not _SUMS.search(_name(rows[-1])):
        return False
    with suppress(ValueError):
        columns = [[float(row.cells.get(name, 0)) for row in rows] for name in sizes if name in rows[-1].cells]
        return bool(columns) and all(math.isclose(sum(each[:-1]), each[-1], abs_tol=1e-12) for each in columns)
    return False


def names_more_than(source: Source, reading: Reading, most: int) -> bool:
    """Return whether a table surely has more than `most` scenarios. It reads no shock, and stops once it knows."""
    most += _FOOTER_ROWS
    if (source.text or "").count("\n") + sum(map(len, (source.sheets or {}).values())) <= most:
        return False
    names = set()
    for name in map(text_of, cells_under(source, _VOCABULARY, reading.stated, "scenario")):
        names.add(None if _TOTAL.fullmatch(name) else name)
        if len(names) > most:
            return True
    return False


def starts_with_more_than(sheets: Sheets, reading: Reading, most: int) -> bool:
    """Return whether a sheet that is still being read already has more than `most` scenarios.

    A sheet without our own heading does not count, since another may be meant.
    """
    top = (cell for lines in sheets.values() for _, cells in lines[:_TITLE_LINES] for cell in cells)
    return "scenario" in map(word_of, top) and names_more_than(Source("", "", sheets=sheets), reading, most)


def scenario_table(source: Source, reading: Reading) -> Table:
    """Return only the rows and columns that make scenarios. Raise InputError if there are none."""
    whole = reading.table(source, _VOCABULARY)
    labels = {name: None for name in whole.columns if name not in _VOCABULARY.known and not _by_pattern(name)}
    table = whole.renamed(labels)
    table = replace(table, rows=[row for row in table.rows if row.cells or row.flaw])
    table = table.without_footer(partial(_is_footer, table, reading))
    if lines_out := table.commented_out:
        reading.notes.append(
            f"{source.name}: left out {len(lines_out)} shocks that start with #, from line {lines_out[0]}"
        )
    rows = []
    for row in table.rows:
        if _is_stray(row):
            table.guess(f"line {row.place.line}, '{_name(row)}', is no scenario, and is left out")
        else:
            rows.append(row)
    if not rows:
        raise InputError.at(table.header, "there are no scenarios under this header")
    lines, known = {row.place.line for row in rows}, len(reading.problems)
    kept = replace(whole, rows=[row for row in whole.rows if row.place.line in lines] if labels else [])
    sort_out_columns(kept, _VOCABULARY, reading.problems, as_tags=False)
    if len(reading.problems) == known and set(table.columns) <= set(_WORDS):
        raise InputError.at(
            table.header, "no column is a shock, such as parallel; the job key files.columns maps other names"
        )
    if len(reading.problems) == known and all(row.cells.keys() <= set(_WORDS) and not row.flaw for row in rows):
        raise InputError.at(table.header, "there are no scenarios under this header, since no row has a shock")
    return replace(table, rows=rows)


def shock_rows(table: Table, reading: Reading) -> list[Row]:
    """Return the rows with their sizes as plain numbers. Anything else is left for the shock's own check."""
    sizes = [name for name in table.columns if name not in _WORDS]
    tenors = [name for name in sizes if name.startswith("rates.")]
    reading.problems.extend(table.units_left_open(("%", "bp"), *(name for name in sizes if name != "days")))
    if any(table.headings[name].unit for name in tenors):
        for name in (name for name in tenors if not table.headings[name].unit):
            if any(cell not in (0, "0") and not has_unit(cell) for cell in table.column(name)):
                cause = "other tenors have a unit, and this has none; add it, or set the job key files.units"
                reading.problems.append(Problem(table.header.at(name), cause))
    spellings = table.spellings(reading.spelling, rates=sizes)

    def plain(name: str, cell: Cell) -> str:
        with suppress(ValueError):
            return f"{spellings[name].number(cell):.15g}" if name in sizes else text_of(cell)
        return text_of(cell)

    rows: list[Row] = []
    for row in table.rows:
        cells = {name: plain(name, cell) for name, cell in row.cells.items()}
        # A size that is merged over two rows of one scenario, for the same quotes, applies once.
        if rows and all(cells.get(name) == rows[-1].cells.get(name) for name in _WORDS):
            cells = {name: cell for name, cell in cells.items() if name in _WORDS or name not in row.repeats}
        if 0 < len(cells.keys() & tenors) < len(tenors):
            table.guess("a blank tenor beside a shocked one does not move")
            cells = dict.fromkeys(tenors, "0") | cells
        if len(cells) == 1 and "scenario" in cells:
            table.guess(f"the scenario '{cells['scenario']}' has no shock, and is the base again")
        lost = next(
            (f"in the column {name}, {cell.why}" for name, cell in row.cells.items() if isinstance(cell, NoValue)), None
        )
        rows.append(replace(row, cells=cells, flaw=row.flaw or lost))
    if _adds_up(rows, sizes):
        table.guess(f"line {rows[-1].place.line}, '{_name(rows[-1])}', is the sum of the rows above, and is left out")
        rows.pop()
    for row in (row for row in rows if _STATISTIC.fullmatch(_name(row)) or _SUMS.search(_name(row))):
        table.guess(f"'{_name(row)}' is a scenario, though it sounds like a summary")
    return rows
