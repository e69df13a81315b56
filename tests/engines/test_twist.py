"""A stated twist, on both engines, against exact chains. And the walker on a model with clocks."""

import math
import pickle

import attrs
import cloudpickle
import numpy as np
import pytest

import isframework as isf
from isframework.engines.clocks import changes
from isframework.laws import Deterministic, Discrete, Erlang, Exponential, Lognormal, Uniform
from isframework_plugins.networks import Node, QueueNetwork, Source
from support import assert_near, lone, sampled

GAPS, SERVICE = "arrivals of source 1", "service at a"
PHASES = lone(Erlang(2, mean=1), Erlang(3, mean=0.5))
LOOP = QueueNetwork(
    [Source("a", Erlang(2, mean=4), batch=Discrete((1, 2))), Source("a", Erlang(2, mean=9))],
    Node("a", Erlang(2, mean=0.5), patience=Exponential(0.1), next={"a": 0.2}),
)
FIXED = lone(Exponential(0.7), Deterministic(1))
FIXED_AT_3 = 1 - 1 / (math.exp(0.7) * (1 - 0.7 * math.exp(-0.7)))  # By the embedded chain.


class Stated(isf.Scheme):
    def __init__(self, **keys):
        self.keys = keys

    def answers_whole(self, problem):
        return True

    def objection(self, problem):
        return None

    def build(self, problem):
        return isf.Twist(problem, **self.keys)


def exact(problem):
    return float(isf.exact(problem))


def height(state):
    return 1.7 * state.queue("a")


TILTS = {GAPS: -2.6, SERVICE: 2.5}


def while_busy(state):
    return TILTS if 0 < state.queue("a") < 15 else {}


MIXED = {
    "tilts": lambda state: {GAPS: -0.02 * state.queues[0], "batch of source 1": 0.7, SERVICE: 0.5},
    "hazards": lambda state: {"patience at a": 0.5 if state.age(SERVICE) else 2},
    "laws": {"arrivals of source 2": Erlang(2, mean=6)},
    "branches": {"route at a": [1.5, 1], "opening": [2, 1]},
    "ages": {SERVICE: 0.5},
}


@pytest.mark.parametrize(
    ("model", "event", "keys"),
    [
        (PHASES, isf.Total(40), {"tilts": TILTS}),
        (PHASES, isf.Total(8), {"laws": {GAPS: Erlang(2, mean=0.5), SERVICE: Erlang(3, mean=1)}}),
        (PHASES, isf.Total(6), {"log_importance": height}),
        (PHASES, isf.Total(30, start=[25]), {"tilts": TILTS, "log_importance": height}),
        (LOOP, isf.Total(7), MIXED),
        *(
            (PHASES, isf.Total(15, **keys), {"tilts": while_busy, "log_importance": height})
            for keys in [{"ask": "long-run"}, {"ask": "mean-time"}, {"ask": "within", "time": 1e4}]
        ),
        (
            lone(Erlang(2, mean=1), Erlang(3, mean=0.5), capacity=12),
            isf.Loss(),
            {"tilts": lambda s: TILTS if s.queue("a") < 12 else {}, "log_importance": height},
        ),
    ],
)
def test_a_twist_agrees_with_the_exact_chain(model, event, keys):
    problem = isf.Problem(model, event)
    assert_near(sampled(problem, Stated(**keys), 0.03), exact(problem))


def test_a_twist_follows_a_customer_to_a_long_wait():
    def log_h(state):
        ahead = state.queue("a") - state.running("follow")
        return min(0.69 * (ahead + 1.44 * state.age("follow")) - 10, 0)

    problem = isf.Problem(lone(Exponential(1), Exponential(2)), isf.Delay(time=10, part="wait"))
    scheme = Stated(
        hazards=lambda state: {SERVICE: 0.5, GAPS: 1 if state.running("follow") else 2},
        branches=lambda state: {"follow": min(2.0 ** (state.queue("a") - 11), 1)},
        log_importance=log_h,
        ages={"follow": 0.5},
    )
    assert_near(sampled(problem, scheme, 0.15), 0.5 * math.exp(-10))


def test_the_same_twist_in_python_agrees():
    problem = isf.Problem(LOOP, isf.Total(3, start=[2]))
    found = isf.estimate(problem, Stated(**MIXED), engine="reference", runs=300, seed=1)
    assert found.engine == "reference"
    assert_near(found, exact(problem))


def test_ties_keep_their_weight_on_both_engines():
    model = lone(Discrete((0, 1, 2), (1, 3, 6)), Discrete((0, 1, 2), (3, 5, 2)))
    problem, scheme = isf.Problem(model, isf.Total(3)), Stated(tilts={GAPS: -0.6, SERVICE: 0.6})
    plain = sampled(problem, "crude", 0.03)
    assert_near(sampled(problem, scheme, 0.03), float(plain), plain.rel_error)
    slow = isf.estimate(problem, scheme, engine="reference", runs=350, seed=1, exact_check=False)
    assert_near(slow, float(plain), plain.rel_error)


@pytest.mark.parametrize("law", [Uniform(1, 3), Erlang(3, mean=1), Discrete((0, 1, 4))])
def test_a_table_gives_the_ratio_of_the_tilt(law):
    table, levels = changes.table_of(law, False), np.geomspace(0.01, 8, 50)
    budgets, slopes = np.array([changes.tilted(table, 0.7).budgets.read(e) for e in levels]).T
    wanted = law.log_mgf(np.array([0.7])) - 0.7 * table.time_at(levels)
    assert abs(budgets - levels - np.log(slopes) - wanted).max() < 0.1


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"hazards": {"servce at a": 2}}, "Did you mean 'service at a'"),
        ({"hazards": lambda s: {GAPS: s.queue("a") < 3}}, r"lengths = 3.*leaves out ways"),
        ({"hazards": {GAPS: math.nan}}, "must be a number"),
        ({"hazards": {GAPS: lambda state: 2}}, "one function of the state"),
        ({"hazards": {SERVICE: 2}}, "has a fixed time"),
        ({"tilts": {GAPS: 0.7}}, "generating function ends at 0.7"),
        ({"laws": {GAPS: Uniform(0, 2)}}, "no mass to times near 2"),
        ({"subsolution": isf.Affine([-1], 1)}, "coordinates are 'a', 'arrivals of source 1'"),
        ({"branches": {"opening": [1, 2]}}, "needs 1 factors"),
        ({"log_importance": lambda state: state.jobs}, "unknown whole-number variable 'jobs'"),
        ({"log_importance": lambda state: state.age(GAPS)}, "give it a step"),
        ({"log_importance": lambda state: -math.inf}, "must be a finite number"),
    ],
)
def test_a_bad_twist_is_refused_with_its_cause(keys, message):
    with pytest.raises(isf.InputError, match=message):
        sampled(isf.Problem(FIXED, isf.Total(5)), Stated(**keys), 0.001)


def test_the_long_run_needs_an_importance():
    with pytest.raises(isf.NotApplicableError, match="needs `log_importance`"):
        sampled(isf.Problem(FIXED, isf.Total(5, ask="long-run")), Stated(hazards={GAPS: 2}))


def test_a_sampler_of_overflow_is_not_taken_for_one_of_the_long_run():
    class Own(isf.Scheme):
        def build(self, problem):
            return isf.Twist(isf.Problem(problem.model, isf.Total(5))).on_engine(None)

    with pytest.raises(isf.NotApplicableError, match="only whether a cycle overflows"):
        sampled(isf.Problem(FIXED, isf.Total(5, ask="long-run")), Own())


def test_a_twist_is_the_same_on_another_machine():
    sampler = Stated(**MIXED).build(isf.Problem(LOOP, isf.Total(5))).on_engine(None)
    here, there = (
        one.sample(200, np.random.default_rng(1), np.zeros(1, np.uint8)).log_weights
        for one in (sampler, pickle.loads(cloudpickle.dumps(sampler)))
    )
    assert np.isfinite(here).any()
    assert np.array_equal(here, there)


def test_plain_paths_run_on_the_reference_engine():
    found = isf.estimate(
        isf.Problem(FIXED, isf.Total(3)), "crude", engine="reference", runs=500, seed=1
    )
    assert found.engine == "reference"
    assert_near(found, FIXED_AT_3)


@pytest.mark.parametrize(
    ("event", "runs"),
    [
        (isf.Loss(), 2),
        (isf.Delay(time=1, part="wait"), 2),
        (isf.Total(2, ask="long-run"), 2),
        (isf.Total(2, ask="mean-time"), 100),
        (isf.Total(2, ask="at", time=2), 200),
        (isf.Total(2, ask="within", time=2), 200),
    ],
)
def test_the_reference_engine_answers_every_question(event, runs):
    problem = isf.Problem(lone(Uniform(0, 2), Uniform(0, 3), capacity=2), event)
    fast = sampled(problem, "crude", 0.01)
    slow = isf.estimate(problem, "crude", engine="reference", runs=runs, seed=1)
    assert_near(
        attrs.evolve(slow, rel_error=0.04) if runs == 2 else slow, float(fast), fast.rel_error
    )


def test_sample_paths_shows_the_queues_of_a_general_network():
    problem = isf.Problem(lone(Uniform(0, 2), Lognormal(0.7, 1)), isf.Total(3))
    paths = isf.sample_paths(problem, "crude", runs=30)
    for states, weight in zip(paths.states, paths.log_weights, strict=True):
        assert states[0, 0] == 1
        assert (abs(np.diff(states[:, 0])) == 1).all()
        assert states[-1, 0] == (3 if weight == 0 else 0)
    assert 0 < len(paths.hits) < 30


def test_the_walker_splits_paths_of_a_general_network():
    problem, runs = isf.Problem(FIXED, isf.Total(3)), 300
    walker = isf.Walker(isf.OriginalLaw(problem), runs, np.random.default_rng(1))
    for _ in walker:
        walker.split(walker.log_ratios + math.log(2) * (problem.progress(walker.states) > 0.5))
    weights = np.exp(walker.log_weights)
    assert set(weights) > {0, 1}
    assert abs(weights.mean() - FIXED_AT_3) < 4 * weights.std() / math.sqrt(runs)
