"""A kernel's key is one hash of all that its compiled code depends on.

numba notices a change to a kernel's own file, but not to a helper or a constant that it takes from another. It compiles
a function from its bytecode and the values that its names have at the time, so those are what is hashed here, through
every helper that it calls. Comments, docstrings, line numbers and the rest of the source do not count.
"""

import dis
import hashlib
import sys
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import is_jitted

from riskbatch.source_code import hash_of, package_hash

LIBRARIES = "numba", "llvmlite", "numpy", "scipy"  # their versions name the cache's folder
_LANES = "riskbatch.numerics.lanes"
_PLAIN_VALUES = bool, int, float, complex, str, bytes, type(None), type(...), np.dtype
_PLAIN_TYPES = types.Array, types.Number, types.Boolean, types.NoneType, types.UnicodeType


class UnknownDependency(Exception):
    """A kernel reads a value whose effect on the compiled code cannot be listed."""


class _Bytecode(NamedTuple):
    digest: str
    globals: list[str]
    attributes: list[str]


def _hash(description: object) -> str:
    return hashlib.sha256(repr(description).encode()).hexdigest()


@cache
def _bytecode(code: CodeType) -> _Bytecode:
    steps, names, attributes = list[object](), list[str](), list[str]()
    for step in dis.get_instructions(code):
        operand: object = step.arg, repr(step.argval)
        if step.opcode in dis.hasconst:  # by value, since a docstring takes a place among the constants
            if isinstance(constant := code.co_consts[step.arg or 0], CodeType):
                operand, inner_names, inner_attributes = _bytecode(constant)
                names, attributes = names + inner_names, attributes + inner_attributes
            else:
                operand = repr(constant)
        elif step.opcode in dis.hasname:
            (names if step.opname == "LOAD_GLOBAL" else attributes).append(step.argval)
        steps.append((step.opname, operand))
    arguments = code.co_varnames, code.co_argcount, code.co_kwonlyargcount, code.co_flags, code.co_exceptiontable
    return _Bytecode(_hash([arguments, steps]), sorted(set(names)), sorted(set(attributes)))


@cache
def _lanes_digest() -> str:
    """Hash the whole module of lanes, since it defines operators that no bytecode names."""
    return hash_of([Path(sys.modules[_LANES].__file__ or "")])


def _is_library(module: str | None) -> bool:
    package = (module or "").partition(".")[0]
    return package in LIBRARIES or package in sys.stdlib_module_names


def _describe_function(function: FunctionType, seen: dict[int, int]) -> object:
    name = function.__module__, function.__qualname__
    if id(function) in seen:
        return seen[id(function)]
    seen[id(function)] = len(seen)
    code, scope = _bytecode(function.__code__), function.__globals__
    values = [(each, scope[each]) for each in code.globals if each in scope]  # the rest are built in
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    read = tuple(values), tuple(cells), function.__defaults__, tuple((function.__kwdefaults__ or {}).items())
    return name, code.digest, _describe(read, code.attributes, seen)


def _describe_type(kind: types.Type) -> object:
    """Describe a numba type. A named tuple's prints without its fields' names, though their order is compiled in."""
    if isinstance(kind, types.BaseTuple):
        holder = getattr(kind, "instance_class", tuple)
        return holder.__module__, str(kind), getattr(kind, "fields", ()), [_describe_type(each) for each in kind]
    if isinstance(kind, _PLAIN_TYPES) or (isinstance(kind, types.Omitted) and isinstance(kind.value, _PLAIN_VALUES)):
        return str(kind)
    raise UnknownDependency(kind)


def _describe(value: Any, attributes: list[str], seen: dict[int, int]) -> object:
    """Describe a value that a function reads, which may look up any of the `attributes` on a module."""
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype.descr, value.shape, value.strides, hashlib.sha256(value.tobytes()).hexdigest()
    if type(value) in _PLAIN_VALUES or isinstance(value, np.dtype):
        return repr(value)
    if isinstance(value, tuple):
        return getattr(value, "_fields", ()), [_describe(each, attributes, seen) for each in value]
    if isinstance(value, types.Type):
        return _describe_type(value)
    if is_jitted(value):
        options = {
            key: sorted(option) if isinstance(option, set) else option for key, option in value.targetoptions.items()
        }
        stated = [] if value._can_compile else value.nopython_signatures
        return repr([sorted(options.items()), value.locals, stated]), _describe_function(value.py_func, seen)
    if isinstance(definition := getattr(value, "_defn", None), FunctionType):  # an intrinsic
        return _lanes_digest() if definition.__module__ == _LANES else _describe_function(definition, seen)
    if isinstance(value, ModuleType):
        if _is_library(value.__name__):
            return value.__name__
        members = [(name, vars(value)[name]) for name in attributes if name in vars(value)]
        if not any(isinstance(member, ModuleType) and not _is_library(member.__name__) for _, member in members):
            return _describe(tuple(members), [], seen)
    elif isinstance(value, type) and issubclass(value, tuple) and hasattr(value, "_fields"):
        defaults = _describe(value.__new__.__defaults__, [], seen)
        return value.__module__, value.__qualname__, value._fields, defaults
    elif isinstance(value, np.ufunc) or (hasattr(value, "__qualname__") and _is_library(value.__module__)):
        return getattr(value, "__module__", ""), value.__name__
    raise UnknownDependency(value)


def kernel_key(dispatcher: Any, arguments: tuple[types.Type, ...]) -> str | None:
    """Name a kernel's machine code for these types of argument; None if it is not safe to keep.

    A plug-in can teach numba new functions from anywhere in its package, so all of its source counts too.
    """
    package = (dispatcher.py_func.__module__ or "").partition(".")[0]
    try:
        signature = [_describe_type(each) for each in arguments]
        return _hash([signature, _describe(dispatcher, [], {}), package != "riskbatch" and package_hash(package)])
    except UnknownDependency:
        return None
