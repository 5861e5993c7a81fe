"""Writes to a local disk are made durable here, as far as each system allows."""

import errno
import os
import shutil
import sys
import time
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

_WAITS = 0.02, 0.1, 0.3, 1.0, 3.0  # seconds
_AT_ONCE = 8
_FEWEST_LINKED_BYTES = 2**20


def sync_descriptor(descriptor: int) -> None:
    if sys.platform == "darwin":  # whose fsync leaves the data in the drive's cache
        import fcntl

        with suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    os.fsync(descriptor)


def sync(path: str) -> None:
    """Flush a file or a folder to the disk. Windows cannot open a folder, and some network disks cannot sync one."""
    is_folder = os.path.isdir(path)
    if is_folder and sys.platform == "win32":
        return
    descriptor = os.open(path, os.O_RDONLY if is_folder else os.O_RDWR)  # Windows syncs only what it may write
    try:
        sync_descriptor(descriptor)
    except OSError as error:
        if not (is_folder and error.errno in (errno.EINVAL, errno.ENOTSUP)):
            raise
    finally:
        os.close(descriptor)


def sync_all(paths: Sequence[str]) -> None:
    """Flush many files and folders. A disk serves requests that wait together with one flush of its cache."""
    count = min(len(paths) // _AT_ONCE + 1, _AT_ONCE)

    def sync_share(first: int) -> None:
        for path in paths[first::count]:
            sync(path)

    with ThreadPoolExecutor(count) as pool:
        list(pool.map(sync_share, range(count)))


def move(source: str, target: str) -> None:
    """Rename a file over another. Windows refuses while a reader or a virus scanner has either open, so retry there."""
    for seconds in (*_WAITS, None):
        try:
            os.replace(source, target)
            break
        except PermissionError:
            if seconds is None or sys.platform != "win32":
                raise
            time.sleep(seconds)
    sync(os.path.dirname(target))


def sync_and_move(source: str, target: str) -> None:
    """Put a file in the target's place only when all of it is on the disk."""
    sync(source)
    move(source, target)


def folders_of(names: Iterable[str]) -> set[str]:
    """List every folder on the way to these relative names, but the top one."""
    folders = set[str]()
    for name in names:
        while (name := name.rpartition("/")[0]) and name not in folders:
            folders.add(name)
    return folders


def write_all(files: Mapping[str, bytes]) -> None:
    """Write files by path. Large ones that are the very same bytes are links, as `pv` and `model_low` often are."""
    first_paths = dict[int, str]()
    for path, content in files.items():
        if len(content) >= _FEWEST_LINKED_BYTES:
            with suppress(FileNotFoundError):
                os.unlink(path)  # it may be a link that an interrupted run left
            if (first := first_paths.setdefault(id(content), path)) != path:
                link_or_copy(first, path)
                continue
        with open(path, "wb") as file:
            file.write(content)


def link_or_copy(source: str, target: str) -> None:
    try:
        os.link(source, target)
    except FileExistsError:
        raise
    except OSError:  # another disk, or one that has no links
        shutil.copyfile(source, target)
        sync(target)


def make_folder_like(path: str, model: str) -> None:
    """Make a folder with another's group, mode and access lists, as far as this user may."""
    os.makedirs(path, exist_ok=True)
    if hasattr(os, "chown"):
        with suppress(OSError):
            os.chown(path, -1, os.stat(model).st_gid)
    with suppress(OSError):
        shutil.copystat(model, path)


def remove_empty_folders(top: str) -> None:
    for folder, _, _ in os.walk(top, topdown=False):
        with suppress(OSError):
            os.rmdir(folder)
