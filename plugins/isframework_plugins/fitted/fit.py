"""Improves an importance function from pilots, by the method of Levenberg and Marquardt.

The true h has Ph = h, so the residual log(Ph / h) should add up to nothing along any stretch of
path. That alone is met by a flat h too. Anchors tie h to the probability that pilots saw below each
state. Off the paths h need only be a subsolution: Ph ≤ h, and h ≤ 1.

The weights below were chosen on the cases of tests/benchmarks/fitted.py, whose section `constants`
varies them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

import isframework as isf
from isframework import Array
from isframework_plugins.fitted.importance import ImportanceFunction
from isframework_plugins.fitted.pilot import LONG, SHORT, Pilot, Segments, task_count
from isframework_plugins.fitted.slopes import Readings
from isframework_plugins.fitted.squares import NormalEquations
from isframework_plugins.fitted.warm_up import Probes

_PATH = 4.0  # The weight of the residuals along one whole run.
_ANCHORS = 3.0
_OFFSET = 0.1  # Added to both sides of an anchor, since what a pilot saw can be negative.
_COMMON = 3.0  # The weight of the residuals at common points.
_SCATTERED = 0.03  # That of Ph > h at scattered ones, for each unit of the level.
_ROOF = 30.0  # The weight of h > 1. With less, the fit invents ways that lead nowhere.
_FLOOR = 0.1  # The weight of each point on a way that the pilot missed.
_RIDGE = 2e-3
_ITERATIONS = 3
_ENOUGH = 0.02  # An iteration that adds less than this share to the gain is the last.
_LARGEST_STEP = 20.0


class _Term(NamedTuple):
    """A part of the loss: its value, and half its two derivatives in each of some readings."""

    value: float
    first: Array
    second: Array


def _huber(weights: Array | float, misfits: Array) -> _Term:
    sizes = abs(misfits)
    value = (weights * np.where(sizes < 1, sizes**2, 2 * sizes - 1)).sum()
    return _Term(value, weights * misfits.clip(-1, 1), weights / sizes.clip(1) * (sizes > 0))


class _Loss:
    def __init__(self, h: ImportanceFunction, pilots: Sequence[Pilot], probes: Probes) -> None:
        stage, parts = h.stage, [pilot.segments for pilot in pilots]
        segments = Segments.joined([p._replace(shares=p.shares / p.shares.mean()) for p in parts])
        self._origin, self._segments = h.weights, segments
        stretches = segments.points.reshape(-1, LONG, segments.points.shape[1])
        cuts = np.array_split(stretches, task_count(h, 2 * len(segments.points)))
        self._points = [cut.reshape(-1, cut.shape[2]) for cut in cuts]
        self._moves = [stage.moves(points) for points in self._points]

        length = np.mean([pilot.length for pilot in pilots])
        self._path = _PATH * length / len(segments.points) * segments.shares
        trust = segments.shares * np.minimum(segments.worths, 3 * np.median(segments.worths))
        self._anchors = _ANCHORS * trust / trust.sum()
        self._offsets = _OFFSET * np.exp(-segments.logs.clip(0, 30))

        *groups, floors = probes
        self._probes, counts = np.vstack(groups), np.array([len(points) for points in groups])
        self._probe_moves = stage.moves(self._probes)
        self._off_path = np.repeat([_COMMON, _SCATTERED * stage.level, 0] / counts.clip(1), counts)
        self._least = np.repeat([-np.inf, 0, 0], counts)
        self._bounding = np.repeat([_ROOF / counts.sum()] * 2 + [_FLOOR], counts)
        self._floors = np.append(np.full(counts[:2].sum(), -np.inf), floors)

    def value(self, h: ImportanceFunction) -> float:
        """The loss."""
        off = h.readings(self._probes, 1, self._probe_moves)
        terms = self._terms(self._on_paths(h, slopes=False), off)
        ridge = _RIDGE * np.square(h.weights - self._origin).sum()
        return float(sum(term.value for term in terms) + ridge)

    def equations(self, h: ImportanceFunction) -> NormalEquations:
        """Half the gradient, and half the curvature as Gauss and Newton take it."""
        on, size = self._on_paths(h, slopes=True), h.weights.size
        off = h.readings(self._probes, 1, self._probe_moves, slopes=True)
        long = on.slopes[0].reshape(-1, LONG // SHORT, size).sum(axis=1)
        equations, tables = NormalEquations(size), (on.slopes[0], long, on.slopes[1], *off.slopes)
        for term, slopes in zip(self._terms(on, off), tables, strict=True):
            equations.add(slopes, term.first, term.second)
        equations.add_ridge(_RIDGE, (h.weights - self._origin).ravel())
        return equations

    def _on_paths(self, h: ImportanceFunction, slopes: bool) -> Readings:
        def read(task: int, halt: Array | None = None) -> Readings:
            return h.readings(self._points[task], SHORT, self._moves[task], slopes)

        if len(self._points) == 1:
            return read(0)
        residuals, logs, tables = zip(*isf.in_parallel(read, range(len(self._points))), strict=True)
        return Readings(np.concatenate(residuals), np.concatenate(logs), np.hstack(tables))

    def _terms(self, on: Readings, off: Readings) -> list[_Term]:
        group = LONG // SHORT
        return [
            _huber(self._path, on.residuals),
            _huber(self._path[::group], on.residuals.reshape(-1, group).sum(axis=1)),
            self._anchored(on.logs),
            _huber(self._off_path, off.residuals.clip(self._least)),
            _huber(self._bounding, off.logs - off.logs.clip(self._floors, 0)),
        ]

    def _anchored(self, logs: Array) -> _Term:
        """Poisson's deviance, whose minimum is the mean however skewed the noise is."""
        seen, offsets = self._segments.ratios, self._offsets
        now = np.exp(np.minimum(logs - self._segments.logs, 30))
        deviances = now - 1 - (seen + offsets) * np.log((now + offsets) / (1 + offsets))
        trust = self._anchors * now / (now + offsets)
        return _Term(
            2 * (self._anchors * deviances).sum(), trust * (now - seen), trust * now.clip(seen)
        )


def fitted(h: ImportanceFunction, pilots: Sequence[Pilot], probes: Probes) -> ImportanceFunction:
    """Return a better `h`, from the segments of some `pilots` and from `probes`."""
    loss, damping = _Loss(h, pilots, probes), 1e-2
    value = first = loss.value(h)
    for _ in range(_ITERATIONS):
        equations, before = loss.equations(h), value
        for _ in range(8):
            step = equations.step(damping).reshape(h.weights.shape)
            trial = attrs.evolve(h, weights=h.weights - step)
            if abs(step).max() < _LARGEST_STEP and (lower := loss.value(trial)) < value:
                h, value, damping = trial, lower, max(damping / 5, 1e-4)
                break
            damping *= 6
        if before - value <= _ENOUGH * (first - value):
            break
    return h
