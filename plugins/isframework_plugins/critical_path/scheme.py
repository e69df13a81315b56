"""The scheme, and the pilot runs that tune its shares."""

from typing import Any, Self

import attrs
import numpy as np

import isframework as isf
from isframework import Array, Rng, fields
from isframework_plugins.critical_path.sampler import MixtureSampler, Trial
from isframework_plugins.networks import objection_to_tilting

_MOST_SHARE = 0.9
_NO_HALT = np.zeros(1, dtype=np.uint8)


def _share(name: str, value: Any) -> float:
    if fields.positive(name, value) >= 1:
        raise isf.InputError(f"{name} must be below 1, not {value!r}.")
    return float(value)


@attrs.frozen
class CriticalPath(isf.Scheme):
    """Samples a mixture over the chain of busy periods that causes the overflow."""

    citation = "new in isframework; its efficiency is measured, not proved"
    pilot_seconds = 0.3

    shares: tuple[float, ...] | None = fields.field(
        fields.each(_share), None, "for each node, the chance that a new busy period is critical"
    )

    def objection(self, problem: isf.Problem) -> str | None:
        return objection_to_tilting(problem)

    def claim(self, problem: isf.Problem) -> isf.Claim:
        return isf.Claim.MEASURED

    def tune(self, problem: isf.Problem, rng: Rng) -> Self:
        """Raise the shares from below by cross-entropy, first at low levels, where that is cheap.

        Shares that are too small only waste runs. Shares that are too large hide long paths, so
        the pilots could not see that they are.
        """
        if self.shares:
            return self
        shares = _first_shares(problem, rng)
        for level, hits, rounds in _stages(problem):
            for _ in range(rounds):
                trials = _pilot(MixtureSampler(problem.at_level(level), shares), hits, rng)
                shares = _update(shares, trials)
        # Cross-entropy settles where the variance is just infinite. About half that hazard is best.
        return attrs.evolve(self, shares=tuple(float(f"{1 - (1 - s) ** 0.45:.3g}") for s in shares))

    def build(self, problem: isf.Problem) -> isf.Sampler:
        fields.one_each("shares", self.shares, problem.model.nodes, "nodes")
        return MixtureSampler(problem, np.array(self.shares))


def _stages(problem: isf.Problem) -> list[tuple[int, int, int]]:
    """The level, the hits a round, and the number of rounds."""
    least = int(problem.starts[0][0, : problem.model.nodes].sum()) + 4 * problem.model.nodes
    low = min(max(problem.level // 4, least, 16), problem.level)
    return [(low, 150, 4), (problem.level, 200, 3)]


def _first_shares(problem: isf.Problem, rng: Rng) -> Array:
    """One over the number of busy periods of the first node in a long cycle with no tilt."""
    plain = MixtureSampler(problem, np.zeros(problem.model.nodes))
    periods = np.append(plain.trial(2000, rng, _NO_HALT, most_steps=2e5).offered[:, 0], 1.0)
    share = 0.5 * periods.sum() / np.square(periods).sum()
    return np.array([share] + [min(share, 1 / problem.level)] * (problem.model.nodes - 1))


def _pilot(sampler: MixtureSampler, hits: int, rng: Rng) -> list[Trial]:
    """Batches of runs, until they hold this many hits or have taken too long."""
    trials: list[Trial] = []
    runs, found, steps_left = 2 * hits, 0, 2e7
    while found < hits and steps_left > 0:
        trials.append(sampler.trial(runs, rng, _NO_HALT, most_steps=steps_left))
        found += int(np.isfinite(trials[-1].batch.log_weights).sum())
        steps_left -= trials[-1].batch.steps
        made = sum(len(trial.offered) for trial in trials)
        runs = int(min(1.2 * made * (hits - found) / (found + 1) + 16, 4 * made + 16, 50_000))
    return trials


def _update(shares: Array, trials: list[Trial]) -> Array:
    """The weighted ratio of switches taken to switches offered, within a factor of 4.

    It overshoots on purpose. Most switches come to nothing, and only echo the present share.
    """
    logs = np.concatenate([trial.batch.log_weights for trial in trials])
    if not np.isfinite(logs).any():
        return (2 * shares).clip(max=_MOST_SHARE)
    weights = np.exp(logs - logs.max())
    weights *= weights.sum() / np.square(weights).sum()  # They now sum to the effective size.
    taken = weights @ np.concatenate([trial.taken for trial in trials])
    offered = weights @ np.concatenate([trial.offered for trial in trials])
    ratio = (taken + 1) / (offered + 1 / shares)
    updated: Array = shares * np.clip((ratio / shares) ** 1.5, 1 / 4, 4)
    return updated.clip(max=_MOST_SHARE)
