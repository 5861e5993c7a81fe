"""The journal keeps finished work that is not yet in the arrays inside an unfinished store, for a resumed run."""

import io
import json
import re
import uuid
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from riskbatch.storage.location import Location, without_partial

FOLDER = "journal"
_FILE = re.compile(rf"{FOLDER}/(?:progress\.json|\d+/[0-9a-f]{{32}}\.zip)")


def is_journal_file(name: str) -> bool:
    return _FILE.fullmatch(name) is not None


@dataclass(frozen=True)
class Journal:
    """Each entry of a journal is a zip file of named bytes, so it has checksums."""

    location: Location

    def add(self, part: str, entry: Mapping[str, bytes]) -> None:
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w") as archive:
            for name, content in entry.items():
                archive.writestr(name, content)
        self.location.write(f"{FOLDER}/{part}/{uuid.uuid4().hex}.zip", buffer.getvalue())

    def entries(self, part: str) -> Iterator[dict[str, bytes]]:
        for name in sorted(filter(is_journal_file, self.location.walk(f"{FOLDER}/{part}"))):
            try:
                with zipfile.ZipFile(io.BytesIO(self.location.read(name) or b"")) as archive:
                    entry = {member: archive.read(member) for member in archive.namelist()}
            except (zipfile.BadZipFile, ValueError, EOFError, NotImplementedError, RuntimeError):
                self.location.remove([name])  # it fails its checksum, so its work is done again
                continue
            yield entry

    def progress(self) -> dict[str, Any] | None:
        """Return the record of what the arrays hold, or None if the layout is unfinished or the record is lost."""
        try:
            return json.loads(self.location.read(f"{FOLDER}/progress.json") or b"")
        except ValueError:
            return None

    def record_progress(self, progress: Mapping[str, Any]) -> None:
        self.location.write(f"{FOLDER}/progress.json", json.dumps(progress).encode())

    def forget(self, part: str | None = None) -> None:
        names = self.location.walk(FOLDER if part is None else f"{FOLDER}/{part}")
        self.location.remove([name for name in names if is_journal_file(without_partial(name))])
