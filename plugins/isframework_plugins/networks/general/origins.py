"""Where the chain of busy periods that overflows a GI/GI/1 tandem can begin.

From an empty system it begins with an arrival. From a loaded one it can also begin at once, at any
node that is busy. The customers at and before that node then count toward the level, and the nodes
before it play no part. So a fast node with a long queue may be by far the likeliest way, and it
needs a larger tilt than θ*.
"""

import math

import attrs
import numpy as np

import isframework as isf
from isframework import Array
from isframework_plugins.networks.general.model import GeneralTandem
from isframework_plugins.networks.general.scope import general_tandem


@attrs.frozen
class ChainOrigin:
    """One place where the chain can begin.

    Attributes:
        node: The node, counted from 1, or 0 for an arrival.
        head_start: The customers who count toward the level from the outset.
        tilt: θ, for the arrival gaps and the services from that node on.
        log_bound: Chernoff's bound on the chance of one such chain, which ranks the origins.
    """

    node: int
    head_start: int
    tilt: float
    log_bound: float


def start_queues(problem: isf.Problem) -> Array:
    """Return the queue lengths with which the paths of a `problem` on a `GeneralTandem` begin."""
    return problem.starts[0][0, : problem.model.nodes]


def origins(problem: isf.Problem) -> list[ChainOrigin]:
    """Return the origins of a `problem` that `objection_to_tilting` passed, the likeliest first.

    One customer at the first node counts as an arrival.
    """
    model, queues = general_tandem(problem), start_queues(problem)
    bound = _log_bounds(model, 0, problem.level - 1, np.array([model.theta_star]))[0]
    found = [ChainOrigin(0, 1, model.theta_star, float(bound) + math.log(queues.sum()))]
    for index in np.flatnonzero(queues > np.eye(model.nodes)[0]).tolist():
        head_start, most = int(queues[: index + 1].sum()), min(model.thetas[index:])
        most = most if most < math.inf else model.theta_star + 100 / model.arrival.expectation
        ends = model.theta_star / 100, most
        for _ in range(4):  # The bound is convex, so its least lies beside that on a grid.
            tilts = np.geomspace(*ends, 13)
            bounds = _log_bounds(model, index, problem.level - head_start, tilts)
            best = int(bounds.argmin())
            ends = tilts[max(best - 1, 0)], tilts[min(best + 1, 12)]
        found.append(ChainOrigin(index + 1, head_start, float(tilts[best]), float(bounds[best])))
    return sorted(found, key=lambda origin: -origin.log_bound)


def tilts_needlessly(problem: isf.Problem) -> bool:
    """Return whether the start of a `problem` defeats a subsolution that is made from θ* alone.

    Such a scheme counts every customer as a head start. Its weights can exceed the probability by
    the factor by which that overrates the likeliest origin. `tests/benchmarks/general.py
    loaded_starts` tries the margin.
    """
    model, population = general_tandem(problem), start_queues(problem).sum()
    counted = _log_bounds(
        model, model.nodes, problem.level - population, np.array([model.theta_star])
    )
    return model.nodes > 1 and population > 1 and counted[0] - origins(problem)[0].log_bound > 2


def _log_bounds(model: GeneralTandem, first: int, gaps: float, tilts: Array) -> Array:
    """On the chance that some gaps pass while a customer goes from the node with index `first`."""
    services = sum(law.log_mgf(tilts) for law in model.service[first:])
    bounds: Array = gaps * model.arrival.log_mgf(-tilts) + services
    return bounds
