"""This module lays out one trade for checking: its cash flows, fixings, exercise dates and value under each model."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from riskbatch.analysis.formula_view import FormulaView, formula_views
from riskbatch.engine.planning.partitions import partitions
from riskbatch.engine.planning.plan import make_plan
from riskbatch.engine.planning.scenarios import PlannedBook, ScenarioModels, ScenarioWithRisk
from riskbatch.engine.reducing.premiums import with_premiums
from riskbatch.engine.scheduling.rounds import PartitionRun
from riskbatch.engine.scheduling.shared_inputs import BumpedInputs, InProcess
from riskbatch.engine.valuing.outcomes import OUTPUTS, PV, Outcome, Priced
from riskbatch.engine.valuing.tasks import simulate
from riskbatch.errors import InputError, PricingError, suggestion
from riskbatch.job.job import Job
from riskbatch.market.curves.discount import Curves
from riskbatch.market.fallback_rates import FallbackRates
from riskbatch.market.fixings import Fixings
from riskbatch.market.market import build_market
from riskbatch.market.rates import Rates, SwapRates, components, swap_rate_name
from riskbatch.models.contract import Fit
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.pricing.bond_prices import BondFigures, BuyersFlows
from riskbatch.pricing.methods import Method
from riskbatch.pricing.paths.sampling import Sampling
from riskbatch.products.booking.terms import Terms
from riskbatch.products.delivery import PAR
from riskbatch.products.legs import Leg
from riskbatch.products.product import Product
from riskbatch.products.trade import Trade
from riskbatch.scenarios.bumps import Risks

_FEW_PATHS = Sampling(0, "sobol", 16, 1, 2, regression_paths=64)  # none is drawn


def _formula_rates(leg: Leg, curves: Curves) -> Iterator[tuple[str, Floats]]:
    for name, rates in zip(leg.formula.names, leg.coupon.rates_read(), strict=True) if leg.formula else ():
        yield str(name), np.where((rates.known == 0) & (rates.fixing > curves.as_of), np.nan, rates.forwards(curves))


@dataclass(frozen=True)
class LegView:
    """A leg's view holds its figures by period, with every rate at its forward. They are in its own currency."""

    leg: Leg
    rates: Rates | None
    forwards: Floats | None
    observations: Ints | None  # of its range
    formula_rates: dict[str, Floats]  # by name, and NaN in a period that does not read it
    coupons: Floats
    amounts: Floats
    discounts: Floats
    values: Floats
    value: float
    notionals: Floats
    fx_rates: Floats | None  # of a notional that resets
    converted: float  # the value in the trade's currency

    @classmethod
    def of(cls, leg: Leg, curves: Curves) -> "LegView":
        coupons, discounts = leg.forward_coupons(curves), leg.discounts(curves)
        once = [] if leg.formula else leg.coupon.rates_read()
        rates, days = next(iter(once), None), next(iter(leg.coupon.day_counts()), None)
        amounts = leg.notionals(curves) * leg.accrual * coupons
        value = float((amounts * discounts).sum())
        return cls(
            leg,
            rates,
            forwards=None if rates is None else rates.forwards(curves),
            observations=None if days is None else np.bincount(days.owner),
            formula_rates=dict(_formula_rates(leg, curves)),
            coupons=coupons,
            amounts=amounts,
            discounts=discounts,
            values=amounts * discounts,
            value=value,
            notionals=leg.notionals(curves),
            fx_rates=None if leg.reset is None else leg.reset.forwards(curves),
            converted=value * float(leg.fx_rate(curves)[0]),
        )


class FixingUsed(NamedTuple):
    name: str
    date: int
    rate: float
    is_fx: bool = False


def _is_published(used: FixingUsed, fixings: Fixings) -> bool:
    return fixings.has(used.name, used.date) and fixings.known(used.name, np.array([used.date]))[0] == used.rate


def _fixings_used(product: Product, fixings: Fixings) -> Iterator[FixingUsed]:
    for reset in product.fx_resets():
        by_date = zip(reset.fixing.tolist(), reset.known.tolist(), strict=True)
        yield from (FixingUsed(reset.index, date, rate, True) for date, rate in by_date if not np.isnan(rate))
    for leg in product.legs:
        for single in (single for rates in leg.observed_rates() for _, single in components(rates)):
            if isinstance(single, FallbackRates):
                is_own = ~np.isnan(single.published)
                own = single.fixing[is_own].tolist(), single.published[is_own].tolist()
                yield from map(partial(FixingUsed, single.ceased), *own)
                single = single.without_spread(np.flatnonzero(~is_own))
            if isinstance(single, SwapRates) or not single.compounded:
                for n in np.flatnonzero(~np.isnan(single.known)):
                    name = single.index
                    if isinstance(single, SwapRates):
                        name = swap_rate_name(name, round(12 * single.swaps.tenors[n]))
                    used = FixingUsed(name, int(single.fixing[n]), float(single.known[n]))
                    # A formula's rate is 0 in a period that does not read it.
                    yield from [used] if used.rate or not leg.formula or _is_published(used, fixings) else ()
            elif single.index in fixings.series:
                dates, values = fixings.series[single.index]
                for n in np.flatnonzero(single.unfixed < 1):
                    read = (dates >= single.first_fixing[n]) & (dates <= single.last_fixing[n])
                    yield from (
                        FixingUsed(single.index, int(day), float(rate))
                        for day, rate in zip(dates[read], values[read], strict=True)
                    )


@dataclass(frozen=True)
class ProductView:
    legs: list[LegView]
    fixings: list[FixingUsed]
    target_left: float | None
    exercises: dict[int, list[int | None]]  # by date: the start of each leg's first period that is entered
    apart: list[LegView]  # a swaption's premium, and the fee on each exercise date

    @classmethod
    def of(cls, product: Product, curves: Curves, fixings: Fixings) -> "ProductView":
        exercises = {}
        if (exercise := product.exercise) is not None:
            entered = [[[*leg.start.tolist(), None][n] for n in exercise.first_periods(leg)] for leg in product.legs]
            exercises = {date: [starts[n] for starts in entered] for n, date in enumerate(exercise.dates.tolist())}
        legs = [LegView.of(leg, curves) for leg in product.legs]
        apart = [LegView.of(leg, curves) for leg in (product.premium, exercise and exercise.fees) if leg]
        return cls(legs, sorted(set(_fixings_used(product, fixings))), product.target_left, exercises, apart)


@dataclass(frozen=True)
class ModelView:
    """A model's view holds one trade's method, value and fit. A simulated value is left out, as it takes a run."""

    method: str
    message: str
    value: float | None = None
    fit: Fit | None = None


class _WithoutPaths(InProcess):
    def submit(self, stage: str, function: Callable[..., Any], *arguments: Any) -> Any:
        return None if function is simulate else super().submit(stage, function, *arguments)


def _under_each_model(job: Job, trade: Trade) -> dict[str, ModelView]:
    plan = make_plan(replace(job.snapshot, trades=[trade]), job.models)
    views = {
        name: ModelView(str(cell.method or cell.status), cell.message) for name, (cell,) in plan.assignments.items()
    }
    valuation = ScenarioWithRisk(
        0,
        job.markets,
        dict.fromkeys(job.markets, Risks()),
        job.models,
        PlannedBook(plan, ScenarioModels(job.models, {})),
    )
    bumped_inputs, priced = BumpedInputs(valuation), []
    for part in partitions(plan, job.models, valuation.risks, _FEW_PATHS.paths, None):
        first = PartitionRun(_WithoutPaths(), bumped_inputs, part, _FEW_PATHS).awaited[0]
        unknown = np.full((1, 1, len(OUTPUTS)), np.nan)
        priced.append(Priced((0,), Outcome(part.model, [0], unknown, first) if part.simulated else first))
    on_curves = [name for name, (cell,) in plan.assignments.items() if cell.method is Method.CURVE]
    for outcome in (cast(Outcome, each.outcome) for each in with_premiums(priced, plan.premiums)):
        remarks, value = outcome.remarks, float(outcome.samples[0, 0, PV])
        fit = next(iter(remarks.fits.values()), None)
        for name in [outcome.model] if outcome.model else on_curves:
            failed = remarks.failures and ModelView("failed", remarks.failures[0], fit=fit)
            views[name] = failed or replace(views[name], value=None if np.isnan(value) else value, fit=fit)
    return views


@dataclass(frozen=True)
class FutureView:
    forward: float
    convexity: float
    price: float


@dataclass(frozen=True)
class BondView:
    settlement_date: int
    curve: str
    figures: BondFigures


def _security_view(job: Job, terms: Terms, product: Product) -> FutureView | BondView | None:
    data = job.markets[terms.currency]
    if product.delivery is not None:
        figures = BuyersFlows.in_market(product, build_market(data)).figures()
        return BondView(product.delivery.date, product.legs[0].discount_curve or data.discount_index, figures)
    if not (product.legs and product.legs[0].is_margined):
        return None
    rate = float(product.legs[0].forward_coupons(job.snapshot.curves[terms.currency])[0]) + terms.rate
    return FutureView(rate - terms.convexity, terms.convexity, PAR * (1 - rate))


@dataclass(frozen=True)
class TradeView:
    trade: Trade
    as_of: int
    product: ProductView | None
    why_no_product: str | None  # if it has legs, and they cannot be valued
    models: dict[str, ModelView]
    formulas: list[FormulaView]
    security: FutureView | BondView | None = None


def view_trade(job: Job, trade_id: str) -> TradeView:
    trades = {trade.id: trade for trade in job.trades}
    if trade_id not in trades:
        hint = suggestion(trade_id, trades)
        raise InputError.at("the book", f"there is no trade '{trade_id}'{hint if len(hint) < 200 else ''}")
    trade, product, why, security = trades[trade_id], None, None, None
    formulas: list[FormulaView] = []
    if isinstance(trade.product, Product) and trade.market in job.markets:
        try:
            product = ProductView.of(trade.product, curves := job.snapshot.curves[trade.market], job.fixings)
            formulas += formula_views(cast(Terms, trade.terms), trade.product, curves, job.indices)
            security = _security_view(job, cast(Terms, trade.terms), trade.product)
        except PricingError as error:
            why = str(error)
    return TradeView(trade, job.settings.as_of, product, why, _under_each_model(job, trade), formulas, security)
