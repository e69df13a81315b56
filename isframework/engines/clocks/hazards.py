"""Any law as a table of its cumulative hazard, which is read in both directions."""

import functools
import math
from fractions import Fraction
from typing import Any

import attrs
import numpy as np

from isframework.base.arrays import Array
from isframework.base.structs.layout import Fixed, Floats, Ints
from isframework.base.structs.lowering import bits_of
from isframework.engines.clocks.sampled import weighted_sample
from isframework.laws.law import Law

_LAST_LEVEL = 750.0  # Beyond it a chance is no float.
_PRECISION = 1e9  # Quanta in the shortest mean time.


class Lookup(Fixed):
    """A rising broken line. The bits of an argument say nearly which piece it lies on."""

    knots: Floats
    values: Floats
    slopes: Floats
    guide: Ints
    shift: int
    lowest: int
    cells: int

    @classmethod
    def through(cls, knots: Array, values: Array) -> "Lookup":
        """The line through these points. Where knots are equal it takes the last value."""
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            slopes = np.nan_to_num(np.diff(values) / np.diff(knots), posinf=0.0)
        inner = knots[knots > 0]
        ends = np.array([max(inner[0], np.median(inner) * 2.0**-24), inner[-1]]).view(np.int64)
        shift = max(int(ends[1] - ends[0]) // (8 * len(knots)), 1).bit_length()
        lowest, highest = ends >> shift
        edges = (np.arange(lowest + 1, highest + 1) << shift).view(float)
        guide = np.concatenate([[0], knots.searchsorted(edges, "right") - 1, [len(knots) - 1]])
        return cls(
            knots=np.ascontiguousarray(knots),
            values=np.ascontiguousarray(values),
            slopes=np.append(slopes, slopes[-1]),
            guide=guide.astype(np.int64),
            shift=shift,
            lowest=lowest,
            cells=highest - lowest + 1,
        )

    def read(self, argument: float) -> tuple[float, float]:
        """The value and the slope, for Python."""
        piece = max(int(self.knots.searchsorted(argument, "right")) - 1, 0)
        slope = float(self.slopes[piece])
        return float(self.values[piece] + slope * (argument - self.knots[piece])), slope

    def at(self, argument: float) -> float:
        piece = self.piece(argument)
        return float(self.values[piece] + self.slopes[piece] * (argument - self.knots[piece]))

    def piece(self, argument: float) -> int:
        cell = min(max((bits_of(argument) >> self.shift) - self.lowest, 0), self.cells - 1)
        low, high = self.guide[cell], self.guide[cell + 1]
        while high - low > 1:
            middle = (low + high) >> 1
            is_below = self.knots[middle] <= argument
            low, high = middle if is_below else low, high if is_below else middle
        return int(high if self.knots[high] <= argument else low)


class Known:
    """A law as a key. It is known by its value if it has a hash, and otherwise by itself."""

    def __init__(self, law: Law) -> None:
        self.law = law

    def __hash__(self) -> int:
        return hash(self.law.expectation)

    def __eq__(self, other: Any) -> bool:
        return self.law is other.law or (
            attrs.has(type(self.law)) and (self.law == other.law) is True
        )


@functools.lru_cache(256)
def lookups(key: Known, scale: float, is_aged: bool) -> tuple[Lookup, Lookup]:
    """The cumulative hazard of a law, or of the time that it has left, and the inverse."""
    if is_aged:
        hazard = lookups(key, scale, False)[0]
        times, levels = time_left_law(hazard.knots, hazard.values)
    else:
        times, levels = cumulative_hazard(key.law, scale)
    return Lookup.through(times, levels), Lookup.through(levels, times)


def quanta_per_unit(laws: list[Law], times: list[float]) -> float:
    """How finely time is counted. Fixed times that are simple fractions are then whole, and tie."""
    means = [mean for mean in (*(law.expectation for law in laws), *times) if mean > 0]
    fixed = [*times, *(v for law in laws if (found := atoms_of(law)) for v in found[0][:20])]
    common = 1
    for value in fixed:
        simple = Fraction(value).limit_denominator(1000)
        odd = simple.denominator // math.gcd(simple.denominator, 10**9)
        if math.isclose(simple, value, rel_tol=1e-13) and math.lcm(common, odd) < 10**4:
            common = math.lcm(common, odd)
    return float(common * 10.0 ** math.ceil(math.log10(_PRECISION / min(means or [1]) / common)))


def cumulative_hazard(law: Law, scale: float) -> tuple[Array, Array]:
    """Times in quanta, and −ln P(X > t) there, between which it is linear. An atom is a step."""
    if not (atoms := atoms_of(law)) and law.gives("hazard"):
        times, levels = _refined(law)
        is_atom = np.append(False, np.diff(times) <= 4e-16 * times[1:])
        is_atom |= np.roll(is_atom, -1)
        return np.where(
            is_atom & (times * scale > 1), np.round(times * scale), times * scale
        ), levels
    values, chances = atoms or weighted_sample(law)
    before, beyond = chances.cumsum()[:-1], chances[::-1].cumsum()[::-1][1:]
    steps = np.where(before < 0.5, -np.log1p(-before.clip(max=0.5)), -np.log(beyond))
    levels = np.concatenate([[0], np.maximum.accumulate(steps), [_LAST_LEVEL]])
    return np.append(0, np.round(values * scale).repeat(2)), levels.repeat(2)[:-1]


def time_left_law(times: Array, levels: Array) -> tuple[Array, Array]:
    """The same table for the time that a random instant finds left, whose density is P(X > t)."""
    last = times[levels < _LAST_LEVEL / 2][-1]
    fractions, usual = np.geomspace(1e-16, 1, 3000), min(np.interp(5, levels, times), last)
    even = usual * np.linspace(0, 1, 1000), usual * fractions[::3]
    grid = np.unique(
        np.hstack([times[times < last], last * fractions, last * (1 - fractions), *even])
    )
    left = np.interp(np.nextafter(grid[:-1], np.inf), times, levels)
    rises = (np.interp(np.nextafter(grid[1:], 0), times, levels) - left).clip(0)
    areas = np.exp(-left) * np.diff(grid) * np.where(rises > 1e-9, -np.expm1(-rises), 1)
    areas /= np.where(rises > 1e-9, rises, 1)
    before, beyond = np.append(0, areas.cumsum()), np.append(areas[::-1].cumsum()[::-1], 0)
    with np.errstate(divide="ignore"):
        early, late = -np.log1p(-(before / before[-1]).clip(max=0.5)), -np.log(beyond / beyond[0])
    found = np.where(before < before[-1] / 2, early, late).clip(max=_LAST_LEVEL)
    return grid, np.maximum.accumulate(found)


def atoms_of(law: Law) -> tuple[Array, Array] | None:
    """Its values and their chances, if it can list them."""
    atoms = law.atoms() if law.gives("atoms") else None
    return atoms and (atoms[0][atoms[1] > 0], atoms[1][atoms[1] > 0])


def has_known_tail(law: Law) -> bool:
    """Whether its table reaches beyond the values that a large sample of it has."""
    return bool(law.gives("hazard") or law.tilt_limit or atoms_of(law))


def _refined(law: Law) -> tuple[Array, Array]:
    """Halve each piece until its middle is right, which moves a mean by about a millionth."""
    least, greatest = law.support
    span = min(greatest - least, 1e290)
    with np.errstate(all="ignore"):
        offsets = np.exp2(np.arange(-1000.0, 1000.0)) * (law.expectation - least)
        times = np.unique([0, least, *(least + offsets[offsets < span]), least + span])
        levels = np.nan_to_num(law.hazard(times), nan=np.inf).clip(0, _LAST_LEVEL)
        kept = (levels > 1e-30) & (np.roll(levels, 1) < _LAST_LEVEL) | (times <= least)
        kept[1:-1] |= kept[2:] & (levels[1:-1] <= 1e-30)
        kept[(levels == _LAST_LEVEL).argmax()] = True
        times, levels = times[kept], levels[kept]
        pieces = np.array([times[:-1], times[1:], levels[:-1], levels[1:]])
        found = [(times, levels)]
        while pieces.size:
            start, end, low, high = pieces
            middle = (start + end) / 2
            level = np.nan_to_num(law.hazard(middle), nan=np.inf).clip(low, high)
            allowed = np.where(level < 1e-3, 1e-3 * level, 2e-6 * np.maximum(level, 1) ** 2)
            is_rough = (abs(level - (low + high) / 2) > allowed) | (high > 1.2 * low)
            is_rough &= (start < middle) & (middle < end) & (high > 1e-30)
            found.append((middle[is_rough], level[is_rough]))
            halves = [start, middle, low, level], [middle, end, level, high]
            pieces = np.hstack([np.array(half)[:, is_rough] for half in halves])
    times, levels = map(np.concatenate, zip(*found, strict=True))
    order = times.argsort()
    levels = np.maximum.accumulate(levels[order])
    return np.append(0, times[order]), np.append(0, levels)
