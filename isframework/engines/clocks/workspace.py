"""Python's side of the kernel: a thread's memory, and what it means when a kernel raises."""

import contextlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from isframework.base.arrays import Array, Rng
from isframework.base.compiled import new_stream, scratch
from isframework.base.errors import InputError, NotApplicableError
from isframework.base.structs.layout import WORD
from isframework.engines.clocks.events import EndlessError, StoppedError
from isframework.engines.clocks.goals import MOST_WAITERS
from isframework.engines.clocks.layout import Layout
from isframework.engines.clocks.memo import CallbackError
from isframework.engines.clocks.runs import Plan, make_runs
from isframework.engines.clocks.structs import Goal, Steering, Trace, Work
from isframework.engines.clocks.timers import OutOfRoomError
from isframework.engines.clocks.trees import Tick
from isframework.engines.clocks.twisting import SCRIPT_ROOM

NO_HALT = np.zeros(1, dtype=np.uint8)
MOST_MARKS = 128

_FIRST_ROOM, _MOST_ROOM = 2**20, 2**31
_COPIES = 64


class Workspace:
    """One thread's memory for the paths of a model.

    Args:
        layout: The compiled model.
        steering: How paths are twisted, if they are.
        own: The guide's own struct.
        trace: Where ticks are recorded, if they are.
    """

    def __init__(
        self, layout: Layout, steering: Steering, own: Any = None, trace: Trace | None = None
    ) -> None:
        tables, self.layout, self._own = layout.tables, layout, own
        self.work = Work(
            tables=tables,
            steering=steering,
            trace=trace,
            features=scratch(tables.features + 32, dtype=np.float32),
            counts=scratch(tables.counts + tables.aged),
            multipliers=scratch(tables.heads + 32, dtype=np.float32),
            own=own.address if own else 0,
            fired=scratch(tables.aged, dtype=np.int64),
            all_fired=scratch(tables.aged, dtype=np.int64),
            was_aged=scratch(tables.aged, dtype=np.int64),
            touches=scratch((tables.aged + 2) * tables.aged, dtype=np.int64),
            reached=scratch(layout.model.nodes + 3),
            tick_marks=scratch(MOST_MARKS + 1),
            marks=scratch(MOST_MARKS + 1),
            waiting=scratch(MOST_WAITERS, dtype=np.int64),
            chances=scratch(2),
            script=np.empty(SCRIPT_ROOM, dtype=np.int64),
            script_options=np.empty(SCRIPT_ROOM, dtype=np.int64),
        )
        self.work.multipliers[:] = 1
        self._make_room(max(_FIRST_ROOM, 4 * tables.template.nbytes))

    def run(
        self,
        plan: Plan,
        rng: Rng,
        halt: Array,
        ticks: float = math.inf,
        run_ticks: float = math.inf,
    ) -> int:
        """Make the runs of a `plan`, and return how many. `work` then holds their counts.

        Args:
            plan: What to do. Its `out` is written.
            rng: The only source of randomness.
            halt: The kernel returns soon after `halt[0]` is set.
            ticks: No run is begun after this many ticks.
            run_ticks: A run is cut short after this many.
        """
        work, stream, trace = self.work, new_stream(rng), self.work.trace
        kept = (trace.ticks, trace.entries) if trace else None
        stock = plan.stock
        while True:
            work.stream, work.halt = stream.copy(), halt.ctypes.data
            work.waiters = work.events = work.ticks = work.cut_short = work.detour = 0
            work.enough_ticks, work.run_ticks = (int(min(n, 2**60)) for n in (ticks, run_ticks))
            for sums in (work.fired, work.reached, work.marks, work.tick_marks, plan.out):
                sums[:] = 0
            try:
                self.call(make_runs, plan.address)
                work.all_fired[:] += work.fired
                return work.run
            except OutOfRoomError:
                plan.stock = stock
                if trace and kept:
                    trace.ticks, trace.entries = kept
                    trace.touched = trace.sums[:] = 0

    def call(self, kernel: Callable[[int, int], None], address: int) -> None:
        """Run a `kernel` on the work and an `address`. `OutOfRoomError` leaves more room."""
        with contextlib.ExitStack() as lent:
            for name, function in self.layout.remembered.items():
                setattr(self.work, name, lent.enter_context(function.lent()))
            try:
                kernel(self.work.address, address)
            except OutOfRoomError:
                self._make_room(4 * self.work.room)
                raise
            except (MemoryError, CallbackError):
                raise
            except Exception as error:
                raise self._explained(error) from None

    def _explained(self, error: Exception) -> Exception:
        """An error of the model's own, with its handler and the state in which it was raised."""
        model, address = self.layout.model, int(self.work.word("path"))
        values = self.layout.values_in(self._memory[(address - self._memory.ctypes.data) // WORD :])
        handler = self.layout.handlers.names[self.work.handler] or "of that clock"
        if isinstance(error, StoppedError):
            return InputError(model.stopped(values))
        cause = str(error).rstrip(".") or type(error).__name__
        if isinstance(error, EndlessError):
            cause = "events follow each other for ever, and no time passes"
        kind = NotApplicableError if isinstance(error, OverflowError) else InputError
        return kind(
            f"in the handler {handler} of the {model.name} model, in the state "
            f"{model.describe(values)}: {cause}."
        )

    def _make_room(self, room: int) -> None:
        if room > _MOST_ROOM:
            raise NotApplicableError(
                f"a path of the {self.layout.model.name} model is past {_MOST_ROOM >> 30} GB. "
                "A queue may grow for ever, or a handler may never free its records."
            )
        stack = min(_COPIES * room, _MOST_ROOM)
        self._memory = np.empty((2 * room + stack) // WORD, dtype=np.int64)
        work, first = self.work, self._memory.ctypes.data
        work.room, work.main, work.copy = room, first, first + room
        work.stack, work.stack_end = first + 2 * room, first + 2 * room + stack


def trace_for(layout: Layout, ticks: int) -> Trace:
    """Return an empty `Trace` of a model's `layout`, with room for this many `ticks`."""
    cells = layout.tables.cells
    entries = ticks * min(cells, 48) + 2 * cells
    return Trace(
        room=ticks,
        numbers=np.empty((ticks, Tick.COLUMNS)),
        features=np.empty((ticks, layout.features), dtype=np.float32),
        entry_room=entries,
        entry_cells=np.empty(entries, dtype=np.int64),
        entry_numbers=np.empty((entries, 3), dtype=np.float32),
        sums=scratch(4 * cells),
        touched_cells=scratch(cells, dtype=np.int64),
    )


def plan_of(mode: int, runs: int, goal: Goal, columns: int, rows: int = 1, **fields: Any) -> Plan:
    """A `Plan` whose runs begin at random, at time 0, unless its other `fields` say otherwise."""
    usual: dict[str, Any] = {
        "plain_goal": goal,
        "launch_goal": goal,
        "log_weights": np.zeros(runs),
        "origins": np.zeros(runs),
        "recipes": np.full(runs, -1),
        "forced": np.full(runs, -1),
        "is_cut": np.zeros(runs, dtype=np.int64),
        "detours": np.zeros(runs, dtype=np.int64),
    }
    out = np.zeros((runs * rows, columns))
    return Plan(mode=mode, runs=runs, columns=columns, out=out, snapshots=rows, **usual | fields)
