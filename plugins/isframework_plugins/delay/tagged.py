"""The exact delay of a tagged customer, where arrivals are Poisson and services exponential."""

import math

import attrs
import numpy as np

import isframework as isf
from isframework import Array
from isframework_plugins.formula import Formula
from isframework_plugins.networks import QueueNetwork, plain_network
from isframework_plugins.networks.product_form import is_markovian, log_tails, log_terms

_MOST_TERMS = 5_000_000
_ROUNDING = 1e-8


@attrs.frozen
class Tagged(isf.Scheme):
    """Works a delay out exactly, so that every run gives the answer itself.

    It takes one M/M/c/K node, the wait at any node of a Jackson network with no capacities, and the
    stay in such a network if nobody can be overtaken on the way.

    Example:
        >>> model = {"kind": "tandem", "arrival": 1, "service": [2]}
        >>> problem = {"model": model, "event": {"kind": "delay", "time": 30}}
        >>> round(isf.estimate(problem, "tagged").log10_value * np.log(10).item(), 6)
        -30.0
    """

    citation = (
        "Walrand and Varaiya (1980), Sojourn Times and the Overtaking Condition in Jacksonian "
        "Networks; Schassberger and Daduna (1987), Sojourn Times in Queuing Networks with "
        "Multiserver Modes"
    )

    def answers_whole(self, problem: isf.Problem) -> bool:
        return True

    def objection(self, problem: isf.Problem) -> str | None:
        event = problem.event
        if not isinstance(event, isf.Delay) or (network := plain_network(problem)) is None:
            return "it needs a delay in a built-in network"
        if not is_markovian(network):
            return "it needs single Poisson arrivals, exponential services and no patience"
        if np.isfinite(network.capacities).any():
            terms = network.capacities[0] + 2 * network.node[0].top_rate * event.time
            is_alone = network.nodes == 1 and not network.routing_matrix.any()
            return (
                None if is_alone and terms < _MOST_TERMS else "a capacity needs a lone, small node"
            )
        return None if event.part or _is_overtake_free(network) else "customers can overtake"

    def claim(self, problem: isf.Problem) -> isf.Claim:
        return isf.Claim.BOUNDED

    def build(self, problem: isf.Problem) -> isf.Sampler:
        network, event = plain_network(problem), problem.event
        assert network is not None
        assert isinstance(event, isf.Delay)
        return Formula(_log_delay(network, event), _ROUNDING)


def _log_delay(network: QueueNetwork, event: isf.Delay) -> float:
    if np.isfinite(network.capacities).any():
        return _lone_node(network, event)
    logs, rates = _waits(network)
    if event.part:
        return float(logs[event.node] - rates[event.node] * event.time)
    return _log_tail(*_stay(network, np.exp(logs), rates), event.time)


def _is_overtake_free(network: QueueNetwork) -> bool:
    """Whether one route at most joins two nodes, and only its ends have several servers."""
    links = (network.routing_matrix > 0).astype(float)
    routes = longer = np.eye(network.nodes)
    for _ in range(network.nodes):
        longer = (longer @ links).clip(max=2)
        routes = routes + longer
    is_inner = links.any(axis=0) & links.any(axis=1)
    return bool(routes.max() <= 1 and (network.server_counts[is_inner] == 1).all())


def _waits(network: QueueNetwork) -> tuple[Array, Array]:
    """At each node, the log chance of a wait (Erlang C), and the rate at which a wait ends."""
    tails = [log_tails(network, node, int(c)) for node, c in enumerate(network.server_counts)]
    logs = [tail[-1] - tail[0] for tail in tails]
    return np.array(logs), network.throughputs * (1 / network.loads - 1)


def _stay(network: QueueNetwork, waiting: Array, rates: Array) -> tuple[Array, Array, Array]:
    """The stay in phases, a wait and a service at each node: the entry, the moves and the rates."""
    services = np.array([1 / node.law.expectation for node in network.node])
    joining = np.hstack([np.diag(waiting), np.diag(1 - waiting)])
    served = np.hstack([np.zeros_like(network.routing_matrix), np.diag(rates)])
    moves = np.vstack([served, services[:, None] * network.routing_matrix @ joining])
    entry = network.arrival_rates / network.arrival_rates.sum() @ joining
    return entry, moves, np.append(rates, services)


def _log_tail(entry: Array, moves: Array, rates: Array, time: float) -> float:
    """log P(X > time) of a phase-type X whose moves form no cycle. No step subtracts."""
    slowest, halvings = rates.min(), max(math.ceil(math.log2(rates.max() * time + 1)), 0) + 8
    step, fastest = time / 2**halvings, rates.max()
    term = power = np.eye(len(rates))
    for order in range(1, len(rates) + 8):
        term = term @ (moves + np.diag(fastest - rates)) * (step / order)
        power = power + term
    power *= math.exp((slowest - fastest) * step)
    for halving in range(halvings):
        np.fill_diagonal(power, np.exp((slowest - rates) * step * 2**halving))
        power = power @ power
    return math.log(entry @ power.sum(axis=1)) - float(slowest) * time


def _lone_node(network: QueueNetwork, event: isf.Delay) -> float:
    """The log answer at M/M/c/K, by the number of services that c busy servers would finish."""
    from scipy import special

    servers, capacity = int(network.server_counts[0]), int(network.capacities[0])
    found = log_terms(network, 0, capacity)
    found -= np.logaddexp.reduce(found)
    mean = network.node[0].top_rate * event.time
    counts = np.arange(capacity + int(mean + 40 * math.sqrt(mean)) + 50)
    ahead = np.full(len(counts) + 1, -np.inf)  # The services that must end before one's own begins.
    ahead[0], ahead[1 : capacity - servers + 1] = (
        np.logaddexp.reduce(found[:servers]),
        found[servers:],
    )
    present = np.logaddexp.accumulate(ahead[::-1])[::-1][1:]
    if not event.part:
        missed = math.log1p(-1 / servers) * counts if servers > 1 else None
        own = (
            ahead[:-1] if missed is None else missed + np.logaddexp.accumulate(ahead[:-1] - missed)
        )
        present = np.logaddexp(present, own)
    chances = special.xlogy(counts, mean) - mean - special.gammaln(counts + 1)
    return float(np.logaddexp.reduce(chances + present))
