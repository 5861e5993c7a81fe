"""A file is written under a temporary name and then renamed, so that no reader sees a part of it."""

import os
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def written_whole(target: Path, move: Callable[[str, str], None] = os.replace) -> Iterator[Path]:
    """Yield a path to write to, which `move` puts in the target's place if the block ends without an error."""
    partial = target.with_name(f"{target.name[:50]}.{uuid.uuid4().hex}.partial")
    try:
        yield partial
        move(str(partial), str(target))
    finally:
        with suppress(OSError):
            partial.unlink()
