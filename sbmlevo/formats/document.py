"""SBML text as a libsbml document."""

import re
import threading
from dataclasses import dataclass
from typing import Any

import libsbml

from sbmlevo.errors import ModelError
from sbmlevo.formats.files import TextFile
from sbmlevo.formats.xml_guard import CheckedXml, check_xml

# libsbml and libantimony keep global state; two threads at once crash the process.
LIBRARY_LOCK = threading.RLock()

# Faults in notes, annotations, metaids, SBO terms and units, and lists that are empty.
_HARMLESS = {10307, 10308, 10309, 10311, 20203, 20409, 20410, 21103, 21123, 21203, 99108}
_HARMLESS |= {*range(10401, 10405), *range(10801, 10806), *range(99401, 99408)}
_DRAWING = re.compile(r"(?i)\bpackage '?(layout|render)")


@dataclass
class Document:
    """A parsed SBML document, with its text and its place."""

    sbml: Any  # a libsbml.SBMLDocument
    xml: CheckedXml
    file: TextFile


def parse_sbml(file: TextFile) -> Document:
    """Read SBML, and refuse it if any part that bears on its meaning was not understood."""
    xml = check_xml(file.text)
    if xml.root != "sbml":
        advice = " Execute it with 'sbmlevo run'." if xml.root == "sedML" else ""
        raise ModelError(f"This XML is not SBML: its root element is <{xml.root}>.{advice}")
    sbml = libsbml.readSBMLFromString(xml.text)
    if faults := serious_errors(sbml):
        raise ModelError(f"The SBML is not valid. {faults[0]}")
    if sbml.getModel() is None:
        raise ModelError("The SBML document has no model.")
    return Document(sbml, xml, file)


def serious_errors(sbml: Any, *, lines: bool = True) -> list[str]:
    """The errors in a document's log that may bear on its meaning, each in a sentence or two."""
    errors = [sbml.getError(index) for index in range(sbml.getNumErrors())]
    return [
        (f"Line {error.getLine()}: " if lines and error.getLine() else "") + describe(error)
        for error in errors
        if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR
        and error.getErrorId() not in _HARMLESS
        and not _DRAWING.search(f"package {error.getPackage()} {error.getMessage()}")
    ]


def describe(error: Any) -> str:
    """A libsbml error without the recital of the specification."""
    parts = re.split(r"Reference:.*\n", error.getMessage())
    detail = " ".join((parts[-1].strip() or parts[0]).split())
    return f"{error.getShortMessage().rstrip('.')}. {detail[:400]}"
