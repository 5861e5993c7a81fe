"""Steps and kinks on a grid, alone and where they meet an exercise."""

import numpy as np
import pytest
from scipy.signal import fftconvolve
from scipy.special import ndtr
from support import EURIBOR, flat_market, job, price, set_up, slow_but, trade, values

from riskbatch.models.contract import ForwardLattice
from riskbatch.pricing.grid import backward
from riskbatch.pricing.grid.backward import lattice_coupons, lattice_value

DATES = "2027-06-17", "2030-06-17"
GAUSSIAN = {"cheyette_dd": {"volatility": 0.008, "skew": 0}}
DIGITAL = trade("digital_cap", *DATES, 0.031, payout=0.02)
RANGE = {"range_index": EURIBOR, "range_lower": 0.02, "range_upper": 0.035, "range_frequency": "period"}
COLLARED = {"coupon_index": EURIBOR, "coupon_gearing": -1, "coupon_floor": 0.025, "coupon_cap": 0.035}


def test_a_leg_that_the_other_side_cancels_at_once_has_no_value_and_no_risk():
    risk = ["delta", "vega", "gamma", "vega_ladder"]
    found = price(
        job([DIGITAL | {"call_right": "short"}], models={"cheyette_dd": {"calibration_paths": 2048}}, risk=risk)
    )
    assert found.pv_underlying.item() > 10_000
    for name in ("pv", "pv_stderr", *risk):
        np.testing.assert_array_less(np.abs(found[name]), 0.01)


def test_a_digitals_slope_in_its_strike_is_the_gaussian_density():
    strikes = 0.03 + 1.5e-4 * np.arange(8)
    book = [trade("digital_cap", "2027-06-17", "6M", strike, payout=0.04) for strike in strikes]
    setup = set_up(job(book[:1], flat_market(), models=GAUSSIAN))
    leg, curves = setup.product.legs[0], setup.market.curves
    forward, accrual = leg.standard.range.rates.forwards(curves)[0], leg.accrual[0]
    deviation = 0.008 * np.sqrt(-np.expm1(-0.06) / 0.06) * -np.expm1(-0.03 * 183 / 365) / 0.03
    above = ndtr(np.log((1 + accrual * forward) / (1 + accrual * strikes)) / deviation - deviation / 2)
    expected = 0.04 * leg.unit_values(curves)[0] * above
    np.testing.assert_allclose(np.diff(values(book, flat_market(), models=GAUSSIAN)), np.diff(expected), rtol=0.003)


class Quadrature:
    """Hull-White on nodes that are so fine that no step or kink needs correcting."""

    def __init__(self, as_of):
        self._as_of, self._z = as_of, np.linspace(-0.12, 0.12, 120_001)

    def lattice(self, last_maturity):
        return self

    def _variance(self, date):
        return 0.008**2 * np.expm1(0.06 * (date - self._as_of) / 365) / 0.06

    def value(self, basket):
        h = -np.expm1(-0.03 * (basket.maturities - self._as_of) / 365)[:, None] / 0.03
        return basket.weights @ np.exp(-h * self._z - 0.5 * h**2 * self._variance(basket.dates[0]))

    def roll_back(self, values, start, end):
        if start == end:
            return values
        weights = np.exp(-0.5 * self._z**2 / (self._variance(start) - self._variance(end)))
        return fftconvolve(values, weights / weights.sum(), "same")

    def positive_part(self, values):
        return np.maximum(values, 0.0)

    def step(self, values):
        return 1.0 * (values > 0)

    def today(self, values):
        return values[len(values) // 2]


@pytest.mark.parametrize("side", slow_but(["pay", "receive"], "pay"))
@pytest.mark.parametrize("kind", ["range_accrual", "inverse_floater"])
def test_a_right_on_a_range_or_a_collar_is_that_of_a_plain_maximum_on_very_fine_nodes(kind, side, monkeypatch):
    terms = RANGE if kind == "range_accrual" else COLLARED
    note = trade(kind, *DATES, 0.06, side=side, call_right="long", frequency="6M", **terms)
    setup = set_up(job([note], flat_market(), models=GAUSSIAN))
    found = lattice_value(setup.product, setup.model, setup.market.curves)

    def plain(lattice, smooth, coupons, sign):
        return np.maximum(smooth + sign * sum(each.value for each in coupons), 0.0)

    monkeypatch.setattr(backward, "positive_part_with", plain)
    expected = lattice_value(setup.product, Quadrature(setup.market.as_of), setup.market.curves)
    np.testing.assert_allclose(found, expected, atol=1e-5 * note["notional"])


def test_a_callable_ranges_value_is_smooth_in_its_barrier():
    terms = RANGE | {"call_right": "long", "frequency": "6M"}
    book = [trade("range_accrual", *DATES, 0.05, **terms | {"range_upper": 0.03 + 1.5e-4 * n}) for n in range(8)]
    slopes = np.diff(values(book, flat_market(), models=GAUSSIAN))
    np.testing.assert_array_less(np.abs(np.diff(slopes, 2)), 0.005 * np.abs(slopes).min())


def test_forward_induction_has_the_coupons_of_backward_induction():
    setup = set_up(job([DIGITAL | {"call_right": "long"}], flat_market(), models=GAUSSIAN))
    product, curves, (leg,) = setup.product, setup.market.curves, setup.product.legs
    means = lattice_coupons(product, setup.model, curves)[leg.name]
    assert means @ leg.unit_values(curves) == pytest.approx(lattice_value(product, setup.model, curves)[0], rel=1e-10)

    class BackwardOnly:
        def lattice(self, last_maturity):
            grid = setup.model.lattice(last_maturity)
            for name in ("value", "roll_back", "positive_part", "step", "today"):
                setattr(self, name, getattr(grid, name))
            assert not isinstance(self, ForwardLattice)
            return self

    np.testing.assert_allclose(lattice_coupons(product, BackwardOnly(), curves)[leg.name], means, rtol=0.003)
