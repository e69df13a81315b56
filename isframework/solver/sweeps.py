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
from isframework.solver import kernels
from isframework.solver.elimination import DivergenceError
from isframework.solver.wide import ROUNDING

ENTRY_SECONDS = 3e-9
"""The nominal time of a sweep, for each entry of A, by `costs` in tests/benchmarks/solver.py."""

_HUGE = 1e100
_ROUND = 8  # The sweeps between two looks at the error. The last visits every row.
_SWEEPS_PER_KRYLOV = 150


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
        self.changes = np.zeros(-(-self.size // kernels.BLOCK))
        self.iterate = kernels.IterateArrays(self.value, self.steps, self.exponent, self.changes)
        self.both_ways = np.count_nonzero(source) > self.size / 2
        self.sweeps, self.passes = 0, 0.0

    def converge(self, rows: Array, goal: float, work: float, doubtful: bool) -> float | None:
        """Improve x until its proved relative error in `rows`, which is returned, meets `goal`.

        It is None once x has had `work` nominal seconds in all. If `doubtful`, x may be infinite.
        """
        next_leap, next_test, best, changes = 3 * _ROUND, 0.0, math.inf, [math.inf] * 2
        next_doubt, enough = 64 if doubtful else math.inf, 0.0
        while self.passes * ENTRY_SECONDS * max(self.weights.size, 1000) <= work:
            changes = [*changes[-2:], change := self._round(enough / 8, goal)]
            sweeps = self.sweeps
            enough = max(goal / max(self._path_lengths(rows).max(), 1), 4 * ROUNDING)
            if change < enough:
                if sweeps < next_test:
                    continue
                if (error := self.error(rows)) <= goal:
                    return error
                if change < 4 * ROUNDING and error > 0.9 * best:
                    raise too_fine(error, goal)
                next_test, best, enough = 1.1 * sweeps, error, 0.0
            elif sweeps >= next_doubt and 0.5 < change * sweeps < math.inf:
                next_doubt = 2 * sweeps
                self._require_convergence(min(change, 0.5), sweeps // 2)
            elif sweeps >= next_leap and change * sweeps < 3 and _is_slow(changes, enough):
                next_leap = 2 * sweeps
                self._accelerate(200 + sweeps, goal)
        return None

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

    def _round(self, settled: float, goal: float) -> float:
        """Some sweeps. Returns the largest relative change in the last of them."""
        for left in range(_ROUND - 1, -1, -1):
            self.sweeps += 1
            system = self.successors, self.weights, self.source
            stride = 1 if self.both_ways and self.sweeps % 2 else -1
            visited = kernels.sweep(*system, self.iterate, stride, settled if left else 0.0)
            self.passes += visited / len(self.changes)
            change = float(self.changes.max())
            checkpoint("Solving", math.log(min(max(change, goal**2), 1)) / math.log(goal**2))
        return max(change, 1e-300)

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

    def _accelerate(self, iterations: int, goal: float) -> None:
        """Try to jump toward the solution by BiCGSTAB."""
        krylov = _Krylov(self.successors, self._chain().clip(max=_HUGE), iterations)
        live, lengths = self.value[: self.size] > 0, self._path_lengths(slice(self.size))
        with np.errstate(all="ignore"):
            ones = 1.0 * live
            ratio = krylov.improve(self._exits(), ones, 0.1 * goal / lengths.max())
            if ratio is not ones:
                steps = np.where(live, krylov.improve(ratio, lengths, 0.01), 1.0)
                ratio = np.where(live, ratio, 1.0)
                if ((ratio > 0) & (steps > 0) & (ratio < math.inf) & (steps < math.inf)).all():
                    mantissa, power = np.frexp(ratio)
                    self._rebase(self.value[: self.size] * mantissa, power, steps / ratio)
        self.passes += krylov.passes
        self.changes[:] = 0

    def _rebase(self, value: Array, power: Array, lengths: Array) -> None:
        """Store value × 2 ** power, in the present exponents' units."""
        carry = (np.frexp(value)[1] + power + kernels.BITS // 2) // kernels.BITS
        self.value[: self.size] = np.ldexp(value, power - carry * kernels.BITS)
        self.exponent[: self.size] += carry
        self.steps[: self.size] = self.value[: self.size] * lengths

    def _chain(self) -> Array:
        chain = np.empty_like(self.weights)
        kernels.rescale(self.successors, self.weights, self.iterate, chain)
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


def _is_slow(changes: list[float], enough: float) -> bool:
    """Whether, by the changes in three rounds, sweeps have far to go and are not speeding up."""
    first, second, third = (math.log(change) for change in changes)
    to_go = third - math.log(enough)
    is_steady = second - third < 1.1 * abs(first - second) + 0.01 or first == math.inf
    return is_steady and (second - third) * _SWEEPS_PER_KRYLOV < to_go * _ROUND


def too_fine(error: float, goal: float) -> SolverError:
    """The error for a goal that rounding forbids."""
    return SolverError(
        f"rounding keeps the proved error at {error:.1e}, above the {goal:.1e} that is needed. "
        "Use a larger --tolerance, or `isf estimate`."
    )


class _Krylov:
    """BiCGSTAB on the fixed point of a sweep each way, for x = P x + source.

    It often breaks down here, so it is restarted on the residual, scaled to unit length.
    """

    def __init__(self, successors: Array, chain: Array, iterations: int) -> None:
        self.successors, self.chain, self.iterations = successors, chain, iterations
        self.passes, self.zeros = 0.0, np.zeros(len(chain))

    def improve(self, source: Array, iterate: Array, precision: float) -> Array:
        """A guess whose residual is smaller, at best below `precision`, or else the same one."""
        from scipy.sparse.linalg import LinearOperator, bicgstab

        matrix = LinearOperator((len(iterate),) * 2, self._apply, dtype=float)
        for _ in range(4):
            residual = self._relaxed(iterate, source) - iterate
            if not (worst := abs(residual).max()) > precision:
                break
            size, share = np.linalg.norm(residual), min(max(0.1 * precision / worst, 1e-7), 0.1)
            step = bicgstab(matrix, residual / size, rtol=share, maxiter=self.iterations)[0]
            if not np.linalg.norm(residual / size - self._apply(step)) < 0.5:
                break
            iterate = iterate + size * step
        return iterate

    def _apply(self, vector: Array) -> Array:
        return np.asarray(vector - self._relaxed(vector, self.zeros))

    def _relaxed(self, vector: Array, source: Array) -> Array:
        checkpoint()
        self.passes += 2
        out = np.append(vector, 0.0)
        kernels.relax(self.successors, self.chain, source, out)
        return out[:-1]
