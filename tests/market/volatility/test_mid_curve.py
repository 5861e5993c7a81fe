"""Options on swaps that are not the quoted ones, on a cube that a Hull-White model generated."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support import EURIBOR, day, flat_market, job, price, quote, set_up, trade, values

from riskbatch.errors import PricingError
from riskbatch.market.conventions.dates import add_months
from riskbatch.market.questions import answered
from riskbatch.market.swaps import standard_swaps
from riskbatch.models.calibration.options import unfixed
from riskbatch.models.contract import Ability
from riskbatch.models.hull_white.settings import HullWhiteSettings
from riskbatch.pricing.closed_form.quoted_swaption import asking_swaption_value
from riskbatch.scenarios import dependence

CURVE = [each for each in flat_market(rate=0.02, slope=0.03) if each["type"] == "zero_rate"]
EXPIRY, SPOT, SPEED, VOLATILITY = "2029-06-15", "2029-06-19", 0.05, 0.009
MID_CURVE = trade("swaption", "2034-06-19", "2039-06-19", 0.034, exercise_dates=EXPIRY)


def quoted_swaption_value(product, market):
    return float(answered(asking_swaption_value(product, market), market))


def hull_white_option(baskets, as_of):
    """By quadrature over the one factor."""
    time, z = (baskets.dates[0] - as_of) / 365, np.linspace(-8, 8, 4001)
    deviation = VOLATILITY * np.sqrt(-np.expm1(-2 * SPEED * time) / (2 * SPEED))
    loadings = -deviation * np.expm1(-SPEED * (baskets.maturities - baskets.dates[0])[:, None] / 365) / SPEED
    density = np.exp(-0.5 * z**2)
    return np.maximum(baskets.weights @ np.exp(-loadings * z - 0.5 * loadings**2), 0) @ density / density.sum()


def rates_between(market, months, later_months, expiry=EXPIRY):
    index = market.indices[EURIBOR]
    spot = index.spot(day(expiry))
    swaps = standard_swaps(index, add_months(spot, np.array(months)), add_months(spot, np.array(later_months)))
    return unfixed(swaps, np.full(len(swaps), day(expiry)))


@cache
def generated_market():
    market, quotes = set_up(job([MID_CURVE], CURVE)).market, list(CURVE)
    for tenor in range(1, 21):
        floating, annuity = rates_between(market, [0], [12 * tenor]).ratio(market.curves)
        value = hull_white_option(floating.plus(annuity.scaled(-floating.today() / annuity.today())), market.as_of)
        vol = value / annuity.today()[0] * np.sqrt(2 * np.pi * 365 / (day(EXPIRY) - market.as_of))
        quotes.append(quote("swaption_normal_vol", EURIBOR, vol, "3Y", f"{tenor}Y"))
    return quotes


@pytest.mark.parametrize(
    "row",
    [
        MID_CURVE,
        MID_CURVE | {"start": "2044-06-19", "end": "2046-06-19", "rate": 0.045, "side": "receive"},
        MID_CURVE | {"start": "2029-12-19", "rate": 0.03},
        MID_CURVE | {"start": "2028-06-14", "end": "2034-06-14", "rate": 0.031},
        MID_CURVE | {"start": SPOT, "rate": 0.028, "notional": None, "notionals": list(np.linspace(1e6, 1e5, 10))},
        MID_CURVE | {"start": SPOT, "rate": 0.032, "notional": None, "notionals": list(np.linspace(1e5, 1e6, 10))},
        MID_CURVE | {"start": SPOT, "rate": 0.04, "spread": 0.01, "fixed_frequency": "3M"},
    ],
    ids=["mid-curve", "far", "long notice", "day after", "amortiser", "accreter", "spread"],
)
def test_the_market_model_finds_hull_whites_price(row):
    setup = set_up(job([row], generated_market()))
    product, market = setup.product, setup.market
    expected = hull_white_option(product.exercise_baskets(market.curves), market.as_of)
    found = quoted_swaption_value(product, market)
    assert found == pytest.approx(expected, rel=0.01)
    assert quoted_swaption_value(replace(product, legs=product.legs[::-1]), market) == pytest.approx(found)
    other_way = replace(product, legs=tuple(replace(leg, notional=-leg.notional) for leg in product.legs))
    swap = sum(leg.value(market.curves) for leg in product.legs)
    assert found - quoted_swaption_value(other_way, market) == pytest.approx(swap, abs=1e-6)


def test_an_inverse_floater_against_its_funding_is_a_geared_swaption():
    setup = set_up(job([MID_CURVE], generated_market()))
    funding, market = setup.product.legs[1], setup.market
    inverse = replace(funding.scaled(-1).with_terms(gearing=-2.0, rate=0.1), name="inverse", part_of="inverse")
    product = replace(setup.product, legs=(funding.with_terms(rate=0.002), inverse))
    expected = hull_white_option(product.exercise_baskets(market.curves), market.as_of)
    assert quoted_swaption_value(product, market) == pytest.approx(expected, rel=0.01)


def test_a_calibration_reads_the_mid_curve_volatility():
    setup = set_up(job([MID_CURVE], generated_market()))
    expected = hull_white_option(setup.product.exercise_baskets(setup.market.curves), setup.market.as_of)
    found = values([MID_CURVE], generated_market(), models={"hull_white": {"mean_reversion": SPEED}})[0]
    assert found == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize("market", [None, flat_market(vol=0.3, kind="black")], ids=["smiles", "black"])
def test_the_volatility_moves_steadily_with_the_gap_and_both_routes_agree(market):
    setup = set_up(job([MID_CURVE], market))
    gaps = np.arange(121)
    smiles = setup.market.smiles(rates_between(setup.market, gaps, gaps + 60))
    volatilities = smiles.normal_volatilities(smiles.forwards + 0.01)
    assert np.abs(np.diff(np.log(volatilities))).max() < 0.01
    annuity = rates_between(setup.market, [60], [120]).swaps.annuities(setup.market.curves)[0]
    expected = 1e6 * annuity * smiles.values(np.full(len(gaps), 0.034))[60]
    assert quoted_swaption_value(setup.product, setup.market) == pytest.approx(expected, rel=1e-4)


def test_quotes_that_leave_no_volatility_for_the_gap_give_a_bounded_one():
    quotes = [quote("swaption_normal_vol", EURIBOR, vol, "3Y", tenor) for tenor, vol in (("9Y", 0.01), ("10Y", 0.008))]
    market = set_up(job([MID_CURVE], CURVE + quotes)).market
    smiles = market.smiles(rates_between(market, [108], [120]))
    assert 0.25 * 0.008 < smiles.volatilities(smiles.forwards)[0] < 0.3 * 0.008


def test_legs_whose_floating_rates_cancel_are_refused():
    setup = set_up(job([MID_CURVE]))
    floating = setup.product.legs[1]
    legs = floating, floating.scaled(-0.99).with_terms(rate=0.001)
    with pytest.raises(PricingError, match="largely cancel"):
        quoted_swaption_value(replace(setup.product, legs=legs), setup.market)


@pytest.mark.parametrize("market", [None, flat_market(vol=0.3, kind="black")], ids=["smiles", "black"])
def test_mid_curve_ladders_are_those_of_bumping_every_quote(market, monkeypatch):
    rows, names = [MID_CURVE, trade("swaption", SPOT, "2039-06-19", 0.03)], ["delta_ladder", "vega_ladder"]
    content = job(rows, market, models=["market", "hull_white"], risk=names)
    found, alone = price(content), price(content | {"batch": {"partition_size": 1}})
    monkeypatch.setattr(HullWhiteSettings, "abilities", HullWhiteSettings.abilities - {Ability.NEARBY_MARKETS})
    skipping = price(content)
    monkeypatch.setattr(dependence.Footprint, "is_moved", lambda *_: True)
    bumped = price(content)
    assert found.vega_ladder[:, 0].min("vol_quote").max() < 0  # the swap to the start is sold
    for name in names:
        assert found[name].values.tobytes() == alone[name].values.tobytes()
        for each in (found, skipping):
            np.testing.assert_allclose(each[name], bumped[name], atol=1e-3 * np.abs(bumped[name]).max().item())
