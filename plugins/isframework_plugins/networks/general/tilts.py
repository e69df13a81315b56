"""The tilts at which one server's queue builds up, from the laws of its gaps and its services."""

import math
from collections.abc import Callable

import numpy as np

import isframework as isf
from isframework_plugins.networks.general.obstacles import keeps_up


def log_mgf_at(law: isf.Law, tilt: float) -> float:
    """Return Λ of a `law` at one `tilt`."""
    return float(law.log_mgf(np.array([tilt]))[0])


def rising_tilt(gaps: isf.Law, service: isf.Law) -> float:
    """Return sup{θ: Λ(−θ) of the `gaps` + Λ(θ) of the `service` ≤ 0}, or inf if nobody waits."""
    if keeps_up(service, gaps):
        return math.inf
    return last_below(lambda tilt: log_mgf_at(gaps, -tilt) + log_mgf_at(service, tilt), service)


def last_below(convex: Callable[[float], float], law: isf.Law) -> float:
    """Return the largest tilt of a `law` at which a `convex` function is at most 0, as it is at 0.

    It is found by bisection, because the function may leap to inf where the law's domain ends.
    """
    low, high = 0.0, 1 / law.expectation
    while high < 1e300 and convex(high) <= 0:
        low, high = high, 2 * high
    while low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if convex(middle) <= 0 else (low, middle)
    return low
