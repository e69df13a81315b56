"""Plain paths of the compiled engine, against exact chains and the same handlers in Python."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

import isframework as isf
from isframework.engines.clocks import workspace
from isframework.laws import (
    Deterministic,
    Discrete,
    Erlang,
    Exponential,
    Gamma,
    Hyperexponential,
    Lognormal,
    Uniform,
    Weibull,
)
from isframework_plugins.networks import Node, QueueNetwork, Source
from support import PlainOnClocks, assert_near, lone, sampled

MIXED = Hyperexponential((3, 1), (4, 0.8))


def poisson(to, rate):
    return Source(to, Exponential(rate))


def plain(model, event, work=0.03):
    return sampled(isf.Problem(model, event), PlainOnClocks(), work)


SYSTEMS = {
    "two feeders blocked in turn, behind a third": QueueNetwork(
        [poisson("a", 1.5), poisson("b", 2)],
        [
            Node("a", Exponential(3), capacity=2, next="c"),
            Node("b", Exponential(5), 2, 2, next={"d": 0.9}),
            Node("c", Erlang(2, 8), capacity=1, next={"d": 0.7}, when_full="block"),
            Node("d", Exponential(1.5), capacity=1, next={"a": 0.3}, when_full="block"),
        ],
    ),
    "patience in phases, with blocking and a loop": QueueNetwork(
        poisson("a", 3),
        [
            Node("a", MIXED, 1, 4, Erlang(2, mean=0.8), next={"a": 0.3, "b": 0.6}),
            Node("b", Exponential(0.7), 1, 2, MIXED, when_full="block"),
        ],
    ),
    "modes, batches, and gaps in phases": QueueNetwork(
        [
            Source("a", rates=[0, 3], switching=[[0, 1], [2, 0]], batch=Discrete((1, 3))),
            Source("a", Hyperexponential((1, 1, 1), (1, 2, 4)), batch=2),
        ],
        Node("a", Erlang(3, mean=0.5), 2, 5, Exponential(0.5)),
    ),
    "repeats and drops": QueueNetwork(
        Source("a", Erlang(3, mean=0.5)),
        [
            Node("a", Erlang(3, mean=0.3), capacity=3, next={"b": 0.5, "c": 0.4}),
            Node("b", Exponential(1), capacity=1, next={"a": 0.2}, when_full="repeat"),
            Node("c", MIXED, servers=3, capacity=1),
        ],
    ),
}


@pytest.mark.parametrize("name", SYSTEMS)
@pytest.mark.parametrize(
    "event",
    [
        isf.Total(5),
        isf.Loss(),
        isf.Queue(2, queue=1, ask="long-run"),
        isf.Total(5, ask="within", time=3),
        isf.Total(5, ask="mean-time"),
    ],
    ids=lambda event: getattr(event, "ask", event.name),
)
def test_every_question_agrees_with_the_exact_chain(name, event):
    assert_near(plain(SYSTEMS[name], event), float(isf.exact(isf.Problem(SYSTEMS[name], event))))


def test_the_same_handlers_in_python_lose_as_many():
    network = QueueNetwork(
        [Source("a", Uniform(0, 4)), Source("b", Deterministic(3))],
        [
            Node("a", Lognormal(1, 1), 1, 2, Weibull(2, 3), next={"b": 0.6}),
            Node("b", Discrete((0, 0.5, 2)), capacity=1, when_full="block"),
        ],
    )
    path = network.clock_form(isf.Loss()).path(seed=1)
    counts = [(len(s.report.lost), s.report.offered) for s in itertools.islice(path, 15_000)]
    lost, offered = np.reshape(counts, (50, -1, 2)).sum(axis=1).T
    share = lost.sum() / offered.sum()
    assert_near(plain(network, isf.Loss()), share, stats.sem(lost - share * offered) / lost.mean())


def test_erlangs_loss_holds_for_any_service():
    loss = stats.poisson.pmf(4, 3) / stats.poisson.cdf(4, 3)
    model = lone(Exponential(3), Lognormal(1, 0.7), servers=4, capacity=4)
    assert_near(plain(model, isf.Loss()), loss)


def test_very_short_times_keep_their_order():
    model = lone(Gamma(0.05, mean=1), Gamma(0.05, mean=0.5))
    assert_near(plain(model, isf.Total(2)), stats.beta.cdf(1 / 3, 0.05, 0.05))


@pytest.mark.parametrize(("second", "chance"), [(0.2, 0), (0.2001, 1), (0.2 + 1e-8, 1)])
def test_a_departure_goes_before_an_arrival_only_if_they_tie(second, chance):
    nodes = [Node("a", Deterministic(0.1), next="b"), Node("b", Deterministic(second))]
    problem = isf.Problem(QueueNetwork(Source("a", Deterministic(0.3)), nodes), isf.Total(2))
    assert sampled(problem, PlainOnClocks(), runs=10).hits == 10 * chance


def test_a_path_that_outgrows_its_room_is_the_same_path_with_more(monkeypatch):
    model = lone(Exponential(2), Uniform(0, 2), patience=Uniform(0, 99))
    roomy = plain(model, isf.Total(40), 0.005)
    monkeypatch.setattr(workspace, "_FIRST_ROOM", 1)
    assert 0 < float(plain(model, isf.Total(40), 0.005)) == float(roomy) < 1


def test_a_hundred_thousand_servers_fill_up():
    problem = isf.Problem(
        lone(Exponential(2e5), Lognormal(1, 0.5), servers=100_000), isf.Total(100_000)
    )
    assert sampled(problem, "crude", math.inf, runs=2).hits == 2


def test_an_event_of_ones_own_is_judged_by_its_own_code():
    class Halved(isf.Total):
        def progress(self, queues):
            return 2 * super().progress(queues)

    model = lone(Erlang(2, 1), Exponential(1))
    assert_near(plain(model, Halved(6)), float(isf.exact(isf.Problem(model, isf.Total(3)))))
