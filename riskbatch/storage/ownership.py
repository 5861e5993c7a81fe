"""The files that a run wrote are told apart here from whatever else is in a store's folder.

The test goes by each file's name and its array's metadata, and not by the root's list. So it holds for a store that is
damaged, half written or half removed, and for one to which a user has added variables.
"""

import json
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from riskbatch.storage.journal import is_journal_file
from riskbatch.storage.listing import Listing
from riskbatch.storage.location import ROOT_FILE, Location, without_partial
from riskbatch.storage.schema import ATTRIBUTION, is_group, variables_at

_NODE_FILE = re.compile(r"(.+)/(?:zarr\.json|c(?:/\d+)+)")


class Contents(NamedTuple):
    ours: list[str]  # all but the root; an array's chunks come before its metadata
    added: list[str]  # the arrays that another program has put among ours


def is_store_file(name: str) -> bool:
    """Return whether a store could have a file of this name, relative to its root."""
    return name == ROOT_FILE or is_journal_file(name) or _NODE_FILE.fullmatch(name) is not None


def _metadata(content: bytes | None) -> Mapping[str, Any] | None:
    try:
        node = json.loads(content or b"")
    except ValueError:
        return None
    return node if isinstance(node, dict) else None


def _is_ours(path: str, node: Mapping[str, Any] | None) -> bool:
    if node is None:  # lost, or not yet written
        return is_group(path) or bool(variables_at(path))
    if node.get("node_type") == "group":
        return is_group(path)
    long_name = (node.get("attributes") or {}).get("long_name")
    return any(codec.get("name") == "crc32c" for codec in node.get("codecs", ())) and any(
        spec.dims == node.get("dimension_names") and (not is_pattern or spec.long_name == long_name)
        for spec, is_pattern in variables_at(path)
    )


def contents(location: Location) -> Contents:
    ours, by_node = list[str](), dict[str, list[str]]()
    for name in location.walk():
        whole = without_partial(name)
        if is_journal_file(whole) or (whole == ROOT_FILE != name):
            ours.append(name)
        elif match := _NODE_FILE.fullmatch(whole):
            by_node.setdefault(match[1], []).append(name)
    names = [f"{path}/{ROOT_FILE}" for path in by_node]
    # Nobody adds arrays to a staging store, and each read of an object store is a request.
    added, metadata = list[str](), [(name, None) for name in names] if location.is_staging else location.read_all(names)
    for (path, files), (_, content) in zip(by_node.items(), metadata, strict=True):
        if _is_ours(path, node := _metadata(content)):
            ours += files
        elif node and "shape" in node and ("/" not in path or is_group(path.rpartition("/")[0])):
            added.append(path)
    return Contents(sorted(ours, key=lambda name: name.endswith(ROOT_FILE)), sorted(added))


def is_derived(location: Location) -> bool:
    """Return whether xarray wrote this store from one of ours, whose root attributes it then has."""
    listing = Listing.of(location)
    main = "pnl" if listing.attributes.get("kind") == ATTRIBUTION else "pv"
    node = _metadata(location.read(f"{main}/{ROOT_FILE}")) or listing.nodes.get(main) or {}
    if "_FillValue" in node.get("attributes", ()):  # xarray gives one to every array of numbers, and we to none
        return True
    if listing.attributes.get("complete"):
        return listing.is_copy or main not in listing.nodes
    return bool(listing.nodes) and main not in listing.nodes
