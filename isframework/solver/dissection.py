"""An order of elimination that fills in little: nested dissection (George, 1973).

States are points of a lattice, so a plane through their middle splits them. Those on the plane are
eliminated last, after each half has been split in the same way. Each set that is eliminated
together is a front, with the later states that it touches (Duff and Reid, 1983).
"""

from typing import NamedTuple

import numpy as np

from isframework.base.arrays import Array
from isframework.base.budget import checkpoint, in_parallel
from isframework.base.compiled import inline, kernel

_LEAF = 8


class Fronts(NamedTuple):
    """The fronts, children before their parent. A state's place is its rank in the elimination.

    Attributes:
        order: The row at each place.
        place: The place of each row.
        pivots: How many states each front eliminates.
        children: How many fronts hand their remainders to each: 0 or 2.
        offsets: Where the members of each front begin, and at the end where the last ones stop.
        members: The places in each front, with its pivots first.
        first_jump: For each place, a jump between it and a later one, as a flat index, or −1.
        next_jump: For each jump, another of the same place, or −1.
    """

    order: Array
    place: Array
    pivots: Array
    children: Array
    offsets: Array
    members: Array
    first_jump: Array
    next_jump: Array


def dissect(points: Array, successors: Array) -> Fronts | None:
    """The fronts of a graph whose rows lie at these `points`, or None if they are far too large."""
    size = len(successors)
    order, place, marks = np.arange(size), np.empty(size, np.int64), np.zeros(size, np.int64)
    pivots, children = np.empty((2, 2 * size + 1), dtype=np.int64)
    stack = np.empty((size + 2, 2), dtype=np.int64)

    def split(_: None, halt: Array) -> int:
        return _split(points, successors, order, marks, stack, pivots, children, halt)

    checkpoint("Ordering the states")
    count = in_parallel(split, [None])[0]
    place[order], marks[:] = np.arange(size), -1
    fronts = Fronts(
        order,
        place,
        pivots[:count][::-1].copy(),
        children[:count][::-1].copy(),
        np.zeros(count + 1, dtype=np.int64),
        np.empty(60 * size + 1000, dtype=np.int32),
        np.full(size, -1),
        np.empty(successors.size, dtype=np.int64),
    )
    fits = in_parallel(lambda *_: _gather(fronts, successors, marks, stack.ravel()), [None])[0]
    return fronts if fits else None


@inline
def _plane(points: Array, order: Array, low: int, high: int) -> tuple[int, float]:
    """The axis along which these rows spread most, and their mean on it."""
    best, middle, widest = 0, 0.0, -1.0
    for axis in range(points.shape[1]):
        total = squares = 0.0
        origin = points[order[low], axis]
        for at in range(low, high):
            offset = points[order[at], axis] - origin
            total, squares = total + offset, squares + offset * offset
        mean = total / (high - low)
        if squares - total * mean > widest:
            best, middle, widest = axis, origin + mean, squares - total * mean
    return best, middle


@kernel
def _split(
    points: Array,
    successors: Array,
    order: Array,
    on_plane: Array,
    stack: Array,
    pivots: Array,
    children: Array,
    halt: Array,
) -> int:
    """Arrange `order` as left half, right half, plane. The fronts come out with parents first."""
    stack[0, 0], stack[0, 1] = 0, len(order)
    depth, count = 1, 0
    while depth and not halt[0]:
        depth, count = depth - 1, count + 1
        low, high = stack[depth, 0], stack[depth, 1]
        pivots[count - 1], children[count - 1] = high - low, 0
        if high - low <= _LEAF:
            continue
        axis, middle = _plane(points, order, low, high)
        for at in range(low, high):
            row = order[at]
            is_left = points[row, axis] <= middle
            for jump in range(successors.shape[1]):
                other = successors[row, jump]
                if other >= 0 and (points[other, axis] <= middle) != is_left:
                    on_plane[row if is_left else other] |= not on_plane[other if is_left else row]
        left, at, right = low, low, high
        while at < right:
            row, swap = order[at], at
            if on_plane[row]:
                right = swap = right - 1
            elif points[row, axis] <= middle:
                swap, left = left, left + 1
            order[at], order[swap] = order[swap], row
            at += not on_plane[row]
        pivots[count - 1], children[count - 1] = high - right, 2
        stack[depth, 1], stack[depth + 1, 0], stack[depth + 1, 1] = left, left, right
        depth += 2
    return count


@inline
def ends(fronts: Fronts, successors: Array, jump: int) -> tuple[int, int]:
    """The places that a jump leads from and to, by its flat index."""
    row = jump // successors.shape[1]
    return fronts.place[row], fronts.place[successors[row, jump - row * successors.shape[1]]]


@kernel
def _gather(fronts: Fronts, successors: Array, seen_by: Array, stack: Array) -> bool:
    """Fill in the jumps of each place and the members of each front, unless room runs out."""
    members, offsets = fronts.members, fronts.offsets
    for row in range(len(successors)):
        for column in range(successors.shape[1]):
            if successors[row, column] >= 0 and successors[row, column] != row:
                jump = row * successors.shape[1] + column
                owner = min(fronts.place[row], fronts.place[successors[row, column]])
                fronts.next_jump[jump], fronts.first_jump[owner] = fronts.first_jump[owner], jump
    depth = used = first = 0
    for front in range(len(fronts.pivots)):
        if used + len(successors) > len(members):
            return False
        last = first + fronts.pivots[front]
        for pivot in range(first, last):
            members[used], seen_by[pivot], used = pivot, front, used + 1
        for _ in range(fronts.children[front]):
            depth -= 1
            for at in range(offsets[stack[depth]], offsets[stack[depth] + 1]):
                if members[at] >= last and seen_by[members[at]] != front:
                    members[used], seen_by[members[at]], used = members[at], front, used + 1
        for pivot in range(first, last):
            jump = fronts.first_jump[pivot]
            while jump >= 0:
                origin, target = ends(fronts, successors, jump)
                other = origin + target - pivot
                if seen_by[other] != front:
                    members[used], seen_by[other], used = other, front, used + 1
                jump = fronts.next_jump[jump]
        offsets[front + 1], stack[depth], depth, first = used, front, depth + 1, last
    return True
