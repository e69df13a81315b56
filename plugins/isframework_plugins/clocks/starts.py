"""Where paths begin, and the sets in which they end."""

from typing import NamedTuple

import numpy as np

import isframework as isf
from isframework import Array
from isframework.compiled import inline, uniform
from isframework_plugins.clocks.curves import exponential, time_at, unsigned
from isframework_plugins.clocks.dynamics import arrive, choose, want
from isframework_plugins.clocks.path import RECORD_WORDS, STOPPED, Path, size
from isframework_plugins.clocks.tables import Net, record

EMPTY, LOADED, ARRIVAL, STEADY = range(4)
_TERM = record(i8="threshold", u4="node last")


class Start(NamedTuple):
    """How a path begins. Its sources are as a random instant finds them, unless one has just rung.

    Attributes:
        way: `EMPTY` has nobody. `LOADED` has these `queues`, just after an arrival. `ARRIVAL` is
            the first instant of a busy cycle. `STEADY` is near the steady state: each node is as it
            would be with a server for everybody, but nobody waits.
        queues: The length of each queue.
    """

    way: int
    queues: Array


def start_of(event: isf.Overflow, nodes: int) -> Start:
    """Return where the paths of an `event` on this many `nodes` begin."""
    queues = np.array(event.start_state or [0] * nodes, dtype=np.int64)
    return Start(LOADED if queues.any() else ARRIVAL if event.ask == "overflow" else EMPTY, queues)


@inline
def begin(net: Net, path: Path, start: Start, boosted: bool, stream: Array) -> None:
    """Put a `path` of `net` at a `start`, drawn from `stream`. Its clocks are then all wanted.

    On a `boosted` path, rare choices are made more often, and its weight makes up for that.
    """
    head, rules = path.head[0], net.rules[0]
    for word in range(size(path) - head.used * RECORD_WORDS):
        path.words[word] = 0.0
    head.weight, head.used, head.boosted = 1.0, rules.sources, boosted
    rung = choose(net, path, rules.opening, stream) if LOADED <= start.way <= ARRIVAL else -1
    for source in range(rules.sources):
        opens = rung >= 0 and net.kinds[rung].source == source
        path.records[source].place = STOPPED
        want(path, unsigned(source), rung if opens else choose(net, path, source, stream))
        if not opens:
            _age(net, path, source, stream)
    for node in range(len(path.queues)):
        count, station = start.queues[node], net.stations[node]
        if start.way == ARRIVAL and net.kinds[rung].node == node:
            count = choose(net, path, net.kinds[rung].batch_row, stream)
        left = station.load if start.way == STEADY else 0.0
        while left > 0 and count < station.servers and (left := left - exponential(stream)) > 0:
            count += 1
        arrive(net, path, unsigned(node), count)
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
        total = 0 if term.last else total
    return met >= goal.needed


@inline
def is_within(home: Array, path: Path) -> bool:
    """Return whether no queue of a `path` is above its entry in `home`."""
    within = True
    for node in range(len(home)):
        within &= path.queues[node].length <= home[node]
    return within
