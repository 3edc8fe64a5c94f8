import gzip
import json
import warnings

import libsbml
import numpy as np
import pandas as pd
import pytest
from support import CASES, MODELS, SHARED, as_sbml, command, shared

import sbmlevo
from sbmlevo import SbmlevoError, SbmlevoWarning

TUMOUR = MODELS / "tumour_resistance.ant"


def assert_same_tables(first, second):
    assert (first.species, first.reactions) == (second.species, second.reactions)
    assert (first.stoichiometry != second.stoichiometry).nnz == 0
    np.testing.assert_allclose(first.initial_state, second.initial_state, rtol=1e-12)
    state = {name: first._network.start[name] + 3 for name in first._network.counted}
    np.testing.assert_allclose(
        first.propensities(state, 0.5),
        second.propensities(state, 0.5),
        rtol=1e-9,
        atol=1e-9 * np.abs(first.propensities(state, 0.5)).max(initial=0),
    )


def test_there_and_back(tmp_path):
    source = TUMOUR
    for name, options in [("a.xml", {}), ("b.omex", {}), ("c.SBML", {"level": 2}), ("d.ant", {})]:
        sbmlevo.convert(source, source := tmp_path / name, **options)
        assert_same_tables(sbmlevo.load(TUMOUR), sbmlevo.load(source))
    assert 'level="2" version="5"' in (tmp_path / "c.SBML").read_text()


def test_a_model_that_cannot_be_simulated_keeps_names_and_annotations(tmp_path):
    text = 'species V = 1; V\' = -V; V is "Tension <&>"; V identity "http://identifiers.org/chebi/CHEBI:17234"; k = 2 second'
    sbmlevo.convert(text, tmp_path / "a.xml")
    sbmlevo.convert(tmp_path / "a.xml", tmp_path / "b.ant")
    for part in ("V' = -V", "Tension <&>", "CHEBI:17234", "second"):
        assert part in (tmp_path / "b.ant").read_text()


@pytest.mark.parametrize(
    ("text", "level", "message"),
    [
        ("x = 0; at (time > 1): x = 1", 1, "event"),
        ("x = 0; at (time > 1), priority=1: x = 1", 2, "prioriti"),
        ("x = 0; at (time > 1), t0=false: x = 1", 2, "initially false"),
        ("=> X; time", 1, "time"),
        ("=> X; piecewise(1, X < 3, 0)", 1, "Level 1 formula"),
        ("x := max(time, 1)", 2, "(?i)math"),
    ],
)
def test_mathematics_is_not_dropped_unasked(text, level, message, tmp_path):
    with pytest.raises(SbmlevoError, match=message):
        sbmlevo.convert(text, tmp_path / "m.xml", level=level)
    assert not list(tmp_path.iterdir())
    with pytest.warns(SbmlevoWarning, match=message):
        sbmlevo.convert(text, tmp_path / "m.xml", level=level, allow_loss=True)


def test_reserved_ids_are_renamed_with_a_note(tmp_path):
    with pytest.warns(SbmlevoWarning, match="'at' to 'at_'"):
        sbmlevo.convert(
            as_sbml("X => ; kk*X; kk = 2; X = 3").replace("kk", "at"), tmp_path / "m.ant"
        )
    assert sbmlevo.load(tmp_path / "m.ant").parameters == {"at_": 2}


def check_stochastic(source, size, target):
    sbmlevo.convert(source, target, stochastic=True, system_size=size)
    document = libsbml.readSBMLFromFile(str(target))
    document.setConsistencyChecks(libsbml.LIBSBML_CAT_UNITS_CONSISTENCY, False)
    document.checkConsistency()
    assert document.getNumErrors(libsbml.LIBSBML_SEV_ERROR) == 0, document.getErrorLog().toString()[
        :2000
    ]
    assert not any(r.getReversible() for r in document.getModel().getListOfReactions())
    assert_same_tables(sbmlevo.load(source, system_size=size), sbmlevo.load(target))


@pytest.mark.parametrize("path", sorted(CASES.glob("*.ant")), ids=lambda path: path.stem)
def test_stochastic_output(path, tmp_path):
    size = 1 if "huge" in path.name else 3
    check_stochastic(path, size, tmp_path / "m.xml")
    first, second = (
        sbmlevo.simulate(m, 3, seed=1).to_pandas()
        for m in (sbmlevo.load(path, system_size=size), tmp_path / "m.xml")
    )
    np.testing.assert_allclose(first, second, rtol=1e-12)


@pytest.mark.filterwarnings("ignore::sbmlevo.SbmlevoWarning")
@pytest.mark.parametrize("path", shared("biomodels/networks/*")[::3])
def test_stochastic_output_of_biomodels(path, tmp_path):
    if path.name[:15] not in ("BIOMD0000000956", "BIOMD0000001072"):
        check_stochastic(path, 1e3, tmp_path / "m.xml")


NOT_IN_ANTIMONY = {"0512": "fast flag", "0588": "fast flag", "0562": "'qual'", "0593": "'qual'"}
NOT_IN_ANTIMONY |= {"0956": "refuses this SBML", "1098": "LOWER_BOUND"}  # these two are not valid


def time_course(sbml, names):
    import roadrunner

    r = roadrunner.RoadRunner(sbml)
    known = {*r.model.getFloatingSpeciesIds(), *r.model.getBoundarySpeciesIds()}
    names = names or sorted(known)
    return names, np.array(
        r.simulate(0, 1, 6, ["time", *(n if n in known else n + "_" for n in names)])
    )


@pytest.mark.skipif(not (SHARED / "biomodels").exists(), reason="../shared/biomodels is absent")
@pytest.mark.parametrize("part", range(4))
def test_biomodels_through_antimony_give_the_same_time_course(part, tmp_path):
    pytest.importorskip("roadrunner")
    for path in sorted(SHARED.glob("biomodels/*/*"))[part::4]:
        with warnings.catch_warnings(action="ignore"):
            try:
                sbmlevo.convert(path, tmp_path / "m.ant")
            except SbmlevoError as error:
                assert NOT_IN_ANTIMONY[path.name[11:15]] in str(error)
                continue
            sbmlevo.convert(tmp_path / "m.ant", tmp_path / "m.xml")
        if path.parent.name == "unsupported" and path.stat().st_size > 60_000:
            continue  # genome-scale flux models have no time course
        try:
            names, before = time_course(gzip.decompress(path.read_bytes()).decode(), None)
        except RuntimeError:  # RoadRunner has none either
            continue
        after = time_course((tmp_path / "m.xml").read_text("utf-8"), names)[1]
        assert (np.abs(after - before) <= 1e-3 * np.abs(before).max(axis=0) + 1e-9).all(), path.name


def test_tables(tmp_path):
    sbmlevo.convert(CASES / "reversible_split.ant", tmp_path / "t.csv")
    assert pd.read_csv(tmp_path / "t.csv").values.tolist() == [
        ["flip", "1.2*A", -1, 1],
        ["flip_backward", "0.8*B", 1, -1],
    ]
    sbmlevo.convert(CASES / "reversible_split.ant", tmp_path / "t.json")
    assert json.loads((tmp_path / "t.json").read_text())["reactions"][1]["law"] == "kb*B"


def test_command_line(tmp_path):
    (tmp_path / "bad.ant").write_text("X => ; *")
    done = command(
        "convert",
        TUMOUR,
        tmp_path / "bad.ant",
        MODELS / "linear_fitness.xml",
        "--to",
        "sbml",
        "-o",
        tmp_path / "all",
    )
    assert (done.returncode, "bad.ant" in done.stderr) == (1, True)
    assert sorted(path.name for path in (tmp_path / "all").iterdir()) == [
        "linear_fitness.xml",
        "tumour_resistance.xml",
    ]
    assert (
        "=>"
        in command("convert", tmp_path / "all" / "linear_fitness.xml", "--to", "antimony").stdout
    )
    assert command("convert", TUMOUR, tmp_path / "one.xml").returncode == 0
    done = command("convert", tmp_path / "one.xml", tmp_path / "one.xml", "--level", 2)
    assert (done.returncode, "never overwritten" in done.stderr) == (2, True)


def test_submodels_go_to_antimony_flattened(tmp_path):
    import antimony

    text = (
        "model part() r: X => ; 2*X; X = 5; end; model main() a: part(); b: part(); => Y; 14; end"
    )
    antimony.clearPreviousLoads()
    antimony.loadAntimonyString(text)
    for source in (antimony.getCompSBMLString("main"), text):
        target = tmp_path / ("m.xml" if source is text else "m.ant")
        with pytest.warns(SbmlevoWarning, match="flattened"):
            sbmlevo.convert(source, target)
        assert sorted(sbmlevo.load(target).propensities()) == [10, 10, 14]


def test_the_rest_of_an_archive_is_named_as_lost(tmp_path):
    sbmlevo.simulate("X => ; X; X = 3", 1).save(tmp_path / "a.omex")
    with pytest.warns(SbmlevoWarning, match="simulation.sedml"):
        sbmlevo.convert(tmp_path / "a.omex", tmp_path / "b.omex")
