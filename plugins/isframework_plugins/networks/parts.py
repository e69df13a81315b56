"""What the sources and the nodes of a `network` share: their limits, and how keys are read."""

import math
from typing import Any, ClassVar

import attrs

import isframework as isf
from isframework import Array, fields

TIE = 1e-9
"""Fixed times that differ by this share count as equal, so that 0.1 + 0.2 ties with 0.3."""

MAX_NODES = 100
MAX_SOURCES = 100
MAX_SERVERS = 100_000
MAX_BATCH = 1_000_000
MAX_CAPACITY = 10**12
MAX_REPLICAS = 20_000
MAX_CLASSES = 100
MAX_POPULATION = 2_000_000
MAX_RETRIES = 1000


def is_unbounded(value: Any) -> bool:
    """Return whether a `value` is inf, or that word."""
    return bool(value == math.inf or fields.fold(value) in ("inf", "infinity"))


def read_capacity(name: str, value: Any) -> float:
    """Return the `value` of the key `name` as a whole number of places, or inf."""
    return math.inf if is_unbounded(value) else fields.whole(1, MAX_CAPACITY)(name, value)


def is_exponential(law: isf.Law | None) -> bool:
    """Return whether a `law` has no memory."""
    phases = law.phase_type() if law and law.gives("phase_type") else None
    return phases is not None and len(phases.entry) == 1


def downstream_of(marked: Array, routing: Array) -> Array:
    """Return which nodes are `marked`, or can be reached by `routing` from one that is."""
    for _ in range(len(marked)):
        marked = marked | (routing[marked] > 0).any(axis=0)
    return marked


def spare_servers(label: str, servers: float, capacity: float) -> list[str]:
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


def read_name(name: str, value: Any) -> str:
    """Return the `value` of the key `name` as the name of a node or a class."""
    if not isinstance(value, str) or not value.strip():
        thing = (
            'a class, such as "batch"'
            if name[:5] in ("class", "order")
            else 'a node, such as "web"'
        )
        raise isf.InputError(f"{name.rstrip('_')} must be the name of {thing}, not {value!r}.")
    return value.strip()


@attrs.frozen(slots=False)
class Part(isf.Component):
    """A source or a node."""

    selector = ""
    plain_keys: ClassVar[tuple[str, ...]] = ()
    """The keys of a classical queueing network, which formulas and `PhaseChain` know."""

    @property
    def further_keys(self) -> list[str]:
        """The other keys that are given."""
        keys = [key.name for key in attrs.fields(type(self)) if key.name not in self.plain_keys]
        return [key.rstrip("_") for key in keys if self.has(key)]

    @property
    def is_plain(self) -> bool:
        """Whether it is a part of a classical queueing network."""
        return not self.further_keys

    def has(self, key: str) -> bool:
        """Return whether a `key` has another value than its default."""
        return bool(getattr(self, key) != getattr(attrs.fields(type(self)), key).default)

    def require(self, key: str, other: str, word: str | None = None) -> None:
        """Refuse a `key` that is given without the `other`, or without that `word` for it."""
        if self.has(key) and not (getattr(self, other) == word if word else self.has(other)):
            wanted = f'{other} = "{word}"' if word else other
            raise isf.InputError(f"{key} goes with {wanted}. Add that, or remove {key}.")

    def refuse(self, key: str, other: str, remedy: str) -> None:
        """Refuse a `key` that is given with the `other`, and say the `remedy`."""
        if self.has(key) and self.has(other):
            raise isf.InputError(f"{key} does not go with {other}. {remedy}.")

    def to_table(self) -> dict[str, Any]:
        kept = {*self.plain_keys, *self.further_keys}
        return {key: value for key, value in super().to_table().items() if key in kept}
