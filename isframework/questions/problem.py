"""A problem is a model and an event."""

from functools import cached_property
from typing import Any

import attrs
import numpy as np

from isframework.base import paths
from isframework.base.arrays import Array
from isframework.base.component import plain
from isframework.base.errors import InputError, NotApplicableError, unknown
from isframework.base.fields import fold
from isframework.models.capabilities import analysis, chain_of, fullest_form, is_on_clocks, lossy
from isframework.models.jump import JumpModel
from isframework.models.model import Model
from isframework.questions.customers import Loss
from isframework.questions.event import Event
from isframework.questions.functional import Course, PathFunctional, Reward
from isframework.questions.on_clocks import on_clocks
from isframework.questions.overflow import Overflow


@attrs.frozen(slots=False)
class Problem:
    """A question about a model. `load` makes one from a file.

    Args:
        model: The system.
        event: What is asked of it.
        course: For an overflow, where paths begin and end if not as a busy cycle does.

    Example:
        >>> from isframework_plugins.networks import Tandem
        >>> problem = isf.Problem(Tandem(0.1, (0.5, 0.4)), isf.Total(40))
        >>> problem.replace("model.service.2", 0.3).model.service
        (0.5, 0.3)
    """

    model: Model
    event: Event
    course: Course | None = attrs.field(default=None, repr=False, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if self.level is not None and self.course is None:
            object.__setattr__(self, "model", self.model.at_level(self.level))
        object.__setattr__(self, "event", self.event.on_model(self.model))
        self.event.check(self.model)

    @property
    def level(self) -> int:
        """N, by which subsolutions scale the state. It is None if the event has no level."""
        return self.event.level

    @property
    def overflow(self) -> Overflow:
        """The event, for code that follows paths to overflow."""
        if not isinstance(self.event, Overflow):
            raise NotApplicableError(f"the {self.event.name} event is not an overflow event.")
        return self.event

    @property
    def chain(self) -> JumpModel | None:
        """The jump model with the same states and steps as `model`, if there is one."""
        chain: JumpModel | None = chain_of(self.model)
        return chain

    @property
    def jump_model(self) -> JumpModel:
        """`chain`, for code that needs a finite set of jumps."""
        if (chain := self.chain) is None:
            raise NotApplicableError(f"{self.model.name} is not a jump model.")
        return chain

    @cached_property
    def functional(self) -> PathFunctional:
        """The `PathFunctional` whose mean is the answer.

        For a question in time or in the long run, ask `rare_part` for its own instead.
        """
        functional: PathFunctional | None
        if self.course is not None:
            functional = self.overflow.paths_on(self.model, self.course)
        elif (functional := self.event.path_functional(self.model)) is None:
            words = self.event.answer_quantity.words
            raise NotApplicableError(f"the {words} is not the mean of one path functional.")
        return on_clocks(functional, self.event) if is_on_clocks(self.model) else functional

    @cached_property
    def long_run_rewards(self) -> tuple[Reward, Reward] | None:
        """Two rewards, if the answer is the ratio of their sums over a long path."""
        return self.event.long_run_rewards(self.model)

    @cached_property
    def rare_part(self) -> "Problem | None":
        """The overflow that makes the answer rare, by which schemes serve other questions.

        An overflow is its own rare part. It is None where there is no set to reach, and with a
        timetable, which has no typical busy cycle.
        """
        event = self.event
        if isinstance(event, Loss) and self.long_run_rewards:
            least = lossy(self.model).loss_thresholds(event.node, event.cause).min()
            is_sharp = analysis(self.model).has_sharp_thresholds and least > 0
            course = Course(also_reached=None if is_sharp else _Earns(self.long_run_rewards[0]))
            return Problem(self.model, event.rare_set(self.model), course=course)
        if not isinstance(event, Overflow) or getattr(self.model, "round", None):
            return None
        if event.ask == "overflow":
            return self
        return Problem(self.model, event.in_a_busy_cycle(), course=Course())

    def notes(self) -> list[str]:
        """Return the warnings to show with every result: the model's, and what start was used."""
        event, note = self.event, None
        if isinstance(event, Overflow) and event.ask != "long-run" and event.start != "typical":
            note = analysis(self.model).start_note(event.start_state)
        return [*self.model.notes(), *([note] if note else [])]

    @property
    def starts(self) -> tuple[Array, Array]:
        """The first states of paths, one a row, and their probabilities."""
        return self.functional.starts

    def progress(self, states: Array) -> Array:
        """Return how far each of `states` has come: 0 when empty, 1 or more at overflow."""
        return self.overflow.progress(self.model.queues(states))

    def outcomes(self, states: Array) -> tuple[Array, Array]:
        """Return whether each of `states` is an overflow, and whether a path stops there at all."""
        return self.functional.outcomes(states)

    def at_level(self, level: int) -> "Problem":
        """Return the same problem with another `level`. A start stays as it is."""
        if self.level is None:
            raise InputError(f"the {self.event.name} event has no level. Vary another number.")
        return attrs.evolve(self, event=attrs.evolve(self.event, level=level))

    def replace(self, path: str, value: Any) -> "Problem":
        """Return the problem with one value changed, and checked as a file's would be.

        Args:
            path: Such as "event.level", "model.capacity.2" (counted from 1), "model.capacity"
                (every entry at once) or "model.node.web.servers". See `paths`.
            value: What to put there.
        """
        self.value_at(path)
        table, *words = path.split(".")
        try:
            part = paths.replaced(getattr(self, fold(table)), words, value)
            return attrs.evolve(self, **{fold(table): part})
        except InputError as error:
            raise InputError(f"with {path} = {plain(value)}: {error}") from None

    def value_at(self, path: str) -> Any:
        """Return the value at a `path` as `replace` takes it, with defaults filled in."""
        try:
            if "." not in path:
                raise paths.PathError(path)
            return paths.value_at({"model": self.model, "event": self.event}, path.split("."))
        except paths.PathError:
            raise unknown("path", path, self.paths()) from None

    def paths(self) -> list[str]:
        """Return the path of every number that `replace` can change."""
        return [
            *paths.numeric_paths(self.model, "model"),
            *paths.numeric_paths(self.event, "event"),
        ]

    def to_table(self) -> dict[str, Any]:
        """Return the problem as its file would hold it."""
        return {"model": plain(self.model), "event": plain(self.event)}


def in_fullest_form(problem: Problem) -> Problem:
    """The problem on `fullest_form` of its model. A course is tied to the states that it is for."""
    model = problem.model if problem.course else fullest_form(problem.model)
    return problem if model is problem.model else Problem(model, problem.event)


@attrs.frozen(eq=False)
class _Earns:
    reward: Reward

    def __call__(self, states: Array) -> Array:
        return np.asarray(self.reward(states) > 0)
