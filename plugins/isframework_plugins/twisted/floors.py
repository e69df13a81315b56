"""Raises what seldom happens, so that no way to the event goes unseen.

A clock that almost never fires is made to, now and then, and so is a rare option of a branch. Each
band of very short times gets a small chance, which grows where those times lead to the event.
"""

from collections.abc import Sequence

import numpy as np

from isframework import Array, guides
from isframework.compiled import routine
from isframework.guides import Tick
from isframework_plugins.twisted.fitting import SUMS, TARGET, Lesson

RARE = 0.005
"""The chance in a tick that a rare firing is raised to, at most."""


class Floors:
    """For each cell of the twist, the constant factor of its multiplier, and the least product."""

    def __init__(self, design: guides.Design) -> None:
        layout = self.layout = design.layout
        self.is_short = (layout.cell_bands >= 0) & (layout.cell_bands < guides.SHORT_BANDS - 1)
        self.widths = np.diff(guides.EDGES)[layout.cell_bands]
        self.bases = np.ones(len(layout.cell_bands))
        self.chances = np.zeros(len(self.bases))
        """For a band of short times, the chance that it has been found to deserve."""
        self.exposures = np.full(len(layout.kinds) + 1, np.inf)
        """The hazard that the clocks of a kind use in a tick, while any runs."""
        self.rare = list(design.settling.rare)

    def floors(self, chance: float, short: float, rarity: float) -> Array:
        """The multipliers at which each kind fires with this `chance` in a tick.

        Each band of very short times has the chance `short` at least. No clock is stalled wholly:
        the hazard that a path holds back is about the event's `rarity`, and one unit is let by.
        """
        is_rare = self.exposures < chance
        floors = (chance / self.exposures / max(is_rare.sum() / 2, 1))[self.layout.cell_kinds]
        floors = np.maximum(floors, 1 / max(rarity, 15))
        floors[self.layout.tables.follow_cell] = chance / 100
        least = np.maximum(self.chances, short) / self.widths
        return np.asarray(np.where(self.is_short, np.maximum(least, floors), floors))

    def learn(self, lessons: Sequence[Lesson]) -> None:
        """Take in the exposures of a round, and what its short times led to."""
        kinds, count = len(self.exposures), len(self.bases)
        doses, ticks, fired, expected = (
            np.zeros(kinds),
            np.zeros(kinds),
            np.zeros(count),
            np.zeros(count),
        )
        for lesson in lessons:
            trace = lesson.trace
            cells, numbers = (
                trace.entry_cells[: trace.entries],
                trace.entry_numbers[: trace.entries],
            )
            ends = trace.numbers[: trace.ticks, Tick.LAST_ENTRY].astype(int)
            tick, kind = (
                np.repeat(np.arange(trace.ticks), np.diff(ends, prepend=0)),
                self.layout.cell_kinds[cells] % kinds,
            )
            dose = np.zeros((trace.ticks + 1, kinds))
            np.add.at(dose.ravel(), tick * kinds + kind, numbers[:, 0] / self.bases[cells] + 1e-300)
            # A clock that has only just been started shows nothing of its hazard.
            was_running = dose[trace.numbers[: trace.ticks, Tick.PARENT].astype(int)] > 0
            doses += (dose[:-1] * was_running).sum(axis=0)
            ticks += (was_running & (dose[:-1] > 0)).sum(axis=0)
            short = np.flatnonzero(self.is_short[cells])
            worths = lesson.targets[: SUMS * trace.ticks][TARGET::SUMS][tick[short]]
            fired += np.bincount(cells[short], worths * numbers[short, 1], count)
            expected += np.bincount(cells[short], minlength=count)
        is_seen = (doses > 1e-290) & (ticks >= 5) & (np.arange(kinds) < kinds - 1)
        is_new = is_seen & np.isinf(self.exposures)
        found = doses[is_seen] / ticks[is_seen]
        self.exposures[is_seen] = np.where(
            is_new[is_seen], found, (found + self.exposures[is_seen]) / 2
        )
        for new in np.flatnonzero(is_new).tolist():
            if self.layout.kinds[new].origin in self.rare or self.exposures[new] < 1e-6:
                self.bases[self.layout.cell_kinds == new] *= max(
                    RARE / max(len(self.rare), 1) / self.exposures[new], 1
                )
        self.chances = np.maximum(0.7 * self.chances, (fired / expected.clip(1)).clip(max=0.05))


@routine
def raise_slow_clocks(work: guides.Work, chance: float) -> None:
    """Give each kind of clock this `chance` to be next, however quick the others are just here."""
    tables, total, running = work.tables, 0.0, 0
    for number in range(tables.aged):
        if work.counts[tables.counts + number] and tables.kinds[number].mean > 0:
            total += work.counts[tables.counts + number] / tables.kinds[number].mean
            running += 1
    for number in range(tables.aged):
        kind, count = tables.kinds[number], work.counts[tables.counts + number]
        if count and kind.head:
            least = chance * total / running * kind.mean / count / work.steering.bases[kind.cell]
            work.multipliers[kind.head] = max(work.multipliers[kind.head], least)
