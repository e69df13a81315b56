"""Decides how large the error is, whether that can be believed, and when to stop."""

import math

import attrs

from isframework.base.errors import NotApplicableError, SolverError
from isframework.estimation.tally import Tally
from isframework.measures.measure import ChangeOfMeasure, has_law
from isframework.measures.sampler import Sampler
from isframework.questions.problem import Problem
from isframework.schemes.results import Exact
from isframework.solver.answers import solve_exactly
from isframework.solver.moments import Moments, moments
from isframework.solver.work import solving_work

MIN_EFFECTIVE_SIZE = 30
"""Below this the mean is too skewed for a normal interval."""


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


@attrs.frozen
class Judge:
    """Weighs a sample against what else is known of the scheme."""

    exact_error: float | None = None
    """The exact error per run."""
    exact_log_p: float | None = None
    misleading: bool = False
    """Whether the scheme itself says that its weights are heavy-tailed here."""
    unproven: bool = False
    """Whether the scheme claims nothing here, so that its tail must be shown to be light."""
    sampler: Sampler | None = None
    """It may have a formula that turns the sample into the answer, and a guard of its own."""
    widening: float = 1.0
    """What the error bar is multiplied by, to allow for a tail that is slightly too heavy."""

    def allowing_for_tail(self, tally: Tally, target: float) -> "Judge":
        """Widen the bar in place of doubting it, where the tail is mild and the sample is large.

        Up to an index of 0.7 the mean still converges at a practical rate (Vehtari et al., 2024).
        """
        if self.exact_error is not None or tally.runs * tally.mean < 1000 or tally.squares >= 200:
            return self
        wider = attrs.evolve(self, widening=4.0)
        is_mild = 0.5 < (tally.tail_index() or 0.0) < 0.7
        return wider if is_mild and wider.rel_error(tally) <= target else self

    def answer(self, tally: Tally) -> tuple[float, float]:
        """The logarithm of the answer, and its relative error."""
        sample = tally.log_mean, self._sample_error(tally)
        return self.sampler.conclude(*sample) if self.sampler and tally.hits else sample

    def rel_error(self, tally: Tally) -> float:
        return self.answer(tally)[1]

    def _sample_error(self, tally: Tally) -> float:
        """The sample's relative error, or the exact one if that is finite and larger."""
        if self.exact_error is None or self.exact_error == math.inf:
            # One more run could always have missed.
            return self.widening * max(tally.rel_error, 1 / tally.runs)
        return max(tally.rel_error, self.exact_error / math.sqrt(tally.runs), 1e-9)

    def too_few(self, tally: Tally) -> str | None:
        """Why the sample is too small to have an error bar, if it is."""
        if not tally.runs:
            return "No run finished, so there is no estimate. The paths may be very long."
        if not tally.hits:
            return f"No run of {tally.runs:,} reached the event, so there is no estimate."
        if tally.effective_size < MIN_EFFECTIVE_SIZE:
            return (
                f"The effective sample size is only {tally.effective_size:.1f}, from "
                f"{tally.hits:,} hits, which is too few for an error bar."
            )
        return None

    def doubt(self, tally: Tally) -> str | None:
        """Why the weights make the error bar misleading, if they do."""
        if self.exact_error == math.inf:
            return "The scheme has infinite variance on this problem, so no error bar holds."
        if not tally.hits:
            return None
        if self.sampler and (own := self.sampler.doubt(tally.log_mean, self._sample_error(tally))):
            return own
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
        if self.misleading:
            return "The scheme is known to be inefficient here, and its error bar to be too small."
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
        if self.unproven and self.exact_log_p is None and index + 1.645 * error > 0.5:
            return (
                f"The weights may be heavy-tailed (Pareto index {index:.2f} ± {error:.2f}, with a "
                "limit of 0.5), and the scheme claims nothing here. The estimate may be too low."
            )
        return None

    def _against_exact(self, tally: Tally) -> str | None:
        if self.exact_log_p is None:
            return None
        log_value, error = self.answer(tally)
        ratio = math.exp(min(log_value - self.exact_log_p, 100))
        if abs(ratio - 1) <= 4.5 * error * min(ratio, 1) + 1e-4:
            return None
        return (
            f"The estimate is {ratio:.4g} times the exact value, too many standard errors away. "
            "Run `isf verify` on the scheme."
        )


@attrs.define
class StoppingRule:
    """Stops at a relative error, but not on a lucky stretch.

    The target must hold without a break while the sample grows by a tenth, at an effective size of
    200 or more. A sample in doubt is doubled, up to three times, in case its tail settles.
    """

    judge: Judge
    target: float
    step_cost: float
    _due: float = math.inf
    _doublings: int = 0

    def reached(self, tally: Tally) -> bool:
        enough = self.judge.sampler is None or tally.runs >= self.judge.sampler.least_runs
        return enough and tally.effective_size >= 200 and self._error(tally) <= self.target

    def progress(self, tally: Tally) -> float:
        if self._due < math.inf:
            return min(tally.runs / self._due, 1.0)
        return min((self.target / self._error(tally)) ** 2 / 1.1, 1.0)

    def should_stop(self, tally: Tally) -> bool:
        if not self.reached(tally):
            if self._doublings and tally.runs >= self._due and self.judge.doubt(tally):
                return self._double(tally)
            self._due = self._due if self._doublings else math.inf
            return self._hopeless(tally) and tally.steps * self.step_cost > 2
        if self._due == math.inf:
            self._due = 1.1 * tally.runs
        if tally.runs < self._due:
            return False
        return self._hopeless(tally) or not self.judge.doubt(tally) or self._double(tally)

    def _double(self, tally: Tally) -> bool:
        self._doublings, self._due = self._doublings + 1, 2 * tally.runs
        return self._doublings > 3

    def _error(self, tally: Tally) -> float:
        return tally.rel_error if self._hopeless(tally) else self.judge.rel_error(tally)

    def _hopeless(self, tally: Tally) -> bool:
        """Whether the result is in doubt, and an hour of further runs would not change that."""
        judge = self.judge
        if judge.exact_error is None:
            return judge.misleading
        run_cost = self.step_cost * tally.steps / tally.runs
        return judge.exact_error > 0.05 * math.sqrt(3600 / run_cost) and bool(judge.doubt(tally))
