"""What it costs a jump model to move along a straight leg in the scaled state space.

A move d costs the largest ⟨θ, d⟩ over the tilts with H(−θ) ≥ 0. On a boundary that must hold both
on it and beside it (Dupuis, Ellis and Weiss, 1991). With modes, the logarithm of the eigenvector
joins θ as an unknown, which keeps every condition convex.
"""

import itertools
from functools import cached_property

import attrs
import numpy as np

from isframework.base.arrays import Array, log, softmax
from isframework.base.budget import checkpoint
from isframework.measures.local import LocalSteps, inside
from isframework.questions.problem import Problem

_STEEPEST = 30.0  # The tilt that prices a move which the jumps cannot make.
_SAMPLES = 12  # The points along a leg at which rates that vary are taken.


@attrs.frozen(eq=False)
class _Regime:
    """The conditions on a tilt at one place: each row's exponentials sum to at most 1."""

    log_chances: Array
    exponents: Array

    def best_tilt(self, move: Array) -> Array:
        from scipy.optimize import minimize

        goal = np.pad(move / abs(move).max(), (0, self.exponents.shape[2] - len(move)))
        found = minimize(
            lambda point: (-goal @ point, -goal),
            np.zeros(len(goal)),
            jac=True,
            method="SLSQP",
            bounds=[(-_STEEPEST, _STEEPEST)] * len(goal),
            constraints={"type": "ineq", "fun": self._room, "jac": self._slopes},
            options={"ftol": 1e-12, "maxiter": 200},
        )
        tilt: Array = found.x[: len(move)]
        return tilt

    def _room(self, point: Array) -> Array:
        return 1e-12 - softmax(self.log_chances + self.exponents @ point)[1]

    def _slopes(self, point: Array) -> Array:
        law = softmax(self.log_chances + self.exponents @ point)[0]
        slopes: Array = -np.einsum("ij,ijk->ik", law, self.exponents)
        return slopes


class LegCosts:
    """The regimes of a problem, and the tilts that have been found for them."""

    def __init__(self, problem: Problem, modes: Array) -> None:
        self.problem, self.chain, self.modes = problem, problem.jump_model, modes
        self.limits = self.chain.limits[: self.chain.nodes] / problem.level
        self.found: list[tuple[Array, int, Array]] = []
        """Each tilt so far, after the sides and the kind of rates for which it holds."""
        self._kinds: dict[bytes, int] = {}
        self._regimes: dict[tuple[bytes, int], _Regime] = {}

    @cached_property
    def is_uniform(self) -> bool:
        """Whether the rates are the same all over the interior, a few servers aside."""
        points = np.random.default_rng(0).uniform(0.05, 1.5, (500, self.chain.nodes))
        return len(np.unique(self.kinds(inside(self.chain, points * self.problem.level)))) == 1

    def kinds(self, queues: Array) -> Array:
        """A number for each row of queue lengths, which is the same where the rates are."""
        distinct, rows = np.unique(queues, axis=0, return_inverse=True)
        laws = np.hstack([self.chain.probabilities(self._states(distinct, m)) for m in self.modes])
        numbers = [self._kinds.setdefault(law.tobytes(), len(self._kinds)) for law in laws]
        return np.array(numbers)[rows.ravel()]

    def solve(self, sides: Array, kind: int, queues: Array, move: Array) -> None:
        """Find the tilt that prices a move. `sides` is −1 where a queue is empty, 1 if full."""
        checkpoint("Finding the most likely path")
        if (key := (sides.tobytes(), kind)) not in self._regimes:
            self._regimes[key] = self._regime(sides, queues)
        self.found.append((sides, kind, self._regimes[key].best_tilt(move)))

    @cached_property
    def beside_empty(self) -> Array:
        """The length at which each queue's rates stop changing, as when all servers are busy."""
        middle = inside(self.chain, np.full(self.chain.nodes, self.problem.level / 2))
        lengths = inside(self.chain, 0 * middle)
        for node in range(self.chain.nodes):
            ladder = np.tile(middle, (max(middle[node] - lengths[node], 0) + 1, 1))
            ladder[:, node] = lengths[node] + np.arange(len(ladder))
            if (same := np.diff(self.kinds(ladder)) == 0).any():
                lengths[node] += same.argmax()
        return lengths

    def _regime(self, sides: Array, queues: Array) -> _Regime:
        edges = np.where(sides > 0, self.chain.limits[: self.chain.nodes], 0)
        choices = [
            (a, b) if side else (a,) for a, b, side in zip(queues, edges, sides, strict=True)
        ]
        places = np.array(list(itertools.product(*choices)), dtype=np.int64)
        reached, stopped = self.problem.outcomes(self._states(places, self.modes[0]))
        places = places[(reached | ~stopped) | (np.arange(len(places)) == 0)]
        steps = [LocalSteps.at(self.chain, place, self.modes) for place in places]
        unit = np.eye(max(len(step.modes) for step in steps))[:, 1:]  # The first factor is 1.
        exponents = [
            np.dstack([step.moves, unit[step.leads_to] - unit[: len(step.modes), None]])
            for step in steps
        ]
        return _Regime(log(np.vstack([step.chances for step in steps])), np.vstack(exponents))

    def _states(self, queues: Array, mode: Array) -> Array:
        return np.column_stack([queues, np.tile(mode, (len(queues), 1))]).astype(np.int64)


class Legs:
    """Straight legs, with lower bounds on their costs. Pricing one raises the bounds of others.

    Args:
        leg_costs: Where they lie.
        origins: The scaled state at which each begins.
        ends: And that at which it ends.
        grain: Rates that vary are taken on a grid with this scaled spacing, if it is not 0.
    """

    def __init__(self, leg_costs: LegCosts, origins: Array, ends: Array, grain: float) -> None:
        self._leg_costs, self._moves, self._applied = leg_costs, ends - origins, 0
        full = np.minimum(origins, ends) >= leg_costs.limits
        self._sides = full.astype(np.int8) - (np.maximum(origins, ends) <= 0)
        samples = 1 if leg_costs.is_uniform else _SAMPLES
        shares = (np.arange(samples)[:, None] + 0.5) / samples
        points = origins[:, None] + shares * self._moves[:, None]
        if leg_costs.is_uniform:
            points = np.full(points.shape, 0.5)
        elif grain:
            points = (points // grain + 0.5) * grain
        self._queues = inside(leg_costs.chain, points * leg_costs.problem.level)
        self._queues = np.where(self._sides[:, None] < 0, leg_costs.beside_empty, self._queues)
        kinds = leg_costs.kinds(self._queues.reshape(-1, origins.shape[1]))
        self._kinds = kinds.reshape(len(origins), samples)
        self._bounds = np.zeros(self._kinds.shape)
        self._priced: Array = np.asarray(~self._moves.any(axis=1))

    def bounds(self) -> Array:
        """A lower bound on the cost of each leg, which is the cost of one that has been priced."""
        for sides, kind, tilt in self._leg_costs.found[self._applied :]:
            # A tilt that is allowed on a boundary is allowed on fewer of its sides too.
            legs = np.flatnonzero(((self._sides == 0) | (self._sides == sides)).all(axis=1))
            costs = (self._kinds[legs] == kind) * (self._moves[legs] @ tilt)[:, None]
            self._bounds[legs] = np.maximum(self._bounds[legs], costs)
        self._applied = len(self._leg_costs.found)
        bounds: Array = self._bounds.mean(axis=1)
        return bounds

    def price(self, legs: Array) -> None:
        """Make the bounds of these legs exact."""
        for leg in legs[~self._priced[legs]]:
            for kind, sample in zip(*np.unique(self._kinds[leg], return_index=True), strict=True):
                queues = self._queues[leg, sample]
                self._leg_costs.solve(self._sides[leg], int(kind), queues, self._moves[leg])
        self._priced[legs] = True

    def tilts(self) -> Array:
        """The tilt that prices each leg. If its rates vary, it is that near its end."""
        found = []
        for leg, move in enumerate(self._moves):
            last = int(self._kinds[leg, -1]), self._queues[leg, -1]
            self._leg_costs.solve(self._sides[leg], *last, move)
            found.append(self._leg_costs.found[-1][2])
        return np.array(found)
