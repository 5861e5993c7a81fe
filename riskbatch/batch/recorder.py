"""The recorder puts a run into its store: the layout first, each entry as it comes, and `complete` last.

An entry goes to the journal at once. When a chunk of scenarios has all its entries, workers encode its files. Chunks
count as written in order, and only then is their journal dropped. The driver does not decode these files.
"""

import json
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, count
from typing import Any

import numpy as np

from riskbatch.batch.encoding import STATUSES, Encoded, encode_results, encode_tables
from riskbatch.batch.journal_entries import Entry, priced_in
from riskbatch.batch.kept_outcomes import OUTCOMES
from riskbatch.batch.layout import TABLES, array_layouts, lay_out_store, now
from riskbatch.batch.work import Call, Held, Work
from riskbatch.engine.planning.digests import CellDigests
from riskbatch.engine.reducing.reduction import Account, Reducer, scenarios_per_chunk
from riskbatch.engine.scheduling.pricing_units import Done, PricingUnit
from riskbatch.engine.scheduling.shared_inputs import Handle
from riskbatch.job.job import Job
from riskbatch.market.market import Market
from riskbatch.storage.chunks import appended_files, open_chunk
from riskbatch.storage.journal import Journal
from riskbatch.storage.listing import Listing
from riskbatch.storage.location import Location
from riskbatch.storage.schema import MODEL_TOTALS, ROOT, TOTALS
from riskbatch.storage.seal import hash_of_root
from riskbatch.storage.verify import inspect
from riskbatch.storage.writer import StoreWriter

_TABLES = "tables"  # the key of the call that encodes the calibration tables
_FEWEST_WAITING = 4


@dataclass
class _Chunk:
    """The driver holds this for each chunk of scenarios that is started and not yet counted as written."""

    accounts: list[Account] = field(default_factory=list)
    off_curves: list[Held] = field(default_factory=list)  # entries, as are the next two
    kept: list[Held] = field(default_factory=list)  # a model's, which a later run may reuse
    fits: list[Held] = field(default_factory=list)  # those that have any
    digests: list[CellDigests] = field(default_factory=list)
    seconds: list[tuple[str, str, float]] = field(default_factory=list)  # with the stage and the model
    pending_cells: int = 0
    reused: int = 0
    is_planned: bool = False
    counts: dict[str, int] | None = None  # of its cells by status, once its arrays are written

    @property
    def is_priced(self) -> bool:
        return self.is_planned and not self.pending_cells

    def add(self, held: Held, model: str, seconds: Mapping[str, float]) -> None:
        (self.kept if model else self.off_curves).append(held)
        self.fits += [held._replace(value=held.value._replace(values=b""))] if held.value.fits else []
        self.seconds += [
            (stage, "" if stage == "market" else model, cpu_seconds) for stage, cpu_seconds in seconds.items()
        ]


class Recorder:
    """A recorder journals a run's entries, and writes each chunk of scenarios once all its cells are priced.

    It queues its encoding work in `calls`. Whoever runs those must give each result to `write_encoded`.
    """

    def __init__(self, job: Job, location: Location) -> None:
        self._job, self.chunk_size, self._reducer = job, scenarios_per_chunk(job), Reducer(job)
        self._writer, self._journal = StoreWriter(location, self.chunk_size), Journal(location)
        self._layouts = array_layouts(job, self._reducer, self.chunk_size)
        self._chunks: dict[int, _Chunk] = {}
        self._tables = Encoded({}, dict.fromkeys(TABLES, 0))
        self._chunks_in_tables_call: range | None = None  # None unless such a call is running
        self._cells = Counter(dict.fromkeys(STATUSES, 0))
        self._resumes, self._reused, self._root_hash = False, 0, ""
        self.chunks_written = 0
        self.calls: deque[Work] = deque()
        self.seconds: defaultdict[tuple[str, str], float] = defaultdict(float)

    def scenarios(self, chunk: int) -> range:
        return range(len(self._job.scenarios))[chunk * self.chunk_size : (chunk + 1) * self.chunk_size]

    @property
    def is_behind(self) -> bool:
        """The recorder is behind when so many priced chunks wait to be written that no more should be priced."""
        waiting = sum(chunk.is_priced for chunk in self._chunks.values())
        return waiting > max(_FEWEST_WAITING, len(self._chunks) - waiting)

    def _part_filled_files(self, rows: Mapping[str, int]) -> list[str]:
        names = (open_chunk(layout, rows[group]) for group in TABLES for layout in self._layouts[group].values())
        return list(filter(None, names))

    def _add_seconds(self, rows: Iterable[tuple[str, str, float]]) -> None:
        for stage, model, seconds in rows:
            self.seconds[stage, model] += seconds

    def resume(self, note: Callable[[str], None]) -> bool:
        """Take up an unfinished store. Return False if its run did not finish the layout, or if it is damaged."""
        location = self._writer.location
        if not (progress := (listing := Listing.of(location)).progress):
            return False
        flaws, checksums = inspect(location, listing, {})
        self._root_hash = hash_of_root(listing)
        if flaws or self._root_hash != progress.get("root"):
            note(f"{location} is damaged, so the run starts again: {'; '.join(flaws[:3]) or 'its root has changed'}")
            return False
        self._writer.checksums = checksums
        self._resumes, self.chunks_written, self._cells = True, progress["chunks"], Counter(progress["cells"])
        self._add_seconds(progress["seconds"])
        self._reused = progress["reused"]
        files = {name: location.read(name) or b"" for name in self._part_filled_files(progress["rows"])}
        self._tables = Encoded(files, progress["rows"])
        return True

    def _record_progress(self) -> None:
        seconds = [[*key, value] for key, value in self.seconds.items() if key[0] != "load"]
        counts = {
            "chunks": self.chunks_written,
            "rows": self._tables.counts,
            "cells": self._cells,
            "reused": self._reused,
        }
        self._journal.record_progress(counts | {"seconds": seconds, "root": self._root_hash})

    def begin(self, markets: Mapping[str, Market], notes: Sequence[str], fingerprint: Mapping[str, str]) -> None:
        lay_out_store(self._writer, self._job, self._reducer, markets, notes, fingerprint)
        self._root_hash = hash_of_root(Listing.of(self._writer.location))
        self._record_progress()

    def start_chunk(self, number: int) -> Done:
        """Start a chunk, and return the cells of it that an interrupted run left in the journal."""
        self._chunks[number] = chunk = _Chunk()
        done: defaultdict[tuple[int, bool, str | None], set[int]] = defaultdict(set)
        for entry in self._journal.entries(str(number)) if self._resumes else ():
            chunk.add(Held(Entry(entry["values"], entry["fits"], 0)), *json.loads(entry["seconds"]))
            for scenarios, outcome, is_later in priced_in(entry["values"]):
                for scenario in scenarios:
                    done[scenario, is_later, outcome.model].update(outcome.trades)
        return done

    def add_account(self, account: Account) -> None:
        self._chunks[account.scenarios[0] // self.chunk_size].accounts.append(account)

    def add_digests(self, number: int, digests: CellDigests) -> None:
        self._chunks[number].digests.append(digests)

    def add_reused(self, number: int, model: str, entry: Entry) -> None:
        """Add an entry from another store. It is not journalled, since that store still has it."""
        self._chunks[number].add(Held(entry), model, {})
        self._chunks[number].reused += entry.cells

    def expect_cells(self, unit: PricingUnit) -> None:
        self._chunks[unit.scenarios[0] // self.chunk_size].pending_cells += len(unit.scenarios) * len(
            unit.partition.cells
        )

    def end_planning(self, number: int) -> None:
        """Note that all of this chunk's accounts and cells have been announced."""
        self._chunks[number].is_planned = True
        self._encode_if_priced(number)

    def add(self, unit: PricingUnit, entry: Entry, seconds: Mapping[str, float], handle: Handle = None) -> None:
        """Journal an entry. `handle` is that of the task that made it, if a worker holds it too."""
        number, model = unit.scenarios[0] // self.chunk_size, unit.partition.model or ""
        self._journal.add(
            str(number), {"values": entry.values, "fits": entry.fits, "seconds": json.dumps([model, seconds]).encode()}
        )
        self._chunks[number].add(Held(entry, handle), model, seconds)
        self._chunks[number].pending_cells -= entry.cells
        self._encode_if_priced(number)

    def _schedule(self, call: Call) -> None:
        """Queue a call for the cluster. With one scenario, make it here, as the driver has nothing else to do."""
        if len(self._job.scenarios) > 1:
            self.calls.append(call)
        else:
            self.write_encoded(call, call.run_locally(), {})

    def _encode_if_priced(self, number: int) -> None:
        if (chunk := self._chunks[number]).is_priced:
            groups = self._layouts.keys() & (ROOT, TOTALS, MODEL_TOTALS, OUTCOMES)
            layouts, entries = {group: self._layouts[group] for group in groups}, [*chunk.kept, *chunk.off_curves]
            arguments = self._reducer, chunk.accounts, chunk.digests, layouts, len(chunk.kept)
            call = Call("write", encode_results, arguments, number, is_urgent=True, held=entries)
            chunk.accounts, chunk.off_curves, chunk.kept, chunk.digests = [], [], [], []
            self._schedule(call)

    def write_encoded(self, call: Call, result: Encoded, seconds: Mapping[str, float]) -> None:
        """Write the files that one of `calls` has encoded."""
        self.seconds["write", ""] += seconds.get("write", 0)
        self._writer.write_chunks(result.files, self._tables.files)
        if call.key != _TABLES:
            self._chunks[call.key].counts = result.counts
        elif self._chunks_in_tables_call is not None:
            files = self._tables.files | result.files
            self._tables = Encoded(
                {name: files[name] for name in self._part_filled_files(result.counts)}, result.counts
            )
            self._count_as_written(self._chunks_in_tables_call)
            self._chunks_in_tables_call = None
        self._encode_tables_if_ready()

    def _encode_tables_if_ready(self) -> None:
        """Encode the calibration tables of all the chunks that are ready, in order.

        Each row's place depends on all the rows before it, so only one such call runs at a time.
        """
        end = next(n for n in count(self.chunks_written) if n not in self._chunks or self._chunks[n].counts is None)
        if self._chunks_in_tables_call is not None or not (ready := range(self.chunks_written, end)):
            return
        if not any(fits := [self._chunks[number].fits for number in ready]):
            self._count_as_written(ready)
            return
        names = {n: self._job.scenarios[n].name for number in ready for n in self.scenarios(number)}
        self._chunks_in_tables_call, layouts = ready, {group: self._layouts[group] for group in TABLES}
        arguments, entries = (names, layouts, self._tables, list(map(len, fits))), list(chain.from_iterable(fits))
        self._schedule(Call("write", encode_tables, arguments, _TABLES, is_urgent=True, held=entries))

    def _count_as_written(self, numbers: range) -> None:
        for chunk in map(self._chunks.pop, numbers):
            self._cells.update(chunk.counts)
            self._add_seconds(chunk.seconds)
            self._reused += chunk.reused
        self.chunks_written = numbers.stop
        self._record_progress()
        for number in numbers:
            self._journal.forget(str(number))

    def finish(self, tables: Mapping[str, Mapping[str, Any]], attributes: Mapping[str, Any]) -> None:
        """Write the timings and `tables`, which are columns by group, and mark the store complete."""
        assert not self.scenarios(self.chunks_written)
        keys, rows = sorted(self.seconds), dict(self._tables.counts)
        timings = {
            "stage": [key[0] for key in keys],
            "model_name": [key[1] for key in keys],
            "seconds": [self.seconds[key] for key in keys],
        }
        for group, table in {**tables, "timings": timings}.items():
            for name, layout in self._layouts.get(group, {}).items():
                self._writer.write_chunks(appended_files(layout, np.asarray(table[name], layout.dtype), 0, {}))
                rows[group] = len(table[name])
        self._writer.finish({"finished": now(), "cells": self._cells, "reused": self._reused, **attributes}, rows)
