"""What has been released may grow, but none of it may go. `released.json` lists it."""

import importlib
import inspect
import json
import re
from pathlib import Path

import pytest
import typer

from sbmlevo.cli.app import app

MODULES = ["sbmlevo", *(f"sbmlevo.{m}" for m in ("evolution", "fixation", "tellurium", "errors"))]
ONLY_RETURNED = {"Model", "Result", "Past", "History", "Classification"}  # users never make one


def signature(function):
    """Each parameter with its default; a leading `:` marks those that go by keyword alone."""
    marks = {"KEYWORD_ONLY": ":", "VAR_POSITIONAL": "*", "VAR_KEYWORD": "**"}
    return [
        marks.get(p.kind.name, "") + p.name + ("" if p.default is p.empty else f"={p.default!r}")
        for p in inspect.signature(function).parameters.values()
    ]


def members(kind):
    """The public members of a class, with the attributes that its objects are given."""
    own = [base for base in kind.__mro__ if base.__module__.startswith("sbmlevo")]
    names = {name for base in own for name in (*vars(base), *inspect.get_annotations(base))}
    for base in own:
        names.update(re.findall(r"self\.(\w+)(?=[^=()\n]* = )", inspect.getsource(base)))
    return sorted(name for name in names if not name.startswith("_"))


def public_names():
    found = {}
    for path in MODULES:
        module = importlib.import_module(path)
        defined = [n for n, x in vars(module).items() if getattr(x, "__module__", "") == path]
        for name in getattr(module, "__all__", [n for n in defined if not n.startswith("_")]):
            value, key = getattr(module, name), f"{path}.{name}"
            is_error = inspect.isclass(value) and issubclass(value, Exception)
            called = callable(value) and not is_error and name not in ONLY_RETURNED
            found[key] = signature(value) if called else []
            if is_error:
                found |= {f"{key} is a {base.__name__}": [] for base in value.__mro__[1:-3]}
            for member in members(value) if inspect.isclass(value) else ():
                method = getattr(value, member, None)
                found[f"{key}.{member}"] = signature(method) if callable(method) else []
    return found


def commands():
    """The same for the command line, where arguments go by position and flags by keyword."""
    root, found = typer.main.get_command(app), {}
    for name, command in {"": root, **root.commands}.items():
        found[f"$ sbmlevo {name}".strip()] = [
            (f":{spelling}" if p.param_type_name == "option" else p.metavar)
            + "..." * bool(p.multiple or p.nargs == -1)
            + ("" if p.required else f"={p.default}")
            for p in command.params
            for spelling in (*p.opts, *p.secondary_opts)
        ]
    return found


def broken(old, new):
    """The parameters that keep a call of the old signature from working as it did."""
    by_position = [p for p in old if p[0] not in ":*"]
    moved = [p for i, p in enumerate(by_position) if new[i : i + 1] != [p]]
    gone = [p for p in old if p not in (*by_position, *new) and p.lstrip(":") not in new]
    required = [p for p in new if "=" not in p and p[0] != "*" and p not in old]
    return moved + gone + required


def test_all_that_was_released_still_works():
    released = json.loads(Path(__file__).with_name("released.json").read_text())
    now = public_names() | commands()
    assert [name for name in released if name not in now] == []
    assert {name: bad for name, old in released.items() if (bad := broken(old, now[name]))} == {}


@pytest.mark.parametrize(
    ("new", "works"),
    [
        (["a", "b=1", "d=0", ":c=2", ":e=3"], True),
        (["a", "b=1", "c=2"], True),
        (["a", "d=0", "b=1", ":c=2"], False),
        (["a", "b=1", ":c=3"], False),
        (["a", "b=1"], False),
        (["a", "b=1", ":c=2", ":d"], False),
    ],
)
def test_a_signature_may_only_grow(new, works):
    assert (not broken(["a", "b=1", ":c=2"], new)) == works
