"""A table of values that stands in for a law which can only be sampled."""

import contextlib

import numpy as np

import isframework as isf
from isframework import Array

_DRAWS = 2**19
_DEPTHS = 0.1, 1.0, 4.0, 12.0, 30.0
"""How far into each tail the tilts reach, as the divergence of the tilted law from the plain."""


def weighted_sample(law: isf.Law) -> tuple[Array, Array]:
    """Return rising values and their chances, which have the mean of a `law` and much of its tail.

    The values are drawn under several tilts. Their chances are then adjusted so that the mean, and
    the moment generating function at those tilts, are exact, for those decide how a queue builds.
    """
    rng, tilts = np.random.default_rng(0), np.array([0.0, *_tilts(law, 1), *_tilts(law, -1)])
    values = law.sample(np.repeat(tilts, _DRAWS // len(tilts)), rng)
    if not 0 <= values.min() <= values.max() < np.inf:
        raise isf.InputError(f"the {law.name} law drew a time that is negative or not finite.")
    logs = np.outer(tilts, values) - np.append(0.0, law.log_mgf(tilts[1:]))[:, None]
    ratios = np.exp(logs - logs.max(axis=0))
    shares = ratios / ratios.sum(axis=0)
    known = np.vstack([shares, shares[0] * values / law.expectation]) * len(tilts)
    slopes = np.linalg.lstsq(known @ known.T / len(values), 1 - known.mean(axis=1), rcond=1e-9)[0]
    masses = shares[0] * (1 + slopes @ known).clip(0.1, 10)
    distinct, kind = np.unique(values[masses > 0], return_inverse=True)
    return distinct, np.bincount(kind, masses[masses > 0]) / masses.sum()


def _tilts(law: isf.Law, sign: int) -> list[float]:
    """The tilts of one sign at which the divergence passes each depth, if the law has any."""
    sizes = 2.0 ** np.arange(-8, 12, 0.25) / law.expectation
    tilts = sign * sizes / (1 + sizes / law.tilt_limit if sign > 0 and law.tilt_limit else 1)
    with contextlib.suppress(isf.InputError, NotImplementedError), np.errstate(all="ignore"):
        logs = law.log_mgf(tilts)
        depths = tilts[1:] * np.diff(logs) / np.diff(tilts) - logs[1:]
        if law.tilt_limit and (usable := int(np.isfinite(depths).cumprod().sum())):
            passed = np.maximum.accumulate(depths[:usable]).searchsorted(_DEPTHS)
            return [float(tilt) for tilt in tilts[np.unique(passed.clip(max=usable - 1))]]
    return []
