"""Mass-action channels with the same reactants, which the rejection SSA treats as one.

A complex in a rule-based network has a dozen ways to fall apart. Bundled, they cost one update
when it appears, not twelve.
"""

import numpy as np

from sbmlevo.engine.tables import ONE, PAIR, Tables
from sbmlevo.native.structs import Floats, Ints, Struct

_MOST_MEMBERS = 24  # they are searched one by one


class Bundles(Struct):
    """Any other channel is a bundle by itself, with -1 for `left` and its index for `right`."""

    left: Ints
    right: Ints
    factor: Floats  # the sum of the members'
    member_start: Ints
    members: Ints  # channels, the fastest first
    running: Floats  # by member: the sum of the factors so far
    reader_start: Ints  # by slot: the bundles that read it
    readers: Ints
    partners: Ints  # by reader: the other slot of a pair


def bundle(tables: Tables) -> Bundles:
    """The bundles of a network."""
    count, is_pair = len(tables.kind), tables.kind == PAIR
    left = np.where(is_pair, np.maximum(tables.left, tables.right), -1)
    right = np.where(is_pair, np.minimum(tables.left, tables.right), np.arange(count))
    members = np.lexsort((-tables.start_factors, right, left))
    opens = np.ones(count, dtype=bool)
    opens[1:] = (np.diff(left[members]) != 0) | (np.diff(right[members]) != 0)
    place = np.arange(count) - np.maximum.accumulate(np.where(opens, np.arange(count), 0))
    place %= _MOST_MEMBERS
    start = np.append(np.flatnonzero(place == 0), count)
    running = tables.start_factors[members]
    for depth in range(1, _MOST_MEMBERS):
        at = np.flatnonzero(place == depth)
        running[at] += running[at - 1]

    leaders = members[start[:-1]]
    bundle_of = np.full(count, -1)
    bundle_of[leaders] = np.arange(len(leaders))
    slots = np.repeat(np.arange(tables.counted_end), np.diff(tables.reader_start))
    leads = bundle_of[tables.readers] >= 0
    slots, channels = slots[leads], tables.readers[leads]
    other = left[channels] + right[channels] - slots
    return Bundles(
        left=left[leaders],
        right=right[leaders],
        factor=running[start[1:] - 1],
        member_start=start,
        members=members,
        running=running,
        reader_start=np.searchsorted(slots, np.arange(tables.counted_end + 1)),
        readers=bundle_of[channels],
        partners=np.where(is_pair[channels] & (other != slots), other, ONE),
    )
