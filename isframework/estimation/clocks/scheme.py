"""Lets a scheme that only says how clocks are changed, or changes nothing, answer any question."""

from typing import Any, Self

import attrs

from isframework.base.arrays import Rng
from isframework.measures.sampler import Sampler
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
    sampler: Any = None

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.scheme.name

    def answers_whole(self, problem: Problem) -> bool:
        return True

    def objection(self, problem: Problem) -> str | None:
        if clock_form(problem.model, problem.event) is None:
            return f"the {problem.model.name} model does not say enough of its customers and times"
        if not isinstance(self.scheme, Plain):
            return self.scheme.objection(problem) or "it is not written for a model with clocks"
        return None if isinstance(problem.event, Loss | Delay) else self.scheme.objection(problem)

    def claim(self, problem: Problem) -> Claim:
        return self.scheme.claim(problem)

    def notes(self, problem: Problem) -> list[str]:
        return self.scheme.notes(problem)

    def to_table(self) -> dict[str, Any]:
        return self.scheme.to_table()

    def tune(self, problem: Problem, rng: Rng) -> Self:
        from isframework.estimation.clocks.design import Design
        from isframework.estimation.clocks.plain import PlainClocks

        if self.sampler and self.sampler.design.problem is problem:
            return self
        return attrs.evolve(self, sampler=PlainClocks(Design(problem, rng, is_plain=True)))

    def build(self, problem: Problem) -> Sampler:
        sampler: Sampler = self.sampler
        return sampler
