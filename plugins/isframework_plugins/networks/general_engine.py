"""The compiled engine of the GI/GI/1 tandem: no tilt, or that by a soft minimum of affines.

It walks many paths in lanes, a step at a time. Each inner loop runs over the lanes, so it has no
branch to mispredict, and the logarithms of different lanes overlap.
"""

import math
from collections.abc import Sequence

import attrs
import numpy as np

import isframework as isf
from isframework import Array, Rng
from isframework.compiled import inline, kernel, new_stream, scratch
from isframework_plugins.networks.variates import draw, law_table

_LANES = 64

# A lane is a column. After the state's coordinates come these rows, counted from the end.
_RUN, _RATIO, _EXPONENT, _POPULATION, _HEIGHT, _CLOCK, _WAIT, _TOP, _NORM = range(-9, 0)


@attrs.frozen(eq=False)
class GeneralEngine(isf.Sampler):
    arrays: tuple[Array, ...]
    """What `_walk` needs, in its order."""
    level: int
    tie: float
    step_cost: float
    engine = "direct"
    chunk_seconds = 0.05

    @classmethod
    def build(
        cls, measure: isf.ChangeOfMeasure, clock_laws: Sequence[isf.Law], tie: float
    ) -> "GeneralEngine | None":
        """The engine, or None if the measure, the event or a law needs the reference engine."""
        problem, nodes = measure.problem, len(clock_laws) - 1
        start = problem.starts[0][0]
        pieces = None
        if type(measure) is isf.OriginalLaw:
            pieces = np.zeros((1, len(start))), np.zeros(1), 1.0
        elif type(measure) is isf.GradientTilt:
            pieces = measure.affine_pieces()
        summed, table = problem.overflow.summed(nodes), law_table(clock_laws)
        if pieces is None or summed is None or table is None:
            return None
        slopes, offsets, eps = pieces
        tilts = -slopes[:, nodes:-1].T
        for law, tilt in zip(clock_laws, tilts, strict=True):
            if tilt.any() and (tilt.max() >= law.tilt_limit or law.tilt_limit == 0):
                return None
        if slopes[:, -1].any():
            return None

        # What each clock adds to the population and to the sum that overflows when it runs out.
        moves = np.eye(nodes + 1, nodes) - np.eye(nodes + 1, nodes, k=-1)
        sums = np.vstack([start[:nodes], moves]) @ np.column_stack([np.ones(nodes), summed])
        shifts = slopes[:, :-1] / (-eps * problem.level)
        arrays = table, start[:-1], sums, offsets / -eps, shifts, tilts
        cost = 12e-9 + 4e-9 * len(offsets)
        return cls(tuple(np.array(a, order="C") for a in arrays), problem.level, tie, cost)

    def sample(self, runs: int, rng: Rng, halt: Array) -> isf.Batch:
        log_weights = np.empty(runs)
        pieces, width = self.arrays[4].shape
        work = scratch(width - _RUN, _LANES), scratch(pieces, _LANES), scratch(_LANES, dtype=int)
        rule = self.level, self.tie, new_stream(rng), halt
        return isf.Batch(log_weights, _walk(log_weights, *self.arrays, *work, *rule))


@inline
def _begin(lanes: Array, lane: int, run: int, start: Array, sums: Array) -> None:
    """Start a run. Its first step moves nobody and draws every clock, as if clock −1 ran out."""
    for axis in range(len(start)):
        lanes[axis, lane] = start[axis]
    lanes[_RUN, lane], lanes[_RATIO, lane], lanes[_EXPONENT, lane] = run, 1.0, 0.0
    lanes[_POPULATION, lane], lanes[_HEIGHT, lane] = sums[0, 0], sums[0, 1]
    lanes[_CLOCK, lane], lanes[_WAIT, lane] = -1.0, 0.0


@inline
def _weigh(lanes: Array, width: int, offsets: Array, shifts: Array, weights: Array) -> None:
    """Set the pieces' weights up to a factor, and one over their sum."""
    top, norm = lanes[_TOP], lanes[_NORM]
    for lane in range(width):
        top[lane], norm[lane] = -math.inf, 0.0
    for piece in range(len(offsets)):
        logs, offset = weights[piece], offsets[piece]
        for lane in range(width):
            logs[lane] = offset
        for axis in range(shifts.shape[1]):
            shift, coordinates = shifts[piece, axis], lanes[axis]
            for lane in range(width if shift else 0):
                logs[lane] += shift * coordinates[lane]
        for lane in range(width):
            top[lane] = logs[lane] if logs[lane] > top[lane] else top[lane]
    for piece in range(len(offsets)):
        logs = weights[piece]
        for lane in range(width):
            logs[lane] = _exp(logs[lane] - top[lane])
            norm[lane] += logs[lane]
    for lane in range(width):
        norm[lane] = 1 / norm[lane]


@inline
def _exp(power: float) -> float:
    """exp(power) to within 1e-10 for a power up to 0, in arithmetic alone, which vectorises."""
    small = (power if power > -64.0 else -64.0) * (1 / 256)
    value = 1 + small * (
        1 + small * (1 / 2 + small * (1 / 6 + small * (1 / 24 + small * (1 / 120))))
    )
    for _ in range(8):
        value *= value
    return value


@inline
def _next_clock(lanes: Array, width: int, nodes: int, tie: float) -> None:
    clocks, waits = lanes[_CLOCK], lanes[_WAIT]
    for lane in range(width):
        clocks[lane], waits[lane] = 0.0, lanes[nodes, lane]
    for node in range(nodes):
        lengths, times = lanes[node], lanes[nodes + node + 1]
        for lane in range(width):
            first = (lengths[lane] > 0) & (times[lane] <= waits[lane] + tie)
            clocks[lane] = node + 1.0 if first else clocks[lane]
            waits[lane] = times[lane] if first else waits[lane]


@inline
def _advance(lanes: Array, width: int, nodes: int, clock: int, due: Array) -> int:
    """Run one clock down and move its customers. List the lanes in which it is drawn anew."""
    clocks, waits, times = lanes[_CLOCK], lanes[_WAIT], lanes[nodes + clock]
    count = 0
    if clock == 0:
        for lane in range(width):
            times[lane] -= waits[lane]
            due[np.uint64(count)] = lane
            count += clocks[lane] <= 0
        return count
    lengths, fresh = lanes[clock - 1], lanes[_TOP]  # That row is free until the next weighing.
    for lane in range(width):
        before, served = lengths[lane], clocks[lane] == clock
        after = before + (1.0 if clocks[lane] == clock - 1 else 0.0) - (1.0 if served else 0.0)
        lengths[lane] = after
        times[lane] -= waits[lane] if before > 0 else 0.0
        fresh[lane] = after if served | (before == 0) | (clocks[lane] < 0) else 0.0
    for lane in range(width):
        due[np.uint64(count)] = lane
        count += fresh[lane] > 0
    return count


@kernel
def _walk(
    log_weights: Array,
    table: Array,
    start: Array,
    sums: Array,  # Row 0 is for the start, and row c + 1 for clock c
    offsets: Array,  # −W_k / ε is offsets + shifts @ state
    shifts: Array,
    tilts: Array,  # The tilt that each piece gives each clock
    lanes: Array,
    weights: Array,
    due: Array,
    level: int,
    tie: float,
    stream: Array,
    halt: Array,
) -> int:
    nodes, steps = len(table) - 1, 0
    ratios, exponents, norm = lanes[_RATIO], lanes[_EXPONENT], lanes[_NORM]
    populations, heights, clocks = lanes[_POPULATION], lanes[_HEIGHT], lanes[_CLOCK]
    width = begun = min(len(due), len(log_weights))
    for lane in range(width):
        _begin(lanes, lane, lane, start, sums)
    norm[:], weights[:] = 1.0, 1.0

    while width and not halt[0]:
        steps += width
        if len(offsets) > 1:
            _weigh(lanes, width, offsets, shifts, weights)
        for clock in range(nodes + 1):
            for place in range(_advance(lanes, width, nodes, clock, due)):
                column, tilt = np.uint64(due[place]), 0.0
                for piece in range(len(offsets)):
                    tilt += weights[piece, column] * tilts[clock, piece]
                time, factor, term = draw(table, clock, tilt * norm[column], stream)
                lanes[nodes + clock, column] = time
                ratios[column] *= factor
                exponents[column] += term

        _next_clock(lanes, width, nodes, tie)
        for lane in range(width - 1, -1, -1):
            column, row = np.uint64(lane), np.uint64(np.int64(clocks[np.uint64(lane)]) + 1)
            populations[column] += sums[row, 0]
            heights[column] += sums[row, 1]
            if not 1e-100 < ratios[column] < 1e100:
                exponents[column] += math.log(ratios[column])
                ratios[column] = 1.0
            if populations[column] > 0 and heights[column] < level:
                continue
            log_ratio = exponents[lane] + math.log(ratios[lane])
            log_weights[int(lanes[_RUN, lane])] = log_ratio if populations[lane] else -math.inf
            if begun < len(log_weights):
                _begin(lanes, lane, begun, start, sums)
                begun += 1
            else:
                width -= 1
                for axis in range(len(lanes)):
                    lanes[axis, lane] = lanes[axis, width]
    return steps
