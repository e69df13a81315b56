"""The chance of reaching a spare place by a time, by steps at the ticks of one Poisson clock.

With u_k the chance from each state of stopping at step k, and s_k that of not having stopped by
then, the hazard u_(k+1) / s_k lies between two bounds over all states. They hold at every later
step too, so once they meet, the rest of even a very long horizon has a closed form.
"""

import math
from typing import NamedTuple

import numpy as np

from isframework.base.arrays import Array
from isframework.base.budget import checkpoint
from isframework.base.compiled import kernel
from isframework.solver import wide
from isframework.solver.graph import ENDED, OUTSIDE, OVERFLOW
from isframework.solver.layout import PackedJumps
from isframework.solver.wide import NOTHING, ROUNDING, normal, shrunk

ENTRY_SECONDS = 1.2e-9
"""The nominal time of a step, for each jump, by `costs` in tests/benchmarks/solver.py."""

_LEAST_PLAIN = 1e-150  # While no number is smaller, steps are in doubles, which is quicker.
_SPARE_RATE = 1.05  # The clock is faster than any state, so that nothing is periodic.


class Bracket(NamedTuple):
    """The logarithms of a lower and an upper bound."""

    low: float
    high: float


class Ticks:
    """The paths of a layout, followed for more and more steps.

    Attributes:
        mean: The mean number of steps by the horizon.
        done: The steps that have been taken.
    """

    def __init__(self, layout: PackedJumps, time: float) -> None:
        graph, size = layout.graph, len(layout.graph)
        rates = np.empty(layout.successors.shape)
        for rows in graph.blocks():
            checkpoint("Reading the rates", rows.start / size)
            table = graph.model.probabilities(states := graph.states[rows].astype(np.int64))
            rates[rows] = layout.packed(rows, table / graph.model.step_durations(states)[:, None])
        own = np.arange(size, dtype=np.int32)[:, None]
        rates[layout.successors == own] = 0.0
        clock = max(_SPARE_RATE * rates.sum(axis=1).max(), 1e-300)
        self.weights = np.column_stack([rates, clock - rates.sum(axis=1)]) / clock
        successors = np.column_stack([layout.successors, own])
        self.successors = (np.where(self.weights > 0, successors, ENDED) % (size + 3)).astype("u4")
        self.mean, self.done = clock * time, 0
        self._rows, self._chances = graph.find(graph.paths.starts[0]), graph.paths.starts[1]
        self._is_plain = bool(self.weights[self.weights > 0].min() >= _LEAST_PLAIN)
        self._going = wide.widen(np.append(np.ones(size), np.zeros(3)))
        places = [OVERFLOW, OUTSIDE] if graph.is_cut else [OVERFLOW]
        self._stops = {p: wide.widen(np.eye(1, size + 3, size + 3 + p)[0]) for p in places}
        self._history = {place: self._advance(self._stops[place], 1) for place in places}

    @property
    def step_seconds(self) -> float:
        """The nominal time of one step."""
        passes = (len(self._stops) + 1) * (1 if self._is_plain else 2.5)
        return ENTRY_SECONDS * (self.weights.size + 20) * passes

    @property
    def rounding(self) -> float:
        """A bound on the relative error from rounding so far."""
        return float((self.weights.shape[1] + 4) * ROUNDING * (self.done + 1))

    def advance(self, steps: int) -> None:
        """Take so many more steps."""
        if self._is_early(self.done + steps):
            self._advance(self._going, steps)
        for place, stops in self._stops.items():
            self._history[place] = np.append(self._history[place], self._advance(stops, steps))
        self.done += steps

    def bounds(self) -> tuple[Bracket, Bracket]:
        """Bounds on the chances of being in the set, and of having left the cut, by the horizon."""
        going = wide.log(self._going)
        live, left = going > -math.inf, self._mix(going[self._rows])
        hazards = {p: wide.log(stops)[live] - going[live] for p, stops in self._stops.items()}
        total = np.logaddexp.reduce(list(hazards.values()))
        is_early = self._is_early(self.done)
        tails = np.zeros(self.done + 2) if is_early else _log_tails(self.mean, self.done + 2)
        found = {OUTSIDE: Bracket(-math.inf, -math.inf)}
        for place, hazard in hazards.items():
            low, high = -math.inf, float(tails[-1])
            if is_early and total.max() < math.log(0.1):
                low = hazard.min() + self._log_steps_left(total.max())
                high = min(hazard.max() + self._log_steps_left(total.min()), high)
            past = np.logaddexp.reduce(self._history[place] + tails[:-1])
            found[place] = Bracket(*np.logaddexp(past, left + np.array([low, high])).tolist())
        return found[OVERFLOW], found[OUTSIDE]

    def _is_early(self, steps: int) -> bool:
        """Whether the clock has surely ticked so often by the horizon.

        After that no hazard is used, and the last chances of going on serve as upper bounds.
        """
        return bool(self.mean > max(2 * steps, 1000))

    def _log_steps_left(self, log_hazard: float) -> float:
        """The mean number of further steps by the horizon, if each stops a path at this hazard."""
        if log_hazard + math.log(self.mean) < -40:
            return math.log(self.mean - self.done)
        hazard = math.exp(log_hazard)
        exponent = self.mean * hazard + self.done * math.log1p(-hazard)
        return math.log(-math.expm1(-exponent)) - log_hazard

    def _advance(self, values: Array, steps: int) -> Array:
        """Step in place. Returns the logarithm of the mean over the starts before each step."""
        seen, matrix = np.zeros((2, steps, len(self._rows))), (self.successors, self.weights)
        if self._is_plain:
            plain = np.ldexp(values[0], values[1].clip(-2000).astype(np.int32))
            least = _plain_step(*matrix, plain, plain.copy(), self._rows, seen[0])
            if least >= _LEAST_PLAIN:
                values[:] = wide.widen(plain)
                return self._mix(wide.log(seen))
            self._is_plain = False
        _step(*matrix, values, values.copy(), self._rows, seen)
        return self._mix(wide.log(seen))

    def _mix(self, logs: Array) -> Array:
        with np.errstate(divide="ignore"):
            mixed: Array = np.logaddexp.reduce(logs + np.log(self._chances), axis=-1)
        return mixed


def _log_tails(mean: float, count: int) -> Array:
    """log P(N ≥ k) for k below `count`, where N is Poisson. The sums start at the mode."""
    mode, last = int(mean), int(max(count, mean) + 12 * math.sqrt(mean) + 60)
    ratios = np.log(mean / np.arange(1, last + 1))
    logs = np.concatenate([-ratios[:mode][::-1].cumsum()[::-1], [0.0], ratios[mode:].cumsum()])
    tails: Array = np.logaddexp.accumulate(logs[::-1])[::-1]
    return tails[:count] - float(tails[0])


@kernel
def _plain_step(
    successors: Array, weights: Array, values: Array, other: Array, rows: Array, seen: Array
) -> float:
    """`_step` in doubles. Returns the least positive value, and stops if that is too small."""
    size, least = len(successors), 1.0
    for step in range(len(seen)):
        for start in range(len(rows)):
            seen[step, start] = values[rows[start]]
        for row in range(size):
            total = 0.0
            for jump in range(successors.shape[1]):
                total += weights[row, jump] * values[successors[row, jump]]
            other[row], least = total, total if 0 < total < least else least
        if least < _LEAST_PLAIN:
            break
        for row in range(size + 3):
            values[row] = other[row] if row < size else 0.0
    return least


@kernel
def _step(
    successors: Array, weights: Array, values: Array, other: Array, rows: Array, seen: Array
) -> None:
    """Multiply wide `values` by the matrix, once for each row of `seen`."""
    size = len(successors)
    for step in range(seen.shape[1]):
        for start in range(len(rows)):
            seen[0, step, start] = values[0, rows[start]]
            seen[1, step, start] = values[1, rows[start]]
        for row in range(size):
            power, total = NOTHING, 0.0
            for jump in range(successors.shape[1]):
                own = values[1, successors[row, jump]]
                power = own if own > power else power
            for jump in range(successors.shape[1]):
                target = successors[row, jump]
                total += weights[row, jump] * values[0, target] * shrunk(values[1, target] - power)
            other[0, row], other[1, row] = normal(total, power)
        for row in range(size + 3):
            values[0, row] = other[0, row] if row < size else 0.0
            values[1, row] = other[1, row] if row < size else NOTHING
