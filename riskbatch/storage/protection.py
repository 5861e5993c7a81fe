"""These checks keep a command's output from replacing part of a store, or a file that a run has read."""

import hashlib
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from riskbatch.errors import InputError, RunError
from riskbatch.input_file import InputFile
from riskbatch.storage.location import ROOT_FILE, Location
from riskbatch.storage.ownership import is_store_file
from riskbatch.storage.tables import Arrays


def _inputs(location: Location) -> Iterator[InputFile]:
    """Yield the files that a store was made from. For an attribution, add those of its two runs if they are local."""
    if (attributes := location.attributes()) is None:
        return
    for run in (Location.of(attributes[key]) for key in ("old_store", "new_store") if key in attributes):
        with suppress(RunError, OSError):
            yield from _inputs(run) if run.is_local and "kind" not in (run.attributes() or {}) else ()
    if table := Arrays(location).table("inputs/files"):
        paths = table.get("path", [""] * len(table["name"]))  # an earlier release did not keep them
        yield from map(InputFile, table["role"], table["name"], table["sha256"], paths)


def _has_its_name(file: Path, read: InputFile, jobs: list[str]) -> bool:
    """Return whether a file stands where this input would, had the job's folder been moved or copied."""
    if file.name not in (read.name, read.name.rpartition("#")[0]):
        return False
    is_beside_job = any(file.with_name(name).exists() for name in jobs)
    return not read.path or is_beside_job or file.parent.name == Path(read.path).parent.name


def _is_among(out: Path, inputs: list[InputFile]) -> bool:
    with out.open("rb") as opened:
        sha256 = hashlib.file_digest(opened, "sha256").hexdigest()
    names, jobs = (out.absolute(), out.resolve()), [each.name for each in inputs if each.role == "job"]
    return any(
        each.sha256 == sha256
        or (os.path.exists(each.path) and out.samefile(each.path))
        or any(_has_its_name(name, each, jobs) for name in names)
        for each in inputs
    )


def check_is_outside_stores(out: Path) -> None:
    """Raise InputError for a name that belongs to a store. Other files may be kept in a store's folder."""
    target = Path(os.path.realpath(out))
    stores = (folder for folder in target.parents if os.path.isfile(folder / ROOT_FILE))
    if target.name == ROOT_FILE or any(is_store_file(target.relative_to(each).as_posix()) for each in stores):
        raise InputError.at(str(out), "this is part of a store, so it is not replaced; choose another name")


def check_output(out: Path | None, stores: Iterable[str]) -> None:
    """Raise InputError if writing `out` would damage a store, or replace a file that these stores were made from."""
    if out is None:
        return
    check_is_outside_stores(out)
    if not os.path.isfile(target := Path(os.path.realpath(out))):
        return
    if target.suffix.lower() in (".yaml", ".yml"):  # a store does not list its job's model sets and libraries
        raise InputError.at(str(out), "this may be part of a job, so it is not replaced; choose another name")
    for location in map(Location.of, stores):
        with location.failures("read"):
            inputs = list(_inputs(location))
        with suppress(PermissionError):  # what cannot be read was no input of this user's
            if _is_among(out, inputs):
                raise InputError.at(str(out), "the run read this file, so it is not replaced; choose another name")
