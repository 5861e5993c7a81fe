"""The one place that sets how loops are compiled.

Kernels are single-threaded, because Dask owns the cores. They may fuse a multiply and an add but never
reorder a sum, so a result does not depend on how a loop was vectorised. Only a `reduction` may: its order is set by
the processor and the length of its arrays, and by nothing else.
"""

import hashlib
import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock
from numba.core.compiler_lock import global_compiler_lock

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


def _cache_folder() -> Path | None:
    # numba notices a change to a kernel's own file, but not to helpers inlined from another.
    here = Path(__file__).parent
    sources = {path: path.read_bytes() for path in sorted(here.parent.rglob("*.py"))}
    helpers = [source for path, source in sources.items() if path.parent == here or b"numerics.jit" in source]
    stamp = hashlib.sha256(b"".join(helpers)).hexdigest()[:16]
    default = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "riskbatch"
    folder = Path(os.environ.get("RISKBATCH_CACHE") or default) / f"{numba.__version__}-{stamp}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "lock").touch()
    except OSError as error:
        warnings.warn(
            f"cannot keep compiled code in {folder} ({error.strerror}), so every process compiles "
            "afresh; set RISKBATCH_CACHE to a writable folder",
            stacklevel=1,
        )
        return None
    return folder


_CACHE = _cache_folder()


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the result on disk."""
    if _CACHE is None:
        return cast(Function, numba.njit(**_OPTIONS)(function))
    lock_file = _CACHE / f"{function.__module__}.{function.__name__}.lock"
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(_CACHE)
    try:
        dispatcher = numba.njit(cache=True, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = users_folder
    compile_unlocked = dispatcher.compile

    # Two processes that add to one cache index at once can pair a signature with the other's code.
    def compile_locked(signature: Any) -> Any:
        with global_compiler_lock, FileLock(lock_file):  # made afresh, as a lock does not survive a fork
            return compile_unlocked(signature)

    dispatcher.compile = compile_locked
    return cast(Function, dispatcher)


def inline(function: Function) -> Function:
    """A helper that is merged into the kernels that call it, so that their loops still vectorise."""
    return cast(Function, numba.njit(forceinline=True, **_OPTIONS)(function))


def reduction(function: Function) -> Function:
    """A helper that only reads arrays and sums over them, in as many lanes as the processor has."""
    return cast(Function, numba.njit(**{**_OPTIONS, "fastmath": {"contract", "reassoc"}})(function))
