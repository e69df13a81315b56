"""The compiled engine of the GI/GI/1 tandem: no tilt, or that by a soft minimum of affines."""

import math
from collections.abc import Sequence

import attrs
import numpy as np

import isframework as isf
from isframework import Array, Rng, laws
from isframework.compiled import inline, kernel, new_stream, uniform

DETERMINISTIC, UNIFORM, GAMMA, HYPEREXPONENTIAL, DISCRETE, LOGNORMAL = range(6)

_NEGLIGIBLE = -37.0  # The log of a weight that is lost in rounding beside 1.


@attrs.frozen(eq=False)
class GeneralEngine(isf.Sampler):
    arguments: tuple[Array, ...]
    """What `_walk` needs, in its order."""
    level: int
    tie: float
    step_cost: float
    engine = "direct"
    chunk_seconds = 0.02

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
        summed = problem.overflow.summed(nodes)
        rows = [row for law in clock_laws if (row := _encode(law))]
        if pieces is None or summed is None or len(rows) <= nodes:
            return None
        slopes, offsets, eps = pieces
        tilts = -slopes[:, nodes:-1].T
        for law, tilt in zip(clock_laws, tilts, strict=True):
            if tilt.any() and (tilt.max() >= law.tilt_limit or law.tilt_limit == 0):
                return None
        if slopes[:, -1].any():
            return None

        table = np.zeros((len(rows), max(3, *map(len, rows))))
        for line, row in zip(table, rows, strict=True):
            line[: len(row)] = row
        shifts = slopes[:, :-1].T / (-eps * problem.level)
        arguments = table, start[:nodes], summed, offsets / -eps, shifts, tilts
        cost = 12e-9 + 4e-9 * len(offsets)
        return cls(
            tuple(np.array(array, order="C") for array in arguments), problem.level, tie, cost
        )

    def sample(self, runs: int, rng: Rng, halt: Array) -> isf.Batch:
        log_weights = np.empty(runs)
        width, pieces = self.arguments[4].shape
        scratch = np.empty(width), np.empty(pieces), np.empty(width, dtype=np.int64)
        rule = self.level, self.tie, new_stream(rng), halt
        return isf.Batch(log_weights, _walk(log_weights, *self.arguments, *scratch, *rule))


def _encode(law: isf.Law) -> list[float] | None:
    """A law's kind and parameters. A subclass is a user's own law, which the kernel cannot know."""
    if type(law) is laws.Deterministic:
        return [DETERMINISTIC, law.value]
    if type(law) is laws.Uniform:
        return [UNIFORM, law.low, law.high - law.low]
    if isinstance(law, laws.Gamma) and type(law) in (laws.Gamma, laws.Erlang, laws.Exponential):
        return [GAMMA, law.shape, law.tilt_limit]
    if type(law) is laws.Lognormal:
        return [LOGNORMAL, *law.normal]
    if type(law) is laws.Hyperexponential:
        return [HYPEREXPONENTIAL, *_parts(law.weights, law.rates)]
    if type(law) is laws.Discrete:
        return [DISCRETE, *_parts(law.masses, law.values)]
    return None


def _parts(weights: Sequence[float], values: Sequence[float]) -> list[float]:
    """The number of parts, then the probability and the value of each, by rising value."""
    pairs = sorted((v, w / sum(weights)) for w, v in zip(weights, values, strict=True) if w)
    return [len(pairs), *(number for value, share in pairs for number in (share, value))]


@inline
def _normal(stream: Array) -> float:
    return math.sqrt(-2 * math.log(1 - uniform(stream))) * math.cos(2 * math.pi * uniform(stream))


@inline
def _gamma(shape: float, stream: Array) -> float:
    """A standard gamma variate, by the method of Marsaglia and Tsang (2000)."""
    boost = (1 - uniform(stream)) ** (1 / shape) if shape < 1 else 1.0
    scale = shape + (shape < 1) - 1 / 3
    while True:
        normal = _normal(stream)
        cube = (1 + normal / math.sqrt(9 * scale)) ** 3
        if cube > 0:
            bound = normal**2 / 2 + scale * (1 - cube + math.log(cube))
            if math.log(1 - uniform(stream)) < bound:
                return boost * scale * cube


@inline
def _part_mass(table: Array, clock: int, part: int, tilt: float, anchor: float) -> float:
    share, value = table[clock, 2 + 2 * part], table[clock, 3 + 2 * part]
    if table[clock, 0] == DISCRETE:
        return float(share * math.exp(tilt * (value - anchor)))
    return float(share * value / (value - tilt))


@kernel
def _draw_other(table: Array, clock: int, tilt: float, stream: Array) -> tuple[float, float]:
    """A time from one of the laws that are slower to draw, and its log likelihood ratio."""
    kind, first, second = table[clock, 0], table[clock, 1], table[clock, 2]
    if kind == LOGNORMAL:
        return math.exp(first + second * _normal(stream)), 0.0
    if kind == GAMMA:
        time = _gamma(first, stream) / (second - tilt)
        return time, -first * math.log1p(-tilt / second) - tilt * time
    parts, total = int(first), 0.0
    anchor = table[clock, 1 + 2 * parts if tilt > 0 else 3] if kind == DISCRETE else 0.0
    for part in range(parts):
        total += _part_mass(table, clock, part, tilt, anchor)
    point, part = uniform(stream) * total, 0
    while part < parts - 1 and (point := point - _part_mass(table, clock, part, tilt, anchor)) >= 0:
        part += 1
    time = table[clock, 3 + 2 * part]
    if kind == HYPEREXPONENTIAL:
        time = -math.log(1 - uniform(stream)) / (time - tilt)
    return time, math.log(total) - tilt * (time - anchor)


@inline
def _draw(table: Array, clock: int, tilt: float, stream: Array) -> tuple[float, float, float]:
    """A time, and its likelihood ratio as a factor and an exponent, which saves logarithms."""
    kind, first, second = table[clock, 0], table[clock, 1], table[clock, 2]
    if kind == UNIFORM:
        point, slope = uniform(stream), abs(tilt) * second
        if slope < 1e-8:  # The tilted law is the plain one to within 1e-8, so draw that instead.
            return first + second * point, 1.0, 0.0
        fall = 1 - math.exp(-slope) if slope > 1e-3 else slope * (1 - slope * (0.5 - slope / 6))
        height = 1 - point * fall
        distance = -math.log(height) / abs(tilt)
        return first + (second - distance if tilt > 0 else distance), fall / (slope * height), 0.0
    if kind == DETERMINISTIC:
        return first, 1.0, 0.0
    if kind == GAMMA and first == 1:
        mean = 1 / (second - tilt)
        time = -math.log(1 - uniform(stream)) * mean
        return time, second * mean, -tilt * time
    time, log_ratio = _draw_other(table, clock, tilt, stream)
    return time, 1.0, log_ratio


@inline
def _weigh(state: Array, offsets: Array, shifts: Array, weights: Array) -> float:
    """Set the pieces' weights, up to a factor, and return one over their sum."""
    top, total = -math.inf, 0.0
    for piece in range(len(offsets)):
        exponent = offsets[piece]
        for axis in range(len(state)):
            exponent += shifts[axis, piece] * state[axis]
        weights[piece], top = exponent, max(top, exponent)
    for piece in range(len(offsets)):
        gap = weights[piece] - top
        weights[piece] = 1.0 if gap == 0 else math.exp(gap) if gap > _NEGLIGIBLE else 0.0
        total += weights[piece]
    return 1 / total


@kernel
def _walk(
    log_weights: Array,
    table: Array,
    start: Array,
    summed: Array,
    offsets: Array,  # −W_k / ε is offsets + state @ shifts
    shifts: Array,
    tilts: Array,  # The tilt that each piece gives each clock
    state: Array,
    weights: Array,
    due: Array,  # The clocks to draw
    level: int,
    tie: float,
    stream: Array,
    halt: Array,
) -> int:
    nodes, steps = len(start), 0
    for run in range(len(log_weights)):
        population = height = 0.0
        state[:] = 0.0
        due[0], count = 0, 1
        for node in range(nodes):
            state[node], due[count] = start[node], node + 1
            count += start[node] > 0
            population, height = population + start[node], height + start[node] * summed[node]
        ratio, exponent = 1.0, 0.0
        norm = _weigh(state, offsets, shifts, weights)

        while not halt[0]:
            for place in range(count):
                clock, tilt = due[place], 0.0
                for piece in range(len(weights)):
                    tilt += weights[piece] * tilts[clock, piece]
                state[nodes + clock], factor, term = _draw(table, clock, tilt * norm, stream)
                ratio, exponent = ratio * factor, exponent + term
            if not 1e-100 < ratio < 1e100:
                ratio, exponent = 1.0, exponent + math.log(ratio)
            steps += 1

            clock, wait = 0, state[nodes]
            for node in range(nodes):
                if (state[node] > 0) & (state[nodes + node + 1] <= wait + tie):
                    clock, wait = node + 1, state[nodes + node + 1]
            population += (clock == 0) - (clock == nodes)
            height += (summed[clock] if clock < nodes else 0) - (summed[clock - 1] if clock else 0)
            if population == 0 or height >= level:
                break

            due[0], count = clock, int(clock == 0 or state[clock - 1] > 1)
            due[count] = clock + 1
            count += clock < nodes and state[clock] == 0
            if count and len(weights) > 1:
                norm = _weigh(state, offsets, shifts, weights)
            state[nodes] -= wait
            for node in range(nodes):
                state[nodes + node + 1] -= wait * (state[node] > 0)
            if clock:
                state[clock - 1] -= 1
            if clock < nodes:
                state[clock] += 1
        log_weights[run] = exponent + math.log(ratio) if height >= level else -math.inf
    return steps
