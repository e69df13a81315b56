"""One scheme on one problem: what it builds, and what a short run and an exact solve say of it."""

import math
from functools import cached_property
from typing import Any

import attrs

from isframework.base.budget import checkpoint
from isframework.estimation import preparation
from isframework.estimation.clocks.twist import Twist
from isframework.estimation.diagnostics import cheap_moments
from isframework.estimation.estimation import sample as run_scheme
from isframework.estimation.mean_ratio import has_own_ratios
from isframework.measures.measure import ChangeOfMeasure, HTransform
from isframework.measures.sampler import Sampler
from isframework.measures.subsolution import Subsolution
from isframework.measures.tilts import Tilt
from isframework.models.capabilities import is_on_clocks
from isframework.questions.overflow import Overflow
from isframework.questions.problem import Problem
from isframework.schemes.results import Estimate
from isframework.schemes.scheme import Scheme
from isframework.schemes.settings import Settings
from isframework.solver.moments import Moments
from isframework.verification.forms import LatticeSubsolution

SOLVE_WORK, _SAMPLE_WORK = 3.0, 0.6
_PYTHON_PATIENCE = 15


@attrs.frozen(slots=False)
class Subject:
    """Each part is worked out when it is first asked for, and kept."""

    problem: Problem
    scheme: Scheme
    """As the user gave it, so that it can be tuned for another level too."""
    seed: int
    rel_error: float | None = None
    """Its sample may stop at this error."""

    @cached_property
    def tuned(self) -> Scheme:
        return preparation.tuned(self.problem, self.scheme, self.seed)

    @cached_property
    def built(self) -> ChangeOfMeasure | Sampler:
        return self.tuned.build(self.problem)

    @cached_property
    def part(self) -> "Subject":
        """The trial on what the scheme itself is handed: as a rule, the question's rare part."""
        scheme = self.tuned
        if isinstance(scheme, preparation.ByRarePart):
            if scheme.tunings:
                return Subject(*scheme.tunings[-1], self.seed)
            scheme = scheme.scheme
        problem = preparation.part_for(self.problem, scheme)
        return self if problem is self.problem else Subject(problem, scheme, self.seed)

    @property
    def is_overflow(self) -> bool:
        """Whether the answer is the chance that a path reaches a set."""
        return isinstance(self.problem.event, Overflow) and self.problem.event.ask == "overflow"

    @cached_property
    def measure(self) -> ChangeOfMeasure | None:
        """The change of measure, which may be the one that a sampler's steps follow."""
        found = self.built.measure if isinstance(self.built, Sampler) else self.built
        found = found.stepped() if isinstance(found, Twist) else found
        return found if isinstance(found, ChangeOfMeasure) else None

    @property
    def is_in_python(self) -> bool:
        """Whether the steps of its measure are a model's handlers, which are slow to walk."""
        return self.measure is not None and is_on_clocks(self.measure.problem.model)

    @cached_property
    def subsolution(self) -> Subsolution | None:
        if isinstance(self.measure, Twist):
            return self.measure.subsolution
        if self.measure is None or not self.is_overflow:
            return None
        if isinstance(self.measure, Tilt):
            return self.measure.subsolution
        if isinstance(self.measure, HTransform):
            guess = self.measure.log_h
            return guess if isinstance(guess, Subsolution) else LatticeSubsolution(self.measure)
        return self.tuned.subsolution(self.problem)

    @cached_property
    def solved(self) -> Moments | None:
        """The exact moments, if they are cheap. Those of a sampler's measure are not its own."""
        if not self.is_overflow or isinstance(self.built, Sampler):
            return None
        solved = cheap_moments(self.built, SOLVE_WORK)
        checkpoint()  # A solve that ran out of time must not pass for one that is too large.
        return solved

    @cached_property
    def sample(self) -> Estimate:
        checkpoint(f"Sampling {self.scheme.name}")
        limits: dict[str, Any] = {"runs": 2_000_000, "max_work": _SAMPLE_WORK, "max_seconds": 30}
        if self.rel_error:
            limits |= {"runs": None, "rel_error": self.rel_error}
        if self.is_in_python and has_own_ratios(self.built):
            limits["max_work"] *= _PYTHON_PATIENCE
        settings = Settings(seed=self.seed, exact_check=False, **limits)
        result = run_scheme(self.problem, self.tuned, settings)
        if result.interrupted:
            raise KeyboardInterrupt
        checkpoint()
        return result

    @property
    def log_value(self) -> float | None:
        """The natural logarithm of the answer, solved or else sampled."""
        if self.solved:
            return self.solved.first.log
        return None if self.sample.log10_value is None else self.sample.log10_value * math.log(10)

    @property
    def error_per_run(self) -> float | None:
        if self.solved:
            return self.solved.rel_error_per_run
        return self.sample.rel_error and self.sample.rel_error * math.sqrt(self.sample.runs)
