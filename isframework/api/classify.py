"""`classify`: how a scheme's exact error grows with the level."""

import math
from collections.abc import Mapping
from typing import Any, Literal

import attrs

from isframework.api.exact import exact
from isframework.base.errors import InputError
from isframework.plugin.files import Source
from isframework.plugin.problems import load
from isframework.questions.problem import Problem
from isframework.schemes.documents import document
from isframework.schemes.scheme import Scheme


@attrs.frozen
class Growth:
    """How a scheme's exact error per run grows with the level."""

    verdict: Literal[
        "bounded error", "polynomial growth", "exponential growth", "infinite variance"
    ]
    levels: tuple[int, ...]
    errors: tuple[float, ...]
    """The error per run at each of `levels`."""
    ratio: float | None
    """r(K) of de Boer (2006), Section 7.2, at the last level: 0, 1 or 2 by the verdict."""
    problem: Mapping[str, Any]

    def to_json(self) -> dict[str, Any]:
        return document(**attrs.asdict(self))

    def __str__(self) -> str:
        pairs = zip(self.levels, self.errors, strict=True)
        lines = [f"level {level}: error per run {error:.6g}" for level, error in pairs]
        ratio = "" if self.ratio is None else f", r = {self.ratio:.2f}"
        return "\n".join([self.verdict + ratio, *lines])


def classify(
    problem: Problem | Source,
    scheme: str | Scheme,
    options: Mapping[str, Any] | None = None,
    *,
    max_level: int | None = None,
    **limits: Any,
) -> Growth:
    """Classify a scheme by its exact errors at K/4, K/2 and K, where K is the problem's level.

    While r(K) is not near 0 or 2, K is doubled, up to `max_level` (4K by default).
    """
    problem = load(problem)
    if problem.level < 8:
        raise InputError(f"level must be at least 8 to classify a scheme, not {problem.level}.")
    max_level = 4 * problem.level if max_level is None else max_level
    levels = [problem.level // 4 * factor for factor in (1, 2, 4)]
    errors: dict[int, float] = {}
    while True:
        for level in reversed(levels):
            if level not in errors:
                solved = exact(problem.at_level(level), scheme, options, **limits)
                errors[level] = solved.rel_error_per_run or 0.0
            if errors[levels[-1]] == math.inf:
                return Growth("infinite variance", (level,), (math.inf,), None, problem.to_table())
        ratio = _ratio(*(errors[level] for level in levels[-3:]))
        if ratio < 0.3 or 1.8 < ratio < 2.2 or 2 * levels[-1] > max_level:
            break
        levels.append(2 * levels[-1])
    found = tuple(levels), tuple(errors[level] for level in levels), ratio, problem.to_table()
    if ratio < 0.75:
        return Growth("bounded error", *found)
    return Growth("polynomial growth" if ratio < 1.5 else "exponential growth", *found)


def _ratio(low: float, middle: float, high: float) -> float:
    """r(K), taken as 0 where the error has stopped growing, and as 2 where it only now starts."""
    if high <= 1.01 * middle or high < 1e-3:
        return 0.0
    if not 0 < low < middle:
        return 1.0 if high < 4 * middle else 2.0
    return math.log(high / middle) / math.log(middle / low)
