"""The planner gives each scenario the markets, models and plan that its tasks need, and shares plans where it can."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial
from itertools import starmap
from typing import Any, NamedTuple

import numpy as np

from riskbatch.engine.calibrating.bumped_markets import quoted_in
from riskbatch.engine.planning.partitions import TASK_SECONDS, Partition, partitions, swept_partitions
from riskbatch.engine.planning.plan import Plan, make_plan
from riskbatch.engine.reducing.ledger import Ledger
from riskbatch.engine.reducing.reduction import Account
from riskbatch.engine.reducing.theta import ThetaPeriod
from riskbatch.job.job import Job
from riskbatch.market.market_data import MarketData
from riskbatch.market.suspects.kinds import SuspectVolatility
from riskbatch.models.contract import ModelSettings, starts_from_base
from riskbatch.scenarios.bumps import Risks, risk_bumps
from riskbatch.scenarios.passed_exercises import choices_within
from riskbatch.scenarios.payments import paid_within
from riskbatch.scenarios.roll import rolled, without_later_events
from riskbatch.scenarios.shocks import Scenario
from riskbatch.scenarios.snapshot import Snapshot

_KEPT_TRADES, _MOST_KEPT = 200_000, 32  # in all the plans and rolled books that are kept; and their number
_SWEEP_TASKS, _SWEEP_TASK_SECONDS = 1000, (4.0, 8.0)


class ScenarioModels(NamedTuple):
    """A scenario's shocks give each model its settings, or a reason why it cannot take them."""

    settings: Mapping[str, ModelSettings]
    refused: Mapping[str, str]  # the reasons, by model


@dataclass(eq=False)
class PlannedBook:
    """A planned book is the book on one date, planned for some models.

    `kept` holds the handles of the tasks that all its scenarios share.
    """

    plan: Plan
    models: ScenarioModels
    kept: dict[Hashable, Any] | None = None  # None where nothing is worth keeping
    swept: list[Partition] | None = None  # its partitions in a sweep
    digests: dict[str, dict[int, str]] | None = None  # of its cells in a sweep

    @cached_property
    def ledger(self) -> Ledger:
        return Ledger.of(self.plan)

    def suits(self, other: ScenarioModels, has_suspects: bool) -> bool:
        """Return whether the plan holds for other models too.

        If the market has suspect volatilities the models must be equal, since any setting may decide which are read.
        """
        if other.refused != self.models.refused or has_suspects:
            return other == self.models
        return all(
            self.plan.suits(name, planned, other.settings[name]) for name, planned in self.models.settings.items()
        )


@dataclass(frozen=True)
class ScenarioWithRisk:
    """A scenario with risk is the book on one date, with its markets already shocked and the bumps to apply to them."""

    scenario: int
    markets: Mapping[str, MarketData]
    risks: Mapping[str, Risks]
    models: Mapping[str, ModelSettings]
    book: PlannedBook
    earlier_markets: Mapping[str, MarketData] | None = None  # only theta's later date has them
    shocked_from: "Sweep | None" = None  # for a scenario other than the base: it alone, as a sweep


def _form(settings: Any) -> Any:
    """Return dumped settings without their real numbers."""
    if isinstance(settings, dict):
        return {key: _form(value) for key, value in settings.items()}
    if isinstance(settings, list | tuple):
        return list(map(_form, settings))
    return None if isinstance(settings, float) else settings


class SweptScenario(NamedTuple):
    """A swept scenario is one scenario of a sweep, with its number in the job and its shocked model settings."""

    number: int
    scenario: Scenario
    models: Mapping[str, ModelSettings]

    def starts_from(self, name: str, base: ModelSettings) -> bool:
        """Return whether the model's calibrations start from the base's. Other settings may give them another form."""
        return starts_from_base(base) and self.models[name] == base

    def may_be_near(self, name: str, base: ModelSettings) -> bool:
        """Return whether the model's paths move smoothly from the base's. Other steps or factors mix the draws anew."""
        return not self.scenario.days and _form(self.models[name].model_dump()) == _form(base.model_dump())


@dataclass(frozen=True)
class Sweep:
    """A sweep is a set of scenarios with no risk, on one date and under one plan. The tasks apply their shocks."""

    members: Sequence[SweptScenario]
    markets: Mapping[str, MarketData]
    base_models: Mapping[str, ModelSettings]
    book: PlannedBook
    kept: dict[Hashable, Any] = field(default_factory=dict)  # as the book's, for the tasks of these scenarios alone


class ScenarioGroup(NamedTuple):
    """A group is all that is priced for one account: a sweep, or a scenario with risk and any later date for theta."""

    account: Account
    parts: Sequence[ScenarioWithRisk | Sweep]


class ScenarioPlanner:
    """The planner plans a job's scenarios on demand, and keeps the latest plans and rolled books for reuse."""

    def __init__(self, job: Job) -> None:
        self._job, self._most_kept = job, min(max(_KEPT_TRADES // max(len(job.trades), 1), 2), _MOST_KEPT)
        self._rolled = lru_cache(self._most_kept)(lambda days: rolled(job.snapshot, days) if days else job.snapshot)
        self._books: list[tuple[tuple[Any, ...], PlannedBook]] = []  # the latest to be used is last
        sampling = job.settings.monte_carlo.sampling
        self._paths = sampling.paths * len(sampling.next_samples(0)) // sampling.samples

    def _models(self, scenario: Scenario) -> ScenarioModels:
        models, refused = dict(self._job.models), {}
        for name in models:
            try:
                models[name] = scenario.model(name, models[name])
            except ValueError as error:
                refused[name] = f"the model cannot take this scenario: {error}"
        return ScenarioModels(models, refused)

    def _planned(self, snapshot: Snapshot, models: ScenarioModels) -> PlannedBook:
        """Return a planned book, reusing a kept one if it suits.

        Shocks to quotes leave a plan as it is, and so do most shocks to models.
        """
        suspects = [data.suspects for data in snapshot.markets.values()]
        has_suspects = any(isinstance(suspect, SuspectVolatility) for each in suspects for suspect in each)
        key, job = (snapshot.as_of, snapshot.lost_markets, suspects), self._job
        for place, (book_key, book) in enumerate(self._books):
            if book_key == key and book.suits(models, has_suspects):
                self._books.append(self._books.pop(place))
                return book
        # Suspect quotes change only the messages, so the cells that the workers hold still serve.
        alike = (book.kept for book_key, book in self._books if book_key[:2] == key[:2] and book.models == models)
        plan = make_plan(snapshot, models.settings, only=job.only_models, refused=models.refused)
        book = PlannedBook(plan, models, next(alike, {}) if len(job.scenarios) > 1 else None)
        self._books = [*self._books[1 - self._most_kept :], (key, book)]
        return book

    def _shocked(self, number: int) -> tuple[Snapshot, ScenarioModels]:
        scenario = self._job.scenarios[number]
        return self._rolled(scenario.days).shocked(scenario), self._models(scenario)

    def _today(self, number: int, snapshot: Snapshot, models: ScenarioModels) -> ScenarioWithRisk:
        settings = self._job.settings
        risks = {
            market: risk_bumps(settings.risk, settings.bumps, data, settings.parameter_ranges)
            for market, data in snapshot.markets.items()
        }
        job, book = self._job, self._planned(snapshot, models)
        swept = SweptScenario(number, job.scenarios[number], models.settings)
        sweep = Sweep([swept], job.markets, job.models, book) if number else None
        return ScenarioWithRisk(number, snapshot.markets, risks, models.settings, book, shocked_from=sweep)

    def _with_risk(self, number: int) -> ScenarioGroup:
        """Plan one scenario with its bumps, and its later date too if the job asks for theta."""
        job, (snapshot, models) = self._job, self._shocked(number)
        today = self._today(number, snapshot, models)
        account = Account(
            (number,), today.book.ledger, {market: risks.columns for market, risks in today.risks.items()}
        )
        if "theta" not in job.settings.risk:
            return ScenarioGroup(account, [today])
        days, snapshot = job.settings.bumps.theta_days, without_later_events(snapshot)
        later = rolled(snapshot, days)
        choices = dict(enumerate(choices_within(snapshot, later), len(later.trades)))
        exercised = [replace(later.trades[choice.trade], product=choice.product) for choice in choices.values()]
        plan = make_plan(
            replace(later, trades=[*later.trades, *exercised]),
            models.settings,
            only=job.only_models,
            refused=models.refused,
            earlier=today.book.plan,
            stand_for={number: choice.trade for number, choice in choices.items()},
        )
        no_risks = dict.fromkeys(later.markets, Risks())
        on_later_date = ScenarioWithRisk(
            number, later.markets, no_risks, models.settings, PlannedBook(plan, models), snapshot.markets
        )
        period = ThetaPeriod.of(paid_within(snapshot, days), choices)
        return ScenarioGroup(account._replace(later=(on_later_date.book.ledger, period)), [today, on_later_date])

    def _swept(self, numbers: Iterable[int]) -> Iterator[ScenarioGroup]:
        """Yield these scenarios as sweeps, one for each plan that they need."""
        alike: defaultdict[Hashable, list[int]] = defaultdict(list)
        for number in numbers:
            scenario = self._job.scenarios[number]
            alike[scenario.days, scenario.to_models, repr(scenario.suspects) * any(scenario.suspects.values())].append(
                number
            )
        by_book: dict[PlannedBook, tuple[Snapshot, list[SweptScenario]]] = {}
        for alike_numbers in alike.values():
            first = self._job.scenarios[alike_numbers[0]]
            snapshot, models = self._rolled(first.days), self._models(first)
            book = self._planned(snapshot.with_suspects_of(first), models)
            if book not in by_book and len(by_book) >= self._most_kept:
                yield self._sweep(*by_book.popitem())
            by_book.setdefault(book, (snapshot, []))[1].extend(
                SweptScenario(n, self._job.scenarios[n], models.settings) for n in alike_numbers
            )
        yield from starmap(self._sweep, by_book.items())

    def _sweep(self, book: PlannedBook, gathered: tuple[Snapshot, list[SweptScenario]]) -> ScenarioGroup:
        scenarios = sorted(gathered[1], key=lambda swept: swept.number)
        account = Account(tuple(swept.number for swept in scenarios), book.ledger)
        return ScenarioGroup(account, [Sweep(scenarios, gathered[0].markets, self._job.models, book)])

    def needs_a_model(self) -> bool:
        """Return whether the base scenario has any cell that is not priced off the curves."""
        return any(group.model for group in self._planned(*self._shocked(0)).plan.cells)

    def has_risk(self, number: int) -> bool:
        return number == 0 or self._job.has_risk_everywhere

    def is_like(self, number: int, other: int) -> bool:
        """Return whether two scenarios are valued on the same date."""
        return self._job.scenarios[number].days == self._job.scenarios[other].days

    def groups(self, numbers: Sequence[int]) -> Iterator[ScenarioGroup]:
        """Yield these scenarios in groups, those with risk first. Each group is planned only when it is asked for."""
        yield from map(self._with_risk, filter(self.has_risk, numbers))
        yield from self._swept(number for number in numbers if not self.has_risk(number))

    def cost(self, numbers: range) -> float:
        """Estimate these scenarios' CPU seconds. The job's last scenario stands for all but the base."""
        seconds = 0.0
        for number, count in ((0, int(0 in numbers)), (len(self._job.scenarios) - 1, len(numbers) - (0 in numbers))):
            if count:
                part = (
                    self._today(number, *self._shocked(number))
                    if self.has_risk(number)
                    else next(self._swept([number])).parts[0]
                )
                seconds += count * sum(partition.cost for partition in self.partitions(part))
                if isinstance(part, ScenarioWithRisk) and "theta" in self._job.settings.risk:
                    later = replace(part, risks=dict.fromkeys(part.risks, Risks()))
                    seconds += count * sum(partition.cost for partition in self.partitions(later))
        return seconds

    def _task_seconds(self, partitions: Iterable[Partition]) -> float:
        """Return how long a sweep's tasks should take.

        A long sweep has longer tasks, so that one scheduler can feed the large cluster that it needs.
        """
        seconds = sum(partition.cost for partition in partitions) * len(self._job.scenarios) / _SWEEP_TASKS
        limit = self._job.settings.batch.task_timeout or np.inf
        return min(float(np.clip(seconds, *_SWEEP_TASK_SECONDS)), limit / 20)

    def partitions(self, part: ScenarioWithRisk | Sweep, size: int | None = None) -> list[Partition]:
        """Return the partitions of a scenario or a sweep. `size` applies only if the job sets no `partition_size`."""
        book, size = part.book, self._job.settings.batch.partition_size or size
        if isinstance(part, ScenarioWithRisk):
            quoted = {market: quoted_in(data) for market, data in part.markets.items()}
            return list(partitions(book.plan, part.models, part.risks, self._paths, size, quoted))
        if book.swept is None:
            as_of = self._job.settings.as_of + part.members[0].scenario.days
            cut = partial(swept_partitions, book.plan, book.models.settings, as_of, self._paths, size)
            book.swept = list(cut(self._task_seconds(cut(TASK_SECONDS))))
        return book.swept
