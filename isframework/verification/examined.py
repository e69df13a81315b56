"""The states that the verifier looks at: those on some paths, and in a jump model those nearby."""

import attrs
import numpy as np

from isframework.base.arrays import Array, Rng
from isframework.base.budget import checkpoint
from isframework.engines.walker import Walker
from isframework.measures.measure import ChangeOfMeasure
from isframework.measures.subsolution import Subsolution
from isframework.questions.overflow import Overflow
from isframework.questions.problem import Problem
from isframework.solver.graph import OVERFLOW, Graph, cut, explore
from isframework.verification.decomposition import Ledger
from isframework.verification.forms import H_TRANSFORM, Form, possible_forms

_MOST_NUMBERS = 1_500_000  # In the states that are kept, times their jumps.
_MOST_STEPS = 400_000
_LONGEST_PATH = 4000


@attrs.frozen(eq=False)
class Examined:
    states: Array
    """States from which a path goes on."""
    visited: Array
    """Those of them that lay on a path, as often as they did."""
    exits: Array
    """States in the overflow set."""
    graph: Graph | None
    overflowed: Array
    """For each path, whether it overflowed."""
    ledger: Ledger | None
    """With a subsolution, the terms of the form that the measure has, or else of the likeliest."""

    @classmethod
    def of(
        cls, measure: ChangeOfMeasure, subsolution: Subsolution | None, runs: int, rng: Rng
    ) -> "Examined":
        """Walk paths on the reference engine, unchecked, and enter their steps in the ledger."""
        problem, ledgers = measure.problem, []
        if subsolution is not None:
            ledgers = [Ledger(problem, subsolution, form, runs) for form in possible_forms(measure)]
        starts = problem.starts[0]
        seen, exits = [starts[~problem.outcomes(starts)[1]]], [starts[:0]]
        overflowed, steps = np.zeros(runs, dtype=bool), 0
        checkpoint("Walking paths")
        for stride in Walker(measure, runs, rng, checked=False):
            for ledger in ledgers:
                ledger.add(stride.runs, stride.states, stride.step)
            ledgers = ledgers[:1] + [ledger for ledger in ledgers[1:] if ledger.fits]
            overflowed[stride.runs] = stride.reached
            exits.append(stride.step.states[stride.reached])
            seen.append(stride.states[:64])
            steps += len(stride.runs)
            if steps * starts.shape[1] > 6 * _MOST_STEPS or len(seen) > _LONGEST_PATH:
                break
        best = min(ledgers, key=lambda ledger: not ledger.fits, default=None)
        visited = np.concatenate(seen)
        if problem.chain is None or not isinstance(problem.event, Overflow):
            visited = thin(visited, _MOST_NUMBERS // visited.shape[1] ** 2, rng)
            return cls(visited, visited, np.concatenate(exits), None, overflowed, best)

        graph = _graph(problem, visited, rng)
        states = graph.states.astype(np.int64)
        rows, jumps = (graph.successors == OVERFLOW).nonzero()
        exits.append(problem.jump_model.move(states[rows], problem.jump_model.vectors[jumps]))
        return cls(states, visited, np.concatenate(exits), graph, overflowed, best)

    @property
    def form(self) -> Form:
        """The form by which W is judged. If none fits, W is only a guess at the probability."""
        assert self.ledger is not None
        return self.ledger.form if self.ledger.fits or self.graph is None else H_TRANSFORM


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
