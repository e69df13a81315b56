"""Plain paths in lanes, a block of steps at a time. They carry what is not rare in a question."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np

from isframework.base.arrays import Array, Rng, sparse_rows
from isframework.base.budget import checkpoint
from isframework.base.compiled import alias_table, kernel, new_stream, pick, scratch, uniform
from isframework.models.capabilities import timed
from isframework.models.rates import RateForm
from isframework.questions.problem import Problem

NO_HALT = np.zeros(1, dtype=np.uint8)

_BLOCK = 2**18  # The most numbers in a block, which keeps it in the processor's cache.


@attrs.frozen(eq=False, slots=False)
class Block:
    """Some steps of every lane. Its arrays have one row a step and one column a lane."""

    problem: Problem
    states: Array
    """One a row, by step and then by lane, with the states after the last step too."""
    durations: Array

    def at(self, steps: Array, lanes: Array) -> Array:
        """The states of these lanes before these steps."""
        states: Array = self.states[steps * self.durations.shape[1] + lanes]
        return states

    def by_lane(self, values: Array) -> Array:
        return values.reshape(-1, self.durations.shape[1])

    @cached_property
    def at_home(self) -> Array:
        assert self.problem.course is not None
        queues = self.problem.model.queues(self.states)
        return self.by_lane(np.asarray((queues <= self.problem.course.home).all(axis=1)))

    @cached_property
    def exits(self) -> Array:
        """Whether each step leaves home."""
        exits: Array = self.at_home[:-1] & ~self.at_home[1:]
        return exits

    @cached_property
    def unhit(self) -> Array:
        """Whether each state, and all before it in the block, are outside the set."""
        reached = self.by_lane(self.problem.outcomes(self.states)[0])
        return ~np.logical_or.accumulate(reached) if reached.any() else ~reached


class _PlainJumps(NamedTuple):
    """Jumps of constant rate come from an alias table. The first `varying` are worked out."""

    form: RateForm
    varying: int
    constant_total: float
    keep: Array
    other: Array
    moves: Array
    limits: Array


@attrs.frozen(eq=False, slots=False)
class PlainModel:
    """Takes plain steps of a problem's model, in a kernel if that can work out the rates."""

    problem: Problem

    @property
    def is_compiled(self) -> bool:
        return self._jumps is not None

    @property
    def first_chunk(self) -> int | None:
        """In NumPy a step of a few lanes takes as long as one of hundreds."""
        return None if self.is_compiled else 256

    @property
    def step_cost(self) -> float:
        width: int = self.problem.starts[0].shape[1]
        return 20e-9 + 3e-9 * width if self.is_compiled else 120e-9 + 20e-9 * width

    def block(self, states: Array, steps: int, rng: Rng) -> Block:
        """Up to this many steps from each state."""
        lanes, width = states.shape
        steps = max(1, min(steps, _BLOCK // states.size))
        trail = np.empty((width, steps + 1, lanes), dtype=np.int64 if self._jumps else states.dtype)
        trail[:, 0] = states.T
        flat = trail.reshape(width, -1).T
        if self._jumps is not None:
            durations, rates = np.empty((steps, lanes)), scratch(self._jumps.varying)
            _advance(trail, durations, self._jumps, rates, new_stream(rng))
            return Block(self.problem, flat, durations)
        for step in range(steps):
            states = self.problem.model.draw(states, None, rng).states
            trail[:, step + 1] = states.T
        durations = timed(self.problem.model).step_durations(flat[:-lanes]).reshape(steps, lanes)
        return Block(self.problem, flat, durations)

    def blocks(self, states: Array, steps: int, rng: Rng, halt: Array) -> Iterator[Block]:
        """This many steps in all. The last states are written back to `states`."""
        while steps > 0 and not halt[0]:
            checkpoint()
            block = self.block(states, steps, rng)
            states[:], steps = block.states[-len(states) :], steps - len(block.durations)
            yield block

    def times(self, block: Block, rng: Rng) -> Array:
        """How long each step took. In a jump model, the block holds only the means."""
        is_jump = self.problem.chain is not None
        return rng.exponential(block.durations) if is_jump else block.durations

    @cached_property
    def _jumps(self) -> _PlainJumps | None:
        chain = self.problem.chain
        if chain is None or (form := chain.lowered.rates) is None:
            return None
        order = np.argsort(form.low == form.high, kind="stable")
        whole = (np.asarray(array, dtype=np.int64)[order] for array in form[1:])
        form = RateForm(np.asarray(form.base, dtype=float)[order], *whole)
        varying = int((form.low != form.high).sum())
        constant = np.append((form.base * form.low)[varying:], 1e-300)
        keep, other = alias_table(constant[None] / constant.sum())
        moves = sparse_rows(np.vstack([chain.vectors[order], 0 * chain.vectors[:1]]))
        return _PlainJumps(form, varying, constant.sum(), keep, other, moves, chain.limits)


@kernel
def _advance(
    trail: Array, durations: Array, jumps: _PlainJumps, rates: Array, stream: Array
) -> None:
    form, moves = jumps.form, jumps.moves
    for step in range(len(durations)):
        for axis in range(len(trail)):
            for lane in range(durations.shape[1]):
                trail[axis, step + 1, lane] = trail[axis, step, lane]
        for lane in range(durations.shape[1]):
            below = 0.0
            for jump in range(jumps.varying):
                count = trail[np.uint64(form.axis[jump]), step, lane] - form.shift[jump]
                below += form.base[jump] * min(max(count, form.low[jump]), form.high[jump])
                rates[jump] = below
            total = below + jumps.constant_total
            durations[step, lane] = 1 / total
            chosen = jumps.varying + pick(jumps.keep, jumps.other, 0, stream)
            if jumps.varying:
                point, early = uniform(stream) * total, 0
                for jump in range(jumps.varying):
                    early += rates[jump] <= point
                chosen = early if early < jumps.varying else chosen
            free = 1
            for move in range(moves.shape[1]):
                place = np.uint64(moves[chosen, move, 0])
                after = trail[place, step, lane] + moves[chosen, move, 1]
                free &= (after >= 0) & (after <= jumps.limits[place])
            for move in range(moves.shape[1]):
                place = np.uint64(moves[chosen, move, 0])
                trail[place, step + 1, lane] += free * moves[chosen, move, 1]
