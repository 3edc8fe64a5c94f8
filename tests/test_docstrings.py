"""Everything public is documented and in the reference, and its examples run."""

import doctest
import importlib
import inspect
import re
from functools import cached_property

import matplotlib.pyplot as plt
import pytest
from support import ROOT

from sbmlevo import errors
from sbmlevo.fixation.processes import Moran

MODULES = ["sbmlevo", "sbmlevo.evolution", "sbmlevo.fixation", "sbmlevo.tellurium"]
ONLY_RETURNED = {"Model", "Result", "Past", "History", "Classification", "Chain", "Estimate"}
ONLY_RETURNED |= {"Fit", "Fits"}


def exported():
    """The public functions and classes, by the names that a user knows."""
    found = {
        f"{path}.{name}": getattr(module, name)
        for path, module in zip(MODULES, map(importlib.import_module, MODULES), strict=True)
        for name in module.__all__
    }
    for name, kind in inspect.getmembers(errors, inspect.isclass):
        if issubclass(kind, Exception) and kind not in found.values():
            found[f"sbmlevo.errors.{name}"] = kind
    return found


def members(classes):
    """The public methods and properties of some classes. One that several inherit is listed once."""
    found = {}
    for kind in classes:
        for name, value in inspect.getmembers_static(kind):
            value = getattr(value, "__func__", value)  # of a class method or a static one
            function = getattr(value, "fget", None) or getattr(value, "func", value)
            is_ours = inspect.isfunction(function) and function.__module__.startswith("sbmlevo")
            if is_ours and not name.startswith("_"):
                found.setdefault(value, f"{kind.__name__}.{name}")
    return {name: value for value, name in found.items()}


EXPORTED = exported()
PUBLIC = EXPORTED | members([*filter(inspect.isclass, EXPORTED.values()), Moran])


def text_of(item):
    """The docstring; for a class its own, and not one that it inherits."""
    return inspect.cleandoc(item.__doc__ or "") if inspect.isclass(item) else inspect.getdoc(item)


def entries(text, heading):
    """The names in a section. An entry may have several, as in "seed, workers: As in ..."."""
    section = re.search(rf"^{heading}:\n((?: .*\n?)*)", text, re.M)
    heads = re.findall(r"^    (\S[^:\n]*):\s+\S", section[1] if section else "", re.M)
    return {name.lstrip("*") for head in heads for name in head.split(", ")}


def omissions(item, needs_example):
    """What the docstring of a function, a class or a property fails to say."""
    if not (text := text_of(item)):
        return ["a docstring"]
    if isinstance(item, property | cached_property):
        return []
    found = ["an example"] if needs_example and ">>> " not in text else []
    if inspect.isclass(item) and (issubclass(item, Exception) or item.__name__ in ONLY_RETURNED):
        return found
    signature = inspect.signature(item)
    arguments, described = set(signature.parameters) - {"self", "cls"}, entries(text, "Args")
    found += [f"the argument {name}" for name in sorted(arguments - described)]
    found += [f"that {name} is no argument" for name in sorted(described - arguments)]
    returns = not inspect.isclass(item) and signature.return_annotation not in (None, "None")
    if returns and not re.search(r"^(Returns|Yields):\n +\S", text, re.M):
        found.append("what it returns")
    return found


@pytest.mark.parametrize("name", PUBLIC)
def test_it_is_documented(name):
    assert omissions(PUBLIC[name], needs_example=name in EXPORTED) == []


@pytest.mark.parametrize(
    ("old", "new", "missing"),
    [
        ("", "", []),
        ("a, b:", "a:", ["the argument b"]),
        ("a, b:", "a, b, c:", ["that c is no argument"]),
        ("Returns:", "Raises:", ["what it returns"]),
        (">>> ", "", ["an example"]),
    ],
)
def test_an_omission_is_found(old, new, missing):
    def add(a, b) -> int:
        """Add.

        Args:
            a, b: Numbers.

        Returns:
            Their sum.

        Examples:
            >>> add(1, 2)
        """

    add.__doc__ = add.__doc__.replace(old, new)
    assert omissions(add, needs_example=True) == missing


def test_the_reference_lists_every_public_name():
    pages = "".join(page.read_text("utf-8") for page in (ROOT / "docs/reference").glob("*.md"))
    assert set(EXPORTED) - set(re.findall(r"^::: (\S+)", pages, re.M)) == set()


@pytest.mark.parametrize(
    "name", [n for n, item in PUBLIC.items() if ">>> " in (text_of(item) or "")]
)
def test_its_example_runs(name, tmp_path, monkeypatch):
    """An example starts with no names, so that it also runs when it is copied."""
    text = text_of(PUBLIC[name])
    if "import tellurium" in text:
        pytest.importorskip("tellurium")
    monkeypatch.chdir(tmp_path)
    example, report = doctest.DocTestParser().get_doctest(text, {}, name, None, 0), []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    failed, _ = runner.run(example, out=report.append)
    plt.close("all")
    assert not failed, "".join(report)
