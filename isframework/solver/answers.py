"""The exact answer to a problem, by the solver that its question needs."""

import math

import attrs

from isframework.base.errors import NotApplicableError
from isframework.measures.measure import ChangeOfMeasure
from isframework.questions.functional import PathFunctional
from isframework.questions.overflow import Overflow
from isframework.questions.problem import Problem, in_fullest_form
from isframework.schemes.results import Exact
from isframework.solver.cuts import MAX_STATES, Cuts, Limits
from isframework.solver.instant import at_instant
from isframework.solver.long_run import Earnings, endless_paths, long_run
from isframework.solver.moments import Moments, mean, moments, rewards_in
from isframework.solver.typical import solve_typical, wants_typical
from isframework.solver.within import within

LN_10 = math.log(10)


def with_chain(problem: Problem) -> Problem:
    """The problem on a model that has a jump chain: its own, or else an equivalent one."""
    if (fullest := in_fullest_form(problem)).chain is None:
        raise NotApplicableError(
            f"{problem.model.name} is not a jump model, so it has no exact solve. That takes "
            "exponential, Erlang or hyperexponential times. Use `isf estimate`."
        )
    return fullest


def horizon(problem: Problem, ask: str = "within") -> float | None:
    """The time by which the set must be reached, or that of another `ask`, if that is asked."""
    event = problem.event
    is_timed = problem.course is None and isinstance(event, Overflow) and event.ask == ask
    return problem.overflow.time if is_timed else None


def paths_of(problem: Problem) -> PathFunctional:
    """The paths whose states a solve must list."""
    if (problem.course is None and problem.long_run_rewards) or horizon(problem, "at"):
        return endless_paths(problem)
    if horizon(problem):
        return problem.overflow.first_passage(problem.model)
    try:
        return problem.functional
    except NotApplicableError:
        raise NotApplicableError(
            f"the {problem.event.answer_quantity.words} has no exact solve. Use `isf estimate`."
        ) from None


def solve_exactly(
    problem: Problem,
    measure: ChangeOfMeasure | None = None,
    tolerance: float = 1e-6,
    max_states: int = MAX_STATES,
    max_work: float = 3000.0,
) -> Exact:
    """The answer and, with a measure, its error per run."""
    if measure is None:
        solved = _solve(with_chain(problem), Limits(tolerance, max_states, max_work))
    else:
        solved = moments(problem, measure, tolerance, max_states, max_work)
    return as_exact(problem, solved)


def as_exact(problem: Problem, solved: Moments) -> Exact:
    quantity, log = problem.event.answer_quantity, solved.first.log
    never = f"No path from the start earns anything, so the {quantity.words} is 0."
    if isinstance(problem.event, Overflow) and problem.event.ask != "long-run":
        never = "No path leads from the start to overflow, so the probability is 0."
    return Exact(
        rel_error=float(solved.first.error),
        states=len(solved.graph),
        depth=solved.depth,
        rel_error_per_run=solved.rel_error_per_run,
        log10_second_moment=solved.second.log / LN_10 if solved.second else None,
        warnings=[never] if log == -math.inf else [],
        **Exact.keys_for(problem, (min(log, 0.0) if quantity.is_probability else log) / LN_10),
    )


def _solve(problem: Problem, limits: Limits) -> Moments:
    paths, error = paths_of(problem), 0.0
    if problem.course is None and (rewards := problem.long_run_rewards):
        part, whole = rewards
        return long_run(
            Cuts(problem, paths, limits),
            lambda graph: Earnings(rewards_in(graph, part), rewards_in(graph, whole)),
        )
    if wants_typical(problem):
        limits = attrs.evolve(limits, tolerance=limits.tolerance / 2)
        paths, error = attrs.evolve(paths, starts=solve_typical(problem, limits)), limits.tolerance
    cuts, time = Cuts(problem, paths, limits), horizon(problem)
    if instant := horizon(problem, "at"):
        solved = at_instant(cuts, instant, lambda g: g.tabulate(lambda s: problem.progress(s) >= 1))
    else:
        solved = mean(cuts) if time is None else within(cuts, time)
    return attrs.evolve(solved, first=attrs.evolve(solved.first, error=solved.first.error + error))
