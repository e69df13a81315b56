"""Schemes: what a plugin registers."""

import enum
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, Self

from isframework.base.arrays import Rng
from isframework.base.component import Component
from isframework.base.errors import SchemeError
from isframework.measures.checks import Check
from isframework.measures.decomposition import Decomposition
from isframework.measures.measure import ChangeOfMeasure, OriginalLaw
from isframework.measures.sampler import Sampler
from isframework.measures.subsolution import Subsolution
from isframework.measures.tilts import GradientTilt
from isframework.questions.overflow import Overflow
from isframework.questions.problem import Problem
from isframework.schemes.results import Estimate
from isframework.schemes.settings import Settings


class Claim(enum.IntEnum):
    """What a scheme says of its error per run as the level grows. Higher is better.

    `auto` tries schemes in this order, and `Conformance` holds a scheme to its claim.
    """

    MISLEADING = 0
    """Known to be heavy-tailed here. Without an exact variance the result is `unreliable`."""
    NONE = 1
    """Nothing is known."""
    MEASURED = 2
    """Seen to grow slowly, with no proof."""
    EFFICIENT = 3
    """Grows less than exponentially."""
    BOUNDED = 4
    """Does not grow."""


class Scheme(Component):
    """A way to sample a problem, and what a plugin registers.

    Override `subsolution` to tilt by its gradient, or `build` for anything else. The other methods
    are optional. The constructor's parameters are its options, and `MyScheme` is named "my-scheme".

    Example:
        >>> class Swap(isf.Scheme):
        ...     def subsolution(self, problem):
        ...         return isf.Affine([-np.log(2)], np.log(2))
        >>> model = {"kind": "tandem", "arrival": 1, "service": [2]}
        >>> isf.estimate({"model": model, "event": {"kind": "total", "level": 50}}, Swap()).runs > 0
        True
    """

    _hook = "register_schemes"
    selector = "scheme"
    citation: ClassVar[str] = ""
    """Its source, for `isf list`."""
    pilot_seconds: ClassVar[float] = 0.0
    """Roughly how long `tune` takes. `auto` spends this only if it might be won back."""
    superseded_by: ClassVar[str] = ""
    """The name of a scheme that does its job better. Where that applies, `auto` leaves it out."""
    rarest: ClassVar[float] = 0.0
    """The least probability that it can estimate in practice. Below that it is not suggested."""

    def objection(self, problem: Problem) -> str | None:
        """Return why the scheme does not apply to `problem`, or None if it does."""
        return None if isinstance(problem.event, Overflow) else "it needs an overflow event"

    def answers_whole(self, problem: Problem) -> bool:
        """Return whether the scheme takes `problem` as it is, whatever is asked.

        If not, which is the default, it is handed `problem.rare_part` instead, and the framework
        makes the answer from that. So a scheme for overflow serves the other questions unchanged.
        """
        return False

    def claim(self, problem: Problem) -> Claim:
        """Return the `Claim` to expect on a `problem` to which the scheme applies."""
        return Claim.NONE

    def notes(self, problem: Problem) -> list[str]:
        """Return what a user who picks this scheme for `problem` should know."""
        return []

    def tune(self, problem: Problem, rng: Rng) -> Self:
        """Return the scheme with every option chosen for `problem`.

        Pilot runs belong here, drawn from `rng`, with a `checkpoint` now and then. It may be called
        again on its own result.
        """
        return self

    def learnt(self) -> Mapping[str, Any] | None:
        """Return what `tune` found that the options do not hold, as plain data for a file."""
        return None

    def with_learnt(self, problem: Problem, learnt: Mapping[str, Any]) -> Self:
        """Return the scheme with what it once `learnt` on `problem`, so that it needs no pilots."""
        return self

    def subsolution(self, problem: Problem) -> Subsolution | None:
        """Return the `Subsolution` behind the scheme on `problem`, if it has one."""
        return None

    def build(self, problem: Problem) -> ChangeOfMeasure | Sampler:
        """Return the `ChangeOfMeasure` or the `Sampler` of the tuned scheme on `problem`."""
        subsolution = self.subsolution(problem)
        if subsolution is None:
            raise SchemeError(f"the scheme {self.name} must define `subsolution` or `build`.")
        return GradientTilt(problem, subsolution)

    def checks(self, problem: Problem, paths: Decomposition) -> Iterable[Check]:
        """Return further checks for the verifier, such as the bounds in the scheme's paper.

        `paths` holds the terms of the decomposition on some paths of `problem`.
        """
        return ()


class Plain(Scheme):
    """Plain Monte Carlo, the yardstick. It answers any event that is given by rewards on paths."""

    rarest = 1e-6

    def objection(self, problem: Problem) -> str | None:
        event, model = problem.event, problem.model
        if isinstance(event, Overflow) or event.path_functional(model) or problem.long_run_rewards:
            return None
        return f"the {event.name} event is not given by rewards on paths"

    def build(self, problem: Problem) -> ChangeOfMeasure:
        return OriginalLaw(problem)


class Strategy(Scheme, ABC):
    """A scheme that samples nothing itself, and gets its answer from others, as `auto` does.

    Define `run`. It is handed the whole problem, whatever the question.
    """

    def answers_whole(self, problem: Problem) -> bool:
        return True

    @abstractmethod
    def run(self, problem: Problem, settings: Settings) -> Estimate:
        """Return the `Estimate` for `problem`, found within these `settings`."""

    def build(self, problem: Problem) -> ChangeOfMeasure | Sampler:
        raise SchemeError(f"{self.name} only chooses among schemes. Name one with --scheme.")
