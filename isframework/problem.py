"""A problem is a model and an event."""

from functools import cached_property
from typing import Any

import attrs
import numpy as np

from isframework.arrays import Array
from isframework.component import plain
from isframework.errors import NotApplicableError
from isframework.event import Event, Overflow
from isframework.model import JumpModel, Model


@attrs.frozen(slots=False)
class Problem:
    """The probability of an event in a model."""

    model: Model
    event: Event

    def __attrs_post_init__(self) -> None:
        object.__setattr__(self, "model", self.model.at_level(self.level))
        self.event.check(self.model)

    @property
    def level(self) -> int:
        """N, by which subsolutions scale the state."""
        return self.event.level

    @property
    def overflow(self) -> Overflow:
        """The event, for code that follows paths to overflow."""
        if not isinstance(self.event, Overflow):
            raise NotApplicableError(f"the {self.event.name} event is not an overflow event.")
        return self.event

    @property
    def jump_model(self) -> JumpModel:
        """The model, for code that needs a finite set of jumps."""
        if not isinstance(self.model, JumpModel):
            raise NotApplicableError(f"{self.model.name} is not a jump model.")
        return self.model

    @cached_property
    def starts(self) -> tuple[Array, Array]:
        """The first states of paths, and their probabilities."""
        return self.overflow.starts(self.model)

    def progress(self, states: Array) -> Array:
        """How far each state has come: 0 when empty, 1 or more at overflow."""
        return self.overflow.progress(self.model.queues(states))

    def outcomes(self, states: Array) -> tuple[Array, Array]:
        """For each state, whether it is an overflow, and whether a path stops there at all."""
        queues = np.asfortranarray(self.model.queues(states))
        overflowed = self.overflow.progress(queues) >= 1
        return overflowed, overflowed | self.overflow.ended(queues)

    def at_level(self, level: int) -> "Problem":
        """The same problem with another level. A start stays as it is."""
        return Problem(self.model, attrs.evolve(self.event, level=level))

    def to_table(self) -> dict[str, Any]:
        """The problem as its file would hold it."""
        return {"model": plain(self.model), "event": plain(self.event)}
