"""Asmussen and Kroese's conditional estimator of the M/G/1 wait, for heavy tails.

The wait is the sum of a geometric number N of times left in service (Pollaczek and Khinchine). A
long one has a single large term, and any of the N is as likely to be it. So draw the other N − 1,
with the sum S and the largest M, and score N × P(a term exceeds both M and t − S).

N is drawn in proportion to N P(N), which takes that factor out of the variance. For a stay, the
customer's own service is one more term.
"""

import math
from typing import Any

import attrs
import numpy as np

import isframework as isf
from isframework import Array, Rng, laws
from isframework_plugins.networks import plain_network

_CELLS = 2000


@attrs.frozen
class AsmussenKroese(isf.Scheme):
    """Conditions on all but the longest of the services that a customer waits for in M/G/1.

    Example:
        >>> source = {"to": "a", "gaps": {"dist": "exponential", "rate": 0.5}}
        >>> node = {"name": "a", "service": {"dist": "pareto", "shape": 3, "mean": 1}}
        >>> model = {"kind": "network", "source": [source], "node": [node]}
        >>> problem = {"model": model, "event": {"kind": "delay", "time": 1e5, "part": "wait"}}
        >>> round(isf.estimate(problem, "asmussen-kroese", seed=1).log10_value, 1)
        -10.8
    """

    citation = (
        'Asmussen and Kroese (2006), "Improved algorithms for rare event simulation with heavy '
        'tails", Advances in Applied Probability'
    )

    def answers_whole(self, problem: isf.Problem) -> bool:
        return True

    def objection(self, problem: isf.Problem) -> str | None:
        if (queue := _queue_of(problem)) is None:
            return "it needs a delay at a lone single server with Poisson arrivals"
        if queue[1].tilt_limit or not queue[1].gives("hazard") or queue[1].has_atoms:
            return "it needs services with a heavy tail. Use `lindley`"
        return None

    def claim(self, problem: isf.Problem) -> isf.Claim:
        """The paper proves a bounded error for a power tail, and efficiency for Weibull's."""
        service: Any = (_queue_of(problem) or (0, None))[1]
        if isf.is_stock(service, laws.Pareto):
            return isf.Claim.BOUNDED
        if isf.is_stock(service, laws.Weibull):
            return isf.Claim.EFFICIENT if service.shape < math.log2(1.5) else isf.Claim.NONE
        return isf.Claim.MEASURED if isf.is_stock(service, laws.Lognormal) else isf.Claim.NONE

    def build(self, problem: isf.Problem) -> isf.Sampler:
        queue, event = _queue_of(problem), problem.event
        assert queue is not None
        assert isinstance(event, isf.Delay)
        return _Conditional(*queue, event.time, not event.part, *_time_left(queue[1], event.time))


@attrs.frozen(eq=False)
class _Conditional(isf.Sampler):
    load: float
    service: isf.Law
    time: float
    is_stay: bool
    times: Array
    levels: Array
    """The cumulative hazard of the time left in service, at those `times`."""
    engine, step_cost, chunk_seconds = "reference", 100e-9, 0.05

    def sample(self, runs: int, rng: Rng, halt: Array) -> isf.Batch:
        own = self.service.sample(np.zeros(runs), rng) if self.is_stay else np.zeros(runs)
        counts = rng.negative_binomial(2, 1 - self.load, runs)
        total, largest = self._terms(counts, rng)
        needed = np.maximum(np.maximum(largest, own), self.time - total - own)
        logs = math.log(self.load / (1 - self.load)) - np.interp(needed, self.times, self.levels)
        if self.is_stay:
            total, largest = self._terms(rng.geometric(1 - self.load, runs) - 1, rng)
            logs = np.logaddexp(logs, -self.service.hazard(np.maximum(largest, self.time - total)))
        return isf.Batch(logs, (runs + int(counts.sum())) * (1 + self.is_stay))

    def guards(self, means: isf.Means | None) -> list[isf.Reference]:
        """A wait made of many ordinary services is seldom drawn, so a sum vouches for it."""
        fine, coarse = (self._on_a_grid(cells) for cells in (_CELLS, _CELLS // 2))
        least = isf.Value(fine - 2 * abs(fine - coarse), 1e-3)
        remedy = "Many ordinary services make this delay, not one long one. Use --scheme twisted."
        return [isf.Reference("a sum over a grid", least, 1.0, math.inf, remedy)]

    def _terms(self, counts: Array, rng: Rng) -> tuple[Array, Array]:
        """For each run, the sum and the largest of this many times left."""
        runs, largest = np.arange(len(counts)).repeat(counts), np.zeros(len(counts))
        terms = np.interp(rng.standard_exponential(len(runs)), self.levels, self.times)
        np.maximum.at(largest, runs, terms)
        return np.bincount(runs, terms, len(counts)), largest

    def _on_a_grid(self, cells: int) -> float:
        """The logarithm of the answer by the renewal equation, with every term rounded."""
        edges = (np.arange(cells) + 0.5) * self.time / (cells - 0.5)
        beyond = np.exp(-np.interp(edges, self.times, self.levels))
        masses, tails = self.load * -np.diff(beyond, prepend=1), np.zeros(cells)
        own = np.exp(-self.service.hazard(edges)) * self.is_stay
        for n in range(cells):
            earned = self.load * beyond[n] + (1 - self.load) * own[n]
            tails[n] = (earned + masses[n:0:-1] @ tails[:n]) / (1 - masses[0])
        return math.log(max(tails[-1], 1e-300))


def _time_left(service: isf.Law, time: float) -> tuple[Array, Array]:
    """Times, and −ln of the integrated tail there. Between them the tail is taken as a power."""
    mean, far = service.expectation, 30 * max(time, service.expectation)
    times = np.append(
        np.geomspace(1e-9 * mean, far, 50_000), np.geomspace(1.01 * far, 1e290, 20_000)
    )
    logs = np.log(times) - np.nan_to_num(service.hazard(times), nan=np.inf).clip(max=1e9)
    steps = abs(np.diff(logs)).clip(1e-9)
    areas = np.maximum(logs[1:], logs[:-1]) + np.log(
        -np.expm1(-steps) / steps * np.diff(np.log(times))
    )
    beyond = np.logaddexp.accumulate(areas[::-1])[::-1]
    return times[:-1], beyond[0] - beyond


def _queue_of(problem: isf.Problem) -> tuple[float, isf.Law] | None:
    """The load and the service, if the delay is that of an M/G/1 queue."""
    network = plain_network(problem) if isinstance(problem.event, isf.Delay) else None
    if network is None or network.nodes + len(network.source) > 2 or network.routing_matrix.any():
        return None
    (source,), (node,) = network.source, network.node
    is_plain = node.servers == 1 and node.capacity == math.inf and not node.has_impatience
    is_poisson = isf.is_stock(source.gaps, laws.Exponential) and source.batch_sizes[0].max() == 1
    return (float(network.loads[0]), node.law) if is_plain and is_poisson else None


@isf.hookimpl
def register_schemes() -> list[type[isf.Scheme]]:
    return [AsmussenKroese]
