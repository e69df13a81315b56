"""Laws inside a kernel: a table of their parameters, and many tilted draws at once.

A law that is not to be tilted, and has no quick formula, is read off its curve.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

import isframework as isf
from isframework import Array, Rng, laws
from isframework.compiled import exponential, inline, kernel, new_stream, scratch, uniform, uniforms
from isframework_plugins.networks.general import curves

DETERMINISTIC, UNIFORM, ERLANG, GAMMA, HYPEREXPONENTIAL, DISCRETE, CURVE = range(7)

_MOST_PHASES = 16  # A product of this many uniform numbers cannot underflow.


class LawTable(NamedTuple):
    """Some laws, as `draw` reads them."""

    rows: Array
    """For each law, its kind and its parameters."""
    floors: Array
    """For each law, the least time to return."""
    curves: curves.Curves


class Draws(NamedTuple):
    """What `draw` reads and writes."""

    laws: LawTable
    tilts: Array
    times: Array
    log_ratios: Array
    streams: Array
    stream: Array


def new_draws(table: LawTable, size: int, rng: Rng) -> Draws:
    """Return room for `size` draws at once from a `table`, with streams seeded from `rng`."""
    tilts, times, log_ratios = scratch(3, size)
    return Draws(table, tilts, times, log_ratios, new_stream(rng, size), new_stream(rng))


def law_table(clock_laws: Sequence[isf.Law], floors: Array, tilted: Array) -> LawTable | None:
    """Return a `LawTable`, or None if there is a law that a kernel cannot draw.

    Args:
        clock_laws: The laws.
        floors: For each, the least time to return.
        tilted: For each, whether it will be drawn under a tilt.
    """
    rows: list[list[float]] = []
    tabled: list[isf.Law] = []
    for law, is_tilted in zip(clock_laws, tilted, strict=True):
        row = _formula(law) or (_atoms(law) if is_tilted else None)
        if row is None:
            if is_tilted or not curves.is_known(law):
                return None
            row = [CURVE, len(tabled)]
            tabled.append(law)
        rows.append(row)
    width = max(3, *map(len, rows))
    padded = np.array([row + [0.0] * (width - len(row)) for row in rows], dtype=float)
    return LawTable(padded, floors, curves.pack(tabled))


def is_vectorised(law: isf.Law) -> bool:
    """Return whether `draw` does a `law` in vector code, and so faster than the law itself."""
    return (_formula(law) or [CURVE])[0] <= ERLANG


def _formula(law: isf.Law) -> list[float] | None:
    """A law's kind and parameters. The kernel cannot know a subclass that behaves otherwise."""
    gammas = laws.Gamma, laws.Erlang, laws.Exponential
    known = laws.Deterministic, laws.Uniform, laws.Hyperexponential, *gammas
    match law if isf.is_stock(law, *known) else None:
        case laws.Deterministic(value=value):
            return [DETERMINISTIC, value]
        case laws.Uniform(low=low, high=high):
            return [UNIFORM, low, high - low]
        case laws.Gamma(shape=shape, tilt_limit=rate):
            return [ERLANG if shape == int(shape) <= _MOST_PHASES else GAMMA, shape, rate]
        case laws.Hyperexponential(weights=weights, rates=rates):
            return _parts(HYPEREXPONENTIAL, np.array(rates), np.array(weights) / sum(weights))
    return None


def _atoms(law: isf.Law) -> list[float] | None:
    atoms = law.atoms() if law.gives("atoms") else None
    return None if atoms is None else _parts(DISCRETE, *atoms)


def _parts(kind: int, values: Array, chances: Array) -> list[float]:
    """The kind, the number of parts, and then the probability and the value of each."""
    return [kind, len(values), *np.column_stack([chances, values]).ravel().tolist()]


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
def expm1(power: float) -> float:
    """Return exp(`power`) − 1 to 11 digits, for a power up to 0, in arithmetic that vectorises."""
    x = max(power, -37.0) * (1 / 32)
    square = x * x
    high = 1 / 24 + x * (1 / 120) + square * (1 / 720 + x * (1 / 5040))
    value = x + square * (1 / 2 + x * (1 / 6) + square * high)
    for _ in range(5):
        value *= 2 + value
    return value


@inline
def log(number: float) -> float:
    """Return the logarithm of a positive `number` to 12 digits, in arithmetic that vectorises."""
    bits = np.float64(number).view(np.int64)
    power = (bits - 0x3FE6A09E667F3BCD) >> 52  # Those are the bits of √½.
    mantissa = np.int64(bits - (power << 52)).view(np.float64)
    x = (mantissa - 1) / (mantissa + 1)
    x2 = x * x
    x4 = x2 * x2
    high = 2 / 9 + x2 * (2 / 11) + x4 * (2 / 13 + x2 * (2 / 15))
    series = 2 + x2 * (2 / 3) + x4 * (2 / 5 + x2 * (2 / 7) + x4 * high)
    return float(np.int32(power) * math.log(2) + x * series)


@inline
def _draw_uniform(low: float, width: float, draws: Draws, times: Array) -> None:
    tilts, log_ratios = draws.tilts, draws.log_ratios
    uniforms(draws.streams, times)
    for place in range(len(times)):
        point, slope = times[place], abs(tilts[place]) * width
        fall, inverse = -expm1(-slope), 1 / slope
        depth = -log(1 - point * fall)
        share = 1 - depth * inverse if tilts[place] > 0 else depth * inverse
        log_ratio = log(fall * inverse) + depth
        tilted = slope > 1e-7  # A smaller tilt is left out, along with its ratio.
        times[place] = low + width * (share if tilted else point)
        log_ratios[place] = log_ratio if tilted else 0.0


@inline
def _draw_erlang(phases: int, rate: float, draws: Draws, times: Array) -> None:
    tilts, log_ratios = draws.tilts, draws.log_ratios
    for place in range(len(times)):
        log_ratios[place] = 1.0
    for _ in range(phases):
        uniforms(draws.streams, times)
        for place in range(len(times)):
            log_ratios[place] *= 1 - times[place]
    for place in range(len(times)):
        mean = 1 / (rate - tilts[place])
        times[place] = time = -log(log_ratios[place]) * mean
        log_ratios[place] = phases * log(rate * mean) - tilts[place] * time


@inline
def _draw_vectors(draws: Draws, law: int, count: int) -> None:
    rows = draws.laws.rows
    kind, first, second = rows[law, 0], rows[law, 1], rows[law, 2]
    times = draws.times[: (count + 7) & -8]  # Whole vectors are quicker than a few odd places.
    if kind == UNIFORM:
        _draw_uniform(first, second, draws, times)
    elif kind == ERLANG:
        _draw_erlang(int(first), second, draws, times)
    else:
        for place in range(count):
            times[place], draws.log_ratios[place] = first, 0.0


@kernel
def draw(draws: Draws, law: int, count: int) -> None:
    """Draw `count` times and their log likelihood ratios, from the `law` in that row.

    They go to the first places of `draws`, each under the tilt in the same place.
    """
    (rows, floors, known), times, log_ratios = draws.laws, draws.times, draws.log_ratios
    if rows[law, 0] <= ERLANG:
        _draw_vectors(draws, law, count)
    elif rows[law, 0] == CURVE:
        for place in range(count):
            level = exponential(draws.stream)
            times[place], log_ratios[place] = curves.time_at(known, int(rows[law, 1]), level), 0.0
    else:
        for place in range(count):
            tilt = draws.tilts[place]
            times[place], log_ratios[place] = _draw_other(rows, law, tilt, draws.stream)
    for place in range(count if floors[law] else 0):
        times[place] = max(times[place], floors[law])


@kernel
def fill(times: Array, draws: Draws, law: int, tilt: float) -> None:
    """Fill `times` under one `tilt`, from the `law` in that row of `draws`. It `is_vectorised`."""
    size, floor = len(draws.tilts), draws.laws.floors[law]
    for place in range(size):
        draws.tilts[place] = tilt
    for first in range(0, len(times), size):
        part = times[first : first + size]
        _draw_vectors(draws, law, len(part))
        for place in range(len(part)):
            part[place] = max(draws.times[place], floor)
