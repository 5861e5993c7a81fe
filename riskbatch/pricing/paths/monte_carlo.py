"""This module prices trades together on blocks of paths."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from riskbatch.models.contract import Model, Simulator
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.numerics.draws import Draws
from riskbatch.pricing.adjoint.ladder import Decided
from riskbatch.pricing.exercise.anchors import anchored_stops
from riskbatch.pricing.exercise.callable_payoff import CallablePayoff, ExerciseStates, ExerciseValues
from riskbatch.pricing.exercise.exercise_rule import ExerciseRule, mean_gains
from riskbatch.pricing.exercise.kept_decisions import earlier_stops
from riskbatch.pricing.exercise.upper_bound import DualityGap
from riskbatch.pricing.formula_strikes import StrikeOption
from riskbatch.pricing.paths.coupon_paths import CouponPaths, DaysPaths
from riskbatch.pricing.paths.kept_paths import KeptPaths
from riskbatch.pricing.paths.sampling import FEWEST_SAMPLES, RULE_REPLICATES, Sampling
from riskbatch.pricing.paths.simulated_trade import Seen, SimulatedTrade, limits_of, paths_for
from riskbatch.pricing.vanilla import Vanilla
from riskbatch.products.coupons.program import compile_tree


@dataclass(frozen=True)
class Block:
    """A block holds each trade's means over one block of paths."""

    values: Floats  # by (trade, state)
    underlyings: Floats  # the same, of the legs that a right cancels
    rule_changes: Floats  # by (trade, replicate, state): what each replicate of the exercise rule adds to `values`
    vanilla_gaps: Floats  # by (trade, state)
    basket_misses: Floats  # of the last basket seen, whose mean is known, as a share of what its bonds pay
    anchor_shifts: Floats  # what starting from the base scenario's decisions adds to `values`


def _strike_plan(plan: CouponPaths, option: StrikeOption) -> CouponPaths:
    """Return the plan of the options at one of a formula's strikes, which reads the formula's own baskets."""
    leg, (days, place, *_) = option.unit_leg(plan.leg), option.strike
    rates = ((plan if days is None else plan.days[days]).rates[place],)
    counted = [DaysPaths(each, compile_tree(each.condition), each.weights, rates) for each in leg.coupon.day_counts()]
    return replace(plan, leg=leg, rates=() if counted else rates, days=tuple(counted))


def _vanilla_gap(vanilla: Vanilla | None, seen: Seen, value: float, called: ExerciseValues | None) -> float:
    if vanilla is None:
        return np.nan
    if vanilla.number is not None and vanilla.product.exercise is not None:
        position = vanilla.product.exercise.position
        value = value if called is None else position * np.maximum(called.gains[vanilla.number], 0.0).mean()
        return value - vanilla.quoted
    total, planned = 0.0, {each.leg.name: each for each in seen.payoff.coupon_legs}
    for name, options in vanilla.options.items():
        alone = seen.references.get(name)
        # A reference sets the coupons' means, but the trade's own model decides an ending.
        is_adjusted = alone is not None and alone.plan.leg.formula and not alone.plan.leg.program.has_ending
        plan, observed = alone if alone and is_adjusted else (planned[name], seen.observed)
        total += sum(float(each.sizes @ _strike_plan(plan, each).flows(observed).mean(axis=1)) for each in options)
    for leg in (leg for leg in vanilla.product.legs if leg.name not in vanilla.options):
        plan = planned[leg.name]
        if leg.name in vanilla.cut_down:
            plan, observed = seen.references.get(leg.name, (plan, seen.observed))
            flows = replace(plan, leg=leg, days=()).flows(observed)
        elif leg.name in seen.adjusters.wanted:
            flows = seen.adjusters.wanted[leg.name][:, None] * seen.observed[plan.units]
        elif called is not None and called.alive is None:  # its coupons are at hand, and no ending has touched them
            flows = called.coupons[list(planned).index(leg.name)] * seen.observed[plan.units]
        else:
            flows = plan.flows(seen.observed)
        total += float(flows.sum(axis=0).mean())
    return total - vanilla.quoted


def _basket_miss(seen: Seen) -> float:
    baskets = seen.payoff.baskets
    last = len(baskets) - 1 - int(baskets.dates[::-1].argmax())
    weights = baskets.weights[baskets.offsets[last] : baskets.offsets[last + 1]]
    return float((seen.observed[last].mean() - weights.sum()) / max(np.abs(weights).sum(), 1e-300))


def _stops(trade: SimulatedTrade, rule: ExerciseRule, states: ExerciseStates, kept: Ints | None) -> Ints:
    """Return the rule's stopping dates. From an earlier day's first kept date on, exercise as that day does."""
    if trade.earlier is None or kept is None:
        return rule.stopping_dates(states)
    fresh_stops = rule.stopping_dates(states, end=trade.earlier.fresh)
    return np.where(fresh_stops < trade.earlier.fresh, fresh_stops, kept)


def _steadied(rule: ExerciseRule, states: ExerciseStates, kept: Ints) -> tuple[Ints, float]:
    """Return the rule's stops, and what is gained if each flip from the `kept` ones is taken at its expected value."""
    stops, regrets = rule.stops_and_regrets(states, kept)
    return stops, float(mean_gains(states.gains, np.array([stops[0], kept]))[1] + regrets.mean())


def _add_buckets(
    block: Block, trades: Sequence[SimulatedTrade], draws: Draws, stops: Mapping[int, Ints], replicate: int | None
) -> None:
    """Add each ladder's adjoint changes to the block.

    A replicate costs a reverse pass. So a sample tries just one, which stands for it in all the samples.
    """
    for place, ladder in enumerate(trades[0].ladders):
        paths, kept, states = ladder.response.simulate(draws, *limits_of(trades)), KeptPaths(draws), ladder.states
        for row, trade in enumerate(trades):
            decided = Decided(trade.payoffs[0], trade.rules[0], stops[row]) if row in stops else None
            changes, *others = trade.ladders[place].changes(paths, kept, decided, replicate)
            block.values[row, states] += changes
            for other in others:
                block.rule_changes[row, replicate, states] += FEWEST_SAMPLES * other
        del paths, kept


def price_block(
    trades: Sequence[SimulatedTrade],
    models: Sequence[Model],
    draws: Draws,
    origins: Sequence[int] = (0,),
    replicate: int | None = None,
) -> Block:
    """Price the trades on one block. Each state, the base or a bumped market, is simulated once from the same draws.

    A state keeps the base's exercise decisions, unless it has a rule of its own. One that does not move a trade
    takes the value in its origin. A ladder that comes by a reverse pass tries one `replicate` of the rule, or none.
    """
    (values, underlyings, gaps), (misses, shifts) = np.zeros((3, len(trades), len(models))), np.zeros((2, len(trades)))
    block = Block(values, underlyings, np.zeros((len(trades), RULE_REPLICATES, len(models))), gaps, misses, shifts)
    stops, anchored = earlier_stops(trades, draws), anchored_stops(trades, draws)
    for state, model in enumerate(models):
        for by_state in (block.values, block.underlyings, block.rule_changes, block.vanilla_gaps):
            by_state[..., state] = by_state[..., origins[state]]
        if not (moved := {row: trade for row, trade in enumerate(trades) if state in trade.payoffs}):
            continue
        paths, kept = paths_for(trades, model, draws), KeptPaths(draws)
        for row, trade in moved.items():
            payoff, observed, _, adjusters = seen = trade.see(state, paths, kept)
            flows = None
            if isinstance(payoff, CallablePayoff):
                flows = payoff.exercise_values(observed, adjusters)
                gains, weight, steadying = flows.gains, trade.nearness.get(state, 0.0), 0.0
                stop = stops.get(row)
                if stop is None or state in trade.rules:
                    rule, known = trade.rules[state], payoff.states(observed, flows, paths)
                    if weight:
                        stop, steadying = _steadied(rule, known, stops[row][0] if state else anchored[row])
                    else:
                        stop = _stops(trade, rule, known, stop)
                stops.setdefault(row, stop)
                means = mean_gains(gains, stop)
                changes = means[1:]
                if not state:
                    # It moves every state alike, so the scenario's own risk is as it was.
                    shifts[row], steadying = payoff.position * weight * steadying, 0.0
                elif weight:
                    changes += weight * (mean_gains(gains, stops[row])[1:] - changes)
                block.underlyings[row, state] = flows.underlying.mean()
                value = block.underlyings[row, state] + payoff.position * (means[0] + weight * steadying)
                block.rule_changes[row, :, state] = payoff.position * changes
            else:
                value = payoff.values(observed, adjusters).mean()
            block.values[row, state] = value
            block.vanilla_gaps[row, state] = _vanilla_gap(trade.vanillas.get(state), seen, value, flows)
            if state == 0:
                block.basket_misses[row] = trade.last_discount * _basket_miss(seen)
        del paths, kept  # so that the next state's paths reuse its memory
    _add_buckets(block, trades, draws, stops, replicate)
    block.values[:] += shifts[:, None]
    return block


def mean_gap(trade: SimulatedTrade, model: Model, sampling: Sampling, sample: int) -> float:
    """Return the duality gap over one sample's outer paths, or NaN if the trade has no rule or the job wants none."""
    payoff, outer = trade.whole, sampling.outer_paths(sample)
    if payoff is None:
        return np.nan
    refined = cast(Simulator, model).with_steps(payoff.dates)
    gap = DualityGap(payoff, trade.adjusters, trade.rules[0], refined, sampling.seed)
    return float(gap.on(np.array(outer), sampling.inner_paths).mean())
