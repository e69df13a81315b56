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
_FEW_CELLS = 2500
"""Elimination takes no more than a moment on so many, however they are linked."""
_TOLERANCE, _MOST_SWEEPS = 1e-3, 3000


@attrs.frozen(eq=False)
class CellChain:
    """The chain, solved.

    Attributes:
        cells: `LAUNCH`, and then the others by height.
        to_come: h, for each cell.
        visits: g, for each cell.
        spent: The mean divisor of a tree.
    """

    cells: Array
    to_come: Array
    visits: Array
    spent: float

    @classmethod
    def of(cls, moves: Array) -> "CellChain":
        """Return the chain whose chances are in proportion to the counts of some `moves`."""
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
        to_come, entries = _solve(flows, scores / out, np.eye(1, len(cells))[0])
        visits = entries * counts.clip(out) / out
        return cls(cells[order], to_come, visits, float(entries @ (spent / out)))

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
    moves = moves[np.lexsort((moves["target"], moves["origin"]))]
    is_new = np.ones(len(moves), dtype=bool)
    is_new[1:] = (np.diff(moves["origin"]) != 0) | (np.diff(moves["target"]) != 0)
    sums = moves[is_new]
    for name in ("count", "score", "spent"):
        sums[name] = np.bincount(is_new.cumsum() - 1, moves[name])
    return sums


def _solve(flows: Any, scores: Array, launches: Array) -> tuple[Array, Array]:
    """h = scores + flows h and g = launches + g flows, to the last digits of tiny values."""
    if len(scores) > _FEW_CELLS:
        return _iterate(flows, scores), _iterate(flows.T.tocsr(), launches)

    from scipy import sparse
    from scipy.sparse import linalg

    matrix = (sparse.eye_array(len(scores)) - flows).tocsc()
    on_diagonal = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
    solver = linalg.splu(matrix, "MMD_AT_PLUS_A", **on_diagonal)
    return solver.solve(scores).clip(0), solver.solve(launches, "T").clip(0)


def _iterate(flows: Any, gains: Array) -> Array:
    values, rows = (
        np.zeros(len(gains)),
        (flows.indptr.astype(np.uint32), flows.indices.astype(np.uint32)),
    )
    for sweep in range(_MOST_SWEEPS):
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
        change = max(change, 1 - values[row] / value if value else 0.0)
        values[row] = value
    return change
