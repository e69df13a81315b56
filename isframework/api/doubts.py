"""Whether the data behind a problem's laws can support an answer to it."""

import math
from collections.abc import Callable
from functools import partial

import attrs

from isframework.api.bursts import Fit, fits_behind, with_modes
from isframework.base import paths
from isframework.base.budget import checkpoint
from isframework.base.errors import InputError, OutOfTimeError, SolverError
from isframework.base.text import scientific
from isframework.estimation.neighbours import Neighbours
from isframework.estimation.runner import stream
from isframework.laws import Doubt, Law
from isframework.measures.means import Value
from isframework.questions.problem import Problem
from isframework.schemes.results import Estimate, Status
from isframework.schemes.settings import Settings

_ROUGH = 0.05


def roughly(settings: Settings) -> Settings:
    """Return `settings` that stop at an error of 5%, if they would stop at a smaller one."""
    if settings.runs or settings.seconds:
        return settings
    return attrs.evolve(settings, rel_error=max(settings.target, _ROUGH))


def nearby(
    result: Estimate,
    settings: Settings,
    answer: Callable[[Problem, Settings], Estimate],
    count: int,
) -> Callable[[Problem], Estimate]:
    """Return a way to answer problems that are near that of a `result`, each roughly.

    What its scheme learnt serves again, so that `count` of them cost about as much as its own
    sample. Where that gives too rough an answer, it calls `answer` with rough `settings`.
    """
    from isframework.api.exact import exact  # It imports this module.

    near = Neighbours(result, settings, stream(settings.seed, 7), exact)

    def estimate(problem: Problem) -> Estimate:
        if value := near.roughly(problem, near.work / min(count, 100)):
            keys = Estimate.keys_for(problem, value.log / math.log(10))
            return Estimate(scheme=result.scheme, seed=0, rel_error=value.rel_error, **keys)
        other = answer(problem, attrs.evolve(roughly(settings), seed=int(near.rng.integers(2**32))))
        if other.interrupted:
            raise KeyboardInterrupt
        return other

    return estimate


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

    fits = fits_behind(problem, result.warnings)
    given, problem = problem, with_modes(problem, fits)
    if not (doubts := _doubts(problem)) and not fits:
        return result
    if any(doubt.rival is None for *_, doubt in doubts):
        return marked("unreliable", *certain_doubts(problem))

    def of_fit(fit: Fit) -> str | None:
        near = nearby(result, settings, answer, len(fit.modes.axes))
        assert result.estimate is not None
        return fit.doubt(given, result.estimate.log, lambda other: _value(near(other)))

    def of_rival(path: str, law: Law, doubt: Doubt) -> str | None:
        try:
            other = answer(_with_rival(problem, law, doubt), roughly(settings))
            change = _change(result, other, doubt.factor)
        except OutOfTimeError:
            raise
        except (InputError, SolverError) as error:
            change = f"there is no answer: {str(error).rstrip('.')}"
        return change and f"In {path}, {doubt.reason.replace('{change}', change)}"

    checks = [(fit.path, partial(of_fit, fit)) for fit in fits] + [
        (path, partial(of_rival, path, law, doubt))
        for path, law, doubt in doubts
        if not doubt.if_impossible or result.log10_value == -math.inf
    ]
    for path, check in checks if result.status == "ok" and not result.interrupted else ():
        unchecked = f"Whether the data of {path} can support the answer was not checked"
        try:
            checkpoint(f"Checking the data of {path}")
            if reason := check():
                return marked("unreliable", reason)
        except KeyboardInterrupt:
            return attrs.evolve(marked("incomplete", f"{unchecked}."), interrupted=True)
        except OutOfTimeError:
            return marked("incomplete", f"{unchecked} in time. Raise --timeout or --max-seconds.")
    return result


def _value(result: Estimate) -> Value:
    return result.estimate or Value(math.inf)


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
