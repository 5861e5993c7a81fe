"""A location is where a store is, on a local disk or behind an fsspec URL. It reads and writes the store's files."""

import json
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from copy import deepcopy
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import fsspec
from fsspec.implementations.local import LocalFileSystem

from riskbatch.errors import InputError, RunError
from riskbatch.storage import disk
from riskbatch.whole_files import written_whole

PRODUCER = "riskbatch"
ROOT_FILE = "zarr.json"
STAGED = "staged"  # an attribute of the root, until it has taken the place of the results that it replaces
HOLD_PREFIX = ".riskbatch."  # of the lock's files, where they cannot stand beside the store
_AT_ONCE = 32
_CLIENT_LIBRARIES = ("botocore", "aiobotocore", "aiohttp")
_SECRETS = re.compile(r"(?<=://)[^/\s]*@|\?\S*=\S*")
_PARTIAL = re.compile(r"\.[0-9a-f]{32}\.partial$")


def without_partial(name: str) -> str:
    """Give the name that a file would have had, if its write was cut short."""
    return _PARTIAL.sub("", name)


def _batches(names: Sequence[str]) -> Iterator[Sequence[str]]:
    return (names[first : first + _AT_ONCE] for first in range(0, len(names), _AT_ONCE))


@lru_cache(maxsize=2)
def parsed_root(content: bytes) -> Any:
    """Parse a root, which one query reads several times over. Every caller shares the result, so none may change it."""
    return json.loads(content)


def _always_allowed() -> None:
    pass


@dataclass(frozen=True)
class Location:
    """A location takes every path literally.

    fsspec's `rm`, `cat` and `cp` take `*`, `?` and `[` as patterns, so they are never used.
    """

    url: str
    before_writing: Callable[[], None] = field(default=_always_allowed, compare=False)  # raises if it may not
    staged_for: "Location | None" = None  # the store whose results these are to replace

    @classmethod
    def of(cls, where: str | os.PathLike[str]) -> "Location":
        text = os.fspath(where).removeprefix("file://")
        if not text or re.match(r"[A-Za-z]\w+:/(?!/)", text):
            raise InputError.at(
                text.partition(":")[0] or "the store", "expected a path, or a URL such as s3://bucket/name"
            )
        return cls(text.rstrip("/") if "://" in text else os.path.realpath(os.path.expanduser(text)))

    def __str__(self) -> str:
        return (
            re.sub(r"(?<=://)[^/]*@|\?[^/]*=.*", "", self.url) if "://" in self.url else self.url
        )  # a URL may carry credentials

    def _without_secrets(self, error: Exception) -> str:
        return _SECRETS.sub("", str(error).replace(self.url, str(self)))

    @cached_property
    def _opened(self) -> tuple[Any, str]:
        if "://" not in self.url:
            return LocalFileSystem(), self.url
        try:
            return fsspec.core.url_to_fs(self.url, use_listings_cache=False)
        except (ValueError, TypeError) as error:
            cause = self._without_secrets(error)
            raise InputError.at(str(self), f"this URL names no place for a store: {cause}") from None

    @property
    def fs(self) -> Any:
        return self._opened[0]

    @property
    def path(self) -> str:
        return self._opened[1]

    @property
    def is_local(self) -> bool:
        return "://" not in self.url

    @contextmanager
    def failures(self, verb: str, advice: str = "") -> Iterator[None]:
        """Turn a failure of the disk or the object store, or an error of its client library, into a RunError."""
        try:
            yield
        except Exception as error:
            library = type(error).__module__.split(".")[0]
            if not (isinstance(error, OSError | ImportError | NotImplementedError) or library in _CLIENT_LIBRARIES):
                raise
            cause = self._without_secrets(error) or "its file system cannot do that"
            raise RunError(f"cannot {verb} {self}: {cause}. {advice}".strip()) from None

    @property
    def stands_alone(self) -> bool:
        """A folder stands alone if it is a mount point, or if nothing can be written beside it."""
        is_enclosed = os.path.ismount(self.path) or not os.access(os.path.dirname(self.path), os.W_OK)
        return is_enclosed and os.path.isdir(self.path)

    @property
    def staging_places(self) -> list["Location"]:
        """Results that will replace these may be staged in these places, best first.

        A mount point keeps them inside.
        """
        urls = [f"{self.url}.new"]
        if self.is_local and os.path.isdir(self.path):
            urls.insert(0 if self.stands_alone else 1, f"{self.url}/.new")
        return [Location(url, self.before_writing, self) for url in urls]

    @property
    def is_staging(self) -> bool:
        return self.staged_for is not None

    def hidden_beside(self, suffix: str) -> Path:
        """Return the path of a hidden file beside a local store."""
        return Path(self.path).with_name(f".{Path(self.path).name}.{suffix}")

    def read(self, name: str) -> bytes | None:
        try:
            if not self.is_local:
                return self.fs.cat_file(f"{self.path}/{name}")
            with open(f"{self.url}/{name}", "rb", buffering=0) as file:
                return file.readall()
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    def read_all(self, names: Sequence[str]) -> Iterator[tuple[str, bytes | None]]:
        if self.is_local or len(names) < 2:
            yield from zip(names, map(self.read, names), strict=True)
            return
        with ThreadPoolExecutor(_AT_ONCE) as pool:
            for batch in _batches(names):
                yield from zip(batch, pool.map(self.read, batch), strict=True)

    def write(self, name: str, content: bytes) -> None:
        """Write one file, so that a reader sees the whole of it or none, even after a crash."""
        self.before_writing()
        if not self.is_local:
            self.fs.pipe_file(f"{self.path}/{name}", content)
            return
        target = Path(self.path, name)
        target.parent.mkdir(parents=True, exist_ok=True)
        with written_whole(target, disk.sync_and_move) as partial:
            partial.write_bytes(content)

    def write_all(self, files: Mapping[str, bytes]) -> None:
        """Write many files at once. None is sure to be whole until the store is synced."""
        if not self.is_local:
            for names in self._batches_to_write(list(files)):
                self.fs.pipe({f"{self.path}/{name}": files[name] for name in names})
            return
        self.before_writing()
        for folder in {os.path.dirname(name) for name in files}:
            os.makedirs(f"{self.path}/{folder}", exist_ok=True)
        disk.write_all({f"{self.path}/{name}": content for name, content in files.items()})

    def _batches_to_write(self, names: Sequence[str]) -> Iterator[Sequence[str]]:
        """Yield the names in batches, and check before each that this run may still write."""
        for batch in _batches(names):
            self.before_writing()
            yield batch

    def for_each(self, change: Callable[[str], object], names: Sequence[str]) -> None:
        """Apply a change to each of these files of an object store, with many requests at once."""
        with ThreadPoolExecutor(_AT_ONCE) as pool:
            for batch in self._batches_to_write(names):
                list(pool.map(change, batch))

    def check_is_new(self) -> None:
        with self.failures("read"):
            if not self.is_free():
                raise InputError.at(str(self), "it already exists")

    def create(self, files: Mapping[str, bytes]) -> None:
        """Write a new store from all its files. The root goes last, and a failure leaves none of them."""
        self.check_is_new()
        with self.failures("write to"):
            try:
                self.write_all(others := {name: content for name, content in files.items() if name != ROOT_FILE})
                self.sync(others)
                self.write(ROOT_FILE, files[ROOT_FILE])
            except BaseException:
                self.remove([name for name in self.walk() if name in files])
                raise

    def sync(self, names: Iterable[str]) -> None:
        """Make these files and their folders last through a power cut, before anything says that they are there."""
        names = list(names)
        if self.is_local and names:
            disk.sync_all([os.path.join(self.path, name) for name in {*names, *disk.folders_of(names), ""}])

    def copy_from(self, source: "Location", names: Sequence[str]) -> None:
        if not self.is_local:
            self.for_each(lambda name: self.fs.cp_file(f"{source.path}/{name}", f"{self.path}/{name}"), names)
            return
        for folder in (folders := disk.folders_of(names)):
            os.makedirs(f"{self.path}/{folder}", exist_ok=True)
        for batch in self._batches_to_write(names):
            for name in batch:
                disk.link_or_copy(f"{source.path}/{name}", f"{self.path}/{name}")
        self.sync(folders)

    def walk(self, folder: str = "") -> Iterator[str]:
        """Yield every file's name, relative to the store. A link counts as a file."""
        top = f"{self.path}/{folder}".rstrip("/") or "/"
        if not self.is_local:
            yield from filter(None, (name[len(self.path) + 1 :] for name in self.fs.find(top)))
            return
        for parent, folders, files in os.walk(top):
            links = [name for name in folders if os.path.islink(os.path.join(parent, name))]
            prefix = Path(parent).relative_to(self.path).as_posix()
            yield from (name if prefix == "." else f"{prefix}/{name}" for name in (*files, *links))

    def remove(self, names: Sequence[str]) -> None:
        """Remove these files in order, and the folders within the store that this leaves empty."""
        if not self.is_local:
            self.for_each(self.fs.rm_file, [f"{self.path}/{name}" for name in names])
            return
        for batch in self._batches_to_write(names):
            for name in batch:
                Path(self.path, name).unlink(missing_ok=True)
        for folder in sorted(disk.folders_of(names), reverse=True):
            with suppress(OSError):
                os.rmdir(f"{self.path}/{folder}")

    def is_free(self) -> bool:
        """Return whether no file is there, but for a lock, a half-written root or a new disk's `lost+found`."""
        if self.fs.isfile(self.path):
            return False
        names = (name for name in self.walk() if not name.startswith(("lost+found/", HOLD_PREFIX)))
        return all(without_partial(name) == ROOT_FILE != name for name in names)

    def attributes(self) -> dict[str, Any] | None:
        """Return the root's attributes, or None if this is not a riskbatch store."""
        try:
            attributes = parsed_root(self.read(ROOT_FILE) or b"")["attributes"]
            return deepcopy(attributes) if attributes["producer"] == PRODUCER else None
        except (ValueError, KeyError, TypeError):
            return None

    def has_lost_its_root(self) -> bool:
        """Return whether our arrays are there with no root that can be read."""
        try:
            return not json.loads(self.read(ROOT_FILE) or b"")
        except ValueError:
            return self.read(f"primary_model/{ROOT_FILE}") is not None
