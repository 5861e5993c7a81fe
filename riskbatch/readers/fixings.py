"""The fixings file: a table of date, index and value, with or without a header."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from riskbatch.errors import Place, Problem
from riskbatch.files.cells import Spelling, text_of
from riskbatch.files.sources import Source
from riskbatch.files.tables import find_table, parse_row
from riskbatch.files.triples import triples
from riskbatch.market.conventions.dates import Tenor, iso
from riskbatch.market.conventions.indices import Index, canonical_name
from riskbatch.market.fixings import Fixings
from riskbatch.market.rates import swap_rate_name
from riskbatch.readers.context import Reading
from riskbatch.readers.terms import rate

_COLUMNS = ("date", "index", "value")
_ORE_SWAP_RATES = {"EUR": "EUR-EURIBOR-6M", "USD": "USD-LIBOR-3M"}  # what ORE's EUR-CMS-10Y is on


def _series_name(written: str, indices: Mapping[str, Index]) -> str | None:
    if found := re.fullmatch(r"(.+)-CMS-?(\d+[YM])", written.upper()):
        index = _ORE_SWAP_RATES.get(found[1]) or canonical_name(found[1])
        return swap_rate_name(index, Tenor.parse(found[2]).months) if index in indices else None
    return canonical_name(written) if canonical_name(written) in indices else None


@dataclass
class FixingsReader:
    reading: Reading
    _found: dict[str, dict[int, tuple[float, Place]]] = field(default_factory=dict)

    def read(self, source: Source) -> None:
        table = triples(source, frozenset(_COLUMNS))
        key = "key" if table else "index"
        table = table or find_table(source, _COLUMNS)
        self.reading.problems.extend(table.unknown_columns(("date", key, "value")))
        spellings = table.spellings(self.reading.spelling, rates=["value"], dates=["date"])
        unknown = set()
        for row in table.rows:
            written = text_of(row.cells.get(key, ""))
            name = _series_name(written, self.reading.indices)
            if written and name is None and not row.flaw:
                unknown.add(written)
                continue
            values, problems = parse_row(row, {"date": Spelling.date, "value": rate}, spellings)
            empty = [column for column in ("date", key, "value") if column not in row.cells and not row.flaw]
            self.reading.problems.extend(
                problems + [Problem(row.place.at(column), "this cell is empty") for column in empty]
            )
            if name is None or len(values) < 2:
                continue
            first, place = self._found.setdefault(name, {}).setdefault(values["date"], (values["value"], row.place))
            if first != values["value"] and self.reading.files.duplicate_quotes == "error":
                cause = f"{name} on {iso(values['date'])} is {values['value']:g} here and {first:g} at {place}"
                self.reading.problems.append(Problem(row.place, cause))
        if unknown:
            some = ", ".join(sorted(unknown)[:5]) + ", ..." * (len(unknown) > 5)
            self.reading.notes.append(
                f"{source.name}: skipped the fixings of {len(unknown)} undefined indices ({some})"
            )

    def fixings(self) -> Fixings:
        """Fixings after the valuation date are left out: they were not known on it."""
        as_of, series = self.reading.as_of, {}
        for name, by_date in sorted(self._found.items()):
            if dates := sorted(date for date in by_date if date <= as_of):
                series[name] = np.array(dates), np.array([by_date[date][0] for date in dates])
        return Fixings(as_of, series)
