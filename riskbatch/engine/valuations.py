"""Each scenario as the markets, models and plan that its tasks need."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

from riskbatch.engine.partitions import Partition, partitions
from riskbatch.engine.plan import CellKey, Plan, make_plan
from riskbatch.job.job import Job
from riskbatch.market.market_data import MarketData
from riskbatch.models.contract import ModelSettings
from riskbatch.numerics.arrays import Floats
from riskbatch.scenarios.bumps import Risks, risk_bumps
from riskbatch.scenarios.passed_exercises import Exercised, exercised_within
from riskbatch.scenarios.roll import paid_within, rolled
from riskbatch.scenarios.shocks import Scenario
from riskbatch.scenarios.snapshot import Snapshot


@dataclass(frozen=True)
class Passage:
    """What happens between a scenario's date and the later one that its theta looks at."""

    earlier_markets: Mapping[str, MarketData]
    paid: Floats = field(repr=False)  # by trade
    exercised: Mapping[int, Exercised]  # by trade


class ValuationKey(NamedTuple):
    scenario: int
    is_later: bool = False


@dataclass(frozen=True)
class Valuation:
    """The book in one scenario on one date."""

    scenario: int
    markets: Mapping[str, MarketData]
    risks: Mapping[str, Risks]
    models: Mapping[str, ModelSettings]
    plan: Plan
    has_risk: bool = False
    passage: Passage | None = None  # only theta's later date has one

    @property
    def key(self) -> ValuationKey:
        return ValuationKey(self.scenario, self.passage is not None)


class ScenarioValuations(NamedTuple):
    today: Valuation
    later: Valuation | None = None

    @property
    def all(self) -> list[Valuation]:
        return [self.today] if self.later is None else [self.today, self.later]


class ScenarioPlanner:
    def __init__(self, job: Job) -> None:
        self._job = job
        self._rolled = lru_cache(maxsize=2)(lambda days: rolled(job.snapshot, days) if days else job.snapshot)
        self._last_plan: tuple[object, Plan] | None = None

    def _models(self, scenario: Scenario) -> tuple[dict[str, ModelSettings], dict[str, str]]:
        """The scenario's models, and why any cannot take it."""
        models, refused = dict(self._job.models), {}
        for name in models:
            try:
                models[name] = scenario.model(name, models[name])
            except ValueError as error:
                refused[name] = f"the model cannot take this scenario: {error}"
        return models, refused

    def _valuation(self, scenario: int, snapshot: Snapshot, has_risk: bool, earlier: Plan | None = None) -> Valuation:
        job, (models, refused) = self._job, self._models(self._job.scenarios[scenario])
        # Shocks to quotes leave the plan as it is.
        suspects = [data.suspects for data in snapshot.markets.values()]
        key = snapshot.as_of, models, snapshot.lost_markets, suspects, refused, earlier is None
        if self._last_plan is None or self._last_plan[0] != key:
            self._last_plan = key, make_plan(snapshot, models, only=job.only_models, refused=refused, earlier=earlier)
        risks = {
            currency: risk_bumps(job.settings.risk, job.settings.bumps, data) if has_risk else Risks()
            for currency, data in snapshot.markets.items()
        }
        return Valuation(scenario, snapshot.markets, risks, models, self._last_plan[1], has_risk)

    def valuations(self, number: int) -> ScenarioValuations:
        scenario, settings = self._job.scenarios[number], self._job.settings
        snapshot, has_risk = (
            self._rolled(scenario.days).shocked(scenario),
            number == 0 or settings.risk_scenarios == "all",
        )
        today = self._valuation(number, snapshot, has_risk)
        if not (has_risk and "theta" in settings.risk):
            return ScenarioValuations(today)
        days = settings.bumps.theta_days
        later = rolled(snapshot, days)
        passage = Passage(snapshot.markets, paid_within(snapshot, days), exercised_within(snapshot, later))
        return ScenarioValuations(today, replace(self._valuation(number, later, False, today.plan), passage=passage))

    def partitions(
        self, valuation: Valuation, done: Collection[CellKey] = (), size: int | None = None
    ) -> list[Partition]:
        """`size` is for a job that sets none."""
        settings = self._job.settings
        sampling, size = settings.monte_carlo.sampling, settings.batch.partition_size or size
        paths = sampling.paths * len(sampling.next_samples(0)) // sampling.samples
        return list(partitions(valuation.plan, valuation.models, valuation.risks, paths, size, done))
