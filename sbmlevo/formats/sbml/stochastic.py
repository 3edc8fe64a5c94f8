"""A network as it is simulated, in SBML: one-way channels whose laws are propensities in counts."""

import math
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from sbmlevo.formats.sbml.edited import display_names
from sbmlevo.formats.sbml.math_writer import add_math
from sbmlevo.model.channels import Channel
from sbmlevo.model.definition import Event
from sbmlevo.model.evaluation import evaluate
from sbmlevo.model.formula import Formula, add, multiply, negate, substitute, symbols
from sbmlevo.model.model import Model, network_of
from sbmlevo.model.scope import count_of

_CORE = "http://www.sbml.org/sbml/level3/version2/core"


def _flag(value: object) -> str:
    return "true" if value else "false"


def _number(value: float) -> str:
    return repr(float(value)).replace("inf", "INF").replace("nan", "NaN")


class StochasticWriter:
    """Every species is a count in one compartment of size 1; the model's own become parameters."""

    def __init__(self, model: Model) -> None:
        self._model, self._network = model, network_of(model)
        self._definition = definition = self._network.definition
        self._taken = {*self._network.ids(), *model.reactions, *(e.id for e in definition.events)}
        self._names = display_names(model)
        self._compartment = self.fresh_id("volume")
        # A local parameter becomes a global one.
        self.renamed = {
            p: self.fresh_id(p.replace(".", "_")) for p in definition.parameters if "." in p
        }
        self._meanings: dict[str, Formula] = dict(self.renamed)
        for name in definition.species:
            self._meanings[count_of(name)] = name
            if (scale := self._scale(name)) != 1.0:
                self._meanings[name] = ("/", name, scale)
        rates: dict[str, list[Formula]] = {}
        for channel in self._network.channels:
            rates.setdefault(channel.reaction, []).append(
                channel.id if channel.id == channel.reaction else negate(channel.id)
            )
        for name, parts in rates.items():
            self._meanings[name] = (
                add(parts) if model.system_size == 1 else ("/", add(parts), model.system_size)
            )
        self._extra: dict[str, Formula] = {}

    def fresh_id(self, name: str) -> str:
        """An id that the model does not have yet."""
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name

    def observer(self, key: str) -> str:
        """The id under which something that `select` names can be read in the document."""
        name = self._network.id_in(key)
        if name == key and name not in self._definition.reactions:
            return self.renamed.get(name, name)
        formula: Formula = name
        if name != key and self._definition.species[name].only_substance:
            formula = ("/", name, self._definition.species[name].compartment)
        observer = self.fresh_id(f"{name}_{'rate' if name == key else 'concentration'}")
        self._extra[observer] = formula
        return observer

    def text(self) -> str:
        """The SBML document."""
        root = Element("sbml", xmlns=_CORE, level="3", version="2")
        model = SubElement(
            root, "model", name=self._model.name, substanceUnits="item", extentUnits="item"
        )
        compartment = {
            "id": self._compartment,
            "spatialDimensions": "3",
            "size": "1",
            "constant": "true",
        }
        SubElement(SubElement(model, "listOfCompartments"), "compartment", compartment)
        self._add_species(SubElement(model, "listOfSpecies"))
        self._add_parameters(SubElement(model, "listOfParameters"))
        rules = SubElement(model, "listOfRules")
        for name, formula in (self._definition.rules | self._extra).items():
            add_math(
                SubElement(rules, "assignmentRule", variable=name), self._assigned(name, formula)
            )
        constraints = SubElement(model, "listOfConstraints")
        for formula in self._definition.constraints.values():
            add_math(SubElement(constraints, "constraint"), self._in_counts(formula))
        reactions, events = SubElement(model, "listOfReactions"), SubElement(model, "listOfEvents")
        for channel in self._network.channels:
            self._add_channel(reactions, channel)
        for event in self._definition.events:
            self._add_event(events, event)
        model[:] = [child for child in model if len(child)]
        ElementTree.indent(root)
        return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, "unicode")}\n'

    def _scale(self, name: str) -> Formula:
        scope = self._network.scope
        return 1.0 if scope.resolve(scope.scale(name), f"'{name}'") == 1.0 else scope.scale(name)

    def _in_counts(self, formula: Formula) -> Formula:
        return substitute(formula, self._meanings)

    def _assigned(self, target: str, formula: Formula) -> Formula:
        scale = self._scale(target) if target in self._definition.species else 1.0
        return multiply([self._in_counts(formula), scale])

    def _named(self, parent: Element, tag: str, name: str, **attributes: str) -> Element:
        shown = {"name": self._names[name]} if name in self._names else {}
        return SubElement(parent, tag, {"id": self.renamed.get(name, name)} | shown | attributes)

    def _add_species(self, parent: Element) -> None:
        for name, count in zip(self._model.species, self._model.initial_state, strict=True):
            element = self._named(
                parent,
                "species",
                name,
                compartment=self._compartment,
                hasOnlySubstanceUnits="true",
                boundaryCondition=_flag(name not in self._network.counted),
                constant="false",
            )
            if name not in self._definition.rules:
                element.set("initialAmount", _number(count))

    def _add_parameters(self, parent: Element) -> None:
        definition = self._definition
        for name in (*definition.parameters, *definition.compartments, *definition.stoichiometries):
            varies = name in definition.rules or name in self._network.start
            element = self._named(parent, "parameter", name, constant=_flag(not varies))
            value = evaluate(self._network.initial.try_resolve(name), {})
            if name not in definition.rules and not math.isnan(value):
                element.set("value", _number(value))
        for name in self._extra:
            self._named(parent, "parameter", name, constant="false")

    def _add_channel(self, parent: Element, channel: Channel) -> None:
        reaction = self._named(parent, "reaction", channel.id, reversible="false")
        left, right = self._network.sides(channel)
        law = multiply([self._model.system_size, self._in_counts(channel.law)])
        for tag, side in (("listOfReactants", left), ("listOfProducts", right)):
            references = SubElement(reaction, tag) if side else reaction
            for name, count in side.items():
                SubElement(
                    references,
                    "speciesReference",
                    species=name,
                    stoichiometry=str(count),
                    constant="true",
                )
        modifiers = [
            s for s in symbols(law) if s in self._definition.species and s not in left | right
        ]
        references = SubElement(reaction, "listOfModifiers") if modifiers else reaction
        for name in modifiers:
            SubElement(references, "modifierSpeciesReference", species=name)
        add_math(SubElement(reaction, "kineticLaw"), law)

    def _add_event(self, parent: Element, event: Event) -> None:
        name = event.id if event.id.isidentifier() else self.fresh_id(event.id.replace(" ", "_"))
        element = self._named(
            parent, "event", name, useValuesFromTriggerTime=_flag(event.values_from_trigger_time)
        )
        flags = {"initialValue": _flag(event.initially_true), "persistent": _flag(event.persistent)}
        add_math(SubElement(element, "trigger", flags), self._in_counts(event.trigger))
        for tag, formula in (("priority", event.priority), ("delay", event.delay)):
            if formula is not None:
                add_math(SubElement(element, tag), self._in_counts(formula))
        assignments = (
            SubElement(element, "listOfEventAssignments") if event.assignments else element
        )
        for target, formula in event.assignments:
            add_math(
                SubElement(assignments, "eventAssignment", variable=target),
                self._assigned(target, formula),
            )
