"""From one scenario's outcomes to the store's arrays. Every sum is taken in an order that the book fixes."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from riskbatch.batch.outcomes import DIRECTIONS, EXERCISE_OUTPUTS, FIRST_TWIN, OUTPUTS, Outcome
from riskbatch.batch.totals import Groups, in_quadrature
from riskbatch.batch.verdicts import Figures, failure, notes
from riskbatch.batch.worlds import World
from riskbatch.job.book import Trade
from riskbatch.job.load import Job
from riskbatch.market.dates import iso
from riskbatch.market.market_data import MarketData
from riskbatch.models.contract import Fit
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.pricing.methods import Method
from riskbatch.products.product import Product
from riskbatch.scenarios.bumps import Risks, plain_risks
from riskbatch.scenarios.quote_table import curve_rows, volatility_buckets

MEASURES = ("pv", "delta", "vega", "corr", "gamma", "mean_reversion", "skew", "curvature", "theta", "basis_delta")
_PRICES = (*EXERCISE_OUTPUTS, "vanilla_gap")
_SCALARS = (*MEASURES, *_PRICES, "basket_miss")
_THETA = MEASURES.index("theta")
Arrays = dict[str, Any]
_TEXT = ("status", "message", "method", "calibration_id")


@dataclass(frozen=True)
class Columns:
    """Every figure that a cell can have, in one row: MEASURES, the other OUTPUTS, and each ladder's rungs."""

    rungs: Mapping[str, Sequence[str]]

    @classmethod
    def of(cls, job: Job) -> "Columns":
        finders: dict[str, Callable[[MarketData], Iterable[str]]] = {
            "delta_ladder": curve_rows,
            "vega_ladder": volatility_buckets,
        }
        markets = job.markets.values()
        return cls({
            name: [label for data in markets for label in find(data)] if name in job.settings.risk else []
            for name, find in finders.items()
        })  # fmt: skip

    def places(self, with_ladders: bool) -> dict[tuple[str, str], int]:
        rungs = [(name, label) for name, labels in self.rungs.items() for label in labels if with_ladders]
        return {key: n for n, key in enumerate([*((name, "") for name in _SCALARS), *rungs])}

    def split(self, means: Floats, errors: Floats, names: Sequence[str]) -> Arrays:
        arrays, first = {}, len(_SCALARS)
        spans: dict[str, int | slice] = {name: _SCALARS.index(name) for name in names}
        for name, labels in self.rungs.items() if means.shape[-1] > first else ():
            spans[name], first = slice(first, first + len(labels)), first + len(labels)
        for name, span in spans.items():
            arrays[name], arrays[f"{name}_stderr"] = means[..., span], errors[..., span]
        return arrays


@dataclass
class _Cells:
    """One model's cells. `shares` are the parts of a noisy trade's errors, by direction and then by sample."""

    text: Arrays
    means: Floats
    errors: Floats
    shares: dict[int, Floats]

    @property
    def ok(self) -> Any:
        return self.text["status"] == "ok"

    def fail(self, trade: int, why: str) -> None:
        self.text["status"][trade], self.text["message"][trade] = "failed", why

    def say(self, trade: int, notes: Sequence[str]) -> None:
        self.text["message"][trade] = "; ".join(filter(None, [self.text["message"][trade], *notes]))


def _own_rows(world: World, model: str, outcomes: Iterable[Outcome]) -> Iterable[tuple[Outcome, Ints]]:
    """One outcome off the curves serves each model that prices those trades so."""
    assignments = world.plan.assignments[model]
    for outcome in (each for each in outcomes if each.model in (None, model)):
        methods = [assignments[trade].method for trade in outcome.trades]
        own = [
            n
            for n, each in enumerate(methods)
            if each is not None and (each is Method.CURVE) == (outcome.model is None)
        ]
        if own:
            yield outcome, np.array(own)


class _Later(NamedTuple):
    """A trade's value a day on with what it has paid, by sample, and its exercise rule's shifts."""

    values: Floats
    shifts: Floats | float = 0.0
    notes: tuple[str, ...] = ()


def _later_values(world: World, model: str, outcomes: Iterable[Outcome]) -> dict[int, _Later | str]:
    """Or why a trade has none."""
    assert world.paid is not None
    later: dict[int, _Later | str] = {
        trade: _Later(world.paid[trade : trade + 1]) if each.status == "ok" else each.message
        for trade, each in enumerate(world.plan.assignments[model])
    }
    for outcome, rows in _own_rows(world, model, outcomes):
        for row in rows.tolist():
            trade, shifts = (
                outcome.trades[row],
                0.0 if outcome.shifts is None else outcome.shifts[row, 0, :FIRST_TWIN, 0],
            )
            later[trade] = outcome.failures.get(trade) or _Later(outcome.samples[row, :, 0] + world.paid[trade], shifts)
    for trade, (value, date, position) in world.exercised.items():
        held, taken = later[trade], value + world.paid[trade : trade + 1]
        if not isinstance(held, str) and position * (taken[0] - held.values.mean()) > 0:
            later[trade] = _Later(taken, notes=(f"its theta takes it as exercised on {iso(date)}",))
    return later


def _mean_and_shares(samples: Floats) -> tuple[Floats, Floats]:
    count, total = samples.shape[1], np.zeros((len(samples), samples.shape[2]))
    for sample in range(count):
        total += samples[:, sample]
    return total / count, (samples - total[:, None] / count) / np.sqrt(count * max(count - 1, 1))


def _in_columns(found: Floats, risks: Risks, places: Mapping[tuple[str, str], int]) -> Floats:
    """From an outcome's outputs, on the last axis."""
    keys = [*((name, "") for name in OUTPUTS), *((each.risk, each.label) for each in risks.columns)]
    known = [n for n, key in enumerate(keys) if key in places]
    table = np.zeros((*found.shape[:-1], len(places)))
    table[..., [places[keys[n]] for n in known]] = found[..., known]
    return table


def _add_theta(samples: Floats, shifts: Floats, later: _Later) -> None:
    """For one trade. The next day follows today's calibration, so only the rule's noise is in the difference."""
    samples[:, _THETA] = (later.values if len(later.values) == len(samples) else later.values.mean()) - samples[:, 0]
    if len(shifts):
        shifts[:FIRST_TWIN, _THETA] = later.shifts - shifts[:FIRST_TWIN, 0]


def _add_outcome(
    cells: _Cells,
    outcome: Outcome,
    rows: Ints,
    risks: Risks,
    places: Mapping[tuple[str, str], int],
    later: Mapping[int, _Later | str] | None,
) -> None:
    trades, found = np.array(outcome.trades)[rows], outcome.samples[rows]
    samples, is_noisy = _in_columns(found, risks, places), found.shape[1] > 1 or outcome.shifts is not None
    shifts = np.zeros((len(rows), (DIRECTIONS + 1) * is_noisy, len(places)))
    if outcome.shifts is not None:
        shifts[:, :DIRECTIONS] = _in_columns(outcome.shifts[rows, 0], risks, places)
    for row, trade in enumerate(trades.tolist() if later else ()):
        if isinstance(value := later[trade] if later else "", str):
            cells.say(trade, [f"it has no theta: {value}"])
            samples[row, :, _THETA] = np.nan
        else:
            _add_theta(samples[row], shifts[row], value)
            cells.say(trade, value.notes)
    cells.means[trades], spread = _mean_and_shares(samples)
    if is_noisy:
        is_risk = np.array([name not in OUTPUTS for name, _ in places])
        own = np.array([outcome.risk_shares.get(trade, 0.0) for trade in trades.tolist()])
        shifts[:, DIRECTIONS] = np.nan_to_num(own[:, None] * is_risk * cells.means[trades])
        spread = np.concatenate([shifts, spread], axis=1)
        cells.shares.update(zip(trades.tolist(), spread, strict=True))
    cells.errors[trades], cells.text["status"][trades] = in_quadrature(spread), "ok"
    for trade in trades[~np.isfinite(np.delete(found, np.s_[1 : len(OUTPUTS)], axis=2)).all(axis=(1, 2))].tolist():
        cells.fail(trade, "the model gave a value that is not finite")
    for trade in set(outcome.failures) & set(trades.tolist()):
        cells.fail(trade, outcome.failures[trade])
    cells.text["calibration_id"][list(outcome.calibrations)] = list(outcome.calibrations.values())


def _judge(cells: _Cells, job: Job, trades: Iterable[int]) -> None:
    gap, miss = _SCALARS.index("vanilla_gap"), _SCALARS.index("basket_miss")
    for trade in trades:
        product, means, errors = job.trades[trade].product, cells.means[trade], cells.errors[trade]
        if cells.text["status"][trade] != "ok" or not isinstance(product, Product):
            continue
        by_sample = cells.shares.get(trade, np.zeros((0, 1)))[DIRECTIONS + 1 :, 0]
        figures = Figures(errors[0], float(np.sqrt(np.sum(by_sample**2))), means[gap], means[miss], errors[miss])
        if why := failure(product, figures):
            cells.fail(trade, why)
        else:
            target = job.settings.monte_carlo.target_stderr if len(by_sample) > 1 else None
            cells.say(trade, notes(product, figures, target))


def _model_cells(
    job: Job, worlds: Sequence[World], outcomes: Sequence[Sequence[Outcome]], model: str, columns: Columns
) -> _Cells:
    world, assignments = worlds[0], worlds[0].plan.assignments[model]
    rows = [(each.status, each.message, str(each.method or ""), "") for each in assignments]
    places = columns.places(world.has_risk)
    means, errors = np.zeros((2, len(rows), len(places)))
    cells = _Cells(dict(zip(_TEXT, np.array(rows, object).T, strict=True)), means, errors, {})
    later = _later_values(worlds[1], model, outcomes[1]) if len(worlds) > 1 else None
    for outcome, own in _own_rows(world, model, outcomes[0]):
        _add_outcome(cells, outcome, own, world.risks[job.trades[outcome.trades[0]].currency], places, later)
        _judge(cells, job, outcome.trades if outcome.model else ())
    asked = ["pv", *(job.settings.risk if world.has_risk else ())]
    no_right, ok = np.array([not each.exercisable for each in assignments]), cells.ok
    for values in (means, errors):
        values[~ok] = values[no_right, len(MEASURES) : len(MEASURES + EXERCISE_OUTPUTS)] = np.nan
        values[:, [n for n, name in enumerate(MEASURES) if name not in asked]] = np.nan
    errors[np.isnan(means)] = np.nan
    cells.text["method"][~ok] = ""
    return replace(cells, shares={trade: each for trade, each in cells.shares.items() if ok[trade]})


def _primary(cells: Sequence[_Cells], chosen: Ints) -> _Cells:
    def picked(parts: Sequence[Any]) -> Any:
        return np.stack(parts)[chosen, np.arange(len(chosen))]

    shares = {trade: each for n, own in enumerate(cells) for trade, each in own.shares.items() if chosen[trade] == n}
    text = {"status": picked([each.text["status"] for each in cells])}
    return _Cells(text, picked([each.means for each in cells]), picked([each.errors for each in cells]), shares)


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


def reduce_scenario(
    job: Job, worlds: Sequence[World], outcomes: Sequence[Sequence[Outcome]], columns: Columns, groups: Groups
) -> tuple[Arrays, Arrays, Arrays]:
    """The root's arrays, the totals under the primary models, and the totals by model."""
    models = list(job.models)
    cells = [_model_cells(job, worlds, outcomes, model, columns) for model in models]
    root = stacked([columns.split(each.means, each.errors, MEASURES + _PRICES) | each.text for each in cells])
    asked = ["pv", *(plain_risks(job.settings.risk) if worlds[0].has_risk else ()), *["theta"][: len(worlds) - 1]]
    totals = []
    for each in (_primary(cells, np.array([models.index(name) for name in job.primary_models])), *cells):
        sums, errors, counts = groups.totals(each.ok, each.means, each.shares)
        for values in (sums, errors):
            values[..., [n for n, name in enumerate(MEASURES) if name not in asked]] = np.nan
        totals.append(columns.split(sums, errors, MEASURES) | {"trades": counts[..., 0], "missing": counts[..., 1]})
    return root | _model_risk(root["pv"], root["pv_stderr"]), totals[0], stacked(totals[1:])


def stacked(parts: Sequence[Arrays]) -> Arrays:
    return {name: np.stack([part[name] for part in parts]) for name in parts[0]}


def calibration_tables(scenario: str, outcomes: Sequence[Outcome], trades: Sequence[Trade]) -> tuple[Arrays, Arrays]:
    """The rows of the two calibration groups."""
    fits: dict[tuple[str, str], Fit] = {
        (outcome.model or "", name): fit for outcome in outcomes for name, fit in outcome.fits.items()
    }
    currencies = {name: trades[outcome.trades[0]].currency for outcome in outcomes for name in outcome.fits}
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
