"""The public FpML and Strata samples, against legs that QuantLib builds from their terms as read by eye."""

import numpy as np
import oracle
import pandas as pd
import pytest
import QuantLib as ql
from support import SHARED, day, job, needs_shared, quote

from riskbatch.job.load import load_job
from riskbatch.market.market import build_market

pytestmark = needs_shared
TARGET, UK, FRANCE = ql.TARGET(), ql.UnitedKingdom(), ql.France()
UK_US = ql.JointCalendar(UK, ql.UnitedStates(ql.UnitedStates.FederalReserve))
BOND, EURO, US = (ql.Thirty360(kind) for kind in (ql.Thirty360.BondBasis, ql.Thirty360.European, ql.Thirty360.USA))
A360, A365, MF, F = ql.Actual360(), ql.Actual365Fixed(), ql.ModifiedFollowing, ql.Following
INDICES = """EUR-LIBOR-3M EUR-LIBOR-6M EUR-EURIBOR-3M EUR-EURIBOR-6M EUR-EONIA USD-LIBOR-3M CHF-LIBOR-6M GBP-SONIA
GBP-LIBOR-3M GBP-LIBOR-6M"""


def dates(start, end, months, calendar, roll=MF, first=None, last=None):
    ends = [ql.DateParser.parseISO(each) if each else ql.Date() for each in (start, end, first, last)]
    return ql.Schedule(
        *ends[:2], ql.Period(months, ql.Months), calendar, roll, roll, ql.DateGeneration.Backward, False, *ends[2:]
    )


def fixed(schedule, notionals, rates, day_count, lag=0, roll=MF):
    coupons = ql.FixedRateLeg(schedule, day_count, notionals, rates, paymentAdjustment=roll, paymentLag=lag)
    return [(each.date(), each.amount()) for each in coupons]


def floating(schedule, notionals, curve, months, day_count=A360, days=2, calendar=UK, **terms):
    index = ql.IborIndex(
        "any", ql.Period(months, ql.Months), days, ql.EURCurrency(), calendar, MF, False, day_count, curve
    )
    coupons = ql.IborLeg(notionals, schedule, index, day_count, schedule.businessDayConvention(), **terms)
    ql.setCouponPricer(
        coupons,
        ql.BlackIborCouponPricer(
            ql.OptionletVolatilityStructureHandle(ql.ConstantOptionletVolatility(0, UK, MF, 0.0, A365))
        ),
    )
    return [(each.date(), each.amount()) for each in coupons]


def overnight(schedule, notional, index, lag=0):
    coupons = ql.OvernightLeg([notional], schedule, index, paymentConvention=ql.Unadjusted, paymentLag=lag)
    return [(each.date(), each.amount()) for each in coupons]


def fra(start, end, notional, strike, curve, day_count):
    start, end = map(ql.DateParser.parseISO, (start, end))
    accrual, rate = day_count.yearFraction(start, end), curve.forwardRate(start, end, day_count, ql.Simple).rate()
    return [(start, notional * accrual * (rate - strike) / (1 + rate * accrual))]


def flat_compounding(curve):
    """The file states its last payment on a London holiday, and is followed."""
    paid = [ql.DateParser.parseISO(each) for each in ("2000-11-03", "2001-05-04", "2001-11-05", "2002-05-06")]
    quarters = np.reshape(
        [amount for _, amount in floating(dates("2000-04-27", "2002-04-27", 3, UK_US), [1e8], curve, 3)], (4, 2)
    )
    coupons = [amount for _, amount in fixed(dates("2000-04-27", "2002-04-27", 6, UK_US), [-1e8], [0.0585], BOND)]
    return list(zip(paid, quarters.sum(axis=1) + quarters.prod(axis=1) / 1e8 + coupons, strict=True))


def long_stubs(curve):
    terms = {"roll": F, "first": "2000-10-05", "last": "2004-10-05"}
    coupons = floating(
        dates("2000-03-06", "2005-01-05", 6, TARGET, **terms), [-75e6], curve, 6, calendar=TARGET, spreads=[0.001]
    )
    first = ql.Date(5, 10, 2000)
    stubs = [(first, -75e6 * 0.05125 * 214 / 360), (first, 75e6 * 0.0525 * 210 / 360)]
    return (
        stubs
        + coupons[1:]
        + fixed(dates("2000-03-06", "2005-01-05", 12, TARGET, **terms), [75e6], [0.0525], BOND, roll=F)[1:]
    )


def steps(count):
    return np.repeat([5.0, 4, 3, 2, 1], count)


SAMPLES = {
    ("fpml/ird-ex01-vanilla-swap.xml", "TW9235"): lambda curve: (
        fixed(dates("1994-12-14", "1999-12-14", 12, FRANCE), [5e7], [0.06], EURO)
        + floating(dates("1994-12-14", "1999-12-14", 6, FRANCE), [-5e7], curve, 6)
    ),
    ("fpml/ird-ex02-stub-amort-swap.xml", "TW9235"): lambda curve: (
        fixed(dates("1995-01-16", "1999-12-14", 12, TARGET), list(1e7 * steps(1)), [0.06], EURO)
        + floating(dates("1995-01-16", "1999-12-14", 6, TARGET), list(-1e7 * steps(2)), curve, 6)
    ),
    ("fpml/ird-ex03-compound-swap.xml", "56323"): flat_compounding,
    ("fpml/ird-ex04-arrears-stepup-fee-swap.xml", "56323"): lambda curve: [
        (ql.Date(27, 4, 2000), 15e3),
        *fixed(dates("2000-04-27", "2002-04-27", 6, UK_US, ql.Unadjusted), [-1e8], [0.06, 0.06, 0.065], BOND),
        (ql.Date(29, 4, 2002), -1e8 * 0.065 * 2 / 360),
        *floating(dates("2000-04-27", "2002-04-27", 3, UK_US), [1e8], curve, 3, isInArrears=True),
    ],
    ("fpml/ird-ex05-long-stub-swap.xml", "921934"): long_stubs,
    ("fpml/ird-ex07-ois-swap.xml", "TRN12000"): lambda curve: (
        fixed(dates("2001-01-29", "2001-04-29", 3, TARGET), [1e8], [0.051], A360)
        + overnight(dates("2001-01-29", "2001-04-29", 3, TARGET), -1e8, ql.Eonia(curve), 1)
    ),
    ("fpml/ird-ex08-fra.xml", "MB87623"): lambda curve: fra("1991-07-17", "1992-01-17", 25e6, 0.04, curve, A360),
    ("fpml/ird-ex10-euro-swaption-relative.xml", "123"): lambda curve: (
        fixed(dates("1994-12-14", "1999-12-14", 12, FRANCE), [5e7], [0.06], EURO)
        + floating(dates("1994-12-14", "1999-12-14", 6, FRANCE), [-5e7], curve, 6)
    ),
    ("fpml/ird-ex14-berm-swaption.xml", "123"): lambda curve: (
        fixed(dates("2001-08-30", "2006-08-30", 12, TARGET), [-1e8], [0.05], BOND)
        + floating(dates("2001-08-30", "2006-08-30", 6, TARGET), [1e8], curve, 6, calendar=TARGET)
    ),
    ("strata/trades.csv", "123401"): lambda curve: fra("2017-08-01", "2017-11-01", 1e6, 0.005, curve, A365),
    ("strata/trades.csv", "123402"): lambda curve: fra("2017-08-01", "2018-02-01", -1e6, 0.007, curve, A365),
    ("strata/trades.csv", "123411"): lambda curve: (
        fixed(dates("2017-07-01", "2022-07-01", 12, UK), [-2e6], [0.004], A365)
        + floating(dates("2017-07-01", "2022-07-01", 3, UK), [2e6], curve, 3, A365, 0)
    ),
    ("strata/trades.csv", "123412"): lambda curve: (
        fixed(dates("2017-08-01", "2022-08-01", 6, UK), [-31e5], [-0.0001], A365)
        + floating(dates("2017-08-01", "2022-08-01", 6, UK), [31e5], curve, 6, A365, 0)
    ),
    ("strata/trades.csv", "123413"): lambda curve: (
        fixed(
            schedule := dates("2017-08-01", "2022-09-01", 6, UK, last="2022-02-01"),
            list(-1e6 * steps(2)),
            [0.005] * 2 + [0.006] * 4 + [0.007],
            A365,
        )
        + floating(schedule, list(1e6 * steps(2)), curve, 6, A365, 0)
    ),
    ("strata/trades.csv", "123417"): lambda curve: (
        fixed(dates("2017-08-08", "2022-08-08", 3, UK_US, ql.Preceding), [-15e5], [0.013], A365)
        + overnight(dates("2017-08-08", "2022-08-08", 6, UK, ql.Unadjusted), 15e5, ql.Sonia(curve))
    ),
    ("strata/trades.csv", "123422"): lambda curve: [
        (ql.Date(1, 6, 2017), 5e5),
        (ql.Date(15, 6, 2017), -5e5 * (1 + 0.0022 * 14 / 365)),
    ],
    ("strata/swaption_trades.csv", "swaption_trades.csv:3"): lambda curve: (
        fixed(dates("2020-08-11", "2030-08-11", 6, UK_US), [1e6], [0.01], US)
        + floating(dates("2020-08-11", "2030-08-11", 3, UK), [-1e6], curve, 3)
    ),
}


@pytest.mark.parametrize(("file", "trade_id"), SAMPLES)
def test_dates_and_amounts(file, trade_id):
    """At 5%, each day of a window moves its rate by 0.007%. Value dates differ by up to 4 days, and a stub by 40."""
    market = [quote("zero_rate", name, 0.05, tenor="50Y") for name in INDICES.split()]
    keys = {
        "as_of": "1990-01-02",
        "party": "party1",
        "portfolio": SHARED / "public" / file,
        "discount": {"EUR": "EUR-EONIA", "GBP": "GBP-SONIA"},
    }
    loaded = load_job(job([], market) | keys)
    trade = next(each for each in loaded.trades if each.id == trade_id)
    curves = build_market(loaded.markets[trade.currency]).curves
    flows = [pd.Series(leg.notional * leg.accrual * leg.forward_coupons(curves), leg.pay) for leg in trade.product.legs]
    found = pd.concat(flows).groupby(level=0).sum()

    oracle.today(day("1990-01-02"))
    days, amounts = zip(
        *SAMPLES[file, trade_id](ql.YieldTermStructureHandle(ql.FlatForward(0, ql.NullCalendar(), 0.05, A365))),
        strict=True,
    )
    expected = pd.Series(amounts, oracle.days(days)).groupby(level=0).sum()
    assert found.index.tolist() == expected.index.tolist()
    tolerances = np.full(len(found), 3e-4)
    tolerances[[0, -1]] = 3e-3 if "stub" in file or trade_id == "123413" else 3e-4
    np.testing.assert_array_less(np.abs(found - expected), tolerances * np.abs(amounts).max())
