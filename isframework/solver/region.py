"""The part of a state space that a graph may hold."""

import math

import attrs
import numpy as np

from isframework.base.arrays import Array
from isframework.questions.functional import PathFunctional, StopRule
from isframework.questions.overflow import Overflow
from isframework.questions.problem import Problem


@attrs.frozen(eq=False)
class Region:
    """Bounds on the states of a graph. A jump past them leads outside.

    Attributes:
        longest: The longest that each queue may be.
        unbounded: Whether each queue has no bound of its own, and so is cut.
        together: The most that the unbounded queues may hold between them.
        highest: The most that any other coordinate may be.
        target: The set at which paths stop, if there is one and it is known as data.
    """

    longest: Array
    unbounded: Array
    together: float = math.inf
    highest: Array | float = math.inf
    target: StopRule | None = None

    @classmethod
    def of(cls, problem: Problem, paths: PathFunctional, depth: int) -> "Region":
        """The region in which whatever is unbounded may rise `depth` above the start of `paths`."""
        model, target = problem.jump_model, _rule_of(problem)
        longest = model.ceiling(problem.event)
        if target is not None:
            longest = np.minimum(longest, target.longest())
        starts, unbounded = paths.starts[0], np.isinf(longest)
        queues, limits = model.queues(starts), model.limits[model.nodes :]
        return cls(
            np.where(unbounded, queues.max(axis=0) + depth, longest),
            unbounded,
            queues[:, unbounded].sum(axis=1).max() + depth,
            np.where(np.isinf(limits), starts[:, model.nodes :].max(axis=0) + depth, math.inf),
            target,
        )

    @classmethod
    def box(cls, problem: Problem, longest: Array) -> "Region":
        """The region with these queue lengths and no other bound."""
        return cls(longest, np.zeros(len(longest), dtype=bool), target=_rule_of(problem))

    def excludes(self, states: Array, queues: Array) -> Array:
        """Whether each of `states`, which have these `queues`, is outside."""
        outside = np.asarray((queues > self.longest).any(axis=1))
        if self.unbounded.sum() > 1:
            outside |= queues[:, self.unbounded].sum(axis=1) > self.together
        if np.isfinite(self.highest).any():
            outside |= (states[:, len(self.longest) :] > self.highest).any(axis=1)
        return outside

    def count(self) -> float:
        """At most how many sets of queue lengths are inside, and short of the target."""
        count = math.prod(float(length) + 1 for length in self.longest[~self.unbounded])
        for rank in range(1, int(self.unbounded.sum()) + 1):
            count *= (float(self.together) + rank) / rank
        return count if self.target is None else min(count, self.target.size(self.longest))


def target_of(problem: Problem) -> Overflow | None:
    """The set at which the paths of a problem stop, if they stop at one."""
    event = problem.event
    if not isinstance(event, Overflow) or not _stops_at_its_set(event):
        return None
    return event if problem.course is not None or event.ask not in ("long-run", "at") else None


def _rule_of(problem: Problem) -> StopRule | None:
    target = target_of(problem)
    return target.lowered(problem.model.nodes) if target else None


def _stops_at_its_set(event: Overflow) -> bool:
    """A subclass that makes its own paths may let them pass through the set."""
    makers = "path_functional", "paths_on", "first_passage", "long_run_rewards"
    return all(getattr(type(event), name) is getattr(Overflow, name) for name in makers)
