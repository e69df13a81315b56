"""Whether a network has a steady state.

Only a node of unlimited room where nobody gives up can lack one. The traffic equations settle most
cases. Where losses thin its arrivals or a full node holds up its services, its load has no formula,
and is solved or measured with the node kept busy.
"""

import numpy as np

import isframework as isf
from isframework import Array
from isframework_plugins.networks.layout import Layout

_MOST_STATES = 1000
_ROUNDS = ((50, 0.6), (100, 0.85), (200, 1.0), (600, 1.0))
"""The steps in each round of measuring, and the load below which no further round is needed."""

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
        load = f"{least[index]:.4g}{'' if exact else ' or more'}"
        if endless[index]:
            return f"{label} is unstable, with load {load}"
        if len(feeders := np.flatnonzero(holds[:, index] & endless)):
            return f"{network.node[feeders[0]].label} is unstable, behind {label} with load {load}"
    for index in np.flatnonzero(
        endless & (holds.any(axis=1) | (network.loads >= 1) | diverted.any())
    ):
        if load := _overload_when_busy(network, int(index)):
            why = ", counting the time that full nodes hold it up" * bool(holds[index].any())
            return f"{network.node[index].label} is unstable, with load {load}{why}"
    return None


def _least_flows(network: Layout, impatient: Array, diverted: Array) -> Array:
    """The rate of visits to each node by ways on which nobody can be lost."""
    outside = network.arrival_rates * (np.isinf(network.capacities) & ~impatient)
    routing = network.routing_matrix * ~network.sent_to_full("drop") * ~impatient * ~diverted
    return np.linalg.solve(np.eye(network.nodes) - routing.T, outside)


def _overload_when_busy(network: Layout, index: int) -> str:
    """Customers in over customers out of a node that never idles, if that is 1 or more."""
    starts = network.starts([_BACKLOG * (node == index) for node in range(network.nodes)])
    chain = network.jump_chain() if np.isinf(network.capacities).sum() == 1 else None
    if chain and (solved := _solved_load(chain, index, starts[0][0])) is not None:
        return f"{solved:.4g}" if solved >= 1 - 1e-9 else ""
    try:
        measured = _measured_overload(network, index, *starts)
    except isf.NotApplicableError:
        return ""
    return f"about {measured:.3g}" if measured else ""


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


def _measured_overload(network: Layout, index: int, firsts: Array, chances: Array) -> float | None:
    """The load on some paths from these first states, if it is surely above 1.

    The other nodes begin empty, which flatters the node, and the stream is a fixed one.
    """
    rng = np.random.default_rng(0)
    paths = int(np.clip(_NUMBERS // firsts.shape[1], 30, _PATHS))
    states = firsts[rng.choice(len(firsts), paths, p=chances)]
    for steps, safe in _ROUNDS:
        entered, left = np.zeros(paths), np.zeros(paths)
        for _ in range(steps):
            isf.checkpoint()
            before, states = states[:, index], network.draw(states, None, rng).states
            entered += np.maximum(states[:, index] - before, 0)
            left += np.maximum(before - states[:, index], 0)
        margin = _STANDARD_ERRORS * (entered - left).std() * np.sqrt(paths)
        if entered.sum() + margin < safe * left.sum():
            return None
    return float(entered.sum() / left.sum()) if entered.sum() - margin > left.sum() > 0 else None
