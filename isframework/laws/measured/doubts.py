"""What measured times leave open. tests/benchmarks/measured.py checks the thresholds."""

import math

import numpy as np

from isframework.base.arrays import Array
from isframework.laws.bounded import Atoms
from isframework.laws.law import Doubt, merged

_FEW = 5
_BY_FEW = 2.5
"""The factor by which the few largest values may move a reliable answer."""

_FAR = 10
"""How far past the last bound of a histogram the times beyond it are tried, as a factor."""

_LEAST_SORTED = 10
_LEAST_VARIED = 50
_LAGS = 10
_LEAST_CORRELATION = 0.05
_LEAST_INFLATION = 1.5


def is_sorted(times: Array) -> bool:
    """Return whether `times` never fall, or never rise."""
    return bool((np.diff(times) >= 0).all() or (np.diff(times) <= 0).all())


def correlation(times: Array) -> list[Doubt]:
    """Return a doubt if `times`, in their order, are clearly and materially correlated."""
    from scipy import special

    _, kind, counts = np.unique(times, return_inverse=True, return_counts=True)
    varied = len(times) - counts.max()
    if varied >= _LEAST_SORTED and is_sorted(times):
        return [
            Doubt(
                "the values are sorted, so there is no telling whether they came independently. "
                "Give them in the order of the log, or add independent = true."
            )
        ]
    if varied < _LEAST_VARIED:
        return []
    # Normal scores, since the sample correlation of a heavy-tailed law is erratic.
    scores = special.ndtri((counts.cumsum() - counts / 2) / len(times))[kind]
    scores = (scores - scores.mean()) / scores.std()
    lags = np.arange(1, _LAGS + 1)
    figures = np.array([scores[lag:] @ scores[:-lag] for lag in lags]) / len(times)
    bounds = np.maximum(np.where(lags == 1, 3.3, 3.9) / math.sqrt(len(times)), _LEAST_CORRELATION)
    size, inflation = _inflation(scores)
    if not (clear := abs(figures) > bounds).any() and not size:
        return []
    lag = int(clear.argmax())
    runs = f", and sums of {size:,} in a row vary {inflation:.1f} times as much as independent ones"
    effect = (
        "Runs of high or low values build queues, so the real risk may be many orders of "
        "magnitude above the answer"
        if size or figures[lag] > 0
        else "The real system may queue much less, or more, than the answer says"
    )
    reason = (
        f"the values are correlated: their rank correlation at lag {lag + 1} is {figures[lag]:.2f}"
        f"{runs * bool(size)}. The law draws them independently. {effect}. Model the bursts, or "
        "add independent = true if the order of the rows means nothing."
    )
    return [Doubt(reason)]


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


def few_largest(values: Array, masses: Array, size: int) -> list[Doubt]:
    """Return the doubts about the largest of a sample of this `size`, given its atoms.

    One rival cuts them down to the next, and keeps the mean so as to try the tail alone. The other
    has a longer time than any that was seen, which an event may need in order to happen at all.
    """
    few, top = min(_FEW, max(size // 20, 1)), values[-1]
    advice = (
        f"The law has no tail beyond the largest, {top:.4g}, so the real risk may be far higher. "
        "Measure for longer, or fit a law with a tail, such as lognormal or pareto."
    )
    beyond = Doubt(
        f"the answer rests on the largest value: with one twice as large, {{change}}. {advice}",
        Atoms(*merged(np.append(values, 2 * top), np.append(masses, 1 / size))),
        if_impossible=True,
    )
    cut = values[masses[::-1].cumsum()[::-1] * size > few + 0.5].max(initial=0.0)
    if cut in (0.0, top):
        return [beyond]
    lowered = np.minimum(values, cut)
    lowered *= (values @ masses) / (lowered @ masses)
    if not (values % 1).any():  # They may count customers, so each is shared between two wholes.
        wholes, parts = np.divmod(lowered, 1)
        lowered, masses = (
            np.append(wholes, wholes + 1),
            np.outer([1, 0], masses) + np.outer([-1, 1], masses * parts),
        )
    reason = (
        f"the answer rests on the few largest values: with {few} of the {size:,} cut down to the "
        f"next, and the mean kept, {{change}}. {advice}"
    )
    return [Doubt(reason, Atoms(*merged(lowered, masses)), _BY_FEW), beyond]


def rounded_to_zero(values: Array, masses: Array) -> list[Doubt]:
    """Return a doubt if many times are 0 by a clock that is slow to tick, given their atoms."""
    if values[0] or masses[0] < 0.1 or not (step := tick(values)):
        return []
    reason = (
        f"{masses[0]:.0%} of the times are 0, by a clock that moves in steps of {step:.4g}. With "
        "each half a step longer, as if it had been rounded down, {change}. Log them with more "
        'digits, or use dist = "discrete" if they are exact.'
    )
    return [Doubt(reason, Atoms(values + step / 2, masses))]


def within_buckets(lows: Array, highs: Array, shares: Array) -> list[Doubt]:
    """Return the doubts about where in their buckets the times are. The last may have no end."""
    is_open = highs == np.inf
    found = [
        Doubt(
            f"the histogram's buckets are too wide for this question: with each time at the {name} "
            "end of its bucket, {change}. Use finer buckets, or the raw times.",
            Atoms(*merged(ends, shares)),
        )
        for name, ends in [("upper", np.where(is_open, 2 * lows, highs)), ("lower", lows)]
    ]
    if is_open.any():
        reason = (
            f"{100 * shares[-1]:.2g}% of the times are past the histogram's last bound, "
            f"{lows[-1]:.4g}, and it does not say how far. With those at {_FAR} times that, "
            "{change}. Add higher buckets or the maximum, or fit a law with a tail."
        )
        middles = np.where(is_open, _FAR * lows, (lows + highs) / 2)
        found.insert(0, Doubt(reason, Atoms(*merged(middles, shares))))
    return found


def tick(times: Array) -> float:
    """Return the step of the clock that measured these `times`, or 0 if they show none."""
    values = np.unique(np.append(times, 0))
    step = float(np.diff(values).min()) if len(values) > 1 else np.inf
    counts = values[:1000] / step
    return step if step < np.inf and np.allclose(counts, counts.round(), 0, 1e-3) else 0.0
