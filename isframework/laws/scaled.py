"""A law on another scale."""

import attrs
import numpy as np

from isframework.base.arrays import Array, Rng
from isframework.base.fields import field, positive
from isframework.laws.bounded import Atoms
from isframework.laws.law import Composite, Law, Phases, read_law


@attrs.frozen
class Scaled(Composite):
    """The times of another `law`, multiplied by `factor`. `Law.scaled` makes one.

    Example:
        >>> isf.laws.Scaled(isf.laws.Exponential(mean=2), factor=1.5).expectation
        3.0
    """

    law: Law = field(read_law)
    factor: float = field(positive)

    @property
    def _laws(self) -> tuple[Law, ...]:
        return (self.law,)

    @property
    def expectation(self) -> float:
        return self.factor * self.law.expectation

    @property
    def tilt_limit(self) -> float:
        return self.law.tilt_limit / self.factor

    @property
    def support(self) -> tuple[float, float]:
        low, high = self.law.support
        return self.factor * low, self.factor * high

    @property
    def has_atoms(self) -> bool:
        return self.law.has_atoms

    def log_mgf(self, tilts: Array) -> Array:
        return self.law.log_mgf(self.factor * tilts)

    def sample(self, tilts: Array, rng: Rng) -> Array:
        return self.factor * self.law.sample(self.factor * tilts, rng)

    def hazard(self, times: Array) -> Array:
        if atoms := self.atoms():  # Dividing might round a time to just below its atom.
            return Atoms(*atoms).hazard(times)
        return self.law.hazard(times / self.factor)

    def inverse_hazard(self, levels: Array) -> Array:
        owner = type(self.law) if self.law.gives("inverse_hazard") else Law
        return self.factor * owner.inverse_hazard(self.law, levels)

    def phase_type(self) -> Phases | None:
        if (found := self._of_each("phase_type")) is None:
            return None
        entry, moves, exits = found[0]
        return Phases(entry, moves / self.factor, exits / self.factor)

    def atoms(self) -> tuple[Array, Array] | None:
        found = self._of_each("atoms")
        return None if found is None else (self.factor * found[0][0], found[0][1])

    def length_biased(self, size: int, rng: Rng) -> Array:
        return self.factor * self._covering(np.ones(1), size, rng)[0]

    def scaled(self, factor: float) -> Law:
        return Scaled(self.law, self.factor * positive("factor", factor))
