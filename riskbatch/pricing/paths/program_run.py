"""A compiled loop runs a coupon's program on a block of paths, one period at a time.

A register has a column for each path, and a last one in which every rate is at its forward. That centres the ramps.
"""

from typing import NamedTuple

import numpy as np

from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.numerics.jit import inline, kernel
from riskbatch.pricing.paths.ramps import extrapolated_ramp, is_step, ramp, ramp_slope
from riskbatch.pricing.paths.rate_paths import Ratios, fill_rate
from riskbatch.products.coupons.program import (
    ADD,
    FINE_RAMP,
    FIRST_REGISTER,
    HOLDS,
    LOAD,
    MAXIMUM,
    MULTIPLY,
    PAID,
    PREVIOUS,
    RAMP,
    RECIPROCAL,
    RESULTS,
    STEP,
    WIDTH,
    Program,
)


class Inputs(NamedTuple):
    values: Floats  # by (input, period or observation, path); a single row holds whichever is in hand
    forwards: Floats  # by (input, period or observation)
    smoothing: float


class ProgramRun(NamedTuple):
    """A run holds a program's results by (period, path). An array that the program does not need has no rows."""

    coupons: Floats
    payments: Floats  # as an ending cuts them, times the share of the note that lives so long
    alive: Floats  # that share as each period starts, and after the last
    past: Floats  # by (period, state, register's column): what the earlier periods leave


@inline
def terms_in(program: Program, row: int) -> Floats:
    return program.terms[min(row, len(program.terms) - 1)]


@inline
def new_registers(program: Program, paths: int) -> Floats:
    return np.zeros((FIRST_REGISTER + len(program.codes) - RESULTS, paths + 1))


@kernel
def run_row(program: Program, inputs: Inputs, row: int, registers: Floats) -> None:
    codes, terms, size = program.codes, terms_in(program, row), registers.shape[1]
    for i in range(len(codes) - RESULTS):
        operation, extra = codes[i, 0], codes[i, 3]
        out, x, y = registers[FIRST_REGISTER + i], registers[codes[i, 1]], registers[codes[i, 2]]
        a, b, c, d = terms[i, 0], terms[i, 1], terms[i, 2], terms[i, 3]
        slope = registers[extra, 0] if operation > WIDTH else 0.0
        if operation == LOAD:
            values = inputs.values[extra, min(row, inputs.values.shape[1] - 1)]
            for p in range(size - 1):
                out[p] = values[p]
            out[-1] = inputs.forwards[extra, row]
        elif operation == ADD:
            for p in range(size):
                out[p] = (a * x[p] + b) + (c * y[p] + d)
        elif operation == MULTIPLY:
            for p in range(size):
                out[p] = (a * x[p] + b) * (c * y[p] + d)
        elif operation == MAXIMUM:
            for p in range(size):
                first, second = a * x[p] + b, c * y[p] + d
                out[p] = second if first <= second else first
        elif operation == RECIPROCAL:
            for p in range(size):
                out[p] = 1 / (a * x[p] + b)
        elif operation == HOLDS:
            for p in range(size):
                out[p] = 1.0 if a * x[p] + b >= 0 else 0.0
        elif operation == WIDTH:
            out[0] = ramp_slope(x[:-1], x[-1], a, inputs.smoothing)
        elif operation == STEP or is_step(slope):
            for p in range(size):
                out[p] = 1.0 if a * x[p] + b >= c * y[p] + d else 0.0
        elif operation == RAMP:
            for p in range(size):
                out[p] = ramp((a * x[p] + b) - (c * y[p] + d), slope)
        elif operation == FINE_RAMP:
            for p in range(size):
                out[p] = extrapolated_ramp((a * x[p] + b) - (c * y[p] + d), slope)


@inline
def result(program: Program, row: int, number: int, registers: Floats) -> tuple[Floats, float, float]:
    """Return the register of the coupon (0), the payment (1), its count (2) or the ending (3), its scale and shift."""
    i, terms = len(program.codes) - RESULTS + number, terms_in(program, row)
    return registers[program.codes[i, 1]], terms[i, 0], terms[i, 1]


@kernel
def run_periods(program: Program, inputs: Inputs, accruals: Floats, first: int, run: ProgramRun) -> None:
    """Fill in the run from a period on. Its `past` and `alive` are given for that one."""
    paths = run.coupons.shape[1]
    registers = new_registers(program, paths)
    for n in range(first, len(accruals)):
        if program.has_state:
            for state in (PREVIOUS, PAID):
                register, given = registers[state], run.past[n, state - PREVIOUS]
                for p in range(paths + 1):
                    register[p] = given[p]
        run_row(program, inputs, n, registers)
        (x, a, b), coupons = result(program, n, 0, registers), run.coupons[n]
        for p in range(paths):
            coupons[p] = a * x[p] + b
        if program.has_state:
            (y, c, d), accrual = result(program, n, 2, registers), accruals[n]
            previous, paid, before = run.past[n + 1, 0], run.past[n + 1, 1], registers[PAID]
            for p in range(paths + 1):
                previous[p] = a * x[p] + b
            for p in range(paths + 1):
                paid[p] = before[p] + accrual * (c * y[p] + d)
        if program.has_ending:
            (x, a, b), (y, c, d) = result(program, n, 1, registers), result(program, n, 3, registers)
            alive, after, payments = run.alive[n], run.alive[n + 1], run.payments[n]
            for p in range(paths):
                payments[p] = alive[p] * (a * x[p] + b)
            for p in range(paths):
                after[p] = alive[p] * (1 - (c * y[p] + d))


@kernel
def add_days(
    program: Program, ratios: Ratios, observed: Floats, inputs: Inputs, owner: Ints, weights: Floats, shares: Floats
) -> None:
    """Add each observation's condition, times its weight, to its period's share.

    `ratios` has each input's observations in turn. Each is worked out into `inputs` as it comes, and stays in cache.
    """
    registers, last = new_registers(program, shares.shape[1]), inputs.values.shape[1] - 1
    for n in range(len(owner)):
        for rate in range(len(inputs.values)):
            fill_rate(inputs.values[rate], min(n, last), ratios, rate * len(owner) + n, observed)
        run_row(program, inputs, n, registers)
        (x, a, b), share, weight = result(program, n, 0, registers), shares[owner[n]], weights[n]
        for p in range(len(share)):
            share[p] += weight * (a * x[p] + b)


def blank_run(program: Program, periods: int, paths: int) -> ProgramRun:
    ending = periods * program.has_ending
    alive, past = np.empty((ending + 1, paths)), np.empty((periods * program.has_state + 1, 2, paths + 1))
    return ProgramRun(np.empty((periods, paths)), np.empty((ending, paths)), alive, past)
