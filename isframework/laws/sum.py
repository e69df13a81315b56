"""The sum of independent times."""

import functools
from functools import cached_property

import attrs
import numpy as np

from isframework.base.arrays import Array, Rng, log
from isframework.base.fields import each, field
from isframework.base.shortcuts import is_stock
from isframework.laws.bounded import Atoms
from isframework.laws.curve import Curve
from isframework.laws.law import MAX_PHASES, Composite, Law, Phases, hazard_of, merged, read_law
from isframework.laws.mixture import Mixture
from isframework.laws.phase_type import PhaseType

_FEW_ATOMS = 32
_MOST_NODES = 4096
_MOST_ATOMS = 2**22

_LEVELS = np.concatenate([[0], 4.0 ** np.arange(-30, 0), (1 + 0.35 * np.arange(77)) ** 2])
"""The hazards of each part between which a convolution is taken to be smooth."""

_ABSCISSAE, _WEIGHTS = np.polynomial.legendre.leggauss(6)


@attrs.frozen(slots=False)
class Sum(Composite):
    """The sum of independent times, one from each of `parts`.

    Its tail is exact if all parts but one have few values, and otherwise has about six digits.

    Args:
        parts: The laws. A number is a fixed time.

    Example:
        >>> law = isf.laws.Sum([2, isf.laws.Exponential(mean=3)])
        >>> law.support, law.hazard(np.array([8.0])).tolist()
        ((2.0, inf), [2.0])
    """

    parts: tuple[Law, ...] = field(each(read_law), doc="the laws")

    @property
    def _laws(self) -> tuple[Law, ...]:
        return self.parts

    @cached_property
    def expectation(self) -> float:
        return sum(law.expectation for law in self.parts)

    @property
    def support(self) -> tuple[float, float]:
        lows, highs = zip(*(law.support for law in self.parts), strict=True)
        return sum(lows), sum(highs)

    @property
    def has_atoms(self) -> bool:
        return all(law.has_atoms for law in self.parts)

    def log_mgf(self, tilts: Array) -> Array:
        logs: Array = np.sum([law.log_mgf(tilts) for law in self.parts], axis=0)
        return logs

    def sample(self, tilts: Array, rng: Rng) -> Array:
        times: Array = np.sum([law.sample(tilts, rng) for law in self.parts], axis=0)
        return times

    def hazard(self, times: Array) -> Array:
        return self._tail.hazard(times)

    def inverse_hazard(self, levels: Array) -> Array:
        return self._tail.inverse_hazard(levels)

    def phase_type(self) -> Phases | None:
        found = self._of_each("phase_type")
        if found is None or sum(len(phases.entry) for phases in found) > MAX_PHASES:
            return None
        phases: Phases = functools.reduce(_in_series, found)
        return phases

    def atoms(self) -> tuple[Array, Array] | None:
        if (found := self._of_each("atoms")) is None:
            return None
        values, masses = found[0]
        for more, chances in found[1:]:
            if len(values) * len(more) > _MOST_ATOMS:
                return None
            values, masses = merged(np.add.outer(values, more), np.outer(masses, chances))
        return values, masses

    def length_biased(self, size: int, rng: Rng) -> Array:
        """The instant falls in one of the parts, and the others are as usual."""
        groups = self._covering(np.ones(len(self.parts)), size, rng)
        for index, times in enumerate(groups):
            for law in (*self.parts[:index], *self.parts[index + 1 :]):
                times += law.sample(np.zeros(len(times)), rng)
        return rng.permutation(np.concatenate(groups))

    @cached_property
    def _tail(self) -> "Law | Curve | _Shifted":
        """What gives the hazard. Atoms are taken apart first, since quadrature would blur them."""
        if atoms := self.atoms():
            return Atoms(*atoms)
        if phases := self.phase_type():
            return PhaseType.of(phases)
        *others, last = sorted(self.parts, key=_turn)
        if not others:
            return last
        rest = Sum(tuple(others)) if len(others) > 1 else others[0]
        listed = last.atoms() if last.gives("atoms") else None
        if listed and len(listed[0]) == 1:
            return _Shifted(rest, last.expectation)
        if listed and len(listed[0]) <= _FEW_ATOMS:
            return Mixture(tuple(Sum((rest, value)) for value in listed[0]), tuple(listed[1]))
        if isinstance(last, Mixture) and is_stock(last, Mixture) and last.has_atoms and not listed:
            return Mixture(tuple(Sum((rest, part)) for part in last.parts), last.weights)
        return Curve(_convolution(last, rest), self.support)


@attrs.frozen
class _Shifted:
    law: Law
    shift: float

    def hazard(self, times: Array) -> Array:
        return _hazard(self.law, times - self.shift)

    def inverse_hazard(self, levels: Array) -> Array:
        return self.law.inverse_hazard(levels) + self.shift


def _turn(law: Law) -> tuple[bool, float]:
    """The order in which parts are added: smooth ones, and then those with ever fewer values."""
    atoms = law.atoms() if law.gives("atoms") else None
    return law.has_atoms, -len(atoms[0]) if atoms else -_FEW_ATOMS


def _in_series(first: Phases, second: Phases) -> Phases:
    back = np.zeros((len(second.entry), len(first.entry)))
    return Phases(
        np.append(first.entry, 0 * second.entry),
        np.block([[first.moves, np.outer(first.exits, second.entry)], [back, second.moves]]),
        np.append(0 * first.exits, second.exits),
    )


def _hazard(law: Law, times: Array) -> Array:
    """The hazard at times of any shape and sign."""
    return np.where(times < 0, 0.0, law.hazard(times.clip(0).ravel()).reshape(times.shape))


def _convolution(first: Law, second: Law) -> "functools.partial[Array]":
    """Maps times to the hazard of X + Y, from P(X + Y > t) = E P(Y > t − X)."""
    atoms = first.atoms() if first.gives("atoms") else None
    if atoms and len(atoms[0]) <= _MOST_NODES:
        return functools.partial(_averaged, second, atoms[0], log(atoms[1]))
    marks = np.append(second.inverse_hazard(_LEVELS[1:]), second.support)
    marks = marks[np.isfinite(marks)]
    quantiles = first if atoms else Curve(first.hazard, first.support)
    return functools.partial(_integrated, first, quantiles, second, marks)


def _integrated(
    first: Law, quantiles: Law | Curve, second: Law, marks: Array, times: Array
) -> Array:
    """Gauss's rule over the hazard of X, on panels in which neither X nor t − X moves far."""
    crossings = _hazard(first, times[:, None] - marks).clip(max=_LEVELS[-1])
    edges = np.sort(np.hstack([np.tile(_LEVELS, (len(times), 1)), crossings]))
    halves = np.diff(edges)[..., None] / 2
    levels = (edges[:, :-1, None] + halves * (1 + _ABSCISSAE)).reshape(len(times), -1)
    log_masses = log(halves * _WEIGHTS).reshape(levels.shape) - levels
    return _averaged(second, quantiles.inverse_hazard(levels), log_masses, times)


def _averaged(law: Law, shifts: Array, log_masses: Array, times: Array) -> Array:
    hazards = _hazard(law, times[:, None] - shifts)
    below = (np.exp(log_masses) * -np.expm1(-hazards)).sum(axis=1)
    return hazard_of(below, np.logaddexp.reduce(log_masses - hazards, axis=1))
