"""Slow modes, rare modes and slight overloads: each answer is right, or in doubt."""

import math

import attrs
import numpy as np
import pytest

import isframework as isf
from isframework.estimation.questions.box import find_box
from isframework.laws import Exponential
from isframework_plugins.networks import Node, QueueNetwork, Source


@attrs.frozen
class Bursts(isf.JumpModel):
    """One server, whose arrivals quicken while a source is on."""

    wakes: float
    sleeps: float
    extra: float
    nodes, capacity, offers = 1, (30, 1), (1, 1, 0, 0, 0)
    jumps = ((1, 0), (1, 0), (-1, 0), (0, 1), (0, -1))

    def rates(self, states):
        return [0.3, self.extra * states[:, 1], 1.0, self.wakes, self.sleeps]

    def rate_form(self):
        ones, base = np.ones(5, dtype=int), np.array([0.3, self.extra, 1, self.wakes, self.sleeps])
        return isf.RateForm(base, ones, 0 * ones, np.array([1, 0, 1, 1, 1]), ones)


def network(wakes, sleeps, busy):
    source = Source("a", rates=(0.3, busy), switching=((0, wakes), (sleeps, 0)))
    return QueueNetwork(source, Node("a", Exponential(1), capacity=30))


def estimate(model, event, scheme, **stop):
    settings = {"max_seconds": 600, "seed": 1, "exact_check": False} | (stop or {"rel_error": 0.07})
    return isf.estimate(isf.Problem(model, event), scheme, **settings)


@pytest.mark.parametrize(
    ("model", "event", "scheme"),
    [
        (Bursts(1e-3, 1e-3, 0.5), isf.Total(8, ask="long-run"), "crude"),
        (Bursts(3e-4, 1e-2, 0.5), isf.Total(6, ask="long-run"), "crude"),
        (Bursts(1e-3, 1e-3, 0.3), isf.Total(18, ask="mean-time"), "fitted"),
        (Bursts(1e-4, 1e-4, 0.3), isf.Total(25, ask="within", time=3000), "fitted"),
    ],
    ids=["slow modes", "a rare storm", "mean time", "within"],
)
def test_modes_that_plain_paths_can_outlast_are_right(model, event, scheme):
    result = estimate(model, event, scheme)
    assert result.status == "ok", result.warnings
    truth = float(isf.exact(isf.Problem(model, event)))
    assert abs(float(result) / truth - 1) < 4 * result.rel_error


@pytest.mark.parametrize(
    ("model", "event", "scheme", "cause"),
    [
        (Bursts(1e-8, 1e-8, 0.5), isf.Total(5, ask="long-run"), "crude", "keep its value"),
        (Bursts(0, 0, 0.3), isf.Total(14, ask="mean-time", start=(0, 1)), "fitted", "for ever"),
        (network(1e-5, 1e-5, 0.4), isf.Total(3, ask="long-run"), "crude", "keep its value"),
        (Bursts(1e-10, 0.1, 3), isf.Loss(), "fitted", "so rare"),
        (Bursts(1e-10, 0.1, 3), isf.Total(25, ask="mean-time"), "fitted", "so rare"),
        (Bursts(1e-10, 0.1, 3), isf.Total(25, ask="within", time=15), "fitted", "so rare"),
        (Bursts(1e-10, 0.1, 3), isf.Total(25), "fitted", "so rare"),
        (Bursts(1e-12, 0.1, 3), isf.Total(25), "splitting", "so rare"),
    ],
)
def test_the_others_are_unreliable(model, event, scheme, cause):
    result = estimate(model, event, scheme, runs=200)
    assert result.status == "unreliable"
    assert any(cause in warning for warning in result.warnings)


def test_runs_outlast_a_mode_that_a_short_path_never_enters():
    problem = isf.Problem(Bursts(1e-7, 1e-3, 0.5), isf.Total(20, ask="long-run"))
    box, rate = find_box(problem.rare_part), 1.801  # Of steps, while the mode is on.
    assert box.autocorrelation_time == pytest.approx(rate / 1e-3, rel=0.01)
    assert box.rarest.frequency == pytest.approx(1e-7 / 1.301, rel=0.01)


def test_a_rare_jump_that_cannot_matter_to_a_cycle_is_no_doubt():
    result = estimate(model := Bursts(1e-12, 0.1, 3), isf.Total(8), "fitted")
    assert result.status == "ok"
    truth = float(isf.exact(isf.Problem(model, isf.Total(8))))
    assert abs(float(result) / truth - 1) < 4 * result.rel_error


class Overloaded(isf.JumpModel):
    jumps, constant_rates = ((1, 0), (-1, 1), (0, -1)), True

    def rates(self, states):
        return [1, 3, 1 / 1.01]


class Collapsing(isf.JumpModel):
    """It is healthy for millions of steps, until retries swamp it."""

    jumps = ((1,), (-1,))

    def rates(self, states):
        return [np.where(states[:, 0] > 25, 1.5, 0.5), 1]


@pytest.mark.parametrize(("model", "queue"), [(Overloaded(), 2), (Collapsing(), 1)])
def test_a_system_with_no_steady_state_is_refused(model, queue):
    with pytest.raises(isf.NotApplicableError, match=f"no steady state: once queue {queue} is"):
        estimate(model, isf.Total(12, ask="long-run"), "crude")


def test_the_mean_time_to_a_collapse_is_still_answered():
    result = estimate(Collapsing(), isf.Total(12, ask="mean-time"), "crude")
    assert abs(math.log(float(result) / (2**14 - 4 - 24))) < 4 * result.rel_error
