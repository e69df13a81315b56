"""Chains that are listed from a model's handlers, against other chains and against formulas."""

import math

import numpy as np
import pytest
from scipy import linalg, stats

import isframework as isf
from isframework.estimation.clocks.solving.answers import solve_on_clocks
from isframework.laws import Discrete, Erlang, Exponential, Hyperexponential, Lognormal
from isframework.solver.cuts import Limits
from isframework_plugins.networks import Node, QueueNetwork, Source, Tandem
from support import lone, rows

SYSTEMS = rows("systems")
MIXED = Hyperexponential((3, 1), (4, 0.8))
CLASSICAL = QueueNetwork(
    [
        Source("a", rates=[0, 2], switching=[[0, 1], [2, 0]], batch=Discrete((1, 2))),
        Source("a", Erlang(2, mean=2)),
    ],
    [
        Node("a", MIXED, 2, 3, Exponential(0.5), next={"a": 0.2, "b": 0.6}),
        Node("b", Erlang(2, mean=0.7), capacity=1, when_full="block"),
    ],
)


class Backlog(isf.LevelFree):
    answer_quantity = isf.Quantity("mean length", is_probability=False)

    def long_run_rewards(self, model):
        return lambda s: model.queues(s)[:, 0] * model.step_durations(s), model.step_durations


@pytest.mark.parametrize(
    "event",
    [
        isf.Total(4),
        isf.Total(4, start="typical"),
        isf.Queue(3, queue=1, start=(1, 1), until="queue-empty"),
        isf.Total(4, ask="long-run"),
        isf.Total(4, ask="mean-time"),
        isf.Total(4, ask="within", time=3),
        isf.Total(4, ask="at", time=3),
        isf.Loss(cause="abandoned"),
        isf.CycleLength(),
        Backlog(),
    ],
)
def test_the_handlers_give_the_same_answer_as_the_networks_own_chain(event):
    problem = isf.Problem(CLASSICAL, event)
    listed = solve_on_clocks(problem, Limits()).first
    assert math.exp(listed.log) == pytest.approx(float(isf.exact(problem)), rel=3e-6)


@pytest.mark.parametrize("number", [3, 6, 9, 10, 15, 25, 28, 29, 30, 31, 33])
def test_exact_has_the_reference_answer_in_no_more_states(number):
    row = SYSTEMS[number - 1]
    solved = isf.exact(row["problem"])
    assert solved.log10_value == pytest.approx(row["log10_value"], abs=1e-6)
    assert solved.depth or number == 30 or f" {solved.states} states" in row["source"]


@pytest.mark.parametrize("time", [0.3, 40, 1e12])
def test_the_chance_at_an_instant_is_that_of_the_generator(time):
    moves = np.eye(200, k=1) + 2 * np.eye(200, k=-1)
    law = linalg.expm((moves - np.diag(moves.sum(axis=1))) * min(time, 2000))[0]
    solved = isf.exact(isf.Problem(Tandem(1, (2,)), isf.Total(6, ask="at", time=time)))
    assert float(solved) == pytest.approx(law[6:].sum(), rel=2e-6)


def test_a_delay_through_a_tandem_is_a_sum_of_exponential_stays():
    solved = isf.exact(isf.Problem(Tandem(1, (9, 17)), isf.Delay(time=1)))
    assert float(solved) == pytest.approx(2 * math.exp(-8) - math.exp(-16), rel=2e-6)


def test_a_wait_and_a_stay_count_whom_they_say():
    model, found = lone(Exponential(1), Exponential(2), capacity=4), 0.5 ** np.arange(5)
    stays, waits = (stats.poisson.cdf(np.arange(4) - served, 2 * 3) for served in (0, 1))
    for keys, truth in [
        ({}, found[:4] @ stays / found[:4].sum()),
        ({"part": "wait"}, found[:4] @ waits / found[:4].sum()),
        ({"failed": "late"}, found @ [*stays, 1] / found.sum()),
    ]:
        solved = isf.exact(isf.Problem(model, isf.Delay(time=3, **keys)))
        assert float(solved) == pytest.approx(truth, rel=2e-6)


def test_a_loss_by_a_horizon_is_an_overflow_of_one_more_place():
    loss = isf.Problem(lone(Exponential(1), MIXED, capacity=4), isf.Loss(horizon=7))
    overflow = isf.Problem(lone(Exponential(1), MIXED), isf.Total(5, ask="within", time=7))
    assert float(isf.exact(loss)) == pytest.approx(float(isf.exact(overflow)), rel=3e-6)


def test_users_who_think_in_phases_start_as_a_random_instant_finds_them():
    users = Source("a", population=12, think=Erlang(3, mean=3))
    model = QueueNetwork(users, Node("a", Exponential(1)))
    thinking = stats.gamma.sf(0.2, [1, 2, 3]).mean()
    solved = isf.exact(isf.Problem(model, isf.Total(1, ask="within", time=0.2)))
    assert float(solved) == pytest.approx(1 - thinking**12, rel=2e-6)


def test_the_work_is_foreseen_and_a_refusal_names_the_law():
    def web(replicas, service=None):
        node = Node(
            "a", service or Exponential(1), capacity=12, replicas=replicas, dispatch="shortest"
        )
        return isf.Problem(QueueNetwork(Source("a", Exponential(1)), node), isf.Loss())

    assert isf.exact_work(web(3)) < 1 < 10 < isf.exact_work(web(12))
    assert isf.exact_work(web(3, Lognormal(1, 1))) == math.inf
    with pytest.raises(isf.NotApplicableError, match=r"service at a is not of phase type"):
        isf.exact(web(3, Lognormal(1, 1)))
    with pytest.raises(isf.NotApplicableError, match="too many states"):
        isf.exact(web(3), max_states=100)
