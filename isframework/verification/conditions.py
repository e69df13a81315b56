"""The conditions that make W a subsolution, each at its worst state.

Mollification leaks a little of every piece into the region of another. So in a `SoftMin` only the
least piece must meet a condition, and the rest may breach it in proportion to their weights. Where
the pieces cannot be seen, a share of the largest tilt is allowed instead. A curved piece gets a
fifth of that share, because shifting it by δ also changes its gradient.
"""

import math
from collections.abc import Callable, Iterator

import attrs
import numpy as np

from isframework.base.arrays import Array, Rng, row_dot, show
from isframework.measures.subsolution import Affine, SoftMin, Subsolution
from isframework.questions.problem import Problem
from isframework.schemes.check import Check
from isframework.verification.survey import Survey, thin
from isframework.verification.words import where_empty

NAMES = ("gradient", "hamiltonian", "boundaries", "overflow value", "start value")
_ROUNDING = 1e-9


@attrs.frozen(eq=False)
class Conditions:
    problem: Problem
    subsolution: Subsolution
    survey: Survey

    def checks(self, log_p: float | None, rng: Rng) -> Iterator[Check]:
        yield self.gradient(rng)
        yield self.hamiltonian()
        yield self.boundaries()
        yield self.overflow_value()
        yield self.start_value(log_p)

    def gradient(self, rng: Rng) -> Check:
        """DW must lie between the forward and the backward difference, which allows a kink."""
        states, level = thin(self.survey.states, 2000, rng), self.problem.level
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
        """H(z, DW) ≥ 0."""
        states, model = self.survey.states, self.problem.model
        breach, slack = self._breach(states, lambda slopes: model.log_mgf(states, -slopes), 0.1)
        row, margin = _worst(breach, slack)
        summary = (
            f"H is {-breach[row]:z.3g} in state {show(states[row])}, the worst of {len(states):,}, "
            f"where it must be at least {-slack[row]:z.3g}."
        )
        evidence = {"state": states[row], "value": -breach[row], "margin": margin}
        return Check("hamiltonian", margin >= -_ROUNDING, summary, evidence)

    def boundaries(self) -> Check:
        """A blocked jump v must not raise the likelihood ratio: ⟨DW, v⟩ ≤ max(H, 0)."""
        model, states = self.problem.model.jump_chain(), self.survey.states
        if model is None:
            return Check("boundaries", None, "No jump is blocked here. H covers the boundaries.")
        stays = (model.targets(states) == states[:, None]).all(axis=2)
        rows, jumps = (stays & (model.probabilities(states) > 0)).nonzero()
        if not len(rows):
            return Check("boundaries", None, "No jump is blocked in the states that were seen.")
        states, vectors = states[rows], model.vectors[jumps]
        breach, slack = self._breach(
            states,
            lambda slopes: row_dot(slopes, vectors) + np.minimum(model.log_mgf(states, -slopes), 0),
            0.5,
        )
        row, margin = _worst(breach, slack)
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
        exits, level = self.survey.exits, self.problem.level
        if not len(exits):
            return Check("overflow value", None, "No state in the overflow set was reached.")
        values = self.subsolution.value(exits / level)
        row, margin = _worst(values, np.full(len(exits), self._largest_tilt() / level))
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
        level = self.problem.level
        rate, fall = -log_p / level, self._fall()
        least = rate - self.allowance(log_p) - (2 + math.log(level)) / level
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

    def allowance(self, log_p: float) -> float:
        """How far mollification may leave W(start) short of the decay rate."""
        rate = -log_p / self.problem.level
        if isinstance(self.subsolution, SoftMin):
            highest = max(map(self._at_start, self.subsolution.pieces))
            return min(highest - self._at_start(self.subsolution), rate / 2)
        return 0.0 if isinstance(self.subsolution, Affine) else rate / 4

    def _fall(self) -> float:
        ends = self.subsolution.value(self.survey.exits / self.problem.level)
        return self._at_start(self.subsolution) - (float(ends.max()) if len(ends) else 0.0)

    def _at_start(self, subsolution: Subsolution) -> float:
        return float(subsolution.value(self.problem.starts[0] / self.problem.level).min())

    def _largest_tilt(self) -> float:
        slopes = self.subsolution.gradient(self.survey.states / self.problem.level)
        return float(np.nan_to_num(abs(slopes)).max())

    def _breach(
        self, states: Array, condition: Callable[[Array], Array], share: float
    ) -> tuple[Array, Array]:
        """By how much DW breaches a condition in each state, and how much of that is slack."""
        subsolution, x = self.subsolution, states / self.problem.level
        breach = condition(subsolution.gradient(x)).round(12)
        if not isinstance(subsolution, SoftMin):
            slack = 0.0 if isinstance(subsolution, Affine) else share * self._largest_tilt()
            return breach, np.full(len(states), slack)
        weights = subsolution.weights(x)
        leaks = weights * np.array([condition(p.gradient(x)) for p in subsolution.pieces]).T
        # Of pieces that tie for least, the one that does best is held to the condition.
        tied = weights >= weights.max(axis=1)[:, None] * (1 - _ROUNDING)
        leaks[np.arange(len(x)), np.where(tied, leaks, np.inf).argmin(axis=1)] = 0.0
        curved = weights @ [not isinstance(piece, Affine) for piece in subsolution.pieces]
        slack = np.nan_to_num(leaks).clip(0).sum(axis=1) + curved * share / 5 * self._largest_tilt()
        return breach, slack.round(12)


def _worst(breach: Array, slack: Array) -> tuple[int, float]:
    """The row with the least margin, or if all have enough, that with the largest breach."""
    margins = np.nan_to_num(slack - breach, nan=-np.inf)
    row = int(margins.argmin() if margins.min() < -_ROUNDING else breach.argmax())
    return row, float(margins[row])
