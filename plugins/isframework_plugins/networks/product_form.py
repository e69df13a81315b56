"""The long run of an open Jackson network, in which the queue lengths are independent.

A node's terms are its weights at each length, in units of that at 0.
"""

import math

import numpy as np

import isframework as isf
from isframework import Array
from isframework_plugins.networks import Network, QueueNetwork
from isframework_plugins.networks.parts import is_exponential

SETS = isf.Total, isf.Queue, isf.AnyQueue, isf.AllQueues
"""The sets whose weight the terms give."""
_NEVER = 1e-300  # The load of a node that nobody visits. Zero would need a case of its own.


def is_poisson(network: QueueNetwork) -> bool:
    """Return whether the customers of a `network` come singly, as Poisson processes."""
    return all(
        source.gaps and is_exponential(source.gaps) and source.batch_sizes[0].max() == 1
        for source in network.source
    )


def is_markovian(network: QueueNetwork) -> bool:
    """Return whether a `network` has single Poisson arrivals, exponential services, no patience."""
    return is_poisson(network) and all(
        is_exponential(node.service) and not node.has_impatience for node in network.node
    )


def thresholds_of(event: isf.Overflow, nodes: int) -> Array:
    """Return the length at which each of the `nodes` counts by itself toward an `event`, or inf."""
    rule = event.lowered(nodes)
    assert rule is not None
    return event.thresholds(nodes) if isinstance(event, isf.AllQueues) else rule.longest() + 1


def log_terms(model: Network | QueueNetwork, node: int, length: int = 0) -> Array:
    """Return one `node`'s log weight at each queue length below `length`, or as far as matters."""
    servers, load = model.server_counts[node], max(model.loads[node], _NEVER)
    lengths = np.arange(length or reach(model, node))
    idle = np.log(servers / np.minimum(lengths[1:], servers))  # It is 0 once all are busy.
    terms: Array = lengths * math.log(load) + np.append(0.0, idle.cumsum())
    return terms


def log_tails(model: Network | QueueNetwork, node: int, length: int) -> Array:
    """Return the log of one `node`'s summed weight from each queue length up to `length` on."""
    terms = log_terms(model, node, max(length, int(model.server_counts[node])) + 1)
    terms[-1] -= math.log1p(-model.loads[node])  # From there on they are geometric.
    return np.logaddexp.accumulate(terms[::-1])[::-1][: length + 1]


def reach(model: Network | QueueNetwork, node: int) -> int:
    """Return how many more customers make a `node`'s weight vanish in rounding."""
    return int(model.server_counts[node] - 40 / math.log(max(model.loads[node], _NEVER))) + 2


def convolve(sums: Array, terms: Array, servers: int) -> Array:
    """Return the convolution of `sums` with a node's `terms`, in log scale.

    It takes few passes, because the terms are geometric from `servers` on.
    """
    level = len(sums)
    result = np.full(level, -np.inf)
    head = servers - 1 if servers < level else level
    for length in range(head):
        isf.checkpoint()
        result[length:] = np.logaddexp(result[length:], terms[length] + sums[: level - length])
    if head < level:
        tilt = (terms[head + 1] - terms[head]) * np.arange(level - head)
        tail = terms[head] + tilt + np.logaddexp.accumulate(sums[: level - head] - tilt)
        result[head:] = np.logaddexp(result[head:], tail)
    return result
