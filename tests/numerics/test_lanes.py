"""Lanes give what NumPy gives, path by path."""

import numpy as np
import pytest
from numba.core.errors import TypingError

from riskbatch.numerics.jit import kernel
from riskbatch.numerics.lanes import LANES, any_lane, double, lane_sum, load, single, sqrt, store, where, whole_lanes
from riskbatch.numerics.vector_math import exp, exp_single, expm1_single, log, log_single


@kernel
def arithmetic(out, x, y):
    total = double(0.0)
    for p in range(0, whole_lanes(len(x)), LANES):
        a, b = load(x, p), load(y, p)
        store(out, 0, p, (2 - a) * b / (abs(b) + 1) - sqrt(abs(a)))
        store(out, 1, p, where((a > b) & (b >= 0) | (a <= -1), -a, 3))
        store(out, 2, p, min(max(a, -0.5), b))
        store(out, 3, p, any_lane(a > 2))
        total += double(b)
    return lane_sum(total)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_arithmetic(dtype):
    (x, y), out = np.random.default_rng(1).normal(size=(2, 160)).astype(dtype), np.empty((4, 160), dtype)
    x[5] = np.nan
    assert arithmetic(out, x, y) == pytest.approx(y.astype(float).sum(), abs=1e-12)
    expected = [
        (2 - x) * y / (abs(y) + 1) - np.sqrt(abs(x)),
        np.where((x > y) & (y >= 0) | (x <= -1), -x, 3),
        np.minimum(np.maximum(x, -0.5), y),
        (x > 2).reshape(-1, LANES).any(axis=1).repeat(LANES),
    ]
    np.testing.assert_allclose(out, expected, rtol=0, atol=8 * np.finfo(dtype).eps)
    assert 0 < out[3].mean() < 1


def test_a_block_that_lanes_do_not_fill_is_refused():
    with pytest.raises(ValueError, match="multiple of 16"):
        arithmetic(np.empty((4, 8)), np.zeros(8), np.zeros(8))


def test_precisions_do_not_mix_and_strided_arrays_are_refused():
    with pytest.raises(TypingError):
        arithmetic(np.empty((4, 16)), np.zeros(16), np.zeros(16, np.float32))
    with pytest.raises(TypingError):
        arithmetic(np.empty((4, 16)), np.zeros(32)[::2], np.zeros(16))


@kernel
def functions(out, x):
    for p in range(0, whole_lanes(len(x)), LANES):
        value = load(x, p)
        store(out, 0, p, exp(value))
        store(out, 1, p, log(abs(value)))
        store(out, 2, p, double(exp_single(single(value))))
        store(out, 3, p, double(expm1_single(single(value))))
        store(out, 4, p, double(log_single(single(abs(value)))))


def test_elementary_functions():
    x = np.outer([-1, 1], np.geomspace(1e-9, 5, 4096)).ravel().astype(np.float32).astype(float)
    functions(out := np.empty((5, len(x))), x)
    np.testing.assert_allclose(out[:2], [np.exp(x), np.log(abs(x))], rtol=2e-14)
    np.testing.assert_allclose(out[2:], [np.exp(x), np.expm1(x), np.log(abs(x))], rtol=1e-6)
    functions(out := np.empty((5, LANES)), np.full(LANES, np.nan))
    assert np.isnan(out[[0, 2, 3]]).all()
