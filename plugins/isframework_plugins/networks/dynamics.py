"""The steps of a network with any laws, in NumPy. Compiled engines are tested against them."""

from collections.abc import Sequence

import numpy as np

import isframework as isf
from isframework import Array, Rng
from isframework_plugins.networks.layout import TIE, Layout
from isframework_plugins.networks.parts import Source

_MOST_SERVERS = 1000
_MOST_WAITING = 200
_OFF = -1.0


class ClockDynamics:
    """A network whose state holds the time left on every clock. A step is one event.

    A state has, in order: the queues; 0, or until the first step has drawn the clocks the number of
    the source that has just fired; each source's mode; for each server that can be blocked, its
    place in line and then the node that it waits for; and the clocks, −1 where none runs. They are
    in the order that breaks ties: services, patience, arrivals, each from the last node or source.

    Args:
        network: The description.
    """

    def __init__(self, network: Layout) -> None:
        self.network, self.width = network, network.nodes
        servers = network.server_counts.clip(max=_MOST_SERVERS)
        impatient = np.array([node.has_impatience for node in network.node])
        places = (network.capacities - network.server_counts).clip(max=_MOST_WAITING) * impatient
        blockable = servers * network.blocking.any(axis=1)
        self._opener = self._columns([1])[0].start
        self._modes = self._columns([len(network.source)])[0].start
        self._tickets, self._wants = self._columns(blockable), self._columns(blockable)
        self._first_clock = self.width
        self._services = self._columns(servers[::-1])[::-1]
        self._patience = self._columns(places[::-1])[::-1]
        self._gaps = self._columns([1] * len(network.source))[::-1]
        self._routes = np.column_stack([network.routing_matrix, network.exits])

    def starts(self, queues: Sequence[int] | None) -> tuple[Array, Array]:
        """Return the first states for these `queues` and their chances, as `Model.starts` does."""
        openings, nobody = self.network.openings(queues), len(self.network.source)
        states = np.zeros((len(openings), self.width))
        states[:, self._first_clock :] = _OFF
        for state, (opener, lengths, _) in zip(states, openings, strict=True):
            state[: self._opener + 1] = *lengths, 1 + (nobody if opener is None else opener)
        return states, np.array([opening.chance for opening in openings])

    def draw(self, states: Array, tilts: Array | None, rng: Rng) -> isf.Step:
        """Return the `Step` from each of `states`, drawn from `rng`. `tilts` must be zero."""
        _refuse(tilts)
        after, (column, wait) = np.array(states, dtype=float), self._next(states)
        clocks, wait = after[:, self._first_clock :], wait[:, None]
        clocks[:] = np.where(clocks > wait * (1 + TIE), clocks - wait, np.minimum(clocks, 0))
        if len(rows := np.flatnonzero(column < 0)):
            self._wind(after, rows, rng)
        for number, clock in enumerate(self._gaps):
            if len(rows := _rows(column, clock)):
                self._arrive(after, rows, number, rng)
        for node in range(self.network.nodes):
            if len(rows := _rows(column, self._services[node])):
                self._finish(after, rows, column[rows], node, rng)
            if len(rows := _rows(column, self._patience[node])):
                self._close_up(after, rows, node, column[rows])
                after[rows, node] -= 1
                self._unblock(after, rows, node, rng)
        return isf.Step(after - states, after, np.zeros(len(states)))

    def log_mgf(self, states: Array, tilts: Array) -> Array:
        """Return 0 for each of `states`. `tilts` must be zero."""
        _refuse(tilts)
        return np.zeros(len(states))

    def step_durations(self, states: Array) -> Array:
        """Return the time until the next event in each of `states`."""
        return self._next(states)[1]

    def customers_offered(self, states: Array) -> Array:
        """Return the mean number who come from outside in the step from each of `states`."""
        column, offered = self._next(states)[0], np.zeros(len(states))
        for number, source in enumerate(self.network.source):
            rows = _rows(column, self._gaps[number])
            offered[rows] = self._firing(states, rows, number) * np.dot(*source.batch_sizes)
        return offered

    def customers_lost(self, states: Array, node: int | None, cause: str | None) -> Array:
        """Return the mean number lost at a `node` for a `cause`, as `Model.customers_lost` does."""
        network, column, lost = self.network, self._next(states)[0], np.zeros(len(states))
        room = network.capacities - states[:, : network.nodes]
        for place in range(network.nodes) if node is None else [node]:
            if cause != "full":
                lost[_rows(column, self._patience[place])] += 1
            if cause == "abandoned":
                continue
            for number in np.flatnonzero(network.source_targets == place).tolist():
                rows = _rows(column, self._gaps[number])
                sizes, chances = network.source[number].batch_sizes
                excess = (sizes - room[rows, place, None]).clip(0) @ chances
                lost[rows] += self._firing(states, rows, number) * excess
            for sender in np.flatnonzero(network.sent_to_full("drop")[:, place]):
                rows = _rows(column, self._services[sender])
                lost[rows] += network.routing_matrix[sender, place] * (room[rows, place] == 0)
        return lost

    def _columns(self, sizes: Sequence[int] | Array) -> list[slice]:
        """The next columns of the state, in groups of these sizes."""
        edges = self.width + np.cumsum([0, *sizes]).astype(int)
        self.width = int(edges[-1])
        return list(map(slice, edges[:-1].tolist(), edges[1:].tolist()))

    def _next(self, states: Array) -> tuple[Array, Array]:
        """The column of the clock that runs out next, or −1 if none is drawn yet, and the wait."""
        clocks, fresh = states[:, self._first_clock :], states[:, self._opener] > 0
        clocks = np.where(clocks < 0, np.inf, clocks)
        wait = clocks.min(axis=1)
        column = self._first_clock + (clocks <= wait[:, None] * (1 + TIE)).argmax(axis=1)
        return np.where(fresh, -1, column), np.where(fresh, 0.0, wait)

    def _wind(self, states: Array, rows: Array, rng: Rng) -> None:
        """The first step, which takes no time and draws the clocks."""
        for number, source in enumerate(self.network.source):
            fired, clock = states[rows, self._opener] == number + 1, self._gaps[number].start
            if source.gaps is None:
                shares = source.mode_shares * np.where(fired[:, None], np.array(source.rates), 1.0)
                states[rows, self._modes + number] = _pick(shares, rng)
            self._restart(states, rows, number, rng)
            if source.gaps is not None and len(others := rows[~fired]):
                owner = type(source.gaps) if source.gaps.gives("length_biased") else isf.Law
                covering = owner.length_biased(source.gaps, len(others), rng)
                states[others, clock] = covering * rng.random(len(others))
        states[rows, self._opener] = 0
        for node in range(self.network.nodes):
            counts, states[rows, node] = states[rows, node], 0
            self._join(states, rows, node, counts, rng)

    def _restart(self, states: Array, rows: Array, number: int, rng: Rng) -> None:
        source, clock = self.network.source[number], self._gaps[number].start
        if source.gaps is not None:
            states[rows, clock] = source.gaps.sample(np.zeros(len(rows)), rng)
        else:
            rates = _mode_rates(source, states[rows, self._modes + number])
            states[rows, clock] = rng.exponential(1 / rates.sum(axis=1))

    def _firing(self, states: Array, rows: Array, number: int) -> Array:
        """The chance that a source's clock ends in an arrival, and not in a change of mode."""
        if (source := self.network.source[number]).gaps is not None:
            return np.ones(len(rows))
        rates = _mode_rates(source, states[rows, self._modes + number])
        chances: Array = rates[:, -1] / rates.sum(axis=1)
        return chances

    def _arrive(self, states: Array, rows: Array, number: int, rng: Rng) -> None:
        source, node = self.network.source[number], self.network.source_targets[number]
        fired = rows
        if source.gaps is None:
            choice = _pick(_mode_rates(source, states[rows, self._modes + number]), rng)
            switched = choice < len(source.mode_shares)
            states[rows[switched], self._modes + number], fired = choice[switched], rows[~switched]
        self._restart(states, rows, number, rng)
        sizes = rng.choice(source.batch_sizes[0], len(fired), p=source.batch_sizes[1])
        room = self.network.capacities[node] - states[fired, node]
        self._join(states, fired, node, np.minimum(sizes, room), rng)

    def _finish(self, states: Array, rows: Array, columns: Array, node: int, rng: Rng) -> None:
        """End the services in `columns`. A node is judged full before anybody is unblocked."""
        network, states[rows, columns] = self.network, _OFF
        targets = rng.choice(network.nodes + 1, len(rows), p=self._routes[node])
        gone = np.ones(len(rows), dtype=bool)
        for target in np.unique(targets[targets < network.nodes]).tolist():
            sent = targets == target
            full = sent & (states[rows, target] >= network.capacities[target])
            if target == node:
                gone &= ~sent
                self._vacate(states, rows[sent], columns[sent], node, rng)
                full[:] = False
            self._join(states, rows[sent & ~full], target, 1, rng)
            if network.node[target].when_full == "repeat":
                self._serve(states, rows[full], columns[full], node, rng)
            if network.node[target].when_full == "block" and full.any():
                self._block(states, rows[full], columns[full], node, target)
            gone &= ~full | (network.node[target].when_full == "drop")
        self._vacate(states, rows[gone], columns[gone], node, rng)
        self._unblock(states, rows[gone], node, rng)

    def _serve(self, states: Array, rows: Array, columns: Array, node: int, rng: Rng) -> None:
        states[rows, columns] = self.network.node[node].service.sample(np.zeros(len(rows)), rng)

    def _join(self, states: Array, rows: Array, node: int, counts: Array | int, rng: Rng) -> None:
        """Add customers who fit. They take the free servers, and the rest draw their patience."""
        part, services, patience = (
            self.network.node[node],
            self._services[node],
            self._patience[node],
        )
        before = states[rows, node]
        states[rows, node] = after = before + counts
        servers = services.stop - services.start
        followed = servers + (patience.stop - patience.start) * (servers == part.usable_servers)
        if (part.has_impatience or servers < part.usable_servers) and (after > followed).any():
            raise isf.NotApplicableError(
                f"the NumPy engine follows at most {followed:,} customers at node {part.name!r}. "
                "Use the scheme `windows`."
            )
        free = states[rows, services] < 0
        if self.network.blocking[node].any():
            free &= states[rows, self._tickets[node]] == 0
        row, slot = np.nonzero(free & (free.cumsum(axis=1) <= (after - before)[:, None]))
        self._serve(states, rows[row], services.start + slot, node, rng)
        if part.patience and part.has_impatience:
            ranks = servers + np.arange(patience.stop - patience.start)
            row, slot = np.nonzero((before[:, None] <= ranks) & (ranks < after[:, None]))
            states[rows[row], patience.start + slot] = part.patience.sample(np.zeros(len(row)), rng)

    def _vacate(self, states: Array, rows: Array, columns: Array, node: int, rng: Rng) -> None:
        """Take customers off the servers in `columns`, and serve the next in the queue."""
        states[rows, node] -= 1
        waited = states[rows, node] >= self.network.server_counts[node]
        self._serve(states, rows[waited], columns[waited], node, rng)
        self._close_up(
            states, rows[waited], node, np.full(waited.sum(), self._patience[node].start)
        )

    def _close_up(self, states: Array, rows: Array, node: int, columns: Array) -> None:
        """Drop the patience in `columns`, and move those behind it forward."""
        patience = self._patience[node]
        if patience.stop > patience.start:
            clocks = states[rows, patience]
            behind = np.column_stack([clocks[:, 1:], np.full(len(rows), _OFF)])
            ahead = np.arange(patience.start, patience.stop) < columns[:, None]
            states[rows, patience] = np.where(ahead, clocks, behind)

    def _line(self, states: Array, rows: Array, target: int) -> dict[int, Array]:
        """For each node that feeds `target`, its servers' places in the line for it, or 0."""
        return {
            node: states[rows, self._tickets[node]] * (states[rows, self._wants[node]] == target)
            for node in np.flatnonzero(self.network.blocking[:, target]).tolist()
        }

    def _block(self, states: Array, rows: Array, columns: Array, node: int, target: int) -> None:
        last = np.hstack(list(self._line(states, rows, target).values())).max(axis=1)
        slots = columns - self._services[node].start
        states[rows, self._tickets[node].start + slots] = last + 1
        states[rows, self._wants[node].start + slots] = target

    def _unblock(self, states: Array, rows: Array, target: int, rng: Rng) -> None:
        """Give a place that has just been left to the first in line, and so on upstream."""
        line = self._line(states, rows, target)
        for node, places in line.items():
            states[rows, self._tickets[node]] -= places > 0
        for node, places in line.items():
            row, slot = np.nonzero(places == 1)
            if len(row):
                self._join(states, rows[row], target, 1, rng)
                self._vacate(states, rows[row], self._services[node].start + slot, node, rng)
                self._unblock(states, rows[row], node, rng)


def _rows(column: Array, group: slice) -> Array:
    return np.flatnonzero((column >= group.start) & (column < group.stop))


def _mode_rates(source: Source, modes: Array) -> Array:
    """From each of `modes`, the rate to each other mode, and last the rate of arrivals."""
    rates: Array = np.column_stack([source.switching_matrix, np.array(source.rates)])[
        modes.astype(int)
    ]
    return rates


def _pick(weights: Array, rng: Rng) -> Array:
    totals = weights.cumsum(axis=1)
    picks: Array = (totals[:, :-1] <= rng.random((len(weights), 1)) * totals[:, -1:]).sum(axis=1)
    return picks


def _refuse(tilts: Array | None) -> None:
    if tilts is not None and tilts.any():
        raise isf.NotApplicableError(
            "a network can be tilted only if all its laws are of phase type. Use the scheme "
            "`windows`, which needs no moment generating function."
        )
