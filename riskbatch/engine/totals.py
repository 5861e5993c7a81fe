"""Sums by book and currency, with standard errors from the totals of each sample of paths."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from riskbatch.labels import ALL_BOOKS
from riskbatch.numerics.arrays import Flags, Floats, Ints
from riskbatch.products.trade import Trade


def in_quadrature(shares: Floats) -> Floats:
    """Over the samples, which are on the last axis but one."""
    squares = np.zeros((*shares.shape[:-2], shares.shape[-1]))
    for sample in range(shares.shape[-2]):
        squares += shares[..., sample, :] ** 2
    return np.sqrt(squares)


class Totals(NamedTuple):
    """By (book, currency), and the first two then by column."""

    sums: Floats
    errors: Floats
    trades: Floats  # the count of those in the sums
    missing: Floats


@dataclass(frozen=True)
class Groups:
    """The books and currencies of the totals, and which each trade counts in."""

    books: list[str]
    currencies: list[str]
    book_of: Ints
    currency_of: Ints  # −1 for a bad row with no currency
    fx: Floats | None  # by trade

    @classmethod
    def of(cls, trades: Sequence[Trade], fx: Mapping[str, float], reporting: str | None) -> "Groups":
        books = {book: n for n, book in enumerate([ALL_BOOKS, *sorted({trade.book for trade in trades} - {""})])}
        currencies = sorted({trade.currency for trade in trades} - {""})
        return cls(
            list(books),
            currencies + ([f"*{reporting}"] if reporting else []),
            np.array([books.get(trade.book, 0) for trade in trades]),
            np.array([currencies.index(trade.currency) if trade.currency else -1 for trade in trades]),
            np.array([fx.get(trade.currency, 0.0) for trade in trades]) if reporting else None,
        )

    def sums(self, trades: Ints, values: Floats, convert: bool = True) -> Floats:
        """Shape (book, currency, ...), from `values` of shape (trades, ...)."""
        totals = np.zeros((len(self.books), len(self.currencies), *values.shape[1:]))
        book, currency = self.book_of[trades], self.currency_of[trades]
        columns = [(currency, values, currency >= 0)]
        if self.fx is not None:
            rates = self.fx[trades].reshape(-1, *[1] * (values.ndim - 1)) if convert else 1
            columns.append((np.full(len(trades), len(self.currencies) - 1), values * rates, np.ones(len(trades), bool)))
        for column, amounts, counts in columns:
            np.add.at(totals[0], column[counts], amounts[counts])
            named = counts & (book > 0)
            np.add.at(totals, (book[named], column[named]), amounts[named])
        return totals

    def totals(self, ok: Flags, means: Floats, shares: Mapping[int, Floats]) -> Totals:
        priced, sampled = np.flatnonzero(ok), np.array(sorted(shares), np.int64)
        # A trade that met its target early has no share in the later samples.
        spreads = np.zeros((len(sampled), max(map(len, shares.values()), default=1), means.shape[1]))
        for spread, trade in zip(spreads, sampled, strict=True):
            spread[: len(shares[trade])] = shares[trade]
        counts = self.sums(np.arange(len(ok)), np.column_stack([ok, ~ok]).astype(np.float64), convert=False)
        sums, errors = self.sums(priced, means[priced]), in_quadrature(self.sums(sampled, spreads))
        counted, missing = np.moveaxis(counts, -1, 0)
        sums[(counted == 0) & (missing > 0)] = np.nan
        return Totals(sums, np.where(np.isnan(sums), np.nan, errors), counted, missing)
