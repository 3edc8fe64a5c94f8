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


class Arithmetic:
    """Emits the same arithmetic for one number or for a vector, so that the bits agree."""

    def __init__(self, builder: Any, width: int = 1) -> None:
        self.builder = builder
        self.width = width
        self.real, self.word, self.bit = (self.vector(t) for t in (DOUBLE, WORD, ir.IntType(1)))

    def vector(self, kind: Any) -> Any:
        """The type that holds one value of a kind in each lane."""
        return ir.VectorType(kind, self.width) if self.width > 1 else kind

    def constant(self, value: float) -> Any:
        """A float or an integer in every lane."""
        kind, element = (self.real, DOUBLE) if isinstance(value, float) else (self.word, WORD)
        return ir.Constant(kind, [element(value)] * self.width if self.width > 1 else value)

    def splat(self, value: Any) -> Any:
        """A computed value in every lane."""
        if self.width == 1:
            return value
        first = self.builder.insert_element(self.vector(value.type)(ir.Undefined), value, INT(0))
        return self.builder.shuffle_vector(first, first, self.vector(INT)(None))

    def lane(self, value: Any, index: Any) -> Any:
        """One lane of a value."""
        return self.builder.extract_element(value, index) if self.width > 1 else value

    def declared(self, name: str, result: Any, arguments: Sequence[Any]) -> Any:
        """Call a function that the module does not define."""
        module = self.builder.module
        kind = ir.FunctionType(result, [argument.type for argument in arguments])
        return self.builder.call(
            module.globals.get(name) or ir.Function(module, kind, name), arguments
        )

    def intrinsic(self, name: str, *arguments: Any) -> Any:
        """One of LLVM's floating-point intrinsics."""
        suffix = f"v{self.width}f64" if self.width > 1 else "f64"
        return self.declared(f"llvm.{name}.{suffix}", self.real, arguments)

    def library(self, name: str, *arguments: Any) -> Any:
        """A function of the C library, lane by lane."""
        if self.width == 1:
            return self.declared(name, DOUBLE, arguments)
        result = self.real(ir.Undefined)
        for index in map(INT, range(self.width)):
            value = self.declared(name, DOUBLE, [self.lane(a, index) for a in arguments])
            result = self.builder.insert_element(result, value, index)
        return result

    def multiply_add(self, a: Any, b: Any, c: Any) -> Any:
        """a*b + c, in one step where the processor has it."""
        if host_features().get("fma") or host_features().get("neon"):
            return self.intrinsic("fma", a, b, c)
        return self.builder.fadd(self.builder.fmul(a, b), c)

    def polynomial(self, x: Any, coefficients: Sequence[float]) -> Any:
        """A polynomial with the constant term first, by Estrin's scheme."""
        terms = [self.constant(c) for c in coefficients]
        while len(terms) > 1:
            pairs = zip(terms[::2], terms[1::2], strict=False)
            terms = [self.multiply_add(x, b, a) for a, b in pairs] + terms[len(terms) // 2 * 2 :]
            x = self.builder.fmul(x, x)
        return terms[0]

    def logarithm(self, x: Any) -> Any:
        """ln x, within 3 units in the last place, for x that is positive, finite and normal."""
        b, number = self.builder, self.constant
        # x = 2^k * m with m in [sqrt(1/2), sqrt(2)), and ln m = 2 artanh((m - 1)/(m + 1)).
        root_half, one = 0x3FE6A09E667F3BCD, 0x3FF0000000000000
        bits = b.add(b.bitcast(x, self.word), number(one - root_half))
        biased = b.bitcast(b.or_(b.lshr(bits, number(52)), number(0x4330000000000000)), self.real)
        k = b.fsub(biased, number(2.0**52 + 1023))
        m = b.bitcast(b.add(b.and_(bits, number(2**52 - 1)), number(root_half)), self.real)
        s = b.fdiv(b.fsub(m, number(1.0)), b.fadd(m, number(1.0)))
        series = self.polynomial(b.fmul(s, s), [2 / n for n in range(1, 20, 2)])
        return self.multiply_add(k, number(0.6931471805599453), b.fmul(s, series))

    def next_bits(self, state: Sequence[Any]) -> tuple[Any, list[Any]]:
        """64 random bits and the next state of xoshiro256++ (Blackman and Vigna 2021)."""
        b = self.builder

        def rotated(x: Any, by: int) -> Any:
            return b.or_(b.shl(x, self.constant(by)), b.lshr(x, self.constant(64 - by)))

        s0, s1, s2, s3 = state
        bits = b.add(rotated(b.add(s0, s3), 23), s0)
        s2, s3 = b.xor(s2, s0), b.xor(s3, s1)
        shifted = b.shl(s1, self.constant(17))
        return bits, [b.xor(s0, s3), b.xor(s1, s2), b.xor(s2, shifted), rotated(s3, 45)]

    def unit(self, bits: Any) -> Any:
        """A uniform number strictly between 0 and 1, from the top 52 of some random bits."""
        b = self.builder
        mantissa = b.or_(b.lshr(bits, self.constant(12)), self.constant(0x3FF0000000000000))
        return b.fsub(b.bitcast(mantissa, self.real), self.constant(1 - 2.0**-53))
