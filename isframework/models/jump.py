"""Jump models: Markov processes on the integers, given by their jumps and rates."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from isframework.base import fields
from isframework.base.arrays import Array, Rng, choose, log, row_dot, softmax
from isframework.base.errors import InputError, NotApplicableError
from isframework.base.shortcuts import earned
from isframework.models import losses
from isframework.models.capabilities import Analysable, Lowerable
from isframework.models.idle import first_busy_states
from isframework.models.model import Model, Step
from isframework.models.rates import RateForm, as_law, rate_table


class Lowered(NamedTuple):
    """What kernels may take for granted of a jump model. An override withdraws what it touches.

    Attributes:
        is_chain: Whether steps are drawn by the rates, and not in a way of the model's own.
        moves_by_vectors: Whether a jump adds its vector, unless `limits` or zero block it.
        plain_queues: Whether the queues are the first coordinates of the state.
        rates: What stands in for `rates`, if anything does and jumps move by their vectors.
    """

    is_chain: bool
    moves_by_vectors: bool
    plain_queues: bool
    rates: RateForm | None


class JumpModel(Model, Analysable, Lowerable):
    """A Markov jump process on the integers, given by `jumps` and `rates`.

    A jump that would take a coordinate below zero or above its `capacity` is blocked: it is a
    self-loop. If the state has more coordinates than queues, put the queues first and set `nodes`.

    Attributes:
        capacity: The largest value of each coordinate. None leaves them all unbounded.
        offers: For the loss question, the customers that each jump brings from outside. They are
            lost if the jump is blocked.
        loses: The customers that each jump loses when it happens, as when one gives up waiting.

    Example:
        >>> class Single(isf.JumpModel):
        ...     jumps = [(1,), (-1,)]
        ...     def rates(self, states):
        ...         return [1.0, 2.0]
        >>> isf.exact(isf.Problem(Single(), isf.Total(10))).p[:5]
        '9.775'
    """

    capacity: Sequence[float] | None = None
    offers: Sequence[float] | None = None
    loses: Sequence[float] | None = None

    @property
    @abstractmethod
    def jumps(self) -> Sequence[Sequence[int]]:
        """The jump vectors."""

    @abstractmethod
    def rates(self, states: Array) -> Any:
        """Return the rate of each jump in each of `states`, which come one a row.

        The result is an array (states, jumps), or a list with a number or a column for each jump.
        """

    @property
    def nodes(self) -> int:
        return len(self.jumps[0])

    @property
    def constant_rates(self) -> bool:
        """Whether `rates` is the same in every state, which lets kernels do without it."""
        return False

    def rate_form(self) -> RateForm | None:
        """Return `rates` as a `RateForm`, if they have that form, so that kernels do without."""
        return None

    @cached_property
    def lowered(self) -> Lowered:
        """The model as plain data. This is the one place that asks what a subclass overrides."""
        holds = partial(earned, self)
        by_vectors, form = holds("lowered", "move", "targets"), None
        if by_vectors and holds("lowered", "probabilities"):
            if self.constant_rates and holds("constant_rates", "rates"):
                base = self.rate_table(np.zeros_like(self.vectors[:1]))[0]
                zeros = np.zeros(len(base), dtype=np.int64)
                form = RateForm(np.array(base), zeros, zeros, zeros + 1, zeros + 1)
            elif holds("rate_form", "rates"):
                form = self.rate_form()
        return Lowered(
            holds("lowered", "draw", "jump"), by_vectors, holds("lowered", "queues"), form
        )

    @cached_property
    def vectors(self) -> Array:
        """`jumps` as an array."""
        lengths = {len(jump) for jump in self.jumps}
        if len(lengths) != 1 or (np.array(self.jumps) % 1).any():
            raise InputError(f"the jumps of {self.name} must be integer vectors of one length.")
        return np.array(self.jumps, dtype=np.int64)

    @cached_property
    def limits(self) -> Array:
        """`capacity` as an array, with inf for every coordinate that it does not bound."""
        limits = np.full(self.vectors.shape[1], np.inf)
        if self.capacity is not None:
            limits[: len(self.capacity)] = self.capacity
        return limits

    def ceiling(self, event: Any) -> Array:
        if not (self.lowered.plain_queues and self.lowered.moves_by_vectors):
            return super().ceiling(event)
        return self.limits[: self.nodes]

    def start_note(self, start: Sequence[int] | None) -> str | None:
        width = self.vectors.shape[1]
        if (
            len(start or ()) == width
            or width == self.nodes
            or not earned(self, "start_note", "starts")
        ):
            return None
        return (
            "The coordinates after the queues, such as a mode, start at 0. For busy cycles as the "
            f'long run has them, write start = "typical", or give a start with all {width}.'
        )

    def jump_chain(self) -> "JumpModel | None":
        """Return the model itself, unless a subclass draws its steps in a way of its own."""
        return self if self.lowered.is_chain else None

    def clock_form(self, event: Any) -> Any:
        """Return it with a clock for each jump. It knows no customer, so it answers no delay."""
        from isframework.models.clocks.jumps import JumpClocks

        if not (self.lowered.is_chain and self.lowered.moves_by_vectors):
            return None
        if hasattr(event, "cause"):
            starts = self.starts((0,) * self.nodes)
            return JumpClocks(self, starts, (event.node, event.cause)) if event.is_plain else None
        return JumpClocks(self, event.starts(self)) if hasattr(event, "starts") else None

    def rate_table(self, states: Array) -> Array:
        """Return `rates` in `states` as an array (states, jumps), checked to be rates."""
        return rate_table(self.rates(states), states, len(self.vectors), f"the {self.name} model")

    def probabilities(self, states: Array, tilts: Array | None = None) -> Array:
        """Return the probability of each jump in `states`, blocked ones too, under any `tilts`."""
        if tilts is not None:
            return self._tilted(states, tilts)[0]
        if self._constant_law is not None:
            return np.broadcast_to(self._constant_law, (len(states), len(self.vectors)))
        return as_law(self.rate_table(states))

    def move(self, states: Array, increments: Array) -> Array:
        """Return `states` after `increments`, or as they were where an increment is blocked."""
        moved = np.asfortranarray(states + increments)
        blocked = ((moved < 0) | (moved > self.limits)).any(axis=1, keepdims=True)
        return np.where(blocked, states, moved)

    def targets(self, states: Array) -> Array:
        """Return where each jump leads from `states`, as an array (states, jumps, coordinates)."""
        if not self.lowered.moves_by_vectors:
            moves = (np.broadcast_to(vector, states.shape) for vector in self.vectors)
            return np.stack([self.move(states, move) for move in moves], axis=1)
        origins = np.ascontiguousarray(states.T)[:, None, :]
        moved = origins + self.vectors.T[:, :, None]
        blocked = (moved < 0).any(axis=0)
        if self.capacity is not None:
            blocked |= (moved > self.limits[:, None, None]).any(axis=0)
        return np.where(blocked, origins, moved).T

    def jump(self, states: Array, probabilities: Array, rng: Rng) -> Step:
        """Return a `Step` from each of `states`, drawn from `rng` with these `probabilities`."""
        chosen = choose(probabilities, rng)
        rows = np.arange(len(states))
        ratios = self.probabilities(states)[rows, chosen] / probabilities[rows, chosen]
        increments = self.vectors[chosen]
        return Step(increments, self.move(states, increments), log(ratios), chosen)

    def starts(self, queues: Sequence[int] | None) -> tuple[Array, Array]:
        """Return the first states for these `queues`. Coordinates that are not given are 0."""
        state = np.zeros((1, self.vectors.shape[1]), dtype=np.int64)
        if queues is None:
            return self.after_arrival(state, np.ones(1))
        state[0, : len(queues)] = queues
        return state, np.ones(1)

    def after_arrival(self, states: Array, chances: Array) -> tuple[Array, Array]:
        """Return the first states with a customer in them, and their probabilities.

        Args:
            states: States of the empty system. Modes may change before anybody comes.
            chances: The probability of beginning in each.
        """
        return first_busy_states(self, states, chances)

    def draw(self, states: Array, tilts: Array | None, rng: Rng) -> Step:
        if tilts is not None or not self.lowered.is_chain:
            return self.jump(states, self.probabilities(states, tilts), rng)
        chosen = choose(self.probabilities(states), rng)
        increments = self.vectors[chosen]
        return Step(increments, self.move(states, increments), np.zeros(len(states)), chosen)

    def log_mgf(self, states: Array, tilts: Array) -> Array:
        """Return the normaliser of `tilts` in each of `states`, as in `Tiltable`."""
        return self._tilted(states, tilts)[1]

    def step_durations(self, states: Array) -> Array:
        """Return one over the total rate in each of `states`."""
        durations: Array = 1 / self.rate_table(states).sum(axis=1)
        return durations

    def customers_offered(self, states: Array) -> Array:
        """Return the mean of `offers` over the jumps from each of `states`."""
        offered: Array = self.probabilities(states) @ self._counts("offers")
        return offered

    def customers_lost(self, states: Array, node: int | None, cause: str | None) -> Array:
        """Return the mean number lost in the step from each of `states`, as in `Lossy`.

        A jump that `loses` those whom it `offers` counts as "full", and others as "abandoned".
        A loss is put at the queue that has no room, or else at the one that the jump shortens.
        """
        counts = self._counts("offers"), self._counts("loses")
        return row_dot(
            self.probabilities(states), losses.by_jump(self, states, *counts, node, cause)
        )

    def loss_thresholds(self, node: int | None, cause: str | None) -> Array:
        """Return those of `Lossy`. With `loses`, each queue is lengthened alone, in a few modes."""
        if self.has_sharp_thresholds:
            return losses.blocking_thresholds(self, self._counts("offers"), node, cause)
        return losses.scanned_thresholds(self, node, cause)

    @property
    def has_sharp_thresholds(self) -> bool:
        methods = "customers_lost", "loss_thresholds", "queues"
        return self.loses is None and earned(self, "has_sharp_thresholds", *methods)

    def mode_count(self, longest: Array) -> float:
        """Return about how many states share one set of queue lengths, each up to `longest`."""
        return float(np.prod([limit + 1 for limit in self.limits[self.nodes :] if limit < np.inf]))

    def _counts(self, name: str) -> Array:
        if self.offers is None:
            raise NotApplicableError(
                f"the {self.name} model does not say which customers it is offered. Set `offers` "
                "to the number that each jump brings, as in offers = (1, 0, 0)."
            )
        counts = getattr(self, name)
        fields.one_each(name, counts, len(self.vectors), "jumps")
        return np.zeros(len(self.vectors)) if counts is None else np.array(counts, dtype=float)

    def _tilted(self, states: Array, tilts: Array) -> tuple[Array, Array]:
        return softmax(log(self.probabilities(states)) + tilts @ self.vectors.T)

    @cached_property
    def _constant_law(self) -> Array | None:
        if (form := self.lowered.rates) is None or (form.low != form.high).any():
            return None
        return as_law(self.rate_table(np.zeros_like(self.vectors[:1])))
