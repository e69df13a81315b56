"""What a sample of times cannot support.

The thresholds are checked by tests/benchmarks/measured.py.
"""

import math

import numpy as np

from isframework.base.arrays import Array

FEW = 5
"""How many values count as the few largest."""

_HEAVY_SHARE = 0.2
_LEAST_VARIED = 50
_LAGS = 10
_LEAST_CORRELATION = 0.05
_LEAST_INFLATION = 1.5


def correlation(times: Array) -> str | None:
    """Return a warning if `times`, in their order, are clearly and materially correlated."""
    from scipy import special

    _, kind, counts = np.unique(times, return_inverse=True, return_counts=True)
    if len(times) - counts.max() < _LEAST_VARIED:
        return None
    if (np.diff(kind) >= 0).all() or (np.diff(kind) <= 0).all():
        return "the values are sorted, so there is no telling whether they came independently."
    # Normal scores, since the sample correlation of a heavy-tailed law is erratic.
    scores = special.ndtri((counts.cumsum() - counts / 2) / len(times))[kind]
    scores = (scores - scores.mean()) / scores.std()
    lags = np.arange(1, _LAGS + 1)
    figures = np.array([scores[lag:] @ scores[:-lag] for lag in lags]) / len(times)
    bounds = np.maximum(np.where(lags == 1, 3.3, 3.9) / math.sqrt(len(times)), _LEAST_CORRELATION)
    size, inflation = _inflation(scores)
    if not (clear := abs(figures) > bounds).any() and not size:
        return None
    lag = int(clear.argmax())
    runs = f", and sums of {size:,} in a row vary {inflation:.1f} times as much as independent ones"
    effect = (
        "Runs of high or low values build queues, so the real risk may be many orders of "
        "magnitude above the answer"
        if size or figures[lag] > 0
        else "The real system may queue much less, or more, than the answer says"
    )
    return (
        f"the values are correlated: their rank correlation at lag {lag + 1} is {figures[lag]:.2f}"
        f"{runs * bool(size)}. The law draws them independently. {effect}."
    )


def _inflation(scores: Array) -> tuple[int, float]:
    """The length of run whose sums vary most beyond chance, or 0, and by what factor they do."""
    from scipy import special

    worst = 0, _LEAST_INFLATION
    for size in (10, 100, 1000, 10_000):
        if (count := len(scores) // size) >= 10:
            inflation = scores[: count * size].reshape(count, size).sum(axis=1).var(ddof=1) / size
            if inflation > worst[1] and special.chdtrc(count - 1, inflation * (count - 1)) < 5e-4:
                worst = size, float(inflation)
    return worst


def few_largest(times: Array, load: float) -> str | None:
    """Return a warning if long queues come of the few largest service `times`, at this `load`."""
    count = min(FEW, max(len(times) // 20, 1))
    largest = np.partition(times, -count)[-count:]
    tilt = _tilt(times / times.max(), load) / times.max()
    work = [part @ np.exp(tilt * (part - times.max())) for part in (largest, times)]
    if (share := work[0] / work[1]) < _HEAVY_SHARE:
        return None
    return (
        f"a rare answer rests on the few largest values: {count} of the {len(times):,} bring "
        f"{share:.0%} of the work that builds a long queue. The law has no tail beyond the "
        f"largest, {times.max():.4g}, so the real risk may be far higher. Measure for longer, "
        "or try a lognormal or pareto law."
    )


def _tilt(times: Array, load: float) -> float:
    """The tilt of services by which an M/G/1 queue grows: E exp(tX) = 1 + t E X / load.

    Newton's method comes down to it from above, because the difference of logarithms is convex.
    """
    gap, tilt = times.mean() / load, math.log(len(times) / load) + 20
    for _ in range(40 if load < 1 else 0):
        weights = np.exp(tilt * (times - 1))
        excess = tilt + math.log(weights.mean()) - math.log1p(tilt * gap)
        step = excess / (weights @ times / weights.sum() - gap / (1 + tilt * gap))
        tilt -= step
        if step < 1e-2:
            return max(tilt, 0.0)
    return 0.0
