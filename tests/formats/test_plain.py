"""The plain reader gives libsbml's definition, where libsbml has no complaint, or else nothing."""

import copy
import random
import re
import subprocess
import sys
import warnings
from pathlib import Path
from xml.etree import ElementTree

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import CASES, MODELS, SHARED, WORKLOADS

import sbmlevo
from sbmlevo.errors import ModelError
from sbmlevo.formats.antimony.reader import antimony_to_sbml
from sbmlevo.formats.files import Folder, TextFile
from sbmlevo.formats.sbml.plain import read_plain
from sbmlevo.formats.sbml.plain_grammar import NAMESPACES
from sbmlevo.formats.sources import open_source, read_with_libsbml
from sbmlevo.formats.xml_guard import MAX_NESTING, MAX_OPERANDS

MATHML = "http://www.w3.org/1998/Math/MathML"
SYMBOL = (
    '<csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/{0}"> {0} </csymbol>'
)
EDITIONS = pytest.mark.parametrize("namespace", NAMESPACES, ids=lambda n: "L%dV%d" % NAMESPACES[n])  # noqa: UP031


def is_plain(text):
    """Whether the plain reader takes a text, in which case it must agree with libsbml."""
    plain = read_plain(text)
    if plain is not None:
        with warnings.catch_warnings(action="error"):
            expected = read_with_libsbml(TextFile(text, Folder(Path()), ""))
        # The texts tell 1 from 1.0 and 0 from -0, take NaN for itself, and show the order.
        assert repr(plain) == repr(expected)
        assert plain.document == expected.document
    return plain is not None


def document(namespace, law="<apply><ci>f</ci><ci>k</ci><ci>A</ci></apply>"):
    """A model with every element and attribute that is plain in a level and version."""
    level, version = edition = NAMESPACES[namespace]

    def l3(text):
        return text * (level == 3)

    def math(content):
        return f'<math xmlns="{MATHML}">{content}</math>'

    one, constant = math("<cn> 1.5 </cn>"), l3('constant="true"')
    flags = 'hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"'
    local = "localParameter" if level == 3 else "parameter"
    listed = f"listOf{l3('Local')}Parameters"
    fast = 'fast="false"' * (edition < (3, 2))
    early = 'useValuesFromTriggerTime="false"' * (edition > (2, 3))
    return f"""<sbml xmlns="{namespace}" level="{level}" version="{version}" {l3(f'xmlns:sbml="{namespace}"')}>
    <model id="m" name=" R&amp;D é" metaid="_m" {l3('substanceUnits="substance" timeUnits="time" extentUnits="item" conversionFactor="k"')}>
    <listOfFunctionDefinitions><functionDefinition id="f">
      {math("<lambda><bvar><ci>x</ci></bvar><bvar><ci>pi</ci></bvar><apply><times/><ci>x</ci><ci>pi</ci><pi/></apply></lambda>")}
    </functionDefinition></listOfFunctionDefinitions>
    <listOfUnitDefinitions>
      <unitDefinition id="substance"><listOfUnits><unit kind="mole" exponent="1" scale="-3" multiplier="2"/></listOfUnits></unitDefinition>
      <unitDefinition id="time"><listOfUnits><unit kind="second" exponent="1" scale="0" multiplier="60"/></listOfUnits></unitDefinition>
    </listOfUnitDefinitions>
    <listOfCompartments><compartment id="c" size="2" spatialDimensions="3" units="litre" constant="true" sboTerm="SBO:0000410"/></listOfCompartments>
    <listOfSpecies>
      <species id="A" compartment="c" initialAmount="10" substanceUnits="item" {flags}/>
      <species id="B" compartment="c" initialConcentration="2.5e1" {flags} {l3('conversionFactor="p"')}/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="k" value="2" constant="true"/><parameter id="p" units="second" constant="true"/>
      <parameter id="q" constant="false"/><parameter id="u" value="0" constant="false"/>
    </listOfParameters>
    <listOfInitialAssignments><initialAssignment symbol="p">
      {math(f'''<cn type="integer" {l3('sbml:units="second"')}>3</cn>''')}
    </initialAssignment></listOfInitialAssignments>
    <listOfRules>
      <assignmentRule variable="q">{math('<piecewise><piece><cn type="rational">1<sep/>3</cn><true/></piece><otherwise><cn type="e-notation">3<sep/>-1</cn></otherwise></piecewise>')}</assignmentRule>
      <rateRule variable="u">{math("<apply><root/><degree><cn>3</cn></degree><ci>k</ci></apply>")}</rateRule>
    </listOfRules>
    <listOfConstraints><constraint>{math("<true/>")}</constraint></listOfConstraints>
    <listOfReactions><reaction id="r" reversible="false" {fast} {l3('compartment="c"')}>
      <listOfReactants><speciesReference species="A" stoichiometry="2" {constant}/></listOfReactants>
      <listOfProducts><speciesReference id="n" species="B" {constant}/></listOfProducts>
      <listOfModifiers><modifierSpeciesReference species="B"/></listOfModifiers>
      <kineticLaw>{math(law)}<{listed}><{local} id="k" value="0.1"/></{listed}></kineticLaw>
    </reaction></listOfReactions>
    <listOfEvents><event id="e" {early}>
      <trigger {l3('initialValue="false" persistent="false"')}>{math(f"<apply><gt/>{SYMBOL.format('time')}<cn>1</cn></apply>")}</trigger>
      <delay>{one}</delay>{l3(f"<priority>{one}</priority>")}
      <listOfEventAssignments><eventAssignment variable="A">{one}</eventAssignment></listOfEventAssignments>
    </event></listOfEvents>
    </model></sbml>"""


def tree_of(text):
    """The elements with their names as written, and namespaces as plain attributes."""
    return ElementTree.fromstring(
        text.replace("xmlns", "XMLNS").replace("sbml:", "sbml_").replace(":sbml", "_sbml")
    )


def text_of(tree):
    text = ElementTree.tostring(tree, "unicode")
    return text.replace("sbml_", "sbml:").replace("_sbml", ":sbml").replace("XMLNS", "xmlns")


VALUES = [
    *(
        "",
        " ",
        "A",
        "B",
        "c",
        "k",
        "q",
        "r",
        "f",
        "n",
        "time",
        "a b",
        "1x",
        "é",
        " A",
        "A\n",
        "m:n",
    ),
    *(
        "0",
        "1",
        "2",
        "4",
        "-1",
        "-0",
        "+1",
        "007",
        "1.",
        ".5",
        "1.0",
        "2.5",
        "1,5",
        "1_0",
        "0x10",
        "١",
    ),
    *(
        "1e5",
        "1E-199",
        "1e-320",
        "1e999",
        "1e",
        "4294967296",
        "0.1" + "1" * 38,
        "INF",
        "NaN",
        "inf",
    ),
    *("true", "false", "True", "SBO:0000001", "SBO:1", "item", "avogadro", "Celsius", "liter"),
    *("real", "integer", "rational", "e-notation", MATHML, *NAMESPACES),
    *(f"http://www.sbml.org/sbml/symbols/{name}" for name in ("avogadro", "delay", "rateOf")),
]
ATTRIBUTES = sorted(
    {
        name
        for namespace in NAMESPACES
        for e in tree_of(document(namespace)).iter()
        for name in e.attrib
    }
    | {"offset", "outside", "charge", "denominator", "base", "volumeUnits"}
)


def damage(tree, pick):
    """Make one change to a tree. `pick` chooses from a list."""
    parent, child = pick([(parent, child) for parent in tree[0].iter() for child in parent])
    target, other = pick([child] * 18 + [tree, tree[0]]), pick(list(tree.iter()))
    match pick(["drop", "copy", "move", "graft", "rename", "text", *["set", "add", "unset"] * 3]):
        case "drop":
            parent.remove(child)
        case "copy":
            parent.insert(list(parent).index(child), copy.deepcopy(child))
        case "move":
            parent.remove(child)
            parent.insert(pick(range(len(parent) + 1)), child)
        case "graft":
            child.insert(pick(range(len(child) + 1)), copy.deepcopy(other))
        case "rename":
            child.tag = other.tag
        case "text":
            setattr(child, pick(["text", "text", "tail"]), pick(VALUES))
        case "set" if target.attrib:
            target.set(pick(list(target.attrib)), pick(VALUES))
        case "unset" if target.attrib:
            del target.attrib[pick(list(target.attrib))]
        case _:
            usual = [pair for element in tree.iter() for pair in element.items()]
            target.set(*pick([(pick(ATTRIBUTES), pick(VALUES)), pick(usual)]))


@EDITIONS
def test_a_model_with_every_plain_part(namespace):
    assert is_plain(document(namespace))
    assert is_plain(text_of(tree_of(document(namespace))))
    definition = read_plain(document(namespace))
    assert (definition.name, definition.time_unit) == (" R&D é", "min")
    assert definition.reactions["r"].law == ("*", "r.k", "A", 3.141592653589793)
    assert definition.rules["q"] == ("piecewise", 1 / 3, 1.0, 0.3)
    assert [s.unit for s in definition.species.values()] == [1.0, pytest.approx(1.204428152e21)]


@EDITIONS
def test_damaged_models(namespace, request):
    pick, taken = random.Random(0).choice, 0
    count = 2000 if request.config.getoption("--all-cases") else 120
    for _ in range(count):
        tree = tree_of(document(namespace))
        for _ in range(pick([1, 1, 2])):
            damage(tree, pick)
        taken += is_plain(text_of(tree))
    assert 0 < taken < count  # both ways were tried


def formulas():
    operators = (
        "plus minus times divide power root log ln exp abs floor ceiling factorial sin arccos tanh "
        "sec csc cot sech csch coth arcsec arccsc arccot arcsech arccsch arccoth arcsinh lt geq eq "
        "neq and or xor not min max rem quotient implies"
    )
    heads = [f"<{name}/>" for name in [*operators.split(), *["plus", "minus", "times"] * 5]]
    heads += ["<ci>f</ci>", "<ci>sin</ci>", *map(SYMBOL.format, ("rateOf", "delay", "time"))]
    leaves = st.one_of(
        st.sampled_from(["A", "k", "u", "r", "pi", "time", "true", "inf", "NaN"]).map(
            "<ci> {} </ci>".format
        ),
        st.sampled_from(["<pi/>", "<false/>", "<exponentiale/>", "<infinity/>", "<notanumber/>"]),
        st.sampled_from(["time", "avogadro"]).map(SYMBOL.format),
        st.floats().map("<cn>{!r}</cn>".format),
        st.sampled_from([2, 10, -1, 2**31]).map('<cn type="integer">{}</cn>'.format),
        st.builds(
            '<cn type="e-notation">{}<sep/>{}</cn>'.format, st.floats(), st.integers(-60, 60)
        ),
        st.builds(
            '<cn type="rational">{}<sep/>{}</cn>'.format, st.integers(-9, 9), st.integers(-1, 9)
        ),
    )

    def operations(parts):
        several = st.lists(parts, max_size=4).map("".join)
        piece = st.builds("<piece>{}{}</piece>".format, parts, parts)
        return st.one_of(
            st.builds("<apply>{}{}</apply>".format, st.sampled_from(heads), several),
            st.builds("<apply>{}{}</apply>".format, st.sampled_from(heads), parts),
            st.builds("<apply><log/><logbase>{}</logbase>{}</apply>".format, parts, parts),
            st.builds(
                "<piecewise>{}{}</piecewise>".format,
                st.lists(piece, max_size=2).map("".join),
                st.just("") | parts.map("<otherwise>{}</otherwise>".format),
            ),
        )

    return st.recursive(leaves, operations, max_leaves=6)


@settings(max_examples=150)
@given(st.sampled_from(list(NAMESPACES)), formulas())
def test_any_formula(namespace, law):
    is_plain(document(namespace, law))


def test_files(request):
    suffixes = ".xml", ".sbml", ".ant", ".gz"
    own = [
        p
        for folder in (CASES, MODELS, WORKLOADS)
        for p in sorted(folder.rglob("*"))
        if p.suffix in suffixes
    ]
    others = [
        p for p in sorted(SHARED.rglob("*")) if p.suffix in suffixes and "fceri" not in p.name
    ]
    paths = own + others if request.config.getoption("--all-cases") else own[::8] + others[::40]
    taken = 0
    for path in paths:
        try:
            file = open_source(path)
            text = file.text if file.is_xml else antimony_to_sbml(file)
        except ModelError:
            continue
        bare = re.sub(r"(?s)<(notes|annotation)\b.*?</\1>", "", text)
        taken += is_plain(text) or (bare != text and is_plain(bare))
    assert taken > len(paths) / 3


LATEST = list(NAMESPACES)[-1]


@pytest.mark.parametrize(
    ("law", "says"),
    [
        ("<apply><plus/>" + "<cn>1</cn>" * (MAX_OPERANDS + 1) + "</apply>", "operands"),
        ("<apply><plus/>" * MAX_NESTING + "<cn>1</cn></apply>" * MAX_NESTING, "nest more than"),
        ("<apply><abs/>" * 300 + "<cn>1</cn>" + "</apply>" * 300, "operations deep"),
        ("<ci>&x;</ci>", "not well formed"),
    ],
    ids=["wide", "deep", "nested", "entity"],
)
def test_the_limits_hold(law, says):
    with pytest.raises(ModelError, match=says):
        sbmlevo.load(document(LATEST, law))


def test_a_long_sum_of_products_is_plain():
    term = "<apply><times/><cn>2</cn><ci>A</ci></apply>"
    assert is_plain(document(LATEST, f"<apply><plus/>{term * (MAX_OPERANDS // 2)}</apply>"))


@pytest.mark.parametrize(
    ("old", "new", "plain"),
    [
        ("<sbml", '<!DOCTYPE sbml [<!ENTITY x "1">]><sbml', False),
        ("<sbml", '<?xml version="1.0" encoding="ISO-8859-1"?>\n<!-- <a> --><sbml', True),
        ("<cn> 1.5", "<cn> 1<!-- -->&#46;5", True),
        ("<cn> 1.5", "<cn><![CDATA[1.5]]>", False),
        ("<cn> 1.5", "<cn>\u00a01.5", False),
        ('id="m"', 'id="bioscrape_generated_model_1"', True),
        ("é", "\ud800", False),
        ("</sbml>", "", False),
    ],
    ids=range(8),
)
def test_other_spellings(old, new, plain):
    assert is_plain(document(LATEST).replace(old, new)) == plain


def test_a_plain_model_is_simulated_without_libsbml(tmp_path):
    (tmp_path / "sir.xml").write_text(antimony_to_sbml(open_source(WORKLOADS / "sir.ant")))
    code = (
        "import sys, sbmlevo; [sbmlevo.simulate(path, 1) for path in sys.argv[1:]]; "
        "print({'libsbml', 'sympy', 'pandas'} & {*sys.modules})"
    )
    done = subprocess.run(
        [sys.executable, "-c", code, tmp_path / "sir.xml", WORKLOADS / "sir.ant"],
        capture_output=True,
        text=True,
    )
    assert done.stdout.strip() == "set()", done.stderr
