"""The box around the usual states, which a warm-up finds.

Paths toward the set begin where a plain path leaves a box around the usual states, and end on
their return to it. That is exact for any box, and unlike a busy cycle it serves a system that
seldom empties. The box bounds every queue, or a build-up upstream would be cut off unseen.
"""

import math
from collections.abc import Iterator
from typing import cast

import attrs
import numpy as np

from isframework.base.arrays import Array, Rng
from isframework.base.budget import budget, checkpoint, time_left
from isframework.base.errors import NotApplicableError, OutOfTimeError
from isframework.engines.plain import NO_HALT, PlainModel
from isframework.estimation.questions.overload import refuse_overload
from isframework.estimation.time_scales import Rarity, TimeScales
from isframework.estimation.warm_up import WarmUp
from isframework.measures.checks import Check
from isframework.questions.functional import Course
from isframework.questions.problem import Problem

_LANES, _FEW_LANES = 256, 32
_FIRST, _LONGEST = 2**12, 2**19  # Steps in a round of the warm-up.
_BRIEF = 100  # The autocorrelation time that serves for an answer that is in doubt anyway.
_STARTS = 2000
_SLOWEST = 3000, 300_000
"""The longest time scale that plain paths can outlast often enough: in NumPy, and compiled."""


@attrs.frozen(eq=False)
class Box:
    problem: Problem
    """The rare part, on the course from the box's exits back to the box."""
    pool: Array
    """States as the long run has them."""
    autocorrelation_time: int
    """The steps in which the autocorrelation of every coordinate falls to 1/e."""
    step_duration: float
    exit_share: float
    """The share of steps that leave the box."""
    rarest: Rarity
    """What plain steps meet least."""
    guards: tuple[Check, ...]

    def draw(self, lanes: int, rng: Rng, halt: Array) -> tuple[Array, int]:
        """States that have forgotten the pool, and so are independent, and the steps taken."""
        states = self.pool[rng.integers(len(self.pool), size=lanes)]
        steps = 6 * self.autocorrelation_time
        for _ in PlainModel(self.problem).blocks(states, steps, rng, halt):
            pass
        return states, lanes * steps


def find_box(rare: Problem, starts: Array | None = None, home: Array | None = None) -> Box | None:
    """Walk until the paths have forgotten their start.

    A question with `starts` stops at the set, and gets None where that is not rare at all. The
    box affects only the speed, so its stream is a fixed one, and it is found once for all schemes.
    """
    known = vars(rare).setdefault("_boxes", {})
    if (key := (starts is None, home is None)) in known:
        return cast(Box | None, known[key])
    rng = np.random.default_rng(0)
    rounds, is_late = _warm_ups(rare, starts, rng), False
    warm, scales = next(rounds)
    try:
        with budget(time_left() / 2):
            for later in rounds:
                warm, scales = later
    except OutOfTimeError:  # An answer in doubt is better than none.
        checkpoint()
        warm, is_late = attrs.evolve(warm, autocorrelation_time=_BRIEF), True
    guard = scales.check(warm.autocorrelation_time or 0)
    if is_late:
        guard = Check("warm-up", False, "The time ran out before plain paths forgot their start.")
    box = None if warm.often_hits else _with_box(rare, warm, home, scales.rarest, guard, rng)
    known |= {} if is_late else {key: box}
    return box


def _warm_ups(rare: Problem, starts: Array | None, rng: Rng) -> Iterator[tuple[WarmUp, TimeScales]]:
    """Ever longer ones. The last outlasts the model's own time scales, if that can be afforded."""
    (empty, chances), stopped = rare.model.starts((0,) * rare.model.nodes), starts is not None
    states, steps = empty[rng.choice(len(empty), _LANES, p=chances)], 0
    starts, is_compiled = empty if starts is None else starts, PlainModel(rare).is_compiled
    warm = WarmUp.of(rare, states, _FIRST, rng, stopped)
    scales = TimeScales() if warm.often_hits else TimeScales.of(rare, warm.states, starts, rng)
    if scales.slowest > _SLOWEST[is_compiled]:
        yield attrs.evolve(warm, autocorrelation_time=warm.autocorrelation_time or _BRIEF), scales
        return
    slow = int(scales.slowest)
    while not warm.often_hits and (not warm.autocorrelation_time or warm.steps < 16 * slow):
        yield warm, scales
        if not warm.autocorrelation_time and 16 * slow <= warm.steps:
            _refuse_overload(rare, warm, stopped, rng)
            if warm.steps >= max(_LONGEST, 64 * slow):
                raise NotApplicableError(
                    f"the system has not settled in {warm.steps:,} steps: queue "
                    f"{warm.growth.argmax() + 1} grew by {warm.growth.max():.3g} in the last half. "
                    "If that node is overloaded, give it a capacity."
                )
        steps = max(2 * warm.steps, 16 * slow + 128)
        states = warm.trail[-1, : _FEW_LANES if is_compiled and steps > 2**16 else None]
        warm = WarmUp.of(rare, states, steps, rng, stopped, steps)
    if not stopped and not is_compiled:  # Rates that are not monotone can hide a collapse.
        _refuse_overload(rare, warm, stopped, rng)
    if steps and not warm.often_hits:
        scales = attrs.evolve(scales, rarest=TimeScales.of(rare, warm.states, starts, rng).rarest)
    yield attrs.evolve(warm, autocorrelation_time=max(warm.autocorrelation_time or 0, slow)), scales


def _refuse_overload(rare: Problem, warm: WarmUp, stopped: bool, rng: Rng) -> None:
    """Test each queue with no limit, unless its growth leads to the set and so ends the path."""
    if (chain := rare.chain) is None or not chain.lowered.plain_queues:
        return
    endless = np.isinf(chain.ceiling(rare.event))
    if stopped:
        endless &= rare.overflow.progress(np.eye(chain.nodes) * 1e7) < 1
    for queue in np.flatnonzero(endless).tolist():
        refuse_overload(rare, queue, warm.states, max(warm.steps // 8, _FIRST), rng)


def _with_box(
    rare: Problem, warm: WarmUp, home: Array | None, rarest: Rarity, guard: Check, rng: Rng
) -> Box:
    pool, lag = warm.states, warm.autocorrelation_time or 0
    home = _bounds(rare, pool) if home is None else home
    course = attrs.evolve(rare.course or Course(), home=home)
    problem = attrs.evolve(rare, course=course)
    states, exits = pool[rng.integers(len(pool), size=_LANES)], [pool[:0]]
    steps, time, found = 0, 0.0, 0
    for block in PlainModel(problem).blocks(states, 2000, rng, NO_HALT):
        step, lane = block.exits.nonzero()
        exits.append(block.at(step + 1, lane))
        steps, time = steps + block.durations.size, time + block.durations.sum()
        found += len(step)
    starts = np.concatenate(exits)
    starts = starts[~problem.outcomes(starts)[1]]
    if len(starts):
        starts, counts = np.unique(rng.permutation(starts)[:_STARTS], axis=0, return_counts=True)
        course = attrs.evolve(course, starts=(starts, counts / counts.sum()))
    problem, rarest = attrs.evolve(rare, course=course), attrs.evolve(rarest, chance=math.inf)
    return Box(problem, pool, lag, time / steps, found / steps, rarest, (guard,))


def _bounds(rare: Problem, pool: Array) -> Array:
    """Bounds that hold about half of the time, or less if they would otherwise reach the set."""
    queues = rare.model.queues(pool)
    for share in (0.5, 0.3, 0.15, 0.05):
        box = np.quantile(queues, share ** (1 / queues.shape[1]), axis=0, method="lower")
        if rare.overflow.progress(box[None])[0] < 0.8:
            break
    return np.asarray(box, dtype=np.int64)
