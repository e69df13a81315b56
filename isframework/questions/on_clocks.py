"""A path functional on the rows of a model with clocks."""

import attrs
import numpy as np

from isframework.base.arrays import Array
from isframework.models.capabilities import clock_form
from isframework.models.clocks.moments import first_row
from isframework.questions.event import Event
from isframework.questions.functional import PathFunctional, Reward


def on_clocks(paths: PathFunctional, event: Event) -> PathFunctional:
    """The same `paths`, from the model's `begin`, and with its own ending of a busy cycle."""
    queues = paths.starts[0][0, : paths.model.nodes].astype(int).tolist()
    return attrs.evolve(
        paths,
        starts=(first_row(clock_form(paths.model, event), queues), np.ones(1)),
        outcomes=_Outcomes(paths, getattr(event, "until", "empty") == "empty"),
        reward=paths.reward and _OnNumbers(paths.reward),
        rule=None,
    )


@attrs.frozen(eq=False)
class _Outcomes:
    """A busy cycle ends only once it has begun, and when no occupant is left."""

    paths: PathFunctional
    awaits_occupants: bool

    def __call__(self, states: Array) -> tuple[Array, Array]:
        reached, is_idle = self._judged(list(states[:, -1]))
        was_idle = self._judged([moment.before for moment in states[:, -1]])[1]
        return reached, reached | (is_idle & ~was_idle)

    def _judged(self, moments: list) -> tuple[Array, Array]:  # type: ignore[type-arg]
        begun = np.array([m is not None and m.before is not None for m in moments], dtype=bool)
        reached, is_idle = np.zeros(len(begun), dtype=bool), ~begun
        if some := [moment for moment, has_begun in zip(moments, begun, strict=True) if has_begun]:
            rows = np.array([[*moment.queues, moment] for moment in some], dtype=float)
            is_held = np.array([m.is_occupied and not any(m.queues) for m in some])
            reached[begun], stopped = self.paths.outcomes(rows)
            is_idle[begun] = stopped & ~(is_held & self.awaits_occupants)
        return reached, is_idle


@attrs.frozen(eq=False)
class _OnNumbers:
    reward: Reward

    def __call__(self, states: Array) -> Array:
        return self.reward(states.astype(float))
