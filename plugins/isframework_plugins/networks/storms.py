"""Whether retries keep a network congested once it is, though it copes while it is not.

Such a storm may begin too seldom for any path to see, and yet last so long that it is the long run.
A fluid test, which errs toward yes, says if there may be one. Paths after an outage then tell.
"""

import math

import attrs
import numpy as np

import isframework as isf
from isframework_plugins.networks.layout import Layout
from isframework_plugins.networks.nodes import Node
from isframework_plugins.networks.parts import MAX_SERVERS
from isframework_plugins.networks.sources import Source

_SATURATED = 0.9
_CROWD = 100
_OUTAGE, _RECOVERY = 2, 30  # In lives of a request whose attempts all fail.
_REQUESTS, _PATHS = 1e6, (4, 200)


def storm_size(network: Layout) -> float:
    """Return about the most requests that a storm holds, or 0 if none can last."""
    return sum(
        source.population or source.customer_rate * life for source, life in _feeders(network)
    )


def recovery_time(network: Layout) -> float:
    """Return the time by which a storm that does not last is over, or 0 if none can last."""
    return _RECOVERY * max((life for _, life in _feeders(network)), default=0.0)


def storm_lasts(network: Layout) -> bool:
    """Return whether the network is still more often congested long after all servers stood."""
    time, rate = recovery_time(network), network.arrival_rates.sum()
    rooms = sum(node.capacity * node.replicas for node in network.node)
    sources = [source for source, _ in _feeders(network)]
    late = sum(s.customer_rate * s.timeout.expectation if s.timeout else rooms for s in sources)
    level = min(rooms, late, storm_size(network), 2e5) / 2
    runs = int(np.clip(_REQUESTS / (rate * time), *_PATHS))
    if runs * rate * time > 100 * _REQUESTS:
        return True
    event, outage = isf.Total(math.ceil(level), ask="at", time=time), time * _OUTAGE / _RECOVERY
    stalled = attrs.evolve(network, node=tuple(_after(outage, time, n) for n in network.node))
    calm, struck = (
        isf.estimate(isf.Problem(model, event), "crude", runs=runs, seed=0, exact_check=False).hits
        / runs
        for model in (network, stalled)
    )
    return bool(struck - calm > 3 * math.sqrt((calm * (1 - calm) + struck * (1 - struck)) / runs))


def _after(outage: float, time: float, node: Node) -> Node:
    """The node with no server during an `outage`, and then its mean number, well past a `time`."""
    servers = max(round(min(node.usable_servers, MAX_SERVERS)), 1)
    return attrs.evolve(node, servers=(0, servers), durations=(outage, 1000 * time))


def _feeders(network: Layout) -> list[tuple[Source, float]]:
    """The sources whose retries might keep a node saturated, each with the life of a request."""
    if not any(source.retries for source in network.source):
        return []
    stays = _stays_when_full(network)
    arrivals, feeders = np.zeros_like(network.class_arrivals), []
    for source, target in zip(network.source, network.source_targets, strict=True):
        wasted, rate = _wasted_share(network, source, stays), source.customer_rate
        attempts = min(source.retries + 1, 1 / max(1 - wasted, 1e-9))
        if source.population and source.think and source.timeout:
            failing = (attempts - 1) * source.timeout.expectation
            rate = source.population / (source.think.expectation + failing)
        arrivals[network.class_of(source.class_), target] += rate * attempts
        feeders += [(source, _life(source, stays))] * bool(source.retries and wasted)
    is_saturated = network.loads_at(network.flows(arrivals, network.routes)).max() >= _SATURATED
    return feeders if is_saturated else []


def _stays_when_full(network: Layout) -> float:
    """The mean time through the network while every node is full, or has `_CROWD` tasks."""
    rooms = np.array(
        [n.capacity * n.replicas if n.capacity < math.inf else _CROWD for n in network.node]
    )
    drains = network.throughputs.clip(1e-300) / network.loads.clip(1e-300)
    return float((rooms / drains)[network.loads > 0].sum())


def _wasted_share(network: Layout, source: Source, stays: float) -> float:
    """The share of a source's attempts that would then fail after they have had some service."""
    routed_to = np.flatnonzero(network.routing_matrix.any(axis=0))
    if any(network.node[to].can_fill or network.node[to].has_impatience for to in routed_to):
        return 1.0
    if source.timeout is None:
        return 0.0
    if np.isinf(network.capacities).any() or not source.timeout.gives("hazard"):
        return 1.0
    return -math.expm1(-source.timeout.hazard(np.array([1.25 * stays]))[0])


def _life(source: Source, stays: float) -> float:
    """The mean time of a request whose attempts all fail."""
    attempt = source.timeout.expectation if source.timeout else stays
    backoffs = (*source.backoffs, *source.backoffs[-1:] * source.retries)[: source.retries]
    return float((source.retries + 1) * attempt + sum(law.expectation for law in backoffs))
