"""From one scenario's outcomes to its results. Every sum is taken in an order that the book fixes."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from riskbatch.engine.columns import CELL_FIGURES, MEASURES, Arrays, Columns, stacked, unasked
from riskbatch.engine.model_cells import ModelCells
from riskbatch.engine.outcomes import Outcome
from riskbatch.engine.theta import later_values
from riskbatch.engine.totals import Groups
from riskbatch.engine.valuations import ScenarioValuations, ValuationKey
from riskbatch.job.job import Job
from riskbatch.models.contract import Fit
from riskbatch.numerics.arrays import Flags, Floats
from riskbatch.products.product import Product
from riskbatch.products.trade import Trade

Outcomes = Mapping[ValuationKey, Sequence[Outcome]]


class ScenarioResults(NamedTuple):
    cells: Arrays  # by model and trade
    totals: Arrays  # under the primary models
    model_totals: Arrays


def _model_risk(prices: Floats, errors: Floats) -> Arrays:
    """Over the models that price each trade. The range's error takes its two ends as independent."""
    trades, count = np.arange(prices.shape[1]), np.isfinite(prices).sum(axis=0)
    low, high = np.nan_to_num(prices, nan=np.inf).argmin(axis=0), np.nan_to_num(prices, nan=-np.inf).argmax(axis=0)
    spread = np.hypot(errors[low, trades], errors[high, trades])
    return {
        "model_low": prices[low, trades],
        "model_high": prices[high, trades],
        "model_range": np.where(count > 1, prices[high, trades] - prices[low, trades], np.nan),
        "model_range_stderr": np.where(count > 1, spread, np.nan),
        "model_count": count,
    }


class Reducer:
    def __init__(self, job: Job) -> None:
        self._job = job
        self.columns = Columns.of(job)
        self.groups = Groups.of(job.trades, job.fx, job.settings.reporting_currency)
        places = {name: n for n, name in enumerate(job.models)}
        self._primary = np.array([places[name] for name in job.primary_models])

    def _model_cells(self, valuations: ScenarioValuations, outcomes: Outcomes, model: str) -> ModelCells:
        job, (today, later) = self._job, valuations
        assignments, places = today.plan.assignments[model], self.columns.places(today.has_risk)
        cells = ModelCells.planned(assignments, len(places))
        then = {} if later is None else later_values(later, model, outcomes[later.key])
        for outcome in today.plan.outcomes_of(model, outcomes[today.key]):
            cells.add_figures(outcome, today.risks[job.trades[outcome.trades[0]].currency], places, then)
            cells.add_statuses(outcome)
            for trade in outcome.trades if outcome.model else ():
                if cells.status[trade] == "ok" and isinstance(product := job.trades[trade].product, Product):
                    cells.judge(trade, product, job.settings.monte_carlo.target_stderr)
        cells.blank_what_was_not_computed(assignments, ["pv", *(job.settings.risk if today.has_risk else ())])
        return cells

    def _totals(self, ok: Flags, means: Floats, shares: Mapping[int, Floats], asked: Collection[str]) -> Arrays:
        totals = self.groups.totals(ok, means, shares)
        totals.sums[..., unasked(asked)] = totals.errors[..., unasked(asked)] = np.nan
        return self.columns.split(totals.sums, totals.errors, MEASURES) | {
            "trades": totals.trades,
            "missing": totals.missing,
        }

    def _primary_totals(self, by_model: Sequence[ModelCells], asked: Collection[str]) -> Arrays:
        chosen = self._primary, np.arange(len(self._primary))
        ok, means = np.stack([cells.ok for cells in by_model]), np.stack([cells.means for cells in by_model])
        shares = {
            trade: parts
            for model, cells in enumerate(by_model)
            for trade, parts in cells.shares.items()
            if self._primary[trade] == model
        }
        return self._totals(ok[chosen], means[chosen], shares, asked)

    def reduce(self, valuations: ScenarioValuations, outcomes: Outcomes) -> ScenarioResults:
        by_model = [self._model_cells(valuations, outcomes, model) for model in self._job.models]
        root = stacked([self.columns.split(cells.means, cells.errors, CELL_FIGURES) | cells.text for cells in by_model])
        asked = ["pv", *(self._job.settings.risk if valuations.today.has_risk else ())]
        return ScenarioResults(
            cells=root | _model_risk(root["pv"], root["pv_stderr"]),
            totals=self._primary_totals(by_model, asked),
            model_totals=stacked([self._totals(cells.ok, cells.means, cells.shares, asked) for cells in by_model]),
        )


def calibration_tables(scenario: str, outcomes: Sequence[Outcome], trades: Sequence[Trade]) -> tuple[Arrays, Arrays]:
    """The rows of the two calibration groups."""
    fits: dict[tuple[str, str], Fit] = {
        (outcome.model or "", name): fit for outcome in outcomes for name, fit in outcome.remarks.fits.items()
    }
    currencies = {name: trades[outcome.trades[0]].currency for outcome in outcomes for name in outcome.remarks.fits}
    quotes: dict[str, list[Any]] = {}
    parameters: dict[str, list[Any]] = {}

    def extend(table: dict[str, list[Any]], count: int, **columns: Any) -> None:
        for name, values in columns.items():
            table.setdefault(name, []).extend([values] * count if isinstance(values, str) else values)

    for (model, name), fit in sorted(fits.items(), key=lambda item: item[0]):
        keys = {"calibration_id": name, "scenario_name": scenario, "model_name": model, "currency": currencies[name]}
        extend(quotes, len(fit.labels), **keys, instrument=fit.labels, expiry=fit.expiries, tenor=fit.tenors)
        extend(quotes, 0, strike=fit.strikes, market_vol=fit.market, model_vol=fit.model, formula_vol=fit.formula)
        extend(quotes, 0, error=fit.model - fit.market)
        for parameter, (times, values) in fit.parameters.items():
            extend(parameters, len(times), **keys, parameter=parameter, time=times, value=values)
    return quotes, parameters
