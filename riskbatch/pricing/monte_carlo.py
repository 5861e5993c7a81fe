"""Pricing trades together on blocks of paths."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np

from riskbatch.market.market import Market
from riskbatch.models.contract import Model, Paths, Simulator
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.numerics.draws import Draws
from riskbatch.pricing.callable_payoff import CallablePayoff, States
from riskbatch.pricing.exercise_rule import ExerciseRule, gains_at
from riskbatch.pricing.payoffs import Payoff, TargetPayoff, plan_payoff
from riskbatch.pricing.sampling import Sampling
from riskbatch.pricing.thinning import variants
from riskbatch.pricing.upper_bound import duality_gap
from riskbatch.products.product import Product

_TRADES_FITTED_TOGETHER = 8  # each holds its variables on every path of the fit


@dataclass(frozen=True)
class SimulatedTrade:
    """A trade's payoff in each state: the base market and model first, then each bump that moves it."""

    payoffs: dict[int, list[Payoff | CallablePayoff]]  # a block of paths takes one of the variants
    last_date: int
    last_maturity: int
    whole: CallablePayoff | None = None  # with every observation, for a duality gap
    rules: Mapping[int, ExerciseRule] = field(default_factory=dict)  # other states exercise as the base does

    @classmethod
    def prepare(
        cls, product: Product, model: Model, markets: Mapping[int, Market], with_gap: bool = False
    ) -> "SimulatedTrade":
        exercise, products = product.exercise, variants(product, markets[0].as_of)
        decides = exercise is not None and (len(exercise.dates) > 1 or exercise.cancels or not product.has_linear_legs)
        plan = CallablePayoff.plan if decides else plan_payoff
        curves = {id(market.curves): market.curves for market in markets.values()}
        planned = {key: [plan(each, own) for each in products] for key, own in curves.items()}
        payoffs = {state: planned[id(market.curves)] for state, market in markets.items()}
        last_maturity = max(int(each.baskets.maturities.max()) for each in payoffs[0])
        cast(Simulator, model).check_horizon(last_maturity)
        whole = CallablePayoff.plan(product, markets[0].curves) if decides and with_gap else None
        return cls(payoffs, max(int(each.baskets.dates.max()) for each in payoffs[0]), last_maturity, whole)

    def decides(self, state: int) -> bool:
        return state in self.payoffs and isinstance(self.payoffs[state][0], CallablePayoff)

    def payoff(self, state: int, draws: Draws) -> Payoff | CallablePayoff:
        return self.payoffs[state][draws.choice(len(self.payoffs[state]))]


def _simulate(trades: Sequence[SimulatedTrade], model: Model, draws: Draws) -> Paths:
    limits = max(each.last_date for each in trades), max(each.last_maturity for each in trades)
    return cast(Simulator, model).simulate(draws, *limits)


def with_exercise_rules(
    trades: Sequence[SimulatedTrade], model: Model, sampling: Sampling, state: int = 0
) -> list[SimulatedTrade]:
    """Fit the rule of each trade that needs one, in one state."""
    fitted = list(trades)
    deciding = [n for n, trade in enumerate(trades) if trade.decides(state)]
    for first in range(0, len(deciding), _TRADES_FITTED_TOGETHER):
        seen: dict[int, list[tuple[Floats, ...]]] = {n: [] for n in deciding[first : first + _TRADES_FITTED_TOGETHER]}
        for draws in sampling.regression_blocks():
            paths = _simulate([trades[n] for n in seen], model, draws)
            for n, blocks in seen.items():
                payoff = cast(CallablePayoff, trades[n].payoff(state, draws))
                observed = paths.observe(payoff.baskets)
                values = payoff.exercise_values(observed)
                states = payoff.states(observed, values, paths)
                blocks.append((states.variables, states.deflators, states.hedges, values.gains))
        for n, blocks in seen.items():
            *parts, gains = (np.concatenate(part, axis=-1) for part in zip(*blocks, strict=True))
            rule = ExerciseRule.fit(
                States(*parts), gains, cast(CallablePayoff, trades[n].payoffs[0][0]).has_exact_gains
            )
            fitted[n] = replace(trades[n], rules={**trades[n].rules, state: rule})
    return fitted


def price_block(
    trades: Sequence[SimulatedTrade], models: Sequence[Model], draws: Draws, origins: Sequence[int] = (0,)
) -> Floats:
    """Mean values by (trade, state), and in one more column the underlying's value in the base state.

    Each state is simulated once, and all use the same draws. A bumped path exercises when its base path
    does. At the best boundary, moving it changes nothing to first order, and holding it leaves no jumps.
    A state that needs the second order has a rule of its own. One that does not move a trade takes the
    value in its origin.
    """
    means = np.zeros((len(trades), len(models) + 1))
    stops: dict[int, Ints] = {}
    biases = np.zeros((len(trades), 1))
    for state, model in enumerate(models):
        means[:, state] = means[:, origins[state]]
        if not (moved := {row: trade for row, trade in enumerate(trades) if state in trade.payoffs}):
            continue
        paths = _simulate(trades, model, draws)
        for row, trade in moved.items():
            payoff = trade.payoff(state, draws)
            observed = paths.observe(payoff.baskets)
            if not isinstance(payoff, CallablePayoff):
                means[row, state] = payoff.values(observed).mean()
                if state == 0 and isinstance(payoff, TargetPayoff):
                    biases[row] = means[row, 0] - payoff.price(observed)
                continue
            values = payoff.exercise_values(observed)
            if state in trade.rules:
                stop = trade.rules[state].stopping_dates(payoff.states(observed, values, paths), values.gains)
            else:
                stop = stops[row]
            if state == 0:
                stops[row], means[row, -1] = stop, values.underlying.mean()
            means[row, state] = (values.underlying + payoff.position * gains_at(values.gains, stop)).mean()
        del paths  # so that the next state's paths reuse its memory
    means[:, :-1] -= biases
    return means


def mean_gap(trade: SimulatedTrade, model: Model, sampling: Sampling, sample: int) -> float:
    """The duality gap over one sample's outer paths; NaN if the trade has no rule or the job asks for none."""
    payoff, outer = trade.whole, sampling.outer_paths(sample)
    if payoff is None:
        return np.nan
    refined = cast(Simulator, model).with_steps(payoff.dates)
    return float(
        np.mean([duality_gap(payoff, trade.rules[0], refined, sampling.seed, n, sampling.inner_paths) for n in outer])
    )
