"""CMS coupons and their options against the annuity map integrated directly, and against QuantLib."""

import numpy as np
import oracle
import pytest
import QuantLib as ql
from scipy.special import exprel
from support import EURIBOR, day, flat_market, job, set_up, trade, values

from riskbatch.market.conventions.dates import Tenor
from riskbatch.market.fixings import Fixings
from riskbatch.market.rates import swap_rates


def direct_law(market, rates, pay, mean_reversion):
    """The rate at 20,000 values of the one factor, and its probabilities under the payment date's measure."""
    floating, annuity = rates.ratio(market.curves)
    smiles = market.smiles(rates)

    def bonds(dates, x, y):
        terms = (dates - rates.fixing[0])[:, None] / 365
        loadings = terms * exprel(-mean_reversion * terms)
        return np.exp(-loadings * x - 0.5 * loadings**2 * y)

    def rate(x, y):
        return floating.weights @ bonds(floating.maturities, x, y) / (annuity.weights @ bonds(annuity.maturities, x, y))

    sensitivity = np.diff(rate(np.array([-1e-5, 1e-5]), 0))[0] / 2e-5
    y = smiles.times[0] * (smiles.normal_volatilities(smiles.forwards)[0] / sensitivity) ** 2
    x = 0.02 * np.sinh(np.linspace(-4, 6, 20001))
    levels, weights = rate(x, y), bonds(pay, x, y)[0] / (annuity.weights @ bonds(annuity.maturities, x, y))
    masses = np.diff(np.diff(smiles.values(levels[None])[0]) / np.diff(levels)) * weights[1:-1]
    return levels[1:-1], masses / masses.sum()


@pytest.mark.parametrize(
    ("quotes", "expiry", "tenor", "delay", "mean_reversion"),
    [
        ({"kind": "black", "vol": 0.25}, 20, 10, 367, 0.0),
        ({"kind": "black", "vol": 0.2}, 20, 30, 2, 0.0),
        ({"kind": "black", "vol": 0.15, "shift": 0.03, "rate": 0.0}, 30, 20, 732, 0.03),
        ({"vol": 0.01}, 30, 30, 2, 0.0),
        ({"vol": 0.012, "slope": 0.01}, 10, 2, 1827, 0.1),
        (None, 10, 10, 184, 0.0),
    ],
)
def test_replication_is_the_annuity_map_integrated(quotes, expiry, tenor, delay, mean_reversion):
    content = job(
        [trade("cms_swap", "2030-06-17", "2031-06-17", 0.0, coupon_index="CMS10Y")], quotes and flat_market(**quotes)
    )
    setup = set_up(content | {"models": {"market": {"mean_reversion": mean_reversion}}})
    market, index = setup.market, setup.market.indices[EURIBOR]
    fixing = index.fixing_calendar.adjust([market.as_of + 365 * expiry], "following")
    rates = swap_rates(index, fixing, Tenor(12 * tenor), Fixings(market.as_of, {}))
    law = setup.model.distribution(market, rates, fixing + delay)
    levels, masses = direct_law(market, rates, fixing + delay, mean_reversion)
    assert law.means()[0] == pytest.approx(masses @ levels, abs=1e-5)
    for strike in law.smiles.forwards[0] + np.array([-0.02, 0.0, 0.013, 0.08]):
        call, put = (law.options(np.array([strike]), sign)[0] for sign in (1.0, -1.0))
        assert call == pytest.approx(masses @ np.maximum(levels - strike, 0), abs=1e-5)
        assert call - put == pytest.approx(law.means()[0] - strike, abs=1e-15)
        spread = np.clip((levels - strike) / 1e-3 + 0.5, 0, 1)
        assert law.above(np.array([strike]))[0] == pytest.approx(masses @ spread, abs=5e-4)


@pytest.mark.parametrize("year", [2031, 2046])
def test_cms_on_black_quotes_matches_quantlibs_hagan_pricer(year):
    market, dates = flat_market(vol=0.25, kind="black"), (f"{year}-06-18", f"{year + 1}-06-18")
    rows = [trade("cms_swap", *dates, 0, frequency="1Y", coupon_index="CMS10Y")]
    projection, discount = oracle.curves(set_up(job(rows, market)).market, EURIBOR)
    cube = ql.ConstantSwaptionVolatility(0, ql.NullCalendar(), ql.Following, 0.25, ql.Actual365Fixed())
    reversion, model = ql.QuoteHandle(ql.SimpleQuote(0.0)), ql.GFunctionFactory.ParallelShifts
    index = ql.EuriborSwapIsdaFixA(ql.Period("10Y"), projection, discount)
    leg = ql.CmsLeg([1e6], oracle.schedule(*map(day, dates), 12), index, ql.Actual360())
    ql.setCouponPricer(leg, ql.NumericHaganPricer(ql.SwaptionVolatilityStructureHandle(cube), model, reversion, 0, 2))
    # Hagan's map has no variance term, and is scaled at the forward and not to a mean of 1.
    assert values(rows, market)[0] == pytest.approx(ql.CashFlows.npv(leg, discount, False), abs=100)
