"""The form of a model with clocks: a generalised semi-Markov process."""

import inspect
import itertools
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, TypeVar

import attrs
import numpy as np

from isframework.base.arrays import Array, Rng
from isframework.base.component import parameters
from isframework.base.errors import InputError
from isframework.base.structs.reach import reached
from isframework.laws.law import Law
from isframework.models.capabilities import Lowerable
from isframework.models.clocks.moments import step_from
from isframework.models.clocks.records import Line
from isframework.models.clocks.state import Owner, State
from isframework.models.model import Model, Step

F = TypeVar("F", bound=Callable[..., Any])

_order = itertools.count()


def when(clock: str) -> Callable[[F], F]:
    """Return a decorator for the method of a `ClockModel` that is called when a `clock` fires.

    The model's attribute of that name is the clock's law. The method takes the state, and may take
    the clock's owner: a `Customer`, unless it is annotated as `int` or another record. Of clocks
    that are due at one instant, the one whose handler is written first fires first.

    Example:
        >>> class Shop(isf.ClockModel):
        ...     @isf.when("gaps")
        ...     def arrive(self, state):
        ...         state.start("gaps")
    """

    def mark(handler: F) -> F:
        vars(handler).setdefault("clocks", {})[clock] = next(_order)
        return handler

    return mark


@attrs.frozen
class Clock:
    """A kind of clock, for a model that works out its `clocks` from its parameters.

    Args:
        name: What handlers and messages call it.
        law: The law of its time. With None it is started by `state.after`.
        handler: The name of the method that is called when it fires. With None it is only drawn.
        rank: Of clocks that are due at one instant, the lowest goes first, and then the oldest.
        role: The name of a method that takes the state and an owner, and returns a number below
            `roles`. Samplers steer clocks of different roles apart. By default the role is whether
            the owner is followed.
        roles: How many roles there are. With 0, as many as the default has.
        family: In a list of laws under one name, the first has the length of the list here.

    Example:
        >>> isf.Clock("service", isf.laws.Exponential(2), "finish").rank
        0
    """

    name: str
    law: Law | None
    handler: str | None = None
    rank: int = 0
    role: str | None = None
    roles: int = 0
    family: int = 1


class ClockModel(Model, Lowerable):
    """A system of whole-number variables, and of clocks with any laws that change them.

    Name its `queues`, start its first clocks in `begin`, and mark a handler for each clock with
    `when`. Handlers are plain Python on numbers, and on the attributes of the model and of the
    `State`. They are compiled by themselves, and `path` runs them as they are, for a debugger.

    Attributes:
        queues: The variables that events are about. Each is a whole number, a `Line`, or a list of
            either. One that `variables` does not give starts at 0.
        branches: For each random choice in the handlers, its name and how many options it has.
        constants: Attributes that the handlers read, on any object, and that have one value. Code
            that they rule out is not compiled, so a model with many features runs lean.

    Example:
        >>> class Single(isf.ClockModel):
        ...     gaps, service = isf.laws.Exponential(1), isf.laws.Exponential(2)
        ...     queues = ("jobs",)
        ...     def begin(self, state):
        ...         state.start("gaps")
        ...     @isf.when("service")
        ...     def finish(self, state):
        ...         state.jobs -= 1
        ...         if state.jobs:
        ...             state.start("service")
        ...     @isf.when("gaps")
        ...     def arrive(self, state):
        ...         state.jobs += 1
        ...         state.start("gaps")
        ...         if state.jobs == 1:
        ...             state.start("service")
        >>> [state.jobs for state, _ in zip(Single().path(seed=1), range(2))]
        [0, 1]
    """

    queue_variables: ClassVar[Sequence[str]] = ()
    branches: Mapping[str, int] = {}
    constants: Mapping[str, Any] = {}
    tabulated: tuple[Callable[[Array], Any], int, int] | None = None
    takes_start: ClassVar[bool] = False
    classes: Sequence[str] = ()

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if isinstance(names := vars(cls).get("queues"), str | Sequence):
            cls.queue_variables = (names,) if isinstance(names, str) else tuple(names)
            del cls.queues  # The method of that name, which every model has, shows again.

    @abstractmethod
    def begin(self, state: Any) -> None:
        """Start the first clocks on a `state` whose variables have their first values."""

    def variables(self) -> Mapping[str, Any]:
        """Return each variable's first value: a number, a `Line`, a `Speed`, a record or a list.

        A record's class stands for a variable that holds one such record, and None at first.
        """
        return {}

    def clocks(self) -> Sequence[Clock]:
        """Return the kinds of clock. By default they are the laws, with their `when` handlers."""
        marked = sorted(
            (order, clock, name)
            for name, member in inspect.getmembers_static(type(self), inspect.isfunction)
            for clock, order in vars(member).get("clocks", {}).items()
        )
        handlers: dict[str, str | None] = {clock: name for _, clock, name in marked}
        if len(handlers) < len(marked):
            raise InputError(f"the {self.name} model has two handlers for one clock. Merge them.")
        for key in parameters(type(self)):
            if isinstance(getattr(self, key, None), Law):
                handlers.setdefault(key, None)
        return [
            Clock(f"{name} {index + 1}" if index else name, law, handler, rank, family=family)
            for rank, (name, handler) in enumerate(handlers.items())
            for laws in [self._laws_of(name)]
            for index, (law, family) in enumerate(
                zip(laws, [len(laws)] + [1] * len(laws), strict=False)
            )
        ]

    def summary(self, state: Any) -> Sequence[int]:
        """Return a list in the `state`, filled with the numbers that a learnt sampler should see.

        By default it sees every variable, and the order statistics of a long list.
        """
        return ()

    @property
    def occupants(self) -> Sequence[str]:
        """The variables that are all 0 when a busy cycle ends. By default, the queues."""
        return self.queue_variables

    @property
    def period(self) -> float | None:
        """If the handlers read `state.now`, the time after which their timetable repeats."""
        return None

    @property
    def instants(self) -> Sequence[float]:
        """The times within a `period` at which the timetable changes anything."""
        return ()

    @property
    def reads_time(self) -> bool:
        """Whether the handlers get more from `state.now` than which `instants` it lies between."""
        return "now" in self.names_in_handlers

    @property
    def largest_storm(self) -> float:
        """The most customers in any congestion that feeds itself. `exact` looks that far."""
        return 0

    def for_listing(self) -> "ClockModel":
        """Return the model that `exact` lists, which may forget what cannot matter any more."""
        return self

    @property
    def follows_losses(self) -> bool:
        """Whether a sampler should follow one customer to its loss, as it must for a delay.

        That pays where a loss comes of the customer's own age, as with a timeout, and is rare.
        """
        return False

    def can_lose_at(self, node: int | None = None, cause: str | None = None) -> bool:
        """Return whether a customer can be lost, at any `node` and for any `cause` given."""
        return "lose" in self.names_in_handlers

    @cached_property
    def names_in_handlers(self) -> set[str]:
        """Every name that the model's own methods use."""
        methods = inspect.getmembers_static(type(self), inspect.isfunction)
        found = reached(
            *(
                method
                for name, method in methods
                if not hasattr(ClockModel, name) or name == "begin"
            )
        )
        return {name for code in found for name in getattr(code, "co_names", ())}

    def loss_thresholds(self, node: int | None, cause: str | None) -> Array:
        """Return the length from which each queue loses customers, or inf if that is not known.

        It only helps a sampler on its way. `node` and `cause` are those that the event names.
        """
        return np.full(self.nodes, np.inf)

    @property
    def most_held(self) -> float:
        """The most customers that its finite rooms hold. A count that rises past it is overload."""
        return 2e5

    def summary_names(self) -> Sequence[str]:
        """Return what a message or a plot calls each entry of `summary`."""
        return ()

    @property
    def is_on_clocks(self) -> bool:
        return True

    def clock_form(self, event: Any) -> "ClockModel":
        if getattr(event, "start", None) == "typical" and event.ask not in ("overflow", "long-run"):
            raise InputError(f"the {self.name} model starts as its `begin` says. Remove start.")
        return self

    def path(self, seed: int | None = None) -> Iterator[State]:
        """Yield the state at the start, and after each event, with the handlers in plain Python.

        It is one object that changes. Its `report` says what the last event did to customers.

        Args:
            seed: Fixes the path.
        """
        state = State(self, np.random.default_rng(seed))
        self.call("begin", state, None)
        while True:
            yield state
            state.fire_next()

    @cached_property
    def node_names(self) -> Sequence[str]:
        values = self.all_variables()
        return [
            f"{name} {number}" if isinstance(values[name], list) else name
            for name in self.queue_variables
            for number in range(1, len(_entries(values[name])) + 1)
        ]

    @property
    def nodes(self) -> int:
        return len(self.node_names)

    @cached_property
    def all_clocks(self) -> Sequence[Clock]:
        """`clocks`, worked out once."""
        return tuple(self.clocks())

    @property
    def handler_names(self) -> Sequence[str]:
        """The handlers to compile. Name more than the clocks do, and variants share their code."""
        return sorted({name for c in self.all_clocks for name in (c.handler, c.role) if name})

    @cached_property
    def clock_numbers(self) -> dict[str, int]:
        """The index in `clocks` of each name."""
        return {clock.name: number for number, clock in enumerate(self.all_clocks)}

    def all_variables(self) -> dict[str, Any]:
        """Return new first values of `variables` and of the queues, with None for a class."""
        if not self.queue_variables:
            raise InputError(
                f'the {self.name} model names no queue. Add one, as in queues = ("jobs",).'
            )
        values = dict.fromkeys(self.queue_variables, 0) | dict(self.variables())
        if taken := [name for name in values if hasattr(State, name) or name[0] == "_"]:
            raise InputError(
                f"a state has a use of its own for {taken[0]!r}. Rename that variable."
            )
        return {name: None if inspect.isclass(one) else one for name, one in values.items()}

    def call(self, handler: str | None, state: State, owner: Owner) -> None:
        """Run a `handler` on a `state` in Python, with the clock's `owner` if it takes one."""
        if handler is None:
            raise InputError(f"the {self.name} model started a clock that has no `when` handler.")
        method = getattr(self, handler)
        method(state, *[owner][: method.__code__.co_argcount - 2])

    def stopped(self, values: Mapping[str, Any]) -> str:
        """Return the message for a path that has stopped, with these `values` of its variables."""
        return (
            f"the {self.name} model stops in the state {self.describe(values)}: no clock is "
            "running. Let the handler that leads there start one."
        )

    def describe(self, values: Mapping[str, Any]) -> str:
        """Return the queues and the other plain numbers among some `values`, for a message."""
        shown = {
            name: [len(one) if isinstance(one, Line) else one for one in _entries(value)]
            for name, value in values.items()
            if name[0] != "_" and all(isinstance(o, int | float | Line) for o in _entries(value))
        }
        words = [f"{name} = {one[0] if len(one) == 1 else one[:12]}" for name, one in shown.items()]
        return f"({', '.join(words)})"

    def _laws_of(self, name: str) -> Sequence[Law | None]:
        value = getattr(self, name, None)
        laws = list(value) if isinstance(value, list | tuple) else [value]
        if inspect.ismethod(value):
            return [None]
        if not all(law is None or isinstance(law, Law) for law in laws):
            raise InputError(
                f"{name} is a clock of the {self.name} model, so it must be a law or a list of "
                f"laws, not {value!r}. Annotate it as isf.Law."
            )
        return laws

    def starts(self, queues: Sequence[int] | None) -> tuple[Array, Array]:
        """Return the `queues`, which is all that an event sees of a start. `begin` is the start."""
        return np.array([[*(queues or [0] * self.nodes), 0]], dtype=float), np.ones(1)

    def step_durations(self, states: Array) -> Array:
        """Return the last column. The `states` that events see are queues, and a time."""
        return states[:, -1]

    def draw(self, states: Array, tilts: Array | None, rng: Rng) -> Step:
        """Return one event from each of `states`, with the handlers in plain Python."""
        return step_from(states, tilts, rng)


def _entries(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]
