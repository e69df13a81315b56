"""Correlated gaps as a Poisson stream that switches among a few modes, by maximum likelihood."""

import itertools
import math
from typing import Self

import attrs
import numpy as np

from isframework.base.arrays import Array, Rng
from isframework.base.budget import checkpoint

_MOST_GAPS = 200_000  # A longer log is fitted by its start, and replayed whole.
_NUDGE = 0.02
_REPLAYS, _LEAST_BEYOND = 30, 20
_MOST_ERRORS, _IMMATERIAL = 3.0, 0.05


@attrs.frozen(eq=False)
class Modes:
    """Two or three modes in a row. Each leads only to its neighbours.

    Attributes:
        logs: The logarithms of the rate in each mode, of those of switching up, and then down.
        axes: The changes of `logs` that are one standard error each, and independent, as rows.
    """

    logs: Array
    axes: Array

    @classmethod
    def fit(cls, gaps: Array) -> Self | None:
        """The number of modes goes by Schwarz's criterion. It is None if no fit is determined."""
        sample, found = gaps[:_MOST_GAPS] / gaps[:_MOST_GAPS].mean(), []
        for count in (2, 3):
            logs, cost = _likeliest(sample, count)
            found.append((cost + len(logs) * math.log(len(sample)) / 2, logs))
        logs = min(found, key=lambda pair: pair[0])[1]
        curvatures, directions = np.linalg.eigh(_hessian(logs, sample))
        if not curvatures.min() > 0.1:
            return None
        modes = cls(logs, (directions / np.sqrt(curvatures)).T)
        return modes.scaled(gaps.mean() * float(modes.shares @ modes.rates))

    @property
    def rates(self) -> Array:
        return _parts(self.logs)[0]

    @property
    def switching(self) -> Array:
        return _parts(self.logs)[1]

    @property
    def shares(self) -> Array:
        """The fraction of time in each mode."""
        return _parts(self.logs)[2]

    def scaled(self, factor: float) -> Self:
        """The stream whose times are `factor` times as long."""
        return attrs.evolve(self, logs=self.logs - math.log(factor))

    def moved(self, errors: Array) -> Self:
        """The stream that lies so many standard `errors` away along each of the `axes`."""
        return attrs.evolve(self, logs=self.logs + errors @ self.axes)

    def gaps(self, size: int, rng: Rng) -> Array:
        """A log of this stream. Every second spell is in the second mode."""
        rates, switching, shares = _parts(self.logs)
        leaving = switching.sum(axis=1)
        spells = 2 * int(20 + size * shares[1] * leaving[1] / (shares @ rates))
        while True:
            modes = np.ones(spells := 2 * spells, dtype=int)
            modes[::2] = rng.choice(len(rates), spells // 2, p=switching[1] / leaving[1])
            lengths = rng.exponential(1 / leaving[modes])
            counts = np.append(0, (lengths * rates[modes]).cumsum())
            arrivals = rng.uniform(0, counts[-1] / 4) + rng.exponential(size=size + 1).cumsum()
            if arrivals[-1] < counts[-1]:
                return np.asarray(
                    np.diff(np.interp(arrivals, counts, np.append(0, lengths.cumsum())))
                )

    def disagreement(self, gaps: Array, services: Array, rng: Rng) -> str | None:
        """How one server's waits differ, beyond chance, on a log's `gaps` and on the fit's own."""
        tails = [0.1**n for n in range(1, 6) if n == 1 or 0.1**n * len(gaps) >= _LEAST_BEYOND]

        def waits(some: Array) -> Array:
            walk = np.append(0, (rng.permuted(services) - some).cumsum())
            stays = walk - np.minimum.accumulate(walk) + services.mean()
            return np.asarray(np.log([stays.mean(), *np.quantile(stays, 1 - np.array(tails))]))

        real = np.mean([waits(gaps) for _ in range(4)], axis=0)
        fitted = np.array([waits(self.gaps(len(gaps), rng)) for _ in range(_REPLAYS)])
        errors = real - fitted.mean(axis=0)
        excess = abs(errors) - np.maximum(_MOST_ERRORS * fitted.std(axis=0, ddof=1), _IMMATERIAL)
        if excess.max() <= 0:
            return None
        name = ["mean", *(f"p{100 * (1 - tail):g}" for tail in tails)][excess.argmax()]
        return f"the {name} of the delay is {math.exp(errors[excess.argmax()]):.2g} times the fit's"


def _parts(logs: Array) -> tuple[Array, Array, Array]:
    """The rates, the matrix of switching and the shares of time."""
    count = (len(logs) + 2) // 3
    rates, ups, downs = np.split(np.exp(logs), [count, 2 * count - 1])
    shares = np.append(1, (ups / downs).cumprod())
    return rates, np.diag(ups, 1) + np.diag(downs, -1), shares / shares.sum()


def _cost(logs: Array, gaps: Array) -> float:
    """Minus the log likelihood: a product of one matrix a gap, which is taken pair by pair."""
    checkpoint()
    rates, switching, shares = _parts(logs)
    roots, count = np.sqrt(shares), len(rates)
    generator = switching - np.diag(switching.sum(axis=1) + rates)
    exponents, vectors = np.linalg.eigh(roots[:, None] * generator / roots)
    terms = np.einsum("ik,jk->ijk", vectors / roots[:, None], vectors * (roots * rates)[:, None])
    matrices = terms @ np.exp(np.outer(exponents - exponents[-1], gaps))
    total = exponents[-1] * gaps.sum()
    while matrices.shape[2] > 1:
        if matrices.shape[2] % 2:
            matrices = np.dstack([matrices, np.eye(count)])
        matrices = np.einsum("ijn,jkn->ikn", matrices[..., ::2], matrices[..., 1::2])
        sizes = matrices.sum(axis=(0, 1)).clip(1e-300)
        matrices, total = matrices / sizes, total + np.log(sizes).sum()
    first = shares * rates / (shares @ rates)
    return -float(total + math.log(max(first @ matrices[..., 0].sum(axis=1), 1e-300)))


def _likeliest(gaps: Array, count: int) -> tuple[Array, float]:
    """It starts from the best of some guesses, at the rates that runs of gaps show."""
    from scipy import optimize

    guesses = []
    for length, share in itertools.product((5, 30, 200, 1500), (0.02, 0.2)):
        if len(gaps) >= 4 * length:
            runs = gaps[: len(gaps) // length * length].reshape(-1, length).mean(axis=1)
            rates = 1 / np.quantile(runs, np.linspace(0.8, share, count)).clip(1e-4)
            downs = rates[1:] / (2 * length)
            guesses.append(np.log([*rates, *(downs * share), *downs]))
    start = min(guesses, key=lambda guess: _cost(guess, gaps))
    found = optimize.minimize(
        lambda logs: _cost(logs, gaps) / len(gaps),
        start,
        method="L-BFGS-B",
        bounds=[(-16, 9)] * len(start),
        options={"ftol": 1e-3 / len(gaps), "gtol": 1e-7, "eps": 1e-6, "maxiter": 80},
    )
    return found.x, float(found.fun) * len(gaps)


def _hessian(logs: Array, gaps: Array) -> Array:
    centre, steps = _cost(logs, gaps), _NUDGE * np.eye(len(logs))

    def bend(step: Array) -> float:
        return (_cost(logs + step, gaps) + _cost(logs - step, gaps) - 2 * centre) / _NUDGE**2

    hessian = np.diag([bend(step) for step in steps])
    for i, j in itertools.combinations(range(len(logs)), 2):
        both = bend((steps[i] + steps[j]) / 2) * 4
        hessian[i, j] = hessian[j, i] = (both - hessian[i, i] - hessian[j, j]) / 2
    return hessian
