"""Splitting with weight windows, against references that owe nothing to it."""

import json
import math
import pickle

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import isframework as isf
from isframework.estimation.diagnostics import failed_guards
from isframework.laws import Deterministic, Discrete, Erlang, Exponential, Lognormal, Pareto
from isframework_plugins.networks import GeneralTandem, Node, QueueNetwork, Source, Tandem
from isframework_plugins.windows import WeightWindows, learning, scheme, workshop
from isframework_plugins.windows.table import Windows
from support import Modulated, assert_agrees, total

HALT = np.zeros(1, dtype=np.uint8)


@pytest.fixture(autouse=True)
def short_pilots(monkeypatch):
    """Poorer windows cost accuracy, which the error bar shows, and must never cost truth."""
    monkeypatch.setattr(workshop, "_ROUND", 60_000)
    monkeypatch.setattr(workshop, "_PILOTS", 400_000)
    monkeypatch.setattr(scheme, "_JUMP_ROUND", 20_000)
    monkeypatch.setattr(scheme, "_JUMP_PILOTS", 0)


def lone(gaps, service, **keys):
    return QueueNetwork(Source("a", gaps), Node("a", service, **keys))


def estimate(problem, work=0.1, scheme="windows", **more):
    keys = {"seed": 1, "workers": 1, "runs": 10**9, "max_work": work, "exact_check": False}
    return isf.estimate(problem, scheme, **keys | more)


def check(model, event, truth=None, work=0.1):
    problem = isf.Problem(model, event)
    result, truth = estimate(problem, work), truth or float(isf.exact(problem))
    assert result.rel_error < 0.15
    assert abs(float(result) / truth - 1) < 4 * result.rel_error, (result, truth)


def test_copies_do_not_share_the_fate_of_one_long_service():
    check(lone(Exponential(0.5), Lognormal(1, 1)), isf.Total(100), 2.128e-11)


def test_rungs_find_the_long_service_that_the_light_way_crowds_out():
    check(lone(Exponential(0.5), Lognormal(1, 0.5)), isf.Total(100), 9.175e-29)


def test_tied_times_do_not_bias_the_copies():
    # The wait that each arrival finds is a walk on whole numbers, and so is the queue.
    service, level = Discrete((1, 2, 5), (0.7, 0.2, 0.1)), 7
    states, found = {(0, 0, 1): 1.0}, 0.0  # The time, the age of the service, and the queue.
    ends = {0: 0.7, 1: 0.2 / 0.3, 2: 0.0, 3: 0.0, 4: 1.0}
    while sum(states.values()) > 1e-12:
        before, states = states, {}
        for (odd, age, queue), chance in before.items():
            for share, then, left in (ends[age], 0, queue - 1), (1 - ends[age], age + 1, queue):
                found += chance * share * (left > 0 and left + odd == level)
                if share and left > 0 and left + odd < level:
                    key = 1 - odd, then, left + odd
                    states[key] = states.get(key, 0.0) + chance * share
    check(lone(Deterministic(2), service), isf.Total(level), found)


def test_a_loaded_start_overflows_downstream():
    model = GeneralTandem(Exponential(1), (Exponential(2), Exponential(10)))
    check(model, isf.Total(60, start=(2, 50)), 1e-8, work=0.03)


def test_a_system_that_never_empties_has_erlangs_loss():
    truth = stats.poisson.pmf(26, 10) / stats.poisson.cdf(26, 10)
    check(lone(Exponential(5), Lognormal(2, 1.5), servers=26, capacity=26), isf.Loss(), truth)


BURSTS = QueueNetwork(
    Source("a", rates=[0.01, 0.9], switching=[[0, 0.01], [0.05, 0]]), Node("a", Exponential(1))
)
BRANCHES = QueueNetwork(
    [Source("a", Erlang(2, mean=2), batch=Discrete((1, 2))), Source("b", Exponential(0.2))],
    [
        Node("a", Erlang(2, mean=0.5), 2, 9, Exponential(0.1), next={"b": 0.5, "c": 0.3}),
        Node("b", Exponential(3), capacity=3, next={"a": 0.1}, when_full="block"),
        Node("c", Exponential(4), capacity=2),
    ],
)
SWAMPED = Tandem(5, (1,), capacity=(50,))
CROWD = Tandem(12, (1,), servers=(30,))


@pytest.mark.parametrize(
    ("model", "event"),
    [
        (BRANCHES, isf.Loss(queue="a", cause="full")),
        (BRANCHES, isf.AllQueues(4, shares=(1, 0.5, 0.5), ask="long-run")),
        (Tandem(1, (3, 2.5)), isf.AnyQueue(14, shares=(0.8, 1))),
        (Tandem(1, (2, 3)), isf.Queue(12, queue=2, start=(1, 1), until="queue-empty")),
        (BURSTS, isf.Total(25, start="typical")),
        (SWAMPED, isf.Loss()),
        (SWAMPED, isf.Total(45, ask="mean-time")),
        (CROWD, isf.Total(32)),
        (CROWD, isf.Total(33, ask="mean-time")),
        (CROWD, isf.Total(18, ask="mean-time")),
        (Tandem(1, (2, 3)), isf.Queue(12, queue=2, start=(12, 10), ask="mean-time")),
        (Tandem(1, (2,)), isf.Total(20, ask="within", time=5)),
        (Tandem(1, (3,)), isf.Total(14, start=(4,), ask="within", time=500)),
        (Tandem(1, (3,)), isf.Total(12, ask="within", time=5e5)),
    ],
    ids=lambda part: getattr(part, "ask", part.name),
)
def test_every_question_agrees_with_the_exact_solver(model, event):
    check(model, event, work=0.07)


@pytest.mark.parametrize(
    "source",
    [
        Source("a", rates=[0.1, 3], switching=[[0, 1e-9], [0.2, 0]]),
        Source("a", Exponential(0.1), batch=Discrete((1, 14), (1, 1e-9))),
    ],
    ids=["mode", "batch"],
)
def test_a_rare_choice_is_not_missed(source):
    check(QueueNetwork(source, Node("a", Exponential(1), capacity=15)), isf.Loss(), work=0.05)


def test_a_rare_value_of_a_service_is_not_missed():
    # Nothing else can let ten customers in, and during that service they surely come.
    service = Discrete((0.5, 100), (1, 1e-12))
    check(lone(Deterministic(1), service), isf.Total(10), 1e-12, work=0.02)


def test_a_service_must_outlast_a_long_gap():
    check(lone(Deterministic(20), Exponential(1)), isf.Total(3), math.exp(-40), work=0.02)


def test_a_timeout_is_reached_by_one_long_wait():
    tail = math.exp(-0.9 * 20)  # Barrer (1957)
    model = lone(Exponential(0.1), Exponential(1), patience=Deterministic(20))
    check(model, isf.Loss(), 0.09 * tail / (1 - 0.01 * tail))


def test_a_jump_model_of_ones_own_is_followed_on_any_course():
    check(Modulated(), isf.Total(10, start=(1, 0)), work=0.2)
    course = isf.Course(discount=0.5, home=np.array([-1, 0]))
    problem = isf.Problem(Modulated(), isf.Total(7, start=(1, 0)), course=course)
    sampler = WeightWindows().build(problem)
    starts = np.repeat(problem.starts[0], 1000, axis=0)
    hits = sampler.follow(starts, np.random.default_rng(1), HALT, timed=True)
    assert (hits.states[:, :2].sum(axis=1) == 7).all()
    runs = np.bincount(hits.origins, np.exp(hits.log_weights - 0.5 * hits.times), len(starts))
    assert abs(runs.mean() - float(isf.exact(problem))) < 4 * stats.sem(runs) < runs.mean()


def test_a_seed_fixes_it_on_any_workers_and_it_can_be_stored():
    problem = isf.Problem(lone(Exponential(0.5), Lognormal(1, 1), capacity=12), isf.Loss())
    first, second = (estimate(problem, 0.02, workers=workers) for workers in (1, 3))
    assert first.value == second.value
    tuned = isf.tune(problem, "windows", seed=1)
    learnt = json.loads(json.dumps(tuned.learnt(), allow_nan=False))
    restored = WeightWindows().with_learnt(problem, learnt)
    assert estimate(problem, 0.02, restored).value == first.value
    samplers = tuned.build(problem), pickle.loads(pickle.dumps(tuned.build(problem)))
    batches = [sampler.sample(99, np.random.default_rng(1), HALT) for sampler in samplers]
    assert np.array_equal(*(batch.divisors for batch in batches))
    learnt["cycles"]["targets"].pop()
    with pytest.raises(isf.InputError, match="damaged"):
        WeightWindows().with_learnt(problem, learnt)


def test_it_doubts_an_estimate_that_is_far_from_its_pilots():
    problem = isf.Problem(Tandem(1, (2,)), isf.Total(10))
    sampler, log_p = WeightWindows().build(problem), -math.log(1023)
    right, low = (isf.Means.of(isf.Value(log, 0.01)) for log in (log_p, log_p - 2))
    assert failed_guards(sampler, right) == failed_guards(sampler, None) == []
    assert "missed a way" in failed_guards(sampler, low)[0].summary


def test_it_doubts_a_heavy_tail_that_it_can_only_sample():
    @attrs.frozen
    class Opaque(Lognormal):
        def sample(self, tilts, rng):
            return rng.lognormal(-0.5, 1, len(tilts))

    result = estimate(isf.Problem(lone(Exponential(0.5), Opaque(1, 1)), isf.Total(20)), 0.01)
    assert result.status == "unreliable"
    assert "Define its `hazard`" in " ".join(result.warnings)


def test_it_objects_to_an_event_of_ones_own_on_clocks():
    class Halved(isf.Total):
        def progress(self, queues):
            return 2 * super().progress(queues)

    problem = isf.Problem(lone(Exponential(0.5), Lognormal(1, 1)), Halved(20))
    assert "built-in event" in isf.objections(problem)["windows"]


@settings(max_examples=30, deadline=None)
@given(st.sets(st.integers(-(2**63), 2**63 - 1).filter(bool), min_size=2, max_size=300))
def test_the_table_finds_each_cell_and_no_other(cells):
    cells = np.array(list(cells))
    windows = Windows.of(cells[1:], np.arange(1.0, len(cells)), 20)
    assert np.array_equal(windows.targets(cells), np.arange(len(cells)))


@pytest.mark.parametrize(("shape", "is_doubted"), [(1.3, True), (2.5, False)])
def test_it_doubts_a_long_run_that_rests_on_services_too_long_to_walk(shape, is_doubted):
    problem = isf.Problem(lone(Exponential(0.4), Pareto(shape, 1), capacity=5), isf.Loss())
    assert bool(WeightWindows().build(problem).trouble) == is_doubted


@pytest.mark.parametrize(("rounds", "status"), [(3, "unreliable"), (10, "ok")])
def test_pilots_cut_short_are_trusted_only_if_they_had_settled(monkeypatch, rounds, status):
    monkeypatch.setattr(learning, "_MOST_ROUNDS", rounds)
    monkeypatch.setattr(learning, "_PILOT_SHARE", 1e6)
    monkeypatch.setattr(workshop, "_PILOTS", 10**8)
    result = isf.estimate(total((1, 2), 20), "windows", runs=20_000, seed=1)
    assert result.status == status
    assert_agrees(result, -math.log10(2**20 - 1))
