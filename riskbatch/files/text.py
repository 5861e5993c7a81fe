"""A file's bytes are read and decoded here, which is the one place that deals with sizes and encodings."""

import codecs
import re
from pathlib import Path

from riskbatch.errors import InputError, Place

_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\xc2\xc3][\x80-\xbf]")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit: int, named_at: Place | None = None) -> bytes:
    """Read a file of at most `limit` bytes, or raise InputError.

    `named_at` is where the job asks for the file, which is the place to mend if it is not there.
    """
    try:
        with path.open("rb") as file:
            content = file.read(limit + 1) if path.stat().st_size <= limit else None
    except OSError as error:
        raise InputError.at(named_at or str(path), f"cannot read {path}: {error.strerror}") from None
    if content is None or len(content) > limit:
        raise InputError.at(str(path), f"the file is over the limit of {limit // 2**20} MiB")
    return content


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:512]
    for encoding, zeros in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if zeros.count(0) > len(zeros) / 2:
            return encoding
    return None


def _not_text(content: bytes, name: str, encoding: str, position: int) -> InputError:
    place = Place(name, content.count(b"\n", 0, position) + 1)
    return InputError.at(place, f"this is not {encoding} text; name its encoding with the job key files.encoding")


def decode(content: bytes, name: str, encoding: str | None = None, guesses: list[str] | None = None) -> str:
    """Decode as Unicode if the file is marked so or is valid UTF-8.

    Otherwise use the stated code page, or Windows-1252.
    """
    marked = _marked_encoding(content)
    try:
        text = content.decode(marked or "utf-8")
    except UnicodeDecodeError as failure:
        chosen = marked or encoding or "cp1252"
        try:
            text = content.decode(chosen)
        except UnicodeDecodeError as error:
            raise _not_text(content, name, chosen, error.start) from None
        # Whole words of high bytes are another script, and a UTF-8 sequence means damaged UTF-8.
        if encoding is None and _NOT_WESTERN.search(content):
            raise _not_text(content, name, "UTF-8 or Windows-1252", failure.start) from None
        if encoding is None and guesses is not None:
            guesses.append(f"{name} is not UTF-8 and was read as Windows-1252; files.encoding names another code page")
    if "\0" in text:
        raise InputError.at(name, "this is not a text file, a workbook or Parquet")
    text = text.lstrip("\ufeff").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
