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
    return np.where(size < 1, x * x, 2 * size - 1)


class Loss:
    def __init__(self, guess: Guess, pilots: Sequence[Pilot], off: Array) -> None:
        self.guess, self.off = guess, off
        self.points, worths, hindsights, self.logs, shares = map(np.concatenate, zip(*(p.lessons for p in pilots)))
        self.moves, self.off_moves = guess.stage.moves(self.points), guess.stage.moves(off)
        self.short, self.group = int(O["short"]), int(O["long"] // O["short"])
        length = np.mean([p.length for p in pilots])
        self.long_path = O["pw"] * length / len(self.points) * shares
        self.path = np.repeat(self.long_path, self.group)
        scale = np.maximum(worths, 3 * np.median(worths)) / np.repeat(shares, self.group)
        scale *= (worths / scale).sum() / O["anchor"]
        self.worths, self.targets = worths / scale, hindsights / worths
        self.away, self.roof = O["scatter"] * guess.stage.level / max(len(off), 1), O["roof"] / max(len(off), 1)
        self.floor = O["floor"] * np.exp(-self.logs.clip(0, 30))

    def value(self, guess):
        on = guess.readings(self.points, self.short, self.moves)
        off = guess.readings(self.off, 1, self.off_moves)
        now = np.exp(np.minimum(on.logs - self.logs, 30))
        value = self.path @ _huber(on.residuals) + self.long_path @ _huber(on.residuals.reshape(-1, self.group).sum(1))
        value += self.away * _huber(off.residuals.clip(0)).sum() + self.roof * _huber(off.logs.clip(0)).sum()
        value += 2 * self.worths @ (now - 1 - (self.targets + self.floor) * np.log((now + self.floor) / (1 + self.floor)))
        return value + O["ridge"] * ((guess.weights - self.guess.weights) ** 2).sum(), np.flatnonzero((off.residuals > 0) | (off.logs > 0))

    def slopes(self, guess, bad):
        size = guess.weights.size
        on = guess.readings(self.points, self.short, self.moves, True)
        off = guess.readings(self.off[bad], slopes=True)
        dr, dg = on.slopes
        R, G = off.residuals, off.logs
        terms = [(self.path, on.residuals, dr), (self.long_path, on.residuals.reshape(-1, self.group).sum(1), dr.reshape(-1, self.group, size).sum(1)),
                 (self.away, R[R > 0], off.slopes[0][R > 0]), (self.roof, G[G > 0], off.slopes[1][G > 0])]
        parts = [(c / np.maximum(abs(x), 1), c * x.clip(-1, 1), J) for c, x, J in terms]
        now = np.exp(np.minimum(on.logs - self.logs, 30))
        trust = self.worths * now / (now + self.floor)
        parts.append((trust * np.maximum(now, self.targets), trust * (now - self.targets), dg))
        gradient, curvature = O["ridge"] * (guess.weights - self.guess.weights).ravel(), np.zeros((size, size))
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
                trial = attrs.evolve(guess, weights=guess.weights - step.reshape(guess.weights.shape))
                new, new_bad = loss.value(trial)
                if new < value:
                    if O["log"] > 1: print(f"      {value:.3f} -> {new:.3f} damping {damping:.2g}")
                    guess, value, bad, damping = trial, new, new_bad, max(damping / 5, 1e-4)
                    break
            damping *= 6
    return guess
