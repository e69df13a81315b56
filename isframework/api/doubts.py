"""Whether the data behind a problem's laws can support an answer to it."""

import math
from collections.abc import Callable

import attrs

from isframework.base import paths
from isframework.base.budget import checkpoint
from isframework.base.errors import InputError, OutOfTimeError, SolverError
from isframework.base.text import scientific
from isframework.laws import Doubt, Law
from isframework.questions.problem import Problem
from isframework.schemes.results import Estimate, Status
from isframework.schemes.settings import Settings

_ROUGH = 0.05


def roughly(settings: Settings) -> Settings:
    """Return `settings` that stop at an error of 5%, if they would stop at a smaller one."""
    if settings.runs or settings.seconds:
        return settings
    return attrs.evolve(settings, rel_error=max(settings.target, _ROUGH))


def laws_of(problem: Problem) -> list[tuple[str, Law]]:
    """Return each law in a `problem`, at any depth, with its path."""
    parts = {"model": problem.model, "event": problem.event}
    return [(path, part) for _, path, part in paths.inside(parts) if isinstance(part, Law)]


def with_laws(problem: Problem, change: Callable[[Law], Law]) -> Problem:
    """Return the `problem` with each law in it, at any depth, replaced by `change` of it."""
    parts = {"model": problem.model, "event": problem.event}
    for words, _, part in list(paths.inside(parts)):
        if isinstance(part, Law) and (other := change(part)) is not part:
            parts = paths.replaced(parts, words, other)
    return attrs.evolve(problem, **parts)  # type: ignore[arg-type]


def certain_doubts(problem: Problem) -> list[str]:
    """Return a warning for each doubt about a law of the `problem` that holds for any answer."""
    return [f"In {path}, {one.reason}" for path, _, one in _doubts(problem) if one.rival is None]


def held_to_data(
    problem: Problem,
    result: Estimate,
    settings: Settings,
    answer: Callable[[Problem, Settings], Estimate],
) -> Estimate:
    """Return the `result`, but `unreliable` if it turns on something that the data leaves open.

    Args:
        problem: What was answered.
        result: Its answer.
        settings: Those that it was answered with.
        answer: Answers the problem again, with the rival of a `Doubt` in the place of its law.
    """

    def marked(status: Status, *warnings: str) -> Estimate:
        return attrs.evolve(result, status=status, warnings=[*result.warnings, *warnings])

    if not (doubts := _doubts(problem)):
        return result
    if any(doubt.rival is None for *_, doubt in doubts):
        return marked("unreliable", *certain_doubts(problem))
    for path, law, doubt in doubts if result.status == "ok" and not result.interrupted else ():
        if doubt.if_impossible and result.log10_value != -math.inf:
            continue
        unchecked = f"Whether the data of {path} can support the answer was not checked"
        try:
            checkpoint(f"Checking the data of {path}")
            other = answer(_with_rival(problem, law, doubt), roughly(settings))
            change = _change(result, other, doubt.factor)
        except KeyboardInterrupt:
            return attrs.evolve(marked("incomplete", f"{unchecked}."), interrupted=True)
        except OutOfTimeError:
            return marked("incomplete", f"{unchecked} in time. Raise --timeout or --max-seconds.")
        except (InputError, SolverError) as error:
            change = f"there is no answer: {str(error).rstrip('.')}"
        if change:
            return marked("unreliable", f"In {path}, {doubt.reason.replace('{change}', change)}")
    return result


def _doubts(problem: Problem) -> list[tuple[str, Law, Doubt]]:
    """Equal laws in several places are one and the same data."""
    found: list[tuple[str, Law, Doubt]] = []
    for path, law in laws_of(problem):
        if not any(law == other for _, other, _ in found):
            found += [(path, law, doubt) for doubt in law.doubts()]
    return found


def _with_rival(problem: Problem, law: Law, doubt: Doubt) -> Problem:
    return with_laws(problem, lambda one: (doubt.rival or one) if one == law else one)


def _change(result: Estimate, other: Estimate, factor: float) -> str | None:
    """What the `other` answer is, if it is off by more than the `factor` and its own error."""
    if other.interrupted:
        raise KeyboardInterrupt
    if other.log10_value is None and not other.runs:
        raise OutOfTimeError
    if other.log10_value is None:
        return f"none of {other.runs:,} runs reaches the event"
    if other.log10_value == result.log10_value:
        return None
    distance = math.log(10) * abs(other.log10_value - (result.log10_value or 0.0))
    noise = min(math.hypot(result.rel_error or 0.0, other.rel_error or 0.0), 0.5)
    if distance <= math.log(factor) + noise:
        return None
    return f"the answer is about {scientific(other.log10_value, 1)}"
