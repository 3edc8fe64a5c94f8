"""Whether a network is one of individuals that act alone: BNB's classes and their reactions."""

from functools import cached_property

from sbmlevo.methods.setup import Finding, Piece
from sbmlevo.model.channels import Channel
from sbmlevo.model.formula import Formula, multiply, substitute, symbols
from sbmlevo.model.intervals import enclose
from sbmlevo.model.network import Network
from sbmlevo.model.text import to_text
from sbmlevo.model.timing import switches
from sbmlevo.routing.linearity import Coefficients, linear_coefficients

MOST_NAMED = 5  # once this many channels rule a structure out, the search stops


class Structure:
    """What is known about a network's form."""

    def __init__(self, network: Network) -> None:
        self.network = network

    @cached_property
    def first_order(self) -> Finding:
        """Rates for one individual that no count, and no smooth function of time, changes."""
        return self._find(exactly=True)

    @cached_property
    def per_capita(self) -> Finding:
        """Rates for one individual that may depend on anything."""
        return self._find(exactly=False)

    def finding(self, needs: str) -> Finding:
        """What a method with some `needs` works from."""
        if needs == "any":
            return Finding([], "")
        return self.first_order if needs == "first-order" else self.per_capita

    def _find(self, *, exactly: bool) -> Finding:
        pieces: list[Piece] = []
        obstacles: list[str] = []
        for index, channel in enumerate(self.network.channels):
            found = self._linear(channel, timed=not exactly)
            if isinstance(found, str) and not exactly:
                found = self._parent(channel)
            if isinstance(found, str):
                if len(obstacles) == MOST_NAMED:
                    return Finding([], "; ".join([*obstacles, "and there are more"]))
                obstacles.append(f"'{channel.id}' {found}")
            else:
                pieces += [Piece(index, parent, rate) for parent, rate in found.items()]
        return Finding([] if obstacles else pieces, "; ".join(obstacles))

    def _linear(self, channel: Channel, *, timed: bool) -> Coefficients | str:
        counted, factor, terms = self.network.counted, channel.factor, channel.terms
        if factor == 0.0:
            return {}
        found: Coefficients | None = None
        if not any(name in counted for name in symbols(factor)):
            if len(terms) <= 1:
                found = {terms[0][0] if terms else None: factor}
        else:
            found = linear_coefficients(channel.rate(), counted)
            if found and any(enclose(f, self.network.ranges)[0] < 0 for f in found.values()):
                found = None
        if found is None:
            return f"has the rate {to_text(channel.law, 60)}"
        if not timed and any(switches(rate, counted) is None for rate in found.values()):
            return f"has the rate {to_text(channel.law, 60)}, which varies with time"
        return next(filter(None, (_overdraft(channel, parent) for parent in found)), found)

    def _parent(self, channel: Channel) -> Coefficients | str:
        """The species to each of whose individuals a channel's rate is shared out."""
        present = [name for name, _ in channel.terms]
        # One that is consumed must be the parent; one that gains is the best of the rest.
        ranked = sorted(
            present, key=lambda s: (channel.change.get(s, 0) >= 0, s not in channel.change)
        )
        consumed = [name for name, step in channel.change.items() if step < 0]
        parent = ranked[0] if ranked else None
        if consumed and consumed[0] not in present and _vanishes(channel.factor, consumed[0]):
            parent = consumed[0]
        return _overdraft(channel, parent) or {parent: _per_capita(channel, parent)}


def line_direction(network: Network) -> dict[str, int] | None:
    """The one change that all channels make or undo, if conservation laws bound it both ways."""
    changes = [channel.change for channel in network.channels if channel.change]
    if not changes or min(changes[0].values()) > 0 or max(changes[0].values()) < 0:
        return None
    both = changes[0], {name: -step for name, step in changes[0].items()}
    return changes[0] if all(change in both for change in changes) else None


def _per_capita(channel: Channel, parent: str | None) -> Formula:
    """A channel's rate for one individual; in an empty class, the rate that its founder has."""
    terms = list(channel.terms)
    is_term = (parent, 0) in terms
    if parent and is_term:
        terms.remove((parent, 0))
    rate = multiply(
        [channel.factor, *(("max", ("+", s, -float(n)), 0.0) if n else s for s, n in terms)]
    )
    if parent:
        rate = substitute(rate if is_term else ("/", rate, parent), {parent: ("max", parent, 1.0)})
    for name in channel.needs:
        if name != parent:
            rate = ("piecewise", rate, (">", name, 0.0), 0.0)
    return rate


def _vanishes(formula: Formula, name: str) -> bool:
    ranges = dict.fromkeys(symbols(formula), (1.0, 1e6)) | {name: (0.0, 0.0)}
    return enclose(formula, ranges) == (0.0, 0.0)


def _overdraft(channel: Channel, parent: str | None) -> str:
    """Why a channel can be held up by more than the absence of its parent, if it can."""
    for name, step in channel.change.items():
        if step < -1:
            return f"uses up {-step} of '{name}' at once"
        if step < 0 and name != parent:
            return f"uses up '{name}' at the rate {to_text(channel.law, 60)}"
    return ""
