"""SBML as Antimony, or as another level of SBML, with an account of what changes."""

import re
from dataclasses import dataclass, field
from typing import Any

import libsbml

from sbmlevo.errors import ModelError
from sbmlevo.formats import inventory
from sbmlevo.formats.document import Document, describe, parse_sbml
from sbmlevo.formats.files import TextFile

LEVELS = {1: (2,), 2: (1, 2, 3, 4, 5), 3: (1, 2)}

_NOT_A_LEVEL_1_FORMULA = 99129
_ANTIMONY_PACKAGES = {"comp", "distrib", "fbc", "l3v2extendedmath"}


@dataclass
class Translation:
    """A model's new text, and how it differs from the old."""

    text: str
    notes: list[str] = field(default_factory=list)
    lost_descriptions: list[str] = field(default_factory=list)
    lost_mathematics: list[str] = field(default_factory=list)

    def compare(self, before: Any, after: Any) -> None:
        """Note what the new model lacks."""
        renamed = inventory.renamings(before, after)
        if renamed:
            pairs = ", ".join(f"'{old}' to '{new}'" for old, new in renamed.items())
            self.notes.append(f"Ids that Antimony reserves were renamed: {pairs}.")
        for facts, lost in (
            (inventory.mathematics, self.lost_mathematics),
            (inventory.descriptions, self.lost_descriptions),
        ):
            lost += inventory.losses(facts(before, renamed), facts(after, {}))


def _drop_packages(document: Document, kept: set[str], translation: Translation) -> Any:
    """A copy of a document with only some of its packages."""
    sbml = document.sbml.clone()
    plugins = [sbml.getPlugin(index) for index in range(sbml.getNumPlugins())]
    for name, uri, prefix in [(p.getPackageName(), p.getURI(), p.getPrefix()) for p in plugins]:
        if name not in kept and name != "l3v2extendedmath":
            needed = sbml.getLevel() == 3 and (sbml.getPackageRequired(name) or name == "fbc")
            if re.search(rf"<{prefix}:|<listOfLayouts|/symbols/{name}/", document.xml.text):
                lost = translation.lost_mathematics if needed else translation.lost_descriptions
                lost.append(f"all that the package '{name}' holds")
            sbml.enablePackage(uri, prefix, False)
    return sbml


def to_antimony(document: Document) -> Translation:
    """A document as Antimony, which is read back to see what it lacks."""
    from sbmlevo.formats.antimony_reader import (
        antimony_to_sbml,
        check_definitions,
        sbml_to_antimony,
    )

    translation = Translation("")
    sbml = _drop_packages(document, _ANTIMONY_PACKAGES, translation)
    model = sbml.getModel()
    formulas = [(r.getVariable(), r) for r in model.getListOfRules()]
    formulas += [(a.getSymbol(), a) for a in model.getListOfInitialAssignments()]
    check_definitions(
        "".join(f"{name} = {libsbml.formulaToL3String(e.getMath())}\n" for name, e in formulas)
    )
    place = document.file.place
    for last_try in (False, True):
        try:
            translation.text = sbml_to_antimony(libsbml.writeSBMLToString(sbml))
            back = antimony_to_sbml(TextFile(translation.text, place, ""))
            again = parse_sbml(TextFile(back, place, ""))
            break
        except ModelError as error:
            if last_try:
                raise ModelError(f"Antimony cannot hold this model. {error}") from None
            for element in (model, *inventory.elements(model)):  # they can break its own text
                element.unsetNotes()
                element.unsetAnnotation()
    translation.compare(document.sbml.getModel(), again.sbml.getModel())
    return translation


def to_level(document: Document, level: int, version: int) -> Translation:
    """A document in another level and version of SBML."""
    if (level, version) == (document.sbml.getLevel(), document.sbml.getVersion()):
        return Translation(document.xml.text)
    translation = Translation("")
    sbml = document.sbml.clone() if level == 3 else _drop_packages(document, set(), translation)
    if level == 1:
        sbml.expandFunctionDefinitions()
        sbml.expandInitialAssignments()
    if (level, version) <= (2, 1):  # their rules are evaluated in the order given
        properties = libsbml.ConversionProperties()
        properties.addOption("sortRules", True)
        sbml.convert(properties)
    sbml.getErrorLog().clearLog()
    getattr(sbml, f"checkL{level}{f'v{version}' * (level > 1)}Compatibility")()
    for error in map(sbml.getError, range(sbml.getNumErrors())):
        if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR:
            fact = error.getShortMessage().rstrip(".")
            is_detail = re.search(r"(?i)\bunits?\b|sbo|dimension|Type|metaid|substance", fact)
            lost = translation.lost_descriptions if is_detail else translation.lost_mathematics
            lost += [f"what libsbml reports as '{fact}'"] * (
                not any(fact in known for known in lost)
            )
    if not sbml.setLevelAndVersion(level, version, False):
        causes = " ".join(describe(sbml.getError(i)) for i in range(min(sbml.getNumErrors(), 3)))
        raise ModelError(f"It cannot be written as SBML Level {level} Version {version}. {causes}")
    translation.text = libsbml.writeSBMLToString(sbml)
    written = libsbml.readSBMLFromString(translation.text)
    translation.compare(document.sbml.getModel(), written.getModel())
    if level == 1:  # its formulas are text, into which libsbml writes what Level 1 does not have
        translation.lost_mathematics += _beyond_level_1(document, written)
    return translation


def _beyond_level_1(document: Document, written: Any) -> list[str]:
    lost = ["the time in its formulas"] * ("/symbols/time" in document.xml.text)
    for category in (libsbml.LIBSBML_CAT_UNITS_CONSISTENCY, libsbml.LIBSBML_CAT_MODELING_PRACTICE):
        written.setConsistencyChecks(category, False)
    written.checkConsistency()
    errors = map(written.getError, range(written.getNumErrors()))
    if any(error.getErrorId() == _NOT_A_LEVEL_1_FORMULA for error in errors):
        lost.append("functions or ids that a Level 1 formula cannot have")
    return lost
