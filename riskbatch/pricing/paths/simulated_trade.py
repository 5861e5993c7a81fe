"""A simulated trade is ready for paths: it holds its payoff in the base and each bumped market, and its rules."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from riskbatch.market.market import Market
from riskbatch.models.adjoint import Response
from riskbatch.models.contract import Ability, CalibrationBasket, Model, Paths, Simulator
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.numerics.draws import Draws
from riskbatch.pricing.adjoint.buckets import Buckets
from riskbatch.pricing.adjoint.ladder import Planner, TradeLadder
from riskbatch.pricing.adjusters import Adjusters
from riskbatch.pricing.cell import Cell
from riskbatch.pricing.exercise.callable_payoff import CallablePayoff, ExerciseStates
from riskbatch.pricing.exercise.exercise_rule import ExerciseRule
from riskbatch.pricing.exercise.rule_check import RuleLoss, rule_loss
from riskbatch.pricing.paths.kept_paths import KeptPaths
from riskbatch.pricing.paths.payoffs import Payoff, plan_payoff
from riskbatch.pricing.paths.rate_paths import observe
from riskbatch.pricing.paths.reference_paths import LegOnPaths, ReferenceCoupons
from riskbatch.pricing.paths.sampling import Sampling
from riskbatch.pricing.paths.thinning import Variants
from riskbatch.pricing.paths.variant_plans import Payoffs, VariantPlans, reference_plans
from riskbatch.pricing.vanilla import Vanilla

_FITTED_TOGETHER = 2**20  # exercise dates times paths: each holds its variables until the fit


class Seen(NamedTuple):
    """A trade sees these things of one block of paths in one market."""

    payoff: Payoff | CallablePayoff
    observed: Floats
    references: dict[str, LegOnPaths]  # by name, under the models that value them
    adjusters: Adjusters


class EarlierDay(NamedTuple):
    """An earlier day holds the same trade some days before, whose exercise decisions theta keeps."""

    trade: "SimulatedTrade"
    model: Model
    as_of: int
    days: int
    fresh: int = 0  # the first dates, on which the later day decides for itself


class Anchor(NamedTuple):
    """An anchor tells a scenario what the same callable does in the base scenario."""

    probe: Floats
    loss: RuleLoss | None
    stops: Sequence[NDArray[np.int16]]  # on the first blocks
    base: "tuple[SimulatedTrade, Model] | None"  # to decide on the other blocks, if there are any


@dataclass(frozen=True)
class SimulatedTrade:
    """A simulated trade has a payoff in each state: the base market and model first, then each bump that moves it."""

    payoffs: dict[int, Payoffs[Payoff | CallablePayoff]]
    last_date: int
    last_maturity: int
    last_discount: float
    whole: CallablePayoff | None = None  # with every observation, for a duality gap
    rules: Mapping[int, ExerciseRule] = field(default_factory=dict)  # other states exercise as the base does
    references: Mapping[int, ReferenceCoupons] = field(default_factory=dict)
    adjusters: Adjusters = field(default_factory=Adjusters)  # as a block of the base rule's paths settled them
    vanillas: Mapping[int, Vanilla] = field(default_factory=dict)  # in the base, and in the states of `vega`
    loss: RuleLoss | None = None  # what a test of the base rule found
    earlier: "EarlierDay | None" = None
    anchor: Anchor | None = None
    # By state with a rule of its own: how far it starts from the base's decisions, or the base from its anchor's.
    nearness: Mapping[int, float] = field(default_factory=dict)
    probe: Floats | None = None  # the base on a few paths, while its bumps are compared with it
    ladders: tuple[TradeLadder, ...] = ()  # whose buckets are not among the states of `payoffs`

    @classmethod
    def prepare(
        cls,
        cell: Cell,
        abilities: frozenset[Ability],
        models: Mapping[int, Mapping[CalibrationBasket, Model]],
        markets: Mapping[int, Market],
        with_gap: bool = False,
        vanilla_states: Sequence[int] = (),
        ladders: Sequence[tuple[Buckets, Mapping[CalibrationBasket, Response]]] = (),
    ) -> "SimulatedTrade":
        """Plan a cell's payoffs, references and ladders. `models` and `markets` are by state."""
        assert cell.scope is not None
        product, model = cell.product, models[0][cell.scope]
        decides, products = cell.needs_rule, Variants(product, markets[0].as_of)
        at_fixings = Ability.QUICK_FIXINGS in abilities
        plan: Planner = CallablePayoff.plan if decides else partial(plan_payoff, at_fixings=at_fixings)
        plans, legs = VariantPlans(plan, products), reference_plans(cell, markets[0].as_of)
        payoffs = {state: plans.on(market.curves) for state, market in markets.items()}
        first = payoffs[0].first
        last_date, last_maturity = int(first.baskets.dates.max()), int(first.baskets.maturities.max())
        cast(Simulator, model).check_horizon(last_maturity)
        whole = None
        if decides and with_gap:
            whole = cast(CallablePayoff, first if len(products) == 1 else plan(product, markets[0].curves))
        references = {
            state: ReferenceCoupons.of(cell, abilities, models[state], market, legs)
            for state, market in (markets.items() if cell.references else ())
        }
        discount = float(markets[0].curves.discount(last_date))
        # The middle days of a daily range stand for them all.
        vanillas = {state: Vanilla.of(products[len(products) // 2], markets[state]) for state in vanilla_states}
        trade = cls(payoffs, last_date, last_maturity, discount, whole, references=references, vanillas=vanillas)
        reversed_ladders = (
            TradeLadder.of(cell, plans, legs, buckets.origin_or(markets[0].curves), buckets, responses)
            for buckets, responses in ladders
        )
        return replace(trade, ladders=tuple(reversed_ladders))

    @property
    def exercise_dates(self) -> Ints:
        return cast(CallablePayoff, self.payoffs[0].first).dates

    def decides(self, state: int) -> bool:
        return state in self.payoffs and isinstance(self.payoffs[state].first, CallablePayoff)

    def following(self, earlier: EarlierDay) -> "SimulatedTrade":
        """Return the trade, set to keep an earlier day's decisions.

        A trade whose rule would now read other variables, as when a leg has fixed, is left to fit its own.
        """
        now, then = self.payoffs[0].first, earlier.trade.payoffs[0].first
        is_alike = isinstance(now, CallablePayoff) and isinstance(then, CallablePayoff) and now.is_rest_of(then)
        return replace(self, earlier=earlier) if is_alike else self

    def see(
        self, state: int, paths: Paths, kept: KeptPaths, settled: Adjusters | None = None, hedged: bool = False
    ) -> Seen:
        """Observe the trade's baskets on a block of paths.

        With adjusters that are `settled`, the references are not simulated. Only a callable can be `hedged`.
        """
        payoff = self.payoffs[state].on(kept.draws)
        baskets = cast(CallablePayoff, payoff).hedged_baskets if hedged else payoff.baskets
        observed, references = observe(paths, baskets), self.references.get(state)
        if settled is not None or references is None:
            return Seen(payoff, observed, {}, settled or Adjusters())
        adjusters, legs = references.on(kept)
        return Seen(payoff, observed, legs, adjusters)

    def exercise_states(
        self, state: int, paths: Paths, draws: Draws, settled: Adjusters | None = None, hedged: bool = False
    ) -> ExerciseStates:
        payoff, observed, _, adjusters = self.see(state, paths, KeptPaths(draws), settled, hedged)
        return cast(CallablePayoff, payoff).states_on(observed, adjusters, paths)


def limits_of(trades: Sequence[SimulatedTrade]) -> tuple[int, int]:
    return max(each.last_date for each in trades), max(each.last_maturity for each in trades)


def paths_for(trades: Sequence[SimulatedTrade], model: Model, draws: Draws) -> Paths:
    return cast(Simulator, model).simulate(draws, *limits_of(trades))


def with_exercise_rules(
    trades: Sequence[SimulatedTrade], model: Model, sampling: Sampling, state: int = 0
) -> list[SimulatedTrade]:
    """Fit the rule of each trade that needs one, in one state."""
    fitted = list(trades)
    deciding = np.flatnonzero([trade.decides(state) for trade in trades])
    batches = (
        np.cumsum([len(trades[n].exercise_dates) for n in deciding.tolist()])
        * sampling.regression_paths
        // _FITTED_TOGETHER
    )
    count = sum(1 for _ in sampling.regression_blocks())
    for batch in np.unique(batches):
        rows, seen = deciding[batches == batch].tolist(), dict[int, ExerciseStates]()
        settled: dict[int, Adjusters] = {}  # by the first block: an error in them costs a rule only its square
        for draws in sampling.regression_blocks():
            paths, kept = paths_for([trades[n] for n in rows], model, draws), KeptPaths(draws)
            for n in rows:
                payoff, observed, _, settled[n] = trades[n].see(state, paths, kept, settled.get(n), hedged=True)
                states = cast(CallablePayoff, payoff).states_on(observed, settled[n], paths)
                if n not in seen:
                    seen[n] = states.room_for(count)
                seen[n].put(draws.block, states)
                fitted[n] = fitted[n] if state else replace(fitted[n], adjusters=settled[n])
                del observed, states  # so that the next trade reuses their memory
            del paths, kept
        for n in rows:
            rule = ExerciseRule.fit(cast(CallablePayoff, trades[n].payoffs[state].first), seen.pop(n), count)
            fitted[n] = replace(fitted[n], rules={**trades[n].rules, state: rule})
    return fitted


def with_checked_rules(trades: Sequence[SimulatedTrade], model: Model, sampling: Sampling) -> list[SimulatedTrade]:
    """Test each base rule that has no result yet."""
    checked, draws = list(trades), sampling.check_block()
    rows = [n for n, trade in enumerate(trades) if trade.decides(0) and trade.loss is None]
    paths = paths_for([trades[n] for n in rows], model, draws) if rows else None
    for n in rows:
        states = trades[n].exercise_states(0, cast(Paths, paths), draws, trades[n].adjusters, hedged=True)
        checked[n] = replace(trades[n], loss=rule_loss(trades[n].rules[0], states))
    return checked
