"""A job records each file that it read, and its store lists them in the table `inputs/files`."""

from typing import NamedTuple


class InputFile(NamedTuple):
    role: str
    name: str  # with any sheet or member, as in book.xlsx#Final
    sha256: str
    path: str = ""  # a DataFrame has none
