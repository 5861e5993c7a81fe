"""This module holds the adjoint of a note that can end early."""

import numpy as np

from riskbatch.numerics.arrays import Floats
from riskbatch.pricing.adjoint.coupons import NO_SEEDS, CouponRun, Reversal
from riskbatch.pricing.adjoint.sweep import Seeds, reverse_periods
from riskbatch.pricing.paths.coupon_paths import CouponPaths
from riskbatch.pricing.paths.ending_paths import EndingRun
from riskbatch.pricing.paths.payoffs import EndingPayoff
from riskbatch.pricing.paths.program_run import blank_run, run_periods
from riskbatch.products.coupons.program import Program

_RANGE_REACH = 0.25  # of one observation's coupon, for the step that a range accrual's own level makes
_WHOLE = 1e-9  # a count of observations that is this near a whole number has none on a ramp


def _reaches(plan: CouponPaths, ended: EndingRun) -> Floats:
    """Return how far the kernel of a true step may look in each period, before it meets the next."""
    lowest, highest = plan.leg.coupon_bounds
    reaches = np.full(len(plan.leg), (highest - lowest) / 2)
    for shares, days in zip(ended.inputs.values[len(plan.rates) :], plan.days, strict=True):
        one = (
            np.abs(ended.run.coupons).sum(axis=1)
            / np.maximum(shares.sum(axis=1), _WHOLE)
            / np.bincount(days.node.owner)
        )
        reaches = np.minimum(reaches, _RANGE_REACH * one)
    return reaches


def _across_observations(plan: CouponPaths, program: Program, ended: EndingRun, seeds: Seeds, number: int) -> Floats:
    """Return the adjoints of a share of days. An observation on a ramp stands for one that is in or out.

    So its adjoint is the gap between the rest of the note's life with the one, and with the other.
    """
    inputs, run, place = ended.inputs, ended.run, len(plan.rates) + number
    adjoints, periods = np.zeros_like(run.coupons), len(plan.leg)
    for n, count in enumerate(np.bincount(plan.days[number].node.owner).tolist()):
        inside = inputs.values[place, n] * count
        if not len(paths := np.flatnonzero((run.alive[n] > 0) & (np.abs(inside - np.round(inside)) > _WHOLE))):
            continue
        both, below = np.tile(paths, 2), np.floor(inside[paths])
        branched, rest = inputs._replace(values=inputs.values.take(both, 2)), blank_run(program, periods, len(both))
        branched.values[place, n], rest.alive[n] = np.append(below, below + 1) / count, run.alive[n, both]
        rest.past[n * program.has_state] = run.past[n * program.has_state][:, np.append(both, -1)]
        run_periods(program, branched, plan.leg.accrual, n, rest)
        flows = rest.payments[n:] * seeds.payments[n:, both] + rest.alive[n + 1 :] * seeds.alive[n + 1 :, both]
        without, with_one = flows.sum(axis=0).reshape(2, -1)
        adjoints[n, paths] = (with_one - without) * count
    return adjoints


def reverse_ending(payoff: EndingPayoff, reversal: Reversal) -> None:
    plan, program, observed = payoff.coupons, payoff.program, reversal.observed
    coupon_run, units = CouponRun.of(plan, observed), observed[plan.units]
    ended = EndingRun.of(plan, program, coupon_run.inputs, units, reversal.adjusters)
    alive = ended.run.alive
    seeds = NO_SEEDS._replace(payments=units, alive=np.zeros_like(alive))
    reversal.adjoints[plan.units] += ended.paid
    for source, earlier in payoff.funding:
        if isinstance(source, slice):
            reversal.adjoints[source] += alive[earlier]
        flows = observed[source] if isinstance(source, slice) else reversal.flows(source, alive[earlier])
        for period, flow in zip(earlier, flows, strict=True):
            seeds.alive[period] += flow
    if ended.extra is not None:
        seeds.alive[1:] += ended.extra * units
    by_inputs = reverse_periods(program, ended.inputs, plan.leg.accrual, ended.run, _reaches(plan, ended), seeds)
    for number in range(len(plan.days)):
        by_inputs[len(plan.rates) + number] = _across_observations(plan, program, ended, seeds, number)
    if ended.extra is not None:
        by_extra = units * alive[1:]
        moved = coupon_run._replace(inputs=ended.inputs, run=ended.run)
        by_inputs += moved.by_inputs(reversal.adjuster(plan, ended.run.coupons, by_extra) - by_extra)
    if ended.responses is not None:
        by_gaps = by_inputs[0].sum(axis=1) / ended.responses
        reversal.want(plan.leg, by_gaps)
        by_inputs += coupon_run.by_inputs(reversal.means(plan, coupon_run.coupons, -by_gaps))
    coupon_run.reverse_inputs(reversal, by_inputs)
