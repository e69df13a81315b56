"""Plain Monte Carlo of an overflow, on the compiled clocks."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import attrs
import numpy as np

import isframework as isf
from isframework import Array, Rng
from isframework.compiled import kernel, new_stream
from isframework_plugins.clocks.dynamics import plain_time, ring, take_wanted
from isframework_plugins.clocks.forms import forgets_when_empty, network_of
from isframework_plugins.clocks.path import Path, is_cramped, new_path, next_clock, wind
from isframework_plugins.clocks.starts import (
    Goal,
    Start,
    begin,
    goal_of,
    is_reached,
    is_within,
    start_of,
)
from isframework_plugins.clocks.tables import Net, compile_network

T = TypeVar("T")
CRAMPED = -1
_MOST_ROOM = 2**24


def with_room(work: Callable[[int, Rng], T | None], rng: Rng, room: int = 2**14) -> T:
    """Return `work(room, rng)`. While it gives None, do it again with more room and the same draws.

    No draw depends on the room, so the result is as if there had been no bound on it.
    """
    seed = rng.integers(2**63)
    while (result := work(room, np.random.default_rng(seed))) is None:
        if (room := 4 * room) > _MOST_ROOM:
            raise isf.NotApplicableError(
                f"a path holds over {_MOST_ROOM:,} customers, so the system seems to have no "
                "steady state. Speed it up, or give it a capacity."
            )
    return result


@attrs.frozen(eq=False)
class PlainClocks(isf.Sampler):
    """Walks a network under its own laws until it overflows or its busy cycle ends.

    Attributes:
        net: The network.
        start: Where its paths begin.
        goal: Where they end.
    """

    net: Net
    start: Start
    goal: Goal
    engine = "direct"
    step_cost = 20e-9
    chunk_seconds = 0.05

    @classmethod
    def build(cls, measure: isf.ChangeOfMeasure, network: Any) -> "PlainClocks | None":
        """Return the sampler of a `measure` on a `QueueNetwork`, or None if it is not this one."""
        problem, event = measure.problem, measure.problem.event
        if not (isf.is_stock(measure, isf.OriginalLaw) and network_of(problem)):
            return None
        if not isinstance(event, isf.Overflow) or event.ask != "overflow":
            return None
        if (event.start == "typical" and not forgets_when_empty(network)) or not (
            rule := problem.functional.rule
        ):
            return None
        return cls(compile_network(network), start_of(event, network.nodes), goal_of(rule))

    def sample(self, runs: int, rng: Rng, halt: Array) -> isf.Batch:
        def walk(room: int, rng: Rng) -> isf.Batch | None:
            logs, path = np.empty(runs), new_path(self.net, room)
            steps = _walk(self.net, path, self.start, self.goal, logs, new_stream(rng), halt)
            return None if steps == CRAMPED else isf.Batch(logs, steps)

        return with_room(walk, rng)


@kernel
def _walk(
    net: Net, path: Path, start: Start, goal: Goal, logs: Array, stream: Array, halt: Array
) -> int:
    head, steps = path.head[0], 0
    for run in range(len(logs)):
        begin(net, path, start, False, stream)
        while not is_cramped(path):
            if is_reached(goal, path) or is_within(goal.home, path) or halt[0]:
                break
            while head.wanted:
                clock = take_wanted(path)
                wind(net, path, clock, plain_time(net, path, clock, stream))
            clock, head.now = next_clock(net, path)
            ring(net, path, clock, stream)
            steps += 1
        if is_cramped(path):
            return CRAMPED
        logs[run] = 0.0 if is_reached(goal, path) else -math.inf
    return steps
