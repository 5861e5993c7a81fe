"""Putting a run into its store: the layout first, each outcome as it comes, and `complete` last.

An outcome goes to the journal at once. Scenarios go to the arrays in order, a whole chunk at a time, and only
then is their journal dropped.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from riskbatch.batch.layout import TABLES, lay_out_store, now
from riskbatch.batch.outcomes import Outcome
from riskbatch.batch.reduction import Arrays, Columns, calibration_tables, reduce_scenario, stacked
from riskbatch.batch.totals import Groups
from riskbatch.batch.worlds import World
from riskbatch.job.load import Job
from riskbatch.market.market import Market
from riskbatch.scenarios.bumps import LADDERS
from riskbatch.storage.journal import Journal
from riskbatch.storage.location import Location
from riskbatch.storage.schema import MODEL_TOTALS, ROOT, TOTALS
from riskbatch.storage.writer import SCENARIOS_PER_CHUNK, StoreWriter


@dataclass
class _Open:
    worlds: Sequence[World]
    outcomes: list[list[Outcome]] = field(default_factory=lambda: [[], []])
    waiting: int = -1  # for cells


class Recorder:
    def __init__(self, job: Job, location: Location) -> None:
        self._job = job
        self._writer = StoreWriter(location)
        self._journal = Journal(location)
        self._columns = Columns.of(job)
        self._groups = Groups.of(job.trades, job.fx, job.settings.reporting_currency)
        self._open: dict[int, _Open] = {}
        self._reduced: dict[int, dict[str, Arrays]] = {}
        self._rows = dict.fromkeys(TABLES, 0)
        self._resumes = False
        self.written = 0
        self.seconds: defaultdict[tuple[str, str], float] = defaultdict(float)

    def resume(self) -> bool:
        """False if the earlier run did not get as far as its layout."""
        if (progress := self._journal.progress()) is None:
            return False
        self._resumes, self.written, self._rows = True, progress["scenarios"], progress["rows"]
        for stage, model, seconds in progress["seconds"]:
            self.seconds[stage, model] += seconds
        return True

    def _record_progress(self) -> None:
        seconds = [[*key, value] for key, value in self.seconds.items() if key[0] != "load"]
        self._journal.record_progress({"scenarios": self.written, "rows": self._rows, "seconds": seconds})

    def begin(self, markets: Mapping[str, Market], notes: Sequence[str]) -> None:
        lay_out_store(self._writer, self._job, self._columns, self._groups, markets, notes)
        self._record_progress()

    def open(self, worlds: Sequence[World]) -> list[set[tuple[str | None, int]]]:
        """Start on a scenario. Returns the cells that an earlier run finished in each of its worlds."""
        own = self._open[worlds[0].number // 2] = _Open(worlds)
        for world, outcomes in zip(worlds if self._resumes else (), own.outcomes, strict=False):
            outcomes += [Outcome.from_journal(*entry) for entry in self._journal.entries(world.number)]
        return [{(each.model, trade) for each in outcomes for trade in each.trades} for outcomes in own.outcomes]

    def expect(self, scenario: int, cells: int) -> None:
        self._open[scenario].waiting = cells
        self._settle(scenario)

    def add(self, world: int, outcome: Outcome) -> None:
        self._journal.add(world, outcome.header(), outcome.table())
        own = self._open[world // 2]
        own.outcomes[world % 2].append(outcome)
        own.waiting -= len(outcome.trades)
        self._settle(world // 2)

    def _settle(self, scenario: int) -> None:
        if self._open[scenario].waiting:
            return
        own = self._open.pop(scenario)
        arrays = dict(
            zip(
                (ROOT, TOTALS, MODEL_TOTALS),
                reduce_scenario(self._job, own.worlds, own.outcomes, self._columns, self._groups),
                strict=True,
            )
        )
        for group, found in arrays.items():
            # A ladder has a chunk for each scenario, and is too large to hold for long.
            ladders = [name for name in found if name.removesuffix("_stderr") in LADDERS]
            self._writer.put(group, {name: found.pop(name)[None] for name in ladders}, scenario)
        tables = calibration_tables(self._job.scenarios[scenario].name, own.outcomes[0], self._job.trades)
        self._reduced[scenario] = arrays | dict(zip(TABLES, tables, strict=True))
        for outcome in (each for outcomes in own.outcomes for each in outcomes):
            for stage, seconds in outcome.seconds.items():
                self.seconds[stage, "" if stage == "market" else outcome.model or ""] += seconds
        total = len(self._job.scenarios)
        while (chunk := range(self.written, min(self.written + SCENARIOS_PER_CHUNK, total))) and set(chunk) <= set(
            self._reduced
        ):
            self._write([self._reduced.pop(each) for each in chunk])
            for number in range(2 * chunk.start, 2 * chunk.stop):
                self._journal.forget(number)

    def _write(self, scenarios: Sequence[Mapping[str, Arrays]]) -> None:
        for group in (ROOT, TOTALS, MODEL_TOTALS):
            self._writer.put(group, stacked([each[group] for each in scenarios]), self.written)
        for group in TABLES:
            tables = [each[group] for each in scenarios if each[group]]
            if tables:
                rows = {name: [value for table in tables for value in table[name]] for name in tables[0]}
                self._writer.put(group, rows, self._rows[group])
                self._rows[group] += len(rows["model_name"])
        self.written += len(scenarios)
        self._writer.sync()
        self._record_progress()

    def finish(self) -> None:
        assert self.written == len(self._job.scenarios)
        keys = sorted(self.seconds)
        timings = {"stage": [key[0] for key in keys], "model_name": [key[1] for key in keys]}
        self._writer.put("timings", timings | {"seconds": [self.seconds[key] for key in keys]})
        self._writer.finish({"finished": now()})
