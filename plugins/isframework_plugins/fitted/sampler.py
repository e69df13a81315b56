"""The sampler of a learnt h."""

import math

import attrs
import numpy as np

import isframework as isf
from isframework import Array, Rng
from isframework_plugins.fitted.crowd import Runs
from isframework_plugins.fitted.guess import Guess
from isframework_plugins.fitted.survey import REACHES


class GuidedSampler(isf.Sampler):
    """Follows the h-transform of a guess, inside a weight window.

    Args:
        guess: The learnt h.
    """

    engine = "fitted"

    def __init__(self, guess: Guess) -> None:
        self.guess, stage = guess, guess.stage
        self.measure = isf.HTransform(stage.problem, guess.log_h)
        self.step_cost = stage.step_cost
        states, chances = stage.starts
        already = float(chances[stage.fates(states) == REACHES].sum())
        self._log_already = math.log(already) if already else -math.inf

    def log_guess(self, states: Array) -> Array:
        """Return log h in `states`."""
        return self.guess.log_h(states)

    def sample(self, runs: int, rng: Rng, halt: Array) -> isf.Batch:
        guess, log_weights = self.guess, np.full(runs, self._log_already)
        states, chances = guess.stage.open_starts
        if not len(states):
            return isf.Batch(log_weights, runs)
        chosen = guess.draw_starts(runs, rng)
        ratios = np.log(chances) - guess.start_logs + guess.log_start
        hits = self._hits(states[chosen], rng, halt, timed=False)
        np.logaddexp.at(log_weights, hits.origins, hits.log_weights + ratios[chosen[hits.origins]])
        return isf.Batch(log_weights, hits.steps)

    def follow(self, states: Array, rng: Rng, halt: Array, timed: bool = False) -> isf.Hits:
        discount = self.guess.stage.fixed.discount
        hits = self._hits(states, rng, halt, timed or discount > 0)
        if hits.times is None:
            return hits
        return attrs.evolve(hits, log_weights=hits.log_weights + discount * hits.times)

    def _hits(self, states: Array, rng: Rng, halt: Array, timed: bool) -> isf.Hits:
        runs = Runs(self.guess.stage, self.guess.tables, states, rng, timed, fan=self.guess.fan)
        for _ in runs:
            if halt[0]:
                break
        return runs.hits()
