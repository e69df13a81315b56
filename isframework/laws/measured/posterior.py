"""A law that might have given a sample, drawn at random: the Bayesian bootstrap, with a tail.

The plain bootstrap knows no value that the sample lacks. Rare events turn on those, so its ranges
lie too low. Here the largest √n values give way to a generalised Pareto tail, whose shape and scale
are drawn given them. tests/benchmarks/measured.py checks the coverage.
"""

import math

import numpy as np

from isframework.base.arrays import Array, Rng
from isframework.laws.law import merged

_FEWEST, _MOST = 5, 300  # Of the distinct values that the tail is fitted to, and of them all.
_SHAPES = np.linspace(-0.4, 0.4, 16)
_SHAPE_SPREAD = 0.12  # Of the prior, about the exponential tail.
_SCALES = np.exp(np.linspace(-1.2, 1.2, 48))
_STEP, _BEYOND = 0.25, 5.0  # In hazard: between the tail's atoms, and past the largest value.


def drawn_atoms(values: Array, counts: Array, rng: Rng) -> tuple[Array, Array]:
    """Return the atoms of a law, given how often each of some rising `values` was seen."""
    masses = rng.gamma(counts)
    size = min(math.isqrt(int(counts.sum())), _MOST)
    is_top = counts[::-1].cumsum()[::-1] <= size
    if is_top.sum() < _FEWEST:
        return merged(values, masses)
    threshold = values[~is_top][-1]
    excesses = np.repeat(values[is_top] - threshold, counts[is_top])
    shapes, scales = (grid.ravel() for grid in np.meshgrid(_SHAPES, excesses.mean() * _SCALES))
    terms = 1 + np.outer(shapes / scales, excesses)
    logs = -(1 + 1 / shapes) * np.log(terms.clip(1e-12)).sum(axis=1)
    logs -= len(excesses) * np.log(scales) + (shapes / _SHAPE_SPREAD) ** 2 / 2
    chosen = np.where(terms.min(axis=1) > 0, logs + rng.gumbel(size=len(logs)), -np.inf).argmax()
    levels = np.arange(_STEP / 2, math.log(len(excesses)) + _BEYOND, _STEP)
    tail = threshold + scales[chosen] * np.expm1(shapes[chosen] * levels) / shapes[chosen]
    shares = np.exp(-levels) / np.exp(-levels).sum() * masses[is_top].sum()
    tail = tail if (values % 1).any() else tail.round()  # They may count customers.
    return merged(np.append(values[~is_top], tail), np.append(masses[~is_top], shares))
