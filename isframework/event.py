"""Events: the question that is asked of a model."""

import math
from abc import ABC, abstractmethod

import attrs
import numpy as np

from isframework import fields
from isframework.arrays import Array
from isframework.component import Component
from isframework.errors import InputError
from isframework.model import Model

MAX_LEVEL = 100_000


@attrs.frozen
class Event(Component):
    """Any question that grows rarer with a level. Schemes say which kinds they answer."""

    level: int = fields.field(fields.whole(1, MAX_LEVEL))

    def check(self, model: Model) -> None:
        """Raise `InputError` if the event makes no sense on this model."""

    def foregone(self, model: Model) -> tuple[float, str] | None:
        """The probability and the reason, if it is 0 or 1 with no computation."""
        reason = model.obstacle(self)
        return None if reason is None else (0.0, reason)


@attrs.frozen(kw_only=True)
class Overflow(Event, ABC):
    """The queues reach an overflow set before the path ends."""

    start: tuple[int, ...] | None = fields.field(fields.each(fields.whole(0, 10**9)), None)
    until: str = fields.field(fields.one_of("empty", "queue-empty"), "empty")

    @abstractmethod
    def progress(self, queues: Array) -> Array:
        """How far each row of queue lengths has come: 0 when empty, 1 or more at overflow."""

    def ended(self, queues: Array) -> Array:
        """Whether a path stops here, if it has not overflowed."""
        return np.asarray(~queues.any(axis=1))

    def longest(self, nodes: int) -> Array:
        """The longest that each queue can be short of overflow, which may be inf."""
        return np.full(nodes, np.inf)

    def count(self, longest: Array) -> float:
        """At most how many sets of queue lengths, each up to `longest`, are short of overflow."""
        return math.prod(float(length) + 1 for length in longest)

    def summed(self, nodes: int) -> Array | None:
        """For compiled kernels: 1 for each queue in a sum that overflows at `level`, else 0.

        None if overflow is not of that form, or if paths do not end at the empty system.
        """
        return None

    def starts(self, model: Model) -> tuple[Array, Array]:
        """The first states of paths, and their probabilities. An empty start waits for work."""
        return model.starts(self.start if self.start and any(self.start) else None)

    def check(self, model: Model) -> None:
        fields.one_each("start", self.start, model.nodes, "nodes")
        if self.start is not None and (self.start > model.ceiling(self)).any():
            raise InputError(f"start {list(self.start)} is above a node's capacity. Lower it.")
        if self.until == "queue-empty" and not isinstance(self, Queue):
            raise InputError('until = "queue-empty" needs kind = "queue", which names the queue.')

    def foregone(self, model: Model) -> tuple[float, str] | None:
        if (self.progress(model.queues(self.starts(model)[0])) >= 1).all():
            return 1.0, "The start is already an overflow, so the probability is 1."
        if self.progress(model.ceiling(self)[None])[0] < 1:
            return 0.0, "The capacities make overflow impossible, so the probability is 0."
        return super().foregone(model)


@attrs.frozen(kw_only=True)
class Total(Overflow):
    """The population of the network reaches the level."""

    def progress(self, queues: Array) -> Array:
        progress: Array = queues.sum(axis=1) / self.level
        return progress

    def longest(self, nodes: int) -> Array:
        return np.full(nodes, self.level - 1.0)

    def count(self, longest: Array) -> float:
        ways = np.zeros(self.level)  # ways[n]: how many sets of lengths so far have the sum n
        ways[0] = 1.0
        for length in longest.astype(int):
            ways = ways.cumsum()
            ways[length + 1 :] -= ways[: -length - 1].copy()
            if ways.max() > 1e300 / self.level:
                return math.inf
        return float(ways.sum())

    def summed(self, nodes: int) -> Array | None:
        return np.ones(nodes, dtype=np.int64)


@attrs.frozen(kw_only=True)
class Queue(Overflow):
    """One node, counted from 1, reaches the level."""

    queue: int = fields.field(fields.whole(1))

    def progress(self, queues: Array) -> Array:
        return queues[:, self.queue - 1] / self.level

    def ended(self, queues: Array) -> Array:
        if self.until == "empty":
            return super().ended(queues)
        ended: Array = queues[:, self.queue - 1] == 0
        return ended

    def longest(self, nodes: int) -> Array:
        return np.where(np.arange(1, nodes + 1) == self.queue, self.level - 1, np.inf)

    def summed(self, nodes: int) -> Array | None:
        return np.eye(nodes, dtype=np.int64)[self.queue - 1] if self.until == "empty" else None

    def check(self, model: Model) -> None:
        super().check(model)
        if self.queue > model.nodes:
            raise InputError(f"queue is {self.queue}, but the nodes count from 1 to {model.nodes}.")
        if self.ended(model.queues(self.starts(model)[0])).any():
            raise InputError(
                f'until = "queue-empty" would end the path at once, because queue {self.queue} '
                "starts empty. Give a start with a customer in it."
            )


@attrs.frozen(kw_only=True)
class _Shared(Overflow):
    """An event that gives each node a threshold: its share of the level, rounded up."""

    shares: tuple[float, ...] | None = fields.field(fields.each(fields.non_negative), None)

    def thresholds(self, nodes: int) -> Array:
        shares = np.ones(nodes) if self.shares is None else np.array(self.shares)
        return np.ceil(np.round(shares * self.level, 9))  # 0.56 * 50 is 28.000000000000004

    def filled(self, queues: Array) -> Array:
        thresholds = self.thresholds(queues.shape[1])
        return np.where(thresholds > 0, queues / np.maximum(thresholds, 1), 1.0)

    def check(self, model: Model) -> None:
        fields.one_each("shares", self.shares, model.nodes, "nodes")
        super().check(model)


@attrs.frozen(kw_only=True)
class AnyQueue(_Shared):
    """Some node holds its share of the level."""

    name = "any"

    def progress(self, queues: Array) -> Array:
        progress: Array = self.filled(queues).max(axis=1)
        return progress

    def longest(self, nodes: int) -> Array:
        return self.thresholds(nodes) - 1


@attrs.frozen(kw_only=True)
class AllQueues(_Shared):
    """Every node at once holds its share of the level."""

    name = "all"

    def progress(self, queues: Array) -> Array:
        progress: Array = self.filled(queues).min(axis=1)
        return progress
