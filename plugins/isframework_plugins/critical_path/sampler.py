"""Samples from the mixture over chains of busy periods.

A hidden regime r says which node's busy period is the critical one, or 0 for none. In regime j the
arrival gaps are tilted by −θ* and the services of node j by θ*. The weight w_j is the mixture's
density of the path so far, with r = j, over the model's own. So a hit scores 1 / Σ w.

When a customer finds node j idle with D customers to go, the share s_j + b_j / D + 1 / D² of the
weight moves on to it. The boost b_j serves a node that rivals the bottleneck, and so may take over
at any point. The last term serves the last few customers, who may pile up at any node.

The laws draw their times in bulk, and the kernel takes them from stock. It therefore serves any
law, and it returns to Python for more whenever a stock runs out.
"""

import math

import attrs
import numpy as np

import isframework as isf
from isframework import Array, Rng
from isframework.compiled import inline, kernel, new_stream, scratch, uniform
from isframework_plugins.networks import general_tandem

_STOCK = 2**15
_MOST_BOOST = 0.6

# What the kernel keeps between calls.
_RUN, _REGIME, _POPULATION, _STEPS, _POWER = range(5)


@attrs.frozen(eq=False)
class Trial:
    """Some runs, with what the cross-entropy update needs."""

    batch: isf.Batch
    offered: Array
    """By run, by share or boost, and by node: the switches to expect for each unit of it."""
    taken: Array


@attrs.frozen(eq=False)
class MixtureSampler(isf.Sampler):
    problem: isf.Problem
    chances: Array
    """The shares in row 0, and the boosts in row 1."""
    engine = "direct"
    step_cost = 25e-9
    chunk_seconds = 0.04

    def sample(self, runs: int, rng: Rng, halt: Array) -> isf.Batch:
        return self.trial(runs, rng, halt, record=False).batch

    def trial(
        self, runs: int, rng: Rng, halt: Array, record: bool = True, most_steps: float = math.inf
    ) -> Trial:
        """Make the runs, or those that finish within `most_steps`."""
        model = general_tandem(self.problem)
        clocks, level = model.nodes + 1, self.problem.level
        stock = _Stock(model.laws, model.theta_star, rng)
        log_weights = np.empty(runs)
        switches = scratch(runs if record else 1, 4, clocks)
        start = np.concatenate([[1], self.problem.starts[0][0, : model.nodes]]).astype(np.int64)
        counters = scratch(5, dtype=int)
        state = scratch(clocks, dtype=int), scratch(clocks), scratch(clocks), counters
        rule = np.pad(self.chances, [(0, 0), (1, 0)]), start, level, model.tie
        stream = new_stream(rng)
        while counters[_RUN] < runs and counters[_STEPS] < most_steps and not halt[0]:
            stock.refill()
            _walk(log_weights, switches, stock.draws, stock.left, *state, *rule, stream)
        done = counters[_RUN]
        batch = isf.Batch(log_weights[:done], int(counters[_STEPS]))
        return Trial(batch, switches[:done, :2, 1:], switches[:done, 2:, 1:])


class _Stock:
    """Times and their density ratios. Clock c has plain ones in row 2c, and tilted in 2c + 1."""

    def __init__(self, laws: tuple[isf.Law, ...], theta: float, rng: Rng) -> None:
        self.laws, self.rng = laws, rng
        self.tilts = [-theta] + [theta] * (len(laws) - 1)
        self.log_mgfs = [
            float(law.log_mgf(np.array([tilt]))[0])
            for law, tilt in zip(laws, self.tilts, strict=True)
        ]
        self.draws = np.empty((2 * len(laws), 2, max(_STOCK // len(laws) * 2, 2048)))
        self.left = scratch(len(self.draws), dtype=int)
        self.orders = [512] * len(self.draws)

    def refill(self) -> None:
        """Each stock that is out is ordered anew, twice as large until it is full."""
        for row in np.flatnonzero(self.left == 0):
            clock, tilted = divmod(row, 2)
            size = self.orders[row] = min(2 * self.orders[row], self.draws.shape[2])
            times, ratios = self.draws[row, :, :size]
            tilts = np.broadcast_to(self.tilts[clock] * tilted, size)
            times[:] = self.laws[clock].sample(tilts, self.rng)
            np.multiply(times, self.tilts[clock], out=ratios)
            ratios -= self.log_mgfs[clock]
            np.exp(ratios, out=ratios)
            self.left[row] = size


@inline
def _take(draws: Array, left: Array, row: int) -> tuple[float, float, bool]:
    """A time, its density ratio, and whether it was the last in stock."""
    line = np.uint64(row)
    left[line] -= 1
    place = np.uint64(left[line])
    return draws[line, 0, place], draws[line, 1, place], bool(place == 0)


@inline
def _offer(
    source: int,
    node: int,
    regime: int,
    weights: Array,
    chances: Array,
    nearness: float,
    switches: Array,
    stream: Array,
) -> int:
    """A customer finds this node idle. Move a share of the weight, and return the regime."""
    share, boost = chances[0, node], chances[1, node]
    exposure = (1 - share) * min(nearness, _MOST_BOOST / boost)
    boosted = share + boost * exposure
    moved = boosted + (1 - boosted) * nearness**2
    weights[node] = moved * weights[source]
    weights[source] -= weights[node]
    if regime != source:
        return regime
    point = uniform(stream)
    switches[0, node] += 1
    switches[1, node] += exposure
    switches[2, node] += point < share
    switches[3, node] += share <= point < boosted
    return node if point < moved else regime


@kernel
def _walk(
    log_weights: Array,
    switches: Array,
    draws: Array,
    left: Array,
    lengths: Array,  # Entry 0 of these three is for the arrivals, and is always 1 here.
    clocks: Array,
    weights: Array,
    counters: Array,
    chances: Array,
    start: Array,
    level: int,
    tie: float,
    stream: Array,
) -> None:
    """Go on until the runs are done or a stock is out. No step takes two times from one stock."""
    nodes, out = len(lengths) - 1, False
    run, regime, population = counters[_RUN], counters[_REGIME], counters[_POPULATION]
    steps, power = counters[_STEPS], counters[_POWER]
    while run < len(log_weights) and not out:
        counts = switches[min(run, len(switches) - 1)]
        steps += 1
        if population == 0:
            weights[:] = 0.0
            weights[0], regime, power, source = 1.0, 0, 0, 0
            for node in range(nodes + 1):
                lengths[node], clocks[node] = start[node], math.inf
                if node and start[node]:
                    regime = _offer(source, node, regime, weights, chances, 0.0, counts, stream)
                    population, source = population + start[node], node
            for node in range(nodes + 1):
                if start[node]:
                    tilted = regime == node if node else regime > 0
                    clocks[node], ratio, last = _take(draws, left, 2 * node + tilted)
                    for other in range(max(node, 1), node + 1 if node else nodes + 1):
                        weights[other] *= ratio
                    out |= last
            continue

        clock, wait = 0, clocks[0]
        for node in range(1, nodes + 1):
            first = clocks[node] <= wait + tie
            clock, wait = (node if first else clock), (clocks[node] if first else wait)
        population += (clock == 0) - (clock == nodes)
        if population == 0 or population >= level:
            log_weights[run] = -math.log(weights.sum()) - 300.0 * power if population else -math.inf
            run, population = run + 1, 0
            continue
        for node in range(nodes + 1):
            clocks[node] -= wait

        if clock < nodes:
            node = clock + 1
            lengths[node] += 1
            if lengths[node] == 1:
                nearness = 1 / (1 + level - population) if clock else 0.0
                regime = _offer(clock, node, regime, weights, chances, nearness, counts, stream)
                clocks[node], ratio, out = _take(draws, left, 2 * node + (regime == node))
                weights[node] *= ratio
        if clock == 0:
            clocks[0], ratio, last = _take(draws, left, int(regime > 0))
            total = weights[0]
            for node in range(1, nodes + 1):
                weights[node] *= ratio
                total += weights[node]
            if not 1e-140 < total < 1e140:
                power += 1 if total > 1 else -1
                for node in range(nodes + 1):
                    weights[node] *= math.exp(-300.0 if total > 1 else 300.0)
            out |= last
            continue
        lengths[clock] -= 1
        if lengths[clock]:
            clocks[clock], ratio, last = _take(draws, left, 2 * clock + (regime == clock))
            weights[clock] *= ratio
            out |= last
        else:
            heir = clock - 1
            while lengths[heir] == 0:
                heir -= 1
            weights[heir] += weights[clock]
            weights[clock], clocks[clock] = 0.0, math.inf
            regime = heir if regime == clock else regime
    counters[_RUN], counters[_REGIME], counters[_POPULATION] = run, regime, population
    counters[_STEPS], counters[_POWER] = steps, power
