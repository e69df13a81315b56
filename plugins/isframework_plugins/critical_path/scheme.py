"""The scheme, and the pilot runs that tune its shares."""

from typing import Any, Self

import attrs
import numpy as np

import isframework as isf
from isframework import Array, Rng, fields
from isframework_plugins.critical_path.sampler import MixtureSampler, Trial
from isframework_plugins.networks import general_tandem, objection_to_tilting

_MOST_SHARE, _MOST_BOOST = 0.8, 50.0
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

    boosts: tuple[float, ...] | None = fields.field(
        fields.each(fields.non_negative),
        None,
        "b: the chance grows by b / D with D customers to go",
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
        fields.one_each("boosts", self.boosts, problem.model.nodes, "nodes")
        if self.shares:
            return self
        chances = np.array([_first_shares(problem, rng), self.boosts or _first_boosts(problem)])
        for level, hits, rounds in _stages(problem):
            for _ in range(rounds):
                trials = _pilot(MixtureSampler(problem.at_level(level), chances), hits, rng)
                chances = _update(chances, trials)
        # Cross-entropy settles where the variance is just infinite. About half that hazard is best.
        shares, boosts = 1 - (1 - chances[0]) ** 0.45, 0.85 * chances[1]
        return attrs.evolve(self, shares=_rounded(shares), boosts=self.boosts or _rounded(boosts))

    def build(self, problem: isf.Problem) -> isf.Sampler:
        fields.one_each("shares", self.shares, problem.model.nodes, "nodes")
        return MixtureSampler(
            problem, np.array([self.shares, self.boosts or _first_boosts(problem)])
        )


def _rounded(values: Array) -> tuple[float, ...]:
    return tuple(float(f"{value:.3g}") for value in values)


def _rivalry(problem: isf.Problem) -> tuple[Array, Array]:
    """How near each node is to being the bottleneck, up to 1, and the nearest before it."""
    model = general_tandem(problem)
    rivals = np.square(model.theta_star / np.array(model.thetas))
    return rivals, np.append(0.0, np.maximum.accumulate(rivals[:-1]))


def _first_boosts(problem: isf.Problem) -> Array:
    """The rivals from each node on, if an earlier node can carry the overflow until then."""
    rivals, earlier = _rivalry(problem)
    boosts: Array = earlier * rivals[::-1].cumsum()[::-1]
    return boosts


def _stages(problem: isf.Problem) -> list[tuple[int, int, int]]:
    """The level, the hits a round, and the number of rounds."""
    least = int(problem.starts[0][0, : problem.model.nodes].sum()) + 4 * problem.model.nodes
    low = min(max(problem.level // 4, least, 16), problem.level)
    return [(low, 150, 4), (problem.level, 200, 3)]


def _first_shares(problem: isf.Problem, rng: Rng) -> Array:
    """For the first node, one over its busy periods in a long cycle with no tilt.

    A later node needs a share only if it outranks those before it, and must take over early.
    """
    plain = MixtureSampler(problem, np.zeros((2, problem.model.nodes)))
    periods = np.append(plain.trial(2000, rng, _NO_HALT, most_steps=2e5).offered[:, 0, 0], 1.0)
    rivals, earlier = _rivalry(problem)
    later = 0.2 / problem.level + 0.1 * (rivals.max() - earlier[1:])
    return np.append(0.5 * periods.sum() / np.square(periods).sum(), later)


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


def _update(chances: Array, trials: list[Trial]) -> Array:
    """The weighted ratio of switches taken to switches offered, within a factor of 4.

    It overshoots on purpose. Most switches come to nothing, and only echo the present chances.
    """
    logs, factors = np.concatenate([trial.batch.log_weights for trial in trials]), np.array(2.0)
    if np.isfinite(logs).any():
        weights = np.exp(logs - logs.max())
        weights *= weights.sum() / np.square(weights).sum()  # They now sum to the effective size.
        taken = np.tensordot(weights, np.concatenate([trial.taken for trial in trials]), 1)
        offered = np.tensordot(weights, np.concatenate([trial.offered for trial in trials]), 1)
        factors = np.clip(((taken + 1) / (offered * chances + 1)) ** 1.5, 1 / 4, 4)
    updated: Array = np.minimum(chances * factors, [[_MOST_SHARE], [_MOST_BOOST]])
    return updated
