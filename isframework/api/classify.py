"""`classify`: how a scheme's exact error grows with the level."""

import math
from collections.abc import Mapping
from typing import Any, Literal

import attrs

from isframework.api.exact import exact, exact_work
from isframework.base.budget import within_timeout
from isframework.base.errors import InputError
from isframework.loading.files import Source
from isframework.loading.problems import load
from isframework.questions.event import MAX_LEVEL
from isframework.questions.problem import Problem
from isframework.schemes.documents import document
from isframework.schemes.scheme import Scheme
from isframework.solver.cuts import MAX_STATES

Verdict = Literal[
    "bounded error", "polynomial growth", "exponential growth", "infinite variance", "undecided"
]

_HIGH_LEVEL = 160  # An error can lie flat at low levels, and only then begin to grow.
_QUICK = 1.0  # The nominal seconds of a solve that is made only to look further.


@attrs.frozen
class Growth:
    """How a scheme's exact error per run grows with the level, as far as it was solved for.

    Attributes:
        verdict: "bounded error", "polynomial growth", "exponential growth", "infinite variance",
            or "undecided" if the errors fit none of those yet.
        levels: Each is twice the one before.
        errors: The error per run at each of them.
        ratio: r(K) of de Boer (2006), Section 7.2, at the last level: 0, 1 or 2 by the verdict.
        problem: The tables of the problem.
    """

    verdict: Verdict
    levels: tuple[int, ...]
    errors: tuple[float, ...]
    ratio: float | None
    problem: Mapping[str, Any]

    def to_json(self) -> dict[str, Any]:
        """Return the document that `isf exact --classify --json` prints."""
        return document(**attrs.asdict(self))

    def __str__(self) -> str:
        pairs = zip(self.levels, self.errors, strict=True)
        lines = [f"level {level}: error per run {error:.6g}" for level, error in pairs]
        ratio = "" if self.ratio is None else f", r = {self.ratio:.2f}"
        advice = ["A higher --level may decide it."] * (self.verdict == "undecided")
        return "\n".join([self.verdict + ratio, *lines, *advice])


@within_timeout
def classify(
    problem: Problem | Source,
    scheme: str | Scheme,
    options: Mapping[str, Any] | None = None,
    *,
    max_level: int | None = None,
    tolerance: float = 1e-6,
    max_states: int = MAX_STATES,
    seed: int = 0,
    timeout: float | None = None,
) -> Growth:
    """Classify a scheme by its exact errors at K/4, K/2, K, 2K and so on, where K is the level.

    The doubling stops at exponential growth. An error that looks bounded may yet grow, so it is
    followed further for as long as that is quick.

    Args:
        problem: A `Problem`, or whatever `load` takes, with a level of 8 or more.
        scheme: A name or a `Scheme`.
        options: The scheme's options, if it is given by name.
        max_level: The highest level. By default it is 4K, or 160 if that is more and is quick.
        tolerance: As in `exact`.
        max_states: As in `exact`.
        seed: As in `exact`.
        timeout: The seconds, compiling aside, after which the call raises `OutOfTimeError`.

    Returns:
        The `Growth`, with the errors behind its verdict.

    Example:
        >>> model = {"kind": "tandem", "arrival": 0.1, "service": [0.5, 0.4]}
        >>> problem = {"model": model, "event": {"kind": "total", "level": 40}}
        >>> isf.classify(problem, "state-independent").verdict
        'exponential growth'
    """
    problem = load(problem)
    if (problem.level or 0) < 8:
        raise InputError(f"level must be at least 8 to classify a scheme, not {problem.level}.")
    limits: dict[str, Any] = {"tolerance": tolerance, "max_states": max_states, "seed": seed}
    levels, errors = [problem.level // 4 * factor for factor in (1, 2, 4)], dict[int, float]()
    while True:
        for level in (level for level in reversed(levels) if level not in errors):
            errors[level] = _error(problem.at_level(level), scheme, options, limits)
            if errors[level] == math.inf:
                table = problem.to_table()
                return Growth("infinite variance", (level,), (math.inf,), None, table)
        verdict, ratio = _judge([errors[level] for level in levels], max(tolerance, 1e-6))
        is_plain = verdict == "exponential growth" and 1.8 < ratio < 2.2
        if is_plain or not _goes_on(problem, 2 * levels[-1], max_level, verdict):
            found = tuple(errors[level] for level in levels)
            return Growth(verdict, tuple(levels), found, ratio, problem.to_table())
        levels.append(2 * levels[-1])


def _error(
    problem: Problem,
    scheme: str | Scheme,
    options: Mapping[str, Any] | None,
    limits: Mapping[str, Any],
) -> float:
    solved = exact(problem, scheme, options, **limits)
    if not solved.states or solved.log10_p == -math.inf:
        raise InputError(
            f"at level {problem.level} there is no error to classify. {solved.warnings[-1]} Choose "
            "a level at which, from a quarter of it up, overflow is neither sure nor impossible."
        )
    return solved.rel_error_per_run or 0.0


def _goes_on(problem: Problem, level: int, max_level: int | None, verdict: Verdict) -> bool:
    """Whether to solve at this level too."""
    if level > min(max_level or max(4 * problem.level, _HIGH_LEVEL), MAX_LEVEL):
        return False
    higher = problem.at_level(level)
    if higher.event.foregone(higher.model):
        return False
    is_needed = verdict != "bounded error" and level <= (max_level or 4 * problem.level)
    return exact_work(higher) < (math.inf if is_needed else _QUICK)


def _judge(errors: list[float], tolerance: float) -> tuple[Verdict, float]:
    """The verdict and r(K), by the logarithms of the last two factors of growth."""
    floor = 2 * math.sqrt(tolerance)  # A smaller error per run is lost in the solver's own.
    low, middle, high = (math.log(max(error, floor)) for error in errors[-3:])
    before, last = middle - low, high - middle
    ratio = max(last, 0.0) / before if before > 1e-4 else 0.0 if last <= 1e-4 else 2.0
    if last <= 1e-4 or (ratio < 0.6 and last < 0.1):
        return "bounded error", ratio
    if last > 0.25 and ratio >= 1.5:
        return "exponential growth", ratio
    return "polynomial growth" if last > 0.1 and 0.75 <= ratio < 1.5 else "undecided", ratio
