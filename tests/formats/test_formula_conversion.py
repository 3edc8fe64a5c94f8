"""Random formulas and awkward ids through every conversion, compared by value.

The source is written here as MathML, and results are evaluated here from libsbml's syntax trees,
so that neither owes anything to the package. SBMLEVO_EXAMPLES multiplies the number of examples.
"""

import itertools
import math
import os
import random
import zipfile
from xml.etree import ElementTree

import libsbml
import numpy as np
import pandas as pd
import pytest

import sbmlevo
from sbmlevo import SbmlevoError
from sbmlevo.formats.antimony import writer as antimony_writer
from sbmlevo.formats.sbml import levels

antimony = pytest.importorskip("antimony")
pytestmark = pytest.mark.filterwarnings("ignore::sbmlevo.SbmlevoWarning")

FACTOR = int(os.environ.get("SBMLEVO_EXAMPLES", "1"))
VALUES = {"X": 20.0, "k": 2.0, "a": -3.0, "b": 0.7}
NUMBERS = [0, 1, 2, 3, 10, -1, -2, -3, 0.5, -0.5, 2.5, -1.25, 1e-5, -3e-7, 3e9, -4e9, 1 / 3, 6e23]


def chain(test):
    return lambda *x: all(test(a, b) for a, b in itertools.pairwise(x))


def piecewise(*x):
    return next((value for value, test in zip(x[::2], x[1::2], strict=False) if test), x[-1])


# By MathML tag: the numbers of arguments, and the value.
LEVEL_1 = {
    "plus": ([2, 2, 3], lambda *x: sum(x)),
    "times": ([2, 2, 3], lambda *x: math.prod(x)),
    "minus": ([1, 2], lambda a, b=None: -a if b is None else a - b),
    "divide": ([2], lambda a, b: a / b),
    "power": ([2], math.pow),
    "abs": ([1], abs),
}
ARITHMETIC = list(LEVEL_1)
LEVEL_1 |= {
    "root": ([1, 2], lambda *x: math.pow(x[-1], 1 / (x[0] if x[1:] else 2))),
    "log": ([1, 2], lambda *x: math.log(x[-1], x[0] if x[1:] else 10)),
    "ln": ([1], math.log),
    "ceiling": ([1], math.ceil),
    "sec": ([1], lambda x: 1 / math.cos(x)),
    "arccot": ([1], lambda x: math.atan(1 / x)),
    **{op: ([1], getattr(math, op)) for op in ("exp", "floor", "sin", "cos", "tan")},
    **{f"arc{op}": ([1], getattr(math, f"a{op}")) for op in ("sin", "cos", "tan")},
}
ALL = LEVEL_1 | {
    "tanh": ([1], math.tanh),
    "arcsinh": ([1], math.asinh),
    "factorial": ([1], lambda x: math.gamma(x + 1) if x >= 0 else math.nan),
    "min": ([1, 2, 3], lambda *x: min(x)),
    "max": ([1, 2, 3], lambda *x: max(x)),
    "rem": ([2], math.fmod),
    "quotient": ([2], lambda a, b: math.trunc(a / b)),
    "piecewise": ([3, 5], piecewise),
    "lt": ([2, 3], chain(lambda a, b: a < b)),
    "leq": ([2], chain(lambda a, b: a <= b)),
    "gt": ([2], chain(lambda a, b: a > b)),
    "geq": ([2, 3], chain(lambda a, b: a >= b)),
    "eq": ([2], chain(lambda a, b: a == b)),
    "neq": ([2], lambda a, b: a != b),
    "and": ([1, 2, 3], lambda *x: all(x)),
    "or": ([1, 2, 3], lambda *x: any(x)),
    "xor": ([2, 3], lambda *x: sum(map(bool, x)) % 2),
    "not": ([1], lambda x: not x),
    "implies": ([2], lambda a, b: not a or bool(b)),
}
CONSTANTS = {"pi": math.pi, "exponentiale": math.e, "true": 1.0, "false": 0.0}


def value(tree, noise=lambda: 1):
    """The value of a tree of this file; an exception if any part of it has none."""
    if isinstance(tree, tuple):
        result = float(ALL[tree[0]][1](*(value(part, noise) for part in tree[1:])))
    else:
        result = (VALUES | CONSTANTS).get(tree, tree)
    if not (result == 0 or 1e-100 < abs(result) < 1e100):
        raise ValueError
    return result if result % 1 == 0 and abs(result) < 1e14 else result * noise()


def random_formula(rng, tags):
    """One whose value does not hang on the 15th digit of anything."""

    def grow(depth):
        if not depth or rng.random() < 0.15:
            return rng.choice(rng.choice([list(VALUES)] * 4 + [NUMBERS] * 4 + [list(CONSTANTS)]))
        tag = rng.choice(rng.choice([tags, ARITHMETIC]))
        return (tag, *(grow(depth - 1) for _ in range(rng.choice(ALL[tag][0]))))

    while True:
        tree = grow(rng.randint(1, 4))
        try:
            others = [value(tree, lambda: 1 + rng.uniform(-1e-13, 1e-13)) for _ in range(25)]
            if np.allclose(others, value(tree), rtol=1e-10, atol=0):
                return tree
        except (ArithmeticError, ValueError):
            pass


def mathml(tree):
    if isinstance(tree, str):
        return f"<{tree}/>" if tree in CONSTANTS else f"<ci>{tree}</ci>"
    if not isinstance(tree, tuple):
        return f'<cn type="integer">{tree}</cn>' if isinstance(tree, int) else f"<cn>{tree}</cn>"
    tag, parts = tree[0], [mathml(part) for part in tree[1:]]
    if tag == "piecewise":
        pieces = "".join(
            f"<piece>{a}{b}</piece>" for a, b in zip(parts[::2], parts[1::2], strict=False)
        )
        return f"<piecewise>{pieces}<otherwise>{parts[-1]}</otherwise></piecewise>"
    if tag in ("root", "log") and len(parts) == 2:
        qualifier = "degree" if tag == "root" else "logbase"
        parts[0] = f"<{qualifier}>{parts[0]}</{qualifier}>"
    return f"<apply>{f'<{tag}/>' if tag in ALL else f'<ci>{tag}</ci>'}{''.join(parts)}</apply>"


def block(tree, arguments=None):
    text = mathml(tree)
    if arguments:
        text = f"<lambda>{''.join(f'<bvar><ci>{n}</ci></bvar>' for n in arguments)}{text}</lambda>"
    return f'<math xmlns="http://www.w3.org/1998/Math/MathML">{text}</math>'


def document(body, species="X", values=None, functions="", free=()):
    values = values or {name: x for name, x in VALUES.items() if name != "X"}
    parameters = [f'<parameter id="{n}" value="{x}" constant="true"/>' for n, x in values.items()]
    parameters += [f'<parameter id="{n}" value="1" constant="false"/>' for n in free]
    return f"""<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
    <model id="m">{functions and f"<listOfFunctionDefinitions>{functions}</listOfFunctionDefinitions>"}
    <listOfCompartments><compartment id="c" spatialDimensions="3" size="1" constant="true"/>
    </listOfCompartments><listOfSpecies><species id="{species}" compartment="c" initialAmount="20"
    hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/></listOfSpecies>
    <listOfParameters>{"".join(parameters)}</listOfParameters>{body}</model></sbml>"""


def reaction(law, name="r", species="X", local=None):
    local = (
        local
        and f'<listOfLocalParameters><localParameter id="{local}" value="5"/></listOfLocalParameters>'
    )
    return f"""<listOfReactions><reaction id="{name}" reversible="false"><listOfReactants>
    <speciesReference species="{species}" stoichiometry="1" constant="true"/></listOfReactants>
    <kineticLaw>{block(law)}{local or ""}</kineticLaw></reaction></listOfReactions>"""


def random_model(rng, tags, events):
    """SBML with a random formula in every place that takes one, and their values."""
    places = ["law", "rule", "initial", "function"]
    places += ["trigger", "delay", "assignment", "constraint"] * (events > 0)
    places += ["priority"] * (events > 1)
    trees = {place: random_formula(rng, tags) for place in places}
    trees["law"] = ("abs", trees["law"])
    if events:
        trees["delay"] = ("abs", trees["delay"])
        if not value(trees["constraint"]):
            trees["constraint"] = ("not", trees["constraint"])
    body = f"""<listOfInitialAssignments><initialAssignment symbol="initial">
    {block(trees["initial"])}</initialAssignment></listOfInitialAssignments><listOfRules>
    <assignmentRule variable="rule">{block(trees["rule"])}</assignmentRule>
    <assignmentRule variable="called">{block(("f", *VALUES))}</assignmentRule></listOfRules>"""
    if events:
        body += f"<listOfConstraints><constraint>{block(trees['constraint'])}</constraint></listOfConstraints>"
    body += reaction(trees["law"])
    if events:
        parts = "".join(
            f"<{p}>{block(trees[p])}</{p}>" for p in ("priority", "delay") if p in trees
        )
        body += f"""<listOfEvents><event id="ev" useValuesFromTriggerTime="true">
        <trigger initialValue="true" persistent="true">{block(trees["trigger"])}</trigger>{parts}
        <listOfEventAssignments><eventAssignment variable="target">{block(trees["assignment"])}
        </eventAssignment></listOfEventAssignments></event></listOfEvents>"""
    function = f'<functionDefinition id="f">{block(trees["function"], VALUES)}</functionDefinition>'
    text = document(body, functions=function, free=["initial", "rule", "called", "target"])
    return text, truths({place: value(tree) for place, tree in trees.items()})


def truths(values):
    return {p: float(bool(x)) if p in ("trigger", "constraint") else x for p, x in values.items()}


def value_of_node(node, model=None, names=VALUES):
    """The value of a syntax tree of libsbml, read from the MathML that it writes."""

    def walk(element, names):
        tag, children = element.tag.partition("}")[2], list(element)
        if tag == "cn":
            numbers = [float(text) for text in element.itertext()]
            if element.get("type") == "e-notation":
                return float(f"{numbers[0]!r}") * 10.0 ** numbers[1]
            return numbers[0] / numbers[1] if numbers[1:] else numbers[0]
        if tag == "ci":
            return names[element.text.strip()]
        if tag == "piecewise":  # only the piece that is chosen need have a value
            return walk(next(p[0] for p in children if len(p) == 1 or walk(p[1], names)), names)
        if tag != "apply":
            return walk(children[0], names) if children else CONSTANTS[tag]
        parts = [walk(child, names) for child in children[1:]]
        if children[0].tag.endswith("}ci"):
            function = model.getFunctionDefinition(children[0].text.strip())
            bound = {function.getArgument(i).getName(): x for i, x in enumerate(parts)}
            return value_of_node(function.getBody(), model, bound)
        return float(ALL[children[0].tag.partition("}")[2]][1](*parts))

    return walk(ElementTree.fromstring(libsbml.writeMathMLToString(node)), names)


def values_in(path):
    if path.suffix == ".omex":
        text = zipfile.ZipFile(path).read("model.xml").decode()
    elif path.suffix == ".ant":
        antimony.clearPreviousLoads()
        assert antimony.loadAntimonyString(path.read_text()) >= 0
        text = antimony.getSBMLString(antimony.getMainModuleName())
    else:
        text = path.read_text()
    sbml = libsbml.readSBMLFromString(text)
    model = sbml.getModel()
    holders = {
        "law": model.getReaction("r").getKineticLaw(),
        "rule": model.getRule("rule"),
        "function": model.getRule("called"),
        "initial": model.getInitialAssignment("initial"),
        "constraint": model.getConstraint(0),
    }
    if event := model.getEvent(0):
        holders |= {"trigger": event.getTrigger(), "delay": event.getDelay()}
        holders |= {"priority": event.getPriority(), "assignment": event.getEventAssignment(0)}
    found = {"initial": model.getParameter("initial").getValue()}
    found |= {p: value_of_node(h.getMath(), model) for p, h in holders.items() if h is not None}
    return truths(found)


def converted(suffix, **options):
    def write(text, folder):
        sbmlevo.convert(text, folder / f"m{suffix}", **options)
        return folder / f"m{suffix}"

    return write


def saved(suffix):
    def write(text, folder):
        # Too short for anything to fire, so the last state is the first.
        sbmlevo.simulate(text, 1e-120, points=2, seed=1, method="direct").save(
            folder / f"m{suffix}"
        )
        return folder / f"m{suffix}"

    return write


def through(first, **options):
    return lambda text, folder: converted(".sbml", **options)(first(text, folder), folder)


# The operations that it can hold; whether it has no events, events, or their priorities too.
WAYS = {
    "antimony": (converted(".ant"), ALL, 2),
    "antimony and back": (through(converted(".ant")), ALL, 2),
    "level 1": (converted(".xml", level=1), LEVEL_1, 0),
    "level 1 and back": (through(converted(".xml", level=1), level=3), LEVEL_1, 0),
    "level 2 version 1": (converted(".xml", level=2, version=1), ALL, 0),
    **{
        f"level 2 version {v}": (converted(".xml", level=2, version=v), ALL, 1) for v in range(2, 6)
    },
    "level 3 version 1": (converted(".xml", level=3, version=1), ALL, 2),
    "stochastic": (converted(".xml", stochastic=True), ALL, 2),
    "stochastic antimony": (converted(".ant", stochastic=True), ALL, 2),
    "archive": (converted(".omex"), ALL, 2),
    "saved archive": (saved(".omex"), ALL, 2),
    "final state": (saved(".xml"), ALL, 2),
    "final state in antimony": (saved(".ant"), ALL, 2),
}


@pytest.mark.parametrize("way", WAYS)
def test_random_formulas_keep_their_value(way, tmp_path):
    write, tags, events = WAYS[way]
    for index in range((12 if way in ("antimony", "level 1") else 2) * FACTOR):
        text, expected = random_model(random.Random(f"{way} {index}"), list(tags), events)
        path = write(text, tmp_path)
        assert values_in(path) == pytest.approx(expected, rel=1e-9, abs=0), index
        for path in tmp_path.iterdir():
            path.unlink()


def test_random_formulas_keep_their_value_in_the_tables(tmp_path):
    for index in range(12 * FACTOR):
        law = ("abs", random_formula(random.Random(index), list(ALL)))
        sbmlevo.convert(document(reaction(law)), tmp_path / "t.csv")
        text = pd.read_csv(tmp_path / "t.csv", dtype=str).iloc[0, 1]
        found = value_of_node(libsbml.parseL3Formula(text))
        assert found == pytest.approx(value(law), rel=1e-9, abs=0), index


@pytest.mark.parametrize("level", [None, 1])
@pytest.mark.parametrize(
    ("law", "rate"),
    [
        (("exp", ("divide", 1, 3)), math.exp(1 / 3)),
        (("times", "X", ("divide", 1, 4e9)), 5e-9),
        (("abs", -4e9), 4e9),
        (("exp", ("minus", ("power", "k", 2))), math.exp(-4)),
    ],
)
def test_signs_and_whole_numbers_in_text(law, rate, level, tmp_path):
    path = converted(".xml" if level else ".ant", level=level)(document(reaction(law)), tmp_path)
    sbmlevo.convert(path, tmp_path / "again.xml", level=3)
    assert sbmlevo.load(tmp_path / "again.xml").propensities() == pytest.approx(
        [rate], abs=0, rel=1e-12
    )


def test_a_comparison_of_a_conjunction_is_no_chain(tmp_path):
    law = ("lt", ("and", ("lt", "k", "a"), ("lt", "a", 0)), "b")
    path = converted(".ant")(document(reaction(law)), tmp_path)
    assert sbmlevo.load(path).propensities().tolist() == [1]


def test_a_ratio_in_a_delay_is_read():
    result = sbmlevo.simulate(
        "species y = 0; at exp(1/3) after time > 1: y = 1", times=[0, 2.39, 2.4]
    )
    assert result["y"].tolist() == [[0, 0, 1]]


POWER_OF_POWER = document(reaction(("times", "k", ("power", ("power", "X", 2), 0.5))))


@pytest.mark.parametrize(
    ("writer", "name", "level"), [(antimony_writer, "m.ant", None), (levels, "m.xml", 1)]
)
def test_a_formula_that_changes_is_an_error(writer, name, level, tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "to_text", lambda formula: "k*X^(2^0.5)")
    with pytest.raises(SbmlevoError, match="value of the kinetic law of 'r'"):
        sbmlevo.convert(POWER_OF_POWER, tmp_path / name, level=level)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("index", range(9))
def test_a_change_in_any_place_is_an_error(index, tmp_path, monkeypatch):
    text, calls = random_model(random.Random(0), ARITHMETIC, 2)[0], iter(range(99))
    true_text = antimony_writer.to_text
    monkeypatch.setattr(
        antimony_writer, "to_text", lambda f: "b < 0" if next(calls) == index else true_text(f)
    )
    with pytest.raises(SbmlevoError, match="would lose the value of"):
        sbmlevo.convert(text, tmp_path / "m.ant")


WORDS = "unit after Pi pi PI INF NaN time Time avogadro true exp log at has delete priority t0 e "
WORDS += "constraint notes substanceOnly rateOf max normal mole volume default_compartment m"


def check_id(word, tmp_path):
    """As a species, a parameter, a local parameter, a reaction, a function and its argument."""
    function = '<functionDefinition id="{}">{}</functionDefinition>'
    taken = {"k": 2, f"{word}_": 7}
    models = [
        (document(reaction(("times", "k", word), species=word), word, taken), 40),
        (document(reaction(("times", word, "X")), values={word: 2}), 40),
        (document(reaction(("times", word, "X"), local=word), values={f"r_{word}": 3}), 100),
        (document(reaction(("times", "k", "X"), name=word)), 40),
        (
            document(
                reaction(("g", "X")),
                functions=function.format("g", block(("times", 3, word), [word])),
            ),
            60,
        ),
    ]
    if word not in ALL:
        definition = function.format(word, block(("times", 4, "x"), ["x"]))
        models.append((document(reaction((word, "X")), functions=definition), 80))
    for text, rate in models:
        for path, level in ((tmp_path / "m.ant", None), (tmp_path / "m.xml", 1)):
            if word in CONSTANTS:
                text = text.replace(f"<{word}/>", f"<ci>{word}</ci>")
            sbmlevo.convert(text, path, level=level)
            assert sbmlevo.load(path).propensities().tolist() == [rate]
            path.unlink()


@pytest.mark.parametrize("word", WORDS.split())
def test_ids_that_are_words_of_a_language(word, tmp_path):
    check_id(word, tmp_path)
