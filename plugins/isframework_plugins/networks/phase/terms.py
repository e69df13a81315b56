"""The algebra in which a chain's jumps are written: a change of state, at a product of factors."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from isframework import Array

MAX_TERMS = 3000
"""With more terms than this, a chain's rates cost more than following its clocks."""

Factor = Callable[[Array], Array]
"""Maps states to one number each."""


class ImpracticalError(Exception):
    """The network has no chain, or none that is small enough to use."""


@attrs.frozen
class Clip:
    """How far a coordinate is above `shift`, up to `high`. With a `high` of 1 it is a test."""

    axis: int
    shift: int
    high: int

    def __call__(self, states: Array) -> Array:
        excess: Array = np.minimum(np.maximum(states[:, self.axis] - self.shift, 0), self.high)
        return excess


@attrs.frozen
class Between:
    """Whether a coordinate is from `low` to `high`."""

    axis: int
    low: int
    high: int

    def __call__(self, states: Array) -> Array:
        return (states[:, self.axis] >= self.low) & (states[:, self.axis] <= self.high)


@attrs.frozen(eq=False)
class Lookup:
    """The entry of a `table` at a coordinate."""

    axis: int
    table: Array

    def __call__(self, states: Array) -> Array:
        return self.table.take(states[:, self.axis], mode="clip")


@attrs.frozen
class Rest:
    """What is left of a `whole` without its `parts`."""

    whole: Factor
    parts: tuple[Factor, ...]

    def __call__(self, states: Array) -> Array:
        rest: Array = np.maximum(self.whole(states) - sum(part(states) for part in self.parts), 0)
        return rest


class Term(NamedTuple):
    """Something that happens at the rate `base` times its `factors`.

    Attributes:
        changes: Pairs of a coordinate and what is added to it.
        base: A rate, or a probability in a term that only goes with others.
        factors: Each is taken in the state before the change.
    """

    changes: tuple[tuple[int, int], ...] = ()
    base: float = 1.0
    factors: tuple[Factor, ...] = ()


def together(*choices: Sequence[Term]) -> list[Term]:
    """Return every way in which one term of each of `choices` happens at once."""
    terms = [Term()]
    for choice in choices:
        if len(terms) * len(choice) > MAX_TERMS:
            raise ImpracticalError
        terms = [
            Term(one.changes + other.changes, one.base * other.base, one.factors + other.factors)
            for one in terms
            for other in choice
            if other.base > 0
        ]
    return terms


def when(*factors: Factor, base: float = 1.0) -> list[Term]:
    """Return the choice that changes nothing, and multiplies a rate by `factors` and `base`."""
    return [Term((), base, factors)]


def add(axis: int, amount: int) -> list[Term]:
    """Return the choice that adds an `amount` to the coordinate `axis`."""
    return [Term(((axis, amount),) if amount else ())]


def hops(axis: int, size: int, moves: Iterable[tuple[int, int, float]]) -> list[Term]:
    """Return the terms of a coordinate that numbers the `size` values of something.

    Args:
        axis: The coordinate.
        size: How many values it has.
        moves: Each is a value, the value that follows it, and the rate.
    """
    tables: dict[int, Array] = {}
    for origin, target, rate in moves:
        if rate > 0:
            tables.setdefault(target - origin, np.zeros(size))[origin] += rate
    return [
        term
        for amount, table in tables.items()
        for term in together(add(axis, amount), when(Lookup(axis, table)))
    ]


class Sums:
    """Sums of terms' rates, worked out for a batch of states with each factor taken once.

    Args:
        columns: The terms of each sum.
    """

    def __init__(self, columns: Sequence[Sequence[Term]]) -> None:
        self._width = len(columns)
        self._uses: dict[tuple[Factor, ...], dict[int, float]] = {}
        for column, terms in enumerate(columns):
            for term in terms:
                bases = self._uses.setdefault(term.factors, {})
                bases[column] = bases.get(column, 0.0) + term.base

    def __call__(self, states: Array) -> Array:
        states = np.asfortranarray(states, dtype=np.int64)
        table = np.zeros((len(states), self._width), order="F")
        known: dict[Factor, Array] = {}
        for factors, bases in self._uses.items():
            product: Array | float = 1.0
            for factor in factors:
                if (values := known.get(factor)) is None:
                    values = known[factor] = factor(states).astype(float)
                product = values if isinstance(product, float) else product * values
            for column, base in bases.items():
                table[:, column] += base * product
        return table
