"""The states of a model with clocks as rows, so that the walker can run its handlers in Python.

A row holds the queues and then the time to the next event. That time is a `Moment`, which carries
the rest of the state with it, so the rows are arrays of objects.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np

from isframework.base.arrays import Array, Rng
from isframework.base.errors import InputError, NotApplicableError
from isframework.models.clocks.records import Line, Speed
from isframework.models.clocks.state import Owner, State
from isframework.models.model import Step

if TYPE_CHECKING:
    from isframework.models.clocks.form import ClockModel


class SteppedState(State):
    """A state that knows the age of each clock, and lets a `steering` take over its draws."""

    def __init__(self, model: "ClockModel", rng: Rng) -> None:
        super().__init__(model, rng)
        self._has_begun = False
        self._steering: Any = None
        self._wholes: dict[Any, tuple[Fraction, bool]] = {}
        """For each running clock, its age plus its time left, and whether it was started aged."""

    def step(self) -> str:
        """Begin, or else let the next clock fire, and return its name."""
        if self._has_begun:
            name = self.fire_next()
            self._wholes = {running: self._wholes[running] for running in self._running}
            return name
        self._has_begun = True
        self._model.call("begin", self, None)
        return "begin"

    def start(
        self,
        clock: str | int,
        owner: Owner = None,
        count: int = 1,
        speed: Speed | None = None,
        aged: bool = False,
    ) -> None:
        super().start(clock, owner, count, speed, aged)
        self._note_starts(count, aged)

    def after(
        self, time: float, clock: str | int, owner: Owner = None, speed: Speed | None = None
    ) -> None:
        super().after(time, clock, owner, speed)
        self._note_starts(1, False)

    def draw(self, clock: str | int) -> float:
        value = super().draw(clock)
        return self._steering.value(self._kind(clock, None), value) if self._steering else value

    def branch(self, branch: str | int, chances: Sequence[float]) -> int:
        option = super().branch(branch, chances)
        return self._steering.option(branch, chances, option) if self._steering else option

    def _note_starts(self, count: int, aged: bool) -> None:
        for running in self._running[len(self._running) - count :]:
            self._wholes[running] = running.left, aged
            if self._steering:
                self._steering.started(running)


Move = Callable[[SteppedState], Any]


class Moment(float):
    """The time to the next event, which also stands for the whole state.

    It hands its state on to the step that follows. A second step from it, as in splitting, first
    makes the state again from the seeds of the steps that led here.

    Attributes:
        model: What it is a state of.
        before: The moment before the last step, or None before `begin`.
        queues: The length of each queue.
        is_occupied: Whether any of the model's `occupants` is above 0.
        outcome: What the last step's move returned.
    """

    model: "ClockModel"
    before: "Moment | None" = None
    queues: Sequence[int]
    is_occupied = False
    outcome: Any = None
    _move: Move
    _seed: int
    _state: SteppedState | None = None

    def after(self, move: Move, seed: int) -> "Moment":
        """Return the moment that a `move` leads to, with the draws that a `seed` fixes."""
        state = self._taken()
        state._rng = np.random.default_rng(seed)
        outcome = move(state)
        try:
            moment = Moment(state.time_to_next())
        except InputError:  # No clock runs, which matters only if the path goes on.
            moment = Moment(math.inf)
        moment.model, moment.before, moment.outcome = self.model, self, outcome
        moment.queues = lengths_of(state, self.model.queue_variables)
        moment.is_occupied = any(lengths_of(state, self.model.occupants))
        moment._move, moment._seed, moment._state = move, seed, state
        return moment

    def _taken(self) -> SteppedState:
        if self._state is not None:
            state, self._state = self._state, None
            return state
        state, moment, steps = SteppedState(self.model, np.random.default_rng(0)), self, []
        while moment.before is not None:
            steps.append(moment)
            moment = moment.before
        for moment in reversed(steps):
            state._rng = np.random.default_rng(moment._seed)
            moment._move(state)
        return state


def lengths_of(state: State, names: Sequence[str]) -> list[int]:
    """The entries of some variables in one list. A line counts as its length."""
    values = [getattr(state, name) for name in names]
    entries = [one for value in values for one in (value if isinstance(value, list) else [value])]
    return [len(one) if isinstance(one, Line) else one for one in entries]


def first_row(model: "ClockModel", queues: Sequence[int]) -> Array:
    """The one state before `begin`, which is a step that takes no time. It shows these `queues`."""
    moment = Moment(0)
    moment.model, moment.queues = model, queues
    return _rows([moment])


def step_from(states: Array, tilts: Array | None, rng: Rng, move: Move = SteppedState.step) -> Step:
    """One `move` from each of `states`, with no likelihood ratio yet."""
    if tilts is not None and np.any(tilts):
        raise NotApplicableError("a model with clocks takes no tilt of its rows. Use a `Twist`.")
    if not all(isinstance(moment, Moment) for moment in states[:, -1]):
        raise NotApplicableError(
            "the rows of a model with clocks carry its state as an object. Take them from "
            "`problem.starts` or from a step, and do not convert them to numbers."
        )
    seeds = rng.integers(2**63, size=len(states)).tolist()
    after = _rows([one.after(move, seed) for one, seed in zip(states[:, -1], seeds, strict=True)])
    after = after.reshape(states.shape)
    return Step((after - states).astype(float), after, np.zeros(len(states)))


def _rows(moments: Sequence[Moment]) -> Array:
    return np.array([[*moment.queues, moment] for moment in moments], dtype=object)
