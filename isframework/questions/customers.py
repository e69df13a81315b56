"""Questions about customers in the long run: how many are lost, and how many are late."""

import functools
from typing import Self

import attrs
import numpy as np

from isframework.base import fields, units
from isframework.base.arrays import Array
from isframework.base.errors import InputError
from isframework.models.capabilities import (
    analysis,
    chain_of,
    clock_form,
    fullest_form,
    is_on_clocks,
    lossy,
)
from isframework.models.clocks.state import CAUSES
from isframework.models.model import Model
from isframework.questions.event import (
    LevelFree,
    Quantity,
    check_class,
    queue_number,
    read_class,
    read_queue,
    require_steady_state,
)
from isframework.questions.functional import Reward
from isframework.questions.overflow import Overflow
from isframework.questions.sets import AllQueues, AnyQueue, Queue, Total


def _during(name: str, value: object) -> tuple[float, ...]:
    ends = fields.each(units.time)(name, value)
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise InputError(f"during must be a start and a later end, such as [0, 60], not {value!r}.")
    return ends


@attrs.frozen(kw_only=True)
class _AboutCustomers(LevelFree):
    queue: int | None = fields.field(read_queue, None, "one node, by name or from 1")
    class_: str | None = fields.field(read_class, None, "count this class only")
    during: tuple[float, float] | None = fields.field(_during, None, "a part of the timetable")
    horizon: float | None = fields.field(units.positive_time, None, "for any customer, by then")

    @property
    def is_plain(self) -> bool:
        """Whether it is the long-run fraction of all customers, as formulas and chains give it."""
        return not (self.during or self.horizon)

    def quantity(self, customers: str, suffering: str) -> Quantity:
        """Return the words for the share of some `customers` that is `suffering` something."""
        who = customers + (f" of the class {self.class_}" if self.class_ else "")
        if self.during:
            who += f" arriving from {self.during[0]:g} to {self.during[1]:g} in a round"
        if self.horizon:
            return Quantity(f"probability of any {who} {suffering} by time {self.horizon:g}")
        return Quantity(f"fraction of {who} {suffering}")

    @property
    def node(self) -> int | None:
        """The index from 0 of `queue`, if there is one."""
        return None if self.queue is None else self.queue - 1

    def on_model(self, model: Model) -> Self:
        if self.queue is None:
            return self
        return attrs.evolve(self, queue=queue_number(self.queue, model))

    def check(self, model: Model) -> None:
        check_class(self.class_, model)
        analysis(model).check(self)
        if self.during and not getattr(model, "round", None):
            raise InputError("during is a part of a round of `durations`, and there is none.")
        if not self.horizon:
            require_steady_state(model)


@attrs.frozen(kw_only=True)
class Loss(_AboutCustomers):
    """The customers who are lost, over those who are offered from outside.

    Args:
        queue: Count only losses at this node, by name or from 1.
        cause: Count only those who found a node "full", who "abandoned" it, or whose
            last attempt met its "timeout".
        class_: Count only customers of this class, among those offered too.
        during: Count only those who arrive from one time to another in a round of the timetable.
        horizon: Ask instead for the chance that any is lost by this time.

    Example:
        >>> model = {"kind": "tandem", "arrival": 1, "service": [1], "capacity": [3]}
        >>> round(float(isf.exact({"model": model, "event": {"kind": "loss"}})), 4)
        0.25
    """

    cause: str | None = fields.field(fields.one_of(*CAUSES), None, "full, abandoned or timeout")

    @property
    def answer_quantity(self) -> Quantity:
        why = dict(
            zip(CAUSES, (" for want of room", " by giving up", " by timing out"), strict=True)
        ).get(self.cause or "", "")
        where = "" if self.queue is None else f" at node {self.queue}"
        return self.quantity("customers", f"lost{why}{where}")

    def check(self, model: Model) -> None:
        super().check(model)
        if is_on_clocks(model):
            can_lose = clock_form(model, self).can_lose_at(self.node, self.cause)
        else:
            thresholds = lossy(fullest_form(model)).loss_thresholds(self.node, self.cause)
            can_lose = np.isfinite(thresholds).any() and self.cause != "timeout"
        if not can_lose:
            where = "" if self.queue is None else f" at node {self.queue}"
            why = "" if self.cause is None else f' with cause "{self.cause}"'
            raise InputError(
                f"no customer can be lost{where}{why}. Give a node that customers enter a "
                '`capacity` or a `patience`, or ask how often a level is passed: kind = "total", '
                'with a `level` and ask = "long-run".'
            )

    def long_run_rewards(self, model: Model) -> tuple[Reward, Reward] | None:
        if is_on_clocks(model) or not self.is_plain:
            return None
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
        failed: With "late", customers who are lost count as late, so shedding load cannot help.
        class_: As in `Loss`, and so are `during` and `horizon`.
    """

    time: float = fields.field(units.time, doc="the time that should not be exceeded")
    part: str | None = fields.field(fields.one_of("wait"), None, 'with queue: "wait"')
    failed: str | None = fields.field(fields.one_of("late"), None, '"late" counts the lost as late')

    @property
    def is_plain(self) -> bool:
        return super().is_plain and not self.failed

    @property
    def answer_quantity(self) -> Quantity:
        longer = f"longer than {self.time:g}"
        if self.part:
            return self.quantity(f"waits at node {self.queue}", longer)
        if self.failed:
            return self.quantity("all customers", f"who fail, or stay {longer}")
        return self.quantity("served customers", f"who stay {longer}")

    def on_model(self, model: Model) -> Self:
        alone = self.part and self.queue is None and model.nodes == 1
        return attrs.evolve(self, queue=1) if alone else super().on_model(model)

    def check(self, model: Model) -> None:
        if (self.queue is None) != (self.part is None):
            raise InputError(
                'for the wait at one node, give both `queue` and part = "wait". For the time '
                "through the network, give neither."
            )
        if self.failed and self.part:
            raise InputError(
                'failed = "late" does not go with part = "wait". Ask for the whole delay.'
            )
        super().check(model)
