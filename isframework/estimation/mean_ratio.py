"""The test of a measure that works out its own likelihood ratios: each has the mean 1.

Steps are grouped by how far their path had come, so a fault that shows only high up is not lost
among the rest. A mean above 1 is found by betting on it. By Ville's inequality a false alarm is
then rare, whatever the ratios' tail. A mean below 1 could also be a tail that was not seen, so it
must be well past what the largest ratio could hide.
"""

import math

import numpy as np

from isframework.base.arrays import Array, Rng
from isframework.base.budget import checkpoint
from isframework.base.shortcuts import is_stock
from isframework.engines.walker import Walker
from isframework.estimation.clocks.twist import Twist
from isframework.measures.checks import Check
from isframework.measures.measure import ChangeOfMeasure, OriginalLaw, has_law
from isframework.measures.tilts import GradientTilt, MixtureTilt
from isframework.models.capabilities import is_on_clocks
from isframework.questions.overflow import Overflow

NAME = "mean ratio"

_STEPS, _STEPS_IN_PYTHON = 400_000, 40_000
_BANDS = 8
_STAKES = 0.5 ** np.arange(1, 10)
_ALARM = math.log(1e4 * len(_STAKES) * math.comb(_BANDS + 1, 2))


def has_own_ratios(built: object) -> bool:
    """Whether it is a change of measure whose likelihood ratios the core does not work out."""
    is_ours = has_law(built) or is_stock(built, GradientTilt, MixtureTilt, OriginalLaw, Twist)
    return isinstance(built, ChangeOfMeasure) and not is_ours


def mean_ratio(measure: ChangeOfMeasure, rng: Rng) -> Check:
    """Walk its paths, and hold the ratios of their steps to the mean 1 in each run of bands."""
    problem = measure.problem
    level = problem.level if isinstance(problem.event, Overflow) else 0
    most = _STEPS_IN_PYTHON if is_on_clocks(problem.model) else _STEPS
    heights, ratios, runs = np.zeros(0), np.zeros(0), max(most // 100 // max(level, 5), 4)
    while len(ratios) < 0.7 * most:
        checkpoint("Checking the likelihood ratios")
        walker, found = Walker(measure, runs, rng, checked=False), [(heights, ratios)]
        for stride in walker:
            height = problem.progress(stride.states) * level if level else 2 + 0 * stride.runs
            found.append((height, stride.step.log_ratios))
            if len(ratios) + walker.steps > 1.5 * most:
                break
        if not walker.steps:
            return Check(NAME, None, "The paths take no step.")
        heights, logs = map(np.concatenate, zip(*found, strict=True))
        ratios = np.append(ratios, np.exp(np.nan_to_num(logs[len(ratios) :], nan=50).clip(max=50)))
        runs = int(runs * min((most - len(ratios)) / walker.steps, 30)) + 1
    if fault := _fault(heights, ratios, level):
        return fault
    summary = (
        f"The likelihood ratios of {len(ratios):,} steps have the mean 1, in each band of the "
        f"level. Over all of them it is {ratios.mean():.4f} ± {_error(ratios):.4f}."
    )
    return Check(NAME, True, summary, {"steps": len(ratios), "mean": ratios.mean()}, True)


def _fault(heights: Array, ratios: Array, level: int) -> Check | None:
    bands = (heights / max(level, 1) * _BANDS).clip(0, _BANDS - 1).astype(int)
    gains = np.array([np.bincount(bands, np.log1p(s * (ratios - 1)), _BANDS) for s in _STAKES])
    worst, chosen = 1.0, np.zeros(0, dtype=bool)
    for low in np.unique(bands):
        for high in np.unique(bands)[np.unique(bands) >= low]:
            within = (low <= bands) & (bands <= high)
            if (score := gains[:, low : high + 1].sum(axis=1).max() / _ALARM) > worst:
                worst, chosen = score, within
            # A measure need not draw a step that ends the cycle.
            if len(some := ratios[within := within & (heights >= 2)]) > 100:
                room = 6 * _error(some) + 50 * max(some.max() - 1, 0) / len(some) + 1e-9
                if (score := (1 - some.mean()) / room) > worst:
                    worst, chosen = score, within
    if not chosen.any():
        return None
    mean, low, high = ratios[chosen].mean(), heights[chosen].min(), heights[chosen].max()
    summary = (
        f"{f'From {low:.4g} to {high:.4g} of the level {level}, t' if level else 'T'}he "
        f"likelihood ratios of steps have the mean {mean:.4f} ± {_error(ratios[chosen]):.4f}, "
        "where it must be 1. "
    )
    summary += "They are too large." if mean > 1 else "They are too small, or a way is never drawn."
    evidence = {"mean": mean, "low": low, "high": high, "conclusive": bool(mean > 1)}
    return Check(NAME, False, summary, evidence, about_bias=True)


def _error(ratios: Array) -> float:
    return float(ratios.std() / math.sqrt(len(ratios)))
