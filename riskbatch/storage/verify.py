"""Verification finds what is missing or corrupt in a store. Zarr itself reads a missing chunk as its fill value."""

import json
import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from riskbatch.storage.checked import Damaged, flaw_of, listed_checksums
from riskbatch.storage.chunks import stated_checksum, value_count
from riskbatch.storage.listing import Listing, Node, chunk_shape
from riskbatch.storage.location import ROOT_FILE, Location
from riskbatch.storage.reading import checked_attributes
from riskbatch.storage.seal import FOREIGN, description, edits, unlisted


class Inspection(NamedTuple):
    flaws: list[str]
    checksums: dict[str, int]  # of the sound chunks


def _is_as_listed(content: bytes | None, node: Node) -> bool:
    try:
        return description(json.loads(content or b"")) == description(node)
    except (ValueError, AttributeError):
        return False


def _has_its_size(chunk: bytes, node: Node) -> bool:
    return value_count(chunk, node["data_type"] == "string") == math.prod(chunk_shape(node))


def inspect(location: Location, listing: Listing, checksums: Mapping[str, int]) -> Inspection:
    """Read and check every file that must be there. Even a chunk of fill values is written, with a checksum."""
    inspection, nodes = Inspection([], {}), {f"{path}/{ROOT_FILE}": node for path, node in listing.nodes.items()}
    for name, content in location.read_all(list(nodes)):
        # A run's last step gives its tables their lengths, first here and then in the root.
        if content is None or (listing.progress is None and not _is_as_listed(content, nodes[name])):
            inspection.flaws.append(f"{name}: missing or corrupt")
    chunks = {name: listing.nodes[path] for path in listing.written for name in listing.chunk_names(path)}
    for name, content in location.read_all(list(chunks)):
        if flaw := flaw_of(content, checksums.get(name)):
            inspection.flaws.append(f"{name}: {flaw}")
        elif content is not None and (name in checksums or _has_its_size(content, chunks[name])):
            inspection.checksums[name] = stated_checksum(content)
        else:
            inspection.flaws.append(f"{name}: {FOREIGN}")
    return inspection


def _is_a_listed_group(location: Location) -> bool:
    """Return whether the root's fields, other than its attributes and its list, are those that Zarr needs."""
    root = json.loads(location.read(ROOT_FILE) or b"")
    listed = root.get("consolidated_metadata") or {}
    envelope = root.get("zarr_format"), root.get("node_type"), listed.get("kind"), listed.get("must_understand")
    return envelope == (3, "group", "inline", False)


def flaws(location: Location) -> Iterator[str]:
    """Yield a description of each flaw in a finished store."""
    checked_attributes(location, allow_incomplete=False)
    listing, checksums = Listing.of(location), {}
    if listing.is_copy or not _is_a_listed_group(location):
        yield f"{ROOT_FILE}: it does not list a run's groups, so it is damaged or another program wrote it"
    yield from (f"{ROOT_FILE}: it no longer lists {path}" for path in unlisted(listing))
    if edited := list(edits(listing)):  # then it cannot say what else must be there
        yield from edited
        return
    try:
        checksums = listed_checksums(location, listing)
    except Damaged as error:
        yield str(error)
    yield from inspect(location, listing, checksums).flaws
