"""The constant tilt of any jump model: that of the last leg of its most likely path.

On a tandem this is the swap of rates. On a Jackson network it is the tilt of Frater, Lennon and
Anderson (1991).
"""

import attrs
import numpy as np

import isframework as isf
from isframework import Array

_MOST_NODES, _MOST_MODES = 10, 200


def objection(problem: isf.Problem) -> str | None:
    """Return why no tilt can be derived for a `problem` on a jump model, or None."""
    model = problem.jump_model
    if model.nodes > _MOST_NODES or model.mode_count(np.full(model.nodes, 1e6)) > _MOST_MODES:
        return f"its default takes up to {_MOST_NODES} nodes and {_MOST_MODES} modes; give `rates`"
    return model.overload()


@attrs.frozen(eq=False)
class TiltedRates:
    """Maps states to the model's own rates, times what each jump does to exp(−N W) of a `piece`."""

    problem: isf.Problem
    piece: isf.Subsolution

    @classmethod
    def of(cls, problem: isf.Problem) -> "TiltedRates":
        """Return the rates that drive a `problem` into its set."""
        hamiltonian = isf.Hamiltonian(problem)
        slopes = [np.zeros(problem.model.nodes), *hamiltonian.most_likely_slopes]
        return cls(problem, hamiltonian.piece(slopes[-1]))

    def __call__(self, states: Array) -> Array:
        model, level = self.problem.jump_model, self.problem.level
        after = np.array([self.piece.value((states + jump) / level) for jump in model.vectors])
        falls = self.piece.value(states / level) - after
        rates: Array = model.rate_table(states) * np.exp(level * falls.T)
        return rates
