"""Schemes: what a plugin registers."""

import enum
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import TYPE_CHECKING, ClassVar, Self

from isframework.arrays import Rng
from isframework.check import Check
from isframework.component import Component
from isframework.errors import SchemeError
from isframework.event import Overflow
from isframework.measure import ChangeOfMeasure, GradientTilt, OriginalLaw
from isframework.problem import Problem
from isframework.results import Estimate
from isframework.sampler import Sampler
from isframework.subsolution import Subsolution

if TYPE_CHECKING:
    from isframework.simulation.settings import Settings
    from isframework.verification.decomposition import Decomposition


class Claim(enum.IntEnum):
    """What a scheme says of its error per run as the level grows. Higher is better."""

    MISLEADING = 0
    """Known to be heavy-tailed here. Without an exact variance the result is `unreliable`."""
    NONE = 1
    MEASURED = 2
    """Seen to grow slowly, with no proof."""
    EFFICIENT = 3
    """Grows less than exponentially."""
    BOUNDED = 4


class Scheme(Component):
    """A way to sample a problem. Its constructor's parameters are its options.

    Override `subsolution` to tilt by its gradient, or `build` for anything else.
    """

    selector = "scheme"
    citation: ClassVar[str] = ""
    pilot_seconds: ClassVar[float] = 0.0
    """Roughly how long `tune` takes. `auto` spends this only if it might be won back."""

    def objection(self, problem: Problem) -> str | None:
        """Why the scheme does not apply to this problem, or None if it does."""
        return None if isinstance(problem.event, Overflow) else "it needs an overflow event"

    def claim(self, problem: Problem) -> Claim:
        """What to expect on a problem to which the scheme applies."""
        return Claim.NONE

    def notes(self, problem: Problem) -> list[str]:
        """What a user who picks this scheme for this problem should know."""
        return []

    def tune(self, problem: Problem, rng: Rng) -> Self:
        """The scheme with every option chosen. Pilot runs belong here, drawn from `rng`."""
        return self

    def subsolution(self, problem: Problem) -> Subsolution | None:
        """The subsolution behind the scheme, if it has one."""
        return None

    def build(self, problem: Problem) -> ChangeOfMeasure | Sampler:
        """The change of measure or the sampler of the tuned scheme."""
        subsolution = self.subsolution(problem)
        if subsolution is None:
            raise SchemeError(f"the scheme {self.name} must define `subsolution` or `build`.")
        return GradientTilt(problem, subsolution)

    def checks(self, problem: Problem, paths: "Decomposition") -> Iterable[Check]:
        """Further checks for the verifier, such as the bounds in the scheme's paper."""
        return ()


class Plain(Scheme):
    """Plain Monte Carlo, which the verifier and comparisons use as a yardstick."""

    def build(self, problem: Problem) -> ChangeOfMeasure:
        return OriginalLaw(problem)


class Strategy(Scheme, ABC):
    """A scheme that samples nothing itself, and gets its answer from others."""

    @abstractmethod
    def run(self, problem: Problem, settings: "Settings") -> Estimate:
        """Answer the problem within these settings."""

    def build(self, problem: Problem) -> ChangeOfMeasure | Sampler:
        raise SchemeError(f"{self.name} only chooses among schemes. Name one with --scheme.")
