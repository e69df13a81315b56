"""The schemes: when they apply, and what they keep of their training."""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

import attrs
import numpy as np

import isframework as isf
from isframework import Rng

_TIMED = "mean-time", "within", "at"


@attrs.frozen
class Twisted(isf.Scheme):
    """Learns a change of every hazard, and splits where that falls short. It has no option.

    It takes any model with clocks, any jump model, and every question.

    Example:
        >>> isf.estimate("example:lognormal", "twisted", rel_error=0.05, seed=1).status
        'ok'
    """

    citation = (
        "hazards twisted by a small network, inside weight windows (Booth and Hendricks, 1984)"
    )
    pilot_seconds = 1.0
    twists: ClassVar[bool] = True

    _sampler: Any = attrs.field(default=None, alias="_sampler", repr=False, eq=False)

    def answers_whole(self, problem: isf.Problem) -> bool:
        return True

    def objection(self, problem: isf.Problem) -> str | None:
        if not isinstance(problem.event, isf.Overflow | isf.Loss | isf.Delay):
            return "it needs a set to reach, a loss or a delay"
        if isf.clock_form(problem.model, problem.event) is None:
            return "it needs a model with clocks, or a jump model that moves by its jumps"
        if getattr(problem.event, "start", None) == "typical" and problem.event.ask in _TIMED:  # type: ignore[union-attr]
            return None if problem.chain is None else 'it has no "typical" start for a time'
        return None

    def claim(self, problem: isf.Problem) -> isf.Claim:
        return isf.Claim.MEASURED

    def tune(self, problem: isf.Problem, rng: Rng) -> Self:
        from isframework import guides
        from isframework_plugins.twisted.training import Trainer

        if self._sampler and self._sampler.design.problem is problem:
            return self
        design = guides.Design(problem, rng)
        if design.target.is_mean_time and not design.by_rate:  # The set is not rare at all.
            return attrs.evolve(self, _sampler=guides.PlainClocks(design))
        trainer = Trainer(design, self.twists, rng)
        guide = trainer.train()
        return attrs.evolve(self, _sampler=guides.GuidedClocks(design, guide, trainer.stock, rng))

    def learnt(self) -> Mapping[str, Any] | None:
        if not (guide := getattr(self._sampler, "guide", None)):
            return None
        return {"settling": self._sampler.design.settling.to_table(), **guide.to_table()}

    def with_learnt(self, problem: isf.Problem, learnt: Mapping[str, Any]) -> Self:
        """What was saved by another learner holds no network, and is learnt again."""
        from isframework import guides
        from isframework_plugins.twisted.guide import LearntGuide

        if "network" not in learnt:
            return self
        rng = np.random.default_rng(0)
        design = guides.Design(problem, None, guides.Settling.from_table(learnt["settling"]))
        guide = LearntGuide.from_table(learnt, design, self.twists)
        return attrs.evolve(
            self, _sampler=guides.GuidedClocks(design, guide, design.stock(rng), rng)
        )

    def build(self, problem: isf.Problem) -> isf.Sampler:
        sampler: isf.Sampler = self.tune(problem, np.random.default_rng(0))._sampler
        return sampler


@attrs.frozen
class WeightWindows(Twisted):
    """The same learner with the twist switched off: splitting, and floors under what is rare."""

    name = "windows"
    superseded_by = "twisted"
    twists = False
