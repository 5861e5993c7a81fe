"""YAML is read as plain values, with a record of where each stood in the file.

Scalars follow YAML 1.2, so `NO` is Norway's calendar and `010` is ten. No tag builds an object.
"""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import yaml

from riskbatch import limits
from riskbatch.errors import InputError, Place, Problem

KeyPath = tuple[str | int, ...]
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}


@dataclass
class Document:
    name: str
    content: Any
    places: dict[KeyPath, Place] = field(default_factory=dict)

    def place(self, *path: str | int) -> Place:
        """Return the place of the deepest part of the path that the file has."""
        for length in range(len(path), 0, -1):
            if path[:length] in self.places:
                return self.places[path[:length]]
        return Place(self.name)


def _place(name: str, mark: Any) -> Place:
    return Place(name, mark.line + 1, mark.column + 1) if mark else Place(name)


def _check_size(text: str, name: str, loader: Any) -> None:
    """Raise InputError for too much nesting or too many aliases, before anything recursive sees the document."""
    depth = aliases = 0
    for event in yaml.parse(text, loader):
        depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
        aliases += isinstance(event, yaml.AliasEvent)
        if depth > limits.YAML_DEPTH:
            raise InputError.at(_place(name, event.start_mark), f"nested over the limit of {limits.YAML_DEPTH} levels")
        if aliases > limits.YAML_ALIASES:
            raise InputError.at(_place(name, event.start_mark), f"over the limit of {limits.YAML_ALIASES} aliases")


def _composed(text: str, name: str) -> Any:
    """Return the tree of nodes, from libyaml if possible, which is far quicker on a long table.

    What libyaml refuses, Python's parser accepts or explains better.
    """
    if yaml.__with_libyaml__:
        with suppress(yaml.YAMLError):
            _check_size(text, name, yaml.CSafeLoader)
            return yaml.compose(text, yaml.CSafeLoader)
    _check_size(text, name, yaml.SafeLoader)
    return yaml.compose(text, yaml.SafeLoader)


def _scalar(node: yaml.ScalarNode) -> Any:
    text = node.value
    if node.style:
        return text
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if re.fullmatch(r"[-+]?\d{1,30}", text):
        return int(text)
    return float(text) if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text) else text


def parse_yaml(text: str, name: str) -> Document:
    document = Document(name, None)
    problems: list[Problem] = []
    budget = limits.YAML_VALUES

    def build(node: yaml.Node, path: KeyPath) -> Any:
        nonlocal budget
        budget -= 1
        place = _place(name, node.start_mark)
        if budget < 0 or len(path) > limits.YAML_DEPTH:
            raise InputError.at(
                place, f"its aliases expand past the limit of {limits.YAML_VALUES} values or {limits.YAML_DEPTH} levels"
            )
        if not node.tag.startswith("tag:yaml.org,2002:") or "python" in node.tag:
            raise InputError.at(place, f"the tag {node.tag} is not allowed")
        if isinstance(node, yaml.ScalarNode):
            return _scalar(node)
        if isinstance(node, yaml.SequenceNode):
            for n, item in enumerate(node.value):
                document.places[(*path, n)] = _place(name, item.start_mark)
            return [build(item, (*path, n)) for n, item in enumerate(node.value)]
        merged: dict[str, Any] = {}
        explicit: dict[str, Any] = {}
        for key, value in node.value:
            where = _place(name, key.start_mark)
            if not isinstance(key, yaml.ScalarNode):
                problems.append(Problem(where, "a key must be a plain word"))
            elif key.value == "<<":
                sources = build(value, (*path, "<<"))
                for source in sources if isinstance(sources, Sequence) else [sources]:
                    if not isinstance(source, Mapping):
                        raise InputError.at(where, "<< merges mappings only")
                    merged = {**source, **merged}
            elif key.value in explicit:
                problems.append(Problem(where, f"'{key.value}' is given twice"))
            else:
                document.places[(*path, key.value)] = where
                explicit[key.value] = build(value, (*path, key.value))
        return merged | explicit

    try:
        root = _composed(text, name)
    except yaml.YAMLError as error:
        cause = getattr(error, "problem", None) or str(error)
        raise InputError.at(_place(name, getattr(error, "problem_mark", None)), f"not valid YAML: {cause}") from None
    document.content = None if root is None else build(root, ())
    if problems:
        raise InputError(problems)
    return document
