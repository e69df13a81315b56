"""Lets a scheme that only says how clocks are changed, or changes nothing, answer any question."""

from collections.abc import Iterable, Mapping
from typing import Any, Self

import attrs
import numpy as np

from isframework.base.arrays import Rng
from isframework.base.errors import NotApplicableError
from isframework.base.shortcuts import is_stock
from isframework.measures.checks import Check
from isframework.measures.decomposition import Decomposition
from isframework.measures.measure import ChangeOfMeasure, JumpMeasure, OriginalLaw
from isframework.measures.sampler import Sampler
from isframework.measures.subsolution import Subsolution
from isframework.measures.tilts import GradientTilt, Tilt
from isframework.models.capabilities import clock_form, fullest_form, is_on_clocks
from isframework.questions.customers import Delay, Loss
from isframework.questions.overflow import Overflow
from isframework.questions.problem import Problem
from isframework.schemes.scheme import Claim, Plain, Scheme


def needs_clocks(problem: Problem) -> bool:
    """Return whether only the engine of clocks can make the paths that a `problem` needs.

    Example:
        >>> [isf.needs_clocks(isf.load(f"example:{name}")) for name in ("tandem", "fixed-service")]
        [False, True]
    """
    event = problem.event
    if isinstance(event, Overflow) and event.ask in ("overflow", "at"):
        return event.ask == "at" or is_on_clocks(problem.model)
    is_timed = isinstance(event, Delay) or (isinstance(event, Loss) and not event.is_plain)
    return is_timed or is_on_clocks(fullest_form(problem.model))


@attrs.frozen(eq=False)
class OnClocks(Scheme):
    """It goes by the name of the scheme that it wraps."""

    scheme: Scheme
    problem: Problem | None = None
    built: Any = None

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.scheme.name

    def answers_whole(self, problem: Problem) -> bool:
        return True

    def objection(self, problem: Problem) -> str | None:
        if clock_form(problem.model, problem.event) is None:
            return f"the {problem.model.name} model does not say enough of its customers and times"
        is_plain = isinstance(self.scheme, Plain)
        if not (is_plain or is_on_clocks(problem.model)):
            return self.scheme.objection(problem) or "it is not written for a model with clocks"
        is_open = is_plain or type(self.scheme).objection is Scheme.objection
        is_of_customers = isinstance(problem.event, Loss | Delay)
        return None if is_open and is_of_customers else self.scheme.objection(problem)

    def claim(self, problem: Problem) -> Claim:
        return self.scheme.claim(problem)

    def notes(self, problem: Problem) -> list[str]:
        return self.scheme.notes(problem)

    def to_table(self) -> dict[str, Any]:
        return self.scheme.to_table()

    def learnt(self) -> Mapping[str, Any] | None:
        return self.scheme.learnt()

    def with_learnt(self, problem: Problem, learnt: Mapping[str, Any]) -> Self:
        return type(self)(self.scheme.with_learnt(problem, learnt))

    def subsolution(self, problem: Problem) -> Subsolution | None:
        return self.scheme.subsolution(problem)

    def checks(self, problem: Problem, paths: Decomposition) -> Iterable[Check]:
        return self.scheme.checks(problem, paths)

    def tune(self, problem: Problem, rng: Rng) -> Self:
        if self.problem is problem:
            return self
        scheme = self.scheme.tune(problem, rng)
        return type(self)(scheme, problem, _on_clocks(problem, scheme, rng))

    def build(self, problem: Problem) -> ChangeOfMeasure | Sampler:
        built: ChangeOfMeasure | Sampler = self.tune(problem, np.random.default_rng(0)).built
        return built


def _on_clocks(problem: Problem, scheme: Scheme, rng: Rng) -> ChangeOfMeasure | Sampler:
    """What a scheme builds, in the form that answers the whole question."""
    from isframework.estimation.clocks.design import Design
    from isframework.estimation.clocks.reference import OnEitherEngine
    from isframework.estimation.clocks.twist import Twist

    built = scheme.build(problem)
    if is_stock(built, OriginalLaw):
        return OnEitherEngine(Design(problem, rng, is_plain=True))
    if isinstance(built, GradientTilt) and is_stock(built, GradientTilt):
        return Twist(problem, subsolution=built.subsolution)
    if isinstance(built, JumpMeasure | Tilt):
        raise NotApplicableError(
            f"a {type(built).__name__} cannot steer a model with clocks. Return a `Twist`."
        )
    event, is_own = problem.event, type(scheme).objection is not Scheme.objection
    is_cycle = isinstance(event, Overflow) and event.ask == "overflow" and event.start != "typical"
    is_foreseen = is_own and not isinstance(event, Overflow | Loss)
    if not (isinstance(built, Twist) or is_cycle or is_foreseen):
        raise NotApplicableError(
            f"on a model with clocks, {scheme.name} answers only whether a cycle overflows. Return "
            "a `Twist`, which answers every question, or define `answers_whole`."
        )
    return built
