"""Makes runs with the kernel, and asks Python for rates and outcomes where it must."""

from collections.abc import Iterator

import numpy as np

import isframework as isf
from isframework import Array, Rng
from isframework.compiled import new_stream, scratch
from isframework_plugins.fitted.stage import Stage
from isframework_plugins.fitted.step import Tables, new_workspace
from isframework_plugins.fitted.walking import (
    LIVE,
    MOST_COPIES,
    NO_FAN,
    STEPS,
    WON,
    Fan,
    Particles,
    PathTable,
    Trail,
    advance,
)

_ABREAST_IN_KERNEL = 16
_ABREAST_IN_PYTHON = 2048
_WORK_A_CALL = 4_000_000  # Steps times jumps, after which the kernel comes up for air.


class Runs:
    """One run from each of some states, none of which is one where a path stops.

    Args:
        stage: How paths move and where they stop.
        tables: The h that guides them.
        states: The first states, one a row.
        rng: The only source of randomness.
        timed: Whether to draw the time that each path takes.
        recorded: How many steps to keep in `trail`.
        fan: How paths are split as they begin to climb.
    """

    def __init__(
        self,
        stage: Stage,
        tables: Tables,
        states: Array,
        rng: Rng,
        timed: bool = False,
        recorded: int = 0,
        fan: Fan = NO_FAN,
    ) -> None:
        self._stage, self._tables, count = stage, tables, len(states)
        self._abreast = _ABREAST_IN_KERNEL if stage.is_compiled else _ABREAST_IN_PYTHON
        points = stage.points(states)
        live = PathTable(points, np.arange(count), np.full(count, -1), *np.zeros((2, count)))
        won = PathTable(*(column[:0] for column in live))
        counts = scratch(3, dtype=np.int64)
        counts[LIVE] = count
        windows = np.full(count, np.nan), np.ones(count), np.zeros(count, dtype=np.int64)
        self._particles = Particles(live, won, counts, *windows, new_stream(rng), timed, fan)
        indices = np.empty((recorded, points.shape[1]), np.int32), np.empty(recorded, np.int32)
        self._trail = Trail(*indices, *np.empty((3, recorded)))

    @property
    def steps(self) -> int:
        """The steps so far."""
        return int(self._particles.counts[STEPS])

    @property
    def trail(self) -> Trail:
        """The steps that were recorded."""
        return Trail(*(column[: self.steps] for column in self._trail))

    @property
    def live(self) -> PathTable:
        """The paths that are still going."""
        return PathTable(
            *(column[: self._particles.counts[LIVE]] for column in self._particles.live)
        )

    def __iter__(self) -> Iterator[None]:
        """Advance the paths until all have stopped, with frequent pauses."""
        return self.until(2**62)

    def until(self, steps: int) -> Iterator[None]:
        """Advance until about this many `steps` are taken."""
        stage, tables, counts = self._stage, self._tables, self._particles.counts
        workspace = new_workspace(stage.fixed, tables)
        stride = _WORK_A_CALL // len(stage.fixed.edges) if stage.is_compiled else 0
        while (count := int(counts[LIVE])) and self.steps < steps:
            self._make_room()
            top = self._particles.live.points[max(count - self._abreast, 0) : count]
            moves = stage.moves(top, self._particles.timed)
            if moves.edges is not stage.fixed.edges:
                workspace = new_workspace(moves, tables)
            pause = min(self.steps + stride, steps)
            advance(moves, tables, self._particles, self._trail, workspace, self._abreast, pause)
            yield

    def is_nearly_done(self) -> bool:
        """Return whether the paths that are left are few, and worth little beside the hits."""
        particles, (live, won, _) = self._particles, self._particles.counts
        if 16 * live > min(len(particles.units), won):
            return False
        earned = np.exp(particles.won.worths[:won].clip(max=300)).sum()
        return bool(16 * particles.live.worths[:live].sum() < earned)

    def hits(self) -> isf.Hits:
        """Return the paths that have reached the set, with any discount in their weights."""
        won = PathTable(*(column[: self._particles.counts[WON]] for column in self._particles.won))
        log_weights = won.worths + self._particles.units[won.runs]
        times = won.times if self._particles.timed else None
        return isf.Hits(won.runs, self._stage.states(won.points), log_weights, self.steps, times)

    def worths(self) -> Array:
        """Return what each run that has begun is worth. Paths that are still going count too."""
        particles, live, count = self._particles, self.live, self._particles.counts[WON]
        won = np.exp(particles.won.worths[:count].clip(max=300))
        runs, worths = np.append(particles.won.runs[:count], live.runs), np.append(won, live.worths)
        return np.bincount(runs, worths, len(particles.units))[~np.isnan(particles.units)]

    def _make_room(self) -> None:
        particles, spare = (
            self._particles,
            MOST_COPIES * min(self._abreast, 4 * self._particles.counts[LIVE]),
        )
        spare = max(spare, MOST_COPIES * _ABREAST_IN_KERNEL)
        if len(particles.live.runs) < particles.counts[LIVE] + spare:
            particles = particles._replace(
                live=_grown(particles.live, particles.counts[LIVE] + 2 * spare)
            )
        if len(particles.won.runs) < particles.counts[WON] + spare:
            rows = 2 * (particles.counts[WON] + spare) + len(particles.units)
            particles = particles._replace(won=_grown(particles.won, rows))
        self._particles = particles


def _grown(paths: PathTable, rows: int) -> PathTable:
    grown = PathTable(*(np.empty((rows, *old.shape[1:]), old.dtype) for old in paths))
    for new, old in zip(grown, paths, strict=True):
        new[: len(old)] = old
    return grown
