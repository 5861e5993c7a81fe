"""Each scenario as the markets, models and plan that its tasks need."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache

from riskbatch.batch.plan import Partition, Plan, make_plan, partitions
from riskbatch.errors import PricingError
from riskbatch.job.load import Job
from riskbatch.job.passed_exercises import Exercised, exercised_within
from riskbatch.job.rolling import paid_within, rolled
from riskbatch.market.market_data import MarketData
from riskbatch.models.contract import ModelSettings
from riskbatch.numerics.arrays import Floats
from riskbatch.scenarios.bumps import Risks, risk_bumps


@dataclass(frozen=True)
class World:
    """Scenario n is world 2n. If it has a theta, world 2n + 1 is the same scenario a day on."""

    number: int
    markets: Mapping[str, MarketData]
    risks: Mapping[str, Risks]
    models: Mapping[str, ModelSettings]
    plan: Plan
    has_risk: bool = False
    paid: Floats | None = field(default=None, repr=False)  # by trade, on the way to a later world
    earlier: Mapping[str, MarketData] = field(default_factory=dict)  # the markets that a later world is rolled from
    exercised: Mapping[int, Exercised] = field(default_factory=dict)  # by trade, on the way to a later world


class Worlds:
    def __init__(self, job: Job) -> None:
        self._job = job
        self._rolled = lru_cache(maxsize=2)(lambda days: rolled(job, days))
        self._last_plan: tuple[object, Plan] | None = None

    def has_risk(self, scenario: int) -> bool:
        return scenario == 0 or self._job.settings.risk_scenarios == "all"

    def _world(
        self, number: int, job: Job, broken: Mapping[str, str], has_risk: bool, earlier: Plan | None = None
    ) -> World:
        scenario, settings = self._job.scenarios[number // 2], self._job.settings
        models, refused = dict(job.models), {}
        for name in models:
            try:
                models[name] = scenario.model(name, models[name])
            except ValueError as error:
                refused[name] = f"the model cannot take this scenario: {error}"
        key = job.fixings.as_of, models, broken, refused, number % 2  # shocks to quotes leave the plan as it is
        if self._last_plan is None or self._last_plan[0] != key:
            only = job.primary_models if settings.primary_only else None
            self._last_plan = key, make_plan(job.trades, models, job.markets, only, broken, refused, earlier)
        risks = {
            currency: risk_bumps(settings.risk, settings.bumps, data) if has_risk else Risks()
            for currency, data in job.markets.items()
        }
        return World(number, job.markets, risks, models, self._last_plan[1], has_risk)

    def partitions(self, world: World, done: Collection[tuple[str | None, int]] = ()) -> list[Partition]:
        settings = self._job.settings
        sampling = settings.monte_carlo.sampling
        paths = sampling.paths * len(sampling.next_samples(0)) // sampling.samples
        return list(partitions(world.plan, world.models, world.risks, paths, settings.batch.partition_size, done))

    def of(self, number: int) -> list[World]:
        scenario, settings = self._job.scenarios[number], self._job.settings
        job, broken = self._rolled(scenario.days) if scenario.days else (self._job, {})
        markets, broken = {}, dict(broken)
        for currency, data in job.markets.items():
            try:
                markets[currency] = scenario.market(data)
            except PricingError as error:
                broken[currency] = str(error)
        job = replace(job, markets=markets)
        worlds = [self._world(2 * number, job, broken, self.has_risk(number))]
        if self.has_risk(number) and "theta" in settings.risk:
            later, lost = rolled(job, settings.bumps.theta_days)
            world = self._world(2 * number + 1, later, broken | lost, False, worlds[0].plan)
            paid, exercised = paid_within(job, settings.bumps.theta_days), exercised_within(job, later)
            worlds.append(replace(world, paid=paid, earlier=markets, exercised=exercised))
        return worlds
