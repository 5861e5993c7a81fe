"""Lanes are sixteen neighbouring paths that a kernel holds as one value, in the processor's vector registers.

A compiler vectorises a loop only if it can prove that its arrays do not overlap, which limits a loop to a few of them.
With lanes a kernel states its formula once, and no intermediate result goes through memory:

    for p in range(0, whole_lanes(out.shape[1]), LANES):
        store(out, row, p, weight * exp(load(states, step, p)))

Lanes take + − × /, comparisons, `abs`, `min` and `max`, and a number among them is taken in their precision. Single
and double lanes never mix without `single` or `double`. Indices are not checked, and none may be negative. Each lane
is worked out alone, so a path's bits do not depend on its neighbours.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import intrinsic, lower_builtin, models, register_model

from riskbatch.numerics.jit import inline

LANES = 16
Lanes: TypeAlias = Any

_INDEX = ir.IntType(32)
_ELEMENTS = {types.float32: ir.FloatType(), types.float64: ir.DoubleType(), types.boolean: ir.IntType(1)}
_INTEGERS = {types.float32: ir.IntType(32), types.float64: ir.IntType(64)}
_MANTISSA_BITS, _EXPONENT_BIAS = {types.float32: 23, types.float64: 52}, {types.float32: 127, types.float64: 1023}
_ROOT_HALF_BITS = {types.float32: 0x3F3504F3, types.float64: 0x3FE6A09E667F3BCD}


class LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, ir.VectorType(_ELEMENTS[kind.dtype], LANES))


def _common(*kinds: Any) -> LanesType | None:
    """Return the lanes among these types, if they are of one precision and the rest are numbers."""
    lanes = {kind for kind in kinds if not isinstance(kind, types.Number | types.Boolean)}
    return kind if len(lanes) == 1 and isinstance(kind := lanes.pop(), LanesType) else None


def _element(kind: Any) -> Any:
    return kind.dtype if isinstance(kind, LanesType) else kind


def _shaped_like(kind: Any, element: Any) -> Any:
    return ir.VectorType(element, LANES) if isinstance(kind, LanesType) else element


def _converted(context: Any, builder: Any, value: Any, given: Any, wanted: Any) -> Any:
    """Return a value in the wanted type, which repeats a number in every lane."""
    if isinstance(given, LanesType):
        return value
    number = context.cast(builder, value, given, _element(wanted))
    if not isinstance(wanted, LanesType):
        return number
    blank = ir.Constant(context.get_value_type(wanted), ir.Undefined)
    first = ir.Constant(ir.VectorType(_INDEX, LANES), None)
    return builder.shuffle_vector(builder.insert_element(blank, number, _INDEX(0)), blank, first)


def _call(builder: Any, name: str, value: Any) -> Any:
    kind = value.type
    suffix = f"v{LANES}{kind.element.intrinsic_name}" if isinstance(kind, ir.VectorType) else kind.intrinsic_name
    function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(kind, [kind]), f"llvm.{name}.{suffix}")
    return builder.call(function, [value])


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", b, a), b, a)


def _teach(operations: list[Any], emit: Callable[..., Any], count: int = 2, result: Any = None) -> None:
    """Let these operators take lanes, with `emit` writing the instructions from a builder and the operands."""

    def lower(context: Any, builder: Any, called: Any, values: Any) -> Any:
        kind = _common(*called.args)
        return emit(builder, *(_converted(context, builder, *each, kind) for each in zip(values, called.args)))  # noqa: B905

    for operation in operations:

        class Template(AbstractTemplate):  # type: ignore[misc]
            def generic(self, kinds: Any, _keywords: Any) -> Any:
                kind = _common(*kinds)
                return signature(result or kind, *kinds) if kind and len(kinds) == count else None

        infer_global(operation)(Template)
        numbers = [types.Number, types.Boolean] if count == 2 else []
        for kinds in [(LanesType,) * count, *((LanesType, n) for n in numbers), *((n, LanesType) for n in numbers)]:
            lower_builtin(operation, *kinds)(lower)


_FUSED = ("contract",)
_teach([operator.add, operator.iadd], lambda builder, a, b: builder.fadd(a, b, flags=_FUSED))
_teach([operator.sub, operator.isub], lambda builder, a, b: builder.fsub(a, b, flags=_FUSED))
_teach([operator.mul, operator.imul], lambda builder, a, b: builder.fmul(a, b, flags=_FUSED))
_teach([operator.truediv, operator.itruediv], lambda builder, a, b: builder.fdiv(a, b))
_teach([operator.and_], lambda builder, a, b: builder.and_(a, b))
_teach([operator.or_], lambda builder, a, b: builder.or_(a, b))
_teach([operator.neg], lambda builder, a: builder.fneg(a), 1)
_teach([abs], lambda builder, a: _call(builder, "fabs", a), 1)
# A first operand that is NaN stays, as in Python.
_teach([min], lambda builder, a, b: builder.select(builder.fcmp_ordered("<", b, a), b, a))
_teach([max], _larger)
for _operation, _sign in {operator.lt: "<", operator.le: "<=", operator.gt: ">", operator.ge: ">="}.items():
    _teach([_operation], lambda builder, a, b, s=_sign: builder.fcmp_ordered(s, a, b), 2, LanesType(types.boolean))


def _pointer(context: Any, builder: Any, kind: Any, array: Any, indices: list[Any], index_kinds: Any) -> Any:
    places = [context.cast(builder, *each, types.intp) for each in zip(indices, index_kinds, strict=False)]
    first = cgutils.get_item_pointer(context, builder, kind, context.make_array(kind)(context, builder, array), places)
    return builder.bitcast(first, context.get_value_type(LanesType(kind.dtype)).as_pointer())


def _is_indexed(array: Any, indices: Any) -> bool:
    is_dense = isinstance(array, types.Array) and array.layout == "C" and array.dtype in _INTEGERS
    return is_dense and len(indices) == array.ndim and all(isinstance(each, types.Integer) for each in indices)


@intrinsic
def load(_typing: Any, array: Any, *indices: Any) -> Any:
    """Return the lanes of a contiguous array that start at these indices."""

    def emit(context: Any, builder: Any, called: Any, values: Any) -> Any:
        pointer = _pointer(context, builder, array, values[0], cgutils.unpack_tuple(builder, values[1]), called.args[1])
        return builder.load(pointer, align=array.dtype.bitwidth // 8)

    if not _is_indexed(array, indices):
        return None
    return LanesType(array.dtype)(array, types.StarArgTuple.from_types(indices)), emit


@intrinsic
def store(_typing: Any, array: Any, *indices_and_value: Any) -> Any:
    """Write lanes of the array's precision, or one number in every lane, from these indices on."""

    def emit(context: Any, builder: Any, called: Any, values: Any) -> Any:
        *places, value = cgutils.unpack_tuple(builder, values[1])
        lanes = _converted(context, builder, value, called.args[1][-1], LanesType(array.dtype))
        pointer = _pointer(context, builder, array, values[0], places, called.args[1])
        builder.store(lanes, pointer, align=array.dtype.bitwidth // 8)

    if not (_is_indexed(array, indices_and_value[:-1]) and _common(LanesType(array.dtype), indices_and_value[-1])):
        return None
    return types.none(array, types.StarArgTuple.from_types(indices_and_value)), emit


def _as_lanes(dtype: Any) -> Any:
    def convert(_typing: Any, given: Any) -> Any:
        def emit(context: Any, builder: Any, _called: Any, values: Any) -> Any:
            if not isinstance(given, LanesType) or given.dtype == dtype:
                return _converted(context, builder, values[0], given, LanesType(dtype))
            change = builder.fpext if dtype == types.float64 else builder.fptrunc
            return change(values[0], context.get_value_type(LanesType(dtype)))

        return (LanesType(dtype)(given), emit) if isinstance(_element(given), types.Number) else None

    return intrinsic(convert)


# These give lanes in one precision, from lanes or from a number.
single, double = _as_lanes(types.float32), _as_lanes(types.float64)


@intrinsic
def where(_typing: Any, condition: Any, chosen: Any, other: Any) -> Any:
    """Choose between two values without a branch, for lanes or for one number."""
    kind = _common(chosen, other) or (other if isinstance(other, types.Float) else None)

    def emit(context: Any, builder: Any, called: Any, values: Any) -> Any:
        return builder.select(
            values[0], *(_converted(context, builder, values[n], called.args[n], kind) for n in (1, 2))
        )

    return kind and (kind(condition, chosen, other), emit)


@intrinsic
def sqrt(_typing: Any, value: Any) -> Any:
    return value(value), lambda _context, builder, _called, values: _call(builder, "sqrt", values[0])


def _folded(lanes: Any, combine: Callable[[Any, Any, Any], Any]) -> Any:
    """Return an intrinsic's signature and code, which combine the lanes' two halves until one lane is left."""

    def emit(_context: Any, builder: Any, _called: Any, values: Any) -> Any:
        rest, count = values[0], LANES
        while count := count // 2:
            halves = (ir.VectorType(_INDEX, count)(list(range(first, first + count))) for first in (0, count))
            rest = combine(builder, *(builder.shuffle_vector(rest, rest, half) for half in halves))
        return builder.extract_element(rest, _INDEX(0))

    return lanes.dtype(lanes), emit


@intrinsic
def lane_sum(_typing: Any, lanes: Any) -> Any:
    """Add the lanes up in pairs, in the same order on every processor."""
    return _folded(lanes, lambda builder, a, b: builder.fadd(a, b))


@intrinsic
def lane_max(_typing: Any, lanes: Any) -> Any:
    """Return the largest of the lanes. One that is NaN may be passed over."""
    return _folded(lanes, _larger)


@intrinsic
def any_lane(_typing: Any, flags: Any) -> Any:
    def emit(_context: Any, builder: Any, _called: Any, values: Any) -> Any:
        return builder.icmp_unsigned("!=", builder.bitcast(values[0], ir.IntType(LANES)), ir.IntType(LANES)(0))

    return types.boolean(flags), emit


@intrinsic
def power_of_two(_typing: Any, rounded: Any) -> Any:
    """Return 2 to the whole number that lies in the low bits of a float's mantissa, for lanes or for one number."""
    dtype = _element(rounded)

    def emit(_context: Any, builder: Any, _called: Any, values: Any) -> Any:
        whole = _shaped_like(rounded, _INTEGERS[dtype])
        exponent = builder.add(builder.bitcast(values[0], whole), whole(_EXPONENT_BIAS[dtype]))
        return builder.bitcast(builder.shl(exponent, whole(_MANTISSA_BITS[dtype])), values[0].type)

    return rounded(rounded), emit


@intrinsic
def mantissa_and_twos(_typing: Any, value: Any) -> Any:
    """Split a positive normal number, or lanes of them, into a mantissa between √½ and √2 and a count of twos."""
    dtype = _element(value)

    def emit(context: Any, builder: Any, called: Any, values: Any) -> Any:
        whole, real = _shaped_like(value, _INTEGERS[dtype]), values[0].type
        bits, places = builder.bitcast(values[0], whole), whole(_MANTISSA_BITS[dtype])
        twos = builder.ashr(builder.sub(bits, whole(_ROOT_HALF_BITS[dtype])), places)
        mantissa = builder.bitcast(builder.sub(bits, builder.shl(twos, places)), real)
        short = builder.trunc(twos, _shaped_like(value, _INDEX))  # only a 32-bit conversion has a vector instruction
        return context.make_tuple(builder, called.return_type, [mantissa, builder.sitofp(short, real)])

    return types.UniTuple(value, 2)(value), emit


@inline
def whole_lanes(paths: int) -> int:
    """Return a count of paths, having checked that lanes fill it. Call it once, before a kernel's loops."""
    if paths % LANES:
        raise ValueError("a block of paths must be a multiple of 16")
    return paths
