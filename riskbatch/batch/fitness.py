"""A worker is fit to run a job's tasks if it has the driver's code, the job's plug-ins and enough memory."""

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
_EXHAUSTED = errno.ENOSPC, errno.ENOMEM, errno.EMFILE, errno.ENFILE  # these are never a trade's fault


@cache
def _plug_in_version(module: str) -> str:
    import_module(module)
    return own_hash(module.partition(".")[0])[:10]


def _is_sent_by_name(kind: type) -> bool:
    """Return whether a class is pickled by name, so that workers must import it. Others travel with their code."""
    with suppress(pickle.PicklingError, AttributeError):
        pickle.dumps(kind)
        return kind.__module__.partition(".")[0] not in ("__main__", *cloudpickle.list_registry_pickle_by_value())
    return False


def requirements(models: Iterable[object] = ()) -> str:
    """Return what a worker needs to run these models, as JSON, which any release can read.

    It lists the build, the source hash of each plug-in module that workers import, and all the plug-ins' packages.
    """
    ours = "riskbatch", "pydantic", *sys.stdlib_module_names
    kinds = {kind for each in models for kind in type(each).__mro__ if kind.__module__.partition(".")[0] not in ours}
    plug_ins = {kind.__module__: _plug_in_version(kind.__module__) for kind in kinds if _is_sent_by_name(kind)}
    packages = sorted({kind.__module__.partition(".")[0] for kind in kinds})  # those that travel by value too
    return json.dumps([build(), plug_ins, packages], sort_keys=True)


@cache
def can_have_ample_memory() -> bool:
    """Return whether limits such as `ulimit -v` left enough room at the first call. No page is touched."""
    try:
        mmap.mmap(-1, int(AMPLE_BYTES / 2)).close()
    except (OSError, MemoryError):
        return False
    return True


def check_fitness(required: str, seat: Seat) -> None:
    """Raise Unfit if this process's build or plug-ins differ from the driver's `requirements`."""
    wanted, plug_ins, _ = json.loads(required)
    if mismatches := [
        f"{name} {installed}, not {wanted.get(name)}"
        for name, installed in build().items()
        if installed != wanted.get(name)
    ]:
        raise Unfit(f"has {' and '.join(mismatches)}; {SAME_EVERYWHERE}", seat)
    for module, version in plug_ins.items():
        try:
            installed = _plug_in_version(module)
        except Exception as error:
            raise Unfit(f"cannot load the plug-in {module} ({described(error)}); {SAME_EVERYWHERE}", seat) from None
        if installed != version:
            raise Unfit(f"has other source for the plug-in {module}; {SAME_EVERYWHERE}", seat)


def described(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}".removesuffix(": ")


def _origin(error: Exception, required: str) -> str | None:
    """Return the error's type and the plug-in's line that raised it, or None if riskbatch's own code did."""
    origin, (*_, plug_ins) = None, json.loads(required)
    for frame, line in traceback.walk_tb(error.__traceback__):
        module = str(frame.f_globals.get("__name__"))
        if (package := module.partition(".")[0]) == "riskbatch":
            origin = None
        elif package in plug_ins:
            origin = f"{type(error).__name__} at {module}:{line}"
    return None if getattr(error, "errno", None) in _EXHAUSTED else origin


def run_if_fit(required: str, seat: Seat, errors_everywhere: Collection[str], *call: Any) -> Timed[Any]:
    """Check this worker, run the call, and raise a Fault for an error that may be the host's.

    A missing library or an unreadable file fails the whole task, so that another worker can try. If the error's origin
    is in `errors_everywhere`, the engine records it as the trade's failure instead.
    """
    host_errors = (ImportError, OSError) if can_have_ample_memory() else (ImportError, OSError, MemoryError)
    MAY_BE_THE_HOSTS.set(
        lambda error: isinstance(error, host_errors) and _origin(error, required) not in errors_everywhere
    )
    check_fitness(required, seat)
    try:
        return timed(*call)
    except host_errors as error:
        if not can_have_ample_memory() and not isinstance(error, ModuleNotFoundError):
            raise Starved(too_little_memory(f"its address space is limited ({described(error)})"), seat) from None
        why = f"has a fault of its host ({described(error)})"
        if isinstance(error, ImportError):
            why = f"lacks a library ({described(error)}); {SAME_EVERYWHERE}"
        origin = _origin(error, required)
        raise (
            Unfit(why, seat) if origin is None or origin in errors_everywhere else PlugInError(why, seat, origin)
        ) from None
