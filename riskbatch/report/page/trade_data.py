"""This module packs the trades for the page's script, as compressed columns of JSON."""

import base64
import gzip
import json
from typing import Any

import numpy as np
import pandas as pd

from riskbatch.analysis.overview.trades import TradeBook

_MOST_BYTES = 8_000_000


def _column(values: pd.Series) -> Any:
    """Encode a column with no more digits than the page shows.

    Text becomes a list of words, and each row's place in that list.
    """
    if values.dtype.kind != "f":
        codes, words = pd.factorize(values)
        return {"words": words.tolist(), "codes": None if len(words) == len(values) else codes.tolist()}
    figures = np.where(values.abs() >= 100, values.round(), values.round(2))
    return [None if not np.isfinite(each) else int(each) if each.is_integer() else each for each in figures.tolist()]


def _packed(trades: TradeBook, count: int) -> str:
    columns = {name: _column(values) for name, values in trades.table[:count].items()}
    details = [
        [
            [heading, [[label, round(value, 2)] for label, value in figures.items()]]
            for heading, figures in trade_details.items()
        ]
        for trade_details in trades.details[:count]
    ]
    text = json.dumps({"count": count, "columns": columns, "details": details}, separators=(",", ":"))
    return base64.b64encode(gzip.compress(text.encode(), 6, mtime=0)).decode()


def packed_trades(trades: TradeBook) -> tuple[str, int]:
    """Return the packed trades and their count, keeping only as many as fit in a page that can be sent by mail."""
    count = len(trades.table)
    while len(packed := _packed(trades, count)) > _MOST_BYTES:
        count = int(0.95 * count * _MOST_BYTES / len(packed))
    return packed, count
