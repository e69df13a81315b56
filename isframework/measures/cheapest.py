"""The cheapest path to a set: the shortest way over a coarse grid, whose corners are then moved."""

import itertools
from typing import NamedTuple

import numpy as np

from isframework.base.arrays import Array
from isframework.base.errors import NotApplicableError
from isframework.measures.legs import LegCosts, Legs
from isframework.questions.problem import Problem

MOST_NODES = 10
_MOST_ROUNDS = 80
_TOLL = 1e-7  # On each leg, so that a path has no needless corner.


class Route(NamedTuple):
    """A path's cost, its corners, and the slope of W that drives each leg."""

    cost: float
    corners: Array
    slopes: Array


def cheapest_path(problem: Problem, modes: Array) -> Route:
    """The cheapest way from the start to the set."""
    nodes = problem.model.nodes
    if nodes > MOST_NODES:
        raise NotApplicableError(
            f"the most likely path is found for up to {MOST_NODES} nodes, not {nodes}. "
            "`sample_paths` shows the ways that a scheme takes."
        )
    leg_costs, (states, chances) = LegCosts(problem, modes), problem.starts
    start = problem.model.queues(states)[chances.argmax()]
    start = start / problem.level * (start.sum() > 1)  # One customer is the empty system.
    if _progress(problem, start[None])[0] >= 1:
        return Route(0.0, start[None], start[None][:0])
    points = np.vstack([start, _with_ends(leg_costs, _grid(leg_costs, start))])
    size = points.max()
    cost, path = _shortest(leg_costs, points, ~np.eye(len(points), dtype=bool), size / 6)

    radius, finest = size / 8, 1e-4 if leg_costs.is_uniform else 0.25 / problem.level
    for attempt in range(_MOST_ROUNDS):
        if radius < finest:
            break
        lower, moved = _shortest(leg_costs, *_around(leg_costs, path, radius), 0.0)
        if attempt and lower > cost - 1e-3 * radius:
            radius /= 3
        if not attempt or lower < cost + _TOLL * (len(path) - len(moved)):
            cost, path = lower, moved
    path = path[np.append(True, np.diff(path.round(10), axis=0).any(axis=1))]
    slopes = -Legs(leg_costs, path[:-1], path[1:], 0.0).tilts()
    return Route(round(cost, 12), path.round(10) + 0.0, slopes.round(9) + 0.0)


def _grid(leg_costs: LegCosts, start: Array) -> Array:
    """Points with few queues in use, the start with each queue emptied, and the diagonal."""
    nodes = len(start)
    marks, most_used = {1: (8, 1), 2: (8, 2), 3: (4, 3), 4: (2, 4), 5: (2, 3)}.get(nodes, (1, 3))
    unit = np.eye(nodes)
    points = [0 * start, start, unit.sum(axis=0), *(start * (1 - unit)), *(start + unit)]
    for used in range(1, most_used + 1):
        for axes in itertools.combinations(unit, used):
            steps = itertools.product(range(1, marks + 1), repeat=used)
            points += list(np.array(list(steps)) @ np.array(axes) * max(1, start.max()) / marks)
    return np.vstack([points, np.array(points) / np.sum(points, axis=1, keepdims=True).clip(1)])


def _with_ends(leg_costs: LegCosts, points: Array) -> Array:
    """The points that are short of the set, and where the ray through each point enters it."""
    problem, limits = leg_costs.problem, leg_costs.limits
    points = points.clip(0, limits)
    rays = points[points.any(axis=1)]
    rays = rays / rays.max(axis=1, keepdims=True)
    low, high = np.zeros((len(rays), 1)), np.full((len(rays), 1), 8.0 * max(1, points.max()))
    for _ in range(52):
        middle = (low + high) / 2
        within = _progress(problem, np.minimum(rays * middle, limits))[:, None] >= 1
        low, high = np.where(within, low, middle), np.where(within, middle, high)
    ends = np.minimum(rays * high, limits)
    kept = [points[_progress(problem, points) < 1], ends[_progress(problem, ends) >= 1]]
    found = np.vstack(kept)
    distinct: Array = found[np.unique(found.round(12), axis=0, return_index=True)[1]]
    return distinct


def _around(leg_costs: LegCosts, path: Array, radius: float) -> tuple[Array, Array]:
    """Points near each corner and the middle of each leg, and which of those may be joined."""
    unit = np.eye(path.shape[1])
    moves = np.vstack([unit, leg_costs.chain.vectors[: 3 * len(unit), : len(unit)].clip(-1, 1)])
    shifts = radius * np.unique(np.vstack([0 * unit, moves, -moves]), axis=0)
    centres = np.repeat(path, 2, axis=0)
    centres = (centres[:-1] + centres[1:]) / 2
    groups = [path[:1]]
    for centre in centres[:-1]:
        near = np.vstack([centre + shifts, centre * (1 - unit)]).clip(0, leg_costs.limits)
        groups.append(np.unique(near[_progress(leg_costs.problem, near) < 1], axis=0))
    groups.append(_with_ends(leg_costs, centres[-1] + shifts))
    order = np.repeat(np.arange(len(groups)), list(map(len, groups)))
    ahead = order[None] - order[:, None]
    return np.vstack(groups), (ahead > 0) & (ahead <= 4)


def _shortest(
    leg_costs: LegCosts, points: Array, joined: Array, grain: float
) -> tuple[float, Array]:
    """The cheapest way from the first point to the set. Only legs that look cheap are priced."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    final = _progress(leg_costs.problem, points) >= 1
    origins, ends = (joined & ~final[:, None]).nonzero()
    if not final.any():
        raise NotApplicableError("no most likely path was found: no straight way enters the set.")
    legs, numbers = (
        Legs(leg_costs, points[origins], points[ends], grain),
        np.zeros(joined.shape, int),
    )
    numbers[origins, ends] = np.arange(len(origins))
    indices = origins.astype(np.int32), ends.astype(np.int32)
    while True:
        graph = csr_array((legs.bounds() + _TOLL, indices), shape=joined.shape)
        distances, before = dijkstra(graph, indices=0, return_predecessors=True)
        route = [int(np.where(final, distances, np.inf).argmin())]
        while route[0]:
            route.insert(0, before[route[0]])
        taken = numbers[route[:-1], route[1:]]
        legs.price(taken)
        if (cost := float(legs.bounds()[taken].sum())) <= distances[route[-1]]:
            return cost, points[route]


def _progress(problem: Problem, points: Array) -> Array:
    return problem.overflow.progress(points * problem.level)
