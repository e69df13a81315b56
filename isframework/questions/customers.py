"""Questions about customers in the long run: how many are lost, and how many are late."""

import functools
from typing import Self

import attrs
import numpy as np

from isframework.base import fields, units
from isframework.base.arrays import Array
from isframework.base.errors import InputError
from isframework.models.capabilities import analysis, chain_of, fullest_form, lossy
from isframework.models.model import Model
from isframework.questions.event import (
    LevelFree,
    Quantity,
    queue_number,
    read_queue,
    require_steady_state,
)
from isframework.questions.functional import Reward
from isframework.questions.overflow import Overflow
from isframework.questions.sets import AllQueues, AnyQueue, Queue, Total


@attrs.frozen(kw_only=True)
class _AboutCustomers(LevelFree):
    queue: int | None = fields.field(read_queue, None, "one node, by name or from 1")

    @property
    def node(self) -> int | None:
        """The index from 0 of `queue`, if there is one."""
        return None if self.queue is None else self.queue - 1

    def on_model(self, model: Model) -> Self:
        if self.queue is None:
            return self
        return attrs.evolve(self, queue=queue_number(self.queue, model))

    def check(self, model: Model) -> None:
        require_steady_state(model)


@attrs.frozen(kw_only=True)
class Loss(_AboutCustomers):
    """The customers who are lost, over those who are offered from outside.

    Args:
        queue: Count only losses at this node, by name or from 1.
        cause: Count only those who found a node "full", or only those who "abandoned" it.

    Example:
        >>> model = {"kind": "tandem", "arrival": 1, "service": [1], "capacity": [3]}
        >>> round(float(isf.exact({"model": model, "event": {"kind": "loss"}})), 4)
        0.25
    """

    cause: str | None = fields.field(fields.one_of("full", "abandoned"), None, "full or abandoned")

    @property
    def answer_quantity(self) -> Quantity:
        why = {None: "", "full": " for want of room", "abandoned": " by giving up"}[self.cause]
        where = "" if self.queue is None else f" at node {self.queue}"
        return Quantity(f"fraction of customers lost{why}{where}")

    def check(self, model: Model) -> None:
        if np.isinf(lossy(fullest_form(model)).loss_thresholds(self.node, self.cause)).all():
            where = "" if self.queue is None else f" at node {self.queue}"
            why = "" if self.cause is None else f' with cause "{self.cause}"'
            raise InputError(
                f"no customer can be lost{where}{why}. Give a node that customers enter a "
                '`capacity` or a `patience`, or ask how often a level is passed: kind = "total", '
                'with a `level` and ask = "long-run".'
            )
        super().check(model)

    def long_run_rewards(self, model: Model) -> tuple[Reward, Reward]:
        lost = functools.partial(lossy(model).customers_lost, node=self.node, cause=self.cause)
        return lost, lossy(model).customers_offered

    def rare_set(self, model: Model) -> Overflow:
        """Return the overflow of the queues of `model` that comes before a loss."""
        found = lossy(model).loss_thresholds(self.node, self.cause)
        thresholds, losing = found.clip(1), np.flatnonzero(np.isfinite(found))
        level = int(thresholds[losing].max())
        if len(losing) > 1 and self._takes_them_all(model, found):
            if len(losing) == model.nodes and (analysis(model).ceiling(self) <= found).all():
                return Total(int(found.sum()))  # The same set, but every arrival is progress.
            return AllQueues(level, shares=tuple(np.nan_to_num(found, posinf=0) / level))
        if len(losing) == 1:
            return Total(level) if model.nodes == 1 else Queue(level, queue=int(losing[0]) + 1)
        return AnyQueue(level, shares=tuple(thresholds.clip(max=1e6 * level) / level))

    def _takes_them_all(self, model: Model, thresholds: Array) -> bool:
        """Whether no queue loses anybody by itself, as when one overflows into another."""
        if analysis(model).has_sharp_thresholds or chain_of(model) is None:
            return False
        alone = np.diag(np.nan_to_num(thresholds, posinf=0)).astype(int).tolist()
        states = np.vstack([model.starts(queues)[0] for queues in alone])
        return not lossy(model).customers_lost(states, self.node, self.cause).any()


@attrs.frozen(kw_only=True)
class Delay(_AboutCustomers):
    """Of customers who leave served, the fraction whose time in the network exceeds `time`.

    Args:
        time: The promise, in the time unit of the rates.
        queue: A node, by name or from 1. It goes with `part`.
        part: With "wait", the answer is the fraction of the services started at `queue` that
            waited longer than `time`.
    """

    time: float = fields.field(units.time, doc="the time that should not be exceeded")
    part: str | None = fields.field(fields.one_of("wait"), None, 'with queue: "wait"')

    @property
    def answer_quantity(self) -> Quantity:
        if self.part:
            return Quantity(f"fraction of waits at node {self.queue} longer than {self.time:g}")
        return Quantity(f"fraction of served customers who stay longer than {self.time:g}")

    def on_model(self, model: Model) -> Self:
        alone = self.part and self.queue is None and model.nodes == 1
        return attrs.evolve(self, queue=1) if alone else super().on_model(model)

    def check(self, model: Model) -> None:
        if (self.queue is None) != (self.part is None):
            raise InputError(
                'for the wait at one node, give both `queue` and part = "wait". For the time '
                "through the network, give neither."
            )
        super().check(model)
