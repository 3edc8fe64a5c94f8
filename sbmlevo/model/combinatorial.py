"""Mass action written for concentrations: `k*A^2` in `2 A => ...`, and its form for counts."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

from sbmlevo.model.channels import Channel
from sbmlevo.model.definition import Definition
from sbmlevo.model.evaluation import fold
from sbmlevo.model.formula import Formula, multiply, negate
from sbmlevo.model.scope import InitialScope, RunScope, count_of

_MOST_REACTANTS = 100  # of one species; a higher power of a count overflows


class Laws(Protocol):
    """What is read here of a `Network`, which is itself built with this file's help."""

    definition: Definition
    initial: InitialScope
    scope: RunScope
    counted: dict[str, None]
    continuous: dict[str, None]
    channels: tuple[Channel, ...]


class Power(NamedTuple):
    """A channel that takes `order` individuals of a species, at a rate with that power of it."""

    channel: Channel
    species: str
    order: int


def plain_powers(network: Laws) -> Iterator[Power]:
    """The laws in which an individual can meet itself."""
    for channel in network.channels:
        reaction = network.definition.reactions[channel.reaction]
        side = reaction.reactants if channel.id == channel.reaction else reaction.products
        orders: dict[str, float] = {}
        for name, amount in side:
            if not isinstance(amount, float):
                amount = network.initial.value(amount, f"reaction '{channel.reaction}'")
            orders[name] = orders.get(name, 0.0) + amount
        for name, order in orders.items():
            if 2 <= order <= _MOST_REACTANTS and order % 1 == 0 and name not in network.continuous:
                power = Power(channel, name, int(order))
                if _cofactor(channel.law, power, network.scope) is not None:
                    yield power


def combinatorial_laws(network: Laws) -> dict[str, Formula]:
    """The net law of each reaction that changes when A^n becomes A*(A - 1)*...*(A - n + 1)."""
    laws: dict[str, Formula] = {}
    for power in plain_powers(network):
        channel, name = power.channel, power.species
        rest = _cofactor(laws.get(channel.id, channel.law), power, network.scope)
        if rest is not None:
            fewer = [_less(name, taken, network) for taken in range(1, power.order)]
            parts = rest[1:] if isinstance(rest, tuple) and rest[0] == "*" else [rest]
            laws[channel.id] = multiply([*parts, name, *fewer])
    changed = {channel.reaction for channel in network.channels if channel.id in laws}
    net: dict[str, Formula] = {}
    for channel in network.channels:  # the way back follows the way forward
        if (name := channel.reaction) in changed:
            law = laws.get(channel.id, channel.law)
            net[name] = ("+", net[name], negate(law)) if name in net else law
    return net


def _less(name: str, taken: int, network: Laws) -> Formula:
    """What a species is in formulas, without some of its individuals."""
    scale = network.scope.scale(name)
    is_count = network.scope.resolve(scale, f"'{name}'") == 1.0
    count = name if is_count else count_of(name)
    left: Formula = ("+", count, ("neg", float(taken)))
    if name not in network.counted:  # it need not be whole
        left = ("piecewise", left, (">", count, float(taken)), 0.0)
    return left if is_count else ("/", left, scale)


def _cofactor(law: Formula, power: Power, scope: RunScope) -> Formula | None:
    """The law without the power, if it is mass action in that species.

    Hill laws are not, nor are those that have the form for counts already.
    """
    rest: Formula | None = law
    for _ in range(power.order):
        rest = None if rest is None else _divided(rest, power.species, scope)
    left = rest
    while left is not None and _reads(left, power.species, scope):
        left = _divided(left, power.species, scope)
    return None if left is None else rest


def _written_out(node: Formula, scope: RunScope) -> Formula:
    """A rule's formula for its id. A species that a rule defines stays whole."""
    definition = scope.definition
    while isinstance(node, str) and node in definition.rules and node not in definition.species:
        node = definition.rules[node]
    return node


def _reads(law: Formula, name: str, scope: RunScope) -> bool:
    """Whether a law varies with a species, other than in the conditions of its pieces."""
    node = _written_out(law, scope)
    if not isinstance(node, tuple):
        return node == name
    parts = (*node[1::2], node[-1]) if node[0] == "piecewise" else node[1:]
    return any(_reads(part, name, scope) for part in parts)


def _divided(law: Formula, name: str, scope: RunScope) -> Formula | None:
    """The law with one factor of a species taken out, if it has one."""
    node = _written_out(law, scope)
    if not isinstance(node, tuple):
        return 1.0 if node == name else None
    op, *parts = node
    if op in ("*", "/", "neg"):
        for index in range(len(parts) if op == "*" else 1):
            if (part := _divided(parts[index], name, scope)) is not None:
                parts[index] = part
                return multiply(parts) if op == "*" else (op, *parts)
    elif op == "^":
        exponent, base = fold(parts[1], scope), parts[0]
        if isinstance(exponent, float) and exponent % 1 == 0 and 1 <= exponent <= _MOST_REACTANTS:
            part = _divided(base, name, scope)
            others = {1: 1.0, 2: base}.get(int(exponent), ("^", base, exponent - 1))
            return None if part is None else multiply([others, part])
    elif op in ("+", "piecewise"):
        values = range(len(parts)) if op == "+" else range(0, len(parts), 2)
        live = [index for index in values if parts[index] != 0.0]
        for index in live:
            parts[index] = _divided(parts[index], name, scope)
        return (op, *parts) if live and None not in parts else None
    return None
