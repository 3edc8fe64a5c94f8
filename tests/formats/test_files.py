"""Files as people save them, broken files, and the limits."""

import bz2
import gzip
import io
import lzma
import subprocess
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import MODELS, as_sbml, mathml, sbml

import sbmlevo
from sbmlevo import SbmlevoError
from sbmlevo.formats import decoding

ANTIMONY = '// Größe\nmodel m()\n  r: X => ; k*X\n  X = 5; k = 2\nend\nm is "Delbrück"\n'
SBML = as_sbml(ANTIMONY)
COMP = 'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true"'


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return buffer.getvalue()


SAVED = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16, declared": lambda text: text.replace("UTF-8", "UTF-16").encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "latin-1, declared": lambda text: text.replace("UTF-8", "ISO-8859-1").encode("latin-1"),
    "windows, declared": lambda text: text.replace("UTF-8", "windows-1252").encode("cp1252"),
    "windows, undeclared": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "blank lines": lambda text: f"\n\n  {text}".encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
    "zip": lambda text: zipped({"__MACOSX/._m": "junk", "folder/m.txt": text}),
}


@pytest.mark.parametrize("text", [ANTIMONY, SBML], ids=["antimony", "sbml"])
@pytest.mark.parametrize("way", SAVED)
def test_however_it_was_saved(way, text, tmp_path):
    path = tmp_path / "mön modèle (1).TXT"
    path.write_bytes(SAVED[way](text))
    model = sbmlevo.load(str(path))
    assert (model.name, model.propensities().tolist()) == ("Delbrück", [10])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "empty"),
        (b"\xef\xbb\xbf \n", "empty"),
        (b"// nothing\n", "no model"),
        (b"\n<!DOCTYPE html><html><body><br>Sign in</body></html>", "HTML"),
        (SBML.encode()[:600], r"cut off.*line \d+"),
        (gzip.compress(SBML.encode())[:200], "cut off"),
        (zipped({"m.xml": SBML})[:200], "cut off"),
        (zipped({"a.xml": SBML, "b.xml": SBML}), "several models"),
        (b"\n\n<sbml>\n<a></b></sbml>", "line 4"),
        (b"<svg/>", "not SBML"),
        (b"%PDF-1.4\0\1\2", "binary"),
        (b"X = 1\n\nX => ; 2 *\nY = 2", "(?i)line 3"),
        ("X = 1\nX → Y; 1".encode(), "Line 2.*'→'"),
        (b"model m()\n X => ; X\n", "Antimony"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_broken_files(data, message, tmp_path):
    (tmp_path / "model.xml").write_bytes(data)
    with pytest.raises(SbmlevoError, match=rf"model\.xml: .*{message}".replace("(?i)l", "[Ll]")):
        sbmlevo.load(tmp_path / "model.xml")


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("missing.ant", "no such file"),
        (MODELS, "folder"),
        (42, "not int"),
        ("https://example.invalid/m.xml", "URL"),
    ],
)
def test_sources_that_are_no_model(source, message):
    with pytest.raises(SbmlevoError, match=message):
        sbmlevo.load(source)


def ruled(formula, functions=""):
    return sbml(
        f'{functions}<listOfParameters><parameter id="p" constant="false"/></listOfParameters>'
        f'<listOfRules><assignmentRule variable="p">{mathml(formula)}</assignmentRule></listOfRules>'
    )


def doubling_functions(count):
    def definition(i):
        inner = f"<apply><ci>f{i - 1}</ci><ci>x</ci></apply>" if i else "<ci>x</ci>"
        body = f"<lambda><bvar><ci>x</ci></bvar><apply><plus/>{inner}{inner}</apply></lambda>"
        return f'<functionDefinition id="f{i}">{mathml(body)}</functionDefinition>'

    functions = f"<listOfFunctionDefinitions>{''.join(map(definition, range(count)))}</listOfFunctionDefinitions>"
    return ruled(f"<apply><ci>f{count - 1}</ci><cn>1</cn></apply>", functions)


def lines(template, count):
    return "".join(template.format(i=i, j=i + 1) + "\n" for i in range(count))


ENTITIES = (
    '<!DOCTYPE sbml [<!ENTITY e0 "ha">' + lines('<!ENTITY e{j} "&e{i};&e{i};&e{i};">', 30) + "]>"
)
EXCESSES = {
    "deep MathML": ruled("<apply><abs/>" * 20_000 + "<cn>1</cn>" + "</apply>" * 20_000),
    "rather deep MathML": ruled("<apply><abs/>" * 600 + "<cn>1</cn>" + "</apply>" * 600),
    "deep annotation": sbml("<annotation>" + "<a>" * 50_000 + "</a>" * 50_000 + "</annotation>"),
    "wide sum": ruled("<apply><plus/>" + "<cn>1</cn>" * 200_000 + "</apply>"),
    "entities": sbml("", model='name="&e30;"').replace("<sbml", ENTITIES + "<sbml"),
    "functions": doubling_functions(60),
    "rules": "=> r0; 1\n" + lines("r{j} := r{i} + sin(r{i})", 60),
    "chained rules": "=> r0; 1\n" + lines("r{j} := sin(r{i})", 400),
    "antimony brackets": "p = " + "(" * 50_000 + "1" + ")" * 50_000,
    "antimony sum": "p = 1" + " - 1" * 200_000,
    "antimony functions": "function f0(x) x end\n"
    + lines("function f{j}(x) f{i}(x) + f{i}(x) end", 60)
    + "p := f60(1)",
    "antimony modules": "model m0() x = 1; end\n"
    + lines("model m{j}() a: m{i}(); b: m{i}(); end", 40),
}


@pytest.mark.parametrize("name", EXCESSES)
def test_limits(name):
    with pytest.raises(SbmlevoError, match="limit"):
        sbmlevo.load(EXCESSES[name])


def test_large_but_sound_formulas_load():
    assert (
        sbmlevo.load(ruled("<apply><plus/>" + "<cn>1</cn>" * 9000 + "</apply>")).parameters["p"]
        == 9000
    )
    assert sbmlevo.load("p = 1" + " - 1" * 900).parameters["p"] == -899
    assert sbmlevo.load(doubling_functions(10)).parameters["p"] == 1024
    deep = "X => ; " + "abs(1 + " * 120 + "X" + ")" * 120 + "; X = 1"
    assert sbmlevo.load(deep).propensities().tolist() == [121]
    assert sbmlevo.simulate(deep, 1, seed=1)["X"][0, -1] == 0


def test_limit_on_size(monkeypatch):
    monkeypatch.setattr(decoding, "MAX_BYTES", 2**20)
    for data in (gzip.compress(b" " * 2**21), zipped({"m.xml": " " * 2**21})):
        with pytest.raises(SbmlevoError, match="limit"):
            sbmlevo.load(data)


def test_external_entities_are_refused():
    text = sbml("<notes>&x;</notes>").replace(
        "<sbml", '<!DOCTYPE sbml [<!ENTITY x SYSTEM "other.txt">]><sbml'
    )
    with pytest.raises(SbmlevoError, match="external"):
        sbmlevo.load(text)


def importing(reference, kind):
    if kind == "antimony":
        return f'import "{reference}"\nmodel *outer()\n a: m()\nend'
    submodel = '<comp:listOfSubmodels><comp:submodel comp:id="a" comp:modelRef="part"/></comp:listOfSubmodels>'
    external = f'<comp:externalModelDefinition comp:id="part" comp:source="{reference}" comp:modelRef="m"/>'
    listed = (
        f"<comp:listOfExternalModelDefinitions>{external}</comp:listOfExternalModelDefinitions>"
    )
    return sbml(submodel, COMP).replace("</sbml>", listed + "</sbml>")


@pytest.mark.parametrize("kind", ["antimony", "sbml"])
def test_a_model_pulls_in_files_from_its_folder_and_below(kind, tmp_path):
    folder = tmp_path / "mödels"
    (folder / "parts").mkdir(parents=True)
    part = ANTIMONY if kind == "antimony" else SBML
    (folder / "parts" / "my part").write_bytes(part.encode("utf-16"))
    (tmp_path / "secret").write_text(part, "utf-8")
    (folder / "link").symlink_to(tmp_path / "secret")

    def load(reference):
        (folder / "main").write_text(importing(reference, kind), "utf-8")
        return sbmlevo.load(folder / "main")

    assert load("parts/my part").propensities().tolist() == [10]
    archive = zipped({"main.ant": importing("parts/p.ant", kind), "parts/p.ant": part})
    assert sbmlevo.load(archive).propensities().tolist() == [10]
    for reference, message in [
        ("../secret", "outside"),
        (tmp_path / "secret", "outside"),
        ("link", "outside"),
        ("http://example.invalid/m.xml", "URL"),
        ("absent", "absent: There is no such file"),
        ("main", "itself"),
    ]:
        with pytest.raises(SbmlevoError, match=message):
            load(reference)


def test_an_import_in_a_comment_is_none():
    assert sbmlevo.load('// import "/x"\n/* import "y" */ X => ; X; X = 2').species == ("X",)


def test_loading_from_several_threads():
    texts = [f"X => ; {k}*X^2; X = 1" for k in range(40)]
    with ThreadPoolExecutor(8) as pool:
        rates = [model.propensities()[0] for model in pool.map(sbmlevo.load, texts)]
    assert rates == list(range(40))


@pytest.mark.parametrize("imports", ["libsbml, tellurium", "tellurium, libsbml"])
@pytest.mark.slow
def test_either_order_of_imports(imports):
    pytest.importorskip("tellurium")
    code = f"""
import {imports}, sbmlevo
model = sbmlevo.load("function f(x) 2*x end; X => ; piecewise(f(X)^2, time < 1e-3, 1); X = 3")
assert model.propensities().tolist() == [36]
assert sbmlevo.simulate(model, 99, until="X < 2", seed=1)["X"][0, -1] == 1
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("name", ["model_k=2.xml", "results/mu=0.1/model.ant"])
def test_a_missing_file_is_not_taken_for_antimony(name):
    with pytest.raises(sbmlevo.SbmlevoError, match="no such file"):
        sbmlevo.load(name)


def test_files_that_are_pulled_in_are_never_overwritten(tmp_path):
    (part := tmp_path / "part.ant").write_text("model part() X => ; X; X = 5; end")
    (main := tmp_path / "main.ant").write_text('import "part.ant"\nmodel main() a: part(); end')
    for write in (sbmlevo.simulate(main, 1).save, lambda target: sbmlevo.convert(main, target)):
        with pytest.raises(sbmlevo.SbmlevoError, match="never overwritten"):
            write(part)
