"""This module chooses a store's trades, scenarios and models by their labels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import xarray as xr

from riskbatch.errors import InputError, suggestion
from riskbatch.numerics.arrays import Ints

NO_BOOK = "(no book)"


class NothingChosen(InputError):
    """The filters match nothing in a store. That is no error if the store is one of several."""


@dataclass(frozen=True)
class Selection:
    """A selection chooses a store's trades. Each filter is a list of labels, or of patterns with * and ?."""

    store: str
    trades: Sequence[str] = ()
    labels: Mapping[str, Sequence[str]] = field(default_factory=dict)  # by coordinate, such as book or tag_desk
    unmatched: dict[tuple[str, str], InputError] | None = None  # where to note a filter that matches nothing

    def known(self, what: str, name: str, known: Sequence[str]) -> None:
        if name not in known:
            raise InputError.at(self.store, f"there is no {what} '{name}'{suggestion(name, known)}")

    def matching(self, what: str, labels: Any, patterns: Sequence[str]) -> Ints:
        """Return the positions of the labels that match any of the patterns.

        A pattern is tried as an exact label first. One that matches nothing is an error, or is noted in `unmatched`.
        """
        labels, chosen = np.asarray(labels, object), np.zeros(len(labels), np.bool_)
        for pattern in patterns:
            matches = labels == pattern
            if not matches.any() or pattern == "*":
                matches = np.array([fnmatchcase(label, pattern.replace("[", "[[]")) for label in labels], np.bool_)
            try:
                self.known(what, pattern, [pattern] if matches.any() else list(dict.fromkeys(labels))[:2000])
            except InputError as error:
                if self.unmatched is None:
                    raise
                self.unmatched[what, pattern] = error
            chosen |= matches
        if patterns and not chosen.any():
            raise NothingChosen.at(self.store, f"no {what} passes the filters")
        return np.flatnonzero(chosen)

    def with_tags(self, results: xr.Dataset, by: Sequence[str] | None) -> xr.Dataset:
        """Add a blank coordinate for each wanted tag that no trade has, if the store is one of several."""
        for name in (name for name in (*self.labels, *(by or ())) if name.startswith("tag_") and name not in results):
            if self.unmatched is not None:
                self.matching("label", np.array(self.labels_of(results), object), [name, "trade"])
                results = results.assign_coords({name: ("trade", np.full(results.sizes["trade"], "", object))})
        return results

    @staticmethod
    def labels_of(results: xr.Dataset) -> list[str]:
        labels = results.coords.variables.items()
        return [str(name) for name, each in labels if each.dims == ("trade",) and name != "notional"]

    def trades_of(self, results: xr.Dataset) -> Ints:
        trades = np.arange(results.sizes["trade"])
        for name, patterns in ({"trade": self.trades} | dict(self.labels)).items():
            self.known("label", name, self.labels_of(results))
            trades = (
                np.intersect1d(trades, self.matching(name, results.variables[name].values, patterns))
                if patterns
                else trades
            )
        if not len(trades):
            raise NothingChosen.at(self.store, "no trade passes all the filters")
        return trades
