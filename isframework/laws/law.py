"""What every law of a time can say of itself."""

import math
from abc import ABC, abstractmethod
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from isframework.base import units
from isframework.base.arrays import Array, Rng, log, softmax
from isframework.base.component import Component, nested
from isframework.base.errors import NotApplicableError
from isframework.base.shortcuts import earned

MAX_PHASES = 1000
_POOL = 2**18


class Phases(NamedTuple):
    """A phase-type law: the time that a small Markov chain takes to end.

    Attributes:
        entry: The chance of beginning in each phase.
        moves: The rate from each phase to each other, with zeros on the diagonal.
        exits: The rate at which each phase ends the time.
    """

    entry: Array
    moves: Array
    exits: Array

    @property
    def generator(self) -> Array:
        """The sub-generator: `moves`, with minus the rate of leaving each phase on the diagonal."""
        generator: Array = self.moves - np.diag(self.moves.sum(axis=1) + self.exits)
        return generator

    @property
    def occupancy(self) -> Array:
        """The mean time spent in each phase."""
        return np.linalg.solve(-self.generator.T, self.entry)


class Doubt(NamedTuple):
    """Something that the data behind a law leaves open, and that may make an answer `unreliable`.

    Attributes:
        reason: A warning that reads on from "In model.service, ". With a `rival`, "{change}" in it
            stands for what becomes of the answer, such as "the answer is about 3e-09".
        rival: A law that the data hardly tells from this one, with which the question is answered
            again. With None, no answer is reliable.
        factor: By how much that may change a reliable answer.
        if_impossible: Whether it matters only where the answer is 0.
    """

    reason: str
    rival: "Law | None" = None
    factor: float = 2.0
    if_impossible: bool = False


class Law(Component, ABC):
    """The law of a time X ≥ 0.

    A new law defines `expectation`, `log_mgf` and `sample`. With `hazard` too, a clock can be drawn
    again given its age, and with `phase_type` a network of such laws has a chain.

    Example:
        >>> law = isf.laws.Pareto(shape=2, mean=2)
        >>> law.inverse_hazard(law.hazard(np.array([1e30]))).round(-20).tolist()
        [1e+30]
    """

    _hook = "register_laws"
    selector = "dist"

    @classmethod
    def from_shorthand(cls, name: str, value: Any) -> Any:
        """A number or "18 ms" is a fixed time, and a frozen law of `scipy.stats` is that law."""
        from isframework import laws  # Its modules import this one.

        if isinstance(value, Real | str):
            return laws.Deterministic(units.time(name, value))
        return laws.Scipy.of(value) if type(value).__module__.startswith("scipy.") else value

    @property
    @abstractmethod
    def expectation(self) -> float:
        """E X."""

    @abstractmethod
    def log_mgf(self, tilts: Array) -> Array:
        """Return Λ(t) = log E exp(tX) at each of `tilts`. It is inf from `tilt_limit` on."""

    @abstractmethod
    def sample(self, tilts: Array, rng: Rng) -> Array:
        """Return a draw from `rng` for each t of `tilts`, from the law times exp(tx − Λ(t))."""

    @property
    def tilt_limit(self) -> float:
        """Λ is finite below this. It is 0 for a heavy tail, and such a law is never tilted."""
        return math.inf

    @property
    def support(self) -> tuple[float, float]:
        """The least and the greatest value."""
        return 0.0, math.inf

    @property
    def has_atoms(self) -> bool:
        """Whether some values have positive probability, as a fixed time has."""
        return False

    def hazard(self, times: Array) -> Array:
        """Return −log P(X > t) at each of `times`. It is inf from the greatest value on."""
        raise NotApplicableError(
            f"the {self.name} law does not give its tail. Define `hazard`, −log P(X > t)."
        )

    def inverse_hazard(self, levels: Array) -> Array:
        """Return the least time at which `hazard` reaches each of `levels`.

        At a standard exponential level it is a draw of X. By default it is found by bisection.
        """
        least, greatest = np.array(self.support, dtype=float).view(np.int64)
        low, high = np.full(np.shape(levels), least - 1), np.full(np.shape(levels), greatest)
        while (high - low > 1).any():  # Positive floats are in the order of their bits.
            middle = high - (high - low) // 2
            with np.errstate(over="ignore", invalid="ignore"):
                short = self.hazard(middle.view(float)) < levels
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return high.view(float)

    def phase_type(self) -> Phases | None:
        """Return the law as `Phases`, if it is of phase type."""
        return None

    def atoms(self) -> tuple[Array, Array] | None:
        """Return the values, rising, and their probabilities, if there are finitely many."""
        return None

    def length_biased(self, size: int, rng: Rng) -> Array:
        """Return `size` draws from `rng` of the gap that covers a random instant: x dP(x) / E X.

        A uniform share of one is the stationary age of a renewal stream, and the rest is the time
        to its next event. By default they are picked by length from a large plain sample.
        """
        pool = self.sample(np.zeros(max(_POOL, size)), rng)
        return rng.choice(pool, size, p=pool / pool.sum())

    def scaled(self, factor: float) -> "Law":
        """Return the law of `factor` × X.

        Example:
            >>> isf.laws.Uniform(1, 2).scaled(10).support
            (10.0, 20.0)
        """
        from isframework import laws  # Its modules import this one.

        return laws.Scaled(self, factor)

    def notes(self, load: float | None = None) -> list[str]:
        """Return clauses that warn about the law, which its model shows with every result.

        Args:
            load: For the law of a service, the load of its node.
        """
        return []

    def doubts(self) -> list[Doubt]:
        """Return what its data leaves open. `estimate` checks whether the answer turns on that."""
        return []

    def gives(self, method: str) -> bool:
        """Return whether a `method`, such as "hazard" or "atoms", describes what `sample` draws.

        It does not if the law never defined it, or if a subclass changed only `sample`.
        """
        own = getattr(type(self), method)
        # A law may have a key of the same name, which is no such method.
        defined = own is not getattr(Law, method) and callable(getattr(self, method))
        if method == "inverse_hazard":
            return self.gives("hazard") and (not defined or earned(self, method, "hazard"))
        return defined and earned(self, method, "sample")


class Composite(Law):
    """A law that is made of others, and that can say of itself what they all can."""

    @property
    @abstractmethod
    def _laws(self) -> tuple[Law, ...]:
        """Those that it draws from."""

    @property
    def tilt_limit(self) -> float:
        return min(law.tilt_limit for law in self._laws)

    def notes(self, load: float | None = None) -> list[str]:
        return [note for law in self._laws for note in law.notes()]

    def gives(self, method: str) -> bool:
        needed = "hazard" if method == "inverse_hazard" else method
        has_default = method == "length_biased"
        return super().gives(method) and (has_default or all(x.gives(needed) for x in self._laws))

    def _of_each(self, method: str) -> list[Any] | None:
        """The `atoms` or the `phase_type` of each of its laws, if they all have them."""
        found = [getattr(law, method)() if law.gives(method) else None for law in self._laws]
        return None if any(one is None for one in found) else found

    def _covering(self, counts: Array, size: int, rng: Rng) -> list[Array]:
        """Length-biased draws from each law, by its share of the time if it has these `counts`."""
        times = counts * [law.expectation for law in self._laws] if self.expectation else counts
        sizes = rng.multinomial(size, times / times.sum())
        return [
            (type(law) if law.gives("length_biased") else Law).length_biased(law, some, rng)
            if some
            else np.empty(0)
            for law, some in zip(self._laws, sizes, strict=True)
        ]


def read_law(name: str, value: Any) -> Law:
    """Return a law from any of its forms, or raise about the key `name`.

    The `value` may be a `Law`, its table, a fixed time, or a frozen law of `scipy.stats`.

    Example:
        >>> isf.fields.read_law("backoff", "250 ms")
        Deterministic(value=0.25)
    """
    law: Law = nested(name, value, Law)
    return law


def hazard_of(below: Array, log_above: Array) -> Array:
    """−log P(X > t), from P(X ≤ t) where that is small and from log P(X > t) where it is not."""
    return np.where(below < 0.5, -np.log1p(-np.clip(below, 0, 0.5)), 0.0 - log_above)


def merged(values: Array, masses: Array) -> tuple[Array, Array]:
    """Atoms as `Law.atoms` gives them, from values that may repeat and masses on any scale."""
    values, kind = np.unique(np.ravel(values), return_inverse=True)
    masses = np.bincount(kind, np.ravel(masses))
    return values[masses > 0], masses[masses > 0] / masses.sum()


def distinct(tilts: Array) -> Array:
    """The tilts, or just one if they are one number broadcast, which saves work on each draw."""
    return tilts[:1] if tilts.strides == (0,) else tilts


def mix(shares: Array, log_mgfs: Array) -> tuple[Array, Array]:
    """A mixture's tilted weights and its Λ, from the Λ of each part. Accurate near zero too."""
    tilted, logs = softmax(log(shares) + log_mgfs)
    small = abs(log_mgfs).max(axis=1, initial=0.0) < 0.5
    logs[small] = np.log1p(np.expm1(log_mgfs[small]) @ shares)
    return tilted, logs
