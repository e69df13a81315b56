"""The Markov chain of a network with phase-type laws, against known values."""

import json
import math
import pickle
from pathlib import Path

import attrs
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import linalg, stats

import isframework as isf
from isframework.laws import (
    Discrete,
    Erlang,
    Exponential,
    Gamma,
    Hyperexponential,
    Lognormal,
    Phases,
)
from isframework_plugins.networks import Jackson, Node, QueueNetwork, Source
from isframework_plugins.networks.phase.stations import phases_of

ROWS = Path(__file__).parents[1] / "reference" / "questions.jsonl"
PHASE = [row for row in map(json.loads, ROWS.read_text().splitlines()) if row["group"] == "phase"]
MIXED = Hyperexponential((3, 1), (4, 0.8))


def poisson(to, rate, **more):
    return Source(to, Exponential(rate), **more)


def steady_state(chain):
    """Every state of a small chain and its share of the steps, by dense elimination."""
    states = chain.starts(None)[0]
    while True:
        chances = chain.probabilities(states)
        known = np.unique(np.vstack([states, chain.targets(states)[chances > 0]]), axis=0)
        if np.array_equal(known, states):
            break
        states = known
    index = {tuple(state): row for row, state in enumerate(states.tolist())}
    law, rows = np.zeros((len(states),) * 2), np.nonzero(chances)[0]
    columns = [index[tuple(state)] for state in chain.targets(states)[chances > 0].tolist()]
    np.add.at(law, (rows, columns), chances[chances > 0])
    for last in range(len(law) - 1, 0, -1):
        into = np.flatnonzero(law[:last, last])
        law[into, last] /= law[last, :last].sum()
        law[into, :last] += np.outer(law[into, last], law[last, :last])
    shares = np.ones(len(law))
    for row in range(1, len(law)):
        shares[row] = shares[:row] @ law[:row, row]
    return states, shares / shares.sum()


def walk(dynamics, paths, steps):
    rng = np.random.default_rng(1)
    firsts, chances = dynamics.starts(None)
    states = firsts[rng.choice(len(firsts), paths, p=chances)]
    for _ in range(steps):
        yield states
        states = dynamics.draw(states, None, rng).states


@pytest.mark.parametrize("row", [row for row in PHASE if row["event"]["kind"] == "loss"])
def test_the_chain_has_the_reference_loss_in_as_few_states(row):
    problem = isf.load({"model": row["model"], "event": row["event"]})
    states, shares = steady_state(problem.jump_model)
    lost, offered = (shares @ reward(states) for reward in problem.long_run_rewards)
    assert math.log10(lost / offered) == pytest.approx(row["log10_value"], abs=1e-8)
    assert f" {len(states)} states" in row["method"]
    queues = states[problem.long_run_rewards[0](states) > 0, : problem.model.nodes]
    thresholds = problem.model.loss_thresholds(problem.event.node, problem.event.cause)
    assert (queues - thresholds).max(axis=1).min() == 0


@pytest.mark.parametrize("row", PHASE[1:3])
def test_exact_solves_a_network_with_no_further_code(row):
    problem = pickle.loads(pickle.dumps(isf.load({"model": row["model"], "event": row["event"]})))
    solved = isf.exact(problem)
    assert solved.log10_p == pytest.approx(row["log10_value"], abs=1e-5)
    rule = problem.overflow.lowered(problem.model.nodes)
    longest = rule.longest()
    guess = rule.size(longest) * problem.jump_model.mode_count(longest)
    assert 0.8 < guess / solved.states < 1.25


def test_a_jackson_network_is_the_same_as_a_network():
    jackson = Jackson((1, 0.3), (3, 2), ((0.1, 0.8), (0.25, 0)), (1, 2), (9, 3))
    network = jackson.other_form()
    first, second = (float(isf.exact(isf.Problem(m, isf.Total(11)))) for m in (jackson, network))
    assert first == pytest.approx(second, rel=1e-5)


def test_the_rate_form_gives_the_rates():
    nodes = [
        Node("a", Exponential(2), 3, 9, Exponential(0.5), next={"b": 0.5}),
        Node("b", Exponential(1), capacity=2, when_full="repeat"),
    ]
    chain = QueueNetwork(poisson("a", 4), nodes).jump_chain()
    states, form = steady_state(chain)[0], chain.lowered.rates
    rates = form.base * (states[:, form.axis] - form.shift).clip(form.low, form.high)
    assert rates == pytest.approx(chain.rate_table(states))


def test_a_busy_cycle_finds_other_sources_at_their_stationary_age():
    sources = [poisson("a", 1), Source("a", Erlang(4, mean=1), batch=2)]
    network = QueueNetwork(sources, Node("a", Exponential(2)))
    firsts, chances = network.starts(None)
    assert firsts.tolist() == [[1, 0], [1, 1], [1, 2], [1, 3], [2, 0]]
    assert chances == pytest.approx([1 / 8] * 4 + [1 / 2])


@attrs.frozen
class Looping(Exponential):
    """A plugin's law that can begin in either phase and go back and forth."""

    expectation = 1.25

    def sample(self, tilts, rng):
        raise AssertionError("The chain draws nothing from it.")

    def phase_type(self):
        return Phases(np.array([0.5, 0.5]), np.array([[0, 2.0], [1, 0]]), np.array([0.0, 1.5]))


@pytest.mark.parametrize("law", [MIXED, Hyperexponential((1, 2, 3), (2, 7, 2)), Erlang(3, 2)])
def test_a_law_that_begins_in_its_first_phase_is_the_same_law(law):
    entry, moves, exits = phases_of(law)
    generator = moves - np.diag(moves.sum(axis=1) + exits)
    tails = [entry @ linalg.expm(generator * time).sum(axis=1) for time in (0.1, 1, 9)]
    assert -np.log(tails) == pytest.approx(law.hazard(np.array([0.1, 1, 9])))
    assert entry[0] == 1
    assert len(entry) <= len(law.phase_type().entry)


def test_a_plugins_phases_give_a_chain():
    chain = QueueNetwork(poisson("a", 1), Node("a", Looping(1), 2, 2)).jump_chain()
    states, shares = steady_state(chain)
    loss = shares @ chain.customers_lost(states, None, None)
    erlang = stats.poisson.pmf(2, 1.25) / stats.poisson.cdf(2, 1.25)
    assert loss / (shares @ chain.customers_offered(states)) == pytest.approx(erlang)


class Doubled(Exponential):
    def sample(self, tilts, rng):
        return 2 * super().sample(tilts, rng)


class Stalling(QueueNetwork):
    def draw(self, states, tilts, rng):
        return super().draw(states, tilts, rng)


@pytest.mark.parametrize(
    "network",
    [
        QueueNetwork(poisson("a", 1), Node("a", Gamma(1.5, 3))),
        QueueNetwork(poisson("a", 1), Node("a", Doubled(3))),
        QueueNetwork(poisson("a", 1), Node("a", Exponential(3), patience=Erlang(2, 1))),
        QueueNetwork([Source("a", Erlang(2, 1))] * 30, Node("a", Exponential(30))),
        Stalling(poisson("a", 1), Node("a", Exponential(3))),
    ],
)
def test_no_chain_is_better_than_a_wrong_one(network):
    assert network.jump_chain() is None


def test_clocks_have_no_rows_to_tilt_and_say_what_can_be_done():
    network = QueueNetwork(poisson("a", 1), Node("a", Lognormal(0.5, 1)))
    states = network.starts(None)[0]
    with pytest.raises(isf.NotApplicableError, match="Twist"):
        network.draw(states, np.ones_like(states), np.random.default_rng(1))


@st.composite
def networks(draw):
    laws = st.sampled_from([Exponential(1), Erlang(3, 3), MIXED])
    nodes = [
        Node(
            name,
            draw(laws),
            draw(st.integers(1, 2)),
            draw(st.integers(1, 3)),
            draw(st.none() | laws),
            routes,
            draw(st.sampled_from(["drop", "repeat"] + ["block"] * 2 * (name != "a"))),
        )
        for name, routes in zip(
            "abc", [{"b": 0.5, "c": 0.4}, {"b": 0.2, "c": 0.7}, {"a": 0.4}], strict=True
        )
    ]
    return QueueNetwork(Source("a", draw(laws), Discrete((1, 3))), nodes)


@settings(max_examples=12, deadline=None)
@given(networks())
def test_every_state_that_is_reached_is_a_possible_one(network):
    assume(network.jump_chain())
    for states in walk(network, 40, 40):
        queues = network.queues(states)
        assert ((queues >= 0) & (queues <= network.capacities)).all()
        lost, offered = network.customers_lost(states, 0, "full"), network.customers_offered(states)
        assert (lost <= offered + 1).all()
    assert all(network.starts(state)[1] == 1 for state in states.tolist())
