"""A run can take from an earlier store the outcomes of the cells whose inputs have not changed."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from riskbatch.batch.identity import NUMERICAL, versions
from riskbatch.batch.journal_entries import Entry, entry_with, fitted_in, priced_in
from riskbatch.batch.kept_outcomes import OUTCOMES, KeptOutcomes
from riskbatch.engine.calibrating.calibrations import calibration_name
from riskbatch.engine.planning.digests import CellDigests
from riskbatch.engine.planning.plan import Plan
from riskbatch.engine.reducing.calibration_tables import StoredFit
from riskbatch.engine.scheduling.pricing_units import Done
from riskbatch.engine.valuing.outcomes import Outcome, Priced, Remarks, StackedOutcome
from riskbatch.errors import RunError
from riskbatch.job.job import Job
from riskbatch.models.contract import Fit
from riskbatch.storage.location import Location
from riskbatch.storage.reading import results_attributes
from riskbatch.storage.tables import Arrays

_SAMPLES = f"{OUTCOMES}/samples"


def _why_not_reusable(arrays: Arrays, attributes: Mapping[str, Any]) -> str | None:
    theirs, ours = attributes.get("versions", {}), versions()
    names = [name for name in ("riskbatch", *NUMERICAL, "QuantLib") if theirs.get(name) != ours[name]]
    if names:
        return "it is from another build, with " + " and ".join(f"{n} {theirs.get(n)}, not {ours[n]}" for n in names)
    if not attributes.get("complete"):
        return "it is unfinished"
    return None if _SAMPLES in arrays else "its job set batch.reusable to false"


def _renumbered(outcome: Outcome | StackedOutcome, rows: list[int], trades: list[int]) -> Outcome | StackedOutcome:
    """Return these rows of an outcome, under this run's numbers for their trades."""

    def moved(by_trade: dict[int, Any]) -> dict[int, Any]:
        return {new: by_trade[old] for old, new in zip(taken.trades, trades, strict=True) if old in by_trade}

    taken, old_remarks = outcome.take(rows), outcome.remarks
    remarks = Remarks({}, moved(old_remarks.calibrations), moved(old_remarks.risk_shares), moved(old_remarks.notes))
    return replace(taken, trades=trades, remarks=remarks)


def _in_scenarios(fit: Fit, rows: list[int]) -> Fit:
    """Return a fit that is stacked over scenarios with only these rows. Arrays with no scenario axis stay whole."""

    def chosen(values: Any) -> Any:
        return values[rows] if np.ndim(values) > 1 else values

    arrays: dict[str, Any] = {name: chosen(each) for name, each in vars(fit).items() if isinstance(each, np.ndarray)}
    return replace(
        fit, parameters={name: (times, chosen(levels)) for name, (times, levels) in fit.parameters.items()}, **arrays
    )


class _EarlierChunk(NamedTuple):
    digests: Sequence[CellDigests]
    entries: list[tuple[list[Priced], list[StoredFit]]]


class _Match(NamedTuple):
    """A match pairs the scenarios and cells that have the same digests in a part of the earlier run and of this one."""

    is_later: bool
    scenarios: dict[int, int]  # from the earlier run's number to this run's
    trades: dict[str, dict[int, list[int]]]  # by model: from an earlier trade to this run's trades that equal it

    @classmethod
    def of(cls, old: CellDigests, new: CellDigests, earlier_numbers: Mapping[int, int]) -> "_Match":
        """Match two parts' digests. `earlier_numbers` maps this run's scenario numbers to the earlier run's."""
        old_scenarios = set(old.scenarios) if old.is_later == new.is_later else set()
        scenarios = {
            earlier_numbers[n]: n for n, shocks in new.scenarios if (earlier_numbers.get(n), shocks) in old_scenarios
        }
        trades: dict[str, dict[int, list[int]]] = {}
        for model, cells in new.cells.items() if scenarios else ():
            earlier, trades[model] = {digest: n for n, digest in old.cells.get(model, {}).items()}, defaultdict(list)
            for trade in (trade for trade, digest in cells.items() if digest in earlier):
                trades[model][earlier[cells[trade]]].append(trade)
        return cls(new.is_later, scenarios, trades)

    def taken(self, priced: Priced, done: Done) -> Iterator[Priced]:
        """Yield the parts of an earlier outcome that this run needs and has not `done`, renumbered for this run.

        A cell that failed is left to be priced again, since its worker may have been at fault.
        """
        outcome, new_trades = priced.outcome, self.trades.get(priced.outcome.model or "", {})
        places = [(row, self.scenarios[old]) for row, old in enumerate(priced.scenarios) if old in self.scenarios]
        if priced.is_later != self.is_later or not places:
            return
        succeeded = [(row, old) for row, old in enumerate(outcome.trades) if old not in outcome.remarks.failures]
        row_of_trade, by_finished = (
            {new: row for row, old in succeeded for new in new_trades.get(old, ())},
            defaultdict(list),
        )
        for row, scenario in places:
            by_finished[frozenset(row_of_trade.keys() & done.get((scenario, self.is_later, outcome.model), ()))].append(
                (row, scenario)
            )
        for finished, group in by_finished.items():
            if trades := [trade for trade in row_of_trade if trade not in finished]:
                part = _renumbered(outcome, [row_of_trade[trade] for trade in trades], trades)
                if isinstance(part, StackedOutcome):
                    part = replace(part, outputs=part.outputs[:, [row for row, _ in group]])
                yield Priced(tuple(scenario for _, scenario in group), part, self.is_later)

    def fits(self, fitted: Sequence[StoredFit], needed: Mapping[int, set[str]]) -> Iterator[StoredFit]:
        """Yield the earlier fits that this run needs. `needed` has the calibrations' names, by this run's scenario."""
        for stored in fitted:
            numbers = [self.scenarios.get(old, -1) for old in stored.scenarios]
            if rows := [row for row, number in enumerate(numbers) if stored.name in needed.get(number, ())]:
                yield stored._replace(
                    scenarios=tuple(numbers[row] for row in rows), fit=_in_scenarios(stored.fit, rows)
                )


class EarlierRun:
    """An earlier run is a finished store from the same build, which kept its outcomes for reuse."""

    def __init__(self, arrays: Arrays, job: Job, note: Callable[[str], None]) -> None:
        self._arrays, self._note, self._chunk_size = arrays, note, arrays.array("pv").chunks[0]
        earlier = {name: n for n, name in enumerate(arrays.read("scenario"))}
        self._earlier_scenarios = {
            n: earlier[each.name] for n, each in enumerate(job.scenarios) if each.name in earlier
        }
        self._chunk = lru_cache(maxsize=2)(self._read_chunk)

    @classmethod
    def open(cls, location: Location, job: Job, note: Callable[[str], None]) -> "EarlierRun | None":
        """Open a store, or return None with a note if it cannot be reused. Raise InputError if there is none."""
        try:
            attributes, arrays = results_attributes(location, allow_incomplete=True), Arrays(location)
            if why := _why_not_reusable(arrays, attributes):
                raise RunError(why)
            return cls(arrays, job, note)
        except RunError as error:
            note(f"{location} is not reused, and every cell is priced: {error}")
            return None

    def _read_chunk(self, number: int) -> _EarlierChunk:
        try:
            kept = KeptOutcomes.decoded(self._arrays.read(_SAMPLES, slice(number, number + 1))[0])
        except RunError as error:
            self._note(f"a part of {self._arrays.location} is not reused, and is priced again: {error}")
            return _EarlierChunk([], [])
        entries = [
            (list(priced_in(each.values)), list(fitted_in(each.fits)) if each.fits else []) for each in kept.entries
        ]
        return _EarlierChunk(kept.digests, entries)

    def entries(self, digests: CellDigests, plan: Plan, done: Done) -> Iterator[tuple[str, Entry]]:
        """Yield a model's name and an entry for each batch of reusable cells, and add those cells to `done`."""
        cells = {
            (group.model, cell.trade): cell for group, planned in plan.cells.items() if group.model for cell in planned
        }
        numbers = {
            self._earlier_scenarios[n] // self._chunk_size for n, _ in digests.scenarios if n in self._earlier_scenarios
        }
        for chunk in map(self._chunk, sorted(numbers) if cells else ()):
            matches = [_Match.of(old, digests, self._earlier_scenarios) for old in chunk.digests]
            for match, (priced, fitted) in product(filter(lambda match: match.scenarios, matches), chunk.entries):
                if not (taken := [part for each in priced for part in match.taken(each, done)]):
                    continue
                model, needed = taken[0].outcome.model or "", defaultdict[int, set[str]](set)
                for scenarios, outcome, is_later in taken:
                    scopes = {scope for trade in outcome.trades for scope in cells[model, trade].scopes}
                    names = {calibration_name(model, scope) for scope in scopes}
                    for scenario in scenarios:
                        done[scenario, is_later, model].update(outcome.trades)
                        needed[scenario] |= names
                yield model, entry_with(taken, [] if match.is_later else list(match.fits(fitted, needed)))

    def table(self, group: str) -> dict[str, Any]:
        """Return a group's columns, or none if the store lacks that group or it is damaged."""
        try:
            return self._arrays.table(group)
        except RunError as error:
            self._note(f"a part of {self._arrays.location} is not reused, and is worked out again: {error}")
            return {}
