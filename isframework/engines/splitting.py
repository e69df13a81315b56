"""Splitting and Russian roulette, as one rule."""

import numpy as np

from isframework.base.arrays import Array


def offspring(expected: Array, phases: Array, groups: Array | None = None) -> Array:
    """The parent of each copy. A copy that has its parent's weight over `expected` keeps the mean.

    Args:
        expected: The mean number of copies of each path. It gets the whole number below or above.
        phases: A uniform number in [0, 1) for each group.
        groups: The group of each path, in rising order. A group's total is rounded as a whole too,
            which is systematic resampling. By default each path is its own.
    """
    if groups is None:
        counts = (expected + phases).astype(np.intp)
    else:
        totals = np.bincount(groups, expected, len(phases))
        after = expected.cumsum() + (phases - (totals.cumsum() - totals))[groups]
        counts = (after // 1 - (after - expected) // 1).astype(np.intp)
    return np.repeat(np.arange(len(expected)), counts)
