"""Where paths begin, and the sets in which they end."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

import isframework as isf
from isframework import Array
from isframework.compiled import inline, kernel, uniform
from isframework_plugins.clocks.curves import exponential, time_at
from isframework_plugins.clocks.dynamics import arrive, choose, want
from isframework_plugins.clocks.path import STOPPED, Path
from isframework_plugins.clocks.tables import SOURCE, Net, record

GIVEN, ARRIVAL, STEADY = range(3)
_TERM = record(i8="threshold", u4="node last")


class Start(NamedTuple):
    """How a path begins.

    Attributes:
        way: `GIVEN` has these `queues`, and every clock is new. `ARRIVAL` is the first instant of
            a busy cycle. `STEADY` is as near to the steady state as can be drawn directly: each node
            is as it would be with a server for everybody, but nobody waits.
        queues: The length of each queue.
        kinds: For each source, the kind of its clock, or −1 to draw its mode as time finds it.
    """

    way: int
    queues: Array
    kinds: Array


def start_at(
    net: Net, way: int, queues: Sequence[int] = (), modes: Sequence[int] | None = None
) -> Start:
    """Return a `Start` for `net` in some `way`, with any `queues` and each source's `modes`."""
    sources = net.kinds["source"][net.kinds["role"] == SOURCE]
    firsts = np.unique(sources, return_index=True)[1]
    lengths = np.zeros(len(net.stations), dtype=np.int64)
    lengths[: len(queues)] = queues
    return Start(way, lengths, np.full(len(firsts), -1) if modes is None else firsts + modes)


@kernel
def begin(net: Net, path: Path, start: Start, stream: Array) -> None:
    """Put a `path` of `net` at a `start`, drawn from `stream`. Its clocks are then all wanted."""
    for word in range(len(path.words) - len(path.records) * (path.records.itemsize // 8)):
        path.words[word] = 0.0
    head, rules = path.head[0], net.rules[0]
    head.weight, head.used = 1.0, rules.sources
    first = choose(net, path, rules.opening, stream) if start.way == ARRIVAL else -1
    for source in range(rules.sources):
        opens = first >= 0 and net.kinds[first].source == source
        kind = first if opens else start.kinds[source]
        path.records[source].place = STOPPED
        want(path, source, kind if kind >= 0 else choose(net, path, source, stream))
        if start.way != GIVEN and not opens:
            _age(net, path, source, stream)
    for node in range(len(path.queues)):
        count, station = start.queues[node], net.stations[node]
        if first >= 0 and net.kinds[first].node == node:
            count = choose(net, path, net.kinds[first].batch_row, stream)
        left = station.load if start.way == STEADY else 0.0
        while left > 0 and count < station.servers and (left := left - exponential(stream)) > 0:
            count += 1
        arrive(net, path, node, count)
    for customer in range(rules.sources, head.used if start.way == STEADY else 0):
        _age(net, path, customer, stream)


@inline
def _age(net: Net, path: Path, clock: int, stream: Array) -> None:
    """Give a clock the age at which a random instant finds it."""
    entry = path.records[clock]
    curve = net.kinds[entry.kind].curve
    if curve >= 0:
        entry.start -= uniform(stream) * time_at(net.curves, curve + 1, exponential(stream))
        entry.born = entry.start


class Goal(NamedTuple):
    """A `StopRule` whose cost is in proportion to the nodes.

    Attributes:
        terms: The `node` of each term of each sum. The `last` term of a sum has its `threshold`.
        needed: The set is reached when this many sums are met.
        home: As in the rule.
    """

    terms: Array
    needed: int
    home: Array


def goal_of(rule: isf.StopRule) -> Goal:
    """Return a stopping `rule` as a `Goal`."""
    sums, nodes = rule.counted.nonzero()
    terms = np.zeros(len(nodes), dtype=_TERM)
    terms["node"], terms["threshold"] = nodes, rule.thresholds[sums]
    terms["last"] = np.diff(sums, append=-1) != 0
    return Goal(terms, int(rule.needed), np.array(rule.home, dtype=np.int64))


@inline
def is_reached(goal: Goal, path: Path) -> bool:
    """Return whether a `path` is in the set of a `goal`."""
    met = total = 0
    for index in range(len(goal.terms)):
        term = goal.terms[index]
        total += path.queues[term.node].length
        met += term.last & (total >= term.threshold)
        total *= 1 - np.int64(term.last)  # type: ignore[assignment]
    return met >= goal.needed


@inline
def is_within(home: Array, path: Path) -> bool:
    """Return whether no queue of a `path` is above its entry in `home`."""
    within = True
    for node in range(len(home)):
        within &= path.queues[node].length <= home[node]
    return within
