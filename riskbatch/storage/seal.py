"""A seal holds hashes of a finished store's metadata. An edited date or unit would mislead like an edited price."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from typing import Any

from riskbatch.storage.listing import Listing, Node
from riskbatch.storage.location import ROOT_FILE, STAGED

FOREIGN = "not the one that its run wrote"
_SORTED = json.JSONEncoder(sort_keys=True, check_circular=False)
_KNOWN: dict[str, Node] = {}  # by their hashes
_MOST_KNOWN = 2000


def description(node: Node) -> dict[str, Any]:
    """Give an array's or a group's own metadata. Zarr adds an empty list of members to a group when it consolidates."""
    own = dict(node)
    own.pop("consolidated_metadata", None)
    return own


def _hash(value: Any) -> str:
    return hashlib.sha256(_SORTED.encode(value).encode()).hexdigest()[:16]


def seal_of(attributes: Mapping[str, Any], nodes: Mapping[str, Node]) -> dict[str, dict[str, str]]:
    attributes = json.loads(json.dumps(attributes))  # as a reader will find them
    return {
        "attributes": {key: _hash(value) for key, value in attributes.items() if key not in ("complete", STAGED)},
        "nodes": {path: _hash(description(node)) for path, node in nodes.items()},
    }


def hash_of_root(listing: Listing) -> str:
    return _hash(seal_of(listing.attributes, listing.nodes))


def _is_sealed(node: Node, sealed_hash: str) -> bool:
    """Return whether a node has this hash. One day's nodes are mostly the last day's, and are quicker to compare."""
    if _KNOWN.get(sealed_hash) == node:
        return True
    if is_sealed := _hash(description(node)) == sealed_hash:
        if len(_KNOWN) >= _MOST_KNOWN:
            _KNOWN.clear()
        _KNOWN[sealed_hash] = node
    return is_sealed


def edits(listing: Listing) -> Iterator[str]:
    """Name what has changed in a root since its run finished. What was only added does not count."""
    seal, attributes, nodes = listing.seal, listing.attributes, listing.nodes
    changed = [
        key for key, sealed_hash in seal.get("attributes", {}).items() if _hash(attributes.get(key)) != sealed_hash
    ]
    job = nodes.get("inputs", {}).get("attributes", {}).get("job")
    if not seal and job and job.get("as_of") != attributes.get("as_of"):  # an earlier release's has it twice
        changed.append("as_of")
    if attributes.get("complete") and not (listing.is_copy or "finished" in attributes or seal):
        changed.append("complete")
    yield from (f"{ROOT_FILE}: its {key} is {FOREIGN}" for key in changed)
    for path, sealed_hash in seal.get("nodes", {}).items():
        if path in nodes and not _is_sealed(nodes[path], sealed_hash):
            yield f"{ROOT_FILE}: its description of {path} is {FOREIGN}"


def unlisted(listing: Listing) -> list[str]:
    """Name the arrays and groups that the run wrote, and that the root no longer lists."""
    return [path for path in listing.seal.get("nodes", ()) if path not in listing.nodes]
