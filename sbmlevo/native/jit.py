"""Marking functions as kernels."""

from collections.abc import Callable
from typing import Any, TypeVar

from llvmlite import ir

from sbmlevo.native.entries import Entry
from sbmlevo.native.llvm import BYTE_POINTER, WORD
from sbmlevo.native.structs import Struct

F = TypeVar("F", bound=Callable[..., Any])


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


kernel_entry = Entry
