"""The loss of one pool of servers, where it has a formula."""

import math

import attrs
import numpy as np

import isframework as isf
from isframework.laws import Deterministic
from isframework_plugins.formula import Formula
from isframework_plugins.networks import QueueNetwork, plain_network
from isframework_plugins.networks.parts import is_exponential
from isframework_plugins.networks.product_form import is_poisson


@attrs.frozen
class ErlangLoss(isf.Scheme):
    """Gives the loss of a pool with no room to wait, or with a fixed limit on the wait, at once.

    Example:
        >>> model = {"kind": "tandem", "arrival": 1, "service": [2], "capacity": [1]}
        >>> round(float(isf.estimate({"model": model, "event": {"kind": "loss"}}, "erlang")), 6)
        0.333333
    """

    name = "erlang"
    citation = "Erlang (1917); Barrer (1957), Queuing with Impatient Customers and Ordered Service"

    def answers_whole(self, problem: isf.Problem) -> bool:
        return True

    def objection(self, problem: isf.Problem) -> str | None:
        event, network = problem.event, plain_network(problem)
        if not (isinstance(event, isf.Loss) and network and network.nodes == 1):
            return "it needs the loss of a lone node"
        if network.routing_matrix.any() or not is_poisson(network):
            return "it needs single Poisson arrivals, and no feedback"
        node = network.node[0]
        if node.capacity == node.servers < math.inf and event.cause in (None, "full"):
            return None
        is_limited = isinstance(node.patience, Deterministic) and node.capacity > node.servers
        if is_limited and node.capacity == math.inf and is_exponential(node.service):
            return None if event.cause in (None, "abandoned") else "that cause loses nobody"
        return "it needs no room to wait, or else exponential services and a fixed patience"

    def claim(self, problem: isf.Problem) -> isf.Claim:
        return isf.Claim.BOUNDED

    def build(self, problem: isf.Problem) -> isf.Sampler:
        network = plain_network(problem)
        assert network is not None
        return Formula(_log_loss(network), 1e-8)


def _log_loss(network: QueueNetwork) -> float:
    node, rate = network.node[0], sum(source.arrival_rate for source in network.source)
    load = rate * node.law.expectation
    # The chance of fewer busy servers than all, over that of all with nobody waiting.
    log_free = np.logaddexp.reduce(np.log(np.arange(node.servers, 0, -1) / load).cumsum())
    if node.capacity == node.servers or node.patience is None:
        return -float(np.logaddexp(0, log_free))
    served = node.top_rate * node.patience.expectation
    surplus = float(served * (1 - load / node.servers))
    # On the same scale, an offered wait below the patience, and one above it, which is lost.
    spread = -math.expm1(-abs(surplus)) / abs(surplus) if surplus else 1.0
    log_waits = math.log(served * spread or 1e-300) + max(-surplus, 0)
    return -surplus - float(np.logaddexp(log_free, np.logaddexp(log_waits, -surplus)))


@isf.hookimpl
def register_schemes() -> list[type[isf.Scheme]]:
    return [ErlangLoss]
