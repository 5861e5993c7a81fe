"""This module reads the native market file, which has one quote on each row."""

import datetime
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from riskbatch.errors import Place, Problem, suggestion
from riskbatch.files.cells import Cell, Scaled, Spelling, has_unit, squeezed, text_of
from riskbatch.files.headings import UNIT_POWERS, Vocabulary
from riskbatch.files.sources import Source
from riskbatch.files.tables import Row, Table, parse_row
from riskbatch.market.conventions.currency_pairs import cross_curve_name
from riskbatch.market.conventions.dates import Tenor, third_wednesday
from riskbatch.market.conventions.indices import Index, canonical_name
from riskbatch.market.conventions.quoting import QuoteConventions
from riskbatch.market.curves.futures import quoted_period
from riskbatch.market.quotes import (
    ATM,
    CROSS_KINDS,
    KINDS,
    NODE_KINDS,
    PAIR_KINDS,
    PAR_KINDS,
    SPREAD_KINDS,
    Quote,
    Strike,
    When,
)
from riskbatch.readers import quote_conventions
from riskbatch.readers.bad_quotes import currency_named
from riskbatch.readers.context import QuoteChoices, Reach, Reading
from riskbatch.readers.defined_curves import curves_that_may_take
from riskbatch.readers.market_day import doubt_the_day, rows_of_the_day, with_stamps_in_title
from riskbatch.readers.other_columns import sort_out_columns
from riskbatch.readers.quote_checks import unit_mistake
from riskbatch.readers.terms import is_in, rate, with_synonyms, written_tenor

# For each instrument: the columns that it needs, and those that it may have.
_COLUMNS = {
    "deposit": ((), ("expiry", "tenor")),
    "fra": (("expiry",), ("tenor",)),
    "future": (("expiry",), ("tenor", "convexity")),
    "ois": (("tenor",), ("expiry",)),
    "swap": (("tenor",), ("expiry",)),
    "basis_swap": (("tenor", "basis_index"), ("expiry",)),
    "ratio_swap": (("tenor", "basis_index"), ("expiry",)),
    "zero_spread": (("tenor",), ("basis_index",)),
    "discount_factor": (("tenor",), ()),
    "zero_rate": (("tenor",), ()),
    "swaption": (("expiry", "tenor"), ("strike", "shift")),
    "caplet": (("expiry",), ("strike", "shift", "tenor")),
    "cap": (("tenor",), ("strike", "shift")),
    **dict.fromkeys(
        ("correlation", "spread", "spread_option_price", "spread_cap_price"), (("expiry", "tenor"), ("strike",))
    ),
    "fx_spot": ((), ()),
    "fx_forward": (("tenor",), ("expiry",)),
    **dict.fromkeys(("xccy_basis_swap", "xccy_swap"), (("tenor", "basis_index"), ())),
}
_REQUIRED = ("type", "index", "value")
_HEADINGS = {
    "type": "instrument instrument_type quote_type kind",
    "index": "curve curve_name index_name floating_index",
    "value": "rate quote mid mid_rate price vol volatility level",
    "tenor": "term maturity swap_tenor end end_date",
    "expiry": "start start_date option_expiry option_tenor",
    "date": "as_of as_of_date valuation_date cob cob_date quote_date market_date",
}
_TYPES = {
    "deposit": "depo dep cash mm",
    "future": "fut futures",
    "swap": "irs ir_swap",
    "ois": "ois_swap",
    "basis_swap": "basis",
    "ratio_swap": "ratio bma_swap",
    "zero_spread": "yield_spread",
    "discount_factor": "df discount",
    "zero_rate": "zero zc",
    "fx_spot": "fx",
    "fx_forward": "fx_outright fx_fwd",
    "xccy_basis_swap": "xccy_basis cross_currency_basis_swap",
    "correlation": "corr correl cms_correlation",
    "spread_normal_vol": "cms_spread_normal_vol",
}
_UNITLESS = ("future", "discount_factor", "fx_spot", "fx_forward", "correlation")
_quote_type = with_synonyms({kind: _TYPES.get(kind, "").split() for kind in KINDS})


def contract_month(cell: Cell) -> str | None:
    """Return the first day of a futures contract's month, written as in `2026-09` or `Sep-26`, or else None."""
    text = text_of(cell)
    if re.fullmatch(r"\d{4}-\d{2}", text):
        return f"{text}-01"
    return f"1 {named[1]} {named[2]}" if (named := re.fullmatch(r"([A-Za-z]{3})[- ]?(\d{2}|\d{4})", text)) else None


def _when(spelling: Spelling, cell: Cell) -> When:
    text = text_of(cell)
    if text.upper() in ("ON", "O/N"):
        return Tenor(days=1)
    if month := contract_month(cell):
        return third_wednesday(spelling.date(month))
    return written_tenor(text) or spelling.date(cell)


def _tenor(spelling: Spelling, cell: Cell) -> When | list[Tenor]:
    """Parse a tenor or a date, or the two tenors of a spread, as in `10Y-2Y`."""
    if pair := re.fullmatch(r"(?:CMS)?(\d+[YM])[-/](?:CMS)?(\d+[YM])", text_of(cell).upper().replace(" ", "")):
        return [Tenor.parse(each) for each in pair.groups()]
    return _when(spelling, cell)


def _strike(spelling: Spelling, cell: Cell) -> Strike:
    if isinstance(cell, str) and cell.upper().startswith("ATM"):
        offset = cell[3:].replace(" ", "")
        if offset and offset[0] not in "+-\u2212":
            raise ValueError(f"'{cell}' is not a strike such as 3%, ATM or ATM+50bp")
        return Strike(rate(spelling, offset), True) if offset else ATM
    return Strike(rate(spelling, cell), False)


def _without_spelling(parse: Callable[[Cell], Any], _: Spelling, cell: Cell) -> Any:
    return parse(cell)


_PARSERS: dict[str, Callable[[Spelling, Cell], Any]] = {
    "type": lambda _, cell: _quote_type(cell),
    "index": lambda _, cell: text_of(cell),
    "basis_index": lambda _, cell: text_of(cell),
    "expiry": _when,
    "tenor": _tenor,
    "strike": _strike,
    "value": Spelling.number,
    "shift": rate,
    "convexity": lambda spelling, cell: rate(spelling, cell, 0.01),
    **{name: partial(_without_spelling, parse) for name, parse in quote_conventions.PARSERS.items()},
}
VOCABULARY = Vocabulary(
    role="market",
    required=_REQUIRED,
    known=[*_PARSERS, "date", "currency"],
    numeric={"value", "strike", "shift", "convexity"}.__contains__,
    synonyms={squeezed(word): name for name, words in _HEADINGS.items() for word in words.split()},
)


def _conventions(values: Mapping[str, Any]) -> QuoteConventions:
    return QuoteConventions(**{name: values[name] for name in values.keys() & quote_conventions.PARSERS.keys()})


def _pair(values: Mapping[str, Any], indices: Mapping[str, Index]) -> tuple[str, str] | None:
    """Return the two currencies of a row that is between two, if its cells give them."""
    first, second = values.get("index", ""), values.get("basis_index", "")
    if values["type"] in PAIR_KINDS:
        pair = (first[:3], first[-3:]) if re.fullmatch(r"[A-Z]{3}[-/]?[A-Z]{3}", first) else None
    else:
        pair = (indices[first].currency, indices[second].currency) if first in indices and second in indices else None
    return pair if pair and pair[0] != pair[1] else None


def _cross_flaws(values: Mapping[str, Any], row: Row, indices: Mapping[str, Index]) -> Iterator[tuple[str, str]]:
    kind, pair = values["type"], _pair(values, indices)
    columns = [name for name in ("basis_index", *["index"] * (kind not in PAIR_KINDS)) if name in values]
    for column, name in ((column, values[column]) for column in columns if kind != "fx_forward"):
        if name not in indices:
            yield column, f"unknown index '{name}'{suggestion(name, indices)}"
        elif name[:3] != indices[name].currency:
            yield column, "between two currencies, an index's name must start with its own"
        elif pair and kind == "xccy_swap" and name[:3] not in pair:
            yield column, f"it must be an index in {' or '.join(pair)}"
    if pair is None and "index" in values and kind in PAIR_KINDS:
        yield "index", f"an {kind.replace('fx_spot', 'FX spot')} names its pair, as EURUSD does for dollars to the euro"
    elif pair is None and len(columns) == 2 and all(values[name] in indices for name in columns):
        yield "basis_index", "it must be an index of another currency; within one, the type is basis_swap"
    if isinstance(values.get("tenor"), list):
        yield "tenor", f"a {kind} takes one tenor"
    if kind == "fx_forward" and "value" in row.cells and has_unit(row.cells["value"]):
        yield "value", "an FX forward takes no unit; it is outright, or in points with a points_factor"


def _flaws(values: dict[str, Any], row: Row, indices: Mapping[str, Index], as_of: int) -> list[tuple[str, str]]:
    flaws = [(name, "this cell is empty, and is required") for name in _REQUIRED if name not in row.cells]
    if "type" not in values:
        return flaws
    kind = values["type"]
    instrument = kind.split("_")[0] if kind.endswith("_vol") else kind
    needs, takes = _COLUMNS[instrument]
    flaws += [(name, f"this cell is empty, and a {kind} needs it") for name in needs if name not in row.cells]
    takes = (*takes, *_conventions(values).suited_to(kind).stated, "curve", "base")
    extra = [name for name in values if name not in (*_REQUIRED, *needs, *takes) and values[name] != 0]
    flaws += [(name, f"a {kind} does not take this {'value' if name == 'compounding' else 'column'}") for name in extra]
    if kind in (*PAIR_KINDS, *CROSS_KINDS):
        return flaws + list(_cross_flaws(values, row, indices))
    for name in ("index", "basis_index"):
        if name in values and values[name] not in indices:
            flaws.append((name, f"unknown index '{values[name]}'{suggestion(values[name], indices)}"))
    index, other = indices.get(values.get("index", "")), indices.get(values.get("basis_index", ""))
    expiry, term = values.get("expiry"), values.get("tenor")
    if index and other and (other.currency != index.currency or (other is index and kind != "zero_spread")):
        flaws.append(("basis_index", f"it must be another index in {index.currency}"))
    if index and not is_in(currency := text_of(row.cells.get("currency", index.currency)), index.currency):
        flaws.append(("currency", f"it is in {currency}, and {index.name} is in {index.currency}"))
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
    if term is not None and isinstance(term, list) != (kind in SPREAD_KINDS):
        flaws.append(
            ("tenor", f"a {kind} takes {'one tenor' if isinstance(term, list) else 'two tenors, as in 10Y-2Y'}")
        )
    elif isinstance(term, list) and not term[0].months > term[1].months > 0:
        flaws.append(("tenor", "write the longer tenor first, as in 10Y-2Y"))
    if (
        (kind.endswith("_vol") or kind in SPREAD_KINDS)
        and expiry is not None
        and (expiry <= as_of if isinstance(expiry, int) else not expiry.years)
    ):
        flaws.append(("expiry", "it is not after the valuation date"))
    return flaws


def _without_unit(row: Row, unit: str) -> Row:
    """Take the heading's unit off a price or a correlation, since it is meant for rates and volatilities."""
    with suppress(ValueError, KeyError):
        if _quote_type(row.cells["type"]) in _UNITLESS:
            cell = row.cells["value"]
            bare = cell.removesuffix(unit) if isinstance(cell, str) else cell
            bare = float(Scaled.of(cell, -UNIT_POWERS[unit])) if isinstance(cell, Scaled) else bare
            return replace(row, cells=row.cells | {"value": bare})
    return row


def _with_curve_names(values: dict[str, Any], choices: QuoteChoices) -> None:
    """A curve quote may name one of the job's curves in place of an index, and a spread may be over one."""
    if values.get("type") in PAR_KINDS + NODE_KINDS and (
        curve := choices.curves.get(canonical_name(values.get("index", "")))
    ):
        values["curve"], values["index"] = curve.definition.name, curve.definition.index
    if values.get("type") == "zero_spread" and canonical_name(values.get("basis_index", "")) in choices.curves:
        values["base"] = canonical_name(values.pop("basis_index"))


def _reaches(values: Mapping[str, Any], reading: Reading, choices: QuoteChoices) -> list[Reach]:
    """Return the curves or the surface that a bad row is for, as far as its good cells say."""
    written = values.get("index", "")
    index = reading.indices.get(written)
    currency = index.currency if index else currency_named(written, reading)
    if "type" not in values:
        return [Reach(currency)]
    if values["type"] in CROSS_KINDS:
        if (pair := _pair(values, reading.indices)) is None:
            return [Reach("", ("curve",))]
        own = [
            Reach(x.currency, ("curve",), name)
            for name, x in choices.curves.items()
            if {x.currency, x.other_currency} == set(pair)
        ]
        return own or [Reach((name := cross_curve_name(*pair))[:3], ("curve",), name)]
    quote = Quote(values["type"], written, None, None, None, 0.0, curve=values.get("curve", ""))
    names = [quote.part.name] if index else [""]
    if index and quote.part.kind == "curve":
        names = curves_that_may_take(quote, [each for each in choices.curves.values() if each.currency == currency])
    return [Reach(currency, (quote.part.kind,), name) for name in names] or [Reach(kinds=())]


def _as_other_types(values: Mapping[str, Any], row: Row, reading: Reading) -> list[Reach]:
    """Return what a row may be for, if its cells do not fit its type and do fit another."""
    cells = (row.cells.keys() & _PARSERS.keys()) - {*_REQUIRED, *quote_conventions.PARSERS}

    def fits(kind: str) -> bool:
        needs, takes = _COLUMNS[kind.split("_")[0] if kind.endswith("_vol") else kind]
        return {*needs} <= cells <= {*needs, *takes}

    if (index := reading.indices.get(values.get("index", ""))) is None or "type" not in values or fits(values["type"]):
        return []
    kinds = {
        Quote(kind, "", None, None, None, 0.0).part.kind for kind in filter(fits, KINDS) if kind not in CROSS_KINDS
    }
    return [Reach(index.currency, tuple(sorted(kinds)), index.name)]


def _parsed(
    row: Row, spellings: Mapping[str, Spelling], reading: Reading, choices: QuoteChoices
) -> tuple[dict[str, Any], list[Problem]]:
    values, flaws = parse_row(row, _PARSERS, spellings)
    _with_curve_names(values, choices)
    for name in values.keys() & {"index", "basis_index", "spread_on"}:
        is_pair = values.get("type") in PAIR_KINDS and name == "index"
        values[name] = (None if is_pair else reading.index_name(values[name])) or canonical_name(values[name])
    if not row.flaw:
        flaws += [
            Problem(row.place.at(name), cause) for name, cause in _flaws(values, row, reading.indices, reading.as_of)
        ]
    if not flaws and values["type"] == "future":
        index, written = reading.indices[values["index"]], row.cells["expiry"]
        by_month = contract_month(written) is not None
        # A spreadsheet turns Sep-26 into that month's first day.
        if isinstance(written, datetime.date) and written.day == 1 and not isinstance(values.get("tenor"), int):
            values["expiry"], by_month = third_wednesday(values["expiry"]), True
            reading.guesses.append(
                f"{row.place.file}: a future that is dated on a month's first day is that month's contract"
            )
        try:
            values["period"] = quoted_period(
                index, values["expiry"], values.get("tenor"), by_month, reading.guessed_futures
            )
        except ValueError as error:
            flaws.append(Problem(row.place.at("tenor"), str(error)))
    return values, flaws


def _quote(values: dict[str, Any], place: Place, indices: Mapping[str, Index]) -> Quote:
    kind, expiry, term, is_averaged = values["type"], values.get("expiry"), values.get("tenor"), False
    if kind in ("deposit", "fra") and term is None:
        term = indices[values["index"]].tenor
    if kind == "future":
        expiry, term, is_averaged = values["period"]
    term, second = term if isinstance(term, list) else (term, None)
    return Quote(
        kind,
        re.sub("[-/]", "", values["index"]) if kind in PAIR_KINDS else values["index"],
        expiry,
        None if kind.startswith("caplet") else term,
        values.get("strike", ATM) if kind.endswith("_vol") or second else None,
        values["value"],
        shift=values.get("shift", 0.0),
        convexity=values.get("convexity"),
        basis_index=values.get("base") or values.get("basis_index"),
        is_averaged=is_averaged,
        second_tenor=second,
        curve=values.get("curve", ""),
        conventions=_conventions(values).suited_to(kind),
        place=place,
    )


def quotes_in(table: Table, reading: Reading, choices: QuoteChoices) -> list[Quote]:
    """Return a table's quotes. One with a unit mistake is among them, and has a problem on its line."""
    spellings = table.spellings(
        reading.spelling, rates=("value", "strike", "shift", "convexity"), dates=("expiry", "tenor", "date")
    )
    quotes = []
    for row in rows_of_the_day(table, spellings, reading):
        values, flaws = _parsed(row, spellings, reading, choices)
        reading.problems.extend(flaws)
        if flaws:
            reading.reaches[row.place.file, row.place.line] = _reaches(values, reading, choices)
            reading.may_lack.extend((reach, flaws[0]) for reach in _as_other_types(values, row, reading))
        if flaws or (
            values["type"] == "discount_factor" and values["tenor"] in (Tenor(), reading.as_of) and values["value"] == 1
        ):
            continue  # today's node is always there
        quote = _quote(values, row.place, reading.indices)
        if mistake := unit_mistake(quote, reading.as_of, has_unit(row.cells["value"])):
            reading.problems.append(Problem(row.place.at("value"), mistake))
        quotes.append(quote)
    doubt_the_day(table, quotes, reading)
    return quotes


def _is_a_quote(row: Row) -> bool:
    if row.cells.keys() >= {"type", "index"} and not row.cells.keys().isdisjoint(("tenor", "expiry")):
        return True
    with suppress(ValueError):
        return bool(_quote_type(row.cells.get("type", "")))
    return False


def quote_table(source: Source, reading: Reading) -> Table:
    table = reading.table(source, VOCABULARY).without_summaries(_is_a_quote)
    if unit := table.headings["value"].unit:
        table = replace(table, rows=[_without_unit(row, unit) for row in table.rows])
    reading.problems.extend(table.units_left_open(("%", "bp"), "value"))
    table = with_stamps_in_title(table, reading)
    return sort_out_columns(table, VOCABULARY, reading.problems, as_tags=False)
