"""A digital payoff on a grid is a step, spread over the nodes about its barrier."""

import numpy as np
import pytest
from scipy.stats import norm

from riskbatch.numerics import finite_differences as fd

NODES = np.linspace(-6, 6, 41)


@pytest.mark.parametrize("side", [1, -1])
def test_a_step_does_not_jump_as_it_passes_a_node(side):
    before, after = (fd.step(side * (NODES - NODES[23] + shift)) for shift in (1e-9, -1e-9))
    assert after == pytest.approx(before, abs=1e-8)


@pytest.mark.parametrize("barrier", [-1.3, -0.04, 0.5, 0.88])
def test_a_steps_adjoint_gives_the_normal_density(barrier):
    weights = norm.pdf(NODES) * (NODES[1] - NODES[0])
    density = fd.reverse_step(NODES - barrier, weights).sum()
    assert density == pytest.approx(norm.pdf(barrier), rel=5e-3)
    up, down = (weights @ fd.step(NODES - barrier + shift) for shift in (1e-6, -1e-6))
    assert density == pytest.approx((up - down) / 2e-6, rel=1e-7)


def test_a_step_gives_the_normal_tail_to_third_order():
    def worst(count):
        nodes = np.linspace(-6, 6, count)
        weights = norm.pdf(nodes) * (nodes[1] - nodes[0])
        return max(abs(weights @ fd.step(nodes - each) - norm.sf(each)) for each in np.linspace(-2, 2, 401))

    assert worst(161) < worst(81) / 2**3 < worst(41) / 4**3
