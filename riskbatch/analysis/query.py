"""This module queries a store for a table. It reads only the chunks that hold the chosen cells."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from riskbatch.analysis.caveat_tables import caveat_rows
from riskbatch.analysis.selection import NO_BOOK, Selection
from riskbatch.errors import InputError
from riskbatch.labels import PRIMARY
from riskbatch.numerics.arrays import Ints
from riskbatch.scenarios.bumps import LADDERS
from riskbatch.storage.location import Location
from riskbatch.storage.reading import open_results, results_attributes
from riskbatch.storage.schema import MODEL_TOTALS, TOTALS

_TRADE_LABELS = ("book", "currency", "trade_type")


@dataclass(frozen=True)
class Query:
    """A query chooses a store's cells. Each filter is a list of labels, or of patterns with * and ?."""

    store: str
    measures: Sequence[str] = ("pv",)
    scenarios: Sequence[str] = ("base",)
    models: Sequence[str] = (PRIMARY,)
    trades: Sequence[str] = ()
    labels: Mapping[str, Sequence[str]] = field(default_factory=dict)  # by coordinate, such as book or tag_desk
    by: Sequence[str] | None = None  # what to group by; None keeps each trade
    allow_incomplete: bool = False
    unmatched: dict[tuple[str, str], InputError] | None = None  # as in `Selection`

    @cached_property
    def results(self) -> xr.Dataset:
        results_attributes(Location.of(self.store), self.allow_incomplete)
        return self.selection.with_tags(open_results(self.store, allow_incomplete=self.allow_incomplete), self.by)

    @cached_property
    def selection(self) -> Selection:
        return Selection(self.store, self.trades, self.labels, self.unmatched)

    @cached_property
    def _trade_coordinates(self) -> list[str]:
        return Selection.labels_of(self.results)

    @cached_property
    def _measures(self) -> list[str]:
        names = [str(name) for name, each in self.results.data_vars.variables.items() if each.dtype.kind == "f"]
        for name in self.measures:
            self.selection.known("measure", name, names)
        if len({frozenset(self.results[name].dims) - {"model"} for name in self.measures}) > 1:
            raise InputError.at(self.store, "these measures have different dimensions; ask for them one kind at a time")
        return list(dict.fromkeys(self.measures))

    def _named_models(self) -> Ints:
        return self.selection.matching(
            "model", self.results.model.values, [each for each in self.models if each != PRIMARY]
        )

    def _with_errors(self, data: xr.Dataset) -> list[str]:
        return [each for name in self._measures for each in (name, f"{name}_stderr") if each in data]

    def _table(self, data: xr.Dataset) -> pd.DataFrame:
        dims = max((data[name].dims for name in self._measures), key=len)
        return data.reset_coords(drop=True).to_dataframe(dim_order=dims).reset_index()

    def picks(self) -> list[tuple[str, str, Ints]]:
        """Return the chosen cells as triples of a label for the table, a model, and the trades to read under it."""
        results, trades = self.results, self.selection.trades_of(self.results)
        picks = [(model, model, trades) for model in results.model.values[self._named_models()]]
        primary_models = results.primary_model.values[trades]
        return picks + [
            (PRIMARY, model, trades[primary_models == model])
            for model in dict.fromkeys(primary_models)
            if PRIMARY in self.models
        ]

    def with_labels(self, table: pd.DataFrame, places: Ints) -> pd.DataFrame:
        names = [name for name in dict.fromkeys([*_TRADE_LABELS, *(self.by or ())]) if name != "trade"]
        return table.assign(**{name: self.results.variables[name].values[places] for name in names})

    def _caveat_cells(self, model: str, trades: Ints) -> Iterator[pd.DataFrame]:
        """Yield the cells that may have a caveat, chunk by chunk, since a sweep's text is large."""
        results, size = self.results, self.results.pv.encoding["preferred_chunks"]["scenario"]
        scenarios = self.selection.matching("scenario", results.scenario.values, self.scenarios)
        for chunk in np.split(scenarios, np.flatnonzero(np.diff(scenarios // size)) + 1):
            name = "doubts" if "doubts" in results else "message"
            cells = results[list({"pv", "message", name})].sel(model=model).isel(scenario=chunk, trade=trades)
            is_priced, doubts = ~np.isnan(cells.pv.values), cells[name].values
            rows, places = np.nonzero((doubts != "") | ~is_priced)
            texts = {
                each: cells[each].values[rows, places] if len(rows) else doubts[rows, places]
                for each in {name, "message"}
            }
            labels = {"scenario": cells.scenario.values[rows], "trade": cells.trade.values[places]}
            table = pd.DataFrame(labels | {"is_priced": is_priced[rows, places]} | texts)
            yield self.with_labels(table, trades[places])

    def caveats(self) -> pd.DataFrame:
        """Return a row for each reason that one of the chosen cells is unpriced or in doubt."""
        cells = pd.concat(
            table.assign(model=label)
            for label, model, trades in self.picks()
            for table in self._caveat_cells(model, trades)
        )
        cells = cells[["scenario", "model", *cells.columns.drop(["scenario", "model"])]]
        return caveat_rows(cells if self.by is None else cells.assign(book=cells.book.replace("", NO_BOOK)))

    def _cells(self) -> pd.DataFrame:
        results = self.results
        scenarios = self.selection.matching("scenario", results.scenario.values, self.scenarios)
        names, parts = self._with_errors(results), []
        picks: Sequence[tuple[str | None, str | None, Ints]] = [(None, None, self.selection.trades_of(results))]
        leading = max(self._measures, key=lambda name: results[name].ndim)
        if "model" in results[leading].dims:
            picks = self.picks()
        for label, model, chosen in picks:
            data = results.isel(scenario=scenarios, trade=chosen)
            data = data if model is None else data.sel(model=model)
            part = data[names].load()
            # Text is slow to read, and only a cell with no value needs its reason.
            if model is not None and (lost := part[leading].isnull().any(set(part.dims) - {"scenario"}).values).any():
                part = part.merge(
                    data[["status", "message"]].isel(scenario=lost).load(), join="left", compat="override"
                )
            table = self._table(part)
            table["place"] = chosen[pd.Index(data.trade.values).get_indexer(table.trade)]
            parts.append(table if label is None else table.assign(model=label, priced_by=model))
        table = pd.concat(parts, ignore_index=True)
        table = self.with_labels(table, table.place.to_numpy())
        if "status" in table:
            table[["status", "message"]] = table[["status", "message"]].where(table[leading].isna(), None)
            table = table.fillna({"status": "ok", "message": ""})
        order = {name: n for n, name in enumerate(results.scenario.values)}
        table = table.assign(order=table.scenario.map(order)).sort_values(["order", "place"], kind="stable")
        return table.drop(columns=["order", "place"], errors="ignore")

    def _stored_totals(self, by: Sequence[str]) -> pd.DataFrame | None:
        """Return the run's stored totals if they answer this query, or else None.

        Only they know a sum's standard error.
        """
        filters = {name for name, patterns in self.labels.items() if patterns}
        if self.trades or not {*by, *filters} <= {"book", "currency"} or ("book" in filters and "book" not in by):
            return None
        totals = open_results(self.store, group=TOTALS, allow_incomplete=self.allow_incomplete)
        books = np.asarray(self.results.book.values, object)
        if not set(self._measures) <= set(totals.data_vars) or ("book" in by and "book" not in filters and "" in books):
            return None
        named = (
            self.selection.matching("book", totals.book.values[1:], self.labels.get("book") or ["*"])
            if "book" in by
            else [-1]
        )
        places = {
            "scenario": self.selection.matching("scenario", totals.scenario.values, self.scenarios),
            "book": np.add(named, 1),
            "currency": self.selection.matching(
                "currency", totals.currency.values, self.labels.get("currency") or ["*"]
            ),
        }
        names = [*self._with_errors(totals), "trades", "missing"]
        tables = (
            [self._table(totals[names].isel(places).load()).assign(model=PRIMARY)] if PRIMARY in self.models else []
        )
        if len(models := self._named_models()):
            by_model = open_results(self.store, group=MODEL_TOTALS, allow_incomplete=self.allow_incomplete)
            tables.append(self._table(by_model[names].isel(places | {"model": models}).load()))
        table = pd.concat(tables)
        table = table[table.trades + table.missing > 0]
        return table if "book" in by else table.drop(columns="book")

    def _grouped(self, by: Sequence[str]) -> pd.DataFrame:
        """Sum the cells by these labels, and never across currencies.

        A sum has a standard error only if at most one of its trades does.
        """
        table, first = self._cells(), self._measures[0]
        keys = [
            name for name in dict.fromkeys(["scenario", "model", *by, "currency", *LADDERS.values()]) if name in table
        ]
        table = table.assign(
            trades=table[first].notna(), missing=table[first].isna(), book=table.book.replace("", NO_BOOK)
        )
        groups = table.groupby(keys, sort=False)
        sums = groups[[*self._with_errors(self.results), "trades", "missing"]].sum(min_count=1)
        for name in (name for name in sums if str(name).endswith("_stderr")):
            sums[name] = sums[name].where(table[name].gt(0).groupby([table[key] for key in keys], sort=False).sum() < 2)
        return sums.reset_index()

    def table(self) -> pd.DataFrame:
        for name in self.by or ():
            self.selection.known("label", name, self._trade_coordinates)
        assert self._measures
        table = self._cells() if self.by is None else self._stored_totals(self.by)
        table = self._grouped(self.by or ()) if table is None else table
        if set(LADDERS.values()) & set(table):
            if not len(table):
                raise InputError.at(self.store, f"the run did not compute {self._measures[0]}")
            table = table[table[self._measures[0]] != 0]
        last = [name for name in table if table[name].dtype.kind in "fi" or name in ("status", "message")]
        first = [name for name in ("scenario", "model") if name in table]
        return table[[*first, *(name for name in table if name not in (*first, *last)), *last]].reset_index(drop=True)
