"""The time that a Markov chain takes to end."""

import math
from functools import cached_property
from typing import Any, Self

import attrs
import numpy as np

from isframework.base import fields, units
from isframework.base.arrays import Array, Rng, choose, log
from isframework.base.errors import InputError
from isframework.base.fields import each, field
from isframework.laws.curve import Curve
from isframework.laws.law import MAX_PHASES, Law, Phases, distinct, hazard_of
from isframework.laws.shares import read_shares, rebalanced

_TERMS = 40
"""The jumps of the uniformised chain that count, over a time in which it expects one at most."""


def _signed_rate(name: str, value: Any) -> float:
    return units.rate(name, value, fields.number)


@attrs.frozen(slots=False)
class PhaseType(Law):
    """The time that a Markov chain takes to end, from its `start` and its sub-generator `rates`.

    Args:
        start: The chance of beginning in each phase.
        rates: Row i has the rate from phase i to each other phase, and on the diagonal minus the
            whole rate of leaving it. What the row lacks of summing to 0 is the rate of ending.

    Example:
        >>> isf.laws.PhaseType(start=[1, 0], rates=[[-2, 1], [0, -4]]).expectation
        0.625
    """

    start: tuple[float, ...] = field(read_shares, doc="the chance of beginning in each phase")
    rates: tuple[tuple[float, ...], ...] = field(each(each(_signed_rate)), doc="the sub-generator")

    def __attrs_post_init__(self) -> None:
        count = fields.whole(1, MAX_PHASES)("the number of phases", len(self.start))
        fields.one_each("rates", self.rates, count, "phases in start")
        for number, row in enumerate(self.rates, 1):
            fields.one_each(f"rates row {number}", row, count, "phases in start")
            others = [*row[: number - 1], *row[number:]]
            if min(others, default=0) < 0 or sum(others) > -row[number - 1] * (1 + 1e-9):
                raise InputError(
                    f"rates row {number} is not that of a sub-generator. Its diagonal entry must "
                    "be negative, the others 0 or more, and its sum at most 0."
                )
        _, moves, exits = self._whole
        if not (ending := _reached(exits > 0, moves.T)).all():
            raise InputError(
                f"by these rates the time never ends from phase {np.argmin(ending) + 1}. Make a "
                "row that it leads to sum to less than 0."
            )

    @classmethod
    def of(cls, phases: Phases) -> Self:
        """Return the law of these `phases`."""
        return cls(tuple(phases.entry), tuple(phases.generator))

    def with_key(self, key: str, value: Any) -> Self:
        """If one entry of `start` changes, the others make up the difference."""
        return super().with_key(key, rebalanced(self.start, value) if key == "start" else value)

    def phase_type(self) -> Phases:
        return self._phases

    @cached_property
    def expectation(self) -> float:
        return float(self._phases.occupancy.sum())

    @cached_property
    def tilt_limit(self) -> float:
        return float(-np.linalg.eigvals(self._phases.generator).real.max())

    def log_mgf(self, tilts: Array) -> Array:
        entry, _, exits = self._phases
        kinds, kind = np.unique(tilts, return_inverse=True)
        inside = np.where(kinds < self.tilt_limit, kinds, 0.0)
        excess = inside * (self._discounted(inside, np.ones(len(entry))) @ entry)
        far = log(self._discounted(inside, exits) @ entry)
        logs = np.where(excess > -0.5, np.log1p(excess.clip(-0.5)), far)
        return np.where(kinds < self.tilt_limit, logs, np.inf)[kind]

    def sample(self, tilts: Array, rng: Rng) -> Array:
        """A tilted law is of phase type too, with each jump weighed by the Λ of where it leads."""
        if not distinct(tilts).any():
            return self.inverse_hazard(rng.standard_exponential(len(tilts)))
        entry, moves, exits = self._phases
        kinds, kind = np.unique(tilts, return_inverse=True)
        worth, leaving = self._discounted(kinds, exits)[kind], moves.sum(axis=1) + exits
        times, running = np.zeros(len(tilts)), np.arange(len(tilts))
        phase = choose(entry * worth, rng)
        while len(running):
            stays = rng.standard_exponential(len(running)) / (leaving[phase] - tilts[running])
            times[running] += stays
            phase = choose(np.column_stack([moves[phase] * worth[running], exits[phase]]), rng)
            running, phase = running[phase < len(entry)], phase[phase < len(entry)]
        return times

    def hazard(self, times: Array) -> Array:
        return self._curve.hazard(times)

    def inverse_hazard(self, levels: Array) -> Array:
        return self._curve.inverse_hazard(levels)

    @cached_property
    def _whole(self) -> Phases:
        rates = np.array(self.rates)
        exits = -rates.sum(axis=1)
        exits[exits < -1e-14 * rates.diagonal()] = 0.0  # Rounding is no way out.
        return Phases(np.array(self.start), rates - np.diag(rates.diagonal()), exits)

    @cached_property
    def _phases(self) -> Phases:
        """Without the phases that are never entered, whose rates say nothing of the tail."""
        entry, moves, exits = self._whole
        used = _reached(entry > 0, moves)
        return Phases(entry[used] / entry.sum(), moves[np.ix_(used, used)], exits[used])

    def _discounted(self, tilts: Array, rewards: Array) -> Array:
        """For each tilt t and first phase, the mean of ∫ exp(ts) × the reward of the phase at s."""
        generator, unit = self._phases.generator, np.eye(len(rewards))
        rows = [np.linalg.solve(-generator - tilt * unit, rewards) for tilt in tilts]
        return np.reshape(rows, (len(tilts), len(rewards))).clip(0)

    @cached_property
    def _curve(self) -> Curve:
        """By uniformisation and squaring, which never subtract and so keep both tails accurate."""
        entry, _, exits = self._phases
        pace = -self._phases.generator.diagonal().min()
        jump = np.eye(len(entry) + 1)
        jump[:-1] += np.column_stack([self._phases.generator, exits]) / pace

        def after(laws: Array, spans: Array) -> Array:
            total = term = laws * np.exp(-spans)[:, None]
            for count in range(1, _TERMS):
                total = total + (term := (term @ jump) * (spans / count)[:, None])
            return total

        # From any phase, the time outlasts e times the longest mean with a chance below 1/e.
        longest = 2000 * pace * self._discounted(np.zeros(1), np.ones(len(entry))).max()
        powers = [after(np.eye(len(jump)), np.ones(len(jump)))]
        for _ in range(int(math.log2(longest))):
            powers.append(powers[-1] @ powers[-1])

        def hazard(times: Array) -> Array:
            wholes, rest = np.divmod(times.clip(max=longest / pace) * pace, 1)
            laws = after(np.tile(np.append(entry, 0), (len(times), 1)), rest)
            for power in powers:
                wholes, is_odd = np.divmod(wholes, 2)
                laws[is_odd > 0] = laws[is_odd > 0] @ power
            return hazard_of(laws[:, -1], log(laws[:, :-1].sum(axis=1)))

        return Curve(hazard, self.support)


def _reached(marked: Array, moves: Array) -> Array:
    """The phases that are marked, and those that moves lead to from them."""
    while ((wider := marked | (moves[marked] > 0).any(axis=0)) != marked).any():
        marked = wider
    return marked
