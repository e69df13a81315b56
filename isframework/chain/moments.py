"""The first and second moment of a problem, on a graph that is cut deep enough."""

import math
from decimal import Decimal

import attrs
import numpy as np

from isframework.base.arrays import Array, log
from isframework.base.errors import NotApplicableError, SolverError
from isframework.chain.graph import OUTSIDE, OVERFLOW, Graph, cut, expected_size, explore
from isframework.chain.system import DivergenceError, solve
from isframework.measures.measure import ChangeOfMeasure
from isframework.questions.problem import Problem

MAX_STATES = 20_000_000


@attrs.frozen(eq=False)
class Moment:
    """E[L^k; overflow] for k of 1 or 2, under the change of measure."""

    log: float
    error: float
    """A bound on its relative error."""
    log_values: Array | None = None
    """The same from each row of the graph."""


@attrs.frozen(eq=False)
class Moments:
    graph: Graph
    depth: int | None
    first: Moment
    second: Moment | None

    @property
    def rel_error_per_run(self) -> float | None:
        """√(m − p²) / p. It is 0 where m and p² agree within their bounds."""
        if self.second is None or self.first.log == -math.inf:
            return None if self.second is None else 0.0
        excess = self.second.log - 2 * self.first.log
        if excess == math.inf:
            return math.inf
        if excess <= self.second.error + 2 * self.first.error + 1e-15 * abs(self.second.log):
            return 0.0
        return math.exp(min(excess / 2, 709)) * math.sqrt(-math.expm1(-excess))


def first_depth(problem: Problem) -> int:
    """The depth of the first cut that is tried."""
    return problem.level + 10


def moments(
    problem: Problem,
    measure: ChangeOfMeasure | None = None,
    tolerance: float = 1e-6,
    max_states: int = MAX_STATES,
    work: float = 3000.0,
) -> Moments:
    """Solve for p, and for the measure's second moment, deepening the cut until it is harmless.

    A path that leaves the cut might overflow or not, so the chance of leaving bounds the error in
    p. The second moment has no such bound. It must agree between two cuts, while the weight that
    leaves them falls.
    """
    goal = tolerance / 2 if measure is None else max(tolerance / 100, min(tolerance / 2, 1e-9))
    depth, before = first_depth(problem), (-math.inf, -math.inf)
    while True:
        graph = _graph(problem, depth, max_states)
        weights = _weights(graph, None)
        first = _moment(graph, weights, None, OVERFLOW, goal, work)
        if not graph.is_cut:
            second = _second(graph, measure, [OVERFLOW], goal, work)[0] if measure else None
            return Moments(graph, None, first, second)

        leaving = _moment(graph, weights, None, OUTSIDE, 0.1, work).log + math.log(1.2)
        wanted = first.log + math.log(tolerance / 2)
        if leaving > wanted:
            growth = 1.1 * wanted / leaving if leaving < 0 and wanted > -math.inf else 2.0
            depth = math.ceil(depth * min(max(growth, 1.25), 4.0))
            continue
        first = attrs.evolve(first, error=first.error + math.exp(leaving - first.log))
        if measure is None:
            return Moments(graph, depth, first, None)

        second, lost = _second(graph, measure, [OVERFLOW, OUTSIDE], goal, work)
        agrees = abs(second.log - before[0]) < tolerance and lost.log < before[1]
        if second.log == math.inf or agrees:
            return Moments(graph, depth, first, second)
        depth, before = math.ceil(1.3 * depth), (second.log, lost.log)


def _graph(problem: Problem, depth: int, max_states: int) -> Graph:
    longest = cut(problem, depth)
    size = expected_size(problem, longest)
    if size <= max_states + 1:
        graph = explore(problem, longest, max_states + 1)
        if len(graph) <= max_states:
            return graph
    if depth > first_depth(problem):
        raise SolverError(
            f"an unbounded queue must be cut {depth:,} or more above the start, which takes over "
            f"{max_states:,} states. If a node is unstable, give it a capacity. Otherwise raise "
            "--max-states, or use `isf estimate`."
        )
    count = f"about {size:,.0f}" if size < 1e15 else f"about {Decimal(size):.2e}"
    raise NotApplicableError(
        f"the problem has {count if max_states < size < math.inf else 'too many'} states, past the "
        f"limit of {max_states:,} for an exact solve. Use `isf estimate`, or raise --max-states."
    )


def _weights(graph: Graph, measure: ChangeOfMeasure | None) -> Array:
    """The weight p²/q of each jump, with self-loops summed out. It is inf where they diverge."""
    weights = np.empty(graph.successors.shape)
    for rows in graph.blocks():
        old, new = graph.laws(rows, measure)
        successors = np.asfortranarray(graph.successors[rows])
        loops = successors == rows.start + np.arange(len(old))[:, None]
        moves = old * ~loops
        leave = moves.sum(axis=1)  # 1 − Σ p²/q over the loops, in a form that does not cancel
        if measure is not None:
            ratios = np.divide(old, new, out=np.zeros(old.shape), where=new > 0)
            leave += (old * loops * (1 - ratios)).sum(axis=1)
            moves *= ratios
        weights[rows] = moves / np.where(leave > 0, leave, 1.0)[:, None]
        weights[rows][(leave <= 0) & moves.any(axis=1)] = math.inf
    return weights


def _second(
    graph: Graph, measure: ChangeOfMeasure, sinks: list[int], goal: float, work: float
) -> list[Moment]:
    weights = _weights(graph, measure)
    found = [Moment(math.inf, 0.0)] * len(sinks)
    if (trapped := np.isinf(weights).any(axis=1)).any():
        if graph.alive()[: len(graph)][trapped].any():
            return found
        weights[trapped] = 0.0
    try:
        for place, sink in enumerate(sinks):
            found[place] = _moment(graph, weights, measure, sink, 0.1 if place else goal, work)
    except DivergenceError:
        pass
    return found


def _moment(
    graph: Graph,
    weights: Array,
    measure: ChangeOfMeasure | None,
    sink: int,
    goal: float,
    work: float,
) -> Moment:
    states, chances = graph.problem.starts
    if measure is not None:
        drawn = measure.start_probabilities()
        chances = np.divide(chances**2, drawn, out=np.zeros(len(drawn)), where=drawn > 0)
    rows = graph.find(states)
    try:
        solution = solve(graph, weights, sink, rows, goal, work, measure is not None)
    except DivergenceError:
        if measure is not None:
            raise
        raise SolverError("paths are too long for double precision. Use `isf estimate`.") from None
    total = float(np.logaddexp.reduce(log(chances) + solution.log_values[rows]))
    rounding = 2 * math.ulp(total) if math.isfinite(total) else 0.0
    return Moment(total, float(solution.errors.max()) + rounding, solution.log_values)
