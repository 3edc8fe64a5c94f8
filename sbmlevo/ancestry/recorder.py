"""The `Recorder`, which keeps the record of a run and then draws the tree of a sample from it."""

import ctypes
from collections.abc import Callable, Generator, Sequence
from typing import Any

import numpy as np

from sbmlevo.ancestry.assembly import Assembly
from sbmlevo.ancestry.coalescent import OPERATION_SIZE, Trace, trace_back
from sbmlevo.engine.quadrature import NODES
from sbmlevo.engine.record import OFFSPRING_SIZE, Record
from sbmlevo.engine.run import Run
from sbmlevo.errors import RunError
from sbmlevo.native.entries import NativeFunction
from sbmlevo.native.structs import Floats
from sbmlevo.resources import require_memory, usable_cores, usable_memory
from sbmlevo.results.trees import Tree
from sbmlevo.sampling.streams import Stream

_BUFFER = 2**16  # numbers
_LONGEST_ROW = 64  # but for its types of offspring
_ALWAYS_FITS = 2**27  # bytes
_MEMORY_SHARE = 0.5  # that the records of all threads may take together
_NODE_BYTES = 400  # while a tree is built


class Recorder:
    """One thread's record, with the rows that have been copied out of its buffer.

    Args:
        advice: What the user can change if the record is too large.
        run: For a model, the state of its runs.
        parents: For a model, the slot of each channel's parent.
    """

    def __init__(self, advice: str, run: Run | None = None, parents: Sequence[int] = ()) -> None:
        self._advice = advice
        self._chunks: list[Floats] = []
        self._max_bytes = 0.0  # found when the record first grows large
        self._error: BaseException | None = None  # after which no more rows are kept
        flushes = self._flushes()
        next(flushes)
        self._callback = NativeFunction(flushes.send)  # kernels have only its address
        slack = _LONGEST_ROW + OFFSPRING_SIZE * (len(run.values) if run else 1)
        self.record = Record(
            rows=np.empty(_BUFFER + slack),
            limit=_BUFFER,
            flush=ctypes.cast(self._callback, ctypes.c_void_p).value,
            run=run or Run(),
            parents=parents,
        )
        trace_back.load()

    def _flushes(self) -> Generator[int, int, None]:
        """Copy the rows out of the buffer whenever a kernel sends for that.

        An error cannot pass through the kernel, so it is kept for `_check`. Ctrl-C would interrupt
        a function before its `try`, whereas a generator resumes inside it.
        """
        while True:
            try:
                yield 0
                if self._error is None:
                    self._keep_rows()
            except GeneratorExit:
                return
            except BaseException as error:
                self._error = self._too_large() if isinstance(error, MemoryError) else error
                self._chunks.clear()

    def _keep_rows(self) -> None:
        size = 8.0 * _BUFFER * len(self._chunks)
        if size > _ALWAYS_FITS and not self._max_bytes:
            self._max_bytes = max(_MEMORY_SHARE * usable_memory() / usable_cores(), size)
        if 0 < self._max_bytes < size:
            raise self._too_large()
        self._chunks.append(self.record.rows[: self.record.used].copy())

    def _too_large(self) -> RunError:
        size = 8.0 * _BUFFER * len(self._chunks)
        return RunError(
            f"For `sample`, the record of one run has passed {size / 1e9:.1f} GB, which is all "
            f"the memory that a thread may use for it. {self._advice}"
        )

    def _check(self) -> None:
        """Raise an error if rows have been lost."""
        if self._error is not None:
            raise self._error
        if len(self._chunks) != self.record.flushes:  # a second Ctrl-C has got past the `try`
            raise KeyboardInterrupt

    def checking(self, report: Callable[[float, str], None]) -> Callable[[float, str], None]:
        """A report of progress that first looks for lost rows, for the pauses of a kernel."""

        def checked_report(done: float, note: str) -> None:
            self._check()
            report(done, note)

        return checked_report

    def tree(
        self,
        sizes: Floats,
        labels: Any,
        sample: int,
        end_time: float,
        seed: Sequence[int],
        tick: Callable[[], None],
    ) -> Tree:
        """Draw a sample at the end of a run, and its tree. The record is then empty again.

        `sizes` has the final size of every class that the run has used, and `labels` its type.
        `seed` is that of the call with the number of the run. `tick` enforces a time limit.
        """
        self._check()
        record, random = self.record, np.random.default_rng(seed)
        chunks, self._chunks = [*self._chunks, record.rows[: record.used]], []
        record.used = record.flushes = 0
        ends = np.cumsum(sizes.astype(np.int64))
        sample = min(sample, int(ends[-1]))
        _require_tree_memory(2 * sample)
        chosen = np.sort(random.choice(int(ends[-1]), sample, replace=False))
        classes = np.searchsorted(ends, chosen, side="right")
        assembly = Assembly(classes.tolist(), labels[classes].tolist(), end_time, random)
        limit = 4096
        room = limit + 2 * sample + 1  # one row takes each line once, and moves it once
        s0, s1, s2, s3 = random.integers(1, 2**63, 4).tolist()
        trace = Trace(
            stream=Stream(s0=s0, s1=s1, s2=s2, s3=s3),
            lines=np.bincount(classes, minlength=len(sizes)),
            operations=np.empty((room, OPERATION_SIZE), np.int64),
            times=np.empty(room),
            limit=limit,
            integral=np.empty(NODES + 1),
        )
        while chunks and sample:
            trace.rows = chunks.pop()
            trace.end = len(trace.rows)
            while trace.end:
                trace.count = 0
                trace_back(trace)
                assembly.apply(
                    trace.operations[: trace.count].tolist(), trace.times[: trace.count].tolist()
                )
                _require_tree_memory(assembly.size)
                tick()
        return assembly.tree()


def _require_tree_memory(entries: int) -> None:
    what = f"A tree with {entries:,} nodes and changes of type"
    require_memory(_NODE_BYTES * entries, what, "Take a smaller `sample`.")
