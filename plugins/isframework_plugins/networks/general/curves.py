"""Any law inside a kernel, as the curve that joins each time x to its level, −log P(X > x).

Reading the curve at a standard exponential level draws a time, and reading it at the level of an
age plus such a level draws one given that age. An atom is a stretch of levels at one time, and is
exact. A smooth law is joined by straight lines, 256 to each doubling of the level.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

import isframework as isf
from isframework import Array
from isframework.compiled import inline, uniform
from isframework_plugins.networks.general.sampled import weighted_sample

TOP_LEVEL = 1024.0
"""The curves end here, which is beyond the least positive float."""

_LEVELS = np.append(np.outer(2.0 ** np.arange(-44, 10), 1 + np.arange(256) / 256), TOP_LEVEL)
_LONGEST = 1e150
_AXIS = np.dtype([("first", "i8"), ("base", "i8"), ("last", "i8"), ("shift", "i8")])

unsigned: Any = np.uint32
"""Makes an index that a kernel need not test for being negative."""

Knots = tuple[Array, Array]
"""Levels and times, both rising."""


class Curves(NamedTuple):
    """Several curves, for `time_at` and `level_at`.

    Attributes:
        knots: One row (level, time) for each knot of each curve.
        guides: For each bucket of values, the last knot at or below it. A value's leading bits
            name its bucket, so a reading costs the same however many knots there are.
        axes: For each curve and each of its two axes, where its guide lies.
    """

    knots: Array
    guides: Array
    axes: Array


def knots_of(law: isf.Law) -> Knots:
    """Return the curve of a `law`, from its atoms or its hazard, or else from a large sample."""
    if not is_known(law):
        return _steps(*weighted_sample(law))
    if law.gives("atoms") and (atoms := law.atoms()):
        return _steps(*atoms)
    invert = type(law).inverse_hazard if law.gives("inverse_hazard") else isf.Law.inverse_hazard
    with np.errstate(over="ignore"):
        times = np.maximum.accumulate(np.minimum(invert(law, _LEVELS), _LONGEST))
    if not times.min() >= 0:
        raise isf.InputError(f"the hazard of the {law.name} law gives a negative time, or NaN.")
    return np.append([0.0, 0.0], _LEVELS), np.append([0.0, min(law.support[0], times[0])], times)


def is_known(law: isf.Law) -> bool:
    """Return whether a `law` gives its whole tail, so that its curve rests on no sample."""
    return law.gives("hazard") or (law.gives("atoms") and law.atoms() is not None)


def length_biased(knots: Knots) -> Knots:
    """Return the curve of the time that covers a random instant, given the law's `knots`."""
    levels, times = knots
    with np.errstate(divide="ignore"):
        masses = np.log(-np.expm1(-np.diff(levels)) * (times[1:] + times[:-1])) - levels[:-1]
    tails = np.logaddexp.accumulate(masses[::-1])[::-1]
    levels = np.append(tails[0] - tails, TOP_LEVEL).clip(max=TOP_LEVEL)
    if len(levels) <= 2 * len(_LEVELS):
        return levels, times
    return np.append(0.0, _LEVELS), np.interp(np.append(0.0, _LEVELS), levels, times)


def pack(curves: Sequence[Knots]) -> Curves:
    """Return some `curves` in the form that kernels read."""
    knots, guides = [np.zeros((0, 2))], [np.zeros(0, dtype=np.uint32)]
    axes = np.zeros((len(curves), 2), dtype=_AXIS)
    for curve, (levels, times) in enumerate(curves):
        for axis, values in enumerate((levels, times)):
            guide, base, shift = _guide(values)
            axes[curve, axis] = sum(map(len, guides)), base, len(guide) - 2, shift
            guides.append((guide + sum(map(len, knots))).astype(np.uint32))
        beyond = [1e300, 2 * times[-1] + 1]
        knots.append(np.vstack([np.column_stack([levels, times]), beyond]))
    return Curves(np.concatenate(knots), np.concatenate(guides), axes)


@inline
def time_at(curves: Curves, curve: int, level: float) -> float:
    """Return the time at which one `curve` of `curves` reaches a `level`."""
    return _read(curves, curve, 0, level)


@inline
def level_at(curves: Curves, curve: int, time: float) -> float:
    """Return −log P(X > `time`) on one `curve` of `curves`."""
    return _read(curves, curve, 1, time)


@inline
def _read(curves: Curves, curve: int, axis: int, value: float) -> float:
    knots, guide = curves.knots, curves.axes[unsigned(curve), axis]
    bits: Any = np.float64(value).view(np.int64)
    bucket = unsigned(guide.first + min(max((bits >> guide.shift) - guide.base, 0), guide.last))
    low, high = curves.guides[bucket], curves.guides[bucket + 1]
    while low < high:
        middle = unsigned((low + high + 1) >> 1)
        if knots[middle, axis] <= value:
            low = middle
        else:
            high = unsigned(middle - 1)
    share = (value - knots[low, axis]) / (knots[low + 1, axis] - knots[low, axis])
    return float(knots[low, 1 - axis] + share * (knots[low + 1, 1 - axis] - knots[low, 1 - axis]))


def _steps(values: Array, chances: Array) -> Knots:
    above = chances[::-1].cumsum()[::-1]
    levels = np.append(np.log(above[0] / above), TOP_LEVEL)
    return np.repeat(levels, 2)[:-1], np.append(0.0, np.repeat(values, 2))


def _guide(values: Array) -> tuple[Array, int, int]:
    """The knot at each bucket's lower edge, the first bucket's leading bits, and the bits cut."""
    least, greatest = map(int, values[values > 0][[0, -1]].view(np.int64))
    shift = ((greatest - least) // (3 * len(values) // 2)).bit_length()
    base = (least >> shift) - 1
    edges = (np.arange(base, (greatest >> shift) + 2).clip(0) << shift).view(float)
    edges[0], edges[-1] = 0.0, np.inf
    return values.searchsorted(edges, "right") - 1, base, shift


def _ziggurat(layers: int = 256, edge: float = 7.69711747013105) -> Array:
    """The widths of the layers of equal area under exp(−x), from the base up."""
    widths, area = [edge + 1, edge], (edge + 1) * math.exp(-edge)
    for _ in range(layers - 2):
        widths.append(-math.log(math.exp(-widths[-1]) + area / widths[-1]))
    return np.array([*widths, 0.0])


_WIDTHS = _ziggurat()
_HEIGHTS = np.exp(-_WIDTHS)


@inline
def exponential(stream: Array) -> float:
    """Return a standard exponential from `stream`, by Marsaglia and Tsang's (2000) ziggurat."""
    passed = 0.0
    while True:
        point = uniform(stream) * 256
        layer = unsigned(point)
        level: float = (point - layer) * _WIDTHS[layer]
        if level < _WIDTHS[layer + 1]:
            return passed + level
        low, high = _HEIGHTS[layer], _HEIGHTS[layer + 1]
        if layer == 0:
            passed += _WIDTHS[1]
        elif low + uniform(stream) * (high - low) < math.exp(-level):
            return passed + level
