"""Putting a run into its store: the layout first, each outcome as it comes, and `complete` last.

An outcome goes to the journal at once. Scenarios go to the arrays in order, a whole chunk at a time, and only
then is their journal dropped.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product

from riskbatch.batch.journal_entries import Entry, decoded, encoded
from riskbatch.batch.layout import TABLES, lay_out_store, now
from riskbatch.engine.columns import Arrays, stacked
from riskbatch.engine.outcomes import Outcome
from riskbatch.engine.plan import CellKey
from riskbatch.engine.reduction import Reducer, calibration_tables
from riskbatch.engine.valuations import ScenarioValuations, ValuationKey
from riskbatch.job.job import Job
from riskbatch.market.market import Market
from riskbatch.scenarios.bumps import LADDERS
from riskbatch.storage.journal import Journal
from riskbatch.storage.location import Location
from riskbatch.storage.schema import MODEL_TOTALS, ROOT, TOTALS
from riskbatch.storage.writer import SCENARIOS_PER_CHUNK, StoreWriter


@dataclass
class _Open:
    valuations: ScenarioValuations
    outcomes: dict[ValuationKey, list[Outcome]]
    seconds: list[tuple[str | None, Mapping[str, float]]] = field(default_factory=list)  # by model and stage
    waiting: int = -1  # for cells

    def add(self, key: ValuationKey, entry: Entry) -> None:
        self.outcomes[key].append(entry.outcome)
        self.seconds.append((entry.outcome.model, entry.seconds))


def _journal_name(key: ValuationKey) -> str:
    return f"{key.scenario}-later" if key.is_later else str(key.scenario)


class Recorder:
    def __init__(self, job: Job, location: Location) -> None:
        self._job = job
        self._writer = StoreWriter(location)
        self._journal = Journal(location)
        self._reducer = Reducer(job)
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
        lay_out_store(self._writer, self._job, self._reducer.columns, self._reducer.groups, markets, notes)
        self._record_progress()

    def open(self, valuations: ScenarioValuations) -> dict[ValuationKey, set[CellKey]]:
        """Start on a scenario. Returns the cells that an earlier run finished."""
        scenario = _Open(valuations, {valuation.key: [] for valuation in valuations.all})
        self._open[valuations.today.scenario] = scenario
        for key in scenario.outcomes if self._resumes else ():
            for header, table in self._journal.entries(_journal_name(key)):
                scenario.add(key, decoded(header, table))
        return {
            key: {CellKey(outcome.model, trade) for outcome in outcomes for trade in outcome.trades}
            for key, outcomes in scenario.outcomes.items()
        }

    def expect(self, scenario: int, cells: int) -> None:
        self._open[scenario].waiting = cells
        self._settle(scenario)

    def add(self, key: ValuationKey, entry: Entry) -> None:
        self._journal.add(_journal_name(key), *encoded(entry))
        scenario = self._open[key.scenario]
        scenario.add(key, entry)
        scenario.waiting -= len(entry.outcome.trades)
        self._settle(key.scenario)

    def _settle(self, number: int) -> None:
        if not self._open[number].waiting:
            self._reduce(number, self._open.pop(number))
            self._write_whole_chunks()

    def _reduce(self, number: int, scenario: _Open) -> None:
        results = self._reducer.reduce(scenario.valuations, scenario.outcomes)
        groups = {ROOT: results.cells, TOTALS: results.totals, MODEL_TOTALS: results.model_totals}
        for group, arrays in groups.items():
            # A ladder has a chunk for each scenario, and is too large to hold for long.
            ladders = [name for name in arrays if name.removesuffix("_stderr") in LADDERS]
            self._writer.put(group, {name: arrays.pop(name)[None] for name in ladders}, number)
        name, outcomes = self._job.scenarios[number].name, scenario.outcomes[ValuationKey(number)]
        self._reduced[number] = groups | dict(
            zip(TABLES, calibration_tables(name, outcomes, self._job.trades), strict=True)
        )
        for model, by_stage in scenario.seconds:
            for stage, seconds in by_stage.items():
                self.seconds[stage, "" if stage == "market" else model or ""] += seconds

    def _write_whole_chunks(self) -> None:
        total = len(self._job.scenarios)
        while self.written < total:
            chunk = range(self.written, min(self.written + SCENARIOS_PER_CHUNK, total))
            if not self._reduced.keys() >= set(chunk):
                return
            self._write([self._reduced.pop(number) for number in chunk])
            for number, is_later in product(chunk, (False, True)):
                self._journal.forget(_journal_name(ValuationKey(number, is_later)))

    def _write(self, scenarios: Sequence[Mapping[str, Arrays]]) -> None:
        for group in (ROOT, TOTALS, MODEL_TOTALS):
            self._writer.put(group, stacked([scenario[group] for scenario in scenarios]), self.written)
        for group in TABLES:
            tables = [scenario[group] for scenario in scenarios if scenario[group]]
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
