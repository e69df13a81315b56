"""A pilot of plain paths: where the system usually is, and how long it takes to forget.

Paths toward the set begin where a plain path leaves a box around the usual states, and end on
their return to it. That is exact for any box, and unlike a busy cycle it serves a system that
seldom empties. The box bounds every queue, or a build-up upstream would be cut off unseen.
"""

import attrs
import numpy as np

from isframework.base.arrays import Array, Rng, show
from isframework.base.budget import checkpoint
from isframework.base.errors import NotApplicableError
from isframework.estimation.questions.plain import NO_HALT, PlainModel
from isframework.questions.functional import Course
from isframework.questions.problem import Problem

_LANES, _SNAPSHOTS, _LONGEST = 256, 128, 2**19
_STARTS = 2000
_RAREST_JUMP = 1e-5


@attrs.frozen(eq=False)
class Steady:
    problem: Problem
    """The rare part, on the course from the box's exits back to the box."""
    pool: Array
    """States as the long run has them."""
    memory: int
    """The steps in which the autocorrelation of every coordinate falls to 1/e."""
    step_duration: float
    exit_share: float
    """The share of steps that leave the box."""
    doubt: str | None

    def draw(self, lanes: int, rng: Rng, halt: Array) -> tuple[Array, int]:
        """States that have forgotten the pool, and so are independent, and the steps taken."""
        states, steps = self.pool[rng.integers(len(self.pool), size=lanes)], 6 * self.memory
        for _ in PlainModel(self.problem).blocks(states, steps, rng, halt):
            pass
        return states, lanes * steps


def settle(rare: Problem, stopped: bool, home: Array | None = None) -> Steady | None:
    """Walk until the paths have forgotten their start.

    If they are `stopped` at the set, the result is None where the set is not rare at all. It
    affects only the speed, so its stream is a fixed one, and it is found once for all schemes.
    """
    known = vars(rare).setdefault("_steady", {})
    if (key := (stopped, home is None)) not in known:
        known[key] = _settle(rare, stopped, home, np.random.default_rng(0))
    steady: Steady | None = known[key]
    return steady


def _settle(rare: Problem, stopped: bool, home: Array | None, rng: Rng) -> Steady | None:
    model, length = rare.model, _SNAPSHOTS
    empty, chances = model.starts((0,) * model.nodes)
    states, plain = empty[rng.choice(len(empty), _LANES, p=chances)], PlainModel(rare)
    while (length := 2 * length) <= _LONGEST:
        checkpoint("Finding the steady state")
        snapshots, unhit = [], np.ones(len(states), dtype=bool)
        for _ in range(_SNAPSHOTS):
            for block in plain.blocks(states, length // _SNAPSHOTS, rng, NO_HALT):
                unhit &= block.unhit[-1] if stopped else True
            snapshots.append(states.copy())
            if unhit.mean() < 0.75:
                return None
        seen, states = np.array(snapshots)[:, unhit], states[unhit]
        if lag := _memory(seen if model.jump_chain() else seen[:, :, : model.nodes]):
            pool = seen[:: max(lag // 2, 1)].reshape(-1, seen.shape[2])
            return _with_box(rare, pool, lag * length // _SNAPSHOTS, home, rng)
    growth = (seen[-1] - seen[0]).mean(axis=0)[: model.nodes]
    raise NotApplicableError(
        f"the system has not settled in {_LONGEST:,} steps: queue {growth.argmax() + 1} grew by "
        f"{growth.max():.3g} in the last half. If that node is overloaded, give it a capacity."
    )


def _memory(seen: Array) -> int | None:
    """The lag at which all autocorrelations are below 1/e, if the snapshots span 16 such lags."""
    centred = seen - seen.mean(axis=(0, 1))
    variance = np.square(centred).mean(axis=(0, 1))
    for lag in (1, 2, 3, 4, 6, 8):
        if ((centred[lag:] * centred[:-lag]).mean(axis=(0, 1)) <= variance / np.e).all():
            return lag
    return None


def _with_box(rare: Problem, pool: Array, memory: int, home: Array | None, rng: Rng) -> Steady:
    course = attrs.evolve(rare.course or Course(), home=_box(rare, pool) if home is None else home)
    problem = attrs.evolve(rare, course=course)
    states, exits = pool[rng.integers(len(pool), size=_LANES)], [pool[:0]]
    steps, time, found = 0, 0.0, 0
    for block in PlainModel(problem).blocks(states, max(8 * memory, 2000), rng, NO_HALT):
        step, lane = block.exits.nonzero()
        exits.append(block.at(step + 1, lane)[:: 1 + memory // 50])
        steps, time = steps + block.durations.size, time + block.durations.sum()
        found += len(step)
    starts = np.concatenate(exits)
    starts = starts[~problem.outcomes(starts)[1]]
    if len(starts):
        starts, counts = np.unique(rng.permutation(starts)[:_STARTS], axis=0, return_counts=True)
        course = attrs.evolve(course, starts=(starts, counts / counts.sum()))
    chance, doubt = _rarest_jump(rare, pool)
    memory = memory if doubt else max(memory, int(0.01 / chance))
    problem = attrs.evolve(rare, course=course)
    return Steady(problem, pool, memory, time / steps, found / steps, doubt)


def _box(rare: Problem, pool: Array) -> Array:
    """Bounds that hold about half of the time, or less if they would otherwise reach the set."""
    queues = rare.model.queues(pool)
    for share in (0.5, 0.3, 0.15, 0.05):
        box = np.quantile(queues, share ** (1 / queues.shape[1]), axis=0, method="lower")
        if rare.overflow.progress(box[None])[0] < 0.8:
            break
    return np.asarray(box, dtype=np.int64)


def _rarest_jump(rare: Problem, pool: Array) -> tuple[float, str | None]:
    """A jump such as a breakdown may drive the answer, and plain paths must see enough of it."""
    if (chain := rare.model.jump_chain()) is None:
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
