"""The host's antimony."""

import functools

import host


def __getattr__(name):
    if name.startswith("_"):
        raise AttributeError(name)
    return functools.partial(host.call, "antimony", name)
