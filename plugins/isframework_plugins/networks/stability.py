"""Whether a network has a steady state.

Only a node of unlimited room where nobody gives up can lack one. The traffic equations settle most
cases. Where losses thin its arrivals or a full node holds up its services, its load has no formula,
and is solved with the node kept busy if that chain is small. Otherwise the samplers see it grow.
"""

import numpy as np

import isframework as isf
from isframework import Array
from isframework_plugins.networks.layout import Layout

_MOST_STATES = 1000
_BACKLOG = 10**8


def overload(network: Layout) -> str | None:
    """Return a clause on a node of the `network` whose queue grows for ever, if one is found."""
    # The load of any other node is eased by those who give up, by helpers or by a hedge.
    is_eased = np.array(
        [node.has_impatience or bool(node.hedge or node.helped_by) for node in network.node]
    )
    is_eased |= [
        1 < node.replicas > node.needed and node.dispatch == "all" and node.stragglers == "remove"
        for node in network.node
    ]
    endless = ~np.array([node.can_fill for node in network.node]) & ~is_eased
    if not endless.any():
        return None
    holds = network.blocking | network.sent_to_full("repeat")
    # A service that is repeated is routed afresh, and so may take another way.
    branching = (np.column_stack([network.routing_matrix, network.exits]) > 0).sum(axis=1) > 1
    diverted = network.sent_to_full("repeat") & branching[:, None]
    for is_storm in (False, True):
        least = _least_loads(network, diverted, is_storm) * ~is_eased
        for index in np.flatnonzero(least >= 1 - 1e-12):
            label, exact = network.node[index].label, np.isclose(least[index], network.loads[index])
            load = f"{least[index]:.4g}{'' if exact else ' or more'}"
            if endless[index] and is_storm:
                return (
                    f"once every attempt times out, {label} has the load {least[index]:.4g} and "
                    'never recovers. Ask for the "mean-time" to that storm, or use cancel = true'
                )
            if endless[index]:
                return f"{label} is unstable, with load {load}"
            if len(feeders := np.flatnonzero(holds[:, index] & endless)) and not is_storm:
                return (
                    f"{network.node[feeders[0]].label} is unstable, behind {label} with load {load}"
                )
    for index in np.flatnonzero(
        endless & (holds.any(axis=1) | (network.loads >= 1) | diverted.any())
    ):
        if load := _overload_when_busy(network, int(index)):
            why = ", counting the time that full nodes hold it up" * bool(holds[index].any())
            return f"{network.node[index].label} is unstable, with load {load}{why}"
    return None


def _least_loads(network: Layout, diverted: Array, is_storm: bool) -> Array:
    """The loads by ways on which nobody can be lost. In a storm, every attempt times out."""
    arrivals = np.zeros_like(network.class_arrivals)
    for source, target in zip(network.source, network.source_targets, strict=True):
        attempts = 1 + source.retries * (is_storm and source.timeout is not None)
        rate = 0.0 if source.population else source.customer_rate
        if source.population and source.think and source.timeout and is_storm:
            backoffs = (*source.backoffs, *source.backoffs[-1:] * attempts)[: attempts - 1]
            cycle = sum(
                law.expectation for law in (source.think, *backoffs, *[source.timeout] * attempts)
            )
            rate = source.population / cycle
        arrivals[network.class_of(source.class_), target] += rate * attempts * (not source.cancel)
    loses = np.array([node.has_impatience or node.avoid_down for node in network.node])
    arrivals *= ~np.array([node.can_fill for node in network.node]) & ~loses
    routes = network.routes * ~network.sent_to_full("drop") * ~loses * ~diverted
    return network.loads_at(network.flows(arrivals, routes))


def _overload_when_busy(network: Layout, index: int) -> str:
    """Customers in over customers out of a node that never idles, if a small chain says over 1."""
    if np.isinf(network.capacities).sum() != 1 or (chain := network.jump_chain()) is None:
        return ""
    starts = chain.starts([_BACKLOG * (node == index) for node in range(network.nodes)])
    solved = _solved_load(chain, index, starts[0][0]) or 0.0
    return f"{solved:.4g}" if solved >= 1 - 1e-9 else ""


def _solved_load(chain: isf.JumpModel, index: int, start: Array) -> float | None:
    """The load from the steady state of all other coordinates, or None if they have many states."""
    rows, done = {tuple(start.tolist()): 0}, 0
    laws, growths, successors = [], [], []
    while done < len(rows):
        if len(rows) > _MOST_STATES:
            return None
        states, done = np.array(list(rows)[done:]), len(rows)
        laws.append(law := chain.probabilities(states))
        targets = np.where(law[:, :, None] > 0, chain.targets(states), states[:, None])
        growths.append(targets[:, :, index] - _BACKLOG)
        targets[:, :, index] = _BACKLOG
        flat = map(tuple, targets.reshape(-1, len(start)).tolist())
        successors += [rows.setdefault(target, len(rows)) for target in flat]
    law, growth, balance = np.vstack(laws), np.vstack(growths), -np.eye(done)
    origins = np.repeat(range(done), law.shape[1])
    np.add.at(balance, (np.array(successors), origins), law.ravel())
    balance[0] = 1
    flows = np.linalg.solve(balance, np.eye(1, done)[0])[:, None] * law * growth
    return float(flows[growth > 0].sum() / -flows[growth < 0].sum())
