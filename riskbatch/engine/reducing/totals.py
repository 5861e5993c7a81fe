"""Totals are sums by book and currency. Their standard errors come from the totals of each sample of paths."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from riskbatch.engine.reducing.columns import Columns
from riskbatch.engine.reducing.translation import Translation
from riskbatch.job.job import Job
from riskbatch.labels import ALL_BOOKS
from riskbatch.numerics.arrays import Flags, Floats, Ints


def in_quadrature(shares: Floats) -> Floats:
    """Return the root of the sum of the squares of an error's shares, which are on the last axis but one."""
    squares = np.zeros((*shares.shape[:-2], shares.shape[-1]))
    for sample in range(shares.shape[-2]):
        squares += shares[..., sample, :] ** 2
    return np.sqrt(squares)


class Totals(NamedTuple):
    """The totals are by (scenario, book, currency), and `sums` and `errors` are by column before that."""

    sums: Floats
    errors: Floats
    trades: Floats  # the count of those in the sums
    missing: Floats


@dataclass(frozen=True)
class Groups:
    """The groups are the books and currencies of the totals, with those that each trade counts in."""

    books: list[str]
    currencies: list[str]
    book_of: Ints
    currency_of: Ints  # −1 for a bad row with no currency
    translation: Translation | None

    @classmethod
    def of(cls, job: Job, columns: Columns) -> "Groups":
        trades, reporting = job.trades, job.settings.reporting_currency
        books = {book: n for n, book in enumerate([ALL_BOOKS, *sorted({trade.book for trade in trades} - {""})])}
        currencies = sorted({trade.currency for trade in trades} - {""})
        return cls(
            list(books),
            currencies + ([f"*{reporting}"] if reporting else []),
            np.array([books.get(trade.book, 0) for trade in trades]),
            np.array([currencies.index(trade.currency) if trade.currency else -1 for trade in trades]),
            Translation.of(job, currencies, columns),
        )

    def _weights(self, trades: Ints, convert: bool = True) -> Any:
        """Return the sparse matrix, by (book and currency, trade), whose rows add up trades in the book's order."""
        book, currency, places = self.book_of[trades], self.currency_of[trades], np.arange(len(trades))
        columns = [(currency, np.ones(len(trades)), currency >= 0)]
        if self.translation is not None:
            rates = self.translation.rates[currency] if convert else np.ones(len(trades))
            columns.append((np.full(len(trades), len(self.currencies) - 1), rates, np.ones(len(trades), np.bool_)))
        entries = [
            (amounts[chosen], (books * len(self.currencies) + column)[chosen], places[chosen])
            for column, amounts, counts in columns
            for books, chosen in ((0 * book, counts), (book, counts & (book > 0)))
        ]
        amounts, rows, places = map(np.concatenate, zip(*entries, strict=True))
        return csr_array((amounts, (rows, places)), shape=(len(self.books) * len(self.currencies), len(trades)))

    def _sums(self, weights: Any, values: Floats) -> Floats:
        """Sum values that are by trade last into totals that are by (book, currency) last."""
        sums = weights @ values.reshape(-1, values.shape[-1]).T
        return sums.T.reshape(*values.shape[:-1], len(self.books), len(self.currencies))

    def _figure_sums(self, trades: Ints, figures: Floats, scenarios: Sequence[int]) -> Floats:
        """Sum these trades' figures, which are by (column, scenario, trade), with the reporting currency's."""
        sums = self._sums(weights := self._weights(trades), figures)
        if self.translation is not None:
            moved = self.translation.moved(figures, scenarios, self.currency_of[trades])
            sums[..., -1] = sums[..., -1] if moved is figures else self._sums(weights, moved)[..., -1]
        return sums

    def _errors(self, shares: Mapping[int, Floats], columns: int, scenario: int) -> Floats:
        """Return one scenario's errors. Trades share draws, so their shares are added up before they are squared."""
        sampled = np.array(sorted(shares), np.int64)
        # A trade that met its target early has no share in the later samples.
        spreads = np.zeros((max(map(len, shares.values())), columns, len(sampled)))
        for place, trade in enumerate(sampled):
            spreads[: len(shares[trade]), :, place] = shares[trade][:, :columns]
        sums = self._figure_sums(sampled, spreads.swapaxes(0, 1), [scenario] * len(spreads)).swapaxes(0, 1)
        return in_quadrature(sums.reshape(len(sums), -1)).reshape(sums.shape[1:])

    def totals(
        self, ok: Flags, means: Floats, shares: Sequence[Mapping[int, Floats]], scenarios: Sequence[int]
    ) -> Totals:
        """Total the `ok` cells, from means by (column, scenario, trade) and each scenario's shares of error."""
        trades = np.arange(ok.shape[1])
        counts = self._weights(trades, convert=False)
        ok = ok[:1] if (ok == ok[0]).all() else ok  # as in most sweeps
        counted = self._sums(counts, ok.astype(np.float64)).repeat(len(scenarios) // len(ok), axis=0)
        missing = self._sums(counts, np.ones(len(trades))) - counted
        sums = self._figure_sums(trades, means if ok.all() else np.where(ok, means, 0.0), scenarios)
        errors = np.zeros(sums.shape)
        for row in (row for row, by_trade in enumerate(shares) if by_trade):
            errors[:, row] = self._errors(shares[row], len(means), scenarios[row])
        sums[:, (counted == 0) & (missing > 0)] = np.nan
        return Totals(sums, np.where(np.isnan(sums), np.nan, errors), counted, missing)
