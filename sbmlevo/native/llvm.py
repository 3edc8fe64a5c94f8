"""Machine code from LLVM modules that are generated for a model."""

import functools
import itertools
import threading
from collections.abc import Sequence
from typing import Any

import llvmlite.binding as binding
from llvmlite import ir

DOUBLE = ir.DoubleType()
INT = ir.IntType(32)
WORD = ir.IntType(64)
BYTE_POINTER = ir.IntType(8).as_pointer()

LOCK = threading.RLock()

_serial = itertools.count()


def unique_name() -> str:
    """A name for a generated function."""
    return f"sbmlevo_{next(_serial)}"


@functools.cache
def host_features() -> dict[str, bool]:
    """The instruction sets of this processor."""
    try:
        return binding.get_host_cpu_features()
    except RuntimeError:
        return {}


def _machine(level: int) -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    features = ",".join(("+" if on else "-") + name for name, on in host_features().items())
    target = binding.Target.from_triple(binding.get_process_triple())
    return target.create_target_machine(binding.get_host_cpu_name(), features, opt=level, jit=True)


@functools.cache
def _engine(level: int) -> Any:
    return binding.create_mcjit_compiler(binding.parse_assembly(""), _machine(level))


def compile_module(module: ir.Module, names: Sequence[str], *, quickly: bool = False) -> list[int]:
    """The addresses of a module's functions, which stay valid until the process ends."""
    with LOCK:
        module.triple = binding.get_process_triple()
        parsed = binding.parse_assembly(str(module))
        parsed.verify()
        engine = _engine(0 if quickly else 2)
        engine.add_module(parsed)
        engine.finalize_object()
        return [engine.get_function_address(name) for name in names]


def host() -> str:
    """What machine code must have been made for, to run here."""
    return f"{binding.get_process_triple()} {binding.get_host_cpu_name()} {host_features()}"


def optimised(text: str, name: str) -> Any:
    """A module in which only one function can be called from outside, optimised as a whole."""
    with LOCK:
        module = binding.parse_assembly(text)
        for value in (*module.functions, *module.global_variables):
            if (
                not value.is_declaration
                and value.name != name
                and not value.name.startswith("llvm.")
            ):
                value.linkage = "internal"
        tuning = binding.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_unrolling = tuning.loop_vectorization = False  # nearly all loops are short
        passes = binding.create_pass_builder(_machine(2), tuning)
        passes.getModulePassManager().run(module, passes)
        return module


def object_code(module: Any) -> tuple[bytes, list[str]]:
    """A module's machine code, and the functions that it needs from elsewhere."""
    with LOCK:
        needs = [
            f.name for f in module.functions if f.is_declaration and not f.name.startswith("llvm.")
        ]
        return _machine(2).emit_object(module), [*needs, "exp"]  # intrinsics become such calls


def load_object(code: bytes, name: str, needs: Sequence[str]) -> int | None:
    """The address of a function in some machine code; None if the process lacks what it needs."""
    with LOCK:
        engine = _engine(2)
        if not all(map(binding.address_of_symbol, needs)):
            return None
        engine.add_object_file(binding.ObjectFileRef.from_data(code))
        engine.finalize_object()
        return engine.get_function_address(name)
