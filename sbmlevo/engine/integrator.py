"""The integrator of the flows: steps of `collocation` as long as errors and pulses allow."""

import math
from collections.abc import Container, Mapping

import numpy as np

from sbmlevo.engine.bounds import Box, bounds_of, new_box
from sbmlevo.engine.collocation import SYSTEMS, error_at, try_step
from sbmlevo.engine.flows import Flows, hold
from sbmlevo.engine.quadrature import panels_of_all, resolved_end
from sbmlevo.engine.run import Run, refresh_factors
from sbmlevo.engine.status import BAD_FLOW, OK, ROUGH_FLOW
from sbmlevo.engine.tables import NOW
from sbmlevo.model.courses import DEGREE, SINCE, InTime
from sbmlevo.model.rules import clocks_in, may_pulse, may_regrow
from sbmlevo.native.formulas import compile_formulas, starts, value_of
from sbmlevo.native.jit import kernel, kernel_entry
from sbmlevo.native.structs import blank, private

_MOST_SLIVERS = 200
_MOST_PANELS = 2000  # in which one step is searched for pulses
_PATIENCE = 100_000  # steps that must cover a ten-thousandth of the run


class Integrator:
    """A network's flows, compiled once for all runs."""

    def __init__(
        self,
        network: InTime,
        slots: Mapping[str, int],
        tested: Container[str],
        rtol: float,
        atol: float,
    ) -> None:
        channels, coupled = network.channels, set(network.coupled)
        rates = network.flows
        clocks = {part: None for f in rates.values() for part in clocks_in(f, rates)}
        pulsing = {i: f for i, f in enumerate(rates.values()) if may_pulse(f, rates)}
        self._pulses = compile_formulas(map(network.timed, pulsing.values()), slots)
        self._clocks = compile_formulas(clocks, slots)
        self._fields = {
            "slots": np.array([slots[name] for name in network.flows], np.int32),
            "since": slots.get(SINCE, 0),
            "courses": compile_formulas(network.courses.values(), slots),
            "rates": compile_formulas(network.flows.values(), slots),
            "pulsing": list(pulsing),
            "may_regrow": [
                may_regrow(name, f, network.ranges, name in tested) for name, f in rates.items()
            ],
            "is_coupled": [not coupled.isdisjoint(c.change) for c in channels],
            "shift_start": starts(c.shifts for c in channels),
            "shift_slot": [slots[name] for c in channels for name in c.shifts],
            "shifts": compile_formulas(
                (network.timed(f) for c in channels for f in c.shifts.values()), slots
            ),
            "rtol": rtol,
            "atol": atol,
        }
        self._size = len(network.flows)

    def new_flows(self, run: Run) -> Flows:
        """Room for one thread's runs."""
        n, probe = self._size, private(run.values)
        return Flows(
            run=run,
            probe=probe,
            clocks=panels_of_all(self._clocks, probe),
            pulses=new_box(self._pulses, run.values, run.values, resolving=True)
            if len(self._pulses.functions)
            else Box(),
            jacobian=blank(n * n),
            factors=blank(2 * SYSTEMS * n * n),
            pivots=blank(SYSTEMS * n, np.int32),
            vector=blank(2 * n),
            **{name: blank(n) for name in ("start", "slope", "peak", "weight", "defect")},
            **{name: blank(n * DEGREE) for name in ("stages", "slopes", "changes")},
            **self._fields,
        )


@kernel
def _begin_run(flows: Flows) -> None:
    """A variable that starts at 0 has no size of its own yet, so it borrows a small one."""
    least = math.inf
    for i in range(len(flows.slots)):
        least = min(least, abs(flows.start[i]) or math.inf)
    for i in range(len(flows.slots)):
        flows.peak[i] = 1e-6 * least if least < math.inf else 1e-30
    flows.length, flows.has_jacobian, flows.slivers = math.inf, False, 0
    flows.clocks.width, flows.steps, flows.marked = math.inf, 0, flows.run.start


@kernel
def _publish(flows: Flows, end: float) -> None:
    """Make the coefficients in `changes` those of the run's courses."""
    values = flows.run.values
    values[flows.since], values[flows.since + 1] = values[NOW], 1 / (end - values[NOW])
    for at in range(len(flows.changes)):
        values[flows.since + 2 + at] = flows.changes[at]


@kernel
def _is_resolved(flows: Flows, start: float, end: float) -> bool:
    """Whether all that can hide in the rates, in a part of the step, is within the tolerances."""
    box = flows.pulses
    box.start, box.end = start, end
    for k in range(len(flows.pulsing)):
        bounds_of(box, k)
        flows.run.budget -= 2
        if not box.unresolved[0] * (end - start) * flows.weight[flows.pulsing[k]] <= 1.0:
            return False
    return True


@kernel
def _up_to_pulse(flows: Flows, end: float, sliver: float) -> float:
    """The time up to which a step meets the equations also where its stages did not look.

    The step is split into panels that no pulse can hide in, and its defect is taken in each.
    """
    now = flows.run.values[NOW]
    _publish(flows, end)
    start, width = now, end - now
    for _ in range(_MOST_PANELS):
        stop = min(start + width, end)
        if width > 2 * sliver and not _is_resolved(flows, start, stop):
            width = (stop - start) / 2
            continue
        if 2 * sliver < stop - start < end - now:
            share = ((start + stop) / 2 - now) / (end - now)
            if not error_at(flows, end - now, share) <= 2.0:
                return start if start > now else stop
        if stop == end:
            return end
        start, width = stop, 2 * width
    return max(start, now + sliver)


@kernel
def _choose_step(flows: Flows) -> float:
    """The end of a step that meets the tolerances, or that is as short as floats allow."""
    now = flows.run.values[NOW]
    sliver, limit = max(4e-15 * abs(now), 1e-280), min(now + flows.length, flows.horizon)
    limit = (
        flows.horizon if limit > now + 0.99 * (flows.horizon - now) else max(limit, now + sliver)
    )
    end = resolved_end(flows.clocks, now, limit) if flows.clocks.count else limit
    flows.clocks.width = max(flows.clocks.width, 2 * (end - now))
    error, was_cut = try_step(flows, end - now), False
    while end - now > 2 * sliver:
        if error <= 1.0:
            sound = _up_to_pulse(flows, end, sliver) if len(flows.pulsing) else end
            if sound == end:
                break
            end = sound
        else:
            shrink = max(0.8 * error ** (-1 / (DEGREE + 1)), 0.05) if error < math.inf else 0.2
            end, was_cut = now + max((end - now) * shrink, sliver), True
        error = try_step(flows, end - now)
    if not error <= 1.0:  # at a jump in a rate; one that goes on for long is a singularity
        blamed = flows.run.culprit
        flows.slivers += 1 + 50 * (abs(flows.slope[blamed]) * sliver > 0.01 * flows.peak[blamed])
        for at in range(len(flows.changes)):
            flows.changes[at] = 0.0 if at % DEGREE else flows.slope[at // DEGREE] * (end - now)
        # Where a variable rises from 0, only a long step outgrows the round-off in its rate.
        flows.length = 4 * sliver if flows.slivers < 3 else math.inf
        return end
    flows.slivers = flows.slivers if end - now < 1e3 * sliver else 0
    longer = (end - now) * min(
        0.9 * max(error, 1e-30) ** (-1 / (DEGREE + 1)), 1.0 if was_cut else 8.0
    )
    flows.length = longer if was_cut or error > 1e-3 else max(longer, flows.length)
    return end


@kernel_entry
def step_flows(flows: Flows) -> int:
    """Begin a step at the run's time. The counts that the flows read must be up to date."""
    run, values, n = flows.run, flows.run.values, len(flows.slots)
    now, is_first = values[NOW], flows.steps < 0
    hold(flows)
    flows.end = math.inf
    if n:
        for slot in range(flows.since):
            flows.probe[slot] = values[slot]
        for i in range(n):
            flows.start[i], flows.slope[i] = (
                values[flows.slots[i]],
                value_of(flows.rates, i, values),
            )
            if not abs(flows.start[i]) + abs(flows.slope[i]) < 1e300:
                run.culprit = i
                return BAD_FLOW
        if is_first:
            _begin_run(flows)
        for i in range(n):
            size = abs(flows.start[i])
            forgets = flows.may_regrow[i] and size > 0.0
            flows.peak[i] = max(size, 1e-200 if forgets else flows.peak[i])
        flows.is_current = False
        flows.end = _choose_step(flows)
        flows.steps += 1
        is_crawling = flows.steps == _PATIENCE and now - flows.marked < 1e-4 * (flows.horizon - now)
        if flows.slivers > _MOST_SLIVERS or is_crawling:
            return ROUGH_FLOW
        if flows.steps == _PATIENCE or flows.end - now > 1e-9 * (flows.horizon - now):
            flows.steps, flows.marked = 0, now
        _publish(flows, flows.end)
    refresh_factors(run)
    return OK
