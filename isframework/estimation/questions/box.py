"""The box around the usual states, which a warm-up finds.

Paths toward the set begin where a plain path leaves a box around the usual states, and end on
their return to it. That is exact for any box, and unlike a busy cycle it serves a system that
seldom empties. The box bounds every queue, or a build-up upstream would be cut off unseen.
"""

import attrs
import numpy as np

from isframework.base.arrays import Array, Rng, show
from isframework.base.errors import NotApplicableError
from isframework.engines.plain import NO_HALT, PlainModel
from isframework.estimation.warm_up import WarmUp
from isframework.measures.checks import Check
from isframework.questions.functional import Course
from isframework.questions.problem import Problem

_LANES, _LONGEST = 256, 2**19
_STARTS = 2000
_RAREST_JUMP = 1e-5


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
    guards: tuple[Check, ...]

    def draw(self, lanes: int, rng: Rng, halt: Array) -> tuple[Array, int]:
        """States that have forgotten the pool, and so are independent, and the steps taken."""
        states, steps = (
            self.pool[rng.integers(len(self.pool), size=lanes)],
            6 * self.autocorrelation_time,
        )
        for _ in PlainModel(self.problem).blocks(states, steps, rng, halt):
            pass
        return states, lanes * steps


def find_box(rare: Problem, stopped: bool, home: Array | None = None) -> Box | None:
    """Walk until the paths have forgotten their start.

    If they are `stopped` at the set, the result is None where the set is not rare at all. It
    affects only the speed, so its stream is a fixed one, and it is found once for all schemes.
    """
    known = vars(rare).setdefault("_boxes", {})
    if (key := (stopped, home is None)) not in known:
        known[key] = _find_box(rare, stopped, home, np.random.default_rng(0))
    box: Box | None = known[key]
    return box


def _find_box(rare: Problem, stopped: bool, home: Array | None, rng: Rng) -> Box | None:
    empty, chances = rare.model.starts((0,) * rare.model.nodes)
    warm = WarmUp.of(rare, empty[rng.choice(len(empty), _LANES, p=chances)], _LONGEST, rng, stopped)
    if warm.often_hits:
        return None
    if warm.autocorrelation_time:
        return _with_box(rare, warm.states, warm.autocorrelation_time, home, rng)
    growth = warm.growth
    raise NotApplicableError(
        f"the system has not settled in {_LONGEST:,} steps: queue {growth.argmax() + 1} grew by "
        f"{growth.max():.3g} in the last half. If that node is overloaded, give it a capacity."
    )


def _with_box(rare: Problem, pool: Array, lag: int, home: Array | None, rng: Rng) -> Box:
    course = attrs.evolve(
        rare.course or Course(), home=_bounds(rare, pool) if home is None else home
    )
    problem = attrs.evolve(rare, course=course)
    states, exits = pool[rng.integers(len(pool), size=_LANES)], [pool[:0]]
    steps, time, found = 0, 0.0, 0
    for block in PlainModel(problem).blocks(states, max(8 * lag, 2000), rng, NO_HALT):
        step, lane = block.exits.nonzero()
        exits.append(block.at(step + 1, lane)[:: 1 + lag // 50])
        steps, time = steps + block.durations.size, time + block.durations.sum()
        found += len(step)
    starts = np.concatenate(exits)
    starts = starts[~problem.outcomes(starts)[1]]
    if len(starts):
        starts, counts = np.unique(rng.permutation(starts)[:_STARTS], axis=0, return_counts=True)
        course = attrs.evolve(course, starts=(starts, counts / counts.sum()))
    chance, doubt = _rarest_jump(rare, pool)
    lag = lag if doubt else max(lag, int(0.01 / chance))
    problem = attrs.evolve(rare, course=course)
    return Box(
        problem,
        pool,
        lag,
        time / steps,
        found / steps,
        (Check("rare jumps", False, doubt),) if doubt else (),
    )


def _bounds(rare: Problem, pool: Array) -> Array:
    """Bounds that hold about half of the time, or less if they would otherwise reach the set."""
    queues = rare.model.queues(pool)
    for share in (0.5, 0.3, 0.15, 0.05):
        box = np.quantile(queues, share ** (1 / queues.shape[1]), axis=0, method="lower")
        if rare.overflow.progress(box[None])[0] < 0.8:
            break
    return np.asarray(box, dtype=np.int64)


def _rarest_jump(rare: Problem, pool: Array) -> tuple[float, str | None]:
    """A jump such as a breakdown may drive the answer, and plain paths must see enough of it."""
    if (chain := rare.chain) is None:
        return 1.0, None
    states = pool[:: 1 + len(pool) // 2000]
    chances = chain.probabilities(states).max(axis=0)
    chances = np.where(chances > 0, chances, 1.0)
    if chances.min() >= _RAREST_JUMP:
        return float(chances.min()), None
    return float(chances.min()), (
        f"The jump {show(chain.vectors[chances.argmin()])} has a chance of {chances.min():.1g} a "
        "step, too small for plain paths to show what follows it. The estimate may be far off."
    )
