"""Putting a run into its store: the layout first, each entry as it comes, and `complete` last.

An entry goes to the journal at once. When a chunk of scenarios has all of its own, workers encode its files. Chunks
count as written in order, and only then is their journal dropped. The driver opens none of these bytes.
"""

import json
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import Any

import numpy as np

from riskbatch.batch.encoding import STATUSES, Encoded, encode_results, encode_tables
from riskbatch.batch.journal_entries import Entry, priced_in
from riskbatch.batch.kept_outcomes import OUTCOMES, KeptOutcomes
from riskbatch.batch.layout import TABLES, array_layouts, lay_out_store, now
from riskbatch.batch.work import Call, Work
from riskbatch.engine.planning.digests import CellDigests
from riskbatch.engine.reducing.reduction import Account, Reducer, scenarios_per_chunk
from riskbatch.engine.scheduling.pricing_units import Done, PricingUnit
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

_TABLES = "tables"  # the key of the call that encodes them
_FEWEST_WAITING = 4


@dataclass
class _Chunk:
    accounts: list[Account] = field(default_factory=list)
    values: list[bytes] = field(default_factory=list)  # of the entries that are not kept
    kept: list[Entry] = field(default_factory=list)
    digests: list[CellDigests] = field(default_factory=list)
    fits: list[bytes] = field(default_factory=list)
    seconds: list[tuple[str, str, float]] = field(default_factory=list)  # with the stage and the model
    waiting: int = 0  # for cells
    reused: int = 0
    is_planned: bool = False
    counts: dict[str, int] | None = None  # of its cells by status, once its arrays are written

    @property
    def is_priced(self) -> bool:
        return self.is_planned and not self.waiting

    def add(self, entry: Entry, model: str, seconds: Mapping[str, float]) -> None:
        if model:
            self.kept.append(entry)
        else:
            self.values.append(entry.values)
        self.fits += [entry.fits] if entry.fits else []
        self.seconds += [(stage, "" if stage == "market" else model, own) for stage, own in seconds.items()]


class Recorder:
    """Whoever runs the calls that it puts in `calls` gives their results to `encoded`."""

    def __init__(self, job: Job, location: Location) -> None:
        self._job, self.size, self._reducer = job, scenarios_per_chunk(job), Reducer(job)
        self._writer, self._journal = StoreWriter(location, self.size), Journal(location)
        self._layouts = array_layouts(job, self._reducer, self.size)
        self._chunks: dict[int, _Chunk] = {}
        self._tables = Encoded({}, dict.fromkeys(TABLES, 0))
        self._tabled: range | None = None  # the chunks whose tables are being encoded
        self._cells = Counter(dict.fromkeys(STATUSES, 0))
        self._resumes, self._reused, self._root_hash = False, 0, ""
        self.written = 0  # chunks
        self.calls: deque[Work] = deque()
        self.seconds: defaultdict[tuple[str, str], float] = defaultdict(float)

    def scenarios(self, chunk: int) -> range:
        return range(len(self._job.scenarios))[chunk * self.size : (chunk + 1) * self.size]

    @property
    def is_behind(self) -> bool:
        """Whether so many chunks wait for their turn that no more should be priced."""
        waiting = sum(chunk.is_priced for chunk in self._chunks.values())
        return waiting > max(_FEWEST_WAITING, len(self._chunks) - waiting)

    def _open_chunks(self, rows: Mapping[str, int]) -> list[str]:
        names = (open_chunk(layout, rows[group]) for group in TABLES for layout in self._layouts[group].values())
        return list(filter(None, names))

    def _add_seconds(self, rows: Iterable[tuple[str, str, float]]) -> None:
        for stage, model, seconds in rows:
            self.seconds[stage, model] += seconds

    def resume(self, note: Callable[[str], None]) -> bool:
        """False if the earlier run did not get as far as its layout, or what it wrote is damaged."""
        location = self._writer.location
        if not (progress := (listing := Listing.of(location)).progress):
            return False
        flaws, checksums = inspect(location, listing, {})
        self._root_hash = hash_of_root(listing)
        if flaws or self._root_hash != progress.get("root"):
            note(f"{location} is damaged, so the run starts again: {'; '.join(flaws[:3]) or 'its root has changed'}")
            return False
        self._writer.checksums = checksums
        self._resumes, self.written, self._cells = True, progress["chunks"], Counter(progress["cells"])
        self._add_seconds(progress["seconds"])
        self._reused = progress["reused"]
        files = {name: location.read(name) or b"" for name in self._open_chunks(progress["rows"])}
        self._tables = Encoded(files, progress["rows"])
        return True

    def _record_progress(self) -> None:
        seconds = [[*key, value] for key, value in self.seconds.items() if key[0] != "load"]
        counts = {"chunks": self.written, "rows": self._tables.counts, "cells": self._cells, "reused": self._reused}
        self._journal.record_progress(counts | {"seconds": seconds, "root": self._root_hash})

    def begin(self, markets: Mapping[str, Market], notes: Sequence[str], fingerprint: Mapping[str, str]) -> None:
        lay_out_store(self._writer, self._job, self._reducer, markets, notes, fingerprint)
        self._root_hash = hash_of_root(Listing.of(self._writer.location))
        self._record_progress()

    def open(self, number: int) -> Done:
        """Start on a chunk. Returns the cells that an earlier run finished."""
        self._chunks[number] = chunk = _Chunk()
        done: defaultdict[tuple[int, bool, str | None], set[int]] = defaultdict(set)
        for entry in self._journal.entries(str(number)) if self._resumes else ():
            chunk.add(Entry(entry["values"], entry["fits"], 0), *json.loads(entry["seconds"]))
            for scenarios, outcome, is_later in priced_in(entry["values"]):
                for scenario in scenarios:
                    done[scenario, is_later, outcome.model].update(outcome.trades)
        return done

    def expect(self, account: Account) -> None:
        self._chunks[account.scenarios[0] // self.size].accounts.append(account)

    def keep(self, number: int, digests: CellDigests) -> None:
        self._chunks[number].digests.append(digests)

    def add_reused(self, number: int, model: str, entry: Entry) -> None:
        """It needs no journal, since its own store still has it."""
        self._chunks[number].add(entry, model, {})
        self._chunks[number].reused += entry.cells

    def await_cells(self, share: PricingUnit) -> None:
        self._chunks[share.scenarios[0] // self.size].waiting += len(share.scenarios) * len(share.partition.cells)

    def close(self, number: int) -> None:
        """All of this chunk's accounts and cells have been named."""
        self._chunks[number].is_planned = True
        self._settle(number)

    def add(self, share: PricingUnit, entry: Entry, seconds: Mapping[str, float]) -> None:
        number, model = share.scenarios[0] // self.size, share.partition.model or ""
        self._journal.add(
            str(number), {"values": entry.values, "fits": entry.fits, "seconds": json.dumps([model, seconds]).encode()}
        )
        self._chunks[number].add(entry, model, seconds)
        self._chunks[number].waiting -= entry.cells
        self._settle(number)

    def _ask(self, call: Call) -> None:
        """With no sweep, the driver has nothing else left to do."""
        if len(self._job.scenarios) > 1:
            self.calls.append(call)
        else:
            self.encoded(call, call.here(), {})

    def _settle(self, number: int) -> None:
        if (chunk := self._chunks[number]).is_priced:
            groups = self._layouts.keys() & (ROOT, TOTALS, MODEL_TOTALS, OUTCOMES)
            kept, layouts = KeptOutcomes(chunk.digests, chunk.kept), {group: self._layouts[group] for group in groups}
            arguments = self._reducer, chunk.accounts, chunk.values, kept, layouts
            call = Call("write", encode_results, arguments, number, is_urgent=True)
            chunk.accounts, chunk.values, chunk.kept, chunk.digests = [], [], [], []
            self._ask(call)

    def encoded(self, call: Call, result: Encoded, seconds: Mapping[str, float]) -> None:
        self.seconds["write", ""] += seconds.get("write", 0)
        self._writer.write_chunks(result.files, self._tables.files)
        if call.key != _TABLES:
            self._chunks[call.key].counts = result.counts
        elif self._tabled is not None:
            files = self._tables.files | result.files
            self._tables = Encoded({name: files[name] for name in self._open_chunks(result.counts)}, result.counts)
            self._count_as_written(self._tabled)
            self._tabled = None
        self._ask_for_tables()

    def _ask_for_tables(self) -> None:
        """Each row's place depends on all before it, so one call runs at a time, for all the chunks that are ready."""
        end = next(n for n in count(self.written) if n not in self._chunks or self._chunks[n].counts is None)
        if self._tabled is not None or not (ready := range(self.written, end)):
            return
        if not any(fits := [self._chunks[number].fits for number in ready]):
            self._count_as_written(ready)
            return
        names = {n: self._job.scenarios[n].name for number in ready for n in self.scenarios(number)}
        self._tabled, layouts = ready, {group: self._layouts[group] for group in TABLES}
        self._ask(Call("write", encode_tables, (fits, names, layouts, self._tables), _TABLES, is_urgent=True))

    def _count_as_written(self, numbers: range) -> None:
        for chunk in map(self._chunks.pop, numbers):
            self._cells.update(chunk.counts)
            self._add_seconds(chunk.seconds)
            self._reused += chunk.reused
        self.written = numbers.stop
        self._record_progress()
        for number in numbers:
            self._journal.forget(str(number))

    def finish(self, tables: Mapping[str, Mapping[str, Any]], attributes: Mapping[str, Any]) -> None:
        """`tables` are the last groups' columns."""
        assert not self.scenarios(self.written)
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
