"""What a measure states is what it draws, and what the engines run."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import isframework as isf
from isframework_plugins.mollified import Mollified
from support import assert_agrees, total

PROBLEM = total((0.1, 0.55, 0.35), 12)
STATES = np.array([[1, 0], [0, 1], [3, 4], [11, 0], [5, 6]])


def scheme_of(measure):
    return type("Given", (isf.Scheme,), {"build": lambda self, problem: measure})()


@settings(max_examples=20, deadline=None)
@given(st.floats(-500, 500))
def test_a_constant_factor_in_h_changes_nothing(log_factor):
    plain, scaled = (
        isf.HTransform(PROBLEM, lambda z, shift=shift: (z.sum(axis=1) - 12) + shift)
        for shift in (0, log_factor)
    )
    assert scaled.probabilities(STATES) == pytest.approx(plain.probabilities(STATES))


@pytest.mark.parametrize("beyond", [[], [-np.inf], [np.nan]])
def test_a_table_of_h_that_stops_short_of_the_set_still_has_no_variance(beyond):
    problem = total((1, 2), 12)
    table = np.append(np.log((2.0 ** np.arange(12) - 1).clip(1e-9) / (2**12 - 1)), beyond)
    measure = isf.HTransform(problem, lambda states: table[states[:, 0]])
    assert isf.exact(problem, scheme_of(measure)).rel_error_per_run < 1e-3


@pytest.mark.parametrize("form", [isf.GradientTilt, isf.MixtureTilt])
def test_a_tilt_that_spares_blocked_jumps_is_unbiased_and_has_no_kernel_that_tilts_them(form):
    measure = form(PROBLEM, Mollified().subsolution(PROBLEM), tilt_blocked=False)
    for engine in ("table", "reference"):
        result = isf.estimate(PROBLEM, scheme_of(measure), engine=engine, runs=4000, seed=1)
        assert_agrees(result, isf.exact(PROBLEM).log10_p)
    with pytest.raises(isf.NotApplicableError, match="cannot run"):
        isf.estimate(PROBLEM, scheme_of(measure), engine="direct", runs=10)


@pytest.mark.parametrize("base", [isf.GradientTilt, isf.MixtureTilt, isf.OriginalLaw])
def test_a_subclass_draws_by_the_probabilities_that_it_states(base):
    class Even(base):
        def probabilities(self, states):
            return np.full((len(states), 3), 1 / 3)

    measure = Even(PROBLEM) if base is isf.OriginalLaw else Even(PROBLEM, isf.Affine([-1, -1]))
    step = measure.draw(np.tile([3, 4], (3000, 1)), np.random.default_rng(1))
    assert np.exp(np.unique(step.log_ratios)) == pytest.approx([0.3, 1.05, 1.65])
    assert abs(np.mean(step.increments[:, 0] == 1) - 1 / 3) < 4 * math.sqrt(2 / 9 / 3000)


def test_a_soft_minimum_with_its_own_gradient_has_no_affine_pieces():
    class Halved(isf.SoftMin):
        def gradient(self, x):
            return super().gradient(x) / 2

    pieces = Mollified().subsolution(PROBLEM).pieces
    assert isf.GradientTilt(PROBLEM, isf.SoftMin(pieces, 0.1)).affine_pieces()
    assert isf.GradientTilt(PROBLEM, Halved(pieces, 0.1)).affine_pieces() is None
