"""A function of a standard normal z is kept as a table of cubics, which kernels read on sixteen paths at once.

Kernels measure z in spacings of the table's nodes, and call that a place.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from riskbatch.numerics.arrays import Floats, Singles
from riskbatch.numerics.jit import inline, kernel
from riskbatch.numerics.lanes import LANES, Lanes, double, where
from riskbatch.numerics.vector_math import expm1_single

REACH, SPACING = 6.0, 0.125
NODES = np.arange(-REACH, REACH + SPACING / 2, SPACING)
INTERVALS = len(NODES) + 1  # the one at each end is straight, and runs on for ever
ORIGIN = INTERVALS // 2  # the interval that starts at 0
TABLE_SIZE = -(-4 * INTERVALS // LANES) * LANES
_LEAST_CHANGE = np.float32(2.0**-24 - 1)


@inline
def fill_cubics(table: Floats | Singles, values: Floats) -> None:
    """Write each interval's four coefficients in the share of its width, one after another, from values on NODES."""
    last = len(values) - 1
    slope = 2 * values[1] - 1.5 * values[0] - 0.5 * values[2]
    end_slope = 1.5 * values[last] - 2 * values[last - 1] + 0.5 * values[last - 2]
    table[0], table[1], table[2], table[3] = values[0] - slope, slope, 0.0, 0.0
    for n in range(last):
        later = 0.5 * (values[n + 2] - values[n]) if n + 1 < last else end_slope
        if 0 < n < last - 2:
            later += (later - 0.25 * (values[n + 3] - values[n - 1])) / 3
        rise, at = values[n + 1] - values[n], 4 * n + 4
        table[at], table[at + 1] = values[n], slope
        table[at + 2], table[at + 3] = 3 * rise - 2 * slope - later, slope + later - 2 * rise
        slope = later
    at = 4 * last + 4
    table[at], table[at + 1], table[at + 2], table[at + 3] = values[last], slope, 0.0, 0.0


def packed(tables: Floats) -> Singles:
    """Lay out tables of shape (function, interval, coefficient) as `cubic_at` reads them."""
    out = np.zeros((len(tables), TABLE_SIZE), np.float32)
    out[:, : 4 * INTERVALS] = tables.reshape(len(tables), -1)
    return out


@kernel
def cubics(values: Floats) -> Floats:
    """Return the table by (interval, coefficient) for values on NODES."""
    table = np.empty(4 * INTERVALS)
    fill_cubics(table, values)
    return table.reshape(INTERVALS, 4)


@kernel
def form_at(table: Floats, z: Floats) -> Floats:
    """Return one table's function at a row of values, in double precision."""
    out = np.empty(len(z))
    for p in range(len(z)):
        place = z[p] / SPACING + ORIGIN
        n = int(min(max(0.0, place), INTERVALS - 1.0))
        u = place - n
        out[p] = table[n, 0] + u * (table[n, 1] + u * (table[n, 2] + u * table[n, 3]))
    return out


def _look_up_code(_typing: Any, tables: Any, row: Any, places: Any) -> Any:
    """Return the whole part of each place, and the four coefficients of its interval. Places must be in the table.

    A path's coefficients are one load. Transposing those takes a fifth of the time of the processor's own gathers.
    """

    def emit(context: Any, builder: Any, called: Any, values: Any) -> Any:
        whole, kind = ir.IntType(32), values[2].type

        def shuffled(first: Any, second: Any, order: list[int]) -> Any:
            return builder.shuffle_vector(first, second, ir.VectorType(whole, len(order))(order))

        def joined(first: Any, second: Any) -> Any:
            return shuffled(first, second, list(range(2 * first.type.count)))

        def within_fours(pair: list[Any], order: tuple[int, ...]) -> Any:
            return shuffled(pair[0], pair[1], [four + n for four in range(0, LANES, 4) for n in order])

        name = f"llvm.floor.v{LANES}f32"
        floor = cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind]), name)
        floors, indices = builder.call(floor, [values[2]]), ir.VectorType(whole, LANES)
        offsets = builder.shl(builder.add(builder.fptosi(floors, indices), indices(ORIGIN)), indices(2))
        array = context.make_array(tables)(context, builder, values[0])
        start = [context.cast(builder, values[1], row, types.intp), context.get_constant(types.intp, 0)]
        table, four = cgutils.get_item_pointer(context, builder, tables, array, start), ir.VectorType(kind.element, 4)
        loads = []
        for lane in range(LANES):
            offset = builder.zext(builder.extract_element(offsets, whole(lane)), ir.IntType(64))
            loads.append(builder.load(builder.bitcast(builder.gep(table, [offset]), four.as_pointer()), align=4))
        rows = [joined(joined(*loads[n : n + 8 : 4]), joined(*loads[n + 8 :: 4])) for n in range(4)]
        halves = [[within_fours(rows[n : n + 2], (k, LANES + k, k + 1, LANES + k + 1)) for n in (0, 2)] for k in (0, 2)]
        columns = [within_fours(pair, (k, k + 1, LANES + k, LANES + k + 1)) for pair in halves for k in (0, 2)]
        return context.make_tuple(builder, called.return_type, [floors, *columns])

    is_table = tables.dtype == places.dtype == types.float32 and tables.layout == "C" and tables.ndim == 2
    return (types.UniTuple(places, 5)(tables, row, places), emit) if is_table else None


_look_up = intrinsic(_look_up_code)


@inline
def cubic_at(tables: Singles, row: int, places: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Return one table's value at these places, its slope and half its second derivative. NaN gives NaN."""
    held = where(places > -ORIGIN, places, -ORIGIN)
    starts, a, b, c, d = _look_up(tables, row, where(held < ORIGIN - 1, held, ORIGIN - 1))
    u = places - starts
    inner = c + u * d
    middle, outer = b + u * inner, inner + u * d
    return a + u * middle, middle + u * outer, outer + u * d


@inline
def discounted(bond: Lanes, exponent: Lanes) -> Lanes:
    """Return bond × exp(−exponent). Only the change is in single precision, and it leaves the bond above 0."""
    return bond + bond * double(max(expm1_single(-exponent), _LEAST_CHANGE))
