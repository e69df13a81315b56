"""The mixture's weights, carried along the tandem's compiled step.

A hidden regime r says which node's busy period is the critical one, or 0 for none. In regime j the
arrival gaps are tilted by −θ and the services of node j by θ. The weight w_j is the mixture's
density of the path so far, with r = j, over the model's own. So a hit scores 1 / Σ w.

When a customer finds node j idle with D customers to go, the share s_j + b_j / D + 1 / D² of the
weight moves on to it. The boost b_j serves a node that rivals the bottleneck, and so may take over
at any point. The last term serves the last few customers, who may pile up at any node.
"""

import math
from typing import NamedTuple

import numpy as np

import isframework as isf
from isframework import Array, Rng
from isframework.compiled import inline, kernel, new_stream, scratch, uniforms
from isframework_plugins.networks.general import lanes as step
from isframework_plugins.networks.general.lanes import LANES, WIDTH, Lanes

_MOST_BOOST = 0.6
_MOST_RATIO = 1e150


class Stock(NamedTuple):
    """Times drawn in advance. Clock c has plain ones in row 2c, and tilted ones in row 2c + 1."""

    times: Array
    ratios: Array
    """The tilted density of each over its plain one, which may overflow to inf."""
    log_ratios: Array
    left: Array


class MixtureState(NamedTuple):
    """The state of the mixture in each lane. All up to `switches` are the lanes' own rows."""

    regimes: Array
    log_scales: Array
    """The logarithm of what the weights have been divided by."""
    weights: Array
    marked: Array
    """By clock, whether its chain began at the origin. It has no rows if all chains do."""
    switches: Array
    """Four rows a clock, or none: the offers and their exposure to the boost, and those taken."""
    chances: Array
    """By clock, the shares in row 0 and the boosts in row 1."""
    level: float
    streams: Array
    points: Array
    nearness: Array
    gap_ratios: Array
    totals: Array


class RunResults(NamedTuple):
    """What each run came to. Its log weight is NaN until it stops."""

    log_weights: Array
    switches: Array


def begin(
    queues: Array, origin: int, chances: Array, level: int, runs: RunResults, rng: Rng
) -> tuple[Lanes, MixtureState]:
    """Return the `Lanes` and the `MixtureState` with which `walk` begins.

    Args:
        queues: The queue lengths at first.
        origin: The node at which the chain begins, or 0 for an arrival.
        chances: By node, the shares in row 0 and the boosts in row 1.
        level: The population that is an overflow.
        runs: Room for the results, and for the switches if they are wanted.
        rng: Seeds the choice of the switches.
    """
    unit = np.eye(len(queues) + 1)[origin]
    marked = unit[: 0 if queues[0] == queues.sum() == 1 else None]
    own = np.concatenate([[origin, 0.0], unit, marked, np.zeros(runs.switches.shape[1])])
    lanes = step.new_lanes(queues, own, len(runs.log_weights))
    rows = np.split(lanes.own[2:], [len(unit), len(unit) + len(marked)])
    by_clock = np.pad(chances, [(0, 0), (1, 0)]) * (np.arange(len(unit)) > origin)
    work = new_stream(rng, LANES), *scratch(4, LANES)
    return lanes, MixtureState._make([*lanes.own[:2], *rows, by_clock, float(level), *work])


@inline
def _measure_nearness(lanes: Lanes, mixture: MixtureState) -> None:
    """Set one over the customers to go."""
    width, nearness = lanes.counts[WIDTH], mixture.nearness
    for lane in range(width):
        nearness[lane] = 1 + mixture.level
    for node in range(1, len(lanes.lengths)):
        lengths = lanes.lengths[node]
        for lane in range(width):
            nearness[lane] -= lengths[lane]
    for lane in range(width):
        nearness[lane] = 1 / nearness[lane]


@inline
def _finds_idle(lanes: Lanes, node: int, lane: int) -> bool:
    return bool((lanes.lengths[node, lane] == 1) & (max(lanes.fired[lane], 0.0) == node - 1))


@inline
def _offer(lanes: Lanes, mixture: MixtureState, node: int) -> None:
    """Where a customer has found this node idle, move a share of the weight on to it."""
    width, share, boost = lanes.counts[WIDTH], mixture.chances[0, node], mixture.chances[1, node]
    regimes, points, reach = mixture.regimes, mixture.points, _MOST_BOOST / boost
    sources, weights, shares = mixture.weights[node - 1], mixture.weights[node], mixture.totals
    for lane in range(width if len(mixture.switches) else 0):
        if _finds_idle(lanes, node, lane) and regimes[lane] == node - 1:
            exposure = (1 - share) * min(mixture.nearness[lane], reach) * (node > 1)
            mixture.switches[4 * node, lane] += 1
            mixture.switches[4 * node + 1, lane] += exposure
            mixture.switches[4 * node + 2, lane] += points[lane] < share
            mixture.switches[4 * node + 3, lane] += (share <= points[lane]) & (
                points[lane] < share + boost * exposure
            )
    for lane in range(width):
        nearness = mixture.nearness[lane] * (node > 1)
        boosted = share + boost * (1 - share) * min(nearness, reach)
        shares[lane] = (boosted + (1 - boosted) * nearness**2) * _finds_idle(lanes, node, lane)
    for lane in range(width):
        moved = shares[lane] * sources[lane]
        weights[lane] += moved
        sources[lane] -= moved
        regimes[lane] += (regimes[lane] == node - 1) & (points[lane] < shares[lane])


@inline
def _redraw(lanes: Lanes, mixture: MixtureState, stock: Stock, clock: int) -> None:
    """Take this clock's new times from stock, and weigh them."""
    factors = mixture.weights[clock] if clock else mixture.gap_ratios
    times, size = lanes.times[clock], stock.times.shape[1]
    all_times, all_ratios = stock.times[2 * clock], stock.ratios[2 * clock]
    plain, tilted = stock.left[2 * clock], stock.left[2 * clock + 1]
    for place in range(step.listed(lanes, lanes.due[clock])):
        lane = lanes.chosen[place]
        is_tilted = mixture.regimes[lane] == clock if clock else mixture.regimes[lane] > 0
        plain, tilted = plain - (not is_tilted), tilted - is_tilted
        taken = np.uint64(size + tilted if is_tilted else plain)  # The next row follows this one.
        times[lane] = all_times[taken]
        ratio = all_ratios[taken]
        if ratio > _MOST_RATIO:  # This weight now dwarfs the others, so the scale takes the rest.
            mixture.log_scales[lane] += stock.log_ratios[2 * clock][taken] - math.log(_MOST_RATIO)
            ratio = _MOST_RATIO
        factors[lane] *= ratio
    stock.left[2 * clock], stock.left[2 * clock + 1] = plain, tilted


@inline
def _settle(lanes: Lanes, mixture: MixtureState) -> None:
    """Weigh the new gaps, hand each empty node's weight upstream, and keep the sum in range."""
    width, regimes, totals = lanes.counts[WIDTH], mixture.regimes, mixture.totals
    for lane in range(width):
        totals[lane] = 0.0
    for node in range(1, len(mixture.weights)):
        weights = mixture.weights[node]
        for lane in range(width):
            weights[lane] *= mixture.gap_ratios[lane]
            totals[lane] += weights[lane]
    extreme, untilted = 0, mixture.weights[0]
    for lane in range(width):
        totals[lane] += untilted[lane]
        mixture.gap_ratios[lane] = 1.0
        extreme += (totals[lane] < 1e-100) | (totals[lane] > 1e100)
    for node in range(len(mixture.weights) - 1, 0, -1):
        lengths, weights, heirs = (
            lanes.lengths[node],
            mixture.weights[node],
            mixture.weights[node - 1],
        )
        for lane in range(width):
            handed = weights[lane] * (lengths[lane] == 0)
            heirs[lane] += handed
            weights[lane] -= handed
            regimes[lane] -= (regimes[lane] == node) & (lengths[lane] == 0)
    for lane in range(width if extreme else 0):
        for clock in range(len(mixture.weights)):
            mixture.weights[clock, lane] /= totals[lane]
        mixture.log_scales[lane] += math.log(totals[lane])
        totals[lane] = 1.0


@inline
def _pass_marks(lanes: Lanes, mixture: MixtureState) -> None:
    """A busy period belongs to the chain of the customer who began it."""
    for node in range(1, len(mixture.marked)):
        sources, marked = mixture.marked[node - 1], mixture.marked[node]
        for lane in range(lanes.counts[WIDTH]):
            source, mark = sources[lane], marked[lane]
            marked[lane] = source if _finds_idle(lanes, node, lane) else mark


@inline
def _disown(lanes: Lanes, mixture: MixtureState) -> None:
    """An overflow counts only if the chain of the last busy node began at the origin.

    So a path is over when no such chain is left.
    """
    width, last, some = lanes.counts[WIDTH], mixture.points, mixture.nearness
    for lane in range(width):
        last[lane] = some[lane] = 0.0
    for clock in range(len(mixture.marked)):
        lengths, marked = lanes.lengths[clock], mixture.marked[clock]
        for lane in range(width):
            mark, earlier = marked[lane], last[lane]
            last[lane] = mark if lengths[lane] > 0 else earlier
            some[lane] += last[lane]
    for lane in range(width):
        outcome = lanes.outcomes[lane]
        lost = (some[lane] == 0) | ((outcome != 0) & (last[lane] == 0))
        lanes.outcomes[lane] = step.MISSED if lost else outcome


@inline
def _record(lanes: Lanes, mixture: MixtureState, runs: RunResults, lane: int) -> None:
    run = int(lanes.runs[lane])
    runs.log_weights[run] = -math.inf
    if lanes.outcomes[lane] == step.REACHED:
        runs.log_weights[run] = -mixture.log_scales[lane] - math.log(mixture.totals[lane])
    for row in range(len(mixture.switches)):
        runs.switches[run, row] = mixture.switches[row, lane]


@kernel
def walk(
    runs: RunResults, lanes: Lanes, rule: isf.StopRule, mixture: MixtureState, stock: Stock
) -> None:
    """Go on until the `runs` are done, or a row of the `stock` may not last one more step."""
    for lane in range(LANES):
        mixture.gap_ratios[lane] = 1.0
    while lanes.counts[WIDTH]:
        width = lanes.counts[WIDTH]
        for left in stock.left:
            if left < width:
                return
        for clock in range(len(lanes.times)):
            step.advance(lanes, clock)
        _measure_nearness(lanes, mixture)
        uniforms(mixture.streams, mixture.points[:width])
        for node in range(1, len(lanes.times)):
            _offer(lanes, mixture, node)
        for clock in range(len(lanes.times)):
            _redraw(lanes, mixture, stock, clock)
        _settle(lanes, mixture)
        _pass_marks(lanes, mixture)
        step.find_next(lanes)
        stopping = step.judge(lanes, rule)
        if len(mixture.marked):
            _disown(lanes, mixture)
        elif not stopping:
            continue
        for place in range(step.listed(lanes, lanes.outcomes) - 1, -1, -1):
            _record(lanes, mixture, runs, lanes.chosen[place])
            step.restart(lanes, lanes.chosen[place], len(runs.log_weights))
