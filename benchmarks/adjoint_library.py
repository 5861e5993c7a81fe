"""A written adjoint against JAX's, on the kernel that steps a displaced Cheyette model's paths.

Both give the slopes of one mean in each step's volatility and skew. They run on one core. The written one
has its shocks in single precision, and JAX has all in double.
"""

import os
import time
from importlib.util import find_spec

import numpy as np

from benchmarks.results import row
from benchmarks.timing import side_by_side
from riskbatch.models.cheyette.dynamics import HIGHEST_LOCAL, LOWEST_LOCAL
from riskbatch.models.cheyette.evolve import evolve
from riskbatch.models.cheyette.paths import NO_VARIANCE
from riskbatch.models.cheyette.reverse import reverse_steps
from riskbatch.models.cheyette.steps import SKEW, STEEPNESS, VOLATILITY, Steps, rows_for
from riskbatch.numerics.lanes import LANES
from riskbatch.numerics.tiles import singles

STEPS, PATHS, LENGTH, SPEED = 160, 4096, 1 / 8, 0.03
DECAY, LOADING = np.exp(-SPEED * LENGTH), -np.expm1(-SPEED * LENGTH) / SPEED


def written(volatilities, skews, normals):
    """The mean of x exp(−discount) in the last step."""
    times, local, (*_, discount, move) = LENGTH * np.arange(STEPS + 1), np.tile([1.0, 0.0], (STEPS, 1)), rows_for(1)
    exact = Steps.of((SPEED,), times, 0.0, np.ones((STEPS, 1, 1)), local, (volatilities, skews, 0.0), np.inf)
    steps, states = exact.in_single(), singles(STEPS + 1, PATHS // LANES, (move + 1) * LANES)
    evolve(states, np.arange(STEPS), steps, normals[None].astype(np.float32), NO_VARIANCE, 0.0, (0,))
    by_states, last = singles(STEPS, PATHS // LANES, move * LANES), states[STEPS - 1].reshape(-1, move + 1, LANES)
    by_states[:] = 0.0
    by_last, deflators = by_states[-1].reshape(-1, move, LANES), np.exp(-last[:, discount]) / PATHS
    by_last[:, 0], by_last[:, discount] = deflators, -last[:, 0] * deflators
    slopes = Steps(*map(np.zeros_like, exact))
    reverse_steps(slopes, singles(0, STEPS, PATHS), by_states, states, steps, NO_VARIANCE, 0.0, (0,))
    by_volatility, by_skew, by_both = slopes.scalars[:, [VOLATILITY, SKEW, STEEPNESS]].T
    return np.array([by_volatility + skews * by_both, by_skew + volatilities * by_both])


def by_library():
    os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)

    def step(carried, terms):
        (x, y, cash), (volatility, skew, draw) = carried, terms
        cash, x, y = cash + LOADING * (x + 0.5 * LOADING * y), DECAY * (x + LOADING * y), DECAY**2 * y
        factor, move = 1 + skew * x, np.sqrt(LENGTH) * draw
        fading = jnp.clip(20 * (factor - LOWEST_LOCAL), 0, 1) * jnp.clip(10 * (1 - factor / HIGHEST_LOCAL), 0, 1)
        local, slope = volatility * jnp.clip(factor, LOWEST_LOCAL, HIGHEST_LOCAL), volatility * skew * fading
        shock = local * (move + 0.5 * slope * (move**2 - LENGTH))
        added = local**2 * LENGTH * ((1 + 0.5 * slope * move) ** 2 + 0.25 * slope**2 * LENGTH)
        return (x + shock, y + added, cash), None

    def mean(volatilities, skews, normals):
        (x, y, cash), _ = jax.lax.scan(step, (jnp.zeros(PATHS),) * 3, (volatilities[:-1], skews[:-1], normals[:-1]))
        return jnp.mean(DECAY * (x + LOADING * y) * jnp.exp(-cash - LOADING * (x + 0.5 * LOADING * y)))

    slopes = jax.jit(jax.grad(mean, (0, 1)))
    return lambda *arguments: np.array(slopes(*arguments))


def main():
    if find_spec("jax") is None:
        print("skipped: it needs the `bench` extra")
        return
    arguments = np.full(STEPS, 0.008), np.full(STEPS, 5.0), np.random.default_rng(1).standard_normal((STEPS, PATHS))
    start, library = time.process_time(), by_library()
    theirs, first = library(*arguments), time.process_time() - start
    ours, other = side_by_side(lambda: written(*arguments), lambda: library(*arguments), rounds=15)
    gap = (np.abs(written(*arguments) - theirs).max(axis=1) / np.abs(theirs).max(axis=1)).max()
    result = f"{other / ours:.1f} times as fast, once JAX has taken {first:.1f} s to compile"
    work = "a Cheyette kernel and its written adjoint, against JAX's gradient of the same steps"
    row(work, f"{result}. Their slopes agree to {gap:.0e} of the largest")
