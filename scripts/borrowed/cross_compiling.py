"""A plugin for pytest, with which the host compiles the package's kernels for this processor."""

import host

from sbmlevo.native import cache, llvm
from sbmlevo.native.objects import needs_of

_read = cache.read


def read(name, *key):
    if name.startswith("sbmlevo_") and not _read(name, *key):
        code = bytes.fromhex(host.call("targets", "cross_compiled", name, llvm.target()))
        cache.write(name, *key, code, needs_of(code))
    return _read(name, *key)


cache.read = read
