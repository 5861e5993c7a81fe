"""This module checks a job as far as it can without calibrating or pricing."""

from collections import Counter
from dataclasses import dataclass

from riskbatch.engine.calibrating.bumped_markets import all_notes, base_markets
from riskbatch.engine.planning.plan import make_plan
from riskbatch.errors import PricingError
from riskbatch.job.job import Job
from riskbatch.market.curve_summaries import CurveSummary, curve_summaries
from riskbatch.market.market import Market
from riskbatch.products.product import Product


@dataclass(frozen=True)
class Check:
    as_of: int
    trades: int
    curves: list[CurveSummary]
    guesses: list[str]
    notes: list[str]
    methods: dict[str, Counter[str]]  # by model: how many trades take each method, or have each status
    failures: dict[str, list[str]]  # the trades that would fail, by reason

    @property
    def failing(self) -> int:
        return len({trade for trades in self.failures.values() for trade in trades})


def _missing_market(product: Product, market: Market, needs_volatility: bool) -> str | None:
    try:
        for index in product.last_dates(market.curves.links, market.curves.discount_index):
            market.curves.projection(index)
    except PricingError as error:
        return str(error)
    if needs_volatility and not (market.cubes or market.caplet_surfaces):
        return f"the market has no volatilities for {product.index}"
    return None


def check_job(job: Job) -> Check:
    markets = base_markets(job)
    plan = make_plan(job.snapshot, job.models, only=job.only_models)
    methods: dict[str, Counter[str]] = {name: Counter() for name in job.models}
    failures: dict[str, dict[str, None]] = {}
    for name, assignments in plan.assignments.items():
        for trade, assignment in zip(job.trades, assignments, strict=True):
            why = assignment.message if assignment.status == "failed" else None
            if assignment.method is not None and isinstance(trade.product, Product):
                why = _missing_market(trade.product, markets[trade.market], assignment.method != "curve")
            if why:
                failures.setdefault(why, {})[trade.id] = None
            kind = assignment.method or ("matured" if assignment.status == "ok" else assignment.status)
            methods[name]["failed" if why else str(kind)] += 1
    curves = curve_summaries(job.markets)
    by_reason = {why: list(ids) for why, ids in failures.items()}
    notes = [note for note in all_notes(job, markets) if note not in job.guesses]
    return Check(job.settings.as_of, len(job.trades), curves, job.guesses, notes, methods, by_reason)
