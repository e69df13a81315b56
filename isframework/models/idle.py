"""How the empty system becomes busy, when its modes may change before anybody comes."""

from typing import Any

import numpy as np

from isframework.base.arrays import Array
from isframework.base.errors import InputError

_MOST_STATES = 2000

State = tuple[int, ...]


def first_busy_states(model: Any, states: Array, chances: Array) -> tuple[Array, Array]:
    """The law of a jump model's first state with a customer, from a law on its empty states."""
    idle, moves = _explore(model, states)
    stay = np.eye(len(idle))
    for row, after, chance in moves:
        if after in idle:
            stay[idle[after], row] -= chance
    visits = np.linalg.lstsq(stay, np.pad(chances, (0, len(idle) - len(chances))))[0]
    masses: dict[State, float] = {}
    for row, after, chance in moves:
        if after not in idle and visits[row] > 0:
            masses[after] = masses.get(after, 0.0) + visits[row] * chance
    if not masses:
        raise InputError(f"no customer can enter the empty {model.name} model. Give a start.")
    weights = np.array(list(masses.values()))
    return np.array(list(masses), dtype=np.int64), weights / weights.sum()


def _explore(model: Any, states: Array) -> tuple[dict[State, int], list[tuple[int, State, float]]]:
    """The empty states by number, and each move from one: its number, its target, its chance."""
    pending = [tuple(state) for state in states.tolist()]
    idle, moves = {state: row for row, state in enumerate(pending)}, []
    for row, state in enumerate(pending):
        if row == _MOST_STATES:
            raise InputError(
                f"the empty {model.name} model has over {_MOST_STATES:,} states, too many to wait "
                "through for an arrival. Give a start with a customer in it."
            )
        targets, law = (
            model.targets(np.array([state]))[0],
            model.probabilities(np.array([state]))[0],
        )
        busy = model.queues(targets).any(axis=1)
        for jump in np.flatnonzero(law):
            moves.append((row, after := tuple(targets[jump].tolist()), law[jump]))
            if not busy[jump] and after not in idle:
                idle[after] = len(pending)
                pending.append(after)
    return idle, moves
