"""The ways in which a measure can be made from a subsolution. Each has its own Hamiltonian."""

from typing import NamedTuple

import attrs
import numpy as np

from isframework.base.arrays import Array, log, row_dot
from isframework.base.shortcuts import is_stock
from isframework.measures.measure import ChangeOfMeasure, HTransform
from isframework.measures.subsolution import Subsolution, as_soft_min
from isframework.measures.tilts import GradientTilt, MixtureTilt, Tilt, tilted_by_moves
from isframework.models.capabilities import tiltable
from isframework.questions.problem import Problem


class Form(NamedTuple):
    name: str
    """One of "gradient", "mixture" and "h-transform"."""
    tilts_blocked: bool

    @property
    def is_tilt(self) -> bool:
        return self.name != "h-transform"

    def cumulant(self, problem: Problem, subsolution: Subsolution, states: Array) -> Array:
        """−H: the logarithm of what a step's tilted probabilities sum to before they are scaled."""
        if not self.is_tilt:
            return _one_step(problem, subsolution, states)
        tilts = -subsolution.gradient(states / problem.level)
        if self.tilts_blocked:
            return tiltable(problem.model).log_mgf(states, tilts)
        return tilted_by_moves(problem.jump_model, states, [tilts])[0][1]

    def mixed_cumulant(self, problem: Problem, subsolution: Subsolution, states: Array) -> Array:
        """The average of `cumulant` over the pieces of a soft minimum."""
        soft_min = as_soft_min(subsolution)
        pieces = np.array([self.cumulant(problem, piece, states) for piece in soft_min.pieces])
        return row_dot(soft_min.weights(states / problem.level), pieces.T)


H_TRANSFORM = Form("h-transform", False)


@attrs.frozen(eq=False)
class LatticeSubsolution(Subsolution):
    """W = −log(h) / N, for the h of an `HTransform`. It is known on the lattice alone."""

    measure: HTransform

    def value(self, x: Array) -> Array:
        level = self.measure.problem.level
        return -self.measure.log_importance(np.rint(x * level).astype(np.int64)) / level

    def gradient(self, x: Array) -> Array:
        return np.zeros(x.shape)


def possible_forms(measure: ChangeOfMeasure) -> list[Form]:
    """The forms that a measure may have, the likeliest first."""
    if is_stock(measure, HTransform):
        return [H_TRANSFORM]
    names = ["gradient", "mixture"]
    if isinstance(measure, GradientTilt | MixtureTilt):
        names = [names[isinstance(measure, MixtureTilt)]]
    if measure.problem.chain is None:
        return [Form(name, True) for name in names]
    stated = measure.tilt_blocked if isinstance(measure, Tilt) else True
    if is_stock(measure, GradientTilt, MixtureTilt):
        return [Form(names[0], stated)]
    return [*(Form(name, tilts) for name in names for tilts in (stated, not stated)), H_TRANSFORM]


def _one_step(problem: Problem, subsolution: Subsolution, states: Array) -> Array:
    """log(Ph / h) for h = exp(−N W), which is 0 where a path ends without overflow."""
    chain, level = problem.jump_model, problem.level
    logs = log(chain.probabilities(states))
    possible = logs > -np.inf
    targets = chain.targets(states)[possible]
    reached, stopped = problem.outcomes(targets)
    logs[possible] -= np.where(
        reached | ~stopped, level * subsolution.value(targets / level), np.inf
    )
    total: Array = np.logaddexp.reduce(logs, axis=1) + level * subsolution.value(states / level)
    return total.clip(-700)
