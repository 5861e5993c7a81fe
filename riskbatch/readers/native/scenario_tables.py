"""A table of named scenarios, with one shock on each row."""

import re
from contextlib import suppress
from dataclasses import replace

from riskbatch.errors import Problem
from riskbatch.files.cells import Cell, has_unit, text_of, word_of
from riskbatch.files.headings import Vocabulary
from riskbatch.files.sources import Source
from riskbatch.files.tables import Row, sounds_like_a_footer
from riskbatch.readers.context import Reading
from riskbatch.scenarios.shocks import Shock

_WORDS = ("scenario", "currency", "index", "expiries", "tenors")
_TOTAL = re.compile(r"(?i)(((grand|sub)[ -]?)?totals?|sum|average|mean|count|max(imum)?|min(imum)?)\s*(:|\(.*\))?")


def _by_pattern(text: str) -> str | None:
    """`rates_10Y`, or the tenor alone; and the path of a model's setting."""
    word = word_of(text)
    if tenor := re.fullmatch(r"(?:rates?[_.]?)?((?:\d+[ymwd])+)", word):
        return f"rates.{tenor[1]}"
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


def _is_footer(row: Row) -> bool:
    """A total; or a line of words with no shock, where a short name would be a scenario that moves nothing."""
    name = text_of(row.cells.get("scenario", ""))
    is_remark = sounds_like_a_footer(row) or len(name.split()) > 3 or ":" in name
    return bool(_TOTAL.fullmatch(name)) or (len(row.cells) == 1 and is_remark)


def shock_rows(source: Source, reading: Reading) -> list[Row]:
    """With sizes as plain numbers. Whatever is no number is left for the shock's own check."""
    table = reading.table(source, _VOCABULARY).without_footer(_is_footer)
    labels = {name for name in table.columns if name in ("description", "comment", "comments", "notes", "name")}
    for name in labels:
        table.guess(f"the column '{name}' is not read", "files.columns")
    table = table.renamed(dict.fromkeys(labels))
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
        elif _TOTAL.fullmatch(cells.get("scenario", "")):
            table.guess(f"'{cells['scenario']}' is a scenario, since others follow it")
        rows.append(replace(row, cells=cells))
    return rows
