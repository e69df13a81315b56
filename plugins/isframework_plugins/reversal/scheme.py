"""Start at the edge of overflow, run the reversed network, and score if it empties first."""

import math
from typing import NamedTuple

import attrs
import numpy as np

import isframework as isf
from isframework import Array, Rng
from isframework.compiled import alias_table, kernel, new_stream, pick, scratch, uniform
from isframework_plugins.networks import Network
from isframework_plugins.networks.product_form import SETS, log_tails, thresholds_of
from isframework_plugins.reversal.entrance import Entrance, ThresholdEntrance, TotalEntrance

_RAREST_EMPTY = 1e-7


@attrs.frozen
class Reversal(isf.Scheme):
    """Runs a Jackson network backward from overflow. Every hit has the same weight.

    Example:
        >>> isf.estimate("example:feedback", "reversal", rel_error=0.05, seed=1).status
        'ok'
    """

    citation = 'after Blanchet (2011), "Optimal Sampling of Overflow Paths in Jackson Networks"'

    def answers_whole(self, problem: isf.Problem) -> bool:
        """It cannot serve as the rare part of another question, so it sees the question itself."""
        return True

    def objection(self, problem: isf.Problem) -> str | None:
        model, event = problem.model, problem.event
        if not (isinstance(model, Network) and model.is_as_built):
            return "it needs the tandem or jackson model"
        if np.isfinite(model.limits).any():
            return "it needs unlimited room at every node"
        if not isf.is_stock(event, *SETS):
            return "it needs the total, queue, any or all event"
        if problem.overflow.ask != "overflow":
            return "it answers only whether a busy cycle overflows"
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
        if not isf.is_stock(self, Reversal):
            return isf.Claim.NONE
        return isf.Claim.BOUNDED if isinstance(problem.event, isf.Total) else isf.Claim.EFFICIENT

    def build(self, problem: isf.Problem) -> isf.Sampler:
        model, event, rule = problem.model, problem.overflow, problem.functional.rule
        assert isinstance(model, Network)
        assert rule is not None
        if isinstance(event, isf.Total):
            return ReversedNetwork(model, TotalEntrance(model, event.level), rule)
        thresholds, every = thresholds_of(event, model.nodes), isinstance(event, isf.AllQueues)
        return ReversedNetwork(model, ThresholdEntrance(model, thresholds, every), rule)


class _Moves(NamedTuple):
    """The reversed network. The last row of each but `servers` is for the outside."""

    keep: Array
    other: Array
    rates: Array
    servers: Array


class _Target(NamedTuple):
    """It holds when `needed` nodes are at their `thresholds`, or the total is at `level`."""

    thresholds: Array
    needed: int
    level: int

    @classmethod
    def of(cls, rule: isf.StopRule) -> "_Target":
        """A rule of the four sets, in a form that a step checks in one pass over the nodes."""
        thresholds = np.full(len(rule.home), np.inf)
        if rule.counted.sum() > len(rule.counted):
            return cls(thresholds, 1, int(rule.thresholds[0]))
        thresholds[rule.counted.argmax(axis=1)] = rule.thresholds
        return cls(thresholds, rule.needed, 2**62)


class ReversedNetwork(isf.Sampler):
    """Runs a `model` backward from an `entrance`. A run fails if it meets the `rule`'s target."""

    engine = "direct"
    chunk_seconds = 0.02

    def __init__(self, model: Network, entrance: Entrance, rule: isf.StopRule) -> None:
        # Row j holds the flows into node j, which now run out of it. The last is the outside's.
        onward = np.column_stack([model.routing_matrix, model.exits]) * model.throughputs[:, None]
        flows = np.vstack([onward, [*model.arrival_rates, 0.0]]).T
        flows[~flows.any(axis=1), -1] = 1.0
        routes = alias_table(flows / flows.sum(axis=1)[:, None])
        rates = np.array([*model.service, model.arrival_rates.sum()])
        self.entrance, self.step_cost = entrance, 15e-9 + 1e-9 * model.nodes
        self.moves, self.target = _Moves(*routes, rates, model.server_counts), _Target.of(rule)

    def sample(self, runs: int, rng: Rng, halt: Array) -> isf.Batch:
        states = self.entrance.draw(runs, rng)
        sums = scratch(states.shape[1])
        steps = _walk(states, self.moves, self.target, sums, new_stream(rng), halt)
        return isf.Batch(np.where(states.any(axis=1), -np.inf, self.entrance.log_mass), steps)


def _log_empty(model: Network) -> float:
    return -sum(float(log_tails(model, node, 0)[0]) for node in range(model.nodes))


@kernel
def _walk(
    states: Array, moves: _Moves, overflow: _Target, sums: Array, stream: Array, halt: Array
) -> int:
    (keep, other, rates, servers), (thresholds, needed, level) = moves, overflow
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
