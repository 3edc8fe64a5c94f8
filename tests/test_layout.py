"""Imports point down the table of rooms, form no circle, and take nothing private from a room."""

import ast
import graphlib
import re

import pytest
from support import ROOT

# From the top. Rooms that share a row do not import each other.
ROOMS = [
    "__main__",
    "cli tellurium",
    "sedml saved_results",
    "evolution fitting fixation retrodiction",
    "master",
    "simulation",
    "ancestry execution",
    "results",
    "routing",
    "methods",
    "engine",
    "sampling",
    "native",
    "formats",
    "model",
    "atomic_files checks display locks resources",
    "errors version",
]
ROWS = {"__init__": -1} | {room: i for i, row in enumerate(ROOMS) for room in row.split()}
MODULE_NAME = re.compile(r"sbmlevo(\.\w+)+")
# A named tuple's public methods begin with an underscore.
NAMED_TUPLE = {"_asdict", "_fields", "_replace"}


def parse(package):
    """The syntax tree of each file, by its path within the package, such as ('model', 'text')."""
    return {
        path.relative_to(package).with_suffix("").parts: ast.parse(path.read_text("utf-8"))
        for path in sorted(package.rglob("*.py"))
    }


def imports(file, trees):
    """The file and the name of each import from the package, also of one made by a string."""
    for node in ast.walk(trees[file]):
        if isinstance(node, ast.Import):
            paths = [alias.name.split(".") for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = ["sbmlevo", *file][: -node.level] if node.level else []
            base += node.module.split(".") if node.module else []
            paths = [[*base, alias.name] for alias in node.names]
        elif isinstance(node, ast.Constant) and MODULE_NAME.fullmatch(str(node.value)):
            paths = [node.value.split(".")]  # as given to importlib
        else:
            continue
        for top, *path in paths:
            if top == "sbmlevo":
                homes = (path, [*path, "__init__"], path[:-1], [*path[:-1], "__init__"])
                found = [tuple(home) for home in homes if tuple(home) in trees]
                assert found, f"{file} imports {path}, which does not exist"
                yield found[0], [top, *path][-1]


def hidden_imports(trees):
    """The files that put together the name of one of the package's modules as they run."""
    found = set()
    for file, tree in trees.items():
        for node in ast.walk(tree):
            match node:
                case ast.JoinedStr([ast.Constant(str(text)), *_]) | ast.BinOp(
                    ast.Constant(str(text))
                ):
                    if re.fullmatch(r"sbmlevo\.[\w.]*", text):
                        found.add("/".join(file))
    return found


def upward_imports(trees):
    return [
        ("/".join(file), "/".join(other))
        for file in trees
        for other, _ in imports(file, trees)
        if other[0] != file[0] and ROWS[other[0]] <= ROWS[file[0]]
    ]


def circle(trees):
    """The files of one circle of imports, if there is any."""
    graph = {file: {other for other, _ in imports(file, trees)} for file in trees}
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return {"/".join(file) for file in error.args[1]}
    return set()


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name not in NAMED_TUPLE


def defined(tree):
    """The names that a file defines, its classes' members among them."""
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield node.id
        elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store) and is_own(node):
            yield node.attr


def is_own(attribute):
    return isinstance(attribute.value, ast.Name) and attribute.value.id in ("self", "cls")


def private_reads(trees):
    """The private names that a file uses, and that the package defines in other folders only."""
    folders = {}
    for file, tree in trees.items():
        for name in filter(is_private, defined(tree)):
            folders.setdefault(name, set()).add(file[:-1])
    found = []
    for file, tree in trees.items():
        names = [name for other, name in imports(file, trees) if other[:-1] != file[:-1]]
        for node in ast.walk(tree):
            match node:
                case ast.Attribute(attr=name) | ast.Call(
                    ast.Name("getattr" | "hasattr"), [_, ast.Constant(name), *_]
                ) if name in folders and file[:-1] not in folders[name]:
                    names.append(name)
        found += [("/".join(file), name) for name in names if is_private(name)]
    return found


@pytest.fixture(scope="module")
def package():
    return parse(ROOT / "sbmlevo")


@pytest.fixture
def made_up(tmp_path):
    def make(files):
        for name, text in ({"__init__": "", "model/__init__": ""} | files).items():
            path = tmp_path / f"{name}.py"
            path.parent.mkdir(exist_ok=True)
            path.write_text(text)
        return parse(tmp_path)

    return make


def test_the_table_lists_every_room(package):
    assert {file[0] for file in package} == set(ROWS)


def test_imports_point_down_the_table(package):
    assert upward_imports(package) == []


def test_imports_form_no_circle(package):
    assert circle(package) == set()


def test_only_the_top_puts_names_of_modules_together(package):
    assert hidden_imports(package) == {"__init__"}  # which may import any room


@pytest.mark.parametrize("name", ["f'sbmlevo.methods.{x}'", "'sbmlevo.methods.' + x"])
def test_a_name_that_is_put_together_is_found(made_up, name):
    assert hidden_imports(made_up({"model/a": f"importlib.import_module({name})"})) == {"model/a"}


def test_no_folder_reads_what_is_private_to_another(package):
    assert private_reads(package) == []


@pytest.mark.parametrize(
    ("file", "other", "allowed"),
    [
        ("simulation/a", "results/b", True),
        ("results/a", "results/b", True),
        ("results/a", "simulation/b", False),
        ("fixation/a", "evolution/b", False),
    ],
)
def test_an_import_up_or_along_the_table_is_found(made_up, file, other, allowed):
    trees = made_up({file: f"from sbmlevo.{other.replace('/', '.')} import x", other: "x = 1"})
    assert upward_imports(trees) == ([] if allowed else [(file, other)])


@pytest.mark.parametrize(
    "back",
    [
        "from sbmlevo.model.a import x",
        "from sbmlevo.model import a",
        "import sbmlevo.model.a",
        "from .a import x",
        "from . import a",
        "def f():\n    from sbmlevo.model.a import x",
        "if TYPE_CHECKING:\n    from sbmlevo.model.a import X",
        "importlib.import_module('sbmlevo.model.a')",
        "HOMES = {'x': 'sbmlevo.model.a'}",
    ],
)
def test_a_circle_is_found(made_up, back):
    files = {"model/a": "import sbmlevo.model.b", "model/b": "import sbmlevo.model.c"}
    assert circle(made_up(files | {"model/c": "import os"})) == set()
    assert circle(made_up(files | {"model/c": back})) == {"model/a", "model/b", "model/c"}


@pytest.mark.parametrize("back", ["from sbmlevo import x", "import sbmlevo"])
def test_a_circle_through_the_top_is_found(made_up, back):
    trees = made_up({"__init__": "from sbmlevo.model.a import x", "model/a": back})
    assert circle(trees) == {"__init__", "model/a"}


@pytest.mark.parametrize(
    ("use", "name"),
    [
        ("from sbmlevo.model.a import _LIMIT", "_LIMIT"),
        ("from sbmlevo.model import a\na._LIMIT", "_LIMIT"),
        ("thing._data", "_data"),
        ("thing._data = 2", "_data"),
        ("getattr(thing, '_data')", "_data"),
        ("class B(A):\n    def f(self):\n        self._check()", "_check"),
    ],
)
def test_a_private_name_of_another_folder_is_found(made_up, use, name):
    owner = "_LIMIT = 1\nclass A:\n    def _check(self):\n        self._data = 1"
    trees = made_up({"model/a": owner, "model/b": use, "engine/c": use})
    assert private_reads(trees) == [("engine/c", name)]
