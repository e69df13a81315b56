"""The sources of a `network` model."""

import math
from functools import cached_property
from numbers import Real
from typing import Any

import attrs
import numpy as np

import isframework as isf
from isframework import Array, fields, laws
from isframework.fields import each, field
from isframework_plugins.networks.parts import (
    MAX_BATCH,
    MAX_POPULATION,
    MAX_RETRIES,
    Part,
    downstream_of,
    read_law,
    read_name,
)

DEFAULT_CLASS = "default"


def _batch(name: str, table: Any) -> isf.Law:
    if isinstance(table, Real):
        table = laws.Deterministic(fields.whole(1, MAX_BATCH)(name, table))
    law = read_law(name, table)
    atoms = law.atoms() if law.gives("atoms") else None
    if atoms is None or (atoms[0] % 1).any() or not 1 <= atoms[0][0] <= atoms[0][-1] <= MAX_BATCH:
        raise isf.InputError(
            f"{name} counts customers, so its law must list whole numbers from 1 to {MAX_BATCH:,}, "
            'as in {dist = "discrete", values = [1, 2, 4]}.'
        )
    return law


def _backoff(name: str, value: Any) -> Any:
    is_list = isinstance(value, list | tuple)
    return (each(fields.read_law) if is_list else fields.read_law)(name, value)


@attrs.frozen(slots=False)
class Source(Part):
    """A stream of requests from outside. Give it `gaps`, `rates`, or a `population`.

    Args:
        to: The name of the node that they enter.
        gaps: The law of the time between arrivals.
        batch: The law of the number who arrive together, or that number. By default 1.
        rates: The Poisson rate in each mode. A rate may be 0.
        switching: With `rates`, the rate from each mode to each other. The diagonal is ignored.
        durations: With `rates`, how long each lasts, in turn and round and round from time 0.
        population: So many users. Each thinks, sends one request, and thinks anew when it ends.
        think: The law of how long a user thinks.
        class_: The class of its requests. In a file the key is `class`.
        timeout: The law of how long an attempt may take. It then fails, and goes on as wasted work.
        cancel: Remove an attempt that has timed out, even from service.
        retries: How many more attempts a request makes when one fails.
        backoff: The law of the time before a retry, or a list with one for each. By default 0.
        size: The law of a request's size, for nodes with a `speed` or `room`.

    Example:
        >>> from isframework_plugins.networks import Source
        >>> round(Source("db", rates=[0, 6], switching=[[0, 1], [2, 0]], batch=2).customer_rate, 9)
        4.0
    """

    plain_keys = ("to", "gaps", "batch", "rates", "switching")

    to: str = field(read_name, doc="the node that its customers enter")
    gaps: isf.Law | None = field(read_law, None, "the law of the time between arrivals")
    batch: isf.Law | None = field(_batch, None, "the law of the number who arrive together")
    rates: tuple[float, ...] | None = field(each(fields.rate), None, "the rate in each mode")
    switching: tuple[tuple[float, ...], ...] | None = field(
        each(each(lambda name, value: fields.rate(name, value, fields.number))),
        None,
        "the rate from each mode to each other",
    )
    durations: tuple[float, ...] | None = field(each(fields.positive_time), None)
    population: int | None = field(fields.whole(1, MAX_POPULATION), None)
    think: isf.Law | None = field(read_law, None)
    class_: str = field(read_name, DEFAULT_CLASS)
    timeout: isf.Law | None = field(read_law, None)
    cancel: bool = field(fields.flag, False)
    retries: int = field(fields.whole(0, MAX_RETRIES), 0)
    backoff: isf.Law | tuple[isf.Law, ...] | None = field(_backoff, None)
    size: isf.Law | None = field(read_law, None)

    def __attrs_post_init__(self) -> None:
        forms = [key for key in ("gaps", "rates", "population") if getattr(self, key) is not None]
        if len(forms) != 1:
            raise isf.InputError(
                'give either gaps, such as {dist = "exponential", rate = 100}, or rates and '
                "switching or durations, for a Poisson stream whose rate changes, or population "
                "and think, for users who wait for their answers."
            )
        self.require("switching", "rates")
        self.require("durations", "rates")
        self.require("population", "think")
        self.require("think", "population")
        self.require("cancel", "timeout")
        self.refuse("durations", "switching", "Keep the one that says how the rates change")
        self.refuse("batch", "population", "A user sends one request at a time, so use gaps")
        if isinstance(self.backoff, tuple) and self.retries > len(self.backoff):
            raise isf.InputError(
                f"backoff lists {len(self.backoff)} laws, but retries is {self.retries}. Give one "
                "for each retry, or a single law for all."
            )
        if self.rates is not None:
            self._check_modes(self.rates)

    @property
    def backoffs(self) -> tuple[isf.Law, ...]:
        """The law of the time before each retry. The last serves for any later ones."""
        given = self.backoff or laws.Deterministic(0)
        return given[: self.retries] if isinstance(given, tuple) else (given,)

    @cached_property
    def switching_matrix(self) -> Array:
        """The rate from each mode to each other, with zeros on the diagonal."""
        matrix = np.array(self.switching or [[0.0]])
        np.fill_diagonal(matrix, 0.0)
        return matrix

    @cached_property
    def mode_shares(self) -> Array:
        """The fraction of time in each mode. A renewal stream has one mode."""
        if self.durations:
            return np.divide(self.durations, math.fsum(self.durations))
        return isf.steady_shares(self.switching_matrix)

    @cached_property
    def batch_sizes(self) -> tuple[Array, Array]:
        """The sizes that a batch can have, rising, and their probabilities."""
        sizes, chances = (self.batch and self.batch.atoms()) or (np.ones(1), np.ones(1))
        return sizes.astype(np.int64), chances

    @property
    def arrival_rate(self) -> float:
        """The mean number of batches in a unit of time. For users, while they all think."""
        if law := self.gaps or self.think:
            return (self.population or 1) / law.expectation
        return float(self.mode_shares @ np.array(self.rates))

    @property
    def customer_rate(self) -> float:
        """The mean number of requests in a unit of time."""
        return self.arrival_rate * float(np.dot(*self.batch_sizes))

    def _check_modes(self, rates: tuple[float, ...]) -> None:
        if not any(rates):
            raise isf.InputError("rates is zero in every mode. Make one rate positive.")
        if self.durations is not None:
            fields.one_each("durations", self.durations, len(rates), "rates")
            return
        if self.switching is None and len(rates) > 1:
            raise isf.InputError(
                "rates needs switching, such as [[0, 0.1], [2, 0]], or durations. Add one."
            )
        fields.one_each("switching", self.switching, len(rates), "modes in rates")
        for number, row in enumerate(self.switching or (), 1):
            fields.one_each(f"switching row {number}", row, len(rates), "modes in rates")
        matrix, first = self.switching_matrix, np.arange(len(rates)) == 0
        if (matrix < 0).any():
            number = int(np.argmax((matrix < 0).any(axis=1))) + 1
            raise isf.InputError(f"switching row {number} has a negative rate. Make it 0 or more.")
        linked = downstream_of(first, matrix) & downstream_of(first, matrix.T)
        if not linked.all():
            raise isf.InputError(
                f"switching does not lead from mode 1 to mode {np.argmin(linked) + 1} and back. "
                "Add the missing rate, or leave that mode out."
            )
