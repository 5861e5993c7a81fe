"""A thread's watcher is told when the thread compiles. Importing this module does not load numba."""

from collections.abc import Callable
from contextvars import ContextVar

# The watcher is given True when its thread starts to compile, or to wait for the compiler, and False when it ends.
WATCHER: ContextVar[Callable[[bool], object]] = ContextVar("watcher", default=lambda _: None)
_DEPTH = ContextVar("depth", default=0)  # a kernel's helpers are compiled within it


def enter_compiler() -> None:
    _DEPTH.set(_DEPTH.get() + 1)
    if _DEPTH.get() == 1:
        WATCHER.get()(True)


def leave_compiler() -> None:
    _DEPTH.set(max(_DEPTH.get() - 1, 0))
    if not _DEPTH.get():
        WATCHER.get()(False)
