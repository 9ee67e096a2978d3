"""A kernel's machine code: its file, and linking it into the process without Numba.

The code has one entry point, which `compiler.py` writes. In C it would be

    int32 entry(int64 *results, leaf, leaf, ...)

The *leaves* are the arrays and numbers among the kernel's arguments, in order. An array is passed
as its Python object. The return value is 0 unless the kernel raised an exception.
"""

from __future__ import annotations

import ctypes
import marshal
import os
import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite
import llvmlite.binding as llvm

from ..errors import file_error

ENTRY_NAME = "hsmmasr_kernel_entry"

_LEAF_TYPES: dict[str, Any] = {
    "array": ctypes.py_object,
    "integer": ctypes.c_int64,
    "float": ctypes.c_double,
    "boolean": ctypes.c_bool,
}
# With any of these set, Numba may compile for another processor than this machine's.
_TARGET_VARIABLES = ("NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES", "NUMBA_ENABLE_AVX")
# These change the code too.
_CODE_VARIABLES = ("NUMBA_OPT", "NUMBA_BOUNDSCHECK", "NUMBA_DEBUGINFO")
_CHECKSUM_BYTES = 4


class NotLinkableError(Exception):
    """Raised if a kernel cannot run apart from Numba, as after a change in Numba's internals."""


class MachineCode(NamedTuple):
    """A kernel, compiled for one signature and one processor.

    Attributes:
        objects: The object files of the kernel and of its entry point.
        leaves: The kind of each leaf, as a key of `_LEAF_TYPES`.
        result_count: How many integers it returns. More than one make a tuple.
        imports: The names of the C library's functions that it calls.
    """

    objects: tuple[bytes, ...]
    leaves: tuple[str, ...]
    result_count: int
    imports: tuple[str, ...]


def link(code: MachineCode) -> Callable[[Sequence[Any]], Any]:
    """Return a function that runs the code on a list of leaves, without holding the GIL."""
    engine = _new_engine()
    # LLVM would end the process over a symbol that it cannot find.
    for name in code.imports:
        if not llvm.address_of_symbol(name):
            raise NotLinkableError(f"it calls {name}")

    for object_file in code.objects:
        engine.add_object_file(llvm.ObjectFileRef.from_data(object_file))
    engine.finalize_object()
    address = engine.get_function_address(ENTRY_NAME)
    if not address:
        raise NotLinkableError("its entry point is missing")
    engine.detach()  # The code has to stay for as long as any thread may be running it.

    leaf_types = [_LEAF_TYPES[kind] for kind in code.leaves]
    entry = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, *leaf_types)(address)
    result_array = ctypes.c_int64 * code.result_count

    def run(leaves: Sequence[Any]) -> Any:
        results = result_array()
        if entry(results, *leaves):
            raise RuntimeError("a kernel raised an exception")
        if len(results) == 1:
            return results[0]
        return tuple(results) or None

    return run


def _new_engine() -> Any:
    """Return an empty linker. Each kernel needs its own, since their symbols' names may clash."""
    _initialize_llvm()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return llvm.create_mcjit_compiler(
        llvm.parse_assembly(""), target.create_target_machine(jit=True)
    )


@cache
def _initialize_llvm() -> None:
    with suppress(RuntimeError):  # From version 0.45 on, llvmlite does this itself and refuses.
        llvm.initialize()
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()


def save_machine_code(code: MachineCode, path: Path) -> None:
    """Write the code to a file, after a checksum."""
    contents = marshal.dumps(tuple(code))
    path.write_bytes(_checksum(contents) + contents)


def load_machine_code(path: Path) -> MachineCode:
    """Read what `save_machine_code` wrote. A file that is still being written counts as damaged."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise file_error(path, error) from None

    contents = data[_CHECKSUM_BYTES:]
    if data[:_CHECKSUM_BYTES] != _checksum(contents):
        raise file_error(path, "is damaged")
    return MachineCode(*marshal.loads(contents))


def _checksum(contents: bytes) -> bytes:
    return zlib.adler32(contents).to_bytes(_CHECKSUM_BYTES)


@cache
def platform_key() -> tuple[object, ...]:
    """Return all that machine code depends on beside its source and its signature."""
    return (
        llvm.get_process_triple(),
        llvm.get_host_cpu_name(),
        _target_features(),
        llvmlite.__version__,
        object.__basicsize__,  # An array's fields follow this header.
        [os.environ.get(name) for name in _TARGET_VARIABLES + _CODE_VARIABLES],
    )


def has_feature(name: str) -> bool:
    """Return whether kernels are known to be compiled with an LLVM feature, such as `avx2`."""
    return f"+{name}" in _target_features().split(",")


@cache
def _target_features() -> str:
    if any(name in os.environ for name in _TARGET_VARIABLES):
        from .compiler import target_features

        return target_features()
    try:
        return str(llvm.get_host_cpu_features().flatten())
    except RuntimeError:  # LLVM cannot tell on every system.
        return ""
