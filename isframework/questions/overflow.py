"""A set of queue lengths, and the four things that can be asked about one."""

from abc import ABC, abstractmethod
from typing import Any, Self

import attrs
import numpy as np

from isframework.base import fields, units
from isframework.base.arrays import Array
from isframework.base.errors import InputError
from isframework.base.shortcuts import earned
from isframework.models.capabilities import analysis, chain_of, timed
from isframework.models.model import Model
from isframework.questions.event import (
    TIME_UNIT,
    Event,
    Quantity,
    check_class,
    read_class,
    require_steady_state,
)
from isframework.questions.functional import Course, PathFunctional, Reward, StopRule

ASKS = "overflow", "long-run", "mean-time", "within", "at"
_TIMED = "within", "at"


def _start(name: str, value: Any) -> tuple[int, ...] | str:
    if isinstance(value, str):
        return fields.one_of("typical")(name, value)
    return fields.each(fields.whole(0, 10**9))(name, value)


@attrs.frozen(kw_only=True)
class Overflow(Event, ABC):
    """A set of queue lengths, given by `progress`, and what is asked about it.

    Args:
        level: N, which makes the set rarer as it grows.
        start: The queue lengths at first, or the whole state. "typical" draws what the empty
            system leaves open, such as a mode, as busy cycles find it in the long run.
        until: What ends a path with no overflow: "empty", or for `Queue` also "queue-empty".
        ask: "overflow" for the chance of reaching the set in a busy cycle, "long-run" for the
            fraction of time in it, "mean-time" for the mean time until it is first reached,
            "within" for the chance of reaching it by `time`, or "at" for that of being in it then.
        time: The horizon of "within" or the instant of "at", in the time unit of the rates.
        class_: Count only customers of this class. In a file the key is `class`.

    Example:
        >>> class Imbalance(isf.Overflow):
        ...     def progress(self, queues):
        ...         return (queues[:, 0] - queues[:, 1]) / self.level
        >>> Imbalance(10, ask="long-run").answer_quantity.words
        'fraction of time in the set'
    """

    start: Any = fields.field(_start, None)
    until: str = fields.field(fields.one_of("empty", "queue-empty"), "empty")
    ask: str = fields.field(fields.one_of(*ASKS), "overflow")
    time: float | None = fields.field(units.positive_time, None)
    class_: str | None = fields.field(read_class, None, "count this class only")

    @abstractmethod
    def progress(self, queues: Array) -> Array:
        """Return how far each row of `queues` has come: 0 when empty, 1 or more in the set."""

    def ended(self, queues: Array) -> Array:
        """Return whether a busy cycle ends at each row of `queues`, if it has not overflowed."""
        return np.asarray(~queues.any(axis=1))

    def stop_rule(self, nodes: int) -> StopRule | None:
        """Return `progress` and `ended` on this many `nodes` as data, if they have that form."""
        return None

    def lowered(self, nodes: int) -> StopRule | None:
        """Return `stop_rule` for this many `nodes`, unless a subclass has made it out of date."""
        holds = earned(self, "stop_rule", "progress", "ended", "filled")
        return self.stop_rule(nodes) if holds else None

    @property
    def start_state(self) -> tuple[int, ...] | None:
        """`start` if it is a list, and otherwise None."""
        return None if isinstance(self.start, str) else self.start

    def starts(self, model: Model) -> tuple[Array, Array]:
        """Return the first states of paths on `model`, and their probabilities.

        A busy cycle that starts empty waits for an arrival. The clock of a question in time does
        not.
        """
        start = self.start_state or (0,) * model.nodes
        if self.ask != "overflow" or any(start[: model.nodes]):
            return model.starts(start)
        if any(start):
            waiting: tuple[Array, Array] = chain_of(model).after_arrival(*model.starts(start))
            return waiting
        return model.starts(None)

    @property
    def answer_quantity(self) -> Quantity:
        of = f", counting the class {self.class_} only" if self.class_ else ""
        if self.ask == "mean-time":
            return Quantity(f"mean time until the set is first reached{of}", False, TIME_UNIT)
        if self.ask == "long-run":
            return Quantity(f"fraction of time in the set{of}")
        if self.ask == "overflow":
            return Quantity(f"probability of overflow in a busy cycle{of}")
        how = "reaching the set by" if self.ask == "within" else "being in the set at"
        return Quantity(f"probability of {how} time {self.time:g}{of}")

    def in_a_busy_cycle(self) -> Self:
        """Return the same set, asked whether a busy cycle reaches it."""
        time = None if self.ask in _TIMED else self.time
        return attrs.evolve(self, ask="overflow", time=time, start=None)

    def path_functional(self, model: Model) -> PathFunctional | None:
        if self.ask == "mean-time":
            return attrs.evolve(
                self.first_passage(model), prize=0, reward=timed(model).step_durations
            )
        return self.paths_on(model, Course()) if self.ask == "overflow" else None

    def first_passage(self, model: Model) -> PathFunctional:
        """Return the paths of `model` from the start that stop only at the set."""
        return self.paths_on(model, Course(home=np.full(model.nodes, -1)))

    def paths_on(self, model: Model, course: Course) -> PathFunctional:
        """Return the chance that a path of `model` on this `course` reaches the set."""
        rule = self.lowered(model.nodes)
        if rule and course.home is not None:
            rule = rule._replace(home=course.home.astype(np.int64))
        return PathFunctional(
            model=model,
            starts=course.starts or self.starts(model),
            outcomes=_Outcomes(model, self, course),
            rule=None if course.also_reached else rule,
            discount=course.discount,
            horizon=course.horizon,
        )

    def long_run_rewards(self, model: Model) -> tuple[Reward, Reward] | None:
        if self.ask != "long-run":
            return None
        return _TimeInside(model, self), timed(model).step_durations

    def to_table(self) -> dict[str, Any]:
        table = super().to_table()
        return {key: value for key, value in table.items() if (key, value) != ("ask", "overflow")}

    def check(self, model: Model) -> None:
        check_class(self.class_, model)
        analysis(model).check(self)
        self._check_start(model)
        if self.until == "queue-empty" and type(self).ended is Overflow.ended:
            raise InputError('until = "queue-empty" needs kind = "queue", which names the queue.')
        if self.until != "empty" and self.ask != "overflow":
            raise InputError(f'until ends a busy cycle, so ask = "{self.ask}" has none. Remove it.')
        if self.ask in _TIMED and self.time is None:
            raise InputError(f'ask = "{self.ask}" needs a `time`, such as time = 3600. Add it.')
        if self.ask not in _TIMED and self.time and attrs.fields(type(self)).time.inherited:
            raise InputError('time is the horizon of ask = "within". Add that, or remove time.')
        if self.ask == "long-run":
            require_steady_state(model)

    def foregone(self, model: Model) -> tuple[float, str] | None:
        inside = (self.progress(model.queues(self.starts(model)[0])) >= 1).all()
        if inside and self.ask == "mean-time":
            return 0.0, "The start is already in the set, so the time is 0."
        if inside and self.ask not in ("long-run", "at"):
            return 1.0, "The start is already an overflow, so the probability is 1."
        ceiling = analysis(model).ceiling(self)
        if self.lowered(model.nodes) and self.progress(ceiling[None])[0] < 1:
            if self.ask == "mean-time":
                raise InputError(
                    "the capacities make the set impossible to reach, so the mean time is "
                    "infinite. Lower the level."
                )
            hint = ' For the customers that a full node turns away, use kind = "loss".'
            return 0.0, (
                "The capacities make overflow impossible, so the probability is 0: the level, "
                f"{self.level:,}, is above what the nodes can hold.{hint}"
            )
        return super().foregone(model) if self.ask == "overflow" else None

    def _check_start(self, model: Model) -> None:
        if (start := self.start_state) is None:
            return
        if any(start) and not getattr(model, "takes_start", True):
            raise InputError(f"the {model.name} model starts as its `begin` says. Remove start.")
        chain = chain_of(model)
        if chain is None or len(start) != len(chain.limits):
            fields.one_each("start", start, model.nodes, "nodes")
        elif (start > chain.limits)[model.nodes :].any():
            raise InputError(f"start {list(start)} is above the capacity of a mode. Lower it.")
        if (start[: model.nodes] > analysis(model).ceiling(self)).any():
            raise InputError(f"start {list(start)} is above a node's capacity. Lower it.")


@attrs.frozen(eq=False)
class _Outcomes:
    model: Model
    event: Overflow
    course: Course

    def __call__(self, states: Array) -> tuple[Array, Array]:
        queues, home = np.asfortranarray(self.model.queues(states)), self.course.home
        reached = self.event.progress(queues) >= 1
        if self.course.also_reached:
            reached = reached | self.course.also_reached(states)
        ended = self.event.ended(queues) if home is None else (queues <= home).all(axis=1)
        return reached, reached | ended


@attrs.frozen(eq=False)
class _TimeInside:
    model: Model
    event: Overflow

    def __call__(self, states: Array) -> Array:
        inside = self.event.progress(self.model.queues(states)) >= 1
        times = np.zeros(len(states))
        if inside.any():
            times[inside] = timed(self.model).step_durations(states[inside])
        return times
