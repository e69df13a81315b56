"""A model needs only what its question and its scheme need, and is told what it lacks."""

import numpy as np
import pytest

import isframework as isf
from support import assert_agrees


class Bare(isf.Model):
    """A walk that rises with the chance 1/3."""

    nodes = 1

    def starts(self, queues):
        return np.array([[1] if queues is None else queues]), np.ones(1)

    def draw(self, states, tilts, rng):
        change = np.where(rng.random(states.shape) < 1 / 3, 1, -1)
        return isf.Step(change, (states + change).clip(0), np.zeros(len(states)))


class Tilted(isf.Scheme):
    def subsolution(self, problem):
        return isf.Affine([-np.log(2)], np.log(2))


def test_three_members_are_enough_for_overflow():
    result = isf.estimate(isf.Problem(Bare(), isf.Total(12)), "splitting", runs=4000, seed=1)
    assert_agrees(result, -np.log10(2**12 - 1))


@pytest.mark.parametrize(
    ("event", "scheme", "member"),
    [
        (isf.Total(12), Tilted(), "log_mgf"),
        (isf.Total(12, ask="long-run"), "crude", "step_durations"),
        (isf.Total(12, ask="mean-time"), "crude", "step_durations"),
        (isf.Loss(), "crude", "customers_lost"),
    ],
)
def test_a_member_that_is_missing_is_named(event, scheme, member):
    with pytest.raises(isf.NotApplicableError, match=f"the bare model .*`{member}`"):
        isf.estimate(isf.Problem(Bare(), event), scheme, runs=100)
