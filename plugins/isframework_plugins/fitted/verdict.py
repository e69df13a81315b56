"""What training says of its own result, and the guards that hold a sample against that."""

import math
from typing import Self

import attrs
import numpy as np

import isframework as isf
from isframework_plugins.fitted.pilot import Pilot
from isframework_plugins.fitted.training import Training
from isframework_plugins.fitted.warm_up import WarmUpStatistics

_WORST_ERROR = 8.0
_FURTHEST = 5.0  # The ratio of the estimate and what h says of the start.


@attrs.frozen
class Verdict:
    """How well h was learnt.

    Attributes:
        error: The error per run in its pilot.
        length: The mean steps in a run.
        log_guess: The logarithm of what h says that the answer is. It is None if h was learnt on
            a softened problem, and then there are no `estimates`.
        estimates: For each pilot at the full level, the logarithm of its estimate and its relative
            error. Each is unbiased, and each was guided by another h.
        flaw: Why h cannot be trusted, if that is known before any sampling.
    """

    error: float
    length: float
    log_guess: float | None
    estimates: list[tuple[float, float]]
    flaw: str | None

    @classmethod
    def on(cls, best: Pilot, warm_up: WarmUpStatistics, training: Training) -> Self:
        """Return the verdict on the `best` pilot of a `training` on the `warm_up`."""
        finals, cut_short = training.finals, training.cut_short
        estimates = [
            (pilot.log_mean, pilot.error / math.sqrt(pilot.runs))
            for pilot in finals
            if pilot.error < math.inf and pilot.unfinished < 0.1
        ]
        flaw = _flaw(best, len(finals) < 3 and cut_short)
        if best.error < math.inf and (queue := warm_up.lost_queue(best)) is not None:
            flaw = f"it misses the way to the set through queue {queue + 1}"
        if flaw and cut_short:
            flaw += ", as training ran out of time"
        if warm_up.final.cut is not None:
            return cls(min(best.error, 1e3), best.length, None, [], flaw)
        return cls(min(best.error, 1e3), best.length, best.h.log_start, estimates, flaw)

    def guards(self, log_already: float) -> list[isf.Check | isf.Reference]:
        """Return what a sample is held against, if exp(`log_already`) of it starts in the set."""
        remedy = "The learnt subsolution fits poorly{}. The estimate may be far too low."
        if self.flaw:
            return [isf.Check("training", False, remedy.format(f": {self.flaw}"))]

        def reference(source: str, log: float, error: float, *factors: float) -> isf.Reference:
            total = float(np.logaddexp(log, log_already))
            share = math.exp(log - total)
            below, above = (1 + (factor - 1) * share for factor in factors)
            value = isf.Value(total, error * share)
            return isf.Reference(source, value, below, above, remedy.format(""))

        # A poor pilot is usually too low, but seldom too high by many of its own errors.
        found = [reference("that of a pilot", *pilot, 1.01, 1e300) for pilot in self.estimates]
        if self.log_guess is not None:
            found.append(reference("what h predicts", self.log_guess, 0.0, _FURTHEST, _FURTHEST))
        return [*found]


def _flaw(best: Pilot, untried: bool) -> str | None:
    if best.error == math.inf:
        return "no pilot path reached the set"
    if best.unfinished > 0.5:
        return "most pilot paths were too long to finish"
    if best.error > _WORST_ERROR or best.log_margin > 1.5:
        return f"a pilot's error per run is {best.error:.2g}, from {best.runs:,} runs"
    if abs(gap := best.h.log_start - best.log_mean) > math.log(_FURTHEST) + best.log_margin:
        return f"it predicts {_times(gap)} times what its pilot found"
    return "it was hardly tried at the full level" if untried else None


def _times(log_ratio: float) -> str:
    return f"{math.exp(log_ratio):.3g}" if abs(log_ratio) < 700 else f"e^{log_ratio:.0f}"
