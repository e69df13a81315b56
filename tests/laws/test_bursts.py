"""A correlated log of arrivals keeps its bursts, or the answer is `unreliable`."""

import numpy as np
import pytest

import isframework as isf
from isframework.laws import Empirical, Exponential
from isframework_plugins.networks import Node, QueueNetwork, Source

RATES, LEAVING = np.array([20, 200]), np.array([2, 20])


def two_modes(size, rng):
    """Gaps from spells that alternate, each with a Poisson count of arrivals."""
    modes = np.arange(size // 8) % 2
    lengths = rng.exponential(1 / LEAVING[modes])
    counts = rng.poisson(RATES[modes] * lengths)
    ends = lengths.cumsum().repeat(counts)
    return np.diff(np.sort(ends - rng.random(len(ends)) * lengths.repeat(counts)))[:size]


def loss(capacity, **source):
    node = Node("a", Exponential(200), capacity=capacity)
    return isf.Problem(QueueNetwork(Source("a", **source), node), isf.Loss())


@pytest.fixture(scope="module")
def log():
    return Empirical(values=two_modes(30_000, np.random.default_rng(1)))


def test_two_modes_give_their_loss_near_a_millionth(log):
    truth = float(isf.exact(loss(40, rates=RATES, switching=np.diag(LEAVING)[:, ::-1])))
    result = isf.estimate(loss(40, gaps=log), seed=1, resample=19)
    assert 1e-7 < truth < 1e-5
    assert (result.status, result.problem["model"]["source"][0]["gaps"]["dist"]) == (
        "ok",
        "empirical",
    )
    assert "taken as a Poisson stream" in result.warnings[0]
    assert 1 / 3 < float(result) / truth < 3
    assert float(result.resampled["low"]) < float(result) < float(result.resampled["high"])


def test_the_fit_has_the_rates_within_its_errors_on_any_scale(log):
    modes = log.with_key("scale", 2).modes()
    gaps = modes.logs - np.log(np.append(RATES, LEAVING) / 2)
    assert (abs(gaps) <= 4 * np.linalg.norm(modes.axes, axis=0)).all()
    assert log.with_key("independent", True).modes() is None


def test_the_same_log_cannot_bear_a_far_rarer_loss(log):
    result = isf.estimate(loss(400, gaps=log))
    assert result.status == "unreliable"
    assert "too few bursts" in result.warnings[-1]


def test_a_log_that_is_no_switching_poisson_stream_fails_its_replay():
    rng = np.random.default_rng(1)
    steady_bursts = np.tile(np.repeat([1 / 20, 1 / 200], [10, 30]), 150)
    result = isf.estimate(loss(10, gaps=Empirical(values=rng.gamma(4, steady_bursts / 4))))
    assert result.status == "unreliable"
    assert "replayed through the queue" in result.warnings[-1]
