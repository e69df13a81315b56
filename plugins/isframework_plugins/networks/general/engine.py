"""The compiled engine of the GI/GI/1 tandem: no tilt, or that by a soft minimum of affines."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

import isframework as isf
from isframework import Array, Rng
from isframework.compiled import inline, kernel, scratch
from isframework_plugins.networks.general import lanes as step
from isframework_plugins.networks.general.lanes import WIDTH, Lanes
from isframework_plugins.networks.general.variates import (
    Draws,
    LawTable,
    draw,
    expm1,
    is_vectorised,
    law_table,
    new_draws,
)


class Pieces(NamedTuple):
    """A soft minimum of affine pieces W_k."""

    offsets: Array
    slopes: Array
    """Row k is what −W_k / ε adds to the piece before it, as a function of a lane's lengths and
    times. Neighbouring pieces differ in few coordinates, so most entries are 0."""
    tilts: Array
    """By clock, the tilt that each piece gives it."""


class Weights(NamedTuple):
    """The weight of each piece in each lane, and one over their sum."""

    pieces: Array
    norms: Array
    tilts: Array


@attrs.frozen(eq=False)
class GeneralEngine(isf.Sampler):
    """Samples a `GeneralTandem` in compiled code. The model's `engine` builds it."""

    laws: LawTable
    pieces: Pieces
    queues: Array
    rule: isf.StopRule
    step_cost: float
    engine = "direct"

    @property
    def chunk_seconds(self) -> float:  # type: ignore[override]
        """More nodes make longer paths, and a chunk needs enough of them to fill the lanes."""
        return min(0.025 * max(len(self.queues), 2), 0.25)

    @classmethod
    def build(
        cls, measure: isf.ChangeOfMeasure, clock_laws: Sequence[isf.Law], floors: Array
    ) -> "GeneralEngine | None":
        """Return the engine, or None if the measure, the question or a law needs the walker.

        Args:
            measure: What to sample.
            clock_laws: The arrival's law, and then each node's.
            floors: The least time that each of those clocks is set to.
        """
        paths, nodes = measure.problem.functional, len(clock_laws) - 1
        starts = paths.starts[0]
        if paths.rule is None or paths.reward or paths.discount or paths.prize != 1:
            return None
        if len(starts) > 1 or starts[0, nodes:].any() or paths.outcomes(starts)[1][0]:
            return None
        pieces = _pieces(measure, clock_laws)
        table = pieces and law_table(clock_laws, floors, abs(pieces.tilts).max(axis=1) > 0)
        if not (pieces and table):
            return None
        scalar = sum(not is_vectorised(law) for law in clock_laws) / len(clock_laws)
        cost = (3 + 15 * scalar + nodes * (1.5 + 0.5 * len(pieces.offsets))) * 1e-9
        return cls(table, pieces, starts[0, :nodes], paths.rule, cost)

    def sample(self, runs: int, rng: Rng, halt: Array) -> isf.Batch:
        log_weights, steps = self.walk(runs, rng, halt)
        return isf.Batch(log_weights, int(steps.sum()))

    def walk(self, runs: int, rng: Rng, halt: Array) -> tuple[Array, Array]:
        """Return the log weight and the steps of each of the `runs`, made as in `sample`."""
        results, lanes = np.zeros((2, runs)), step.new_lanes(self.queues, np.zeros(2), runs)
        size = len(lanes.runs)
        weights = Weights(scratch(len(self.pieces.offsets), size), *scratch(2, size))
        weights.pieces[:] = weights.norms[:] = 1.0
        draws = new_draws(self.laws, size, rng)
        _walk(results, lanes, self.rule, self.pieces, weights, draws, halt)
        return results[0], results[1]


def _pieces(measure: isf.ChangeOfMeasure, clock_laws: Sequence[isf.Law]) -> Pieces | None:
    clocks = len(clock_laws)
    if isf.is_stock(measure, isf.OriginalLaw):
        return Pieces(np.zeros(1), np.zeros((1, 2 * clocks)), np.zeros((clocks, 1)))
    if not (isinstance(measure, isf.GradientTilt) and isf.is_stock(measure, isf.GradientTilt)):
        return None
    if (affine := measure.affine_pieces()) is None or affine[0][:, -1].any():
        return None
    slopes, offsets, eps = affine[0][::-1], affine[1][::-1], affine[2]
    tilts = np.array(-slopes[:, clocks - 1 : -1].T, order="C")
    for law, tilt in zip(clock_laws, tilts, strict=True):
        if tilt.any() and (tilt.max() >= law.tilt_limit or law.tilt_limit == 0):
            return None
    scaled = np.pad(slopes[:, :-1], [(0, 0), (1, 0)]) / (-eps * measure.problem.level)
    return Pieces(np.diff(offsets / -eps, prepend=0), np.diff(scaled, axis=0, prepend=0), tilts)


@inline
def _weigh(lanes: Lanes, pieces: Pieces, weights: Weights) -> None:
    width, tops, sums = lanes.counts[WIDTH], weights.tilts, weights.norms
    for lane in range(width):
        tops[lane], sums[lane] = -math.inf, 0.0
    for piece in range(len(pieces.offsets)):
        logs, offset = weights.pieces[piece], pieces.offsets[piece]
        before = weights.pieces[piece - 1] if piece else sums
        for lane in range(width):
            logs[lane] = before[lane] + offset
        for row in range(pieces.slopes.shape[1]):
            slope, coordinates = pieces.slopes[piece, row], lanes.block[row]
            for lane in range(width if slope else 0):
                logs[lane] += slope * coordinates[lane]
        for lane in range(width):
            tops[lane] = max(tops[lane], logs[lane])
    for piece in range(len(pieces.offsets)):
        logs = weights.pieces[piece]
        for lane in range(width):
            logs[lane] = 1 + expm1(logs[lane] - tops[lane])
            sums[lane] += logs[lane]
    for lane in range(width):
        sums[lane] = 1 / sums[lane]


@inline
def _redraw(lanes: Lanes, clock: int, pieces: Pieces, weights: Weights, draws: Draws) -> None:
    count, chosen = step.listed(lanes, lanes.due[clock]), lanes.chosen
    if not count:
        return
    width, tilts = lanes.counts[WIDTH], weights.tilts
    for lane in range(width):
        tilts[lane] = 0.0
    for piece in range(len(pieces.offsets)):
        tilt, shares = pieces.tilts[clock, piece], weights.pieces[piece]
        for lane in range(width if tilt else 0):
            tilts[lane] += tilt * shares[lane]
    for place in range(count):
        draws.tilts[place] = tilts[chosen[place]] * weights.norms[chosen[place]]
    draw(draws, clock, count)
    times, log_ratios = lanes.times[clock], lanes.own[0]
    for place in range(count):
        times[chosen[place]] = draws.times[place]
        log_ratios[chosen[place]] += draws.log_ratios[place]


@kernel
def _walk(
    results: Array,
    lanes: Lanes,
    rule: isf.StopRule,
    pieces: Pieces,
    weights: Weights,
    draws: Draws,
    halt: Array,
) -> None:
    log_ratios, steps = lanes.own[0], lanes.own[1]
    while lanes.counts[WIDTH] and not halt[0]:
        for going in range(lanes.counts[WIDTH]):
            steps[going] += 1
        if len(pieces.offsets) > 1:
            _weigh(lanes, pieces, weights)
        for clock in range(len(lanes.times)):
            step.advance(lanes, clock)
            _redraw(lanes, clock, pieces, weights, draws)
        step.find_next(lanes)
        if step.judge(lanes, rule):
            for place in range(step.listed(lanes, lanes.outcomes) - 1, -1, -1):
                lane = lanes.chosen[place]
                run, reached = int(lanes.runs[lane]), lanes.outcomes[lane] == step.REACHED
                results[0, run] = log_ratios[lane] if reached else -math.inf
                results[1, run] = steps[lane]
                step.restart(lanes, lane, results.shape[1])
