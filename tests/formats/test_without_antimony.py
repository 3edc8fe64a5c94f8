"""Where antimony cannot be installed, all that is not Antimony text works."""

import subprocess
import sys

import libsbml
import pytest
from support import NO_ANTIMONY

import sbmlevo
from sbmlevo.evolution import Competition, LinearFitness
from sbmlevo.fixation import moran

CODE = """
import sys
sys.modules["antimony"] = None
import sbmlevo
from sbmlevo.evolution import LinearFitness
from sbmlevo.fixation import moran

landscape = LinearFitness(0.25, 0.01, classes=3)
landscape.export("m.xml", 10)
result = sbmlevo.simulate("m.xml", 1, seed=1, method="direct", until="G1 > 1000")
for name in ("r.csv", "r.omex", "r.xml"):
    result.save(name)
sbmlevo.convert("m.xml", "two.xml", level=2)
print(*sbmlevo.load("r.omex").species, *moran(10, [[1, 3], [4, 1]], 1).to_model().species)
for refused in (
    lambda: sbmlevo.load("X => ; X"),
    lambda: sbmlevo.convert("m.xml", "m.ant"),
    lambda: result.save("r.ant"),
    lambda: landscape.export("l.ant", 10),
):
    try:
        refused()
    except sbmlevo.SbmlevoError as error:
        print(error)
"""


def test_sbml_works_and_antimony_says_what_is_missing(tmp_path):
    done = subprocess.run(
        [sys.executable, "-c", CODE], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    species, *errors = done.stdout.splitlines()
    assert species == "G1 G2 G3 A B"
    assert [NO_ANTIMONY in error for error in errors] == [True] * 4
    assert not list(tmp_path.glob("*.ant"))


@pytest.mark.parametrize(
    "export",
    [
        lambda path: LinearFitness(0.25, 0.01, death=0.4, classes=3).export(path, {1: 7, 2: 3}),
        lambda path: Competition(1, 1e-3, capacity=50, classes=3).export(path, {1: 7, 3: 3}),
        lambda path: moran(10, [[1, -3], [4, 1.5]], 0.7, mutation=0.1).export(path),
    ],
)
def test_the_packages_own_sbml_is_valid_and_means_what_its_antimony_does(export, tmp_path):
    for name in ("m.xml", "m.ant"):
        export(tmp_path / name)
    document = libsbml.readSBMLFromFile(str(tmp_path / "m.xml"))
    document.checkConsistency()
    assert not document.getNumErrors(libsbml.LIBSBML_SEV_ERROR)
    ours, theirs = (sbmlevo.load(tmp_path / name) for name in ("m.xml", "m.ant"))
    assert (ours.species, ours.reactions) == (theirs.species, theirs.reactions)
    assert list(ours.propensities()) == pytest.approx(list(theirs.propensities()), rel=1e-13)
    assert (ours.stoichiometry != theirs.stoichiometry).sum() == 0
