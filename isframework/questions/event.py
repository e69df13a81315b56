"""Events: what is asked of a model."""

from typing import Self

import attrs

from isframework.base import fields
from isframework.base.component import Component
from isframework.base.errors import InputError, unknown
from isframework.base.shortcuts import earned
from isframework.models.capabilities import analysis, timed
from isframework.models.model import Model
from isframework.questions.functional import PathFunctional, Reward

MAX_LEVEL = 100_000


@attrs.frozen
class Quantity:
    """What the number in an answer is.

    Attributes:
        words: Such as "fraction of customers lost".
        is_probability: Whether it is a probability or a fraction, and so at most 1.
        unit: Its unit in words, if it has one.
    """

    words: str
    is_probability: bool = True
    unit: str = ""


TIME_UNIT = "in the time unit of the rates"


@attrs.frozen
class Event(Component):
    """A question. Its constructor's parameters are the keys of its `[event]` table.

    To ask one of your own, define `path_functional` or `long_run_rewards`, and the solver and the
    samplers answer it. Otherwise only a scheme that is written for it can.

    Args:
        level: N, which makes the event rarer as it grows. A `LevelFree` event has none.
    """

    _hook = "register_events"

    level: int = fields.field(fields.whole(1, MAX_LEVEL))

    @property
    def answer_quantity(self) -> Quantity:
        """What the answer is, in words."""
        return Quantity("probability")

    def on_model(self, model: Model) -> Self:
        """Return the event with the names of `model`'s nodes turned into their numbers."""
        return self

    def check(self, model: Model) -> None:
        """Raise `InputError` if the event makes no sense on `model`."""

    def foregone(self, model: Model) -> tuple[float, str] | None:
        """Return the answer and the reason, if on `model` it is 0 or 1 with no computation."""
        reason = earned(model, "obstacle", "draw", "rates") and analysis(model).obstacle(self)
        return (0.0, reason) if reason else None

    def path_functional(self, model: Model) -> PathFunctional | None:
        """Return the `PathFunctional` on `model` whose mean is the answer, if there is one."""
        return None

    def long_run_rewards(self, model: Model) -> tuple[Reward, Reward] | None:
        """Return two rewards on `model`, if the answer is the ratio of their long-run sums."""
        return None


@attrs.frozen
class LevelFree(Event):
    """An event with no level, such as the loss of a customer. Its `level` is None.

    Subclass it for a question of your own that does not grow rarer with a number.
    """

    level: int = attrs.field(default=None, init=False, repr=False)


@attrs.frozen
class CycleLength(LevelFree):
    """The mean time from an arrival to the empty system until it is next empty.

    Example:
        >>> model = {"kind": "tandem", "arrival": 1, "service": [3]}
        >>> round(float(isf.exact({"model": model, "event": {"kind": "cycle-length"}})), 4)
        0.5
    """

    @property
    def answer_quantity(self) -> Quantity:
        return Quantity("mean length of a busy cycle", False, TIME_UNIT)

    def check(self, model: Model) -> None:
        analysis(model).check(self)
        require_steady_state(model)

    def path_functional(self, model: Model) -> PathFunctional:
        return PathFunctional.of_busy_cycle(model, timed(model).step_durations)


def require_steady_state(model: Model) -> None:
    """Refuse a long-run question on a system that has no long run."""
    if overload := analysis(model).overload():
        raise InputError(
            f"the system has no steady state: {overload}. Speed it up, or give it a capacity."
        )


def read_class(name: str, value: object) -> str:
    if not isinstance(value, str):
        raise InputError(f'class must be the name of a class, such as "batch", not {value!r}.')
    return value.strip()


def check_class(name: str | None, model: Model) -> None:
    """Refuse the name of a class of customers that the model does not have."""
    known = getattr(model, "classes", ())
    if name is not None and fields.fold(name) not in map(fields.fold, known):
        raise unknown("class", name, known)


def read_queue(name: str, value: object) -> int | str:
    """A node's number from 1, or its name."""
    return value if isinstance(value, str) else fields.whole(1)(name, value)


def queue_number(queue: int | str, model: Model) -> int:
    """The number from 1 of the node that a `queue` key means."""
    if isinstance(queue, str):
        names = [fields.fold(name) for name in model.node_names]
        if not names:
            return fields.whole(1)("queue", queue)
        if fields.fold(queue) not in names:
            raise unknown("node", queue, model.node_names)
        return names.index(fields.fold(queue)) + 1
    if queue > model.nodes:
        raise InputError(f"queue is {queue}, but the nodes count from 1 to {model.nodes}.")
    return queue
