"""Checks on the estimator as a whole: its mean, its variance and its efficiency."""

import contextlib
import math
from functools import cached_property
from typing import Any

import attrs

from isframework.base.errors import InputError, SolverError
from isframework.chain.answers import LN_10, solve_exactly
from isframework.chain.moments import Moments
from isframework.chain.work import solving_work
from isframework.measures.measure import ChangeOfMeasure, OriginalLaw
from isframework.measures.sampler import Sampler
from isframework.questions.problem import Problem
from isframework.schemes.check import Check
from isframework.schemes.documents import scientific
from isframework.schemes.results import Estimate
from isframework.schemes.scheme import Plain, Scheme
from isframework.schemes.settings import Settings
from isframework.simulation.diagnosis import cheap_moments
from isframework.simulation.estimation import sample as run_scheme

NAMES = ("agreement", "variance", "efficiency")
_SOLVE_WORK, _SAMPLE_WORK = 3.0, 0.6


@attrs.frozen(slots=False)
class Accuracy:
    problem: Problem
    scheme: Scheme
    """As the user gave it, so that it can be tuned for a lower level too."""
    tuned: Scheme
    built: ChangeOfMeasure | Sampler
    seed: int

    @cached_property
    def solved(self) -> Moments | None:
        return cheap_moments(self.built, _SOLVE_WORK)

    @cached_property
    def sample(self) -> Estimate:
        return self._estimate(self.problem, self.tuned)

    @property
    def log_p(self) -> float | None:
        if self.solved:
            return self.solved.first.log
        return None if self.sample.log10_p is None else self.sample.log10_p * LN_10

    @property
    def error_per_run(self) -> float | None:
        if self.solved:
            return self.solved.rel_error_per_run
        return self.sample.rel_error and self.sample.rel_error * math.sqrt(self.sample.runs)

    def agreement(self) -> Check:
        """Against an exact solve or plain Monte Carlo, at a lower level if that is needed."""
        problem = self.problem
        while problem.level > 1 and not problem.event.foregone(problem.model):
            with contextlib.suppress(SolverError):
                if check := self._agreement(problem):
                    return check
            try:
                problem = problem.at_level(min(problem.level // 2, 32))
            except InputError:
                break
        reason = "At no level were there both a reference value and an error bar to believe."
        return Check("agreement", None, reason)

    def variance(self) -> Check:
        sample, error = self.sample, self.error_per_run
        evidence = {"rel_error_per_run": error, "exact": self.solved is not None}
        if self.solved and error == math.inf:
            return Check("variance", False, "The exact variance is infinite.", evidence)
        if self.solved:
            summary = f"The variance is finite: the exact error per run is {error:.4g}."
            return Check("variance", True, summary, evidence)
        if sample.hits < 200:
            reason = (
                f"There is no exact variance, and {sample.hits} hits are too few to show a tail."
            )
            return Check("variance", None, reason)
        index = (
            "" if sample.tail_index is None else f" Their tail index is {sample.tail_index:.2f}."
        )
        heavy = sample.status == "unreliable"
        summary = (
            f"With no exact variance, the weights look {'heavy' if heavy else 'light'}-tailed."
        )
        evidence |= {"tail_index": sample.tail_index}
        return Check("variance", not heavy, summary + index, evidence)

    def efficiency(self, allowance: float) -> Check:
        """The error per run may grow like N, and by what mollification takes off W(start)."""
        error, level = self.error_per_run, self.problem.level
        if isinstance(self.built, OriginalLaw):
            return Check("efficiency", None, "Plain Monte Carlo does not set out to be efficient.")
        if error is None or not (self.solved or self.sample.hits >= 30):
            return Check("efficiency", None, "There were too few hits to measure the error.")
        allowed = (10 + level) * math.exp(min(level * allowance, 600))
        summary = (
            f"The {'exact' if self.solved else 'measured'} error per run is {error:.4g}. An "
            f"efficient scheme has at most {allowed:.4g} at this level."
        )
        evidence = {"rel_error_per_run": error, "margin": allowed - error}
        return Check("efficiency", error <= allowed, summary, evidence)

    def _agreement(self, problem: Problem) -> Check | None:
        if solving_work(problem) <= _SOLVE_WORK:
            solved = solve_exactly(problem, max_work=_SOLVE_WORK)
            source, log10_p, error = "the exact value", solved.log10_p or 0.0, 1e-6
        elif (self.log_p or 0.0) * problem.level / self.problem.level < math.log(1e-4):
            return None
        else:
            plain = self._estimate(problem, Plain(), self.seed + 1)
            if plain.hits < 4000 or plain.log10_p is None:
                return None
            source, log10_p, error = "plain Monte Carlo", plain.log10_p, plain.rel_error or 0.0

        own = problem is self.problem
        sample = self.sample if own else self._estimate(problem, self.scheme)
        if sample.log10_p is None or sample.rel_error is None or log10_p == -math.inf:
            return None
        ratio = 10 ** min(sample.log10_p - log10_p, 100)
        spread = sample.rel_error * max(ratio, 1)
        if own and self.solved:
            spread = max(spread, (self.error_per_run or 0.0) / math.sqrt(sample.runs))
        if spread > 0.1 * max(ratio, 1) or sample.status == "unreliable":
            return None
        errors = (ratio - 1) / math.hypot(spread, error)
        summary = (
            f"{'The' if own else f'At level {problem.level} the'} estimate {sample.p} is "
            f"{abs(errors):.1f} standard errors from {source}, {scientific(log10_p)}."
        )
        evidence = {"level": problem.level, "p": sample.p, "reference": scientific(log10_p)}
        return Check("agreement", abs(errors) < 5, summary, evidence | {"z": errors}, True)

    def _estimate(self, problem: Problem, scheme: Scheme, seed: int | None = None) -> Estimate:
        limits: dict[str, Any] = {"runs": 2_000_000, "max_work": _SAMPLE_WORK, "max_seconds": 30}
        seed = self.seed if seed is None else seed
        return run_scheme(problem, scheme, Settings(seed=seed, exact_check=False, **limits))
