"""The sampler of a learnt h."""

import math

import attrs
import numpy as np

import isframework as isf
from isframework import Array, Rng
from isframework_plugins.fitted.importance import ImportanceFunction
from isframework_plugins.fitted.particles import Runs
from isframework_plugins.fitted.successors import REACHES
from isframework_plugins.fitted.verdict import Verdict


class GuidedSampler(isf.Sampler):
    """Follows the h-transform of an importance function, inside a weight window.

    Args:
        h: The learnt h.
        verdict: What its pilots showed.
    """

    engine = "fitted"

    def __init__(self, h: ImportanceFunction, verdict: Verdict) -> None:
        self._h, self._verdict, stage = h, verdict, h.stage
        self.measure = isf.HTransform(stage.problem, h.log_h)
        self.step_cost = stage.step_cost
        # Python is called until a chunk's longest path ends, so then a chunk needs many paths.
        fewest_runs, longest = (200, 0.25) if stage.is_compiled else (4000, 2.0)
        runs = max(1e4 * verdict.error**2 / 16, fewest_runs)
        self.chunk_seconds = min(max(runs * verdict.length * self.step_cost, 0.01), longest)
        # Where the error per run is tiny, what is left of it lies in runs that are rare.
        self.least_runs = int(min(0.1 / (verdict.length * self.step_cost), 10_000))
        states, chances = stage.starts
        already = float(chances[stage.fates(states) == REACHES].sum())
        self._log_already = math.log(already) if already else -math.inf

    def sample(self, runs: int, rng: Rng, halt: Array) -> isf.Batch:
        h, log_weights = self._h, np.full(runs, self._log_already)
        states, chances = h.stage.open_starts
        chosen = h.draw_starts(runs, rng)
        ratios = np.log(chances) - h.start_logs + h.log_start
        hits = self._hits(states[chosen], rng, halt, timed=False)
        np.logaddexp.at(log_weights, hits.origins, hits.log_weights + ratios[chosen[hits.origins]])
        return isf.Batch(log_weights, hits.steps)

    def follow(self, states: Array, rng: Rng, halt: Array, timed: bool = False) -> isf.Hits:
        discount = self._h.stage.fixed.discount
        hits = self._hits(states, rng, halt, timed or discount > 0)
        if hits.times is None:
            return hits
        return attrs.evolve(hits, log_weights=hits.log_weights + discount * hits.times)

    def log_importance(self, states: Array) -> Array:
        return self._h.log_h(states)

    def guards(self, means: isf.Means | None) -> list[isf.Check | isf.Reference]:
        return self._verdict.guards(self._log_already)

    def _hits(self, states: Array, rng: Rng, halt: Array, timed: bool) -> isf.Hits:
        runs = Runs(self._h.stage, self._h.tables, states, rng, timed, fan=self._h.fan)
        for _ in runs:
            if halt[0]:
                break
        return runs.hits()
