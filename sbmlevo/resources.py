"""The cores and the memory that this process may use."""

import contextlib
import gc
import os
from collections.abc import Iterator
from pathlib import Path

from sbmlevo.errors import RunError

_ALWAYS_FITS = 2**27
_MEMORY_SHARE = 0.75


def usable_cores() -> int:
    """The number of cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def usable_memory() -> float:
    """The machine's memory in bytes, or the container's or the process's if that is less."""
    import psutil

    limits = [psutil.virtual_memory().total]
    with contextlib.suppress(OSError, ValueError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    if hasattr(psutil, "RLIMIT_AS") and (cap := psutil.Process().rlimit(psutil.RLIMIT_AS)[0]) > 0:
        limits.append(cap - psutil.Process().memory_info().vms)
    return float(min(limits))


@contextlib.contextmanager
def without_collection() -> Iterator[None]:
    """Hold off the garbage collector, which would walk a growing network again and again."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def require_memory(size: float, what: str, way_out: str) -> None:
    """Refuse to allocate `size` bytes if they would not fit."""
    if size > _ALWAYS_FITS and size > _MEMORY_SHARE * (memory := usable_memory()):
        raise RunError(
            f"{what} would take {size / 1e9:,.1f} GB of memory, and there are "
            f"{memory / 1e9:.1f} GB in all. {way_out}"
        )
