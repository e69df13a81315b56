"""`exact`, and what is built on it: the zero-variance measure, and the growth of an error."""

import math
from collections.abc import Mapping
from typing import Any

import attrs

from isframework.api.doubts import certain_doubts
from isframework.base import fields
from isframework.base.arrays import Array
from isframework.base.budget import Stopwatch, within_timeout
from isframework.base.errors import InputError, NotApplicableError
from isframework.estimation.preparation import tuned
from isframework.loading.files import Source
from isframework.loading.problems import load
from isframework.loading.schemes import make_scheme, require_applicable
from isframework.measures.measure import ChangeOfMeasure, HTransform, has_law
from isframework.models.capabilities import clock_form, fullest_form
from isframework.questions.customers import Delay
from isframework.questions.event import CycleLength
from isframework.questions.functional import Course
from isframework.questions.problem import Problem, in_fullest_form
from isframework.schemes.results import Exact
from isframework.schemes.scheme import Scheme
from isframework.solver.answers import as_exact, paths_of, solve_exactly, with_chain
from isframework.solver.cuts import MAX_STATES, Limits
from isframework.solver.graph import OUTSIDE, Graph
from isframework.solver.moments import moments
from isframework.solver.typical import solve_typical, wants_typical
from isframework.solver.work import solving_work

_COMPILING = 2.0
_FOLLOWING = 100  # What a delay costs, over a question on the chain of the same network.


@within_timeout
def exact(
    problem: Problem | Source,
    scheme: str | Scheme | None = None,
    options: Mapping[str, Any] | None = None,
    *,
    tolerance: float = 1e-6,
    max_states: int = MAX_STATES,
    max_work: float = 3000.0,
    seed: int = 0,
    timeout: float | None = None,
) -> Exact:
    """Solve a problem with no simulation and, with a scheme, for its error per run.

    It takes a jump model, or a model with clocks whose laws are of phase type.

    Args:
        problem: A `Problem`, or whatever `load` takes.
        scheme: A name or a `Scheme`, for a problem that asks the chance of overflow.
        options: The scheme's options, if it is given by name.
        tolerance: The relative error that the answer must be within.
        max_states: A problem with more states is refused.
        max_work: The nominal seconds after which a solve that is slow to converge fails.
        seed: It matters only to a scheme that tunes itself by pilot runs.
        timeout: The seconds, compiling aside, after which the call raises `OutOfTimeError`.

    Returns:
        The `Exact` answer, with a bound on its error.

    Raises:
        NotApplicableError: If the model has no Markov chain, or too many states.
        SolverError: If the error could not be brought within `tolerance`.

    Example:
        >>> model = {"kind": "tandem", "arrival": 1, "service": [2]}
        >>> event = {"kind": "total", "level": 2000, "ask": "long-run"}
        >>> round(isf.exact({"model": model, "event": event}).log10_value, 3)
        -602.06
    """
    problem = load(problem)
    if not 1e-12 <= fields.positive("tolerance", tolerance) <= 0.1:
        raise InputError(f"tolerance must be from 1e-12 to 0.1, not {tolerance:g}.")
    max_states = fields.whole(1, 2**30)("max_states", max_states)
    limits = Limits(tolerance, max_states, fields.positive("max_work", max_work))
    if scheme is None and options:
        raise InputError("options were given, but no scheme. Add --scheme.")
    chosen = None if scheme is None else make_scheme(scheme, options, problem)

    if foregone := problem.event.foregone(problem.model):
        answer = Exact.keys_for(problem, 0.0 if foregone[0] else -math.inf)
        error = None if chosen is None else 0.0
        return Exact(
            scheme=chosen.name if chosen else None,
            rel_error_per_run=error,
            warnings=foregone[1:],
            **answer,
        )
    clock = Stopwatch()
    if chosen is None and _needs_clocks(problem):
        from isframework.estimation.clocks.solving.answers import solve_on_clocks

        result = as_exact(problem, solve_on_clocks(problem, limits))
    elif chosen is None:
        result = solve_exactly(problem, None, *attrs.astuple(limits))
    else:
        result = _with_variance(problem, chosen, limits, fields.whole(0)("seed", seed))
    warnings = [*problem.notes(), *certain_doubts(problem), *result.warnings]
    return attrs.evolve(
        result, problem=problem.to_table(), seconds=clock.seconds, warnings=warnings
    )


def exact_work(problem: Problem | Source) -> float:
    """Return roughly the seconds that `exact` takes on a `problem`, or inf if it cannot run.

    No clock is read, so it is the same on every machine.

    Example:
        >>> isf.exact_work("example:tandem") < 1, isf.exact_work("example:nine-nodes")
        (True, inf)
    """
    if not _needs_clocks(problem := load(problem)):
        return solving_work(problem)
    if (
        isinstance(problem.event, Delay)
        and problem.event.is_plain
        and in_fullest_form(problem).chain
    ):
        # Its states can be counted with no handler compiled, and a formula may well come first.
        return _COMPILING + _FOLLOWING * solving_work(Problem(problem.model, CycleLength()))
    from isframework.estimation.clocks.solving.answers import work_on_clocks

    return work_on_clocks(problem)


def zero_variance(problem: Problem | Source, *, tolerance: float = 1e-10) -> ChangeOfMeasure:
    """Return the h-transform by the solved probability, under which every run has the weight p.

    Args:
        problem: A `Problem`, or whatever `load` takes, that asks the chance of overflow.
        tolerance: The relative error of the solve.

    Example:
        >>> problem = isf.load("example:tandem", level=5)
        >>> isf.zero_variance(problem).probabilities(np.array([[0, 1]]))[0, 2].item()
        0.0
    """
    problem = load(problem)
    _require_overflow(problem, "a zero-variance measure")
    solved = moments(problem, None, tolerance)
    return HTransform(problem, _Lookup(solved.graph, solved.first.log_values))


def _needs_clocks(problem: Problem) -> bool:
    """Whether no jump chain can answer the question, and there are clocks that might."""
    try:
        paths_of(with_chain(problem))
    except NotApplicableError:
        return problem.course is None and clock_form(problem.model, problem.event) is not None
    return False


def _with_variance(problem: Problem, scheme: Scheme, limits: Limits, seed: int) -> Exact:
    _require_overflow(problem, "an exact variance")
    problem = with_chain(problem)
    require_applicable(problem, scheme)
    if wants_typical(problem):
        course = attrs.evolve(problem.course or Course(), starts=solve_typical(problem, limits))
        problem = attrs.evolve(problem, course=course)
    scheme = tuned(problem, scheme, seed)
    built, notes = scheme.build(problem), scheme.notes(problem)
    measure = built if isinstance(built, ChangeOfMeasure) else built.measure
    if not (isinstance(measure, ChangeOfMeasure) and has_law(measure)):
        raise NotApplicableError(
            f"{scheme.name} does not state jump probabilities, so it has no exact variance. Leave "
            "out --scheme for the probability alone, or measure its error with `isf estimate`."
        )
    if measure is not built:
        notes = [
            *notes,
            f"This is the variance of the change of measure that {scheme.name} samples by. What "
            "it does besides, such as splitting paths, is left out.",
        ]
    result = solve_exactly(problem, measure, *attrs.astuple(limits))
    warnings = [*notes, *result.warnings]
    return attrs.evolve(result, scheme=scheme.name, options=scheme.to_table(), warnings=warnings)


def _require_overflow(problem: Problem, what: str) -> None:
    paths = problem.event.path_functional(fullest_form(problem.model))
    if problem.course is None and (paths is None or paths.reward is not None):
        raise NotApplicableError(
            f"only the chance of overflow has {what}, and not the "
            f"{problem.event.answer_quantity.words}. Leave out --scheme, or measure its error "
            "with `isf estimate`."
        )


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
