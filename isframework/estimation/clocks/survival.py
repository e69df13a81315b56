"""The time to the set, from the rate at which a settled path reaches it in each stratum."""

from collections.abc import Iterator

import numpy as np
import scipy.linalg

from isframework.base.arrays import Array


class Survival:
    """A chain of regimes on a timetable, which is killed at a rate that depends on both.

    Args:
        switching: The rate from each regime to each other.
        hazards: The rate of reaching the set, as an array (regimes, slots). It may be tiny.
        durations: Of the slots, which repeat.
    """

    def __init__(self, switching: Array, hazards: Array, durations: Array) -> None:
        self.switching, self.hazards, self.durations = switching, hazards, durations

    def chance_within(self, begin: float, end: float) -> Array:
        """For each regime at the time `begin`, the chance of the set by `end`."""
        if len(self.durations) == 1:
            return self._slot(0, end - begin)[:-2, -2]
        period = self.durations.sum()
        rounds = int((end - begin) // period)
        whole = np.linalg.matrix_power(self._span(begin, period), rounds)
        return np.asarray(whole @ self._span(begin, end - begin - rounds * period))[:-2, -2]

    def mean_time(self, begin: float) -> Array:
        """For each regime at the time `begin`, the mean time from then to the set."""
        if len(self.durations) == 1:
            return _solved(self.switching, self.hazards[:, 0], np.ones(len(self.hazards)))
        whole = self._span(begin, self.durations.sum())[:-2]
        return _solved(whole[:, :-2], whole[:, -2], whole[:, -1])

    def _span(self, begin: float, time: float) -> Array:
        whole = np.eye(len(self.hazards) + 2)
        for slot, part in self._parts(begin % self.durations.sum(), time):
            whole = whole @ self._slot(slot, part)
        return whole

    def _parts(self, begin: float, time: float) -> Iterator[tuple[int, float]]:
        ends = np.tile(self.durations, 2).cumsum().clip(begin, begin + time)
        for slot, part in enumerate(np.diff(ends, prepend=begin)):
            if part > 0:
                yield slot % len(self.durations), part

    def _slot(self, slot: int, time: float) -> Array:
        """Where each regime leads, then the chance of the set, and then the time lived."""
        hazards, size = self.hazards[:, slot], len(self.hazards)
        generator = np.zeros((size + 2, size + 2))
        generator[:size, :size] = self.switching - np.diag(self.switching.sum(axis=1) + hazards)
        generator[:size, size:] = np.column_stack([hazards, np.ones(size)])
        # With no negative entry, small ones keep their relative accuracy through the squarings.
        halvings = max(int(np.log2(max(-generator.min() * time, 1))) + 1, 0)
        units = np.append(np.ones(size), [hazards.max() * time or 1, time])
        step = scipy.linalg.expm(generator / units * time / 2**halvings).clip(0) * units
        step[size:] = np.eye(size + 2)[size:]
        for _ in range(halvings):
            step = step @ step
            step[:size, : size + 1] /= step[:size, : size + 1].sum(axis=1, keepdims=True)
        return np.asarray(step)


def _solved(moves: Array, exits: Array, times: Array) -> Array:
    """Mean times to exit, by elimination with no subtraction."""
    table = np.column_stack([moves, exits, times]).astype(float)
    for last in range(len(table) - 1, -1, -1):
        table[last, last] = 0
        table[last] /= table[last, :-1].sum()
        table[:last] += np.outer(table[:last, last], table[last])
        table[:last, last] = 0
    solution = np.zeros(len(table))
    for row in range(len(table)):
        solution[row] = table[row, -1] + table[row, :row] @ solution[:row]
    return solution
