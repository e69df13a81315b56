"""The scheme: which route a problem takes, and what is kept of the pilots."""

import copy
from collections.abc import Mapping
from typing import Any, Self

import attrs
import numpy as np

import isframework as isf
from isframework import Rng
from isframework_plugins.clocks.forms import network_of
from isframework_plugins.windows.design import design
from isframework_plugins.windows.jumps import JumpWindows
from isframework_plugins.windows.learning import Lesson, learn

_JUMP_ROUND, _JUMP_PILOTS = 150_000, 4_000_000


@attrs.frozen
class WeightWindows(isf.Scheme):
    """Splitting with learnt weight windows. It takes any laws and any question, and has no option.

    Example:
        >>> problem = isf.load("example:lognormal")
        >>> isf.estimate(problem, "windows", rel_error=0.05, seed=1).status
        'ok'
    """

    name = "windows"
    citation = "weight windows as in Booth and Hendricks (1984), learnt from a chain on cells"
    pilot_seconds = 1.5

    _notebook: Mapping[str, Any] | None = attrs.field(
        default=None, alias="_notebook", repr=False, eq=False
    )
    _tuning: tuple[isf.Problem, isf.Sampler] | None = attrs.field(
        default=None, alias="_tuning", repr=False, eq=False
    )

    def answers_whole(self, problem: isf.Problem) -> bool:
        return network_of(problem) is not None

    def objection(self, problem: isf.Problem) -> str | None:
        if self.answers_whole(problem):
            return None
        if problem.chain is None:
            return "it needs a jump model, or else a built-in network and a built-in event"
        if isinstance(problem.event, isf.Delay):
            return "a delay needs a built-in network, which says who is served when"
        return super().objection(problem)

    def claim(self, problem: isf.Problem) -> isf.Claim:
        return isf.Claim.MEASURED

    def tune(self, problem: isf.Problem, rng: Rng) -> Self:
        if self._tuning and self._tuning[0] is problem:
            return self
        return self._with_notebook(problem, {}, rng)

    def learnt(self) -> Mapping[str, Any] | None:
        return self._notebook

    def with_learnt(self, problem: isf.Problem, learnt: Mapping[str, Any]) -> Self:
        try:
            return self._with_notebook(
                problem, copy.deepcopy(dict(learnt)), np.random.default_rng(0)
            )
        except isf.InputError:
            raise
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise isf.InputError(
                f"the saved windows are damaged ({error}). Save them again."
            ) from None

    def build(self, problem: isf.Problem) -> isf.Sampler:
        tuning = self.tune(problem, np.random.default_rng(0))._tuning
        assert tuning is not None
        return tuning[1]

    def _with_notebook(self, problem: isf.Problem, notebook: dict[str, Any], rng: Rng) -> Self:
        sampler: isf.Sampler
        if (network := network_of(problem)) is not None:
            sampler = design(network, problem.event, notebook, rng)
        else:
            if "jumps" not in notebook:
                pilot = JumpWindows(problem).pilot
                notebook["jumps"] = learn(pilot, _JUMP_ROUND, _JUMP_PILOTS, rng).to_table()
            lesson = Lesson.from_table(notebook["jumps"])
            sampler = JumpWindows(problem, lesson.windows, lesson.score, lesson.trouble)
        return attrs.evolve(self, _notebook=notebook, _tuning=(problem, sampler))
