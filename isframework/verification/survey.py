"""The states that the verifier looks at: those on some paths, and in a jump model those nearby."""

import attrs
import numpy as np

from isframework.base.arrays import Array, Rng
from isframework.chain.graph import OVERFLOW, Graph, cut, explore
from isframework.measures.measure import ChangeOfMeasure
from isframework.questions.problem import Problem
from isframework.simulation.walker import Walker
from isframework.verification.decomposition import Ledger

_MOST_NUMBERS = 1_500_000  # In the states that are kept, times their jumps.
_MOST_STEPS = 400_000
_LONGEST_PATH = 4000


@attrs.frozen(eq=False)
class Survey:
    states: Array
    """States from which a path goes on."""
    visited: Array
    """Those of them that lay on a path, as often as they did."""
    exits: Array
    """States in the overflow set."""
    graph: Graph | None
    overflowed: Array
    """For each path, whether it overflowed."""

    @classmethod
    def of(cls, measure: ChangeOfMeasure, runs: int, rng: Rng, ledger: Ledger | None) -> "Survey":
        """Walk paths on the reference engine, unchecked, and enter their steps in the ledger."""
        problem = measure.problem
        starts = problem.starts[0]
        seen, exits = [starts[~problem.outcomes(starts)[1]]], [starts[:0]]
        overflowed, steps = np.zeros(runs, dtype=bool), 0
        for stride in Walker(measure, runs, rng, checked=False):
            if ledger:
                ledger.add(stride.runs, stride.states, stride.step)
            overflowed[stride.runs] = stride.reached
            exits.append(stride.step.states[stride.reached])
            seen.append(stride.states[:64])
            steps += len(stride.runs)
            if steps * starts.shape[1] > 6 * _MOST_STEPS or len(seen) > _LONGEST_PATH:
                break
        visited = np.concatenate(seen)
        if problem.model.jump_chain() is None:
            visited = thin(visited, _MOST_NUMBERS // visited.shape[1] ** 2, rng)
            return cls(visited, visited, np.concatenate(exits), None, overflowed)

        graph = _graph(problem, visited, rng)
        states = graph.states.astype(np.int64)
        rows, jumps = (graph.successors == OVERFLOW).nonzero()
        exits.append(states[rows] + problem.jump_model.vectors[jumps])
        return cls(states, visited, np.concatenate(exits), graph, overflowed)


def thin(states: Array, most: int, rng: Rng) -> Array:
    """At most this many of the states, the first among them."""
    if len(states) <= most:
        return states
    rows: Array = np.append(0, 1 + rng.choice(len(states) - 1, most - 1, replace=False))
    return states.take(rows, axis=0)


def _graph(problem: Problem, visited: Array, rng: Rng) -> Graph:
    most = max(200, _MOST_NUMBERS // problem.jump_model.vectors.size)
    seeds = np.concatenate([problem.starts[0], thin(visited, most // 2, rng)])
    return explore(problem, cut(problem, problem.level + 10), most, seeds)
