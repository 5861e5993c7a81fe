"""This module reads a job's scenarios: shipped libraries, files of them, grids, tables and histories."""

import itertools
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import ValidationError

from riskbatch import limits
from riskbatch.errors import InputError, Place, Problem, gathering, suggestion
from riskbatch.files.cells import text_of
from riskbatch.files.sources import Source, is_frame
from riskbatch.files.tables import Table
from riskbatch.files.validation import validate
from riskbatch.files.workbooks import Sheets
from riskbatch.files.yaml_file import Document, KeyPath
from riskbatch.market.conventions.dates import iso
from riskbatch.market.conventions.indices import canonical_name
from riskbatch.market.market_data import MarketData
from riskbatch.market.quotes import SPREAD_OPTION_KINDS, VOLATILITY_KINDS, Quote
from riskbatch.market.suspects.moves import contradicted_moves, may_be_contradicted, spot_jump
from riskbatch.models.contract import ModelSettings
from riskbatch.models.units import parse_rate
from riskbatch.readers.context import Reading
from riskbatch.readers.histories import HistoryDay
from riskbatch.readers.native.history_values import aligned_days, with_fx_as_held
from riskbatch.readers.native.model_sets import named_document
from riskbatch.readers.native.scenario_tables import (
    FILTERS,
    names_more_than,
    scenario_table,
    shock_rows,
    starts_with_more_than,
)
from riskbatch.readers.native.shock_keys import nested, set_twice
from riskbatch.scenarios.fx_forwards import own_moves, with_missing_forwards
from riskbatch.scenarios.shocks import BASE, IN_BP, DayMoves, Scenario, Shock

_KEYS = ("name", "grid", "table", "history", "volatilities", "with", "note")


class OverLimit(InputError):
    """The sweeps are too large, so nothing more of the job is worth reading."""


class _Sweep(NamedTuple):
    """A sweep is counted first. Its scenarios are made only if all the sweeps together are within the limits."""

    scenarios: Callable[[], Iterator[Scenario]]
    given: Mapping[str, Any]
    document: Document
    path: KeyPath
    name: str


def _label(key: str, value: float) -> str:
    return f"{key}={1e4 * value:+.10g}bp" if key in IN_BP else f"{key}={value:.10g}"


@dataclass
class SweepReader:
    folder: Path
    reading: Reading
    models: Mapping[str, ModelSettings]
    markets: Mapping[str, MarketData]
    open: Callable[..., list[Source]]  # it takes what the job lists, and optionally a `Watch`
    read_days: Callable[[list[Source]], dict[int, HistoryDay]]
    spots: Sequence[Quote] = ()  # that convert the totals
    cells: int = 1  # of results, for each scenario
    _count: int = 0

    def _problem(self, document: Document, path: KeyPath, cause: str) -> None:
        self.reading.problems.append(
            Problem(document.place(*path), f"{'.'.join(map(str, path)) or 'scenarios'}: {cause}")
        )

    @cached_property
    def _quotes(self) -> list[Quote]:
        return [*(quote for data in self.markets.values() for quote in data.quotes), *self.spots]

    def _room(self) -> int:
        """Return how many more scenarios the limits allow. The base scenario's cells count too."""
        return min(limits.SCENARIOS, limits.RESULT_CELLS // max(self.cells, 1) - 1) - self._count

    def _take(self, count: int, document: Document, path: KeyPath) -> None:
        if count > self._room():
            cause = (
                f"the sweeps are over the limit of {limits.SCENARIOS:,} scenarios in a job"
                if self._count + count > limits.SCENARIOS
                else f"the results would be over the limit of {limits.RESULT_CELLS:,} cells"
            )
            raise OverLimit.at(document.place(*path), cause)
        self._count += count

    def _is_cross_basis(self, name: str) -> bool:
        layouts = (data.curve_by_name[name] for data in self.markets.values() if name in data.curve_by_name)
        return any(layout.cross and not own_moves(layout).any() for layout in layouts)

    def _lacks_spreads(self, name: str) -> bool:
        layouts = [data.curve_by_name[name] for data in self.markets.values() if name in data.curve_by_name]
        return bool(layouts) and not any(layout.is_basis.any() for layout in layouts)

    def _shocks(self, given: Any, document: Document, path: KeyPath) -> tuple[Shock, ...]:
        entries = list(enumerate(given)) if isinstance(given, list) else [(None, given or {})]
        shocks = []
        for n, entry in entries:
            entry_path = path if n is None else (*path, n)
            try:
                keys = nested(entry) if isinstance(entry, Mapping) else entry
            except ValueError as error:
                self._problem(document, entry_path, str(error))
                continue
            if (shock := validate(Shock, keys, document, entry_path, self.reading.problems)) is None:
                continue
            if shock.rates and len({tenor.years for tenor in shock.rates}) < len(keys["rates"]):
                self._problem(document, entry_path, f"rates: two of {', '.join(keys['rates'])} are the same tenor")
            shocks.append(shock)
            indices = {index for data in self.markets.values() for index in (*data.indices, *data.curve_by_name)}
            if shock.index and canonical_name(shock.index) not in indices:
                self._problem(
                    document, entry_path, f"the market has no '{shock.index}'{suggestion(shock.index, indices)}"
                )
            name = canonical_name(shock.index or "")
            moves_rates = shock.parallel or shock.twist or shock.rates or shock.zero_rates
            if shock.basis_spread and self._lacks_spreads(name):
                self._problem(document, entry_path, f"{name} is built on no spread that basis_spread moves")
            if (moves_rates or "basis_spread" not in shock.model_fields_set) and self._is_cross_basis(name):
                cause = f"{name} is built on spreads, which only basis_spread moves"
                self._problem(document, entry_path, cause)
            if shock.currency and not re.fullmatch("[A-Za-z]{3}", shock.currency):
                self._problem(document, entry_path, f"'{shock.currency}' is not a three-letter currency code")
            elif shock.currency and shock.currency.upper() not in self.markets:
                self.reading.notes.append(f"a scenario shocks {shock.currency}, which no trade is in")
            converted = (
                {name for quote in self._quotes if quote.kind == "fx_spot" for name in quote.pair} if shock.fx else ()
            )
            self.reading.notes.extend(
                f"a scenario shocks the FX rate of {name}, which converts no trade or total"
                for name in shock.fx
                if name not in converted
            )
            if shock.correlation and self.markets and not any(data.spreads for data in self.markets.values()):
                self._problem(
                    document, entry_path, "the market has no correlation quote to move; shock correlation_decay"
                )
            alone = Scenario("", (shock,))
            try:
                alone.check_names(self.models)
                for name, settings in self.models.items():
                    alone.with_settings(name, settings)
            except ValidationError as error:
                first = error.errors()[0]
                self._problem(document, entry_path, f"{'.'.join(map(str, first['loc'][:1]))}: {first['msg']}")
            except ValueError as error:
                self._problem(document, entry_path, str(error))
        return tuple(shocks)

    def _grid(self, axes: Mapping[Any, list[Any]], document: Document, path: KeyPath) -> Iterator[Scenario]:
        try:
            numbers = {str(key): [parse_rate(each) for each in values] for key, values in axes.items()}
            if not all(isinstance(each, int | float) for values in numbers.values() for each in values):
                raise ValueError("a grid's values are numbers; name other shocks in a table")
        except ValueError as error:
            self._problem(document, path, str(error))
            return
        shocks = [
            [(key, each, self._shocks({key: each}, document, path)) for each in own] for key, own in numbers.items()
        ]
        for point in itertools.product(*shocks):
            yield Scenario(
                ",".join(_label(key, value) for key, value, _ in point),
                tuple(shock for _, _, own in point for shock in own),
                axes={key.replace(".", "_"): float(value) for key, value, _ in point},
            )

    def _named(self, given: Mapping[Any, Any], document: Document, path: KeyPath) -> Iterator[Scenario]:
        for name, shocks in given.items():
            yield Scenario(str(name), self._shocks(shocks, document, (*path, name)))

    def _tabled(self, tables: Sequence[Table]) -> Iterator[Scenario]:
        rows, places = dict[str, tuple[Shock, ...]](), dict[tuple[str, ...], Place]()
        for row in (row for table in tables for row in shock_rows(table, self.reading)):
            if row.flaw or "scenario" not in row.cells:
                self.reading.problems.append(Problem(row.place, row.flaw or "the scenario has no name"))
                continue
            entry = dict(row.cells)
            name, columns = entry.pop("scenario"), {(key.split(".")[0],): row.place.at(key) for key in entry}
            rows[name] = rows.get(name, ()) + self._shocks(entry, Document(str(row.place), entry, columns), ())  # type: ignore[arg-type]
            moved = (name, *(f"{key}={cell}" if key in FILTERS else key for key, cell in entry.items()))
            if (first := places.setdefault(moved, row.place)) is not row.place:
                self.reading.guesses.append(
                    f"{row.place}: '{name}' has such a shock at {first} too, and the two add up"
                )
        yield from (Scenario(name, shocks) for name, shocks in rows.items())

    def _history(
        self, days: Mapping[int, HistoryDay], relative: bool, document: Document, path: KeyPath
    ) -> Iterator[Scenario]:
        kinds = {quote.label: quote.kind for quote in self._quotes}
        if len(days) < 2:
            self._problem(document, path, "it needs the markets of at least two dates")
        places = {label: n for n, label in enumerate(kinds)}
        scaled = ("fx_spot", *(*VOLATILITY_KINDS, *SPREAD_OPTION_KINDS) * relative)
        is_scaled = np.array([*(kind in scaled for kind in kinds.values()), False])
        rows = {currency: np.array([places[label] for label in data.labels]) for currency, data in self.markets.items()}
        spots = {quote.index: places[quote.label] for quote in self._quotes if quote.kind == "fx_spot"}
        try:
            aligned = with_fx_as_held(list(aligned_days(days, kinds, relative)), days, self._quotes, self.reading.pairs)
        except ValueError as error:
            self._problem(document, path, str(error))
            return
        if len(aligned) < 2:
            return
        dates, values = [date for date, _ in aligned], np.array([day for _, day in aligned])
        all_changes = np.diff(values, axis=0)
        shared = ~np.isnan(all_changes)
        all_factors = np.divide(values[1:], values[:-1], out=np.ones(shared.shape), where=shared & is_scaled)
        np.copyto(all_changes, 0.0, where=~shared | is_scaled)
        has_gap, is_whole = np.any(~shared, axis=0), np.all(shared[:, :-1], axis=1) & bool(kinds)
        watched = {name: may_be_contradicted(data, values[:, rows[name]]) for name, data in self.markets.items()}
        for n, (first, second) in enumerate(itertools.pairwise(dates)):
            factors, changes, is_shared = all_factors[n], all_changes[n], shared[n]
            if not (is_whole[n] or is_shared.any()):
                self._problem(document, path, f"{iso(first)} and {iso(second)} share no quote with the job's market")
            for name, data in self.markets.items() if not is_whole[n] else ():
                changes[rows[name]] = with_missing_forwards(data, changes[rows[name]], is_shared[rows[name]])
            suspects = {
                name: tuple(
                    contradicted_moves(data, values[n, rows[name]], values[n + 1, rows[name]], iso(second))
                    if watched[name][n]
                    else ()
                )
                for name, data in self.markets.items()
            }
            self.reading.notes.extend(
                f"suspect: {suspect.why}" for in_currency in suspects.values() for suspect in in_currency
            )
            jumps = (spot_jump(pair, factors[place], iso(second)) for pair, place in spots.items())
            self.reading.notes.extend(f"suspect: {why}" for why in jumps if why)  # some convert only the totals
            yield Scenario(iso(second), moves=DayMoves(places, factors, changes), suspects=suspects)
        if gaps := list(itertools.compress(kinds, has_gap)):
            self.reading.notes.append(
                f"the history lacks {len(gaps)} quotes on some days, such as {min(gaps)}; they do not move then"
            )
        if still := sorted(pair for pair, place in spots.items() if has_gap[place]):
            self.reading.notes.append(f"the history lacks FX spots on some days: {', '.join(still)}")

    def _tables(self, given: Any, document: Document, path: KeyPath) -> list[Table]:
        tables, names = [], set[str]()

        def watch(sheets: Sheets) -> None:
            if starts_with_more_than(sheets, self.reading, self._room()):
                self._take(self._room() + 1, document, path)

        for source in self.open(given, watch):
            if names_more_than(source, self.reading, self._room() + len(names)):
                self._take(self._room() + 1, document, path)
            tables.append(table := scenario_table(source, self.reading))
            known = len(names)
            names.update(map(text_of, table.column("scenario")))
            self._take(len(names) - known, document, path)
        return tables

    def _counted(
        self, kind: str, given: Mapping[str, Any], document: Document, path: KeyPath
    ) -> Callable[[], Iterator[Scenario]]:
        """Count a sweep against the limits, and return a function that makes its scenarios.

        Raise InputError if it is malformed or too large.
        """
        content = given[kind]
        if content is None or (isinstance(content, Mapping | list | tuple) and not content):
            raise InputError.at(document.place(*path), f"{'.'.join(map(str, path))}: it has no scenarios")
        if kind == "history":
            days = self.read_days(self.open(content))
            self._take(max(len(days) - 1, 0), document, path)
            return partial(self._history, days, given.get("volatilities") == "relative", document, path)
        if kind == "grid":
            if not (isinstance(content, Mapping) and all(isinstance(each, list) and each for each in content.values())):
                cause = "expected a list of values for each shock, as in {parallel: [-50bp, 50bp]}"
                raise InputError.at(document.place(*path), f"{'.'.join(map(str, path))}: {cause}")
            self._take(math.prod(map(len, content.values())), document, path)
            return partial(self._grid, content, document, path)
        if isinstance(content, Mapping):
            self._take(len(content), document, path)
            return partial(self._named, content, document, path)
        return partial(self._tabled, self._tables(content, document, path))

    def _sweeps(self, given: Any, document: Document, path: KeyPath, name: str) -> Iterator[_Sweep]:
        if isinstance(given, list | tuple):
            if not given and not path:
                self._problem(document, path, "the file has no scenarios")
            for n, each in enumerate(given):
                yield from self._sweeps(each, document, (*path, n), name if len(given) == 1 else f"{name} {n + 1}")
            return
        if isinstance(given, str | Path) and path[:1] == ("scenarios",):
            library = None
            with gathering(self.reading.problems):
                library = named_document(str(given), "scenarios", self.folder, document, path)
            yield from self._sweeps(library.content, library, (), Path(given).stem) if library else ()
            return
        given = {"table": given} if is_frame(given) else given
        kinds = [key for key in ("grid", "table", "history") if isinstance(given, Mapping) and key in given]
        for key in (key for key in given if key not in _KEYS) if isinstance(given, Mapping) else ():
            self._problem(document, (*path, key), f"unknown key{suggestion(str(key), _KEYS)}")
        if len(kinds) != 1 or given.get("volatilities", "absolute") not in ("absolute", "relative"):
            self._problem(
                document, path, "a sweep has one of grid, table and history; volatilities is absolute or relative"
            )
            return
        self.reading.notes.extend([str(given["note"])] if "note" in given else [])
        try:
            scenarios = self._counted(kinds[0], given, document, (*path, kinds[0]))
        except OverLimit:
            raise
        except InputError as error:
            self.reading.problems.extend(error.problems)
            return
        yield _Sweep(
            scenarios, given, document, path, str(given.get("name", "history" if kinds == ["history"] else name))
        )

    def _scenarios(self, sweep: _Sweep) -> Iterator[Scenario]:
        given, document, path, has_clash = sweep.given, sweep.document, sweep.path, False
        common = self._shocks(given["with"], document, (*path, "with")) if "with" in given else ()
        for scenario in sweep.scenarios():
            full, shocks = (
                f"{given['name']}: {scenario.name}" if "name" in given else scenario.name,
                scenario.shocks + common,
            )
            if not has_clash and len(shocks) > 1 and (clash := set_twice(shocks)):
                self._problem(document, path, f"'{full}' {clash}; keep one")
                has_clash = True
            yield replace(scenario, name=full, shocks=shocks, sweep=sweep.name)

    def read(self, given: Any, document: Document) -> Sequence[Scenario]:
        """Return the base and every sweep's scenarios.

        Raise OverLimit, before any is made, if there are too many. Other problems go to `reading.problems`.
        """
        scenarios = {BASE: Scenario(BASE)}
        self._take(0, document, ())
        sweeps = list(self._sweeps([] if given is None else given, document, ("scenarios",), "sweep"))
        for scenario in itertools.chain.from_iterable(map(self._scenarios, sweeps)):
            if scenario.name in scenarios:
                self._problem(
                    document, ("scenarios",), f"'{scenario.name}' comes twice; give a sweep a name, to prefix its own"
                )
            scenarios[scenario.name] = scenario
        return list(scenarios.values())
