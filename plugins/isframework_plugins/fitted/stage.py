"""A problem as the kernels take it, with its set brought nearer for the stages of training."""

from functools import cache, cached_property
from typing import Self

import attrs
import numpy as np

import isframework as isf
from isframework import Array
from isframework_plugins.fitted.lanes import WIDTH
from isframework_plugins.fitted.successors import ENDS, GOES_ON, REACHES, Moves

FAR = 2**40
_NONE = np.zeros((0, 0, WIDTH))


@attrs.frozen(eq=False, slots=False)
class Stage:
    """Where paths start, how they move and where they stop.

    Attributes:
        problem: The overflow problem.
        model: What paths move by.
        level: Paths reach the set where `height` is this or more.
        starts: The first states, one a row, and their probabilities.
        cut: If it is given, paths go on where the problem would end them short of the set, but a
            step from there is their last with these odds.
    """

    problem: isf.Problem
    model: isf.JumpModel
    level: int
    starts: tuple[Array, Array]
    cut: float | None = None

    @classmethod
    def of(cls, problem: isf.Problem) -> Self:
        """Return the `problem` itself as a stage."""
        return cls(problem, problem.jump_model, problem.level, problem.starts)

    def lowered(self, level: int, starts: tuple[Array, Array]) -> Self:
        """Return the stage with a lower `level`, at which a model's thresholds scale too."""
        model = self.model
        if self.problem.course is None:
            try:
                scaled = self.problem.at_level(level).jump_model
            except isf.InputError:
                scaled = model
            alike = np.array_equal(scaled.vectors, model.vectors)
            model = scaled if alike and (starts[0] <= scaled.limits).all() else model
        return attrs.evolve(self, model=model, level=level, starts=starts)

    @cached_property
    def final(self) -> "Stage":
        """The problem itself."""
        return self if self.is_final else Stage.of(self.problem)

    @property
    def box(self) -> Array | None:
        """The queue lengths up to which a course ends paths, if that is more than when empty."""
        course = self.problem.course
        if course is None or course.home is None or not self.model.lowered.plain_queues:
            return None
        return course.home if course.home.any() and course.home.min() >= 0 else None

    @property
    def is_final(self) -> bool:
        """Whether the set is the problem's own."""
        return self.level == self.problem.level

    @property
    def is_compiled(self) -> bool:
        """Whether kernels can move paths with no help from Python."""
        return self.model.lowered.rates is not None and self._rule is not None

    @property
    def step_cost(self) -> float:
        """Roughly the seconds that a step takes."""
        jumps, size = len(self.model.vectors), len(self.model.limits)
        cost = 50 + 4 * jumps + 4 * size
        cost += (self.model.lowered.rates is None) * (100 + 10 * jumps)
        return 1e-9 * (
            cost
            + (self._rule is None or not self.model.lowered.moves_by_vectors) * 6 * jumps * size
        )

    @cached_property
    def open_starts(self) -> tuple[Array, Array]:
        """The `starts` from which a path goes on."""
        states, chances = self.starts
        going = (self.fates(states) == GOES_ON) & (chances > 0)
        return states[going], chances[going]

    @cached_property
    def sums(self) -> Array:
        """The sums of queues that follow the state in a point, one a row."""
        nodes, size = self.model.nodes, len(self.model.limits)
        rows = np.ones((1, nodes), dtype=np.int64)
        if self._rule is not None:
            rows = np.unique(np.vstack([rows, self._rule.counted]), axis=0)
        return np.pad(rows[rows.sum(axis=1) > 1], ((0, 0), (0, size - nodes)))

    @property
    def total_axis(self) -> int:
        """The axis that holds the sum of all queues."""
        return len(self.model.limits) + len(self.sums) - 1 if len(self.sums) else 0

    @cached_property
    def goals(self) -> Array:
        """For each axis, the value at which it alone reaches the set or is needed to, or `FAR`."""
        if self._rule is not None:
            return self.fixed.goals
        # With no rule, try each queue alone. If they agree, it may be their total that counts.
        nodes, goals = self.model.nodes, self.fixed.goals.copy()
        lengths = np.arange(min(2 * self.level, 100_000) + 1)
        for queue in range(nodes):
            queues = np.outer(lengths, np.arange(nodes) == queue)
            heights = self.problem.overflow.progress(queues) * self.problem.level
            if (reached := heights >= self.level - 1e-9).any():
                goals[queue] = reached.argmax()
        if (goals[:nodes] < FAR).all():
            goals[self.total_axis] = goals[:nodes].max()
        return goals

    def points(self, states: Array) -> Array:
        """Return `states` with their `sums` after them."""
        return np.ascontiguousarray(np.hstack([states, states @ self.sums.T]), dtype=np.int64)

    def states(self, points: Array) -> Array:
        """Return the states of some `points`."""
        return np.array(points[:, : len(self.model.limits)], dtype=np.int64, order="F")

    def height(self, states: Array) -> Array:
        """Return the progress of `states` on the scale of the level."""
        heights: Array = self.problem.progress(states) * self.problem.level
        return heights

    def fates(self, states: Array) -> Array:
        """Return `GOES_ON`, `REACHES` or `ENDS` for each of `states`."""
        reached, stopped = self.problem.outcomes(states)
        if not self.is_final:
            reached = reached | (self.height(states) >= self.level - 1e-9)
        ended = stopped & (self.cut is None)
        return np.where(reached, REACHES, np.where(ended, ENDS, GOES_ON)).astype(np.int8)

    def rates_if_any(self, states: Array) -> Array | None:
        """Return the rates in made-up `states`, or None if the model does not know them all."""
        try:
            with np.errstate(all="ignore"):
                return self.model.rate_table(states)
        except Exception:  # A user's `rates` may fail in any way where no path ever goes.
            return None

    def moves(self, points: Array, timed: bool = False) -> Moves:
        """Return the `Moves` at some `points`. Rates are per unit of time only if need be."""
        if self.is_compiled:
            return self.fixed
        states, moves = self.states(points), self.fixed
        if self.model.lowered.rates is None:
            rates = self.model.probabilities(states).T
            if timed or moves.discount:
                rates = rates / self.model.step_durations(states)
            if not self.model.lowered.moves_by_vectors:
                return self._irregular(states, rates)
            moves = moves._replace(rates=_in_groups(rates))
        if self._rule is None:
            moves = moves._replace(fates=_in_groups(self._fates_after(self.model.targets(states))))
        return moves

    @cached_property
    def fixed(self) -> Moves:
        """The part of the `Moves` that is the same everywhere."""
        limits = np.minimum(self.model.limits, FAR)
        limits = np.minimum(self.points(limits[None].astype(np.int64))[0], FAR)
        goals, home, needed = np.full(len(limits), FAR), np.full(len(limits), FAR), 1
        if self.box is not None:
            home[: self.model.nodes] = self.box
        if (rule := self._rule) is not None:
            needed, home[: self.model.nodes] = rule.needed, rule.home
            axes = self.points(np.eye(len(self.model.limits), dtype=np.int64)).T
            for counted, threshold in zip(rule.counted, rule.thresholds, strict=True):
                axis = (axes == np.pad(counted, (0, axes.shape[1] - len(counted)))).all(1).argmax()
                goals[axis] = min(-(-int(threshold) * self.level // self.problem.level), FAR)
        base, *rest = self.model.lowered.rates or [np.zeros(0)] * 5
        kinds = np.uint32, float, float, float
        form = isf.RateForm(np.array(base, dtype=float), *map(np.array, rest, kinds))
        fading = -1.0 if self.cut is None else self.cut, float(self.problem.functional.discount)
        edges = _edges(self.points(self.model.vectors))
        return Moves(*edges, limits, goals, int(needed), home, *fading, form, _NONE, _NONE)

    @cached_property
    def _rule(self) -> isf.StopRule | None:
        """The problem's rule, if it is about distinct sums of the state's own coordinates."""
        rule = self.problem.functional.rule
        if rule is None or not self.model.lowered.plain_queues:
            return None
        distinct = len(np.unique(rule.counted, axis=0)) == len(rule.counted)
        simple = np.isin(rule.counted, (0, 1)).all() and rule.counted.any(axis=1).all()
        return rule if distinct and simple else None

    def _fates_after(self, targets: Array) -> Array:
        count, jumps, size = targets.shape
        return self.fates(targets.T.reshape(size, -1).T).reshape(jumps, count)

    def _irregular(self, states: Array, rates: Array) -> Moves:
        """For a model with a `move` of its own: every change that occurs is made a jump."""
        targets = self.model.targets(states)
        changes = (targets - states[:, None]).transpose(1, 0, 2).reshape(-1, states.shape[1])
        _, firsts, kinds = np.unique(keys(changes), return_index=True, return_inverse=True)
        cells = kinds * len(states) + np.tile(np.arange(len(states)), len(rates))
        shape = len(firsts), len(states)
        moving = rates.ravel() * changes.any(axis=1)
        merged = np.bincount(cells, moving, shape[0] * shape[1]).reshape(shape)
        fates = _NONE
        if self._rule is None:
            fates = np.zeros(shape, dtype=np.int8)
            fates.ravel()[cells] = self._fates_after(targets).ravel()
            fates = _in_groups(fates)
        axes, amounts, edges = _edges(self.points(changes[firsts]))
        unbounded = np.full_like(self.fixed.limits, FAR)
        return self.fixed._replace(
            axes=axes,
            changes=amounts,
            edges=edges,
            limits=unbounded,
            rates=_in_groups(merged),
            fates=fates,
        )


def keys(rows: Array) -> Array:
    """Return a hash of each of some `rows` of whole numbers."""
    hashes: Array = rows @ _multipliers(rows.shape[1])
    return hashes


@cache
def _multipliers(count: int) -> Array:
    return np.random.default_rng(0).integers(2**62, size=count)


def _in_groups(table: Array) -> Array:
    """A table with a column a point, filled up to whole groups of lanes."""
    jumps, count = table.shape
    grouped = np.zeros((jumps, count + -count % WIDTH))
    grouped[:, :count] = table
    return grouped.reshape(jumps, -1, WIDTH)


def _edges(vectors: Array) -> tuple[Array, Array, Array]:
    """The `axes`, `changes` and `edges` of jumps with these vectors."""
    numbers = {(axis, change): 0 for axis in range(vectors.shape[1]) for change in (1, -1)}
    jumps, axes = vectors.nonzero()
    pairs = list(zip(axes.tolist(), vectors[jumps, axes].tolist(), strict=True))
    numbers = {pair: edge for edge, pair in enumerate(numbers | dict.fromkeys(pairs, 0))}
    places = (vectors != 0).cumsum(axis=1)[jumps, axes] - 1
    edges = np.full((len(vectors), places.max(initial=1) + 1), len(numbers), dtype=np.uint32)
    edges[jumps, places] = [numbers[pair] for pair in pairs]
    axes, changes = np.array([*numbers, (0, 0)]).T.copy()
    return axes.astype(np.uint32), changes, edges
