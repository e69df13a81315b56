"""The direct kernel: a soft minimum of affine pieces at constant rates, with no table.

It serves state spaces that are too large to tabulate.
"""

import math

import attrs
import numpy as np

from isframework.base.arrays import Array, Rng
from isframework.base.compiled import inline, kernel, new_stream, scratch, uniform
from isframework.measures.measure import ChangeOfMeasure, OriginalLaw
from isframework.measures.sampler import Batch, Sampler
from isframework.measures.tilts import GradientTilt, MixtureTilt
from isframework.simulation.walker import draw_starts

_NEGLIGIBLE = -37.0  # The log of a weight that is lost in rounding beside 1.


@attrs.frozen(eq=False)
class DirectEngine(Sampler):
    measure: ChangeOfMeasure
    arrays: tuple[Array, ...]
    """What `_walk` needs, in its order."""
    step_cost: float
    engine = "direct"
    chunk_seconds = 0.02

    @classmethod
    def build(cls, measure: ChangeOfMeasure) -> "DirectEngine | None":
        """The engine for this measure, or None if the kernel does not cover it."""
        problem, model = measure.problem, measure.problem.jump_model
        starts, vectors = problem.starts[0], model.vectors
        summed = problem.overflow.summed(model.nodes) if problem.functional.rule else None
        pieces = None
        if type(measure) is OriginalLaw:
            pieces = np.zeros((1, model.nodes)), np.zeros(1), 1.0
        elif isinstance(measure, GradientTilt | MixtureTilt) and _is_stock(measure):
            pieces = measure.affine_pieces()
        plain = model.compiled_rates and model.constant_rates and vectors.shape[1] == model.nodes
        if pieces is None or summed is None or not plain:
            return None

        slopes, offsets, eps = pieces
        state = np.repeat(starts[:1], len(slopes), axis=0)
        axes = np.argsort(vectors == 0, axis=1, kind="stable")[
            :, : (vectors != 0).sum(axis=1).max()
        ]
        arrays = (
            np.array(starts),
            (starts @ slopes.T / problem.level + offsets) / -eps,
            vectors @ slopes.T / (-eps * problem.level),
            model.probabilities(state)[0],
            model.probabilities(state, -slopes).T,
            -vectors @ slopes.T,
            np.stack([axes, np.take_along_axis(vectors, axes, axis=1)], axis=2),
            np.column_stack([vectors.sum(axis=1), vectors @ summed]),
            model.limits,
            summed,
        )
        cost = 5e-9 + 3e-9 * len(slopes) + 1e-9 * len(vectors)
        return cls(measure, tuple(np.array(array, order="C") for array in arrays), cost)

    def sample(self, runs: int, rng: Rng, halt: Array) -> Batch:
        chosen, log_weights = draw_starts(self.measure, runs, rng)
        gradient = isinstance(self.measure, GradientTilt) and self.arrays[1].shape[1] > 1
        jumps, pieces = self.arrays[2].shape
        work = scratch(self.arrays[0].shape[1], dtype=np.int64), scratch(2, pieces), scratch(jumps)
        rule = self.measure.problem.level, gradient, new_stream(rng), halt
        return Batch(log_weights, _walk(chosen, log_weights, *self.arrays, *work, *rule))


def _is_stock(measure: ChangeOfMeasure) -> bool:
    """A subclass may have changed the law, which the kernel would not see."""
    return type(measure) in (GradientTilt, MixtureTilt)


@inline
def _weigh(logs: Array, weights: Array) -> None:
    top, total = -math.inf, 0.0
    for piece in range(len(logs)):
        top = max(top, logs[piece])
    for piece in range(len(logs)):
        gap = logs[piece] - top
        weights[piece] = 1.0 if gap == 0 else math.exp(gap) if gap > _NEGLIGIBLE else 0.0
        total += weights[piece]
    for piece in range(len(logs)):
        weights[piece] *= 1 / total


@kernel
def _walk(
    chosen: Array,
    log_weights: Array,
    starts: Array,
    start_logs: Array,  # −W_k / ε at each start
    log_shifts: Array,  # and what each jump adds to it
    old: Array,
    piece_laws: Array,
    piece_tilts: Array,  # ⟨θ_k, v⟩
    moves: Array,  # The coordinates that each jump changes, and by how much
    sums: Array,  # What each jump adds to the population, and to the sum that overflows
    limits: Array,
    summed: Array,
    state: Array,
    piece_work: Array,
    masses: Array,
    level: int,
    gradient: bool,
    stream: Array,
    halt: Array,
) -> int:
    jumps, pieces = log_shifts.shape
    logs, weights = piece_work[0], piece_work[1]
    steps = 0
    for run in range(len(chosen)):
        population = height = 0
        for axis in range(len(state)):
            state[axis] = starts[chosen[run], axis]
            population, height = population + state[axis], height + state[axis] * summed[axis]
        for piece in range(pieces):
            logs[piece] = start_logs[chosen[run], piece]
        ratio, total, moved = 1.0, 0.0, True

        while population > 0 and height < level and not halt[0]:
            if moved and (pieces > 1 or total == 0):
                _weigh(logs, weights)
                total = 0.0
                for jump in range(jumps):
                    mass = 0.0
                    for piece in range(pieces):
                        term = piece_tilts[jump, piece] if gradient else piece_laws[jump, piece]
                        mass += weights[piece] * term
                    masses[jump] = old[jump] * math.exp(mass) if gradient else mass
                    total += masses[jump]

            point, below, jump = uniform(stream) * total, 0.0, 0
            for other in range(jumps - 1):
                below += masses[other]
                jump += below <= point
            ratio *= old[jump] * total / masses[jump]
            if not 1e-100 < ratio < 1e100:
                log_weights[run], ratio = log_weights[run] + math.log(ratio), 1.0
            steps += 1

            moved = True
            for move in range(moves.shape[1]):
                axis = moves[jump, move, 0]
                moved &= 0 <= state[axis] + moves[jump, move, 1] <= limits[axis]
            if moved:
                for move in range(moves.shape[1]):
                    state[moves[jump, move, 0]] += moves[jump, move, 1]
                for piece in range(pieces):
                    logs[piece] += log_shifts[jump, piece]
                population, height = population + sums[jump, 0], height + sums[jump, 1]
        log_weights[run] = log_weights[run] + math.log(ratio) if height >= level else -math.inf
    return steps
