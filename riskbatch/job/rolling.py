"""A job on a later date, with the same quotes. What fixes on the way does so at today's forward."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from riskbatch.errors import InputError, PricingError
from riskbatch.job.book import Trade
from riskbatch.job.load import Job
from riskbatch.job.passed_exercises import with_doubt
from riskbatch.market.curves import Curves
from riskbatch.market.dates import iso
from riskbatch.market.fixings import Fixings
from riskbatch.market.market_data import MarketData, lay_out_market
from riskbatch.market.quotes import VOLATILITY_KINDS, Quote
from riskbatch.market.rates import swap_rate_name, swap_rates, term_rates
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.products.product import Product
from riskbatch.products.trade_types import build_product
from riskbatch.scenarios.quote_table import curves_of


def _forecasts(job: Job, curves: Mapping[str, Curves], as_of: int) -> Iterator[tuple[str, Ints, Floats]]:
    none, days = Fixings(job.fixings.as_of - 1, {}), np.arange(job.fixings.as_of, as_of)
    swaps = {
        (each.index, trade.terms.end if each.to_maturity else each.swap_tenor)
        for trade in job.trades
        if trade.terms
        for each in (*(trade.terms.coupon_index or ()), *(trade.terms.range_index or ()))
        if each.to_maturity or each.swap_tenor
    }
    swaps |= {
        (each.terms.index, each.terms.end)
        for each in job.trades
        if each.terms and each.terms.type == "rms_range_accrual"
    }
    for own in curves.values():
        for name in own.solved:
            index = job.indices[name]
            fixing = days[index.fixing_calendar.is_open(days)]
            if len(fixing):
                yield name, fixing, term_rates(index, fixing, none).forwards(own)
            for ends in sorted((ends for other, ends in swaps if other == name and ends is not None), key=str):
                live = fixing[index.spot(fixing) < ends - 7] if isinstance(ends, int) else fixing
                if len(live) and own.discount_index in own.solved:
                    rates = swap_rates(index, live, ends, none)
                    months = np.round(12 * rates.swaps.tenors).astype(np.int64)
                    for length in np.unique(months):
                        yield (
                            swap_rate_name(name, int(length)),
                            live[months == length],
                            rates.forwards(own)[months == length],
                        )


def _later_fixings(job: Job, curves: Mapping[str, Curves], as_of: int) -> Fixings:
    series = {
        name: (dates[dates <= job.fixings.as_of], values[dates <= job.fixings.as_of])
        for name, (dates, values) in job.fixings.series.items()
        if dates[0] <= job.fixings.as_of
    }
    for name, dates, values in _forecasts(job, curves, as_of):
        known, published = series.get(name, (dates[:0], values[:0]))
        merged, first = np.unique(np.append(known, dates), return_index=True)
        series[name] = merged, np.append(published, values)[first]
    return Fixings(as_of, series)


def _has_passed(quote: Quote, as_of: int) -> bool:
    date = quote.expiry if quote.kind in VOLATILITY_KINDS else quote.tenor
    return isinstance(date, int) and date <= as_of


def rolled(job: Job, days: int) -> tuple[Job, dict[str, str]]:
    """The later job, and why any currency has no market then. Quotes by tenor roll, and dated ones stay."""
    curves = {key: curves_of(data) for key, data in job.markets.items()}
    fixings = _later_fixings(job, curves, job.fixings.as_of + days)
    markets: dict[str, MarketData] = {}
    failures = {}
    for currency, data in job.markets.items():
        rows = [row for row, quote in enumerate(data.quotes) if not _has_passed(quote, fixings.as_of)]
        try:
            later = lay_out_market(
                currency,
                [data.quotes[row] for row in rows],
                job.indices,
                fixings,
                discount_index=data.discount_index,
                smile=data.smile,
                futures=job.settings.futures_model,
            )
            markets[currency] = replace(later, values=data.values[rows])
        except InputError as error:
            failures[currency] = f"the market does not hold on {iso(fixings.as_of)}: {error.problems[0].cause}"

    def rebuilt(trade: Trade) -> Trade:
        if trade.terms is None or isinstance(trade.product, str):
            return trade
        try:
            product = build_product(trade.terms, job.indices, fixings)
        except (PricingError, ValueError) as error:
            return replace(trade, product=str(error))
        return replace(trade, product=with_doubt(product, trade.product, curves.get(trade.currency), fixings.as_of))

    return replace(job, fixings=fixings, markets=markets, trades=[rebuilt(each) for each in job.trades]), failures


def paid_within(job: Job, days: int) -> Floats:
    """What each trade pays in the next few days, at today's forwards."""
    curves, paid = {key: curves_of(data) for key, data in job.markets.items()}, np.zeros(len(job.trades))
    for number, trade in enumerate(job.trades):
        product = trade.product
        if not isinstance(product, Product) or (product.exercise and not product.exercise.cancels):
            continue
        for place, leg in enumerate(product.legs):
            due = leg.pay <= job.fixings.as_of + days
            try:
                amounts = leg.forward_coupons(curves[trade.currency]) * leg.accrual if due.any() else np.zeros(len(leg))
            except (PricingError, KeyError):
                continue  # the trade has no curve, and fails for that
            if product.target is not None and place == 0:
                totals = np.minimum(np.cumsum(amounts), product.target.remaining)
                totals[-1] = product.target.remaining if product.target.guaranteed else totals[-1]
                amounts = np.diff(totals, prepend=0.0)
            paid[number] += (amounts * leg.notional)[due].sum()
    return paid
