"""Taking from an earlier store the outcomes of the cells whose inputs are the same."""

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


def _obstacle(arrays: Arrays, attributes: Mapping[str, Any]) -> str | None:
    theirs, ours = attributes.get("versions", {}), versions()
    names = [name for name in ("riskbatch", *NUMERICAL, "QuantLib") if theirs.get(name) != ours[name]]
    if names:
        return "it is from another build, with " + " and ".join(f"{n} {theirs.get(n)}, not {ours[n]}" for n in names)
    if not attributes.get("complete"):
        return "it is unfinished"
    return None if _SAMPLES in arrays else "its job set batch.reusable to false"


def _renumbered(outcome: Outcome | StackedOutcome, rows: list[int], trades: list[int]) -> Outcome | StackedOutcome:
    def moved(by_trade: dict[int, Any]) -> dict[int, Any]:
        return {new: by_trade[old] for old, new in zip(taken.trades, trades, strict=True) if old in by_trade}

    taken, said = outcome.take(rows), outcome.remarks
    remarks = Remarks({}, moved(said.calibrations), moved(said.risk_shares), moved(said.notes))
    return replace(taken, trades=trades, remarks=remarks)


def _in_scenarios(fit: Fit, rows: list[int]) -> Fit:
    """Of a stack's."""

    def chosen(values: Any) -> Any:
        return values[rows] if np.ndim(values) > 1 else values

    arrays: dict[str, Any] = {name: chosen(each) for name, each in vars(fit).items() if isinstance(each, np.ndarray)}
    return replace(
        fit, parameters={name: (times, chosen(own)) for name, (times, own) in fit.parameters.items()}, **arrays
    )


class _EarlierChunk(NamedTuple):
    digests: Sequence[CellDigests]
    entries: list[tuple[list[Priced], list[StoredFit]]]


class _Match(NamedTuple):
    """Between a part of the earlier run and one of this."""

    is_later: bool
    scenarios: dict[int, int]  # this run's, by the earlier run's
    trades: dict[str, dict[int, list[int]]]  # by model: this run's, by one of the earlier run's

    @classmethod
    def of(cls, old: CellDigests, new: CellDigests, numbers: Mapping[int, int]) -> "_Match":
        """`numbers` are the earlier run's for this one's scenarios."""
        had = set(old.scenarios) if old.is_later == new.is_later else set()
        scenarios = {numbers[n]: n for n, shocks in new.scenarios if (numbers.get(n), shocks) in had}
        trades: dict[str, dict[int, list[int]]] = {}
        for model, cells in new.cells.items() if scenarios else ():
            earlier, trades[model] = {own: n for n, own in old.cells.get(model, {}).items()}, defaultdict(list)
            for trade in (trade for trade, own in cells.items() if own in earlier):
                trades[model][earlier[cells[trade]]].append(trade)
        return cls(new.is_later, scenarios, trades)

    def taken(self, priced: Priced, done: Done) -> Iterator[Priced]:
        """A cell that failed is tried again, since its worker may have been at fault."""
        outcome, known = priced.outcome, self.trades.get(priced.outcome.model or "", {})
        places = [(row, self.scenarios[old]) for row, old in enumerate(priced.scenarios) if old in self.scenarios]
        if priced.is_later != self.is_later or not places:
            return
        live = [(row, old) for row, old in enumerate(outcome.trades) if old not in outcome.remarks.failures]
        pairs, alike = {new: row for row, old in live for new in known.get(old, ())}, defaultdict(list)
        for row, scenario in places:
            alike[frozenset(pairs.keys() & done.get((scenario, self.is_later, outcome.model), ()))].append(
                (row, scenario)
            )
        for finished, own in alike.items():
            if trades := [trade for trade in pairs if trade not in finished]:
                part = _renumbered(outcome, [pairs[trade] for trade in trades], trades)
                if isinstance(part, StackedOutcome):
                    part = replace(part, outputs=part.outputs[:, [row for row, _ in own]])
                yield Priced(tuple(scenario for _, scenario in own), part, self.is_later)

    def fits(self, fitted: Sequence[StoredFit], needed: Mapping[int, set[str]]) -> Iterator[StoredFit]:
        """`needed` are the calibrations' names, by this run's scenario."""
        for each in fitted:
            numbers = [self.scenarios.get(old, -1) for old in each.scenarios]
            if rows := [row for row, number in enumerate(numbers) if each.name in needed.get(number, ())]:
                yield each._replace(scenarios=tuple(numbers[row] for row in rows), fit=_in_scenarios(each.fit, rows))


class EarlierRun:
    def __init__(self, arrays: Arrays, job: Job, note: Callable[[str], None]) -> None:
        self._arrays, self._note, self._size = arrays, note, arrays.array("pv").chunks[0]
        earlier = {name: n for n, name in enumerate(arrays.read("scenario"))}
        self._numbers = {n: earlier[each.name] for n, each in enumerate(job.scenarios) if each.name in earlier}
        self._chunk = lru_cache(maxsize=2)(self._read_chunk)

    @classmethod
    def open(cls, location: Location, job: Job, note: Callable[[str], None]) -> "EarlierRun | None":
        """None, with a note, for a store that cannot be reused. Raises InputError if there is no store."""
        try:
            attributes, arrays = results_attributes(location, allow_incomplete=True), Arrays(location)
            if why := _obstacle(arrays, attributes):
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
        """Each with its model. Their cells are added to `done`."""
        cells = {(group.model, cell.trade): cell for group, own in plan.cells.items() if group.model for cell in own}
        numbers = {self._numbers[n] // self._size for n, _ in digests.scenarios if n in self._numbers}
        for chunk in map(self._chunk, sorted(numbers) if cells else ()):
            matches = [_Match.of(old, digests, self._numbers) for old in chunk.digests]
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
        """Empty if it has no such group, or that is damaged."""
        try:
            return self._arrays.table(group)
        except RunError as error:
            self._note(f"a part of {self._arrays.location} is not reused, and is worked out again: {error}")
            return {}
