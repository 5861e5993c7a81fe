"""This module is the one place that sets how loops are compiled.

Kernels are single-threaded, because Dask owns the cores. They may fuse a multiply and an add but never
reorder a sum, so a result does not depend on how a loop was vectorised. Only a `reduction` may: its order is set by
the processor and the length of its arrays, and by nothing else.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.types.misc import unliteral

from riskbatch.numerics.compiling import enter_compiler, leave_compiler
from riskbatch.numerics.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


class _CompilerListener(event.Listener):  # type: ignore[misc]
    def on_start(self, _: object) -> None:
        enter_compiler()

    def on_end(self, _: object) -> None:
        leave_compiler()


event.register("numba:compiler_lock", _CompilerListener())


def _compiled(function: Callable[..., Any], **options: Any) -> Any:
    """Return a function's dispatcher. numba would compile it again for each constant that a caller passes."""
    dispatcher = numba.njit(**_OPTIONS | options)(function)
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda kinds, keywords: template(tuple(map(unliteral, kinds)), keywords)
    return dispatcher


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the result on disk."""
    dispatcher = _compiled(function)
    dispatcher._cache = KernelCache(dispatcher)
    return cast(Function, dispatcher)


def inline(function: Function) -> Function:
    """Compile a helper that is merged into the kernels that call it, so that their loops still vectorise."""
    return cast(Function, _compiled(function, forceinline=True))


def borrowing(function: Function) -> Function:
    """Compile an `inline` helper that makes no array, and so need not count its references to those that it is given.

    The compiler drops such counts only from a helper with no branch. Each is atomic, and waits for earlier stores.
    """
    return cast(Function, _compiled(function, forceinline=True, _nrt=False))


def reduction(function: Function) -> Function:
    """Compile a helper that only reads arrays and sums over them, in as many lanes as the processor has."""
    return cast(Function, _compiled(function, fastmath={"contract", "reassoc"}))
