"""The docs' examples run, and the layout is the one that they describe."""

import ast
import os
import re
import shlex
import shutil
import subprocess
import sys

import pytest
from support import MODELS, ROOT, command

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LAYERS = [
    {"__init__", "__main__", "cli", "tellurium", "reading"},
    {"evolution", "fixation", "retrodiction", "experiments"},
    *({name} for name in ("simulation", "routing", "methods", "engine", "formats", "model")),
    {"options", "output", "resources", "display"},
    {"errors"},
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_and_links(page, tmp_path):
    text = page.read_text("utf-8")
    for link in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / link).exists()
    shutil.copytree(MODELS, tmp_path / "models")
    if code := "".join(re.findall(r"```python\n(.*?)```", text, re.S)):
        if "import tellurium" in code:
            pytest.importorskip("tellurium")
        done = subprocess.run(
            [sys.executable, "-c", code],
            cwd=tmp_path,
            env=os.environ | {"MPLBACKEND": "Agg"},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
    for block in re.findall(r"```sh\n(.*?)```", text, re.S):
        for line in re.findall(r"^sbmlevo (.*)", block, re.M):
            done = command(*shlex.split(line, comments=True), cwd=tmp_path)
            assert done.returncode == 0, done.stderr


def test_imports_point_one_way():
    level = {name: index for index, layer in enumerate(LAYERS) for name in layer}
    for path in (ROOT / "sbmlevo").rglob("*.py"):
        own = path.relative_to(ROOT / "sbmlevo").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "sbmlevo":
                for other in node.module.split(".")[1:2] or [alias.name for alias in node.names]:
                    assert other == own or level[other] > level[own] or level[own] == 0, (
                        f"{path}: {other}"
                    )


def test_nothing_is_evaluated_as_code():
    for path in (ROOT / "sbmlevo").rglob("*.py"):
        assert not re.search(
            r"\b(eval|exec|sympify|parse_expr|lambdify)\(", path.read_text("utf-8")
        ), path
