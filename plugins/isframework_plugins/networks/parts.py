"""The parts of a `network` model: its sources and its nodes."""

import math
from collections.abc import Mapping
from functools import cached_property
from numbers import Real
from typing import Any

import attrs
import numpy as np

import isframework as isf
from isframework import Array, fields, laws
from isframework.fields import each, field, non_negative

MAX_NODES = 100
MAX_SOURCES = 100
MAX_SERVERS = 100_000
MAX_BATCH = 1_000_000


def read_capacity(name: str, value: Any) -> float:
    """Return the `value` of the key `name` as a whole number of places, or inf."""
    unbounded = value == math.inf or fields.fold(value) in ("inf", "infinity")
    return math.inf if unbounded else fields.whole(1)(name, value)


def downstream_of(marked: Array, routing: Array) -> Array:
    """Return which nodes are `marked`, or can be reached by `routing` from one that is."""
    for _ in range(len(marked)):
        marked = marked | (routing[marked] > 0).any(axis=0)
    return marked


def spare_servers(label: str, servers: int, capacity: float) -> list[str]:
    """Return a remark on the node with this `label`, if its `capacity` is below its `servers`."""
    remark = (
        f"The capacity of {label}, {capacity:g}, is below its {servers:,} servers. A capacity "
        f"counts those in service, so nobody waits there and only {capacity:g} can be busy."
    )
    return [remark] if capacity < servers else []


def law_notes(place: str, law: isf.Law | None, load: float | None = None) -> list[str]:
    """Return the warnings about the `law` at a `place`. A service law comes with its `load`."""
    return [f"In {place}, {note}" for note in (law.notes(load) if law else [])]


def read_law(name: str, table: Any) -> isf.Law:
    """Return the law in the `table` of the key `name`, which must have a mean above 0."""
    law = isf.make(isf.Law, name, table)  # type: ignore[type-abstract]
    if not 0 < law.expectation < math.inf:
        raise isf.InputError(
            f"in {name}: the {law.name} law has no finite mean above 0. Change it."
        )
    return law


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


def _name(name: str, value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise isf.InputError(f'{name} must be the name of a node, such as "web", not {value!r}.')
    return value.strip()


def _routes(value: Any) -> dict[str, float]:
    value = {value: 1.0} if isinstance(value, str) else {} if value is None else value
    if not isinstance(value, Mapping):
        raise isf.InputError(f"next must be a table such as {{db = 0.6}}, not {value!r}.")
    routes = {_name("next", to): non_negative(f"next.{to}", value[to]) for to in value}
    if len({fields.fold(to) for to in routes}) < len(value):
        raise isf.InputError("next names a node twice, spelt two ways. Keep one.")
    if (total := sum(routes.values())) > 1 + 1e-9:
        raise isf.InputError(
            f"next sums to {total:.10g}, above 1. Its entries are the probabilities of going to "
            "each node, and the rest leaves."
        )
    return routes


@attrs.frozen(slots=False)
class Source(isf.Component):
    """A stream of customers from outside: a renewal stream, or Poisson at a rate that switches.

    Args:
        to: The name of the node that they enter.
        gaps: The law of the time between arrivals.
        batch: The law of the number who arrive together, or that number. By default 1.
        rates: In place of `gaps`, the Poisson rate in each mode. A rate may be 0.
        switching: With `rates`, the rate from each mode to each other. The diagonal is ignored.

    Example:
        >>> from isframework_plugins.networks import Source
        >>> round(Source("db", rates=[0, 6], switching=[[0, 1], [2, 0]], batch=2).customer_rate, 9)
        4.0
    """

    selector = ""

    to: str = field(_name, doc="the node that its customers enter")
    gaps: isf.Law | None = field(read_law, None, "the law of the time between arrivals")
    batch: isf.Law | None = field(_batch, None, "the law of the number who arrive together")
    rates: tuple[float, ...] | None = field(each(fields.rate), None, "the rate in each mode")
    switching: tuple[tuple[float, ...], ...] | None = field(
        each(each(fields.number)), None, "the rate from each mode to each other"
    )

    def __attrs_post_init__(self) -> None:
        if (self.gaps is None) == (self.rates is None) or (self.gaps and self.switching):
            raise isf.InputError(
                'give either gaps, such as {dist = "exponential", rate = 100}, or rates and '
                "switching, for a Poisson stream whose rate changes."
            )
        if self.rates is not None:
            self._check_modes(self.rates)

    @cached_property
    def switching_matrix(self) -> Array:
        """The rate from each mode to each other, with zeros on the diagonal."""
        matrix = np.array(self.switching or [[0.0]])
        np.fill_diagonal(matrix, 0.0)
        return matrix

    @cached_property
    def mode_shares(self) -> Array:
        """The fraction of time in each mode. A renewal stream has one mode."""
        rates = self.switching_matrix.copy()
        for last in range(len(rates) - 1, 0, -1):  # With no subtraction, so rare modes stay right.
            rates[:last, last] /= rates[last, :last].sum()
            rates[:last, :last] += np.outer(rates[:last, last], rates[last, :last])
        shares = np.ones(len(rates))
        for mode in range(1, len(rates)):
            shares[mode] = shares[:mode] @ rates[:mode, mode]
        normalised: Array = shares / shares.sum()
        return normalised

    @cached_property
    def batch_sizes(self) -> tuple[Array, Array]:
        """The sizes that a batch can have, rising, and their probabilities."""
        sizes, chances = (self.batch and self.batch.atoms()) or (np.ones(1), np.ones(1))
        return sizes.astype(np.int64), chances

    @property
    def arrival_rate(self) -> float:
        """The mean number of batches in a unit of time."""
        if self.gaps is not None:
            return 1 / self.gaps.expectation
        return float(self.mode_shares @ np.array(self.rates))

    @property
    def customer_rate(self) -> float:
        """The mean number of customers in a unit of time."""
        return self.arrival_rate * float(np.dot(*self.batch_sizes))

    def _check_modes(self, rates: tuple[float, ...]) -> None:
        if not any(rates):
            raise isf.InputError("rates is zero in every mode. Make one rate positive.")
        if self.switching is None and len(rates) > 1:
            raise isf.InputError("rates needs switching, such as [[0, 0.1], [2, 0]]. Add it.")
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


@attrs.frozen(slots=False)
class Node(isf.Component):
    """A queue with its servers, first come, first served.

    Args:
        name: What sources, routes and events call it.
        service: The law of a service time.
        servers: How many customers can be in service at once.
        capacity: How many it can hold, those in service too.
        patience: The law of how long a customer waits here before giving up.
        next: The probability of going on to each node, by name. The rest leaves.
        when_full: What happens to a customer who is sent on to this node when it is full. "drop"
            loses it, "block" keeps it on its server upstream until there is room, and "repeat"
            serves it again upstream.

    Example:
        >>> from isframework_plugins.networks import Node
        >>> Node("web", isf.laws.Lognormal(0.01, cv=1.5), servers=4, next={"db": 0.6}).top_rate
        400.0
    """

    selector = ""

    name: str = field(_name)  # type: ignore[misc]
    service: isf.Law = field(read_law, doc="the law of a service time")
    servers: int = field(fields.whole(1, MAX_SERVERS), 1)
    capacity: float = field(read_capacity, math.inf, "counts those in service")
    patience: isf.Law | None = field(read_law, None, "the law of how long a customer will wait")
    next: Mapping[str, float] = attrs.field(default=None, converter=_routes, hash=False)
    when_full: str = field(fields.one_of("drop", "block", "repeat"), "drop")

    @property
    def label(self) -> str:
        """What a message calls it."""
        return f"node {self.name if self.name.isdigit() else repr(self.name)}"

    @property
    def usable_servers(self) -> int:
        """How many servers can be busy, since the capacity counts those in service."""
        return int(min(self.servers, self.capacity))

    @property
    def top_rate(self) -> float:
        """The rate of services when every usable server is busy."""
        return self.usable_servers / self.service.expectation

    @property
    def has_impatience(self) -> bool:
        """Whether a customer can give up here, which takes a patience and room to wait."""
        return self.patience is not None and self.capacity > self.servers
