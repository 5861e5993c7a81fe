"""A kernel that reads short runs of far-apart rows asks for each before it needs it."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_READ, _NEAREST_CACHE, _DATA = 0, 3, 1


def _prefetch(_typing: Any, array: Any, row: Any, column: Any) -> Any:
    def emit(context: Any, builder: Any, called: Any, values: Any) -> Any:
        places = [context.cast(builder, values[n], called.args[n], types.intp) for n in (1, 2)]
        held = context.make_array(array)(context, builder, values[0])
        item = builder.bitcast(cgutils.get_item_pointer(context, builder, array, held, places), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [item.type, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [item, *map(cgutils.int32_t, (_READ, _NEAREST_CACHE, _DATA))])

    return types.none(array, row, column), emit


prefetch = intrinsic(_prefetch)
