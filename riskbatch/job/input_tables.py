"""A job's trades, quotes and fixings are turned into the columns that a store keeps, and back."""

import json
import math
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from riskbatch.errors import Place
from riskbatch.files.cells import Spelling, date_order, decimal_mark
from riskbatch.files.tables import Row
from riskbatch.input_file import InputFile
from riskbatch.job.job import Job
from riskbatch.job.market.markets import EVERY_CURVE, Losses
from riskbatch.market.conventions.dates import Tenor, iso
from riskbatch.market.curve_summaries import CurveSummary, curve_summaries
from riskbatch.market.fixings import Fixings
from riskbatch.market.quotes import Part, Quote, Strike, When, when_text
from riskbatch.readers.context import Reading
from riskbatch.readers.native.trade_columns import AMOUNTS, DATES, PARSERS, RATES
from riskbatch.readers.native.trade_rows import TradeParser, TradeRow
from riskbatch.readers.quote_conventions import conventions_in

Table = Mapping[str, Any]  # columns by name
_WHEN = r"\d{4}-\d\d-\d\d|\d+[DWMY]"
_LABEL = re.compile(rf"(.+?) \w+(?: (?:({_WHEN})x)?({_WHEN})(?:-(\d+[MY]))?)?(?: (ATM)?([-+]?[\d.e+-]+)?(?:%|bp)?)?")


def columns_of(names: Sequence[str], rows: Sequence[Sequence[Any]]) -> dict[str, list[Any]]:
    return {name: [row[n] for row in rows] for n, name in enumerate(names)}


def quote_row(quote: Quote) -> dict[str, Any]:
    return {
        "label": quote.label,
        "type": quote.kind,
        "value": quote.value,
        "index": quote.index,
        "expiry": when_text(quote.expiry),
        "tenor": when_text(quote.tenor),
        "second_tenor": when_text(quote.second_tenor),
        "strike": math.nan if quote.strike is None else quote.strike.value,
        "is_relative": int(quote.strike is not None and quote.strike.relative),
        "shift": quote.shift,
        "convexity": math.nan if quote.convexity is None else quote.convexity,
        "basis_index": quote.basis_index or "",
        "is_averaged": int(quote.is_averaged),
        "is_optional": int(quote.optional),
        "sampling_error": quote.error,
        "curve": quote.curve,
        "conventions": str(quote.conventions),
    }


def input_tables(job: Job) -> dict[str, dict[str, list[Any]]]:
    """Return the job's inputs as tables, by their group in the store."""
    columns = list(dict.fromkeys(name for trade in job.trades for name in trade.text))
    fixings = [
        (name, iso(day), rate) for name, series in job.fixings.series.items() for day, rate in zip(*series, strict=True)
    ]
    quotes, spellings = list(map(quote_row, job.quotes)), job.spellings
    own = {name: data for name, data in job.markets.items() if not data.key.others}
    return {
        "inputs/files": columns_of(InputFile._fields, job.files),
        "inputs/guesses": {"guess": job.guesses},
        "inputs/trades": {name: [trade.text.get(name, "") for trade in job.trades] for name in columns},
        "inputs/spellings": {
            "decimal": [spelling.decimal or "." for spelling in spellings],
            "date_order": [spelling.order or "" for spelling in spellings],
        },
        "inputs/quotes": {
            name: [row[name] for row in quotes] for name in quote_row(Quote("", "", None, None, None, 0.0))
        },
        "inputs/curves": columns_of(CurveSummary._fields, curve_summaries(job.markets)),
        "inputs/lost": columns_of(
            ("currency", "kind", "name", "reason"),
            [(currency, *EVERY_CURVE, why) for currency, why in job.lost_markets.items() if len(currency) == 3]
            + [
                (name, *part, why)
                for name, data in own.items()
                for part, why in data.lost.items()
                if data.currency_of(part.name) == name
            ],
        ),
        "inputs/fixings": columns_of(("index", "date", "value"), fixings),
        "inputs/estimates": columns_of(
            ("currency", "history"),
            [(currency, data.estimated_from) for currency, data in own.items() if data.estimated_from],
        ),
    }


def _when(text: str | None) -> When | None:
    return None if not text else Spelling().date(text) if "-" in text else Tenor.parse(text)


def _quote_from_label(label: str, kind: str, value: float, place: Place) -> Quote:
    """Rebuild a quote from an older store's label, kind and value. Any shift, convexity or other leg is lost."""
    match = _LABEL.fullmatch(label)
    assert match is not None
    index, first, last, second, at_the_money, level = match.groups()
    expiry, tenor = (last, None) if kind.startswith("caplet") and not first else (first, last)
    strike = None
    if at_the_money or level:
        strike = Strike(float(level or 0) / (1e4 if at_the_money else 100), bool(at_the_money))
    second_tenor = Tenor.parse(second) if second else None
    return Quote(
        kind, index, _when(expiry), _when(tenor), strike, value, second_tenor=second_tenor, place=place, optional=True
    )


def _quote(row: Mapping[str, Any], place: Place) -> Quote:
    if "index" not in row:
        return _quote_from_label(row["label"], row["type"], row["value"], place)
    return Quote(
        kind=row["type"],
        index=row["index"],
        expiry=_when(row["expiry"]),
        tenor=_when(row["tenor"]),
        strike=None if math.isnan(row["strike"]) else Strike(row["strike"], bool(row["is_relative"])),
        value=row["value"],
        shift=row["shift"],
        convexity=None if math.isnan(row["convexity"]) else row["convexity"],
        basis_index=row["basis_index"] or None,
        is_averaged=bool(row["is_averaged"]),
        second_tenor=Tenor.parse(row["second_tenor"]) if row["second_tenor"] else None,
        error=row["sampling_error"],
        curve=row.get("curve", ""),
        conventions=conventions_in(row.get("conventions", "")),
        place=place,
        optional=bool(row["is_optional"]),
    )


def _rows(table: Table) -> Iterator[dict[str, Any]]:
    for cells in zip(*(column.tolist() for column in table.values()), strict=True):
        yield dict(zip(table, cells, strict=True))


def quotes_from(table: Table, store: str) -> list[Quote]:
    return [_quote(row, Place(f"{store}/inputs/quotes", n)) for n, row in enumerate(_rows(table), 1)]


def discounts_from(curves: Table) -> dict[str, str]:
    return {row["currency"]: row["name"] for row in _rows(curves) if row["discounts"]}


def losses_from(table: Table, currencies: Collection[str]) -> Losses:
    rows = list(_rows(table))
    return {
        x: {Part(row["kind"], row["name"]): row["reason"] for row in rows if row["currency"] == x} for x in currencies
    }


def fixings_from(table: Table, as_of: int) -> Fixings:
    days = np.array(table["date"], "M8[D]").astype(np.int64)
    chosen = {name: table["index"] == name for name in dict.fromkeys(table["index"])}
    return Fixings(as_of, {name: (days[rows], table["value"][rows]) for name, rows in chosen.items()})


def _guessed_spelling(trades: Table, stated: Spelling) -> Spelling:
    """Guess the trades' decimal mark and date order, for a store that did not keep them."""
    rates, amounts, dates = (
        [cell for name in names for cell in trades.get(name, ())] for names in (RATES, AMOUNTS, DATES)
    )
    return Spelling(
        decimal_mark(rates, amounts) or stated.decimal or ".", stated.order or date_order(dates), stated.year
    )


def trade_rows_from(trades: Table, spellings: Table, reading: Reading, store: str) -> Iterator[TradeRow]:
    @cache
    def parser(decimal: str, order: Any) -> TradeParser:
        spelling = Spelling(decimal, order or None, reading.spelling.year)
        return TradeParser(reading, defaultdict(lambda: spelling, type=spelling))

    guessed = None if spellings else _guessed_spelling(trades, reading.spelling)
    for n, row in enumerate(_rows(trades)):
        row_parser = (
            parser(guessed.decimal, guessed.order)
            if guessed
            else parser(spellings["decimal"][n], spellings["date_order"][n])
        )
        place, text = Place(f"{store}/inputs/trades", n + 1), {name: cell for name, cell in row.items() if cell}
        if "rows" in text:
            labels = {name: cell for name, cell in text.items() if name == "id" or name not in (*PARSERS, "rows")}
            parsed = row_parser.several_rows([Row(place, labels | cells) for cells in json.loads(text["rows"])])
        else:
            parsed = row_parser.one_row(Row(place, dict(text)))
        yield replace(parsed, text=text)
