"""Fits that run to convergence."""

import numpy as np
import pytest

from riskbatch.errors import PricingError
from riskbatch.numerics.least_squares import fixed_point, solve_least_squares
from riskbatch.numerics.newton import NewtonMinimum, minimise


def brown_and_dennis(x):
    """Problem 16 of Moré, Garbow and Hillstrom, "Testing Unconstrained Optimization Software"."""
    t = np.arange(1, 21) / 5
    return (x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2


def test_newtons_steps_reach_the_published_minimum_where_large_misses_are_left():
    start = np.array([25.0, 5, -5, -1])
    found = minimise(brown_and_dennis, NewtonMinimum(start), "a test")
    assert np.sum(brown_and_dennis(found.x) ** 2) == pytest.approx(85822.2, abs=0.05)
    np.testing.assert_array_equal(minimise(brown_and_dennis, found, "a test").x, found.x)
    with pytest.raises(PricingError, match="a test did not converge in 3 iterations"):
        solve_least_squares(brown_and_dennis, start, iterations=3, must_converge="a test")


def test_a_fixed_point_is_found_or_refused():
    assert fixed_point(lambda x: 1 + 1 / x, np.ones(1), 1e-12, "a test") == pytest.approx((1 + 5**0.5) / 2, abs=1e-11)
    with pytest.raises(PricingError, match="did not converge"):
        fixed_point(lambda x: x + 1, np.ones(1), 1e-12, "a test")
