"""The equations x = A x + b of a graph, and the choice of how to solve them."""

import math
from functools import cached_property

import attrs
import numpy as np

from isframework.base.arrays import Array
from isframework.base.budget import checkpoint
from isframework.base.compiled import kernel, new_stream, uniform
from isframework.base.errors import SolverError
from isframework.measures.measure import ChangeOfMeasure
from isframework.solver import wide
from isframework.solver.elimination import DivergenceError, Factorisation
from isframework.solver.graph import ENDED, OUTSIDE, OVERFLOW, leading_to
from isframework.solver.layout import PackedJumps
from isframework.solver.sweeps import Iterate, too_fine

_MOMENT = 0.05  # In nominal seconds. So quick an elimination is never passed over.
_SHORT_PATH = 30
_LONG_PATH = 5000  # In steps. Sweeps would be slow, so paths are split at a regeneration state.


@attrs.frozen(eq=False)
class Solution:
    """A solved system.

    Attributes:
        log_values: log x, in each row.
        error: A bound on the relative error, in the rows that were asked for.
    """

    log_values: Array
    error: float


@attrs.define(eq=False, slots=False)
class System:
    """x = A x + b, where nothing is negative, for any b.

    Attributes:
        weights: A, with a column for each of the layout's, and self-loops summed out.
        repeats: The mean number of steps, self-loops included, that one visit to a row lasts.
        lapses: The chance that the discount ends a path during a visit. It is None if the rows of
            A are not probabilities, and then x may be infinite.
        work: The nominal seconds after which a solve fails.
        regenerates: Whether paths already end at a state that they visit often.
    """

    layout: PackedJumps
    weights: Array
    repeats: Array
    lapses: Array | None
    work: float
    regenerates: bool = False
    _by_cycle: tuple[Solution, Solution] | None = attrs.field(default=None, init=False)
    _factors: Factorisation | None = attrs.field(default=None, init=False)

    @classmethod
    def of(
        cls,
        layout: PackedJumps,
        work: float,
        discount: float = 0.0,
        measure: ChangeOfMeasure | None = None,
    ) -> "System":
        """The system for a mean, with weights p, or for a measure's second moment, with p²/q."""
        graph = layout.graph
        weights, leaving = np.empty(layout.successors.shape), np.empty(len(graph))
        lapses = np.zeros(len(graph))
        if discount:
            lapses = discount * graph.tabulate(graph.model.step_durations)
            lapses *= 2 + lapses if measure else 1  # Each step keeps 1 / (1 + this).
        for rows in graph.blocks():
            checkpoint("Reading the rates", rows.start / len(graph))
            old, new = graph.laws(rows, measure)
            own = rows.start + np.arange(len(old))[:, None]
            loops = np.asfortranarray(graph.successors[rows]) == own
            moves = old * ~loops
            leaving[rows] = moves.sum(axis=1) + lapses[rows]  # 1 − the loops, without cancelling
            if measure is not None:
                ratios = np.divide(old, new, out=np.zeros(old.shape), where=new > 0)
                leaving[rows] += (old * loops * (1 - ratios)).sum(axis=1)
                moves *= ratios
            weights[rows] = layout.packed(rows, moves)
        repeats = 1 / np.where(leaving > 0, leaving, 1.0)
        weights *= repeats[:, None]
        if measure is None:
            return cls(layout, weights, repeats, lapses * repeats, work)
        alive = graph.alive()[: len(graph)]
        if (alive & (leaving <= 0)).any():
            raise DivergenceError
        weights[~alive] = 0.0
        return cls(layout, weights, repeats, None, work)

    def into(self, place: int) -> Array:
        """b for paths that earn 1 by a jump to this row or spare place."""
        chances: Array = np.einsum("ij,ij->i", self.weights, self.layout.successors == place)
        return chances

    def ending_at(self, row: int) -> "System":
        """The system in which a jump to this row ends the path."""
        return attrs.evolve(self, layout=self.layout.ending_at(row), regenerates=True)

    def endless(self) -> Array:
        """Whether a path from each row can never stop. No row may be so in a solve."""
        if self.lapses is None or self.lapses.any():
            return np.zeros(len(self.weights), dtype=bool)
        return ~leading_to(self.layout.successors, [OVERFLOW, ENDED, OUTSIDE])[:-3]

    @cached_property
    def busiest(self) -> tuple[int, float]:
        """The row that a long walk visits most, and the steps that it takes to stop once.

        They affect only the speed, so the stream is a fixed one.
        """
        size, stream = len(self.weights), new_stream(np.random.default_rng(0))
        visits, steps = np.zeros(size), 50_000 + min(60 * size // self.layout.graph.widest, 10**7)
        stops = _wander(self.layout.successors, self.weights, visits, steps, stream)
        return int(visits.argmax()), steps / (stops + 1)

    def solve(self, source: Array, rows: Array, goal: float) -> Solution:
        """Solve for b = `source`, to a relative error of `goal` in `rows`."""
        if not source.any():
            return Solution(np.full(len(source), -math.inf), 0.0)
        if self._factors or self._favours_elimination:
            return self._eliminate(source, rows, goal)
        try:
            if self.lapses is not None and not self.regenerates and self.busiest[1] > _LONG_PATH:
                return self._through_cycles(source, rows, goal)
            return self._sweep(source, rows, goal)
        except SolverError:
            checkpoint()
            if not self._can_eliminate:
                raise
            return self._eliminate(source, rows, goal)

    def factors(self) -> Factorisation:
        """I − A factorised, for a layout that has a plan."""
        if self._factors is None:
            assert self.layout.plan is not None
            leaks = None if self.lapses is None else self._leaks
            self._factors = Factorisation(
                self.layout.plan, self.layout.successors, self.weights, leaks
            )
        return self._factors

    @property
    def _favours_elimination(self) -> bool:
        """Sweeps carry a value all the way to the start, so they win where paths soon end."""
        layout = self.layout
        soon_ends = not self.regenerates and self.lapses is not None and layout.seconds > _MOMENT
        share = 0.03 if soon_ends and self.busiest[1] < _SHORT_PATH else 1.0
        return layout.eliminates_within(max(share * layout.sweeping_seconds, _MOMENT), self.work)

    @property
    def _can_eliminate(self) -> bool:
        return self.layout.plan is not None and self.layout.plan.seconds <= self.work

    @property
    def _leaks(self) -> Array:
        """The chance that a path stops after a visit to each row."""
        exits = np.einsum("ij,ij->i", self.weights, self.layout.successors < 0)
        return np.where(np.einsum("ij->i", self.weights) > 0, exits + self.lapses, 1.0)

    def _eliminate(self, source: Array, rows: Array, goal: float) -> Solution:
        factors = self.factors()
        values = factors.solve(wide.widen(source))
        error = math.inf if self.lapses is None else factors.plan.error
        if error > min(goal, 1e-8):
            iterate = Iterate(self.layout.successors, self.weights, source)
            iterate.adopt(values, factors.solve(values))
            error = min(error, iterate.error(rows))
        if error > goal:
            raise too_fine(error, goal)
        return Solution(wide.log(values), error)

    def _sweep(self, source: Array, rows: Array, goal: float) -> Solution:
        """Give up once elimination would have been done, so that at most half the time is lost."""
        layout, doubtful = self.layout, self.lapses is None
        iterate = Iterate(layout.successors, self.weights, source)
        error = iterate.converge(rows, goal, min(self.work, layout.seconds), doubtful)
        if error is None:
            work = min(self.work, layout.plan.seconds if layout.plan else math.inf)
            error = iterate.converge(rows, goal, work, doubtful)
        if error is None:
            raise SolverError(
                "the solver did not converge within its limit on work. The load may be too close "
                "to 1, or the variance too close to infinite. Use a lower level, or `isf estimate`."
            )
        return Solution(iterate.log_values(), error)

    def _through_cycles(self, source: Array, rows: Array, goal: float) -> Solution:
        """A path earns something before it first regenerates, and then the same in each cycle."""
        regeneration = self.busiest[0]
        cycles, rows = self.ending_at(regeneration), np.append(rows, regeneration)
        if self._by_cycle is None or self._by_cycle[0].error + self._by_cycle[1].error > goal / 2:
            every = np.arange(len(source))  # These two serve any source, and any rows.
            arrives = cycles._sweep(self.into(regeneration), every, goal / 4)
            self._by_cycle = arrives, cycles._sweep(self._leaks, every, goal / 4)
        earns, (arrives, stops) = cycles._sweep(source, rows, goal / 4), self._by_cycle
        afterwards = earns.log_values[regeneration] - stops.log_values[regeneration]
        logs = np.logaddexp(earns.log_values, arrives.log_values + afterwards)
        return Solution(logs, earns.error + arrives.error + stops.error)


@kernel
def _wander(successors: Array, weights: Array, visits: Array, steps: int, stream: Array) -> int:
    """Walk from the first row, again at each stop. Count the stops, and the later visits."""
    row = stops = 0
    for step in range(steps):
        point, jump = uniform(stream), -1
        while point >= 0 and jump + 1 < weights.shape[1]:
            jump += 1
            point -= weights[row, jump]
        target = successors[row, jump] if point < 0 else ENDED
        stops += target < 0
        row = row if target == OUTSIDE else max(target, 0)
        visits[row] += 2 * step > steps
    return stops
