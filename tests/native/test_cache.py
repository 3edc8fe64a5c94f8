"""Machine code on disk."""

from kernels import entries

from sbmlevo.native import cache, jit, llvm


def test_no_kernel_needs_numba_to_run():
    """One that can raise does, and would be compiled again in every process."""
    for entry in entries():
        entry.load()
        _, needs = cache.read(entry.name, jit._fingerprint(entry.function), llvm.host())
        assert not [name for name in needs if name.startswith(("numba_", "NRT_"))], entry.name
