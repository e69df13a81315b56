"""The built-in sets of queue lengths."""

from typing import Self

import attrs
import numpy as np

from isframework.base import fields
from isframework.base.arrays import Array
from isframework.base.errors import InputError
from isframework.models.model import Model
from isframework.questions.event import (
    queue_number,
    read_queue,
)
from isframework.questions.functional import FAR, StopRule
from isframework.questions.overflow import Overflow


@attrs.frozen(kw_only=True)
class Total(Overflow):
    """The population of the network reaches the level.

    Args:
        level: The number of customers, those in service included. The other keys, such as `ask`
            and `start`, are those of `Overflow`.

    Example:
        >>> isf.Total(50, ask="within", time=3600).answer_quantity.words
        'probability of reaching the set by time 3600'
    """

    def progress(self, queues: Array) -> Array:
        progress: Array = queues.sum(axis=1) / self.level
        return progress

    def stop_rule(self, nodes: int) -> StopRule | None:
        every = np.ones((1, nodes), dtype=np.int64)
        return StopRule(every, np.array([self.level]), 1, 0 * every[0])


@attrs.frozen(kw_only=True)
class Queue(Overflow):
    """One node reaches the level.

    Args:
        level: The number of customers at that node, those in service included.
        queue: The node, by name or counted from 1. The other keys are those of `Overflow`.

    Example:
        >>> isf.Queue(20, queue=2).progress(np.array([[7, 10]])).tolist()
        [0.5]
    """

    queue: int = fields.field(read_queue)

    def progress(self, queues: Array) -> Array:
        return queues[:, self.queue - 1] / self.level

    def ended(self, queues: Array) -> Array:
        if self.until == "empty":
            return super().ended(queues)
        ended: Array = queues[:, self.queue - 1] == 0
        return ended

    def stop_rule(self, nodes: int) -> StopRule | None:
        counted = np.eye(nodes, dtype=np.int64)[self.queue - 1 : self.queue]
        home = FAR * (1 - counted[0]) * (self.until != "empty")
        return StopRule(counted, np.array([self.level]), 1, home)

    def on_model(self, model: Model) -> Self:
        number = queue_number(self.queue, model)
        return self if number == self.queue else attrs.evolve(self, queue=number)

    def check(self, model: Model) -> None:
        super().check(model)
        if self.until != "empty" and self.ended(model.queues(self.starts(model)[0])).any():
            raise InputError(
                f'until = "queue-empty" would end the path at once, because queue {self.queue} '
                "starts empty. Give a start with a customer in it."
            )


@attrs.frozen(kw_only=True)
class _Shared(Overflow):
    """An event that gives each node a threshold: its share of the level, rounded up."""

    shares: tuple[float, ...] | None = fields.field(fields.each(fields.non_negative), None)

    def thresholds(self, nodes: int) -> Array:
        """Return the length at which each of this many `nodes` holds its share."""
        shares = np.ones(nodes) if self.shares is None else np.array(self.shares)
        return np.ceil(np.round(shares * self.level, 9))  # 0.56 * 50 is 28.000000000000004

    def filled(self, queues: Array) -> Array:
        """Return each entry of `queues` over its threshold."""
        thresholds = self.thresholds(queues.shape[1])
        return np.where(thresholds > 0, queues / np.maximum(thresholds, 1), 1.0)

    def _rule(self, nodes: int, needed: int) -> StopRule:
        thresholds, unit = self.thresholds(nodes).astype(np.int64), np.eye(nodes, dtype=np.int64)
        return StopRule(unit, thresholds, needed, np.zeros(nodes, dtype=np.int64))

    def check(self, model: Model) -> None:
        fields.one_each("shares", self.shares, model.nodes, "nodes")
        super().check(model)


@attrs.frozen(kw_only=True)
class AnyQueue(_Shared):
    """Some node holds its share of the level.

    Args:
        level: N. The other keys are those of `Overflow`.
        shares: For each node its threshold over N, rounded up to whole customers. By default, 1.

    Example:
        >>> isf.AnyQueue(20, shares=(1, 0.5)).progress(np.array([[5, 10]])).tolist()
        [1.0]
    """

    name = "any"

    def progress(self, queues: Array) -> Array:
        progress: Array = self.filled(queues).max(axis=1)
        return progress

    def stop_rule(self, nodes: int) -> StopRule | None:
        return self._rule(nodes, 1)


@attrs.frozen(kw_only=True)
class AllQueues(_Shared):
    """Every node at once holds its share of the level.

    Args:
        level: N. The other keys are those of `Overflow`.
        shares: For each node its threshold over N, rounded up to whole customers. By default, 1.

    Example:
        >>> isf.AllQueues(20, shares=(1, 0.5)).progress(np.array([[5, 10]])).tolist()
        [0.25]
    """

    name = "all"

    def progress(self, queues: Array) -> Array:
        progress: Array = self.filled(queues).min(axis=1)
        return progress

    def stop_rule(self, nodes: int) -> StopRule | None:
        return self._rule(nodes, nodes)
