"""`exact`, and what is built on it: the zero-variance measure, and the growth of an error."""

import math
from collections.abc import Mapping
from typing import Any, Literal

import attrs
import numpy as np

from isframework import fields, files
from isframework.arrays import Array
from isframework.compiled import Stopwatch
from isframework.errors import InputError, NotApplicableError
from isframework.graph import OUTSIDE, Graph, cut, expected_size
from isframework.measure import ChangeOfMeasure, HTransform, has_law
from isframework.model import JumpModel
from isframework.problem import Problem
from isframework.results import Exact, document
from isframework.scheme import Scheme
from isframework.solver.moments import MAX_STATES, first_depth, moments

LN_10 = math.log(10)


def exact(
    problem: Problem | files.Source,
    scheme: str | Scheme | None = None,
    options: Mapping[str, Any] | None = None,
    *,
    tolerance: float = 1e-6,
    max_states: int = MAX_STATES,
    max_work: float = 3000.0,
    seed: int = 0,
) -> Exact:
    """Solve for the probability and, with a scheme, for its error per run.

    `max_work` is the nominal seconds after which a solve that is slow to converge fails.
    `seed` matters only to a scheme that tunes itself by pilot runs.
    """
    problem = files.load(problem)
    if not 1e-12 <= fields.positive("tolerance", tolerance) <= 0.1:
        raise InputError(f"tolerance must be from 1e-12 to 0.1, not {tolerance:g}.")
    max_states = fields.whole(1, 2**30)("max_states", max_states)
    if scheme is None and options:
        raise InputError("options were given, but no scheme. Add --scheme.")
    chosen = None if scheme is None else files.make_scheme(scheme, options)
    common: dict[str, Any] = {"problem": problem.to_table(), "scheme": chosen and chosen.name}

    if foregone := problem.event.foregone(problem.model):
        log10_p = 0.0 if foregone[0] else -math.inf
        error = None if chosen is None else 0.0
        return Exact(log10_p=log10_p, rel_error_per_run=error, warnings=foregone[1:], **common)
    if not isinstance(problem.model, JumpModel):
        raise NotApplicableError(
            f"{problem.model.name} is not a jump model, so it has no exact solve. "
            "Use `isf estimate`."
        )

    clock, measure, notes = Stopwatch(), None, problem.model.notes()
    if chosen is not None:
        chosen = files.tuned(problem, chosen, np.random.default_rng(fields.whole(0)("seed", seed)))
        measure, notes = _measure(problem, chosen), notes + chosen.notes(problem)
    solved = moments(problem, measure, tolerance, max_states, fields.positive("max_work", max_work))
    if solved.first.log == -math.inf:
        notes.append("No path leads from the start to overflow, so the probability is 0.")
    return Exact(
        log10_p=min(solved.first.log, 0.0) / LN_10,
        rel_error=solved.first.error,
        states=len(solved.graph),
        depth=solved.depth,
        seconds=clock.seconds,
        options=chosen.to_table() if chosen else {},
        rel_error_per_run=solved.rel_error_per_run,
        log10_second_moment=solved.second.log / LN_10 if solved.second else None,
        warnings=notes,
        **common,
    )


def exact_work(problem: Problem) -> float:
    """Roughly the seconds that `exact` takes, or inf if it cannot run. No clock is read."""
    try:
        longest = cut(problem, first_depth(problem))
    except NotApplicableError:
        return math.inf
    size = expected_size(problem, longest)
    cuts = 1 if np.array_equal(longest, cut(problem, 0)) else 5
    entries = size * len(problem.jump_model.vectors)
    work = cuts * (entries * (2e-7 + 1.5e-9 * min(problem.level, 2000)) + 1e-4 * longest.sum())
    return float(work) if size <= MAX_STATES else math.inf


def zero_variance(problem: Problem, *, tolerance: float = 1e-10) -> ChangeOfMeasure:
    """The h-transform by the solved probability, under which every run has the weight p."""
    solved = moments(problem, None, tolerance)
    assert solved.first.log_values is not None
    return HTransform(problem, _Lookup(solved.graph, solved.first.log_values))


@attrs.frozen(eq=False)
class _Lookup:
    """log h from a solve. Beyond the cut, where it must only be positive, it is the least known."""

    graph: Graph
    log_values: Array

    def __call__(self, states: Array) -> Array:
        rows = self.graph.find(states)
        logs: Array = self.log_values[rows]
        unsure = (rows == OUTSIDE) | (logs == -math.inf)
        if unsure.any() and self.graph.is_cut:
            logs[unsure] = self.log_values[self.log_values > -math.inf].min()
        return logs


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
    problem: Problem | files.Source,
    scheme: str | Scheme,
    options: Mapping[str, Any] | None = None,
    *,
    max_level: int | None = None,
) -> Growth:
    """Classify a scheme by its exact errors at K/4, K/2 and K, where K is the problem's level.

    While r(K) is not near 0 or 2, K is doubled, up to `max_level` (4K by default).
    """
    problem = files.load(problem)
    if problem.level < 8:
        raise InputError(f"level must be at least 8 to classify a scheme, not {problem.level}.")
    max_level = 4 * problem.level if max_level is None else max_level
    levels = [problem.level // 4 * factor for factor in (1, 2, 4)]
    errors: dict[int, float] = {}
    while True:
        for level in reversed(levels):
            if level not in errors:
                solved = exact(problem.at_level(level), scheme, options)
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


def _measure(problem: Problem, scheme: Scheme) -> ChangeOfMeasure:
    built = scheme.build(problem)
    if not (isinstance(built, ChangeOfMeasure) and has_law(built)):
        raise NotApplicableError(
            f"{scheme.name} does not state jump probabilities, so it has no exact variance. Leave "
            "out --scheme for the probability alone, or measure its error with `isf estimate`."
        )
    return built
