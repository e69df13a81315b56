"""The ways to the set through one queue alone, which pilots can lose or never find.

A queue that saw only the average of the others would be a birth-death chain, which can be solved.
That gives h a floor along the queue, and tells if a learnt h has lost the way. It is accurate for a
queue that seldom moves, and in a Jackson network. Elsewhere it is only a hint.
"""

from typing import Self

import attrs
import numpy as np

from isframework import Array
from isframework_plugins.fitted.importance import ImportanceFunction
from isframework_plugins.fitted.stage import Stage
from isframework_plugins.fitted.successors import ENDS, REACHES

_SLOW = 0.05  # The share of the steps that move a slow queue.
_FLOORS = 16
_LOST = 2.0  # How far log h may be below a floor.


@attrs.frozen(eq=False)
class Way:
    """The way to the set through one queue.

    Attributes:
        queue: Its index.
        states: Some states along it, in order.
        log_floors: The logarithm of the chance of the set from each, by this way alone.
        log_flow: The logarithm of how often it is taken, in each step of a plain path.
    """

    queue: int
    states: Array
    log_floors: Array
    log_flow: float

    def at_most(self, log_flow: float) -> Self:
        """Return the way made steeper, if it would be taken more often than `log_flow` says."""
        excess = max(self.log_flow - log_flow, 0.0)
        floors = self.log_floors * (1 + excess / max(-self.log_floors[0], 1.0))
        return attrs.evolve(self, log_floors=floors, log_flow=self.log_flow - excess)

    def is_taken(self, points: Array) -> bool:
        """Return whether a fair share of these `points` are over three quarters of the way up."""
        foot, top = self.states[[0, -1], self.queue]
        return bool((4 * points[:, self.queue] > foot + 3 * top).mean() > 0.005)

    def is_lost(self, h: ImportanceFunction) -> bool:
        """Return whether an `h` is far below the floor somewhere."""
        return bool((h.log_sum(self.states) < self.log_floors - _LOST).any())


@attrs.frozen(eq=False)
class LoneQueue:
    """A queue as it would move if the others were always as they are on average.

    Attributes:
        queue: Its index.
        is_slow: Whether it moves so seldom that it does see only their average.
        lengths: Some of its lengths, in order.
        logs: The logarithms of its rates of rising and of falling, in rises and falls a step.
            There is a column for each of `lengths`.
    """

    queue: int
    is_slow: bool
    lengths: Array
    logs: Array

    @classmethod
    def all_of(cls, stage: Stage, seen: Array) -> list[Self]:
        """Return the queues of a `stage`, from the plain states `seen`."""
        model, rates = stage.model, _free_rates(stage, seen)
        if rates is None or stage.fixed.discount or model.nodes == 1:
            return []
        durations = 1 / rates.sum(axis=1).clip(1e-300) / len(seen)
        changes = model.vectors[:, : model.nodes] != 0
        phased = changes[model.vectors[:, model.nodes :].any(axis=1)].any(axis=0)
        found, shares = [], np.einsum("s,sj->j", durations, rates) @ changes
        for queue in range(model.nodes):
            longest = max(int(min(stage.level, model.limits[queue] - 1)), 1)
            lengths = np.unique([0, longest, *2 ** np.arange(longest.bit_length())])
            # Phases are only typical while the queue is busy, and may not allow a shorter one.
            rows = seen[:, queue] > 0 if phased[queue] else np.full(len(seen), True)
            columns = np.maximum(lengths[:, None], seen[rows, queue] * phased[queue])
            weights = durations[rows] * durations.sum() / max(durations[rows].sum(), 1e-300)
            means = _mean_rates(stage, seen[rows], weights, queue, columns) if rows.any() else None
            if means is not None:
                is_slow = bool(shares[queue] < _SLOW and not phased[queue])
                found.append(cls(queue, is_slow, lengths, np.log(means.clip(1e-300))))
        return found

    def way(self, stage: Stage, usual: Array) -> Way | None:
        """Return how this queue alone leads from the `usual` state to the set of a `stage`."""
        lengths = np.arange(int(min(stage.level, stage.model.limits[self.queue])) + 1)
        states, alone = np.tile(usual, (len(lengths), 1)), np.zeros((len(lengths), len(usual)), int)
        states[:, self.queue] = alone[:, self.queue] = lengths
        top = int((stage.fates(states) == REACHES).argmax())
        foot = int(lengths[stage.fates(alone) == ENDS].max(initial=usual[self.queue]))
        if top < foot + 3:
            return None
        rises, falls = (np.interp(lengths[:top], self.lengths, logs) for logs in self.logs)
        stationary = np.append(0, np.cumsum(rises[:-1] - falls[1:]))
        flows = stationary - np.logaddexp.reduce(stationary) + rises
        climbs = np.logaddexp.accumulate(-flows[foot:])  # As resistances in series.
        some = np.unique(np.linspace(1, top - foot - 1, _FLOORS).astype(int))
        return Way(self.queue, states[foot + some], climbs[some - 1] - climbs[-1], -climbs[-1])


def _mean_rates(
    stage: Stage, seen: Array, durations: Array, queue: int, columns: Array
) -> Array | None:
    """A queue's mean rates up and down, with each of `columns` as its lengths in `seen`."""
    signs, states, means = np.sign(stage.model.vectors[:, queue]), np.array(seen, order="F"), []
    for lengths in columns:
        states[:, queue] = lengths
        if (rates := _free_rates(stage, states)) is None:
            return None
        means.append(np.einsum("s,sj->j", durations, rates) @ (signs[:, None] == [1, -1]))
    return np.array(means).T


def _free_rates(stage: Stage, states: Array) -> Array | None:
    if (rates := stage.rates_if_any(states)) is not None:
        for jump, axis in np.argwhere(stage.model.vectors):
            after = states[:, axis] + stage.model.vectors[jump, axis]
            rates[:, jump] *= (after >= 0) & (after <= stage.model.limits[axis])
    return rates
