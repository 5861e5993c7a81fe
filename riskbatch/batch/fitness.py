"""Whether a process can run a job's tasks: it needs the driver's code, its plug-ins, and memory."""

import json
import mmap
import pickle
import sys
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from importlib import import_module
from typing import Any

import cloudpickle

from riskbatch.batch.faults import AMPLE_BYTES, Seat, Starved, Unfit, too_little_memory
from riskbatch.batch.identity import build
from riskbatch.batch.packing import Timed, timed
from riskbatch.engine.failures import HOST_ERRORS
from riskbatch.source_code import own_hash

SAME_EVERYWHERE = "install the same everywhere"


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
    return json.dumps([build(), plug_ins], sort_keys=True)


@cache
def can_have_ample_memory() -> bool:
    """Whether limits such as `ulimit -v` left room when it was first asked. No page is touched."""
    try:
        mmap.mmap(-1, int(AMPLE_BYTES / 2)).close()
    except (OSError, MemoryError):
        return False
    return True


def check_fitness(required: str, seat: Seat) -> None:
    wanted, plug_ins = json.loads(required)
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


def run_if_fit(required: str, seat: Seat, *call: Any) -> Timed[Any]:
    """A task is pure, so a library that is missing or a file that cannot be read is the host's fault."""
    HOST_ERRORS.set((ImportError, OSError) if can_have_ample_memory() else (ImportError, OSError, MemoryError))
    check_fitness(required, seat)
    try:
        return timed(*call)
    except HOST_ERRORS.get() as error:
        if not can_have_ample_memory() and not isinstance(error, ModuleNotFoundError):
            raise Starved(too_little_memory(f"its address space is limited ({described(error)})"), seat) from None
        if isinstance(error, ImportError):
            raise Unfit(f"lacks a library ({described(error)}); {SAME_EVERYWHERE}", seat) from None
        raise Unfit(f"has a fault of its host ({described(error)})", seat) from None
