"""`exact`, and what is built on it: the zero-variance measure, and the growth of an error."""

import math
from collections.abc import Mapping
from typing import Any

import attrs

from isframework.base import fields
from isframework.base.arrays import Array
from isframework.base.budget import Stopwatch
from isframework.base.errors import InputError, NotApplicableError
from isframework.chain.answers import solve_exactly
from isframework.chain.graph import OUTSIDE, Graph
from isframework.chain.moments import MAX_STATES, moments
from isframework.chain.work import solving_work
from isframework.measures.measure import ChangeOfMeasure, HTransform, has_law
from isframework.plugin.files import Source
from isframework.plugin.problems import load
from isframework.plugin.schemes import make_scheme, require_applicable
from isframework.questions.problem import Problem
from isframework.schemes.results import Exact
from isframework.schemes.scheme import Scheme
from isframework.simulation.preparation import tuned


def exact(
    problem: Problem | Source,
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
    problem = load(problem)
    if not 1e-12 <= fields.positive("tolerance", tolerance) <= 0.1:
        raise InputError(f"tolerance must be from 1e-12 to 0.1, not {tolerance:g}.")
    max_states = fields.whole(1, 2**30)("max_states", max_states)
    if scheme is None and options:
        raise InputError("options were given, but no scheme. Add --scheme.")
    chosen = None if scheme is None else make_scheme(scheme, options)

    if foregone := problem.event.foregone(problem.model):
        answer = Exact.keys_for(problem, 0.0 if foregone[0] else -math.inf)
        error = None if chosen is None else 0.0
        return Exact(
            scheme=chosen.name if chosen else None,
            rel_error_per_run=error,
            warnings=foregone[1:],
            **answer,
        )
    if problem.model.jump_chain() is None:
        raise NotApplicableError(
            f"{problem.model.name} is not a jump model, so it has no exact solve. "
            "Use `isf estimate`."
        )

    clock, measure, notes = Stopwatch(), None, problem.model.notes()
    if chosen is not None:
        require_applicable(problem, chosen)
        chosen = tuned(problem, chosen, fields.whole(0)("seed", seed))
        measure, notes = _measure(problem, chosen), notes + chosen.notes(problem)
    result = solve_exactly(
        problem, measure, tolerance, max_states, fields.positive("max_work", max_work)
    )
    return attrs.evolve(
        result,
        seconds=clock.seconds,
        scheme=chosen.name if chosen else None,
        options=chosen.to_table() if chosen else {},
        warnings=[*notes, *result.warnings],
    )


def exact_work(problem: Problem | Source) -> float:
    """Roughly the seconds that `exact` takes, or inf if it cannot run. No clock is read."""
    return solving_work(load(problem))


def zero_variance(problem: Problem | Source, *, tolerance: float = 1e-10) -> ChangeOfMeasure:
    """The h-transform by the solved probability, under which every run has the weight p."""
    problem = load(problem)
    solved = moments(problem, None, tolerance)
    assert solved.first.log_values is not None
    return HTransform(problem, _Lookup(solved.graph, solved.first.log_values))


def _measure(problem: Problem, scheme: Scheme) -> ChangeOfMeasure:
    built = scheme.build(problem)
    if not (isinstance(built, ChangeOfMeasure) and has_law(built)):
        raise NotApplicableError(
            f"{scheme.name} does not state jump probabilities, so it has no exact variance. Leave "
            "out --scheme for the probability alone, or measure its error with `isf estimate`."
        )
    return built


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
