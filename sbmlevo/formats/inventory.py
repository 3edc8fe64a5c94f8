"""What an SBML model holds, fact by fact, so that a conversion can say what it lost."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import libsbml

from sbmlevo.errors import listing

Facts = dict[tuple[str, str], Any]  # by what it is, and whose

_ELEMENTS = ("Compartments", "Species", "Parameters", "Reactions", "Events", "FunctionDefinitions")


def elements(model: Any) -> Iterator[Any]:
    """The parts of a model that have ids."""
    for kind in _ELEMENTS:
        yield from getattr(model, f"getListOf{kind}")()


def renamings(before: Any, after: Any) -> dict[str, str]:
    """The ids that gained underscores."""
    old, new = ({element.getId() for element in elements(model)} for model in (before, after))
    added = {name.rstrip("_"): name for name in new - old}
    return {name: added[name] for name in sorted(old - new) if name in added}


def mathematics(model: Any, renamed: Mapping[str, str]) -> Facts:
    """The facts that bear on a model's behaviour, but for the text of its formulas."""

    def name(text: str) -> str:
        return renamed.get(text, text)

    def has_math(element: Any) -> bool:
        return element is not None and element.isSetMath()

    facts: Facts = {}
    assigned = {a.getSymbol() for a in model.getListOfInitialAssignments() if a.isSetMath()}
    assigned |= {r.getVariable() for r in model.getListOfRules() if r.isAssignment()}
    sizes = {
        c.getId(): c.getSize() if c.isSetSize() else 1.0 for c in model.getListOfCompartments()
    }
    values = sizes | {
        p.getId(): p.getValue() for p in model.getListOfParameters() if p.isSetValue()
    }
    for species in model.getListOfSpecies():
        key, size = species.getId(), sizes.get(species.getCompartment(), 1.0)
        if species.isSetInitialAmount() or species.isSetInitialConcentration():
            amount = species.isSetInitialAmount()
            values[key] = (
                species.getInitialAmount() if amount else species.getInitialConcentration() * size
            )
        facts["boundary condition", name(key)] = (
            species.getBoundaryCondition() or species.getConstant()
        )
        facts["substance units", name(key)] = species.getHasOnlySubstanceUnits() and size != 1
        facts["conversion factor", name(key)] = name(
            species.getConversionFactor() or model.getConversionFactor()
        )
    for key, value in values.items():
        facts["initial value", name(key)] = "assigned" if key in assigned else value
    for key in assigned:
        facts["initial value", name(key)] = "assigned"
    for rule in model.getListOfRules():
        if rule.isSetMath() and not rule.isAlgebraic():
            facts["rate rule" if rule.isRate() else "rule", name(rule.getVariable())] = True
    facts["algebraic rules", "the model"] = sum(
        rule.isAlgebraic() for rule in model.getListOfRules()
    )
    facts["constraints", "the model"] = sum(map(has_math, model.getListOfConstraints()))
    for reaction in model.getListOfReactions():
        key = name(reaction.getId())
        facts["kinetic law", key] = has_math(reaction.getKineticLaw())
        facts["fast flag", key] = reaction.getFast()
        for sign, side in ((-1, reaction.getListOfReactants()), (1, reaction.getListOfProducts())):
            for reference in side:
                fixed = not reference.isSetStoichiometryMath() and reference.getId() not in assigned
                amount = (
                    reference.getStoichiometry() / reference.getDenominator() if fixed else math.inf
                )
                place = f"stoichiometry of {name(reference.getSpecies())}", key
                facts[place] = facts.get(place, 0.0) + sign * (
                    1.0 if math.isnan(amount) else amount
                )
    events: Counter[tuple[str, str]] = Counter()
    for event in model.getListOfEvents():
        trigger = event.getTrigger()
        if has_math(trigger):
            marks = {
                "delayed": has_math(event.getDelay()),
                "prioritised": has_math(event.getPriority()),
                "non-persistent": model.getLevel() == 3 and not trigger.getPersistent(),
                "initially false": model.getLevel() == 3 and not trigger.getInitialValue(),
                "late-evaluated": not event.getUseValuesFromTriggerTime(),
            }
            kind = " ".join([*(mark for mark, holds in marks.items() if holds), "event assignment"])
            events.update(
                (kind, name(a.getVariable()))
                for a in event.getListOfEventAssignments()
                if a.isSetMath()
            )
    return facts | dict(events)


def descriptions(model: Any, renamed: Mapping[str, str]) -> Facts:
    """Names, notes, units and annotations."""
    facts: Facts = {}
    for element in (model, *elements(model)):
        key = "the model" if element is model else renamed.get(element.getId(), element.getId())
        facts["name", key] = element.getName() not in ("", element.getId())
        facts["notes", key] = element.isSetNotes()
        facts["SBO term", key] = element.isSetSBOTerm()
        facts["cross-references", key] = element.getNumCVTerms() > 0
        facts["units", key] = isinstance(element, libsbml.Parameter) and element.isSetUnits()
        annotation = element.getAnnotationString() if element.isSetAnnotation() else ""
        before, _, rest = annotation.partition("<rdf:RDF")
        facts["tool-specific annotation", key] = (before + rest.rpartition("</rdf:RDF>")[2]).count(
            "<"
        ) > 2
    return facts


def losses(before: Facts, after: Facts) -> list[str]:
    """What the first facts have and the second lack or contradict, in a phrase for each kind."""
    lost: dict[str, list[str]] = {}
    for (kind, owner), value in before.items():
        other = after.get((kind, owner))
        if isinstance(value, float) and isinstance(other, float):
            same = math.isclose(value, other, rel_tol=1e-12) or (
                math.isnan(value) and math.isnan(other)
            )
        else:  # a number may come back as an assignment, and the other way round
            same = not value or value == other or (kind == "initial value" and other is not None)
        if not same:
            lost.setdefault(kind, []).append(owner)
    return [
        f"the {kind} of {listing(owners, 3)}".replace("'the model'", "the model")
        for kind, owners in lost.items()
    ]
