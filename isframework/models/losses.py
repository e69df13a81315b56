"""Where a jump model loses customers, from the numbers that its jumps offer and lose."""

from typing import Any

import numpy as np

from isframework.base.arrays import Array

_LONGEST_SCAN = 100_000


def by_jump(
    model: Any, states: Array, offers: Array, loses: Array, node: int | None, cause: str | None
) -> Array:
    """The customers that each jump would lose from each state."""
    lost = np.zeros((len(states), len(model.vectors)), order="F")
    for jump in np.flatnonzero(offers + loses):
        moved = states + model.vectors[jump]
        over, short = moved > model.limits, (moved < 0).any(axis=1)
        if cause != "abandoned":
            full = over[:, : model.nodes].any(axis=1) if node is None else over[:, node]
            lost[:, jump] += offers[jump] * (full & ~short)
        shortened = int(model.vectors[jump, : model.nodes].argmin())
        if node in (None, shortened) and cause in (None, "full" if offers[jump] else "abandoned"):
            lost[:, jump] += loses[jump] * ~(short | over.any(axis=1))
    return lost


def blocking_thresholds(model: Any, offers: Array, node: int | None, cause: str | None) -> Array:
    """The length from which each queue has no room for the largest offer."""
    most = model.vectors[offers > 0].max(axis=0, initial=0)[: model.nodes]
    counts = (most > 0) & (cause != "abandoned") & (node is None or np.arange(model.nodes) == node)
    return np.where(counts, model.limits[: model.nodes] - most + 1, np.inf)


def scanned_thresholds(model: Any, node: int | None, cause: str | None) -> Array:
    """The least lossy length of each queue, in a few modes, with the other queues empty.

    Failing that they are tried with the other queues full, as when a loss needs two nodes at once.
    """
    tops = np.where(np.isfinite(model.limits), model.limits, _LONGEST_SCAN).astype(np.int64)
    is_mode = np.arange(len(tops)) >= model.nodes
    modes = np.unique(
        np.vstack([np.diag(tops * is_mode), np.diag(tops.clip(max=1) * is_mode)]), axis=0
    )
    thresholds = np.full(model.nodes, np.inf)
    for backgrounds in (modes, modes + tops * ~is_mode):
        for queue in range(model.nodes):
            lengths = np.arange(max(tops[queue] - _LONGEST_SCAN, 0), tops[queue] + 1)
            for background in backgrounds:
                states = np.tile(background, (len(lengths), 1))
                states[:, queue] = lengths
                if (lossy := model.customers_lost(states, node, cause) > 0).any():
                    thresholds[queue] = min(thresholds[queue], lengths[lossy.argmax()])
        if np.isfinite(thresholds).any():
            break
    return thresholds
