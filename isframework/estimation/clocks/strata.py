"""Where long-run paths start: in which regime, and in which part of the timetable."""

import attrs
import numpy as np

from isframework.base.arrays import Array, Rng
from isframework.estimation.clocks.settling import Settling
from isframework.models.clocks.form import ClockModel

_MOST_SLOTS = 96


@attrs.frozen(eq=False)
class Strata:
    """The ways for a run to start. Each has an entry in every array.

    Attributes:
        regimes: The regime that it starts in.
        origins: The earliest and the latest time at which it does.
        shares: Its chance in the long run.
        first: Its chance at the true start.
        slot_ends: The parts of the timetable, in each of which other states are usual.
        is_slow: Whether a run sees only a small part of the timetable.
    """

    regimes: Array
    origins: Array
    shares: Array
    first: Array
    slot_ends: Array
    is_slow: bool

    @classmethod
    def of(cls, model: ClockModel, settling: Settling, length: float, spreads: bool) -> "Strata":
        """For runs of this `length`. They start truly, unless it `spreads` them over time."""
        period, regimes = model.period or 0.0, settling.regimes
        is_slow = spreads and period > 8 * length
        ends = _slot_ends(model, settling.memory, length, _MOST_SLOTS // len(regimes), is_slow)
        # A run that starts before a slot is counted in it.
        edges = np.append(0.0, ends) if is_slow else np.array([0.0, period * spreads])
        origins = np.column_stack([edges[:-1], edges[1:]]) - 0.75 * length * is_slow
        widths = np.diff(edges) / edges[-1] if edges[-1] else np.ones(1)
        if period and spreads:
            origins, widths = np.vstack([origins, [0, 0]]), np.append(widths, 0)
        is_true = np.arange(len(widths)) == len(widths) - 1
        return cls(
            np.arange(len(regimes)).repeat(len(widths)),
            np.tile(origins, (len(regimes), 1)),
            np.outer(regimes.shares, widths).ravel(),
            np.outer(regimes.first, is_true).ravel(),
            ends,
            is_slow,
        )

    def __len__(self) -> int:
        return len(self.shares)

    def times(self, chosen: Array, period: float | None, rng: Rng) -> Array:
        """A time to start at, in each of the `chosen` strata."""
        times = np.asarray(rng.uniform(*self.origins[chosen].T))
        return times % period if period else times


def _slot_ends(model: ClockModel, memory: float, length: float, most: int, is_slow: bool) -> Array:
    """The instants of the timetable, with further cuts near them, where the queues are changing."""
    if not (period := model.period):
        return np.array([np.inf])
    instants = np.array([0.0, *model.instants])
    if is_slow:
        steps = np.unique([min(memory, length), min(4 * memory, length), length])
        finer = [
            np.add.outer(instants, np.append(-near, near)).ravel() for near in (steps, steps[-1:])
        ]
    else:
        finer = [np.linspace(0, period, int(np.clip(period / memory, 1, 24)) + 1)]
    for more in (*finer, instants):
        ends = np.unique(np.append(np.round(np.append(instants, more) % period, 12), period))[1:]
        if len(ends) <= most:
            return ends
    return np.linspace(0, period, max(most, 1) + 1)[1:]
