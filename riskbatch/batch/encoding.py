"""These tasks turn the journal entries of a chunk of scenarios into the bytes of the store's files."""

from collections.abc import Mapping, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from riskbatch.batch.journal_entries import Entry, fitted_in, priced_in
from riskbatch.batch.kept_outcomes import OUTCOMES, KeptOutcomes
from riskbatch.batch.layout import TABLES
from riskbatch.batch.work import filled
from riskbatch.engine.planning.digests import CellDigests
from riskbatch.engine.reducing.calibration_tables import calibration_tables
from riskbatch.engine.reducing.reduction import Account, Reducer
from riskbatch.storage.chunks import ArrayLayout, Files, appended_files, files_of_arrays
from riskbatch.storage.schema import MODEL_TOTALS, ROOT, TOTALS

STATUSES = "ok", "unsupported", "failed"
Layouts = Mapping[str, Mapping[str, ArrayLayout]]  # by group and name


class Encoded(NamedTuple):
    files: Files
    counts: dict[str, int]  # of cells by status; or of each table's rows, earlier ones included


def encode_results(
    reducer: Reducer,
    accounts: Sequence[Account],
    digests: Sequence[CellDigests],
    layouts: Layouts,
    kept: int,
    sent: Sequence[Entry | None],
    *held: Entry,
) -> Encoded:
    """Reduce one chunk of scenarios, and encode its cells, its totals and its first `kept` entries as files."""
    entries = filled(sent, held)
    results = reducer.reduce(accounts, [priced for entry in entries for priced in priced_in(entry.values)])
    first, words = min(account.scenarios[0] for account in accounts), results.words
    groups = {ROOT: results.cells, TOTALS: results.totals, MODEL_TOTALS: results.model_totals}
    arrays = [(layouts[group][name], array) for group, by_name in groups.items() for name, array in by_name.items()]
    files = files_of_arrays(arrays, first, words)
    if OUTCOMES in layouts:
        number = first // layouts[ROOT]["pv"].chunks[0]
        samples = KeptOutcomes(digests, entries[:kept]).encoded()
        files |= appended_files(layouts[OUTCOMES]["samples"], np.array([samples], object), number, {})
    status = results.cells["status"]
    return Encoded(
        files, {name: int(np.count_nonzero(status == words.index(name))) for name in STATUSES if name in words}
    )


def encode_tables(
    scenario_names: Mapping[int, str],
    layouts: Layouts,
    earlier: Encoded,
    counts: Sequence[int],
    sent: Sequence[Entry | None],
    *held: Entry,
) -> Encoded:
    """Encode some chunks' calibrations as table rows that follow the `earlier` rows.

    `earlier` holds each table's row count, and its files that still have room. `counts` are each chunk's entries.
    """
    files, rows, entries = Files(), dict(earlier.counts), filled(sent, held)
    for chunk in filter(None, (entries[first:last] for first, last in pairwise(accumulate(counts, initial=0)))):
        tables = calibration_tables([fitted for entry in chunk for fitted in fitted_in(entry.fits)], scenario_names)
        for group, table in zip(TABLES, tables, strict=True):
            for name, column in table.items():
                files |= appended_files(layouts[group][name], column, rows[group], earlier.files | files)
            rows[group] += len(column)
    return Encoded(files, rows)
