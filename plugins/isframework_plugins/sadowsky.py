"""Sadowsky's tilt of the GI/GI/m queue.

Gaps are tilted by −θ and services by θ/m, where θ > 0 solves Λ_A(−θ) + Λ_B(θ/m) = 0. While all m
servers are busy the queue then grows, and each customer more costs the factor exp(Λ_A(−θ)).

With a server idle the weight gains with time, which can leave it with no variance. So with
several servers we depart from the paper, and also split a path whose weight has grown. The
questions in time and in the long run do that too, and leave the empty system untilted.
"""

import attrs

import isframework as isf
from isframework_plugins.networks import plain_network
from isframework_plugins.networks.general.tilts import last_below, log_mgf_at

_MOST_SERVERS = 2  # Those for which its error was measured to stay small.


@attrs.frozen
class Sadowsky(isf.Scheme):
    """Tilts the gaps and the services of one GI/GI/m node, so that its queue grows.

    Example:
        >>> source = {"to": "a", "gaps": {"dist": "uniform", "low": 0, "high": 2}}
        >>> node = {"name": "a", "service": {"dist": "uniform", "low": 0, "high": 3}, "servers": 2}
        >>> model = {"kind": "network", "source": [source], "node": [node]}
        >>> problem = {"model": model, "event": {"kind": "total", "level": 30}}
        >>> round(isf.estimate(problem, "sadowsky", runs=5000, seed=1).log10_value, 1)
        -9.9
    """

    citation = (
        'Sadowsky (1991), "Large deviations theory and efficient simulation of excessive backlogs '
        'in a GI/GI/m queue", IEEE Transactions on Automatic Control'
    )
    pilot_seconds = 0.1

    def answers_whole(self, problem: isf.Problem) -> bool:
        return True

    def objection(self, problem: isf.Problem) -> str | None:
        if (queue := _queue_of(problem)) is None:
            return "it needs the level of one node that a renewal source alone feeds"
        if not queue[1].tilt_limit or not _root(*queue):
            return "no tilt of these laws makes a stable queue grow"
        return None

    def claim(self, problem: isf.Problem) -> isf.Claim:
        """With one server no weight exceeds a constant times exp(−γN)."""
        servers = (_queue_of(problem) or (0, 0, 0))[2]
        if problem.overflow.ask != "overflow" or servers > _MOST_SERVERS:
            return isf.Claim.NONE
        return isf.Claim.BOUNDED if servers == 1 else isf.Claim.MEASURED

    def subsolution(self, problem: isf.Problem) -> isf.Affine | None:
        return _subsolution(problem) if isf.needs_clocks(problem) else None

    def build(self, problem: isf.Problem) -> isf.Twist:
        subsolution, has_several = _subsolution(problem), (_queue_of(problem) or (0, 0, 0))[2] > 1
        if problem.overflow.ask == "overflow":
            importance = subsolution if has_several else None
            return isf.Twist(problem, subsolution=subsolution, log_importance=importance)
        names = isf.clock_form(problem.model, problem.event).clock_numbers
        tilts = {name: -slope for name, slope in zip(names, subsolution.slope[1:], strict=True)}
        return isf.Twist(
            problem,
            tilts=lambda state: tilts if state.queues[0] else {},
            log_importance=subsolution,
        )


def _subsolution(problem: isf.Problem) -> isf.Affine:
    queue, model = _queue_of(problem), isf.clock_form(problem.model, problem.event)
    assert queue is not None
    (gaps, _, servers), theta = queue, _root(*queue)
    rate, (arrival, service) = -log_mgf_at(gaps, -theta), model.clock_numbers
    slopes = {model.node_names[0]: -rate, arrival: theta, service: -theta / servers}
    return isf.Affine(isf.slope(problem, slopes), rate)


def _queue_of(problem: isf.Problem) -> tuple[isf.Law, isf.Law, int] | None:
    """The gaps, the service and the servers, if the problem is about the level of GI/GI/m."""
    network = plain_network(problem) if isinstance(problem.event, isf.Overflow) else None
    if network is None or network.nodes + len(network.source) > 2 or network.routing_matrix.any():
        return None
    (source,), (node,), form = network.source, network.node, network.clock_form(problem.event)
    if source.gaps is None or form is None or len(form.clocks()) > 2 or node.servers > 10**5:
        return None
    return source.gaps, node.law, int(network.server_counts[0])


def _root(gaps: isf.Law, service: isf.Law, servers: int) -> float:
    """θ, or 0 if the queue is unstable or cannot grow."""

    def cumulant(tilt: float) -> float:
        return log_mgf_at(gaps, -tilt) + log_mgf_at(service, tilt / servers)

    if (
        service.expectation >= servers * gaps.expectation
        or service.support[1] <= servers * gaps.support[0]
    ):
        return 0.0
    theta = last_below(cumulant, service)
    return theta if cumulant(theta) > -1e-9 else 0.0


@isf.hookimpl
def register_schemes() -> list[type[isf.Scheme]]:
    return [Sadowsky]
