"""Plain paths until they have forgotten their start: where the system usually is, and its pace."""

from typing import Self

import attrs
import numpy as np

from isframework.base.arrays import Array, Rng
from isframework.base.budget import checkpoint
from isframework.engines.plain import NO_HALT, PlainModel
from isframework.questions.problem import Problem

_SNAPSHOTS = 128
_LAGS = 1, 2, 3, 4, 6, 8  # In snapshots, so a round spans at least 16 autocorrelation times.


@attrs.frozen(eq=False)
class WarmUp:
    """The statistics of the last of ever longer rounds of plain steps.

    Attributes:
        states: Some of its states, one a row. Once it has settled, they are as the long run's.
        trail: Its last steps in full, as an array (steps, paths, coordinates).
        autocorrelation_time: The steps in which that of every coordinate falls to 1/e. It is None
            if the paths have not settled.
        often_hits: Whether it ended because a quarter of the paths reached the set in one round.
        growth: By how much each queue grew in the round.
        steps: Those of each path in the round.

    Example:
        >>> problem, rng = isf.load("example:tandem"), np.random.default_rng(1)
        >>> warm = isf.WarmUp.of(problem, problem.starts[0].repeat(256, axis=0), 4096, rng)
        >>> warm.states.mean(axis=0).round(1).tolist(), warm.autocorrelation_time < 20
        ([0.3, 0.3], True)
    """

    states: Array
    trail: Array
    autocorrelation_time: int | None
    often_hits: bool
    growth: Array
    steps: int

    @classmethod
    def of(
        cls,
        problem: Problem,
        starts: Array,
        longest: int,
        rng: Rng,
        stopped: bool = True,
        shortest: int = 256,
    ) -> Self:
        """Walk until the paths have settled, and return the statistics.

        Args:
            problem: An overflow. Paths go on where its own would end short of the set.
            starts: The first state of each path, one a row.
            longest: The most steps of a path in one round.
            rng: The only source of randomness.
            stopped: Whether a path is dropped when it reaches the set.
            shortest: The steps of a path in the first round.
        """
        plain, states, stride = PlainModel(problem), starts.copy(), max(shortest // _SNAPSHOTS, 2)
        # A clock's time left is no sign of the long run, and one that is fixed never forgets.
        watched = slice(None if problem.chain else problem.model.nodes)
        while True:
            checkpoint("Finding the steady state")
            taken, snapshots, kept = 0, [], []
            paths, alive = np.arange(len(states)), np.ones(len(states), dtype=bool)
            for block in plain.blocks(states, stride * _SNAPSHOTS, rng, NO_HALT):
                trail = block.states.reshape(-1, *states.shape)
                unhit = (block.unhit if stopped else np.ones(trail.shape[:2], dtype=bool)) & alive
                # Every other path is read a step later, as a chain often has the period 2.
                rows = np.arange(-taken % stride, len(trail) - 1, stride)[:, None] + paths % 2
                snapshots.append(trail[rows, paths])
                kept.append(unhit[rows, paths])
                taken, alive = taken + len(block.durations), unhit[-1]
                if alive.mean() < 0.75:
                    break
            seen = np.concatenate(snapshots)
            growth = (seen[-1] - seen[0]).mean(axis=0)[: problem.model.nodes]
            if alive.mean() < 0.75:
                pool = np.vstack([starts, seen[np.concatenate(kept)]])
                return cls(pool, trail[:, alive], None, True, growth, taken)
            seen, states = seen[:, alive], states[alive]
            lag = _lag(seen[:, :, watched])
            if lag or 2 * stride * _SNAPSHOTS > longest:
                pool = seen[:: max(lag // 2, 1)].reshape(-1, states.shape[1])
                return cls(pool, trail[:, alive], lag * stride or None, False, growth, taken)
            stride *= 2


def _lag(seen: Array) -> int:
    """The first lag at which all autocorrelations are below 1/e, or 0 if there is none."""
    centred = seen - seen.mean(axis=(0, 1))
    variance = np.square(centred).mean(axis=(0, 1))
    for lag in _LAGS:
        if ((centred[lag:] * centred[:-lag]).mean(axis=(0, 1)) <= variance / np.e).all():
            return lag
    return 0
