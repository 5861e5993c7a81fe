"""The native market file: one quote on each row."""

import re
from collections.abc import Callable, Mapping
from typing import Any

from riskbatch.errors import Problem, suggestion
from riskbatch.files import cells
from riskbatch.files.cells import Cell, Spelling, text_of
from riskbatch.files.sources import Source
from riskbatch.files.tables import Row, find_table, parse_row
from riskbatch.market.conventions.dates import Tenor, third_wednesday
from riskbatch.market.conventions.indices import Index, canonical_name
from riskbatch.market.curves.instruments import future_end
from riskbatch.market.quotes import ATM, KINDS, Quote, Strike, When
from riskbatch.readers.context import Reading
from riskbatch.readers.quote_checks import unit_mistake
from riskbatch.readers.terms import rate

# For each instrument: the columns that it needs, and those that it may have.
_COLUMNS = {
    "deposit": ((), ("expiry", "tenor")),
    "fra": (("expiry",), ("tenor",)),
    "future": (("expiry",), ("tenor", "convexity")),
    "ois": (("tenor",), ("expiry",)),
    "swap": (("tenor",), ("expiry",)),
    "basis_swap": (("tenor", "basis_index"), ("expiry",)),
    "discount_factor": (("tenor",), ()),
    "zero_rate": (("tenor",), ()),
    "swaption": (("expiry", "tenor"), ("strike", "shift")),
    "caplet": (("expiry",), ("strike", "shift", "tenor")),
    "cap": (("tenor",), ("strike", "shift")),
    "fx_spot": ((), ()),
}
REQUIRED_QUOTE_COLUMNS = ("type", "index", "value")


def _when(spelling: Spelling, cell: Cell) -> When:
    text = text_of(cell)
    if text.upper() in ("ON", "O/N"):
        return Tenor(days=1)
    if re.fullmatch(r"\d{4}-\d{2}", text):  # a futures contract's month
        return third_wednesday(spelling.date(f"{text}-01"))
    return Tenor.parse(text) if re.fullmatch(r"(?i)(\d+ ?[YMWD] ?)+", text) else spelling.date(cell)


def _strike(spelling: Spelling, cell: Cell) -> Strike:
    if isinstance(cell, str) and cell.upper().startswith("ATM"):
        offset = cell[3:].replace(" ", "")
        if offset and offset[0] not in "+-\u2212":
            raise ValueError(f"'{cell}' is not a strike such as 3%, ATM or ATM+50bp")
        return Strike(rate(spelling, offset), True) if offset else ATM
    return Strike(rate(spelling, cell), False)


_PARSERS: dict[str, Callable[[Spelling, Cell], Any]] = {
    "type": lambda _, cell: cells.one_of(cell, KINDS),
    "index": lambda _, cell: canonical_name(text_of(cell)),
    "basis_index": lambda _, cell: canonical_name(text_of(cell)),
    "expiry": _when,
    "tenor": _when,
    "strike": _strike,
    "value": Spelling.number,
    "shift": rate,
    "convexity": lambda spelling, cell: rate(spelling, cell, 0.01),
}


def _flaws(values: dict[str, Any], row: Row, indices: Mapping[str, Index], as_of: int) -> list[tuple[str, str]]:
    flaws = [(name, "this cell is empty, and is required") for name in REQUIRED_QUOTE_COLUMNS if name not in row.cells]
    if "type" not in values:
        return flaws
    kind = values["type"]
    instrument = kind.split("_")[0] if kind.endswith("_vol") else kind
    needs, takes = _COLUMNS[instrument]
    flaws += [(name, f"this cell is empty, and a {kind} needs it") for name in needs if name not in row.cells]
    extra = [name for name in values if name not in (*REQUIRED_QUOTE_COLUMNS, *needs, *takes) and values[name] != 0]
    flaws += [(name, f"a {kind} does not take this column") for name in extra]
    if kind == "fx_spot":
        if "index" in values and not re.fullmatch(r"[A-Z]{3}[-/]?[A-Z]{3}", values["index"]):
            flaws.append(("index", "an FX spot names its pair, as EURUSD does for dollars to the euro"))
        return flaws
    for name in ("index", "basis_index"):
        if name in values and values[name] not in indices:
            flaws.append((name, f"unknown index '{values[name]}'{suggestion(values[name], indices)}"))
    index, other = indices.get(values.get("index", "")), indices.get(values.get("basis_index", ""))
    expiry, term = values.get("expiry"), values.get("tenor")
    if index and other and (other.currency != index.currency or other is index):
        flaws.append(("basis_index", f"it must be another index in {index.currency}"))
    if index and kind == "ois" and not index.is_overnight:
        flaws.append(("type", f"{index.name} is not an overnight index; its swaps have the type swap"))
    if index and instrument == "caplet" and term not in (None, index.cap_frequency):
        flaws.append(("tenor", f"caplets on {index.name} run for {index.cap_frequency}"))
    if kind.endswith("normal_vol") and values.get("shift"):
        flaws.append(("shift", "a normal volatility has no shift"))
    if kind == "future" and isinstance(expiry, Tenor):
        flaws.append(("expiry", "a future needs its start date, or its month as in 2026-03"))
    if instrument in ("swaption", "cap") and term is not None and not (isinstance(term, Tenor) and term.months):
        flaws.append(("tenor", "this must be a tenor in months or years"))
    if (
        kind.endswith("_vol")
        and expiry is not None
        and (expiry <= as_of if isinstance(expiry, int) else not expiry.years)
    ):
        flaws.append(("expiry", "it is not after the valuation date"))
    return flaws


def read_quotes(source: Source, reading: Reading) -> list[Quote]:
    as_of, indices, problems = reading.as_of, reading.indices, reading.problems
    table = find_table(source, REQUIRED_QUOTE_COLUMNS)
    problems += table.unknown_columns(_PARSERS)
    spellings = table.spellings(
        reading.spelling, rates=("value", "strike", "shift", "convexity"), dates=("expiry", "tenor")
    )
    quotes = []
    for row in table.rows:
        values, flaws = parse_row(row, _PARSERS, spellings)
        if not row.flaw:
            flaws += [Problem(row.place.at(name), cause) for name, cause in _flaws(values, row, indices, as_of)]
        if not flaws and values["type"] == "future":
            try:
                values["tenor"] = future_end(indices[values["index"]], values["expiry"], values.get("tenor"))
            except ValueError as error:
                flaws.append(Problem(row.place.at("tenor"), str(error)))
        problems += flaws
        if flaws:
            continue
        kind, term = values["type"], values.get("tenor")
        if kind == "discount_factor" and term in (Tenor(), as_of) and values["value"] == 1:
            continue  # today's node is always there
        if kind in ("deposit", "fra") and term is None:
            term = indices[values["index"]].tenor
        quote = Quote(
            kind,
            re.sub("[-/]", "", values["index"]) if kind == "fx_spot" else values["index"],
            values.get("expiry"),
            None if kind.startswith("caplet") else term,
            values.get("strike", ATM) if kind.endswith("_vol") else None,
            values["value"],
            values.get("shift", 0.0),
            values.get("convexity"),
            values.get("basis_index"),
            row.place,
        )
        if mistake := unit_mistake(quote, as_of, cells.has_unit(row.cells["value"])):
            problems.append(Problem(row.place.at("value"), mistake))
        else:
            quotes.append(quote)
    return quotes
