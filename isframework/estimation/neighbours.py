"""Answers to problems that differ a little from one that is answered, with no new training."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import attrs

from isframework.base.arrays import Rng
from isframework.base.budget import checkpoint
from isframework.base.errors import NotApplicableError, OutOfTimeError, SolverError
from isframework.engines.choice import sampler_for
from isframework.estimation.clocks.design import Design
from isframework.estimation.clocks.plain import PlainClocks
from isframework.estimation.clocks.scheme import OnClocks
from isframework.estimation.diagnostics import MIN_EFFECTIVE_SIZE
from isframework.estimation.preparation import ByRarePart, objection_to, whole
from isframework.estimation.rounds import Sample, extend, extend_by_work
from isframework.measures.means import Value
from isframework.questions.problem import Problem
from isframework.schemes.results import Estimate, Exact
from isframework.schemes.settings import Settings

_TOLERANCE, _ROUGH = 1e-8, 0.15


@attrs.frozen(eq=False, slots=False)
class Neighbours:
    """What a scheme learnt only steers its paths, so it is unbiased on any other problem too.

    Attributes:
        result: An answer that was solved for, or that still has its `origin`.
        settings: Those that it was found with.
        rng: The only source of randomness.
        exact: Solves a problem to a `tolerance`.
    """

    result: Estimate
    settings: Settings
    rng: Rng
    exact: Callable[..., Exact]

    @property
    def is_exact(self) -> bool:
        return self.result.origin is None or self.result.engine == "formula"

    @property
    def work(self) -> float:
        """The nominal seconds of sampling that the answer took, but no fewer than are noticed."""
        return max(self.result.work, 0.25)

    def solved(self, problem: Problem) -> Value:
        """The answer to a `problem`, where that `is_exact`."""
        if self.result.origin is None:
            try:
                found = self.exact(problem, tolerance=_TOLERANCE)
            except OutOfTimeError:
                raise
            except SolverError:  # Rounding may rule out so fine a tolerance.
                found = self.exact(problem)
            assert found.log10_value is not None
            return Value(found.log10_value * math.log(10), found.rel_error)
        (sample,) = self.samples([problem])
        extend([sample], [2], attrs.evolve(self.settings, scheduler=None), self.rng)
        return sample.value

    def roughly(self, problem: Problem, work: float) -> Value | None:
        """The answer to a `problem` for about this `work`, unless that takes a new training."""
        if self.result.origin is None and self.result.scheme != "exact":
            return None
        if problem.event.foregone(problem.model):
            return None
        try:
            if self.is_exact:
                return self.solved(problem)
            (sample,) = self.samples([problem])
        except OutOfTimeError:
            raise
        except (NotApplicableError, SolverError):
            return None
        for factor in (1, 3, 9):
            extend_by_work([sample], factor * work, self.settings, self.rng)
            if sample.value.rel_error < _ROUGH and sample.tally.effective_size > MIN_EFFECTIVE_SIZE:
                return sample.value
        return None

    def samples(self, problems: Sequence[Problem]) -> list[Sample]:
        """An empty sample of each of some `problems`, whose states must be alike in form."""
        return [Sample(self._sampler(problem), is_judged=False) for problem in problems]

    @cached_property
    def _learnt(self) -> Any:
        return self.result.origin and self.result.origin.scheme.learnt()

    def _sampler(self, problem: Problem) -> Any:
        checkpoint()
        assert self.result.origin is not None
        tuned = self.result.origin.scheme
        if isinstance(tuned, OnClocks) and isinstance(tuned.built, PlainClocks):
            return PlainClocks(Design(problem, None, tuned.built.design.settling, is_plain=True))
        if isinstance(tuned, ByRarePart | OnClocks):
            scheme = whole(problem, tuned.scheme, self.settings.target)
        else:
            scheme = type(tuned).from_table(tuned.to_table())
        if why := objection_to(problem, scheme):
            raise NotApplicableError(f"{scheme.name} does not apply to a problem near it: {why}.")
        scheme = scheme.with_learnt(problem, self._learnt) if self._learnt else scheme
        return sampler_for(scheme.tune(problem, self.rng).build(problem))
