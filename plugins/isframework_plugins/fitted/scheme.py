"""The scheme, and the subsolution that it learns."""

from collections.abc import Mapping
from typing import Any, Self

import attrs
import numpy as np

import isframework as isf
from isframework import Array, Rng
from isframework_plugins.fitted.basis import Basis
from isframework_plugins.fitted.importance import ImportanceFunction
from isframework_plugins.fitted.levels import piece_count
from isframework_plugins.fitted.sampler import GuidedSampler
from isframework_plugins.fitted.screening import require_function, screen
from isframework_plugins.fitted.squares import one_blas_thread
from isframework_plugins.fitted.stage import Stage
from isframework_plugins.fitted.training import Training
from isframework_plugins.fitted.verdict import Verdict
from isframework_plugins.fitted.walking import Fan
from isframework_plugins.fitted.warm_up import WarmUpStatistics

_MOST_WEIGHTS = 6000
_HIGHEST_LEVEL = 100_000
_LONG_CYCLE = 1000


@attrs.frozen(eq=False)
class Learnt(isf.Subsolution):
    """The subsolution W(x) = −log h(N x) / N of a learnt `h`. It is 0 in the set."""

    h: ImportanceFunction

    def value(self, x: Array) -> Array:
        return -self.h.log_h(x * self.h.stage.level) / self.h.stage.level

    def gradient(self, x: Array) -> Array:
        """The change over one customer, since h is only learnt at whole numbers."""
        states, halves = x * self.h.stage.level, np.eye(x.shape[1]) / 2
        log_sum = self.h.log_sum
        return np.column_stack([log_sum(states - half) - log_sum(states + half) for half in halves])


@attrs.frozen(eq=False)
class _Result:
    h: ImportanceFunction
    verdict: Verdict
    usual: Array
    cycle: float


@attrs.frozen
class Fitted(isf.Scheme):
    """Learns a subsolution from pilot paths. For any jump model, with no options.

    Example:
        >>> isf.estimate("example:tandem", "fitted", rel_error=0.02, seed=1).status
        'ok'
    """

    pilot_seconds = 1.0

    _result: _Result | None = attrs.field(default=None, alias="_result", repr=False)

    def objection(self, problem: isf.Problem) -> str | None:
        if problem.chain is None:
            return "it needs a jump model"
        if why := super().objection(problem):
            return why
        if problem.level > _HIGHEST_LEVEL:
            return f"it takes levels up to {_HIGHEST_LEVEL:,}"
        stage = Stage.of(problem)
        if 3 * len(stage.goals) * piece_count(stage) > _MOST_WEIGHTS:
            return f"the state has too many coordinates: a fit takes {_MOST_WEIGHTS:,} weights"
        return None

    def claim(self, problem: isf.Problem) -> isf.Claim:
        return isf.Claim.MEASURED

    def notes(self, problem: isf.Problem) -> list[str]:
        result = self._result
        if result is None or problem.course is not None or result.cycle < _LONG_CYCLE:
            return []
        return [
            "The system seldom empties: a busy cycle has over a thousand steps, so a "
            'chance per cycle says little. Consider ask = "long-run", "mean-time" or "within".'
        ]

    def tune(self, problem: isf.Problem, rng: Rng) -> Self:
        if self._result and self._result.h.stage.problem == problem:
            return self
        stage = Stage.of(problem)
        screen(stage)
        warm_up = WarmUpStatistics.of(stage, rng)
        require_function(stage.model, warm_up.seen)
        with one_blas_thread():
            best = (training := Training(warm_up, rng)).run()
        verdict = Verdict.on(best, warm_up, training)
        result = _Result(attrs.evolve(best.h, stage=stage), verdict, warm_up.usual, warm_up.cycle)
        return attrs.evolve(self, _result=result)

    def learnt(self) -> Mapping[str, Any] | None:
        if (result := self._result) is None:
            return None
        return {
            "usual": result.usual.tolist(),
            "weights": result.h.weights.tolist(),
            "fan": list(result.h.fan),
            "cycle": result.cycle,
            "verdict": attrs.asdict(result.verdict),
        }

    def with_learnt(self, problem: isf.Problem, learnt: Mapping[str, Any]) -> Self:
        stage, usual = Stage.of(problem), np.array(learnt["usual"], dtype=np.int64)
        if (
            usual.shape != stage.model.limits.shape
            or not ((usual >= 0) & (usual <= stage.model.limits)).all()
        ):
            raise ValueError("its usual state is not a state of the model")
        basis, weights = Basis.on(stage, usual), np.array(learnt["weights"], dtype=float)
        fan = Fan(*map(float, learnt["fan"]))
        if weights.ndim != 2 or len(weights) != basis.size or not weights.size:
            raise ValueError("its weights do not fit the model")
        if not (np.isfinite(weights).all() and np.isfinite(fan).all() and fan.extra >= 0):
            raise ValueError("its weights are not all numbers")
        verdict, cycle = Verdict(**learnt["verdict"]), float(learnt["cycle"])
        h = ImportanceFunction(stage, basis, weights, fan)
        return attrs.evolve(self, _result=_Result(h, verdict, usual, cycle))

    def subsolution(self, problem: isf.Problem) -> isf.Subsolution | None:
        return None if self._result is None else Learnt(self._result.h)

    def build(self, problem: isf.Problem) -> isf.Sampler:
        if self._result is None:
            raise isf.SchemeError("fitted has learnt nothing yet. Call `tune` first.")
        return GuidedSampler(self._result.h, self._result.verdict)
