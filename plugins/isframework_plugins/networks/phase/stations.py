"""The coordinates that a chain keeps beside its queues, and the terms that move them.

Every time is made to begin in phase 0, which no coordinate counts. So a service, a gap or a
patience that begins changes nothing, and queue lengths alone name a state with fresh services.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

import isframework as isf
from isframework import Array
from isframework.laws import Phases
from isframework_plugins.networks.nodes import Node
from isframework_plugins.networks.parts import downstream_of
from isframework_plugins.networks.phase.terms import (
    Clip,
    Factor,
    ImpracticalError,
    Lookup,
    Rest,
    Term,
    hops,
    together,
    when,
)
from isframework_plugins.networks.sources import Source

FAR = 2**40
_MAX_AXES = 300
_MAX_ORDERS = 2000
_MAX_PATIENCE_CODES = 256


class Axes(list[float]):
    """The largest value of each coordinate so far."""

    def new(self, largest: int) -> int:
        """Add a coordinate that goes up to `largest`, and return its index."""
        if len(self) >= _MAX_AXES:
            raise ImpracticalError
        self.append(largest)
        return len(self) - 1


def phases_of(law: isf.Law) -> Phases:
    """Return the phases of a `law`, arranged so that it always begins in the first.

    A law that can begin in several gets a new first phase, as fast as its fastest, which stands for
    one step of the uniformised chain. Phases that are then out of reach are dropped, so a
    hyperexponential law keeps its number of phases.
    """
    if not law.gives("phase_type") or (phases := law.phase_type()) is None:
        raise ImpracticalError
    entry, moves, exits = (np.array(part, dtype=float) for part in phases)
    if not math.isclose(Phases(entry, moves, exits).occupancy.sum(), law.expectation, rel_tol=1e-6):
        raise isf.InputError(f"the phases of the {law.name} law do not give its mean. Mend them.")
    if entry[1:].any():
        totals = moves.sum(axis=1) + exits
        first = entry @ moves + entry * (totals.max() - totals)
        moves = np.pad(np.vstack([first, moves]), ((0, 0), (1, 0)))
        exits = np.append(entry @ exits, exits)
    kept = downstream_of(np.arange(len(moves)) == 0, moves)
    return Phases(np.eye(kept.sum())[0], moves[kept][:, kept], exits[kept])


def _entries(matrix: Array) -> list[tuple[int, int, float]]:
    return [(row, column, matrix[row, column]) for row, column in np.argwhere(matrix).tolist()]


class Timer:
    """One time that is always running, such as a source's gap. A coordinate holds its phase.

    Args:
        axes: Where it adds that coordinate, if there are several phases.
        moves: The rate from each phase to each other.
        ends: The rate at which each phase ends the time, by the phase that follows.

    Attributes:
        advances: The terms that change the phase.
        ends: The terms that end the time.
    """

    def __init__(self, axes: Axes, moves: Array, ends: Array) -> None:
        self.size = len(moves)
        self.axis = axes.new(self.size - 1) if self.size > 1 else None
        if self.axis is None:
            self.advances, self.ends = [], when(base=float(ends[0, 0]))
        else:
            self.advances = hops(self.axis, self.size, _entries(moves))
            self.ends = hops(self.axis, self.size, _entries(ends))


class Stream(Timer):
    """The phase or the mode of a source.

    Attributes:
        at_random: The chance of each phase at a random instant.
        on_arrival: Its chance just after one of the source's arrivals.
    """

    def __init__(self, axes: Axes, source: Source) -> None:
        if source.gaps is None:
            moves, ends = source.switching_matrix, np.diag(np.array(source.rates))
            shares = source.mode_shares
        else:
            phases = phases_of(source.gaps)
            moves, ends, shares = (
                phases.moves,
                np.outer(phases.exits, phases.entry),
                phases.occupancy,
            )
        super().__init__(axes, moves, ends)
        self.at_random = shares / shares.sum()
        self.on_arrival = shares @ ends / (shares @ ends).sum()


class Servers:
    """The phases of the services at a node.

    A coordinate counts the servers in each phase but the first. One server that passes through its
    phases in order needs only one.

    Args:
        axes: Where it adds its coordinates.
        index: The coordinate of the node's queue.
        node: The node.
        blocked: The numbers of its servers that are blocked by each other node.

    Attributes:
        advances: The terms that change a phase.
        ends: The terms that end a service, and do nothing yet with its customer.
        held: The numbers of servers that are not in the first phase.
    """

    def __init__(self, axes: Axes, index: int, node: Node, blocked: Sequence[Factor]) -> None:
        entry, moves, exits = phases_of(node.law)
        self.size, self.count = len(entry), node.usable_servers
        self.busy = Clip(index, 0, self.count)
        if self.count == 1 and self.size > 2 and np.array_equal(moves > 0, np.eye(self.size, k=1)):
            timer = Timer(axes, moves, np.outer(exits, entry))
            working = when(self._but(blocked))
            self.advances, self.ends = (
                together(timer.advances, working),
                together(timer.ends, working),
            )
            self.held: list[Factor] = [*blocked, Clip(len(axes) - 1, 0, 1)]
            return
        later = [Clip(axes.new(self.count), 0, self.count) for _ in range(1, self.size)]
        self.held = [*blocked, *later]
        counts: list[Factor] = [self._but(self.held), *later]

        def move(origin: int, target: int, rate: float) -> Term:
            changes = [(later[p - 1].axis, sign) for p, sign in [(origin, -1), (target, 1)] if p]
            return Term(tuple(changes), rate, (counts[origin],))

        self.advances = [move(*entry) for entry in _entries(moves)]
        self.ends = [move(phase, 0, rate) for phase, rate in enumerate(exits.tolist()) if rate]

    def arrangements(self, longest: float) -> float:
        """Return the mean number of ways to be in phases, over queue lengths up to `longest`."""
        busy = np.arange(1, min(self.count, longest) + 1)
        with np.errstate(over="ignore"):
            ways = np.cumprod([1.0, *((busy + self.size - 1) / busy)])
            share = len(ways) / (longest + 1)
            return float(
                ways.mean() if share >= 1 else share * ways.mean() + (1 - share) * ways[-1]
            )

    def _but(self, parts: Sequence[Factor]) -> Factor:
        return Rest(self.busy, tuple(parts)) if parts else self.busy


class WaitingRoom:
    """The phases of patience at a node, as the digits of one coordinate, the head's lowest.

    Attributes:
        advances: The terms that change a phase.
        ends: The terms in which a customer gives up, which do nothing yet to the queue's length.
        move_up: What goes with a server's becoming free.
    """

    def __init__(self, axes: Axes, index: int, node: Node) -> None:
        self.advances: list[Term] = []
        self.ends: list[Term] = []
        self.size, self.move_up = 1, when()
        if node.patience is None or not node.has_impatience:
            return
        _, moves, exits = phases_of(node.patience)
        base, places = len(exits), node.capacity - node.servers
        if base == 1:
            self.ends = when(Clip(index, node.servers, FAR), base=float(exits[0]))
            return
        if places * math.log(base) > math.log(_MAX_PATIENCE_CODES) + 1e-9:
            raise ImpracticalError
        self.size = base ** int(places)
        axis, codes = axes.new(self.size - 1), range(self.size)
        self.move_up = hops(axis, self.size, [(code, code // base, 1.0) for code in codes])
        for place in range(int(places)):
            unit, taken = base**place, when(Clip(index, node.servers + place, 1))
            digits = [(code, code // unit % base) for code in codes]
            changed = [
                (code, code + (other - digit) * unit, moves[digit, other])
                for code, digit in digits
                for other in range(base)
            ]
            gone = [(c, c % unit + c // (unit * base) * unit, exits[digit]) for c, digit in digits]
            self.advances += together(hops(axis, self.size, changed), taken)
            self.ends += together(hops(axis, self.size, gone), taken)


class Line:
    """The customers whom a full node blocks. One coordinate numbers the orders that they can be in.

    Args:
        axes: Where it adds that coordinate.
        feeders: For each node that sends customers here, its number of servers.

    Attributes:
        empty: The choice that nobody is in line.
        joins: For each feeder, the terms that put one of its customers last.
        leaves: For each feeder, the terms that take one of its customers from the head.
        counts: For each feeder, the number of its customers in line.
    """

    def __init__(self, axes: Axes, feeders: Mapping[int, int]) -> None:
        orders: list[tuple[int, ...]] = [()]
        for order in orders:
            orders += [(*order, one) for one, most in feeders.items() if order.count(one) < most]
            if len(orders) > _MAX_ORDERS:
                raise ImpracticalError
        codes = {order: code for code, order in enumerate(orders)}
        self.size, axis = len(orders), axes.new(len(orders) - 1)
        self.empty = when(Lookup(axis, np.eye(1, self.size)[0]))
        self.joins, self.leaves, self.counts = {}, {}, {}
        for feeder in feeders:
            last = [(codes[o[:-1]], codes[o], 1.0) for o in orders[1:] if o[-1] == feeder]
            first = [(codes[o], codes[o[1:]], 1.0) for o in orders[1:] if o[0] == feeder]
            self.joins[feeder] = hops(axis, self.size, last)
            self.leaves[feeder] = hops(axis, self.size, first)
            self.counts[feeder] = Lookup(axis, np.array([order.count(feeder) for order in orders]))
