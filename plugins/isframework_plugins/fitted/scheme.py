"""The scheme."""

from typing import Self

import attrs

import isframework as isf
from isframework import Rng
from isframework_plugins.fitted.pilot import Pilot
from isframework_plugins.fitted.sampler import GuidedSampler
from isframework_plugins.fitted.stage import Stage
from isframework_plugins.fitted.terrain import Terrain
from isframework_plugins.fitted.training import Training


@attrs.frozen
class Fitted(isf.Scheme):
    """Learns a subsolution from pilot paths. For any jump model, with no options."""

    pilot_seconds = 1.0

    _learnt: Pilot | None = attrs.field(default=None, alias="_learnt", repr=False)

    def objection(self, problem: isf.Problem) -> str | None:
        if problem.model.jump_chain() is None:
            return "it needs a jump model"
        return super().objection(problem)

    def claim(self, problem: isf.Problem) -> isf.Claim:
        return isf.Claim.MEASURED

    def tune(self, problem: isf.Problem, rng: Rng) -> Self:
        if self._learnt and self._learnt.guess.stage.problem == problem:
            return self
        return attrs.evolve(self, _learnt=Training(Terrain.of(Stage.of(problem), rng), rng).run())

    def build(self, problem: isf.Problem) -> isf.Sampler:
        assert self._learnt is not None
        return GuidedSampler(self._learnt.guess)
