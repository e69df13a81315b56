"""Improves a guess from pilots, by the method of Levenberg and Marquardt."""

from collections.abc import Sequence

import attrs
import numpy as np

import isframework as isf
from isframework import Array
from isframework_plugins.fitted.guess import Guess
from isframework_plugins.fitted.knobs import O
from isframework_plugins.fitted.pilot import Pilot


def _huber(x):
    size = abs(x)
    return np.where(size < 1, x * x, 2 * size - 1).sum()


class Loss:
    def __init__(self, guess: Guess, pilots: Sequence[Pilot], off: Array) -> None:
        self.guess, self.off = guess, off
        self.points, worths, hindsights, self.logs = map(
            np.concatenate, zip(*(p.lessons for p in pilots))
        )
        self.moves, self.off_moves = guess.stage.moves(self.points), guess.stage.moves(off)
        self.stretches = np.arange(len(self.points)).reshape(len(worths), -1)
        scale = np.maximum(worths, 3 * np.median(worths))
        scale *= (worths / scale).sum() / O["anchor"]
        self.worths, self.hindsights = worths / scale, hindsights / scale
        self.path = np.mean([p.length for p in pilots]) / len(self.points)
        self.away, self.roof = (
            O["scatter"] * guess.stage.level / max(len(off), 1),
            O["roof"] / max(len(off), 1),
        )
        self.group = int(O["long"] // O["short"])

    def value(self, guess):
        on = guess.readings(self.moves, self.points, self.stretches, False)
        off = guess.readings(self.off_moves, self.off, np.arange(len(self.off))[:, None], False)
        change = np.minimum(on.logs - self.logs, 30)
        value = self.path * (
            _huber(on.residuals) + _huber(on.residuals.reshape(-1, self.group).sum(1))
        )
        value += self.away * _huber(off.residuals.clip(0)) + self.roof * _huber(off.logs.clip(0))
        value += 2 * (self.worths @ np.exp(change) - self.hindsights @ change)
        return value + O["ridge"] * (
            (guess.weights - self.guess.weights) ** 2
        ).sum(), np.flatnonzero((off.residuals > 0) | (off.logs > 0))

    def slopes(self, guess, bad):
        size = guess.weights.size
        on = guess.readings(self.moves, self.points, self.stretches, True)
        off = guess.readings(self.off_moves, self.off, bad[:, None], True)
        dr, dg = on.residual_slopes.reshape(-1, size), on.log_slopes.reshape(-1, size)
        R, G = off.residuals, off.logs
        terms = [
            (self.path, on.residuals, dr),
            (
                self.path,
                on.residuals.reshape(-1, self.group).sum(1),
                dr.reshape(-1, self.group, size).sum(1),
            ),
            (self.away, R[R > 0], off.residual_slopes.reshape(-1, size)[R > 0]),
            (self.roof, G[G > 0], off.log_slopes.reshape(-1, size)[G > 0]),
        ]
        parts = [(c / np.maximum(abs(x), 1), c * x.clip(-1, 1), J) for c, x, J in terms]
        now = self.worths * np.exp(np.minimum(on.logs - self.logs, 30))
        parts.append((np.maximum(now, self.hindsights), now - self.hindsights, dg))
        gradient, curvature = (
            O["ridge"] * (guess.weights - self.guess.weights).ravel(),
            np.zeros((size, size)),
        )
        for c, x, J in parts:
            gradient += x.astype(np.float32) @ J
            J *= np.sqrt(c, dtype=np.float32)[:, None]
            curvature += J.T @ J
        return gradient, curvature


def fitted(guess: Guess, pilots: Sequence[Pilot], off: Array) -> Guess:
    import scipy.linalg

    loss, damping = Loss(guess, pilots, off), 1e-2
    value, bad = loss.value(guess)
    for _ in range(int(O["iters"])):
        isf.checkpoint()
        gradient, curvature = loss.slopes(guess, bad)
        for _ in range(8):
            matrix = curvature + np.diag(damping * (1 + 1e-2 * curvature.diagonal()) + O["ridge"])
            _, step, failed = scipy.linalg.lapack.dposv(matrix.T, gradient, lower=1, overwrite_a=1)
            if not failed:
                trial = attrs.evolve(
                    guess, weights=guess.weights - step.reshape(guess.weights.shape)
                )
                new, new_bad = loss.value(trial)
                if new < value:
                    guess, value, bad, damping = trial, new, new_bad, max(damping / 5, 1e-4)
                    break
            damping *= 6
    return guess
