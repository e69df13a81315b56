"""The learnt sampler, against references that owe nothing to it."""

import json
import math
import pickle

import attrs
import numpy as np
import pytest
from scipy import stats

import isframework as isf
from isframework.laws import (
    Deterministic,
    Discrete,
    Erlang,
    Exponential,
    Gamma,
    Hyperexponential,
    Lognormal,
    Pareto,
)
from isframework_plugins.networks import GeneralTandem, Node, QueueNetwork, Source, Tandem
from isframework_plugins.twisted import Twisted, training
from support import Modulated, PlainOnClocks, assert_near, lone, rows, sampled, total

HALT = np.zeros(1, dtype=np.uint8)

pytestmark = pytest.mark.usefixtures("short_training")


def check(model, event, truth=None, work=0.1, scheme="twisted"):
    problem = isf.Problem(model, event)
    assert_near(sampled(problem, scheme, work), truth or float(isf.exact(problem)))


def test_an_event_that_needs_many_short_times_is_found():
    check(lone(Erlang(3, mean=1), Erlang(10, mean=0.2)), isf.Total(7), 6.14324e-16)


def test_windows_splits_alone():
    check(lone(Erlang(2, 1), Exponential(1)), isf.Total(15), scheme="windows")


def test_a_delay_behind_fixed_services_is_erlangs():
    check(lone(Exponential(0.5), Deterministic(1)), isf.Delay(time=17.5), 1.31166e-9 / 2)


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
        (CROWD, isf.Total(33, ask="mean-time")),
        (CROWD, isf.Total(18, ask="mean-time")),
        (Tandem(1, (2, 3)), isf.Queue(12, queue=2, start=(12, 10), ask="mean-time")),
        (Tandem(1, (10, 2)), isf.Queue(30, queue=2, start=(24, 0), ask="within", time=2000)),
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
    service = Discrete((0.5, 100), (1 - 1e-5, 1e-5))
    check(lone(Deterministic(1), service), isf.Total(10), 1e-5, work=0.02)


def test_a_service_must_outlast_a_long_gap():
    check(lone(Deterministic(20), Exponential(1)), isf.Total(3), math.exp(-40), work=0.02)


def test_a_timeout_is_reached_by_one_long_wait():
    tail = math.exp(-0.9 * 20)  # Barrer (1957)
    model = lone(Exponential(0.1), Exponential(1), patience=Deterministic(20))
    check(model, isf.Loss(), 0.09 * tail / (1 - 0.01 * tail))


@pytest.mark.parametrize("number", [8, 29], ids=["a late customer waits on", "a peak comes later"])
def test_what_lies_far_from_the_start_is_not_missed(number, monkeypatch):
    monkeypatch.setattr(training, "LAST_ROUNDS", 12)  # Each way needs its rounds of exploring.
    row = rows("systems")[number]
    assert_near(sampled(row["problem"], "twisted", 0.5), 10 ** row["log10_value"])


def test_a_rushed_clock_does_not_hide_what_comes_after_it():
    # Each gap may be the short one. A twist that always rushes the first would count only that.
    model = lone(Gamma(10, mean=1), Deterministic(0.05), capacity=1)
    problem = isf.Problem(model, isf.Loss())
    design = isf.guides.Design(problem, np.random.default_rng(1))
    trainer = training.Trainer(design, True, np.random.default_rng(1))
    guide, bands = trainer.train(), design.layout.cell_bands
    guide.settings["floors"][bands == isf.guides.SHORT_BANDS] = 1e6
    sampler = isf.guides.GuidedClocks(design, guide, trainer.stock, np.random.default_rng(1))
    result = sampled(problem, Twisted(_sampler=sampler), 1.0)
    assert_near(result, stats.gamma.cdf(0.05, 10, scale=0.1))


def test_what_must_happen_during_a_brief_repair_is_steered(monkeypatch):
    # Eight disks, which are rebuilt one at a time.
    monkeypatch.setattr(training, "MOST_WORK", 2.0)
    disks = Source("a", population=8, think=Erlang(2, mean=1e6))
    model = QueueNetwork(disks, Node("a", Erlang(4, mean=24)))
    problem = isf.Problem(model, isf.Total(4, ask="mean-time"))
    result = sampled(problem, "twisted")
    assert result.status != "unreliable"
    assert_near(result, float(isf.exact(problem)))


def test_a_loss_needs_every_retry_to_fail():
    source = Source("a", Exponential(1), retries=2, backoff=Exponential(mean=50))
    check(QueueNetwork(source, Node("a", Exponential(1), 7, 7)), isf.Loss())


def _stages(first, second=None, to="a"):
    nodes = (
        Node("a", Exponential(1.5), next="b", **first),
        Node("b", Exponential(2), **second or {}),
    )
    return QueueNetwork([Source(name, Exponential(0.4)) for name in to], nodes)


@pytest.mark.parametrize(
    ("model", "is_free"),
    [
        (_stages({}, {"servers": 2}), [True, True]),
        (_stages({"servers": 2}), [False, True]),
        (_stages({"replicas": 2}), [False, True]),
        (_stages({}, {"discipline": "lifo"}), [False, False]),
        (_stages({}, {"discipline": "shared"}), [False, False]),
        (_stages({}, {"next": {"a": 0.1}}), [False, False]),
        (_stages({}, {"helped_by": ["a"]}), [False, False]),
        (_stages({}, {"replicas": 2, "hedge": 1}), [False, False]),
        (_stages({}, to="ab"), [False, True]),
    ],
)
def test_arrivals_stop_only_behind_one_whom_none_can_overtake(model, is_free):
    assert model.is_overtake_free.tolist() == is_free


@pytest.mark.parametrize("first", [{}, {"servers": 2}], ids=["in order", "overtaken"])
def test_a_stay_is_as_plain_paths_have_it_though_arrivals_stop(first):
    problem = isf.Problem(_stages(first), isf.Delay(time=5))
    plain = sampled(problem, PlainOnClocks(), 0.2)
    assert_near(sampled(problem, "twisted"), float(plain), plain.rel_error)


def test_a_jump_model_of_ones_own_runs_on_clocks():
    check(Modulated(), isf.Total(30, start=(1, 0)), 6.3624e-13)


def test_a_seed_fixes_it_on_any_workers_and_it_can_be_stored():
    problem = isf.Problem(lone(Exponential(0.5), Lognormal(1, 1), capacity=12), isf.Loss())
    first, second = (sampled(problem, "twisted", 0.02, workers=workers) for workers in (1, 3))
    assert float(first) == float(second)
    tuned = first.origin.scheme
    learnt = json.loads(json.dumps(tuned.learnt(), allow_nan=False))
    restored = Twisted().with_learnt(problem, learnt)
    assert_near(sampled(problem, restored, 0.02), float(first), first.rel_error)
    samplers = tuned.build(problem), pickle.loads(pickle.dumps(tuned.build(problem)))
    batches = [sampler.sample(9, np.random.default_rng(1), HALT) for sampler in samplers]
    assert np.array_equal(*(batch.log_weights for batch in batches))
    learnt["network"]["weights"].pop()
    with pytest.raises(ValueError, match="shape"):
        Twisted().with_learnt(problem, learnt)


def test_it_doubts_a_heavy_tail_that_it_can_only_sample():
    @attrs.frozen
    class Opaque(Lognormal):
        def sample(self, tilts, rng):
            return rng.lognormal(-0.5, 1, len(tilts))

    problem = isf.Problem(lone(Exponential(0.5), Opaque(1, 1)), isf.Total(20))
    result = sampled(problem, "twisted", 0.01)
    assert result.status == "unreliable"
    assert "Define its `hazard`" in " ".join(result.warnings)


@pytest.mark.parametrize("shape", [1.3, 2.5])
def test_services_too_long_to_walk_give_no_wrong_long_run(shape):
    model = lone(Exponential(2), Pareto(shape, 1), servers=6, capacity=6)
    result = sampled(isf.Problem(model, isf.Loss()), "twisted")
    if shape > 2 or result.status != "unreliable":
        assert_near(result, stats.poisson.pmf(6, 2) / stats.poisson.cdf(6, 2))


def test_a_rare_lasting_service_is_waited_for():
    # It holds a server for 1% of the time, which makes a fifth of the loss.
    service = Hyperexponential((2e-6, 1 - 2e-6), (5e-5, 1))
    problem = isf.Problem(lone(Exponential(0.4), service, servers=5, capacity=7), isf.Loss())
    blind = {"seed": 1, "exact_check": False, "rel_error": 0.05, "max_work": 1.5}
    assert isf.estimate(problem, "twisted", **blind).status != "ok"


def test_a_way_that_was_learnt_is_not_forgotten(monkeypatch):
    fit, harmed = training.Trainer.fit, []

    def forgetful(trainer, rate):
        fit(trainer, rate)
        if trainer.ladder.is_top and rate < 2e-3 and not harmed:
            harmed.append(trainer.network.weights.copy())
            trainer.network.weights[:] = np.random.default_rng(1).normal(0, 0.3, harmed[0].shape)

    monkeypatch.setattr(training.Trainer, "fit", forgetful)
    monkeypatch.setattr(training, "MOST_WORK", 3.0)
    breaks = {"up": Exponential(1e-8), "down": Erlang(2, mean=15)}
    check(lone(Exponential(0.5), Exponential(1), capacity=60, **breaks), isf.Loss(), 1.34236e-12)
    assert harmed


def test_training_that_did_not_settle_is_not_trusted(monkeypatch):
    monkeypatch.setattr(training, "MOST_WORK", 0.02)
    result = isf.estimate(total((1, 2), 10), "twisted", runs=2000, seed=1, exact_check=False)
    assert result.status == "unreliable"
    assert "did not settle" in " ".join(result.warnings)
