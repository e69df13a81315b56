"""One of several laws, by chance."""

from functools import cached_property
from typing import Any, Self

import attrs
import numpy as np

from isframework.base import fields
from isframework.base.arrays import Array, Rng, choose, log
from isframework.base.fields import each, field
from isframework.laws.law import (
    MAX_PHASES,
    Composite,
    Law,
    Phases,
    hazard_of,
    merged,
    mix,
    read_law,
)
from isframework.laws.shares import read_shares, rebalanced


@attrs.frozen(slots=False)
class Mixture(Composite):
    """One of several laws, its `parts`, with the chances in `weights`.

    Args:
        parts: The laws. A number is a fixed time.
        weights: The chance of each. They sum to 1.

    Example:
        >>> hit, miss = 0.001, isf.laws.Lognormal(mean=0.041, cv=1)
        >>> round(isf.laws.Mixture([hit, miss], weights=[0.9, 0.1]).expectation, 9)
        0.005
    """

    parts: tuple[Law, ...] = field(each(read_law), doc="the laws")
    weights: tuple[float, ...] = field(read_shares, doc="the chance of each, summing to 1")

    def __attrs_post_init__(self) -> None:
        fields.one_each("weights", self.weights, len(self.parts), "parts")

    def with_key(self, key: str, value: Any) -> Self:
        """If one of the `weights` changes, the others make up the difference."""
        return super().with_key(key, rebalanced(self.weights, value) if key == "weights" else value)

    @cached_property
    def _laws(self) -> tuple[Law, ...]:
        return tuple(law for law, weight in zip(self.parts, self.weights, strict=True) if weight)

    @cached_property
    def _shares(self) -> Array:
        shares: Array = np.array([weight for weight in self.weights if weight]) / sum(self.weights)
        return shares

    @cached_property
    def expectation(self) -> float:
        return float(self._shares @ [law.expectation for law in self._laws])

    @property
    def support(self) -> tuple[float, float]:
        lows, highs = zip(*(law.support for law in self._laws), strict=True)
        return min(lows), max(highs)

    @property
    def has_atoms(self) -> bool:
        return any(law.has_atoms for law in self._laws)

    def log_mgf(self, tilts: Array) -> Array:
        logs = self._part_log_mgfs(tilts)
        inside = np.isfinite(logs.max(axis=1))
        return np.where(inside, mix(self._shares, np.where(inside[:, None], logs, 0))[1], np.inf)

    def sample(self, tilts: Array, rng: Rng) -> Array:
        if tilts.any() and not self.tilt_limit:  # The part that cannot be tilted says so.
            min(self._laws, key=lambda law: law.tilt_limit).sample(tilts, rng)
        chosen = choose(mix(self._shares, self._part_log_mgfs(tilts))[0], rng)
        times = np.empty(len(tilts))
        for index in np.unique(chosen):
            times[chosen == index] = self._laws[index].sample(tilts[chosen == index], rng)
        return times

    def hazard(self, times: Array) -> Array:
        hazards = np.stack([law.hazard(times) for law in self._laws], axis=-1)
        above = np.logaddexp.reduce(log(self._shares) - hazards, axis=-1)
        return hazard_of(-np.expm1(-hazards) @ self._shares, above)

    def phase_type(self) -> Phases | None:
        from scipy.linalg import block_diag

        if (found := self._of_each("phase_type")) is None:
            return None
        entries, moves, exits = zip(*found, strict=True)
        entry = np.concatenate([w * one for w, one in zip(self._shares, entries, strict=True)])
        is_small = len(entry) <= MAX_PHASES
        return Phases(entry, block_diag(*moves), np.concatenate(exits)) if is_small else None

    def atoms(self) -> tuple[Array, Array] | None:
        if (found := self._of_each("atoms")) is None:
            return None
        values, masses = zip(*found, strict=True)
        weighted = [share * one for share, one in zip(self._shares, masses, strict=True)]
        return merged(np.concatenate(values), np.concatenate(weighted))

    def length_biased(self, size: int, rng: Rng) -> Array:
        return rng.permutation(np.concatenate(self._covering(self._shares, size, rng)))

    def _part_log_mgfs(self, tilts: Array) -> Array:
        return np.column_stack([law.log_mgf(tilts) for law in self._laws])
