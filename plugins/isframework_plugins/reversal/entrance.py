"""The last state before overflow, drawn by its stationary weight times its rate into overflow.

The product form gives each state a weight, in units of the empty system's.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from isframework import Array, Rng
from isframework.compiled import kernel, new_stream, uniform
from isframework_plugins.networks import Network
from isframework_plugins.networks.product_form import convolve, log_terms, reach


class Entrance(ABC):
    """The law of the last state before overflow."""

    log_mass: float
    """log G: the rate into overflow over the rate at which busy cycles begin."""

    @abstractmethod
    def draw(self, runs: int, rng: Rng) -> Array:
        """Return one state for each of the `runs`, drawn from `rng`."""


class TotalEntrance(Entrance):
    """The states with one customer too few, by Buzen's recursion."""

    def __init__(self, model: Network, level: int) -> None:
        self.terms = np.array([log_terms(model, node, level) for node in range(model.nodes)])
        self.sums = self.terms.copy()  # sums[k, n]: the weight of n customers in nodes 0 to k
        for node in range(1, model.nodes):
            servers = int(model.server_counts[node])
            self.sums[node] = convolve(self.sums[node - 1], self.terms[node], servers)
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
        self.terms = [log_terms(model, j, self.marks[j] + reach(model, j)) for j in range(nodes)]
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
