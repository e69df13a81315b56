"""Any law inside the tandem's kernel, as its time x at each level −log P(X > x).

Reading the curve at a standard exponential level draws a time. An atom is a stretch of levels at
one time, and is exact. A smooth law is joined by straight lines, 256 to each doubling of the level.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

import isframework as isf
from isframework import Array
from isframework.compiled import inline

_TOP_LEVEL = 1024.0  # Its chance is below the least positive float.
_LEVELS = np.append(np.outer(2.0 ** np.arange(-44, 10), 1 + np.arange(256) / 256), _TOP_LEVEL)
_SHIFT = 44  # The bits of a level that are left say which of `_LEVELS` it has passed.
_BASE = int(_LEVELS[:1].view(np.int64)[0] >> _SHIFT) - 1
_LONGEST = 1e150


class Curves(NamedTuple):
    """Several curves, for `time_at`.

    Attributes:
        knots: One row (level, time) for each knot of each curve.
        guides: For each curve, its last knot at or below 0 and each of `_LEVELS`.
    """

    knots: Array
    guides: Array


def is_known(law: isf.Law) -> bool:
    """Return whether a `law` gives its whole tail, as a curve needs."""
    return law.gives("hazard") or (law.gives("atoms") and law.atoms() is not None)


def pack(laws: Sequence[isf.Law]) -> Curves:
    """Return the curves of some `laws`, in the form that kernels read."""
    knots, guides = [np.zeros((0, 2))], np.zeros((len(laws), len(_LEVELS) + 1), dtype=np.int64)
    for guide, (levels, times) in zip(guides, map(_knots, laws), strict=True):
        guide[:] = levels.searchsorted(np.append(0, _LEVELS), "right") - 1 + sum(map(len, knots))
        knots.append(np.column_stack([levels, times]))
    return Curves(np.concatenate(knots), guides)


@inline
def time_at(curves: Curves, curve: int, level: float) -> float:
    """Return the time at which one `curve` of `curves` reaches a `level`."""
    bits: Any = np.float64(level).view(np.int64)
    knots, bucket = curves.knots, max((bits >> _SHIFT) - _BASE, 0)
    low, high = curves.guides[curve, bucket], curves.guides[curve, bucket + 1]
    while low < high:
        middle = (low + high + 1) >> 1
        low, high = (middle, high) if knots[middle, 0] <= level else (low, middle - 1)
    share = (level - knots[low, 0]) / (knots[low + 1, 0] - knots[low, 0])
    return float(knots[low, 1] + share * (knots[low + 1, 1] - knots[low, 1]))


def _knots(law: isf.Law) -> tuple[Array, Array]:
    if law.gives("atoms") and (atoms := law.atoms()):
        above = atoms[1][::-1].cumsum()[::-1]
        levels = np.append(np.log(above[0] / above), _TOP_LEVEL)
        return np.repeat(levels, 2)[1:-1], np.repeat(atoms[0], 2)
    invert = type(law).inverse_hazard if law.gives("inverse_hazard") else isf.Law.inverse_hazard
    with np.errstate(over="ignore"):
        times = np.maximum.accumulate(np.minimum(invert(law, _LEVELS), _LONGEST))
    if not times.min() >= 0:
        raise isf.InputError(f"the hazard of the {law.name} law gives a negative time, or NaN.")
    return np.append(0.0, _LEVELS), np.append(min(law.support[0], times[0]), times)
