"""The log likelihood ratio of a path, split into four terms.

With X = Z / N and H(z, α) = −K(z, −α), a path under the tilt by −DW has

    log L = N (W(X_end) − W(X_0))     endpoints
          + Σ (⟨DW, ΔZ⟩ − N ΔW)       curvature
          + Σ ⟨DW, V − ΔZ⟩            blocked jumps
          − Σ H(Z, DW)                Hamiltonian

The left side comes from the sampler. Each term on the right comes from the model and W alone.
"""

from typing import TYPE_CHECKING

import attrs
import numpy as np

from isframework.arrays import Array, row_dot, show
from isframework.check import Check
from isframework.model import Model, Step
from isframework.problem import Problem
from isframework.subsolution import Subsolution, as_soft_min

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TERMS = ("endpoints", "curvature", "blocked", "hamiltonian")
TOLERANCE = 1e-9


@attrs.frozen(eq=False, kw_only=True)
class Decomposition:
    """Arrays with one entry a path. A path that was cut short counts as far as it got."""

    log_ratio: Array
    """log L, as the sampler reported it."""
    endpoints: Array
    curvature: Array
    blocked: Array
    hamiltonian: Array
    """−Σ H. For a mixture, H is the average over the pieces, and the terms only bound log L."""
    is_mixture: bool

    steps: Array
    overflowed: Array
    start_value: Array
    end_value: Array
    least_hamiltonian: Array
    """The least H(Z, DW) along the path."""

    @property
    def total(self) -> Array:
        """The sum of the four terms."""
        total: Array = self.endpoints + self.curvature + self.blocked + self.hamiltonian
        return total

    def terms(self) -> dict[str, Array]:
        """The terms by name. For a mixture, "mixing" is how far log L stays below their sum."""
        terms = {name: getattr(self, name) for name in TERMS}
        return terms | {"mixing": self.log_ratio - self.total} if self.is_mixture else terms

    def shares(self) -> dict[str, float]:
        """Each term's covariance with log L over the variance of log L, on overflow paths."""
        logs = self.log_ratio[self.overflowed]
        if len(logs) < 2 or logs.std() < 1e-9:
            return {}
        return {
            name: float(np.cov(term[self.overflowed], logs)[0, 1] / logs.var(ddof=1))
            for name, term in self.terms().items()
        }

    def plot(self) -> "Figure":
        """Each term against log L on the paths that overflow, with its share of the variance."""
        from matplotlib.figure import Figure

        terms, shares = self.terms(), self.shares()
        shown = self.overflowed if self.overflowed.any() else ~self.overflowed
        figure = Figure(figsize=(2.3 * len(terms), 3.2), layout="constrained")
        panels = figure.subplots(1, len(terms), sharey=True)
        driver = max(shares, key=shares.__getitem__, default=None)
        for axes, (name, term) in zip(panels, terms.items(), strict=True):
            colour = "C3" if name == driver else "C0"
            centred = term[shown] - term[shown].mean()
            axes.scatter(self.log_ratio[shown], centred, s=6, alpha=0.5, color=colour, linewidths=0)
            share = f"\n{shares[name]:z.0%} of the variance" if shares else ""
            axes.set_title(f"{name}, mean {term[shown].mean():z.3g}{share}", fontsize=9)
            axes.set_xlabel("log L")
            axes.locator_params(axis="x", nbins=3)
        panels[0].set_ylabel("term, less its mean")
        return figure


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
