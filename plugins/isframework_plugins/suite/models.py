"""The models of the suite that no file can state."""

import math
from typing import Any, Self

import attrs
import numpy as np

import isframework as isf


@attrs.frozen(slots=False)
class Slowdown(isf.JumpModel):
    """A tandem whose first server slows down while the second queue is long.

    Args:
        arrival: The rate of arrivals.
        service: The usual rate of each server.
        slow: The first server's rate while the second queue holds `share` of the level or more.
        share: See `slow`.
        level: The event's level, which the problem fills in.
    """

    arrival: float
    service: tuple[float, float]
    slow: float
    share: float
    level: int = 1

    jumps = (1, 0), (-1, 1), (0, -1)

    def at_level(self, level: int) -> Self:
        return attrs.evolve(self, level=level)

    def rates(self, states: isf.Array) -> Any:
        crowded = states[:, 1] >= self.share * self.level
        return [self.arrival, np.where(crowded, self.slow, self.service[0]), self.service[1]]


@attrs.frozen(slots=False)
class Modulated(isf.JumpModel):
    """A tandem whose rates all follow one background process with two modes.

    Args:
        modes: For each mode, the rate of arrivals and of each of the two servers.
        leaving: The rate at which each mode gives way to the other.
    """

    modes: tuple[tuple[float, ...], ...]
    leaving: tuple[float, float]

    nodes = 2
    capacity = math.inf, math.inf, 1
    jumps = (1, 0, 0), (-1, 1, 0), (0, -1, 0), (0, 0, 1), (0, 0, -1)

    def rates(self, states: isf.Array) -> Any:
        return np.hstack([self.modes, np.diag(self.leaving)])[states[:, 2]]


@attrs.frozen(slots=False)
class ShortestQueue(isf.JumpModel):
    """Parallel servers. An arrival joins the shortest queue, and a tie is broken by lot.

    Args:
        arrival: The rate of arrivals.
        service: The rate of each server.
    """

    arrival: float
    service: tuple[float, ...]

    @property
    def jumps(self) -> list[list[int]]:
        unit = np.eye(len(self.service), dtype=int)
        return [jump.tolist() for jump in (*unit, *-unit)]

    def rates(self, states: isf.Array) -> Any:
        shortest = states == states.min(axis=1, keepdims=True)
        return [*(self.arrival * shortest.T / shortest.sum(axis=1)), *self.service]


@attrs.frozen(slots=False)
class Stripe(isf.ClockModel):
    """Disks fail, and one is rebuilt at a time.

    Args:
        disks: How many there are. All are new at first.
        life: The time until a new disk fails.
        rebuild: The time until a failed one is new.
    """

    disks: int
    life: isf.Law
    rebuild: isf.Law

    queues = ("failed",)  # type: ignore[assignment]

    def begin(self, state: Any) -> None:
        state.start("life", count=self.disks)

    @isf.when("life")
    def fail(self, state: Any) -> None:
        state.failed += 1
        if state.failed == 1:
            state.start("rebuild")

    @isf.when("rebuild")
    def mend(self, state: Any) -> None:
        state.failed -= 1
        state.start("life")
        if state.failed:
            state.start("rebuild")
