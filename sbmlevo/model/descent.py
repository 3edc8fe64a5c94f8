"""Who descends from whom when a channel fires, which the family tree of a sample needs.

A channel has one *parent*, whose offspring are its products, or none, as for inflow.
"""

from sbmlevo.errors import ModelError, listing
from sbmlevo.model.channels import Channel
from sbmlevo.model.formula import symbols
from sbmlevo.model.intervals import enclose
from sbmlevo.model.network import Network
from sbmlevo.model.text import to_text

_OPENING = "With `sample`, descent must be plain: a reaction has one parent, or none. But"


def parents_in(network: Network) -> list[str | None]:
    """The parent of each channel. Refuses a model in which descent is not plain."""
    for event in network.events:
        if names := [target for target, _ in event.assignments if target in network.counted]:
            raise ModelError(
                f"With `sample`, every individual must come from a reaction. But event "
                f"'{event.id}' sets the count of {listing(names)}. Let it change a rate instead, "
                "or thin the population with a `dilution`."
            )
    if not network.counted:
        raise ModelError(
            "`sample` needs individuals, and no reaction of this model changes a count."
        )
    return [_parent_of(channel, network) for channel in network.channels]


def _parent_of(channel: Channel, network: Network) -> str | None:
    reactants = network.sides(channel)[0]
    # Where a law such as b*X*(1 - X/K) turns negative, 'X => 2 X' runs backward, as a death.
    if channel.id != channel.reaction and max(channel.change.values(), default=0) < 0:
        return None
    if sum(reactants.values()) > 1 and channel.change:
        raise ModelError(
            f"{_OPENING} reaction '{channel.id}', {network.equation(channel)}, has several. If "
            "one of them only sets the rate, name it in the law alone, as in 'X => ; c*X*Y'. If it "
            "is a resource, make it `continuous`."
        )
    if reactants or not channel.change:
        return next(iter(reactants), None)
    # A birth may be written without its parent, as in '=> X; b*X'. The law then tells.
    factors = [name for name, _ in channel.terms]
    if len(factors) == 1:
        return factors[0]
    if not factors and _is_inflow(channel, network):
        return None
    raise ModelError(
        f"{_OPENING} reaction '{channel.id}' has no reactant, and its law "
        f"{to_text(channel.law, 60)} does not tell whether it is inflow or whose offspring it "
        "makes. Write the parent on both sides, as in 'X => 2 X', and any inflow as a reaction of "
        "its own."
    )


def _is_inflow(channel: Channel, network: Network) -> bool:
    """Whether no count can raise a channel's rate above what it may be in an empty population."""
    read = [name for name in symbols(channel.factor) if name in network.counted]
    ranges = dict.fromkeys(symbols(channel.factor), (1.0, 1.0))
    when_empty = enclose(channel.factor, ranges | dict.fromkeys(read, (0.0, 0.0)))[1]
    at_most = enclose(channel.factor, ranges | dict.fromkeys(read, (0.0, 2.0**53)))[1]
    return not read or 0 < at_most <= when_empty
