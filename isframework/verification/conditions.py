"""The conditions that make W a subsolution, each at its worst state.

Mollification leaks a little of every piece into the region of another. So in a `SoftMin` only the
least piece must meet a condition, and the rest may breach it in proportion to their weights. Where
the pieces cannot be seen, a share of the largest tilt is allowed instead. A curved piece gets a
fifth of that share, because shifting it by δ also changes its gradient.

For an h-transform, H is −log(Ph / h) with h = exp(−N W), and DW plays no part.
"""

import math
from collections.abc import Callable, Iterator
from functools import cached_property

import attrs
import numpy as np

from isframework.base.arrays import Array, Rng, row_dot, show
from isframework.base.budget import checkpoint
from isframework.base.shortcuts import is_stock
from isframework.measures.checks import Check
from isframework.measures.subsolution import Affine, SoftMin, Subsolution
from isframework.questions.problem import Problem
from isframework.verification.examined import Examined, thin
from isframework.verification.words import where_empty

NAMES = ("gradient", "hamiltonian", "boundaries", "overflow value", "start value")
_ROUNDING = 1e-9


@attrs.frozen(eq=False, slots=False)
class Conditions:
    problem: Problem
    subsolution: Subsolution
    examined: Examined

    def checks(self, log_p: float | None, rng: Rng) -> Iterator[Check]:
        checkpoint("Checking the subsolution")
        yield self.gradient(rng)
        yield self.hamiltonian()
        checkpoint()
        yield self.boundaries()
        yield self.overflow_value()
        yield self.start_value(log_p)

    def excess(self) -> Array:
        """For each state that is examined, how far past its slack the worst condition is there."""
        breach, slack = self._on_hamiltonian(self.examined.states)
        excess: Array = np.nan_to_num(breach - slack, nan=np.inf)
        if self.examined.form.tilts_blocked and self._blocked.any():
            rows, _, breach, slack = self._on_blocked_jumps()
            np.maximum.at(excess, rows, np.nan_to_num(breach - slack, nan=np.inf))
        return excess

    def gradient(self, rng: Rng) -> Check:
        """DW must lie between the forward and the backward difference, which allows a kink."""
        if not self.examined.form.is_tilt:
            return Check("gradient", None, "The measure is not made from DW.")
        states, level = thin(self.examined.states, 2000, rng), self.problem.level
        x, step = (states + rng.uniform(0.01, 0.02, states.shape)) / level, 1e-4 / level
        value, gradient = self.subsolution.value(x), self.subsolution.gradient(x)
        errors = np.empty(x.shape)
        for axis, shift in enumerate(step * np.eye(x.shape[1])):
            ahead = (self.subsolution.value(x + shift) - value) / step - gradient[:, axis]
            behind = (value - self.subsolution.value(x - shift)) / step - gradient[:, axis]
            errors[:, axis] = np.where(ahead * behind <= 0, 0, np.minimum(abs(ahead), abs(behind)))
        errors = np.nan_to_num(errors, nan=np.inf)
        row, column = np.unravel_index(errors.argmax(), errors.shape)
        allowed = 1e-3 * float(np.nan_to_num(abs(gradient)).max()) + 1e-6
        error, passed = errors[row, column], errors[row, column] <= allowed
        summary = f"DW agrees with finite differences of W to {error:.1e}."
        if not passed:
            summary = (
                f"Coordinate {column + 1} of DW is {error:.3g} away from the finite difference of "
                f"W, in state {show(states[row])}."
            )
        evidence = {"state": states[row], "error": error, "margin": allowed - error}
        return Check("gradient", passed, summary, evidence)

    def hamiltonian(self) -> Check:
        """H(z, DW) ≥ 0. If blocked jumps are not tilted, states with one count as `boundaries`."""
        states, interior = self.examined.states, ~self._blocked.any(axis=1)
        if self.examined.form.tilts_blocked or not interior.any():
            return self._least_hamiltonian("hamiltonian", states)
        return self._least_hamiltonian("hamiltonian", states[interior])

    def boundaries(self) -> Check:
        """A blocked jump v must not raise the likelihood ratio: ⟨DW, v⟩ ≤ max(H, 0)."""
        model = self.problem.chain
        if model is None:
            return Check("boundaries", None, "No jump is blocked here. H covers the boundaries.")
        if not self._blocked.any():
            return Check("boundaries", None, "No jump is blocked in the states that were seen.")
        if not self.examined.form.tilts_blocked:
            return self._least_hamiltonian(
                "boundaries", self.examined.states[self._blocked.any(axis=1)]
            )
        rows, vectors, breach, slack = self._on_blocked_jumps()
        states, (row, margin) = self.examined.states[rows], _worst(breach, slack)
        place = where_empty(model.queues(states[row] + vectors[row : row + 1])[0] < 0)
        summary = (
            f"The blocked jump {show(vectors[row])} adds {breach[row]:z.3g} to log L in state "
            f"{show(states[row])}{place and ', ' + place}. It may add {slack[row]:z.3g}."
        )
        if margin < -_ROUNDING:
            summary += " W needs a piece for that boundary."
        evidence = {"state": states[row], "jump": vectors[row], "margin": margin}
        return Check("boundaries", margin >= -_ROUNDING, summary, evidence)

    def overflow_value(self) -> Check:
        """W ≤ 0 on the overflow set, give or take one step."""
        exits, level = self.examined.exits, self.problem.level
        if not self.examined.form.is_tilt:
            return Check("overflow value", None, "Only the ratios of h between states matter.")
        if not len(exits):
            return Check("overflow value", None, "No state in the overflow set was reached.")
        values = self.subsolution.value(exits / level)
        row, margin = _worst(values, np.full(len(exits), self._largest_tilt / level))
        summary = (
            f"W is at most {values[row]:z.3g} on the overflow set, in state {show(exits[row])}. "
            f"It may be {values[row] + margin:.3g}."
        )
        evidence = {"state": exits[row], "value": values[row], "margin": margin}
        return Check("overflow value", margin >= -_ROUNDING, summary, evidence)

    def start_value(self, log_p: float | None) -> Check:
        """From the start to overflow W must fall by the decay rate, less the slack."""
        if log_p is None:
            return Check("start value", None, "There is no estimate of the decay rate to compare.")
        if self.problem.functional.discount:
            return Check("start value", None, "The paths race a clock, which W knows nothing of.")
        level = self.problem.level
        rate, fall = -log_p / level, self._fall()
        least = rate - self._allowance(log_p) - (2 + math.log(level)) / level
        summary = (
            f"W falls by {fall:.4g} from the start to overflow. The decay rate, −log p / N, is "
            f"{rate:.4g}, so with the slack it must fall by {least:.4g}."
        )
        evidence = {
            "state": self.problem.starts[0][0],
            "value": self._at_start(self.subsolution),
            "fall": fall,
            "decay_rate": rate,
            "margin": fall - least,
        }
        return Check("start value", fall >= least, summary, evidence)

    def _least_hamiltonian(self, name: str, states: Array) -> Check:
        breach, slack = self._on_hamiltonian(states)
        row, margin = _worst(breach, slack)
        place = ""
        if name == "boundaries":
            place = where_empty(self.problem.model.queues(states)[row] == 0) or "at a capacity"
        summary = (
            f"{'H' if self.examined.form.is_tilt else '−log(Ph/h)'} is {-breach[row]:z.3g} in "
            f"state {show(states[row])}{place and ', ' + place}, the worst of {len(states):,}, "
            f"where it must be at least {-slack[row]:z.3g}."
        )
        if margin < -_ROUNDING:
            summary += f" It is too low in {np.mean(~(breach <= slack + _ROUNDING)):.1%} of them."
        if name == "hamiltonian" and not self.examined.form.is_tilt:
            visited = self.examined.visited[:: 1 + len(self.examined.visited) // 20_000]
            on_paths = self.examined.form.cumulant(self.problem, self.subsolution, visited)
            usual = np.quantile(abs(on_paths), 0.95)
            summary += f" On 95% of the steps of paths it is within {usual:.2g} of the ideal, 0."
        evidence = {"state": states[row], "value": -breach[row], "margin": margin}
        return Check(name, margin >= -_ROUNDING, summary, evidence)

    def _on_hamiltonian(self, states: Array) -> tuple[Array, Array]:
        problem, form = self.problem, self.examined.form
        if form.is_tilt:
            return self._breach(states, lambda w: form.cumulant(problem, w, states), 0.1)
        # Only the pieces are held to it, since an h-transform also feels the bends between them.
        _, slack = self._breach(states, lambda w: form.cumulant(problem, w, states), 0.0)
        return form.mixed_cumulant(problem, self.subsolution, states).round(12), slack

    def _on_blocked_jumps(self) -> tuple[Array, Array, Array, Array]:
        """For each blocked jump: the row of its state, its vector, its breach and its slack."""
        model, (rows, jumps) = self.problem.jump_model, self._blocked.nonzero()
        states, vectors = self.examined.states[rows], model.vectors[jumps]

        def condition(subsolution: Subsolution) -> Array:
            slopes = subsolution.gradient(states / self.problem.level)
            added: Array = row_dot(slopes, vectors) + model.log_mgf(states, -slopes).clip(max=0)
            return added

        return rows, vectors, *self._breach(states, condition, 0.5)

    @cached_property
    def _blocked(self) -> Array:
        model, states = self.problem.chain, self.examined.states
        if model is None:
            return np.zeros((len(states), 0), dtype=bool)
        stays = (model.targets(states) == states[:, None]).all(axis=2)
        blocked: Array = stays & (model.probabilities(states) > 0)
        return blocked

    def _allowance(self, log_p: float) -> float:
        """How far mollification may leave W(start) short of the decay rate."""
        rate = -log_p / self.problem.level
        if soft_min := _plain_soft_min(self.subsolution):
            highest = max(map(self._at_start, soft_min.pieces))
            return min(highest - self._at_start(soft_min), rate / 2)
        return 0.0 if is_stock(self.subsolution, Affine) else rate / 4

    def _fall(self) -> float:
        ends = self.subsolution.value(self.examined.exits / self.problem.level)
        return self._at_start(self.subsolution) - (float(ends.max()) if len(ends) else 0.0)

    def _at_start(self, subsolution: Subsolution) -> float:
        """W at the start. Several starts count as the mean of exp(−N W) over them does."""
        (states, chances), level = self.problem.starts, self.problem.level
        logs = np.log(chances) - level * subsolution.value(states / level)
        return float(-np.logaddexp.reduce(logs) / level)

    @cached_property
    def _largest_tilt(self) -> float:
        slopes = self.subsolution.gradient(self.examined.states / self.problem.level)
        return float(np.nan_to_num(abs(slopes)).max())

    def _breach(
        self, states: Array, condition: Callable[[Subsolution], Array], share: float
    ) -> tuple[Array, Array]:
        """By how much W breaches a condition in each state, and how much of that is slack."""
        breach = condition(self.subsolution).round(12)
        allowed = share and share * self._largest_tilt
        if not (soft_min := _plain_soft_min(self.subsolution)):
            return breach, np.full(
                len(states), 0 if is_stock(self.subsolution, Affine) else allowed
            )
        weights = soft_min.weights(states / self.problem.level)
        leaks = weights * np.array([condition(piece) for piece in soft_min.pieces]).T
        # Of pieces that tie for least, the one that does best is held to the condition.
        tied = weights >= weights.max(axis=1)[:, None] * (1 - _ROUNDING)
        leaks[np.arange(len(states)), np.where(tied, leaks, np.inf).argmin(axis=1)] = 0.0
        curved = weights @ [not is_stock(piece, Affine) for piece in soft_min.pieces]
        slack = np.nan_to_num(leaks).clip(0).sum(axis=1) + curved * allowed / 5
        return breach, slack.round(12)


def _plain_soft_min(subsolution: Subsolution) -> SoftMin | None:
    """W, if its pieces tell the whole of it. In a subclass they may not."""
    return (
        subsolution if isinstance(subsolution, SoftMin) and is_stock(subsolution, SoftMin) else None
    )


def _worst(breach: Array, slack: Array) -> tuple[int, float]:
    """The row with the least margin, or if all have enough, that with the largest breach."""
    margins = np.nan_to_num(slack - breach, nan=-np.inf)
    row = int(margins.argmin() if margins.min() < -_ROUNDING else breach.argmax())
    return row, float(margins[row])
