"""This module reads ORE's run file, and opens the configuration files that it names."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from riskbatch.errors import InputError, Place, Unsupported
from riskbatch.files.sources import Source, open_source
from riskbatch.files.xml_file import Element, is_xml, root_tag, top_elements
from riskbatch.input_file import InputFile

Value = TypeVar("Value")
NOT_HONOURED = (ValueError, Unsupported)  # what a parser raises at an element that it cannot take
_LEVELS_UP = 4


@contextmanager
def reading_at(place: Place) -> Iterator[None]:
    """Stop the job at a fault that no single curve or trade can take the blame for."""
    try:
        yield
    except NOT_HONOURED as error:
        raise InputError.at(place, str(error)) from None


def check_is_read(element: Element) -> None:
    if unread := list(element.unread()):
        raise Unsupported(f"{unread[0][:80]} is not supported")


def listed(text: str) -> list[str]:
    return [part.strip() for part in text.split(",") if part.strip()]


def parameters(section: Element) -> dict[str, str]:
    """Return the Parameter children's texts by name. One that is empty counts as absent."""
    return {each.attributes.get("name", ""): each.text for each in section.all("Parameter") if each.text}


def _tree(source: Source, root: str) -> Element:
    if source.text is None or not is_xml(source.text) or root_tag(source.text, source.name) != root:
        raise InputError.at(source.name, f"expected XML whose root is {root}")
    tree = Element(root, {"file": source.name}, 1)
    tree.children = list(top_elements(source.text, source.name))
    return tree


def place_of(tree: Element) -> Place:
    return Place(tree.attributes.get("file", tree.tag))


@dataclass
class RunFile:
    path: Path
    named_at: Place
    files: list[InputFile] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        root = self._open(self.path, "ORE", self.named_at)
        self.place = place_of(root)
        with reading_at(self.place):
            self.setup, self.markets = (parameters(root.within(tag)) for tag in ("Setup", "Markets"))
            self.analytics = {
                each.attributes.get("type", ""): parameters(each) for each in root.within("Analytics").all("Analytic")
            }
        self.folder = self._input_folder()

    def _open(self, path: Path, root: str, named_at: Place) -> Element:
        source = open_source(path, Path(), "ore", named_at, None, [])
        self.files.append(InputFile("ore", path.name, source.sha256, os.path.abspath(path)))
        return _tree(source, root)

    def _input_folder(self) -> Path:
        """Return the `inputPath`, which ORE takes from the folder that it is started in.

        That is the run file's folder or one above it: the nearest from which most of the named files are found.
        If none has any, the set-up has been moved, and its files are looked for beside the run file.
        """
        here, written = Path(os.path.abspath(self.path)).parent, self.setup.get("inputPath", ".")
        folders = [start / written for start in [here, *here.parents][: _LEVELS_UP + 1]]
        names = [name for key, text in self.setup.items() if key.endswith("File") for name in listed(text)]
        counts = {folder: sum(os.path.isfile(folder / name) for name in names) for folder in folders}
        if any(counts.values()):
            return max(counts, key=counts.__getitem__)
        self.notes.append(f"the inputPath {written[:80]} has none of the set-up's files, so those in {here} are read")
        return here

    def get(self, name: str, parse: Callable[[str], Value]) -> Value | None:
        try:
            return parse(self.setup[name]) if name in self.setup else None
        except NOT_HONOURED as error:
            raise InputError.at(self.place, f"{name}: {error}") from None

    def path_of(self, name: str) -> Path:
        return Path(os.path.normpath(self.folder / name))

    def paths(self, parameter: str) -> list[str]:
        return [str(self.path_of(name)) for name in listed(self.setup.get(parameter, ""))]

    def tree(self, name: str | None, root: str) -> Element:
        """Return a configuration file's root, which is empty if no file is named."""
        return Element(root, {}, 1) if name is None else self._open(self.path_of(name), root, self.place)
