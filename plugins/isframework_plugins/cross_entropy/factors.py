"""Factors on the model's rates that depend on the state through its cell, and how to fit them.

Cells come in tiers, from coarse to fine: one for all states; by each queue's own distance from its
boundaries; by those of all queues together, up to 1, 2, … layers; and by bands of progress. Each
tier corrects those before, only as far as its data support. Noise would add up over a long path.
"""

from collections.abc import Iterator

import attrs
import numpy as np

import isframework as isf
from isframework import Array

_PRIOR = 4.0  # How many steps of evidence the coarser cell counts for.
_CAUTION = 1.5  # A correction counts once its χ² is this many times what noise would give.
_BANDS = 5
_MOST_CELLS = 130  # In one tier. Pilots cannot support more.


@attrs.frozen(eq=False, slots=False)
class Factors(isf.JumpMeasure):
    """A blocked jump keeps its probability, and the free ones share the rest."""

    layers: int
    tiers: tuple[tuple[Array, Array], ...] = ()
    """For each tier, the sorted keys of its cells, and each cell's factor on each jump."""

    def probabilities(self, states: Array) -> Array:
        old, free = self._old(states)
        rates = old * free
        for cells, (keys, factors) in zip(self._cells(states), self.tiers, strict=False):
            rows = keys.searchsorted(cells).clip(max=len(keys) - 1)
            rates *= np.where((keys[rows] == cells)[:, None], factors[rows], 1.0)
        return np.where(free, _law(rates) * (old * free).sum(axis=1)[:, None], old)

    def fit(self, states: Array, counts: Array, squares: Array) -> "Factors":
        """The factors that make these weighted counts of each jump in each state most likely.

        `squares` holds each state's sum of squared weights, which tells how much a count is worth.
        """
        old, free = self._old(states)
        rates, counts, tiers = old * free, counts * free, []
        visits = counts.sum(axis=1)
        for cells in self._cells(states):
            keys, rows = np.unique(cells, return_inverse=True)
            worth = np.bincount(rows, visits) / np.bincount(rows, squares).clip(1e-300)
            seen = _sums(rows, counts) * worth[:, None]
            factors, prior = np.ones(seen.shape), _PRIOR / old.shape[1]
            for turn in range(4):  # Iterative scaling, as the rates may differ within a cell.
                expected = (
                    _sums(rows, visits[:, None] * _law(rates * factors[rows])) * worth[:, None]
                )
                if turn == 0:
                    surprise = (np.square(seen - expected) / (expected + prior)).sum(axis=1)
                    noise = _CAUTION * ((expected > 0).sum(axis=1) - 1)
                factors = (seen + prior) / (expected / factors + prior)
            factors **= (1 - noise / surprise.clip(1e-300)).clip(0, 1)[:, None]
            tiers.append((keys, factors))
            rates = rates * factors[rows]
        return attrs.evolve(self, tiers=tuple(tiers))

    def _old(self, states: Array) -> tuple[Array, Array]:
        model = self.problem.jump_model
        return model.probabilities(states), (model.targets(states) != states[:, None]).any(axis=2)

    def _cells(self, states: Array) -> Iterator[Array]:
        room, width = self.problem.jump_model.limits - states, states.shape[1]

        def near(layers: int) -> Array:
            places = np.where(states < layers, states, layers + (layers - room).clip(0))
            return places.astype(np.int64)

        yield (cells := np.zeros(len(states), dtype=np.int64))
        if width > 2:
            yield from near(self.layers).T
        for layers in range(1, self.layers + 1):
            if (layers + 1) ** width <= _MOST_CELLS:
                yield (cells := key(near(layers)))
        band = (self.problem.progress(states) * _BANDS).astype(np.int64)
        yield key(np.column_stack([cells, band])) if width <= 3 else band


def key(rows: Array) -> Array:
    """A hash of each row. A collision would only merge two cells."""
    multipliers = np.cumprod(np.full(rows.shape[1], 0x2545F4914F6CDD1D))
    keys: Array = rows @ multipliers
    return keys


def _law(rates: Array) -> Array:
    law: Array = rates / rates.sum(axis=1).clip(1e-300)[:, None]
    return law


def _sums(rows: Array, values: Array) -> Array:
    return np.column_stack([np.bincount(rows, column) for column in values.T])
