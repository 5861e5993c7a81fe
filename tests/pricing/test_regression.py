"""The regression's kernels against NumPy, in double precision."""

import numpy as np
import pytest

from riskbatch.pricing.exercise.regression import Basis, Hedges, fitted_values, hedge_gains, moments_of, sorted_sample


@pytest.mark.parametrize(("count", "edges"), [(5, [0, 16, 16, 1200]), (8, [0, 48])])
def test_moments_values_and_hedges(count, edges):
    random, paths = np.random.default_rng(1), edges[-1]
    variables = (1e6 * random.normal(size=(count, paths))).astype(np.float32)
    variables[-1] = 3.0  # a variable that does not move has no say
    deflators, targets = random.uniform(0.5, 1.5, paths), random.normal(size=paths)
    hedges = Hedges((0.02 * random.normal(size=(4, paths))).astype(np.float32), deflators)
    basis = Basis.spanning(sorted_sample(variables), 3, (3, 1))
    lowest, highest, centre, scale = basis.scaling.astype(float).T[..., None]
    x = (np.clip(variables, lowest, highest) - centre) * scale
    own = np.vstack([np.ones(paths), x, x[basis.pairs].prod(axis=1), np.maximum(x[basis.hinged].T - basis.knots, 0).T])
    terms = np.vstack([own, (30 * own[:3, None] * hedges.gains / deflators).reshape(12, paths)])
    assert not x[-1].any()

    moments, sums = moments_of(basis, variables, hedges, deflators, targets, np.array(edges))
    for run, part in enumerate(map(slice, edges, edges[1:])):
        np.testing.assert_allclose(moments[run], terms[:, part] * deflators[part] @ terms[:, part].T, atol=2e-6 * paths)
        np.testing.assert_allclose(sums[run], terms[:, part] @ targets[part], atol=2e-6 * paths)
    fits = random.normal(size=(3, len(terms)))
    np.testing.assert_allclose(
        fitted_values(basis, variables, fits, 16, paths), (fits[:, : len(own)] @ own)[:, 16:], atol=2e-5
    )
    expected = fits[0, len(own) :] @ terms[len(own) :] * deflators
    np.testing.assert_allclose(
        hedge_gains(basis, variables, fits[0], hedges.gains, 16, paths), expected[16:], atol=2e-5
    )
