"""This module reads the trade file, which has one row for each trade, or several that share an id."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from riskbatch.errors import InputError, Problem
from riskbatch.files.cells import Spelling, squeezed, text_of
from riskbatch.files.headings import Vocabulary
from riskbatch.files.sources import Source
from riskbatch.files.tables import Row, Table
from riskbatch.products.booking.fx_types import FX_TYPES
from riskbatch.products.booking.trade_types import SECURITIES
from riskbatch.readers.context import Reading
from riskbatch.readers.native import trade_words
from riskbatch.readers.native.trade_columns import (
    AMOUNTS,
    DATES,
    FX_AMOUNTS,
    FX_RATES,
    GEARINGS,
    PARSERS,
    PRICES,
    RATES,
    SECURITY_VOCABULARY,
    TARGETS,
    VOCABULARY,
    across_currencies,
)
from riskbatch.readers.native.trade_rows import TradeParser, TradeRow
from riskbatch.readers.other_columns import sort_out_columns, switched_rows

_TOTALS = ("total", "totals", "subtotal", "grandtotal")


def _is_a_trade(row: Row) -> bool:
    """Return whether a row is a trade, and not a total.

    Dates alone make no trade, since a total may show the first start and the last end. A subtotal may show a type.
    """
    if row.cells.keys().isdisjoint(("side", "start", "end")) and squeezed(row.cells.get("id", "")) in _TOTALS:
        return False
    if "type" in row.cells and ("index" in row.cells or trade_words.type_in(text_of(row.cells["type"]))):
        return True
    return len(row.cells.keys() & {"type", "index", "side", "start", "end"}) > 2


def _note_words(table: Table) -> None:
    """Record a guess for each word that was read as a synonym of ours."""
    signs = {"side": {1: "receive", -1: "pay"}, "position": {1: "long", -1: "short"}}
    for name in ("type", "side", "position", "roll"):
        for written in dict.fromkeys(map(text_of, table.column(name))):
            with suppress(ValueError):
                value = PARSERS[name](Spelling(), written)
                if squeezed(written) != squeezed(ours := signs.get(name, {}).get(value, value)):
                    table.guess(f"the {name} '{written}' is {ours}", "files.values")


def _trades(table: Table, parser: TradeParser) -> Iterator[TradeRow]:
    """Yield the trades in file order. A trade of several rows stands where its first row does."""
    part_types = {
        cell
        for cell in set(map(text_of, table.column("type")))
        if squeezed(cell) in map(squeezed, trade_words.PART_TYPES)
    }
    parts: dict[str, list[Row]] = {}
    for row in (row for row in table.rows if part_types and text_of(row.cells.get("type", "")) in part_types):
        parts.setdefault(text_of(row.cells.get("id", "")), []).append(row)
    for row in table.rows:
        if not parts or text_of(row.cells.get("type", "")) not in part_types:
            yield parser.one_row(row)
        elif (rows := parts[text_of(row.cells.get("id", ""))])[0] is row:
            yield parser.several_rows(rows)


def _types(table: Table) -> set[str | None]:
    return set(map(trade_words.type_in, set(map(text_of, table.column("type")))))


def _forwards_alone(source: Source, reading: Reading) -> tuple[Table, Vocabulary] | None:
    """Return the table of a file that has only FX forwards, which need no column `start`."""
    required = [name for name in VOCABULARY.required if name != "start"]
    with suppress(InputError):
        table = reading.table(source, vocabulary := replace(across_currencies(VOCABULARY), required=required))
        if (types := _types(table) - {None}) and types <= {"fx_forward", "ndf", "fx_option"}:
            return table, vocabulary
    return None


def _table(source: Source, reading: Reading) -> tuple[Table, Vocabulary]:
    """Return the table and its vocabulary, which has the columns of securities and of FX only if it may need them."""
    guesses = len(reading.guesses)
    try:
        types = _types(table := reading.table(source, VOCABULARY))
    except InputError:
        del reading.guesses[guesses:]
        if (forwards := _forwards_alone(source, reading)) is None:
            raise
        return forwards
    vocabulary = VOCABULARY if SECURITIES.isdisjoint(types) else SECURITY_VOCABULARY
    has_resets = not {"resets_to", "resetsto", "pv_currency"}.isdisjoint(table.columns)
    if types & {*FX_TYPES, "fx_option"} or (has_resets and types & {*trade_words.PART_TYPES}):
        vocabulary = across_currencies(vocabulary)
    if vocabulary is not VOCABULARY:
        del reading.guesses[guesses:]
        table = reading.table(source, vocabulary, table)
    known = {*VOCABULARY.known} | ({*vocabulary.known} & {*table.columns})
    return table, replace(vocabulary, known=sorted(known))


def read_trades(source: Source, reading: Reading) -> list[TradeRow]:
    """Read a native trade file. Problems with the file go to `reading.problems`, and those with a row stay with it."""
    problems, notes = reading.problems, reading.notes
    table, vocabulary = _table(source, reading)
    table, doubts = table.without_summaries(_is_a_trade), dict[str, dict[str, None]]()
    for row, doubt in switched_rows(table, vocabulary.known):
        doubts.setdefault(text_of(row.cells.get("id", "")), {})[doubt] = None
    table = sort_out_columns(table, vocabulary, problems, as_tags=True)
    _note_words(table)
    problems += [
        *table.units_left_open(("%", "bp"), "rate", "spread", "discount_spread", "basis_rate", "basis_spread"),
        *table.units_left_open(("k", "m", "bn"), *AMOUNTS, *FX_AMOUNTS),
    ]
    problems += [
        Problem(table.header.at(name), "a tag's name may hold only letters, digits and underscores")
        for name in table.columns
        if name.startswith("tag_") and not re.fullmatch(r"\w{5,100}", name)
    ]
    if lines := table.commented_out:
        notes.append(f"{source.name}: left out {len(lines)} trades that start with #, from line {lines[0]}")
    if not table.rows:
        problems.append(Problem(table.header, "there are no trades under this header"))
    rates = *RATES, *TARGETS, *GEARINGS, *PRICES, *FX_RATES, "discount_spread"
    spellings = table.spellings(reading.spelling, rates=rates, amounts=(*AMOUNTS, *FX_AMOUNTS), dates=DATES)
    spellings = {"side": reading.spelling} | spellings
    marks = {name: heading.mark for name, heading in table.headings.items() if heading.mark}
    return [
        replace(trade, doubts=(*trade.doubts, *switch_doubts))
        if (switch_doubts := doubts.get(trade.text.get("id", "")))
        else trade
        for trade in _trades(table, TradeParser(reading, spellings, marks))
    ]
