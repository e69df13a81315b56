"""The kernel that moves paths by the h-transform, inside a weight window.

A path's worth is its weight times h where it stands, over the same at the first step of its run.
With the true h it would stay at 1. A path that is worth too much is split, and one that is worth
too little plays roulette, so the estimate is unbiased for any h.
"""

import math
from typing import NamedTuple

import numpy as np

from isframework import Array
from isframework.compiled import inline, kernel, uniform
from isframework_plugins.fitted.lanes import WIDTH, lane
from isframework_plugins.fitted.step import DEEPEST, Tables, View, Workspace, look
from isframework_plugins.fitted.successors import Moves, Successors, successors

MOST_COPIES = 8
_FAN_RISE = 2.0
_WINDOW = 2.0
_BIRTHS = 40  # After this many in one run its window moves up, so that no run explodes.

LIVE, WON, STEPS = range(3)
"""The entries of `Particles.counts`."""


class Fan(NamedTuple):
    """Where paths linger before they climb, each climb is made several times over.

    Attributes:
        foot: The logarithm of h's largest piece above which a path counts as climbing.
        extra: The further copies of a path, once that is well above `foot`.
    """

    foot: float
    extra: float

    def copies(self, logs: Array) -> Array:
        """Return how many paths stand for one, where log h is `logs`."""
        copies: Array = 1 + self.extra * np.clip((logs - self.foot) / _FAN_RISE, 0, 1)
        return copies


NO_FAN = Fan(0.0, 0.0)


class PathTable(NamedTuple):
    """Some paths, one a row.

    Attributes:
        points: Where each is.
        runs: The run that it belongs to.
        parents: The row of its last step in the `Trail`, or −1 before its first.
        worths: Its worth.
        times: The time that it has taken.
    """

    points: Array
    runs: Array
    parents: Array
    worths: Array
    times: Array


class Particles(NamedTuple):
    """All that changes as some runs are made.

    Attributes:
        live: The paths that are still going, as a stack.
        won: Those that have reached the set. Their `worths` are logarithms.
        counts: How many there are of each, and the steps so far.
        units: For each run, the logarithm of the weight times h that is worth 1.
        centres: The worth at the middle of each run's window.
        births: The copies made in each run since its window last moved.
        stream: The random numbers.
        timed: Whether to draw times.
        fan: How the window falls as a path climbs.
    """

    live: PathTable
    won: PathTable
    counts: Array
    units: Array
    centres: Array
    births: Array
    stream: Array
    timed: bool
    fan: Fan


class Trail(NamedTuple):
    """The first steps of some particles, one a row, for as long as there is room.

    Attributes:
        points: Where the step began.
        parents: The row of the step before it, or −1.
        worths: The path's worth before the step.
        gains: Ph / h, by which the step multiplies the worth.
        logs: log h.
    """

    points: Array
    parents: Array
    worths: Array
    gains: Array
    logs: Array


@inline
def _copy(source: PathTable, row: int, target: PathTable, to: int) -> None:
    for axis in range(source.points.shape[1]):
        target.points[to, axis] = source.points[row, axis]
    target.runs[to], target.parents[to] = source.runs[row], source.parents[row]
    target.worths[to], target.times[to] = source.worths[row], source.times[row]


@inline
def _shift(moves: Moves, jump: int, point: Array) -> None:
    for place in range(moves.edges.shape[1]):
        edge = moves.edges[jump, place]
        point[moves.axes[edge]] += moves.changes[edge]


@inline
def _onward_jump(workspace: Workspace, mark: float, stream: Array) -> int:
    """Draw a piece by `mark`, and then a jump as that piece alone would."""
    piece, jump, jumps = 0, 0, len(workspace.successors.onward)
    for block in range(len(workspace.masses)):
        for column in range(WIDTH):
            mark -= lane(workspace.masses, block, column)
            piece += mark >= 0
    piece = min(piece, workspace.masses.size - 1)
    first, column = piece // WIDTH * jumps, piece % WIDTH
    mark = uniform(stream) * lane(workspace.flows, first + jumps - 1, column)
    for row in range(first, first + jumps - 1):
        jump += lane(workspace.flows, row, column) <= mark
    return jump


@inline
def _winning_jump(found: Successors, column: int, stream: Array) -> int:
    chosen, mark = 0, uniform(stream) * lane(found.totals, 1, column)
    for jump in range(len(found.winning)):
        if mark >= 0 and lane(found.winning, jump, column) > 0:
            chosen = jump
        mark -= lane(found.winning, jump, column)
    return chosen


@inline
def _account(particles: Particles, row: int, view: View, trail: Trail) -> None:
    """Bring a path's worth and time up to date for its next step, and write the step down."""
    live, step = particles.live, particles.counts[STEPS]
    gain = max((view.onward + view.winning) / (view.size * view.speed), 1e-300)
    if live.parents[row] < 0:
        particles.units[live.runs[row]] = view.scale + math.log(view.size * gain)
        live.worths[row] = 1 / gain
    if step < len(trail.parents):
        for axis in range(live.points.shape[1]):
            trail.points[step, axis] = live.points[row, axis]
        trail.parents[step], trail.worths[step] = live.parents[row], live.worths[row]
        trail.gains[step], trail.logs[step] = gain, view.scale + math.log(view.size)
    live.parents[row], particles.counts[STEPS] = step, step + 1
    live.worths[row] *= gain
    if particles.timed:
        live.times[row] -= math.log(1 - uniform(particles.stream)) / view.speed


@inline
def _copies(particles: Particles, row: int, view: View) -> int:
    """Apply the window to a path, and return how many of it go on."""
    worths, run = particles.live.worths, particles.live.runs[row]
    climb = min(max(view.scale - particles.fan.foot, 0.0) / _FAN_RISE, 1.0)
    size = worths[row] * (1 + particles.fan.extra * climb) / particles.centres[run]
    if view.scale > -4:  # No probability is above 1, whatever h says.
        size /= max(view.size * math.exp(min(view.scale, DEEPEST)), 1.0)
    if size < 1 / _WINDOW:
        if uniform(particles.stream) >= size:
            return 0
        worths[row] /= size
    if not size > _WINDOW:
        return 1
    copies = int(min(size, MOST_COPIES))
    worths[row] /= copies
    particles.births[run] += copies - 1
    if particles.births[run] > _BIRTHS * (1 + particles.fan.extra):
        particles.centres[run], particles.births[run] = 2 * particles.centres[run], 0
    return copies


@inline
def _jump(
    moves: Moves, particles: Particles, row: int, column: int, view: View, workspace: Workspace
) -> bool:
    """Move a path, and return whether it goes on."""
    mark = uniform(particles.stream) * (view.onward + view.winning)
    if mark < view.onward:
        _shift(moves, _onward_jump(workspace, mark, particles.stream), particles.live.points[row])
        return True
    won, place = particles.won, particles.counts[WON]
    _copy(particles.live, row, won, place)
    _shift(moves, _winning_jump(workspace.successors, column, particles.stream), won.points[place])
    won.worths[place] = math.log(won.worths[place]) + max(-view.scale - DEEPEST, 0.0)
    particles.counts[WON] += 1
    return False


@kernel
def advance(
    moves: Moves,
    tables: Tables,
    particles: Particles,
    trail: Trail,
    workspace: Workspace,
    abreast: int,
    until: int,
) -> None:
    """Step the top `abreast` paths once, and again while the step count is below `until`.

    It returns early when the particles may lack room for another round.
    """
    live, counts = particles.live, particles.counts
    while counts[LIVE]:
        bottom, top = max(counts[LIVE] - abreast, 0), counts[LIVE] - 1
        for row in range(top, bottom - 1, -1):
            group, column = (row - bottom) // WIDTH, (row - bottom) % WIDTH
            if row == top or column == WIDTH - 1:
                successors(moves, live.points[row - column : row + 1], group, workspace.successors)
            view = look(moves, tables, live.points[row], column, workspace)
            _account(particles, row, view, trail)
            copies = _copies(particles, row, view) if view.onward + view.winning > 0 else 0
            stays = False
            for left in range(copies - 1, -1, -1):
                mover = counts[LIVE] if left else row
                if left:
                    _copy(live, row, live, mover)
                stays = _jump(moves, particles, mover, column, view, workspace)
                counts[LIVE] += stays and left > 0
            if not stays:
                counts[LIVE] -= 1
                _copy(live, counts[LIVE], live, row)
        room = min(len(live.runs) - counts[LIVE], len(particles.won.runs) - counts[WON])
        if counts[STEPS] >= until or room < MOST_COPIES * abreast:
            return


@kernel
def look_back(trail: Trail, excess: Array, sizes: Array, order: Array) -> None:
    """Fill `order` with the steps, path by path, and `excess` with what lay below each.

    That is an estimate of the step's worth times (true probability / h − 1). `excess` and `sizes`
    come as zeros.
    """
    for row in range(len(excess) - 1, -1, -1):
        excess[row] += trail.worths[row] * (trail.gains[row] - 1)
        sizes[row] += 1
        if trail.logs[row] > -30 and excess[row] > -trail.worths[row] * trail.logs[row]:
            # No probability is above 1.
            excess[row] = min(excess[row], trail.worths[row] * math.expm1(-trail.logs[row]))
        parent = trail.parents[row]
        if parent >= 0:
            excess[parent] += excess[row]
            sizes[parent] += sizes[row]
    free = 0  # From here on, `sizes` holds the next free place below each step that is placed.
    for row in range(len(excess)):
        parent = trail.parents[row]
        place = np.int64(sizes[parent]) if parent >= 0 else free
        if parent >= 0:
            sizes[parent] += sizes[row]
        else:
            free += sizes[row]
        order[place] = row
        sizes[row] = place + 1
