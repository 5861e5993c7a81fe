"""These functions check a store's root and open its results as an xarray dataset."""

import os
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from riskbatch.errors import InputError, RunError
from riskbatch.garbage import collector_paused
from riskbatch.storage.checked import Damaged
from riskbatch.storage.location import ROOT_FILE, Location
from riskbatch.storage.schema import ATTRIBUTION, FORMAT_VERSION
from riskbatch.storage.tables import Arrays

if TYPE_CHECKING:
    import xarray as xr

    from riskbatch.storage.datasets import Group

Where = str | os.PathLike[str]


def checked_attributes(location: Location, allow_incomplete: bool) -> dict[str, Any]:
    with location.failures("read"):
        attributes = location.attributes()
        if attributes is None and location.has_lost_its_root():
            raise Damaged(f"{location} is damaged: {ROOT_FILE} is missing or corrupt. Remove it, and run its job again")
    if attributes is None:
        raise InputError.at(str(location), "there is no riskbatch store here")
    if not isinstance(version := attributes.get("format_version", FORMAT_VERSION), int):
        raise Damaged(f"{location} is damaged: the format_version in its {ROOT_FILE} is no number")
    if version > FORMAT_VERSION:
        raise InputError.at(
            str(location),
            f"it has format {version}, and this riskbatch reads up to {FORMAT_VERSION}; upgrade",
        )
    if not (attributes.get("complete") or allow_incomplete):
        raise RunError(
            f"{location} is unfinished: its run is still going, or stopped early. Finish it with --resume, or ask "
            "for what is there with allow_incomplete"
        )
    return attributes


def results_attributes(location: Location, allow_incomplete: bool = False) -> dict[str, Any]:
    """Return the root attributes of a run's store. Raise InputError if the store is an attribution."""
    attributes = checked_attributes(location, allow_incomplete)
    if attributes.get("kind") == ATTRIBUTION:
        raise InputError.at(str(location), "this is an attribution, and a run's results are needed")
    return attributes


def _dated(stores: Sequence[Where], allow_incomplete: bool) -> Iterator[tuple[str, Location]]:
    """Yield each store with its valuation date. They must be all runs or all attributions, one for each date."""
    locations, kinds = dict[str, Location](), set()
    if not stores:
        raise InputError.at("the stores", "the list is empty")
    for location in map(Location.of, stores):
        attributes = checked_attributes(location, allow_incomplete)
        kinds.add(attributes.get("kind"))
        if len(kinds) > 1:
            raise InputError.at(str(location), "runs and attributions cannot be read together")
        if locations.setdefault(date := attributes["as_of"], location) != location:
            raise InputError.at(
                str(location), f"it is of {date}, as {locations[date]} is; `riskbatch diff` compares two such"
            )
        yield date, location


def by_date(stores: Sequence[Where], allow_incomplete: bool) -> dict[str, Location]:
    """Return the stores by valuation date, in order."""
    return dict(sorted(dict(_dated(stores, allow_incomplete)).items()))


def _group(location: Location, group: str | None) -> "Group":
    from riskbatch.storage.datasets import group_of  # only here, as xarray would add half a second to every run

    store, path = Arrays(location), (group or "").strip("/")
    if not store.nodes:
        raise RunError(f"{location} has no list of its arrays: its run has only begun, or {ROOT_FILE} is damaged")
    if path and store.nodes.get(path, {}).get("node_type") != "group":
        raise InputError.at(str(location), f"the store has no group '{group}'")
    return group_of(store, path)


def open_results(
    path: Where | Iterable[Where], *, group: str | None = None, allow_incomplete: bool = False
) -> "xr.Dataset":
    """Open a store's results, or a child group such as `totals`. Values are read when they are used.

    A list of stores gives one more dimension, `date`. A trade has the status `absent` on a date that lacks it.
    Raises RunError for an unfinished store unless `allow_incomplete`; its unfinished cells are `pending`. Reading
    a chunk that is missing or corrupt raises RunError too, as does reading a store that has since been replaced.
    """
    if isinstance(path, str | os.PathLike):
        checked_attributes(location := Location.of(path), allow_incomplete)
        return _group(location, group).dataset()
    from riskbatch.storage.many_days import joined_days  # only here, as it imports xarray

    with collector_paused():
        days = {date: _group(store, group) for date, store in _dated(list(path), allow_incomplete)}
        return joined_days({date: days[date] for date in sorted(days)})
