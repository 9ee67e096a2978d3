"""Compiling kernels with Numba, into machine code that runs without it.

Everything here that is private to Numba only saves time. If a release changes it, each process
compiles its kernels and runs them through Numba.
"""

from __future__ import annotations

import ctypes
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types

from ..runtime.progress import log
from .deferred import import_deferred_modules
from .machine_code import ENTRY_NAME, MachineCode, NotLinkableError

# What using Numba's private parts raises once a release has changed them.
_NUMBA_CHANGED = (ImportError, AttributeError, TypeError, ValueError, RuntimeError, AssertionError)

_INT8 = ir.IntType(8)
_INT32 = ir.IntType(32)
_INT64 = ir.IntType(64)
_LEAF_TYPES = {
    "array": _INT8.as_pointer(),
    "integer": _INT64,
    "float": ir.DoubleType(),
    "boolean": _INT8,
}
# A function that LLVM's assembly calls but does not define, and that is not one of LLVM's own.
_IMPORTED_FUNCTION = re.compile(r'^declare [^@]*@"?(?!llvm\.)([\w.$]+)', re.MULTILINE)


class _ArrayObject(ctypes.Structure):
    """The start of NumPy's `PyArrayObject`, which is part of its stable binary interface."""

    _fields_ = (
        ("header", ctypes.c_byte * object.__basicsize__),
        ("data", ctypes.c_void_p),
        ("ndim", ctypes.c_int),
        ("shape", ctypes.c_void_p),
        ("strides", ctypes.c_void_p),
    )


def _supported_options(**options: bool) -> dict[str, bool]:
    """Return those of some private compiler options that the installed Numba has."""
    with suppress(*_NUMBA_CHANGED):
        from numba.core.cpu import CPUTargetOptions

        return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}
    return {}


_OPTIONS: dict[str, Any] = {
    "nogil": True,
    # Division by zero gives an infinity or NaN, so that no division needs a test.
    "error_model": "numpy",
    # Multiplications and additions may be fused, but not reordered.
    "fastmath": {"contract"},
    # Kernels work in their caller's arrays and allocate nothing. So they need no reference
    # counting, whose atomic operations would otherwise sit in the inner loops.
    **_supported_options(_nrt=False),
}
_NO_WRAPPERS = _supported_options(no_cpython_wrapper=True, no_cfunc_wrapper=True)


def subroutine_dispatcher(function: Callable[..., Any]) -> Any:
    """Return the function as one that Numba inlines into its callers."""
    return numba.njit(**_OPTIONS, **_NO_WRAPPERS, **_supported_options(forceinline=True))(function)


def plain_dispatcher(function: Callable[..., Any]) -> Any:
    """Return the function as an ordinary one of Numba's, which Python can call."""
    import_deferred_modules()
    return numba.njit(**_OPTIONS)(function)


def target_features() -> str:
    """Return the LLVM features that Numba compiles for, or none if that is not known."""
    with suppress(*_NUMBA_CHANGED):
        from numba.core import codegen, config

        if config.CPU_FEATURES is None:
            return str(codegen.get_host_cpu_features())
        return str(config.CPU_FEATURES)
    return ""


def compile_kernel(function: Callable[..., Any], arguments: Sequence[Any]) -> MachineCode:
    """Compile a kernel for the types of these arguments.

    Raises:
        NotLinkableError: Numba's internals are not as expected.
    """
    _announce_compilation()
    import_deferred_modules()

    argument_types = tuple(map(_type_of, arguments))
    dispatcher = numba.njit(**_OPTIONS, **_NO_WRAPPERS)(function)
    dispatcher.compile(argument_types)

    try:
        from numba.core.compiler_lock import global_compiler_lock

        compiled = dispatcher.overloads[argument_types]
        leaves = tuple(_leaf_kinds(argument_types))
        with global_compiler_lock:
            libraries = [compiled.library, _entry_library(compiled, leaves)]
        return MachineCode(
            objects=tuple(library._get_compiled_object() for library in libraries),
            leaves=leaves,
            result_count=len(_result_types(compiled.signature.return_type)),
            imports=tuple(_IMPORTED_FUNCTION.findall(compiled.library.get_llvm_str())),
        )
    except _NUMBA_CHANGED as error:
        raise NotLinkableError(repr(error)) from None


@cache
def _announce_compilation() -> None:
    """Tell the user, once, why a first run pauses."""
    log.info("Compiling kernels for this machine; later runs reuse them")


def _type_of(value: Any) -> Any:
    """Return Numba's type of an argument. A read-only array needs no code of its own."""
    if isinstance(value, np.ndarray):
        layout = "C" if value.flags.c_contiguous else "A"
        return types.Array(numba.from_dtype(value.dtype), value.ndim, layout)
    if isinstance(value, tuple):
        return types.BaseTuple.from_types([_type_of(item) for item in value], type(value))
    return numba.typeof(value)


def _leaf_kinds(value_types: Sequence[Any]) -> Iterator[str]:
    """Yield the kind of each array and number in values of these types."""
    for value_type in value_types:
        if isinstance(value_type, types.BaseTuple):
            yield from _leaf_kinds(value_type.types)
        elif isinstance(value_type, types.Array):
            yield "array"
        elif isinstance(value_type, types.Boolean):
            yield "boolean"
        elif isinstance(value_type, types.Integer):
            yield "integer"
        elif isinstance(value_type, types.Float):
            yield "float"
        else:
            raise NotLinkableError(f"it takes a {value_type}")


def _result_types(return_type: Any) -> Sequence[Any]:
    """Return the type of each integer that a kernel returns."""
    if return_type == types.none:
        return []
    result_types = return_type.types if isinstance(return_type, types.BaseTuple) else [return_type]
    if not all(isinstance(result_type, types.Integer) for result_type in result_types):
        raise NotLinkableError(f"it returns a {return_type}")
    return result_types


def _entry_library(compiled: Any, leaves: Sequence[str]) -> Any:
    """Compile the entry point that `machine_code.py` describes, for a kernel that is compiled."""
    context = compiled.target_context
    signature = compiled.signature
    library = context.codegen().create_library(ENTRY_NAME)
    module = library.create_ir_module(ENTRY_NAME)

    parameter_types = [_INT64.as_pointer(), *(_LEAF_TYPES[kind] for kind in leaves)]
    entry = ir.Function(module, ir.FunctionType(_INT32, parameter_types), ENTRY_NAME)
    builder = ir.IRBuilder(entry.append_basic_block())
    results_pointer, *parameters = entry.args

    # Put the arguments together from their leaves, and call the kernel.
    unused_leaves = iter(parameters)
    arguments = [_emit_value(context, builder, kind, unused_leaves) for kind in signature.args]
    callee = context.declare_function(module, compiled.fndesc)
    status, returned = context.call_conv.call_function(
        builder, callee, signature.return_type, signature.args, arguments
    )

    # Hand back what it returned.
    returns_tuple = isinstance(signature.return_type, types.BaseTuple)
    for index, result_type in enumerate(_result_types(signature.return_type)):
        result = builder.extract_value(returned, index) if returns_tuple else returned
        result = context.cast(builder, result, result_type, types.int64)
        builder.store(result, builder.gep(results_pointer, [_INT64(index)]))
    builder.ret(builder.zext(status.is_error, _INT32))

    library.add_ir_module(module)
    library.enable_object_caching()
    library.finalize()
    return library


def _emit_value(context: Any, builder: Any, value_type: Any, leaves: Iterator[Any]) -> Any:
    """Emit code that makes a value of Numba's from as many leaves as it takes."""
    if isinstance(value_type, types.BaseTuple):
        items = [_emit_value(context, builder, item, leaves) for item in value_type.types]
        return context.make_tuple(builder, value_type, items)

    leaf = next(leaves)
    if isinstance(value_type, types.Array):
        return _emit_array(context, builder, value_type, leaf)
    if isinstance(value_type, types.Boolean):
        return builder.trunc(leaf, ir.IntType(1))
    passed_type = types.int64 if isinstance(value_type, types.Integer) else types.float64
    return context.cast(builder, leaf, passed_type, value_type)


def _emit_array(context: Any, builder: Any, array_type: Any, array_object: Any) -> Any:
    """Emit code that reads Numba's view of an array from its Python object."""

    def load_field(field: Any, field_type: Any) -> Any:
        address = builder.gep(array_object, [_INT64(field.offset)])
        return builder.load(builder.bitcast(address, field_type.as_pointer()))

    def load_for_each_axis(field: Any) -> list[Any]:
        numbers = load_field(field, context.get_value_type(types.intp).as_pointer())
        return [
            builder.load(builder.gep(numbers, [_INT64(axis)])) for axis in range(array_type.ndim)
        ]

    element_type = context.get_data_type(array_type.dtype)
    array = context.make_array(array_type)(context, builder)
    context.populate_array(
        array,
        data=load_field(_ArrayObject.data, element_type.as_pointer()),
        shape=load_for_each_axis(_ArrayObject.shape),
        strides=load_for_each_axis(_ArrayObject.strides),
        itemsize=context.get_constant(types.intp, context.get_abi_sizeof(element_type)),
        meminfo=None,
    )
    return array._getvalue()
