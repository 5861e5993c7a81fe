"""Pricing trades together on blocks of paths."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from riskbatch.market.market import Market
from riskbatch.models.contract import Ability, Exposure, Model, Paths, Simulator
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.numerics.draws import Draws
from riskbatch.pricing.adjusters import Adjusters
from riskbatch.pricing.callable_payoff import CallablePayoff, States
from riskbatch.pricing.cell import Cell
from riskbatch.pricing.exercise_rule import ExerciseRule, gains_at, replicate_changes
from riskbatch.pricing.kept_decisions import BUMP_REACH, KeptDecisions, theta_reach
from riskbatch.pricing.methods import has_formula
from riskbatch.pricing.payoffs import Payoff, TargetPayoff, plan_payoff
from riskbatch.pricing.rate_paths import observe
from riskbatch.pricing.reference_paths import LegOnPaths, ReferenceCoupons
from riskbatch.pricing.sampling import RULE_REPLICATES, Sampling
from riskbatch.pricing.thinning import variants
from riskbatch.pricing.upper_bound import duality_gap
from riskbatch.pricing.vanilla import MARKET, Vanilla

_TRADES_FITTED_TOGETHER = 8  # each holds its variables on every path of the fit


class _Seen(NamedTuple):
    """What one trade sees of a block in one state."""

    payoff: Payoff | CallablePayoff
    observed: Floats
    references: dict[str, LegOnPaths]  # by name, under the models that value them
    adjusters: Adjusters


class EarlierDay(NamedTuple):
    """For theta: the same trade some days before. Its rule and its decisions are kept."""

    trade: "SimulatedTrade"
    model: Model
    as_of: int
    days: int


@dataclass(frozen=True)
class SimulatedTrade:
    """A trade's payoff in each state: the base market and model first, then each bump that moves it."""

    payoffs: dict[int, list[Payoff | CallablePayoff]]  # a block of paths takes one of the variants
    last_date: int
    last_maturity: int
    last_discount: float
    whole: CallablePayoff | None = None  # with every observation, for a duality gap
    rules: Mapping[int, ExerciseRule] = field(default_factory=dict)  # other states exercise as the base does
    references: Mapping[int, ReferenceCoupons] = field(default_factory=dict)
    adjusters: Adjusters = field(default_factory=Adjusters)  # as a block of the base rule's paths settled them
    vanilla: Vanilla | None = None
    earlier: "EarlierDay | None" = None

    @classmethod
    def prepare(
        cls,
        cell: Cell,
        abilities: frozenset[Ability],
        models: Mapping[int, Mapping[Exposure, Model]],
        markets: Mapping[int, Market],
        with_gap: bool = False,
    ) -> "SimulatedTrade":
        """`models` and `markets` are by state."""
        assert cell.scope is not None
        product, model = cell.product, models[0][cell.scope]
        exercise, products = product.exercise, variants(product, markets[0].as_of)
        decides = exercise is not None and (len(exercise.dates) > 1 or exercise.cancels or not product.has_linear_legs)
        plan = CallablePayoff.plan if decides else plan_payoff
        curves = {id(market.curves): market.curves for market in markets.values()}
        planned = {key: [plan(each, own) for each in products] for key, own in curves.items()}
        payoffs = {state: planned[id(market.curves)] for state, market in markets.items()}
        last_maturity = max(int(each.baskets.maturities.max()) for each in payoffs[0])
        cast(Simulator, model).check_horizon(last_maturity)
        whole = CallablePayoff.plan(product, markets[0].curves) if decides and with_gap else None
        last_date = max(int(each.baskets.dates.max()) for each in payoffs[0])
        references = {
            state: ReferenceCoupons.of(cell, abilities, models[state], market)
            for state, market in (markets.items() if cell.references else ())
        }
        discount = float(markets[0].curves.discount(last_date))
        return cls(payoffs, last_date, last_maturity, discount, whole, references=references)

    def decides(self, state: int) -> bool:
        return state in self.payoffs and isinstance(self.payoffs[state][0], CallablePayoff)

    def following(self, earlier: EarlierDay) -> "SimulatedTrade":
        """A trade whose rule would now read other variables, as when a leg has fixed, takes one of its own."""
        now, then = self.payoffs[0][0], earlier.trade.payoffs[0][0]
        is_alike = isinstance(now, CallablePayoff) and isinstance(then, CallablePayoff) and now.is_rest_of(then)
        return replace(self, earlier=earlier) if is_alike else self

    def see(self, state: int, paths: Paths, draws: Draws, settled: Adjusters | None = None) -> _Seen:
        """With adjusters that are `settled`, the references are not simulated."""
        payoff = self.payoffs[state][draws.choice(len(self.payoffs[state]))]
        observed, references = observe(paths, payoff.baskets), self.references.get(state)
        if settled is not None or references is None:
            return _Seen(payoff, observed, {}, settled or Adjusters())
        adjusters, legs = references.on(draws)
        return _Seen(payoff, observed, legs, adjusters)


def _simulate(trades: Sequence[SimulatedTrade], model: Model, draws: Draws) -> Paths:
    limits = max(each.last_date for each in trades), max(each.last_maturity for each in trades)
    return cast(Simulator, model).simulate(draws, *limits)


def with_exercise_rules(
    trades: Sequence[SimulatedTrade], model: Model, sampling: Sampling, state: int = 0
) -> list[SimulatedTrade]:
    """Fit the rule of each trade that needs one, in one state."""
    fitted = list(trades)
    if days := {n: trade.earlier for n, trade in enumerate(trades) if trade.earlier}:
        before = with_exercise_rules([day.trade for day in days.values()], next(iter(days.values())).model, sampling)
        for (n, day), trade in zip(days.items(), before, strict=True):
            fitted[n] = replace(fitted[n], earlier=day._replace(trade=trade))
    deciding = [n for n, trade in enumerate(trades) if trade.decides(state) and not trade.earlier]
    for first in range(0, len(deciding), _TRADES_FITTED_TOGETHER):
        seen: dict[int, list[tuple[Floats, ...]]] = {n: [] for n in deciding[first : first + _TRADES_FITTED_TOGETHER]}
        settled: dict[int, Adjusters] = {}  # by the first block: an error in them costs a rule only its square
        for draws in sampling.regression_blocks():
            paths = _simulate([trades[n] for n in seen], model, draws)
            for n, blocks in seen.items():
                payoff, observed, _, settled[n] = trades[n].see(state, paths, draws, settled.get(n))
                assert isinstance(payoff, CallablePayoff)
                values = payoff.exercise_values(observed, settled[n])
                states = payoff.states(observed, values, paths)
                blocks.append((states.variables, states.deflators, states.hedges, values.gains))
                fitted[n] = fitted[n] if state else replace(fitted[n], adjusters=settled[n])
        for n, blocks in seen.items():
            *parts, gains = (np.concatenate(part, axis=-1) for part in zip(*blocks, strict=True))
            exact_gains = cast(CallablePayoff, trades[n].payoffs[0][0]).has_exact_gains
            rule = ExerciseRule.fit(States(*parts), gains, exact_gains, len(blocks))
            fitted[n] = replace(fitted[n], rules={**trades[n].rules, state: rule})
    return fitted


@dataclass(frozen=True)
class Block:
    """Means over a block's paths, by trade."""

    values: Floats  # by (trade, state)
    underlyings: Floats  # the same, of the legs that a right cancels
    rule_changes: Floats  # by (trade, replicate, state): what each replicate of the exercise rule adds to `values`
    vanilla_gaps: Floats
    basket_misses: Floats  # of the last basket seen, whose mean is known, as a share of what its bonds pay


def _vanilla_gap(vanilla: Vanilla | None, seen: _Seen, value: float, gains: Floats | None) -> float:
    if vanilla is None:
        return np.nan
    if vanilla.number is not None and vanilla.product.exercise is not None:
        position = vanilla.product.exercise.position
        return (value if gains is None else position * np.maximum(gains[vanilla.number], 0.0).mean()) - vanilla.quoted
    total, planned = 0.0, {each.leg.name: each for each in seen.payoff.coupon_legs}
    for leg in vanilla.product.legs:
        own = planned[leg.name]
        if not has_formula(own.leg, MARKET.abilities):
            own, observed = seen.references.get(leg.name, (own, seen.observed))
            flows = replace(own, leg=leg).flows(observed)
        elif leg.name in seen.adjusters.wanted:
            flows = seen.adjusters.wanted[leg.name][:, None] * seen.observed[own.units]
        else:
            flows = own.flows(seen.observed)
        total += float(flows.sum(axis=0).mean())
    return total - vanilla.quoted


def _basket_miss(seen: _Seen) -> float:
    baskets = seen.payoff.baskets
    last = len(baskets) - 1 - int(baskets.dates[::-1].argmax())
    weights = baskets.weights[baskets.offsets[last] : baskets.offsets[last + 1]]
    return float((seen.observed[last].mean() - weights.sum()) / max(np.abs(weights).sum(), 1e-300))


def _earlier_decisions(trades: Sequence[SimulatedTrade], draws: Draws) -> dict[int, KeptDecisions]:
    if not (days := {row: trade.earlier for row, trade in enumerate(trades) if trade.earlier}):
        return {}
    paths, found = _simulate([day.trade for day in days.values()], next(iter(days.values())).model, draws), {}
    for row, day in days.items():
        payoff, observed, _, adjusters = day.trade.see(0, paths, draws)
        assert isinstance(payoff, CallablePayoff)
        flows, reach = payoff.exercise_values(observed, adjusters), theta_reach(day.days, payoff.dates - day.as_of)
        found[row] = KeptDecisions.of(day.trade.rules[0], payoff.states(observed, flows, paths), flows.gains, reach)
    return found


@dataclass
class _Decisions:
    """Where a block's paths exercise, trade by trade, as the states come in order."""

    kept: dict[int, KeptDecisions]
    origins: Sequence[int]
    in_origins: dict[tuple[int, int], Ints] = field(default_factory=dict)

    def stops(
        self, row: int, state: int, rule: ExerciseRule | None, states: Callable[[], States], gains: Floats
    ) -> Ints:
        """A ladder's rung is a tiny step, which a single flip would swamp, so it always keeps its origin's."""
        if (row, self.origins[state]) in self.in_origins and rule is None and self.origins[state]:
            return self.in_origins[row, self.origins[state]]
        if rule is None:
            found = self.kept[row].stopping_dates(states(), gains)
        elif state:
            found = rule.stopping_dates(states(), gains)
        else:
            self.kept[row] = KeptDecisions.of(rule, states(), gains, BUMP_REACH)
            found = self.kept[row].stops
        if state in self.origins:
            self.in_origins[row, state] = found
        return found


def price_block(
    trades: Sequence[SimulatedTrade], models: Sequence[Model], draws: Draws, origins: Sequence[int] = (0,)
) -> Block:
    """Each state is simulated once, and all use the same draws.

    A state keeps the base's exercise decisions, unless it needs the second order and has a rule of its own. One
    that does not move a trade takes the value in its origin.
    """
    (values, underlyings), (gaps, misses) = np.zeros((2, len(trades), len(models))), np.zeros((2, len(trades)))
    block = Block(values, underlyings, np.zeros((len(trades), RULE_REPLICATES, len(models))), gaps, misses)
    biases, decisions = np.zeros((len(trades), 1)), _Decisions(_earlier_decisions(trades, draws), origins)
    for state, model in enumerate(models):
        for by_state in (block.values, block.underlyings, block.rule_changes):
            by_state[..., state] = by_state[..., origins[state]]
        if not (moved := {row: trade for row, trade in enumerate(trades) if state in trade.payoffs}):
            continue
        paths = _simulate(trades, model, draws)
        for row, trade in moved.items():
            payoff, observed, _, adjusters = seen = trade.see(state, paths, draws)
            gains = None
            if isinstance(payoff, CallablePayoff):
                flows = payoff.exercise_values(observed, adjusters)
                gains, rule = flows.gains, trade.rules.get(state)
                stop = decisions.stops(row, state, rule, partial(payoff.states, observed, flows, paths), gains)
                block.underlyings[row, state] = flows.underlying.mean()
                value = block.underlyings[row, state] + payoff.position * gains_at(gains, stop[0]).mean()
                block.rule_changes[row, :, state] = payoff.position * replicate_changes(gains, stop)
            else:
                value = payoff.values(observed, adjusters).mean()
            block.values[row, state] = value
            if state == 0:
                biases[row] = value - payoff.price(observed, adjusters) if isinstance(payoff, TargetPayoff) else 0.0
                block.vanilla_gaps[row] = _vanilla_gap(trade.vanilla, seen, value, gains)
                block.basket_misses[row] = trade.last_discount * _basket_miss(seen)
        del paths  # so that the next state's paths reuse its memory
    block.values[:] -= biases
    return block


def mean_gap(trade: SimulatedTrade, model: Model, sampling: Sampling, sample: int) -> float:
    """The duality gap over one sample's outer paths; NaN if the trade has no rule or the job asks for none."""
    payoff, outer = trade.whole, sampling.outer_paths(sample)
    if payoff is None:
        return np.nan
    refined, rule = cast(Simulator, model).with_steps(payoff.dates), trade.rules[0]
    gaps = [duality_gap(payoff, trade.adjusters, rule, refined, sampling.seed, n, sampling.inner_paths) for n in outer]
    return float(np.mean(gaps))
