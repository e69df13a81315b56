"""The importance function with which each level begins."""

import math

import attrs
import numpy as np

from isframework import Array, Rng
from isframework_plugins.fitted.basis import Basis
from isframework_plugins.fitted.importance import ImportanceFunction
from isframework_plugins.fitted.pilot import SHORT, Pilot
from isframework_plugins.fitted.stage import FAR, Stage
from isframework_plugins.fitted.walking import NO_FAN, Fan
from isframework_plugins.fitted.warm_up import WarmUpStatistics

_FEWEST_PIECES, _USUAL_PIECES = 8, 12
_WIDEST_FAN = 8.0
_FOOT = 0.5


def piece_count(stage: Stage) -> int:
    """Return how many pieces h has. Each axis that can reach the set of a `stage` needs its own."""
    usual = min(_FEWEST_PIECES + 2 * max(len(stage.model.limits) - 2, 0), _USUAL_PIECES)
    return max(usual, int((stage.goals < FAR).sum()) + 4)


def first_h(warm_up: WarmUpStatistics, stage: Stage, rng: Rng) -> ImportanceFunction:
    """Return an h for a low `stage` of the `warm_up`. Each piece favours a queue or a sum."""
    basis, pieces = Basis.on(stage, warm_up.usual), piece_count(warm_up.final)
    axes = np.delete(np.arange(len(stage.goals)), np.s_[stage.model.nodes : len(warm_up.usual)])
    crowding = warm_up.seen.mean(axis=0) @ stage.points(np.eye(len(warm_up.usual), dtype=int))
    lines = basis.shapes.offsets[axes[np.lexsort((-crowding[axes], stage.goals[axes] >= FAR))]]
    weights = np.zeros((basis.size, pieces))
    weights[lines] = rng.normal(0, 0.4, (len(lines), pieces))
    weights[lines[np.arange(pieces) % len(lines)], np.arange(pieces)] += 1.5
    weights *= 5 / max(stage.level - warm_up.base, 4)
    weights[-1] = -2.5 - math.log(pieces)
    return ImportanceFunction(stage, basis, weights)


def lifted(warm_up: WarmUpStatistics, pilots: list[Pilot], stage: Stage) -> ImportanceFunction:
    """Return an h for a higher `stage`, from the `pilots` that ended the lower ones.

    Paths stretch with the level, and log h grows along them as the pilots' estimates have. So each
    piece keeps its shape, and is moved by what that asks for where it counts most.
    """
    old, nodes = pilots[-1].h, stage.model.nodes
    points = pilots[-1].segments.points
    seen = old.stage.states(points[:: len(points) // 500 + 1])
    stretch = (stage.level - warm_up.base) / max(old.stage.level - warm_up.base, 1)
    queues = warm_up.usual[:nodes] + stretch * (seen - warm_up.usual)[:, :nodes]
    stretched = np.hstack([queues.clip(0, stage.model.limits[:nodes]), seen[:, nodes:]])

    h = ImportanceFunction(stage, Basis.on(stage, warm_up.usual), old.weights)
    before, after = old.log_pieces(seen), h.log_pieces(stretched)
    shares = before - np.logaddexp.reduce(before, axis=1, keepdims=True)
    shares = np.exp(shares - shares.max(axis=0))
    wanted = _growth(pilots, stage.level, stretch) * before
    shifts = (shares * (wanted - after)).sum(axis=0) / shares.sum(axis=0)
    highest = np.vstack([after, h.log_pieces(stage.open_starts[0][:500])]).max(axis=0)
    weights = old.weights.copy()
    weights[-1] += np.minimum(shifts, -highest)
    return attrs.evolve(h, weights=weights)


def _growth(pilots: list[Pilot], level: int, stretch: float) -> float:
    """By what factor the logarithm of the answer grows up to a `level`."""
    last = pilots[-1]
    if len(pilots) < 2 or last.log_mean > -0.5 or math.inf in (last.error, pilots[-2].error):
        return stretch
    levels = pilots[-2].h.stage.level, last.h.stage.level
    slope = (last.log_mean - pilots[-2].log_mean) / (levels[1] - levels[0])
    growth = 1 + slope * (level - levels[1]) / last.log_mean
    return min(max(growth, stretch), 1 + 4 * (stretch - 1))


def fan_for(h: ImportanceFunction, pilot: Pilot) -> Fan:
    """Return the fan with which an `h` spends as long on climbs as the `pilot` lingered.

    In a system that seldom empties, a path spends most of its steps where h is flat, and gets most
    of its variance afterwards.
    """
    segments = pilot.segments
    weights = segments.shares * segments.worths / pilot.h.fan.copies(segments.logs)
    logs = h.readings(segments.points[SHORT - 1 :: SHORT].copy()).logs
    plateau = _quantile(logs, weights, 0.4)
    lingering = weights[logs < plateau + 1].sum() / weights.sum()
    copies = min(lingering / max(1 - lingering, 1e-9), _WIDEST_FAN)
    return Fan(plateau + _FOOT, float(copies - 1)) if plateau < -3 and copies > 2 else NO_FAN


def _quantile(values: Array, weights: Array, share: float) -> float:
    return float(np.quantile(values, share, weights=weights, method="inverted_cdf"))
