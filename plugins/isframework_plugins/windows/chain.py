"""The small Markov chain on the cells, and the target weights that follow from it.

With h the score to come from a cell and g the steps that a plain tree spends in it, the best target
weight is about 1/h. A share of the work goes by 1/g instead, so that no way to the event is missed.
"""

import math
from typing import Any

import attrs
import numpy as np

import isframework as isf
from isframework import Array
from isframework.compiled import kernel
from isframework_plugins.windows.cells import HEIGHTS
from isframework_plugins.windows.table import LAUNCH, NOWHERE

LEAST_WEIGHT = 1e-290
_SHUFFLE = 0x2545F4914F6CDD1D
_FEW_CELLS = 2500
"""Elimination takes no more than a moment on so many, however they are linked."""
_TOLERANCE, _LEAST_SWEEPS, _SWEEP_WORK = 2e-3, 20, 1e7


@attrs.frozen(eq=False)
class CellChain:
    """The chain, solved.

    Attributes:
        cells: `LAUNCH`, and then the others by height.
        to_come: h, for each cell.
        visits: g, for each cell.
        entries: How often a tree enters each cell from another.
        spent: The mean divisor of a tree.
    """

    cells: Array
    to_come: Array
    visits: Array
    entries: Array
    spent: float

    @classmethod
    def of(cls, moves: Array, earlier: "CellChain | None") -> "CellChain":
        """Return the chain that the counts of some `moves` give, solved from an `earlier` one."""
        from scipy import sparse

        cells, places = np.unique([moves["origin"], moves["target"]], return_inverse=True)
        order = np.argsort(np.where(cells == LAUNCH, -1, cells % HEIGHTS), kind="stable")
        rows, columns = np.argsort(order)[places.reshape(2, -1)]
        leaves = moves["origin"] != moves["target"]
        counts, scores, spent, out = (
            np.bincount(rows, column, len(cells))
            for column in (moves["count"], moves["score"], moves["spent"], moves["count"] * leaves)
        )
        out = np.where(out > 0, out * (1 + 1e-12), 1.0)  # No set of cells is then closed.
        inner = leaves & (moves["target"] != NOWHERE)
        shares = moves["count"][inner] / out[rows[inner]]
        flows = sparse.csr_array((shares, (rows[inner], columns[inner])), shape=(len(cells),) * 2)
        guesses = np.zeros((2, len(cells)))
        if earlier:
            guesses[:, cells.searchsorted(earlier.cells)] = earlier.to_come, earlier.entries
        gains = np.array([scores / out, np.eye(1, len(cells))[0]])
        to_come, entries = _solve(flows, gains, np.array(guesses[:, order], order="C"))
        visits = entries * counts.clip(out) / out
        return cls(cells[order], to_come, visits, entries, float(entries @ (spent / out)))

    @property
    def score(self) -> float:
        """The mean score of a tree."""
        return float(self.to_come[0])

    @property
    def live(self) -> int:
        """How many cells are visited often enough that they could matter."""
        return int((self.visits * self.to_come.max() > self.score).sum())

    def targets(self, exploring: float) -> tuple[Array, Array, int]:
        """Return the cells, their target weights, and the most copies to make at once.

        Args:
            exploring: The work that is spread over all live cells, as a share of the rest.
        """
        kept = self.visits > 0
        cells, visits, targets = self.cells[kept], self.visits[kept], self.visits[kept]
        if self.score:
            worth = self.to_come[kept] / self.score
            even = visits @ worth / max(self.live, 1) / visits.clip(LEAST_WEIGHT)
            targets = 1 / (worth + exploring * np.minimum(even, worth.max()))
        targets = (targets / targets[0]).clip(LEAST_WEIGHT, 1 / LEAST_WEIGHT)
        climb = math.log(1 / targets.min()) / max(len(np.unique(cells % HEIGHTS)) - 2, 1)
        return cells[1:], targets[1:], int(np.clip(4 * math.exp(min(climb, 20)), 20, 10_000))


def pooled(moves: Array) -> Array:
    """Return some `moves` with those between the same two cells added up."""
    pairs = (moves["origin"] * _SHUFFLE >> 17 ^ moves["origin"]) * _SHUFFLE + moves["target"]
    order = pairs.argsort()
    is_new = np.diff(pairs[order], prepend=pairs[order[:1]] - 1) != 0
    places = np.empty_like(order)
    places[order] = is_new.cumsum() - 1
    sums: Array = moves.take(order[is_new])
    for name in ("count", "score", "spent"):
        sums[name] = np.bincount(places, moves[name])
    return sums


def _solve(flows: Any, gains: Array, guesses: Array) -> tuple[Array, Array]:
    """x = gains[0] + flows x and y = gains[1] + y flows, with tiny values as exact as large."""
    scores, launches = gains
    if len(scores) > _FEW_CELLS:
        return _iterate(flows, scores, guesses[0]), _iterate(flows.T.tocsr(), launches, guesses[1])

    from scipy import sparse
    from scipy.sparse import linalg

    matrix = (sparse.eye_array(len(scores)) - flows).tocsc()
    on_diagonal = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
    solver = linalg.splu(matrix, "MMD_AT_PLUS_A", **on_diagonal)
    return solver.solve(scores).clip(0), solver.solve(launches, "T").clip(0)


def _iterate(flows: Any, gains: Array, values: Array) -> Array:
    """The sweeps are few, since each round of pilots takes them up where the last left off."""
    rows = flows.indptr.astype(np.uint32), flows.indices.astype(np.uint32)
    for sweep in range(max(_LEAST_SWEEPS, int(_SWEEP_WORK / flows.nnz))):
        isf.checkpoint()
        if _sweep(*rows, flows.data, gains, values, sweep % 2) < _TOLERANCE:
            break
    return values


@kernel
def _sweep(
    firsts: Array, columns: Array, shares: Array, gains: Array, values: Array, back: int
) -> float:
    """One sweep of Gauss-Seidel, up or back. Returns the largest relative change."""
    change = 0.0
    for index in range(len(values)):
        row = len(values) - 1 - index if back else index
        value = gains[row]
        for entry in range(firsts[row], firsts[row + 1]):
            value += shares[entry] * values[columns[entry]]
        change = max(change, abs(1 - values[row] / value) if value else 0.0)
        values[row] = value
    return change
