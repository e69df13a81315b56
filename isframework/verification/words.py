"""Boundaries of the state space, in words."""

import numpy as np

from isframework.base.arrays import Array

_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth", "ninth")


def where_empty(empty: Array) -> str:
    """The boundary at which the marked queues are empty, or nothing if none is."""
    nodes = np.flatnonzero(empty)
    if not len(nodes):
        return ""
    if len(nodes) == 1 and nodes[0] < len(_ORDINALS):
        return f"at the boundary where the {_ORDINALS[nodes[0]]} queue is empty"
    names = ", ".join(map(str, nodes + 1))
    queues = f"queue {names} is" if len(nodes) == 1 else f"queues {names} are"
    return f"at the boundary where {queues} empty"
