"""2,000 Euribor swaps with the delta ladder on two curves, against bumping and repricing in QuantLib.

Both sides start with their trades and quotes in memory. Ours is all of a run but the cluster and the store: the
plan, every bumped curve, the prices and the totals. QuantLib moves one quote at a time by 1 bp.
"""

import numpy as np
import pandas as pd
import QuantLib as ql

from benchmarks.results import row
from benchmarks.timing import SHARED, cpu_seconds, side_by_side
from riskbatch.cli.demo import DEMO_FILES
from riskbatch.engine.scheduling.in_process import price_in_process
from riskbatch.job.load import load_job
from riskbatch.scenarios.quote_table import curve_rows
from tests import oracle

SWAPS = 2000
MARKETS = {
    "`eur_2016`": {"as_of": "2016-02-05", "market": SHARED / "markets/eur_2016/market.txt"},
    "the demo's small market": {"as_of": "2026-06-15", "market": DEMO_FILES / "market.csv"},
}


def own_job(market):
    random = np.random.default_rng(1)
    starts = pd.DatetimeIndex(np.datetime64(market["as_of"]) + 7 + random.integers(0, 365, SWAPS))
    ends = [day + pd.DateOffset(years=n) for day, n in zip(starts, random.integers(2, 30, SWAPS), strict=True)]
    columns = {"start": starts, "end": ends, "rate": random.uniform(0.02, 0.035, SWAPS).round(4), "id": range(SWAPS)}
    book = pd.DataFrame(columns).assign(type="swap", index="EUR-EURIBOR-6M", notional=1e6, side="pay")
    return market | {"models": "market", "risk": ["delta_ladder"], "portfolio": book}


def quantlib_book(job):
    """The quotes in the order of our ladder, and the swaps."""
    data, quotes, helpers = job.markets["EUR"], [], ([], [])
    oracle.today(data.as_of)
    discount, projection = ql.RelinkableYieldTermStructureHandle(), ql.RelinkableYieldTermStructureHandle()
    fixed_leg = ql.TARGET(), ql.Annual, ql.ModifiedFollowing, ql.Thirty360(ql.Thirty360.BondBasis)
    for quote in (data.quotes[place] for place in curve_rows(data).values()):
        quotes.append(ql.SimpleQuote(quote.value))
        handle, tenor = ql.QuoteHandle(quotes[-1]), ql.Period(str(quote.tenor))
        if quote.kind == "deposit":
            helper = ql.DepositRateHelper(handle, ql.Estr() if quote.index == data.discount_index else ql.Euribor6M())
        elif quote.kind == "fra":
            helper = ql.FraRateHelper(handle, quote.expiry.months, ql.Euribor6M())
        elif quote.kind == "ois":
            rules = {"paymentLag": 1, "endOfMonth": False, "telescopicValueDates": True}
            helper = ql.OISRateHelper(2, tenor, handle, ql.Estr(), **rules)
        else:
            helper = ql.SwapRateHelper(
                handle, tenor, *fixed_leg, ql.Euribor6M(), ql.QuoteHandle(), ql.Period(), discount
            )
        helpers[quote.index != data.discount_index].append(helper)
    for handle, own in zip((discount, projection), helpers, strict=True):
        handle.linkTo(ql.PiecewiseLogLinearDiscount(oracle.date(data.as_of), own, ql.Actual365Fixed()))
        handle.enableExtrapolation()
    index, engine = ql.Euribor6M(projection), ql.DiscountingSwapEngine(discount)
    swaps = [oracle.euribor_swap(each.terms.start, each.terms.end, each.terms.rate, index) for each in job.trades]
    for swap in swaps:
        swap.setPricingEngine(engine)
    return quotes, swaps


def quantlib_ladder(quotes, swaps):
    base, columns = np.array([each.NPV() for each in swaps]), []
    for quote in quotes:
        level = quote.value()
        quote.setValue(level + 1e-4)
        columns.append([each.NPV() for each in swaps] - base)
        quote.setValue(level)
    return base, np.column_stack(columns)


def compare(name, market):
    loading, job = cpu_seconds(lambda: load_job(own_job(market)), 0)
    building, book = cpu_seconds(lambda: quantlib_book(job), 0)
    theirs, ours = side_by_side(lambda: quantlib_ladder(*book), lambda: price_in_process(job), rounds=3)
    (prices, ladder), found = quantlib_ladder(*book), price_in_process(job).cells
    gap = np.abs(found["delta_ladder"][0] - ladder).max(axis=1) / np.abs(ladder).max(axis=1)
    result = (
        f"{ours:.2f} s, against {theirs:.1f} s to bump and reprice in QuantLib: {theirs / ours:.0f} times as fast. "
        f"Prices are within {np.abs(found['pv'][0] - prices).max() / 100:.0e} bp, and buckets within {gap.max():.2%} "
        f"of a swap's largest. Building the trades first takes {loading:.1f} s, against {building:.1f}"
    )
    work = f"2,000 swaps with the delta ladder, on the {ladder.shape[1]} quotes of {name}"
    row(work, result, target="20 times", met=theirs / ours >= 20)


def main():
    for name, market in MARKETS.items():
        compare(name, market)
