"""The compiled clocks: their laws, and their steps against exact chains and the NumPy walker."""

import math
import pickle

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import isframework as isf
from isframework.compiled import kernel, new_stream
from isframework.laws import (
    Deterministic,
    Discrete,
    Empirical,
    Erlang,
    Exponential,
    Gamma,
    Hyperexponential,
    Lognormal,
    Pareto,
    Uniform,
    Weibull,
)
from isframework_plugins.clocks import PlainClocks, plain
from isframework_plugins.clocks.curves import (
    exponential,
    knots_of,
    length_biased,
    level_at,
    pack,
    time_at,
)
from isframework_plugins.networks import Node, QueueNetwork, Source

HALT = np.zeros(1, dtype=np.uint8)
SMOOTH = [
    Lognormal(1, cv=2),
    Pareto(2.5, 1),
    Weibull(0.5, 1),
    Gamma(0.05, mean=1),
    Uniform(1, 3),
    Hyperexponential((9, 1), (6, 0.1)),
]


@kernel
def read(curves, levels, times, stream, draws):
    for index in range(len(levels)):
        times[index] = time_at(curves, 0, levels[index])
        levels[index] = level_at(curves, 0, times[index])
    for index in range(len(draws)):
        draws[index] = exponential(stream)


def readings(law, levels, draws=0):
    """The times at some levels, the levels at those times, and some exponential draws."""
    levels, times, drawn = np.array(levels, dtype=float), np.empty(len(levels)), np.empty(draws)
    read(pack([knots_of(law)]), levels, times, new_stream(np.random.default_rng(1)), drawn)
    return times, levels, drawn


def overflow(network, event, runs):
    sampler = PlainClocks.build(isf.OriginalLaw(isf.Problem(network, event)), network)
    sampler = pickle.loads(pickle.dumps(sampler))
    return np.exp(sampler.sample(runs, np.random.default_rng(1), HALT).log_weights)


def assert_near(hits, chance, error=0.0):
    assert abs(hits.mean() - chance) <= 4 * math.sqrt(chance * (1 - chance) / len(hits) + error**2)


def test_the_ziggurat_is_exponential_in_its_body_and_its_tail():
    draws = readings(Deterministic(1), [], 2_000_000)[2]
    edges = np.array([0, 1e-4, *np.arange(0.05, 3, 0.05), 4, 5, 6, 7, 7.7, 9, 11, np.inf])
    expected = -np.diff(np.exp(-edges)) * len(draws)
    assert stats.chisquare(np.histogram(draws, edges)[0], expected).pvalue > 1e-4


@pytest.mark.parametrize("law", SMOOTH, ids=lambda law: law.name)
def test_a_curve_keeps_the_tail_and_the_length_bias_of_its_law(law):
    levels = np.geomspace(1e-6, 25, 999)
    times, back, _ = readings(law, levels)
    assert law.hazard(times) == pytest.approx(levels, rel=1e-4)
    assert back == pytest.approx(levels, rel=1e-5)
    biased = law.length_biased(20_000, np.random.default_rng(1))
    marks, times = length_biased(knots_of(law))
    assert stats.kstest(np.interp(biased, times, marks), "expon").pvalue > 1e-4


@settings(max_examples=30, deadline=None)
@given(st.dictionaries(st.floats(1e-9, 1e9), st.floats(1e-12, 1), min_size=1, max_size=40))
def test_atoms_are_exact(masses):
    law, levels = Discrete(tuple(masses), tuple(masses.values())), np.geomspace(1e-3, 50, 97)
    times, back, _ = readings(law, levels)
    assert np.array_equal(times, law.inverse_hazard(levels))
    below = times < law.support[1]
    assert back[below] == pytest.approx(law.hazard(times[below]))


def test_a_reading_of_much_data_looks_at_few_knots():
    law = Empirical(values=np.random.default_rng(1).lognormal(0, 1, 200_000))
    curves = pack([knots_of(law)])
    assert np.diff(curves.guides.astype(int)).max() < 100
    levels = np.linspace(0.001, 13, 1000)
    assert np.array_equal(readings(law, levels)[0], law.inverse_hazard(levels))


@attrs.frozen
class OnlySampled(isf.Law):
    expectation, tilt_limit = 1.0, 2.0

    def log_mgf(self, tilts):
        return Erlang(2, 2).log_mgf(tilts)

    def sample(self, tilts, rng):
        return Erlang(2, 2).sample(tilts, rng)


def test_a_law_with_no_hazard_gets_its_tail_from_tilted_samples():
    levels = np.array([0.01, 1, 5, 20, 30])
    assert Erlang(2, 2).hazard(readings(OnlySampled(), levels)[0]) == pytest.approx(
        levels, abs=0.05
    )


@pytest.mark.parametrize("name", ["blocking", "patience", "sources", "many servers"])
def test_overflow_agrees_with_the_exact_chain(name):
    mixed, arrivals = Hyperexponential((3, 1), (4, 0.8)), Source("a", Exponential(1))
    network, level = {
        "blocking": (
            QueueNetwork(
                arrivals,
                [
                    Node("a", Exponential(3), 2, 3, next={"a": 0.2, "b": 0.4, "c": 0.3}),
                    Node("b", Erlang(2, 3), capacity=1, next="c", when_full="block"),
                    Node("c", mixed, capacity=1, next={"a": 0.2}, when_full="repeat"),
                ],
            ),
            5,
        ),
        "patience": (QueueNetwork(arrivals, Node("a", Erlang(2, 2), 1, 6, Erlang(2, 1))), 5),
        "sources": (
            QueueNetwork(
                [
                    Source("a", rates=[0, 1], switching=[[0, 1], [2, 0]], batch=Discrete((1, 3))),
                    Source("a", Erlang(3, mean=2)),
                ],
                Node("a", mixed, 2),
            ),
            6,
        ),
        "many servers": (QueueNetwork(Source("a", Erlang(2, 8)), Node("a", mixed, 14)), 8),
    }[name]
    exact = float(isf.exact(isf.Problem(network, isf.Total(level))))
    assert_near(overflow(network, isf.Total(level), 100_000), exact)


def test_overflow_agrees_with_the_walker_on_general_laws():
    network = QueueNetwork(
        [Source("a", Uniform(0, 4)), Source("b", Deterministic(3))],
        [
            Node("a", Lognormal(1, 1), 1, 4, Weibull(2, 3), next={"b": 0.6}),
            Node("b", Discrete((0, 0.5, 2)), capacity=2, when_full="block"),
        ],
    )
    event = isf.Queue(3, queue=1, start=(1, 2))
    walked = isf.estimate(
        isf.Problem(network, event), "crude", runs=20_000, seed=1, engine="reference"
    )
    assert_near(overflow(network, event, 100_000), float(walked), float(walked) * walked.rel_error)


def test_very_short_times_keep_their_order():
    network = QueueNetwork(Source("a", Gamma(0.05, mean=1)), Node("a", Gamma(0.05, mean=0.5)))
    assert_near(overflow(network, isf.Total(2), 100_000), stats.beta.cdf(1 / 3, 0.05, 0.05))
    walked = isf.estimate(
        isf.Problem(network, isf.Total(8)), "crude", runs=40_000, seed=1, engine="reference"
    )
    assert_near(
        overflow(network, isf.Total(8), 200_000), float(walked), float(walked) * walked.rel_error
    )


@pytest.mark.parametrize(("second", "chance"), [(0.2, 0.0), (0.2001, 1.0)])
def test_a_departure_goes_before_an_arrival_that_it_ties_with(second, chance):
    nodes = [Node("a", Deterministic(0.1), next="b"), Node("b", Deterministic(second))]
    network = QueueNetwork(Source("a", Deterministic(0.3)), nodes)
    assert overflow(network, isf.Total(2), 3).mean() == chance


def test_a_path_that_outgrows_its_room_is_the_same_path_with_more(monkeypatch):
    network = QueueNetwork(
        Source("a", Exponential(2)), Node("a", Uniform(0, 2), patience=Uniform(0, 99))
    )
    roomy = overflow(network, isf.Total(40), 500)
    monkeypatch.setattr(plain.with_room, "__defaults__", (1,))
    assert np.array_equal(overflow(network, isf.Total(40), 500), roomy)
    assert 0 < roomy.mean() < 1


def test_a_hundred_thousand_servers_fill_up():
    network = QueueNetwork(Source("a", Exponential(2e5)), Node("a", Lognormal(1, 0.5), 100_000))
    assert overflow(network, isf.Total(100_000), 1).all()


def test_an_event_that_overrides_the_set_is_left_to_the_walker():
    class Halved(isf.Total):
        def progress(self, queues):
            return 2 * super().progress(queues)

    network = QueueNetwork(Source("a", Uniform(0, 4)), Node("a", Exponential(1)))
    assert PlainClocks.build(isf.OriginalLaw(isf.Problem(network, Halved(6))), network) is None
