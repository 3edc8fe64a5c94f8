"""How kernels are compiled: with Numba, once for an installation, when first used."""

import ctypes
import inspect
import sys
import threading
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numba
from llvmlite import ir
from numba import types
from numba.core import event
from numba.extending import intrinsic

from sbmlevo.engine.structs import BYTE_POINTER, WORD, Struct, numba_type

F = TypeVar("F", bound=Callable[..., Any])
S = TypeVar("S", bound=Struct)

# No allocation and no exceptions: a kernel works in its structs and returns a status.
OPTIONS = {"_nrt": False, "error_model": "numpy"}
_HELPER = {**OPTIONS, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}

NativeFunction = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)  # a call releases the GIL

_LOCK = threading.Lock()


def kernel(function: F) -> F:
    """A function for compiled code to call."""
    return numba.njit(function, **_HELPER)


def kernel_inline(function: F) -> F:
    """A kernel for hot loops, which is copied into its callers."""
    return numba.njit(function, forceinline=True, **_HELPER)


class _Notice(event.Listener):
    """Says, once, why the first use is slow. Nothing is heard when the cache is hit."""

    said = False

    def on_start(self, _: Any) -> None:
        if not self.said and sys.stderr:
            self.said = True
            print(
                "sbmlevo is compiling a kernel. This takes a few seconds, and is done only once.",
                file=sys.stderr,
            )

    def on_end(self, _: Any) -> None:
        """Nothing to add."""


_NOTICE = _Notice()


class Entry(Generic[S]):
    """A kernel from one struct to a status, which Python calls and kernels `invoke`."""

    def __init__(self, function: Callable[[S], int]) -> None:
        self._function = function
        self._compiled: Any = None
        self._native: Any = None

    @property
    def address(self) -> int:
        """Where the machine code lies."""
        self.load()
        return int(self._compiled.address)

    def load(self) -> None:
        """Take the machine code from the cache, or compile it."""
        with _LOCK:
            if self._compiled is None:
                argument = next(iter(inspect.get_annotations(self._function).values()))
                signature = types.int64(numba_type(argument))
                with event.install_listener("numba:run_pass", _NOTICE):
                    try:
                        compiled = numba.cfunc(signature, cache=True, **OPTIONS)(self._function)
                    except (OSError, RuntimeError):  # nowhere to keep a cache
                        compiled = numba.cfunc(signature, **OPTIONS)(self._function)
                self._compiled = compiled

    def __call__(self, struct: S) -> int:
        """Run the kernel, without the GIL."""
        self._native = self._native or NativeFunction(self.address)
        return int(self._native(struct.address))


kernel_entry = Entry


@intrinsic
def invoke(_: Any, function: Any, struct: Any) -> Any:
    """Call the entry at an address with a struct.

    An entry that is called this way is compiled apart, and only if a model needs it.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, pointer = arguments
        callee = builder.inttoptr(address, ir.FunctionType(WORD, [BYTE_POINTER]).as_pointer())
        return builder.call(callee, [pointer])

    return types.int64(types.int64, struct), generate
