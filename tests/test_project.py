"""The docs' examples run, and nothing in the package is evaluated as code."""

import os
import re
import shlex
import shutil
import subprocess
import sys

import pytest
from support import MODELS, ROOT, command

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.slow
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


def test_nothing_is_evaluated_as_code():
    for path in (ROOT / "sbmlevo").rglob("*.py"):
        assert not re.search(
            r"\b(eval|exec|sympify|parse_expr|lambdify)\(", path.read_text("utf-8")
        ), path
