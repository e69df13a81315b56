"""Whether a network has a steady state.

Only a node of unlimited room where nobody gives up can lack one. The traffic equations settle most
cases. Where losses thin its arrivals or a full node holds up its services, its load has no formula,
and is measured with the node kept busy.
"""

import numpy as np

import isframework as isf
from isframework import Array
from isframework_plugins.networks.layout import Layout

_ROUNDS = (100, 200, 400, 800)
_PATHS = 400
_NUMBERS = 20_000
_BACKLOG = 10**8
_STANDARD_ERRORS = 5


def overload(network: Layout) -> str | None:
    """Return a clause on a node of the `network` whose queue grows for ever, if one is found."""
    impatient = np.array([node.has_impatience for node in network.node])
    endless = np.isinf(network.capacities) & ~impatient
    if not endless.any():
        return None
    holds = network.blocking | network.sent_to_full("repeat")
    # A service that is repeated is routed afresh, and so may take another way.
    branching = (np.column_stack([network.routing_matrix, network.exits]) > 0).sum(axis=1) > 1
    diverted = network.sent_to_full("repeat") & branching[:, None]
    least = _least_flows(network, impatient, diverted) / np.array(
        [node.top_rate for node in network.node]
    )
    for index in np.flatnonzero(least >= 1 - 1e-12):
        label, exact = network.node[index].label, np.isclose(least[index], network.loads[index])
        load = f"load {least[index]:.4g}{'' if exact else ' or more'}"
        if endless[index]:
            return f"{label} is unstable, with {load}"
        if len(feeders := np.flatnonzero(holds[:, index] & endless)):
            return f"{network.node[feeders[0]].label} is unstable, behind {label} with {load}"
    for index in np.flatnonzero(
        endless & (holds.any(axis=1) | (network.loads >= 1) | diverted.any())
    ):
        if measured := _measured_overload(network, int(index)):
            why = ", counting the time that full nodes hold it up" * bool(holds[index].any())
            return f"{network.node[index].label} is unstable, with load about {measured:.3g}{why}"
    return None


def _least_flows(network: Layout, impatient: Array, diverted: Array) -> Array:
    """The rate of visits to each node by ways on which nobody can be lost."""
    outside = network.arrival_rates * (np.isinf(network.capacities) & ~impatient)
    routing = network.routing_matrix * ~network.sent_to_full("drop") * ~impatient * ~diverted
    return np.linalg.solve(np.eye(network.nodes) - routing.T, outside)


def _measured_overload(network: Layout, index: int) -> float | None:
    """Customers in over customers out of a node that never idles, if that is surely above 1.

    The other nodes begin empty, which flatters the node, and the stream is a fixed one.
    """
    rng = np.random.default_rng(0)
    firsts, chances = network.starts([_BACKLOG * (node == index) for node in range(network.nodes)])
    paths = int(np.clip(_NUMBERS // firsts.shape[1], 30, _PATHS))
    states = firsts[rng.choice(len(firsts), paths, p=chances)]
    for steps in _ROUNDS:
        entered, left = np.zeros(paths), np.zeros(paths)
        for _ in range(steps):
            try:
                before, states = states[:, index], network.draw(states, None, rng).states
            except isf.NotApplicableError:
                return None
            entered += np.maximum(states[:, index] - before, 0)
            left += np.maximum(before - states[:, index], 0)
        margin = _STANDARD_ERRORS * (entered - left).std() * np.sqrt(paths)
        if entered.sum() + margin < 0.7 * left.sum():
            return None
    return float(entered.sum() / left.sum()) if entered.sum() - margin > left.sum() > 0 else None
