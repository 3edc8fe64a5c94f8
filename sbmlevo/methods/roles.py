"""The role of each piece of a rate, which decides whether BNB can sample it in closed form.

A piece is a per-capita rate times the count of a parent (see `contract.Piece`). BNB's layout calls
`find_roles`, and so does the router, to predict what BNB would cost.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from sbmlevo.methods.contract import Piece
from sbmlevo.model.formula import symbols
from sbmlevo.model.network import Network
from sbmlevo.model.timing import switches

# BNB samples the first four together, in closed form. A conversion is between two types that do not
# divide. An IDLE piece changes nothing, and a SLOW one fires singly.
BIRTH, DEATH, INFLOW, CONVERSION, IDLE, SLOW = range(6)

MAX_TYPES = 100  # in a linear compartment; sampling costs the cube of this
MAX_VARIABLES = 48  # in the linear noise approximation of `bnb-leap`, which costs the cube too


class Roles(NamedTuple):
    """The role of each piece, two facts about its rate, and the linear compartments."""

    roles: list[int]
    # Whether the per-capita rate is, or is held, independent of the counts, and a firing uses up
    # nothing but one parent.
    is_linear: list[bool]
    is_timed: list[bool]  # whether it changes in time, other than at steps that stop the run
    compartments: list[list[str]]  # the types that do not divide, linked by inflow or conversions


def find_roles(
    network: Network,
    pieces: Sequence[Piece],
    freezes: bool,
    parents: Sequence[str | None] | None = None,
) -> Roles:
    """Find the role of each piece.

    With `freezes`, as in `bnb-leap`, a per-capita rate that reads counts is taken to be constant.
    The channels' `parents` are given for the tree of a sample. A closed form must then tell who
    descends from whom, which that of a linear compartment does not.
    """
    counted, channels = network.counted, network.channels
    changes = [channels[piece.channel].change for piece in pieces]
    is_linear = [
        all(step >= -(name == piece.parent) for name, step in change.items())
        and (freezes or not any(name in counted for name in symbols(piece.rate)))
        for piece, change in zip(pieces, changes, strict=True)
    ]
    is_timed = [
        switches(piece.rate, ()) != [] and switches(channels[piece.channel].factor, counted) is None
        for piece in pieces
    ]
    roles = [
        _role(piece.parent, change, linear)
        for piece, change, linear in zip(pieces, changes, is_linear, strict=True)
    ]
    if parents:
        for i, piece in enumerate(pieces):
            if roles[i] in (BIRTH, INFLOW) and piece.parent != parents[piece.channel]:
                roles[i] = SLOW
    births = [i for i, role in enumerate(roles) if role == BIRTH]
    divides = set(counted) if parents else {pieces[i].parent for i in births}
    timed_divides = {pieces[i].parent for i in births if is_timed[i]}
    links = defaultdict[str, list[str]](list)
    for i, change in enumerate(changes):
        if roles[i] in (INFLOW, CONVERSION) and divides.isdisjoint(change):
            for name in change:
                links[name] += change
        elif roles[i] == CONVERSION:
            roles[i] = SLOW
        elif roles[i] == INFLOW and (is_timed[i] or not timed_divides.isdisjoint(change)):
            roles[i] = SLOW  # immigrants have a closed form only in proportion to the births
    linked = components(links)
    too_many = {name for names in linked if len(names) > MAX_TYPES for name in names}
    for i, change in enumerate(changes):
        if roles[i] in (INFLOW, CONVERSION) and not too_many.isdisjoint(change):
            roles[i] = SLOW
    return Roles(roles, is_linear, is_timed, [c for c in linked if len(c) <= MAX_TYPES])


def _role(parent: str | None, change: dict[str, int], is_linear: bool) -> int:
    """The role of a piece, judged without regard to the other pieces."""
    steps = sorted(change.values())
    if not steps:
        return IDLE
    if not is_linear:
        return SLOW
    if parent is None:
        return INFLOW if steps == [1] else SLOW
    if len(steps) == 1 and parent in change:
        return {1: BIRTH, -1: DEATH}.get(steps[0], SLOW)
    return CONVERSION if steps == [-1, 1] else SLOW


def components(links: dict[str, list[str]]) -> list[list[str]]:
    """The connected components of a graph, given the neighbours of each name."""
    found, seen = [], set()
    for first in links:
        if first not in seen:
            seen.add(first)
            component = [first]
            for name in component:
                new = [other for other in dict.fromkeys(links[name]) if other not in seen]
                seen.update(new)
                component += new
            found.append(component)
    return found
