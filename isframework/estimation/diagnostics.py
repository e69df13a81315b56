"""Decides how large the error is, whether that can be believed, and when to stop."""

import math

import attrs

from isframework.base.errors import NotApplicableError, SolverError
from isframework.estimation.tally import Tally
from isframework.estimation.time_scales import Rarity
from isframework.measures.checks import Check, Reference, agreement
from isframework.measures.means import Means, Value
from isframework.measures.measure import ChangeOfMeasure, has_law
from isframework.measures.sampler import Sampler
from isframework.questions.problem import Problem
from isframework.schemes.results import Exact
from isframework.schemes.scheme import Claim
from isframework.solver.answers import solve_exactly
from isframework.solver.moments import Moments, moments
from isframework.solver.work import solving_work

MIN_EFFECTIVE_SIZE = 30
"""Below this the mean is too skewed for a normal interval."""

_LEAST_SUMS = 30  # Of runs that are sums already, and so nearly normal.


def cheap_moments(built: ChangeOfMeasure | Sampler, work: float = 0.5) -> Moments | None:
    """The exact moments, if there are any and the probability takes under `work` seconds."""
    if not (isinstance(built, ChangeOfMeasure) and has_law(built)):
        return None
    if built.problem.functional.reward or solving_work(built.problem) > work:
        return None
    try:
        return moments(built.problem, built, 1e-4, int(work * 1e6), 4 * work)
    except (SolverError, NotApplicableError):
        return None


def cheap_answer(problem: Problem, work: float = 0.2) -> Exact | None:
    """The exact answer, if there is one that takes under `work` seconds."""
    try:
        if solving_work(problem) > work:
            return None
        return solve_exactly(problem, None, 1e-5, int(work * 2e6), 4 * work)
    except (SolverError, NotApplicableError):
        return None


def failed_guards(sampler: Sampler, means: Means | None) -> list[Check]:
    """Those of a sampler's guards that speak against it."""
    checks = [
        agreement(means.mean, guard) if means and isinstance(guard, Reference) else guard
        for guard in sampler.guards(means)
    ]
    return [check for check in checks if isinstance(check, Check) and check.passed is False]


@attrs.frozen(eq=False)
class Diagnostics:
    """Weighs a sample against what else is known of the scheme."""

    sampler: Sampler
    """It may have a formula that turns the sample into the answer, and guards of its own."""
    exact_error: float | None = None
    """The exact error per run."""
    exact_log_p: float | None = None
    claim: Claim = Claim.MEASURED
    """With none, the tail must be shown to be light."""
    rarest: Rarity = attrs.field(factory=Rarity)
    """The jump of the model that a run meets least."""
    widening: float = 1.0
    """What the error bar is multiplied by, to allow for a tail that is slightly too heavy."""

    def allowing_for_tail(self, tally: Tally, target: float) -> "Diagnostics":
        """Widen the bar in place of doubting it, where the tail is mild and the sample is large.

        Up to an index of 0.7 the mean still converges at a practical rate (Vehtari et al., 2024).
        """
        if self.exact_error is not None or tally.total < 1000 or tally.squares >= 200:
            return self
        wider = attrs.evolve(self, widening=4.0)
        is_mild = 0.5 < (tally.tail_index() or 0.0) < 0.7
        return wider if is_mild and wider.answer(tally).rel_error <= target else self

    def answer(self, tally: Tally) -> Value:
        return self.sampler.conclude(self.means(tally)) if tally.hits else tally.means.mean

    def means(self, tally: Tally) -> Means:
        """The sample's, with a larger error if more is known than the sample shows."""
        widening, least = self.widening, 1 / tally.runs  # One more run could always have missed.
        if self.exact_error is not None and self.exact_error < math.inf:
            least = max(self.exact_error / math.sqrt(tally.runs), 1e-9)
        elif self.sampler.runs_are_sums:  # Student's 95% interval, over the normal one.
            widening, least = widening * (1 + 1.21 / max(tally.runs - 2, 0.2)), 1e-9
        covariance = tally.means.covariance.copy()
        covariance[0, 0] += max(least**2 - tally.rel_error**2, 0.0) * tally.averages[0] ** 2
        return attrs.evolve(tally.means, covariance=covariance * widening**2)

    def shortfall(self, tally: Tally) -> float:
        """By what factor the sample must grow before it may stop on its own error."""
        runs, size = (_LEAST_SUMS, 20) if self.sampler.runs_are_sums else (0, 200)
        runs = max(runs, self.sampler.least_runs)
        return max(runs / tally.runs, size / tally.effective_size) if tally.hits else math.inf

    def too_few(self, tally: Tally) -> str | None:
        """Why the sample is too small to have an error bar, if it is."""
        if not tally.runs:
            return "No run finished, so there is no estimate. The paths may be very long."
        if not tally.hits:
            return f"No run of {tally.runs:,} reached the event, so there is no estimate."
        if tally.effective_size < (10 if self.sampler.runs_are_sums else MIN_EFFECTIVE_SIZE):
            return (
                f"The effective sample size is only {tally.effective_size:.1f}, from "
                f"{tally.hits:,} hits, which is too few for an error bar."
            )
        return None

    def doubt(self, tally: Tally) -> str | None:
        """Why the error bar is misleading, if it is."""
        if self.exact_error == math.inf:
            return "The scheme has infinite variance on this problem, so no error bar holds."
        if not tally.hits:
            return None
        if failed := failed_guards(self.sampler, self.means(tally)):
            return failed[0].summary
        if not (check := self.rarest.check(tally.means)).passed:
            return check.summary
        return self._of_the_weights(tally) or self._against_exact(tally)

    def _of_the_weights(self, tally: Tally) -> str | None:
        if self.exact_error is not None:
            error = self.exact_error / math.sqrt(tally.runs)
            if error <= max(0.05, 2 * tally.rel_error):
                return None
            return (
                f"The exact relative error is {error:.3g}, though the sample shows "
                f"{tally.rel_error:.3g}: the paths that carry the variance have not been seen."
            )
        if self.claim is Claim.MISLEADING:
            return "The scheme is known to be inefficient here, and its error bar to be too small."
        if self.sampler.runs_are_sums and tally.runs < 1000:
            return _outlier(tally)
        index = tally.tail_index()
        # Clustered weights can fit a large index, but then no single one moves the variance.
        if index is None or tally.squares >= 200 or self.widening > 1:
            return None
        if index > 0.5:
            return (
                f"The weights are heavy-tailed (Pareto index {index:.2f}, above 0.5), so the "
                "estimate is likely too low and its error bar too small."
            )
        error = 1.5 / math.sqrt(tally.tail_size)  # Of the index, were it 0.5.
        if self.claim is Claim.NONE and self.exact_log_p is None and index + 1.645 * error > 0.5:
            return (
                f"The weights may be heavy-tailed (Pareto index {index:.2f} ± {error:.2f}, with a "
                "limit of 0.5), and the scheme claims nothing here. The estimate may be too low."
            )
        return None

    def _against_exact(self, tally: Tally) -> str | None:
        if self.exact_log_p is None:
            return None
        exact = Reference("the exact value", Value(self.exact_log_p), remedy="Run `isf verify`.")
        check = agreement(self.answer(tally), exact)
        return None if check.passed else check.summary


def _outlier(tally: Tally) -> str | None:
    """A few sums are too few to fit a tail to, but one may stand out from the rest."""
    excess = 1 - float(tally.averages[0])
    if tally.runs < _LEAST_SUMS or excess**2 <= 0.4 * tally.scatter[0, 0] + 1e-18:
        return None
    return (
        f"One of {tally.runs:,} runs makes {excess**2 / tally.scatter[0, 0]:.0%} of the variance. "
        "The weights are heavy-tailed, so the estimate is likely too low."
    )


@attrs.define
class StoppingRule:
    """Stops at a relative error, but not on a lucky stretch.

    The target must hold without a break while the sample grows by a tenth, once it is large
    enough. A sample in doubt is doubled, up to three times, in case its tail settles.
    """

    diagnostics: Diagnostics
    target: float
    step_cost: float
    _due: float = math.inf
    _doublings: int = 0

    def reached(self, tally: Tally) -> bool:
        return self.diagnostics.shortfall(tally) <= 1 and self._error(tally) <= self.target

    def progress(self, tally: Tally) -> float:
        if self._due < math.inf:
            return min(tally.runs / self._due, 1.0)
        return min((self.target / max(self._error(tally), 1e-12)) ** 2 / 1.1, 1.0)

    def should_stop(self, tally: Tally) -> bool:
        if not self.reached(tally):
            if self._doublings and tally.runs >= self._due and self.diagnostics.doubt(tally):
                return self._double(tally)
            self._due = self._due if self._doublings else math.inf
            return self._hopeless(tally) and tally.steps * self.step_cost > 2
        if self._due == math.inf:
            self._due = 1.1 * tally.runs
        if tally.runs < self._due:
            return False
        return self._hopeless(tally) or not self.diagnostics.doubt(tally) or self._double(tally)

    def _double(self, tally: Tally) -> bool:
        self._doublings, self._due = self._doublings + 1, 2 * tally.runs
        return self._doublings > 3

    def _error(self, tally: Tally) -> float:
        return (
            tally.rel_error if self._hopeless(tally) else self.diagnostics.answer(tally).rel_error
        )

    def _hopeless(self, tally: Tally) -> bool:
        """Whether the result is in doubt, and an hour of further runs would not change that."""
        known, affordable = (
            self.diagnostics,
            3600 * tally.runs / (self.step_cost * tally.steps + 1e-9),
        )
        if known.exact_error is not None:
            return known.exact_error > 0.05 * math.sqrt(affordable) and bool(known.doubt(tally))
        if known.rarest.needed > affordable and not known.rarest.check(tally.means).passed:
            return bool(tally.hits)
        return known.claim is Claim.MISLEADING or bool(failed_guards(known.sampler, None))
