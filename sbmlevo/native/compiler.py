"""Kernels through Numba to machine code. Imported only when the cache has none."""

import dis
import functools
import inspect
from collections.abc import Callable
from types import FunctionType
from typing import Any

import numba
from numba import types
from numba.extending import lower_builtin, type_callable

from sbmlevo.native import llvm
from sbmlevo.native.lowering import numba_type

_OPTIONS = {"_nrt": False, "error_model": "numpy"}
_IN_C_LIBRARY = {"numba_nextafter": "nextafter", "numba_gamma": "tgamma"}

_alive: list[Any] = []  # Numba frees machine code along with the object that holds it


def _argument_types(function: Callable[..., Any]) -> tuple[Any, ...]:
    names = [name for name in inspect.signature(function).parameters if name != "builder"]
    return tuple(numba_type(function.__annotations__[name]) for name in names)


def _bound(function: Callable[..., Any]) -> FunctionType:
    """A copy of a function that sees compiled versions of the package's functions."""
    namespace = dict(function.__globals__)
    for name in {i.argval for i in dis.get_instructions(function) if i.opname == "LOAD_GLOBAL"}:
        value = namespace.get(name)
        if inspect.isfunction(value) and value.__module__.startswith("sbmlevo"):
            namespace[name] = _compiled(value)
    return FunctionType(function.__code__, namespace, function.__name__)


@functools.cache
def _compiled(function: Callable[..., Any]) -> Any:
    if getattr(function, "emits", False):
        return _register_emitter(function)
    return numba.njit(
        [_argument_types(function)],
        forceinline=getattr(function, "inline", False),
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
        **_OPTIONS,
    )(_bound(function))


def _register_emitter(function: Callable[..., Any]) -> Any:
    wanted, result = _argument_types(function), numba_type(function.__annotations__["return"])

    def handle(*_: Any) -> None:
        """What kernels see in the emitter's place."""

    def typer(*_: Any) -> Any:
        return result

    parameters = list(inspect.signature(function).parameters.values())[1:]
    typer.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    type_callable(handle)(lambda _: typer)

    @lower_builtin(handle, *[types.Any] * len(wanted))
    def _(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arguments = [
            context.cast(builder, value, kind, goal) if isinstance(goal, types.Number) else value
            for value, kind, goal in zip(values, signature.args, wanted, strict=True)
        ]
        value = function(builder, *arguments)
        return context.make_tuple(builder, result, value) if isinstance(value, tuple) else value

    return handle


def compile_entry(function: Callable[..., int], name: str) -> tuple[bytes, list[str], int]:
    """An entry's machine code and what that needs, and the address of Numba's own copy."""
    compiled = numba.cfunc(types.int64(*_argument_types(function)), **_OPTIONS)(_bound(function))
    _alive.append(compiled)
    text = compiled.inspect_llvm().replace(compiled.native_name, name)
    for helper, standard in _IN_C_LIBRARY.items():
        text = text.replace(f"@{helper}(", f"@{standard}(")
    return (*llvm.object_code(llvm.optimised(text, name)), compiled.address)
