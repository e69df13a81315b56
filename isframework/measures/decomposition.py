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

from isframework.base.arrays import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TERMS = ("endpoints", "curvature", "blocked", "hamiltonian")


@attrs.frozen(eq=False, kw_only=True)
class Decomposition:
    """The log likelihood ratios of some paths, term by term. `Verification.paths` is one.

    Each array has one entry a path. A path that was cut short counts as far as it got.

    Attributes:
        log_ratio: log L, as the sampler reported it.
        endpoints: N times the change in W from the first state to the last.
        curvature: What the gradient misses of the change in W, summed over the steps.
        blocked: What the tilts of blocked jumps add. It is 0 if they are left untilted.
        hamiltonian: −Σ H. For a mixture, H is the average over the pieces.
        is_mixture: Whether the measure is a mixture, for which the terms only bound log L.
        steps: The length of the path.
        overflowed: Whether it reached the set.
        start_value: W in its first state.
        end_value: W in its last.
        least_hamiltonian: The least H(Z, DW) along it.
    """

    log_ratio: Array
    endpoints: Array
    curvature: Array
    blocked: Array
    hamiltonian: Array
    is_mixture: bool

    steps: Array
    overflowed: Array
    start_value: Array
    end_value: Array
    least_hamiltonian: Array

    @property
    def total(self) -> Array:
        """The sum of the four terms."""
        total: Array = self.endpoints + self.curvature + self.blocked + self.hamiltonian
        return total

    def terms(self) -> dict[str, Array]:
        """Return the terms by name. For a mixture, "mixing" is log L less their sum."""
        terms = {name: getattr(self, name) for name in TERMS}
        return terms | {"mixing": self.log_ratio - self.total} if self.is_mixture else terms

    def shares(self) -> dict[str, float]:
        """Return each term's covariance with log L over the variance of log L, on overflows."""
        logs = self.log_ratio[self.overflowed]
        if len(logs) < 2 or logs.std() < 1e-9:
            return {}
        return {
            name: float(np.cov(term[self.overflowed], logs)[0, 1] / logs.var(ddof=1))
            for name, term in self.terms().items()
        }

    def plot(self) -> "Figure":
        """Return a figure of each term against log L on overflows, with its share."""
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
