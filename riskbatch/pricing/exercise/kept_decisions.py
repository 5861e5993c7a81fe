"""A bumped path, or a later day's, exercises where its base path does.

A new decision on nearly the same path would flip some exercises, and each flip is a jump far larger than the change
that is being measured. At the best boundary, keeping a decision loses only about ε² of the right's value, if the
state has moved by ε of its deviation. A few paths measure ε. Where it is not small, the state gets its own rule:
the base's is a regression on variables that move together, and is no guide where they have been moved apart.

A state or a scenario with its own rule still starts from the base's decisions, and adds what that rule expects them
to lose: its margin wherever the two disagree. On average that is what flipping the decisions would gain, but it is
continuous, and has next to no noise. Further from the base, it gives way to the rule's own decisions.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from riskbatch.models.contract import Model
from riskbatch.numerics.arrays import Floats, Ints
from riskbatch.numerics.draws import Draws
from riskbatch.pricing.adjusters import Adjusters
from riskbatch.pricing.paths.sampling import Sampling
from riskbatch.pricing.paths.simulated_trade import EarlierDay, SimulatedTrade, paths_for, with_exercise_rules

_PROBE_PATHS = 256
_FURTHEST_BUMP = 0.08  # ε over all the dates; the default bumps move a rate by about 0.01, and a spread by 0.05
_NEAR, _FAR = 0.15, 0.3  # ε between which they give way. Up to `_NEAR` the bias has been under 1.5 bp of notional.
_LARGEST_LOSS = 0.2  # of theta; for one day the loss is usually 1% to 3%


class _Distances(NamedTuple):
    """The distances say how far a variable has moved, and how widely it is spread, on each exercise date.

    They are mean absolute distances, as a few wild paths would decide a variance.
    """

    moved: Floats
    spread: Floats

    @classmethod
    def between(cls, then: Floats, now: Floats) -> "_Distances":
        then = then[-len(now) :]
        return cls(np.abs(now - then).mean(axis=1), np.abs(then - then.mean(axis=1, keepdims=True)).mean(axis=1))

    @property
    def share(self) -> float:
        """The share is ε, the move over the spread, taken over all the dates."""
        return float(self.moved.sum() / (self.spread.sum() + 1e-300))


def nearness(base: Floats, probe: Floats) -> float:
    """Return the weight of the base's decisions in a market that has a rule of its own, from a probe of each.

    The gains count too, as a shock to all rates can move a steepener's funding far and leave its spread alone.
    """
    furthest = max(each.share for each in map(_Distances.between, base, probe))
    return float(np.clip((_FAR - furthest) / (_FAR - _NEAR), 0.0, 1.0))


def _probes(trades: Sequence[SimulatedTrade], model: Model, state: int, sampling: Sampling) -> list[Floats]:
    """Return each trade's first variable and then its gains, by (date, path), on a few paths."""
    draws = Draws(sampling.seed, 0, _PROBE_PATHS, sampling.sampler, stream=1)
    paths = paths_for(trades, model, draws)
    seen = (trade.exercise_states(state, paths, draws, Adjusters()) for trade in trades)
    return [np.array([states.variables[:, 0], states.gains]) for states in seen]


def _with_rules_for(
    chosen: Sequence[int], trades: Sequence[SimulatedTrade], model: Model, sampling: Sampling, state: int
) -> list[SimulatedTrade]:
    fitted = dict(zip(chosen, with_exercise_rules([trades[n] for n in chosen], model, sampling, state), strict=True))
    return [fitted.get(n, trade) for n, trade in enumerate(trades)]


def with_probes(trades: Sequence[SimulatedTrade], base: Model, sampling: Sampling) -> list[SimulatedTrade]:
    """Give each callable the probe of the base market that `with_bumped_rules` compares each bump to."""
    rows = [n for n, trade in enumerate(trades) if trade.decides(0)]
    probes = dict(zip(rows, _probes([trades[n] for n in rows], base, 0, sampling), strict=True)) if rows else {}
    return [replace(trade, probe=probes.get(n)) for n, trade in enumerate(trades)]


def with_bumped_rules(
    trades: Sequence[SimulatedTrade], model: Model, sampling: Sampling, state: int, always: bool
) -> list[SimulatedTrade]:
    """Fit a rule in a bumped market for each callable that the bump moves far, or for every one if `always`."""
    trades, rows, far = list(trades), [n for n, trade in enumerate(trades) if trade.decides(state)], []
    for n, probe in zip(rows, _probes([trades[n] for n in rows], model, state, sampling) if rows else (), strict=True):
        base = cast(Floats, trades[n].probe)
        if always or _Distances.between(base[0], probe[0]).share > _FURTHEST_BUMP:
            trades[n] = replace(trades[n], nearness={**trades[n].nearness, state: nearness(base, probe)})
            far.append(n)
    return _with_rules_for(far, trades, model, sampling, state)


def _earlier_days(trades: Sequence[SimulatedTrade]) -> dict[int, EarlierDay]:
    return {n: trade.earlier for n, trade in enumerate(trades) if trade.earlier}


def with_base_rules(trades: Sequence[SimulatedTrade], model: Model, sampling: Sampling) -> list[SimulatedTrade]:
    """Fit the rules of the base market.

    A trade that follows an earlier day takes that day's rule, and one of its own only for dates that are near.
    """
    trades, days = list(trades), _earlier_days(trades)
    if days:
        earlier_model = next(iter(days.values())).model
        before = with_exercise_rules([day.trade for day in days.values()], earlier_model, sampling)
        then = _probes(before, earlier_model, 0, sampling)
        now = _probes([trades[n] for n in days], model, 0, sampling)
        for (n, day), earlier, old, new in zip(days.items(), before, then, now, strict=True):
            distances = _Distances.between(old[0], new[0])
            # A right decays by about the share of its time that passes.
            passed = day.days / (trades[n].exercise_dates - day.as_of)
            has_moved = distances.moved**2 > _LARGEST_LOSS * passed * distances.spread**2
            fresh = int(np.flatnonzero(has_moved).max(initial=-1)) + 1
            trades[n] = replace(trades[n], earlier=day._replace(trade=earlier, fresh=fresh))
    needing_rules = [n for n, trade in enumerate(trades) if trade.earlier is None or trade.earlier.fresh]
    return _with_rules_for(needing_rules, trades, model, sampling, 0)


def earlier_stops(trades: Sequence[SimulatedTrade], draws: Draws) -> dict[int, Ints]:
    """Return where the earlier day exercises, from the first date that is kept, for each trade that follows one."""
    if not (days := _earlier_days(trades)):
        return {}
    paths, stops = paths_for([day.trade for day in days.values()], next(iter(days.values())).model, draws), {}
    for n, day in days.items():
        rule = day.trade.rules[0]
        gone = len(rule.decisions) - len(trades[n].exercise_dates)
        stops[n] = rule.stopping_dates(day.trade.exercise_states(0, paths, draws), gone + day.fresh) - gone
    return stops
