"""Whether a process can run a job's tasks: it needs the driver's code, its plug-ins, and memory."""

import errno
import json
import mmap
import pickle
import sys
import traceback
from collections.abc import Collection, Iterable
from contextlib import suppress
from functools import cache
from importlib import import_module
from typing import Any

import cloudpickle

from riskbatch.batch.faults import AMPLE_BYTES, PlugInError, Seat, Starved, Unfit, too_little_memory
from riskbatch.batch.identity import build
from riskbatch.batch.packing import Timed, timed
from riskbatch.engine.valuing.failures import MAY_BE_THE_HOSTS
from riskbatch.source_code import own_hash

SAME_EVERYWHERE = "install the same everywhere"
_EXHAUSTED = errno.ENOSPC, errno.ENOMEM, errno.EMFILE, errno.ENFILE  # no trade's, whoever meets them


@cache
def _plug_in_version(module: str) -> str:
    import_module(module)
    return own_hash(module.partition(".")[0])[:10]


def _is_sent_by_name(kind: type) -> bool:
    """Any other class travels with its code."""
    with suppress(pickle.PicklingError, AttributeError):
        pickle.dumps(kind)
        return kind.__module__.partition(".")[0] not in ("__main__", *cloudpickle.list_registry_pickle_by_value())
    return False


def requirements(models: Iterable[object] = ()) -> str:
    """What a worker must have to run these models' settings, as JSON, which any release can read."""
    ours = "riskbatch", "pydantic", *sys.stdlib_module_names
    kinds = {kind for each in models for kind in type(each).__mro__ if kind.__module__.partition(".")[0] not in ours}
    plug_ins = {kind.__module__: _plug_in_version(kind.__module__) for kind in kinds if _is_sent_by_name(kind)}
    packages = sorted({kind.__module__.partition(".")[0] for kind in kinds})  # those that travel by value too
    return json.dumps([build(), plug_ins, packages], sort_keys=True)


@cache
def can_have_ample_memory() -> bool:
    """Whether limits such as `ulimit -v` left room when it was first asked. No page is touched."""
    try:
        mmap.mmap(-1, int(AMPLE_BYTES / 2)).close()
    except (OSError, MemoryError):
        return False
    return True


def check_fitness(required: str, seat: Seat) -> None:
    wanted, plug_ins, _ = json.loads(required)
    if others := [f"{name} {own}, not {wanted.get(name)}" for name, own in build().items() if own != wanted.get(name)]:
        raise Unfit(f"has {' and '.join(others)}; {SAME_EVERYWHERE}", seat)
    for module, version in plug_ins.items():
        try:
            own = _plug_in_version(module)
        except Exception as error:
            raise Unfit(f"cannot load the plug-in {module} ({described(error)}); {SAME_EVERYWHERE}", seat) from None
        if own != version:
            raise Unfit(f"has other source for the plug-in {module}; {SAME_EVERYWHERE}", seat)


def described(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}".removesuffix(": ")


def _origin(error: Exception, required: str) -> str | None:
    """Name the error's kind and the line of the plug-in that met it, or None if riskbatch's own code did."""
    origin, (*_, plug_ins) = None, json.loads(required)
    for frame, line in traceback.walk_tb(error.__traceback__):
        module = str(frame.f_globals.get("__name__"))
        if (package := module.partition(".")[0]) == "riskbatch":
            origin = None
        elif package in plug_ins:
            origin = f"{type(error).__name__} at {module}:{line}"
    return None if getattr(error, "errno", None) in _EXHAUSTED else origin


def run_if_fit(required: str, seat: Seat, everywhere: Collection[str], *call: Any) -> Timed[Any]:
    """A missing library or an unreadable file leaves the task, unless its origin is known to fail `everywhere`."""
    kinds = (ImportError, OSError) if can_have_ample_memory() else (ImportError, OSError, MemoryError)
    MAY_BE_THE_HOSTS.set(lambda error: isinstance(error, kinds) and _origin(error, required) not in everywhere)
    check_fitness(required, seat)
    try:
        return timed(*call)
    except kinds as error:
        if not can_have_ample_memory() and not isinstance(error, ModuleNotFoundError):
            raise Starved(too_little_memory(f"its address space is limited ({described(error)})"), seat) from None
        why = f"has a fault of its host ({described(error)})"
        if isinstance(error, ImportError):
            why = f"lacks a library ({described(error)}); {SAME_EVERYWHERE}"
        origin = _origin(error, required)
        raise (Unfit(why, seat) if origin is None or origin in everywhere else PlugInError(why, seat, origin)) from None
