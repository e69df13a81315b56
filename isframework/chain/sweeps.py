"""Solves x = A x + b by iteration, to a proved relative error, or proves x infinite.

Sweeps from zero raise x toward the least solution, and BiCGSTAB helps where they are slow. Whatever
found x, one test certifies it: if t ≥ 0 has (I − A) t ≥ |A x + b − x| in every row, then the
solution is finite and within t of x.
"""

import math
from typing import Any

import numpy as np

from isframework.base.arrays import Array, log
from isframework.base.budget import checkpoint
from isframework.base.errors import SolverError
from isframework.chain import kernels
from isframework.chain.elimination import DivergenceError
from isframework.chain.wide import ROUNDING

ENTRY_SECONDS = 3e-9
"""The nominal time of a sweep, for each entry of A, by `costs` in tests/benchmarks/solver.py."""

_HUGE = 1e100
_SWEEPS_PER_KRYLOV = 200


class Iterate:
    """A guess at x.

    Args:
        successors: The column of each entry of A. Negative ones are left out.
        weights: The entries, none negative.
        source: b, which is not negative.
    """

    def __init__(self, successors: Array, weights: Array, source: Array) -> None:
        self.size, self.successors, self.weights = len(source), successors, weights
        self.source = source
        self.value, self.steps = np.zeros((2, self.size + 3))
        self.exponent = np.full(self.size + 3, kernels.ZERO, dtype=np.int32)
        self.guess = kernels.Guess(self.value, self.steps, self.exponent)

    def converge(self, rows: Array, goal: float, work: float, doubtful: bool) -> float:
        """Improve x until its proved relative error in `rows`, which is returned, meets `goal`.

        `work` limits the nominal seconds. If `doubtful`, x may be infinite.
        """
        next_leap, next_test, best = _SWEEPS_PER_KRYLOV, 0.0, math.inf
        next_doubt = 64 if doubtful else math.inf
        both_ways = np.count_nonzero(self.source) > self.size / 2
        left, sweeps = work / ENTRY_SECONDS / max(self.weights.size, 1000) + 1, 0
        while (sweeps := sweeps + 1) <= left:
            outward = bool(both_ways and sweeps % 2)
            change = kernels.sweep(self.successors, self.weights, self.source, self.guess, outward)
            checkpoint("Solving", min(math.log(min(change, 1) + goal**2) / math.log(goal**2), 1))
            if change == math.inf:
                continue
            if change * self._path_lengths(rows).max() < goal or change < 4 * ROUNDING:
                if sweeps < next_test:
                    continue
                if (error := self.error(rows)) <= goal:
                    return error
                if change < 4 * ROUNDING and error > 0.9 * best:
                    raise too_fine(error, goal)
                next_test, best = 1.1 * sweeps, error
            elif sweeps >= next_doubt and change * sweeps > 0.5:
                next_doubt = 2 * sweeps
                self._require_convergence(min(change, 0.5), sweeps // 2)
            elif sweeps >= next_leap:
                next_leap = 2 * sweeps
                left -= self._accelerate(sweeps, goal)
        raise SolverError(
            "the solver did not converge within its limit on work. The load may be too close to "
            "1, or the variance too close to infinite. Use a lower level, or `isf estimate`."
        )

    def log_values(self) -> Array:
        """log x."""
        logs: Array = log(self.value) + self.exponent * (kernels.BITS * math.log(2))
        return logs[: self.size]

    def adopt(self, values: Array, steps: Array) -> None:
        """Take x and t from wide numbers."""
        live = values[0] > 0
        gap = np.where(live, steps[1] - values[1], 0).clip(max=500)
        self.exponent[: self.size] = np.where(live, 0, kernels.ZERO)
        lengths = steps[0] / np.where(live, values[0], 1) * 2**gap
        self._rebase(values[0], (values[1] * live).astype(np.int64), lengths)

    def error(self, rows: Array) -> float:
        """The proved relative error of x in these rows."""
        chain, live = self._chain(), self.value[: self.size] > 0
        lengths = self._path_lengths(slice(None))
        rounding = (chain.shape[1] + 4) * ROUNDING
        image = self._times(chain, np.ones_like(lengths)) + self._exits()
        gain = (lengths[: self.size] * (1 - rounding) - self._times(chain, lengths))[live]
        if not (gain > 0).all():
            return math.inf
        worst = ((abs(image - 1)[live] + rounding) / gain).max(initial=0.0)
        return float(worst * lengths[rows].max())

    def _path_lengths(self, rows: Any) -> Array:
        """t / x: the expected number of steps to success, given success."""
        lengths: Array = self.steps[rows] / np.maximum(self.value[rows], 1e-300)
        return lengths

    def _require_convergence(self, growth: float, rounds: int) -> None:
        """Raise if some v ≥ 0, not all zero, has A v ≥ v.

        If sweeps keep multiplying x by 1 + `growth`, then x is nearly such a v. So start from it,
        and lower the rows that fall short, by a little more than they need.
        """
        chain = self._chain().clip(max=_HUGE)  # Lowering A keeps the proof, and avoids overflow.
        vector = np.append(np.ones(self.size), np.zeros(3))
        for _ in range(rounds):
            checkpoint()
            image = self._times(chain, vector)
            short = np.flatnonzero(image < vector[: self.size])
            if not len(short):
                if vector.any():
                    raise DivergenceError
                return
            vector[short] = np.where(image[short] > 1e-30, image[short], 0) * (1 - growth / 4)

    def _accelerate(self, iterations: int, goal: float) -> float:
        """Try to jump toward the solution by BiCGSTAB. Returns what that cost, in sweeps."""
        krylov = _Krylov(self.successors, self._chain().clip(max=_HUGE), iterations)
        live, lengths = self.value[: self.size] > 0, self._path_lengths(slice(self.size))
        with np.errstate(all="ignore"):
            ones = 1.0 * live
            ratio = krylov.improve(self._exits(), ones, 1e-2 * goal / lengths.max())
            if ratio is not ones:
                steps = np.where(live, krylov.improve(ratio, lengths, 0.01), 1.0)
                ratio = np.where(live, ratio, 1.0)
                if ((ratio > 0) & (steps > 0) & (ratio < math.inf) & (steps < math.inf)).all():
                    mantissa, power = np.frexp(ratio)
                    self._rebase(self.value[: self.size] * mantissa, power, steps / ratio)
        return krylov.passes

    def _rebase(self, value: Array, power: Array, lengths: Array) -> None:
        """Store value × 2 ** power, in the present exponents' units."""
        carry = (np.frexp(value)[1] + power + kernels.BITS // 2) // kernels.BITS
        self.value[: self.size] = np.ldexp(value, power - carry * kernels.BITS)
        self.exponent[: self.size] += carry
        self.steps[: self.size] = self.value[: self.size] * lengths

    def _chain(self) -> Array:
        chain = np.empty_like(self.weights)
        kernels.rescale(self.successors, self.weights, self.guess, chain)
        return chain

    def _exits(self) -> Array:
        """b / x."""
        exits, rows = np.zeros(self.size), np.flatnonzero(self.source)
        exits[rows] = np.ldexp(self.source[rows], -kernels.BITS * self.exponent[rows])
        exits[rows] /= self.value[rows]
        return exits

    def _times(self, chain: Array, vector: Array) -> Array:
        out = np.empty(self.size)
        kernels.multiply(self.successors, chain, vector, out)
        return out


def too_fine(error: float, goal: float) -> SolverError:
    """The error for a goal that rounding forbids."""
    return SolverError(
        f"rounding keeps the proved error at {error:.1e}, above the {goal:.1e} that is needed. "
        "Use a larger --tolerance, or `isf estimate`."
    )


class _Krylov:
    """BiCGSTAB on I − P. It often breaks down here, so it is restarted on the scaled residual."""

    def __init__(self, successors: Array, chain: Array, iterations: int) -> None:
        self.successors, self.chain, self.iterations = successors, chain, iterations
        self.passes = 0.0

    def improve(self, source: Array, guess: Array, precision: float) -> Array:
        """A better guess at the solution of (I − P) x = source, or else the same one."""
        from scipy.sparse.linalg import LinearOperator, bicgstab

        matrix, smoother = (
            LinearOperator((len(guess),) * 2, f, dtype=float) for f in (self._apply, self._relax)
        )
        for _ in range(4):
            residual = source - self._apply(guess)
            if not abs(residual).max() > precision:
                break
            size = np.linalg.norm(residual)
            unit = residual / size
            step = bicgstab(matrix, unit, rtol=1e-5, maxiter=self.iterations, M=smoother)[0]
            if not np.linalg.norm(unit - self._apply(step)) < 0.5:
                break
            guess = guess + size * step
        return guess

    def _apply(self, vector: Array) -> Array:
        out = np.empty(len(vector))
        kernels.multiply(self.successors, self.chain, np.append(vector, np.zeros(3)), out)
        return np.asarray(vector - out)

    def _relax(self, vector: Array) -> Array:
        checkpoint()
        self.passes += 3
        out = np.zeros(len(vector) + 3)
        kernels.relax(self.successors, self.chain, vector, out)
        return out[: len(vector)]
