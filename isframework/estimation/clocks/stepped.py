"""The paths of a question that the walker can make, with a model's handlers in plain Python."""

import attrs
import numpy as np

from isframework.base.errors import NotApplicableError
from isframework.models.capabilities import Lossy, clock_form, is_on_clocks
from isframework.models.clocks.form import ClockModel
from isframework.questions.customers import Loss
from isframework.questions.overflow import Overflow
from isframework.questions.problem import Problem


@attrs.frozen(slots=False)
class _OnForm(Problem):
    """The event was checked against the model that this one is a form of."""

    def __attrs_post_init__(self) -> None:
        pass


def form_for(problem: Problem) -> ClockModel:
    model: ClockModel | None = clock_form(problem.model, problem.event)
    if model is None:
        raise NotApplicableError(f"the {problem.model.name} model has no form with clocks.")
    return model


def stepped(problem: Problem) -> Problem | None:
    """The question itself if it is about a busy cycle, and otherwise its rare part, if any."""
    model, event = problem.model, problem.event
    if isinstance(event, Overflow):
        is_cycle = event.ask == "overflow" and event.start != "typical"
        event = event if is_cycle else event.in_a_busy_cycle()
    elif isinstance(event, Loss):
        is_known = isinstance(model, Lossy) and not event.class_
        if not (is_known and np.isfinite(model.loss_thresholds(event.node, event.cause)).any()):  # type: ignore[attr-defined]
            return None
        event = event.rare_set(model)
    elif event.path_functional(model) is None:
        return None
    if is_on_clocks(model):
        return problem if event is problem.event else _OnForm(model, event)
    return _OnForm(form_for(_OnForm(model, event)), event)
