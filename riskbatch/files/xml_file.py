"""XML is read as a stream of small trees, which keep track of what has been read.

Entities and DTDs are refused, so nothing expands and nothing is fetched. Namespaces are dropped from names.
"""

import re
from collections.abc import Callable, Collection, Iterator
from typing import TypeVar
from xml.parsers import expat

from riskbatch import limits
from riskbatch.errors import InputError, Place

Value = TypeVar("Value")
_CHUNK = 2**18


def is_xml(text: str | None) -> bool:
    return text is not None and bool(re.match(r"\s{0,999}<[?!A-Za-z_]", text))


class Element:
    """An element that holds no text and no attribute, however deep, counts as absent."""

    __slots__ = "attributes", "blanks", "children", "is_read", "line", "tag", "text"

    def __init__(self, tag: str, attributes: dict[str, str], line: int) -> None:
        self.tag, self.attributes, self.line = tag, attributes, line
        self.children: list[Element] = []
        self.blanks: tuple[str, ...] = ()  # the children that hold nothing
        self.text, self.is_read = "", False

    def all(self, *tags: str) -> list["Element"]:
        matching = [child for child in self.children if child.tag in tags]
        for child in matching:
            child.is_read = True
        return matching

    def one(self, *tags: str) -> "Element | None":
        if len(matching := self.all(*tags)) > 1:
            raise ValueError(f"{self.tag} has more than one {' or '.join(tags)}")
        return matching[0] if matching else None

    def need(self, *tags: str) -> "Element":
        if (matching := self.one(*tags)) is None:
            raise ValueError(f"{self.tag} has no {' or '.join(tags)}")
        return matching

    def within(self, tag: str) -> "Element":
        """Return the child with this tag, or an empty element if there is none."""
        return self.one(tag) or Element(tag, {}, self.line)

    def parsed(self, parse: Callable[[str], Value]) -> Value:
        try:
            return parse(self.text)
        except ValueError as error:
            raise ValueError(f"{self.tag}, on line {self.line}: {error}") from None

    def get(self, tag: str, parse: Callable[[str], Value]) -> Value | None:
        return None if (child := self.one(tag)) is None else child.parsed(parse)

    def value(self, tag: str, parse: Callable[[str], Value]) -> Value:
        return self.need(tag).parsed(parse)

    def descendants(self) -> Iterator["Element"]:
        for child in self.children:
            yield child
            yield from child.descendants()

    def skip(self, *tags: str) -> None:
        """Mark these children and all within them as read, since they change no payment."""
        for child in self.all(*tags):
            for inner in child.descendants():
                inner.is_read = True

    def unread(self) -> Iterator[str]:
        for child in self.children:
            yield from child.unread() if child.is_read else [f"{self.tag}/{child.tag}"]


class _Trees:
    """These handlers for Expat build a tree for each wanted child of the root."""

    def __init__(self, name: str, wanted: Collection[str] | None) -> None:
        self._name, self._wanted = name, wanted
        self._open: list[Element] = []
        self._depth = self._count = 0
        self.root = ""
        self.finished: list[Element] = []
        self.parser = parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler, parser.CharacterDataHandler = (
            self._start,
            self._end,
            self._text,
        )
        parser.StartDoctypeDeclHandler = lambda *_: self._refuse(
            "a DOCTYPE is not read, since its entities could expand or be fetched"
        )

    def _refuse(self, cause: str) -> None:
        raise InputError.at(Place(self._name, self.parser.CurrentLineNumber), cause)

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        if self._depth > limits.XML_DEPTH:
            self._refuse(f"its elements are over the limit of {limits.XML_DEPTH} deep")
        tag = tag.rpartition(":")[2]
        if self._depth == 1:
            self.root = tag
        elif self._open or (self._depth == 2 and (self._wanted is None or tag in self._wanted)):
            self._count = self._count + 1 if self._open else 0
            if self._count > limits.XML_ELEMENTS:
                self._refuse(f"one {self._open[0].tag} is over the limit of {limits.XML_ELEMENTS:,} elements")
            self._open.append(Element(tag, attributes, self.parser.CurrentLineNumber))

    def _text(self, text: str) -> None:
        if self._open and (self._open[-1].text or not text.isspace()):
            self._open[-1].text += text

    def _end(self, tag: str) -> None:
        self._depth -= 1
        if self._open:
            element = self._open.pop()
            element.text = element.text.strip()
            if not self._open:
                self.finished.append(element)
            elif element.text or element.children or element.attributes:
                self._open[-1].children.append(element)
            elif len(self._open[-1].blanks) < limits.XML_DEPTH:
                self._open[-1].blanks += (element.tag,)

    def feed(self, text: str, is_last: bool) -> None:
        try:
            self.parser.Parse(text, is_last)
        except expat.ExpatError as error:
            raise InputError.at(
                Place(self._name, error.lineno), f"this is not well-formed XML: {expat.ErrorString(error.code)}"
            ) from None


def _chunks(text: str) -> Iterator[tuple[str, bool]]:
    """Yield the text in pieces, each with whether it is the last.

    The declaration is dropped, since blank lines before it are common, and XML does not allow them.
    """
    start = re.match(r"\s*(<\?xml\s[^>]*\?>)?", text)
    assert start is not None
    yield "\n" * start[0].count("\n"), False
    yield from ((text[first : first + _CHUNK], False) for first in range(start.end(), len(text), _CHUNK))
    yield "", True


def root_tag(text: str, name: str) -> str:
    trees = _Trees(name, ())
    for chunk in _chunks(text):
        trees.feed(*chunk)
        if trees.root:
            break
    return trees.root


def top_elements(text: str, name: str, wanted: Collection[str] | None = None) -> Iterator[Element]:
    """Yield the root's children one at a time. Raise InputError if the XML is malformed or over a limit."""
    trees = _Trees(name, wanted)
    for chunk in _chunks(text):
        trees.feed(*chunk)
        yield from trees.finished
        trees.finished.clear()
