"""Looking at a job in this process, without a cluster and without a store."""

from collections import Counter
from dataclasses import dataclass

from riskbatch.batch import tasks
from riskbatch.batch.calibrations import calibrate
from riskbatch.batch.plan import make_plan
from riskbatch.batch.states import build_states
from riskbatch.batch.threads import single_threaded
from riskbatch.errors import PricingError
from riskbatch.job.book import Trade
from riskbatch.job.load import Job
from riskbatch.market.market import Market, build_market
from riskbatch.models.contract import Fit
from riskbatch.pricing.sampling import Sampling
from riskbatch.products.product import Product
from riskbatch.scenarios.bumps import Risks


def base_markets(job: Job) -> dict[str, Market]:
    with single_threaded():
        return {currency: build_market(data) for currency, data in job.markets.items()}


def all_notes(job: Job, markets: dict[str, Market]) -> list[str]:
    return job.notes + [note for market in markets.values() for note in market.notes]


@dataclass(frozen=True)
class Check:
    notes: list[str]
    methods: dict[str, Counter[str]]  # by model: how many trades take each method, or have each status
    failures: dict[str, list[str]]  # the trades that would fail, by reason


def _missing_market(product: Product, market: Market, needs_volatility: bool) -> str | None:
    try:
        for index in (market.curves.discount_index, *product.last_dates()):
            market.curves.projection(index)
    except PricingError as error:
        return str(error)
    if needs_volatility and not (market.cubes or market.caplet_surfaces):
        return f"the market has no volatilities for {product.index}"
    return None


def check_job(job: Job) -> Check:
    """All that can be known without calibrating or pricing."""
    markets = base_markets(job)
    plan = make_plan(job.trades, job.models, job.markets, job.primary_models if job.settings.primary_only else None)
    methods: dict[str, Counter[str]] = {name: Counter() for name in job.models}
    failures: dict[str, dict[str, None]] = {}
    for name, assignments in plan.assignments.items():
        for trade, assignment in zip(job.trades, assignments, strict=True):
            why = assignment.message if assignment.status == "failed" else None
            if assignment.method is not None and isinstance(trade.product, Product):
                why = _missing_market(trade.product, markets[trade.currency], assignment.method != "curve")
            if why:
                failures.setdefault(why, {})[trade.id] = None
            kind = assignment.method or ("matured" if assignment.status == "ok" else assignment.status)
            methods[name]["failed" if why else str(kind)] += 1
    return Check(all_notes(job, markets), methods, {why: list(ids) for why, ids in failures.items()})


@dataclass(frozen=True)
class ModelView:
    """One trade under one model. A simulated one has no value here: that takes a run."""

    method: str
    message: str
    value: float | None = None
    fit: Fit | None = None


def view_trade(job: Job, trade: Trade) -> dict[str, ModelView]:
    plan = make_plan([trade], job.models, job.markets)
    views = {
        name: ModelView(str(each.method or each.status), each.message) for name, (each,) in plan.assignments.items()
    }
    if not plan.cells:
        return views
    states = tasks.run_task(build_states, job.markets[trade.currency], Risks())
    for (name, _, simulated), cells in plan.cells.items():
        settings = None if name is None else job.models[name]
        calibrated = [] if name is None else [tasks.run_task(calibrate, name, settings, cells[0].scopes, states)]
        outcome = tasks.run_task(
            tasks.prepare, name, settings, cells, Sampling(0, "sobol", 2, 1, 1, 64), states, *calibrated
        ).value.outcome
        value = None if simulated or outcome.failures else float(outcome.samples[0, 0, 0])
        for each in [name] if name else [model for model, view in views.items() if view.method == "curve"]:
            method, message = (
                ("failed", outcome.failures[0]) if outcome.failures else (views[each].method, views[each].message)
            )
            views[each] = ModelView(method, message, value, next(iter(outcome.fits.values()), None))
    return views
