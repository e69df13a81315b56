"""Solves x = A x + b, with A ≥ 0 and b ≥ 0, to a proved relative error, or proves x infinite.

Sweeps from zero raise x toward the least solution. On a flat state space where they are slow,
sparse LU takes over, and on a thick one BiCGSTAB. Whatever found x, one test certifies it: if
t ≥ 0 has (I − A) t ≥ |A x + b − x| in every row, then the solution is finite and within t of x.
"""

import math
from typing import Any

import attrs
import numpy as np

from isframework.base.arrays import Array, log
from isframework.base.errors import SolverError
from isframework.chain import kernels
from isframework.chain.graph import Graph

_ROUNDING = np.finfo(float).eps
_ENTRY_SECONDS = 3e-9
_HUGE = 1e100
_SWEEPS_PER_LU = 1000  # About what one factorisation of a flat system costs.
_SWEEPS_PER_KRYLOV = 200


@attrs.frozen(eq=False)
class Solution:
    log_values: Array
    """For each row of the graph, and the three spare places."""
    errors: Array
    """A bound on the relative error in each of the rows that were asked for."""


class DivergenceError(Exception):
    """The least solution is infinite."""


def solve(
    graph: Graph, weights: Array, sink: int, rows: Array, goal: float, work: float, doubtful: bool
) -> Solution:
    """Solve with the value 1 in the spare place `sink`, to a relative error of `goal` in `rows`.

    `work` limits the nominal seconds that sweeps may take. If `doubtful`, x may be infinite.
    """
    system = _System(graph, weights, sink)
    flat = graph.widest**2 <= 2 * len(graph) or len(graph) < 6000
    next_leap = min(_SWEEPS_PER_LU, 50 + len(graph) // 10) if flat else _SWEEPS_PER_KRYLOV
    next_test, next_doubt, best = 0.0, 64 if doubtful else math.inf, math.inf
    for sweeps in range(1, int(work / _ENTRY_SECONDS / max(weights.size, 1000)) + 2):
        change = system.sweep()
        if change == math.inf:
            continue
        if change * system.path_lengths(rows).max() < goal or change < 4 * _ROUNDING:
            if sweeps < next_test:
                continue
            errors = system.errors(rows)
            if errors.max() <= goal:
                return Solution(system.log_values(), errors)
            if change < 4 * _ROUNDING and errors.max() > 0.9 * best:
                raise SolverError(
                    f"rounding keeps the proved error at {errors.max():.1e}, above the "
                    f"{goal:.1e} that is needed. Use a larger --tolerance."
                )
            next_test, best = 1.1 * sweeps, errors.max()
        elif sweeps >= next_doubt and change * sweeps > 0.5:
            next_doubt = 2 * sweeps
            system.require_convergence(min(change, 0.5), sweeps // 2)
        elif sweeps >= next_leap:
            next_leap = 2 * sweeps
            if flat:
                system.factorise()
            else:
                system.accelerate(sweeps, goal)
    raise SolverError(
        "the solver did not converge within its limit on work. The load may be too close to 1, or "
        "the variance too close to infinite. Use a lower level, or `isf estimate`."
    )


class _System:
    """The iterate x, and beside it t = (I − A)⁻¹ x, which bounds its error."""

    def __init__(self, graph: Graph, weights: Array, sink: int) -> None:
        self.size, self.successors, self.weights = len(graph), graph.successors, weights
        self.value, self.steps = np.zeros((2, self.size + 3))
        self.exponent = np.full(self.size + 3, kernels.ZERO, dtype=np.int32)
        self.value[sink], self.exponent[sink] = 1.0, 0

    def sweep(self) -> float:
        return kernels.sweep(self.successors, self.weights, self.value, self.steps, self.exponent)

    def log_values(self) -> Array:
        logs: Array = log(self.value) + self.exponent * (kernels.BITS * math.log(2))
        return logs

    def path_lengths(self, rows: Any) -> Array:
        """t / x: the expected number of steps to success, given success."""
        lengths: Array = self.steps[rows] / np.maximum(self.value[rows], 1e-300)
        return lengths

    def errors(self, rows: Array) -> Array:
        """The proved relative error of x in these rows."""
        chain, live = self._chain(), self.value[: self.size] > 0
        lengths = self.path_lengths(slice(None))
        rounding = (chain.shape[1] + 4) * _ROUNDING
        residual = abs(self._times(chain, np.ones_like(lengths)) - 1)[live] + rounding
        gain = (lengths[: self.size] * (1 - rounding) - self._times(chain, lengths))[live]
        if not (gain > 0).all():
            return np.full(len(rows), math.inf)
        errors: Array = (residual / gain).max(initial=0.0) * lengths[rows]
        return errors

    def require_convergence(self, growth: float, rounds: int) -> None:
        """Raise if some v ≥ 0, not all zero, has A v ≥ v.

        If sweeps keep multiplying x by 1 + `growth`, then x is nearly such a v. So start from it,
        and lower the rows that fall short, by a little more than they need.
        """
        chain = self._chain().clip(max=_HUGE)  # Lowering A keeps the proof, and avoids overflow.
        vector = np.append(np.ones(self.size), np.zeros(3))
        for _ in range(rounds):
            image = self._times(chain, vector)
            short = np.flatnonzero(image < vector[: self.size])
            if not len(short):
                if vector.any():
                    raise DivergenceError
                return
            vector[short] = np.where(image[short] > 1e-30, image[short], 0) * (1 - growth / 4)

    def factorise(self) -> None:
        """Jump to the solution by sparse LU.

        I − A has positive pivots just if the solution is finite. If x is still too far below it for
        a double to span the gap, Newton steps on log x bring it near first.
        """
        for _ in range(50):
            chain = self._chain()
            if chain.max() > _HUGE:  # Sweeps must first bring neighbours within range.
                return
            factors = self._factors(chain)
            pivots = factors.U.diagonal()
            first_bad = pivots[np.argmin(pivots > 0)]
            if -math.inf < first_bad <= 0:
                raise DivergenceError
            ratio = factors.solve(self._exits(chain))
            if self._adopt(ratio, factors.solve(ratio)):
                return
            total = chain.sum(axis=1) + (self.value[: self.size] == 0)
            self._scale(self._factors(chain / total[:, None]).solve(np.log(total)), 0.0)

    def accelerate(self, iterations: int, goal: float) -> None:
        """Try to jump toward the solution by BiCGSTAB, where paths wander and sweeps are slow."""
        chain, lengths = self._chain().clip(max=_HUGE), self.path_lengths(slice(self.size))
        live = 1.0 * (self.value[: self.size] > 0)
        with np.errstate(all="ignore"):
            precision = 1e-2 * goal / lengths.max()
            ratio = self._krylov(chain, self._exits(chain), live, precision, iterations)
            if ratio is not live:
                self._adopt(ratio, self._krylov(chain, ratio, lengths, 0.01, iterations))

    def _krylov(
        self, chain: Array, source: Array, guess: Array, precision: float, most: int
    ) -> Array:
        """A better guess at the solution of (I − P) x = source, or else the same one.

        BiCGSTAB often breaks down here, so it is restarted on the residual, scaled to unit length.
        """
        from scipy.sparse.linalg import LinearOperator, bicgstab

        def apply(vector: Array) -> Array:
            return np.asarray(vector - self._times(chain, np.append(vector, np.zeros(3))))

        def relax(vector: Array) -> Array:
            out = np.zeros(self.size + 3)
            kernels.relax(self.successors, chain, vector, out)
            return out[: self.size]

        matrix, smoother = (
            LinearOperator((self.size,) * 2, f, dtype=float) for f in (apply, relax)
        )
        for _ in range(4):
            residual = source - apply(guess)
            if not abs(residual).max() > precision:
                break
            size = np.linalg.norm(residual)
            step = bicgstab(matrix, residual / size, rtol=1e-5, maxiter=most, M=smoother)[0]
            if not np.linalg.norm(residual / size - apply(step)) < 0.5:
                break
            guess = guess + size * step
        return guess

    def _adopt(self, ratio: Array, steps: Array) -> bool:
        """Multiply x by `ratio`, with t in units of the old x, unless they are not sound."""
        live = self.value[: self.size] > 0
        ratio, steps = np.where(live, ratio, 1.0), np.where(live, steps, 1.0)
        if not ((ratio > 0) & (steps > 0) & (ratio < math.inf) & (steps < math.inf)).all():
            return False
        mantissa, power = np.frexp(ratio)
        self._rebase(self.value[: self.size] * mantissa, power, steps / ratio)
        return True

    def _scale(self, logs: Array, lengths: float) -> None:
        power, fraction = np.divmod(logs / math.log(2), 1.0)
        self._rebase(self.value[: self.size] * 2**fraction, power.astype(np.int64), lengths)

    def _rebase(self, value: Array, power: Array, lengths: Array | float) -> None:
        """Store value × 2 ** power, in the present exponents' units."""
        carry = (np.frexp(value)[1] + power + kernels.BITS // 2) // kernels.BITS
        self.value[: self.size] = np.ldexp(value, power - carry * kernels.BITS)
        self.exponent[: self.size] += carry
        self.steps[: self.size] = self.value[: self.size] * lengths

    def _chain(self) -> Array:
        chain = np.empty_like(self.weights)
        kernels.rescale(self.successors, self.weights, self.value, self.exponent, chain)
        return chain

    def _times(self, chain: Array, vector: Array) -> Array:
        out = np.empty(self.size)
        kernels.multiply(self.successors, chain, vector, out)
        return out

    def _exits(self, chain: Array) -> Array:
        exits: Array = (chain * (self.successors < 0)).sum(axis=1)
        return exits

    def _matrix(self, chain: Array) -> Any:
        """I − P, as a sparse matrix."""
        from scipy import sparse

        inner = (self.successors >= 0) & (chain > 0)
        entries = chain[inner], (inner.nonzero()[0], self.successors[inner])
        shape = self.size, self.size
        return sparse.eye_array(self.size, format="csc") - sparse.csc_array(entries, shape=shape)

    def _factors(self, chain: Array) -> Any:
        from scipy.sparse.linalg import splu

        options = {"SymmetricMode": True, "Equil": False}
        try:
            return splu(self._matrix(chain), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
        except RuntimeError as error:
            raise SolverError(f"the system is singular to working precision ({error}).") from None
