"""The package's kernel entries."""

import importlib
import pkgutil

import sbmlevo
from sbmlevo.native.entries import Entry


def entries():
    names = [m.name for m in pkgutil.walk_packages(sbmlevo.__path__, "sbmlevo.")]
    modules = [importlib.import_module(name) for name in names if "__main__" not in name]
    found = {x.name: x for m in modules for x in vars(m).values() if isinstance(x, Entry)}
    return [found[name] for name in sorted(found)]
