"""The last state before overflow, drawn by its stationary weight times its rate into overflow.

The product form gives each state a weight, in units of the empty system's.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from isframework import Array, Rng
from isframework.compiled import kernel, new_stream, uniform
from isframework_plugins.networks import Network

_NEVER = 1e-300  # The load of a node that nobody visits. Zero would need a case of its own.


def log_terms(model: Network, node: int, length: int = 0) -> Array:
    """One node's log weight at each queue length below `length`, or as far as it matters."""
    servers, load = model.server_counts[node], max(model.loads[node], _NEVER)
    lengths = np.arange(1, length or _reach(model, node))
    factors = math.log(load) + np.log(servers / np.minimum(lengths, servers))
    return np.concatenate([[0.0], factors.cumsum()])


class Entrance(ABC):
    log_mass: float
    """log G: the rate into overflow over the rate at which busy cycles begin."""

    @abstractmethod
    def draw(self, runs: int, rng: Rng) -> Array:
        """One state a run."""


class TotalEntrance(Entrance):
    """The states with one customer too few, by Buzen's recursion."""

    def __init__(self, model: Network, level: int) -> None:
        self.terms = np.array([log_terms(model, node, level) for node in range(model.nodes)])
        self.sums = self.terms.copy()  # sums[k, n]: the weight of n customers in nodes 0 to k
        for node in range(1, model.nodes):
            servers = int(model.server_counts[node])
            self.sums[node] = _convolve(self.sums[node - 1], self.terms[node], servers)
        self.log_mass = float(self.sums[-1, -1])

    def draw(self, runs: int, rng: Rng) -> Array:
        states = np.empty((runs, len(self.terms)), dtype=np.int32)
        _share_out(self.terms, self.sums, states, new_stream(rng))
        return states


class ThresholdEntrance(Entrance):
    """The states from which one more customer at some node is an overflow.

    That node is one short of its threshold. The others are below theirs, or with `every` at or
    above. Less the customer who is about to move, they are independent.
    """

    def __init__(self, model: Network, thresholds: Array, every: bool) -> None:
        nodes = model.nodes
        watched = np.flatnonzero(np.isfinite(thresholds) & (thresholds > 0))
        self.marks = np.where(np.isfinite(thresholds), thresholds, 0).astype(int)
        self.terms = [log_terms(model, j, self.marks[j] + _reach(model, j)) for j in range(nodes)]
        # allowed[j][1] is for a node that the customer leaves, and allowed[j][0] for any other.
        self.allowed = [
            [slice(mark, None) if every or not mark else slice(0, mark - left) for left in (0, 1)]
            for mark in self.marks
        ]
        masses = np.array(
            [
                [np.logaddexp.reduce(terms[part]) for part in parts]
                for terms, parts in zip(self.terms, self.allowed, strict=True)
            ]
        )

        flows = np.vstack([model.throughputs[:, None] * model.routing_matrix, model.arrival_rates])
        np.fill_diagonal(flows, 0.0)
        self.moves = [(i, k) for k in watched for i in np.flatnonzero(flows[:, k])]
        logs = []
        for source, target in self.moves:
            parts = np.where(np.arange(nodes) == source, masses[:, 1], masses[:, 0])
            parts[target] = self.terms[target][self.marks[target] - 1]
            logs.append(parts.sum() + math.log(flows[source, target] / model.arrival_rates.sum()))
        self.log_mass = float(np.logaddexp.reduce(logs))
        self.shares = np.exp(np.array(logs) - self.log_mass)

    def draw(self, runs: int, rng: Rng) -> Array:
        sources, targets = np.array(self.moves)[rng.choice(len(self.moves), runs, p=self.shares)].T
        states = np.empty((runs, len(self.terms)), dtype=np.int32)
        for node, terms in enumerate(self.terms):
            for left, part in enumerate(self.allowed[node]):
                if len(rows := np.flatnonzero((sources == node) == left)):
                    weights = np.exp(terms[part] - terms[part].max()).cumsum()
                    lengths = weights.searchsorted(rng.random(len(rows)) * weights[-1])
                    states[rows, node] = part.start + lengths + left
        states[np.arange(runs), targets] = self.marks[targets] - 1
        return states


def _reach(model: Network, node: int) -> int:
    """How many more customers make a node's weight vanish in rounding."""
    return int(model.server_counts[node] - 40 / math.log(max(model.loads[node], _NEVER))) + 2


def _convolve(sums: Array, terms: Array, servers: int) -> Array:
    """The convolution in log scale, in few passes: the terms are geometric from `servers` on."""
    level = len(sums)
    result = np.full(level, -np.inf)
    head = servers - 1 if servers < level else level
    for length in range(head):
        result[length:] = np.logaddexp(result[length:], terms[length] + sums[: level - length])
    if head < level:
        tilt = (terms[head + 1] - terms[head]) * np.arange(level - head)
        tail = terms[head] + tilt + np.logaddexp.accumulate(sums[: level - head] - tilt)
        result[head:] = np.logaddexp(result[head:], tail)
    return result


@kernel
def _share_out(terms: Array, sums: Array, states: Array, stream: Array) -> None:
    nodes, level = terms.shape
    for run in range(len(states)):
        left = level - 1
        for node in range(nodes - 1, 0, -1):
            point, length = uniform(stream), 0
            while length < left:
                log_share = terms[node, length] + sums[node - 1, left - length] - sums[node, left]
                point -= math.exp(log_share)
                if point < 0:
                    break
                length += 1
            states[run, node] = length
            left -= length
        states[run, 0] = left
