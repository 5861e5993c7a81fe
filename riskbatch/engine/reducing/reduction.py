"""A reduction turns some scenarios' outcomes into their results. Every sum is taken in an order that the book fixes."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from riskbatch.engine.reducing.columns import CELL_FIGURES, COLUMN, MEASURES, PARAMETER_RANGE, RISKS, Arrays, Columns
from riskbatch.engine.reducing.ledger import Ledger, Words
from riskbatch.engine.reducing.model_cells import ModelCells
from riskbatch.engine.reducing.premiums import with_premiums
from riskbatch.engine.reducing.theta import ThetaPeriod, later_values
from riskbatch.engine.reducing.totals import Groups
from riskbatch.engine.valuing.outcomes import PV, Priced, Remarks, StackedOutcome
from riskbatch.job.job import Job
from riskbatch.numerics.arrays import Flags, Floats
from riskbatch.scenarios.bumps import Column

_FEWEST_SCENARIOS, _MOST_SCENARIOS, _CHUNK_FIGURES = 16, 128, 2**23


class Account(NamedTuple):
    """An account is what a reduction needs to know of scenarios that share a plan. A scenario with risk has its own."""

    scenarios: tuple[int, ...]
    ledger: Ledger
    risks: Mapping[str, Sequence[Column]] | None = None  # by market
    later: tuple[Ledger, ThetaPeriod] | None = None  # for theta


class Results(NamedTuple):
    """The results are arrays by scenario first. Those of risk end with the last scenario that has any."""

    cells: Arrays  # then by model and trade; text is its place among the words
    totals: Arrays  # under the primary models
    model_totals: Arrays
    words: Sequence[str]


class _Summands(NamedTuple):
    """Totals are made from these parts of one model's cells, as `ModelCells` holds them."""

    ok: Flags
    means: Floats
    shares: Sequence[Mapping[int, Floats]]


def scenarios_per_chunk(job: Job) -> int:
    """Return how many scenarios are reduced and stored together: many in a long sweep, as far as memory allows."""
    columns = Columns.of(job)
    figures = len(job.trades) * len(job.models) * len(columns.places(job.has_risk_everywhere))
    wanted = min(max(len(job.scenarios) // 2, _FEWEST_SCENARIOS), _MOST_SCENARIOS, _CHUNK_FIGURES // max(figures, 1))
    return min(1 << (max(wanted, 1).bit_length() - 1), len(job.scenarios))


def _by_model(parts: Sequence[Arrays]) -> Arrays:
    """Stack each model's arrays along a new axis 1."""
    return {
        name: parts[0][name][:, None] if len(parts) == 1 else np.stack([part[name] for part in parts], axis=1)
        for name in parts[0]
    }


def _repeats(values: NDArray[Any], row: NDArray[Any]) -> bool:
    """Return whether the values are this one row, alone or broadcast."""
    return (len(values) == 1 or values.strides[0] == 0) and values[0].tobytes() == row.tobytes()


def _in_order(parts: Sequence[Arrays], rows: Sequence[Sequence[int]]) -> Arrays:
    """Join the accounts' arrays along the scenario axis, each at its own rows."""
    joined: Arrays = {}
    for name in dict.fromkeys(name for part in parts for name in part):
        pieces = [(part_rows, part[name]) for part_rows, part in zip(rows, parts, strict=True) if name in part]
        joined[name] = first = pieces[0][1]
        shape = sum(len(part_rows) for part_rows, _ in pieces), *first.shape[1:]
        if len(pieces) > 1 and all(_repeats(piece, first[0]) for _, piece in pieces):
            joined[name] = np.broadcast_to(first[0], shape)
        elif len(pieces) > 1:
            joined[name] = np.empty(shape, first.dtype)
            for part_rows, piece in pieces:
                joined[name][list(part_rows)] = piece
    return joined


def _model_risk(by_model: Sequence[ModelCells]) -> Arrays:
    """Return each trade's range over the models that price it. The range's error takes its two ends as independent."""
    first = by_model[0]
    low = high = first.means[PV]
    low_error = high_error = first.errors[PV]
    count, spread, error = np.isfinite(low).astype(np.int64), *np.full((2, *low.shape), np.nan)
    for cells in by_model[1:]:
        prices, errors = cells.means[PV], cells.errors[PV]
        is_lower, is_higher = (prices < low) | (count == 0), (prices > high) | (count == 0)
        low, low_error = np.where(is_lower, prices, low), np.where(is_lower, errors, low_error)
        high, high_error = np.where(is_higher, prices, high), np.where(is_higher, errors, high_error)
        count = count + np.isfinite(prices)
    if len(by_model) > 1:
        np.subtract(high, low, out=spread, where=count > 1)
        np.hypot(low_error, high_error, out=error, where=count > 1)
    return {
        "model_low": low,
        "model_high": high,
        "model_range": spread,
        "model_range_stderr": error,
        "model_count": count,
    }


def _parameter_range(figures: Arrays) -> Arrays:
    """Return the range over the price itself and its value at each end of each parameter's range, one at a time."""
    prices, names = figures["pv"], (*PARAMETER_RANGE, "parameter_range_stderr")
    if not np.size(figures.get("parameter_moves", ())):
        return dict.fromkeys(names, np.full(prices.shape, np.nan))
    moves, errors = (
        np.insert(figures[name], 0, 0.0, axis=-1) for name in ("parameter_moves", "parameter_moves_stderr")
    )
    ends = np.stack([moves.argmin(axis=-1), moves.argmax(axis=-1)], axis=-1)
    (low, high), spreads = (np.moveaxis(np.take_along_axis(each, ends, -1), -1, 0) for each in (moves, errors))
    return dict(zip(names, (prices + low, prices + high, high - low, np.hypot(*spreads)), strict=True))


def _prices_off_curves(account: Account, priced: Sequence[Priced]) -> tuple[Floats, list[int]] | None:
    """Return a sweep's prices by (scenario, trade) and the trades that were priced, if that is all there is to it.

    That is so if each of them is priced off the curves in every scenario, with no failure and no remark.
    """
    rows = {scenario: row for row, scenario in enumerate(account.scenarios)}
    prices = np.zeros((len(rows), len(account.ledger.notionals)))
    counts = np.zeros(prices.shape[1], np.int64)
    for scenarios, outcome, _ in (each for each in priced if each.scenarios[0] in rows):
        if not (isinstance(outcome, StackedOutcome) and outcome.model is None and outcome.remarks == Remarks()):
            return None
        trades = np.array(outcome.trades)
        for scenario, values in zip(scenarios, outcome.outputs[PV], strict=True):
            prices[rows[scenario]][trades] = values + 0.0  # as in a mean, which is never −0
        counts[trades] += len(scenarios)
    is_whole = np.isin(counts, (0, len(rows))).all() and np.isfinite(prices).all()
    return (prices, np.flatnonzero(counts).tolist()) if is_whole and counts.any() else None


class Reducer:
    """A reducer turns outcomes into results. It keeps no large part of the job, so that it can go to a worker."""

    def __init__(self, job: Job) -> None:
        self.columns = Columns.of(job)
        self.groups = Groups.of(job, self.columns)
        self._models, self._target = list(job.models), job.settings.monte_carlo.target_stderr
        self._decay_bump = job.settings.bumps.correlation_decay
        self._unasked = [name for name in MEASURES[1:] if name not in job.settings.risk]
        self._markets, self._market_of = np.unique([trade.market for trade in job.trades], return_inverse=True)
        places = {name: n for n, name in enumerate(job.models)}
        self._primary = np.array([places[name] for name in job.primary_models])

    def _model_cells(
        self, account: Account, today: Sequence[Priced], on_later_date: Sequence[Priced], model: str, words: Words
    ) -> ModelCells:
        rows, places = (
            {scenario: row for row, scenario in enumerate(account.scenarios)},
            self.columns.places(account.risks is not None),
        )
        cells = ModelCells(account.ledger, model, len(rows), places, words)
        later = later_values(*account.later, model, on_later_date) if account.later else {}
        for scenarios, outcome, _ in account.ledger.models[model].outcomes_of(model, today):
            if isinstance(outcome, StackedOutcome):
                cells.add_stacked([rows[scenario] for scenario in scenarios], outcome)
            else:
                market = self._markets[self._market_of[outcome.trades[0]]]
                cells.add(rows[scenarios[0]], outcome, account.risks[market] if account.risks else (), later)
        cells.judge(self._target)
        cells.note_assumed_correlations(self._decay_bump)
        for measure in (each for each in ("delta", "vega") if each not in self._unasked):
            cells.check_ladder(measure)
        cells.blank_what_was_not_computed([*self._unasked, *["vega_gap"] * ("vega" in self._unasked)])
        return cells

    def by_model(self, account: Account, priced: Sequence[Priced], words: Words) -> list[ModelCells]:
        """Return each model's cells for one account, in the job's order of models."""
        in_account = [each for each in priced if each.scenarios[0] in account.scenarios]
        today = with_premiums([each for each in in_account if not each.is_later], account.ledger.premiums)
        on_later_date = (
            with_premiums([each for each in in_account if each.is_later], account.later[0].premiums)
            if account.later
            else ()
        )
        return [self._model_cells(account, today, on_later_date, model, words) for model in self._models]

    def _totals(self, ok: Flags, means: Floats, shares: Sequence[Mapping[int, Floats]], account: Account) -> Arrays:
        totals, has_risk = self.groups.totals(ok, means, shares, account.scenarios), account.risks is not None
        unasked = [COLUMN[name] for name in self._unasked if has_risk]
        totals.sums[unasked] = totals.errors[unasked] = np.nan
        return self.columns.split(totals.sums, totals.errors, MEASURES, has_risk) | {
            "trades": totals.trades,
            "missing": totals.missing,
        }

    def _all_totals(self, by_model: Sequence[ModelCells | _Summands], account: Account) -> tuple[Arrays, Arrays]:
        """Return the totals under each trade's primary model, and the totals under each model."""
        columns = slice(PV + 1 if account.risks is None else None)
        model_totals = [self._totals(cells.ok, cells.means[columns], cells.shares, account) for cells in by_model]
        if not np.ptp(self._primary):
            return model_totals[self._primary[0]], _by_model(model_totals)
        ok, means, shares = (
            by_model[0].ok.copy(),
            by_model[0].means[columns].copy(),
            [dict[int, Floats]() for _ in by_model[0].shares],
        )
        for model, cells in enumerate(by_model):
            np.copyto(ok, cells.ok, where=self._primary == model)
            np.copyto(means, cells.means[columns], where=self._primary == model)
            for primary, model_shares in zip(shares, cells.shares, strict=True):
                primary.update({trade: parts for trade, parts in model_shares.items() if self._primary[trade] == model})
        return self._totals(ok, means, shares, account), _by_model(model_totals)

    def _figures(self, by_model: Sequence[ModelCells], has_risk: bool) -> Arrays:
        names = [name for name in CELL_FIGURES if has_risk or name not in RISKS]
        arrays = [self.columns.split(cells.means, cells.errors, names, has_risk) | cells.text for cells in by_model]
        figures = _by_model(arrays)
        return figures | _model_risk(by_model) | (_parameter_range(figures) if has_risk else {})

    def _reduce_prices(self, account: Account, prices: Floats, trades: list[int], words: Words) -> tuple[Arrays, ...]:
        """Reduce a sweep whose scenarios differ only in these prices. The first one gives all else, by broadcasting."""
        first = account._replace(scenarios=account.scenarios[:1])
        outcome = StackedOutcome(None, trades, prices[None, :1, trades])
        by_model = self.by_model(first, [Priced(first.scenarios, outcome)], words)

        def in_each_scenario(firsts: NDArray[Any], is_price: bool = False) -> NDArray[Any]:
            shape = len(prices), *firsts.shape[1:]
            if not is_price:
                return np.broadcast_to(firsts, shape)
            values = np.broadcast_to(prices[:, None] if firsts.ndim > 2 else prices, shape)
            return np.where(np.isnan(firsts), np.nan, values) if np.isnan(firsts).any() else values

        figures = {
            name: in_each_scenario(values, name in ("pv", "model_low", "model_high"))
            for name, values in self._figures(by_model, has_risk=False).items()
        }
        summands = [_Summands(in_each_scenario(cells.ok), prices[None], [{}] * len(prices)) for cells in by_model]
        return figures, *self._all_totals(summands, account)

    def _reduce(self, account: Account, priced: Sequence[Priced], words: Words) -> tuple[Arrays, ...]:
        if account.risks is None and (off_curves := _prices_off_curves(account, priced)):
            return self._reduce_prices(account, *off_curves, words)
        by_model = self.by_model(account, priced, words)
        return self._figures(by_model, account.risks is not None), *self._all_totals(by_model, account)

    def reduce(self, accounts: Sequence[Account], priced: Sequence[Priced]) -> Results:
        """Return the results of consecutive scenarios, which the accounts must cover between them."""
        words, first = Words(), min(account.scenarios[0] for account in accounts)
        rows = [[scenario - first for scenario in account.scenarios] for account in accounts]
        groups = zip(*(self._reduce(account, priced, words) for account in accounts), strict=True)
        cells, totals, model_totals = (_in_order(parts, rows) for parts in groups)
        return Results(cells, totals, model_totals, words.texts)
