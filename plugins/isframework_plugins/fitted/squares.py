"""Damped least squares by the normal equations."""

from contextlib import AbstractContextManager

import numpy as np

import isframework as isf
from isframework import Array

_ROWS = 1024  # Between two looks at the clock.


def one_blas_thread() -> AbstractContextManager[object]:
    """Return a context without BLAS's threads, which spin, and whose number changes rounding."""
    import scipy.linalg  # noqa: F401  It has a BLAS of its own, which must be loaded first.
    from threadpoolctl import threadpool_limits

    limits: AbstractContextManager[object] = threadpool_limits(1, "blas")
    return limits


class NormalEquations:
    """The curvature and the gradient of a sum of losses, in this many `unknowns`."""

    def __init__(self, unknowns: int) -> None:
        self._curvature, self._gradient = np.zeros((unknowns, unknowns)), np.zeros(unknowns)

    def add(self, slopes: Array, first: Array, second: Array) -> None:
        """Add losses with `first` and `second` derivatives in readings with these `slopes`."""
        used = np.flatnonzero(second > 0)
        for rows in np.split(used, range(_ROWS, len(used), _ROWS)):
            isf.checkpoint()
            roots = np.sqrt(second[rows])
            scaled = slopes[rows] * roots[:, None]
            self._curvature += scaled.T @ scaled
            self._gradient += first[rows] / roots @ scaled

    def add_ridge(self, weight: float, offsets: Array) -> None:
        """Add a `weight` times the squares of the unknowns' `offsets` from some origin."""
        self._curvature[np.diag_indices(len(offsets))] += weight
        self._gradient += weight * offsets

    def step(self, damping: float) -> Array:
        """Return the gradient over the curvature, with some `damping`. It is NaN if that fails."""
        from scipy.linalg import lapack

        damped = self._curvature + np.diag(damping * (1 + self._curvature.diagonal() / 100))
        _, step, failure = lapack.dposv(damped.T, self._gradient, overwrite_a=True)
        return np.full(len(step), np.nan) if failure else np.asarray(step)
