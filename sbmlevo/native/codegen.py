"""From LLVM modules to object files. Callers hold `COMPILER_LOCK`."""

import functools
from typing import Any, NamedTuple

import llvmlite.binding as binding


class Target(NamedTuple):
    """What machine code is made for."""

    triple: str
    processor: str
    features: str


def new_machine(target: Target, level: int = 2) -> Any:
    """LLVM's code generator. On Windows it writes ELF, since the loader takes nothing else."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    kind = binding.Target.from_triple(target.triple)
    return kind.create_target_machine(target.processor, target.features, opt=level, jit=True)


_machine = functools.cache(new_machine)


def optimised(text: str, name: str, target: Target) -> Any:
    """A module in which only one function can be called from outside, optimised as a whole."""
    module = binding.parse_assembly(text)
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != name and not value.name.startswith("llvm."):
            value.linkage = "internal"
    tuning = binding.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_unrolling = tuning.loop_vectorization = False  # nearly all loops are short
    passes = binding.create_pass_builder(_machine(target, 2), tuning)
    passes.getModulePassManager().run(module, passes)
    return module


def object_code(module: Any, target: Target, *, quickly: bool = False) -> bytes:
    """A module's machine code."""
    return _machine(target, 0 if quickly else 2).emit_object(module)
