import os
import subprocess
import sys

import pytest
from support import ROOT


@pytest.mark.parametrize(
    "path", sorted((ROOT / "examples").glob("[!_]*.py")), ids=lambda path: path.stem
)
@pytest.mark.slow
def test_example_draws_its_pictures(path, tmp_path):
    if "import tellurium" in path.read_text():
        pytest.importorskip("tellurium")
    size = ["--size", "tiny"] if "--size" in path.read_text() else []
    done = subprocess.run(
        [sys.executable, path, *size],
        cwd=tmp_path,
        env=os.environ | {"MPLBACKEND": "Agg"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert list(tmp_path.glob("out/*.png"))
