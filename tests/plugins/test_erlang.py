import math

import pytest
from scipy import stats

import isframework as isf
from isframework.laws import Deterministic, Discrete, Erlang, Exponential
from support import lone


def pool(rate, servers, patience):
    service, limit = Exponential(mean=0.005), Deterministic(patience)
    return lone(Exponential(rate), service, servers=servers, patience=limit)


@pytest.mark.parametrize(
    ("model", "truth"),
    [
        (
            lone(Exponential(1), Discrete((1, 1e5), (0.99999, 1e-5)), servers=10, capacity=10),
            stats.poisson.pmf(10, 1.99999) / stats.poisson.cdf(10, 1.99999),
        ),
        (pool(7500, 45, 0.01), 8.564e-9),
        (pool(7500, 30, 30), 0.2),
        (pool(20, 1, 0.1), 0.09 * math.exp(-18) / (1 - 0.01 * math.exp(-18))),
        (pool(200, 1, 0.1), 1 / 22),
    ],
)
def test_it_has_the_known_losses(model, truth):
    result = isf.estimate(isf.Problem(model, isf.Loss()), seed=1)
    assert (result.scheme, result.status) == ("erlang", "ok")
    assert float(result) == pytest.approx(truth, rel=1e-4)


@pytest.mark.parametrize(
    "model",
    [
        lone(Erlang(2, 1), Exponential(1), servers=3, capacity=3),
        lone(Exponential(1), Exponential(1), servers=3, capacity=4),
        lone(Exponential(1), Erlang(2, 1), servers=3, patience=Deterministic(1)),
        lone(Exponential(1), Exponential(1), servers=3, capacity=9, patience=Deterministic(1)),
        lone(Exponential(1), Exponential(1), servers=3, patience=Exponential(1)),
    ],
)
def test_it_refuses_what_has_no_such_formula(model):
    assert isf.objections(isf.Problem(model, isf.Loss()))["erlang"]
