"""Ways to the set through a queue that moves so seldom that pilots would never take them.

Such a queue sees only the average of the others, so it is nearly a birth-death chain, which can be
solved. That gives h a floor along the queue, and tells if a learnt h has lost the way.
"""

from typing import Self

import attrs
import numpy as np

from isframework import Array
from isframework_plugins.fitted.guess import Guess
from isframework_plugins.fitted.stage import Stage
from isframework_plugins.fitted.survey import ENDS, REACHES

_SLOW = 0.05  # The share of the steps that move a slow queue.
_LENGTHS = 16


@attrs.frozen(eq=False)
class SlowQueue:
    """A queue that seldom moves.

    Attributes:
        queue: Its index.
        lengths: Some of its lengths, in order.
        logs: The logarithms of the mean chances that a step lengthens it, and that it shortens it.
            There is a column for each of `lengths`.
    """

    queue: int
    lengths: Array
    logs: Array

    @classmethod
    def all_of(cls, stage: Stage, seen: Array) -> list[Self]:
        """Return the slow queues of a `stage`, whose plain paths have been in the states `seen`."""
        model = stage.model
        changes = model.vectors[:, : model.nodes] != 0
        shares = (model.probabilities(seen) * _free(stage, seen)).mean(axis=0)
        phased = changes[model.vectors[:, model.nodes :].any(axis=1)].any(axis=0)
        slow = (shares @ changes < _SLOW * shares.sum()) & ~phased & (not stage.fixed.discount)
        found = (cls._measured(stage, seen, queue) for queue in np.flatnonzero(slow).tolist())
        return [queue for queue in found if queue is not None]

    @classmethod
    def _measured(cls, stage: Stage, seen: Array, queue: int) -> Self | None:
        longest = min(stage.level, stage.model.limits[queue])
        lengths = np.unique(np.geomspace(1, max(longest, 1), _LENGTHS).round().astype(int)) - 1
        signs, means = np.sign(stage.model.vectors[:, queue]), []
        for length in lengths:
            states = seen.copy()
            states[:, queue] = length
            if (rates := stage.rates_if_any(states)) is None:
                return None
            rates = (rates * _free(stage, states)).mean(axis=0)
            means.append(
                [rates[signs == sign].sum() / max(rates.sum(), 1e-300) for sign in (1, -1)]
            )
        return cls(queue, lengths, np.log(np.maximum(means, 1e-300)).T)

    def way(self, stage: Stage, usual: Array) -> "Way | None":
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
        some = np.unique(np.geomspace(1, top - foot - 1, _LENGTHS).astype(int))
        return Way(self.queue, states[foot + some], climbs[some - 1] - climbs[-1], -climbs[-1])


@attrs.frozen(eq=False)
class Way:
    """The way to the set through a slow queue.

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

    def is_taken(self, points: Array) -> bool:
        """Return whether some of these `points` are over half way up."""
        return bool(2 * points[:, self.queue].max() > self.states[[0, -1], self.queue].sum())

    def is_lost(self, guess: Guess) -> bool:
        """Return whether a `guess` is far below the floor somewhere."""
        return bool((guess.log_sum(self.states) < self.log_floors - 2).any())


def _free(stage: Stage, states: Array) -> Array:
    moves: Array = (stage.model.targets(states) != states[:, None]).any(axis=2)
    return moves
