"""Quotes that cannot be right."""

import pytest
from support import EURIBOR, flat_market, job, quote, trade

from riskbatch import InputError
from riskbatch.job.load import load_job

SWAP = trade("swap", "2027-03-04", "2030-03-04", 0.03)


@pytest.mark.parametrize(
    ("bad", "expected"),
    [
        (quote("swap", EURIBOR, 3.5, tenor="7Y"), "means 350%, which looks like a unit mistake"),
        (quote("swaption_normal_vol", EURIBOR, 70, "2Y", "2Y"), "looks like basis points"),
        (quote("swaption_normal_vol", EURIBOR, 0.25, "2Y", "2Y"), "looks like a Black volatility"),
        (quote("caplet_black_vol", EURIBOR, 0.007, "2Y"), "looks like a normal one"),
        (quote("caplet_black_vol", EURIBOR, 25, "2Y"), "in percent"),
        (quote("future", EURIBOR, 0.03, "2027-03", convexity=0), "quoted as a price"),
        (quote("discount_factor", EURIBOR, 0.03, tenor="2Y"), "not believable as a discount factor"),
        (quote("zero_rate", EURIBOR, 0.04, tenor="5Y"), "is 0.04 here and 0.03 at"),
        (quote("zero_rate", EURIBOR, 0.04, tenor="2031-06-15"), "it ends on 2031-06-15, as"),
        (quote("swaption_black_vol", EURIBOR, 0.2, "2Y", "2Y"), "use one kind"),
        (quote("swaption_normal_vol", EURIBOR, 0.016, "2027-06-15", "5Y"), "write both one way"),
        (quote("swap", EURIBOR, 0.03), "column tenor: this cell is empty"),
        (quote("swaption_normal_vol", EURIBOR, 0.007, "2026-01-01", "2Y"), "not after the valuation date"),
    ],
)
def test_a_bad_quote_is_refused_with_its_likely_cause(bad, expected):
    with pytest.raises(InputError, match=expected):
        load_job(job([SWAP], [*flat_market(), bad]))


def test_a_rate_in_percent_is_caught_in_a_market_near_zero():
    with pytest.raises(InputError, match="far from the rest of its curve"):
        load_job(job([SWAP], [*flat_market(rate=0.002), quote("swap", EURIBOR, 0.22, tenor="7Y")]))


def test_a_repeated_quote_that_agrees_is_no_error():
    assert load_job(job([SWAP], flat_market() * 2)).quotes == load_job(job([SWAP], flat_market())).quotes
