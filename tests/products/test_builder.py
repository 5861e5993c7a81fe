"""One builder makes every product, whichever columns its rows fill in."""

import numpy as np
import pytest
from support import AS_OF, ESTR, EURIBOR, SOFR, day, flat_market, job, price, trade, values

from riskbatch.engine.planning.digests import digest
from riskbatch.job.load import load_job
from riskbatch.market.conventions.dates import add_months, iso, month_end
from riskbatch.products.booking.builder import build_product
from riskbatch.products.booking.plain_swaps import plain_swaps
from riskbatch.remarks import DOUBT

CHOICES = {
    "frequency": ["1M", "3M", "12M", "4W", "term"],
    "fixed_frequency": ["3M", "6M", "term"],
    "day_count": ["30/360", "ACT/ACT", "ACT/364"],
    "fixed_day_count": ["ACT/365F", "30E/360"],
    "calendar": ["none", "UK"],
    "roll": ["following", "preceding", "unadjusted"],
    "end_of_month": ["yes", "no"],
    "stub": ["long_front", "short_back", "long_back"],
    "payment_lag": [0, 3],
    "spread": [0.001],
}


def fixings_of(index, days=720):
    return [(iso(each), index, 0.03 + 1e-4 * (each % 7)) for each in range(day(AS_OF) - days, day(AS_OF))]


@pytest.mark.parametrize("index", [EURIBOR, SOFR])
def test_the_shortcut_for_plain_swaps_has_the_builders_bits(index):
    random, rows = np.random.default_rng(2), []
    for _ in range(40):
        conventions = {
            name: each[random.integers(len(each))] for name, each in CHOICES.items() if random.random() < 0.25
        }
        starts = day(AS_OF) + random.integers(-700, 300, 16)
        starts = np.where(random.random(16) < 0.3, month_end(starts) - random.integers(0, 4, 16), starts)
        ends = add_months(starts, random.choice([1, 12, 18, 48], 16)) + random.choice([0, 0, 0, 1, 2, -1, 40], 16)
        rows += [trade("swap", iso(a), iso(b), 0.03, index, **conventions) for a, b in zip(starts, ends, strict=True)]
    loaded = load_job(job(rows, flat_market(index), fixings_of(index)))
    together = plain_swaps([each.terms for each in loaded.trades], loaded.indices, loaded.fixings)
    assert len(together) > 200
    for number, product in together.items():
        alone = build_product(loaded.trades[number].terms, loaded.indices, loaded.fixings)
        assert digest(product) == digest(alone), rows[number]


START = "2026-09-17"
NOTE = {"coupon_index": EURIBOR, "coupon_gearing": -1, "coupon_floor": 0}


@pytest.mark.parametrize(
    "row",
    [
        trade("swap", START, "18M", 0.03, frequency="12M"),
        trade("swap", START, "5Y", 0.03, accreting="yes"),
        trade("structured_swap", START, "3Y", 0.0, ESTR, coupon_index=ESTR, lookback=5),
        trade("digital_cap", START, "3Y", 0.03, payout=0.01, coupon_index=ESTR, lookback=5),
        trade("tarn", START, "5Y", 0.06, target=0.08, **NOTE),
        trade("snowball", START, "3Y", 0.03, previous_coupon=0.03),
    ],
    ids=lambda row: row["type"],
)
def test_a_premium_that_was_paid_long_ago_changes_nothing(row):
    market = flat_market(slope=0.04) + flat_market(ESTR, slope=0.04)
    first, second = load_job(job([row, row | {"premium": 1, "premium_date": "2020-01-02"}], market)).trades
    assert digest(first.product) == digest(second.product)


def test_a_rate_that_is_paid_once_a_year_is_still_forecast_over_its_own_tenor():
    """The stub of the first half year is as long as the index, and must not decide for the leg."""
    (own,) = load_job(job([trade("swap", START, "18M", 0.03, frequency="12M")], flat_market())).trades
    rates = own.product.legs[1].standard.rates
    np.testing.assert_allclose(rates.end - rates.start, 182, atol=4)


def test_a_premium_on_a_tarn_is_paid_even_after_it_ends():
    row = trade("tarn", START, "5Y", 0.2, target=0.01, **NOTE)
    found = values([row, row | {"premium": 1000, "premium_date": "2030-06-15"}], flat_market(), models="hull_white")
    assert found[0] - found[1] == pytest.approx(1000 * np.exp(-0.03 * 1461 / 365), abs=0.5)


def test_a_call_that_no_period_of_a_zero_coupon_swap_can_take_is_doubted():
    terms = {"frequency": "term", "fixed_frequency": "term", "fixed_compounding": "annual"}
    row = trade("swap", START, "20Y", 0.04, SOFR, call_right="long", exercise_dates="2031-09-10", **terms)
    message = price(job([row], flat_market(SOFR), models="hull_white")).message.item()
    assert f"{DOUBT}exercise from 2031-09-10 on enters no period" in message


def test_an_option_on_what_is_left_of_only_one_leg_is_doubted():
    row = trade("swaption", "2027-03-04", "2030-03-04", 0.03, exercise_dates="2029-06-01")
    assert "and no period of another" in price(job([row], flat_market(), models="hull_white")).doubts.item()
