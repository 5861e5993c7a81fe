"""This module reads swaption volatilities from a grid, which by custom has expiries down and tenors across."""

import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from fnmatch import fnmatchcase
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from riskbatch.errors import InputError, Place
from riskbatch.files.cells import Cell, has_unit, is_date, is_number, text_of, word_of
from riskbatch.files.grids import Line, check_width
from riskbatch.files.header_line import DELIMITERS, is_comment
from riskbatch.files.headings import IGNORED, UNIT_POWERS, Heading, Vocabulary, in_unit, read_heading
from riskbatch.files.sources import Source
from riskbatch.files.tables import Row, Table, is_total, sounds_like_a_footer
from riskbatch.market.conventions.dates import Tenor
from riskbatch.readers.context import Reading, VolatilityGridSettings
from riskbatch.readers.index_names import find_index
from riskbatch.readers.other_columns import sort_out_columns
from riskbatch.readers.term_words import CURRENCIES
from riskbatch.readers.terms import written_tenor

_TITLE_LINES = 50
_OWN_COLUMNS = ("type", "index", "strike", "shift", "date", "currency")
_BESIDE = Vocabulary("market", (), _OWN_COLUMNS, lambda name: False)
_SUMMARY = re.compile("(grand_)?total|sum|average|avg|mean")
_KINDS = {
    "swaption_normal_vol": r"(?i)normal(?<!lognormal)(?<!log.normal)|bachelier|nvol(?<!lnvol)",
    "swaption_black_vol": r"(?i)black|log.?normal|lnvol",
}

_NO_VOLATILITIES = r"(?i)/ ?day|per day|daily|(swap|forward|fwd|par) rates?|premi(um|a)|price"
_OFF_THE_MONEY = r"(?i)(?<![a-z])((cap|floor)(let)?s?|strikes?|otm|skew|smile|collars?|strangles?)(?![a-z])|atm ?[-+]"
_RATES = re.compile(r"(?i).*(ibor|bbsw|cdor|corra|sofr|sonia|estr|saron|tona|aonia|eonia|jibar|tiie).*")
_EXPIRY, _TENOR = "(?:exp|opt)", "(?:swap|underlying|tenor|tail|term)"
_AN_AXIS = re.compile(rf"(?i)({_EXPIRY}|{_TENOR})\w*( \w+)?")
_EXPIRIES_ACROSS = re.compile(rf"(?i)({_TENOR}s?\b|maturity|\\).*{_EXPIRY}")


class Grid(NamedTuple):
    header: Place
    title: str  # with the corner's text, and the names of the file and its sheet
    delimiter: str | None
    rows: list[Row]  # one for each volatility, by `down` and `across`
    corner: str  # as in `Expiry\Tenor`, of which the second may stand over the header
    beside: Table  # the other columns


def _tenor(cell: Cell) -> Tenor | None:
    with suppress(ValueError):
        return written_tenor(cell) if isinstance(cell, str) else None
    return None


def _is_an_expiry(cell: Cell) -> bool:
    return cell is not None and (bool(_tenor(cell)) or is_date(cell))


def _corner(cells: list[Cell], below: list[Line], first: int) -> int | None:
    """Return the column of the row labels. It is left of the first tenor, where a column of remarks may be too."""
    columns = [column for column in range(first) if word_of(cells[column]) not in _OWN_COLUMNS]
    counts = {column: sum(_is_an_expiry(row[column]) for _, row in below if column < len(row)) for column in columns}
    return max(columns, key=lambda column: (counts[column], column), default=None)


def _other_columns(cells: list[Cell], taken: Collection[int], header: Place) -> dict[int, Heading]:
    """Find the columns that are neither a tenor nor the corner, by their places."""
    headings = {n: Heading(text_of(cell), word_of(cell)) for n, cell in enumerate(cells) if cell and n not in taken}
    names = [heading.name for heading in headings.values()]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError.at(header.at(twice[0]), "this column is there twice")
    return headings


def _corner_of_header(cells: list[Cell], below: list[Line]) -> int | None:
    """Return the corner's column if this line is a grid's header, or else None.

    If the line has other columns too, the rows below must bear that out.
    """
    tenors = [column for column, cell in enumerate(cells) if _tenor(cell)]
    if len(tenors) < 2 or (corner := _corner(cells, below, tenors[0])) is None:
        return None
    if all(not cell or n == corner or n in tenors or word_of(cell) in _OWN_COLUMNS for n, cell in enumerate(cells)):
        return corner
    first = next((row for _, row in below if any(is_number(row[n]) for n in tenors if n < len(row))), [])
    return corner if any(map(_is_an_expiry, first[corner : corner + 1])) else None


def _is_summary(row: list[Cell], corner: int) -> bool:
    """Return whether a row is a line such as `Average` or `Source:`, with no expiry."""
    whole = Row(Place(""), {str(n): cell for n, cell in enumerate(row) if cell is not None})
    return not any(map(_is_an_expiry, row[corner : corner + 1])) and (is_total(whole) or sounds_like_a_footer(whole))


def _body(header: Place, cells: list[Cell], corner: int, below: list[Line]) -> tuple[list[Row], Table]:
    """Return a row for each volatility, and a table of the columns beside them."""
    tenors = {column: cell for column, cell in enumerate(cells) if _tenor(cell)}
    headings = _other_columns(cells, (*tenors, corner), header)
    names = {n: heading.name for n, heading in headings.items()} | {corner: "down"}
    rows, beside = list[Row](), list[Row]()
    for line, row in below:
        check_width(header.file, line, row)
        place, filled = Place(header.file, line), {n: cell for n, cell in enumerate(row) if cell is not None}
        # Left of the corner, a column with no heading names the axis or numbers the rows.
        strays = [cell for n, cell in filled.items() if n > corner and n not in tenors and n not in names]
        flaw = f"'{text_of(strays[0])}' stands under no header" if strays else None
        beside.append(Row(place, {names[n]: cell for n, cell in filled.items() if n in names}))
        common = {key: cell for key, cell in beside[-1].cells.items() if key in (*_OWN_COLUMNS, "down")}
        rows += [
            Row(place, common | {"across": tenor, "value": filled[n]}, flaw)
            for n, tenor in tenors.items()
            if n in filled
        ]
    others = {heading.name: heading for heading in headings.values() if not _SUMMARY.fullmatch(heading.name)}
    return rows, Table(header, others, beside, None)


def _grid_in(name: str, lines: list[Line], delimiter: str | None) -> Grid | None:
    for n, (line, cells) in enumerate(lines[:_TITLE_LINES]):
        if (corner := _corner_of_header(cells, lines[n + 1 : n + 1 + _TITLE_LINES])) is None:
            continue
        check_width(name, line, cells)
        below, remarks = list[Line](), [row for _, row in lines[:n]]
        for number, row in lines[n + 1 :]:
            is_apart = is_comment(row) or _is_summary(row, corner)
            below += [] if is_apart else [(number, row)]
            remarks += [row] if is_apart or sum(cell is not None for cell in row) == 1 else []
        header, words = Place(name, line or None), text_of(cells[corner] or "")
        rows, beside = _body(header, cells, corner, below)
        title = [text_of(cell) for row in remarks for cell in row if cell is not None]
        over = [text_of(cell) for _, row in lines[:n][-1:] for cell in row[corner + 1 :]]
        axes = "\\".join([words, *filter(_AN_AXIS.fullmatch, over)])
        return Grid(header, "\n".join([*title, words, Path(name).name]), delimiter, rows, axes, beside)
    return None


def find_grid(source: Source) -> Grid | None:
    if source.sheets is not None:
        grids = [_grid_in(f"{source.name}#{sheet}".rstrip("#"), lines, None) for sheet, lines in source.sheets.items()]
    else:
        grids = [_grid_in(source.name, list(source.split(delimiter)), delimiter) for delimiter in DELIMITERS]
    if len(candidates := [grid for grid in grids if grid]) > 1:
        raise InputError.at(source.name, "several sheets hold a grid; list each, as in file.xlsx#EUR")
    return candidates[0] if candidates else None


def _open_point(grid: Grid, what: str, key: str) -> InputError:
    name = Path(grid.header.file).name
    return InputError.at(
        grid.header, f"this grid does not say {what}; set the job key files.grids: {{'{name}': {{{key}}}}}"
    )


def _turned(grid: Grid, given: VolatilityGridSettings) -> Grid:
    """Name the grid's axes as expiry and tenor.

    The corner names first the axis that goes down, and by custom that is the expiry.
    """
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
    """Return the index that the grid's title names.

    Failing that, return the only one with a curve in the currency that the title names, or in any if it names none.
    """
    words = re.findall(r"[A-Za-z€]+\d*[A-Za-z]?|\d+[A-Za-z]+", grid.title)
    for count in (3, 2, 1):
        phrases = (" ".join(words[n : n + count]) for n in range(len(words) - count + 1))
        if len(named := {find_index(phrase, reading.indices) for phrase in phrases} - {None}) == 1:
            return str(named.pop())
    known = {reading.indices[name].currency for name in curves}
    currencies = {word for word in map(str.upper, words) if re.fullmatch(CURRENCIES, word) or word in known}
    rates = [match[1].upper() for match in map(_RATES.fullmatch, words) if match]
    candidates = [
        name
        for name in curves
        if (not currencies or reading.indices[name].currency in currencies)
        and all(rate in name.upper() for rate in rates)
    ]
    if len(candidates) != 1:
        raise _open_point(grid, "whose swaptions it holds", f"index: {next(iter(candidates), 'USD-SOFR')}")
    return candidates[0]


def _kind_and_unit(grid: Grid, table: Table, reading: Reading, given: VolatilityGridSettings) -> tuple[str, str]:
    """Return the volatilities' kind and unit, from the job, the title and their size.

    Normal volatilities lie from 5 to 300 bp, and Black ones from 3% to 200%. That often leaves one reading.
    """
    spelling = table.spellings(reading.spelling, rates=["value"])["value"]
    numbers = []
    for cell in table.column("value"):
        with suppress(ValueError):
            numbers.append((spelling.number(cell), has_unit(cell)))
    typical, is_scaled = sorted(numbers)[len(numbers) // 2] if numbers else (0.01, True)
    named = [kind for kind, words in _KINDS.items() if re.search(words, grid.title)]
    named = [word_of(cell) for cell in islice(table.column("type"), 1)] or named
    kinds = [given.type] if given.type else named if len(named) == 1 else list(_KINDS)
    title_unit = (
        "bp"
        if re.search(r"(?i)(?<![a-z])bps?(?![a-z])", grid.title)
        else "%"
        if re.search(r"(?<![\d ])\s*%", grid.title)
        else None
    )
    units = ["decimal"] if is_scaled else [unit] if (unit := given.unit or title_unit) else ["decimal", "%", "bp"]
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


def _settings(grid: Grid, by_pattern: Mapping[str, VolatilityGridSettings]) -> VolatilityGridSettings:
    """Merge the settings of every pattern that fits the file's name.

    A wider pattern that follows a narrower one is its fallback, and is left out.
    """
    name, patterns, keys = Path(grid.header.file).name, list[str](), dict[str, Any]()
    for pattern, settings in by_pattern.items():
        fits = fnmatchcase(name, pattern) or fnmatchcase(name.split("#")[0], pattern)
        if not fits or any(fnmatchcase(earlier, pattern) for earlier in patterns):
            continue
        patterns.append(pattern)
        for key, value in settings.model_dump(exclude_none=True).items():
            if keys.setdefault(key, value) != value:
                cause = (
                    f"files.grids: {' and '.join(patterns)} fit this file, and differ in {key}; put the narrower first"
                )
                raise InputError.at(grid.header, cause)
    return VolatilityGridSettings(**keys)


def _check_other_columns(beside: Table, reading: Reading) -> None:
    def is_set_aside(heading: Heading) -> bool:
        return (name := read_heading(heading.written, _BESIDE, reading.stated).name) == IGNORED or name[:4] == "tag_"

    headings = {name: heading for name, heading in beside.headings.items() if not is_set_aside(heading)}
    sort_out_columns(replace(beside, headings=headings, guesses=reading.guesses), _BESIDE, reading.problems, False)


def grid_table(grid: Grid, reading: Reading, curves: Collection[str]) -> Table:
    """Return the grid as a native table of quotes.

    `curves` are the indices that the job's other files have curves for.
    """
    given = _settings(grid, reading.files.grids)
    _check_other_columns(grid.beside, reading)
    if not grid.rows:
        raise InputError.at(grid.header, "there are no volatilities under this header")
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
