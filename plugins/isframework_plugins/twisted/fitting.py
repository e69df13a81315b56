"""Fits the network to the ticks of some runs.

A tick's target is R = ratio × (score + h of what follows) / h, carried back along its tree. The
gradient for ln h is 1 − R. That for the multipliers is the cross-entropy one, weighted by R, less a
control variate.
"""

import math
from typing import Annotated, Any

import numpy as np

from isframework import Array, Rng, guides
from isframework.compiled import (
    Fixed,
    Floats,
    Ints,
    Singles,
    address_of,
    kernel,
    new_stream,
    routine,
    singles_at,
    uniform,
    view,
)
from isframework.guides import Tick
from isframework_plugins.twisted.network import (
    FIRST,
    HIDDEN_ROWS,
    OUTPUT_BIASES,
    SECOND,
    Network,
    aligned,
    forward,
    multiply,
    product,
)
from isframework_plugins.twisted.rows import WIDTH, full, greatest, least, put, root, row

BATCH = 64
TARGET, TWIST_TARGET, SCORED, BELOW, TWIST_BELOW, SCORED_BELOW, CHILDREN = range(7)
"""A tick's targets, the part of the first that real scores make, and its children's sums."""
SUMS = 7

_FORGETTING = 0.9  # The twist's target looks only some ticks ahead, and so is less noisy.
_SHRINKAGE = 3e-4  # Where the runs say nothing of a multiplier, it goes back to 1.
_CLIP, _MOST_CLIPPED = 10.0, 0.05


class Lesson(Fixed):
    """The ticks of one thread's runs, with their targets."""

    trace: guides.Trace
    targets: Floats


class Optimiser(Fixed):
    """Adam (Kingma and Ba, 2015), and the room for one batch."""

    network: Network
    lessons: list[Lesson]
    features: int
    cell_heads: Ints
    roof: float
    stream: Annotated[Array, np.uint64]
    steps: int
    moments: Singles
    squares: Singles
    transposed: Singles
    inputs: Singles
    passes: Singles
    pass_rows: int
    multipliers: Singles
    slopes: Singles
    ones: Singles

    @classmethod
    def of(
        cls, network: Network, lessons: list[Lesson], layout: guides.Layout, rng: Rng
    ) -> "Optimiser":
        """Return one that fits a `network` to these `lessons`, whenever `fit` is called."""
        rows, blocks = len(network.weights), network.blocks
        return cls(
            network=network,
            lessons=lessons,
            features=layout.features,
            cell_heads=layout.cell_heads,
            stream=new_stream(rng),
            moments=aligned(rows),
            squares=aligned(rows),
            transposed=aligned(WIDTH * (1 + blocks)),
            inputs=np.zeros(BATCH * layout.features, dtype=np.float32),
            passes=aligned(BATCH * (HIDDEN_ROWS + blocks)),
            pass_rows=HIDDEN_ROWS + blocks,
            multipliers=aligned(blocks),
            slopes=aligned(blocks),
            ones=np.ones(1, dtype=np.float32),
        )


@kernel
def fit(address: int, passes: float, rate: float) -> None:
    """Go through the lessons of the `Optimiser` at an address, with a rate that falls to 0."""
    optimiser, ticks = view(Optimiser, address), 0
    for lesson in optimiser.lessons:
        ticks += lesson.trace.ticks
        forgotten = 0.0
        while _carry_back(lesson, 1 - forgotten) > _MOST_CLIPPED and forgotten < 0.3:
            forgotten = max(3 * forgotten, 0.015)
    batches = int(passes * ticks / BATCH)
    for batch in range(batches):
        _transpose(optimiser)
        for member in range(BATCH):
            tick, number = int(uniform(optimiser.stream) * ticks), 0
            while tick >= optimiser.lessons[number].trace.ticks:
                tick, number = tick - optimiser.lessons[number].trace.ticks, number + 1
            _differentiate(optimiser, optimiser.lessons[number], tick, member)
        optimiser.steps += 1
        step = rate * min(1.0, (batch + 1) / 10) * (1 - batch / batches)
        _descend(optimiser, step * math.sqrt(1 - math.exp(-0.005 * optimiser.steps)))


@routine
def _carry_back(lesson: Lesson, kept: float) -> float:
    """Work out the targets, and return the share of them that clipping would lose.

    A tick passes on the share `kept` of its surprise. Less than all is slower, but less wild.
    """
    numbers, targets, total, lost = lesson.trace.numbers, lesson.targets, 1e-9, 0.0
    for index in range(SUMS * lesson.trace.ticks):
        targets[index] = 0
    for tick in range(lesson.trace.ticks - 1, -1, -1):
        first, own = Tick.COLUMNS * tick, SUMS * tick
        log_ratio = numbers[first + Tick.LOG_RATIO] - numbers[first + Tick.LOG_H]
        score = numbers[first + Tick.SCORE] * math.exp(min(log_ratio, 600.0))
        later = math.exp(min(log_ratio + numbers[first + Tick.LOG_NEXT], 20.0))
        ahead, twist_ahead, scored = 1.0, 1.0, 0.0
        if targets[own + CHILDREN]:
            ahead += kept * (targets[own + BELOW] / targets[own + CHILDREN] - 1)
            twist_ahead += _FORGETTING * (targets[own + TWIST_BELOW] / targets[own + CHILDREN] - 1)
            scored = kept * targets[own + SCORED_BELOW] / targets[own + CHILDREN]
        targets[own + SCORED] = min(score + later * scored, 1e6)
        targets[own + TARGET] = min(score + later * ahead, 1e6)
        targets[own + TWIST_TARGET] = min(score + later * twist_ahead, 1e6)
        parent = SUMS * int(numbers[first + Tick.PARENT])
        if parent >= 0:
            for which in range(BELOW):
                targets[parent + BELOW + which] += targets[own + which]
            targets[parent + CHILDREN] += 1
        total += min(targets[own + TARGET], 10 * _CLIP)
    bound = _CLIP * max(total / max(lesson.trace.ticks, 1), 1.0)
    for tick in range(lesson.trace.ticks):
        lost += max(min(targets[SUMS * tick + TARGET], 10 * _CLIP) - bound, 0.0)
    return lost / total


@routine
def _bound(scored: float) -> float:
    """The most that a target counts for, if real scores make this much of it.

    The rest is the network's own guess, which could feed on itself. Scores have only a soft bound,
    since with a hard one h would sink for ever wherever few paths score.
    """
    return _CLIP * (1 + math.log(min(max(scored / _CLIP, 1.0), 1e4)))


@routine
def _transpose(optimiser: Optimiser) -> None:
    network, transposed = optimiser.network, optimiser.transposed
    weights, first = network.weights, network.middle * WIDTH
    for square in range(0, (1 + network.blocks) * WIDTH * WIDTH, WIDTH * WIDTH):
        for one in range(WIDTH):
            for other in range(WIDTH):
                transposed[square + other * WIDTH + one] = weights[
                    first + square + one * WIDTH + other
                ]


@routine
def _differentiate(optimiser: Optimiser, lesson: Lesson, tick: int, member: int) -> None:
    """Leave in a member's pass the gradients of its outputs and of its two layers."""
    network, trace = optimiser.network, lesson.trace
    out = singles_at(address_of(optimiser.passes) + 4 * WIDTH * optimiser.pass_rows * member)
    inputs = singles_at(address_of(optimiser.inputs) + 4 * optimiser.features * member)
    forward(network, trace.features, tick * optimiser.features, inputs, out)
    multiply(network, out, optimiser.multipliers)
    first, outputs = Tick.COLUMNS * tick, HIDDEN_ROWS * WIDTH
    log_h = network.scale * out[outputs]
    shift = math.exp(min(trace.numbers[first + Tick.LOG_H] - log_h, 30.0))
    bound = _bound(lesson.targets[SUMS * tick + SCORED] * shift)
    ratio = min(max(lesson.targets[SUMS * tick + TARGET], 0.03) * shift, bound)
    is_following = trace.features[tick * optimiser.features + guides.IS_FOLLOWING]
    if log_h > (0.0 if is_following else optimiser.roof):
        ratio = min(ratio, 1.0)
    _differentiate_twist(optimiser, lesson, tick)
    weight = math.exp(min(max(trace.numbers[first + Tick.WORTH], -0.7), 0.7))
    for block in range(network.blocks):
        slopes = least(greatest(row(optimiser.slopes, block), -30.0), 30.0)
        slopes = slopes + _SHRINKAGE * least(greatest(row(out, HIDDEN_ROWS + block), -1.0), 1.0)
        put(out, HIDDEN_ROWS + block, slopes * weight * row(network.mask, block))
    out[outputs] = weight * (1 - ratio)
    second = full(0.0)
    for block in range(network.blocks):
        second = product(
            second, out, outputs + WIDTH * block, optimiser.transposed, WIDTH * (1 + block)
        )
    put(out, 3, second * row(out, 3))
    put(out, 1, product(full(0.0), out, 3 * WIDTH, optimiser.transposed, 0) * row(out, 1))


@routine
def _differentiate_twist(optimiser: Optimiser, lesson: Lesson, tick: int) -> None:
    """Write the `slopes` of a tick's cross-entropy in each output, at the `multipliers`."""
    network, trace, heads = optimiser.network, lesson.trace, optimiser.cell_heads
    multipliers, slopes, first = optimiser.multipliers, optimiser.slopes, Tick.COLUMNS * tick
    worth = min(lesson.targets[SUMS * tick + TWIST_TARGET], _CLIP)
    for block in range(network.blocks):
        put(slopes, block, full(0.0))
    begin = int(trace.numbers[first - Tick.COLUMNS + Tick.LAST_ENTRY]) if tick else 0
    for entry in range(begin, int(trace.numbers[first + Tick.LAST_ENTRY])):
        cell, numbers = 3 * trace.entry_cells[entry], trace.entry_numbers
        one, two, three = heads[cell], heads[cell + 1], heads[cell + 2]
        expected = multipliers[one] * multipliers[two] * multipliers[three] * numbers[3 * entry]
        slope = worth * (expected - numbers[3 * entry + 1]) - numbers[3 * entry + 2]
        slopes[one] += slope
        slopes[two] += slope
        slopes[three] += slope
    for link in range(2 * network.links - 2, -1, -2):
        slopes[network.neighbours[link + 1]] += slopes[network.neighbours[link]]


@routine
def _descend(optimiser: Optimiser, step: float) -> None:
    network, passes, size = optimiser.network, optimiser.passes, optimiser.pass_rows * WIDTH
    ones = optimiser.ones
    _update(optimiser, FIRST, ones, 0, 0, 1, step)
    _update(optimiser, SECOND, ones, 0, 0, 3, step)
    for block in range(network.blocks):
        _update(optimiser, OUTPUT_BIASES + block, ones, 0, 0, HIDDEN_ROWS + block, step)
        for unit in range(WIDTH):
            place = network.outer + WIDTH * block + unit
            _update(optimiser, place, passes, 2 * WIDTH + unit, size, HIDDEN_ROWS + block, step)
    for unit in range(WIDTH):
        _update(optimiser, network.middle + unit, passes, unit, size, 3, step)
    for index in range(2 * network.inputs):
        slopes = HIDDEN_ROWS if index & 1 else 1
        _update(
            optimiser,
            network.inner + index,
            optimiser.inputs,
            index >> 1,
            optimiser.features,
            slopes,
            step,
        )


@routine
def _update(
    optimiser: Optimiser,
    place: int,
    numbers: Any,
    first: int,
    stride: int,
    slopes: int,
    step: float,
) -> None:
    """Move one row of weights, whose gradient is a number times a row of each member's pass."""
    even, odd, passes, rows = full(0.0), full(0.0), optimiser.passes, optimiser.pass_rows
    for member in range(0, BATCH, 2):
        even = even + numbers[first + stride * member] * row(passes, rows * member + slopes)
        odd = odd + numbers[first + stride * (member + 1)] * row(
            passes, rows * (member + 1) + slopes
        )
    slope, weights = even + odd, optimiser.network.weights
    moment = 0.9 * row(optimiser.moments, place) + 0.1 * slope + 1e-20
    square = 0.995 * row(optimiser.squares, place) + 0.005 * slope * slope + 1e-20
    put(optimiser.moments, place, moment)
    put(optimiser.squares, place, square)
    put(weights, place, row(weights, place) - step * moment / root(square + 1e-6))
