"""Asking a store for a table. Only the chunks that hold the chosen cells are read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from riskbatch.errors import InputError, suggestion
from riskbatch.labels import PRIMARY
from riskbatch.numerics.arrays import Ints
from riskbatch.scenarios.bumps import LADDERS
from riskbatch.storage.reading import open_results
from riskbatch.storage.schema import MODEL_TOTALS, TOTALS

_TRADE_LABELS = ("book", "currency", "trade_type")
_NO_BOOK = "(no book)"


@dataclass(frozen=True)
class Query:
    """Each filter is a list of labels, or of patterns with * and ?."""

    store: str
    measures: Sequence[str] = ("pv",)
    scenarios: Sequence[str] = ("base",)
    models: Sequence[str] = (PRIMARY,)
    trades: Sequence[str] = ()
    labels: Mapping[str, Sequence[str]] = field(default_factory=dict)  # by coordinate, such as book or tag_desk
    by: Sequence[str] | None = None  # what to group by; None keeps each trade
    allow_incomplete: bool = False

    @cached_property
    def results(self) -> xr.Dataset:
        return open_results(self.store, allow_incomplete=self.allow_incomplete)

    def _known(self, what: str, name: str, known: Sequence[str]) -> None:
        if name not in known:
            raise InputError.at(self.store, f"there is no {what} '{name}'{suggestion(name, known)}")

    def _matching(self, what: str, labels: Any, patterns: Sequence[str]) -> Ints:
        """A label is taken as it is before it is taken as a pattern. One that matches nothing is an error."""
        labels, chosen = np.asarray(labels, object), np.zeros(len(labels), np.bool_)
        for pattern in patterns:
            found = labels == pattern
            if not found.any() or pattern == "*":
                found = np.array([fnmatchcase(label, pattern.replace("[", "[[]")) for label in labels], np.bool_)
            if not found.any():
                self._known(what, pattern, list(dict.fromkeys(labels))[:2000])
            chosen |= found
        return np.flatnonzero(chosen)

    @cached_property
    def _trade_coordinates(self) -> list[str]:
        return [
            str(name) for name, each in self.results.coords.items() if each.dims == ("trade",) and name != "notional"
        ]

    @cached_property
    def _measures(self) -> list[str]:
        names = [str(name) for name, each in self.results.data_vars.items() if each.dtype.kind == "f"]
        for name in self.measures:
            self._known("measure", name, names)
        if len({frozenset(self.results[name].dims) - {"model"} for name in self.measures}) > 1:
            raise InputError.at(self.store, "these measures have different dimensions; ask for them one kind at a time")
        return list(dict.fromkeys(self.measures))

    def _named_models(self) -> Ints:
        return self._matching("model", self.results.model.values, [each for each in self.models if each != PRIMARY])

    def _with_errors(self, data: xr.Dataset) -> list[str]:
        return [each for name in self._measures for each in (name, f"{name}_stderr") if each in data]

    def _table(self, data: xr.Dataset) -> pd.DataFrame:
        dims = max((data[name].dims for name in self._measures), key=len)
        return data.reset_coords(drop=True).to_dataframe(dim_order=dims).reset_index()

    def _cells(self) -> pd.DataFrame:
        results, trades = self.results, np.arange(self.results.sizes["trade"])
        for name, patterns in ({"trade": self.trades} | dict(self.labels)).items():
            self._known("label", name, self._trade_coordinates)
            trades = (
                np.intersect1d(trades, self._matching(name, results[name].values, patterns)) if patterns else trades
            )
        scenarios = self._matching("scenario", results.scenario.values, self.scenarios)
        names, parts = self._with_errors(results), []
        picks: list[tuple[str | None, str | None, Ints]] = [(None, None, trades)]
        leading = max(self._measures, key=lambda name: results[name].ndim)
        if "model" in results[leading].dims:
            picks = [(model, model, trades) for model in results.model.values[self._named_models()]]
            own = np.asarray(results.primary_model.values[trades], object)
            picks += [(PRIMARY, model, trades[own == model]) for model in dict.fromkeys(own) if PRIMARY in self.models]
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
        if not parts or not len(trades):
            raise InputError.at(self.store, "no trade passes all the filters")
        table = pd.concat(parts, ignore_index=True)
        for name in dict.fromkeys([*_TRADE_LABELS, *(self.by or ())]):
            if name in self._trade_coordinates and name != "trade":
                table[name] = np.asarray(results[name].values, object)[table.place]
        if "status" in table:
            table[["status", "message"]] = table[["status", "message"]].where(table[leading].isna(), None)
            table = table.fillna({"status": "ok", "message": ""})
        order = {name: n for n, name in enumerate(results.scenario.values)}
        table = table.assign(order=table.scenario.map(order)).sort_values(["order", "place"], kind="stable")
        return table.drop(columns=["order", "place"], errors="ignore")

    def _stored_totals(self, by: Sequence[str]) -> pd.DataFrame | None:
        """The run's own totals, if they answer this. Only they know a sum's standard error."""
        filters = {name for name, patterns in self.labels.items() if patterns}
        if self.trades or not {*by, *filters} <= {"book", "currency"} or ("book" in filters and "book" not in by):
            return None
        totals = open_results(self.store, group=TOTALS, allow_incomplete=self.allow_incomplete)
        books = np.asarray(self.results.book.values, object)
        if not set(self._measures) <= set(totals.data_vars) or ("book" in by and "book" not in filters and "" in books):
            return None
        named = (
            self._matching("book", totals.book.values[1:], self.labels.get("book") or ["*"]) if "book" in by else [-1]
        )
        places = {
            "scenario": self._matching("scenario", totals.scenario.values, self.scenarios),
            "book": np.add(named, 1),
            "currency": self._matching("currency", totals.currency.values, self.labels.get("currency") or ["*"]),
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
        """Currencies are never added. A sum has a standard error only if at most one of its trades does."""
        table, first = self._cells(), self._measures[0]
        keys = [
            name for name in dict.fromkeys(["scenario", "model", *by, "currency", *LADDERS.values()]) if name in table
        ]
        table = table.assign(
            trades=table[first].notna(), missing=table[first].isna(), book=table.book.replace("", _NO_BOOK)
        )
        groups = table.groupby(keys, sort=False)
        sums = groups[[*self._with_errors(self.results), "trades", "missing"]].sum(min_count=1)
        for name in (name for name in sums if str(name).endswith("_stderr")):
            sums[name] = sums[name].where(table[name].gt(0).groupby([table[key] for key in keys], sort=False).sum() < 2)
        return sums.reset_index()

    def table(self) -> pd.DataFrame:
        for name in self.by or ():
            self._known("label", name, self._trade_coordinates)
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


def ranked(table: pd.DataFrame, column: str, top: int) -> pd.DataFrame:
    """The rows of the largest size, whichever their sign."""
    return table.sort_values(column, key=np.abs, ascending=False, kind="stable").head(top)
