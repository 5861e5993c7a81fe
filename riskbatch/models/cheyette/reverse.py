"""These kernels run the adjoint pass over a Cheyette model's paths.

The importance sampling shift is held: any shift gives the same mean. Milstein's bend is taken not to depend on the
state. The adjoints of the steps' rows are laid out as the rows are, and every sum over tiles is in double precision.
"""

import numpy as np

from riskbatch.models.cheyette.dynamics import HIGHEST_LOCAL, LOWEST_BASE, LOWEST_LOCAL
from riskbatch.models.cheyette.evolve import Factors, combined, held, power_base, power_slope
from riskbatch.models.cheyette.observe import (
    Sight,
    bound_of,
    date_of,
    empty_tiles,
    exponent,
    first_bond,
    move_to,
    next_bond,
)
from riskbatch.models.cheyette.series import fill_moments, reverse_moments, reverse_runs, room_for
from riskbatch.models.cheyette.steps import (
    CASH,
    INVERSE_WIDEST,
    LEVEL,
    LOCAL,
    ROOT_LENGTH,
    SKEW,
    STEEPNESS,
    VOLATILITY,
    Steps,
    rows_for,
)
from riskbatch.models.stochastic_volatility.variance import VariancePaths
from riskbatch.numerics.arrays import Floats, Singles
from riskbatch.numerics.jit import borrowing, inline, kernel
from riskbatch.numerics.lanes import LANES, Lanes, double, lane_sum, load, single, store, where
from riskbatch.numerics.tiles import TILE
from riskbatch.numerics.vector_math import exp_single, log_single


@inline
def _add(by_states: Singles, k: int, group: int, row: int, value: Lanes) -> None:
    store(by_states, k, group, row * LANES, load(by_states, k, group, row * LANES) + value)


@kernel
def reverse_observe(
    by_states: Singles,
    by_mix: Floats,
    by_exposures: Floats,
    adjoints: Floats,
    states: Singles,
    mix: Singles,
    sight: Sight,
    factors: Factors,
) -> Floats:
    """Return the adjoints of the entries' weights, and add to the first three arguments. The third may be empty.

    The state's adjoint is summed by parts, over the gaps in exposure, so that near bonds cancel in double precision.
    """
    count, dates, (baskets, _, is_paired, gaps, weights) = len(factors), sight.dates, sight.entries
    (shock, added, discount, _), tiles = rows_for(count), empty_tiles(adjoints.shape[1], count)
    groups, runs, ends, room = tiles.shape[1], sight.runs, dates.ends, room_for(sight.runs)
    by_weights = np.zeros(len(weights) + runs.entries.shape[1])
    bonds, worth, exposures, in_runs = (
        np.empty(TILE),
        np.empty(TILE),
        np.empty(shock, np.float32),
        by_weights[len(weights) :],
    )
    by_seen, by_moments = (
        np.empty((groups, (shock + 2) * LANES), np.float32),
        np.zeros((room, LANES, LANES), np.float32),
    )
    moments, singles = np.empty((room, LANES)), np.empty((room, LANES), np.float32)
    for d in range(len(ends)):
        start, first, date = ends[d - 1] if d else 0, runs.ends[d - 1] if d else 0, date_of(sight, d)
        k, elapsed, has_runs = dates.steps[d], np.float32(dates.elapsed[d]), count == 1 and runs.ends[d] > first
        if has_runs:
            fill_moments(moments, singles, runs, first, runs.ends[d])
        for row in range(shock):
            exposure = 0.0
            for e in range(start, ends[d]):
                exposure += gaps[e, row]
            exposures[row] = exposure
        for tile in range(len(tiles)):
            e, base, sizes = start, tile * groups, move_to(tiles, tile, states, k, mix, sight.noise, date, count)
            for g in range(groups):
                store(worth, g * LANES, 0.0)
                for row in range(shock + 1):  # the state's rows are followed by the discount's
                    store(by_seen, g, row * LANES, 0.0)
            if has_runs:
                reverse_runs(
                    in_runs, by_moments, by_seen, adjoints, tiles, tile, sizes, runs, first, runs.ends[d], singles
                )
            while e < ends[d]:
                bound, last = bound_of(gaps, e, sizes, count), e + is_paired[e]
                for g in range(groups if e == start else 0):
                    store(bonds, g * LANES, first_bond(tiles, tile, g, gaps, e, count))
                for g in range(0 if e == start else groups):
                    z, before = exponent(tiles, tile, g, gaps, e, count), single(load(worth, g * LANES))
                    store(bonds, g * LANES, next_bond(load(bonds, g * LANES), z, bound))
                    for row in range(shock):
                        store(by_seen, g, row * LANES, load(by_seen, g, row * LANES) + gaps[e, row] * before)
                for own in range(e, last + 1):
                    basket, weight, total = baskets[own], weights[own], double(0.0)
                    for g in range(groups):
                        part = load(adjoints, basket, (base + g) * LANES) * load(bonds, g * LANES)
                        store(worth, g * LANES, load(worth, g * LANES) + weight * part)
                        total += part
                    by_weights[own] += lane_sum(total)
                    for row in range(by_exposures.shape[1]):
                        total = double(0.0)
                        for g in range(groups):
                            part = load(adjoints, basket, (base + g) * LANES) * load(bonds, g * LANES)
                            total += part * double(load(tiles, tile, g, row * LANES))
                        by_exposures[own, row] -= weight * lane_sum(total)
                e = last + 1
            for g in range(groups):
                group, whole = base + g, single(load(worth, g * LANES))
                by_added, by_root = single(0.0), single(0.0)
                _add(by_states, k, group, discount, load(by_seen, g, shock * LANES) - whole)
                for row in range(shock):
                    slope = load(by_seen, g, row * LANES) - exposures[row] * whole
                    store(by_seen, g, row * LANES, slope)
                    _add(by_states, k, group, row, slope)
                    if row >= count:
                        by_added += mix[k, row, count] * slope
                for row in range(shock, added):
                    slope = mix[k, 0, row - shock] * load(by_seen, g, 0)
                    for factor in range(1, count):
                        slope += mix[k, factor, row - shock] * load(by_seen, g, factor * LANES)
                    _add(by_states, k, group, row, elapsed * slope)
                    by_root += slope * (
                        load(tiles, tile, g, row * LANES) - elapsed * load(states, k, group, row * LANES)
                    )
                by_root /= 2 * load(states, k, group, added * LANES) + 1e-35
                _add(by_states, k, group, added, elapsed * by_added + by_root)
            for row in range(shock if count > 1 else 0):  # a lone factor's mix is constant
                for driver in range(0 if row < count else count, count if row < count else count + 1):
                    slope = single(0.0)
                    for g in range(groups):
                        slope += load(by_seen, g, row * LANES) * load(tiles, tile, g, (shock + driver) * LANES)
                    by_mix[k, row, driver] += lane_sum(slope)
        if has_runs:
            reverse_moments(in_runs, by_moments, runs, first, runs.ends[d], bonds)
    return by_weights


@borrowing
def _reverse_line(
    by_states: Singles, states: Singles, k: int, base: int, groups: int, row: int, weight: float, slopes: Singles
) -> float:
    """Carry the adjoints of a line of `Steps.linear` back to one row of step k, and return that of its weight."""
    total = single(0.0)
    for g in range(groups):
        slope = load(slopes, g * LANES)
        total += slope * load(states, k, base + g, row * LANES)
        _add(by_states, k, base + g, row, weight * slope)
    return np.float64(lane_sum(total))


@kernel
def reverse_steps(
    by_steps: Steps,
    by_variance: Singles,
    by_states: Singles,
    states: Singles,
    steps: Steps,
    variance: VariancePaths,
    correlation: float,
    factors: Factors,
) -> float:
    """Add to the adjoints of the steps' tables, and return that of the correlation.

    `by_variance` gets those of the variance's `roots`, `known` and `tied`, as far as it has them.
    """
    (scalars, linear, _), (by_scalars, by_linear, _), (_, roots, knowns, tied) = steps, by_steps, variance
    count, paths, has_clock = len(factors), states.shape[1] * LANES, len(roots) > 0
    (shock, added, discount, move), width = rows_for(count), min(paths, TILE)
    groups, knowns, by_correlation = width // LANES, knowns if correlation else roots, 0.0
    slopes, work = np.empty(TILE, np.float32), np.empty((7, TILE), np.float32)
    moves, locals_, deviations, bends, units, by_logs, by_bends = 0, 1, 2, 3, 4, 5, 6
    for first in range(0, paths, width):
        base = first // LANES
        for k in range(len(by_states) - 1, -1, -1):
            volatility, skew, steepness = scalars[k, VOLATILITY], scalars[k, SKEW], scalars[k, STEEPNESS]
            level, root, inverse_widest = scalars[k, LEVEL], scalars[k, ROOT_LENGTH], scalars[k, INVERSE_WIDEST]
            for g in range(groups):
                p, moved = g * LANES, combined(states, k, base + g, linear, k, shock + LOCAL, shock)
                local, slope = 1 + skew * moved, single(1.0)
                if level > 0:
                    local = exp_single(skew * level * log_single(power_base(moved, level)))
                    slope = local * power_slope(power_base(moved, level))
                known = load(knowns, k, first + p) if has_clock else single(root)
                deviation, bend, unit = held(local, slope, known, volatility, steepness, inverse_widest)
                store(work, moves, p, moved)
                store(work, locals_, p, local)
                store(work, deviations, p, deviation)
                store(work, bends, p, bend)
                store(work, units, p, where(abs(steepness * unit) <= 1.0001 * abs(bend), unit, 0))

            in_correlation = single(0.0)
            for g in range(groups):
                p, group = g * LANES, base + g
                spread, draw = load(states, k, group, added * LANES), load(states, k, group, move * LANES)
                by_shock, by_spread = load(by_states, k, group, shock * LANES), load(by_states, k, group, added * LANES)
                for row in range(shock + 1, added):
                    across = load(by_states, k, group, row * LANES) * load(states, k, group, row * LANES)
                    by_spread += across / (2 * spread + 1e-35)
                store(work, by_logs, p, by_shock * load(states, k, group, shock * LANES) + 2 * by_spread * spread)
                deviation, bend, clock = load(work, deviations, p), load(work, bends, p), single(1.0)
                if correlation:
                    ratio = load(roots, k, first + p) / load(knowns, k, first + p)
                    clock = ratio * ratio
                once, twice, middle = by_shock * deviation, by_spread * deviation * deviation, 1 + 0.5 * bend * draw
                by_bend = 0.5 * once * (draw * draw - clock) + twice * clock * (middle * draw + 0.5 * bend * clock)
                store(work, by_bends, p, by_bend * load(work, units, p))
                if correlation:
                    by_draw = once * (1 + bend * draw) + twice * clock * middle * bend
                    own = draw - correlation * load(tied, k, first + p)
                    by_clock = twice * (middle * middle + 0.5 * bend * bend * clock) - 0.5 * once * bend
                    by_ratio = 2 * clock * by_clock + by_draw * own  # in its logarithm
                    store(by_variance, 0, k, first + p, by_ratio / load(roots, k, first + p))
                    store(by_variance, 1, k, first + p, by_ratio)
                    store(by_variance, 2, k, first + p, correlation * by_draw)
                    in_correlation += by_draw * (load(tied, k, first + p) - correlation / (1 - correlation**2) * own)
            by_correlation += lane_sum(in_correlation)

            in_volatility, in_ceiling, in_steepness = single(0.0), single(0.0), single(0.0)
            for p in range(0, width, LANES):
                by_log, by_bend = load(work, by_logs, p), load(work, by_bends, p)
                by_free = where(load(work, deviations, p) < 1 / inverse_widest, by_log, 0)
                in_volatility, in_ceiling = in_volatility + by_free, in_ceiling + (by_free - by_log)
                in_steepness += by_bend
                store(work, by_logs, p, by_free)
                if has_clock:
                    by_known, part = by_free + steepness * by_bend, 1 if correlation else 0
                    if correlation:
                        by_known -= load(by_variance, 1, k, first + p)
                    store(by_variance, part, k, first + p, by_known / load(knowns, k, first + p))
            in_skew = single(0.0)
            for p in range(0, width, LANES):
                local, moved = load(work, locals_, p), load(work, moves, p)
                by_log = where((local > LOWEST_LOCAL) & (local < HIGHEST_LOCAL), load(work, by_logs, p), 0)
                if level > 0:
                    shifted = power_base(moved, level)
                    in_skew += by_log * level * log_single(shifted)
                    by_log = where(shifted > LOWEST_BASE, by_log / shifted, 0)
                else:
                    by_log /= max(local, LOWEST_LOCAL)
                    in_skew += by_log * moved
                store(slopes, p, skew * by_log)
            by_scalars[k, VOLATILITY] += lane_sum(in_volatility) / volatility
            by_scalars[k, INVERSE_WIDEST] += lane_sum(in_ceiling) / inverse_widest if inverse_widest else 0.0
            by_scalars[k, STEEPNESS] += lane_sum(in_steepness)
            by_scalars[k, SKEW] += lane_sum(in_skew)
            for row in range(shock):
                weight = linear[k, shock + LOCAL, row]
                by_linear[k, shock + LOCAL, row] += _reverse_line(
                    by_states, states, k, base, groups, row, weight, slopes
                )

            for line in range(shock + CASH + 1 if k else 0):
                own_row = discount if line == shock + CASH else line
                for g in range(groups):
                    store(slopes, g * LANES, load(by_states, k, base + g, own_row * LANES))
                    _add(by_states, k - 1, base + g, own_row, load(slopes, g * LANES))
                for row in range(discount):
                    if not count <= line < shock or row in (line, added):  # a y takes only itself and the variance
                        weight = linear[k, line, row]
                        by_linear[k, line, row] += _reverse_line(
                            by_states, states, k - 1, base, groups, row, weight, slopes
                        )
    return by_correlation


@kernel
def along_changes(by_variance: Singles, changes: Singles, first: int) -> float:
    """Return the change in value that these changes in the variance make. They start at step `first`."""
    total = 0.0
    for part in range(len(by_variance)):
        for k in range(first, by_variance.shape[1]):
            own = single(0.0)
            for p in range(0, by_variance.shape[2], LANES):
                own += load(by_variance, part, k, p) * load(changes, part, k - first, p)
            total += lane_sum(own)
    return total
