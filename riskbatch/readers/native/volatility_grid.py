"""Swaption volatilities as a grid, with expiries down and tenors across."""

import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from fnmatch import fnmatchcase
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from riskbatch.errors import InputError, Place
from riskbatch.files.cells import Cell, has_unit, text_of, word_of
from riskbatch.files.grids import Line
from riskbatch.files.headings import UNIT_POWERS, Heading, in_unit
from riskbatch.files.sources import Source
from riskbatch.files.tables import DELIMITERS, Row, Table, is_comment
from riskbatch.market.conventions.dates import Tenor
from riskbatch.readers.context import GridSettings, Reading
from riskbatch.readers.index_names import find_index
from riskbatch.readers.terms import written_tenor

_TITLE_LINES = 50
_OWN_COLUMNS = ("type", "index", "strike", "shift", "date")
_KINDS = {
    "swaption_normal_vol": r"(?i)normal(?<!lognormal)(?<!log.normal)|bachelier|nvol(?<!lnvol)",
    "swaption_black_vol": r"(?i)black|log.?normal|lnvol",
}

_NO_VOLATILITIES = r"(?i)/ ?day|per day|daily|(swap|forward|fwd|par) rates?|premi(um|a)|price"
_OFF_THE_MONEY = r"(?i)(?<![a-z])((cap|floor)(let)?s?|strikes?|otm|skew|smile|collars?|strangles?)(?![a-z])|atm ?[-+]"
_RATES = re.compile(r"(?i).*(ibor|bbsw|cdor|corra|sofr|sonia|estr|saron|tona|aonia|eonia|jibar|tiie).*")
_CURRENCY = "USD|EUR|GBP|JPY|CHF|AUD|NZD|CAD|SEK|NOK|DKK|PLN|CZK|HUF|ZAR|HKD|SGD|CN[YH]|KRW|INR|MXN|BRL|ILS|THB|TWD"
_EXPIRY, _TENOR = "(?:exp|opt)", "(?:swap|underlying|tenor|tail|term)"
_AN_AXIS = re.compile(rf"(?i)({_EXPIRY}|{_TENOR})\w*( \w+)?")
_EXPIRIES_ACROSS = re.compile(rf"(?i)({_TENOR}s?\b|maturity|\\).*{_EXPIRY}")


class Grid(NamedTuple):
    header: Place
    title: str  # with the corner's text, and the names of the file and its sheet
    delimiter: str | None
    rows: list[Row]  # one for each volatility, by `down` and `across`
    corner: str  # as in `Expiry\Tenor`, of which the second may stand over the header


def _tenor(cell: Cell) -> Tenor | None:
    with suppress(ValueError):
        return written_tenor(cell) if isinstance(cell, str) else None
    return None


def _grid_in(name: str, lines: list[Line], delimiter: str | None) -> Grid | None:
    for n, (line, cells) in enumerate(lines[:_TITLE_LINES]):
        tenors = {column: cell for column, cell in enumerate(cells) if _tenor(cell)}
        labels = {word_of(cell): column for column, cell in enumerate(cells) if word_of(cell) in _OWN_COLUMNS}
        others = [column for column in range(len(cells)) if column not in (*tenors, *labels.values())]
        corner = max((column for column in others if column < min(tenors, default=0)), default=None)
        if len(tenors) < 2 or corner is None or any(cells[column] for column in others if column != corner):
            continue
        words = text_of(cells[corner] or "")
        rows = []
        for number, row in ((number, dict(enumerate(row))) for number, row in lines[n + 1 :] if not is_comment(row)):
            common = {
                key: row[column] for key, column in (labels | {"down": corner}).items() if row.get(column) is not None
            }
            stray = (
                "it has more cells than the header"
                if any(row.get(k) is not None for k in row if k >= len(cells))
                else None
            )
            rows += [
                Row(Place(name, number), common | {"across": tenor, "value": row[column]}, stray)
                for column, tenor in tenors.items()
                if row.get(column) is not None
            ]
        remarks = [row for _, row in lines[n + 1 :] if is_comment(row) or sum(cell is not None for cell in row) == 1]
        title = [
            text_of(cell) for row in [*(row for _, row in lines[:n]), *remarks] for cell in row if cell is not None
        ]
        over = [text_of(cell) for _, row in lines[:n][-1:] for cell in row[corner + 1 :]]
        axes = "\\".join([words, *filter(_AN_AXIS.fullmatch, over)])
        return Grid(Place(name, line or None), "\n".join([*title, words, Path(name).name]), delimiter, rows, axes)
    return None


def find_grid(source: Source) -> Grid | None:
    if source.sheets is not None:
        grids = [_grid_in(f"{source.name}#{sheet}".rstrip("#"), lines, None) for sheet, lines in source.sheets.items()]
    else:
        grids = [_grid_in(source.name, list(source.split(delimiter)), delimiter) for delimiter in DELIMITERS]
    if len(found := [grid for grid in grids if grid]) > 1:
        raise InputError.at(source.name, "several sheets hold a grid; list each, as in file.xlsx#EUR")
    return found[0] if found else None


def _open_point(grid: Grid, what: str, key: str) -> InputError:
    name = Path(grid.header.file).name
    return InputError.at(
        grid.header, f"this grid does not say {what}; set the job key files.grids: {{'{name}': {{{key}}}}}"
    )


def _turned(grid: Grid, given: GridSettings) -> Grid:
    """With expiries and tenors by name. The corner names what goes down first, and by custom that is the expiry."""
    down = given.down or ("tenor" if _EXPIRIES_ACROSS.match(grid.corner) else "expiry")
    if (
        not given.down
        and re.search(f"(?i){_TENOR}", grid.corner)
        and not re.search(rf"(?i){_EXPIRY}|swaption|^\\", grid.corner)
    ):
        raise _open_point(grid, "whether expiries or tenors go down", "down: expiry")
    names = {"down": down, "across": "tenor" if down == "expiry" else "expiry"}
    rows = [replace(row, cells={names.get(key, key): cell for key, cell in row.cells.items()}) for row in grid.rows]
    return grid._replace(rows=rows)


def _index(grid: Grid, reading: Reading, curves: Collection[str]) -> str:
    """One that the title names; or else the only one with a curve in the currency that it names, or in any."""
    words = re.findall(r"[A-Za-z€]+\d*[A-Za-z]?|\d+[A-Za-z]+", grid.title)
    for count in (3, 2, 1):
        phrases = (" ".join(words[n : n + count]) for n in range(len(words) - count + 1))
        if len(named := {find_index(phrase, reading.indices) for phrase in phrases} - {None}) == 1:
            return str(named.pop())
    known = {reading.indices[name].currency for name in curves}
    currencies = {word for word in map(str.upper, words) if re.fullmatch(_CURRENCY, word) or word in known}
    rates = [found[1].upper() for found in map(_RATES.fullmatch, words) if found]
    candidates = [
        name
        for name in curves
        if (not currencies or reading.indices[name].currency in currencies)
        and all(rate in name.upper() for rate in rates)
    ]
    if len(candidates) != 1:
        raise _open_point(grid, "whose swaptions it holds", f"index: {next(iter(candidates), 'USD-SOFR')}")
    return candidates[0]


def _kind_and_unit(grid: Grid, table: Table, reading: Reading, given: GridSettings) -> tuple[str, str]:
    """Normal volatilities lie from 5 to 300 bp, and Black ones from 3% to 200%. That often leaves one reading."""
    spelling = table.spellings(reading.spelling, rates=["value"])["value"]
    numbers = []
    for cell in table.column("value"):
        with suppress(ValueError):
            numbers.append((spelling.number(cell), has_unit(cell)))
    typical, is_scaled = sorted(numbers)[len(numbers) // 2] if numbers else (0.01, True)
    named = [kind for kind, words in _KINDS.items() if re.search(words, grid.title)]
    named = [word_of(cell) for cell in islice(table.column("type"), 1)] or named
    kinds = [given.type] if given.type else named if len(named) == 1 else list(_KINDS)
    said = (
        "bp"
        if re.search(r"(?i)(?<![a-z])bps?(?![a-z])", grid.title)
        else "%"
        if re.search(r"(?<![\d ])\s*%", grid.title)
        else None
    )
    units = ["decimal"] if is_scaled else [unit] if (unit := given.unit or said) else ["decimal", "%", "bp"]
    readings = [
        (kind, unit)
        for kind in kinds
        for unit in units
        for low, high in [(5e-4, 0.03) if "normal" in kind else (0.03, 2.0)]
        if len(kinds) == len(units) == 1 or low <= typical * 10.0 ** UNIT_POWERS[unit] < high
    ]
    if len(readings) != 1:
        raise _open_point(grid, "whether it is normal or Black, or in what unit", "type: swaption_normal_vol, unit: bp")
    return readings[0]


def grid_table(grid: Grid, reading: Reading, curves: Collection[str]) -> Table:
    """As the native file would have it. `curves` are the indices that the job's other files have curves for."""
    name = Path(grid.header.file).name
    patterns = reading.files.grids.items()
    given = next(
        (keys for pattern, keys in patterns if fnmatchcase(name, pattern) or fnmatchcase(name.split("#")[0], pattern)),
        GridSettings(),
    )
    if not given.type and (other := re.search(_NO_VOLATILITIES, grid.title)):
        raise _open_point(
            grid, f"that it holds yearly volatilities: its title has '{other[0]}'", "type: swaption_normal_vol"
        )
    grid = _turned(grid, given)
    columns = {"type", "index", "shift", "value", *(column for row in grid.rows for column in row.cells)}
    headings = {column: Heading(column, column) for column in sorted(columns)}
    table = Table(grid.header, headings, grid.rows, grid.delimiter, title=grid.title, guesses=reading.guesses)
    kind, unit = _kind_and_unit(grid, table, reading, given)
    common: dict[str, Cell] = {"type": kind}
    if not all("index" in row.cells for row in grid.rows):
        common["index"] = given.index or _index(grid, reading, curves)
    if given.shift is not None:
        common["shift"] = given.shift
    elif re.search("(?i)shift|displace|sln", grid.title) and not any(table.column("shift")):
        raise _open_point(grid, "by how much it is shifted, in a way that we read", "shift: 2%")
    if re.search(_OFF_THE_MONEY, grid.title) and not (given.type or "strike" in columns):
        raise _open_point(grid, "that it holds swaptions at the money", f"type: {kind}")
    whose = f" of {common['index']}" if "index" in common else ""
    table.guess(f"it is a grid of {kind}{whose}, in {unit}", "files.grids")
    rows = [replace(row, cells=common | row.cells | {"value": in_unit(row.cells["value"], unit)}) for row in grid.rows]
    return replace(table, rows=rows)
