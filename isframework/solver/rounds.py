"""A chain whose rates go by a timetable, seen from one round to the next, in dense matrices.

A slot's matrix is a short series, squared again and again. Nothing is subtracted, so the smallest
entries are as good as the largest. After the rows come the three spare places, and the rewards.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from isframework.base.arrays import Array
from isframework.base.budget import checkpoint
from isframework.solver.wide import ROUNDING

MOST_IN_A_SLOT = 2500
REWARDS = 2
_ADDED = 3 + REWARDS
_TERMS = 18


class Slot(NamedTuple):
    """A stretch in which no rate changes.

    Attributes:
        duration: How long it lasts.
        rates: From each row to each other and to each spare place, and then those of the rewards.
        ending: From each row to each of the next slot, as chances, with what is earned on the way.
    """

    duration: float
    rates: Array
    ending: Array

    def over(self, time: float) -> Array:
        """The chances and the earnings over a `time` within the slot."""
        rates, size = _with_added_rows(self.rates, 0.0), len(self.rates)
        np.fill_diagonal(rates, 0.0)
        leaving = rates[:, :-REWARDS].sum(axis=1)
        doublings = math.ceil(math.log2(2 * max(leaving.max() * time, size)))
        step, pace = time / 2**doublings, leaving.max()
        shifted = step * (rates + np.diag(pace - leaving))
        matrix = unit = np.eye(len(rates))
        for term in range(_TERMS, 0, -1):
            checkpoint("Following the paths in time")
            matrix = unit + shifted @ matrix / term
        return power(_mended(matrix * math.exp(-pace * step)), 2**doublings)


def rounds_seconds(size: float, slots: int) -> float:
    """The nominal time for so many `slots`, with `size` rows in each."""
    return slots * (1e-3 + 3e-9 * size**3)


def rounding(slots: list[Slot]) -> float:
    """An estimate of the relative error of `whole_round`."""
    return sum(200 * ROUNDING * len(slot.rates) for slot in slots)


def whole_round(slots: list[Slot]) -> Array:
    """The matrix from the start of one round to that of the next."""
    steps = (product(s.over(s.duration), _with_added_rows(s.ending, 1.0)) for s in slots)
    return functools.reduce(product, steps)


def until(slots: list[Slot], time: float) -> tuple[Array, int]:
    """The matrix from the start to a `time`, and the slot that this lies in."""
    rounds, time = divmod(time * (1 + 1e-14), math.fsum(slot.duration for slot in slots))
    matrix = power(whole_round(slots), int(rounds)) if rounds else np.eye(slots[0].rates.shape[1])
    number = 0
    while number + 1 < len(slots) and time >= (slot := slots[number]).duration:
        matrix = product(matrix, whole_round([slot]))
        number, time = number + 1, time - slot.duration
    return product(matrix, slots[number].over(time)), number


def product(first: Array, second: Array) -> Array:
    checkpoint("Following the paths in time")
    return _mended(first @ second)


def power(matrix: Array, exponent: int) -> Array:
    result = matrix
    for bit in f"{exponent:b}"[1:]:
        result = product(result, result)
        result = product(result, matrix) if bit == "1" else result
    return result


def _mended(matrix: Array) -> Array:
    """Chances are made to sum to 1, or squaring would double their rounding each time."""
    chances = matrix[:-REWARDS, :-REWARDS]
    chances /= chances.sum(axis=1, keepdims=True)
    chances[chances < 1e-300] = 0.0
    matrix[-REWARDS:, -REWARDS:] = np.eye(REWARDS)
    return matrix


def _with_added_rows(matrix: Array, diagonal: float) -> Array:
    width = matrix.shape[1]
    return np.vstack([matrix, diagonal * np.eye(_ADDED, width, width - _ADDED)])
