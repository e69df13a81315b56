"""Start at the edge of overflow, run the reversed network, and score if it empties first."""

import math

import attrs
import numpy as np

import isframework as isf
from isframework import Array, Rng
from isframework.compiled import alias_table, kernel, new_stream, pick, scratch, uniform
from isframework_plugins.networks import Network
from isframework_plugins.reversal.entrance import (
    Entrance,
    ThresholdEntrance,
    TotalEntrance,
    log_terms,
)

_RAREST_EMPTY = 1e-7


@attrs.frozen
class Reversal(isf.Scheme):
    """Runs a Jackson network backward from overflow. Every hit has the same weight."""

    citation = "after Blanchet (2013)"

    def objection(self, problem: isf.Problem) -> str | None:
        model, event = problem.model, problem.event
        if not (isinstance(model, Network) and model.is_as_built):
            return "it needs the tandem or jackson model"
        if np.isfinite(model.limits).any():
            return "it needs unlimited room at every node"
        kinds = isf.Total, isf.Queue, isf.AnyQueue, isf.AllQueues
        if not any(isf.is_stock(event, kind) for kind in kinds):
            return "it needs the total, queue, any or all event"
        if problem.overflow.until != "empty" or problem.course:
            return "it needs paths that end when the system empties"
        if not np.array_equal(problem.starts[0], model.starts(None)[0]):
            return "it needs the default start, just after an arrival to the empty system"
        if instability := model.instability():
            return instability
        if model.loads.max() > 1 - 1e-5 or _log_empty(model) < math.log(_RAREST_EMPTY):
            return "the network is so rarely empty that paths would not end"
        return None

    def claim(self, problem: isf.Problem) -> isf.Claim:
        return isf.Claim.BOUNDED if isinstance(problem.event, isf.Total) else isf.Claim.EFFICIENT

    def build(self, problem: isf.Problem) -> isf.Sampler:
        model, event = problem.model, problem.overflow
        assert isinstance(model, Network)
        thresholds = np.full(model.nodes, np.inf)
        if isinstance(event, isf.Total):
            entrance = TotalEntrance(model, event.level)
            return ReversedNetwork(model, entrance, thresholds, 1, event.level)
        every = isinstance(event, isf.AllQueues)
        thresholds = (
            event.thresholds(model.nodes)
            if isinstance(event, isf.AllQueues)
            else event.longest(model.nodes) + 1
        )
        edge = ThresholdEntrance(model, thresholds, every)
        return ReversedNetwork(model, edge, thresholds, model.nodes if every else 1, 2**62)


class ReversedNetwork(isf.Sampler):
    """A run fails when `needed` nodes are at their thresholds, or the total is at `level`."""

    engine = "direct"
    chunk_seconds = 0.02

    def __init__(
        self, model: Network, entrance: Entrance, thresholds: Array, needed: int, level: int
    ) -> None:
        # Row j holds the flows into node j, which now run out of it. The last is the outside's.
        onward = np.column_stack([model.routing_matrix, model.exits]) * model.throughputs[:, None]
        flows = np.vstack([onward, [*model.arrival_rates, 0.0]]).T
        flows[~flows.any(axis=1), -1] = 1.0
        routes = alias_table(flows / flows.sum(axis=1)[:, None])
        rates = np.array([*model.service, model.arrival_rates.sum()])
        self.entrance, self.step_cost = entrance, 15e-9 + 1e-9 * model.nodes
        self.arguments = *routes, rates, model.server_counts, thresholds, needed, level

    def sample(self, runs: int, rng: Rng, halt: Array) -> isf.Batch:
        states = self.entrance.draw(runs, rng)
        sums = scratch(states.shape[1])
        steps = _walk(states, *self.arguments, sums, new_stream(rng), halt)
        return isf.Batch(np.where(states.any(axis=1), -np.inf, self.entrance.log_mass), steps)


def _log_empty(model: Network) -> float:
    return -sum(float(np.logaddexp.reduce(log_terms(model, j))) for j in range(model.nodes))


@kernel
def _walk(
    states: Array,
    keep: Array,
    other: Array,
    rates: Array,
    servers: Array,
    thresholds: Array,
    needed: int,
    level: int,
    sums: Array,
    stream: Array,
    halt: Array,
) -> int:
    nodes, steps = len(servers), 0
    for run in range(len(states)):
        state = states[run]
        while not halt[0]:
            population, full, total = 0, 0, 0.0
            for node in range(nodes):
                population += state[node]
                full += state[node] >= thresholds[node]
                total += rates[node] * min(state[node], servers[node])
                sums[node] = total
            if population == 0 or population >= level or full >= needed:
                break
            point, source = uniform(stream) * (total + rates[nodes]), 0
            for node in range(nodes):
                source += sums[node] <= point
            target = pick(keep, other, source, stream)
            if source < nodes:
                state[source] -= 1
            if target < nodes:
                state[target] += 1
            steps += 1
    return steps
