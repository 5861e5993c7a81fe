"""This module writes long tables as a folder of partitioned Parquet, which appears whole or not at all."""

import os
import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from riskbatch.analysis.long_tables import Part
from riskbatch.files.outputs import check_is_new, writing_to


def _column(values: NDArray[Any]) -> pa.Array:
    """Return a column in which NaN is null."""
    return pa.array(values, pa.large_string() if values.dtype.kind == "O" else None, from_pandas=True)


def _write(table: pa.Table, path: Path) -> None:
    with path.open("wb") as file:
        pq.write_table(table, file, compression="zstd")


def _give_one_schema(schemas: Mapping[Path, pa.Schema]) -> None:
    """Rewrite a table's files so that all have the same columns.

    Dates can differ in their tags, and a reader takes a table's columns from its first file.
    """
    whole = pa.unify_schemas(list(schemas.values()), promote_options="permissive")
    for path in (path for path, schema in schemas.items() if schema != whole):
        with path.open("rb") as file:
            table = pq.read_table(file)
        columns = [table[name] if name in table.column_names else pa.nulls(len(table)) for name in whole.names]
        _write(pa.table(columns, whole.names).cast(whole), path)


def write_parquet(parts: Iterable[Part], out: Path) -> Counter[str]:
    """Write the parts to a new folder, and return each table's count of rows."""
    rows, files, schemas = Counter[str](), Counter[Path](), defaultdict[str, dict[Path, pa.Schema]](dict)
    check_is_new(out)
    with writing_to(out), tempfile.TemporaryDirectory(prefix=f".{out.name}.", dir=out.parent) as scratch:
        for name, keys, columns in parts:
            if not len(table := pa.table({name: _column(values) for name, values in columns.items()})):
                continue
            folder = Path(scratch, "whole", name, *(f"{key}={quote(own, safe='')}" for key, own in keys.items()))
            folder.mkdir(parents=True, exist_ok=True)
            _write(table, path := folder / f"part-{files[folder]:05}.parquet")
            schemas[name][path] = table.schema
            files[folder] += 1
            rows[name] += len(table)
        for own in schemas.values():
            _give_one_schema(own)
        os.rename(Path(scratch, "whole"), out)
    return rows
