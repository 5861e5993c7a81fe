"""Only the driver writes a store, so no two processes ever write one chunk.

A chunk of fill values is written too, so that a lost chunk can be told from it.
"""

import json
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from riskbatch.storage import disk
from riskbatch.storage.checked import hash_of_list
from riskbatch.storage.chunks import ArrayLayout, Files, appended_files, array_node, chunk_files, stated_checksum
from riskbatch.storage.destination import clear
from riskbatch.storage.listing import SEAL, STORED_SCENARIOS
from riskbatch.storage.location import PRODUCER, ROOT_FILE, STAGED, Location
from riskbatch.storage.schema import CHECKSUMS, FORMAT_VERSION, RESULTS, ROOT, variable
from riskbatch.storage.seal import seal_of

# A trade's row over many scenarios, and one scenario's whole book, each take few chunks.
_CHUNKS = {"model": 1, "trade": 4096, "row": 16384}
_LADDER_TRADES = 512
_LONG_TABLE_ROWS = 65536
_TYPES: dict[str, tuple[Any, Any]] = {"float": ("<f8", np.nan), "integer": ("<i8", -1), "text": ("O", "")}

Columns = Mapping[str, Any]


def _path(group: str, name: str) -> str:
    return name if group == ROOT else f"{group}/{name}"


def _storable(value: object) -> str:
    """Return text that UTF-8 can hold. A file's name may have bytes that are not UTF-8, which are escaped."""
    text = str(value)
    return text if text.isascii() else text.encode(errors="backslashreplace").decode()


def _chunks(dims: Sequence[str], shape: Sequence[int], scenarios: int) -> tuple[int, ...]:
    """Return an array's chunk shape. An axis is cut evenly, since Zarr pads its last chunk."""
    if list(dims) == ["scenario_chunk"]:
        return (1,)
    if len(shape) == 1:
        return (min(shape[0], _CHUNKS["row"]) or (_LONG_TABLE_ROWS if scenarios > 16 else _CHUNKS["row"]),)
    if dims[0] != "scenario":
        return min(shape[0], _CHUNKS["row"]), *shape[1:]
    is_ladder = dims[-1].endswith(("_quote", "_end"))
    most = _CHUNKS | {"scenario": scenarios}
    most |= {"scenario": 1, "trade": _LADDER_TRADES, "book": _LADDER_TRADES} if is_ladder else {}
    counts = [
        1 if dim == "scenario" else -(-size // most.get(dim, size or 1)) for dim, size in zip(dims, shape, strict=True)
    ]
    return most["scenario"], *(
        max(-(-size // max(count, 1)), 1) for size, count in zip(shape[1:], counts[1:], strict=True)
    )


def array_layout(
    group: str, name: str, sizes: Mapping[str, int], scenarios_per_chunk: int, kind: str = RESULTS
) -> ArrayLayout:
    spec = variable(group, name, kind)
    (dtype, fill), chunks = (
        _TYPES[spec.type],
        _chunks(spec.dims, [sizes[dim] for dim in spec.dims], scenarios_per_chunk),
    )
    return ArrayLayout(_path(group, name), chunks, dtype, "pending" if name == "status" else fill)


class StoreWriter:
    def __init__(self, location: Location, scenarios_per_chunk: int = 1, kind: str = RESULTS) -> None:
        self._kind = kind
        self.location, self.scenarios_per_chunk = location, scenarios_per_chunk
        self._groups = {ROOT}
        self._root: dict[str, Any] = {}
        self._draft = Files()
        self.checksums: dict[str, int] = {}  # of the chunks that are written

    def begin(self, attributes: Mapping[str, Any]) -> None:
        """Start an empty store that says it is unfinished, in place of any riskbatch store there.

        It is laid out in memory until `consolidate`, which writes and syncs its files together.
        """
        if self.location.attributes() is not None:
            clear(self.location)
        if (final := self.location.staged_for) and final.is_local:  # so that the same people can read the results
            disk.make_folder_like(self.location.path, final.path)
        attributes = {"producer": PRODUCER, "format_version": FORMAT_VERSION, "complete": False, **attributes}
        attributes |= {STAGED: True} if self.location.is_staging else {}
        self._root = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
        self.location.write(ROOT_FILE, json.dumps(self._root).encode())

    def add_group(self, group: str, attributes: Mapping[str, Any] | None = None) -> None:
        for depth in range(1, group.count("/") + 2):
            path = "/".join(group.split("/")[:depth])
            if group != ROOT and (path not in self._groups or (attributes and path == group)):
                group_attributes = dict(attributes or {}) if path == group else {}
                node = {"zarr_format": 3, "node_type": "group", "attributes": group_attributes}
                self._draft[f"{path}/{ROOT_FILE}"] = json.dumps(node).encode()
                self._groups.add(path)

    def declare(
        self, group: str, name: str, sizes: Mapping[str, int], coordinates: Sequence[str] = (), base_only: bool = False
    ) -> None:
        """Make an array that reads as NaN, or as `pending` if it is the status, until it is written."""
        self.add_group(group)
        spec, layout = variable(group, name, self._kind), self._layout(group, name, sizes)
        labels = [each for each in coordinates if set(variable(group, each, self._kind).dims) <= set(spec.dims)]
        attributes: dict[str, Any] = {"units": spec.units, "long_name": spec.long_name}
        attributes |= {"coordinates": " ".join(labels)} if labels else {}
        attributes |= {STORED_SCENARIOS: 1} if base_only else {}
        node = array_node(layout, [sizes[dim] for dim in spec.dims], spec.dims, attributes)
        self._draft[f"{layout.path}/{ROOT_FILE}"] = json.dumps(node).encode()

    def _layout(self, group: str, name: str, sizes: Mapping[str, int]) -> ArrayLayout:
        return array_layout(group, name, sizes, self.scenarios_per_chunk, self._kind)

    def add_columns(self, group: str, columns: Columns, coordinates: Sequence[str] = ()) -> None:
        """Declare and fill variables: text of one dimension, and numbers of any."""
        for name, values in columns.items():
            spec = variable(group, name, self._kind)
            is_text = spec.type == "text"
            data = np.array([_storable(each) for each in values] if is_text else values, _TYPES[spec.type][0])
            sizes = dict(zip(spec.dims, data.shape, strict=True))
            self.declare(group, name, sizes, () if spec.coordinate else coordinates)
            layout = self._layout(group, name, sizes)
            files = appended_files(layout, data, 0, {}) if data.ndim == 1 else chunk_files(layout, data, 0)
            self._draft |= files

    def write_chunks(self, files: Files, in_place_of_rows: Collection[str] = ()) -> None:
        """Write and sync files. Statuses go last, so that no cell is `ok` before its figures are there.

        Those named in `in_place_of_rows` replace rows that are known to be there, so each is written whole or not at
        all.
        """
        statuses = {name: content for name, content in files.items() if name.startswith("status/")}
        if statuses and len(statuses) < len(files):
            self.write_chunks(
                {name: content for name, content in files.items() if name not in statuses}, in_place_of_rows
            )
            files = statuses
        self.location.write_all({name: content for name, content in files.items() if name not in in_place_of_rows})
        for name in files.keys() & in_place_of_rows:
            self.location.write(name, files[name])
        self.location.sync(files)
        self.checksums |= {name: stated_checksum(content) for name, content in files.items() if "/c/" in name}

    def _write_draft(self) -> dict[str, Any]:
        """Write what is laid out in memory, and return its arrays' and groups' metadata, by path."""
        files, self._draft = self._draft, Files()
        self.write_chunks(files)
        return {name.rpartition("/")[0]: json.loads(files[name]) for name in sorted(files) if name.endswith(ROOT_FILE)}

    def consolidate(self) -> None:
        """Write the layout out, with the root's list of every array. xarray warns if a store has no such list."""
        listing = {"kind": "inline", "must_understand": False, "metadata": self._write_draft()}
        self.location.write(ROOT_FILE, json.dumps(self._root | {"consolidated_metadata": listing}).encode())

    def finish(self, attributes: Mapping[str, Any], rows: Mapping[str, int]) -> None:
        """Seal the store, and set `complete` in the last write, which is atomic.

        `rows` has the final length of each table that has grown.
        """
        root = json.loads(self.location.read(ROOT_FILE) or b"")
        grown = {
            path: node | {"shape": [rows[group]]}
            for path, node in root["consolidated_metadata"]["metadata"].items()
            if (group := path.rpartition("/")[0]) in rows
        }
        self.write_chunks({f"{path}/{ROOT_FILE}": json.dumps(node).encode() for path, node in grown.items()})
        names, values = zip(*sorted(self.checksums.items()), strict=True)
        nodes, root["attributes"] = root["consolidated_metadata"]["metadata"], root["attributes"] | dict(attributes)
        nodes |= grown
        self.add_group(CHECKSUMS, {"sha256": hash_of_list(self.checksums), SEAL: seal_of(root["attributes"], nodes)})
        self.add_columns(CHECKSUMS, {"file": names, "crc32c": values})
        nodes |= self._write_draft()
        root["attributes"]["complete"] = True
        self.location.write(ROOT_FILE, json.dumps(root).encode())
