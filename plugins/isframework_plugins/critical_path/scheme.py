"""The scheme, and the pilot runs that tune its shares."""

from typing import Any, Self

import attrs
import numpy as np

import isframework as isf
from isframework import Array, Rng, fields
from isframework_plugins.critical_path.sampler import Chains, MixtureSampler, PilotRuns
from isframework_plugins.networks import general_tandem, objection_to_tilting
from isframework_plugins.networks.general import is_as_published
from isframework_plugins.networks.general.origins import ChainOrigin, origins, start_queues

_MOST_SHARE, _MOST_BOOST = 0.8, 50.0
_MOST_RIVALS, _RIVAL_GAP = 4, 8.0  # See `tests/benchmarks/general.py loaded_starts`.


def _share(name: str, value: Any) -> float:
    if fields.positive(name, value) >= 1:
        raise isf.InputError(f"{name} must be below 1, not {value!r}.")
    return float(value)


@attrs.frozen
class CriticalPath(isf.Scheme):
    """Samples a mixture over the chain of busy periods that causes the overflow.

    Args:
        shares: For each node, the chance that a new busy period is critical. If they are given,
            they are not tuned. From a loaded start they are for the chain's likeliest origin.
        boosts: For each node, b: that chance grows by b / D with D customers to go.

    Example:
        >>> isf.estimate("example:uniform", "critical-path", rel_error=0.05, seed=1).status
        'ok'
    """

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
        if objection := objection_to_tilting(problem):
            return objection
        if not is_as_published(problem):
            return "it needs a busy cycle of gi-tandem and total as they are built in"
        return None

    def answers_whole(self, problem: isf.Problem) -> bool:
        """It cannot serve as the rare part of another question, so it sees the question itself."""
        return True

    def claim(self, problem: isf.Problem) -> isf.Claim:
        return isf.Claim.MEASURED if isf.is_stock(self, CriticalPath) else isf.Claim.NONE

    def tune(self, problem: isf.Problem, rng: Rng) -> Self:
        """Raise the shares from below by cross-entropy, first at low levels, where that is cheap.

        Shares that are too small only waste runs. Shares that are too large hide long paths, so
        the pilots could not see that they are.
        """
        fields.one_each("boosts", self.boosts, problem.model.nodes, "nodes")
        if self.shares:
            return self
        shares, boosts = _tuned(problem, origins(problem)[0], self.boosts, rng)
        return attrs.evolve(self, shares=_rounded(shares), boosts=self.boosts or _rounded(boosts))

    def build(self, problem: isf.Problem) -> isf.Sampler:
        fields.one_each("shares", self.shares, problem.model.nodes, "nodes")
        likeliest, *others = origins(problem)
        chances = np.array([self.shares, self.boosts or _first_boosts(problem, likeliest)])
        return _with_others(Chains(problem, likeliest, chances), others)


def _tuned(
    problem: isf.Problem, origin: ChainOrigin, boosts: tuple[float, ...] | None, rng: Rng
) -> Array:
    """The shares and the boosts for one origin."""
    chances = _first_chances(problem, origin, rng)
    chances[1] = boosts or chances[1]
    for done, (level, hits) in enumerate(rounds := _rounds(problem, origin)):
        isf.checkpoint("Tuning critical-path", done / len(rounds))
        trials = _pilot(Chains(problem.at_level(level), origin, chances), hits, rng)
        chances = _update(chances, trials)
    # Cross-entropy settles where the variance is just infinite. About half that hazard is best.
    return np.array([1 - (1 - chances[0]) ** 0.45, 0.85 * chances[1]])


def _with_others(likeliest: Chains, others: list[ChainOrigin]) -> MixtureSampler:
    """The sampler of all origins. Those that may matter are tuned, and sized, by pilots.

    These have a seed of their own, so that the options still fix the sampler.
    """
    problem, rng, top = likeliest.problem, np.random.default_rng(0), likeliest.origin.log_bound
    rivals = [origin for origin in others[:_MOST_RIVALS] if origin.log_bound > top - _RIVAL_GAP]
    parts = [likeliest, *(Chains(problem, o, _tuned(problem, o, None, rng)) for o in rivals)]
    sizes = [_log_size(part, rng) for part in parts] if rivals else [top]
    for origin in others[len(rivals) :]:
        parts.append(Chains(problem, origin, _first_chances(problem, origin, rng)))
        sizes.append(origin.log_bound)
    return MixtureSampler(parts, np.array(sizes))


def _log_size(chains: Chains, rng: Rng) -> float:
    """The log of the root mean square weight, to which the runs are best made proportional."""
    logs = np.concatenate([trial.batch.log_weights for trial in _pilot(chains, 2000, rng)])
    if not np.isfinite(logs).any():
        return chains.origin.log_bound - _RIVAL_GAP
    return float(np.logaddexp.reduce(2 * logs) - np.log(len(logs))) / 2


def _rounded(values: Array) -> tuple[float, ...]:
    return tuple(float(f"{value:.3g}") for value in values)


def _rivalry(problem: isf.Problem, origin: ChainOrigin) -> tuple[Array, Array]:
    """How near each node is to being the chain's bottleneck, up to 1, and the nearest before it."""
    thetas = np.array(general_tandem(problem).thetas)
    thetas[: max(origin.node - 1, 0)] = np.inf
    rivals = np.square(max(origin.tilt, thetas.min() if thetas.min() < np.inf else 0) / thetas)
    return rivals, np.append(0.0, np.maximum.accumulate(rivals[:-1]))


def _first_boosts(problem: isf.Problem, origin: ChainOrigin) -> Array:
    """The rivals from each node on, if an earlier node can carry the overflow until then."""
    rivals, earlier = _rivalry(problem, origin)
    boosts: Array = earlier * rivals[::-1].cumsum()[::-1]
    return boosts


def _first_chances(problem: isf.Problem, origin: ChainOrigin, rng: Rng) -> Array:
    """Shares and boosts to begin with. `tests/benchmarks/general.py` measures what they lead to.

    A node needs a share only if it outranks those before it, and must take over early. The first
    node's is one over its busy periods in a long cycle with no tilt.
    """
    rivals, earlier = _rivalry(problem, origin)
    shares = 0.2 / (problem.level - origin.head_start + 1) + 0.1 * (rivals.max() - earlier)
    if origin.node == 0:
        plain = Chains(problem, origin, np.zeros((2, problem.model.nodes)))
        periods = _trial(plain, 500, rng, 2e6).offered[:, 0, 0]
        periods = np.append(periods, 1.0 if len(periods) == 500 else 2e6 / (500 - len(periods)))
        shares[0] = 0.5 * periods.sum() / np.square(periods).sum()
    return np.array([shares, _first_boosts(problem, origin)])


def _rounds(problem: isf.Problem, origin: ChainOrigin) -> list[tuple[int, int]]:
    """The level and the hits of each round of pilots."""
    least = int(start_queues(problem).sum()) + 4 * problem.model.nodes
    quarter = origin.head_start + (problem.level - origin.head_start) // 4
    return 4 * [(min(max(quarter, least, 16), problem.level), 150)] + 3 * [(problem.level, 200)]


def _trial(chains: Chains, runs: int, rng: Rng, most_steps: float) -> PilotRuns:
    def go_on(steps: int) -> bool:
        isf.checkpoint()
        return steps < most_steps

    return chains.trial(runs, rng, go_on, record=True)


def _pilot(chains: Chains, hits: int, rng: Rng) -> list[PilotRuns]:
    """Batches of runs, until they hold this many hits or have taken too long."""
    trials: list[PilotRuns] = []
    steps_left, shortest = 2e7, 2 * (chains.problem.level - chains.origin.head_start)
    # The runs go side by side, so with too many at once none would finish.
    runs, found = int(min(2 * hits, steps_left / (20 * shortest) + 1)), 0
    while found < hits and steps_left > 0:
        trials.append(_trial(chains, runs, rng, steps_left))
        found += int(np.isfinite(trials[-1].batch.log_weights).sum())
        steps_left -= trials[-1].batch.steps
        made = sum(len(trial.offered) for trial in trials)
        runs = int(min(1.2 * made * (hits - found) / (found + 1) + 16, 4 * made + 16, 50_000))
    return trials


def _update(chances: Array, trials: list[PilotRuns]) -> Array:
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
