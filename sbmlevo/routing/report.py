"""What `inspect` tells about a model."""

import dataclasses
import math
from typing import Any

from sbmlevo.errors import listing
from sbmlevo.formats.network_tables import network_facts
from sbmlevo.model.evaluation import evaluate
from sbmlevo.model.formula import TIME, symbols
from sbmlevo.model.model import Model, network_of
from sbmlevo.routing.router import Classification
from sbmlevo.routing.structure import line_direction


def notes(model: Model) -> list[str]:
    """What was done to a model to simulate it, and what deserves a look."""
    network, definition = network_of(model), network_of(model).definition
    found = list(filter(None, (*definition.cautions, network.scale_warning())))
    unset = [
        name
        for name, species in definition.species.items()
        if species.amount is None and species.concentration is None
        if not any(
            name in ids
            for ids in (definition.initial_assignments, definition.rules, network_of(model).given)
        )
    ]
    if unset:
        found.append(f"No initial value is given for {listing(unset)}: the count starts at 0.")
    if idle := [channel.id for channel in network.channels if not channel.change]:
        found.append(f"No count changes when {listing(idle)} fires.")
    if undefined := [name for name, value in model.parameters.items() if math.isnan(value)]:
        found.append(f"There is no value for {listing(undefined)}.")
    start = {**network.start, TIME: 0.0}
    if held := [e.id for e in network.events if e.initially_true and evaluate(e.trigger, start)]:
        found.append(
            f"The trigger of {listing(held)} holds from the start, so it fires only after it has "
            "been false. To fire at time 0, set its initial value to false (t0=false in Antimony)."
        )
    for channel in network.channels:
        terms = set(channel.terms)
        for name, step in channel.change.items():
            if (
                step < 0
                and isinstance(channel.factor, float)
                and channel.factor
                and (name, 0) not in terms
            ):
                found.append(
                    f"The rate of '{channel.id}' does not fall to 0 with '{name}'. "
                    "The channel waits whenever it would take that count below zero."
                )
    autonomous = not network.events and not any(TIME in symbols(c.factor) for c in network.channels)
    if (
        autonomous
        and line_direction(network)
        and len({str(c.change) for c in network.channels}) > 1
    ):
        found.append(
            "The network is a one-dimensional birth-death chain, which 'sbmlevo fixation' and "
            "sbmlevo.fixation.from_model solve exactly."
        )
    return found + network.notes


def report(model: Model, classification: Classification) -> dict[str, Any]:
    """The facts about a model, as JSON can hold them."""
    verdict = dataclasses.asdict(classification) | {"reasons": list(classification.reasons)}
    return {"name": model.name} | verdict | {"notes": notes(model)} | network_facts(model)
