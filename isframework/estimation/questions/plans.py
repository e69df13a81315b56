"""For each question, the sampler that answers it from a scheme for its rare part."""

import math
from collections.abc import Callable

import attrs
import numpy as np

from isframework.base.arrays import Array, Rng
from isframework.base.budget import checkpoint
from isframework.base.errors import NotApplicableError
from isframework.engines.plain import NO_HALT
from isframework.engines.reference import ReferenceEngine
from isframework.estimation.questions import formulas
from isframework.estimation.questions.box import Box, find_box
from isframework.estimation.questions.joining import Joined, Part, measured
from isframework.estimation.questions.launcher import Launcher, moments_of_time, pilot_hits
from isframework.estimation.questions.passages import Climb, Passage, PlainPassage, Starts, Window
from isframework.estimation.questions.stretches import Hazard, LongRun, PerCycle
from isframework.estimation.time_scales import rarest_jump
from isframework.measures.means import Value
from isframework.measures.measure import OriginalLaw
from isframework.measures.sampler import Sampler
from isframework.models.capabilities import analysis, chain_of
from isframework.models.model import Model
from isframework.questions.event import MAX_LEVEL
from isframework.questions.functional import FAR, Course, Reward
from isframework.questions.problem import Problem
from isframework.questions.sets import Total
from isframework.solver.typical import typical_starts, wants_typical


def plan(
    problem: Problem,
    rare: Problem,
    sampler_of: Callable[[Problem], Sampler],
    target: float,
    rng: Rng,
) -> Sampler:
    """The sampler of a problem. `sampler_of` tunes the scheme on the `rare` part with a course."""
    model, rewards = problem.model, problem.long_run_rewards
    if rewards and rare.course is None:  # There is no set to aim at, so the box is everything.
        anywhere = Problem(model, Total(MAX_LEVEL), course=Course())
        return _Planner(anywhere, sampler_of, target, rng).long_run(
            rewards, np.full(model.nodes, FAR)
        )
    planner = _Planner(rare, sampler_of, target, rng)
    if rewards:
        return planner.long_run(rewards)
    event = problem.overflow
    if event.ask == "overflow":
        return planner.typical_cycle()
    starts = _first_states(problem)
    return (
        planner.within(starts, event.time or 0.0)
        if event.ask == "within"
        else planner.mean_time(starts)
    )


def has_modes(model: Model) -> bool:
    """Whether the empty system leaves anything open, so that "typical" differs from the default."""
    chain = chain_of(model)
    return bool(chain.vectors.shape[1] > chain.nodes if chain else analysis(model).start_note(None))


def _first_states(problem: Problem) -> Starts:
    if not wants_typical(problem) or not has_modes(problem.model):
        return problem.overflow.starts(problem.model)
    if (starts := typical_starts(problem)) is None:
        raise NotApplicableError(
            'start = "typical" needs a chain that can be solved, for a question in time. Give '
            "every coordinate of the start instead."
        )
    return starts


@attrs.frozen(eq=False)
class _Planner:
    rare: Problem
    sampler_of: Callable[[Problem], Sampler]
    target: float
    rng: Rng

    def long_run(self, rewards: tuple[Reward, Reward], home: Array | None = None) -> Sampler:
        box = find_box(self.rare, home=home)
        assert box is not None
        return LongRun(self._launcher(box), rewards)

    def typical_cycle(self) -> Sampler:
        empty = np.zeros(self.rare.model.nodes, dtype=np.int64)
        box = find_box(self.rare, home=empty)
        assert box is not None
        return PerCycle(self._launcher(box))

    def mean_time(self, starts: Starts) -> Sampler:
        """The time lived until the start is forgotten, and for those left one over the hazard."""
        if (box := find_box(self.rare, starts[0])) is None:
            return PlainPassage(self.rare, starts, math.inf, "time")
        launcher, until = self._launcher(box), self._settling(box, starts)[1]
        misses, times = (
            PlainPassage(self.rare, starts, until, score) for score in ("miss", "time")
        )
        left = self._measure(misses, "the paths that outlast the start", -math.inf)
        early = self._measure(
            times, "the time near the start", left.value.log - launcher.log_hit_rate
        )
        return Joined(Hazard(launcher), [left, early], formulas.mean_time)

    def within(self, starts: Starts, time: float) -> Sampler:
        """By how the time compares with one climb, and with the autocorrelation time."""
        try:
            box = find_box(self.rare, starts[0])
            launcher = None if box is None else self._launcher(box, timed=True)
        except NotApplicableError:  # A finite time needs no steady state, nor a way from it.
            return self._hurried(starts, time)
        if box is None or launcher is None:
            plain = PlainPassage(self.rare, starts, time, "hit")
            seen = plain.sample(2000, self.rng, NO_HALT).log_weights > -math.inf
            return plain if seen.sum() >= 20 else self._hurried(starts, time)
        first_exit, until = self._settling(box, starts)
        if time < first_exit + 1.3 * launcher.climb:
            return self._hurried(starts, time)
        scale = launcher.log_hit_rate + math.log(time)
        is_long = time > until + 5 * launcher.climb
        descent = self._descent(box, starts, math.inf if is_long else time, scale)
        if not is_long:
            return Joined(Window(launcher, starts, time, True), [descent], formulas.either)
        early = self._measure(Window(launcher, starts, until, False), "the early climbs", scale)
        rest = Value(math.log(time - until - launcher.climb), 0.1 * launcher.climb / (time - until))
        return Joined(Hazard(launcher), [Part(rest), descent, early], formulas.within)

    def _launcher(self, box: Box, timed: bool = False) -> Launcher:
        problem = box.problem
        assert problem.course is not None
        far = problem.course.starts is not None  # Otherwise the box borders on the set.
        sampler = self.sampler_of(problem) if far else ReferenceEngine(OriginalLaw(problem))
        return Launcher.of(box, sampler, self.rng, timed)

    def _measure(self, sampler: Sampler, what: str, log_scale: float) -> Part:
        return measured(sampler, what, self.target, log_scale, self.rng)

    def _settling(self, box: Box, starts: Starts) -> tuple[float, float]:
        """When paths from the start first leave the box, and when they have forgotten the start."""
        passage = Passage(box.problem, starts, 100, math.inf, self.rng)
        exits = np.full(100, math.inf)
        for block, clocks, _ in passage.blocks(NO_HALT, compact=False):
            checkpoint()
            exits = np.minimum(exits, np.where(block.exits, clocks, math.inf).min(axis=0))
            exits = np.where(passage.hit, np.minimum(exits, passage.times), exits)
            if exits.max() < math.inf:
                break
        forgetting = 10 * box.autocorrelation_time * box.step_duration
        return float(np.median(exits)), float(exits.max()) + forgetting

    def _descent(self, box: Box, starts: Starts, horizon: float, log_scale: float) -> Part:
        """The chance of reaching the set from a start outside the box, before coming down to it."""
        assert box.problem.course is not None
        states, chances = starts
        outside = (self.rare.model.queues(states) > box.problem.course.home).any(axis=1)
        if not outside.any():
            return Part(Value(-math.inf))
        share = chances[outside].sum()
        course = attrs.evolve(
            box.problem.course,
            starts=(states[outside], chances[outside] / share),
            horizon=horizon,
        )
        problem = attrs.evolve(self.rare, course=course)
        part = self._measure(Climb(problem, self.sampler_of(problem)), "the way down", log_scale)
        return Part(Value(part.value.log + math.log(share), part.value.rel_error), part.guards)

    def _hurried(self, starts: Starts, time: float) -> Sampler:
        """Discount time at the rate that makes a climb take about as long as there is.

        One over that climb's mean is nearly linear in the rate, so Newton's method needs few turns.
        """
        rare = self.rare
        to_go = rare.level * (1 - float(rare.progress(starts[0]).max()))
        discount = max(to_go / 2, 1) / time if rare.chain else 0.0
        never: Array = np.full(rare.model.nodes, -1)
        for _ in range(5):
            # The pilot's horizon is further out, so that it shows a climb that is too slow.
            course = Course(starts=starts, home=never, discount=discount, horizon=4 * time)
            problem = attrs.evolve(rare, course=course)
            sampler = self.sampler_of(problem)
            mean, variance = moments_of_time(pilot_hits(problem, sampler, self.rng, True), discount)
            if not (variance and discount) or (mean - time) ** 2 <= variance:
                break
            wanted = discount + (1 / time - 1 / mean) * mean**2 / variance
            discount = float(np.clip(wanted, max(discount / 4, 0.5 / time), 4 * discount))
        assert problem.course is not None
        problem = attrs.evolve(rare, course=attrs.evolve(problem.course, horizon=time))
        return Climb(problem, sampler, rarest_jump(problem, sampler.measure, self.rng))
