"""The record of a run, from which the family tree of a sample is drawn afterwards.

With `sample`, the methods and `evolve` write down all that made individuals. `ancestry/` reads that
backward. Deaths and dilutions need no row, since they do not change how the survivors are related.
A row is some numbers, of which the last is its kind:

| Kind | The numbers before it |
|---|---|
| SPAN | A class's births over some time, that were sampled together. See `note_span` |
| PANEL | The same for rates that depend on time, with the NODES terms of their integral first |
| FIRING | Firings of one reaction. See `note_offspring`, once for each type, and `note_parent` |
| MOVE | The old and the new index of a class |

The rows gather in a buffer, which Python copies out whenever it is nearly full.
"""

import math

from sbmlevo.engine.quadrature import NODES, WEIGHTS, from_node
from sbmlevo.engine.run import Run
from sbmlevo.engine.tables import FIRST, NOW
from sbmlevo.native.jit import invoke, kernel, kernel_entry, kernel_inline
from sbmlevo.native.structs import Floats, Ints, Struct
from sbmlevo.sampling.branching import ClassRates

SPAN, PANEL, FIRING, MOVE = range(4)
# The lengths of the parts of the rows, without the kind.
SPAN_SIZE, OFFSPRING_SIZE, PARENT_SIZE, MOVE_SIZE = 9, 3, 7, 2

NO_PARENT = -1
LABEL_BASE = 2**32  # a label may be too large for a float, so it is written as two digits


class Record(Struct):
    """One thread's record. The fields from `run` on serve a model, and not `evolve`."""

    rows: Floats
    used: int  # of `rows`
    limit: int  # beyond which another row might not fit
    flush: int  # the address of the Python function that copies the rows out
    flushes: int  # how often it was called, which tells if a call was interrupted
    # What a class gains from inflow in the span that is noted next, and that inflow over its
    # birth rate.
    immigrants: float
    inflow_ratio: float
    run: Run
    parents: Ints  # by channel: the slot of its parent, or NO_PARENT


@kernel_inline
def _put(record: Record, number: float) -> None:
    record.rows[record.used] = number
    record.used += 1


@kernel_inline
def _end_row(record: Record, kind: int) -> None:
    _put(record, kind)
    if record.used > record.limit:
        invoke(record.flush, record)
        record.used = 0
        record.flushes += 1


@kernel
def _put_span(
    record: Record,
    kind: int,
    index: int,
    end: float,
    length: float,
    lines: float,
    size: float,
    rates: ClassRates,
) -> None:
    rows, at = record.rows, record.used
    rows[at], rows[at + 1], rows[at + 2] = index, end, length
    rows[at + 3], rows[at + 4], rows[at + 5] = lines, size + record.immigrants, record.inflow_ratio
    rows[at + 6], rows[at + 7], rows[at + 8] = rates.birth, rates.R, rates.A
    record.used, record.immigrants, record.inflow_ratio = at + SPAN_SIZE, 0.0, 0.0
    _end_row(record, kind)


@kernel_inline
def note_span(
    record: Record,
    index: int,
    end: float,
    length: float,
    lines: float,
    size: float,
    rates: ClassRates,
) -> None:
    """Note that `lines` of a class's individuals have left `size` after a time of some length.

    The row has the class, the end, the length, the lines, the size with any immigrants, the inflow
    ratio, and the birth rate, R and A. `end` counts from the run's origin.
    """
    if size + record.immigrants > lines:
        _put_span(record, SPAN, index, record.run.origin + end, length, lines, size, rates)
    record.inflow_ratio = 0.0


@kernel
def note_panel(
    record: Record,
    index: int,
    end: float,
    width: float,
    lines: float,
    size: float,
    samples: Floats,
    row: int,
) -> None:
    """Note a panel as `note_span` does a span. The samples are as for `lineage_integrals`."""
    if size + record.immigrants > lines:
        for node in range(NODES):
            growth = math.exp(width * from_node(samples, row + 2, node))
            _put(record, width * WEIGHTS[node] * growth * samples[row * NODES + node])
        _put_span(
            record,
            PANEL,
            index,
            end,
            width,
            lines,
            size,
            ClassRates(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0),
        )
    record.inflow_ratio = 0.0


@kernel_inline
def note_offspring(record: Record, index: int, each: float, size: float) -> None:
    """Begin or continue a FIRING: each firing has added `each` to a class that now has `size`."""
    _put(record, index)
    _put(record, each)
    _put(record, size)


@kernel
def note_parent(
    record: Record, types: int, parent: int, label: int, others: float, firings: float, time: float
) -> None:
    """End a FIRING that has so many `types` of offspring.

    `parent` is a class or NO_PARENT, and `label` is what the tree calls its type. If the parents
    stay, they are among `others` individuals of that class. If they are used up, that is 0.
    """
    rows, at = record.rows, record.used
    rows[at], rows[at + 1], rows[at + 2], rows[at + 3] = (
        types,
        parent,
        label >> 32,
        label & (LABEL_BASE - 1),
    )
    rows[at + 4], rows[at + 5], rows[at + 6] = others, firings, time
    record.used = at + PARENT_SIZE
    _end_row(record, FIRING)


@kernel
def note_move(record: Record, source: int, target: int) -> None:
    """Note that a class has taken the index of one that died out."""
    _put(record, source)
    _put(record, target)
    _end_row(record, MOVE)


@kernel
def note_firings(record: Record, channel: int, firings: float, counts: Floats, time: float) -> None:
    """Note some firings of a model's channel, which have left the `counts`.

    The classes of its parent and of its products must have been sampled up to this time.
    """
    tables, parent, types = record.run.tables, record.parents[channel], 0
    others = counts[parent] if parent != NO_PARENT else 0.0
    is_used_up = False
    for i in range(tables.change_start[channel], tables.change_start[channel + 1]):
        slot, step = tables.change_slot[i], tables.change_step[i]
        if step > 0.0 and firings > 0.0:
            note_offspring(record, slot, step, counts[slot])
            types += 1
        if slot == parent:
            others, is_used_up = others - step * firings, step < 0.0
    if others < 1.0 and not is_used_up:  # its law lets it fire without a parent
        parent = NO_PARENT
    if types:
        note_parent(
            record, types, parent, parent - FIRST, 0.0 if is_used_up else others, firings, time
        )


@kernel_entry
def note_last_firing(record: Record) -> int:
    """Note the firing that a run has just had."""
    run = record.run
    note_firings(record, run.fired, 1.0, run.values, run.values[NOW])
    return 0
