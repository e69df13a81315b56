"""How the parts of a question in time make its answer, whatever made the paths.

All are in log scale. A long-run fraction or a loss needs none: it is a mean over its `divisors`.
The hazard is the rate at which a path that has forgotten its start, and has avoided the set so
far, begins a climb that reaches it.
"""

import math

import numpy as np


def mean_time(hazard: float, outlasting: float, early: float) -> float:
    """The mean time until the set is first reached.

    Args:
        hazard: Per unit of time.
        outlasting: The chance of avoiding the set until the start is forgotten.
        early: The mean time that is lived until then.
    """
    return float(np.logaddexp(early, outlasting - hazard))


def within(hazard: float, rest: float, *early: float) -> float:
    """The chance of reaching the set by a time that is long beside the autocorrelation time.

    Args:
        hazard: Per unit of time.
        rest: The time that is left for it once the start is forgotten.
        early: The chance of each way to the set before then. They exclude one another.
    """
    first, exposure = min(either(*early), -1e-12), hazard + rest
    later = exposure if exposure < -30 else math.log(-math.expm1(-math.exp(min(exposure, 10))))
    return float(np.logaddexp(first, math.log(-math.expm1(first)) + later))


def either(*ways: float) -> float:
    """The chance of any of some `ways` to the set, which exclude one another."""
    return float(np.logaddexp.reduce(ways))
