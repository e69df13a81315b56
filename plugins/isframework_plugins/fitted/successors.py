"""What can happen next at a group of points, with one point in each lane.

A point is a state followed by some sums of its queues. Each entry of a point is an axis. An edge is
a change of one axis by some amount, and a jump is a few edges.
"""

from typing import NamedTuple

from isframework import Array, RateForm
from isframework.compiled import inline
from isframework_plugins.fitted.lanes import WIDTH, Lanes, aligned, load, spread, store

ENDS, GOES_ON, REACHES = range(3)
_BLOCKED = 2.0**30


class Moves(NamedTuple):
    """What can happen next at some points.

    Attributes:
        axes: The axis of each edge. Edge 2a is one up on axis a, and 2a + 1 one down. Then come
            any longer ones, and last an edge that changes nothing.
        changes: The amount of each edge.
        edges: The edges of each jump, one row a jump, filled up with the last edge.
        limits: The largest value of each axis.
        goals: The value at which each axis is met.
        needed: The set is reached when this many are met.
        home: Otherwise a path ends when no axis is above its entry here.
        cut: If it is not negative, paths go on there too, but a step from there is their last with
            these odds.
        discount: The rate at which a path's weight fades.
        form: The rates, unless `rates` has entries.
        rates: Worked out in Python, by jump, group of points and lane.
        fates: Likewise `GOES_ON`, `REACHES` or `ENDS`, in place of `goals` and `home`.
    """

    axes: Array
    changes: Array
    edges: Array
    limits: Array
    goals: Array
    needed: int
    home: Array
    cut: float
    discount: float
    form: RateForm
    rates: Array
    fates: Array


class Successors(NamedTuple):
    """Tables with one lane for each point of a group.

    Attributes:
        values: The value of each axis.
        met: What each edge adds to the number of axes that are met. It is far below 0 if blocked.
        away: What it adds to the number that are above `home`.
        onward: The rate of each jump after which the path goes on, and otherwise 0.
        winning: The rate of each jump that reaches the set, and otherwise 0.
        totals: The rate of all free jumps plus the discount, and then the sum of `winning`.
    """

    values: Array
    met: Array
    away: Array
    onward: Array
    winning: Array
    totals: Array


def new_successors(moves: Moves) -> Successors:
    """Return a `Successors` with room for these `moves`."""
    edges, jumps = len(moves.axes), len(moves.edges)
    return Successors(*map(aligned, (len(moves.limits), edges, edges, jumps, jumps, 2)))


@inline
def _rate(moves: Moves, jump: int, group: int, values: Array) -> Lanes:
    if moves.rates.size:
        return load(moves.rates, jump * moves.rates.shape[1] + group)
    form = moves.form
    count = load(values, form.axis[jump]) - spread(form.shift[jump])
    return spread(form.base[jump]) * ((count | spread(form.low[jump])) & spread(form.high[jump]))


@inline
def _cross_edges(moves: Moves, out: Successors) -> None:
    for edge in range(len(moves.axes) - 1):
        axis = moves.axes[edge]
        before = load(out.values, axis)
        after = before + spread(moves.changes[edge])
        home, short = spread(moves.home[axis]), spread(moves.goals[axis] - 1)
        blocked = (spread(0.0) > after) + (after > spread(moves.limits[axis]))
        store(out.met, edge, (after > short) - (before > short) - blocked * spread(_BLOCKED))
        store(out.away, edge, (after > home) - (before > home))


@inline
def successors(moves: Moves, points: Array, group: int, out: Successors) -> None:
    """Fill `out` for at most `WIDTH` `points`, which are this `group` of those in `moves`."""
    met = away = speed = winning = spread(0.0)
    last = spread(0.0 if moves.cut < 0 else -1.0)
    for row in range(min(len(points), WIDTH)):
        for axis in range(points.shape[1]):
            out.values[axis, row] = points[row, axis]
    for axis in range(points.shape[1]):
        met = met + (load(out.values, axis) > spread(moves.goals[axis] - 1))
        away = away + (load(out.values, axis) > spread(moves.home[axis]))
    _cross_edges(moves, out)
    for jump in range(len(moves.edges)):
        now_met, now_away = met, away
        for edge in moves.edges[jump]:
            now_met, now_away = now_met + load(out.met, edge), now_away + load(out.away, edge)
        rate = _rate(moves, jump, group, out.values) * (now_met > spread(-1.0))
        wins, stays = now_met > spread(moves.needed - 1), now_away > last
        if moves.fates.size:
            fates = load(moves.fates, jump * moves.fates.shape[1] + group)
            wins, stays = fates > spread(GOES_ON), fates > spread(ENDS)
        store(out.winning, jump, rate * wins)
        store(out.onward, jump, rate * (stays > wins))
        speed, winning = speed + rate, winning + rate * wins
    speed = speed + speed * spread(max(moves.cut, 0.0)) * (spread(1.0) > away)
    store(out.totals, 0, (speed + spread(moves.discount)) | spread(1e-300))
    store(out.totals, 1, winning)
