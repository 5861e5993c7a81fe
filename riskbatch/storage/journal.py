"""Finished work that is not yet in the arrays, kept inside an unfinished store for a resumed run."""

import io
import json
import uuid
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from riskbatch.numerics.arrays import Floats
from riskbatch.storage.location import Location

FOLDER = "journal"


@dataclass(frozen=True)
class Journal:
    """An entry is JSON and one array of floats. Nothing is pickled, so reading a store runs no code."""

    location: Location

    def add(self, part: str, header: Mapping[str, Any], values: Floats) -> None:
        buffer = io.BytesIO()
        np.savez(buffer, header=np.frombuffer(json.dumps(header).encode(), np.uint8), values=values)
        self.location.write(f"{FOLDER}/{part}/{uuid.uuid4().hex}.npz", buffer.getvalue())

    def entries(self, part: str) -> Iterator[tuple[dict[str, Any], Floats]]:
        for name in self.location.files(f"{FOLDER}/{part}"):
            try:
                with np.load(io.BytesIO(self.location.read(name) or b"")) as entry:
                    header, values = json.loads(entry["header"].tobytes()), entry["values"]
            except (zipfile.BadZipFile, ValueError, EOFError, KeyError):
                self.location.remove(name)  # it fails its checksum, so its work is done again
                continue
            yield header, values

    def progress(self) -> dict[str, Any] | None:
        """What the arrays are known to hold; None before the store was fully laid out."""
        content = self.location.read(f"{FOLDER}/progress.json")
        return None if content is None else json.loads(content)

    def record_progress(self, progress: Mapping[str, Any]) -> None:
        self.location.write(f"{FOLDER}/progress.json", json.dumps(progress).encode())

    def forget(self, part: str | None = None) -> None:
        self.location.remove(FOLDER if part is None else f"{FOLDER}/{part}")
