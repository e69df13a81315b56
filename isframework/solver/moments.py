"""The mean of a path functional, and a measure's second moment, on a graph cut deep enough."""

import math

import attrs
import numpy as np

from isframework.base.arrays import Array, log
from isframework.base.errors import InputError, NotApplicableError
from isframework.measures.measure import ChangeOfMeasure
from isframework.questions.functional import Reward
from isframework.questions.problem import Problem
from isframework.solver.cuts import MAX_STATES, Cuts, Limits
from isframework.solver.elimination import DivergenceError
from isframework.solver.graph import ENDED, OUTSIDE, OVERFLOW, Graph, leading_to
from isframework.solver.layout import PackedJumps
from isframework.solver.system import System

ROUGH = 0.1
"""The relative error to which the chance of leaving a cut is found."""


@attrs.frozen(eq=False)
class Moment:
    """The mean of what a path earns, or of its square under a change of measure.

    Attributes:
        log: Its logarithm.
        error: A bound on its relative error.
        log_values: The same from each row of the graph, and from the three spare places.
    """

    log: float
    error: float
    log_values: Array = attrs.field(factory=lambda: np.empty(0))

    def within(self, log_share: float) -> "Moment":
        """The same, with a further relative error of exp(`log_share`)."""
        return attrs.evolve(self, error=self.error + math.exp(log_share))


@attrs.frozen(eq=False)
class Moments:
    """What `moments` found, with the `depth` of the graph's cut if it has one."""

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


def moments(
    problem: Problem,
    measure: ChangeOfMeasure | None = None,
    tolerance: float = 1e-6,
    max_states: int = MAX_STATES,
    work: float = 3000.0,
) -> Moments:
    """Solve for the mean of `problem.functional`, and for the measure's second moment.

    The second moment has no bound beyond a cut. It must agree between two cuts, while the weight
    that leaves them falls.
    """
    cuts = Cuts(problem, problem.functional, Limits(tolerance, max_states, work))
    if measure is None:
        return mean(cuts)
    if problem.functional.reward is not None:
        raise NotApplicableError(
            "only the chance of reaching a set has an exact variance. Leave out --scheme, or "
            "measure its error with `isf estimate`."
        )
    goal, before = max(tolerance / 100, min(tolerance / 2, 1e-9)), (-math.inf, -math.inf)
    while True:
        layout, first = _first(cuts, goal, may_wall=False)
        second, lost = _second(layout, measure, goal, work)
        agrees = abs(second.log - before[0]) < tolerance and lost < before[1]
        if cuts.depth is None or abs(second.log) == math.inf or agrees:
            return Moments(layout.graph, cuts.depth, first, second)
        before = second.log, lost
        cuts.deepen(1.3)


def mean(cuts: Cuts) -> Moments:
    """Solve for the mean of the path functional that `cuts` has."""
    layout, first = _first(cuts, cuts.limits.tolerance / 2, may_wall=True)
    return Moments(layout.graph, cuts.depth, first, None)


def log_share(log_part: float, log_whole: float) -> float:
    """The logarithm of a ratio, in which 0 / 0 is 0."""
    return -math.inf if log_part == -math.inf else log_part - log_whole


def _first(cuts: Cuts, goal: float, may_wall: bool) -> tuple[PackedJumps, Moment]:
    """Deepen the cut until a path that meets it can earn too little to matter.

    It can earn the prize, and of a reward it is taken to earn at most twice what any path inside
    does. For that the cut is a wall, so that a spell in which a queue grows lasts its true time.
    """
    while True:
        graph = cuts.graph()
        paths, starts = graph.paths, graph.paths.starts[1]
        prize = OVERFLOW, float(log(np.array(paths.prize)))
        is_walled = paths.reward is not None and cuts.depth is not None and _may_wall(graph)
        layout = PackedJumps.of(graph.walled_in() if is_walled else graph)
        system, source = _earnings(layout, cuts.limits.work)
        first = _moment(system, source, starts, goal, prize)
        if cuts.depth is None:
            return layout, first
        leaving = _leaving(system, system.repeats * graph.chances_of_leaving(), starts)
        if paths.reward is None:
            share, rate = log_share(leaving + prize[1], first.log), leaving
        elif first.log == -math.inf:
            share, rate = math.inf, leaving
        else:
            rate = leaving - first.log
            share = rate + math.log(3) + first.log_values.max()
        if cuts.is_harmless(share, rate):
            return layout, first.within(share)
        if may_wall and cuts.stalled and paths.reward is None:
            sure = source + paths.prize * system.into(OUTSIDE)
            high = _moment(system, sure, starts, goal / 2, prize)
            walled = _earnings(PackedJumps.of(graph.walled_in()), cuts.limits.work)
            low = _moment(*walled, starts, goal / 2, prize)
            if (gap := abs(high.log - low.log)) <= cuts.limits.tolerance / 2:
                # An unstable queue carries some paths out, but they are sure of the prize.
                return layout, attrs.evolve(low, error=low.error + high.error + gap)


def _may_wall(graph: Graph) -> bool:
    """Whether every path still stops if the cut is a wall."""
    return bool(leading_to(graph.successors, [OVERFLOW, ENDED])[:-3].all())


def _earnings(layout: PackedJumps, work: float) -> tuple[System, Array]:
    """The system of a functional, and what a visit to each row earns."""
    paths = layout.graph.paths
    system = System.of(layout, work, paths.discount)
    source = paths.prize * system.into(OVERFLOW)
    if paths.reward is not None:
        source += system.repeats * rewards_in(layout.graph, paths.reward)
    if (earning := source * (endless := system.endless())).any():
        raise InputError(
            f"a path can reach the state {layout.graph.show(int(earning.argmax()))}, from which "
            "it never stops, so the mean is infinite. See that the set can be reached from there."
        )
    system.weights[endless] = 0.0
    return system, source


def rewards_in(graph: Graph, reward: Reward) -> Array:
    """A reward in each row, checked."""
    values = graph.tabulate(reward)
    if not (sound := (values >= 0) & (values < math.inf)).all():
        row = int(sound.argmin())
        raise InputError(
            f"a reward is {values[row]:g} in state {graph.show(row)}. It must be finite "
            "(no NaN) and not negative."
        )
    return values


def _second(
    layout: PackedJumps, measure: ChangeOfMeasure, goal: float, work: float
) -> tuple[Moment, float]:
    """The second moment, and the logarithm of the weight that leaves the cut."""
    paths, drawn = layout.graph.paths, measure.start_probabilities()
    chances = np.divide(paths.starts[1] ** 2, drawn, out=np.zeros(len(drawn)), where=drawn > 0)
    second, prize = Moment(math.inf, 0.0), (OVERFLOW, 2 * float(log(np.array(paths.prize))))
    try:
        system = System.of(layout, work, paths.discount, measure)
        second = _moment(system, paths.prize**2 * system.into(OVERFLOW), chances, goal, prize)
        return second, _leaving(system, system.into(OUTSIDE), chances)
    except DivergenceError:
        return second, math.inf


def _leaving(system: System, source: Array, chances: Array) -> float:
    """The logarithm of a bound on the weight of the paths that meet the cut."""
    found = _moment(system, source, chances, ROUGH, (OUTSIDE, 0.0))
    return found.log + math.log1p(found.error)


def _moment(
    system: System, source: Array, chances: Array, goal: float, spare: tuple[int, float]
) -> Moment:
    """The mean over the starts. One `spare` place has a logarithm of its own, for paths there."""
    graph = system.layout.graph
    rows = graph.find(graph.paths.starts[0])
    log_values, error = np.full(len(graph) + 3, -math.inf), 0.0
    if (rows >= 0).any():
        solution = system.solve(source, rows[rows >= 0], goal)
        log_values[: len(graph)], error = solution.log_values, solution.error
    log_values[spare[0]] = spare[1]
    total = float(np.logaddexp.reduce(log(chances) + log_values[rows]))
    return Moment(total, error + (2 * math.ulp(total) if math.isfinite(total) else 0), log_values)
