"""The delay at a lone GI/GI/1 node, whose wait is the highest that a random walk ever gets."""

import math

import attrs
import numpy as np

import isframework as isf
from isframework import Array, Rng
from isframework_plugins.networks import plain_network
from isframework_plugins.networks.general.tilts import log_mgf_at, rising_tilt

_BLOCK = 2**17
_LEAST_SHARE = 0.005
"""Below this share of the bound on the weights, runs that were never seen could be the answer."""


@attrs.frozen
class Lindley(isf.Scheme):
    """Tilts the walk of services less gaps so that it rises, which bounds every weight.

    It takes the stay at a lone single server with light-tailed services and no capacity, and the
    wait at any such node that one renewal source alone feeds.

    Example:
        >>> source = {"to": "a", "gaps": {"dist": "uniform", "low": 0, "high": 4}}
        >>> node = {"name": "a", "service": {"dist": "exponential", "rate": 1}}
        >>> model = {"kind": "network", "source": [source], "node": [node]}
        >>> problem = {"model": model, "event": {"kind": "delay", "time": 40}}
        >>> round(isf.estimate(problem, "lindley", seed=1).log10_value, 1)
        -11.1
    """

    citation = "Siegmund (1976), Importance Sampling in the Monte Carlo Study of Sequential Tests"
    superseded_by = "tagged"

    def answers_whole(self, problem: isf.Problem) -> bool:
        return True

    def objection(self, problem: isf.Problem) -> str | None:
        if (laws := _laws_of(problem)) is None:
            return "it needs a delay at a single server that one renewal source alone feeds"
        if not all(law.tilt_limit for law in laws) or not _rising_tilt(*laws):
            return "no tilt of these laws makes the wait grow. Use `twisted`"
        return None

    def claim(self, problem: isf.Problem) -> isf.Claim:
        return isf.Claim.BOUNDED

    def build(self, problem: isf.Problem) -> isf.Sampler:
        laws, event = _laws_of(problem), problem.event
        assert laws is not None
        assert isinstance(event, isf.Delay)
        tie = 1e-9 * min(law.expectation for law in laws) * any(law.has_atoms for law in laws)
        return _Ascent(*laws, _rising_tilt(*laws), event.time + tie, not event.part)


@attrs.frozen(eq=False)
class _Ascent(isf.Sampler):
    gaps: isf.Law
    service: isf.Law
    tilt: float
    time: float
    is_stay: bool
    engine = "reference"
    step_cost = 40e-9
    chunk_seconds = 0.05

    def sample(self, runs: int, rng: Rng, halt: Array) -> isf.Batch:
        heights = _draws(self.service, self.tilt, runs, rng) if self.is_stay else np.zeros(runs)
        steps, width = runs, 8
        while len(rising := np.flatnonzero(heights <= self.time)) and not halt[0]:
            width = max(min(2 * width, _BLOCK // len(rising)), 1)
            size = width * len(rising)
            services = _draws(self.service, self.tilt, size, rng)
            moves = services - _draws(self.gaps, -self.tilt, size, rng)
            walks = heights[rising, None] + moves.reshape(-1, width).cumsum(axis=1)
            passed = walks > self.time
            passed[:, -1] = True
            heights[rising] = walks[np.arange(len(rising)), passed.argmax(axis=1)]
            steps += size
        return isf.Batch(self._log_bound + self.tilt * (self.time - heights), steps)

    def guards(self, means: isf.Means | None) -> list[isf.Reference]:
        least = isf.Value(self._log_bound + math.log(_LEAST_SHARE))
        remedy = "Tilted walks leap far past the time, so gentler ways there may have been missed."
        return [isf.Reference("the least that the tilt vouches for", least, 1.0, math.inf, remedy)]

    @property
    def _log_bound(self) -> float:
        return self.is_stay * log_mgf_at(self.service, self.tilt) - self.tilt * self.time


def _laws_of(problem: isf.Problem) -> tuple[isf.Law, isf.Law] | None:
    """The gaps and the service, if the delay is that of a GI/GI/1 queue."""
    event = problem.event
    if not isinstance(event, isf.Delay) or (network := plain_network(problem)) is None:
        return None
    index = event.node or 0
    node, feeding = network.node[index], np.flatnonzero(network.source_targets == index)
    held = network.sent_to_full("block") | network.sent_to_full("repeat")
    if len(feeding) != 1 or network.routing_matrix[:, index].any() or held[index].any():
        return None
    source = network.source[feeding[0]]
    is_plain = node.servers == 1 and node.capacity == math.inf and not node.has_impatience
    if (
        is_plain
        and source.gaps
        and source.batch_sizes[0].max() == 1
        and (event.part or network.nodes == 1)
    ):
        return source.gaps, node.law
    return None


def _rising_tilt(gaps: isf.Law, service: isf.Law) -> float:
    """The θ > 0 at which E exp θ(service − gap) is 1, or 0 if there is none."""
    tilt = rising_tilt(gaps, service)
    is_root = tilt < math.inf and log_mgf_at(service, tilt) + log_mgf_at(gaps, -tilt) > -1e-9
    return tilt if is_root else 0.0


def _draws(law: isf.Law, tilt: float, size: int, rng: Rng) -> Array:
    return law.sample(np.broadcast_to(tilt, size), rng)
