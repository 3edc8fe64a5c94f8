"""The stoichiometry and propensity tables, as CSV or JSON."""

import json
import math
from typing import Any

from sbmlevo.model.model import Model, network_of
from sbmlevo.model.text import to_text
from sbmlevo.resources import require_memory


def network_facts(model: Model) -> dict[str, Any]:
    """Species, parameters, channels and events, as JSON can hold them."""

    def number(value: float) -> float | None:
        return float(value) if math.isfinite(value) else None

    network = network_of(model)
    return {
        "name": model.name,
        "system_size": model.system_size,
        "species": dict(zip(model.species, map(number, model.initial_state), strict=True)),
        "parameters": {name: number(value) for name, value in model.parameters.items()},
        "reactions": [
            {
                "id": channel.id,
                "reaction": channel.reaction,
                "equation": network.equation(channel),
                "change": channel.change,
                "law": to_text(channel.law),
                "propensity": to_text(channel.rate()),
            }
            for channel in network.channels
        ],
        "events": [{"id": e.id, "trigger": to_text(e.trigger)} for e in network.definition.events],
    }


def network_json(model: Model) -> str:
    """The tables as JSON."""
    return json.dumps(network_facts(model), indent=2) + "\n"


def network_columns(model: Model) -> dict[str, Any]:
    """A row for each channel: its propensity in counts, and its change to each species."""
    size = 40.0 * len(model.species) * len(model.reactions)
    require_memory(size, "A table of all species by all channels", "Write .json, which is sparse.")
    channels = network_of(model).channels
    columns = {
        "channel id": model.reactions,
        "propensity in counts": [to_text(c.rate()) for c in channels],
    }
    return columns | dict(zip(model.species, model.stoichiometry.toarray(), strict=True))
