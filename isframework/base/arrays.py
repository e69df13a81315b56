"""Array types, and the few operations on batches that several modules share."""

from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
"""A batch has one row a state, and one column a coordinate or a jump."""

Rng: TypeAlias = np.random.Generator


def as_tuple(values: Iterable[Any]) -> tuple[Any, ...]:
    """`tuple`, as a converter that type checkers can read."""
    return tuple(values)


def row_dot(left: Array, right: Array) -> Array:
    """The inner product of each row of one batch with the same row of another."""
    products: Array = np.einsum("ij,ij->i", left, right)
    return products


def softmax(logs: Array) -> tuple[Array, Array]:
    """Each row of exp(logs) scaled to sum to 1, and the logarithm of its sum before."""
    logs = np.asfortranarray(logs)  # NumPy reduces short rows far faster in this layout.
    top = logs.max(axis=1)
    terms = np.exp(logs - top[:, None])
    total = terms.sum(axis=1)
    return terms / total[:, None], top + np.log(total)


def log(values: Array) -> Array:
    """The logarithm, with -inf at zero and no warning."""
    with np.errstate(divide="ignore"):
        logs: Array = np.log(values)
    return logs


def choose(weights: Array, rng: Rng) -> Array:
    """One column for each row, drawn in proportion to the row's weights."""
    cumulative = np.asfortranarray(weights).cumsum(axis=1)
    points = rng.random(len(weights)) * cumulative[:, -1]
    columns: Array = (cumulative[:, :-1] <= points[:, None]).sum(axis=1)
    return columns


def sparse_rows(matrix: Array) -> Array:
    """For each row of integers, pairs of a column and its value that cover those not zero."""
    columns = np.argsort(matrix == 0, axis=1, kind="stable")[:, : (matrix != 0).sum(axis=1).max()]
    pairs = np.stack([columns, np.take_along_axis(matrix, columns, axis=1)], axis=2)
    return np.ascontiguousarray(pairs, np.int64)


def show(state: Array) -> str:
    """A state as a message prints it."""
    return "(" + ", ".join(f"{coordinate:.6g}" for coordinate in state) + ")"


def steady_shares(rates: Array) -> Array:
    """Return the long-run law of a small chain with these `rates` from each state to each other.

    It takes no difference (Grassmann, Taksar and Heyman, 1985), so rare states stay right.

    Example:
        >>> isf.steady_shares(np.array([[0, 1], [3, 0]])).tolist()
        [0.75, 0.25]
    """
    rates = rates.astype(float)
    for last in range(len(rates) - 1, 0, -1):
        rates[:last, last] /= rates[last, :last].sum()
        rates[:last, :last] += np.outer(rates[:last, last], rates[last, :last])
    shares = np.ones(len(rates))
    for state in range(1, len(rates)):
        shares[state] = shares[:state] @ rates[:state, state]
        shares[: state + 1] /= shares[: state + 1].max()
    return np.asarray(shares / shares.sum())
