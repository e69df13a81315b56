"""What the functions of a twist are shown of a state: a few whole numbers, by name."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from isframework.base import fields
from isframework.base.errors import SchemeError, unknown
from isframework.models.clocks.form import ClockModel
from isframework.models.clocks.moments import SteppedState, lengths_of
from isframework.models.clocks.records import Line

FOLLOW = "follow"
"""The followed customer's stay goes by this name as a clock, and the choice of one as a branch."""


class View:
    """A key holds the variables, how many of each clock run, and then the `ages` in their steps."""

    def __init__(self, model: ClockModel, ages: Mapping[str, float]) -> None:
        self.model, self.clocks = model, {**model.clock_numbers, FOLLOW: len(model.all_clocks)}
        for name in ages.keys() - self.clocks.keys():
            raise unknown("clock", name, self.clocks)
        self.ages = {name: fields.positive(f"the step of {name}", ages[name]) for name in ages}
        self.variables: dict[str, int | slice] = {}
        self.width = 0
        for name, value in model.all_variables().items():
            entries = value if isinstance(value, list) else [value]
            if all(isinstance(one, int | Line) for one in entries):
                end = self.width + len(entries)
                self.variables[name] = slice(self.width, end) if entries is value else self.width
                self.width = end
        self.size = self.width + len(self.clocks) + len(self.ages)

    def key_of(self, state: SteppedState) -> tuple[int, ...]:
        counts, oldest = [0] * len(self.clocks), [0.0] * len(self.clocks)
        for running in state._running:
            counts[running.kind] += 1
            if self.ages:
                age = float(state._wholes[running][0] - running.left)
                oldest[running.kind] = max(oldest[running.kind], age)
        steps = (int(oldest[self.clocks[name]] / step) for name, step in self.ages.items())
        return *lengths_of(state, list(self.variables)), *counts, *steps

    def shrunk(self, state: "Seen", factor: float) -> "Seen":
        """The state with its queues divided by a `factor`, if that is above 1."""
        if factor <= 1:
            return state
        key = np.array(state._key)
        for name in self.model.queue_variables:
            key[self.variables[name]] = np.round(key[self.variables[name]] / factor)
        return self.seen(key.tolist())

    def seen(self, key: Sequence[int]) -> "Seen":
        return Seen(self, tuple(key))


class Seen:
    """The state as the functions of a `Twist` see it.

    The model's whole-number variables are its attributes. A list is a tuple, and a `Line` is its
    length. The framework makes one from a `view` of the model and the `key` of a state.
    """

    def __init__(self, view: View, key: tuple[int, ...]) -> None:
        self._view, self._key = view, key

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in self._view.variables:
            raise unknown("whole-number variable", name, self._view.variables)
        return self._key[self._view.variables[name]]

    @property
    def queues(self) -> tuple[int, ...]:
        """The length of each queue."""
        values = [self.__getattr__(name) for name in self._view.model.queue_variables]
        return tuple(n for one in values for n in (one if isinstance(one, tuple) else [one]))

    def queue(self, name: str) -> int:
        """Return the length of the queue of this `name`, such as a node of a network."""
        if name not in (names := self._view.model.node_names):
            raise unknown("queue", name, names)
        return self.queues[names.index(name)]

    def running(self, clock: str) -> int:
        """Return how many clocks of the name `clock` run. "follow" runs while one is followed."""
        if clock not in self._view.clocks:
            raise unknown("clock", clock, self._view.clocks)
        return self._key[self._view.width + self._view.clocks[clock]]

    def age(self, clock: str) -> float:
        """Return the age of the oldest `clock` of a name, rounded down, or 0 if none runs."""
        if clock not in (ages := self._view.ages):
            raise SchemeError(
                f"to read the age of {clock!r}, give it a step in the twist's `ages`."
            )
        return self._key[list(ages).index(clock) - len(ages)] * ages[clock]

    def __repr__(self) -> str:
        places = self._view.variables.items()
        values = {name: self._key[place] for name, place in places}
        return self._view.model.describe(
            {name: list(one) if isinstance(one, tuple) else one for name, one in values.items()}
        )
