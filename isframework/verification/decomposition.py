"""Adds up the terms of the decomposition along paths, and checks them against the sampler."""

import numpy as np

from isframework.base.arrays import Array, row_dot, show
from isframework.measures.checks import Check
from isframework.measures.decomposition import Decomposition
from isframework.measures.subsolution import Subsolution
from isframework.models.model import Step
from isframework.questions.problem import Problem
from isframework.verification.forms import Form

TOLERANCE = 1e-9


class Ledger:
    """Adds up the terms as paths are walked, supposing that the measure has this form."""

    def __init__(self, problem: Problem, subsolution: Subsolution, form: Form, runs: int) -> None:
        self.problem, self.subsolution, self.form = problem, subsolution, form
        names = "log_ratio", "curvature", "blocked", "hamiltonian", "steps"
        self.sums = {name: np.zeros(runs) for name in names}
        self.start_value, self.end_value = np.zeros((2, runs))
        self.least = np.full(runs, np.inf)
        self.breach, self.state = -np.inf, problem.starts[0][0]
        """The most by which one step missed its terms, and the state that it was taken from."""

    @property
    def fits(self) -> bool:
        """Whether every step so far had the likelihood ratio that the form gives it."""
        return self.breach <= TOLERANCE

    def add(self, runs: Array, states: Array, step: Step) -> None:
        problem, subsolution, form = self.problem, self.subsolution, self.form
        before, after = (subsolution.value(z / problem.level) for z in (states, step.states))
        cumulant = form.cumulant(problem, subsolution, states)
        self.least[runs] = np.minimum(self.least[runs], -cumulant)
        if form.name == "mixture":
            cumulant = form.mixed_cumulant(problem, subsolution, states)
        rise, change = problem.level * (after - before), step.states - states
        curvature = blocked = np.zeros(len(states))
        if form.is_tilt:
            gradient = subsolution.gradient(states / problem.level)
            curvature = row_dot(gradient, change) - rise
            blocked = row_dot(gradient, step.increments - change) * form.tilts_blocked

        first = self.sums["steps"][runs] == 0
        self.start_value[runs[first]], self.end_value[runs] = before[first], after
        entries = step.log_ratios, curvature, blocked, cumulant, np.ones(len(runs))
        for sums, values in zip(self.sums.values(), entries, strict=True):
            sums[runs] += values

        excess = step.log_ratios - (rise + curvature + blocked + cumulant)
        breach = np.nan_to_num(excess if form.name == "mixture" else abs(excess), nan=np.inf)
        if breach.max() > self.breach:
            self.breach, self.state = float(breach.max()), states[breach.argmax()]

    def keep(self, runs: Array) -> None:
        self.sums = {name: sums[runs] for name, sums in self.sums.items()}
        self.start_value, self.end_value = self.start_value[runs], self.end_value[runs]
        self.least = self.least[runs]

    def close(self, overflowed: Array) -> Decomposition:
        return Decomposition(
            log_ratio=self.sums["log_ratio"],
            endpoints=self.problem.level * (self.end_value - self.start_value),
            curvature=self.sums["curvature"],
            blocked=self.sums["blocked"],
            hamiltonian=self.sums["hamiltonian"],
            is_mixture=self.form.name == "mixture",
            steps=self.sums["steps"].astype(int),
            overflowed=overflowed,
            start_value=self.start_value,
            end_value=self.end_value,
            least_hamiltonian=self.least,
        )

    def check(self, paths: Decomposition, ratios_confirmed: bool) -> Check:
        """A mismatch casts doubt on the likelihood ratios, unless other checks confirmed them."""
        gaps = paths.log_ratio - paths.total
        gap = float(np.nan_to_num(gaps if paths.is_mixture else abs(gaps), nan=np.inf).max())
        rounding = 1e-15 * paths.steps.max() * abs(paths.endpoints).max()  # On very long paths.
        passed, shares = self.fits and gap <= TOLERANCE + rounding, paths.shares()
        evidence = {
            "form": self.form.name,
            "tilts_blocked": self.form.tilts_blocked,
            "paths": len(gaps),
            "largest_gap": gap,
            "largest_step_gap": self.breach,
            "state": self.state,
            "variance_shares": shares,
        }
        if passed:
            return Check("decomposition", True, self._success(gap, shares), evidence, True)
        summary = (
            f"The sampler's log L {'exceeds' if paths.is_mixture else 'differs from'} the sum of "
            f"the terms by up to {gap:.3g}. The worst step is off by {self.breach:.3g}, in state "
            f"{show(self.state)}. Look for a missing normaliser or self-loop."
        )
        if ratios_confirmed:
            summary = (
                "The likelihood ratios are right, but the measure is neither a tilt by DW nor the "
                f"h-transform by W. It departs most in state {show(self.state)}."
            )
        evidence["conclusive"] = False
        return Check("decomposition", False, summary, evidence, about_bias=not ratios_confirmed)

    def _success(self, gap: float, shares: dict[str, float]) -> str:
        count = f"{len(self.least):,} paths"
        summary = f"The four terms sum to the log likelihood ratio on {count}, to {gap:.1e}."
        if self.form.name == "mixture":
            summary = f"Every step of {count} obeys the mixture's inequality."
        if not self.form.is_tilt:
            summary += " The measure is the h-transform by exp(−N W)."
        elif not self.form.tilts_blocked:
            summary += " Blocked jumps are left untilted."
        if driver := max(shares, key=shares.__getitem__, default=None):
            summary += f" The {driver} term drives its variance ({shares[driver]:.0%})."
        return summary
