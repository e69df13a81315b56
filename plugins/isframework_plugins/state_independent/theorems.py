"""The conditions of de Boer (2006) on the Parekh-Walrand swap for two nodes.

`first` and `second` are the paper's μ and ν, with λ + μ + ν = 1 and λ < ν < μ. Each margin is
positive where its theorem applies. All take numbers or arrays.
"""

from typing import TypeVar

import numpy as np

from isframework import Array

X = TypeVar("X", float, Array)


def inefficiency_margin(first: X, second: X) -> X:
    """Theorem 4.1, curve C': the error grows exponentially, if it is finite at all."""
    margin: X = second - (3 - first - np.sqrt(5 - 2 * first - 3 * first**2)) / 2
    return margin


def infinite_variance_margin(first: X, second: X) -> X:
    """Theorem 5.1, curve D: the variance is infinite from some level on."""
    arrival = 1 - first - second
    m = (arrival + first) ** 2 / (first + second)
    margin: X = 4 * arrival * first * second / (1 - m) - m**2
    return margin


def efficiency_margin(first: X, second: X) -> X:
    """Theorem 6.6, curve A': the scheme is asymptotically efficient."""
    arrival = 1 - first - second
    returns = 1 / (arrival + first) + arrival * first**2 / ((first - second) * second**2)
    bound = (first + second) / (arrival + first) ** 2 * (second + arrival * first * returns)
    margin: X = 1 - bound
    return margin


def efficient(first: float, second: float) -> bool:
    """Whether Theorem 6.6 holds."""
    return first > second and efficiency_margin(first, second) > 0


def inefficient(first: float, second: float) -> bool:
    """At equal rates this is the limit of the theorem's condition, which exact solves bear out."""
    return bool(inefficiency_margin(first, second) > 0)


def verdict(first: float, second: float) -> str:
    """What the three theorems say of these rates."""
    if first == second:
        return (
            "Theorems 4.1, 5.1 and 6.6 of de Boer (2006) need a slower second node. At equal rates "
            "the swap is inefficient, and its variance is often infinite."
        )
    if infinite_variance_margin(first, second) > 0:
        return (
            "By Theorems 4.1 and 5.1 of de Boer (2006) the swap is not efficient at these rates, "
            "and its variance is infinite from some level on."
        )
    if inefficient(first, second):
        return (
            "By Theorem 4.1 of de Boer (2006) the swap is not efficient at these rates: its error "
            "grows exponentially with the level. By Theorem 3.1 no other constant rates are."
        )
    if efficient(first, second):
        return (
            "By Theorem 6.6 of de Boer (2006) the swap is asymptotically efficient at these rates."
        )
    return "None of Theorems 4.1, 5.1 and 6.6 of de Boer (2006) decides these rates."
