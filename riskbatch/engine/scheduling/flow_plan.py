"""A job may ask for cash flows and analytics beside its prices. Their tasks and their tables are put together here."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from riskbatch.engine.planning.digests import cell_digests, digest
from riskbatch.engine.planning.partitions import Partition, partitions
from riskbatch.engine.planning.plan import make_plan
from riskbatch.engine.planning.scenarios import PlannedBook, ScenarioModels, ScenarioWithRisk
from riskbatch.engine.scheduling.shared_inputs import BumpedInputs, Handle, TaskRunner
from riskbatch.engine.valuing.flow_tasks import PricedTrade, Standing, TakenApart, take_apart
from riskbatch.job.job import Job
from riskbatch.numerics.arrays import Floats, ragged_range
from riskbatch.pricing.flows.analytics import Analytics
from riskbatch.pricing.flows.events import Rows, event_table
from riskbatch.scenarios.bumps import Risks

_NOTHING_LEFT = Analytics(accrued=0.0, clean=0.0, expected_life=0.0)


class BasePrices(NamedTuple):
    """The base prices are each trade's value, status and message under its primary model."""

    values: Floats
    statuses: Sequence[str]
    messages: Sequence[str]

    @classmethod
    def of(cls, job: Job, cells: Mapping[str, Any]) -> "BasePrices":
        """Pick the prices out of the base scenario's arrays, which are by model and trade."""
        primary = list(map(list(job.models).index, job.primary_models)), np.arange(len(job.trades))
        return cls(*(cells[name][primary] for name in ("pv", "status", "message")))


@dataclass(frozen=True)
class FlowPlan:
    """A flow plan takes each priced trade apart into cash flows, in the base scenario and under its primary model."""

    job: Job
    prices: BasePrices

    @cached_property
    def _base(self) -> ScenarioWithRisk:
        job = self.job
        book = PlannedBook(make_plan(job.snapshot, job.models, only=job.primary_models), ScenarioModels(job.models, {}))
        return ScenarioWithRisk(0, job.markets, dict.fromkeys(job.markets, Risks()), job.models, book)

    @cached_property
    def _inputs(self) -> BumpedInputs:
        return BumpedInputs(self._base)

    def _priced(self, number: int) -> PricedTrade:
        terms = self.job.trades[number].terms
        assert terms is not None
        indices = {name: self.job.indices[name] for name in terms.index_names if name in self.job.indices}
        return PricedTrade(terms, indices, float(self.prices.values[number]))

    @cached_property
    def digests(self) -> dict[int, str]:
        """The digests hash the inputs of each trade that needs a model, by its place in the book."""
        settings = self.job.settings
        shared = digest(settings.monte_carlo.sampling, sorted(set(settings.outputs)))
        return {
            number: digest(shared, cell_digest, replace(self._priced(number).terms, id=""), self._priced(number).value)
            for cells in cell_digests(self._base, settings.monte_carlo.sampling).cells.values()
            for number, cell_digest in cells.items()
        }

    def partitions(self, done: Collection[int] = ()) -> Iterator[Partition]:
        """Yield partitions of the trades that have a price and are not yet `done`."""
        settings, base = self.job.settings, self._base
        size, paths = settings.batch.partition_size, settings.monte_carlo.sampling.paths
        for partition in partitions(base.book.plan, base.models, base.risks, paths, size):
            whole = (cell for cell in partition.cells if not cell.is_premium and cell.trade not in done)
            left = [cell for cell in whole if self.prices.statuses[cell.trade] == "ok"]
            yield from [partition.narrowed(left)] if left else []

    def submit(self, runner: TaskRunner, partition: Partition) -> Handle:
        model, settings = partition.model, self.job.settings
        bumped = self._inputs.bumped_markets(runner, partition.market)
        calibrated = [] if model is None else self._inputs.calibrated(runner, model, partition)
        trades = {cell.trade: self._priced(cell.trade) for cell in partition.cells}
        arguments = partition.cells, trades, settings.monte_carlo.sampling, "cash_flows" in settings.outputs
        return runner.submit("price", take_apart, self.job.models.get(model or ""), *arguments, bumped, *calibrated)

    def reused(self, analytics: Rows, events: Rows) -> TakenApart:
        """Return the results in an earlier run's tables for the trades whose inputs have not changed."""
        rows = {inputs: n for n, inputs in enumerate(analytics.get("inputs", ())) if analytics["status"][n] == "ok"}
        if "cash_flows" in self.job.settings.outputs and not events:
            rows = {}
        chosen = {number: rows[inputs] for number, inputs in self.digests.items() if inputs in rows}
        standings = {
            number: Standing(
                "ok", analytics["message"][n], Analytics(*(analytics[name][n] for name in Analytics._fields))
            )
            for number, n in chosen.items()
        }
        if not (chosen and events):
            return TakenApart(standings, event_table([]))
        ids, firsts, counts = np.unique(events["trade"].astype(str), return_index=True, return_counts=True)
        places = np.searchsorted(ids, analytics["trade"][list(chosen.values())].astype(str))
        owner, offset = ragged_range(counts[places])
        taken = {name: column[firsts[places][owner] + offset] for name, column in events.items()}
        return TakenApart(standings, taken | {"trade": np.array(list(chosen))[owner]})

    def _without_flows(self, number: int) -> Standing:
        status, message = self.prices.statuses[number], self.prices.messages[number]
        return Standing(status, message, _NOTHING_LEFT if status == "ok" else Analytics())

    def tables(self, results: Sequence[TakenApart]) -> dict[str, Rows]:
        """Return the `analytics` and `cash_flows` tables, with the trades in the book's order."""
        by_trade = {number: standing for result in results for number, standing in result.standings.items()}
        standings = [by_trade.get(number) or self._without_flows(number) for number in range(len(self.job.trades))]
        figures = np.array([standing.analytics for standing in standings]).reshape(-1, len(Analytics._fields))
        analytics = dict(zip(Analytics._fields, figures.T, strict=True)) | {
            "status": [standing.status for standing in standings],
            "message": [standing.message for standing in standings],
            "inputs": [self.digests.get(number, "") for number in range(len(standings))],
        }
        parts = [event_table([]), *(result.events for result in results)]
        events = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        order, ids = (
            np.argsort(events["trade"], kind="stable"),
            np.array([trade.id for trade in self.job.trades], object),
        )
        events = {name: column[order] for name, column in events.items()}
        return {"analytics": analytics, "cash_flows": events | {"trade": ids[events["trade"]]}}
