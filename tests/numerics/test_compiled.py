"""Compiled numerics, against plain arrays in double precision."""

import numpy as np
import pytest

from riskbatch.numerics import finite_differences as fd
from riskbatch.numerics import fixed_draws
from riskbatch.numerics.bridge import brownian_bridge
from riskbatch.numerics.compiled_options import normal_deviations
from riskbatch.numerics.draws import Draws
from riskbatch.numerics.increments import Timeline
from riskbatch.numerics.options import bachelier

RANDOM = np.random.default_rng(1)


def test_compiled_deviations_invert_bacheliers_formula_and_keep_nan():
    offsets = 0.01 * np.array([-6.5, -2, -1e-9, 0, 1e-3, 0.5, 1, 4])
    values = bachelier(0.0, offsets, np.array([[0.01], [0.3], [np.nan]]), np.where(offsets >= 0, 1, -1))
    np.testing.assert_allclose(
        normal_deviations(values, offsets), np.outer([0.01, 0.3, np.nan], np.ones(8)), rtol=1e-10
    )


def test_single_normals_are_the_bridges_increments_even_on_a_very_uneven_clock():
    timeline, draws = Timeline(np.cumsum(RANDOM.integers(1, 60, 38)), 3), Draws(1, 0, 16)
    plain = [timeline.normals(draws, motion, 37) for motion in (0, 2)]
    np.testing.assert_allclose(timeline.single_normals(draws, (0, 2), 37), plain, atol=1e-5)
    roots = np.exp(RANDOM.uniform(-7, 0, (37, 16))).astype(np.float32)
    found, given = timeline.single_normals(draws, (1,), 37, roots)[0], draws.normals(1 + 3 * np.arange(37))
    for path, own in enumerate(roots.T.astype(np.float64)):
        levels = brownian_bridge(np.cumsum(own**2)).loadings() @ given[:, path]
        np.testing.assert_allclose(found[:, path], np.diff(levels, prepend=0.0) / own, atol=1e-5)


@pytest.mark.parametrize("room", [0, 4 * 64 * 32, 2**20])
def test_fixed_draws_are_the_same_whatever_the_process_has_kept(room, monkeypatch):
    monkeypatch.setattr(fixed_draws, "_kept", {})
    monkeypatch.setattr(fixed_draws, "_MOST_BYTES", room)
    for block, dimensions in ((0, [5, 2]), (0, [70, 3]), (1, [3]), (0, [2**60, 1])):
        (pool, rows), (expected, own) = (
            kind(7, block, 32, stream=1).shared_singles(np.array(dimensions))
            for kind in (fixed_draws.FixedDraws, Draws)
        )
        assert np.array_equal(pool[rows], expected[own])
    assert sum(each.nbytes for each in fixed_draws._kept.values()) <= room


@pytest.mark.parametrize("is_turned", [False, True])
def test_an_operator_applies_and_solves_as_its_matrix_does(is_turned):
    nodes = np.sinh(np.linspace(-1, 2, 11))
    slope, curvature = fd.stencils(nodes, 1, 1, 2), fd.stencils(nodes, 2, 2, 2)
    np.testing.assert_allclose(fd.dense(slope) @ nodes**2, 2 * nodes, atol=1e-12)
    np.testing.assert_allclose((fd.dense(curvature) @ nodes**2)[1:-1], 2)
    first, second, rate, values = RANDOM.uniform(0, 1, (4, 2, 11, 32))
    operator = fd.Operator(fd.Axis.of(slope, curvature, 11), first, second, rate)
    own = (
        first[1, :, 20, None] * fd.dense(slope) + second[1, :, 20, None] * fd.dense(curvature) - np.diag(rate[1, :, 20])
    )
    operator, own, line = (
        (operator.transposed(), own.T, values[1, :, 20]) if is_turned else (operator, own, values[1, :, 20])
    )
    np.testing.assert_allclose(operator.applied(values)[1, :, 20], own @ line)
    np.testing.assert_allclose(
        operator.solved(values, 0.1, 3.0)[1, :, 20], 3 * np.linalg.solve(np.eye(11) - 0.1 * own, line)
    )
