"""The Hamiltonian of a jump model: what a subsolution is derived from."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from isframework.base.arrays import Array, log, show
from isframework.base.errors import InputError, NotApplicableError
from isframework.measures.cheapest import Route, cheapest_path
from isframework.measures.local import LocalSteps, inside
from isframework.measures.subsolution import Affine, Subsolution
from isframework.questions.event import queue_number, read_queue
from isframework.questions.problem import Problem

_STEEPEST = 64.0  # No root is sought beyond this tilt, which multiplies a rate by 6e27.


@attrs.frozen(eq=False, slots=False)
class Hamiltonian:
    """H(α) = −log E exp⟨−α, ΔZ⟩ for one step of a jump model, where α is the slope of W.

    A subsolution has H(DW) ≥ 0, and is best where that is 0. A blocked jump moves nothing, so
    each boundary has a Hamiltonian of its own. If the state has modes after the queues, the mean
    gives way to the largest eigenvalue of the matrix of such means from mode to mode.

    Args:
        problem: A problem on a jump model, with a set to reach.
        queues: The queue lengths at which rates are taken. By default each is half the level.

    Example:
        >>> interior = isf.Hamiltonian(isf.load("example:tandem"))
        >>> slope = interior.root([-1, -1])
        >>> slope.round(4).tolist(), round(interior.decay_rate, 4)
        ([-1.5041, -1.5041], 1.5041)
        >>> round(interior.boundary(empty=[2])(slope), 4)  # So that boundary needs its own piece.
        -0.3001
    """

    problem: Problem
    queues: ArrayLike | None = None

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.problem, Problem):
            raise InputError("a Hamiltonian takes a Problem. Make one with `isf.load`.")
        if (part := self.problem.rare_part) is None:
            raise NotApplicableError(f"the {self.problem.event.name} event has no set to reach.")
        chain, queues = part.jump_model, self.queues
        if queues is None:
            queues = inside(chain, np.full(chain.nodes, part.level / 2))
        queues = self._vector("queues", queues)
        if ((queues < 0) | (queues % 1 > 0) | (queues > chain.limits[: chain.nodes])).any():
            raise InputError(f"queues must be whole and within the capacities, not {show(queues)}.")
        object.__setattr__(self, "problem", part)
        object.__setattr__(self, "queues", queues.astype(np.int64))

    def __call__(self, slope: ArrayLike) -> float:
        """Return H at a `slope`, which has one entry a queue."""
        return -math.log(self._steps.perron(self._vector("slope", slope))[0])

    def boundary(
        self, empty: Sequence[int | str] = (), full: Sequence[int | str] = ()
    ) -> "Hamiltonian":
        """Return the Hamiltonian on a boundary.

        Args:
            empty: The queues that are empty there, by name or from 1.
            full: Those that are at their capacity.
        """
        queues, limits = np.array(self.queues), self.problem.jump_model.limits
        queues[self._nodes(empty)] = 0
        for node in self._nodes(full):
            if limits[node] == math.inf:
                raise InputError(f"queue {node + 1} has no capacity, so it is never full.")
            queues[node] = limits[node]
        return attrs.evolve(self, queues=queues)

    def root(self, direction: ArrayLike, origin: ArrayLike | None = None) -> Array:
        """Return the slope at which H is 0 on a line: the last, for H is concave and may have two.

        Args:
            direction: Which way the line runs. W falls toward overflow, so slopes are negative.
            origin: A slope on the line. By default it is 0, which is always a root itself.

        Raises:
            InputError: If H is negative all along the line, or never turns negative.
        """
        from scipy.optimize import brentq, minimize_scalar

        direction = self._vector("direction", direction)
        if not direction.any():
            raise InputError("direction is zero. Give the way in which the slope is to move.")
        start = 0 * direction if origin is None else self._vector("origin", origin)
        step, line = direction / abs(direction).max(), f"from {show(start)} along {show(direction)}"

        def height(distance: float) -> float:
            return self(start + distance * step)

        if height(_STEEPEST) >= -1e-12:
            raise InputError(f"H never turns negative {line}. Try the opposite direction.")
        bounds, options = (-_STEEPEST, _STEEPEST), {"xatol": 1e-10}
        peak = minimize_scalar(lambda t: -height(t), bounds=bounds, options=options).x
        if (top := height(peak)) < -1e-12:
            raise InputError(f"H has no root {line}: it is at most {top:.3g}. Move the origin.")
        distance = brentq(height, peak, _STEEPEST, xtol=1e-15) if top > 0 else peak
        root: Array = (start + distance * step).round(14) + 0.0
        return root

    def drift(self, slope: ArrayLike) -> Array:
        """Return the mean move of the queues in a step, under the tilt by this `slope`: DH."""
        slope = self._vector("slope", slope)
        shifts = 1e-5 * np.eye(len(slope))
        return np.array([(self(slope + shift) - self(slope - shift)) / 2e-5 for shift in shifts])

    def eigenvector(self, slope: ArrayLike) -> dict[tuple[int, ...], float]:
        """Return, for each mode, the factor by which it raises the chance of overflow at a `slope`.

        A mode is the coordinates after the queues. The largest factor is 1.
        """
        vector = self._steps.perron(self._vector("slope", slope))[1]
        return dict(zip(map(tuple, self._steps.modes.tolist()), vector.tolist(), strict=True))

    def piece(self, slope: ArrayLike, offset: float = 0.0) -> Subsolution:
        """Return W(x) = ⟨`slope`, x⟩ + `offset`, less log(`eigenvector`) / N if there are modes.

        A gradient cannot show a change of mode. So sample a piece with modes by `HTransform`.
        """
        slope, modes = self._vector("slope", slope), self._steps.modes
        affine = Affine(np.pad(slope, (0, modes.shape[1])), offset)
        if not modes.shape[1]:
            return affine
        return _WithModes(affine, modes, log(self._steps.perron(slope)[1]), self.problem.level)

    @property
    def decay_rate(self) -> float:
        """γ, the cost of `most_likely_path`. If the system often empties, p is about exp(−Nγ)."""
        return self._cheapest.cost

    @property
    def most_likely_path(self) -> Array:
        """The corners of the cheapest way from the start to the set, as queue lengths over N.

        On a boundary a path may mix the steps on it and beside it in any proportion. That is
        exact for Jackson networks, and elsewhere can make the cost too low. The search begins on a
        coarse grid, so with many nodes it can end at a path that is only locally the cheapest.
        """
        return self._cheapest.corners.copy()

    @property
    def most_likely_slopes(self) -> Array:
        """For each leg of `most_likely_path`, the slope whose tilt makes the queues follow it."""
        return self._cheapest.slopes.copy()

    @cached_property
    def _cheapest(self) -> Route:
        return cheapest_path(self.problem, Hamiltonian(self.problem)._steps.modes)

    @cached_property
    def _steps(self) -> LocalSteps:
        chain, queues = self.problem.jump_model, np.asarray(self.queues)
        reached = LocalSteps.at(chain, queues, self.problem.starts[0][:, chain.nodes :][:1])
        return LocalSteps.at(chain, queues, reached.recurrent_modes())

    def _vector(self, name: str, value: Any) -> Array:
        nodes = self.problem.model.nodes
        try:
            vector = np.array(value, dtype=float, ndmin=1)
        except (TypeError, ValueError):
            vector = np.empty(0)
        if vector.shape != (nodes,) or not np.isfinite(vector).all():
            raise InputError(f"{name} must be {nodes} numbers, one for each queue, not {value!r}.")
        return vector

    def _nodes(self, queues: Sequence[int | str]) -> list[int]:
        listed = [queues] if isinstance(queues, int | str) else queues
        return [queue_number(read_queue("queue", one), self.problem.model) - 1 for one in listed]


@attrs.frozen(eq=False)
class _WithModes(Subsolution):
    """An affine piece, lowered in the modes that make overflow likelier."""

    affine: Affine
    modes: Array
    log_factors: Array
    level: int

    def value(self, x: Array) -> Array:
        present = np.rint(x[:, -self.modes.shape[1] :] * self.level)
        logs = np.zeros(len(x))  # A mode that the interior never has counts as the likeliest.
        for mode, log_factor in zip(self.modes, self.log_factors.clip(-700), strict=True):
            logs[(present == mode).all(axis=1)] = log_factor
        return self.affine.value(x) - logs / self.level

    def gradient(self, x: Array) -> Array:
        return self.affine.gradient(x)
