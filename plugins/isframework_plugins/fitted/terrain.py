"""What training must know of a model first: where it usually is, and which states it has."""

from typing import Self

import attrs
import numpy as np

import isframework as isf
from isframework import Array, Rng
from isframework_plugins.fitted.basis import Basis
from isframework_plugins.fitted.crowd import Runs
from isframework_plugins.fitted.knobs import O
from isframework_plugins.fitted.stage import Stage
from isframework_plugins.fitted.survey import ENDS, GOES_ON

_PLAIN_PATHS = 16


@attrs.frozen(eq=False)
class Terrain:
    """What plain paths, which never end, show of a problem.

    Attributes:
        final: The problem.
        seen: Some states of theirs, once they have settled.
        usual: A state in the middle of those.
        at_home: The share of their steps in states where the problem's paths end.
    """

    final: Stage
    seen: Array
    usual: Array
    at_home: float

    @classmethod
    def of(cls, final: Stage, rng: Rng) -> Self:
        """Return the terrain of the problem `final`, with paths drawn from `rng`."""
        plain = attrs.evolve(final, endless=True)
        starts, chances = final.open_starts
        states = starts[rng.choice(len(starts), _PLAIN_PATHS, p=chances / chances.sum())]
        flat = Basis([np.ones((1, 2))] * final.points(starts).shape[1])
        tables, before = flat.tables(np.zeros((flat.size, 1))), -np.inf
        for steps in 2 ** np.arange(12, 21 if final.is_compiled else 17):
            runs = Runs(plain, tables, states, rng, recorded=steps)
            for _ in runs.until(steps):
                isf.checkpoint()
            seen = final.states(runs.trail.points[rng.integers(len(runs.trail.logs), size=2000)])
            states, totals = final.states(runs.live.points), seen[:, : final.model.nodes].sum(1)
            if 2 * len(states) < _PLAIN_PATHS or abs(totals.mean() - before) < totals.std() / 4:
                break
            before = totals.mean()
        usual = seen[abs(seen - np.median(seen, axis=0)).sum(axis=1).argmin()]
        return cls(final, seen, usual, float((final.fates(seen) == ENDS).mean()))

    @property
    def base(self) -> float:
        """The height of the usual state."""
        return float(self.final.height(self.usual[None])[0])

    def first_level(self) -> int:
        """Return a level that plain paths often reach."""
        final = self.final
        leap = final.model.vectors[:, : final.model.nodes].sum(axis=1).max()
        high = np.quantile(final.height(self.seen), 0.9)
        return min(int(high + 3 + leap), final.level)

    def stage(self, level: int, rng: Rng) -> Stage:
        """Return the problem at a lower `level`. A loaded start is scaled down with it."""
        final, nodes = self.final, self.final.model.nodes
        if level == final.level:
            return final
        starts, chances = final.open_starts
        loaded = (starts > self.seen.max(axis=0))[:, :nodes].any(axis=1)
        if loaded.any():
            share = (level - 1 - self.base) / (final.level - 1 - self.base)
            queues = self.usual[:nodes] + share * (starts[loaded] - self.usual)[:, :nodes]
            starts = starts.copy()
            starts[loaded] = self.steered(starts[loaded], queues, rng)
        stage = final.lowered(level, (starts, chances))
        if (stage.fates(starts) == GOES_ON).any():
            return stage
        inside = self.seen[stage.fates(self.seen) == GOES_ON][:100]
        return final.lowered(level, (inside, np.ones(len(inside)))) if len(inside) else final

    def scattered(self, stage: Stage, visited: Array, rng: Rng) -> Array:
        """Return points off the paths: mixtures of few queues, and `visited` with one redrawn."""
        nodes, count = stage.model.nodes, int(O["off"])
        states = stage.states(visited[rng.integers(len(visited), size=2 * count)])
        queues = states[:, :nodes].astype(float)
        sizes = rng.uniform(0, 1.3 * stage.level, (count, 1))
        queues[:count] = rng.dirichlet(np.full(nodes, 0.3), count) * sizes
        lengths = rng.uniform(0, stage.level, count) * rng.integers(2, size=count)
        queues[np.arange(count, 2 * count), rng.integers(nodes, size=count)] = lengths
        states = self.steered(states, np.minimum(queues, stage.model.limits[:nodes]), rng)
        return stage.points(states[stage.fates(states) == GOES_ON])

    def steered(self, states: Array, queues: Array, rng: Rng) -> Array:
        """Return states of the model that are near to these `queues`, one from each of `states`."""
        model = self.final.model
        states = states.copy()
        states[:, : model.nodes] = queues
        return states
