"""Input files may be compressed, by gzip or in a zip archive."""

import gzip
import io
import zipfile
import zlib
from pathlib import Path, PurePosixPath
from typing import IO

from riskbatch import limits
from riskbatch.errors import InputError
from riskbatch.files.grids import check_unpacked

_GZIP, ZIP = b"\x1f\x8b", b"PK\x03\x04"
_DEEPEST = 3


def _member(archive: zipfile.ZipFile, name: str, wanted: str | None) -> str:
    files = [
        entry.filename
        for entry in archive.infolist()
        if not (
            entry.is_dir() or entry.filename.startswith("__MACOSX/") or PurePosixPath(entry.filename).name[0] == "."
        )
    ]
    chosen = [file for file in files if wanted in (None, file, PurePosixPath(file).name)]
    if len(chosen) != 1:
        example = f"; name one, as in {Path(name).name}#{files[0]}" if files else ""
        raise InputError.at(name, f"the archive holds {', '.join(files[:20]) or 'nothing'}{example}")
    return chosen[0]


def unpacked(content: bytes, name: str, member: str | None) -> tuple[bytes, str | None]:
    """Return the file within, and its name if it was in a zip archive. A workbook is a zip too, and stays as it is."""
    inner = None
    try:
        for _ in range(_DEEPEST):
            stream: IO[bytes] | gzip.GzipFile
            if content.startswith(_GZIP):
                stream = gzip.GzipFile(fileobj=io.BytesIO(content))
            elif content.startswith(ZIP) and zipfile.is_zipfile(io.BytesIO(content)):
                archive = zipfile.ZipFile(io.BytesIO(content))
                if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
                    break
                inner, member = _member(archive, name, member), None
                stream = archive.open(inner)
            else:
                break
            content = stream.read(limits.DATA_FILE_BYTES + 1)
            check_unpacked(name, len(content))
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError) as error:
        raise InputError.at(name, f"cannot unpack this: {error}") from None
    return content, inner
