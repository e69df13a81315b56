"""Adds up the terms of the decomposition along paths, and checks them against the sampler."""

from typing import TYPE_CHECKING

import numpy as np

from isframework.base.arrays import Array, row_dot, show
from isframework.measures.decomposition import Decomposition
from isframework.measures.subsolution import Subsolution, as_soft_min
from isframework.models.model import Model, Step
from isframework.questions.problem import Problem
from isframework.schemes.check import Check

if TYPE_CHECKING:
    pass

TOLERANCE = 1e-9


class Ledger:
    """Adds up the terms as paths are walked, for the gradient form and the mixture form alike."""

    def __init__(self, problem: Problem, subsolution: Subsolution, runs: int) -> None:
        self.problem, self.subsolution = problem, subsolution
        names = "log_ratio", "curvature", "blocked", "hamiltonian", "mixed", "steps"
        self.sums = {name: np.zeros(runs) for name in names}
        self.start_value, self.end_value = np.zeros((2, runs))
        self.least = np.full(runs, np.inf)
        self.worst: dict[bool, tuple[float, Array]] = {}
        """For each form, the largest breach in one step, and the state that it was taken from."""

    def add(self, runs: Array, states: Array, step: Step) -> None:
        level, model, subsolution = self.problem.level, self.problem.model, self.subsolution
        gradient = subsolution.gradient(states / level)
        before, after = subsolution.value(states / level), subsolution.value(step.states / level)
        change = step.states - states
        hamiltonian = -model.log_mgf(states, -gradient)
        mixed = _mixed_hamiltonian(model, subsolution, states, level)

        first = self.sums["steps"][runs] == 0
        self.start_value[runs[first]], self.end_value[runs] = before[first], after
        self.least[runs] = np.minimum(self.least[runs], hamiltonian)
        for name, values in [
            ("log_ratio", step.log_ratios),
            ("curvature", row_dot(gradient, change) - level * (after - before)),
            ("blocked", row_dot(gradient, step.increments - change)),
            ("hamiltonian", -hamiltonian),
            ("mixed", -mixed),
            ("steps", 1),
        ]:
            self.sums[name][runs] += values

        excess = step.log_ratios - row_dot(gradient, step.increments)
        for is_mixture, breach in [(False, abs(excess + hamiltonian)), (True, excess + mixed)]:
            breach = np.nan_to_num(breach, nan=np.inf)
            if is_mixture not in self.worst or breach.max() > self.worst[is_mixture][0]:
                self.worst[is_mixture] = float(breach.max()), states[breach.argmax()]

    def close(self, overflowed: Array, is_mixture: bool | None) -> tuple[Decomposition, Check]:
        """The terms and their check. A measure of unknown form may be either."""
        if is_mixture is None:
            is_mixture = self.worst[False][0] > TOLERANCE >= self.worst[True][0]
        paths = Decomposition(
            log_ratio=self.sums["log_ratio"],
            endpoints=self.problem.level * (self.end_value - self.start_value),
            curvature=self.sums["curvature"],
            blocked=self.sums["blocked"],
            hamiltonian=self.sums["mixed" if is_mixture else "hamiltonian"],
            is_mixture=is_mixture,
            steps=self.sums["steps"].astype(int),
            overflowed=overflowed,
            start_value=self.start_value,
            end_value=self.end_value,
            least_hamiltonian=self.least,
        )
        return paths, _check(paths, *self.worst[is_mixture])


def _mixed_hamiltonian(model: Model, subsolution: Subsolution, states: Array, level: int) -> Array:
    soft_min, x = as_soft_min(subsolution), states / level
    pieces = np.array([-model.log_mgf(states, -piece.gradient(x)) for piece in soft_min.pieces])
    return row_dot(soft_min.weights(x), pieces.T)


def _check(paths: Decomposition, breach: float, state: Array) -> Check:
    gaps = paths.log_ratio - paths.total
    gap = float(np.nan_to_num(gaps if paths.is_mixture else abs(gaps), nan=np.inf).max())
    rounding = 1e-15 * paths.steps.max() * abs(paths.endpoints).max()  # Only on very long paths.
    passed = breach <= TOLERANCE and gap <= TOLERANCE + rounding
    count, shares = f"{len(gaps):,} paths", paths.shares()
    if not passed:
        summary = (
            f"The sampler's log L {'exceeds' if paths.is_mixture else 'differs from'}"
            f" the sum of the terms by up to {gap:.3g}. The worst step is off by {breach:.3g}, in "
            f"state {show(state)}. Look for a missing normaliser or self-loop."
        )
    elif paths.is_mixture:
        summary = f"Every step of {count} obeys the mixture's inequality."
    else:
        summary = f"The four terms sum to the log likelihood ratio on {count}, to {gap:.1e}."
    if passed and shares:
        driver = max(shares, key=shares.__getitem__)
        summary += f" The {driver} term drives its variance ({shares[driver]:.0%})."
    evidence = {
        "form": "mixture" if paths.is_mixture else "gradient",
        "paths": len(gaps),
        "largest_gap": gap,
        "largest_step_gap": breach,
        "state": state,
        "variance_shares": shares,
    }
    return Check("decomposition", passed, summary, evidence, about_bias=True)
