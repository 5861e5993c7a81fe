"""A written adjoint against JAX's, on the kernel that steps a displaced Cheyette model's paths.

Both give the slopes of one mean in each step's volatility and skew. They run on one core, in double precision.
"""

import os
import time
from importlib.util import find_spec

import numpy as np

from benchmarks.timing import side_by_side
from riskbatch.models.cheyette.dynamics import HIGHEST_LOCAL, LOWEST_LOCAL
from riskbatch.models.cheyette.evolve import DISCOUNT, MOVE, Noise, TimeSteps, X, evolve
from riskbatch.models.cheyette.reverse import STEP_TERMS, StepSlopes, reverse_steps

STEPS, PATHS, LENGTH, DECAY = 160, 4096, 1 / 8, np.exp(-0.03 / 8)


def written(volatilities, skews, normals):
    """The mean of x exp(−discount) in the last step."""
    ones, none = np.ones(STEPS), np.empty((0, 0))
    steps = TimeSteps(
        LENGTH * ones, DECAY * ones, LENGTH * ones, volatilities, skews, ones, 0 * ones, 0 * ones, 0 * ones
    )
    states, noise = np.empty((STEPS, MOVE + 1, PATHS)), Noise(normals, none, none, none)
    evolve(states, steps, noise, 0.0, np.inf)
    by_states, deflators = np.zeros((STEPS, MOVE, PATHS)), np.exp(-states[-1, DISCOUNT]) / PATHS
    by_states[-1, X], by_states[-1, DISCOUNT] = deflators, -states[-1, X] * deflators
    slopes = StepSlopes(np.zeros((len(STEP_TERMS), STEPS)), np.zeros(STEPS), np.empty((0, STEPS, PATHS)))
    reverse_steps(slopes, by_states, states, steps, noise, 0.0, np.inf)
    return slopes.terms[[STEP_TERMS.index("volatilities"), STEP_TERMS.index("skews")]]


def by_library():
    os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1"
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)

    def step(carried, terms):
        (x, y, cash), (volatility, skew, draw) = carried, terms
        cash, x, y = cash + LENGTH * (x + 0.5 * LENGTH * y), DECAY * (x + LENGTH * y), DECAY**2 * y
        factor, move = 1 + skew * x, np.sqrt(LENGTH) * draw
        fading = jnp.clip(20 * (factor - LOWEST_LOCAL), 0, 1) * jnp.clip(10 * (1 - factor / HIGHEST_LOCAL), 0, 1)
        local, slope = volatility * jnp.clip(factor, LOWEST_LOCAL, HIGHEST_LOCAL), volatility * skew * fading
        shock = local * (move + 0.5 * slope * (move**2 - LENGTH))
        added = local**2 * LENGTH * ((1 + 0.5 * slope * move) ** 2 + 0.25 * slope**2 * LENGTH)
        return (x + shock, y + added, cash), None

    def mean(volatilities, skews, normals):
        (x, y, cash), _ = jax.lax.scan(step, (jnp.zeros(PATHS),) * 3, (volatilities[:-1], skews[:-1], normals[:-1]))
        return jnp.mean(DECAY * (x + LENGTH * y) * jnp.exp(-cash - LENGTH * (x + 0.5 * LENGTH * y)))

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
    print(f"Forward and back: written {1e3 * ours:.1f} ms, JAX {1e3 * other:.1f} ms, which is {other / ours:.1f} times")
    print(f"JAX first takes {first:.1f} s to load and compile. The slopes differ by {gap:.0e} of the largest.")
