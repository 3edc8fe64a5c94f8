"""Machine code for other systems, which is compiled and linked but not run."""

import subprocess
import sys

import llvmlite.binding as binding
import pytest
from llvmlite import ir
from support import ROOT

from sbmlevo.errors import RunError
from sbmlevo.native import codegen, llvm
from sbmlevo.native.objects import needs_of

# Only `log` is declared: the rest come from an instruction, an intrinsic and a large frame.
TEXT = """
declare double @log(double)
define internal double @helper(double %x) noinline { %y = frem double %x, 3.0 ret double %y }
define double @f(double %x, i64 %size) {
    %room = alloca [9000 x i8]
    call void @llvm.memset.p0.i64(ptr %room, i8 1, i64 %size, i1 true)
    %y = call double @helper(double %x)
    %z = call double @log(double %y)
    ret double %z
}
declare void @llvm.memset.p0.i64(ptr, i8, i64, i1)
"""


@pytest.mark.parametrize(
    ("triple", "more"),
    [
        ("x86_64-unknown-linux-gnu", []),
        ("aarch64-unknown-linux-gnu", []),
        ("x86_64-apple-darwin24.0.0", []),
        ("arm64-apple-darwin24.0.0", []),
        ("x86_64-pc-windows-msvc-elf", ["__chkstk"]),
    ],
)
def test_all_that_an_object_needs_is_found(triple, more):
    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    module = binding.parse_assembly(f'target triple = "{triple}"\n{TEXT}')
    code = codegen.object_code(module, codegen.Target(triple, "", ""))
    assert needs_of(code) == [*more, "fmod", "log", "memset"]


def test_a_missing_function_is_an_error_and_not_a_crash():
    module, kind = ir.Module(), ir.FunctionType(llvm.DOUBLE, [])
    function = ir.Function(module, kind, llvm.unique_name())
    builder = ir.IRBuilder(function.append_basic_block())
    builder.ret(builder.call(ir.Function(module, kind, "no_such_function"), []))
    with pytest.raises(RunError, match="lacks no_such_function"):
        llvm.compile_module(module, [function.name])


@pytest.mark.slow
def test_formulas_lanes_and_a_kernel_link_for_macos_and_windows():
    pytest.importorskip("antimony")
    done = subprocess.run(
        [sys.executable, ROOT / "scripts" / "targets.py", "bounds__interpret"],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count("1 kernels") == done.stdout.count("compile and link") == 3
