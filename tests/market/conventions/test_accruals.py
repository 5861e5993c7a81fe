"""The further day counts and date rules, against QuantLib."""

import numpy as np
import oracle
import pytest
import QuantLib as ql
from support import day

from riskbatch.market.conventions.accruals import accruals
from riskbatch.market.conventions.calendars import calendar
from riskbatch.market.conventions.date_rules import DateRule
from riskbatch.market.conventions.dates import Tenor, month_end

THEIRS = {
    "30U/360": ql.Thirty360(ql.Thirty360.USA),
    "30E/360 ISDA": ql.Thirty360(ql.Thirty360.ISDA),
    "ACT/364": ql.Actual364(),
    "ACT/365.25": ql.Actual36525(),
    "NL/365": ql.Actual365Fixed(ql.Actual365Fixed.NoLeap),
    "ACT/ACT AFB": ql.ActualActual(ql.ActualActual.AFB),
    "BUS/252": ql.Business252(ql.Brazil()),
    "1/1": ql.OneDayCounter(),
    "SIMPLE": ql.SimpleDayCounter(),
}


@pytest.mark.parametrize("name", THEIRS)
def test_day_counts(name):
    random = np.random.default_rng(1)
    start = day("2023-01-01") + random.integers(0, 800, 600)
    end = start + random.integers(32, 1500, 600)
    start[::2], end[::3] = month_end(start[::2]), month_end(end[::3])
    expected = [THEIRS[name].yearFraction(*map(oracle.date, pair)) for pair in zip(start, end, strict=True)]
    np.testing.assert_allclose(accruals(name, start, end, calendar("BR")), expected, atol=1e-14)


@pytest.mark.parametrize(
    ("name", "start", "end", "expected"),
    [
        ("30E+/360", "2027-01-31", "2027-07-31", 181 / 360),
        ("30E+/360", "2027-02-28", "2027-12-31", 303 / 360),
        ("30/360 PSA", "2027-02-28", "2027-08-31", 180 / 360),
        ("30/360 PSA", "2027-02-28", "2028-02-29", 359 / 360),
        ("30/360 PSA", "2027-03-15", "2027-08-31", 166 / 360),
        ("30E/365", "2027-08-31", "2028-02-29", 180 / 365),
        ("30E/365", "2027-02-28", "2027-08-15", 165 / 365),
        ("NL/360", "2028-01-01", "2028-07-01", 181 / 360),
        ("ACT/365A", "2028-01-01", "2028-02-29", 59 / 366),
        ("ACT/365A", "2028-02-29", "2028-05-29", 90 / 365),
        ("ACT/ACT YEAR", "2027-06-01", "2027-09-01", 92 / 366),
        ("ACT/ACT YEAR", "2027-06-01", "2028-06-01", 1.0),
        ("ACT/ACT YEAR", "2027-06-01", "2028-09-01", 1 + 92 / 365),
    ],
)
def test_day_counts_that_quantlib_lacks_against_days_counted_by_hand(name, start, end, expected):
    assert accruals(name, np.array([day(start)]), np.array([day(end)]), calendar("none")) == pytest.approx([expected])


@pytest.mark.parametrize("stub", ["short_front", "long_front", "short_back", "long_back"])
def test_icma_counts_a_stub_in_regular_periods(stub):
    rule = DateRule(day("2026-03-10"), day("2029-01-15"), Tenor(6), calendar("none"), "unadjusted", stub)
    dates = rule.unadjusted()
    regular = [
        oracle.date(dates[n]) if stub == name else ql.Date() for name, n in (("long_front", 1), ("long_back", -2))
    ]
    direction = ql.DateGeneration.Backward if "front" in stub else ql.DateGeneration.Forward
    ends = map(oracle.date, (rule.start, rule.end))
    schedule = ql.Schedule(
        *ends, ql.Period("6M"), ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, direction, False, *regular
    )
    assert oracle.days(schedule.dates()) == dates.tolist()
    coupons = ql.FixedRateLeg(schedule, ql.ActualActual(ql.ActualActual.ISMA), [1.0], [1.0])
    found = accruals("ACT/ACT ICMA", dates[:-1], dates[1:], rule.calendar, Tenor(6))
    np.testing.assert_allclose(found, [each.amount() for each in coupons], atol=1e-14)


def test_imm_dates():
    rule = DateRule(day("2026-06-17"), day("2029-03-21"), Tenor(3), calendar("TARGET"), "following", roll_day="imm")
    dates = rule.unadjusted()
    assert len(dates) == 12
    assert all(ql.IMM.isIMMdate(oracle.date(each)) for each in dates)
