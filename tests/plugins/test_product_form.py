import math

import numpy as np
import pytest

import isframework as isf
from isframework.laws import Erlang, Exponential
from isframework_plugins.networks import GeneralTandem, Jackson, Tandem
from support import each_row, rows

NETWORK = Jackson((0.3, 0.1), (0.4, 1.5), ((0.1, 0.6), (0.2, 0)), servers=(3, 1))
LONG_RUN = [
    row
    for row in rows("questions")
    if row["event"].get("ask") == "long-run" and not isf.objections(row["problem"])["product-form"]
]


def steady_state(model, side):
    """The states up to a length, and their long-run chances by the balance equations."""
    states = np.indices((side, side)).reshape(2, -1).T
    targets = model.targets(states).clip(max=side - 1) @ [side, 1]
    rates = np.zeros((len(states), len(states)))
    np.add.at(rates, (np.arange(len(states))[:, None], targets), model.rates(states))
    equations = rates.T - np.diag(rates.sum(axis=1))
    equations[0] = 1.0
    return states, np.linalg.solve(equations, np.eye(len(states))[0])


STATES, STEADY = steady_state(NETWORK, 32)


def answer(model, event):
    result = isf.estimate(isf.Problem(model, event), "product-form")
    assert result.status == "ok"
    return result.log10_value


@each_row(LONG_RUN)
def test_the_reference_rows(row):
    found = answer(row["problem"].model, row["problem"].event)
    assert found == pytest.approx(row["log10_value"], abs=1e-6 + 2 * row.get("rel_error", 0))


@pytest.mark.parametrize(
    "event",
    [
        isf.Total(1, ask="long-run"),
        isf.Total(12, ask="long-run"),
        isf.Queue(2, queue=1, ask="long-run"),
        isf.AnyQueue(8, shares=(1, 0.5), ask="long-run"),
        isf.AllQueues(8, shares=(1, 0.5), ask="long-run"),
        isf.AllQueues(8, shares=(0, 1), ask="long-run"),
    ],
    ids=repr,
)
def test_each_set_agrees_with_the_balance_equations(event):
    solved = math.log10(STEADY[event.progress(STATES) >= 1].sum())
    assert answer(NETWORK, event) == pytest.approx(solved, abs=1e-6)
    assert answer(NETWORK.other_form(), event) == pytest.approx(solved, abs=1e-6)


@pytest.mark.parametrize("load", [0.01, 0.999999])
def test_two_equal_nodes_at_a_very_high_level(load):
    level, event = 100_000, isf.Total(100_000, ask="long-run")
    wanted = level * math.log10(load) + math.log10(1 + level * (1 - load))
    assert answer(Tandem(load, (1, 1)), event) == pytest.approx(wanted, 1e-10, 1e-9)


def test_it_takes_only_what_has_a_product_form():
    event = isf.Total(10, ask="long-run")
    assert answer(GeneralTandem(Exponential(1), [Exponential(2)]), event) == pytest.approx(
        -3.0103, 1e-6
    )
    for model in (
        Tandem(1, (2, 3), capacity=(20, 5)),
        GeneralTandem(Exponential(1), [Erlang(2, 4)]),
    ):
        assert "unlimited room" in isf.objections(isf.Problem(model, event))["product-form"]
    assert "busy cycle" in isf.objections(isf.Problem(Tandem(1, (2,)), event))["reversal"]
