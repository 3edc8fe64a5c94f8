"""Marking functions as kernels, and getting their machine code.

Numba compiles an entry, with all that it calls, once for an installation and when it is first
used. The machine code is kept in a file and loaded without Numba, whose start-up would double
the time of a short command.
"""

import ctypes
import hashlib
import inspect
import os
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np
from llvmlite import ir

from sbmlevo.native import cache, llvm
from sbmlevo.native.llvm import BYTE_POINTER, WORD
from sbmlevo.native.structs import Struct

F = TypeVar("F", bound=Callable[..., Any])
S = TypeVar("S", bound=Struct)

NativeFunction = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)  # a call releases the GIL

_LOCK = threading.Lock()
_TOOLS = ("arithmetic.py", "compiler.py", "jit.py", "llvm.py", "lowering.py", "structs.py")


def kernel(function: F) -> F:
    """A function for compiled code to call. It is compiled for the types that it is annotated
    with, allocates nothing and raises nothing."""
    return function


def kernel_inline(function: F) -> F:
    """A kernel for hot loops, which is copied into its callers."""
    function.inline = True  # type: ignore[attr-defined]
    return function


def emitted(function: Callable[..., Any]) -> Callable[..., Any]:
    """A kernel that is written in LLVM instructions. Callers leave out the builder."""
    function.emits = True  # type: ignore[attr-defined]
    return function


@emitted
def invoke(builder: Any, function: int, struct: Struct) -> int:
    """Call the entry at an address, which is compiled apart and only if a model needs it."""
    callee = builder.inttoptr(function, ir.FunctionType(WORD, [BYTE_POINTER]).as_pointer())
    return builder.call(callee, [struct])


def _fingerprint(function: Callable[..., Any]) -> str:
    """A hash of everything that goes into an entry's machine code."""
    files = {Path(__file__).with_name(name) for name in _TOOLS}
    digest = hashlib.sha256(os.environ.get("NUMBA_BOUNDSCHECK", "").encode())
    parts: list[Any] = [function]
    for part in parts:
        if isinstance(part, type):
            uses = list(part.kinds.values()) if issubclass(part, Struct) else []
        else:
            uses = [part.__globals__.get(name) for name in part.__code__.co_names]
            uses += part.__annotations__.values()
        files.add(Path(inspect.getfile(part)))
        for use in uses:
            if isinstance(use, int | float | np.ndarray):
                digest.update(np.asarray(use, float).tobytes())
            elif getattr(use, "__module__", "").startswith("sbmlevo") and use not in parts:
                parts.append(use)
    for path in sorted(files):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


class Entry(Generic[S]):
    """A kernel from one struct to a status, which Python calls and kernels `invoke`."""

    _notified = False

    def __init__(self, function: Callable[[S], int]) -> None:
        self.function = function
        self.name = f"{function.__module__}.{function.__name__}".replace(".", "_")
        self._address: int | None = None
        self._native: Any = None

    @property
    def address(self) -> int:
        """Where the machine code lies."""
        return self._address or self.load()

    def load(self) -> int:
        """Take the machine code from the cache, or compile it."""
        with _LOCK:
            if self._address is None:
                key = self.name, _fingerprint(self.function), llvm.host()
                if stored := cache.read(*key):
                    self._address = llvm.load_object(stored[0], self.name, stored[1])
                self._address = self._address or self._compile(key)
        return self._address

    def _compile(self, key: tuple[str, str, str]) -> int:
        if not Entry._notified and sys.stderr:
            Entry._notified = True
            notice = (
                "sbmlevo is compiling a kernel. This takes some seconds, and is done only once."
            )
            print(notice, file=sys.stderr)
        from sbmlevo.native.compiler import compile_entry

        code, needs, numba_address = compile_entry(self.function, self.name)
        cache.write(*key, code, needs)
        return llvm.load_object(code, self.name, needs) or numba_address

    def __call__(self, struct: S) -> int:
        """Run the kernel, without the GIL."""
        self._native = self._native or NativeFunction(self.address)
        return int(self._native(struct.address))


kernel_entry = Entry
