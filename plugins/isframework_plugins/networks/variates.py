"""The built-in laws inside a kernel: a table of their parameters, and tilted draws from it."""

import math
from collections.abc import Sequence

import numpy as np

import isframework as isf
from isframework import Array, laws
from isframework.compiled import inline, kernel, uniform

DETERMINISTIC, UNIFORM, GAMMA, HYPEREXPONENTIAL, DISCRETE, LOGNORMAL = range(6)


def law_table(clock_laws: Sequence[isf.Law]) -> Array | None:
    """One row a law, or None if there is a law that `draw` does not know."""
    rows = [row for law in clock_laws if (row := _encode(law))]
    if len(rows) < len(clock_laws):
        return None
    width = max(3, *map(len, rows))
    return np.array([row + [0.0] * (width - len(row)) for row in rows], dtype=float)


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
def draw(table: Array, clock: int, tilt: float, stream: Array) -> tuple[float, float, float]:
    """A time, and its likelihood ratio as a factor and an exponent, which saves logarithms."""
    kind, first, second = table[clock, 0], table[clock, 1], table[clock, 2]
    if kind == UNIFORM:
        point, slope = uniform(stream), abs(tilt) * second
        if slope < 1e-8:  # The tilted law is the plain one to within 1e-8, so draw that instead.
            return first + second * point, 1.0, 0.0
        fall = 1 - math.exp(-slope) if slope > 1e-3 else slope * (1 - slope * (0.5 - slope / 6))
        height = 1 - point * fall
        inverse = 1 / (slope * height)
        share = -math.log(height) * height * inverse
        return first + second * (1 - share if tilt > 0 else share), fall * inverse, 0.0
    if kind == DETERMINISTIC:
        return first, 1.0, 0.0
    if kind == GAMMA and first == 1:
        mean = 1 / (second - tilt)
        time = -math.log(1 - uniform(stream)) * mean
        return time, second * mean, -tilt * time
    time, log_ratio = _draw_other(table, clock, tilt, stream)
    return time, 1.0, log_ratio
